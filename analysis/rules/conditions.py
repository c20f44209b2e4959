"""Rules that may be broken for a moment, while messages cross, but not for long."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from math import inf

from railgram.analysis.links.events import Content, Fault, Value
from railgram.analysis.links.tracker import LinkTracker

ECHO_S = 3.0
_LONGEST_PAUSE_S = 60.0


@dataclass(slots=True)
class Condition:
    """Something that may be so for a moment, while messages cross, but not for `grace` seconds."""

    is_wrong: Callable[[], object]
    grace: float
    code: str
    said: Content
    values: dict[str, Value]
    apart: Hashable = None
    needs_peer: bool = True
    can_turn: Callable[[], object] = lambda: False
    """Whether it can become wrong with no new content between these two devices."""
    told: bool = False
    since: float = field(init=False)

    def __post_init__(self) -> None:
        self.since = self.said.time


class Conditions:
    def __init__(self, tracker: LinkTracker, tell: Callable[[Fault], None], most_slots: int) -> None:
        self._tracker, self._tell, self._most_slots = tracker, tell, most_slots
        self._conditions: dict[Hashable, dict[Hashable, Condition]] = {}
        self._asleep = True

    def wake(self) -> None:
        """Call before anything changes. It sleeps while nothing is wrong, so that it costs nothing at a tick."""
        if self._asleep:
            self._asleep = False
            for conditions in self._conditions.values():
                for condition in conditions.values():
                    condition.since = max(condition.since, self._tracker.last_tick)
            self._tracker.call_at_ticks(self)

    def end(self) -> None:
        self._conditions.clear()

    def settle(self, now: float) -> bool:
        conditions = [each for slot in self._conditions.values() for each in slot.values()] if now < inf else []
        self._asleep = not [each for each in conditions if not each.told and self._is_open(each, now)]
        return not self._asleep

    def _is_open(self, condition: Condition, now: float) -> bool:
        link = condition.said.link
        peer = link.reverse if condition.needs_peer else link
        heard = min(link.heard, peer.heard) if peer and peer.heard < inf > link.heard else -inf
        is_wrong = condition.is_wrong()
        if now - heard > ECHO_S or not is_wrong:
            condition.since = now
        elif heard - condition.since >= condition.grace:
            condition.told = True
            due = condition.since + condition.grace
            frames = (frame.at for frame in self._tracker.looking_back(link) if frame.time <= due)
            at = next(frames, condition.said.at)._replace(time=due)
            self._tell(Fault(at, link, condition.code, condition.values, apart=condition.apart))
        return bool(is_wrong or condition.can_turn()) and now - min(link.heard, link.last) < _LONGEST_PAUSE_S

    def set(self, slot: Hashable, conditions: dict[Hashable, Condition]) -> None:
        """Replace those of one slot. One that was there before keeps its age."""
        before = self._conditions.pop(slot, {})
        if conditions:
            self._conditions[slot] = {key: before.get(key, condition) for key, condition in conditions.items()}
        if len(self._conditions) > self._most_slots:
            del self._conditions[next(iter(self._conditions))]
