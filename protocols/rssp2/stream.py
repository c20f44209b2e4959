"""Where ALE packets begin and end in a TCP stream."""

import re

from railgram.protocols.cutting import Framing
from railgram.protocols.rssp2.codec import packet_size
from railgram.protocols.rssp2.packets import HEADER_BYTES, SCHEMA, LinkFlag, Packet, PacketType


def _size_at(stream: bytearray, offset: int) -> int | None:
    return packet_size(stream, offset) if offset + HEADER_BYTES <= len(stream) else None


def _claimed_size_at(stream: bytearray, offset: int) -> int:
    return int.from_bytes(stream[offset : offset + 2]) + 2


_MARKER = re.compile(b"[%b][%b]" % (re.escape(bytes(list(LinkFlag))), re.escape(bytes(list(PacketType)))))
_MARKER_OFFSET = SCHEMA.layouts.layout(Packet).offsets["nr_flag"] // 8

FRAMING = Framing(_size_at, _claimed_size_at, _MARKER, _MARKER_OFFSET, HEADER_BYTES, True)
