"""Whether the lists that a ZC sends its neighbour agree (DBJ50/T-432-2022 commentary on 7.6.3; T/CAMET 04011.4 5.4).

No map says which switch or section has which place in a list. So these rules ask only what must hold in any order.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass

from railgram.analysis.line.model import Line
from railgram.analysis.links.events import Content, Fault
from railgram.analysis.links.link import Link
from railgram.analysis.rules.causes.evidence import device_name
from railgram.analysis.rules.conditions import ECHO_S, Condition, Conditions
from railgram.protocols.cbtc import zc_zc
from railgram.protocols.cbtc.codes import SwitchPosition, SwitchState
from railgram.support.bounded import CAPACITY, BoundedTable
from railgram.support.findings import Text
from railgram.telegrams.line_map.model import LineMap

_POSITIONS = {SwitchState.NORMAL: SwitchPosition.NORMAL, SwitchState.REVERSE: SwitchPosition.REVERSE}
_NAMELESS = {zc_zc.NON_COMMUNICATING, 0xFFFFFFFF}

_SWITCHES = Text(
    "in the overlap area, its authorities have more switches lying {position} ({wanted}) than its switch status has "
    "({found})",
    "重叠区内，其移动授权中处于{position}的道岔（{wanted}个）多于道岔状态信息中的（{found}个）",
)
_ALL_CLEAR = Text(
    "it places {train} wholly in the overlap area, but shows every physical section clear",
    "{train}已完全位于重叠区内，物理区段却全部为空闲",
)
_UNORDERED = Text(
    "it places {train} wholly in the overlap area, but leaves it out of the train order",
    "{train}已完全位于重叠区内，列车排序信息中却没有该列车",
)


@dataclass(slots=True)
class _Lists:
    """The latest of each, since they need not come in one packet."""

    switches: zc_zc.SwitchStatus | None = None
    sections: zc_zc.PhysicalSectionStatus | None = None
    handovers: zc_zc.HandoverStatus | None = None
    trains: zc_zc.HandoverTrains | None = None
    order: zc_zc.TrainOrder | None = None


class WaysideRules:
    def __init__(self, line: Line, line_map: LineMap, tell: Callable[[Fault], None]) -> None:
        self._line, self._map = line, line_map
        self.conditions = Conditions(line.tracker, tell, CAPACITY)
        self._lists: BoundedTable[Link, _Lists] = BoundedTable()
        self._switches = {each.id: each for each in line_map.switches if each.id}

    def forget(self, link: Link) -> None:
        self._lists.pop(link, None)
        self.conditions.set(link, {})

    def read(self, said: Content, zcs: tuple[int, int], packet: zc_zc.ZcZcPacket) -> None:
        lists = self._lists.setdefault(said.link, _Lists())
        for message in packet.messages:
            match message:
                case zc_zc.SwitchStatus():
                    lists.switches = message
                case zc_zc.PhysicalSectionStatus():
                    lists.sections = message
                case zc_zc.HandoverStatus():
                    lists.handovers = message
                case zc_zc.HandoverTrains():
                    lists.trains = message
                case zc_zc.TrainOrder():
                    lists.order = message
        conditions: dict[Hashable, Condition] = {
            fault: Condition(lambda: True, ECHO_S, "line.wayside_lists", said, {"fault": fault}, kind, needs_peer=False)
            for kind, fault in (*self._of_switches(lists, zcs), *self._of_trains(lists, zcs))
        }
        if conditions:
            self.conditions.wake()
        self.conditions.set(said.link, conditions)

    def _in_overlap_area(self, zcs: tuple[int, int], *section_ids: int) -> bool:
        """In the sender's part of it."""
        sender, neighbour = zcs
        sections = map(self._map.sections.get, section_ids)
        return all(each and each.zc == sender and neighbour in each.takeover_zcs for each in sections)

    def _of_switches(self, lists: _Lists, zcs: tuple[int, int]) -> Iterator[tuple[Text, Text]]:
        if not (lists.switches and lists.handovers):
            return
        given = (switch for boundary in lists.handovers.boundaries if boundary.ma for switch in boundary.ma.switches)
        states = {
            each.switch_id: each.switch_state
            for each in given
            if (at := self._switches.get(each.switch_id)) and self._in_overlap_area(zcs, at.toe, at.normal, at.reverse)
        }
        wanted, found = Counter(states.values()), Counter(lists.switches.switch_position)
        for state, position in _POSITIONS.items():
            if wanted[state] > found[position]:
                yield _SWITCHES, _SWITCHES.filled(position=state.label, wanted=wanted[state], found=found[position])

    def _of_trains(self, lists: _Lists, zcs: tuple[int, int]) -> Iterator[tuple[Text, Text]]:
        occupancies = {each.occupancy for each in lists.sections.sections} if lists.sections else set()
        ordered = {number for each in lists.order.sections for number in each.train_id} if lists.order else None
        for train in lists.trains.trains if lists.trains else ():
            if _may_be_clipped(train) or not self._in_overlap_area(
                zcs, train.min_front_section, train.max_rear_section
            ):
                continue
            name = device_name(self._line.site, "VOBC", train.train_id)
            if occupancies == {zc_zc.Occupancy.CLEAR}:
                yield _ALL_CLEAR, _ALL_CLEAR.filled(train=name)
            if ordered is not None and ordered.isdisjoint({train.train_id, *_NAMELESS}):
                yield _UNORDERED, _UNORDERED.filled(train=name)


def _may_be_clipped(train: zc_zc.Train) -> bool:
    """A train that lies over the outer edge of the overlap area is reported with no uncertainty."""
    return train.max_front_offset == train.min_front_offset or train.max_rear_offset == train.min_rear_offset
