"""What an authority lists, held against the track that it covers (T/CAMET 04011.2 table 4)."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from railgram.analysis.line.limits import NO_RESTRICTION
from railgram.analysis.line.places import reversed_switches
from railgram.analysis.line.track import SLACK_CM, Point
from railgram.analysis.line.yard import Kind
from railgram.analysis.rules.causes.cut_roots import object_name
from railgram.captures.site import Site
from railgram.protocols.cbtc import zc_vobc, zc_zc
from railgram.protocols.cbtc.codes import Direction
from railgram.support.findings import Text
from railgram.telegrams.line_map.model import LineMap, Section
from railgram.telegrams.line_map.routes import Leg, Route, Routes

Given = zc_vobc.TrainControl | zc_zc.Authority

_LACKS = Text("does not list {object}, which lies in it", "未列出位于其范围内的{object}")
_ELSEWHERE = Text("lists {object}, which lies elsewhere", "列出了不在其范围内的{object}")
_OTHER_LEG = Text("runs over the other leg of {object} than it lists", "所经过的{object}的位置与所列状态不符")
_OUT_OF_ORDER = Text("lists {object} before {nearer}, which is nearer", "把{object}列在了更近的{nearer}之前")
_OUTSIDE = Text("lists a restriction that reaches outside it, to {place}", "所列的临时限速超出其范围，到达 {place}")
_BACKWARDS = Text("lists a restriction that points the other way, from {place}", "所列始于 {place} 的临时限速方向相反")
_OVERLAPPING = Text(
    "lists a restriction that starts at {place}, before the previous one ends",
    "所列的临时限速始于 {place}，早于前一段的终点",
)


class Breach(NamedTuple):
    code: str
    kind: Text
    """Its sentence, before that is filled."""
    fault: Text


class Extent(NamedTuple):
    """The track that an authority covers. Places are in cm along its route."""

    route: Route
    start: int
    end: int
    around: Route
    """The same with the sections before and after it."""
    is_certain: bool
    """False if it may run over another leg of a switch whose id the map lacks."""

    @classmethod
    def of(cls, given: Given, routes: Routes) -> Extent | None:
        """None unless the map has all of it."""
        start, end = start_of(given), end_of(given)
        lies = reversed_switches(given.switches)
        upwards = given.ma_direction != Direction.DOWN
        if not (start and end and (route := routes.find(start.section, end.section, upwards, lies))):
            return None
        first, last = route.legs[0], route.legs[-1]
        before = [Leg(each, not up, -each.length) for each, up in routes.map.onward(first.section, not first.up)]
        after = [Leg(each, up, last.end) for each, up in routes.map.onward(last.section, last.up)]
        reverses = {each.id for each in route.crossings()}.issuperset(number for number in lies if lies[number])
        around = Route((*route.legs, *before, *after))
        return cls(route, first.along(start.offset), last.along(end.offset), around, reverses)

    def holds(self, along: int) -> bool:
        return self.start + SLACK_CM < along < self.end - SLACK_CM


def start_of(given: Given) -> Point | None:
    return Point.of(given.ma_start_section, given.ma_start_offset)


def end_of(given: Given) -> Point | None:
    return Point.of(given.protection_section, given.protection_offset)


class AuthorityRules:
    """An id that the map lacks may stand for any of its objects, so then none is missed."""

    def __init__(self, line_map: LineMap, site: Site) -> None:
        self._map, self._site = line_map, site
        self._switches = {each.id for each in line_map.switches if each.id}
        self._psds = {number for each in line_map.sections.values() for number in each.psds}
        self._esbs = {number for each in line_map.sections.values() for number in each.esbs}

    def breaches(self, given: Given, extent: Extent) -> Iterator[Breach]:
        if extent.end <= extent.start:
            return
        psds, esbs = [each.psd_id for each in given.psds], [each.esb_id for each in given.esbs]
        rules = (
            ("line.authority_switches", self._of_switches(given, extent)),
            ("line.authority_restrictions", self._of_restrictions(given.tsrs, extent)),
            ("line.authority_platforms", _of_platforms("psd", psds, self._psds, lambda each: each.psds, extent)),
            ("line.authority_platforms", _of_platforms("esb", esbs, self._esbs, lambda each: each.esbs, extent)),
        )
        for code, faults in rules:
            yield from (Breach(code, kind, kind.filled(**values)) for kind, values in faults)

    def _of_switches(self, given: Given, extent: Extent) -> Iterator[tuple[Text, dict[str, Text]]]:
        """A switch counts from its toe, but a ZC may list one as soon as the authority touches its sections."""
        listed = reversed_switches(given.switches)
        are_known = listed.keys() <= self._switches
        crossed = {each.id: each for each in extent.route.crossings() if each.id}
        near = {end.switch for leg in extent.around.legs for end in (leg.section.up, leg.section.down)}
        for number, crossing in crossed.items():
            if extent.holds(crossing.along) and number not in listed and are_known:
                yield _LACKS, {"object": object_name("switch", number)}
            elif extent.holds(crossing.along) and listed.get(number, crossing.is_reverse) != crossing.is_reverse:
                yield _OTHER_LEG, {"object": object_name("switch", number)}
        for number in sorted(listed.keys() - near) if are_known else ():
            yield _ELSEWHERE, {"object": object_name("switch", number)}
        # Two ends of a crossover may have one id.
        once = [each.id for each in extent.route.crossings()]
        for first, second in pairwise(
            crossed[number] for number in listed if number in crossed and once.count(number) == 1
        ):
            if second.along < first.along:
                names = {"object": object_name("switch", first.id), "nearer": object_name("switch", second.id)}
                yield _OUT_OF_ORDER, names

    def _of_restrictions(
        self, tsrs: Sequence[zc_vobc.Tsr | zc_zc.Tsr], extent: Extent
    ) -> Iterator[tuple[Text, dict[str, Text]]]:
        previous_end = extent.start
        for tsr in (each for each in tsrs if each.tsr_speed != NO_RESTRICTION):
            points = Point(tsr.tsr_start_section, tsr.tsr_start_offset), Point(tsr.tsr_end_section, tsr.tsr_end_offset)
            start, end = places = [extent.around.along(*point) for point in points]
            for point, along in zip(points, places, strict=True):
                is_off = along is None and extent.is_certain and point.section in self._map.sections
                if is_off or (along is not None and not extent.start - SLACK_CM <= along <= extent.end + SLACK_CM):
                    yield _OUTSIDE, {"place": self._site.place(*point)}
                    return
            if start is None or end is None:
                continue
            if end < start:
                yield _BACKWARDS, {"place": self._site.place(*points[0])}
            elif start < previous_end - SLACK_CM:
                yield _OVERLAPPING, {"place": self._site.place(*points[0])}
            previous_end = end


def _of_platforms(
    kind: Kind, listed: list[int], known: set[int], of: Callable[[Section], tuple[int, ...]], extent: Extent
) -> Iterator[tuple[Text, dict[str, Text]]]:
    """The map says only which sections overlap a platform, and a button guards some track beyond it."""
    if not known.issuperset(listed):
        return
    for leg in extent.route.legs:
        is_covered = extent.start <= leg.start and leg.end <= extent.end
        if is_covered or any(extent.holds(leg.along(stop.offset)) for stop in leg.section.stops):
            yield from ((_LACKS, {"object": object_name(kind, each)}) for each in of(leg.section) if each not in listed)
    near = {number for leg in extent.around.legs for number in of(leg.section)}
    if extent.is_certain:
        yield from ((_ELSEWHERE, {"object": object_name(kind, each)}) for each in listed if each not in near)
