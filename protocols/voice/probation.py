"""Telling RTP from look-alikes when no SDP announces it: version bits alone fit a quarter of all datagrams."""

from __future__ import annotations

from collections import OrderedDict, deque
from collections.abc import Iterator
from dataclasses import dataclass, field

from railgram.protocols.voice import rtp
from railgram.protocols.voice.directory import StreamKey
from railgram.support.datagrams import Datagram
from railgram.support.wrapping import distance_16

Held = tuple[Datagram, rtp.AnyPacket]

PACKETS_IN_A_ROW = 4
_MAX_HELD_EACH = 256
_MAX_HELD_BYTES = 32 << 20
_OVERHEAD_BYTES = 1200


@dataclass(slots=True)
class _Candidate:
    held: deque[Held] = field(default_factory=deque)
    run: int = 1


class Probation:
    """Holds a would-be stream's packets until four in a row have one type and rising sequence numbers."""

    def __init__(self) -> None:
        self._candidates: OrderedDict[StreamKey, _Candidate] = OrderedDict()
        self._bytes = 0

    def passes(self, key: StreamKey, datagram: Datagram, packet: rtp.AnyPacket) -> bool:
        """Hold the packet, and say whether its stream is now proven; then `release` has all that were held."""
        candidate = self._candidates.get(key)
        if candidate is None:
            candidate = self._candidates[key] = _Candidate()
        else:
            self._candidates.move_to_end(key)
            before = candidate.held[-1][1]
            step = distance_16(packet.sequence_number, before.sequence_number)
            # A mirror port's second copy neither helps nor harms.
            continues = packet.payload_type == before.payload_type and step in (0, 1)
            candidate.run = candidate.run + step if continues else 1
        candidate.held.append((datagram, packet))
        self._bytes += _cost(datagram)
        if len(candidate.held) > _MAX_HELD_EACH:
            self._bytes -= _cost(candidate.held.popleft()[0])
        while self._bytes > _MAX_HELD_BYTES and len(self._candidates) > 1:
            self.release(next(iter(self._candidates)))
        return candidate.run >= PACKETS_IN_A_ROW

    def release(self, key: StreamKey) -> list[Held]:
        candidate = self._candidates.pop(key, None)
        held = list(candidate.held) if candidate else []
        self._bytes -= sum(_cost(datagram) for datagram, _ in held)
        return held

    def __iter__(self) -> Iterator[StreamKey]:
        return iter(list(self._candidates))


def _cost(datagram: Datagram) -> int:
    return 2 * datagram.length + _OVERHEAD_BYTES
