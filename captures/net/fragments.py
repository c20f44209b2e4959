"""IP fragments back into packets (RFC 791 3.2, RFC 8200 4.5), within fixed limits."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import dataclass, field

from railgram.captures.kernels.rows import SECOND_NS
from railgram.captures.net.packets import Skip, Tally

MAX_OPEN_PACKETS = 4096
MAX_HELD_BYTES = 32 << 20
LIFETIME_NS = 30 * SECOND_NS
_MAX_PACKET_BYTES = 65535
_PIECE_OVERHEAD_BYTES = 128


@dataclass(slots=True)
class _Partial:
    since_ns: int
    pieces: list[tuple[int, bytes]] = field(default_factory=list)
    # One bit for each byte of the packet: those that were sent, and those of them that the capture kept.
    sent: int = 0
    kept: int = 0
    length: int | None = None
    protocol: int = 0
    cost: int = 0


class Fragments:
    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._open: OrderedDict[Hashable, _Partial] = OrderedDict()
        self._cost = 0

    def add(
        self, key: Hashable, time_ns: int, protocol: int, offset: int, data: bytes, length: int, more: bool
    ) -> tuple[int, bytes, int] | None:
        """Once the packet is whole: its protocol, its bytes as far as they were captured, and its true length."""
        self._tally.fragments += 1
        if offset + length > _MAX_PACKET_BYTES:
            self._tally.skipped[Skip("malformed")] += 1
            return None
        self._expire(key, time_ns)
        partial = self._open.get(key) or self._open.setdefault(key, _Partial(time_ns))
        if offset == 0 and not partial.sent & 1:
            partial.protocol = protocol
        if not more and partial.length is None:
            partial.length = offset + length
        partial.sent |= ((1 << length) - 1) << offset
        partial.kept |= ((1 << len(data)) - 1) << offset
        partial.pieces.append((offset, data))
        partial.cost += len(data) + _PIECE_OVERHEAD_BYTES
        self._cost += len(data) + _PIECE_OVERHEAD_BYTES
        if partial.length is None or _unbroken(partial.sent) < partial.length:
            return None
        self._cost -= self._open.pop(key).cost
        packet = bytearray(partial.sent.bit_length())
        for start, piece in reversed(partial.pieces):  # so that the first copy of a byte wins
            packet[start : start + len(piece)] = piece
        return partial.protocol, bytes(packet[: min(_unbroken(partial.kept), partial.length)]), partial.length

    def finish(self) -> None:
        for key in list(self._open):
            self._drop(key)

    def _expire(self, key: Hashable, time_ns: int) -> None:
        if key in self._open and abs(time_ns - self._open[key].since_ns) > LIFETIME_NS:
            self._drop(key)
        while self._open:
            oldest_key, oldest = next(iter(self._open.items()))
            full = self._cost > MAX_HELD_BYTES or (len(self._open) >= MAX_OPEN_PACKETS and key not in self._open)
            if not full and abs(time_ns - oldest.since_ns) <= LIFETIME_NS:
                break
            self._drop(oldest_key)

    def _drop(self, key: Hashable) -> None:
        partial = self._open.pop(key)
        self._cost -= partial.cost
        self._tally.skipped[Skip("fragments")] += len(partial.pieces)


def _unbroken(mask: int) -> int:
    """How many bytes there are before the first missing one."""
    return (mask ^ (mask + 1)).bit_length() - 1
