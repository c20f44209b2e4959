"""Whether a link's frames get anywhere: the ICMP errors that answer them, and whether anything comes back."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np

from railgram.analysis.links.events import OneWay, Unreachable
from railgram.analysis.links.frames import Moment, seconds
from railgram.analysis.links.link import Link
from railgram.analysis.links.recording.judge import RecordingJudge
from railgram.captures.batch import Batch
from railgram.captures.kernels.rows import NO_TIME
from railgram.captures.kernels.unreachable import UnreachableRow
from railgram.captures.net.unreachable import Refusal
from railgram.captures.records import Route
from railgram.support.bounded import BoundedTable

_FEWEST_MESSAGES = 4


@dataclass(slots=True)
class _Tally:
    refusal: Refusal
    first: UnreachableRow
    last: UnreachableRow
    count: int = 0


class Refusals:
    def __init__(self, recording: RecordingJudge) -> None:
        self._recording = recording
        self._tallies: BoundedTable[Hashable, _Tally] = BoundedTable()

    def add(self, batch: Batch) -> None:
        rows, refusals = batch.unreachable
        for key, refusal in refusals.items():
            places = np.flatnonzero(rows.column("refusal") == key)
            first, last = (UnreachableRow.from_buffer_copy(rows[places.item(end)]) for end in (0, -1))
            name = _path(refusal), refusal.reporter, refusal.code
            if name not in self._tallies:
                self._tallies[name] = _Tally(refusal, first, last)
            tally = self._tallies[name]
            tally.count, tally.last = tally.count + len(places), last

    def finish(self, links: list[Link]) -> Iterator[Unreachable]:
        """A host refuses a port and not a link, so of the links that share a port the busiest is told of it."""
        in_use = sorted(links, key=lambda link: link.frames) if self._tallies else []
        owners = {_path(flow.route): link for link in in_use for flow in link.flows}
        found: defaultdict[Link, list[_Tally]] = defaultdict(list)
        for tally in self._tallies.values():
            if link := owners.get(_path(tally.refusal)):
                found[link].append(tally)
        for link, tallies in found.items():
            reason = max(tallies, key=lambda each: each.count).refusal.meaning
            tallies = [each for each in tallies if each.refusal.meaning == reason]
            first = min(self._moment(each.first) for each in tallies)
            last = max(self._moment(each.last).time for each in tallies)
            count, reporters = sum(each.count for each in tallies), sorted({each.refusal.reporter for each in tallies})
            lasting = 2 * count > link.frames or (count > 2 and last - first.time >= link.row.shortest_timeout)
            # A mirror port may have copied the ICMP messages too.
            count = count if tallies[0].refusal.transport == "tcp" else min(count, link.frames)
            yield Unreachable(first, link, count, last, tuple(reporters), reason, lasting)

    def _moment(self, row: UnreachableRow) -> Moment:
        time = 0.0 if row.time == NO_TIME else seconds(self._recording.time_of(row.file, row.order, row.time))
        return Moment(time, row.file, row.frame)


def _path(way: Refusal | Route) -> Hashable:
    """Without the sender's port, which may change."""
    return way.transport, way.source and way.source.address, way.destination


def one_way_links(links: list[Link]) -> Iterator[OneWay]:
    """The answer may be a link between other numbers, as in FSFB/2, so any that comes back from that host will do."""
    paths = {flow.addresses for link in links for flow in link.flows}
    for link in links:
        answered = (link.reverse and link.reverse.frames) or any(flow.addresses[::-1] in paths for flow in link.flows)
        if link.expects_answer and not answered and link.messages + link.row.standby >= _FEWEST_MESSAGES:
            yield OneWay(link.first, link)
