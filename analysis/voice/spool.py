"""Audio parked in one temporary file, so that memory does not grow with the capture."""

from __future__ import annotations

import heapq
import struct
import tempfile
from collections.abc import Iterator
from typing import NamedTuple

from railgram.protocols.voice.g711 import Law

_ENTRY = struct.Struct("<qqIqqH??I")
_BLOCK_BYTES = 16384
_IN_MEMORY_BYTES = 4 << 20
_SORTED_BYTES = 1 << 20
_LATEST_NS = 2**63 - 1


class Passage(NamedTuple):
    """The audio of one packet, or of several of one size that follow each other with no gap."""

    series: int
    sequence: int
    timestamp: int
    time_ns: int
    """These four are of the first packet."""
    last_time_ns: int
    packet_size: int
    renegotiated: bool
    """An SDP has come since the passage before it, as it does when a call is resumed."""
    law: Law
    payload: bytes


class Spool:
    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115 (closed by close)

    def close(self) -> None:
        self._file.close()

    def write(self, block: bytes | bytearray) -> tuple[int, int]:
        offset = self._file.seek(0, 2)
        self._file.write(block)
        return offset, len(block)

    def read(self, offset: int, size: int) -> bytes:
        self._file.seek(offset)
        return self._file.read(size)


class Track:
    """One stream's share of the spool."""

    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self._blocks: list[tuple[int, int]] = []
        self._pending = bytearray()
        self._last, self._is_sorted = (-1, 0), True

    def add(self, passage: Passage) -> None:
        self._is_sorted &= passage[:2] > self._last
        self._last = passage[:2]
        times = (time if abs(time) < _LATEST_NS else 0 for time in (passage.time_ns, passage.last_time_ns))
        sound = passage.packet_size, passage.renegotiated, passage.law == "PCMA", len(passage.payload)
        self._pending += _ENTRY.pack(*passage[:3], *times, *sound) + passage.payload
        if len(self._pending) >= _BLOCK_BYTES:
            self.flush()

    def flush(self) -> None:
        if self._pending:
            self._blocks.append(self._spool.write(self._pending))
            self._pending = bytearray()

    def in_sequence(self) -> Iterator[Passage]:
        """In the order of sending. A packet that came over two minutes late stays where it came."""
        waiting: list[Passage] = []
        held = 0
        for passage in self._as_added():
            heapq.heappush(waiting, passage)
            held += _ENTRY.size + len(passage.payload)
            while held > (0 if self._is_sorted else _SORTED_BYTES):
                held -= _ENTRY.size + len(waiting[0].payload)
                yield heapq.heappop(waiting)
        yield from sorted(waiting)

    def _as_added(self) -> Iterator[Passage]:
        self.flush()
        for place in self._blocks:
            block, offset = self._spool.read(*place), 0
            while offset < len(block):
                *fields, a_law, size = _ENTRY.unpack_from(block, offset)
                offset += _ENTRY.size + size
                yield Passage._make((*fields, "PCMA" if a_law else "PCMU", block[offset - size : offset]))
