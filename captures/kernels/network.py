"""From a frame down to its UDP datagram or TCP segment: link layers, VLAN tags, tunnels and mirror duplicates.

Each function reads one header at `packet.start`, and says in `packet.layer` what comes after it.
"""

from railgram.captures.kernels.containers import UNDECLARED_LINK
from railgram.captures.kernels.rows import NO_TIME, FrameRow
from railgram.support.kernel_bytes import big, mix
from railgram.support.kernel_tables import Table, hash_bytes
from railgram.support.kernels import Bytes, Ints, Row, inner, kernel, row

MAX_TUNNELS = 8
MAX_VLANS_KEPT = 5
DUPLICATE_WINDOW_NS = 1_000_000
RECENT_PACKETS, _WAYS = 8192, 4
ETHERNET_LINK = 1

# The headers that may come next, and then what a frame has turned out to be.
LINK, ETHERNET, ETHERTYPE, IP, IPV4, IPV6, IPV6_EXTENSION, TRANSPORT = range(8)
DATAGRAM, SEGMENT, FRAGMENT, SKIPPED = range(8, 12)

SKIP_REASONS = "link_type undeclared_interface llc ethertype ip_protocol tunnel too_deep snapped malformed".split()  # noqa: SIM905
_LINK_TYPE, _UNDECLARED, _LLC, _ETHERTYPE, _IP_PROTOCOL, _TUNNEL, _TOO_DEEP, _SNAPPED, _MALFORMED = range(9)
TUNNELS = ("IP in IP", "GRE", "ERSPAN", "VXLAN")
_IP_IN_IP, _GRE, _ERSPAN, _VXLAN = range(4)

_TCP_PROTOCOL, _UDP_PROTOCOL, _GRE_PROTOCOL, _IPV6_FRAGMENT = 6, 17, 47, 44
_BRIDGED, _ERSPAN_2, _ERSPAN_3 = 0x6558, 0x88BE, 0x22EB
_VXLAN_PORT = 4789


@row
class PacketRow(Row):
    """What one captured frame holds."""

    layer: int
    protocol: int
    """The Ethernet type or IP protocol of what comes next. Once `SKIPPED`, the number that goes with the reason."""
    reason: int
    start: int
    end: int
    """Of what was captured."""
    wire_end: int
    """Where it ended on the wire, which is past `end` in a snapped frame."""
    cut_reason: int
    """What it means if a header is not all there."""
    tunnels: int
    vlans: int
    """Twelve bits for each, the outermost highest."""
    addresses: int
    """Where the source address is; the destination follows it."""
    address_bytes: int
    ip_id: int
    hops: int
    source_port: int
    destination_port: int
    flow: int
    """A hash of the addresses, ports and transport."""
    route: int
    """A hash of the flow, VLANs and interface."""
    duplicate: int
    sequence: int
    """Of a fragment, its offset."""
    acknowledgement: int
    flags: int
    """Of a fragment, whether more follow."""


@row
class RecentPacket(Row):
    identity: int
    time: int
    interface: int
    vlans: int
    hops: int
    order: int


@kernel
def unwrap(
    frames: Table[FrameRow],
    data: Bytes,
    first: int,
    packets: Table[PacketRow],
    recent: Table[RecentPacket],
    frames_before: int,
    vlans: Ints,
    tunnels: Ints,
) -> int:
    """Returns the row of the next IP fragment, or the number of rows. `vlans` and `tunnels` count what is passed."""
    for place in range(first, len(frames)):
        frame, packet = frames[place], packets[place]
        if packet.layer == LINK:
            _link(data, frame, packet)
        while packet.layer < DATAGRAM:
            if packet.layer <= ETHERTYPE:
                _ethertype(data, packet, vlans)
            elif packet.layer <= IPV6:
                _ip(data, packet)
            elif packet.layer == IPV6_EXTENSION:
                _ipv6_extension(data, packet)
            else:
                _transport(data, packet, tunnels)
        if packet.layer == FRAGMENT:
            return place
        if packet.layer != SKIPPED:
            _identify(data, frame, packet)
            if frame.time != NO_TIME:
                packet.duplicate = _is_duplicate(data, frame, packet, recent, frames_before + place + 1)
    return len(frames)


@inner
def _skip(packet: PacketRow, reason: int, number: int) -> None:
    packet.layer, packet.reason, packet.protocol = SKIPPED, reason, number


@inner
def _has(packet: PacketRow, size: int) -> bool:
    """If it has not so many more bytes, it is skipped."""
    if packet.start + size > packet.end:
        _skip(packet, packet.cut_reason, -1)
    return packet.layer != SKIPPED


@inner
def _link(data: Bytes, frame: FrameRow, packet: PacketRow) -> None:
    snapped, link_type = frame.start + frame.wire_length > frame.end, frame.link_type
    packet.start, packet.end, packet.wire_end = frame.start, frame.end, max(frame.start + frame.wire_length, frame.end)
    packet.cut_reason = _SNAPPED if snapped else _MALFORMED
    if link_type == ETHERNET_LINK:
        packet.layer = ETHERNET
    elif link_type in (113, 276):  # Linux cooked capture, versions 1 and 2
        type_at = 14 if link_type == 113 else 0
        if _has(packet, type_at + 2):
            packet.layer, packet.protocol = ETHERTYPE, big(data, packet.start + type_at, 2)
            packet.start += 16 if link_type == 113 else 20
    elif link_type in (0, 108):  # BSD loopback
        packet.layer, packet.start = IP, packet.start + 4
    elif link_type in (12, 14, 101, 228, 229):
        packet.layer = IP
    elif link_type == UNDECLARED_LINK:
        _skip(packet, _UNDECLARED, -1)
    else:
        _skip(packet, _LINK_TYPE, link_type)


@inner
def _ethertype(data: Bytes, packet: PacketRow, vlans: Ints) -> None:
    at, kind = packet.start, packet.protocol
    if packet.layer == ETHERNET:
        if _has(packet, 14):
            packet.layer, packet.protocol, packet.start = ETHERTYPE, big(data, at + 12, 2), at + 14
    elif kind in (0x0800, 0x86DD):
        packet.layer = IPV4 if kind == 0x0800 else IPV6
    elif kind in (0x8100, 0x88A8, 0x9100):
        if _has(packet, 4):
            vlan, packet.protocol, packet.start = big(data, at, 2) & 0xFFF, big(data, at + 2, 2), at + 4
            vlans[vlan] += 1
            if vlan and packet.vlans >> 12 * (MAX_VLANS_KEPT - 1) == 0:  # VLAN 0 carries only a priority.
                packet.vlans = packet.vlans << 12 | vlan
    elif kind == 0x8864 and not _has(packet, 8):
        return
    elif kind == 0x8864 and big(data, at + 6, 2) in (0x0021, 0x0057):  # PPPoE
        packet.layer, packet.start = IP, at + 8
    else:
        _skip(packet, _LLC if kind <= 1500 else _ETHERTYPE, -1 if kind <= 1500 else kind)


@inner
def _ip(data: Bytes, packet: PacketRow) -> None:
    at, first = packet.start, big(data, packet.start, 1)
    is_ipv6 = packet.layer == IPV6 or (packet.layer == IP and first >> 4 == 6)
    if not _has(packet, 40 if is_ipv6 else 20):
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
        _skip(packet, _MALFORMED, -1)


@inner
def _ipv6_extension(data: Bytes, packet: PacketRow) -> None:
    at, kind = packet.start, packet.protocol
    if kind not in (0, 43, 60, _IPV6_FRAGMENT):
        packet.layer = TRANSPORT
    elif at + 8 > packet.wire_end:
        _skip(packet, _MALFORMED, -1)
    elif _has(packet, 8 if kind == _IPV6_FRAGMENT else 2):
        packet.protocol, packet.start = big(data, at, 1), at + 8
        if kind == _IPV6_FRAGMENT:
            fragment, packet.ip_id = big(data, at + 2, 2), big(data, at + 4, 4)
            packet.sequence, packet.flags = fragment & 0xFFF8, fragment & 1
            packet.layer = FRAGMENT if fragment & 0xFFF9 else IPV6_EXTENSION
        else:
            packet.start += big(data, at + 1, 1) * 8


@inner
def _transport(data: Bytes, packet: PacketRow, tunnels: Ints) -> None:
    at, kind = packet.start, packet.protocol
    if kind in (_TCP_PROTOCOL, _UDP_PROTOCOL):
        if not _has(packet, 14 if kind == _TCP_PROTOCOL else 8):
            return
        packet.source_port, packet.destination_port = big(data, at, 2), big(data, at + 2, 2)
        if kind == _TCP_PROTOCOL:
            packet.layer, packet.start = SEGMENT, at + (big(data, at + 12, 1) >> 4) * 4
            packet.sequence, packet.acknowledgement = big(data, at + 4, 4), big(data, at + 8, 4)
            packet.flags = big(data, at + 13, 1)
        else:
            length = big(data, at + 4, 2)
            packet.layer, packet.start, packet.sequence, packet.flags = DATAGRAM, at + 8, 0, 0
            packet.wire_end = min(packet.wire_end, at + length) if length else packet.wire_end
        packet.end = min(packet.end, packet.wire_end)
        if packet.start > packet.wire_end or (kind == _TCP_PROTOCOL and packet.start < at + 20):
            _skip(packet, _MALFORMED, -1)
        elif kind == _UDP_PROTOCOL and _is_vxlan(data, packet):
            packet.start += 8
            _enter(packet, _VXLAN, ETHERNET, tunnels)
        else:
            packet.end = max(packet.end, packet.start)
    elif kind in (4, 41):
        _enter(packet, _IP_IN_IP, IP, tunnels)
    elif kind == _GRE_PROTOCOL:
        _gre(data, packet, tunnels)
    else:
        _skip(packet, _IP_PROTOCOL, kind)


@inner
def _is_vxlan(data: Bytes, packet: PacketRow) -> bool:
    """RFC 7348 5. Signalling that happens to use the port is left alone."""
    if packet.destination_port != _VXLAN_PORT or packet.start + 22 > packet.end:
        return False
    return big(data, packet.start, 1) & 0x7F == 0x08 and big(data, packet.start + 7, 1) == 0


@inner
def _enter(packet: PacketRow, tunnel: int, layer: int, tunnels: Ints) -> None:
    packet.layer, packet.end, packet.tunnels = layer, min(packet.end, packet.wire_end), packet.tunnels + 1
    if packet.tunnels > MAX_TUNNELS:
        _skip(packet, _TOO_DEEP, MAX_TUNNELS)
    else:
        tunnels[tunnel] += 1


@inner
def _gre(data: Bytes, packet: PacketRow, tunnels: Ints) -> None:
    packet.end = min(packet.end, packet.wire_end)
    if not _has(packet, 4):
        return
    flags, kind = big(data, packet.start, 2), big(data, packet.start + 2, 2)
    if flags & 0x4007:  # source routing, or a later version
        _skip(packet, _TUNNEL, -1)
        return
    packet.start += 4 + 4 * ((flags >> 15 & 1) + (flags >> 13 & 1) + (flags >> 12 & 1))
    packet.protocol, mirrored = kind, kind in (_ERSPAN_2, _ERSPAN_3)
    _enter(packet, _ERSPAN if mirrored else _GRE, ETHERNET if mirrored or kind == _BRIDGED else ETHERTYPE, tunnels)
    if kind == _ERSPAN_2 and flags & 0x1000:  # Type I has no sequence number and no header.
        packet.start += 8
    elif kind == _ERSPAN_3 and packet.layer != SKIPPED and _has(packet, 12):
        if big(data, packet.start + 10, 1) & 0x7C:
            _skip(packet, _TUNNEL, -1)
        packet.start += 20 if big(data, packet.start + 11, 1) & 1 else 12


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
    packet.route = mix(mix(packet.flow, packet.vlans), frame.interface)


@inner
def _is_duplicate(data: Bytes, frame: FrameRow, packet: PacketRow, recent: Table[RecentPacket], order: int) -> bool:
    """Whether a mirror port has just recorded this very packet. It takes the place of its like, or else the oldest."""
    header = mix(mix(packet.flow, packet.ip_id << 8 | packet.flags), packet.sequence << 31 ^ packet.acknowledgement)
    identity = hash_bytes(header, data, packet.start, packet.end)
    place = group = identity & len(recent) - _WAYS
    same = False
    for way in range(group, group + _WAYS):
        same = recent[way].identity == identity and _repeats(recent[way], frame, packet)
        if same or recent[way].order < recent[place].order:
            place = way
        if same:
            break
    earlier = recent[place]
    earlier.identity, earlier.time, earlier.order = identity, frame.time, order
    earlier.interface, earlier.vlans, earlier.hops = frame.interface, packet.vlans, packet.hops
    return same


@inner
def _repeats(earlier: RecentPacket, frame: FrameRow, packet: PacketRow) -> bool:
    # A copy elsewhere is the redundant network's own, unless a router took the first one there.
    other_vlan = packet.vlans != 0 and earlier.vlans != 0 and packet.vlans != earlier.vlans
    redundant = (frame.interface != earlier.interface or other_vlan) and packet.hops == earlier.hops
    # Halved, since the difference of two wild times does not fit 64 bits.
    return not redundant and abs((frame.time >> 1) - (earlier.time >> 1)) <= DUPLICATE_WINDOW_NS >> 1
