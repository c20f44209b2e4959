"""The order and length of sections. Their ids carry no order, so both come from a map or from how trains move."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from railgram.protocols.cbtc.terms import NO_ID, NO_OFFSET
from railgram.telegrams.line_map.model import LineMap
from railgram.telegrams.line_map.routes import Routes

MAX_SECTIONS = 50_000
SLACK_CM = 200
"""By which a map and the traffic may differ, since a table is often rounded to metres."""
_MAX_STEPS = 64
_MAX_BRANCHES = 4


class Point(NamedTuple):
    section: int
    offset: int
    """In cm, from the end at which the section starts in the up direction."""

    @classmethod
    def of(cls, section: int, offset: int) -> Point | None:
        """None for the default values."""
        return None if section == NO_ID or offset == NO_OFFSET else cls(section, offset)


class Track(Protocol):
    """All that rules may ask of the track. None means that it is not known. Directions are operating directions."""

    def path(self, start: int, goal: int, upwards: bool) -> list[int] | None:
        """The sections from one to the other in this direction, with both of them."""

    def length(self, section: int) -> int | None:
        """In cm."""

    def offsets_rise(self, section: int, upwards: bool) -> bool:
        """For a train that runs through the section in this direction."""

    def heading(self, start: int, goal: int, upwards: bool) -> bool:
        """The direction in which a train that leaves `start` so reaches `goal`. A loop can turn it round."""


def sections_on(track: Track, start: Point, goal: Point, upwards: bool) -> int | None:
    """How many sections further on `goal` lies; negative if it lies behind. On a loop, the shorter way counts."""
    on, back = (track.path(start.section, goal.section, way) for way in (upwards, not upwards))
    if on and back and len(on) == len(back) > 1:
        return None
    if on and (not back or len(on) <= len(back)):
        return len(on) - 1
    return 1 - len(back) if back else None


def is_beyond(track: Track, point: Point, mark: Point, upwards: bool) -> bool | None:
    """Whether a train that runs this way at `mark` meets `point` after it."""
    if point.section == mark.section:
        return point.offset != mark.offset and (point.offset > mark.offset) == track.offsets_rise(mark.section, upwards)
    sections = sections_on(track, mark, point, upwards)
    return None if sections is None else sections > 0


def has_passed(track: Track, point: Point, mark: Point, upwards: bool) -> bool | None:
    """The same, given the train's direction at `point`, which a loop may have turned round."""
    return is_beyond(track, mark, point, not upwards)


def distance(track: Track, start: Point, goal: Point, upwards: bool) -> int | None:
    """In cm; negative if `goal` lies behind."""
    if start.section == goal.section:
        return (goal.offset - start.offset) * (1 if track.offsets_rise(start.section, upwards) else -1)
    if (sections := sections_on(track, start, goal, upwards)) is None:
        return None
    way = upwards == (sections > 0)
    leaves_rising = track.offsets_rise(start.section, way)
    enters_rising = track.offsets_rise(goal.section, track.heading(start.section, goal.section, way))
    path = track.path(start.section, goal.section, way) or []
    lengths = [track.length(section) for section in path[not leaves_rising : len(path) - enters_rising]]
    if None in lengths:
        return None
    span = sum(filter(None, lengths))
    span += (-start.offset if leaves_rising else start.offset) + (goal.offset if enters_rising else -goal.offset)
    return span if sections > 0 else -span


class LearntTrack:
    def __init__(self, lengths: Mapping[int, int] | None = None) -> None:
        self._neighbours: dict[tuple[int, bool], list[int]] = {}
        """By section, and whether they lie in the up direction."""
        self._lengths = dict(lengths or {})

    def path(self, start: int, goal: int, upwards: bool) -> list[int] | None:
        before, edge = {start: start}, [start]
        for _ in range(_MAX_STEPS):
            if goal in before or not edge:
                break
            steps = ((later, one) for one in edge for later in self._neighbours.get((one, upwards), ()))
            reached = {later: one for later, one in steps if later not in before}
            before, edge = before | reached, list(reached)
        if goal not in before:
            return None
        path = [goal]
        while path[-1] != start:
            path.append(before[path[-1]])
        return path[::-1]

    def length(self, section: int) -> int | None:
        return self._lengths.get(section)

    def offsets_rise(self, section: int, upwards: bool) -> bool:
        return upwards

    def heading(self, start: int, goal: int, upwards: bool) -> bool:
        return upwards

    def learn_step(self, earlier: int, later: int, upwards: bool) -> None:
        """A position that is corrected may step back over a boundary, which must not turn the order round."""
        if earlier == later or len(self._neighbours) >= 2 * MAX_SECTIONS:
            return
        ahead = self._neighbours.setdefault((earlier, upwards), [])
        behind = self._neighbours.setdefault((later, not upwards), [])
        is_known = later in ahead or later in self._neighbours.get((earlier, not upwards), ())
        if not is_known and max(len(ahead), len(behind)) < _MAX_BRANCHES:
            ahead.append(later)
            behind.append(earlier)

    def learn_length(self, rear: Point, front: Point, upwards: bool, train_length: int) -> None:
        """A train that lies across boundaries measures the one section under it whose length is not yet known."""
        lower, upper = (rear, front) if upwards else (front, rear)
        covered = (self.path(lower.section, upper.section, True) or [])[:-1]
        unknown = [section for section in covered if section not in self._lengths]
        if len(unknown) == 1:
            others = sum(self._lengths.get(section, 0) for section in covered)
            if (length := train_length + lower.offset - upper.offset - others) > 0:
                self._lengths[unknown[0]] = length


class MappedTrack(LearntTrack):
    """It learns only for where the map says nothing."""

    def __init__(self, line_map: LineMap) -> None:
        super().__init__({number: section.length for number, section in line_map.sections.items()})
        self._sections, self._routes = line_map.sections, Routes(line_map)

    def path(self, start: int, goal: int, upwards: bool) -> list[int] | None:
        route = self._routes.find(start, goal, upwards)
        return [leg.section.id for leg in route.legs] if route else super().path(start, goal, upwards)

    def offsets_rise(self, section: int, upwards: bool) -> bool:
        return self._sections[section].map_up(upwards) if section in self._sections else upwards

    def heading(self, start: int, goal: int, upwards: bool) -> bool:
        route = self._routes.find(start, goal, upwards)
        return route.legs[-1].section.map_up(route.legs[-1].up) if route else upwards
