"""The headers below IP: link types, Ethernet and its tags, LLC, MPLS, PPP and 802.11."""

from railgram.captures.kernels.containers import UNDECLARED_LINK
from railgram.captures.kernels.packet_row import (
    AGGREGATE,
    DAMAGED_IN_AIR,
    ETHERNET,
    ETHERTYPE,
    IN_AMSDU,
    IN_HSR,
    IN_MPLS,
    IN_PBB,
    IN_PRP,
    IP,
    IPV4,
    IPV6,
    LLC,
    MALFORMED,
    MAX_VLANS_KEPT,
    MPLS,
    NO_DATA,
    ODD_ETHERTYPE,
    ODD_LINK_TYPE,
    ODD_LLC,
    ODD_TUNNEL,
    PPP,
    PROTECTED,
    RADIOTAP,
    SNAPPED,
    UNDECLARED,
    WLAN,
    WLAN_FRAGMENT,
    PacketRow,
    enter,
    has,
    skip,
)
from railgram.captures.kernels.rows import FrameRow
from railgram.support.kernel_bytes import big, little
from railgram.support.kernels import Bytes, Ints, inner

ETHERNET_LINK = 1
AS_SENT, PADDED, MAYBE_SWAPPED = range(3)
"""How an 802.11 header is laid out: also filled up to four bytes, or with its first two perhaps changed round."""

_IPV4_TYPE, _IPV6_TYPE, _HSR_TYPE, _PRP_SUFFIX, _VN_TAG_TYPE = 0x0800, 0x86DD, 0x892F, 0x88FB, 0x8926
_VLAN_TYPES = (0x8100, 0x88A8, 0x9100)
_LONGEST_LENGTH = 1500
_MOST_PADDING = 46
_ON_A_LAN = 1 << 48  # In `PacketRow.sending`, where a radio's address has 32 bits.


@inner
def read_link(data: Bytes, frame: FrameRow, packet: PacketRow) -> None:
    snapped, link_type = frame.start + frame.wire_length > frame.end, frame.link_type
    packet.start, packet.end, packet.wire_end = frame.start, frame.end, max(frame.start + frame.wire_length, frame.end)
    packet.cut_reason = SNAPPED if snapped else MALFORMED
    if link_type == ETHERNET_LINK:
        packet.layer = ETHERNET
    elif link_type in (113, 276):  # Linux cooked capture, versions 1 and 2
        type_at = 14 if link_type == 113 else 0
        if has(packet, type_at + 2):
            packet.layer, packet.protocol = ETHERTYPE, big(data, packet.start + type_at, 2)
            packet.start += 16 if link_type == 113 else 20
    elif link_type in (0, 108):  # BSD loopback
        packet.layer, packet.start = IP, packet.start + 4
    elif link_type in (12, 14, 101, 228, 229):
        packet.layer = IP
    elif link_type in (9, 105, 127):
        packet.layer = PPP if link_type == 9 else WLAN if link_type == 105 else RADIOTAP
    elif link_type == UNDECLARED_LINK:
        skip(packet, UNDECLARED, -1)
    else:
        skip(packet, ODD_LINK_TYPE, link_type)


@inner
def read_ethertype(data: Bytes, packet: PacketRow, vlans: Ints, wrappings: Ints) -> None:
    at, kind, size = packet.start, packet.protocol, _tag_bytes(packet.protocol)
    if packet.layer == ETHERNET:
        if has(packet, 14):
            packet.layer, packet.protocol, packet.start = ETHERTYPE, big(data, at + 12, 2), at + 14
    elif kind in (_IPV4_TYPE, _IPV6_TYPE):
        packet.layer = IPV4 if kind == _IPV4_TYPE else IPV6
    elif size:
        if not has(packet, size):
            return
        packet.protocol, packet.start = big(data, at + size - 2, 2), at + size
        if kind == _HSR_TYPE:  # IEC 62439-3 5.7.1
            packet.lan, packet.sending = 1 + (big(data, at, 1) >> 4 & 1), _ON_A_LAN | big(data, at + 2, 2)
            wrappings[IN_HSR] += 1
        elif kind != _VN_TAG_TYPE:
            vlan = big(data, at, 2) & 0xFFF
            vlans[vlan] += 1
            if vlan and packet.vlans >> 12 * (MAX_VLANS_KEPT - 1) == 0:  # VLAN 0 carries only a priority.
                packet.vlans = packet.vlans << 12 | vlan
    elif kind in (0x8864, 0x880B):  # PPPoE, and PPP in GRE
        packet.layer, packet.start = PPP, at + (6 if kind == 0x8864 else 0)
    elif kind in (0x8847, 0x8848):
        packet.layer = MPLS
    elif kind == 0x88E7:  # IEEE 802.1ah
        packet.start += 4
        enter(packet, IN_PBB, ETHERNET, wrappings)
    elif kind <= _LONGEST_LENGTH:
        packet.layer = LLC
    else:
        skip(packet, ODD_ETHERTYPE, kind)


@inner
def _tag_bytes(kind: int) -> int:
    """Of a tag that ends in another Ethernet type, or else 0."""
    return 4 if kind in _VLAN_TYPES else 6 if kind in (_HSR_TYPE, _VN_TAG_TYPE) else 0


@inner
def read_prp_trailer(data: Bytes, packet: PacketRow, wrappings: Ints) -> None:
    """IEC 62439-3 4.2.7.3. It stands behind the IP packet and any padding, and perhaps before the frame check."""
    for at in (packet.end - 6, packet.end - 10):
        lan = big(data, at + 2, 1) >> 4
        if at >= packet.wire_end and big(data, at + 4, 2) == _PRP_SUFFIX and lan in (0xA, 0xB):
            packet.lan, packet.sending = lan - 9, _ON_A_LAN | big(data, at, 2)
            wrappings[IN_PRP] += 1
            return


@inner
def read_llc(data: Bytes, packet: PacketRow) -> None:
    """RFC 1042, and its variant of IEEE 802.1H."""
    at = packet.start
    if at + 8 <= packet.end and big(data, at, 6) in (0xAAAA03000000, 0xAAAA030000F8):
        packet.layer, packet.protocol, packet.start = ETHERTYPE, big(data, at + 6, 2), at + 8
    else:
        skip(packet, SNAPPED if packet.end < at + 8 <= packet.wire_end else ODD_LLC, -1)


@inner
def read_ppp(data: Bytes, packet: PacketRow) -> None:
    """RFC 1661 2 and 6.5. The address and control bytes may be left out, and so may a protocol's first byte."""
    packet.start += 2 if big(data, packet.start, 2) == 0xFF03 else 0
    if not has(packet, 2):
        return
    size = 1 if big(data, packet.start, 1) & 1 else 2
    if big(data, packet.start, size) in (0x21, 0x57):
        packet.layer, packet.start = IP, packet.start + size
    else:
        skip(packet, ODD_TUNNEL, -1)


@inner
def read_mpls(data: Bytes, packet: PacketRow, wrappings: Ints) -> None:
    """RFC 3032 and 4448. Nothing says what is under the labels, and a MAC address may start as IP does."""
    if not has(packet, 5):
        return
    packet.start = at = packet.start + 4
    if big(data, at - 2, 1) & 1 == 0:
        return
    bare = _is_ethernet_with_ip(data, packet, at)
    if not bare and big(data, at, 1) >> 4 == 0:  # a control word
        packet.start += 4
    enter(packet, IN_MPLS, IP if not bare and _is_ip(data, packet, at) else ETHERNET, wrappings)


@inner
def _is_ip(data: Bytes, packet: PacketRow, at: int) -> bool:
    first = big(data, at, 1)
    length = big(data, at + 4, 2) + 40 if first >> 4 == 6 else big(data, at + 2, 2)
    return (first >> 4 == 6 or 0x45 <= first <= 0x4F) and 0 <= packet.wire_end - at - length <= _MOST_PADDING


@inner
def _is_ethernet_with_ip(data: Bytes, packet: PacketRow, at: int) -> bool:
    at += 12
    while at < packet.end and _tag_bytes(big(data, at, 2)):
        at += _tag_bytes(big(data, at, 2))
    return at < packet.end and big(data, at, 2) in (_IPV4_TYPE, _IPV6_TYPE) and _is_ip(data, packet, at + 2)


@inner
def read_radiotap(data: Bytes, packet: PacketRow) -> None:
    start, size = packet.start, little(data, packet.start + 2, 2)
    if not has(packet, max(size, 8)):
        return
    present, at = little(data, start + 4, 4), 8
    while at < size and little(data, start + at - 4, 4) >> 31:
        at += 4
    if present & 1:  # The timer comes before the flags, at a multiple of eight.
        at = (at + 7 & -8) + 8
    flags = big(data, start + at, 1) if present & 2 and at < size else 0
    packet.layer, packet.start, packet.flags = WLAN, start + size, PADDED if flags & 0x20 else AS_SENT
    if size < 8 or big(data, start, 1) != 0:
        skip(packet, MALFORMED, -1)
    elif flags & 0x40:
        skip(packet, DAMAGED_IN_AIR, -1)


@inner
def read_wlan(data: Bytes, packet: PacketRow, wrappings: Ints) -> None:
    """IEEE 802.11-2020 9.3.2."""
    at = packet.start
    if not has(packet, 2):
        return
    kind, flags = big(data, at, 1), big(data, at + 1, 1)
    if packet.flags == MAYBE_SWAPPED and flags & 0x0F == 0x08:
        kind, flags = flags, kind
    has_qos, addressed = kind >> 7, 30 if flags & 3 == 3 else 24
    size = addressed + has_qos * (6 if flags & 0x80 else 2)
    if kind & 0x4F != 0x08:
        skip(packet, NO_DATA, -1)
    elif flags & 0x40:
        skip(packet, PROTECTED, -1)
    elif has(packet, size):
        number = little(data, at + 22, 2)
        packet.layer, packet.sending = LLC, _ON_A_LAN << 1 | big(data, at + 12, 4) << 16 | number
        packet.start += size + 3 & -4 if packet.flags == PADDED else size
        if flags & 4 or number & 15:
            skip(packet, WLAN_FRAGMENT, -1)
        elif has_qos and big(data, at + addressed, 1) & 0x80:
            enter(packet, IN_AMSDU, AGGREGATE, wrappings)
