"""Where ALE packets begin and end in a TCP stream."""

import re

from railgram.protocols.rssp2.packets import ALE_CRC, HEADER_BYTES, SCHEMA, LinkFlag, PacketType
from railgram.schema.cutting import Extent, Framing
from railgram.schema.marks import mark, place_of

_LENGTH = place_of(SCHEMA, "packet_length")
_WITH_CHECKSUM = Extent(
    _LENGTH, mark(SCHEMA, "packet_type", range(PacketType.KANA)), fewest=HEADER_BYTES, header_crc=ALE_CRC
)
_BARE_HEADER = Extent(
    _LENGTH, mark(SCHEMA, "packet_type", range(PacketType.KANA, 256)), fewest=HEADER_BYTES, most=HEADER_BYTES
)
_MARKER = re.compile(b"[%b][%b]" % (re.escape(bytes(list(LinkFlag))), re.escape(bytes(list(PacketType)))))

FRAMING = Framing((_WITH_CHECKSUM, _BARE_HEADER), HEADER_BYTES, _MARKER, place_of(SCHEMA, "nr_flag").at)
