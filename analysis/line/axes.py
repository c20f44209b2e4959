"""Sections laid along one axis, for a time-distance diagram. Those that nothing joins go on separate axes."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain, pairwise
from typing import NamedTuple

from railgram.analysis.line.runs import Runs
from railgram.analysis.line.track import Point, Track
from railgram.telegrams.line_map.model import LineMap, Section, post_words

_CM = 100


class Laid(NamedTuple):
    """One section on its axis, in metres."""

    zero: float
    """Where its offset is 0."""
    rises: bool
    length: float
    is_measured: bool
    """If not, `length` is only as far as a train was seen in it."""

    def at(self, offset: float) -> float:
        return self.zero + (offset if self.rises else -offset)

    @property
    def low(self) -> float:
        return min(self.zero, self.at(self.length))


@dataclass(eq=False)
class Axis:
    sections: dict[int, Laid] = field(default_factory=dict)
    posts: str | None = None
    """The series of kilometre posts, if its metres are those."""

    def at(self, point: Point) -> float:
        return self.sections[point.section].at(point.offset / _CM)

    @property
    def is_to_scale(self) -> bool:
        """The length of the furthest section places no other."""
        furthest = max(self.sections.values(), key=lambda each: each.low)
        return all(each.is_measured for each in self.sections.values() if each is not furthest)


class _Joint(NamedTuple):
    """`beyond` lies at the up or down end of a section, and one runs on in it upwards or not."""

    up: bool
    beyond: int
    goes_up: bool


def axes(runs: Runs, track: Track, line_map: LineMap | None) -> list[Axis]:
    """Every section in which a train was lies on one of them."""
    joints, found = _joints(runs, track, line_map), _by_posts(runs, line_map) if line_map else []
    laid = {section for axis in found for section in axis.sections}

    def lay(section: int, zero: float, rises: bool) -> Laid:
        length = track.length(section)
        return Laid(zero, rises, (length or runs.reach.get(section, 0)) / _CM, length is not None)

    for first in (section for section in runs.reach if section not in laid):
        sections, waiting = {first: lay(first, 0.0, True)}, deque([first])
        while waiting:
            here = sections[section := waiting.popleft()]
            for up, beyond, goes_up in joints[section]:
                if beyond not in sections and beyond not in laid:
                    there = lay(beyond, here.at(here.length if up else 0), here.rises == (up == goes_up))
                    sections[beyond] = there if goes_up else there._replace(zero=there.at(-there.length))
                    waiting.append(beyond)
        laid |= sections.keys()
        low = min(each.low for each in sections.values())
        found.append(Axis({section: each._replace(zero=each.zero - low) for section, each in sections.items()}))
    return found


def middle_post(section: Section) -> str:
    """Such as `K3+235`, or nothing if the map does not give it."""
    post = section.post_at(section.length // 2)
    return post_words(post) if post else ""


def _by_posts(runs: Runs, line_map: LineMap) -> list[Axis]:
    """An axis for each series, if the map gives posts for most of the sections that trains were in."""
    series: dict[str, Axis] = {}
    for section in line_map.sections.values():
        if section.post and section.posts_rise is not None:
            axis = series.setdefault(section.post.series, Axis(posts=section.post.series))
            axis.sections[section.id] = Laid(section.post.metres, section.posts_rise, section.length / _CM, True)
    used = [axis for axis in series.values() if axis.sections.keys() & runs.reach.keys()]
    return used if 2 * sum(len(axis.sections.keys() & runs.reach.keys()) for axis in used) > len(runs.reach) else []


def _joints(runs: Runs, track: Track, line_map: LineMap | None) -> Mapping[int, list[_Joint]]:
    """A table may cover only a part of the line, or name no neighbours. What it does say comes first."""
    joints: dict[int, list[_Joint]] = defaultdict(list)
    for section, joint in chain(_mapped(line_map) if line_map else (), _travelled(runs, track)):
        joints[section].append(joint)
        joints[joint.beyond].append(_Joint(not joint.goes_up, section, not joint.up))
    return joints


def _mapped(line_map: LineMap) -> Iterator[tuple[int, _Joint]]:
    for section in line_map.sections.values():
        for up in (True, False):
            yield from ((section.id, _Joint(up, each.id, goes_up)) for each, goes_up in line_map.onward(section, up))


def _travelled(runs: Runs, track: Track) -> Iterator[tuple[int, _Joint]]:
    for one, other in runs.steps:
        paths = [path for path in (track.path(one, other, True), track.path(other, one, True)) if path]
        for path in sorted(paths, key=len)[:1]:
            yield from ((lower, _Joint(True, upper, True)) for lower, upper in pairwise(path))
