"""A map in `check`: whether it fits, the rules that it allows, and what it leaves unchecked."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping

from railgram.analysis.line.map_fit import MapFit
from railgram.analysis.line.model import Line
from railgram.analysis.links import events
from railgram.analysis.links.events import Content, Fault, Value
from railgram.analysis.links.link import SOURCE
from railgram.analysis.links.watch import Watch
from railgram.analysis.rules.coverage import Unchecked
from railgram.analysis.rules.mapped.authorities import AuthorityRules, Extent, Given, end_of, start_of
from railgram.analysis.rules.mapped.borders import BorderRules
from railgram.analysis.rules.mapped.movement import MovementRules, SpeedMarks
from railgram.analysis.rules.mapped.wayside import WaysideRules
from railgram.captures.batch import Batch
from railgram.protocols.cbtc import zc_vobc, zc_zc
from railgram.protocols.cbtc.ats_vobc import TrainInfo
from railgram.protocols.cbtc.gal import Packet
from railgram.protocols.cbtc.terms import Esb, Psd, Switch, position_fields
from railgram.schema import Message
from railgram.support.findings import COMMA, Text
from railgram.telegrams.line_map.model import LineMap
from railgram.telegrams.line_map.routes import Routes

_REPORT = ("max_front_section", "min_rear_section", "direction", "ar_state", "overlap_unlock")
_AUTHORITY = ("ma_direction", "ma_start_section", *position_fields("protection"))
_RESTRICTION = (*position_fields("tsr_start", "tsr_end"), "tsr_speed")
_WATCHED: Mapping[type[Message], tuple[str, ...]] = {
    **dict.fromkeys((zc_vobc.TrainPosition, TrainInfo), _REPORT),
    **dict.fromkeys((zc_vobc.TrainControl, zc_zc.Authority), _AUTHORITY),
    **dict.fromkeys((zc_vobc.Tsr, zc_zc.Tsr), _RESTRICTION),
    **dict.fromkeys((zc_vobc.SpecialControl, zc_vobc.ZcDeregistration), ("message_type",)),
    Switch: ("switch_id", "switch_state"),
    Psd: ("psd_id",),
    Esb: ("esb_id",),
    zc_zc.SwitchStatus: ("switch_position",),
    zc_zc.PhysicalSection: ("occupancy",),
    zc_zc.SectionTrains: ("train_id",),
    zc_zc.Train: ("min_front_section", "max_rear_section"),
}
_IN_PLACE_OF_NEWS = (
    *(zc_vobc.SpecialControl, zc_vobc.ZcDeregistration),
    *(zc_vobc.RegistrationRequest, zc_vobc.RegistrationResponse),
)

_OFF_THE_MAP = Text(
    "{count:,} positions and authorities reach sections that the map lacks, so its rules were not applied to them",
    "{count:,} 个位置或移动授权涉及地图以外的区段，未按地图检查",
)
_UNTRACED = Text(
    "{count:,} authorities join sections between which the map shows no way, so their lists were not judged",
    "{count:,} 个移动授权的起点与终点之间在地图中没有路径，其列表未作检查",
)
_LACKING = Text(
    "the rules that need these {count} things, which the map does not give: {things}",
    "地图未给出以下 {count} 项内容，相关规则未作检查：{things}",
)


def with_map(watch: Watch, line_map: LineMap) -> Watch:
    has_limits = any(section.speed_limits for section in line_map.sections.values())
    return watch._replace(
        fields=lambda kind, name: name in _WATCHED.get(kind, ()) or watch.fields(kind, name),
        marks=SpeedMarks(line_map) if has_limits else None,
    )


class MapRules:
    """Give `feed` every batch, and then `take` its events, from a tracker whose watch is `with_map`."""

    def __init__(
        self, line: Line, line_map: LineMap, tell: Callable[[events.Event], None], take_back: Callable[[], None]
    ) -> None:
        """`take_back` is called if the map turns out not to fit."""
        self._line, self._take_back = line, take_back
        self._map, self._site, self._tell, self._routes = line_map, line.site, tell, Routes(line_map)
        self.fit = MapFit(line_map, line.site)
        self._authorities = AuthorityRules(line_map, line.site)
        self._borders = BorderRules(line, line_map, tell)
        self._movement = MovementRules(self._routes, line.site, tell)
        self._wayside = WaysideRules(line, line_map, tell)
        self._untraced = 0

    def feed(self, batch: Batch) -> None:
        self.fit.feed(batch)
        self._drop_a_misfit()

    def finish(self) -> None:
        self.fit.finish()
        self._drop_a_misfit()

    def _drop_a_misfit(self) -> None:
        if self.fit.misfit and self._line.site.map:
            self._borders.conditions.end()
            self._wayside.conditions.end()
            self._line.drop_map()
            self._take_back()
            self._tell(events.FrameFault(self.fit.misfit.at, None, self.fit.misfit.finding))

    def take(self, event: events.Event) -> None:
        if self.fit.misfit:
            return
        if isinstance(event, events.Silent):
            self._borders.forget(event.link)
            self._wayside.forget(event.link)
        elif isinstance(event, events.Resumed | events.Reopened | events.Restarted):
            self._borders.begin_afresh(event.link)
            self._movement.forget(event.link)
        elif isinstance(event, Content) and event.link.ids and isinstance(packet := event.layer.message, Packet):
            for message in packet.messages:
                self._read(event, event.link.ids, message)
            if isinstance(packet, zc_zc.ZcZcPacket):
                self._wayside.read(event, event.link.ids, packet)

    def _read(self, said: Content, ids: tuple[int, int], message: Message) -> None:
        match message:
            case zc_vobc.TrainPosition():
                self._movement.report(said, ids[SOURCE], message)
                self._borders.position(said, ids, message)
            case TrainInfo():
                self._movement.report(said, ids[SOURCE], message)
                self._borders.info(said, ids, message)
            case zc_vobc.TrainControl():
                self._borders.authority(said, ids, message, self._judge(said, message))
            case zc_zc.HandoverTrains():
                self._borders.handover_trains(said, ids, message)
            case zc_zc.HandoverStatus():
                self._borders.handover_status(said, ids, message)
                for given in filter(None, (boundary.ma for boundary in message.boundaries)):
                    self._judge(said, given)
            case _ if isinstance(message, _IN_PLACE_OF_NEWS):
                self._borders.forget(said.link)

    def _judge(self, said: Content, given: Given) -> Extent | None:
        start, end, extent = start_of(given), end_of(given), Extent.of(given, self._routes)
        if not (start and end):
            return None
        self._untraced += extent is None and {start.section, end.section} <= self._map.sections.keys()
        for code, kind, fault in self._authorities.breaches(given, extent) if extent else ():
            values: dict[str, Value] = {
                "start": self._site.place(*start),
                "end": self._site.place(*end),
                "fault": fault,
            }
            self._tell(Fault(said.at, said.link, code, values, apart=kind))
        return extent

    def unchecked(self) -> Iterator[Unchecked]:
        if self.fit.misfit:
            return
        for sentence, count in ((_OFF_THE_MAP, self.fit.off_the_map), (_UNTRACED, self._untraced)):
            if count:
                yield Unchecked(sentence.filled(count=count), count)
        sections = self._map.sections.values()
        given = {
            Text("speed limits", "限速"): any(each.speed_limits for each in sections),
            Text("the ids of switches", "道岔编号"): any(each.id for each in self._map.switches),
            Text("platform doors and buttons", "站台门和紧急关闭按钮"): any(
                each.psds or each.esbs for each in sections
            ),
            Text("signals", "信号机"): self._map.signals,
            Text("turn-back areas", "折返区域"): self._map.turnback_areas,
            Text("the areas of ZCs", "ZC管辖区"): any(each.zc for each in sections),
            Text("their overlap areas", "ZC重叠区"): any(each.takeover_zcs for each in sections),
            Text("the areas of ATSs", "ATS管辖区"): any(each.ats for each in sections),
        }
        # What an on-board map does not have, its line does not have.
        lacking = [] if self._map.is_onboard else [thing for thing, is_given in given.items() if not is_given]
        if lacking and self.fit.on_the_map:
            yield Unchecked(_LACKING.filled(count=len(lacking), things=COMMA.join(lacking)), len(lacking))
