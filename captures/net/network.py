"""Frames to UDP datagrams and TCP segments. The kernel does all but join fragments and take aggregates apart."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from ipaddress import ip_address

import numpy as np

from railgram.captures.io.frames import Frames
from railgram.captures.kernels import packet_row as kernels
from railgram.captures.kernels.duplicates import RECENT_PACKETS, RecentPacket
from railgram.captures.kernels.link_layers import MAYBE_SWAPPED
from railgram.captures.kernels.network import unwrap
from railgram.captures.kernels.packet_row import PacketRow
from railgram.captures.kernels.rows import NO_TIME, FrameRow
from railgram.captures.net.fragments import Fragment, Fragments, FrameName
from railgram.captures.net.packets import Segment, Skip, Tally
from railgram.support.datagrams import Datagram, Endpoint, Stamp
from railgram.support.kernel_tables import Buffer, Table

_VLANS = 4096
_SUBFRAME_HEADER_BYTES, _LLC_BYTES = 14, 8


@dataclass(frozen=True, slots=True, eq=False)
class Packets:
    """What each of some frames holds. Iterating gives the datagrams and segments.

    A frame that holds several packets is among `frames` once for each.
    """

    frames: Frames
    rows: Table[PacketRow]
    first_order: int
    """How many rows of the input came before these."""
    fragments: dict[FrameName, list[FrameName]]
    """For each frame that completed a fragmented packet, all that brought a piece of it."""

    def __iter__(self) -> Iterator[Datagram | Segment]:
        return map(self.packet, np.flatnonzero(self.rows.column("layer") <= kernels.SEGMENT).tolist())

    def transport(self, place: int) -> str | None:
        return {kernels.DATAGRAM: "udp", kernels.SEGMENT: "tcp"}.get(self.rows[place].layer)

    def ends(self, place: int) -> tuple[Endpoint, Endpoint, tuple[int, ...]]:
        """Source, destination and VLANs."""
        row = self.rows[place]
        addresses = self.frames.data.read(row.addresses, row.addresses + 2 * row.address_bytes)
        return _ends(addresses, row.source_port, row.destination_port, row.vlans)

    def lan(self, place: int) -> str | None:
        """Of a datagram that PRP or HSR has carried."""
        row = self.rows[place]
        return kernels.LANS[row.lan] if row.layer == kernels.DATAGRAM else None

    def packet(self, place: int) -> Datagram | Segment:
        row, frame = self.rows[place], self.frames.rows[place]
        source, destination, vlans = self.ends(place)
        payload, length = self.frames.data.read(row.start, row.end), row.wire_end - row.start
        stamp = Stamp(frame.file, frame.clock, self.first_order + place, row.route)
        when = frame.number, None if frame.time == NO_TIME else frame.time
        common = (*when, source, destination, payload, length, vlans, frame.interface, row.ip_id, bool(row.duplicate))
        if row.layer == kernels.DATAGRAM:
            return Datagram(*common, stamp)
        return Segment(*common, row.sequence, row.acknowledgement, row.flags, stamp)


@lru_cache(maxsize=16384)
def _ends(addresses: bytes, source_port: int, port: int, tags: int) -> tuple[Endpoint, Endpoint, tuple[int, ...]]:
    half = len(addresses) // 2
    vlans = tuple(vlan for shift in range(48, -1, -12) if (vlan := tags >> shift & 0xFFF))
    source, destination = str(ip_address(addresses[:half])), str(ip_address(addresses[half:]))
    return Endpoint(source, source_port), Endpoint(destination, port), vlans


class NetworkDecoder:
    """Feed it frames, of one file or of several in turn, and call `finish` after the last."""

    def __init__(self, tally: Tally | None = None) -> None:
        self.tally = tally or Tally()
        self._fragments = Fragments(self.tally)
        self._recent = Table(RecentPacket, RECENT_PACKETS)
        self._order = 0

    def feed(self, frames: Frames) -> Packets:
        """For a frame that holds neither a datagram nor a segment, the tally says why."""
        packets = Packets(frames, Table(PacketRow, len(frames)), self._order, {})
        self._unwrap(packets)
        while len(aggregates := np.flatnonzero(packets.rows.column("layer") == kernels.AGGREGATE)):
            packets = _taken_apart(packets, aggregates.tolist())
            self._unwrap(packets)
        self._order += len(packets.rows)
        self._count_frames(frames.rows)
        self._count_packets(packets.rows)
        return packets

    def _unwrap(self, packets: Packets) -> None:
        frames, place = packets.frames, 0
        vlans, wrappings = np.zeros(_VLANS, np.int64), np.zeros(len(kernels.WRAPPINGS), np.int64)
        memory = packets.rows, self._recent, packets.first_order, vlans, wrappings
        while (place := unwrap(frames.rows, frames.data.array, place, *memory)) < len(frames):
            self._reassemble(packets, place)
        self.tally.vlans.update({vlan: vlans.item(vlan) for vlan in np.flatnonzero(vlans).tolist() if vlan})
        self.tally.tunnels += Counter(dict(zip(kernels.WRAPPINGS, wrappings.tolist(), strict=True)))

    def finish(self) -> None:
        """Count the fragments that are still waiting as skipped."""
        self._fragments.finish()

    def _reassemble(self, packets: Packets, place: int) -> None:
        """If this fragment completes its packet, point the row at the whole, for the kernel to go on from there."""
        row, data, frame = packets.rows[place], packets.frames.data, packets.frames.rows[place]
        is_ipv6 = row.address_bytes == 16 and row.protocol < kernels.OWN_FRAGMENTS
        addresses = data.read(row.addresses, row.addresses + 2 * row.address_bytes)
        key = addresses, row.ip_id, row.lan, None if is_ipv6 else row.protocol
        piece, length = data.read(row.start, min(row.end, row.wire_end)), row.wire_end - row.start
        time, name = 0 if frame.time == NO_TIME else frame.time, (frame.file, frame.number)
        fragment = Fragment(row.protocol, row.sequence, piece, length, bool(row.flags))
        if whole := self._fragments.add(key, time, fragment, packets.fragments.get(name, [name])):
            row.protocol, content, length, packets.fragments[name] = whole
            row.start = data.append(content)
            row.end, row.wire_end = data.used, row.start + length
            row.layer = kernels.IPV6_EXTENSION if is_ipv6 else kernels.TRANSPORT
            if row.protocol >= kernels.OWN_FRAGMENTS:
                row.layer, row.flags = row.protocol - kernels.OWN_FRAGMENTS, MAYBE_SWAPPED

    def _count_packets(self, rows: Table[PacketRow]) -> None:
        tally, layers = self.tally, np.ascontiguousarray(rows.column("layer"))
        tally.udp_datagrams += int(np.count_nonzero(layers == kernels.DATAGRAM))
        tally.tcp_segments += int(np.count_nonzero((layers == kernels.SEGMENT) | (layers == kernels.SPARE)))
        tally.duplicates += int(rows.column("duplicate").sum())
        skipped = layers == kernels.SKIPPED
        kinds = rows.column("protocol")[skipped] * len(kernels.SKIP_REASONS) + rows.column("reason")[skipped]
        for kind, count in Counter(kinds.tolist()).items():
            number, reason = divmod(kind, len(kernels.SKIP_REASONS))
            tally.skipped[Skip(kernels.SKIP_REASONS[reason], None if number < 0 else number)] += count

    def _count_frames(self, frames: Table[FrameRow]) -> None:
        tally, sizes = self.tally, frames.column("end") - frames.column("start")
        tally.frames += len(frames)
        tally.captured_bytes += int(sizes.sum())
        tally.snapped_frames += int(np.count_nonzero(sizes < frames.column("wire_length")))
        times = frames.column("time")
        if len(times := times[times != NO_TIME]):
            tally.first_ns = min(int(times.min()), -NO_TIME if tally.first_ns is None else tally.first_ns)
            tally.last_ns = max(int(times.max()), NO_TIME if tally.last_ns is None else tally.last_ns)


def _taken_apart(packets: Packets, aggregates: list[int]) -> Packets:
    """With a row for each subframe of these rows, for the kernel to go on from its LLC header."""
    parts = [_subframes(packets.frames.data, packets.rows[place]) for place in aggregates]
    counts = np.ones(len(packets.rows), np.int64)
    counts[aggregates] = [len(spans) for spans in parts]
    chosen, firsts = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts) - counts
    rows = packets.rows.take(chosen)
    for first, spans in zip(firsts[aggregates].tolist(), parts, strict=True):
        for place, (start, end) in enumerate(spans, first):
            row = rows[place]
            row.layer, row.start, row.end, row.wire_end = kernels.LLC, start, min(end, row.end), end
    return Packets(
        Frames(packets.frames.rows.take(chosen), packets.frames.data), rows, packets.first_order, packets.fragments
    )


def _subframes(data: Buffer, row: PacketRow) -> list[tuple[int, int]]:
    """IEEE 802.11-2020 9.3.2.2.2. The last has all that is left, if its length is not to be had."""
    spans: list[tuple[int, int]] = []
    start = row.start + _SUBFRAME_HEADER_BYTES
    while not spans or start < row.wire_end:
        end = start + int.from_bytes(data.read(start - 2, start)) if start <= row.end else start
        spans.append((start, end if start + _LLC_BYTES <= end <= row.wire_end else row.wire_end))
        start = spans[-1][1] + (row.start - spans[-1][1]) % 4 + _SUBFRAME_HEADER_BYTES
    return spans
