"""The few earlier frames that a link is decoded and verified by: its handshakes, and what showed its profile."""

from __future__ import annotations

from array import array
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from heapq import merge
from operator import itemgetter

import numpy as np

from railgram.analysis.cut.frame_keys import entry_keys
from railgram.analysis.links.frames import FILE_BITS
from railgram.analysis.links.link import Link
from railgram.analysis.links.rows import NONE
from railgram.captures.batch import Batch
from railgram.captures.kernels.rows import KEPT, SECOND_NS
from railgram.captures.net.tcp import Notice, Start
from railgram.captures.records import Record
from railgram.captures.registry import family_named, is_codec
from railgram.support.bounded import BoundedTable
from railgram.support.datagrams import Endpoint
from railgram.support.kernels import Ints

_HANDSHAKE_NS = 40 * SECOND_NS
"""The longest that one takes: RSSP-II's Testab."""
_MOST_TAKEN, _MOST_READINGS = 64, 16


class _Noted:
    def __init__(self) -> None:
        self.times, self.keys = array("q"), array("q")

    def add(self, time_ns: int, key: int) -> None:
        self.times.append(max(time_ns, self.times[-1]) if self.times else time_ns)
        self.keys.append(key)


class LeadIns:
    """Give it every batch of the link tracker."""

    def __init__(self) -> None:
        self._handshakes: dict[int, dict[type, _Noted]] = defaultdict(lambda: defaultdict(_Noted))
        """By link and by kind of message. The SYNs of its TCP connection go with each."""
        self._readings: dict[int, dict[Hashable, tuple[int, int]]] = defaultdict(dict)
        """By link, the time and the key of the first frame that was read in each way."""
        self._syns: BoundedTable[tuple[Endpoint | None, Endpoint | None], int] = BoundedTable()

    def take(self, batch: Batch, links: Ints) -> None:
        forms, keys, times = batch.rows.column("form"), entry_keys(batch.rows), batch.rows.column("time")
        handshakes = batch.rows_of([number for number, form in batch.forms.items() if _is_handshake(form.example)])
        firsts = np.unique(forms << 32 | links - NONE, return_index=True)[1]
        rows = ((row, None) for row in sorted({*handshakes.tolist(), *firsts.tolist(), *batch.kept}))
        steps: Iterable[tuple[int, Notice | None]] = merge(batch.tcp_events, rows, key=itemgetter(0))
        for row, event in steps:
            if isinstance(event, Start) and event.stream.from_syn:
                ends = event.stream.source, event.stream.destination
                self._syns[ends] = event.segment.stamp.file << FILE_BITS | event.frame
            elif event is None and links[row] != NONE:
                record = batch.kept[row] if forms[row] == KEPT else batch.forms[forms.item(row)].example
                self._note(
                    links.item(row), record, batch.routes[batch.rows[row].route][:2], times.item(row), keys.item(row)
                )

    def _note(
        self, link: int, record: Record, ends: tuple[Endpoint | None, Endpoint | None], time_ns: int, key: int
    ) -> None:
        if _is_handshake(record):
            for each in filter(None, (self._syns.get(ends), self._syns.get((ends[1], ends[0])), key)):
                self._handshakes[link][type(record.layers[0].message)].add(time_ns, each)
        elif len(self._readings[link]) < _MOST_READINGS and not record.has_error:
            reading = tuple((layer.options.get("profile"), str(layer.notes)) for layer in record.layers[1:])
            if any(profile for profile, _ in reading):
                self._readings[link].setdefault(reading, (time_ns, key))

    def before(self, link: Link, time_ns: int) -> Iterator[int]:
        """The keys of the frames that a cut of this link needs, if it starts at this time."""
        links = [link.number, *([link.reverse.number] if link.reverse else [])]
        yield from (key for each in links for key in self._handshake(each, time_ns))
        # The last way to read it is the one that held. Its frame may be of an earlier connection, with another key.
        if earlier := [each for each in self._readings[link.number].values() if each[0] < time_ns]:
            yield earlier[-1][1]
            yield from (key for each in links for key in self._handshake(each, earlier[-1][0]))

    def _handshake(self, link: int, time_ns: int) -> Iterator[int]:
        kinds = [(noted, bisect_left(noted.times, time_ns)) for noted in self._handshakes[link].values()]
        # A TCP connection that joins later repeats only the first steps, so go back to where each was last seen.
        since = min((noted.times[stop - 1] for noted, stop in kinds if stop), default=time_ns) - _HANDSHAKE_NS
        for noted, stop in kinds:
            yield from noted.keys[bisect_left(noted.times, since) : stop][:_MOST_TAKEN]


def _is_handshake(record: Record) -> bool:
    outer = record.layers[0] if record.layers else None
    return bool(outer and is_codec(outer.codec) and isinstance(outer.message, family_named(outer.codec).handshake))
