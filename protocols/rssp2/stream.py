"""Where ALE packets begin and end in a TCP stream."""

import re

from railgram.protocols.cutting import Framing
from railgram.protocols.rssp2.codec import packet_size
from railgram.protocols.rssp2.packets import HEADER_BYTES, SCHEMA, LinkFlag, Packet, PacketType


def _size_at(stream: bytearray, offset: int) -> int | None:
    return packet_size(stream, offset) if offset + HEADER_BYTES <= len(stream) else None


# nr_flag, then a packet type whose checksum is checked.
_CHECKED_TYPES = bytes(kind for kind in PacketType if kind < PacketType.KANA)
_MARKER = re.compile(b"[%b][%b]" % (re.escape(bytes(list(LinkFlag))), re.escape(_CHECKED_TYPES)))

FRAMING = Framing(_size_at, _MARKER, SCHEMA.layouts.layout(Packet).offsets["nr_flag"] // 8, HEADER_BYTES, True)
