"""Each field alone: legal values, unused slots, flags and text."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

from railgram.schema import Message, Text
from railgram.schema.steps import Number
from railgram.schema.wording import legal_text
from railgram.telegrams.line_map.binary import MapFile
from railgram.telegrams.line_map.codes import BaliseFlag, SignalFlag
from railgram.telegrams.line_map.faults import Fault
from railgram.telegrams.line_map.records import Balise, Gradient, Section, Signal, before_end
from railgram.telegrams.line_map.slots import Slots, lists_of
from railgram.telegrams.line_map.tables import TABLE_OF, TABLES, Table

_BLANK_IN_USE = Text("that means none, but {count} says that the slot is used", "该值表示无，但{count}表明此项已使用")
_JUNK = Text(
    "{count} says that the slot is not used, so it should hold the value for none",
    "{count}表明此项未使用，应填写表示无的默认值",
)
_UNKNOWN_BITS = Text("the bits 0x{bits:X} have no meaning", "其中0x{bits:X}各位没有定义")
_MAIN = BaliseFlag.UP_MAIN | BaliseFlag.DOWN_MAIN
_INFILL = BaliseFlag.UP_INFILL | BaliseFlag.DOWN_INFILL
_PROTECTING = SignalFlag.STARTER | SignalFlag.SWITCH_PROTECTION


def check(map_file: MapFile) -> Iterator[Fault]:
    for table in TABLES:
        for record in map_file.records(table):
            yield from _numbers(record)
            for slots in lists_of(table.record).values():
                yield from _list(table, record, slots)
            if table.flags and (bits := getattr(record, "properties") & ~sum(table.flags)):  # noqa: B009
                yield Fault(record, "properties", "reserved_bits", _UNKNOWN_BITS.filled(bits=bits), "warning")
    for section in map_file.sections:
        yield from _texts(section)
    for balise in map_file.balises:
        yield from _balise_kind(balise)
    for signal in map_file.signals:
        yield from _signal_kind(signal)


@cache
def _limited(kind: type[Message]) -> list[Number]:
    """The record's own numbers that have illegal values."""
    fields = TABLE_OF[kind].schema.layouts.layout(kind).fields.values()
    return [step for step in fields if isinstance(step, Number) and step.allowed]


@cache
def _wanted(step: Number) -> Text:
    return Text(f"wanted {legal_text(step)}", f"应为{legal_text(step, 'zh')}")


def _numbers(record: Message) -> Iterator[Fault]:
    for step in _limited(type(record)):
        value = getattr(record, step.name)
        if step.allowed and value not in step.allowed:
            # A count over its slots is a fault of the file, and is reported as one.
            lists = lists_of(type(record)).values()
            if not any(slots.counted_by == step.name and value > slots.size for slots in lists):
                yield Fault(record, step.name, "illegal_value", _wanted(step))


def _leaves(name: str, slot: int, item: Message | int) -> list[tuple[str, int]]:
    if isinstance(item, int):
        return [(f"{name}[{slot}]", item)]
    return [(f"{name}[{slot}].{field}", getattr(item, field)) for field in item.declaration.attributes]


def _list(table: Table, record: Message, slots: Slots) -> Iterator[Fault]:
    items, in_use = getattr(record, slots.name), slots.in_use(record)
    for slot, item in enumerate(items[:in_use]):
        for path, value in _leaves(slots.name, slot, item):
            step = table.spans[path].step
            assert isinstance(step, Number)
            if step.allowed and value not in step.allowed:
                yield Fault(record, path, "illegal_value", _wanted(step))
            elif slots.counted_by and value == step.unset and not _may_be_none(item, slot, step.name):
                yield Fault(record, path, "illegal_value", _BLANK_IN_USE.filled(count=slots.counted_by))
                break
    for slot in slots.filled(items, in_use)[:1]:
        blanks = dict(_leaves(slots.name, slot, slots.blank))
        path = next(path for path, value in _leaves(slots.name, slot, items[slot]) if value != blanks[path])
        yield Fault(record, path, "unused_slot", _JUNK.filled(count=slots.counted_by), "warning", "5.1")


def _may_be_none(item: Message | int, slot: int, field: str) -> bool:
    """A first gradient of no length is for rule E12 to judge."""
    return isinstance(item, Gradient) and (field == "vertical_radius" or (field == "length" and slot == 0))


def _texts(section: Section) -> Iterator[Fault]:
    name = before_end(section.station_name)
    if "\ufffd" in section.station:
        yield Fault(section, "station_name", "odd_text", Text("wanted GB 18030 text", "应为GB 18030文本"), "warning")
    elif any(section.station_name[len(name) + 1 :]):
        after = Text("wanted zeros after the end of the name", "名称结束后应以0填充")
        yield Fault(section, "station_name", "odd_text", after, "warning")
    code = section.destination_code.strip(b"\0")
    if not (code.isascii() and code.decode().isprintable()):
        yield Fault(section, "destination_code", "odd_text", Text("wanted ASCII text", "应为ASCII文本"), "warning")


def _balise_kind(balise: Balise) -> Iterator[Fault]:
    kind = balise.properties
    if kind & BaliseFlag.ANNOUNCING_MAIN and not (kind & _MAIN and kind & _INFILL):
        reason = Text(
            "a main balise that also announces needs a main flag and an infill flag too",
            "兼预告的主应答器还应同时具有主应答器和填充应答器属性",
        )
        yield Fault(balise, "properties", "E10", reason, clause="5.5.2.3")
    elif balise.signal_id and not kind & (_MAIN | _INFILL):
        reason = Text("only a main or infill balise has a signal", "只有主应答器和填充应答器才有对应的信号机")
        yield Fault(balise, "signal_id", "E10", reason)


def _signal_kind(signal: Signal) -> Iterator[Fault]:
    if signal.properties & SignalFlag.PROTECTING_STARTER and signal.properties & _PROTECTING != _PROTECTING:
        reason = Text(
            "a starter that protects switches needs the starter and switch protection flags too",
            "出站兼道岔防护信号机还应同时具有出站和道岔防护属性",
        )
        yield Fault(signal, "properties", "E10", reason, clause="5.6.3.2")
