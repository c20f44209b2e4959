"""What hosts and routers have said that they could not deliver."""

from __future__ import annotations

from collections.abc import Mapping
from ipaddress import ip_address
from typing import NamedTuple

import numpy as np

from railgram.captures.kernels.packet_row import TCP_PROTOCOL, PacketRow
from railgram.captures.kernels.unreachable import ICMP, ICMPV6, UnreachableRow, find_unreachable
from railgram.captures.net.network import Packets
from railgram.support.datagrams import Endpoint
from railgram.support.findings import Text
from railgram.support.kernel_tables import Buffer, Table, first_rows

_NETWORK = Text("network unreachable", "网络不可达")
_HOST = Text("host unreachable", "主机不可达")
_PORT = Text("port unreachable", "端口不可达")
_FORBIDDEN = Text("forbidden by a filter", "被过滤规则禁止")
_MEANINGS = {
    4: {
        0: _NETWORK,
        1: _HOST,
        2: Text("protocol unreachable", "协议不可达"),
        3: _PORT,
        4: Text("too long to pass unfragmented", "需要分片但禁止分片"),
        6: _NETWORK,
        7: _HOST,
        **dict.fromkeys((9, 10, 13), _FORBIDDEN),
    },
    6: {0: _NETWORK, 3: _HOST, 4: _PORT, **dict.fromkeys((1, 5, 6), _FORBIDDEN)},
}


class Refusal(NamedTuple):
    """What many destination-unreachable messages have in common."""

    reporter: str
    code: int
    """Of ICMPv6 if the reporter's address is IPv6, and else of ICMP."""
    transport: str
    source: Endpoint
    destination: Endpoint
    """Those of the packet that was not delivered."""

    @property
    def meaning(self) -> Text:
        known = _MEANINGS[6 if ":" in self.reporter else 4].get(self.code)
        return known or Text(f"unreachable, code {self.code}", f"不可达，代码{self.code}")


class Unreachable(NamedTuple):
    """The destination-unreachable messages among some frames, in capture order."""

    rows: Table[UnreachableRow]
    refusals: Mapping[int, Refusal]
    """By `UnreachableRow.refusal`."""


NONE_UNREACHABLE = Unreachable(Table(UnreachableRow), {})


def unreachable_in(packets: Packets) -> Unreachable:
    protocols, data = packets.rows.column("protocol"), packets.frames.data
    if not (most := int(np.count_nonzero((protocols == ICMP) | (protocols == ICMPV6)))):
        return NONE_UNREACHABLE
    rows = Table(UnreachableRow, most)
    memory = packets.first_order, Table(PacketRow, 1), rows
    rows = rows.take(slice(find_unreachable(packets.frames.rows, packets.rows, data.array, *memory)))
    firsts = (rows[place] for place in first_rows(rows.column("refusal")).tolist())
    return Unreachable(rows, {row.refusal: _refusal(row, data) for row in firsts})


def _refusal(row: UnreachableRow, data: Buffer) -> Refusal:
    def address(at: int, size: int) -> str:
        return str(ip_address(data.read(at, at + size)))

    return Refusal(
        address(row.reporter, row.reporter_bytes),
        row.code,
        "tcp" if row.protocol == TCP_PROTOCOL else "udp",
        Endpoint(address(row.addresses, row.address_bytes), row.source_port),
        Endpoint(address(row.addresses + row.address_bytes, row.address_bytes), row.destination_port),
    )
