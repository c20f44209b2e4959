"""The rules on how sections join, and on the flags that say the same again."""

from __future__ import annotations

from collections.abc import Iterator

from railgram.schema import Text
from railgram.support.findings import Severity
from railgram.telegrams.line_map.codes import SectionFlag
from railgram.telegrams.line_map.faults import Fault
from railgram.telegrams.line_map.records import WAYS, BufferStop, Section, Way
from railgram.telegrams.line_map.rules.references import Index
from railgram.telegrams.line_map.rules.sections import has_flag
from railgram.telegrams.line_map.slots import used

_OTHER: dict[Way, Way] = {"up": "down", "down": "up"}
_OUTSIDE = Text(
    "the map has no such section, and connected_line_id names no other line that could",
    "地图中没有该区段，且可转线路编号列表为空",
)
_NO_WAY_BACK = Text("that section does not link back to this one", "该区段没有反向链接到本区段")
_NAMED_TWICE = Text(
    "section {first} names that switch too; only the section before the toe does",
    "区段{first}也填写了该道岔；只有岔前区段才填写",
)
_LACKS = Text("it lacks the flag 0x{bit:X} ({flag}), though {why}", "缺少0x{bit:X}（{flag}）属性，而{why}")
_HAS = Text("it has the flag 0x{bit:X} ({flag}), though {why}", "具有0x{bit:X}（{flag}）属性，而{why}")
_OLD_RULE = Text(
    "the flag 0x{bit:X} ({flag}) has its track's direction, as before amendment 1, which wants the other",
    "0x{bit:X}（{flag}）属性按第1号修改单之前的规则取轨道区段的方向；按修改单应取相反方向",
)


def check(index: Index) -> Iterator[Fault]:
    toes: dict[int, Section] = {}
    legs = {section.end(way).reverse: section.section_id for section in index.map.sections for way in WAYS}
    for section in index.map.sections:
        for way in WAYS:
            yield from _links(index, section, way)
            yield from _loop_flag(index, section, way)
            yield from _line_end_flag(index, section, way)
            if switch := section.end(way).switch:
                if switch in toes:
                    reason = _NAMED_TWICE.filled(first=toes[switch].section_id)
                    yield Fault(section, f"{way}_switch_id", "E8", reason, clause="5.3.8")
                toes.setdefault(switch, section)
        yield from _switch_flag(index, section, legs.get(section.section_id))
        yield from _buffer_stop_flags(index, section)
        yield from _curve_at_a_loop(index, section)


def _links(index: Index, section: Section, way: Way) -> Iterator[Fault]:
    end = section.end(way)
    if end.reverse and end.normal in (0, end.reverse):
        reason = Text("a switch needs a normal leg that is not its reverse leg", "道岔应有定位区段，且不同于反位区段")
        yield Fault(section, f"{way}_section_id", "E8", reason, clause="5.3.6")
    for path, linked in ((f"{way}_section_id", end.normal), (f"{way}_reverse_section_id", end.reverse)):
        beyond = index.sections.get(linked) if linked else None
        if beyond is None:
            if linked and not index.is_connected:
                yield Fault(section, path, "E9", _OUTSIDE, clause="5.3.6")
        elif linked == section.section_id:
            yield Fault(section, path, "E13", Text("a section cannot join itself", "区段不能与自身链接"))
        elif end.reverse:
            if all(beyond.end(back).normal != section.section_id for back in WAYS):
                yield Fault(section, path, "E8", _NO_WAY_BACK, clause="5.3.7")
        elif all(section.section_id not in beyond.end(back).sections for back in WAYS):
            yield Fault(section, path, "E13", _NO_WAY_BACK)


def _flag_fault(section: Section, flag: SectionFlag, en: str, zh: str, severity: Severity = "error") -> Fault:
    reason = (_HAS if section.properties & flag else _LACKS).filled(bit=flag, flag=flag.label, why=Text(en, zh))
    return Fault(section, "properties", "E7", reason, severity, "5.3.5")


def _old_rule(section: Section, flag: SectionFlag) -> Fault:
    return Fault(section, "properties", "E7", _OLD_RULE.filled(bit=flag, flag=flag.label), "info", "5.3.5")


def _switch_flag(index: Index, section: Section, toe: int | None) -> Iterator[Fault]:
    flag = SectionFlag.SWITCH
    if toe is not None and not section.properties & flag:
        yield _flag_fault(section, flag, f"it is the reverse leg of section {toe}", f"它是区段{toe}的道岔反位区段")
    elif toe is None and section.properties & flag:
        # The toe may be in another line's map.
        leaves = any(each not in index.sections for way in WAYS for each in section.end(way).sections)
        severity: Severity = "warning" if leaves and index.is_connected else "error"
        yield _flag_fault(section, flag, "it is no switch's reverse leg", "它不是任何道岔的反位区段", severity)


def _turns_back(section: Section, beyond: Section, way: Way) -> bool:
    like, unlike = beyond.end(way).sections, beyond.end(_OTHER[way]).sections
    return beyond is not section and section.section_id in like and section.section_id not in unlike


def _loop_flag(index: Index, section: Section, way: Way) -> Iterator[Fault]:
    flag, end = SectionFlag[f"{way.upper()}_LOOP_BOUNDARY"], section.end(way)
    beyond = [index.sections.get(each) for each in end.sections]
    if section.properties & flag:
        if not any(each is None or _turns_back(section, each, way) for each in beyond):
            yield _flag_fault(section, flag, "the map's direction does not flip there", "该处地图方向并未反转")
    elif beyond and (first := beyond[0]) and _turns_back(section, first, way):
        other = first.section_id
        yield _flag_fault(section, flag, f"it meets the like end of section {other}", f"它与区段{other}的同向端相连")


def _line_end_flag(index: Index, section: Section, way: Way) -> Iterator[Fault]:
    def goes_on(at: Way) -> bool:
        beyond = section.end(at).sections
        return bool(beyond) and all(each in index.sections for each in beyond)

    flag = SectionFlag[f"{way.upper()}_LINE_END"]
    if section.properties & flag and goes_on(way):
        if has_flag(section, way, "TRACK") and not goes_on(_OTHER[way]):
            yield _old_rule(section, flag)
        else:
            yield _flag_fault(section, flag, "the track goes on that way", "该方向仍有链接区段")


def _guarded_way(section: Section, buffer_stop: BufferStop, alone: bool) -> Way:
    """Towards the one dead end, or else towards the nearer end."""
    dead_ends = [way for way in WAYS if not section.end(way).sections]
    if alone and len(dead_ends) == 1:
        return dead_ends[0]
    return "up" if buffer_stop.offset * 2 >= section.length else "down"


def _buffer_stop_flags(index: Index, section: Section) -> Iterator[Fault]:
    buffer_stops = index.buffer_stops.get(section.section_id, [])
    wanted = {_guarded_way(section, each, len(buffer_stops) == 1) for each in buffer_stops}
    flagged = {way for way in WAYS if has_flag(section, way, "BUFFER_STOP")}
    if wanted == flagged:
        return
    if wanted and flagged and flagged == {way for way in WAYS if has_flag(section, way, "TRACK")}:
        yield _old_rule(section, SectionFlag[f"{min(flagged).upper()}_BUFFER_STOP"])
        return
    for way in sorted(wanted ^ flagged):
        flag = SectionFlag[f"{way.upper()}_BUFFER_STOP"]
        if way in wanted:
            yield _flag_fault(section, flag, "a buffer stop guards that way", "该方向设有车挡")
        else:
            yield _flag_fault(section, flag, "no buffer stop guards that way", "该方向没有车挡")


def _curve_at_a_loop(index: Index, section: Section) -> Iterator[Fault]:
    """Either of the two sections that end at an up loop boundary may hold its vertical curve."""
    beyond = index.sections.get(section.up_section_id)
    if beyond is None or beyond.section_id > section.section_id or not _turns_back(section, beyond, "up"):
        return
    ours, theirs = used(section, "gradients"), used(beyond, "gradients")
    if ours and theirs and 0 != ours[-1].vertical_radius != theirs[-1].vertical_radius != 0:
        other, radius = beyond.section_id, theirs[-1].vertical_radius
        reason = Text(
            f"section {other} gives {radius} cm for the curve on the same loop boundary",
            f"区段{other}对同一灯泡线边界处的竖曲线给出的半径为{radius} cm",
        )
        yield Fault(section, f"gradients[{len(ours) - 1}].vertical_radius", "E12", reason, clause="5.3.15.2")
