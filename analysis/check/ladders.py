"""The frames around a finding, which the report draws as a ladder."""

from __future__ import annotations

from collections import deque
from math import inf
from typing import NamedTuple

from railgram.analysis.check.ledger import Entry
from railgram.analysis.links.events import Event, NetworkDown, StandbySilent, TimedOut
from railgram.analysis.links.frames import LinkFrame
from railgram.analysis.links.link import Link
from railgram.analysis.links.tracker import LinkTracker
from railgram.support.bounded import BoundedTable

MAX_LADDERS = 300
HISTORY = 512
_ROWS, _WAIT_S = 7, 2.0
_KEPT_EACH_WAY, _MOST_RUNS = 16, 4


class _Run(NamedTuple):
    """Every frame that a link had between two times. A ladder that joined two would show a false pause."""

    frames: list[LinkFrame]
    start: float
    end: float


class Ladders:
    def __init__(self, tracker: LinkTracker) -> None:
        self._tracker = tracker
        self._planned: deque[tuple[float, Link, Entry | None]] = deque()
        self._count = 0
        self._kept: BoundedTable[Link, list[_Run]] = BoundedTable(4 * MAX_LADDERS)

    def take(self, event: Event) -> None:
        """A silence is a finding only when it ends, by which time the frames around its start may be gone."""
        if isinstance(event, TimedOut | NetworkDown | StandbySilent) and self._count < MAX_LADDERS:
            time = event.since + event.timeout if isinstance(event, TimedOut) else event.time
            self._planned.append((time, event.link, None))
            self._tracker.call_at_ticks(self)

    def plan(self, entry: Entry) -> None:
        if entry.link and entry.severity != "info" and self._count < MAX_LADDERS:
            self._count += 1
            self._planned.append((entry.time, entry.link, entry))
            self._tracker.call_at_ticks(self)

    def settle(self, now: float) -> bool:
        while self._planned and self._planned[0][0] <= now - _WAIT_S:
            time, link, entry = self._planned.popleft()
            links = dict.fromkeys((link, link.reverse or link))
            if entry:
                entry.around = self._around(entry, [self._run_at(each, time) for each in links])
            else:
                for each in links:
                    self._keep(each, time, now)
        return bool(self._planned)

    def _recent(self, link: Link) -> _Run:
        frames = self._tracker.recent(link)
        return _Run(frames, -inf if len(frames) >= link.frames else frames[0].time if frames else inf, inf)

    def _keep(self, link: Link, time: float, now: float) -> None:
        frames, start, _ = self._recent(link)
        place = sum(frame.time < time for frame in frames)
        first, stop = max(place - _KEPT_EACH_WAY, 0), place + _KEPT_EACH_WAY
        run = _Run(
            frames[first:stop], frames[first].time if first else start, frames[stop].time if frames[stop:] else now
        )
        self._kept[link] = [*self._kept.get(link, ()), run][:_MOST_RUNS]

    def _run_at(self, link: Link, time: float) -> _Run | None:
        runs = self._recent(link), *self._kept.get(link, ())
        return next((run for run in runs if run.start <= time <= run.end), None)

    @staticmethod
    def _around(entry: Entry, runs: list[_Run | None]) -> list[LinkFrame]:
        if not (known := [run for run in runs if run]):
            return []
        start, end = max(run.start for run in known), min(run.end for run in known)
        frames = sorted((f for run in known for f in run.frames if start <= f.time <= end), key=lambda frame: frame.at)
        place = sum(frame.at < entry.at for frame in frames)
        return frames[max(place - _ROWS, 0) : place + _ROWS + 1]
