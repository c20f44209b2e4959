"""SIP, RTP and RTCP for `decode` and `encode`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from railgram.protocols.voice import g711, rtcp, rtp
from railgram.protocols.voice.payload_types import payload_types_option
from railgram.protocols.voice.sdp import COMFORT_NOISE, STATIC_FORMATS, TELEPHONE_EVENT, Format
from railgram.protocols.voice.sip_codec import SIP_CODEC
from railgram.schema import Finding, Layer, Schema, Text
from railgram.schema.codec import NO_OPTIONS, Options, Row, SchemaCodec
from railgram.schema.summaries import Audience
from railgram.schema.wording import Span, raw_text

__all__ = ["RTCP_CODEC", "RTP_CODEC", "SIP_CODEC", "has_fields", "noted_format"]

_PAYLOAD_SCHEMAS: dict[str, tuple[str, Schema[Any]]] = {
    TELEPHONE_EVENT: ("event", rtp.EVENT_SCHEMA),
    COMFORT_NOISE: ("comfort_noise", rtp.COMFORT_NOISE_SCHEMA),
}
_PLAIN_FIRST_BYTE = b"\x80"
_EVENT_BYTES = 4
_ZEROS = "trailing_zeros"
_MAX_ZEROS = 64


class RtpCodec(SchemaCodec):
    """A layer's notes give the `format` of its payload, and the fields of an `event` or of `comfort_noise`."""

    name = "rtp"
    option_names = ("payload_types",)

    def schema(self, options: Options) -> Schema[Any]:
        return rtp.SCHEMA

    def recognise(self, data: bytes) -> bool:
        """One packet has no proof in it, so only the commonest shapes are taken."""
        packet = rtp.SCHEMA.accept(data) if data[:1] == _PLAIN_FIRST_BYTE and not rtp.is_rtcp(data) else None
        if not isinstance(packet, rtp.Packet) or not packet.payload:
            return False
        meaning, size = STATIC_FORMATS.get(packet.payload_type), len(packet.payload)
        if meaning is None:
            return packet.payload_type >= 96 and size == _EVENT_BYTES
        return size <= 13 if meaning.name == COMFORT_NOISE else size % (40 if meaning.name in g711.LAWS else 10) == 0

    def inspect(self, data: bytes, options: Options) -> Layer:
        return self.inspect_as(data, STATIC_FORMATS | payload_types_option(options) if options else STATIC_FORMATS)

    def inspect_start(self, data: bytes, missing: int, options: Options) -> Layer:
        """Voice is often captured as headers alone. A payload has no length to fall short of, so that is quick."""
        layer = self.inspect(data, options)
        if layer.findings or not isinstance(layer.message, rtp.Packet):
            return super().inspect_start(data, missing, options)
        layer.missing = missing
        return layer

    def inspect_as(self, data: bytes, formats: Mapping[int, Format], *, encrypted: bool = False) -> Layer:
        packet, findings = rtp.SCHEMA.inspect(data)
        layer = Layer(self, packet, data, findings, NO_OPTIONS)
        meaning = formats.get(packet.payload_type)
        if meaning:
            layer.notes = {"format": str(meaning)}
        if encrypted:
            layer.notes = {**(layer.notes or {}), "encrypted": True}
            layer.findings = [finding for finding in findings if finding.field != "padding_count"]
        elif meaning and layer.valid:
            self._read_payload(layer, meaning)
        return layer

    def _read_payload(self, layer: Layer, meaning: Format) -> None:
        if has_fields(meaning) and (content := self._content(layer)):
            name, schema = _PAYLOAD_SCHEMAS[meaning.name]
            message, findings = schema.inspect(content)
            layer.notes = {**(layer.notes or {}), name: schema.to_fields(message)}
            shift = self._payload_start(layer)
            # A warning, since the packet itself is sound and still counts.
            layer.findings += [f._replace(severity="warning", bits=_shifted(f.bits, shift)) for f in findings]

    def build(
        self, fields: Mapping[str, Any], options: Options, *, strict: bool, payload: bytes | None = None
    ) -> bytes:
        """`payload` may also be given as the fields of an event or of comfort noise."""
        given = fields.get("payload")
        if isinstance(given, Mapping):
            schema: Schema[Any] = rtp.COMFORT_NOISE_SCHEMA if "level" in given else rtp.EVENT_SCHEMA
            fields = {**fields, "payload": schema.encode(schema.from_fields(given), strict=strict)}
        flags = {"padding": int("padding_count" in fields), "extension": int("extension_profile" in fields)}
        return super().build({**flags, **fields}, options, strict=strict)

    def summary(self, layer: Layer, audience: Audience) -> str:
        packet, notes = layer.message, layer.notes or {}
        if packet.ssrc is None:
            return "RTP"
        words = ["RTP", notes.get("format", "").partition("/")[0] or f"type={packet.payload_type}"]
        words += [f"ssrc=0x{packet.ssrc:08x} seq={packet.sequence_number} ts={packet.timestamp}"]
        words += [audience.say("marker", "标记")] * packet.marker
        if "duration" in (event := notes.get("event", {})):
            words += [
                audience.say("key", "按键"),
                rtp.digit(event["event"]),
                *[audience.say("end", "结束")] * event["end"],
            ]
        if "level" in (noise := notes.get("comfort_noise", {})):
            words.append(f"-{noise['level']} dBov")
        return " ".join(words)

    def rows(self, layer: Layer, audience: Audience) -> Iterator[Row]:
        yield from super().rows(layer, audience)
        for name, schema in _PAYLOAD_SCHEMAS.values():
            if layer.valid and name in (layer.notes or {}):
                shift = self._payload_start(layer)
                for span in schema.explain(self._content(layer)).spans:
                    if span.value is not None and span.value != b"":
                        title = audience.say(span.path, f"{span.step.zh} {span.path}")
                        words = raw_text(span.step, span.value), self.meaning(layer, span, audience)
                        yield Row(1, title, *words, (span.start + shift, span.end + shift), f"payload.{span.path}")

    def meaning(self, layer: Layer, span: Span, audience: Audience) -> str:
        known = (layer.notes or {}).get("format") if span.path == "payload_type" else None
        return known or super().meaning(layer, span, audience)

    @staticmethod
    def _content(layer: Layer) -> bytes:
        payload: bytes = layer.message.payload
        return payload[:_EVENT_BYTES] if (layer.notes or {})["format"].startswith("telephone") else payload

    @staticmethod
    def _payload_start(layer: Layer) -> int:
        packet = layer.message
        return 8 * (len(layer.data) - len(packet.payload) - (packet.padding_count if packet.padding else 0))


def noted_format(layer: Layer) -> Format | None:
    return Format.parse((layer.notes or {}).get("format", ""))


def has_fields(meaning: Format) -> bool:
    """Whether a payload of this format is decoded into the notes of its layer."""
    return meaning.name in _PAYLOAD_SCHEMAS


def _shifted(bits: tuple[int, int] | None, shift: int) -> tuple[int, int] | None:
    return bits and (bits[0] + shift, bits[1] + shift)


def _compound_size(data: bytes) -> int:
    """Without the zeros that some senders put after the last packet."""
    shortest = max(len(data.rstrip(b"\0")), len(data) - _MAX_ZEROS, 1)
    sizes = range(len(data) & ~3, shortest - 1, -4)
    return next((size for size in sizes if rtcp.SCHEMA.accept(data[:size])), len(data))


class RtcpCodec(SchemaCodec):
    name = "rtcp"

    def schema(self, options: Options) -> Schema[Any]:
        return rtcp.SCHEMA

    def recognise(self, data: bytes) -> bool:
        """A compound whose lengths add up exactly, and that starts with a packet of an assigned type."""
        compound = rtcp.SCHEMA.accept(data[: _compound_size(data)]) if rtp.is_rtcp(data) and len(data) >= 8 else None
        return compound is not None and isinstance(compound.packets[0].packet_type, rtcp.PacketType)

    def inspect(self, data: bytes, options: Options) -> Layer:
        size = _compound_size(data)
        compound, findings = rtcp.SCHEMA.inspect(data[:size])
        layer = Layer(self, compound, data, findings, NO_OPTIONS)
        if zeros := len(data) - size:
            text = Text(f"{zeros} zero bytes follow the last packet", f"最后一个包之后还有{zeros}个零字节")
            findings.append(Finding("rtcp.surplus_data", "warning", *text, _ZEROS, bits=(8 * size, 8 * len(data))))
        return layer

    def fields(self, layer: Layer) -> dict[str, Any]:
        zeros = layer.data[_compound_size(layer.data) :]
        return super().fields(layer) | ({_ZEROS: zeros.hex()} if zeros else {})

    def rows(self, layer: Layer, audience: Audience) -> Iterator[Row]:
        return super().rows(
            layer if layer.missing else replace(layer, data=layer.data[: _compound_size(layer.data)]), audience
        )

    def build(
        self, fields: Mapping[str, Any], options: Options, *, strict: bool, payload: bytes | None = None
    ) -> bytes:
        compound = rtcp.SCHEMA.from_fields({name: value for name, value in fields.items() if name != _ZEROS})
        return rtcp.encode(compound, strict=strict) + bytes(len(str(fields.get(_ZEROS, ""))) // 2)

    def title(self, layer: Layer) -> Text:
        return Text("RTCP", "RTCP 复合包")

    def summary(self, layer: Layer, audience: Audience) -> str:
        parts = []
        for packet in (layer.message.packets or [])[:8]:
            words = packet.message_title.say(audience.lang)
            for block in (getattr(packet, "reports", None) or [])[:2]:
                if block.jitter is not None:
                    lost, jitter = audience.say("lost", "丢失"), audience.say("jitter", "抖动")
                    words += f" (0x{block.source_ssrc:08x}: {lost}={block.cumulative_lost} {jitter}={block.jitter})"
            parts.append(words)
        return "RTCP " + ", ".join(parts)


RTP_CODEC = RtpCodec()
RTCP_CODEC = RtcpCodec()
