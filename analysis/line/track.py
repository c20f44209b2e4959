"""The order and length of sections. Their ids carry no order, so both are learnt from how trains move."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from railgram.protocols.cbtc.terms import NO_ID, NO_OFFSET

MAX_SECTIONS = 50_000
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
    """All that rules may ask of the track. None means that it is not known."""

    def path(self, start: int, goal: int, upwards: bool) -> list[int] | None:
        """The sections from one to the other in this direction, with both of them."""

    def length(self, section: int) -> int | None:
        """In cm."""


def sections_on(track: Track, start: Point, goal: Point, upwards: bool) -> int | None:
    """How many sections further on `goal` lies; negative if it lies behind. On a loop, the shorter way counts."""
    on, back = (track.path(start.section, goal.section, way) for way in (upwards, not upwards))
    if on and back and len(on) == len(back) > 1:
        return None
    if on and (not back or len(on) <= len(back)):
        return len(on) - 1
    return 1 - len(back) if back else None


def is_beyond(track: Track, point: Point, mark: Point, upwards: bool) -> bool | None:
    """Whether a train that runs this way meets `point` after `mark`."""
    if point.section == mark.section:
        return point.offset > mark.offset if upwards else point.offset < mark.offset
    sections = sections_on(track, mark, point, upwards)
    return None if sections is None else sections > 0


def distance(track: Track, start: Point, goal: Point, upwards: bool) -> int | None:
    """In cm; negative if `goal` lies behind."""
    goal_is_upper = is_beyond(track, goal, start, upwards=True)
    if goal_is_upper is None:
        return None
    lower, upper = (start, goal) if goal_is_upper else (goal, start)
    lengths = [track.length(section) for section in (track.path(lower.section, upper.section, True) or [])[:-1]]
    if None in lengths:
        return None
    span = sum(filter(None, lengths)) - lower.offset + upper.offset
    return span if goal_is_upper == upwards else -span


class LearntTrack:
    def __init__(self) -> None:
        self._neighbours: dict[tuple[int, bool], list[int]] = {}
        """By section, and whether they lie in the up direction."""
        self._lengths: dict[int, int] = {}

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
