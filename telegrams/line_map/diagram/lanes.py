"""The plan as a schematic, in points: each section wide enough for its labels, and each track on a lane of its own."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from railgram.telegrams.line_map.diagram.placing import Placed, Plan, Tip
from railgram.telegrams.line_map.model import LineMap, Section

RAMP = 36
"""The points that a track takes to reach the next lane."""
BEND = 30
_POINTS_A_CM, _WIDEST_STEP, _MOST_STRETCH = 0.0025, 240, 3
_CLEARANCE, _CROSSOVER_LEG = 24, 44
_LONGEST_CROSSOVER = 600_00
_MOST_NEIGHBOURS = 24


@dataclass(eq=False)
class Track:
    """Sections that run straight on from one another, from left to right."""

    sections: list[Placed]
    toes: dict[bool, Track] = field(default_factory=dict)
    """The tracks that its right (True) and left ends branch from."""
    branches: list[Track] = field(default_factory=list)
    is_crossover: bool = False
    """It then has no lane, and runs from one toe to the other."""
    lane: int = 0
    reach: tuple[float, float] = (0, 0)
    """With its bends, and room for labels."""
    corners: tuple[list[float], list[float]] = ([], [])

    @property
    def left(self) -> float:
        return self.sections[0].left

    @property
    def right(self) -> float:
        return self.sections[-1].right

    def lane_at(self, x: float) -> float:
        return float(np.interp(x, *self.corners))

    def overlaps(self, left: float, right: float) -> bool:
        return self.reach[0] < right and left < self.reach[1]


class Link(NamedTuple):
    """A line from one lane to another, which should cross no lane between them."""

    one: Track
    other: Track
    left: float
    right: float


class Bend(NamedTuple):
    tips: tuple[Tip, Tip]
    x: float
    """Where the half circle starts."""
    right: bool


class Schematic:
    def __init__(self, line_map: LineMap, needs: Callable[[Section], float], page_width: float) -> None:
        """`needs` gives the points that a section's labels and symbols take."""
        self.plan = plan = Plan(line_map)
        self.tracks = list(_tracks(plan))
        self.track_of = {each.section.id: track for track in self.tracks for each in track.sections}
        legs = set()
        for toe, leg, _ in (join for join in plan.straight if join.is_branch):
            self.track_of[leg.section].toes[plan.is_right(leg)] = self.track_of[toe.section]
            self.track_of[toe.section].branches.append(self.track_of[leg.section])
            legs.add(leg)
        for track in self.tracks:
            track.is_crossover = _is_crossover(track)

        def room(each: Placed) -> float:
            ramps = sum(each.tip(right) in legs for right in (False, True))
            if self.track_of[each.section.id].is_crossover:
                return max(needs(each.section), _CROSSOVER_LEG * ramps)
            return needs(each.section) + RAMP * ramps

        _to_points(list(plan.placed.values()), room, page_width)
        self.bends = [
            Bend((one, other), (max if plan.is_right(one) else min)(plan.x(one), plan.x(other)), plan.is_right(one))
            for one, other, _ in plan.bends
        ]
        self._measure_reach()
        rightward: dict[Track, int] = defaultdict(int)
        for signal in line_map.signals:
            if signal.section in self.track_of:
                flipped = plan.placed[signal.section].flipped
                rightward[self.track_of[signal.section]] += 1 if signal.up != flipped else -1
        _Stacker([track for track in self.tracks if not track.is_crossover], list(self._links()), rightward).stack()
        for track in self.tracks:
            track.corners = _corners(track)

    def point(self, tip: Tip) -> tuple[float, float]:
        x = self.plan.x(tip)
        return x, self.track_of[tip.section].lane_at(x)

    def _measure_reach(self) -> None:
        for track in self.tracks:
            left, right = (0 if side in track.toes else _CLEARANCE for side in (False, True))
            track.reach = track.left - left, track.right + right
        for tips, x, _ in self.bends:
            for track in (self.track_of[tip.section] for tip in tips):
                track.reach = min(track.reach[0], x - BEND), max(track.reach[1], x + BEND)

    def _links(self) -> Iterator[Link]:
        for track in self.tracks:
            if track.is_crossover:
                yield Link(track.toes[False], track.toes[True], track.left, track.right)
                continue
            for right, toe in track.toes.items():
                start = track.right - RAMP if right else track.left
                yield Link(track, toe, start, start + RAMP)
        for (one, other), x, right in self.bends:
            ends, start = (self.track_of[one.section], self.track_of[other.section]), x if right else x - BEND
            if not any(track.is_crossover for track in ends):
                yield Link(*ends, start, start + BEND)


def _tracks(plan: Plan) -> Iterator[Track]:
    following = {}
    for one, other, _ in (join for join in plan.straight if not join.is_branch):
        before, after = (one, other) if plan.is_right(one) else (other, one)
        following[before.section] = after.section
    for first in sorted(plan.placed.keys() - following.values()):
        ids = [first]
        while ids[-1] in following:
            ids.append(following[ids[-1]])
        yield Track([plan.placed[each] for each in ids])


def _is_crossover(track: Track) -> bool:
    sections = [each.section for each in track.sections]
    is_plain = not track.branches and not any(section.station or section.platforms for section in sections)
    return is_plain and len(set(track.toes.values())) == 2 and sum(s.length for s in sections) <= _LONGEST_CROSSOVER


def _to_points(placed: list[Placed], room: Callable[[Placed], float], page_width: float) -> None:
    """One stretching for all tracks, so that what lies side by side stays so."""
    ending: dict[float, list[Placed]] = defaultdict(list)
    for each in placed:
        ending[each.right].append(each)
    places = sorted({each.left for each in placed} | ending.keys())
    points = {places[0]: 0.0}
    for before, place in pairwise(places):
        to_scale = points[before] + min((place - before) * _POINTS_A_CM, _WIDEST_STEP)
        points[place] = max([to_scale, *(points[each.left] + room(each) for each in ending[place])])
    stretch = min(max(page_width / points[places[-1]], 1), _MOST_STRETCH)
    for each in placed:
        each.left, each.right = points[each.left] * stretch, points[each.right] * stretch


def _corners(track: Track) -> tuple[list[float], list[float]]:
    left, right = (track.toes.get(side, track).lane for side in (False, True))
    if track.is_crossover:
        return [track.left, track.right], [left, right]
    ramp = min(RAMP, (track.right - track.left) / 2)
    return [track.left, track.left + ramp, track.right - ramp, track.right], [left, track.lane, track.lane, right]


class _Stacker:
    """Puts the tracks in order from bottom to top, one at a time, each where the fewest lines cross."""

    def __init__(self, tracks: list[Track], links: list[Link], rightward: dict[Track, int]) -> None:
        self._tracks, self._rightward = tracks, rightward
        self._links: dict[Track, list[Link]] = defaultdict(list)
        for link in links:
            self._links[link.one].append(link)
            self._links[link.other].append(link._replace(one=link.other, other=link.one))
        self._beside: dict[Track, list[Track]] = defaultdict(list)
        open_tracks: list[Track] = []
        for track in sorted(tracks, key=lambda track: track.reach):
            open_tracks = [each for each in open_tracks if each.reach[1] > track.reach[0]]
            for other in open_tracks:
                self._beside[track].append(other)
                self._beside[other].append(track)
            open_tracks.append(track)
        self._ranks: dict[Track, float] = {}

    def stack(self) -> None:
        """The longest track comes first, and then always the longest that joins one already there."""
        turn = {track: n for n, track in enumerate(sorted(self._tracks, key=lambda track: track.left - track.right))}
        by_turn = list(turn)
        parents: dict[Track, Track] = {}
        for first in by_turn:
            waiting = [turn[first]]
            while waiting:
                if (track := by_turn[heappop(waiting)]) not in self._ranks:
                    self._ranks[track] = self._best_rank(track)
                    for link in self._links[track]:
                        if link.other not in self._ranks:
                            parents.setdefault(link.other, track)
                            heappush(waiting, turn[link.other])
        order = sorted(self._tracks, key=self._ranks.__getitem__)
        height = {track: n for n, track in enumerate(order)}
        for track in order:
            track.lane = max((each.lane + 1 for each in self._beside[track] if height[each] < height[track]), default=0)
        # What lies below the track that it branches from moves up to it.
        for track in reversed(order):
            above = [each.lane for each in self._beside[track] if height[each] > height[track]]
            if above and (track not in parents or height[parents[track]] > height[track]):
                track.lane = min(above) - 1

    def _best_rank(self, track: Track) -> float:
        beside = [each for each in self._beside[track] if each in self._ranks]
        ranks = sorted({self._ranks[each] for each in beside})
        if not ranks or len(beside) > _MOST_NEIGHBOURS:
            return max(ranks, default=-1) + 1
        passing = [
            link
            for each in beside
            for link in self._links[each]
            if link.other in self._ranks and track.overlaps(link.left, link.right)
        ]
        own = [link for link in self._links[track] if link.other in self._ranks]
        # Trains keep to the right, so the track on which they run to the right is the lower.
        lower = self._rightward.get(track, 0) > min(self._rightward.get(each, 0) for each in beside)

        def cost(rank: float) -> tuple[int, bool, float]:
            crossings = sum(self._ranks[link.one] < rank < self._ranks[link.other] for link in passing)
            for link in own:
                low, high = sorted((rank, self._ranks[link.other]))
                crossings += sum(low < self._ranks[e] < high and e.overlaps(link.left, link.right) for e in beside)
            return crossings, ranks[0] < rank < ranks[-1], rank if lower else -rank

        return min([ranks[0] - 1, *((low + high) / 2 for low, high in pairwise(ranks)), ranks[-1] + 1], key=cost)
