"""The frames around a finding, which the report draws as a ladder."""

from __future__ import annotations

from collections import deque

from railgram.analysis.check.ledger import Entry
from railgram.analysis.links.tracker import LinkTracker

MAX_LADDERS = 300
HISTORY = 512
_ROWS, _WAIT_S = 7, 2.0


class Ladders:
    def __init__(self, tracker: LinkTracker) -> None:
        self._tracker = tracker
        self._planned: deque[Entry] = deque()
        self._count = 0

    def plan(self, entry: Entry) -> None:
        if entry.link and entry.severity != "info" and self._count < MAX_LADDERS:
            self._count += 1
            self._planned.append(entry)
            self._tracker.call_at_ticks(self)

    def settle(self, now: float) -> bool:
        while self._planned and self._planned[0].time <= now - _WAIT_S:
            entry = self._planned.popleft()
            assert entry.link
            # A silence that is told only at its end has its own frames from when it began.
            links = entry.link, entry.link.reverse or entry.link
            near = {(f.at, f.data): f for link in links for f in (*link.before_silence, *self._tracker.recent(link))}
            frames = sorted(near.values(), key=lambda frame: frame.at)
            place = sum(frame.at < entry.at for frame in frames)
            entry.around = frames[max(place - _ROWS, 0) : place + _ROWS + 1]
        return bool(self._planned)
