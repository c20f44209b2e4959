"""ALE packets from and to bytes, with their MACs where the keys are known."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

from railgram.protocols.rssp2.packets import (
    HEADER_BYTES,
    MAC_BYTES,
    SCHEMA,
    ConnectConfirm,
    EcData,
    Packet,
    PacketType,
    SaiMessage,
    Transfer,
    TtsData,
)
from railgram.protocols.rssp2.reasons import disconnect_reason
from railgram.protocols.rssp2.stream import FRAMING
from railgram.protocols.rssp2.summaries import SUMMARIES
from railgram.schema import Finding, InputError, Layer, Schema, Text
from railgram.schema.codec import NO_OPTIONS, Options, SchemaCodec, bytes_option, choice_option, integer_option
from railgram.schema.summaries import Audience
from railgram.schema.trees import Tree
from railgram.schema.wording import Span, finding_at

if TYPE_CHECKING:
    from railgram.protocols.rssp2.mac import Authenticator

MAC_CLAUSE = "Subset-037 7.2.2.2"

_STALE_MAC = Finding(
    "rssp2.stale_mac",
    "warning",
    "the user data changed and no key was given, so the MAC is still the old one",
    "用户数据已改变但未提供密钥，MAC仍为原值",
    "MAC",
)
_SHORTEST_DATA_PACKET = HEADER_BYTES + 2 + MAC_BYTES
_CHECK_ORDER = (
    "checksum",
    "packet_length",
    "packet_type",
    "service_class",
    "MTI",
    "size",
    "SaF",
    "MAC",
    "DF",
    "message_type",
    "SAI size",
)
_MAC_FAULTS = {
    "invalid": ("rssp2.bad_mac", Text("it does not verify with this connection's key", "用本连接的密钥验证失败")),
    "wrong_key": (
        "rssp2.bad_mac",
        Text("it does not verify, and in AU2 that points to a wrong key", "验证失败；AU2验证失败通常说明密钥错误"),
    ),
    "low_byte_length": (
        "rssp2.mac_length_low_byte_only",
        Text(
            "it verifies only with the high byte of the length zeroed, a known fault of one stack on messages over "
            "255 bytes (option mac_length_low_byte_only accepts it)",
            "仅当长度高字节置零时才能通过验证，这是某协议栈处理超过255字节消息时的已知缺陷（可用选项mac_length_low_byte_only接受）",
        ),
    ),
}


class Keys(TypedDict, total=False):
    """What checks or computes a MAC: both IDs, and `kmac` with both randoms or else `ksmac`. Bytes may be hex text."""

    kmac: bytes | str
    ksmac: bytes | str
    RA: bytes | str
    RB: bytes | str
    initiator_id: int
    responder_id: int
    mac_length_low_byte_only: bool


def decode(data: bytes, **keys: Unpack[Keys]) -> Packet:
    """Exactly one ALE packet. Its MAC is checked only if keys are given."""
    if not keys and (packet := SCHEMA.accept(data)):
        return packet
    layer = CODEC.inspect(data, NO_OPTIONS)
    if authenticator := required_authenticator(keys):
        verify(layer, authenticator)
    checked: Packet = layer.checked()
    return checked


def encode(packet: Packet, *, strict: bool = True, recompute: bool = True, **keys: Unpack[Keys]) -> bytes:
    """Compute the length and checksum, and the MAC if keys are given."""
    return _encode(packet, required_authenticator(keys), strict, recompute)


def as_construct(message: type[Packet] | None = None) -> Tree:
    """One ALE packet as a tree of construct's own classes, with fields as in JSON. See docs/reference/construct.md.

    `message` narrows it to one type, such as `EcData`. The MAC is plain bytes to it.
    """
    return SCHEMA.as_construct(message)


def _encode(packet: Packet, authenticator: Authenticator | None, strict: bool, recompute: bool) -> bytes:
    if authenticator and isinstance(packet, ConnectConfirm | Transfer) and (recompute or packet.MAC is None):
        unsigned = SCHEMA.encode(packet.replace(MAC=bytes(MAC_BYTES)), strict=strict, recompute=recompute)
        if authenticator.can_check(unsigned):
            return authenticator.sign(unsigned)
    return SCHEMA.encode(packet, strict=strict, recompute=recompute)


def packet_size(stream: bytes | bytearray, offset: int = 0) -> int:
    """The size of the packet whose header is at `offset`; 0 if no whole, sound header is."""
    return FRAMING.size_at(stream, offset) or 0


def authenticator_from(options: Options) -> Authenticator | None:
    """None unless the options hold all that a MAC needs."""
    kmac, ksmac = bytes_option(options, "kmac", 24), bytes_option(options, "ksmac", 24)
    RA, RB = bytes_option(options, "RA", 8), bytes_option(options, "RB", 8)
    # Projects quote an ID with its type byte in front, which the MAC leaves out.
    initiator, responder = integer_option(options, "initiator_id", 32), integer_option(options, "responder_id", 32)
    low_byte_only = choice_option(options, "mac_length_low_byte_only", False, True)
    if initiator is None or responder is None or not (ksmac or (kmac and RA and RB)):
        return None
    return _authenticator(kmac, ksmac, initiator & 0xFFFFFF, responder & 0xFFFFFF, RA, RB, low_byte_only)


@lru_cache(maxsize=64)
def _authenticator(
    kmac: bytes, ksmac: bytes, initiator: int, responder: int, RA: bytes, RB: bytes, low: bool
) -> Authenticator:
    from railgram.protocols.rssp2.mac import Authenticator, derive_session_key

    return Authenticator(ksmac or derive_session_key(kmac, RA, RB), initiator, responder, RA, RB, low)


def required_authenticator(keys: Options) -> Authenticator | None:
    if unknown := keys.keys() - Keys.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {unknown.pop()!r}")
    authenticator = authenticator_from(keys)
    if authenticator is None and (keys.get("kmac") or keys.get("ksmac")):
        raise InputError(
            Text(
                "a MAC needs initiator_id, responder_id, and kmac with RA and RB or else ksmac",
                "计算或校验MAC需要initiator_id、responder_id，以及kmac加RA、RB，或者ksmac",
            )
        )
    return authenticator


def has_mac(layer: Layer) -> bool:
    """Whether the packet is whole enough for its last eight bytes to be its MAC."""
    packet = layer.message
    if layer.missing or not isinstance(packet, ConnectConfirm | Transfer):
        return False
    return layer.valid or all(
        _rank(f, layer) >= _CHECK_ORDER.index("SaF") for f in layer.findings if f.severity == "error"
    )


def verify(layer: Layer, authenticator: Authenticator) -> None:
    """Check the MAC of a decoded packet, and record the verdict on it."""
    if not has_mac(layer) or not authenticator.can_check(layer.data):
        return
    verdict = authenticator.check(layer.data)
    layer.notes = {**(layer.notes or {}), "mac": "valid" if verdict == "valid" else "invalid"}
    if verdict != "valid":
        code, reason = _MAC_FAULTS["wrong_key" if isinstance(layer.message, ConnectConfirm) else verdict]
        step, end = SCHEMA.layouts.layout(Transfer).fields["MAC"], len(layer.data) * 8
        span = Span("MAC", step, layer.data[-MAC_BYTES:], end - MAC_BYTES * 8, end)
        layer.findings.append(finding_at(span, code, reason, "a MAC that verifies", clause=MAC_CLAUSE))
        layer.findings.sort(key=lambda finding: _rank(finding, layer))


def _rank(finding: Finding, layer: Layer) -> int:
    """A receiver checks layer by layer, which is not the order on the wire."""
    name = finding.field
    if name == "packet_length" and layer.message.packet_length == len(layer.data) - 2 >= HEADER_BYTES - 2:
        name = (
            "SAI size" if isinstance(layer.message, SaiMessage) and len(layer.data) >= _SHORTEST_DATA_PACKET else "size"
        )
    return _CHECK_ORDER.index(name) if name in _CHECK_ORDER and finding.severity == "error" else len(_CHECK_ORDER)


class Rssp2Codec(SchemaCodec):
    name = "rssp2"
    option_names = tuple(Keys.__annotations__)
    key_names = ("kmac", "ksmac")
    summaries = SUMMARIES

    def schema(self, options: Options) -> Schema[Packet]:
        return SCHEMA

    def recognise(self, data: bytes) -> bool:
        size = packet_size(data)
        if size and data[7] >= PacketType.KANA:
            # A keep-alive has no checksum to go by, so all of it must be ordinary.
            return not SCHEMA.inspect(data[:size])[1]
        return size > 0

    def resembles(self, data: bytes) -> bool:
        return len(data) >= HEADER_BYTES and int.from_bytes(data[:2]) + 2 == len(data) and data[7] in tuple(PacketType)

    def announced_size(self, start: bytes) -> int:
        return packet_size(start)

    def split(self, data: bytes) -> list[bytes]:
        packets, start = [], 0
        while (size := packet_size(data, start)) and packet_size(data, start + size):
            packets.append(data[start : start + size])
            start += size
        return [*packets, data[start:]]

    def inspect(self, data: bytes, options: Options) -> Layer:
        packet, findings = SCHEMA.inspect(data)
        layer = Layer(self, packet, data, findings, NO_OPTIONS)
        if findings:
            findings.sort(key=lambda finding: _rank(finding, layer))
        if isinstance(packet, ConnectConfirm | Transfer):
            layer.notes = {"mac": "unverified"}
        if options and (authenticator := authenticator_from(options)):
            verify(layer, authenticator)
        return layer

    def payload(self, layer: Layer) -> bytes | None:
        return layer.message.user_data if isinstance(layer.message, EcData | TtsData) else None

    def build(
        self, fields: Mapping[str, Any], options: Options, *, strict: bool, payload: bytes | None = None
    ) -> bytes:
        packet = SCHEMA.from_fields(fields)
        if payload is not None and isinstance(packet, EcData | TtsData):
            packet.user_data = payload
        return _encode(
            packet, required_authenticator({k: options[k] for k in self.option_names if k in options}), strict, True
        )

    def left_stale(self, fields: Mapping[str, Any], options: Options, payload: bytes) -> list[Finding]:
        changed = "MAC" in fields and fields.get("user_data", payload.hex()) != payload.hex()
        return [_STALE_MAC] if changed and not any(map(options.get, self.key_names)) else []

    def meaning(self, layer: Layer, span: Span, audience: Audience) -> str:
        if span.path == "sub_reason":
            return disconnect_reason(layer.message.reason, span.value).say(audience.lang)
        if span.path == "MAC":
            return _mac_text(layer, audience)
        return super().meaning(layer, span, audience)

    def summary(self, layer: Layer, audience: Audience) -> str:
        return f"{super().summary(layer, audience)} {_mac_text(layer, audience)}".rstrip()


def _mac_text(layer: Layer, audience: Audience) -> str:
    verdict = (layer.notes or {}).get("mac")
    zh = {"valid": "验证通过", "invalid": "验证失败", "unverified": "未验证"}
    return audience.say(f"MAC {verdict}", f"MAC{zh[verdict]}") if verdict else ""


CODEC = Rssp2Codec()
