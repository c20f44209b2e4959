"""The frames around a finding, which the report draws as a ladder."""

from __future__ import annotations

from collections import deque
from itertools import pairwise
from math import inf
from typing import NamedTuple

from railgram.analysis.links.frames import LinkFrame, Moment
from railgram.analysis.links.link import Link
from railgram.analysis.links.tracker import LinkTracker
from railgram.support.bounded import BoundedTable

HISTORY = 512
_ROWS, _WAIT_S = 5, 2.0
_KEPT_EACH_WAY, _MOST_RUNS, _MOST_LINKS = 24, 8, 1200
_PAUSE_S, _PAUSE_CYCLES = 1.0, 2.5


class Pause(NamedTuple):
    """The capture holds no frame of either direction for so long."""

    seconds: float


class LeftOut(NamedTuple):
    """Frames came here, or may have, that are not shown."""


Rung = LinkFrame | Pause | LeftOut


class _Run(NamedTuple):
    """Every frame that a link had between two times. A ladder that joined two would show a false pause."""

    frames: list[LinkFrame]
    start: float
    end: float


class Ladders:
    def __init__(self, tracker: LinkTracker) -> None:
        self._tracker = tracker
        self._planned: deque[tuple[float, Link, Moment | None]] = deque()
        self._held: BoundedTable[Link, list[_Run]] = BoundedTable(_MOST_LINKS)
        self.around: dict[tuple[Link, Moment], list[Rung]] = {}

    def hold(self, link: Link, time: float) -> None:
        """Keep the frames around this time, for a finding that may come much later."""
        self._planned.append((time, link, None))
        self._tracker.call_at_ticks(self)

    def plan(self, link: Link, at: Moment) -> None:
        self._planned.append((at.time, link, at))
        self._tracker.call_at_ticks(self)

    def settle(self, now: float) -> bool:
        while self._planned and self._planned[0][0] <= now - _WAIT_S:
            time, link, at = self._planned.popleft()
            ways = list(dict.fromkeys((link.merged, (link.merged.reverse or link).merged)))
            if at is None:
                for way in ways:
                    self._hold(way, time, now)
            elif own := self._run_at(ways[0], time):
                pause = max(_PAUSE_S, _PAUSE_CYCLES * link.interval())
                self.around[link, at] = _rungs(at, own, [self._run_at(way, time) for way in ways[1:]], pause)
        return bool(self._planned)

    def _recent(self, link: Link) -> _Run:
        frames = self._tracker.recent(link)
        return _Run(frames, -inf if len(frames) >= link.frames else frames[0].time if frames else inf, inf)

    def _hold(self, link: Link, time: float, now: float) -> None:
        frames, start, _ = self._recent(link)
        place = sum(frame.time < time for frame in frames)
        first, stop = max(place - _KEPT_EACH_WAY, 0), place + _KEPT_EACH_WAY
        run = _Run(
            frames[first:stop], frames[first].time if first else start, frames[stop].time if frames[stop:] else now
        )
        self._held[link] = [*self._held.get(link, ()), run][-_MOST_RUNS:]

    def _run_at(self, link: Link, time: float) -> _Run | None:
        runs = self._recent(link), *self._held.get(link, ())
        return next((run for run in runs if run.start <= time <= run.end), None)


def _rungs(at: Moment, own: _Run, others: list[_Run | None], pause: float) -> list[Rung]:
    """A pause is told only where the frames of both directions are known."""
    known = [own, *filter(None, others)]
    start, end = max(run.start for run in known), min(run.end for run in known)
    frames = sorted((f for run in known for f in run.frames if start <= f.time <= end), key=lambda frame: frame.at)
    place = sum(frame.at < at for frame in frames)
    first = max(place - _ROWS, 0)
    near = range(max(first - _ROWS, 0), first)
    first = next((n for n in near if frames[n].at.file_and_frame == at.file_and_frame), first)
    shown = frames[first : place + _ROWS + 1]
    rungs: list[Rung] = [*shown[:1]]
    for before, frame in pairwise(shown):
        if (seconds := frame.time - before.time) > pause:
            rungs.append(Pause(seconds) if all(others) else LeftOut())
        rungs.append(frame)
    # A timeout cites the last valid frame, and by then other frames may have filled the ladder.
    earlier = [frame for frame in own.frames if frame.at <= at]
    cited = [frame for frame in earlier if frame.at.file_and_frame == at.file_and_frame] or earlier
    return [cited[-1], LeftOut(), *rungs] if cited and cited[-1] not in shown else rungs
