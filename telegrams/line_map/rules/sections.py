"""The rules that one section must meet by itself."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

from railgram.schema import Text
from railgram.telegrams.line_map.codes import DoorSequence, DoorSide, SectionFlag, StopKind
from railgram.telegrams.line_map.faults import Fault, value_at
from railgram.telegrams.line_map.records import NONE, WAYS, Section, Way
from railgram.telegrams.line_map.slots import used

_PIECES = ("speeds", "gradients", "curves", "tunnels")
_STOPS = ("stop", "reference_stop")
_PLATFORM_FIELDS = (
    *("left_platform_id", "right_platform_id", "up_dwell", "down_dwell", "door_side"),
    *("up_door_sequence", "down_door_sequence", "left_psd_id", "right_psd_id", "esb_id[0]", "esb_id[1]"),
)
_FIRST_PIECE = Text("the first piece must start at 0", "第一段应从0开始")
_NEXT_PIECE = Text("the piece before it ends at {end} cm", "而前一段结束于{end} cm处")
_LAST_PIECE = Text(
    "the pieces end at {end} cm, and the section at {length} cm", "各段结束于{end} cm处，而区段长{length} cm"
)
_OUT_OF_ORDER = Text(
    "the one before it is at {before} cm; wanted up order", "前一项位于{before} cm处，应按上行方向排列"
)
_STOP_ORDER = Text(
    "point 1 must lie further along its direction than point 2, which is at {other} cm",
    "沿该方向，停车点1应在停车点2（{other} cm处）的前方",
)
BEYOND = Text("the section is only {length} cm long", "所在区段只有{length} cm长")
_BOTH_OR_NEITHER = Text("it and {other} must both be set, or both be 0", "它与{other}应同时有值或同时为0")


def has_flag(section: Section, way: Way, name: str) -> bool:
    return bool(section.properties & SectionFlag[f"{way.upper()}_{name}"])


def stops(section: Section, way: Way, kind: str = "stop") -> list[str]:
    """The fields of the stopping points that it has for that direction."""
    return [name for name in (f"{way}_{kind}_1", f"{way}_{kind}_2") if getattr(section, name) != NONE]


def check(section: Section) -> Iterator[Fault]:
    for rule in (_pieces, _things_along_it, _stops, _platform, _directions, _first_gradient, _pairs):
        yield from rule(section)


def _pieces(section: Section) -> Iterator[Fault]:
    for name in _PIECES:
        end, pieces = 0, used(section, name)
        for slot, piece in enumerate(pieces):
            if piece.offset != end:
                reason = _NEXT_PIECE.filled(end=end) if slot else _FIRST_PIECE
                yield Fault(section, f"{name}[{slot}].offset", "E1", reason, clause="5.3.15.1")
                break
            end += piece.length
        else:
            if pieces and end != section.length:
                reason = _LAST_PIECE.filled(end=end, length=section.length)
                yield Fault(section, f"{name}[{len(pieces) - 1}].length", "E1", reason, clause="5.3.15.1")


def in_up_order(section: Section, offsets: dict[str, int], clause: str) -> Iterator[Fault]:
    for (_, before), (path, offset) in pairwise(offsets.items()):
        if offset < before:
            yield Fault(section, path, "E2", _OUT_OF_ORDER.filled(before=before), clause=clause)


def _things_along_it(section: Section) -> Iterator[Fault]:
    neutrals = list(enumerate(used(section, "neutrals")))
    lists = [{f"neutrals[{slot}].offset": neutral.offset for slot, neutral in neutrals}]
    for name in ("air_shaft_offset", "flood_gate_offset"):
        lists.append({f"{name}[{slot}]": offset for slot, offset in enumerate(used(section, name))})
    places = {name: getattr(section, name) for way in WAYS for kind in _STOPS for name in stops(section, way, kind)}
    for offsets in lists:
        offsets = {path: offset for path, offset in offsets.items() if offset != NONE}
        yield from in_up_order(section, offsets, "5.3.14")
        places |= offsets
    places |= {f"neutrals[{n}].length": at.offset + at.length for n, at in neutrals if at.offset <= section.length}
    for path, offset in places.items():
        if offset > section.length:
            yield Fault(section, path, "E13", BEYOND.filled(length=section.length))


def _stops(section: Section) -> Iterator[Fault]:
    for way in WAYS:
        for kind, clause in zip(_STOPS, ("5.3.10", "5.3.12"), strict=True):
            if len(both := stops(section, way, kind)) == 2:
                first, second = (getattr(section, name) for name in both)
                if first <= second if way == "up" else first >= second:
                    yield Fault(section, both[0], "E3", _STOP_ORDER.filled(other=second), clause=clause)
        kind_of_stop, references = getattr(section, f"{way}_stop_kind"), stops(section, way, "reference_stop")
        if bool(kind_of_stop) != bool(stops(section, way)):
            reason = Text(
                "a direction has a kind of stop if, and only if, it has a stopping point",
                "同一方向的停车点与停车点属性应同时有或同时无",
            )
            yield Fault(section, f"{way}_stop_kind", "E4", reason, "warning", "5.3.10")
        if references and kind_of_stop in (StopKind.SERVICE, StopKind.BOTH):
            reason = Text("the section has a service stop in the same direction", "该区段同一方向已有运营停车点")
            yield Fault(section, references[0], "E5", reason, clause="5.3.12")


def _platform(section: Section) -> Iterator[Fault]:
    def fault(path: str, en: str, zh: str) -> Fault:
        return Fault(section, path, "platform", Text(en, zh), clause="5.3.13")

    if not section.properties & SectionFlag.PLATFORM:
        given = [path for path in _PLATFORM_FIELDS if value_at(section, path)]
        for path in (given + ["station_name"] * any(section.station_name))[:1]:
            yield fault(path, "wanted 0, since the section lacks the platform flag", "该区段没有站台属性，应为0")
        return
    if not section.left_platform_id and not section.right_platform_id:
        yield fault("left_platform_id", "a platform section needs a platform on some side", "站台区段至少一侧应有站台")
    for name in ("up_dwell", "down_dwell", "door_side", "up_door_sequence", "down_door_sequence"):
        value = getattr(section, name)
        if not value:
            yield fault(name, "a platform section needs a value here", "站台区段的此项不应为0")
        elif name.endswith("sequence") and section.door_side in (DoorSide.LEFT, DoorSide.RIGHT):
            if value != DoorSequence.ONE_SIDED:
                yield fault(name, "wanted 0xFF, since doors open on one side only", "只在一侧开门，应为0xFF")
        elif name.endswith("sequence") and section.door_side == DoorSide.BOTH and value == DoorSequence.ONE_SIDED:
            yield fault(name, "doors open on both sides, so a sequence is needed", "两侧均可开门，应给出开门顺序")
    for name, side in (("left_psd_id", DoorSide.LEFT), ("right_psd_id", DoorSide.RIGHT)):
        if getattr(section, name) and section.door_side not in (side, DoorSide.BOTH):
            reason = Text(f"{name} is set, so doors must open on that side", f"{name}有值，该侧应为开门侧")
            yield Fault(section, "door_side", "E6", reason, clause="5.3.13.4")


def _directions(section: Section) -> Iterator[Fault]:
    if all(has_flag(section, way, "TRACK") for way in WAYS):
        reason = Text("a section is an up track or a down track, never both", "不能既是上行轨道区段又是下行轨道区段")
        yield Fault(section, "properties", "E7", reason, clause="5.3.5.2")
    for way, other in (WAYS, WAYS[::-1]):
        if has_flag(section, way, "TRANSFER") and has_flag(section, other, "TRACK"):
            reason = Text("a transfer track has the direction of its track flag", "转换轨的方向应与轨道区段的方向一致")
            yield Fault(section, "properties", "E7", reason, clause="5.3.5")


def _first_gradient(section: Section) -> Iterator[Fault]:
    """One of no length carries the radius of a curve on the left boundary, which no other section can then hold."""
    first = section.gradients[0]
    if first.offset == first.length == 0 and not has_flag(section, "down", "LOOP_BOUNDARY"):
        reason = Text(
            "a vertical curve on a boundary belongs to the section before it, except at a down loop boundary",
            "位于区段分界处的竖曲线应记录在前一区段中，下行灯泡线边界除外",
        )
        yield Fault(section, "gradients[0].length", "E12", reason, clause="5.3.15.2")


def _pairs(section: Section) -> Iterator[Fault]:
    for way in WAYS:
        if bool(section.end(way).switch) != bool(section.end(way).reverse):
            yield Fault(section, f"{way}_switch_id", "E13", _BOTH_OR_NEITHER.filled(other=f"{way}_reverse_section_id"))
    for name in ("takeover_zc", "takeover_ats"):
        pairs = zip(getattr(section, f"{name}_id"), getattr(section, f"{name}_direction"), strict=True)
        for slot, (device, direction) in enumerate(pairs):
            if bool(device) != bool(direction):
                reason = _BOTH_OR_NEITHER.filled(other=f"{name}_id[{slot}]")
                yield Fault(section, f"{name}_direction[{slot}]", "E13", reason)
