"""Deciding what to keep for the report. It does not grow with the length of the capture."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable
from math import inf

from railgram.analysis.check.exhibits.ladders import Ladders
from railgram.analysis.check.ledger import Entry
from railgram.analysis.line.closeups import CloseUps
from railgram.analysis.line.model import Line
from railgram.analysis.links import events
from railgram.analysis.links.frames import LinkFrame
from railgram.analysis.links.link import Link
from railgram.analysis.links.networks import Stretch
from railgram.support.bounded import BoundedTable

MAX_KEPT = 100
"""Each of brakes, errors, warnings and later repeats, so that a day's warnings leave room for a brake."""
_REPEAT_S = 60.0
_MAX_CLOSURES = 50_000


class Exhibits:
    """Give `take` the tracker's events, and `keep` every occurrence of a finding."""

    def __init__(self, line: Line) -> None:
        self.ladders, self.closeups = Ladders(line.tracker), CloseUps(line)
        self.evidence: dict[int, list[LinkFrame]] = {}
        """What the frames that brakes cite carried, by `Moment.file_and_frame`."""
        self.closures: dict[Link, list[Stretch]] = defaultdict(list)
        """When a link was closed in good order, and then opened again."""
        self._tracker, self._counts = line.tracker, Counter[str]()
        self._latest: BoundedTable[tuple[Link, str], float] = BoundedTable()

    def take(self, event: events.Event) -> None:
        """A silence is a finding only when it ends, by which time the frames around its start may be gone."""
        if isinstance(event, events.TimedOut) and self._has_room("timeouts", 4 * MAX_KEPT):
            self.ladders.hold(event.link, event.since + event.timeout)
            self.closeups.plan_for(event.link, event.since)
        elif isinstance(event, events.NetworkDown | events.StandbySilent) and self._has_room("outages", 2 * MAX_KEPT):
            self.ladders.hold(event.link, event.time)
        elif isinstance(event, events.Reopened) and self._has_room("closures", _MAX_CLOSURES):
            self.closures[event.link].append(Stretch(event.since, event.time))
        elif isinstance(event, events.ClockSteppedBack):
            self.settle()

    def keep(self, entry: Entry, _apart: Hashable = None) -> None:
        if entry.link is None or entry.severity == "info":
            return
        brake, earlier = entry.explanation, self._latest.get((entry.link, entry.code))
        if not brake and earlier is not None and 0 <= entry.time - earlier < _REPEAT_S:
            return
        if not self._has_room("brakes" if brake else entry.severity if earlier is None else "repeats", MAX_KEPT):
            return
        self._latest[entry.link, entry.code] = entry.time
        self.ladders.plan(entry.link, entry.at)
        if brake:
            if brake.train_id is not None:
                self.closeups.plan(brake.train_id, entry.time)
            self.evidence |= {step.at.file_and_frame: self._tracker.carried_by(step.at) for step in brake.evidence}
        elif entry.severity == "error":
            self.closeups.plan_for(entry.link, entry.stretch.start)

    def settle(self) -> None:
        self.ladders.settle(inf)
        self.closeups.settle(inf)

    def _has_room(self, kind: str, most: int) -> bool:
        self._counts[kind] += 1
        return self._counts[kind] <= most
