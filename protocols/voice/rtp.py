"""RTP packets (RFC 3550 clause 5), with the payloads of RFC 4733 events and RFC 3389 comfort noise."""

from __future__ import annotations

from railgram.protocols.voice.sdp import STATIC_FORMATS
from railgram.schema import (
    Message,
    Schema,
    Text,
    count,
    len_,
    number,
    opaque,
    repeat,
    require,
    reserved,
    span,
    this,
    variants,
)
from railgram.schema.trees import Tree

__all__ = [
    "ComfortNoise",
    "Header",
    "Packet",
    "PaddedPacket",
    "TelephoneEvent",
    "as_construct",
    "decode",
    "decode_comfort_noise",
    "decode_event",
    "encode",
]

MAX_MISORDER = 100
"""Packets are not overtaken by more than so many others (RFC 3550 appendix A.1)."""
_DIGITS = "0123456789*#ABCD"
_FLASH = 16
_FIXED_HEADER_BYTES = 12
_RTCP_SECOND_BYTES = span(192, 223)
RTCP_LOOK_ALIKES = frozenset(byte & 0x7F for byte in _RTCP_SECOND_BYTES)
"""Payload types with which a packet that has its marker set is taken for RTCP."""


class Header(Message, name="rtp", title="RTP", zh="RTP 包", clause="RFC 3550 5.1"):
    version: int = number(2, "版本", legal=2, default=2)
    padding: int = number(1, "填充标志", default=0)
    extension: int = number(1, "扩展标志", default=0)
    csrc_count: int = count(4, "贡献源个数")
    marker: int = number(1, "标记", default=0)
    payload_type: int = number(7, "负载类型", names={n: Text(str(f), str(f)) for n, f in STATIC_FORMATS.items()})
    sequence_number: int = number(16, "序列号")
    timestamp: int = number(32, "时间戳")
    ssrc: int = number(32, "同步源", hex=True)
    csrc: list[int] = repeat(number(32, "贡献源", hex=True), this.csrc_count)
    extension_profile: int | None = number(
        16, "扩展类型", hex=True, when=this.extension == 1, clause="RFC 3550 5.3.1", default=...
    )
    extension_length: int | None = count(16, "扩展长度", unit="words", when=this.extension == 1)
    extension_data: bytes | None = opaque(this.extension_length * 4, "扩展数据", when=this.extension == 1, default=...)
    _rest = variants("padding")


class Packet(Header, name="rtp_packet", title="RTP", zh="RTP 包", match={"padding": 0}):
    payload: bytes = opaque(None, "负载", default=...)


class PaddedPacket(
    Header, name="rtp_padded_packet", title="RTP with padding", zh="带填充的 RTP 包", match={"padding": 1}
):
    padded_payload: bytes = opaque(None, "负载及填充", default=...)
    padding_count: int = number(8, "填充长度", legal=span(1, 255), unit="bytes", note="It counts itself.")
    _fits = require(
        this.padding_count <= len_(this.padded_payload) + 1,
        "padding_count",
        "bad_length",
        Text("the padding must fit in the packet", "填充不能超出包长"),
    )

    @property
    def payload(self) -> bytes:
        """Without the padding."""
        return self.padded_payload[: len(self.padded_payload) + 1 - self.padding_count]


AnyPacket = Packet | PaddedPacket


class TelephoneEvent(Message, title="telephone event", zh="电话事件", clause="RFC 4733 2.3"):
    event: int = number(8, "事件", names={n: Text(key, key) for n, key in enumerate([*_DIGITS, "flash"]) if n > 9})
    end: int = number(1, "结束标志", default=0)
    reserved_bit: int = reserved(1)
    volume: int = number(6, "音量", unit="-dBm0", default=10)
    duration: int = number(16, "持续时间", note="In timestamp units.")


class ComfortNoise(Message, title="comfort noise", zh="舒适噪声", clause="RFC 3389 3"):
    level: int = number(8, "噪声电平", legal=span(0, 127), unit="-dBov")
    spectrum: bytes = opaque(None, "频谱系数", default=b"")


SCHEMA = Schema(Header, "rtp")
EVENT_SCHEMA = Schema(TelephoneEvent, "rtp")
COMFORT_NOISE_SCHEMA = Schema(ComfortNoise, "rtp")


def decode(data: bytes) -> AnyPacket:
    """One packet, which is a whole datagram."""
    packet = SCHEMA.decode(data)
    assert isinstance(packet, AnyPacket)
    return packet


def read_packet(data: bytes, missing: int = 0, *, encrypted: bool = False) -> AnyPacket | None:
    """A captured packet, if its header is valid. `missing` bytes at its end were not kept."""
    if len(data) < _FIXED_HEADER_BYTES or data[0] >> 6 != 2 or is_rtcp(data):
        return None
    data += bytes(missing)
    packet = SCHEMA.accept(data)
    if packet is None and (encrypted or missing):
        # The count of padding, in the last byte, was cut off or cannot be read.
        packet = SCHEMA.accept(data[:-1] + b"\1")
    return packet if isinstance(packet, AnyPacket) else None


def decode_event(payload: bytes) -> TelephoneEvent:
    """The payload of a telephone event packet, such as a key press."""
    return EVENT_SCHEMA.decode(payload)


def decode_comfort_noise(payload: bytes) -> ComfortNoise:
    """The payload of a comfort noise packet."""
    return COMFORT_NOISE_SCHEMA.decode(payload)


def encode(message: Header | TelephoneEvent | ComfortNoise, *, strict: bool = True) -> bytes:
    """A packet, or a payload for one. `strict=False` writes what a receiver would reject."""
    if isinstance(message, TelephoneEvent):
        return EVENT_SCHEMA.encode(message, strict=strict)
    if isinstance(message, ComfortNoise):
        return COMFORT_NOISE_SCHEMA.encode(message, strict=strict)
    return SCHEMA.encode(message, strict=strict)


def as_construct(message: type[Message] | None = None) -> Tree:
    """One packet as a tree of construct's own classes, with fields as in JSON records. See docs/reference/construct.md.

    RTP has no length, so it takes all that is left. `message` may be a payload, such as `TelephoneEvent`.
    """
    return SCHEMA.as_construct(message)


def is_rtcp(data: bytes) -> bool:
    """How the two are told apart on any port (RFC 5761 clause 4)."""
    return len(data) > 1 and data[1] in _RTCP_SECOND_BYTES


def digit(event: int) -> str:
    """A key as it is printed on a telephone; any other event in brackets."""
    return _DIGITS[event] if event < len(_DIGITS) else "[flash]" if event == _FLASH else f"[{event}]"
