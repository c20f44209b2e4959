"""The on-board map as analysis sees it."""

from __future__ import annotations

from railgram.schema import InputError, Text
from railgram.telegrams.line_map import model, records
from railgram.telegrams.line_map.binary import MapFile, decode_map
from railgram.telegrams.line_map.codes import MapDirection, OperatingDirection
from railgram.telegrams.line_map.faults import Places
from railgram.telegrams.line_map.integrity import counts_over_slots, file_findings
from railgram.telegrams.line_map.slots import used

_REJECTED = Text(
    "the map is damaged: {fault}. railgram map check lists all its faults",
    "地图已损坏：{fault}。可用 railgram map check 查看全部问题",
)


def line_map_of(data: bytes, name: str) -> model.LineMap:
    """Refuses a map that a train would: one with a wrong size, CRC or count."""
    map_file = decode_map(data, name)
    for finding in file_findings(data, map_file):
        if finding.severity == "error":
            raise InputError(_REJECTED.filled(fault=finding.text).at(name))
    for fault in counts_over_slots(map_file):
        raise InputError(_REJECTED.filled(fault=Places(map_file).finding(fault).text).at(name))
    return to_line_map(map_file, name)


def to_line_map(map_file: MapFile, name: str = "") -> model.LineMap:
    """Of two sections with one id, the first stands."""
    sections: dict[int, model.Section] = {}
    for section in map_file.sections:
        sections.setdefault(section.section_id, _section(section))
    return model.LineMap(
        sections,
        signals=tuple(map(_signal, map_file.signals)),
        balises=tuple(
            model.Balise(each.line_id, each.balise_id, each.section_id, each.offset, each.map_version, each.signal_id)
            for each in map_file.balises
        ),
        buffer_stops=tuple(
            model.BufferStop(each.buffer_stop_id, each.section_id, each.offset) for each in map_file.buffer_stops
        ),
        turnback_areas=tuple(_set(*used(area, "section_id")) for area in map_file.turnback_areas),
        max_speed=map_file.line.max_speed or None,
        line_id=map_file.line.line_id,
        version=map_file.line.version,
        source=name,
        is_onboard=True,
    )


def _set(*ids: int) -> tuple[int, ...]:
    return tuple(filter(None, ids))


def _signal(signal: records.Signal) -> model.Signal:
    return model.Signal(signal.signal_id, signal.section_id, signal.offset, signal.direction == MapDirection.UP)


def _section(section: records.Section) -> model.Section:
    stops = {True: (section.up_stop_1, section.up_stop_2), False: (section.down_stop_1, section.down_stop_2)}
    return model.Section(
        id=section.section_id,
        length=section.length,
        up=section.end("up"),
        down=section.end("down"),
        operating_up=section.operating_direction != OperatingDirection.OPPOSITE,
        station=section.station,
        platforms=_set(section.left_platform_id, section.right_platform_id),
        psds=_set(section.left_psd_id, section.right_psd_id),
        esbs=_set(*section.esb_id),
        stops=tuple(model.Stop(at, up) for up, offsets in stops.items() for at in offsets if at != records.NONE),
        speed_limits=tuple(
            model.SpeedLimit(piece.offset, piece.length, piece.speed)
            for piece in used(section, "speeds")
            if piece.speed != records.NO_SPEED and piece.offset != records.NONE
        ),
        zc=section.zc_id,
        takeover_zcs=_set(*section.takeover_zc_id),
        ats=section.ats_id,
        takeover_atss=_set(*section.takeover_ats_id),
    )
