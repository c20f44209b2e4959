"""Tunnels over IP and UDP. A datagram that merely uses a tunnel's port is left alone, since signalling may do so."""

from railgram.captures.kernels.link_layers import AS_SENT, MAYBE_SWAPPED
from railgram.captures.kernels.packet_row import (
    ETHERNET,
    ETHERTYPE,
    FRAGMENT,
    IN_CAPWAP,
    IN_ERSPAN,
    IN_GENEVE,
    IN_GRE,
    IN_GTP,
    IN_L2TP,
    IN_TZSP,
    IN_VXLAN,
    IP,
    ODD_TUNNEL,
    OWN_FRAGMENTS,
    PPP,
    RADIOTAP,
    SKIPPED,
    WLAN,
    PacketRow,
    enter,
    has,
    skip,
)
from railgram.support.kernel_bytes import big
from railgram.support.kernels import Bytes, Ints, inner

_BRIDGED, _ERSPAN_2, _ERSPAN_3, _PPP_TYPE = 0x6558, 0x88BE, 0x22EB, 0x880B
_L2TP_PORT, _GTP_PORT, _VXLAN_PORT, _CAPWAP_PORT = 1701, 2152, 4789, 5247
_GENEVE_PORT, _TZSP_PORT = 6081, 37008


@inner
def read_gre(data: Bytes, packet: PacketRow, wrappings: Ints) -> None:
    """RFC 2784 and 2890, and version 1 of RFC 2637 4.1."""
    packet.end = min(packet.end, packet.wire_end)
    if not has(packet, 4):
        return
    flags, kind = big(data, packet.start, 2), big(data, packet.start + 2, 2)
    if flags & 0x4006 or (flags & 1 and kind != _PPP_TYPE):  # source routing, or another version
        skip(packet, ODD_TUNNEL, -1)
        return
    packet.start += 4 + 4 * ((flags >> 15 & 1) + (flags >> 13 & 1) + (flags >> 12 & 1) + (flags >> 7 & flags & 1))
    if flags & 1 and not flags & 0x1000:  # only an acknowledgement
        skip(packet, ODD_TUNNEL, -1)
        return
    packet.protocol, mirrored = kind, kind in (_ERSPAN_2, _ERSPAN_3)
    enter(packet, IN_ERSPAN if mirrored else IN_GRE, ETHERNET if mirrored or kind == _BRIDGED else ETHERTYPE, wrappings)
    if kind == _ERSPAN_2 and flags & 0x1000:  # Type I has no sequence number and no header.
        packet.start += 8
    elif kind == _ERSPAN_3 and packet.layer != SKIPPED and has(packet, 12):
        if big(data, packet.start + 10, 1) & 0x7C:
            skip(packet, ODD_TUNNEL, -1)
        packet.start += 20 if big(data, packet.start + 11, 1) & 1 else 12


@inner
def read_udp_tunnel(data: Bytes, packet: PacketRow, wrappings: Ints) -> None:
    """Go into the datagram, if it is a tunnel's. Some answer from their port to any other."""
    port, ports = packet.destination_port, (packet.source_port, packet.destination_port)
    if packet.start + 8 > packet.end:
        return
    if _GTP_PORT in ports:
        _gtp(data, packet, wrappings)
    elif _CAPWAP_PORT in ports:
        _capwap(data, packet, wrappings)
    elif _L2TP_PORT in ports:
        _l2tp(data, packet, wrappings)
    elif port == _VXLAN_PORT:
        _vxlan(data, packet, wrappings)
    elif port == _GENEVE_PORT:
        _geneve(data, packet, wrappings)
    elif port == _TZSP_PORT:
        _tzsp(data, packet, wrappings)


@inner
def _gtp(data: Bytes, packet: PacketRow, wrappings: Ints) -> None:
    """3GPP TS 29.281 5.1 and 5.2."""
    at, flags = packet.start + 8, big(data, packet.start, 1)
    if big(data, packet.start, 2) & 0xF0FF != 0x30FF or at + big(data, packet.start + 2, 2) > packet.wire_end:
        return
    at += 4 if flags & 7 else 0
    while flags & 4 and at < packet.end and big(data, at - 1, 1) and big(data, at, 1):
        at += 4 * big(data, at, 1)
    packet.start = at
    enter(packet, IN_GTP, IP, wrappings)
    if has(packet, 1) and big(data, at, 1) >> 4 not in (4, 6):
        skip(packet, ODD_TUNNEL, -1)


@inner
def _capwap(data: Bytes, packet: PacketRow, wrappings: Ints) -> None:
    """RFC 5415 4.3. What DTLS hides, and a keep-alive, stay datagrams."""
    at, header = packet.start, big(data, packet.start, 4)
    size, binding, native = (header >> 19 & 31) * 4, header >> 9 & 31, header >> 8 & 1
    if header >> 24 or size < 8 or at + size > packet.wire_end or header & 8 or binding > 1:
        return
    packet.start, packet.flags = at + size, MAYBE_SWAPPED
    enter(packet, IN_CAPWAP, WLAN if native else ETHERNET, wrappings)
    if header & 0x80 and packet.layer != SKIPPED:
        packet.layer, packet.protocol, packet.flags = FRAGMENT, OWN_FRAGMENTS + packet.layer, ~header >> 6 & 1
        packet.ip_id, packet.sequence = big(data, at + 4, 2), big(data, at + 6, 2) & 0xFFF8


@inner
def _l2tp(data: Bytes, packet: PacketRow, wrappings: Ints) -> None:
    """RFC 2661 3.1, data messages."""
    flags = big(data, packet.start, 2)
    if flags & 0xB4FF != 2:
        return
    at = packet.start + 6 + 2 * (flags >> 14 & 1) + 4 * (flags >> 11 & 1)
    at += 2 + big(data, at, 2) if flags & 0x200 else 0
    if at + 3 <= packet.end and (big(data, at, 2) in (0xFF03, 0x21, 0x57) or big(data, at, 1) in (0x21, 0x57)):
        packet.start = at
        enter(packet, IN_L2TP, PPP, wrappings)


@inner
def _vxlan(data: Bytes, packet: PacketRow, wrappings: Ints) -> None:
    """RFC 7348 5."""
    at = packet.start
    if at + 22 <= packet.end and big(data, at, 1) & 0x7F == 0x08 and big(data, at + 7, 1) == 0:
        packet.start += 8
        enter(packet, IN_VXLAN, ETHERNET, wrappings)


@inner
def _geneve(data: Bytes, packet: PacketRow, wrappings: Ints) -> None:
    """RFC 8926 3.4."""
    at, kind = packet.start, big(data, packet.start + 2, 2)
    if big(data, at, 2) & 0xC0BF == 0 and kind in (_BRIDGED, 0x0800, 0x86DD, 0x8847) and big(data, at + 7, 1) == 0:
        packet.protocol, packet.start = kind, at + 8 + 4 * big(data, at, 1)
        enter(packet, IN_GENEVE, ETHERNET if kind == _BRIDGED else ETHERTYPE, wrappings)


@inner
def _tzsp(data: Bytes, packet: PacketRow, wrappings: Ints) -> None:
    """Version 1, a frame that was received or sent, and then tags: 0 pads, 1 ends, and the others have a length."""
    at, inside = packet.start + 4, big(data, packet.start + 2, 2)
    if big(data, packet.start, 2) not in (0x100, 0x101) or inside not in (1, 18, 126):
        return
    while at < packet.end and big(data, at, 1) != 1:
        at += 2 + big(data, at + 1, 1) if big(data, at, 1) else 1
    if at < packet.end:
        packet.start, packet.flags = at + 1, AS_SENT
        enter(packet, IN_TZSP, ETHERNET if inside == 1 else WLAN if inside == 18 else RADIOTAP, wrappings)
