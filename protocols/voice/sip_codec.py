"""SIP for `decode` and `encode`. What is irregular in a message's bytes is kept in extra fields, and only then."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from railgram.protocols.voice import sip
from railgram.protocols.voice.headers import Header, display_text
from railgram.protocols.voice.sip import Message
from railgram.schema import EncodeError, Finding, InputError, Layer, Text
from railgram.schema.codec import NO_OPTIONS, Codec, Options, Row
from railgram.schema.summaries import Audience
from railgram.support.settings import Settings

_FIELDS = ("method", "request_uri", "status", "reason", "headers", "body")
_IRREGULAR_FIELDS = ("raw_start_line", "no_content_length", "blank_line", "surplus")
_SRTP_KEY = re.compile(r"(?i)((?:inline:|^k=|^a=key-mgmt:\S+ )).*")
_MAX_BODY_ROWS = 200


class SipCodec(Codec):
    name = "sip"
    is_text = True
    field_names = (*_FIELDS, "name", "value")

    def recognise(self, data: bytes) -> bool:
        return sip.START_LINE.match(data) is not None

    def inspect(self, data: bytes, options: Options) -> Layer:
        message, findings = sip.inspect(data)
        layer = Layer(self, message or Message(body=data), data, findings, NO_OPTIONS)
        if message and message.session:
            layer.notes = {"sdp": [_without_keys(f"{letter}={value}") for letter, value in message.session.lines]}
        return layer

    def fields(self, layer: Layer) -> dict[str, Any]:
        message: Message = layer.message
        if message.method is None and message.status is None:
            return {"undecoded": message.body.hex()}
        fields: dict[str, Any] = {
            "method": message.method,
            "request_uri": message.uri if message.method else None,
            "status": message.status,
            "reason": None if message.method else message.reason,
            "raw_start_line": message.raw_start_line and message.raw_start_line.hex(),
            "headers": [
                {"name": header.name, "value": header.value} | ({"raw": header.raw.hex()} if header.raw else {})
                for header in message.headers
            ],
            "no_content_length": message.header("content-length") is None or None,
            "blank_line": None if message.blank_line == b"\r\n" else message.blank_line.hex(),
            "body": message.body.hex(),
            "surplus": message.surplus.hex() or None,
        }
        return {name: value for name, value in fields.items() if value is not None}

    def build(
        self, fields: Mapping[str, Any], options: Options, *, strict: bool, payload: bytes | None = None
    ) -> bytes:
        try:
            given = Settings(fields, "sip")
            if "undecoded" in given and not strict:
                return _bytes(given, "undecoded")
            message = _message(given.only(*_FIELDS, *_IRREGULAR_FIELDS))
            length = str(len(message.body))
            if message.header("content-length") is None and not given.boolean("no_content_length", False):
                message = replace(message, headers=(*message.headers, Header("Content-Length", length)))
        except InputError as error:
            raise EncodeError(Finding("sip.cannot_encode", "error", *error.text)) from None
        if strict:
            stale = [h.key == "content-length" and h.value.lstrip("0") != length.lstrip("0") for h in message.headers]
            headers = (h._replace(value=length) if old else h for h, old in zip(message.headers, stale, strict=True))
            message = replace(message, headers=tuple(headers))
        return sip.encode(message, check=strict)

    def title(self, layer: Layer) -> Text:
        message: Message = layer.message
        name = message.method or str(message.status or "")
        return Text(name, name) if name else Text("unknown", "未知类型")

    def summary(self, layer: Layer, audience: Audience) -> str:
        message: Message = layer.message
        if message.method is None and message.status is None:
            return "SIP"
        words = ["SIP", message.title[:80], message.uri[:120] if message.method else f"({message.cseq[1][:20]})"]
        if audio := message.session and message.session.audio:
            names = " ".join(meaning.name[:20] for meaning in list(audio.formats.values())[:6])
            words.append(f"SDP {audio.address[:60]}:{audio.port} {names}".rstrip())
        return " ".join(words)

    def rows(self, layer: Layer, audience: Audience) -> Iterator[Row]:
        message: Message = layer.message
        start = sip.START_LINE.match(layer.data)
        if not start or not (message.method or message.status):
            return
        yield Row(
            0,
            audience.say("start_line", "起始行"),
            "",
            display_text(start[0]).strip(),
            (0, 8 * start.end()),
            "start_line",
        )
        offset = start.end()
        for index, header in enumerate(message.headers):
            end = offset + len(header.raw or header.to_bytes())
            yield Row(0, header.name[:40], "", header.value, (8 * offset, 8 * end), f"headers[{index}]")
            offset = end
        if message.body:
            offset += len(message.blank_line)
            place = 8 * offset, 8 * (offset + len(message.body))
            yield Row(
                0,
                audience.say("body", "消息体"),
                "",
                f"{len(message.body)} " + audience.say("bytes", "字节"),
                place,
                "body",
            )
            for line in (layer.notes or {}).get("sdp", [])[:_MAX_BODY_ROWS]:
                yield Row(1, line[0], "", line[2:])


def _without_keys(line: str) -> str:
    return _SRTP_KEY.sub(r"\1...", line)


def _message(given: Settings) -> Message:
    if ("method" in given) == ("status" in given):
        raise given.error(
            "", Text("give either method and request_uri, or status", "请给出method和request_uri，或者给出status")
        )
    headers = [entry.only("name", "value", "raw") for entry in given.tables("headers")]
    return Message(
        method=given.text("method", None),
        uri=given.text("request_uri") if "method" in given else "",
        status=given.integer("status", None, low=0, high=999),
        reason=given.text("reason", ""),
        headers=tuple(Header(entry.text("name"), _value(entry), _bytes(entry, "raw") or None) for entry in headers),
        body=_bytes(given, "body"),
        raw_start_line=_bytes(given, "raw_start_line") or None,
        blank_line=_bytes(given, "blank_line") if "blank_line" in given else b"\r\n",
        surplus=_bytes(given, "surplus"),
    )


def _value(header: Settings) -> str:
    return str(header.raw["value"]) if type(header.raw.get("value")) is int else header.text("value")


def _bytes(table: Settings, key: str) -> bytes:
    """Hex, or `{text = "..."}` as for any other opaque field."""
    if isinstance(table.raw.get(key), Mapping):
        return table.table(key).only("text").text("text").encode(errors="replace")
    return table.hex_bytes(key) if table.raw.get(key) else b""


SIP_CODEC = SipCodec()
