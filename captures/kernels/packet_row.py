"""The row in which the network kernel works its way through a frame.

Each of its functions reads one header at `packet.start`, and says in `packet.layer` what comes after it.
"""

from railgram.support.kernels import Ints, Row, inner, row

MAX_TUNNELS = 8
MAX_VLANS_KEPT = 5

# The headers that may come next.
LINK, ETHERNET, ETHERTYPE, IP, IPV4, IPV6, IPV6_EXTENSION, TRANSPORT, LLC, MPLS, PPP, RADIOTAP, WLAN = range(13)
# What a frame has turned out to be. An aggregate holds several packets. A spare is TCP's copy on the second LAN.
DATAGRAM, SEGMENT, FRAGMENT, AGGREGATE, SPARE, SKIPPED = range(13, 19)

SKIP_REASONS = (
    *("link_type", "undeclared_interface", "llc", "ethertype", "ip_protocol", "tunnel", "too_deep", "snapped"),
    *("malformed", "wlan_no_data", "wlan_protected", "wlan_damaged", "wlan_fragment"),
)
ODD_LINK_TYPE, UNDECLARED, ODD_LLC, ODD_ETHERTYPE, ODD_PROTOCOL, ODD_TUNNEL, TOO_DEEP, SNAPPED = range(8)
MALFORMED, NO_DATA, PROTECTED, DAMAGED_IN_AIR, WLAN_FRAGMENT = range(8, 13)

WRAPPINGS = (
    *("IP in IP", "GRE", "ERSPAN", "VXLAN", "GTP-U", "CAPWAP", "TZSP", "L2TP", "Geneve"),
    *("MPLS", "PBB", "A-MSDU", "PRP", "HSR"),
)
IN_IP, IN_GRE, IN_ERSPAN, IN_VXLAN, IN_GTP, IN_CAPWAP, IN_TZSP, IN_L2TP, IN_GENEVE = range(9)
IN_MPLS, IN_PBB, IN_AMSDU, IN_PRP, IN_HSR = range(9, 14)

LANS = (None, "A", "B")
TCP_PROTOCOL, UDP_PROTOCOL = 6, 17
OWN_FRAGMENTS = 256
"""In a fragment that a tunnel has made, `protocol` is this plus the layer that the whole starts with."""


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
    lan: int
    """Of PRP or HSR, as its place in `LANS`."""
    sending: int
    """If 802.11, PRP or HSR has numbered the frame: the sender, and then sixteen bits of that number."""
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
    """A hash of the flow, VLANs, interface and LAN."""
    duplicate: int
    sequence: int
    """Of a fragment, its offset."""
    acknowledgement: int
    flags: int
    """Of a fragment, whether more follow. Before an 802.11 header, how it is laid out."""


@inner
def skip(packet: PacketRow, reason: int, number: int) -> None:
    packet.layer, packet.reason, packet.protocol = SKIPPED, reason, number


@inner
def has(packet: PacketRow, size: int) -> bool:
    """If it has not so many more bytes, it is skipped."""
    if packet.start + size > packet.end:
        skip(packet, packet.cut_reason, -1)
    return packet.layer != SKIPPED


@inner
def enter(packet: PacketRow, tunnel: int, layer: int, wrappings: Ints) -> None:
    """`wrappings` counts the frames in each of `WRAPPINGS`."""
    packet.layer, packet.end, packet.tunnels = layer, min(packet.end, packet.wire_end), packet.tunnels + 1
    if packet.tunnels > MAX_TUNNELS:
        skip(packet, TOO_DEEP, MAX_TUNNELS)
    else:
        wrappings[tunnel] += 1
