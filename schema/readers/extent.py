"""Taking exactly one message from a stream, by the size that its first fields announce."""

from __future__ import annotations

from typing import IO

from construct.lib import bytes2bits

from railgram.schema.layout import Layouts
from railgram.schema.message import Message
from railgram.schema.steps import Length, Number

_MOST_AT_ONCE = 1 << 20


def read_announced(layouts: Layouts, root: type[Message], stream: IO[bytes]) -> tuple[bytes, int | None]:
    """The bytes of the next message, or as many as there are, and its size in bits. The stream need not seek.

    If neither its type nor a length at a fixed place tells its size: the few bytes that showed this, and None.
    """
    data = bytearray()

    def fill(bits: int) -> bool:
        while len(data) * 8 < bits and (more := stream.read(min((bits + 7) // 8 - len(data), _MOST_AT_ONCE))):
            data.extend(more)
        return len(data) * 8 >= bits

    def peek(step: Number, offset: int) -> int | None:
        end = offset + step.bits
        return step.from_bits(bytes2bits(bytes(data[: (end + 7) // 8]))[offset:end]) if fill(end) else None

    layout = layouts.layout(layouts.look_ahead(root, peek))
    length = next((step for step in layout.steps if isinstance(step, Length)), None)
    if length and length.name in layout.offsets:
        start = layout.offsets[length.name]
        covered = ((peek(length, start) or 0) - length.plus) * length.granule
        size = start + length.bits + max(covered, 0) + layout.trailer(length)
    elif layout.size[0] == layout.size[1]:
        size = layout.size[0]
    else:
        return bytes(data), None
    fill(size)
    return bytes(data), size
