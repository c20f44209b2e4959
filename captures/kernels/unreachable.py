"""Finding ICMP's destination-unreachable messages (RFC 792, RFC 4443 3.1), and the packet that each quotes."""

from railgram.captures.kernels.network import flow_of, read_ip, read_ipv6_extension
from railgram.captures.kernels.packet_row import (
    FRAGMENT,
    IP,
    IPV6_EXTENSION,
    ODD_PROTOCOL,
    SKIPPED,
    TCP_PROTOCOL,
    TRANSPORT,
    UDP_PROTOCOL,
    PacketRow,
)
from railgram.captures.kernels.rows import FrameRow
from railgram.support.kernel_bytes import big, mix
from railgram.support.kernel_tables import Table, hash_bytes
from railgram.support.kernels import Bytes, Row, inner, kernel, row

ICMP, ICMPV6 = 1, 58


@row
class UnreachableRow(Row):
    """One message. The cells up to `order` are as in an `Entry`, and the offsets are into the bytes of its batch."""

    frame: int
    file: int
    time: int
    clock: int
    order: int
    refusal: int
    """A hash of the cells below, but for the last two."""
    code: int
    reporter: int
    reporter_bytes: int
    addresses: int
    """With the cells below, of the quoted packet."""
    address_bytes: int
    protocol: int
    source_port: int
    destination_port: int
    start: int
    end: int
    """Of as much of a datagram's payload as is quoted."""


@kernel
def find_unreachable(
    frames: Table[FrameRow],
    packets: Table[PacketRow],
    data: Bytes,
    first_order: int,
    scratch: Table[PacketRow],
    found: Table[UnreachableRow],
) -> int:
    """Returns how many rows it has filled."""
    count, quote = 0, scratch[0]
    for place in range(len(packets)):
        packet, frame = packets[place], frames[place]
        is_icmp = packet.layer == SKIPPED and packet.reason == ODD_PROTOCOL and packet.protocol in (ICMP, ICMPV6)
        if not is_icmp or count == len(found) or not _read_quote(data, packet, quote):
            continue
        each = found[count]
        count += 1
        each.frame, each.file, each.time, each.clock = frame.number, frame.file, frame.time, frame.clock
        each.order, each.code, each.protocol = first_order + place, big(data, packet.start + 1, 1), quote.protocol
        each.reporter, each.reporter_bytes = packet.addresses, packet.address_bytes
        each.addresses, each.address_bytes = quote.addresses, quote.address_bytes
        each.source_port, each.destination_port = quote.source_port, quote.destination_port
        each.start, each.end = (
            min(quote.start + 8, quote.end) if quote.protocol == UDP_PROTOCOL else quote.end,
            quote.end,
        )
        flow = mix(flow_of(data, quote, 0), each.code << 8 | each.protocol)
        each.refusal = hash_bytes(flow, data, packet.addresses, packet.addresses + packet.address_bytes)
    return count


@inner
def _read_quote(data: Bytes, packet: PacketRow, quote: PacketRow) -> bool:
    """Whether the message is of this kind, and shows the ports of a datagram or segment."""
    if big(data, packet.start, 1) != (3 if packet.protocol == ICMP else 1):
        return False
    quote.layer, quote.start = IP, packet.start + 8
    quote.end = quote.wire_end = min(packet.end, packet.wire_end)
    read_ip(data, quote)
    while quote.layer == IPV6_EXTENSION:
        read_ipv6_extension(data, quote)
    has_ports = quote.layer == TRANSPORT or (quote.layer == FRAGMENT and quote.sequence == 0)
    quote.layer, quote.end = TRANSPORT, min(quote.end, quote.wire_end)
    quote.source_port, quote.destination_port = big(data, quote.start, 2), big(data, quote.start + 2, 2)
    return has_ports and quote.protocol in (TCP_PROTOCOL, UDP_PROTOCOL) and quote.start + 4 <= quote.end
