"""Frames to UDP datagrams and TCP segments. The kernel does all but put IP fragments together."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from ipaddress import ip_address

import numpy as np

from railgram.captures.io.frames import Frames
from railgram.captures.kernels import network as kernels
from railgram.captures.kernels.network import PacketRow, RecentPacket
from railgram.captures.kernels.rows import NO_TIME
from railgram.captures.net.fragments import Fragment, Fragments
from railgram.captures.net.packets import Segment, Skip, Tally
from railgram.support.datagrams import Datagram, Endpoint, Stamp
from railgram.support.kernel_tables import Table

_VLANS = 4096


@dataclass(frozen=True, slots=True, eq=False)
class Packets:
    """What each of some frames holds. Iterating gives the datagrams and segments."""

    frames: Frames
    rows: Table[PacketRow]
    first_order: int
    """How many frames of the input came before these."""

    def __iter__(self) -> Iterator[Datagram | Segment]:
        return map(self.packet, np.flatnonzero(self.rows.column("layer") <= kernels.SEGMENT).tolist())

    def transport(self, place: int) -> str | None:
        return {kernels.DATAGRAM: "udp", kernels.SEGMENT: "tcp"}.get(self.rows[place].layer)

    def ends(self, place: int) -> tuple[Endpoint, Endpoint, tuple[int, ...]]:
        """Source, destination and VLANs."""
        row = self.rows[place]
        addresses = self.frames.data.read(row.addresses, row.addresses + 2 * row.address_bytes)
        return _ends(addresses, row.source_port, row.destination_port, row.vlans)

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
        self._recent = Table(RecentPacket, kernels.RECENT_PACKETS)

    def feed(self, frames: Frames) -> Packets:
        """For a frame that holds neither a datagram nor a segment, the tally says why."""
        packets, place = Packets(frames, Table(PacketRow, len(frames)), self.tally.frames), 0
        vlans, tunnels = np.zeros(_VLANS, np.int64), np.zeros(len(kernels.TUNNELS), np.int64)
        memory = packets.rows, self._recent, self.tally.frames, vlans, tunnels
        while (place := kernels.unwrap(frames.rows, frames.data.array, place, *memory)) < len(frames):
            place += not self._reassemble(packets, place)
        self.tally.vlans.update({vlan: vlans.item(vlan) for vlan in np.flatnonzero(vlans).tolist() if vlan})
        self.tally.tunnels += Counter(dict(zip(kernels.TUNNELS, tunnels.tolist(), strict=True)))
        self._count(packets)
        return packets

    def finish(self) -> None:
        """Count the fragments that are still waiting as skipped."""
        self._fragments.finish()

    def _reassemble(self, packets: Packets, place: int) -> bool:
        """If this fragment completes its packet, point the row at the whole, for the kernel to go on from there."""
        row, data, time = packets.rows[place], packets.frames.data, packets.frames.rows[place].time
        is_ipv4 = row.address_bytes == 4
        key = data.read(row.addresses, row.addresses + 2 * row.address_bytes), row.ip_id, is_ipv4 and row.protocol
        piece, length = data.read(row.start, min(row.end, row.wire_end)), row.wire_end - row.start
        time = 0 if time == NO_TIME else time
        whole = self._fragments.add(key, time, Fragment(row.protocol, row.sequence, piece, length, bool(row.flags)))
        if whole:
            row.protocol, content, length = whole
            row.start = data.append(content)
            row.end, row.wire_end = data.used, row.start + length
            row.layer = kernels.TRANSPORT if is_ipv4 else kernels.IPV6_EXTENSION
        return whole is not None

    def _count(self, packets: Packets) -> None:
        tally, frames, rows = self.tally, packets.frames.rows, packets.rows
        sizes, layers = frames.column("end") - frames.column("start"), np.ascontiguousarray(rows.column("layer"))
        tally.frames += len(frames)
        tally.captured_bytes += int(sizes.sum())
        tally.snapped_frames += int(np.count_nonzero(sizes < frames.column("wire_length")))
        tally.udp_datagrams += int(np.count_nonzero(layers == kernels.DATAGRAM))
        tally.tcp_segments += int(np.count_nonzero(layers == kernels.SEGMENT))
        tally.duplicates += int(rows.column("duplicate").sum())
        skipped = rows.take(layers == kernels.SKIPPED)
        reasons = Counter(zip(skipped.column("reason").tolist(), skipped.column("protocol").tolist(), strict=True))
        for (reason, number), count in reasons.items():
            tally.skipped[Skip(kernels.SKIP_REASONS[reason], None if number < 0 else number)] += count
        times = frames.column("time")
        if len(times := times[times != NO_TIME]):
            tally.first_ns = min(int(times.min()), -NO_TIME if tally.first_ns is None else tally.first_ns)
            tally.last_ns = max(int(times.max()), NO_TIME if tally.last_ns is None else tally.last_ns)
