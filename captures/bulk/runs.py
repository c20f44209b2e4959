"""Finding the stretches of a TCP connection that need no reassembly, and stepping its state over them.

A segment is regular if it follows on from the one before it and holds nothing but whole ALE packets. On a connection
that waits for nothing, the reassembler and the cutter would do no more with it than count its bytes.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from railgram.captures.bulk.tables import NO_TIME, Packets
from railgram.captures.packets import ACK, FIN, RST, SYN, Segment
from railgram.captures.tcp import Stream, TcpReassembler
from railgram.protocols.rssp2.packets import ALE_CRC, HEADER_BYTES, SCHEMA, Packet, PacketType
from railgram.schema.columns import Slices, crc_of
from railgram.schema.columns.arrays import Array, group, number_at, previous_alike, stable_order, window

_MOST_PACKETS_IN_A_SEGMENT = 64
_SEQUENCE_MASK = 0xFFFFFFFF
_TYPE_BYTE = SCHEMA.layouts.layout(Packet).offsets["packet_type"] // 8


def ale_packets(payloads: Slices) -> tuple[Array, Array, Slices]:
    """Which payloads are a row of packets that `packet_size` accepts; and each such packet, with its payload."""
    owner = np.flatnonzero(payloads.sizes)
    at, whole = payloads.start[owner], np.ones(len(payloads), bool)
    found = [(owner[:0], at[:0], at[:0])]
    while len(owner) and len(found) <= _MOST_PACKETS_IN_A_SEGMENT:
        head = window(payloads.data, at, HEADER_BYTES)
        end = at + 2 + number_at(head, 0, 16)
        sound = (end - at >= HEADER_BYTES) & (end <= payloads.end[owner])
        checked = sound & (head[:, _TYPE_BYTE] < PacketType.KANA)
        sound &= checked | (end - at == HEADER_BYTES)
        sound[checked] = crc_of(ALE_CRC, Slices(payloads.data, at[checked], at[checked] + HEADER_BYTES)) == 0
        whole[owner[~sound]] = False
        found.append((owner, at, end))
        more = sound & (end < payloads.end[owner])
        owner, at = owner[more], end[more]
    whole[owner] = False
    owners, starts, ends = (np.concatenate(column) for column in zip(*found, strict=True))
    return whole, owners, Slices(payloads.data, starts, ends)


class Runs:
    """The segments of one batch, by connection. A position counts in that order; `rows` gives the segment there."""

    def __init__(self, tcp: TcpReassembler, segments: Packets, epoch: Array) -> None:
        self._tcp, self._segments = tcp, segments
        firsts, routes = group(segments.route_serial)
        self._flows: list[Any] = list(dict.fromkeys(end for r in segments.route[firsts] for end in _both_ways(r)))
        numbers = {flow: number for number, flow in enumerate(self._flows)}
        pairs = [(numbers[route[:2]], numbers[route[1::-1]]) for route in segments.route[firsts]]
        flow = np.array([own for own, _ in pairs])[routes]
        connection = np.array([min(pair) for pair in pairs])[routes]
        self.rows = stable_order(connection)
        self.taken = np.zeros(len(segments), bool)
        """By row: its packets go on as columns."""

        whole, self.owners, self.packets = ale_packets(segments.data)
        length, data = segments.length, np.flatnonzero(segments.length)
        regular = whole & (length == segments.data.sizes) & (segments.flags & (SYN | FIN | RST) == 0)
        regular &= segments.time != NO_TIME
        # A mirror port's second copy adds no byte, so it is regular if it ends where the stream has got to.
        fresh = length * ~segments.duplicate
        follows = segments.sequence + length - fresh & _SEQUENCE_MASK
        before = previous_alike(flow[data])
        regular[data] &= (before < 0) | (follows[data] == (segments.sequence + length)[data[before]] & _SEQUENCE_MASK)

        rows = self.rows
        self._flow, self._follows, self._fresh, self._has_data = (
            flow[rows],
            follows[rows],
            fresh[rows],
            length[rows] > 0,
        )
        opens = np.append(True, np.diff(connection[rows]) != 0)
        self.firsts = np.flatnonzero(opens)
        self.is_last = np.append(opens[1:], True)
        self._regular = regular[rows]
        stops = np.flatnonzero(opens | ~self._regular | np.append(True, np.diff(epoch[rows]) != 0))
        self._stop = np.append(stops, len(rows))[np.searchsorted(stops, np.arange(len(rows)), "right")]

    def skip(self, position: int) -> int:
        """Step over as many segments from here on as need nothing else, and return the position after them."""
        if not self._regular[position]:
            return position
        flow = self._flows[self._flow[position]]
        streams = [self._tcp._streams.get(way) for way in (flow, flow[::-1])]
        if flow[0] == flow[1] or any(stream in self._tcp._waiting for stream in streams):
            return position
        if self._has_data[position] and not _is_in_step(streams[0]):
            return position
        stop = int(self._stop[position])
        outward = self._flow[position:stop] == self._flow[position]
        sides = [np.flatnonzero(outward) + position, np.flatnonzero(~outward) + position]
        for stream, side in zip(streams, sides, strict=True):
            data = side[self._has_data[side]]
            if len(data) and not (
                stream and _is_in_step(stream) and self._follows[data[0]] == stream._next & _SEQUENCE_MASK
            ):
                stop = min(stop, int(data[0]))
        for stream, peer, side in zip(streams, reversed(streams), sides, strict=True):
            if len(side := side[side < stop]):
                self._step_over(stream, peer, side)
        return stop

    def _step_over(self, stream: Stream | None, peer: Stream | None, positions: Array) -> None:
        segments, rows = self._segments, self.rows[positions]
        if peer and len(numbers := segments.acknowledgement[rows[segments.flags[rows] & ACK > 0]]):
            latest = int(numbers[(numbers - numbers[0]).astype(np.int32).argmax()])
            if not peer._peer_has(latest):
                peer._acknowledged = latest
        if stream is None:
            return
        self._tcp._streams.move_to_end((stream.source, stream.destination))
        stream._seen_ns = segments.time.item(rows[-1])
        if len(data := rows[self._has_data[positions]]):
            size, last = int(self._fresh[positions].sum()), segments.packet(data[-1])
            assert isinstance(last, Segment)
            stream._next, stream._last = stream._next + size, last
            stream.context.size += size
            stream.context._cutters["rssp2"]._dropped += size
            self.taken[data] = ~segments.duplicate[data]


def _both_ways(route: Any) -> tuple[Any, Any]:
    return route[:2], route[1::-1]


def _is_in_step(stream: Stream | None) -> bool:
    """The stream carries RSSP-II, and its next byte starts a packet."""
    follower = stream and stream.context
    if not (stream and follower) or stream._closed or follower.codec != "rssp2" or follower.pending:
        return False
    cutter = follower._cutters["rssp2"]
    return cutter._in_step and not (cutter._held or cutter._fresh)
