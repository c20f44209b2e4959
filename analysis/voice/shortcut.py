"""A quick way past the decoders for the next packet of a known stream, which is nearly every packet.

Its frame differs from one already decoded only in checksums, IP id, sequence number and timestamp. If all the other
header bytes are equal, decoding would give the same result, so those two numbers are all that is read.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from struct import Struct, error, pack
from typing import Any

from railgram.analysis.voice.streams import Kind, Stream
from railgram.captures.io.containers import Frame
from railgram.protocols.voice import rtp
from railgram.protocols.voice.directory import MediaDirectory
from railgram.schema.readers.source import STRUCT_CODES
from railgram.support.datagrams import Datagram

_MAX_SHAPES = 4
_MAX_PATTERNS = 50_000
_MAX_PATTERNS_EACH = 256
_UDP_HEADER, _IPV4_HEADER = 8, 20


class Shortcut:
    def __init__(self, directory: MediaDirectory) -> None:
        self._directory = directory
        self._shapes: dict[tuple[int, bool], Callable[[bytes], tuple[Any, ...]]] = {}
        self._splitters: list[Callable[[bytes], tuple[Any, ...]]] = []
        self._patterns: dict[tuple[object, ...], tuple[Stream, Kind]] = {}
        self.taken = 0

    def others(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        """Hand each packet that continues its stream straight to it, and yield the other frames."""
        splitters, find, directory = self._splitters, self._patterns.get, self._directory
        for frame in frames:
            number, time_ns, link_type, _, data, wire_length = frame
            for split in splitters:
                try:
                    link, ip, udp, flags, sequence, timestamp, ssrc = split(data)
                except error:
                    continue
                if known := find((link, ip, udp, flags, ssrc, link_type, len(data), wire_length)):
                    stream, kind = known
                    if (
                        sequence == stream.next_number
                        and kind == stream.steady_kind
                        and stream.directory_version == directory.version
                        and time_ns is not None
                    ):
                        stream.next_number += 1
                        stream.steady.append((number, time_ns, timestamp))
                        self.taken += 1
                        break
            else:
                yield frame

    def learn(self, frame: Frame, datagram: Datagram, stream: Stream) -> None:
        """`stream` has just been given this datagram, which came out of this frame."""
        if stream.steady_kind is None or stream.patterns >= _MAX_PATTERNS_EACH:
            return
        data = frame.data
        at = data.find(datagram.payload)
        ports = pack("!HH", datagram.source.port, datagram.destination.port)
        if at < _UDP_HEADER + _IPV4_HEADER or not data.startswith(ports, at - _UDP_HEADER):
            stream.patterns += 1
        elif split := self._splitter(at, data, datagram):
            link, ip, udp, flags, _, _, ssrc = split(data)
            if len(self._patterns) >= _MAX_PATTERNS:
                self._patterns.clear()
            pattern = (link, ip, udp, flags, ssrc, frame.link_type, len(data), frame.wire_length)
            stream.patterns += pattern not in self._patterns
            self._patterns[pattern] = stream, stream.steady_kind

    def _splitter(self, at: int, data: bytes, datagram: Datagram) -> Callable[[bytes], tuple[Any, ...]] | None:
        ip_at = at - _UDP_HEADER - _IPV4_HEADER
        plain_ipv4 = data[ip_at] == 0x45 and ":" not in datagram.source.address
        if (at, plain_ipv4) not in self._shapes and len(self._shapes) < _MAX_SHAPES:
            # Skipped are the IP id, the IP checksum and the UDP checksum.
            network = f"{ip_at + 4}s 2x 4s 2x 14s 2x" if plain_ipv4 else f"0s 0s {at - 2}s 2x"
            split = Struct(f"!{network} {_rtp_format()}").unpack_from
            self._shapes[at, plain_ipv4] = split
            self._splitters.append(split)
        return self._shapes.get((at, plain_ipv4))


def _rtp_format() -> str:
    """The bytes before the sequence number, then the three numbers that end the fixed header."""
    offsets = rtp.SCHEMA.layouts.layout(rtp.Packet).offsets
    sequence, timestamp, ssrc = (offsets[name] for name in ("sequence_number", "timestamp", "ssrc"))
    return f"{sequence // 8}s {STRUCT_CODES[timestamp - sequence]} {STRUCT_CODES[ssrc - timestamp]} 4s"
