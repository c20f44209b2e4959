"""What the network layers hand upwards: TCP segments, and a tally of all that was seen."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from railgram.support.datagrams import Endpoint, Stamp
from railgram.support.findings import Text

FIN, SYN, RST, PSH, ACK = 1, 2, 4, 8, 16
_MAX_UNDECODED_PORTS = 4096
_MOST_TOLD = 8


class Segment(NamedTuple):
    """The fields of a Datagram, and then TCP's own."""

    frame: int
    time_ns: int | None
    source: Endpoint
    destination: Endpoint
    payload: bytes
    length: int
    vlans: tuple[int, ...] = ()
    interface: int = 0
    ip_id: int = 0
    duplicate: bool = False
    sequence: int = 0
    acknowledgement: int = 0
    flags: int = 0
    stamp: Stamp = Stamp()

    @property
    def snapped(self) -> bool:
        return len(self.payload) < self.length


_SKIP_TEXTS = {
    "link_type": Text("link type {} is not supported", "不支持链路类型 {}"),
    "undeclared_interface": Text("the file does not describe their interface", "文件未声明其接口"),
    "llc": Text("LLC, such as spanning tree", "LLC（如生成树协议）"),
    "ethertype": Text("Ethernet type {:#06x}", "以太网类型 {:#06x}"),
    "ip_protocol": Text("IP protocol {}", "IP 协议号 {}"),
    "tunnel": Text("a tunnel with contents of an unknown kind", "隧道内容类型未知"),
    "too_deep": Text("more than {} nested tunnels", "隧道嵌套超过 {} 层"),
    "snapped": Text("headers cut by snap length", "报头被抓包长度截断"),
    "malformed": Text("malformed headers", "报头格式错误"),
    "wlan_no_data": Text("802.11 management, control or empty frames", "802.11 管理帧、控制帧或空帧"),
    "wlan_protected": Text("encrypted 802.11 frames, which could not be read", "已加密的 802.11 帧，无法读取"),
    "wlan_damaged": Text("802.11 frames that failed their check in the air", "空口校验失败的 802.11 帧"),
    "wlan_fragment": Text("802.11 fragments, which are not joined", "802.11 分片，未重组"),
    "fragments": Text("IP fragments that never made a whole packet", "未能重组的 IP 分片"),
}
_PROTOCOL_NAMES = {
    "ethertype": {
        0x0806: "ARP",
        0x8809: "LACP",
        0x888E: "EAPOL",
        0x8892: "PROFINET",
        0x88CC: "LLDP",
        0x88F7: "PTP",
        0x88FB: "PRP/HSR supervision",
    },
    "ip_protocol": {1: "ICMP", 2: "IGMP", 50: "ESP", 58: "ICMPv6", 89: "OSPF", 103: "PIM", 112: "VRRP", 132: "SCTP"},
}


class Skip(NamedTuple):
    """Why a frame gave neither UDP nor TCP. `reason` is stable."""

    reason: str
    number: int | None = None

    @property
    def text(self) -> Text:
        name = _PROTOCOL_NAMES.get(self.reason, {}).get(self.number or 0)
        return Text(name, name) if name else Text(*(words.format(self.number) for words in _SKIP_TEXTS[self.reason]))


@dataclass(slots=True)
class Tally:
    frames: int = 0
    captured_bytes: int = 0
    snapped_frames: int = 0
    udp_datagrams: int = 0
    tcp_segments: int = 0
    fragments: int = 0
    duplicates: int = 0
    vlans: Counter[int] = field(default_factory=Counter)
    tunnels: Counter[str] = field(default_factory=Counter)
    skipped: Counter[Skip] = field(default_factory=Counter)
    """Frames, by reason."""
    undecoded: Counter[tuple[str, int]] = field(default_factory=Counter)
    """UDP datagrams and TCP streams of no known protocol, by transport and lower port."""
    retransmissions: int = 0
    first_ns: int | None = None
    last_ns: int | None = None
    """The earliest and the latest time of any frame."""

    def count_undecoded(self, transport: str, source: Endpoint, destination: Endpoint, step: int = 1) -> None:
        key = transport, min(source.port, destination.port)
        if key not in self.undecoded and (step < 0 or len(self.undecoded) >= _MAX_UNDECODED_PORTS):
            key = transport, 0
        self.undecoded[key] += step
        if self.undecoded[key] <= 0:
            del self.undecoded[key]

    def count_skipped(self) -> dict[Text, int]:
        """What gave no record, the commonest first, each with the number that its sentence gives."""
        reasons, ports = self.skipped.most_common(), self.undecoded.most_common()
        lines = {Text(f"{n} frames: {skip.text.en}", f"{n}帧：{skip.text.zh}"): n for skip, n in reasons[:_MOST_TOLD]}
        if n := sum(n for _, n in reasons[_MOST_TOLD:]):
            lines[Text(f"{n} frames: other reasons", f"{n}帧：其他原因")] = n
        for (transport, port), n in ports[:_MOST_TOLD]:
            unit = Text("UDP datagrams", "个UDP数据报") if transport == "udp" else Text("TCP streams", "条TCP流")
            english = f"{n} {unit.en.removesuffix('s') if n == 1 else unit.en} of no known protocol on port {port}"
            lines[Text(english, f"端口{port}上{n}{unit.zh}：协议未知")] = n
        if n := sum(n for _, n in ports[_MOST_TOLD:]):
            english = f"{n} UDP datagrams or TCP streams of no known protocol on other ports"
            lines[Text(english, f"其他端口上{n}个UDP数据报或TCP流：协议未知")] = n
        if self.undecoded and (n := self.snapped_frames):
            english = f"{n} frames were cut by snap length, which can hide their protocol"
            lines[Text(english, f"{n}帧被抓包长度截断，可能因此无法识别协议")] = n
        return lines

    def describe_skipped(self) -> list[Text]:
        return list(self.count_skipped())
