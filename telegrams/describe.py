"""A telegram as the TOML file that `authoring` reads, with names and units in place of raw numbers."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

from railgram.schema import Bits, Message
from railgram.schema.schema import walk
from railgram.schema.steps import Derived, Nested, Number, Repeat
from railgram.support.findings import Language, Text
from railgram.telegrams import budget, names, packets, track
from railgram.telegrams.authoring import implied_values
from railgram.telegrams.packets import Packet, Telegram
from railgram.telegrams.packets.variables import BCD
from railgram.telegrams.schemas import Dialect, format_of, schema_of


def _toml(value: Any, *, wrap: bool = False) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list) and wrap and value and isinstance(value[0], dict):
        return "[\n" + "".join(f"  {_toml(item)},\n" for item in value) + "]"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False)


def _assignments(table: dict[str, Any]) -> Iterator[str]:
    return (f"{key} = {_toml(value, wrap=True)}" for key, value in table.items())


def _has_odd_bits(packet: Packet) -> bool:
    values = (getattr(record, name) for _, record in walk(packet) for name in record.declaration.attributes)
    return any(isinstance(value, Bits) and value.size % 8 for value in values)


class _Describer:
    def __init__(self, telegram: Telegram, dialect: Dialect, lang: Language) -> None:
        self._telegram, self._dialect, self._lang = telegram, dialect, lang
        self._layouts = schema_of(telegram, dialect).layouts
        self._metres: dict[tuple[int, str], float | None] = {}
        self._region = telegram.NID_C

    def header(self) -> dict[str, Any]:
        table = self._record(self._telegram.replace(packets=None))
        if "balise" in table:  # The balise's full number says its position too.
            table.pop("N_PIG", None)
            table["balise"] = names.balise_name(self._telegram, self._dialect)
        return table

    def packet(self, packet: Packet) -> dict[str, Any]:
        self._metres = {(id(leaf.record), leaf.step.name): leaf.metres for leaf in track.leaves(self._layouts, packet)}
        self._region = self._telegram.NID_C
        label, table = names.packet_label(packet), self._record(packet)
        del table["NID_PACKET"]
        if not label.startswith("ETCS"):
            del table["NID_XUSER"]
        if isinstance(packet, packets.CtcsPacket):
            content = table.pop("content")
            inner = {name: content.pop(name) for name in ("Q_DIR", "L_PACKET", "other_data") if name in content}
            is_plain = packet.content.Q_DIR == packet.Q_DIR and "other_data" not in inner
            table |= content | ({} if is_plain else {"content": inner})
        # Hex alone does not say how many bits of its last byte count.
        return (
            {"packet": label} | table | ({"L_PACKET": getattr(packet, "L_PACKET", 0)} if _has_odd_bits(packet) else {})
        )

    def _record(self, record: Message) -> dict[str, Any]:
        steps = self._layouts.layout(type(record)).fields
        table: dict[str, Any] = {}
        for name, step in steps.items():
            value = getattr(record, name)
            if value is None or value in ([], b"") or isinstance(step, Derived):
                continue
            if isinstance(step, Number):
                table[name] = self._number(record, step, value)
            elif isinstance(step, Nested):
                table[name] = self._record(value)
            elif isinstance(step, Repeat):
                table[name] = [self._record(item) if isinstance(item, Message) else item for item in value]
            else:
                table[name] = value.hex()
        for name in implied_values(steps, table).keys() - {"NID_PACKET", "M_LEVELTR", "M_LEVELTEXTDISPLAY"}:
            del table[name]
        if "first" in table:
            table["entries"] = [table.pop("first"), *table.pop("more", [])]
        return self._with_text(self._with_number(record, table))

    def _with_number(self, record: Message, table: dict[str, Any]) -> dict[str, Any]:
        region = table.get("NID_C", self._region)
        needless = "Q_NEWCOUNTRY" in record.declaration.attributes and table.get("NID_C") == self._region
        self._region = region if isinstance(region, int) else self._region
        table.pop("Q_NEWCOUNTRY", None)
        if self._dialect != "ctcs" or needless or not isinstance(table.get("NID_BG"), int):
            return table
        table["NID_BG"] = names.group_name(region, table["NID_BG"], self._dialect)
        return {"balise" if key == "NID_BG" else key: value for key, value in table.items() if key != "NID_C"}

    def _with_text(self, table: dict[str, Any]) -> dict[str, Any]:
        text = names.read_text(table.get("X_TEXT", ()), self._dialect)
        if text and text.isprintable():
            del table["X_TEXT"]
            table["text"] = text
        return table

    def _number(self, record: Message, step: Number, value: int) -> int | str:
        labels = [label.say(self._lang) for label in step.labels.values()]
        if value in step.labels and labels.count(label := step.labels[value].say(self._lang)) == 1:
            return label
        if (metres := self._metres.get((id(record), step.name))) is not None:
            return f"{metres:.10g} m"
        if step.hex:
            digits = f"{value:0{step.bits // 4}X}"
            return digits.rstrip("F") if step.note == BCD and digits.rstrip("F").isdigit() else "0x" + digits
        has_unit = step.unit not in ("", "bits") and not step.unit.startswith("×") and value not in step.labels
        return f"{value * step.scale:.10g} {step.unit}" if has_unit else int(value)


def describe(telegram: Telegram, dialect: Dialect, lang: Language = "en") -> Iterator[str]:
    """The lines of a file that builds this telegram again, bit for bit."""
    describer, sizes = _Describer(telegram, dialect, lang), budget.budget_of(telegram, dialect)
    yield from _assignments({"format": 1, "dialect": dialect, "length": format_of(telegram).name} | describer.header())
    for packet, (_, bits) in zip(telegram.packets or (), sizes.packets, strict=False):
        yield ""
        yield f"[[packets]]  # {packet.message_title.say(lang)}, {bits} {Text('bits', '位').say(lang)}"
        yield from _assignments(describer.packet(packet))
