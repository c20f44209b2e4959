"""How the bytes and bits of a payload are named, in every command.

`payload[3]` is the fourth byte, and `payload[3..4]` is two. `payload[3].7` is the bit of value 0x80 in that byte, and
`payload[3].0` the bit of value 0x01. Any field of bytes can stand in the place of `payload`.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from railgram.schema.marks import Place
from railgram.support.findings import COMMA, InputError, Language, Text

PAYLOAD = "payload"
"""What a frame carries for the next layer, whatever its protocol calls that."""
MOST_BYTES = 7
"""So many can be read as one number."""
_MOST_NAMED = 4
_IN_HEX = Text("{} (hex {} -> {})", "{}（十六进制 {} -> {}）")
_NAME = re.compile(r"(?P<field>.+)\[(?P<first>[0-9]{1,8})(?:\.\.(?P<last>[0-9]{1,8}))?\](?:\.(?P<bit>[0-9]{1,8}))?")
_NO_SUCH_BIT = Text(
    "{name}: a bit belongs to one byte, and is numbered from 0 (value 0x01) to 7 (value 0x80)",
    "{name}：位号只能跟在单个字节之后，从0（值0x01）到7（值0x80）",
)
_NO_SUCH_BYTES = Text(
    "{name}: give the first byte and then the last, at most {most} bytes in all",
    "{name}：请先写首字节、再写末字节，最多{most}个字节",
)


class BitName(NamedTuple):
    """Some bytes of a field, or one bit of one."""

    field: str
    first: int
    last: int
    bit: int | None = None

    @classmethod
    def parse(cls, text: str) -> BitName | None:
        """None if the text has another form."""
        if not (found := _NAME.fullmatch(text.strip())):
            return None
        first, bit = int(found["first"]), None if found["bit"] is None else int(found["bit"])
        last = int(found["last"] or first)
        if bit is not None and (bit > 7 or last != first):
            raise InputError(_NO_SUCH_BIT.filled(name=text))
        if not 0 <= last - first < MOST_BYTES:
            raise InputError(_NO_SUCH_BYTES.filled(name=text, most=MOST_BYTES))
        return cls(found["field"], first, last, bit)

    def __str__(self) -> str:
        covered = f"[{self.first}]" if self.first == self.last else f"[{self.first}..{self.last}]"
        return self.field + covered + ("" if self.bit is None else f".{self.bit}")

    @property
    def place(self) -> Place:
        """From the start of the field. Several bytes are one number, the first byte highest."""
        if self.bit is None:
            return Place(8 * self.first, 8 * (self.last - self.first + 1))
        return Place(8 * self.first + 7 - self.bit, 1)

    def read(self, data: bytes) -> int | None:
        """None if the field is too short to have it."""
        return self.place.read(data) if self.last < len(data) else None


class BitChange(NamedTuple):
    byte: int
    bit: int
    new: int

    def name(self, field: str) -> BitName:
        return BitName(field, self.byte, self.byte, self.bit)

    def to_json(self) -> dict[str, int]:
        return {"byte": self.byte, "bit": self.bit, "old": 1 - self.new, "new": self.new}


class Stretch(NamedTuple):
    """Bytes in a row, each of which has changed."""

    name: BitName
    bits: tuple[BitChange, ...]


def bit_changes(before: bytes, after: bytes, among: int = -1) -> Iterator[BitChange]:
    """In the bytes that both have. In `among`, bit `8 * byte + bit` is set for each that is wanted."""
    size = min(len(before), len(after))
    changed = (int.from_bytes(before[:size], "little") ^ int.from_bytes(after[:size], "little")) & among
    for byte, flipped in enumerate(changed.to_bytes(size, "little") if changed else b""):
        if flipped:
            yield from (BitChange(byte, bit, after[byte] >> bit & 1) for bit in range(7, -1, -1) if flipped >> bit & 1)


def changed_stretches(field: str, changes: Iterable[BitChange]) -> Iterator[Stretch]:
    stretches: list[list[BitChange]] = []
    for change in changes:
        if not stretches or change.byte > stretches[-1][-1].byte + 1:
            stretches.append([])
        stretches[-1].append(change)
    return (Stretch(BitName(field, bits[0].byte, bits[-1].byte), tuple(bits)) for bits in stretches)


def bits_text(field: str, bits: Sequence[BitChange], old: str, new: str, lang: Language) -> str:
    """A few bits by name, and many as their bytes, which are given in hex."""
    covering = BitName(field, bits[0].byte, bits[-1].byte)
    if len(bits) > _MOST_NAMED:
        return f"{covering} {old} -> {new}"
    named = COMMA.say(lang).join(f"{each.name(field)} {1 - each.new} -> {each.new}" for each in bits)
    return _IN_HEX.say(lang).format(named, old, new)
