"""How the bytes and bits of a payload are named, in every command.

`payload[3]` is the fourth byte, and `payload[3..4]` is two. `payload[3].7` is the bit of value 0x80 in that byte, and
`payload[3].0` the bit of value 0x01. Any field of bytes can stand in the place of `payload`.
"""

from __future__ import annotations

import re
from typing import NamedTuple

from railgram.schema.marks import Place
from railgram.support.findings import InputError, Text

PAYLOAD = "payload"
"""What a frame carries for the next layer, whatever its protocol calls that."""
MOST_BYTES = 7
"""So many can be read as one number."""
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
