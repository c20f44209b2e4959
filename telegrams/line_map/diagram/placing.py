"""Where each section lies from left to right, in cm, and how the sections join.

The on-board map is drawn as its signalling plan is, with up to the right. Sections of a table are turned round
where that makes the track run straight.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from heapq import heappop, heappush
from statistics import median
from typing import NamedTuple

from railgram.telegrams.line_map.model import LineMap, Section

_SHORTEST, _LONGEST = 1_00, 20_000_00
_MOST_MISFIT = 1000_00
"""Two ways round that disagree by more than this are a ring, or a wrong link. Less is taken up by the sections."""
_GAP = 300_00
_LAST_RESORT = 1 << 60


class Tip(NamedTuple):
    """One end of a section."""

    section: int
    up: bool


class Join(NamedTuple):
    one: Tip
    other: Tip
    is_branch: bool
    """`one` is then the toe of a switch, and `other` its reverse leg."""


@dataclass
class Placed:
    section: Section
    left: float
    right: float
    flipped: bool
    """Whether its up end is on the left."""

    def tip(self, right: bool) -> Tip:
        return Tip(self.section.id, right != self.flipped)

    def at(self, offset: float) -> float:
        part = min(offset / max(self.section.length, 1), 1)
        return self.left + (self.right - self.left) * (1 - part if self.flipped else part)


class Plan:
    def __init__(self, line_map: LineMap) -> None:
        self._map = line_map
        self.placed: dict[int, Placed] = {}
        self.loose: list[tuple[Tip, int]] = []
        """Links that no line shows, each with the section that it names."""
        joins = list(self._joins())
        self._beyond: dict[Tip, list[Tip]] = defaultdict(list)
        for one, other, _ in joins:
            self._beyond[one].append(other)
            self._beyond[other].append(one)
        self._place_parts()
        self.bends = [join for join in joins if self.is_right(join.one) == self.is_right(join.other)]
        """Where the track turns back on itself, at a loop boundary."""
        self.straight = [join for join in joins if self.is_right(join.one) != self.is_right(join.other)]
        self._cut(join for join in self.straight if abs(self.x(join.one) - self.x(join.other)) > _MOST_MISFIT)
        self._close_joints()

    def is_right(self, tip: Tip) -> bool:
        return tip.up != self.placed[tip.section].flipped

    def x(self, tip: Tip) -> float:
        placed = self.placed[tip.section]
        return placed.right if self.is_right(tip) else placed.left

    def _far_tip(self, near: Tip, beyond_id: int) -> Tip | None:
        """A link that only one side gives is drawn too, if the other side names nothing."""
        beyond = self._map.sections.get(beyond_id)
        if beyond is None or beyond_id == near.section:
            return None
        for up in (not near.up, near.up):
            if near.section in beyond.end(up).sections:
                return Tip(beyond_id, up)
        return None if beyond.end(not near.up).sections else Tip(beyond_id, not near.up)

    def _joins(self) -> Iterator[Join]:
        """A tip runs on into one other at most, though it may be the toe of a switch as well."""

        def is_toe(tip: Tip, leg: Tip) -> bool:
            end = self._map.sections[tip.section].end(tip.up)
            return end.reverse == leg.section != end.normal

        links: dict[frozenset[Tip], Join] = {}
        for near in (Tip(section, up) for section in self._map.sections for up in (False, True)):
            for beyond in self._map.sections[near.section].end(near.up).sections:
                if (far := self._far_tip(near, beyond)) is None:
                    self.loose.append((near, beyond))
                else:
                    join = Join(far, near, True) if is_toe(far, near) else Join(near, far, is_toe(near, far))
                    links.setdefault(frozenset((near, far)), join)
        taken: set[Tip] = set()
        for join in sorted(links.values(), key=lambda join: join.is_branch):
            needed = {join.other} if join.is_branch else {join.one, join.other}
            if taken.isdisjoint(needed):
                taken |= needed
                yield join
            else:
                self.loose.append((join.one, join.other.section))

    def _must_flip(self, section: Section) -> bool | None:
        """None if either way will do."""
        if self._map.is_onboard:
            return False
        return None if section.posts_rise is None else not section.posts_rise

    def _spread(self, first: Section, flipped: bool) -> dict[int, Placed]:
        """All that joins it straight, nearest first, so that both tracks of a ring part at the same place."""
        part: dict[int, Placed] = {}
        waiting = [(0, first.id, 0.0, flipped)]
        while waiting:
            distance, section_id, left, flipped = heappop(waiting)
            if section_id in part or section_id in self.placed:
                continue
            section = self._map.sections[section_id]
            here = part[section_id] = Placed(section, left, left + _length(section), flipped)
            for right in (False, True):
                for far in self._beyond[here.tip(right)]:
                    beyond, flip = self._map.sections[far.section], far.up == right
                    if self._must_flip(beyond) in (None, flip):
                        cost = _length(section) + _LAST_RESORT * (flip != flipped)
                        start = here.right if right else here.left - _length(beyond)
                        heappush(waiting, (distance + cost, beyond.id, start, flip))
        return part

    def _place_parts(self) -> None:
        """Parts that no link joins are lined up by their posts, stations or bends, or else follow each other."""
        marks: dict[str, float] = {}
        edge = 0.0
        for section in self._map.sections.values():
            if section.id in self.placed:
                continue
            part = self._spread(section, bool(self._must_flip(section)))
            shared = [(marks[name], x) for name, x in _marks(part).items() if name in marks]
            if self._must_flip(section) is None and shared and min(shared)[1] > max(shared)[1]:
                part = self._spread(section, True)
            shifts = [marks[name] - x for name, x in _marks(part).items() if name in marks] or self._bent_to(part)
            shift = median(shifts) if shifts else edge - min(each.left for each in part.values())
            for each in part.values():
                each.left, each.right = each.left + shift, each.right + shift
                edge = max(edge, each.right + _GAP)
            for name, x in _marks(part).items():
                marks.setdefault(name, x)
            self.placed |= part

    def _bent_to(self, part: dict[int, Placed]) -> list[float]:
        tips = (
            (each.tip(right), each.right if right else each.left) for each in part.values() for right in (False, True)
        )
        return [self.x(far) - x for near, x in tips for far in self._beyond[near] if far.section in self.placed]

    def _cut(self, joins: Iterable[Join]) -> None:
        cut = dict.fromkeys(joins)
        self.straight = [join for join in self.straight if join not in cut]
        for one, other, _ in cut:
            self.loose += [(one, other.section), (other, one.section)]

    def _joints(self) -> dict[Tip, Tip]:
        """For each tip, one that stands for all those that meet there."""
        meeting: dict[Tip, list[Tip]] = defaultdict(list)
        for one, other, _ in self.straight:
            meeting[one].append(other)
            meeting[other].append(one)
        joints: dict[Tip, Tip] = {}
        for first in (Tip(section, up) for section in self.placed for up in (False, True)):
            waiting = [first]
            while waiting:
                if (tip := waiting.pop()) not in joints:
                    joints[tip] = first
                    waiting += meeting[tip]
        return joints

    def _close_joints(self) -> None:
        """Gives the tips of a joint one place, from left to right. No section shrinks to less than half its length."""
        joints = self._joints()
        places: dict[Tip, float] = {}
        for tip, joint in joints.items():
            places[joint] = min(self.x(tip), places.get(joint, self.x(tip)))
        arriving: dict[Tip, set[int]] = defaultdict(set)
        leaving: dict[Tip, list[Placed]] = defaultdict(list)
        for each in self.placed.values():
            leaving[joints[each.tip(False)]].append(each)
            arriving[joints[each.tip(True)]].add(each.section.id)
        from_the_right = sorted(places, key=places.__getitem__, reverse=True)
        ready, done, opened = [joint for joint in places if not arriving[joint]], set(), set()
        while ready or from_the_right:
            if (joint := (ready or from_the_right).pop()) in done:
                continue
            # What has yet to arrive closes a ring, which is opened here.
            opened |= {self.placed[section].tip(True) for section in arriving[joint]}
            done.add(joint)
            for each in leaving[joint]:
                if (ahead := joints[each.tip(True)]) not in done:
                    places[ahead] = max(places[ahead], places[joint] + _length(each.section) / 2)
                    arriving[ahead].discard(each.section.id)
                    if not arriving[ahead]:
                        ready.append(ahead)
        for each in self.placed.values():
            each.left = places[joints[each.tip(False)]]
            is_open = each.tip(True) in opened
            each.right = each.left + _length(each.section) if is_open else places[joints[each.tip(True)]]
        self._cut(join for join in self.straight if join.one in opened or join.other in opened)


def _length(section: Section) -> int:
    return min(max(section.length, _SHORTEST), _LONGEST)


def _marks(part: dict[int, Placed]) -> dict[str, float]:
    """Where its stations lie, and where the zero of each series of its posts would."""
    marks = {}
    for each in part.values():
        if each.section.station:
            marks[f"station {each.section.station}"] = (each.left + each.right) / 2
        if post := each.section.post:
            marks[f"post {post.series}"] = each.at(0) - post.metres * 100
    return marks
