"""IP fragments back into packets (RFC 791 3.2, RFC 8200 4.5), within fixed limits."""

from __future__ import annotations

from collections import Counter, OrderedDict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from railgram.captures.kernels.rows import SECOND_NS
from railgram.captures.net.packets import Skip, Tally

MAX_OPEN_PACKETS = 4096
MAX_HELD_BYTES = 32 << 20
LIFETIME_NS = 30 * SECOND_NS
_MAX_PACKET_BYTES = 65535
_PIECE_OVERHEAD_BYTES = 128
_FRAME_NAME_BYTES = 128

FrameName = tuple[int, int]
"""A captured frame's file and number."""


class Fragment(NamedTuple):
    protocol: int
    offset: int
    data: bytes
    length: int
    """As it was sent."""
    more: bool


class Whole(NamedTuple):
    protocol: int
    data: bytes
    """As far as it was captured."""
    length: int
    frames: list[FrameName]
    """Those that brought its pieces."""


@dataclass(slots=True)
class _Partial:
    since_ns: int
    pieces: Counter[Fragment] = field(default_factory=Counter)
    """A mirror port or a second network gives each piece again."""
    # One bit for each byte of the packet: those that were sent, and those of them that the capture kept.
    sent: int = 0
    kept: int = 0
    length: int | None = None
    protocol: int = 0
    cost: int = 0
    frames: list[FrameName] = field(default_factory=list)

    def add(self, piece: Fragment, copies: int = 1) -> None:
        if piece.offset == 0 and not self.sent & 1:
            self.protocol = piece.protocol
        if not piece.more and self.length is None:
            self.length = piece.offset + piece.length
        self.sent |= ((1 << piece.length) - 1) << piece.offset
        self.kept |= ((1 << len(piece.data)) - 1) << piece.offset
        self.cost += 0 if piece in self.pieces else len(piece.data) + _PIECE_OVERHEAD_BYTES
        self.pieces[piece] += copies

    def joined(self, length: int) -> bytes:
        packet = bytearray(self.sent.bit_length())
        for piece in reversed(self.pieces):  # so that the first copy of a byte wins
            packet[piece.offset : piece.offset + len(piece.data)] = piece.data
        return bytes(packet[: min(_unbroken(self.kept), length)])


class Fragments:
    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._open: OrderedDict[Hashable, _Partial] = OrderedDict()
        self._cost = 0

    def add(self, key: Hashable, time_ns: int, piece: Fragment, frames: Sequence[FrameName]) -> Whole | None:
        """A piece has come in several frames if it was itself put together."""
        self._tally.fragments += 1
        if piece.offset + piece.length > _MAX_PACKET_BYTES:
            self._tally.skipped[Skip("malformed")] += 1
            return None
        self._expire(key, time_ns)
        partial = self._open.get(key) or self._open.setdefault(key, _Partial(time_ns))
        self._cost -= partial.cost
        partial.add(piece)
        partial.frames += frames
        partial.cost += _FRAME_NAME_BYTES * len(frames)
        if partial.length is None or _unbroken(partial.sent) < partial.length:
            self._cost += partial.cost
            return None
        del self._open[key]
        for again, copies in partial.pieces.items():
            if copies > 1:
                self._open.setdefault(key, _Partial(time_ns)).add(again, copies - 1)
        if left := self._open.get(key):
            left.frames = partial.frames[-2 * left.pieces.total() - 1 :]
            self._cost += left.cost
        return Whole(partial.protocol, partial.joined(partial.length), partial.length, partial.frames)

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
        self._tally.skipped[Skip("fragments")] += partial.pieces.total()


def _unbroken(mask: int) -> int:
    """How many bytes there are before the first missing one."""
    return (mask ^ (mask + 1)).bit_length() - 1
