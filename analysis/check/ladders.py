"""The frames around a finding, which the report draws as a ladder."""

from __future__ import annotations

from collections import deque

from railgram.analysis.check.ledger import Entry
from railgram.analysis.links.events import Event, NetworkDown, TimedOut
from railgram.analysis.links.frames import LinkFrame
from railgram.analysis.links.link import Link
from railgram.analysis.links.tracker import LinkTracker
from railgram.support.bounded import BoundedTable

MAX_LADDERS = 300
HISTORY = 512
_ROWS, _WAIT_S = 7, 2.0
_KEPT_EACH_TIME, _MOST_KEPT = 16, 64


class Ladders:
    def __init__(self, tracker: LinkTracker) -> None:
        self._tracker = tracker
        self._planned: deque[Entry] = deque()
        self._count = 0
        self._before_silence: BoundedTable[Link, list[LinkFrame]] = BoundedTable(4 * MAX_LADDERS)

    def take(self, event: Event) -> None:
        """A silence is a finding only when it ends, by which time the frames before it may be gone."""
        if isinstance(event, TimedOut | NetworkDown) and self._count < MAX_LADDERS:
            for link in {event.link, event.link.reverse or event.link}:
                kept = self._before_silence[link] = self._before_silence.get(link, [])
                kept += self._tracker.recent(link)[-_KEPT_EACH_TIME:] if len(kept) < _MOST_KEPT else []

    def plan(self, entry: Entry) -> None:
        if entry.link and entry.severity != "info" and self._count < MAX_LADDERS:
            self._count += 1
            self._planned.append(entry)
            self._tracker.call_at_ticks(self)

    def settle(self, now: float) -> bool:
        while self._planned and self._planned[0].time <= now - _WAIT_S:
            entry = self._planned.popleft()
            assert entry.link
            near = {
                (frame.at, frame.data): frame
                for link in (entry.link, entry.link.reverse or entry.link)
                for frame in (*self._before_silence.get(link, ()), *self._tracker.recent(link))
            }
            frames = sorted(near.values(), key=lambda frame: frame.at)
            place = sum(frame.at < entry.at for frame in frames)
            entry.around = frames[max(place - _ROWS, 0) : place + _ROWS + 1]
        return bool(self._planned)
