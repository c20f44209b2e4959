"""The rules across tables: ids are unique, and what one record says of another is true."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator
from itertools import pairwise

from railgram.schema import Message, Text
from railgram.telegrams.line_map.binary import MapFile, record_path
from railgram.telegrams.line_map.codes import AreaFlag, DeviceType, SectionFlag
from railgram.telegrams.line_map.faults import Fault
from railgram.telegrams.line_map.records import WAYS, Balise, BufferStop, Section, Signal, TurnbackArea
from railgram.telegrams.line_map.rules.sections import BEYOND, has_flag, in_up_order, stops
from railgram.telegrams.line_map.slots import used
from railgram.telegrams.line_map.tables import COUNTED

_TWICE = Text("{first} has the same id", "与{first}的编号重复")
_MISSING = Text("the table {table} has no such record", "{table}表中没有该记录")
_PERHAPS_NEXT_DOOR = Text(
    "the table {table} has no such record, though a connected line's map may",
    "{table}表中没有该记录，但它可能在可转线路的地图中",
)
_ELSEWHERE = Text("the balise table puts that balise in section {section}", "应答器表中该应答器位于区段{section}")
_NO_STACK = Text("the table stacks has no RSSP-II parameters for a {kind}", "stacks表中缺少{kind}的RSSP-II参数")
_STOPPING_AREA = (
    AreaFlag.UP_CHANGE_ENDS | AreaFlag.DOWN_CHANGE_ENDS | AreaFlag.UP_DRIVERLESS_STOP | AreaFlag.DOWN_DRIVERLESS_STOP
)


class Index:
    """A map's records by their ids. Of two with one id, the first stands."""

    def __init__(self, map_file: MapFile) -> None:
        self.map = map_file
        self.sections = {section.section_id: section for section in reversed(map_file.sections)}
        self.balises = {(balise.line_id, balise.balise_id): balise for balise in reversed(map_file.balises)}
        self.ids = {table.name: {getattr(each, table.key) for each in map_file.records(table)} for table in COUNTED}
        self.buffer_stops: dict[int, list[BufferStop]] = defaultdict(list)
        for buffer_stop in map_file.buffer_stops:
            self.buffer_stops[buffer_stop.section_id].append(buffer_stop)
        self.is_connected = any(map_file.line.connected_line_id)
        """Whether an id that the file lacks may be another line's (5.3.6)."""

    def resolves(self, record: Message, path: str, wanted: int, table: str, *, own: bool = False) -> Iterator[Fault]:
        """`own` says that the record cannot be another line's."""
        if not wanted or wanted in self.ids[table]:
            return
        if own or not self.is_connected:
            yield Fault(record, path, "E13", _MISSING.filled(table=table))
        else:
            yield Fault(record, path, "E13", _PERHAPS_NEXT_DOOR.filled(table=table), "warning")


def check(index: Index) -> Iterator[Fault]:
    map_file = index.map
    yield from _unique(map_file)
    yield from _stacks(map_file)
    for section in map_file.sections:
        yield from _devices(index, section)
        yield from _listed_balises(index, section)
    placed: list[Balise | Signal | BufferStop] = [*map_file.balises, *map_file.signals, *map_file.buffer_stops]
    for thing in placed:
        yield from _position(index, thing)
    for balise in map_file.balises:
        yield from index.resolves(balise, "signal_id", balise.signal_id, "signals")
    for zc in map_file.zcs:
        yield from index.resolves(zc, "dsu_id", zc.dsu_id, "dsus")
    for area in map_file.turnback_areas:
        yield from _area(index, area)
    stopping = (area for area in map_file.turnback_areas if area.properties & _STOPPING_AREA)
    yield from _stray_stops(map_file, {section for area in stopping for section in used(area, "section_id")})


def _unique(map_file: MapFile) -> Iterator[Fault]:
    for table in COUNTED:
        seen: dict[Hashable, int] = {}
        for number, record in enumerate(map_file.records(table)):
            key = (record.line_id, record.balise_id) if isinstance(record, Balise) else getattr(record, table.key)
            if (first := seen.setdefault(key, number)) != number:
                yield Fault(record, table.key, "E13", _TWICE.filled(first=record_path(table, first)))


def _stacks(map_file: MapFile) -> Iterator[Fault]:
    given = {stack.device_type for stack in map_file.stacks}
    for kind in DeviceType:
        if getattr(map_file.line, f"{kind.name.lower()}_count") and kind not in given:
            yield Fault(map_file.line, "stack_count", "E11", _NO_STACK.filled(kind=kind.name), clause="5.13.1")


def _devices(index: Index, section: Section) -> Iterator[Fault]:
    for kind in ("zc", "ci", "ats"):
        yield from index.resolves(section, f"{kind}_id", getattr(section, f"{kind}_id"), f"{kind}s")
    for kind in () if index.is_connected else ("zc", "ats"):
        for slot, device in enumerate(getattr(section, f"takeover_{kind}_id")):
            yield from index.resolves(section, f"takeover_{kind}_id[{slot}]", device, f"{kind}s")


def _balise_keys(section: Section) -> list[tuple[int, int]]:
    return [(listed.balise_line_id, listed.balise_id) for listed in used(section, "balises")]


def _listed_balises(index: Index, section: Section) -> Iterator[Fault]:
    offsets, keys = {}, _balise_keys(section)
    for slot, key in enumerate(keys):
        path, balise = f"balises[{slot}].balise_id", index.balises.get(key)
        if balise is None:
            yield Fault(section, path, "E13", _MISSING.filled(table="balises"))
        elif balise.section_id != section.section_id:
            yield Fault(section, path, "E13", _ELSEWHERE.filled(section=balise.section_id))
        elif key in keys[:slot]:
            yield Fault(section, path, "E13", _TWICE.filled(first=f"balises[{keys.index(key)}]"))
        else:
            offsets[path] = balise.offset
    yield from in_up_order(section, offsets, "5.3.9")


def _position(index: Index, thing: Balise | Signal | BufferStop) -> Iterator[Fault]:
    yield from index.resolves(thing, "section_id", thing.section_id, "sections", own=True)
    if (section := index.sections.get(thing.section_id)) is None:
        return
    if thing.offset > section.length:
        yield Fault(thing, "offset", "E13", BEYOND.filled(length=section.length))
    if isinstance(thing, Balise) and (thing.line_id, thing.balise_id) not in _balise_keys(section):
        yield Fault(thing, "section_id", "E13", Text("that section does not list it", "该区段的应答器列表中没有它"))


def _area(index: Index, area: TurnbackArea) -> Iterator[Fault]:
    ids = used(area, "section_id")
    for slot, section_id in enumerate(ids):
        yield from index.resolves(area, f"section_id[{slot}]", section_id, "sections")
    sections = [index.sections[each] for each in ids if each in index.sections]
    # Past a loop boundary, or in another line's section, the directions are not known.
    if len(sections) < len(ids) or any(has_flag(each, way, "LOOP_BOUNDARY") for each in sections for way in WAYS):
        return
    for slot, (before, section) in enumerate(pairwise(sections), 1):
        if section.section_id not in before.end("up").sections:
            reason = Text("it does not follow the section before it, going up", "沿上行方向，它与前一区段不相连")
            yield Fault(area, f"section_id[{slot}]", "E13", reason)
    for way in WAYS:
        if area.properties & AreaFlag[f"{way.upper()}_CHANGE_ENDS"] and not any(stops(at, way) for at in sections):
            reason = Text(
                "no section of the area has a stopping point for the train that arrives to change ends",
                "该区域的各区段都没有供进入换端的列车使用的停车点",
            )
            yield Fault(area, "properties", "E4", reason, clause="5.3.11")


def _stray_stops(map_file: MapFile, in_areas: Collection[int]) -> Iterator[Fault]:
    reason = Text(
        "a stopping point belongs at a platform, or in an area for a driverless stop or a change of ends",
        "停车点应位于站台区段、无人折返停车区域或折返换端区域内",
    )
    for section in map_file.sections:
        if not section.properties & SectionFlag.PLATFORM and section.section_id not in in_areas:
            yield from (Fault(section, at, "E4", reason, clause="5.3.10") for way in WAYS for at in stops(section, way))
