"""Where one ZC's or ATS's area ends and the next begins."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import partial
from math import inf

from railgram.analysis.line.devices import end_name
from railgram.analysis.line.model import Line
from railgram.analysis.line.track import SLACK_CM, Point, distance
from railgram.analysis.line.trains import front_of, rear_of
from railgram.analysis.links.events import Content, Fault, Value
from railgram.analysis.links.link import DESTINATION, SOURCE, Link
from railgram.analysis.rules.causes.evidence import device_name
from railgram.analysis.rules.conditions import ECHO_S, Condition, Conditions
from railgram.analysis.rules.mapped.authorities import Extent, end_of, start_of
from railgram.protocols.cbtc import zc_zc
from railgram.protocols.cbtc.ats_vobc import TrainInfo
from railgram.protocols.cbtc.codes import Direction
from railgram.protocols.cbtc.zc_vobc import TrainControl, TrainPosition
from railgram.protocols.cbtc.zc_zc import HandoverState
from railgram.support.bounded import CAPACITY, BoundedTable
from railgram.telegrams.line_map.model import LineMap, Section

LEAVING_S = 10.0
_HEARD_S = 1.5
_MEETING_POINTS = {HandoverState.HANDING_OVER: end_of, HandoverState.TAKING_OVER: start_of}

_Pair = tuple[int, int]


class BorderRules:
    """A map's ZC or ATS counts only if the traffic has a link with that id."""

    def __init__(self, line: Line, line_map: LineMap, tell: Callable[[Fault], None]) -> None:
        self._line, self._map, self._tell = line, line_map, tell
        self.conditions = Conditions(line.tracker, tell, CAPACITY)
        self._statuses: BoundedTable[_Pair, tuple[Link, zc_zc.HandoverStatus]] = BoundedTable()
        self._lists: BoundedTable[_Pair, tuple[Link, set[int]]] = BoundedTable()
        """Both by the ids of the sender and the receiver."""
        self._ends: BoundedTable[Link, Point] = BoundedTable()
        self._was_inside: BoundedTable[Link, int] = BoundedTable()
        """Links to an ATS in whose area the train's rear has been, with the train's direction then."""

    def _section(self, point: Point | None) -> Section | None:
        return self._map.sections.get(point.section) if point else None

    def _set(self, said: Content, conditions: dict[Hashable, Condition]) -> None:
        for condition in conditions.values():
            condition.can_turn, condition.needs_peer = lambda: True, False
        if conditions:
            self.conditions.wake()
        self.conditions.set(said.link, conditions)

    def forget(self, link: Link) -> None:
        """It no longer says what it last said."""
        self.conditions.set(link, {})

    def begin_afresh(self, link: Link) -> None:
        """A train comes back to an ATS on the same link, each time round the line."""
        self.forget(link)
        self._was_inside.pop(link, None)

    def _is_heard(self, link: Link) -> bool:
        return abs(self._line.tracker.now - link.heard) < _HEARD_S

    def handover_trains(self, said: Content, ids: _Pair, message: zc_zc.HandoverTrains) -> None:
        self._lists[ids] = said.link, {train.train_id for train in message.trains}

    def handover_status(self, said: Content, ids: _Pair, message: zc_zc.HandoverStatus) -> None:
        """One ZC's part of the authority ends on the boundary, and the other's starts there."""
        self._statuses[ids] = said.link, message
        conditions: dict[Hashable, Condition] = {}
        for boundary in message.boundaries:
            point_of, number = _MEETING_POINTS.get(boundary.handover_state), boundary.handover_train_id
            point = point_of(boundary.ma) if point_of and boundary.ma else None
            if point and self._is_off_the_boundary(point, ids, may_fall_short=point_of is end_of):
                name = device_name(self._line.site, "VOBC", number)
                values: dict[str, Value] = {"train": name, "place": self._line.site.place(*point)}
                conditions[number] = Condition(lambda: True, ECHO_S, "line.handover_point", said, values)
        self._set(said, conditions)

    def _is_off_the_boundary(self, point: Point, zcs: _Pair, may_fall_short: bool) -> bool:
        """An authority that has been cut may end before the boundary, while the handover goes on."""
        section = self._section(point)
        if not section or section.zc not in zcs or (may_fall_short and section.zc == zcs[SOURCE]):
            return False
        for up, gap in ((False, point.offset), (True, section.length - point.offset)):
            beyond = [self._map.sections.get(each) for each in section.end(up).sections]
            if gap <= SLACK_CM and not (beyond and all(each and each.zc == section.zc for each in beyond)):
                return False
        return True

    def authority(self, said: Content, ids: _Pair, given: TrainControl, extent: Extent | None) -> None:
        """It passes a boundary only as far as the neighbour has agreed (DBJ50/T-432-2022 commentary on 7.6.3)."""
        zc, train = ids
        legs = [leg for leg in extent.route.legs if leg.start + SLACK_CM < extent.end] if extent else []
        owners = list(dict.fromkeys(leg.section.zc for leg in legs))
        conditions: dict[Hashable, Condition] = {}
        if len(owners) > 1 and owners[0] == zc and (end := end_of(given)):
            self._ends[said.link], pair = end, (owners[1], zc)
            neighbour = device_name(self._line.site, "ZC", owners[1])
            values: dict[str, Value] = {"end": self._line.site.place(*end), "neighbour": neighbour}
            for code in ("line.authority_unagreed", "line.authority_unagreed/beyond"):
                is_wrong = partial(self._is_unagreed, said.link, pair, train, code.endswith("beyond"))
                conditions[code] = Condition(is_wrong, ECHO_S, code, said, values)
        self._set(said, conditions)

    def _is_unagreed(self, link: Link, pair: _Pair, train: int, beyond: bool) -> bool:
        if pair not in self._statuses or link not in self._ends or not self._is_heard(self._statuses[pair][0]):
            return False
        offers = (each for each in self._statuses[pair][1].boundaries if each.handover_train_id == train)
        agreed = next((each.ma for each in offers if each.handover_state == HandoverState.TAKING_OVER), None)
        if not (beyond and agreed and (start := start_of(agreed)) and (limit := end_of(agreed))):
            return not (beyond or agreed)
        track = self._line.track
        upwards = track.heading(start.section, limit.section, agreed.ma_direction != Direction.DOWN)
        return (distance(track, limit, self._ends[link], upwards) or 0) > SLACK_CM

    def position(self, said: Content, ids: _Pair, report: TrainPosition) -> None:
        """A ZC lists each train in its part of an overlap area to that neighbour."""
        train, zc = ids
        conditions: dict[Hashable, Condition] = {}
        for point in filter(None, (rear_of(report), front_of(report))):
            section = self._section(point)
            for neighbour in section.takeover_zcs if section and section.zc == zc else ():
                is_wrong = partial(self._is_unlisted, said.link, (zc, neighbour), train)
                values: dict[str, Value] = {
                    "place": self._line.site.place(*point),
                    "neighbour": device_name(self._line.site, "ZC", neighbour),
                }
                conditions[neighbour] = Condition(is_wrong, ECHO_S, "line.handover_list", said, values)
        self._set(said, conditions)

    def _is_unlisted(self, link: Link, pair: _Pair, train: int) -> bool:
        """A ZC that does not answer the train may not be hearing it."""
        if pair not in self._lists or not (link.reverse and self._is_heard(link.reverse) and self._is_heard(link)):
            return False
        return self._is_heard(self._lists[pair][0]) and train not in self._lists[pair][1]

    def info(self, said: Content, ids: _Pair, report: TrainInfo) -> None:
        """A train leaves an ATS once its rear is over the border (DBJ50/T-432-2022 7.2.5)."""
        link, rear, ats = said.link, rear_of(report), ids[DESTINATION]
        section, ahead = self._section(rear), self._section(front_of(report))
        conditions: dict[Hashable, Condition] = {}
        if section and section.ats == ats:
            self._was_inside[link] = report.direction
        elif rear and section and section.ats:
            values: dict[str, Value] = {"place": self._line.site.place(*rear), "seconds": LEAVING_S}
            others = self._line.devices.at(link, SOURCE).sends_to("ATS")
            owner = next((each for each in others if each.ids and each.ids[DESTINATION] == section.ats), None)
            # In the overlap area, a train that stands may be about to turn back.
            may_stay = not (ahead and ahead.ats != ats) or (ats in section.takeover_atss and not report.speed)
            if self._was_inside.get(link) == report.direction and not may_stay:
                conditions["stays"] = Condition(lambda: True, LEAVING_S, "line.ats_not_left", said, values)
            elif owner and owner in self._was_inside and link not in self._was_inside:
                values["ats"] = end_name(owner, DESTINATION)
                conditions["left"] = Condition(partial(_was_left, owner), ECHO_S, "line.ats_left_early", said, values)
        self._set(said, conditions)


def _was_left(link: Link) -> bool:
    """On purpose. A link that fails has its own findings."""
    return link.heard == inf or link.successor is not None
