"""Each time that a capture point saw a message. They wait in temporary files, so a long capture needs little memory."""

from __future__ import annotations

import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from railgram.captures.batch import Batch, Form
from railgram.captures.kernels.rows import NO_TIME
from railgram.captures.records import Record, Route
from railgram.captures.registry import family_named, is_codec
from railgram.schema.family import Family
from railgram.schema.marks import Place, place_of
from railgram.schema.readers.columns.slices import Slices
from railgram.support.findings import Finding
from railgram.support.kernel_bytes import HASH_FACTOR
from railgram.support.kernels import Ints

MAX_FLOWS = 40_000
PAUSE_S = 1.5
"""No link has a cycle this long, so a point that records nothing for longer may not have been recording."""
_BUCKETS, _IN_MEMORY_BYTES, _MOST_GAPS = 64, 1 << 20, 100_000

SIGHTING = np.dtype([("key", "i8"), ("time", "f8"), ("frame", "i8"), ("file", "i4"), ("flow", "i4"), ("point", "i1")])
Sighted = NDArray[np.void]
Seconds = NDArray[np.float64]


class Ends(NamedTuple):
    """A link, by the ids in its messages, or by its addresses where they hold none."""

    protocol: str
    source: int | str
    destination: int | str

    @property
    def reverse(self) -> Ends:
        return Ends(self.protocol, self.destination, self.source)


class Flow(NamedTuple):
    ends: Ends
    network: str
    """Its name, or else its pair of addresses."""
    addresses: tuple[str, str]
    is_carried: bool
    """Its messages lie inside a safety layer's frames."""


@dataclass
class Point:
    name: str
    files: Sequence[str | None]
    warnings: Sequence[Finding]
    is_judged: bool = False
    first: float = np.inf
    last: float = -np.inf
    previous: float = 0.0
    gaps: list[tuple[float, float]] = field(default_factory=list)
    flows: set[int] = field(default_factory=set)
    frames: int = 0
    left_out: int = 0
    """Frames with no time, and those of links past the limit."""

    def note_times(self, times: Seconds) -> None:
        previous = self.previous if self.frames else times[0]
        # The middle one of three neighbours, so that a single wild time is no pause.
        times = np.median([np.append(previous, times[:-1]), times, np.append(times[1:], times[-1])], axis=0)
        before = np.append(previous, times[:-1])
        gaps = np.flatnonzero(times - before > PAUSE_S)[: _MOST_GAPS - len(self.gaps)]
        self.gaps += zip(before[gaps].tolist(), times[gaps].tolist(), strict=True)
        self.first, self.last = min(self.first, times.min()), max(self.last, times.max())
        self.previous, self.frames = times[-1], self.frames + len(times)

    def spans(self, start: Seconds, end: Seconds) -> NDArray[np.bool_]:
        return (start >= self.first) & (end <= self.last)

    def was_paused(self, start: Seconds, end: Seconds, missed: Seconds | None) -> NDArray[np.bool_]:
        """At any time in each stretch. If it is known when it `missed` messages, a gap with none was a real silence."""
        gaps = np.reshape(self.gaps, (-1, 2))
        if missed is not None:
            gaps = gaps[np.diff(np.searchsorted(np.sort(missed), gaps)).ravel() > 0]
        begins, ends = np.sort(gaps, axis=0).T
        return np.searchsorted(begins, end, "left") > np.searchsorted(ends, start, "right")


class Sightings:
    def __init__(self) -> None:
        self.points: list[Point] = []
        self.flows: list[Flow] = []
        self._numbers: dict[Flow, int] = {}
        self._conversations: dict[frozenset[Ends], int] = {}
        self._conversation_of: list[int] = []
        self._buckets: dict[int, IO[bytes]] = defaultdict(lambda: tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES))  # noqa: SIM115 (closed by close)

    def close(self) -> None:
        for bucket in self._buckets.values():
            bucket.close()

    def add(self, batch: Batch) -> None:
        """Of the last of `points`."""
        point, seen = self.points[-1], np.zeros(len(batch), SIGHTING)
        seen["flow"], is_message = -1, np.zeros(len(batch), bool)
        for rows, messages, flows in (*self._of_forms(batch), self._of_records(batch)):
            seen["key"][rows], seen["flow"][rows], is_message[rows] = messages.hashes(), flows, True
        times = batch.rows.column("time")
        seen["time"], seen["point"] = times / 1e9, len(self.points) - 1
        seen["frame"], seen["file"] = batch.rows.column("frame"), batch.rows.column("file")
        if (timed := times != NO_TIME).any():
            point.note_times(seen["time"][timed])
        point.last = max(point.last, (batch.now_ns or 0) / 1e9)
        seen = seen[timed & (seen["flow"] >= 0)]
        point.left_out += int(is_message.sum()) - len(seen)
        point.flows.update(np.unique(seen["flow"]).tolist())
        buckets = np.array(self._conversation_of, np.int64)[seen["flow"]] % _BUCKETS
        for bucket in np.unique(buckets).tolist():
            self._buckets[bucket].write(seen[buckets == bucket].tobytes())

    def conversations(self) -> Iterator[dict[Ends, Sighted]]:
        """Both directions between two devices. A safety layer's own frames are left out where it carries packets."""
        carrying = {flow.addresses for flow in self.flows if flow.is_carried}
        carrying |= {(destination, source) for source, destination in carrying}
        links: dict[Ends, list[int]] = defaultdict(list)
        for number, flow in enumerate(self.flows):
            if flow.is_carried or flow.addresses not in carrying:
                links[flow.ends].append(number)
        for bucket, file in self._buckets.items():
            file.seek(0)
            seen = np.frombuffer(file.read(), SIGHTING)
            for pair, number in self._conversations.items():
                if number % _BUCKETS == bucket and (present := pair & links.keys()):
                    yield {ends: seen[np.isin(seen["flow"], links[ends])] for ends in sorted(present)}

    def _flow(self, family: Family, ids: tuple[int, int] | None, route: Route) -> int:
        source, destination = (end.address if end else "" for end in (route.source, route.destination))
        ends = Ends(family.name, *(ids or (source, destination)))
        flow = Flow(ends, route.network or f"{source} > {destination}", (source, destination), bool(family.carried_in))
        if flow not in self._numbers and len(self.flows) < MAX_FLOWS:
            self._numbers[flow] = len(self.flows)
            self.flows.append(flow)
            pair = frozenset((ends, ends.reverse))
            self._conversation_of.append(self._conversations.setdefault(pair, len(self._conversations)))
        return self._numbers.get(flow, -1)

    def _of_forms(self, batch: Batch) -> Iterator[tuple[Ints, Slices, Ints]]:
        alike: dict[tuple[int, Family, tuple[Place, ...]], list[int]] = defaultdict(list)
        for number, form in batch.forms.items():
            if (depth := _message_depth([layer.family for layer in form.layers])) is not None:
                alike[depth, form.layers[depth].family, _id_places(form, depth)].append(number)
        for (depth, family, places), numbers in alike.items():
            rows = batch.rows_of(numbers)
            ids, routes = [batch.numbers(rows, depth, place) for place in places], batch.rows.column("route")[rows]
            keys = routes
            for column in ids:
                keys = keys * HASH_FACTOR + column
            _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
            flows = [
                self._flow(family, (ids[0].item(at), ids[1].item(at)) if ids else None, batch.routes[routes.item(at)])
                for at in firsts.tolist()
            ]
            yield rows, Slices(batch.data, *batch.spans[rows, depth].T), np.array(flows)[which]

    def _of_records(self, batch: Batch) -> tuple[Ints, Slices, Ints]:
        found = {row: message for row, record in batch.kept.items() if (message := self._of_record(record))}
        flows = np.array([flow for _, flow in found.values()], np.int64)
        return np.array(list(found), np.int64), Slices.of([data for data, _ in found.values()]), flows

    def _of_record(self, record: Record) -> tuple[bytes, int] | None:
        layers = [layer for layer in record.layers if is_codec(layer.codec)]
        families = [family_named(layer.codec) for layer in layers]
        if (depth := _message_depth(families)) is None:
            return None
        layer, family, ids = layers[depth], families[depth], None
        if link := family.link:
            ids = getattr(layer.message, link.source, -1), getattr(layer.message, link.destination, -1)
            if not all(isinstance(each, int) and each >= 0 for each in ids):
                return None
        return layer.data, self._flow(family, ids, record.route)


def _message_depth(families: list[Family]) -> int | None:
    """The innermost layer that names its ends, since the layers around it may differ between networks."""
    named = [depth for depth, family in enumerate(families) if family.link]
    return named[-1] if named else 0 if families and families[0].payload and not families[0].weak else None


def _id_places(form: Form, depth: int) -> tuple[Place, ...]:
    layer = form.layers[depth]
    link = layer.family.link
    return (place_of(layer.schema, link.source), place_of(layer.schema, link.destination)) if link else ()
