"""The way from one section of a map to another, through switches and over loop boundaries."""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import count, pairwise
from typing import NamedTuple

from railgram.support.bounded import BoundedTable
from railgram.telegrams.line_map.model import LineMap, Section

_MAX_SEARCHED = 1024
_REVERSE_LEG_CM = 50_00
"""Of two ways that are about as long, a train is sent along the straight one."""


class Leg(NamedTuple):
    section: Section
    up: bool
    """The map's direction in which the route runs through it."""
    start: int
    """In cm along the route."""

    @property
    def end(self) -> int:
        return self.start + self.section.length

    def along(self, offset: int) -> int:
        return self.start + offset if self.up else self.end - offset


class Crossing(NamedTuple):
    """A switch that a route runs over."""

    id: int
    is_reverse: bool
    along: int
    """Where its toe is."""


@dataclass(frozen=True, slots=True)
class Route:
    legs: tuple[Leg, ...]

    def along(self, section: int, offset: int) -> int | None:
        """In cm from where the route enters its first section. None if the position is off it."""
        return next((leg.along(offset) for leg in self.legs if leg.section.id == section), None)

    def span(self, first_offset: int, last_offset: int) -> int:
        """From an offset in its first section to one in its last."""
        return self.legs[-1].along(last_offset) - self.legs[0].along(first_offset)

    def crossings(self) -> Iterator[Crossing]:
        for before, after in pairwise(self.legs):
            yield from _crossings(before, after)


def _crossings(before: Leg, after: Leg) -> Iterator[Crossing]:
    facing, trailing = before.section.end(before.up), after.section.end(not after.up)
    for end, leg in ((facing, after), (trailing, before)):
        if end.reverse:
            yield Crossing(end.switch, end.reverse == leg.section.id, after.start)


class Search(NamedTuple):
    route: Route | None
    open_from: int | None
    """How far along the search first met an end beyond which the map says nothing."""


class Routes:
    def __init__(self, line_map: LineMap) -> None:
        self.map = line_map
        self._searches: BoundedTable[tuple[int, int, bool, tuple[tuple[int, bool], ...]], Search] = BoundedTable()

    def find(self, start: int, goal: int, upwards: bool, reversed_: Mapping[int, bool] | None = None) -> Route | None:
        """`upwards` is the operating direction at the start. `reversed_` says by id how switches are known to lie."""
        return self.search(start, goal, upwards, reversed_).route

    def search(self, start: int, goal: int, upwards: bool, reversed_: Mapping[int, bool] | None = None) -> Search:
        key = start, goal, upwards, tuple((reversed_ or {}).items())
        if (found := self._searches.get(key)) is None:
            found = self._searches[key] = self._search(start, goal, upwards, reversed_ or {})
        return found

    def _search(self, start: int, goal: int, upwards: bool, reversed_: Mapping[int, bool]) -> Search:
        """The shortest of the ways that contradict the fewest switches."""
        sections = self.map.sections
        if start not in sections or goal not in sections:
            return Search(None, 0)
        first, ties, open_ends = Leg(sections[start], sections[start].map_up(upwards), 0), count(), list[int]()
        waiting: list[tuple[int, int, int, tuple[Leg, ...]]] = [(0, 0, next(ties), (first,))]
        done: set[tuple[int, bool]] = set()
        while waiting:
            against, cost, _, legs = heapq.heappop(waiting)
            section, up, _ = leg = legs[-1]
            if section.id == goal:
                return Search(Route(legs), min(open_ends, default=None))
            if (section.id, up) in done:
                continue
            done.add((section.id, up))
            onward, named = self.map.onward(section, up), section.end(up).sections
            if len(onward) < len(named) or not (named or self.map.is_onboard) or len(done) > _MAX_SEARCHED:
                open_ends.append(leg.end)
            for beyond, way in onward if len(done) <= _MAX_SEARCHED else ():
                crossed = list(_crossings(leg, later := Leg(beyond, way, leg.end)))
                wrong = sum(reversed_.get(each.id, each.is_reverse) != each.is_reverse for each in crossed)
                more = section.length + _REVERSE_LEG_CM * sum(each.is_reverse for each in crossed)
                heapq.heappush(waiting, (against + wrong, cost + more, next(ties), (*legs, later)))
        return Search(None, min(open_ends, default=None))
