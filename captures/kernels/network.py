"""From a frame down to its UDP datagram or TCP segment: the loop over its headers, and those of IP, UDP and TCP."""

from railgram.captures.kernels.duplicates import RecentPacket, mark_duplicate
from railgram.captures.kernels.link_layers import (
    read_ethertype,
    read_link,
    read_llc,
    read_mpls,
    read_ppp,
    read_prp_trailer,
    read_radiotap,
    read_wlan,
)
from railgram.captures.kernels.packet_row import (
    DATAGRAM,
    ETHERTYPE,
    FRAGMENT,
    IN_IP,
    IP,
    IPV6,
    IPV6_EXTENSION,
    LINK,
    LLC,
    MALFORMED,
    MPLS,
    ODD_PROTOCOL,
    PPP,
    RADIOTAP,
    SEGMENT,
    SKIPPED,
    TCP_PROTOCOL,
    TRANSPORT,
    UDP_PROTOCOL,
    PacketRow,
    enter,
    has,
    skip,
)
from railgram.captures.kernels.rows import NO_TIME, FrameRow
from railgram.captures.kernels.tunnels import read_gre, read_udp_tunnel
from railgram.support.kernel_bytes import ROWS_AHEAD, big, mix, prefetch
from railgram.support.kernel_tables import Table
from railgram.support.kernels import Bytes, Ints, inner, kernel

_IPV6_FRAGMENT, _GRE_PROTOCOL, _AUTHENTICATION, _MPLS_PROTOCOL = 44, 47, 51, 137


@kernel
def unwrap(
    frames: Table[FrameRow],
    data: Bytes,
    first: int,
    packets: Table[PacketRow],
    recent: Table[RecentPacket],
    first_order: int,
    vlans: Ints,
    wrappings: Ints,
) -> int:
    """Returns the row of the next fragment, or the number of rows. `vlans` and `wrappings` count what is passed."""
    for place in range(first, len(frames)):
        frame, packet, coming = frames[place], packets[place], frames[min(place + ROWS_AHEAD, len(frames) - 1)]
        prefetch(data, coming.start, coming.end)
        if packet.layer >= DATAGRAM:
            continue
        if packet.layer == LINK:
            read_link(data, frame, packet)
        while packet.layer < DATAGRAM:
            _read_header(data, packet, vlans, wrappings)
        if packet.layer == FRAGMENT:
            return place
        if packet.layer <= SEGMENT:
            _identify(data, frame, packet)
            if frame.time != NO_TIME:
                mark_duplicate(data, frame, packet, recent, first_order + place + 1)
    return len(frames)


@inner
def _read_header(data: Bytes, packet: PacketRow, vlans: Ints, wrappings: Ints) -> None:
    if packet.layer <= ETHERTYPE:
        read_ethertype(data, packet, vlans, wrappings)
    elif packet.layer <= IPV6:
        read_ip(data, packet)
        if packet.wire_end + 6 <= packet.end and packet.layer != SKIPPED:
            read_prp_trailer(data, packet, wrappings)
    elif packet.layer == IPV6_EXTENSION:
        read_ipv6_extension(data, packet)
    elif packet.layer == TRANSPORT:
        _read_transport(data, packet, wrappings)
    elif packet.layer == LLC:
        read_llc(data, packet)
    elif packet.layer == MPLS:
        read_mpls(data, packet, wrappings)
    elif packet.layer == PPP:
        read_ppp(data, packet)
    elif packet.layer == RADIOTAP:
        read_radiotap(data, packet)
    else:
        read_wlan(data, packet, wrappings)


@inner
def read_ip(data: Bytes, packet: PacketRow) -> None:
    at, first = packet.start, big(data, packet.start, 1)
    is_ipv6 = packet.layer == IPV6 or (packet.layer == IP and first >> 4 == 6)
    if not has(packet, 40 if is_ipv6 else 20):
        return
    if is_ipv6:
        length, sound = big(data, at + 4, 2), first >> 4 == 6
        packet.layer, packet.protocol, packet.hops = IPV6_EXTENSION, big(data, at + 6, 1), big(data, at + 7, 1)
        packet.addresses, packet.address_bytes, packet.ip_id, packet.start = at + 8, 16, 0, at + 40
        packet.wire_end = at + 40 + length if length else packet.wire_end
    else:
        length, fragment = big(data, at + 2, 2), big(data, at + 6, 2)
        packet.layer = FRAGMENT if fragment & 0x3FFF else TRANSPORT
        packet.sequence, packet.flags = (fragment & 0x1FFF) * 8, fragment >> 13 & 1
        packet.ip_id, packet.hops, packet.protocol = big(data, at + 4, 2), big(data, at + 8, 1), big(data, at + 9, 1)
        packet.addresses, packet.address_bytes, packet.start = at + 12, 4, at + (first & 15) * 4
        packet.wire_end = at + length if length else packet.wire_end  # It is 0 with segmentation offload.
        sound = 0x45 <= first <= 0x4F and packet.start <= packet.wire_end
    if not sound:
        skip(packet, MALFORMED, -1)


@inner
def read_ipv6_extension(data: Bytes, packet: PacketRow) -> None:
    at, kind = packet.start, packet.protocol
    if kind not in (0, 43, 60, _IPV6_FRAGMENT):
        packet.layer = TRANSPORT
    elif at + 8 > packet.wire_end:
        skip(packet, MALFORMED, -1)
    elif has(packet, 8 if kind == _IPV6_FRAGMENT else 2):
        packet.protocol, packet.start = big(data, at, 1), at + 8
        if kind == _IPV6_FRAGMENT:
            fragment, packet.ip_id = big(data, at + 2, 2), big(data, at + 4, 4)
            packet.sequence, packet.flags = fragment & 0xFFF8, fragment & 1
            packet.layer = FRAGMENT if fragment & 0xFFF9 else IPV6_EXTENSION
        else:
            packet.start += big(data, at + 1, 1) * 8


@inner
def _read_transport(data: Bytes, packet: PacketRow, wrappings: Ints) -> None:
    at, kind = packet.start, packet.protocol
    if kind in (TCP_PROTOCOL, UDP_PROTOCOL):
        if not has(packet, 14 if kind == TCP_PROTOCOL else 8):
            return
        packet.source_port, packet.destination_port = big(data, at, 2), big(data, at + 2, 2)
        if kind == TCP_PROTOCOL:
            packet.layer, packet.start = SEGMENT, at + (big(data, at + 12, 1) >> 4) * 4
            packet.sequence, packet.acknowledgement = big(data, at + 4, 4), big(data, at + 8, 4)
            packet.flags = big(data, at + 13, 1)
        else:
            length = big(data, at + 4, 2)
            packet.layer, packet.start, packet.sequence, packet.flags = DATAGRAM, at + 8, 0, 0
            packet.wire_end = min(packet.wire_end, at + length) if length else packet.wire_end
        packet.end = max(min(packet.end, packet.wire_end), packet.start)
        if packet.start > packet.wire_end or (kind == TCP_PROTOCOL and packet.start < at + 20):
            skip(packet, MALFORMED, -1)
        elif kind == UDP_PROTOCOL:
            read_udp_tunnel(data, packet, wrappings)
    elif kind in (4, 41):
        enter(packet, IN_IP, IP, wrappings)
    elif kind == _GRE_PROTOCOL:
        read_gre(data, packet, wrappings)
    elif kind == _MPLS_PROTOCOL:
        packet.layer = MPLS
    elif kind != _AUTHENTICATION:
        skip(packet, ODD_PROTOCOL, kind)
    elif has(packet, 2):  # RFC 4302 2
        packet.protocol, packet.start = big(data, at, 1), at + 8 + 4 * big(data, at + 1, 1)
        packet.layer = IPV6_EXTENSION if packet.address_bytes == 16 else TRANSPORT


@inner
def flow_of(data: Bytes, packet: PacketRow, backwards: int) -> int:
    """With `backwards` 1, that of the packet's answers."""
    size, ports = (
        packet.address_bytes,
        packet.source_port << 16 * backwards | packet.destination_port << 16 - 16 * backwards,
    )
    flow = mix(packet.layer << 40 | size << 32, ports)
    for at in range(packet.addresses, packet.addresses + size, 4):
        source, destination = big(data, at + backwards * size, 4), big(data, at + size - backwards * size, 4)
        flow = mix(flow, (source - (source >> 31 << 32)) << 32 | destination)
    return flow


@inner
def _identify(data: Bytes, frame: FrameRow, packet: PacketRow) -> None:
    packet.flow = flow_of(data, packet, 0)
    if packet.lan and packet.layer == SEGMENT:  # A stream takes each segment from the LAN that brings it first.
        packet.route = mix(packet.flow, -1)
    else:
        packet.route = mix(mix(packet.flow, packet.vlans), packet.lan << 32 | frame.interface)
