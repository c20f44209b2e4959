"""The on-board map of a simulated line.

One file holds the whole route, also where trains run through from one line to another. The map's up is the
operating up, and runs from west to east.
"""

from ipaddress import IPv4Address
from itertools import count
from typing import TypedDict

from railgram.harness.line.devices import Device, Kind
from railgram.harness.line.track import DIRECTIONS, OVERLAP_AREA, SECTION, TERMINAL, Stop, opposite
from railgram.harness.scenario import Scenario
from railgram.harness.simulator.host import RSSP2_PORTS
from railgram.harness.simulator.maintenance import MSS_HOST, MSS_PORT
from railgram.harness.simulator.network import SUBNETS, address
from railgram.protocols.cbtc.codes import Direction
from railgram.telegrams.line_map import codes, records
from railgram.telegrams.line_map.binary import MapFile, encode_map
from railgram.telegrams.line_map.codes import AreaFlag, BaliseFlag, MapDirection, SectionFlag, SignalFlag

_STATIONS = (
    *("青松", "银杏", "梧桐", "白杨", "香樟", "玉兰", "海棠", "紫薇"),
    *("丹桂", "红枫", "翠竹", "垂柳", "水杉", "木棉", "石榴", "腊梅"),
)
_STATION_ENDINGS = ("路", "公园", "广场", "桥")
_CROSSOVER_KMH, _SIDING = 35, 150_00
_FIRST_DOOR, _BALISE_SPACING, _BEFORE_A_SIGNAL = 5_00, 50_00, 5_00
_SHORTEST_DWELL_S, _LONGEST_DWELL_S = 15, 1800
_BALISE_VERSION = 1
_MASK = int(IPv4Address("255.255.255.0"))


def station_name(station: int) -> str:
    ending = (station + (station - 1) // len(_STATIONS) - 1) % len(_STATION_ENDINGS)
    return _STATIONS[(station - 1) % len(_STATIONS)] + _STATION_ENDINGS[ending]


def map_bytes(scenario: Scenario) -> bytes:
    return encode_map(_Surveyor(scenario).map_file())


def _network(addresses: list[str], port: int) -> records.Network:
    a, b = (records.Address(ip=int(IPv4Address(each)), port=port) for each in addresses)
    return records.Network(address_a1=a, address_b1=b, mask_a=_MASK, mask_b=_MASK)


def _link(section: records.Section, direction: Direction, beyond: int) -> None:
    setattr(section, f"{direction.name.lower()}_section_id", beyond)


def _add_switch(toe: records.Section, direction: Direction, switch_id: int, leg: records.Section) -> None:
    setattr(toe, f"{direction.name.lower()}_reverse_section_id", leg.section_id)
    setattr(toe, f"{direction.name.lower()}_switch_id", switch_id)
    _link(leg, opposite(direction), toe.section_id)
    leg.properties |= SectionFlag.SWITCH


class _Reached(TypedDict):
    """What the records of a ZC, a CI and an ATS have in common."""

    line_id: int
    network: records.Network
    data_version: int


class _Surveyor:
    """Places are the simulator's: a direction, and the centimetres run in it."""

    def __init__(self, scenario: Scenario) -> None:
        self._plan, self._track, self._wiring = scenario.plan, scenario.plan.track, scenario.wiring
        self._sections: dict[int, records.Section] = {}
        self._balise_ids, self._has_mss = count(1), scenario.maintenance
        self._map = MapFile(
            line=records.Line(
                line_id=1,
                version_x=1,
                version_y=0,
                version_z=0,
                connected_line_id=list(range(2, self._plan.lines + 1)),
                max_speed=self._plan.speed_kmh,
                highest_control_level=codes.HighestLevel.CBTC,
                stop_window=50,
                atp_door_window=50,
                ato_door_window=30,
                reverse_distance=5_00,
                reverse_speed=5,
            )
        )

    def map_file(self) -> MapFile:
        for direction in DIRECTIONS:
            self._lay_track(direction)
        for direction in DIRECTIONS:
            *platforms, terminal = self._track.stops[direction]
            for stop in platforms:
                self._platform(stop)
            self._terminal(terminal)
            for stop in self._track.crossovers[direction]:
                self._crossover(stop)
        self._map.sections = sorted(self._sections.values(), key=lambda section: section.section_id)
        self._devices()
        if self._has_mss:
            network = _network([f"{subnet}{MSS_HOST}" for subnet in SUBNETS], MSS_PORT)
            self._map.msss.append(records.Mss(mss_id=1, line_id=1, network=network))
        return self._map

    def _at(self, direction: Direction, place: int) -> records.Section:
        return self._sections[self._track.point(direction, place)[0]]

    def _section(self, section_id: int, direction: Direction, start: int, length: int, speed: int) -> records.Section:
        plan, zone = self._plan, self._track.zone_at(direction, start)
        section = self._sections[section_id] = records.Section(
            section_id=section_id,
            line_id=plan.line_of(zone),
            zc_id=plan.device("ZC", zone + 1).id,
            ci_id=plan.device("CI", zone + 1).id,
            ats_id=plan.device("ATS", plan.line_of(zone)).id,
            operating_direction=codes.OperatingDirection.SAME,
            length=length,
            properties=SectionFlag[f"{direction.name}_TRACK"],
            speeds=[records.Speed(offset=0, length=length, speed=speed)],
            gradients=[records.Gradient(offset=0, length=length, gradient=0)],
            curves=[records.Curve(offset=0, length=length, radius=records.STRAIGHT)],
            tunnels=[records.Tunnel(in_tunnel=codes.Presence.YES, offset=0, length=length)],
        )
        for towards, place in ((direction, start + OVERLAP_AREA), (opposite(direction), start - OVERLAP_AREA)):
            if (other := self._track.zone_at(direction, place)) != zone:
                section.takeover_zc_id.append(plan.device("ZC", other + 1).id)
                section.takeover_zc_direction.append(towards)
                if plan.line_of(other) != plan.line_of(zone):
                    section.takeover_ats_id.append(plan.device("ATS", plan.line_of(other)).id)
                    section.takeover_ats_direction.append(towards)
        return section

    def _lay_track(self, direction: Direction) -> None:
        """From the first section of its own to the end of the terminal that it leads to."""
        track = self._track
        for start in range(TERMINAL, track.length, SECTION):
            section = self._section(track.point(direction, start)[0], direction, start, SECTION, self._plan.speed_kmh)
            _link(section, opposite(direction), track.point(direction, start - SECTION)[0])
            if start + SECTION < track.length:
                _link(section, direction, track.point(direction, start + SECTION)[0])
            self._balise(direction, start + SECTION // 2, BaliseFlag.OTHER_FIXED)

    def _platform(self, stop: Stop) -> None:
        section, way = self._at(stop.direction, stop.start), stop.direction.name
        section.properties |= SectionFlag.PLATFORM | SectionFlag.CI_COMMUNICATION
        section.station_name = records.name_bytes(station_name(stop.station))
        section.left_platform_id, section.left_psd_id, section.esb_id = stop.platform_id, stop.psd_id, [stop.esb_id]
        section.up_dwell = section.down_dwell = min(max(self._plan.dwell_s, _SHORTEST_DWELL_S), _LONGEST_DWELL_S)
        section.door_side = codes.DoorSide.LEFT
        section.up_door_sequence = section.down_door_sequence = codes.DoorSequence.ONE_SIDED
        self._stopping_point(stop, codes.StopKind.SERVICE)
        kind: int = SignalFlag.STARTER
        if self._track.crossovers[stop.direction]:
            kind |= SignalFlag.PROTECTING_STARTER | SignalFlag.SWITCH_PROTECTION
        self._signal(stop, stop.end, kind, codes.Presence.YES)
        self._balise(stop.direction, stop.start + _BALISE_SPACING, BaliseFlag[f"{way}_PRECISE_STOPPING"])

    def _terminal(self, stop: Stop) -> None:
        """Trains run straight in, and cross over on the way out."""
        direction, away, home = stop.direction, opposite(stop.direction), self._track.length - TERMINAL
        section = self._at(direction, stop.start)
        section.destination_code = b"EAST" if direction == Direction.UP else b"WEST"
        self._stopping_point(stop, codes.StopKind.TURN_BACK)
        self._buffer_stop(section, direction)
        self._signal(stop, home, SignalFlag.SWITCH_PROTECTION, codes.Presence.NO)
        _add_switch(self._at(direction, home), away, self._track.switch_id(direction), self._at(away, TERMINAL))
        areas = self._map.turnback_areas
        areas.append(
            records.TurnbackArea(
                area_id=len(areas) + 1,
                line_id=section.line_id,
                section_id=[section.section_id],
                properties=AreaFlag[f"{direction.name}_CHANGE_ENDS"],
            )
        )

    def _crossover(self, stop: Stop) -> None:
        """Its leg meets that of the next station's switch on the other track. After the last station it is a siding."""
        direction, track = stop.direction, self._track
        beyond, speed = track.next_stop(direction, stop.end), min(_CROSSOVER_KMH, self._plan.speed_kmh)
        leg = self._section(stop.leg_id, direction, stop.crossover, SECTION if beyond.station else _SIDING, speed)
        _add_switch(self._at(direction, stop.end), direction, stop.switch_id, leg)
        if beyond.station:
            _link(leg, direction, track.platform(opposite(direction), beyond.station).leg_id)
        else:
            self._buffer_stop(leg, direction)

    def _stopping_point(self, stop: Stop, kind: codes.StopKind) -> None:
        section, way = self._at(stop.direction, stop.start), stop.direction.name.lower()
        setattr(section, f"{way}_stop_1", self._track.point(stop.direction, stop.mark - _FIRST_DOOR)[1])
        setattr(section, f"{way}_stop_kind", kind)

    def _buffer_stop(self, section: records.Section, direction: Direction) -> None:
        section.properties |= SectionFlag[f"{direction.name}_BUFFER_STOP"]
        self._map.buffer_stops.append(
            records.BufferStop(
                buffer_stop_id=len(self._map.buffer_stops) + 1,
                line_id=section.line_id,
                section_id=section.section_id,
                offset=section.length if direction == Direction.UP else 0,
            )
        )

    def _signal(self, stop: Stop, place: int, kind: int, has_overlap: codes.Presence) -> None:
        section_id, offset = self._track.point(stop.direction, place, ending=True)
        self._map.signals.append(
            records.Signal(
                signal_id=stop.signal_id,
                line_id=self._sections[section_id].line_id,
                section_id=section_id,
                properties=kind,
                offset=offset,
                direction=MapDirection(stop.direction),
                has_overlap=has_overlap,
            )
        )
        main = BaliseFlag[f"{stop.direction.name}_MAIN"]
        self._balise(stop.direction, place - _BEFORE_A_SIGNAL, main, stop.signal_id)

    def _balise(self, direction: Direction, place: int, kind: BaliseFlag, signal_id: int = 0) -> None:
        section_id, offset = self._track.point(direction, place)
        section, balises = self._sections[section_id], self._map.balises
        balises.append(
            records.Balise(
                balise_id=next(self._balise_ids),
                line_id=section.line_id,
                section_id=section_id,
                offset=offset,
                properties=kind,
                accuracy=2,
                signal_id=signal_id,
                map_version=_BALISE_VERSION,
            )
        )
        section.balises.append(records.SectionBalise(balise_line_id=section.line_id, balise_id=balises[-1].balise_id))
        section.balises.sort(key=lambda listed: balises[listed.balise_id - 1].offset)

    def _devices(self) -> None:
        plan, result, train = self._plan, self._map, self._plan.device("VOBC", 1)

        def reached(device: Device) -> _Reached:
            return {
                "line_id": device.number if device.kind == "ATS" else plan.line_of(device.number - 1),
                "network": _network([address(device, 0), address(device, 1)], RSSP2_PORTS[device.kind]),
                "data_version": self._wiring.supervision(train, device).data_version or 0,
            }

        result.zcs = [records.Zc(zc_id=zc.id, **reached(zc)) for zc in plan.fleet["ZC"]]
        result.cis = [records.Ci(ci_id=ci.id, **reached(ci)) for ci in plan.fleet["CI"]]
        result.atss = [records.Ats(ats_id=ats.id, **reached(ats)) for ats in plan.fleet["ATS"]]
        result.stacks = [self._stack(kind) for kind in ("ZC", "CI", "ATS")]

    def _stack(self, kind: Kind) -> records.Stack:
        config = self._wiring.rssp2(self._plan.device("VOBC", 1), self._plan.device(kind, 1))
        return records.Stack(
            device_type=codes.DeviceType[kind],
            tsyn_ms=config.Tsyn_ms,
            correction_cycles=config.stuck_cycles,
            max_sequence_gap=config.N,
            ec_alarm_state=config.alarm_state,
            ec_negative_limit=-config.negative_limit,
            max_errors=config.successive_errors,
            max_update_errors=config.failed_checks,
            testab_ms=config.Testab_ms,
            tcon_ms=config.Tcon_ms,
            tsn_check=codes.TsnCheck.STRICT if config.strict_order else codes.TsnCheck.LENIENT,
        )
