"""SIP, RTP and RTCP for `decode` and `encode`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from railgram.protocols.voice import g711, rtcp, rtp
from railgram.protocols.voice.payload_types import payload_types
from railgram.protocols.voice.sdp import COMFORT_NOISE, STATIC_FORMATS, TELEPHONE_EVENT, Format
from railgram.protocols.voice.sip_codec import SIP_CODEC
from railgram.schema import Layer, Schema, Text
from railgram.schema.codec import Options, Row, SchemaCodec, Voice
from railgram.schema.userfiles import Settings
from railgram.schema.wording import Span, raw_text

__all__ = ["RTCP_CODEC", "RTP_CODEC", "SIP_CODEC"]

_PAYLOAD_SCHEMAS: dict[str, tuple[str, Schema[Any]]] = {
    TELEPHONE_EVENT: ("event", rtp.EVENT_SCHEMA),
    COMFORT_NOISE: ("comfort_noise", rtp.COMFORT_NOISE_SCHEMA),
}
_PLAIN_FIRST_BYTE = b"\x80"
_EVENT_BYTES = 4
_NO_OPTIONS: Options = {}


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
        formats = STATIC_FORMATS
        if options.get("payload_types"):
            formats = formats | payload_types(Settings(options["payload_types"], "option payload_types"))
        packet, findings = rtp.SCHEMA.inspect(data)
        layer = Layer(self, packet, data, findings, _NO_OPTIONS)
        if layer.valid:
            self.describe(layer, formats.get(packet.payload_type))
        return layer

    def describe(self, layer: Layer, meaning: Format | None) -> None:
        """Read a valid packet's payload as `meaning` says."""
        if meaning is None:
            return
        layer.notes = {"format": str(meaning)}
        if meaning.name in _PAYLOAD_SCHEMAS and (content := self._content(layer)):
            name, schema = _PAYLOAD_SCHEMAS[meaning.name]
            message, findings = schema.inspect(content)
            layer.notes[name] = schema.to_fields(message)
            shift = self._payload_start(layer)
            # A warning, since the packet itself is sound and still counts.
            layer.findings += [f._replace(severity="warning", bits=_shifted(f.bits, shift)) for f in findings]

    def build(
        self, fields: Mapping[str, Any], options: Options, *, strict: bool, payload: bytes | None = None
    ) -> bytes:
        """`payload` may also be given as the fields of an event or of comfort noise."""
        given = fields.get("payload") if isinstance(fields, Mapping) else None
        if isinstance(given, Mapping):
            schema: Schema[Any] = rtp.COMFORT_NOISE_SCHEMA if "level" in given else rtp.EVENT_SCHEMA
            fields = {**fields, "payload": schema.encode(schema.from_fields(given), strict=strict)}
        if isinstance(fields, Mapping):
            flags = {"padding": int("padding_count" in fields), "extension": int("extension_profile" in fields)}
            fields = {**flags, **fields}
        return super().build(fields, options, strict=strict)

    def summary(self, layer: Layer, voice: Voice) -> str:
        packet, notes = layer.message, layer.notes or {}
        if packet.ssrc is None:
            return "RTP"
        words = ["RTP", notes.get("format", "").partition("/")[0] or f"type={packet.payload_type}"]
        words += [f"ssrc=0x{packet.ssrc:08x} seq={packet.sequence_number} ts={packet.timestamp}"]
        words += [voice.say("marker", "标记")] * packet.marker
        if "duration" in (event := notes.get("event", {})):
            words += [voice.say("key", "按键"), rtp.digit(event["event"]), *[voice.say("end", "结束")] * event["end"]]
        if "level" in (noise := notes.get("comfort_noise", {})):
            words.append(f"-{noise['level']} dBov")
        return " ".join(words)

    def rows(self, layer: Layer, voice: Voice) -> Iterator[Row]:
        yield from super().rows(layer, voice)
        for name, schema in _PAYLOAD_SCHEMAS.values():
            if name in (layer.notes or {}):
                shift = self._payload_start(layer)
                for span in schema.explain(self._content(layer)).spans:
                    if span.value is not None and span.value != b"":
                        title = f"{span.step.zh} {span.path}" if voice.lang == "zh" else span.path
                        words = raw_text(span.step, span.value), self.meaning(layer, span, voice)
                        yield Row(1, title, *words, (span.start + shift, span.end + shift), f"payload.{span.path}")

    def meaning(self, layer: Layer, span: Span, voice: Voice) -> str:
        known = (layer.notes or {}).get("format") if span.path == "payload_type" else None
        return known or super().meaning(layer, span, voice)

    @staticmethod
    def _content(layer: Layer) -> bytes:
        payload: bytes = layer.message.payload
        return payload[:_EVENT_BYTES] if (layer.notes or {})["format"].startswith("telephone") else payload

    @staticmethod
    def _payload_start(layer: Layer) -> int:
        packet = layer.message
        return 8 * (len(layer.data) - len(packet.payload) - (packet.padding_count if packet.padding else 0))


def _shifted(bits: tuple[int, int] | None, shift: int) -> tuple[int, int] | None:
    return bits and (bits[0] + shift, bits[1] + shift)


class RtcpCodec(SchemaCodec):
    name = "rtcp"

    def schema(self, options: Options) -> Schema[Any]:
        return rtcp.SCHEMA

    def recognise(self, data: bytes) -> bool:
        """A compound whose lengths add up exactly, and that starts with a packet of an assigned type."""
        compound = rtcp.SCHEMA.accept(data) if rtp.is_rtcp(data) and len(data) >= 8 else None
        return compound is not None and isinstance(compound.packets[0].packet_type, rtcp.PacketType)

    def inspect(self, data: bytes, options: Options) -> Layer:
        compound, findings = rtcp.SCHEMA.inspect(data)
        return Layer(self, compound, data, findings, _NO_OPTIONS)

    def build(
        self, fields: Mapping[str, Any], options: Options, *, strict: bool, payload: bytes | None = None
    ) -> bytes:
        return rtcp.encode(rtcp.SCHEMA.from_fields(fields), strict=strict)

    def title(self, layer: Layer) -> Text:
        return Text("RTCP", "RTCP 复合包")

    def summary(self, layer: Layer, voice: Voice) -> str:
        parts = []
        for packet in (layer.message.packets or [])[:8]:
            words = packet.message_title.say(voice.lang)
            for block in (getattr(packet, "reports", None) or [])[:2]:
                if block.jitter is not None:
                    lost, jitter = voice.say("lost", "丢失"), voice.say("jitter", "抖动")
                    words += f" (0x{block.source_ssrc:08x}: {lost}={block.cumulative_lost} {jitter}={block.jitter})"
            parts.append(words)
        return "RTCP " + ", ".join(parts)


RTP_CODEC = RtpCodec()
RTCP_CODEC = RtcpCodec()
