"""An on-board map as tables for people."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from ipaddress import IPv4Address
from typing import NamedTuple

from railgram.schema import Message, Text
from railgram.schema.steps import Field, Number, Repeat
from railgram.schema.summaries import Audience
from railgram.schema.wording import meaning, raw_text
from railgram.support.findings import COMMA
from railgram.telegrams.line_map.binary import MapFile
from railgram.telegrams.line_map.records import WAYS, Network, Section
from railgram.telegrams.line_map.slots import used
from railgram.telegrams.line_map.tables import COUNTED, LINE, TABLE_OF, Table

_SECTION_HEADINGS = Text(
    "section,length,down,up,km/h,station,balises,ZC,properties",
    "区段,长度,下行链接,上行链接,限速km/h,车站,应答器,ZC,属性",
)
_SWITCH = Text("{normal} (switch {switch}: {reverse})", "{normal}（道岔{switch}：{reverse}）")


class Block(NamedTuple):
    title: str
    rows: Sequence[Sequence[str]]


class View:
    def __init__(self, audience: Audience) -> None:
        self._audience, self._lang = audience, audience.lang

    def overview(self, map_file: MapFile) -> Iterator[Block]:
        """Every field of every record but the sections, of which it gives the main ones."""
        line = self.record(map_file.line)
        yield line._replace(title=f"{line.title}, {map_file.line.version}")
        for table in COUNTED:
            if not (records := map_file.records(table)):
                continue
            if table.record is Section:
                rows = [_SECTION_HEADINGS.say(self._lang).split(","), *map(self._section_row, map_file.sections)]
            else:
                rows = [[self._name(step) for step in _fields(table)], *(self._cells(each) for each in records)]
            yield Block(f"{Text(table.name, table.record.message_title.zh).say(self._lang)} ({len(records)})", rows)

    def record(self, record: Message) -> Block:
        """A row for each field, and for each piece of a section."""
        table, rows = TABLE_OF[type(record)], []
        for step in _fields(table):
            if isinstance(step, Repeat) and not isinstance(step.item, Number):
                for slot, item in enumerate(used(record, step.name)):
                    fields = table.schema.layouts.layout(step.item).fields.values()
                    words = (f"{self._name(field)} {self._value(table, item, field)}" for field in fields)
                    rows.append([f"{self._name(step)}[{slot}]", COMMA.say(self._lang).join(words)])
            elif table is not LINE or step.name not in {each.count for each in COUNTED}:
                rows.append([self._name(step), self._value(table, record, step)])
        return Block(f"{record.message_title.say(self._lang)} {self._value(table, record, _fields(table)[0])}", rows)

    def _name(self, step: Field) -> str:
        return Text(step.name, step.zh).say(self._lang)

    def _cells(self, record: Message) -> list[str]:
        table = TABLE_OF[type(record)]
        return [self._value(table, record, step) for step in _fields(table)]

    def _value(self, table: Table, record: Message, step: Field) -> str:
        value = getattr(record, step.name)
        if isinstance(value, Network):
            return _network(value)
        if isinstance(step, Repeat) and isinstance(step.item, Number):
            return ", ".join(self._number(step.item, each) for each in used(record, step.name)) or "-"
        if isinstance(record, Section) and isinstance(value, bytes):
            return (record.station if step.name == "station_name" else record.destination) or "-"
        assert isinstance(step, Number)
        if step.name == "properties" and table.flags:
            flags = [flag.label for flag in table.flags if value & flag]
            if unknown := value & ~sum(table.flags):
                flags.append(Text.same(f"0x{unknown:X}"))
            return COMMA.join(flags).say(self._lang) or "0"
        return self._number(step, value)

    def _number(self, step: Number, value: int) -> str:
        if value == step.unset:
            return "-"
        if step.unit == "cm" and step.bits > 8 and value not in step.labels:
            return f"{value / 100:.10g} m"
        name = step.kind and self._audience.name(step.kind, value)
        return f"{raw_text(step, value)} {name}" if name else meaning(step, value, self._lang) or raw_text(step, value)

    def _section_row(self, section: Section) -> list[str]:
        table = TABLE_OF[Section]

        def cell(name: str) -> str:
            return self._value(table, section, table.spans[name].step)

        def link(way: str) -> str:
            normal, reverse, switch = (cell(f"{way}_{name}_id") for name in ("section", "reverse_section", "switch"))
            if reverse == switch == "-":
                return normal
            return _SWITCH.filled(normal=normal, reverse=reverse, switch=switch).say(self._lang)

        speeds = "/".join(str(piece.speed) for piece in used(section, "speeds"))
        balises = " ".join(str(balise.balise_id) for balise in used(section, "balises"))
        middle = *map(link, reversed(WAYS)), speeds or "-", cell("station_name"), balises or "-"
        return [cell("section_id"), cell("length"), *middle, cell("zc_id"), cell("properties")]


def _fields(table: Table) -> list[Field]:
    return list(table.schema.layouts.layout(table.record).fields.values())


def _network(network: Network) -> str:
    """Each of A and B, as its addresses, its mask and its gateway."""
    parts = []
    for side in "ab":
        addresses = (getattr(network, f"address_{side}{number}") for number in (1, 2))
        words = [f"{IPv4Address(each.ip)}:{each.port}" for each in addresses if each.ip or each.port]
        for prefix, name in (("/", "mask"), ("→ ", "gateway")):
            words += [f"{prefix}{IPv4Address(value)}" for value in [getattr(network, f"{name}_{side}")] if value]
        parts.append(f"{side.upper()} {' '.join(words) or '-'}")
    return "; ".join(parts)
