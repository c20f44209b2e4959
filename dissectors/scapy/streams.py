"""Several frames in one datagram or stretch of TCP, as one chain of layers."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from scapy.config import conf
from scapy.packet import Packet, Raw

from railgram.schema.cutting import Framing

Piece = tuple[bytes, bool]
"""Bytes, and whether they are a frame."""
Cut = Callable[[bytes], Iterator[Piece]]
SESSION_LAYER = "railgram_layer"
"""In a TCP session: what the stream has carried, for a later segment that is too short to tell by."""
_MOST_FRAMES = 64  # scapy walks its layers by recursion


class Skipped(Raw):
    """Bytes between frames. Unlike a plain `Raw`, they are no part of the frame before them."""

    name = "Skipped"


def chain(pieces: Sequence[Piece], layer: Callable[[bytes], Packet]) -> Packet:
    if len(pieces) > _MOST_FRAMES:
        pieces = [*pieces[:_MOST_FRAMES], (b"".join(data for data, _ in pieces[_MOST_FRAMES:]), False)]
    first, *others = (layer(data) if is_frame else Skipped(data) for data, is_frame in pieces)
    for other in others:
        first.add_payload(other)
    return first


def reassembled(data: bytes, metadata: Mapping[str, Any], cut: Cut, layer: Callable[[bytes], Packet]) -> Packet | None:
    """For `tcp_reassemble`. All the whole frames at once, since TCPSession loses its place if it must ask thrice."""
    segment = metadata["original"].getlayer("TCP") if "original" in metadata else None
    if segment is not None and isinstance(segment.payload, conf.padding_layer):
        # TCPSession takes the Ethernet padding of a bare SYN or ACK for data.
        return conf.raw_layer(b"") if data == segment.payload.load else None
    if not (pieces := list(cut(data))):
        return None
    packet = chain(pieces, layer)
    if rest := data[sum(len(piece) for piece, _ in pieces) :]:
        packet.add_payload(conf.padding_layer(rest))
    return packet


def cut_by(framing: Framing | None) -> Cut:
    def cut(data: bytes) -> Iterator[Piece]:
        if framing is None:
            yield from [(data, True)] * bool(data)
            return
        at = 0
        while (size := framing.size_at(data, at)) is not None and at + size <= len(data):
            starts = (found.start() - framing.marker_offset for found in framing.marker.finditer(data, at))
            sound = (start for start in starts if start > at and framing.size_at(data, start) != 0)
            end = at + size if size else next(sound, len(data))
            yield data[at:end], bool(size)
            at = end

    return cut
