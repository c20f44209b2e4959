"""Audio packets parked in one temporary file, so that memory does not grow with the capture."""

from __future__ import annotations

import heapq
import struct
import tempfile
from collections.abc import Iterator
from typing import NamedTuple

from railgram.protocols.voice.g711 import Law

_ENTRY = struct.Struct("<qIq?H")
_BLOCK_BYTES = 16384
_IN_MEMORY_BYTES = 4 << 20
_LATEST_NS = 2**63 - 1


class AudioPacket(NamedTuple):
    sequence: int
    timestamp: int
    time_ns: int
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

    def add(self, sequence: int, timestamp: int, time_ns: int, law: Law, payload: bytes) -> None:
        time_ns = time_ns if -_LATEST_NS < time_ns < _LATEST_NS else 0
        self._pending += _ENTRY.pack(sequence, timestamp, time_ns, law == "PCMA", len(payload)) + payload
        if len(self._pending) >= _BLOCK_BYTES:
            self.flush()

    def flush(self) -> None:
        if self._pending:
            self._blocks.append(self._spool.write(self._pending))
            self._pending = bytearray()

    def in_sequence(self, max_lateness: int) -> Iterator[AudioPacket]:
        """Sorted, given that no packet came more than `max_lateness` numbers late."""
        self.flush()
        waiting: list[AudioPacket] = []
        for place in self._blocks:
            block, offset = self._spool.read(*place), 0
            while offset < len(block):
                sequence, timestamp, time_ns, a_law, size = _ENTRY.unpack_from(block, offset)
                offset += _ENTRY.size + size
                payload = block[offset - size : offset]
                heapq.heappush(waiting, AudioPacket(sequence, timestamp, time_ns, "PCMA" if a_law else "PCMU", payload))
                if len(waiting) > max_lateness:
                    yield heapq.heappop(waiting)
        yield from sorted(waiting)
