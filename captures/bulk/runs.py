"""Finding the stretches of a TCP connection that need no reassembly, and stepping its state over them.

A segment is regular if it follows on from the one before it and holds nothing but whole ALE packets. On a connection
that waits for nothing, the reassembler and the cutter would do no more with it than count its bytes.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from railgram.captures.bulk.tables import NO_TIME, Kind, Packets
from railgram.captures.net.packets import ACK, FIN, RST, SYN, Segment
from railgram.captures.net.tcp import Stream, TcpReassembler
from railgram.protocols.rssp2.packets import ALE_CRC, HEADER_BYTES, SCHEMA, Packet, PacketType
from railgram.schema.readers.columns import Slices, crc_of
from railgram.schema.readers.columns.arrays import Array, group, number_at, previous_alike, stable_order, window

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


class _Side(NamedTuple):
    """For each position, the nearest segments of one direction, and the bytes that it has sent."""

    next_data: Array
    last: Array
    last_data: Array
    last_acknowledging: Array
    bytes_before: Array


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

        whole, self._owners, self._packets = ale_packets(segments.data)
        length, data = segments.length, np.flatnonzero(segments.length)
        regular = whole & (length == segments.data.sizes) & (segments.flags & (SYN | FIN | RST) == 0)
        regular &= segments.time != NO_TIME
        # A mirror port's second copy adds no byte, so it is regular if it ends where the stream has got to.
        fresh = length * ~segments.duplicate
        follows = segments.sequence + length - fresh & _SEQUENCE_MASK
        before = previous_alike(flow[data])
        regular[data] &= (before < 0) | (follows[data] == (segments.sequence + length)[data[before]] & _SEQUENCE_MASK)

        acknowledging = np.flatnonzero(segments.flags & ACK)
        acknowledged = segments.acknowledgement[acknowledging]
        before = previous_alike(flow[acknowledging])
        regular[acknowledging] &= (before < 0) | ((acknowledged - acknowledged[before]).astype(np.int32) >= 0)

        rows, size = self.rows, len(self.rows)
        opens = np.append(True, np.diff(connection[rows]) != 0)
        self.firsts, self.is_last = np.flatnonzero(opens), np.append(opens[1:], True)
        self._flow, self._regular, self._follows = flow[rows], regular[rows], follows[rows]
        self._stop = _next_where(opens | ~self._regular | np.append(True, np.diff(epoch[rows]) != 0))[1:]
        self._back = back = (flow != connection)[rows]
        self._carries_bytes = fresh[rows] > 0
        has_data, has_ack = length[rows] > 0, segments.flags[rows] & ACK > 0
        self._sides = [
            _Side(
                _next_where(way & has_data),
                _last_where(way),
                _last_where(way & has_data),
                _last_where(way & has_ack),
                np.append(0, np.cumsum(fresh[rows] * way)),
            )
            for way in (~back, back)
        ]
        self._skipped = np.zeros(size, bool)

    def skip(self, position: int) -> int:
        """Step over as many segments from here on as need nothing else, and return the position after them."""
        flow = self._flows[self._flow.item(position)]
        if not self._regular.item(position) or flow[0] == flow[1]:
            return position
        streams = [self._tcp._streams.get(flow), self._tcp._streams.get(flow[::-1])]
        if streams[0] in self._tcp._waiting or streams[1] in self._tcp._waiting:
            return position
        stop: int = self._stop.item(position)
        sides = self._sides[::-1] if self._back.item(position) else self._sides
        for stream, side in zip(streams, sides, strict=True):
            first = side.next_data.item(position)
            if first < stop and not (stream and _is_in_step(stream, self._follows.item(first))):
                stop = first
        if stop > position:
            self._skipped[position:stop] = True
            self._step_over(streams[0], streams[1], sides[0], position, stop)
            self._step_over(streams[1], streams[0], sides[1], position, stop)
        return stop

    def _step_over(self, stream: Stream | None, peer: Stream | None, side: _Side, start: int, stop: int) -> None:
        segments, row_at = self._segments, self.rows.item
        last = side.last_acknowledging.item(stop - 1)
        if peer and last >= start and not peer._peer_has(number := segments.acknowledgement.item(row_at(last))):
            peer._acknowledged = number
        if stream and (last := side.last.item(stop - 1)) >= start:
            self._tcp._streams.move_to_end((stream.source, stream.destination))
            stream._seen_ns = segments.time.item(row_at(last))
        if stream and (last := side.last_data.item(stop - 1)) >= start:
            size, segment = side.bytes_before.item(stop) - side.bytes_before.item(start), segments.packet(row_at(last))
            assert isinstance(segment, Segment)
            stream._next, stream._last = stream._next + size, segment
            stream.context.size += size
            stream.context._cutters["rssp2"]._dropped += size

    def taken(self) -> Packets:
        """The packets in the segments that were stepped over."""
        chosen = np.zeros(len(self.rows), bool)
        chosen[self.rows] = self._skipped & self._carries_bytes
        chosen = chosen[self._owners]
        everything = len(chosen) == len(self.rows) and chosen.all() and (np.diff(self._owners) > 0).all()
        packets = self._segments.take(slice(None) if everything else self._owners[chosen])
        packets.data, packets.kind = self._packets.take(chosen), np.full(len(packets), Kind.ALE_PACKET, np.int8)
        return packets


def _next_where(mask: Array) -> Array:
    """For each position and the end, the first from there on at which the mask is true, or else the end."""
    places = np.append(np.where(mask, np.arange(len(mask)), len(mask)), len(mask))
    return np.minimum.accumulate(places[::-1])[::-1]


def _last_where(mask: Array) -> Array:
    return np.maximum.accumulate(np.where(mask, np.arange(len(mask)), -1))


def _both_ways(route: Any) -> tuple[Any, Any]:
    return route[:2], route[1::-1]


def _is_in_step(stream: Stream, sequence: int) -> bool:
    """The stream carries RSSP-II, its next byte has this number, and that starts a packet."""
    follower = stream.context
    if not follower or stream._closed or follower.codec != "rssp2" or follower.pending:
        return False
    cutter = follower._cutters["rssp2"]
    return stream._next & _SEQUENCE_MASK == sequence and cutter._in_step and not (cutter._held or cutter._fresh)
