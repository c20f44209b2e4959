"""Numbers that do not follow on. They are intruders if the old count goes on, and a restart if it does not."""

from __future__ import annotations

from itertools import pairwise
from typing import Generic, TypeVar

T = TypeVar("T")

_LONGEST_WAIT_S = 2.0
_MOST_HELD = 256


class Strays(list[tuple[int, float, T]], Generic[T]):
    """Each is a number, a time and whatever its owner needs."""

    def have_lasted(self) -> bool:
        return self[-1][1] - self[0][1] >= _LONGEST_WAIT_S or len(self) >= _MOST_HELD

    def are_a_new_count(self, mask: int, fewest: int = 3) -> bool:
        """Whether they rise with time, as a sender's own numbers do."""
        numbers = list(dict.fromkeys(number for number, _, _ in self))
        steps = [(later - earlier) & mask for earlier, later in pairwise(numbers)]
        rising = sum(step <= 64 for step in steps) >= 0.7 * len(steps)
        span = self[-1][1] - self[0][1]
        return len(numbers) >= fewest and rising and (span >= 0.02 * len(steps) or not self[0][1])
