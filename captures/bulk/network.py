"""Frames to datagrams and segments: plain IPv4 all at once, and the rest through the general decoder."""

from __future__ import annotations

from ipaddress import IPv4Address
from itertools import count

import numpy as np

from railgram.captures.bulk.tables import NO_TIME, Frames, Kind, Packets, Route, objects
from railgram.captures.net import network
from railgram.captures.net.network import DUPLICATE_WINDOW_NS, NetworkDecoder, Packet
from railgram.captures.net.packets import Segment
from railgram.captures.site import Site
from railgram.schema.readers.columns import Slices
from railgram.schema.readers.columns.arrays import Array, group, mix, number_at, window
from railgram.support.bounded import BoundedTable
from railgram.support.datagrams import Endpoint

_IP_BYTES, _UDP_BYTES, _TCP_BYTES = 20, 8, 20
_MOST_TAGS = 2


class BulkNetwork(NetworkDecoder):
    def __init__(self, site: Site) -> None:
        super().__init__()
        self._site = site
        self._routes: BoundedTable[object, tuple[Route, int]] = BoundedTable()
        self._serials = count()
        self._hops = self._frames_seen = 0
        self._last_times: list[int] = []

    def _is_duplicate(self, identity: int, time_ns: int, interface: int, hops: int) -> bool:
        """Judged later, when these packets stand in line with the plain ones."""
        self._hops = hops
        return False

    def route(
        self, source: Endpoint, destination: Endpoint, transport: str, vlans: tuple[int, ...], interface: int
    ) -> tuple[Route, int]:
        key = source, destination, transport, vlans, interface
        if key not in self._routes:
            name = self._site.network(source.address, vlans, interface) if self._site.networks else None
            self._routes[key] = Route(*key, name), next(self._serials)
        return self._routes[key]

    def columns(self, frames: Frames) -> Packets:
        rows, packets, ip = self._plain(frames)
        if len(rows) < len(frames):
            odd, others = [], []
            for row in np.delete(np.arange(len(frames)), rows).tolist():
                if packet := self.feed(frames.frame(row)):
                    odd.append((row, packet.ip_id << 8 | self._hops))
                    others.append(packet)
            if others:
                odd_rows, odd_ip = np.array(odd).T
                packets = Packets.join([packets, self.of(others, frames.clock[odd_rows], odd_rows + self._frames_seen)])
                order = np.argsort(packets.place, kind="stable")
                packets, ip = packets.take(order), np.append(ip, odd_ip)[order]
        self._frames_seen += len(frames)
        self._mark_duplicates(packets, ip)
        return packets

    def of(self, packets: list[Packet], clock: Array, place: Array) -> Packets:
        """Columns of packets that came the general way."""
        routes, cells = [], []
        for packet in packets:
            number, time_ns, source, destination, _, length, vlans, interface, _, duplicate, *tcp = packet
            route, serial = self.route(source, destination, "tcp" if tcp else "udp", vlans, interface)
            routes.append(route)
            time = NO_TIME if time_ns is None else time_ns
            cells.append((number, time, type(packet) is Segment, serial, duplicate, length, *(tcp or (0, 0, 0))))
        numbers, times, kinds, serials, duplicates, *rest = np.array(cells, np.int64).reshape(-1, 9).T.copy()
        data, extra = Slices.of([packet.payload for packet in packets]), np.full(len(packets), None)
        lengths, sequences, acknowledgements, flags = rest
        return Packets(
            *(data, numbers, times, clock, place, kinds.astype(np.int8), objects(routes), serials, duplicates > 0),
            *(lengths, sequences, acknowledgements, flags, extra),
        )

    def _plain(self, frames: Frames) -> tuple[Array, Packets, Array]:
        """The rows that are whole, unfragmented UDP or TCP with no IP options; their packets; IP id and hops left."""
        data = frames.data.data
        at, tags = _ip_starts(frames)
        head = window(data, at, _IP_BYTES + _TCP_BYTES)
        protocol, end = head[:, 9], at + number_at(head, 16, 16)
        udp = protocol == network._UDP
        header = np.where(udp, _UDP_BYTES, (head[:, 32] >> 4) * 4)
        start = at + _IP_BYTES + header
        sound_udp = (at + _IP_BYTES + number_at(head, 192, 16) == end) & (
            number_at(head, 176, 16) != network._VXLAN_PORT
        )
        rows = np.flatnonzero(
            (at + head.shape[1] <= len(data))
            & (at >= 0)
            & (head[:, 0] == 0x45)
            & (number_at(head, 48, 16) & 0x3FFF == 0)
            & np.where(udp, sound_udp, (protocol == network._TCP) & (header >= _TCP_BYTES))
            & (start <= end)
            & (end <= frames.data.end)
            & (frames.data.sizes >= frames.wire_length)
        )
        if len(rows) < len(frames):
            frames, head, udp, start, end, tags = (
                frames.take(rows),
                head[rows],
                udp[rows],
                start[rows],
                end[rows],
                tags[rows],
            )
        key = number_at(head, 96, 64), number_at(head, 160, 32), udp, tags, frames.interface
        firsts, numbers = group(*key)
        found = [self._plain_route(*values) for values in zip(*(part[firsts].tolist() for part in key), strict=True)]
        self._count(frames, udp, [route for route, _ in found], np.bincount(numbers))
        packets = Packets(
            *(Slices(data, start, end), frames.number, frames.time, frames.clock, rows + self._frames_seen),
            kind=np.where(udp, Kind.DATAGRAM, Kind.SEGMENT).astype(np.int8),
            route=objects([route for route, _ in found])[numbers],
            route_serial=np.array([serial for _, serial in found], np.int64)[numbers],
            duplicate=np.zeros(len(rows), bool),
            length=end - start,
            sequence=number_at(head, 192, 32) * ~udp,
            acknowledgement=number_at(head, 224, 32) * ~udp,
            flags=number_at(head, 264, 8) * ~udp,
            extra=np.empty(len(rows), object),
        )
        return rows, packets, number_at(head, 32, 16) << 8 | head[:, 8]

    def _plain_route(self, addresses: int, ports: int, udp: bool, tags: int, interface: int) -> tuple[Route, int]:
        key = addresses, ports, udp, tags, interface
        if key not in self._routes:
            source = Endpoint(str(IPv4Address(addresses >> 32)), ports >> 16)
            destination = Endpoint(str(IPv4Address(addresses & 0xFFFFFFFF)), ports & 0xFFFF)
            vlans = tuple(vlan for vlan in divmod(tags, 1 << 12) if vlan)
            self._routes[key] = self.route(source, destination, "udp" if udp else "tcp", vlans, interface)
        return self._routes[key]

    def _count(self, frames: Frames, udp: Array, routes: list[Route], sizes: Array) -> None:
        tally = self.tally
        tally.frames += len(frames)
        tally.captured_bytes += int(frames.data.sizes.sum())
        tally.udp_datagrams += int(udp.sum())
        tally.tcp_segments += int((~udp).sum())
        for route, size in zip(routes, sizes.tolist(), strict=True):
            for vlan in route.vlans:
                tally.vlans[vlan] += size

    def _mark_duplicates(self, packets: Packets, ip: Array) -> None:
        """Put to the general rule each packet that looks like a near one, or is near a border of the batch."""
        timed = np.flatnonzero(packets.time != NO_TIME)
        if not len(timed):
            return
        time, data = packets.time, packets.data
        ends = number_at(window(data.data, data.end - 8, 8), 0, 64) * (data.sizes >= 8)
        firsts, numbers = group(packets.route_serial)
        flows = np.array([hash(route[:2]) for route in packets.route[firsts]])[numbers]
        look = mix(flows, ip >> 8, packets.sequence, ends)
        suspect = np.zeros(len(packets), bool)
        if len(group(look)[0]) < len(look):
            order = np.argsort(look, kind="stable")
            close = (look[order[1:]] == look[order[:-1]]) & (abs(np.diff(time[order])) <= DUPLICATE_WINDOW_NS)
            suspect[order[1:][close]] = suspect[order[:-1][close]] = True
        self._last_times = [*self._last_times[-1:], time[timed[-1]]]
        for border in self._last_times:
            suspect |= abs(time - border) <= DUPLICATE_WINDOW_NS
        rows = np.flatnonzero(suspect & (time != NO_TIME))
        facts = (column[rows].tolist() for column in (time, ip, look, packets.acknowledgement, packets.flags))
        verdicts = []
        for route, payload, when, id_and_hops, *rest in zip(packets.route[rows], data.take(rows), *facts, strict=True):
            self._vlans, identity = route.vlans, hash((route.transport, payload, *rest))
            verdicts.append(NetworkDecoder._is_duplicate(self, identity, when, route.interface, id_and_hops & 0xFF))
        packets.duplicate[rows] = verdicts


def _ip_starts(frames: Frames) -> tuple[Array, Array]:
    """Where an IPv4 header may start, or -1; and the VLANs in 12 bits each."""
    data, start = frames.data.data, frames.data.start
    at, ethertype, tags = start.copy(), np.zeros(len(start), np.int64), np.zeros(len(start), np.int64)
    for link_type in frames.link_type[group(frames.link_type)[0]].tolist():
        rows = frames.link_type == link_type
        if link_type in network._TYPED_LINKS:
            type_at, payload_at = network._TYPED_LINKS[link_type]
            ethertype[rows] = number_at(window(data, start[rows] + type_at, 2), 0, 16)
            at[rows] += payload_at
        elif link_type in network._IP_LINKS:
            ethertype[rows] = network._IPV4
            at[rows] += network._IP_LINKS[link_type]
    for _ in range(_MOST_TAGS):
        rows = np.flatnonzero(ethertype != network._IPV4)
        rows = rows[np.isin(ethertype[rows], network._VLAN_TAGS)]
        tag = window(data, at[rows], 4)
        tags[rows] = tags[rows] << 12 | number_at(tag, 4, 12)
        ethertype[rows] = number_at(tag, 16, 16)
        at[rows] += 4
    return np.where(ethertype == network._IPV4, at, -1), tags
