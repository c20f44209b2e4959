"""How many of a telegram's bits its packets take, and writing it if they fit."""

from __future__ import annotations

from collections import ChainMap
from typing import Any, NamedTuple

from railgram.schema import Bits, EncodeError, Finding, Message, Text
from railgram.schema.expressions import holds
from railgram.schema.layout import Layouts
from railgram.schema.steps import Nested, Number, Repeat
from railgram.telegrams.names import packet_label
from railgram.telegrams.packets import CtcsPacket, End, Packet, Telegram
from railgram.telegrams.packets.editions import UNREADABLE, V3_0
from railgram.telegrams.schemas import Dialect, format_of, schema_of


class Budget(NamedTuple):
    room: int
    """The bits between the header and the end marker: 772 or 152."""
    packets: list[tuple[str, int]]

    @property
    def used(self) -> int:
        return sum(bits for _, bits in self.packets)

    @property
    def excess(self) -> int:
        return max(self.used - self.room, 0)

    @property
    def text(self) -> Text:
        parts = " + ".join(f"{label}: {bits}" for label, bits in self.packets) or "-"
        left = abs(self.room - self.used)
        en, zh = ("too many", "超出") if self.excess else ("free", "剩余")
        return Text(
            f"{self.used} of {self.room} bits, {left} {en} ({parts})",
            f"共 {self.room} 位，已用 {self.used} 位，{zh} {left} 位（{parts}）",
        )


def _size(layouts: Layouts, value: Any, outer: ChainMap[str, Any]) -> int:
    """Counts what the encoder would refuse too, such as 40 entries. Faults of other kinds are left to it."""
    if not isinstance(value, Message):
        return 0
    values, total = outer.new_child(), 0
    for name, step in layouts.layout(type(value)).fields.items():
        content = getattr(value, name)
        if not holds(step.when, values):
            values[name] = None
        elif isinstance(step, Number):
            values[name] = content if isinstance(content, int) else step.fallback
            total += step.bits
        elif isinstance(step, Nested):
            total += _size(layouts, step.item() if content is None else content, values)
        elif isinstance(step, Repeat) and isinstance(content, list | tuple | bytes):
            width = step.item.bits if isinstance(step.item, Number) else 0
            total += sum(width + _size(layouts, item, values) for item in content)
        elif isinstance(content, Bits):
            total += content.size
        elif isinstance(content, bytes):
            values.maps[-1]["_whole_bytes"] = True
            total += len(content) * 8
    return total


def packet_bits(layouts: Layouts, packet: Packet) -> int:
    seen: ChainMap[str, Any] = ChainMap()
    bits, stated = _size(layouts, packet, seen), getattr(packet, "L_PACKET", None)
    # Plain bytes do not say how much of their last byte counts; L_PACKET does.
    return stated if "_whole_bytes" in seen and isinstance(stated, int) and bits - 8 < stated < bits else bits


def budget_of(telegram: Telegram, dialect: Dialect) -> Budget:
    layouts = schema_of(telegram, dialect).layouts
    frame = layouts.layout(Telegram).size[0] + layouts.layout(End).size[0]
    content = [
        packet for packet in telegram.packets or () if isinstance(packet, Packet) and not isinstance(packet, End)
    ]
    sizes = [(packet_label(packet), packet_bits(layouts, packet)) for packet in content]
    return Budget(format_of(telegram).user_bits - frame, sizes)


def _with_inner_direction(packet: Packet) -> Packet:
    if isinstance(packet, CtcsPacket) and getattr(packet.content, "Q_DIR", 0) is None:
        return packet.replace(content=packet.content.replace(Q_DIR=packet.Q_DIR))
    return packet


def write(telegram: Telegram, dialect: Dialect, *, strict: bool = True, recompute: bool = True) -> bytes:
    """The user bits, with lengths and counts computed."""
    schema, budget = schema_of(telegram, dialect), budget_of(telegram, dialect)
    if budget.excess:
        en = f"the packets are {budget.excess} bits too long: {budget.text.en}"
        zh = f"信息包超长 {budget.excess} 位：{budget.text.zh}"
        raise EncodeError(
            Finding("balise.overflow", "error", en, zh, "packets", found=budget.used, wanted=f"at most {budget.room}")
        )
    if telegram.packets and "packets" not in schema.layouts.layout(Telegram).fields:
        en, zh = (
            f"M_VERSION {telegram.M_VERSION} has no known packets",
            f"M_VERSION {telegram.M_VERSION} 没有已知的信息包",
        )
        raise EncodeError(Finding("balise.cannot_encode", "error", en, zh, "M_VERSION"))
    if telegram.packets:
        telegram = telegram.replace(packets=[_with_inner_direction(packet) for packet in telegram.packets])
    size = format_of(telegram).user_bits
    if telegram.other_data is not None and telegram.M_VERSION in range(V3_0, 128) and dialect == "etcs":
        # Release 0.1.0 kept the packets of version 3 undecoded. The schema for that takes only unknown versions.
        data = schema.encode(telegram.replace(M_VERSION=UNREADABLE), strict=strict, recompute=recompute, size=size)
        return bytes([data[0] | telegram.M_VERSION]) + data[1:]
    return bytes(schema.encode(telegram, strict=strict, recompute=recompute, size=size))
