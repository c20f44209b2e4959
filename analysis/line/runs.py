"""Where each train ran, for a report to draw. Its size does not grow with the length of the capture."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from railgram.analysis.line.history import HOLE_S
from railgram.analysis.line.track import MAX_SECTIONS, Point

MAX_TRAINS = 200
MAX_FIXES = 120_000
"""Of all trains together."""
_CLOSEST_S = 0.5


class Fix(NamedTuple):
    time: float
    front: Point
    follows: bool
    """The train reported its place all the way from the fix before. Thinning makes no gap, and closes none."""


@dataclass(slots=True)
class Run:
    fixes: list[Fix] = field(default_factory=list)
    spacing: float = _CLOSEST_S
    heard: float = -inf
    section: int | None = None

    @property
    def is_thinned(self) -> bool:
        return self.spacing > _CLOSEST_S

    def add(self, time: float, front: Point) -> None:
        """The latest fix is always there. It stays once it is far enough from the one before, or starts a stand."""
        fixes, fix = self.fixes, Fix(time, front, abs(time - self.heard) <= HOLE_S)
        self.heard, self.section = time, front.section
        if fix.follows and len(fixes) > 1 and fixes[-1].follows:
            before, latest = fixes[-2:]
            stood, stands = before.front == latest.front, latest.front == front
            is_soon = time - before.time <= self.spacing
            if (stood and stands) or (is_soon and stood == stands):
                fixes.pop()
        fixes.append(fix)

    def thin(self) -> None:
        """Drops a quarter: first those on the move, then the ends of stands, and only then the ends of gaps."""
        fixes = self.fixes

        def worth(place: int) -> tuple[bool, bool, bool, float]:
            before, fix, after = fixes[place - 1 : place + 2]
            at_stand = fix.front in (before.front, after.front)
            return not (fix.follows and after.follows), at_stand, place % 2 == 0, after.time - before.time

        dropped = set(sorted(range(1, len(fixes) - 1), key=worth)[: len(fixes) // 4])
        self.fixes, follows = [], True
        for place, fix in enumerate(fixes):
            follows &= fix.follows
            if place not in dropped:
                self.fixes.append(fix._replace(follows=follows))
                follows = True
        self.spacing = max(self.spacing * 4 / 3, abs(fixes[-1].time - fixes[0].time) / len(self.fixes))


class Runs:
    def __init__(self) -> None:
        self.of_train: dict[int, Run] = {}
        self.steps: dict[tuple[int, int], None] = {}
        """The pairs of sections in which some train's front was, one after the other."""
        self.reach: dict[int, int] = {}
        """For each section in which a front was, the greatest offset."""
        self.is_full = False
        """Some trains are left out."""
        self._fixes = 0

    def add(self, train: int, time: float, front: Point) -> None:
        is_new_section = front.section not in self.reach
        if (train not in self.of_train and len(self.of_train) >= MAX_TRAINS) or (
            is_new_section and len(self.reach) >= MAX_SECTIONS
        ):
            self.is_full = True
            return
        run = self.of_train.setdefault(train, Run())
        self.reach[front.section] = max(self.reach.get(front.section, 0), front.offset)
        if run.section is not None and run.section != front.section and len(self.steps) < 2 * MAX_SECTIONS:
            self.steps[run.section, front.section] = None
        if 0 <= time - run.heard < _CLOSEST_S:
            return
        self._fixes -= len(run.fixes)
        run.add(time, front)
        self._fixes += len(run.fixes)
        if self._fixes > MAX_FIXES:
            max(self.of_train.values(), key=lambda each: len(each.fixes)).thin()
            self._fixes = sum(len(each.fixes) for each in self.of_train.values())
