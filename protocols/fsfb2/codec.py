"""FSFB/2 datagrams from and to bytes, and how to tell them from other traffic."""

from railgram.protocols.fsfb2.frames import SCHEMA, Frame
from railgram.protocols.rssp1.codec import CODEC as RSSP1_CODEC
from railgram.schema.marks import announced_sizes
from railgram.schema.plain import PlainCodec
from railgram.schema.summaries import Phrase, Summaries
from railgram.schema.trees import Tree

_HEADER_BYTES = SCHEMA.layouts.layout(Frame).size[0] // 8
_LENGTHS = announced_sizes(SCHEMA)


def decode(data: bytes) -> Frame:
    """Exactly one datagram. Give its `application_data` to `rssp1.decode`."""
    return SCHEMA.decode(data)


def encode(frame: Frame, *, strict: bool = True, recompute: bool = True) -> bytes:
    """Compute both lengths."""
    return SCHEMA.encode(frame, strict=strict, recompute=recompute)


def as_construct() -> Tree:
    """One datagram as a tree of construct's classes, with fields as in JSON. See docs/reference/construct.md."""
    return SCHEMA.as_construct()


def _right_lengths(start: bytes, size: int) -> int:
    return sum(place.end <= len(start) and place.read(start) + rest == size for place, rest in _LENGTHS)


class Fsfb2Codec(PlainCodec):
    """The header has no constant and no check, so the evidence is its two lengths and the CRC of the frame inside."""

    def recognise(self, data: bytes) -> bool:
        return _right_lengths(data, len(data)) == len(_LENGTHS) and RSSP1_CODEC.recognise(data[_HEADER_BYTES:])

    def resembles(self, data: bytes) -> bool:
        return self.is_likely(data, len(data))

    def is_likely(self, start: bytes, size: int) -> bool:
        """Any two of the three will do. In a whole datagram, the lengths count only if an RSSP-I type follows."""
        inner, right = start[_HEADER_BYTES:], _right_lengths(start, size)
        if right < len(_LENGTHS):
            return right > 0 and RSSP1_CODEC.recognise(inner)
        return len(start) < size or RSSP1_CODEC.announced_size(inner) > 0


_ENDS = Phrase("{source_type}/{source_id}->{destination_type}/{destination_id} seq={sequence:d}")
CODEC = Fsfb2Codec(SCHEMA, payload="application_data", summaries=Summaries({Frame: [_ENDS]}))
