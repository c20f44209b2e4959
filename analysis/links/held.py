"""Numbers that do not follow on. They are intruders if the old count goes on, and a restart if it does not."""

from __future__ import annotations

from itertools import pairwise
from typing import Generic, NamedTuple, TypeVar

T = TypeVar("T")

_LONGEST_WAIT_S = 2.0
_MOST_HELD = 256


class HeldFrame(NamedTuple, Generic[T]):
    number: int
    time: float
    item: T


class HeldFrames(list[HeldFrame[T]]):
    def have_lasted(self) -> bool:
        return self[-1].time - self[0].time >= _LONGEST_WAIT_S or len(self) >= _MOST_HELD

    def are_a_new_count(self, mask: int, fewest: int) -> bool:
        """Whether they rise with time, as a sender's own numbers do."""
        numbers = list(dict.fromkeys(held.number for held in self))
        steps = [(later - earlier) & mask for earlier, later in pairwise(numbers)]
        rising = sum(step <= 64 for step in steps) >= 0.7 * len(steps)
        span = self[-1].time - self[0].time
        return len(numbers) >= fewest and rising and (span >= 0.02 * len(steps) or not self[0].time)
