"""How fast a train runs, and where it turns back or lets an overlap go."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from math import inf

import numpy as np

from railgram.analysis.line.limits import OVER_A_LIMIT_KMH, broken_limit
from railgram.analysis.line.positions import BySection, fields_of
from railgram.analysis.line.track import Point
from railgram.analysis.line.trains import KMH_PER_CMS, Report, front_of, rear_of, runs_up
from railgram.analysis.links.events import Content, Fault, Value
from railgram.analysis.links.link import Link
from railgram.analysis.rules.causes.evidence import kmh
from railgram.captures.batch import Batch
from railgram.captures.site import Site
from railgram.protocols.cbtc.ats_vobc import TrainInfo
from railgram.protocols.cbtc.codes import ControlLevel, Reversal, YesNo
from railgram.protocols.cbtc.zc_vobc import TrainPosition
from railgram.support.bounded import BoundedTable
from railgram.support.kernels import Ints
from railgram.telegrams.line_map.model import LineMap, Signal
from railgram.telegrams.line_map.routes import Leg, Route, Routes

_ONE_EVENT_S = 10.0
_BEFORE_A_SIGNAL_CM = 100_00
_NO_LIMIT = 0xFFFF
_MARKS = 0xFFFF


class SpeedMarks:
    """Speed changes too often to be watched. So this tells apart the reports that may be over a limit."""

    def __init__(self, line_map: LineMap) -> None:
        sections = line_map.sections
        own = {n: min((each.speed for each in s.speed_limits), default=_NO_LIMIT) for n, s in sections.items()}
        near = {n: (n, *s.up.sections, *s.down.sections) for n, s in sections.items()}
        self._lowest = BySection({n: min(own.get(each, _NO_LIMIT) for each in near[n]) for n in near}, _NO_LIMIT)

    def __call__(self, batch: Batch) -> Ints:
        marks = np.zeros(len(batch), np.int64)
        for kind in (TrainPosition, TrainInfo):
            names = ("min_front_section", "max_rear_section", "min_front_offset", "speed")
            rows, (front, rear, offset, speed) = fields_of(batch, kind, names)
            is_over = speed * KMH_PER_CMS > np.minimum(self._lowest[front], self._lowest[rear]) + OVER_A_LIMIT_KMH
            marks[rows[is_over]] = 1 + (offset // 100 + speed)[is_over] % _MARKS
        return marks


class MovementRules:
    def __init__(self, routes: Routes, site: Site, tell: Callable[[Fault], None]) -> None:
        self._routes, self._map, self._site, self._tell = routes, routes.map, site, tell
        self._turnback = {section for area in self._map.turnback_areas for section in area}
        self._signals: dict[int, list[Signal]] = defaultdict(list)
        for signal in self._map.signals:
            self._signals[signal.section].append(signal)
        self._before: BoundedTable[Link, Report] = BoundedTable()
        self._told: BoundedTable[tuple[int, str, Value], float] = BoundedTable()

    def forget(self, link: Link) -> None:
        """What it says next may not follow on from what it last said."""
        self._before.pop(link, None)

    def report(self, said: Content, train: int, report: Report) -> None:
        before, self._before[said.link] = self._before.get(said.link), report
        if not ((front := front_of(report)) and (rear := rear_of(report))):
            return
        if (limit := broken_limit(self._routes, report)) is not None:
            self._once(said, train, "line.speed_limit", front, speed=kmh(report.speed), limit=limit)
        route = self._routes.find(rear.section, front.section, runs_up(report))
        if not (before and route and front_of(before)):
            return
        is_off_the_areas = self._turnback and self._turnback.isdisjoint(leg.section.id for leg in route.legs)
        if is_off_the_areas and _begins_to_turn(before, report):
            self._once(said, train, "line.turnback", front)
        if self._signals and _releases(report) and not _releases(before) and not self._may_stop(route, front):
            self._once(said, train, "line.overlap_release", front)

    def _once(self, said: Content, train: int, code: str, front: Point, **values: Value) -> None:
        """A train tells the same to several devices, cycle after cycle."""
        key = train, code, values.get("limit", 0)
        if abs(said.time - self._told.get(key, -inf)) > _ONE_EVENT_S:
            self._tell(Fault(said.at, said.link, code, {"place": self._site.place(*front), **values}, apart=key))
        self._told[key] = said.time

    def _may_stop(self, under: Route, front: Point) -> bool:
        """Whether the train is at a stopping point or a signal, or the map may lack one there."""
        if any(leg.section.stops or leg.section.platforms for leg in under.legs):
            return True
        legs, reach = list(under.legs), under.legs[-1].along(front.offset) + _BEFORE_A_SIGNAL_CM
        ahead, seen = legs[-1:], set[int]()
        while ahead:
            if (leg := ahead.pop()).end < reach and leg.section.id not in seen:
                seen.add(leg.section.id)
                onward = [Leg(section, up, leg.end) for section, up in self._map.onward(leg.section, leg.up)]
                if not onward or len(onward) < len(leg.section.end(leg.up).sections):
                    return True
                legs, ahead = legs + onward, ahead + onward
        signals = ((leg, signal) for leg in legs for signal in self._signals.get(leg.section.id, ()))
        return any(signal.up == leg.up and leg.along(signal.offset) <= reach for leg, signal in signals)


def _releases(report: Report) -> bool:
    return isinstance(report, TrainPosition) and report.overlap_unlock == YesNo.YES


def _begins_to_turn(before: Report, report: Report) -> bool:
    """A loop also turns the direction round, but not that of a train that stands."""
    if not before.control_level == report.control_level == ControlLevel.CONTINUOUS:
        return False
    changes_ends = before.direction != report.direction and not (before.speed or report.speed)
    return changes_ends or (report.ar_state == Reversal.AR != before.ar_state)
