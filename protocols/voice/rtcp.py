"""RTCP (RFC 3550 clause 6). One datagram is a compound of several packets."""

from __future__ import annotations

from railgram.schema import (
    Code,
    Message,
    Schema,
    coded,
    count,
    length,
    number,
    opaque,
    repeat,
    span,
    this,
    variants,
)
from railgram.schema.trees import Tree

__all__ = [
    "Application",
    "Compound",
    "EndOfItems",
    "Goodbye",
    "ItemType",
    "OtherPacket",
    "Packet",
    "PacketType",
    "ReceiverReport",
    "ReportBlock",
    "SenderReport",
    "SourceDescription",
    "TextItem",
    "as_construct",
    "decode",
    "encode",
]


class PacketType(Code):
    """The RTCP packet types that have a name."""

    SENDER_REPORT = 200, "发送端报告"
    RECEIVER_REPORT = 201, "接收端报告"
    SOURCE_DESCRIPTION = 202, "源描述"
    GOODBYE = 203, "结束"
    APPLICATION = 204, "应用自定义"
    TRANSPORT_FEEDBACK = 205, "传输层反馈"
    PAYLOAD_FEEDBACK = 206, "负载反馈"
    EXTENDED_REPORT = 207, "扩展报告"


class ItemType(Code):
    """The type of an item in a source description."""

    END = 0, "结束"
    CNAME = 1, "规范名"
    NAME = 2, "用户名"
    EMAIL = 3, "电子邮件"
    PHONE = 4, "电话"
    LOCATION = 5, "位置"
    TOOL = 6, "工具"
    NOTE = 7, "备注"
    PRIVATE = 8, "私有扩展"


class ReportBlock(Message, title="report block", zh="接收报告块", clause="RFC 3550 6.4.1"):
    """What the packet's sender has received of the opposite stream."""

    source_ssrc: int = number(32, "被报告的同步源", hex=True)
    fraction_lost: int = number(8, "丢包率", scale=100 / 256, unit="%", default=0, note="Since the last report.")
    cumulative_lost: int = number(24, "累计丢包数", signed=True, default=0)
    highest_sequence_number: int = number(32, "最高扩展序列号", default=0)
    jitter: int = number(32, "到达间隔抖动", default=0, note="In timestamp units.")
    last_sender_report: int = number(32, "上一发送端报告时间", hex=True, default=0)
    delay_since_last_sender_report: int = number(32, "距上一发送端报告的时延", scale=1 / 65536, unit="s", default=0)


class Item(Message, title="item", zh="描述项", clause="RFC 3550 6.5"):
    item_type: int = coded(8, "描述项类型", ItemType, legal=span(0, 255), default=...)
    _rest = variants("item_type")


class EndOfItems(Item, title="end", zh="结束", match={"item_type": 0}):
    pass


class TextItem(Item, title="text", zh="文本项", match={"item_type": span(1, 255)}):
    text_length: int = count(8, "文本长度")
    text: bytes = opaque(this.text_length, "文本", text=True, default=...)


class Packet(Message, title="RTCP packet", zh="RTCP 包", clause="RFC 3550 6.4"):
    version: int = number(2, "版本", legal=2, default=2)
    padding: int = number(1, "填充标志", default=0)
    item_count: int = number(5, "计数或子类型", default=0)
    packet_type: int = coded(8, "包类型", PacketType, legal=span(192, 223), hex=False, default=...)
    packet_length: int = length(16, "长度", granule=32, unit="words")
    _rest = variants("packet_type")


class SenderReport(Packet, title="sender report", zh="发送端报告", match={"packet_type": 200}, clause="RFC 3550 6.4.1"):
    ssrc: int = number(32, "同步源", hex=True)
    ntp_seconds: int = number(32, "NTP 时间（秒）", default=0, note="Since 1900.")
    ntp_fraction: int = number(32, "NTP 时间（小数）", scale=2**-32, unit="s", default=0)
    rtp_timestamp: int = number(32, "RTP 时间戳", default=0)
    packet_count: int = number(32, "已发送包数", default=0)
    octet_count: int = number(32, "已发送字节数", default=0)
    reports: list[ReportBlock] = repeat(ReportBlock, this.item_count)
    rest: bytes = opaque(None, "扩展及填充", default=b"")


class ReceiverReport(
    Packet, title="receiver report", zh="接收端报告", match={"packet_type": 201}, clause="RFC 3550 6.4.2"
):
    ssrc: int = number(32, "同步源", hex=True)
    reports: list[ReportBlock] = repeat(ReportBlock, this.item_count)
    rest: bytes = opaque(None, "扩展及填充", default=b"")


class SourceDescription(
    Packet, title="source description", zh="源描述", match={"packet_type": 202}, clause="RFC 3550 6.5"
):
    ssrc: int | None = number(32, "同步源", hex=True, when=this.item_count > 0, default=...)
    items: list[Item] | None = repeat(Item, until=EndOfItems, when=this.item_count > 0)
    rest: bytes = opaque(None, "填充及其余描述块", default=b"", note="Padding, and a mixer's further chunks.")


class Goodbye(Packet, title="goodbye", zh="结束", match={"packet_type": 203}, clause="RFC 3550 6.6"):
    sources: list[int] = repeat(number(32, "同步源", hex=True), this.item_count)
    rest: bytes = opaque(None, "原因及填充", default=b"", note="The reason, after its length, and padding.")


class Application(Packet, title="application", zh="应用自定义", match={"packet_type": 204}, clause="RFC 3550 6.7"):
    ssrc: int = number(32, "同步源", hex=True)
    name: bytes = opaque(4, "名称", text=True)
    rest: bytes = opaque(None, "应用数据", default=b"")


class OtherPacket(Packet, title="other", zh="其他", match={"packet_type": [span(192, 199), span(205, 223)]}):
    rest: bytes = opaque(None, "内容", default=b"")


class Compound(Message, name="rtcp", title="RTCP", zh="RTCP 复合包", clause="RFC 3550 6.1"):
    packets: list[Packet] = repeat(Packet)


SCHEMA = Schema(Compound, "rtcp")


def decode(data: bytes) -> Compound:
    """All the packets of one datagram."""
    return SCHEMA.decode(data)


def encode(compound: Compound, *, strict: bool = True) -> bytes:
    """Counts, lengths and a description's padding are filled in. `strict=False` keeps `item_count` as it is."""
    packets = [_completed(packet) if strict else packet for packet in compound.packets]
    return SCHEMA.encode(Compound(packets=packets), strict=strict)


def as_construct(message: type[Message] | None = None) -> Tree:
    """One compound as a tree of construct's own classes, with fields as in JSON. See docs/reference/construct.md.

    A compound takes all that is left. With `Packet` as the `message`, it is one packet, which ends by itself.
    """
    return SCHEMA.as_construct(message)


def _completed(packet: Packet) -> Packet:
    """`item_count` is no `count` in the schema, since some types keep a subtype in those bits."""
    if isinstance(packet, SenderReport | ReceiverReport):
        return packet.replace(item_count=len(packet.reports or ()))
    if isinstance(packet, Goodbye):
        return packet.replace(item_count=len(packet.sources or ()))
    if isinstance(packet, SourceDescription) and packet.ssrc is not None and not any(packet.rest or b""):
        size = sum(2 + len(item.text or b"") for item in packet.items or () if isinstance(item, TextItem)) + 1
        aligned = (size + len(packet.rest or b"")) % 4 == 0
        return packet.replace(item_count=packet.item_count or 1, rest=packet.rest if aligned else bytes(-size % 4))
    return packet
