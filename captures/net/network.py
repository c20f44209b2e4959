"""From a frame down to its UDP datagram or TCP segment: link layers, VLAN tags, tunnels and fragments."""

from __future__ import annotations

import struct
from collections.abc import Iterable, Iterator
from ipaddress import ip_address

from railgram.captures.io.containers import UNDECLARED_LINK, Frame
from railgram.captures.net.fragments import Fragments
from railgram.captures.net.packets import Segment, Skip, Tally
from railgram.support.datagrams import Datagram, Endpoint

__all__ = ["Datagram", "Endpoint", "NetworkDecoder", "Packet", "Segment", "Skip", "Tally"]

Packet = Datagram | Segment

MAX_TUNNELS = 8
DUPLICATE_WINDOW_NS = 1_000_000
_MAX_RECENT_PACKETS = 4096
_MAX_CACHED_FLOWS = 16384
_MAX_VLANS_KEPT = 16

ETHERNET_LINK = 1
# Where the Ethernet type is, and where the payload starts.
_TYPED_LINKS = {ETHERNET_LINK: (12, 14), 113: (14, 16), 276: (0, 20)}
_IP_LINKS = {0: 4, 108: 4, 12: 0, 14: 0, 101: 0, 228: 0, 229: 0}
_IPV4, _IPV6, _PPPOE, _VLAN_TAGS = 0x0800, 0x86DD, 0x8864, (0x8100, 0x88A8, 0x9100)
_BRIDGED, _ERSPAN_2, _ERSPAN_3 = 0x6558, 0x88BE, 0x22EB
_TCP, _UDP, _GRE, _IP_IN_IP = 6, 17, 47, (4, 41)
_IPV6_OPTIONS, _IPV6_FRAGMENT = (0, 43, 60), 44
_VXLAN_PORT = 4789

_ipv4_header = struct.Struct("!BxHHHBB2x8s").unpack_from
_ipv6_header = struct.Struct("!4xHBB32s").unpack_from
_udp_header = struct.Struct("!HHH2x").unpack_from
_tcp_header = struct.Struct("!HHIIBB").unpack_from
_two_words = struct.Struct("!HH").unpack_from
_new = tuple.__new__

# Source and destination address joined, IP id, and hops left.
_IpFacts = tuple[bytes, int, int]


class _Skipped(Exception):
    """Carries the arguments of a Skip up through the layers."""


class NetworkDecoder:
    """Feed it frames, of one file or of several in turn, and call `finish` after the last.

    In the methods below, `at` is where a layer starts in `data`, and `end` is where it ended on the wire, which is
    past the end of `data` in a snapped frame.
    """

    def __init__(self) -> None:
        self.tally = Tally()
        self._fragments = Fragments(self.tally)
        self._flows: dict[tuple[bytes, int, int], tuple[Endpoint, Endpoint]] = {}
        self._recent: dict[int, tuple[int, int, tuple[int, ...], int]] = {}
        self._less_recent = self._recent.copy()
        self._vlans: tuple[int, ...] = ()
        self._depth = 0

    def packets(self, frames: Iterable[Frame]) -> Iterator[Packet]:
        """`feed` for each frame. It does not call `finish`, since another file may follow."""
        return filter(None, map(self.feed, frames))

    def feed(self, frame: Frame) -> Packet | None:
        """The frame's innermost datagram or segment. If there is none, the tally says why."""
        _, _, link_type, _, data, end = frame
        tally, size = self.tally, len(data)
        tally.frames += 1
        tally.captured_bytes += size
        if size < end:
            tally.snapped_frames += 1
        else:
            end = size
        self._vlans, self._depth = (), 0
        try:
            if link_type == ETHERNET_LINK and data[12] == 8 and data[13] == 0:
                return self._ipv4(frame, data, 14, end)
            if link_type in _TYPED_LINKS:
                type_at, at = _TYPED_LINKS[link_type]
                return self._typed(frame, data, at, end, data[type_at] << 8 | data[type_at + 1])
            if link_type in _IP_LINKS:
                return self._ip(frame, data, _IP_LINKS[link_type], end)
            skip = Skip("undeclared_interface") if link_type == UNDECLARED_LINK else Skip("link_type", link_type)
        except _Skipped as skipped:
            skip = Skip(*skipped.args)
        except (IndexError, struct.error):
            skip = Skip("snapped" if size < end else "malformed")
        tally.skipped[skip] += 1
        return None

    def finish(self) -> None:
        """Count the fragments that are still waiting as skipped."""
        self._fragments.finish()

    def _ethernet(self, frame: Frame, data: bytes, at: int, end: int) -> Packet | None:
        return self._typed(frame, data, at + 14, end, data[at + 12] << 8 | data[at + 13])

    def _typed(self, frame: Frame, data: bytes, at: int, end: int, ethertype: int) -> Packet | None:
        while ethertype in _VLAN_TAGS:
            tag, ethertype = _two_words(data, at)
            at += 4
            # VLAN 0 carries only a priority.
            if (vlan := tag & 0xFFF) and len(self._vlans) < _MAX_VLANS_KEPT:
                self._vlans += (vlan,)
                self.tally.vlans[vlan] += 1
        if ethertype == _IPV4:
            return self._ipv4(frame, data, at, end)
        if ethertype == _IPV6:
            return self._ipv6(frame, data, at, end)
        if ethertype == _PPPOE and _two_words(data, at + 4)[1] in (0x0021, 0x0057):
            return self._ip(frame, data, at + 8, end)
        raise _Skipped("llc") if ethertype <= 1500 else _Skipped("ethertype", ethertype)

    def _ip(self, frame: Frame, data: bytes, at: int, end: int) -> Packet | None:
        return (self._ipv6 if data[at] >> 4 == 6 else self._ipv4)(frame, data, at, end)

    def _ipv4(self, frame: Frame, data: bytes, at: int, end: int) -> Packet | None:
        first, length, ip_id, fragment, hops, protocol, addresses = _ipv4_header(data, at)
        if length:  # 0 with segmentation offload
            end = at + length
        at += (first & 15) * 4
        if not 0x45 <= first <= 0x4F or at > end:
            raise _Skipped("malformed")
        if fragment & 0x3FFF:
            offset, more = (fragment & 0x1FFF) * 8, bool(fragment & 0x2000)
            key = (addresses, ip_id, protocol)
            whole = self._fragments.add(key, frame.time_ns or 0, protocol, offset, data[at:end], end - at, more)
            if not whole:
                return None
            at, (_, data, end) = 0, whole
        if protocol == _UDP:
            return self._udp(frame, data, at, end, (addresses, ip_id, hops))
        return self._transport(frame, data, at, end, protocol, (addresses, ip_id, hops))

    def _ipv6(self, frame: Frame, data: bytes, at: int, end: int) -> Packet | None:
        length, protocol, hops, addresses = _ipv6_header(data, at)
        if data[at] >> 4 != 6:
            raise _Skipped("malformed")
        at, ip_id = at + 40, 0
        if length:
            end = at + length
        while protocol in _IPV6_OPTIONS or protocol == _IPV6_FRAGMENT:
            if at + 8 > end:
                raise _Skipped("malformed")
            if protocol != _IPV6_FRAGMENT:
                protocol, at = data[at], at + 8 + data[at + 1] * 8
                continue
            protocol, fragment, ip_id = struct.unpack_from("!BxHI", data, at)
            at += 8
            if fragment & 0xFFF9:
                key, offset, more = (addresses, ip_id), fragment & 0xFFF8, bool(fragment & 1)
                whole = self._fragments.add(key, frame.time_ns or 0, protocol, offset, data[at:end], end - at, more)
                if not whole:
                    return None
                at, (protocol, data, end) = 0, whole
        return self._transport(frame, data, at, end, protocol, (addresses, ip_id, hops))

    def _transport(self, frame: Frame, data: bytes, at: int, end: int, protocol: int, ip: _IpFacts) -> Packet | None:
        if protocol == _TCP:
            return self._tcp(frame, data, at, end, ip)
        if protocol == _UDP:
            return self._udp(frame, data, at, end, ip)
        if protocol == _GRE:
            return self._gre(frame, data[:end], at, end)
        if protocol in _IP_IN_IP:
            self._enter("IP in IP")
            return self._ip(frame, data[:end], at, end)
        raise _Skipped("ip_protocol", protocol)

    def _enter(self, tunnel: str) -> None:
        self._depth += 1
        if self._depth > MAX_TUNNELS:
            raise _Skipped("too_deep", MAX_TUNNELS)
        self.tally.tunnels[tunnel] += 1

    def _gre(self, frame: Frame, data: bytes, at: int, end: int) -> Packet | None:
        flags, ethertype = _two_words(data, at)
        if flags & 0x4007:  # source routing, or a later version
            raise _Skipped("tunnel")
        at += 4 + 4 * (flags & 0xB000).bit_count()
        self._enter("ERSPAN" if ethertype in (_ERSPAN_2, _ERSPAN_3) else "GRE")
        if ethertype == _ERSPAN_2:
            at += 8 if flags & 0x1000 else 0  # type I has no sequence number and no header
        elif ethertype == _ERSPAN_3:
            if data[at + 10] & 0x7C:
                raise _Skipped("tunnel")
            at += 20 if data[at + 11] & 1 else 12
        elif ethertype != _BRIDGED:
            return self._typed(frame, data, at, end, ethertype)
        return self._ethernet(frame, data, at, end)

    def _udp(self, frame: Frame, data: bytes, at: int, end: int, ip: _IpFacts) -> Packet | None:
        source_port, destination_port, length = _udp_header(data, at)
        if length and at + length < end:
            end = at + length
        at += 8
        if at > end:
            raise _Skipped("malformed")
        payload = data[at:end]
        if destination_port == _VXLAN_PORT and _is_vxlan(payload):
            self._enter("VXLAN")
            return self._ethernet(frame, payload, 8, end - at)
        flow = (ip[0], source_port, destination_port)
        source, destination = self._flows.get(flow) or self._add_flow(flow)
        number, time_ns, _, interface, _, _ = frame
        duplicate = time_ns is not None and self._is_duplicate(hash((flow, ip[1], payload)), time_ns, interface, ip[2])
        self.tally.udp_datagrams += 1
        return _new(
            Datagram,
            (number, time_ns, source, destination, payload, end - at, self._vlans, interface, ip[1], duplicate),
        )

    def _tcp(self, frame: Frame, data: bytes, at: int, end: int, ip: _IpFacts) -> Packet:
        source_port, destination_port, sequence, acknowledgement, words, flags = _tcp_header(data, at)
        at += (words >> 4) * 4
        if words < 0x50 or at > end:
            raise _Skipped("malformed")
        payload = data[at:end]
        flow = (ip[0], source_port, destination_port)
        source, destination = self._flows.get(flow) or self._add_flow(flow)
        number, time_ns, _, interface, _, _ = frame
        identity = hash((flow, ip[1], payload, sequence, acknowledgement, flags))
        duplicate = time_ns is not None and self._is_duplicate(identity, time_ns, interface, ip[2])
        self.tally.tcp_segments += 1
        common = (number, time_ns, source, destination, payload, end - at, self._vlans, interface, ip[1], duplicate)
        return _new(Segment, (*common, sequence, acknowledgement, flags))

    def _add_flow(self, flow: tuple[bytes, int, int]) -> tuple[Endpoint, Endpoint]:
        if len(self._flows) >= _MAX_CACHED_FLOWS:
            self._flows.clear()
        addresses, source_port, destination_port = flow
        half = len(addresses) // 2
        source, destination = str(ip_address(addresses[:half])), str(ip_address(addresses[half:]))
        pair = self._flows[flow] = Endpoint(source, source_port), Endpoint(destination, destination_port)
        return pair

    def _is_duplicate(self, identity: int, time_ns: int, interface: int, hops: int) -> bool:
        recent, vlans = self._recent, self._vlans
        earlier = recent.get(identity) or self._less_recent.get(identity)
        recent[identity] = (time_ns, interface, vlans, hops)
        if len(recent) >= _MAX_RECENT_PACKETS:
            self._less_recent, self._recent = recent, {}
        if not earlier or abs(time_ns - earlier[0]) > DUPLICATE_WINDOW_NS:
            return False
        # A copy elsewhere is the redundant network's own, unless a router took the first one there.
        elsewhere = interface != earlier[1] or (vlans and earlier[2] and vlans != earlier[2])
        if elsewhere and hops == earlier[3]:
            return False
        self.tally.duplicates += 1
        return True


def _is_vxlan(payload: bytes) -> bool:
    """RFC 7348 5. Signalling that happens to use the port is left alone."""
    return len(payload) >= 22 and payload[0] & 0x7F == 0x08 and payload[7] == 0
