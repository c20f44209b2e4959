"""SIP messages (RFC 3261 clause 7), read leniently and written back byte for byte."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from railgram.protocols.voice import sdp
from railgram.protocols.voice.headers import (
    TOKEN,
    Header,
    Party,
    Via,
    display_text,
    first_value,
    parameters,
    parse_headers,
    small_number,
)
from railgram.support.findings import DecodeError, EncodeError, Finding, Text

__all__ = ["Header", "Message", "decode", "encode", "request", "response"]

MAX_MESSAGE = 1 << 20
START_LINE = re.compile(
    rf"(?:({TOKEN}) ([!-~\x80-\xff]++) (?i:SIP)/2\.0[ \t]*|(?i:SIP)/2\.0 ([0-9]{{3}})(?: ([^\r\n]*+))?)\r?\n".encode()
)
BLANK_LINE = re.compile(rb"\n(\r?\n)")

_REQUIRED = ("Via", "From", "To", "Call-ID", "CSeq")
_CSEQ = re.compile(rf"([0-9]{{1,10}})\s+({TOKEN})")
_MAX_NESTING = 8
_MAX_LINE_FINDINGS = 8


@dataclass(frozen=True)
class Message:
    """A request has `method` and `uri`; a response has `status` and `reason`."""

    method: str | None = None
    uri: str = ""
    status: int | None = None
    reason: str = ""
    headers: tuple[Header, ...] = ()
    body: bytes = b""
    raw_start_line: bytes | None = None
    """As it came, if that is not how `encode` would write it."""
    blank_line: bytes = b"\r\n"
    surplus: bytes = b""
    """What the datagram holds past Content-Length."""

    def header(self, name: str) -> str | None:
        """The first header of that name, in any case, compact or not."""
        found = self._by_key.get(Header(name, "").key)
        return found[0].value if found else None

    def values(self, name: str) -> list[str]:
        """Every value of a header, whether repeated or separated by commas."""
        return [item for header in self._by_key.get(Header(name, "").key, ()) for item in header.items()]

    @cached_property
    def _by_key(self) -> dict[str, list[Header]]:
        index: dict[str, list[Header]] = {}
        for header in self.headers:
            index.setdefault(header.key, []).append(header)
        return index

    @property
    def call_id(self) -> str:
        """The Call-ID, or an empty string."""
        return self.header("call-id") or ""

    @cached_property
    def cseq(self) -> tuple[int, str]:
        """The number and the method; (0, "") if the header is missing or malformed."""
        found = _CSEQ.fullmatch(self.header("cseq") or "")
        return (int(found[1]), found[2]) if found else (0, "")

    @cached_property
    def from_party(self) -> Party:
        """The party that the From header names."""
        return Party.parse(self.header("from") or "")

    @cached_property
    def to_party(self) -> Party:
        """The party that the To header names."""
        return Party.parse(self.header("to") or "")

    @cached_property
    def via(self) -> Via:
        """The topmost hop."""
        return Via.parse(next(iter(self.values("via")), ""))

    @cached_property
    def sdp_body(self) -> bytes | None:
        """The session description, whether it is the body or a part of it."""
        parts = _parts(self.headers, self.body, _MAX_NESTING)
        return next((body for kind, body in parts if kind == "application/sdp" and body), None)

    @cached_property
    def session(self) -> sdp.Session | None:
        """The SDP in the body, or None."""
        return None if self.sdp_body is None else sdp.inspect(self.sdp_body)[0]

    @property
    def title(self) -> str:
        """`INVITE` or `200 OK`."""
        return self.method or f"{self.status} {self.reason}".rstrip()


def request(method: str, uri: str, headers: Iterable[Header | tuple[str, str]], body: bytes = b"") -> Message:
    """A request, with Content-Length added unless `headers` has one."""
    return Message(method=method, uri=uri, headers=_with_length(headers, body), body=body)


def response(status: int, reason: str, headers: Iterable[Header | tuple[str, str]], body: bytes = b"") -> Message:
    """A response, with Content-Length added unless `headers` has one."""
    return Message(status=status, reason=reason, headers=_with_length(headers, body), body=body)


def decode(data: bytes) -> Message:
    """One whole message, such as a UDP datagram holds."""
    message, findings = inspect(data)
    for finding in findings:
        if finding.severity == "error":
            raise DecodeError(finding)
    assert message is not None
    return message


def encode(message: Message, *, check: bool = True) -> bytes:
    """With `check=False`, a message that a receiver would reject is written as it stands."""
    pieces = [_start_line(message), *(header.to_bytes() for header in message.headers), message.blank_line]
    data = b"".join((*pieces, message.body, message.surplus))
    if check:
        try:
            read_back = decode(data)
        except DecodeError as error:
            raise EncodeError(error.finding) from None
        if len(read_back.headers) != len(message.headers):
            text = Text("a header or the start line holds a line break", "头部或起始行中含有换行")
            raise EncodeError(Finding("sip.malformed_header", "error", *text, field="headers"))
        if read_back.body != message.body:
            text = Text(
                f"Content-Length is {len(read_back.body)}, but the body has {len(message.body)} bytes",
                f"Content-Length为{len(read_back.body)}，但消息体有{len(message.body)}字节",
            )
            raise EncodeError(Finding("sip.bad_length", "error", *text, field="Content-Length"))
    return data


def inspect(data: bytes) -> tuple[Message | None, list[Finding]]:
    """As much of a message as can be read, and what is wrong with it. None if it is no SIP at all."""
    if len(data) > MAX_MESSAGE:
        return None, [_too_long(len(data), len(data))]
    start = START_LINE.match(data)
    if not start:
        en, zh = "the first line is neither a SIP request line nor a status line", "首行不是SIP请求行或状态行"
        return None, [_finding("bad_start_line", "start_line", 0, len(data.partition(b"\n")[0]), en, zh, "7.1")]
    blank = BLANK_LINE.search(data, start.end() - 1)
    head_end, body_start = blank.span(1) if blank else (len(data), len(data))
    headers = parse_headers(data[start.end() : head_end])
    length = small_number(first_value(headers, "content-length"))
    body_end = len(data) if length is None else body_start + length
    message = replace(
        _parse_start_line(start),
        headers=headers,
        blank_line=data[head_end:body_start],
        body=data[body_start:body_end],
        surplus=data[body_end:],
    )
    if not blank:
        en, zh = "the message ends before the blank line after its headers", "消息在头部后的空行之前结束"
        return message, [_finding("truncated", "headers", len(data), len(data), en, zh, "7")]
    findings = list(_header_findings(message, start.end(), head_end))
    if body_end > MAX_MESSAGE:
        findings.append(_too_long(body_end, len(data)))
    elif body_end > len(data):
        en = f"Content-Length is {length}, but the body has only {len(message.body)} bytes"
        zh = f"Content-Length为{length}，但消息体只有{len(message.body)}字节"
        findings.append(_finding("truncated", "body", body_start, len(data), en, zh, "18.3"))
    elif message.sdp_body:
        shift = 8 * data.find(message.sdp_body, body_start)
        for finding in sdp.inspect(message.sdp_body)[1]:
            findings.append(finding._replace(bits=finding.bits and (finding.bits[0] + shift, finding.bits[1] + shift)))
    return message, findings


def _too_long(size: int, present: int) -> Finding:
    en, zh = f"a SIP message of {size} bytes is over the limit of 1 MiB", "SIP消息超过1 MiB上限"
    return _finding("too_long", "message", 0, present, en, zh)


def _header_findings(message: Message, offset: int, head_end: int) -> Iterator[Finding]:
    if message.status is not None and not 100 <= message.status <= 699:
        en, zh = f"status {message.status} is not 100 to 699", f"状态码{message.status}不在100至699之间"
        yield _finding("illegal_value", "status", 8, 11, en, zh, "7.2")
    reported = 0
    for header in message.headers:
        end = offset + len(header.raw or header.to_bytes())
        if reported < _MAX_LINE_FINDINGS and (wanted := _unmet_form(header, message)):
            reported += 1
            name = header.name or Text("a header line", "头部行")
            en, zh = Text("{name} must be {wanted}", "{name}应为{wanted}").filled(name=name, wanted=wanted)
            yield _finding("malformed_header", header.name or "headers", offset, end, en, zh, "20")
        offset = end
    for name in _REQUIRED:
        if not message.header(name):
            en, zh = f"the {name} header is missing", f"缺少{name}头部"
            yield _finding("missing_header", name, head_end, head_end, en, zh, "8.1.1")


def _unmet_form(header: Header, message: Message) -> Text | str | None:
    key = header.key
    if not key:
        return "NAME: VALUE"
    if key == "content-length" and (small_number(header.value) is None or header.value != message.header(key)):
        return Text("one number", "一个数字")
    if key == "cseq" and (not message.cseq[1] or message.method not in (None, message.cseq[1])):
        return f"NUMBER {message.method or 'METHOD'}"
    if key == "via" and not message.via.host:
        return "SIP/2.0/TRANSPORT HOST[:PORT]"
    if key in ("from", "to") and ":" not in Party.parse(header.value).uri:
        return "<URI>"
    return None


def _finding(code: str, field: str, start: int, end: int, en: str, zh: str, clause: str = "") -> Finding:
    return Finding(
        f"sip.{code}",
        "error",
        f"{en} (at byte {start})",
        f"{zh}（第{start}字节）",
        field=field,
        bits=(8 * start, 8 * end),
        clause=f"RFC 3261 {clause}" if clause else None,
    )


def _parse_start_line(line: re.Match[bytes]) -> Message:
    if line[1]:
        message = Message(method=line[1].decode(), uri=display_text(line[2]))
    else:
        message = Message(status=int(line[3]), reason=display_text(line[4] or b""))
    return message if _start_line(message) == line[0] else replace(message, raw_start_line=line[0])


def _start_line(message: Message) -> bytes:
    if message.raw_start_line and (line := START_LINE.fullmatch(message.raw_start_line)):
        came = _parse_start_line(line)
        if (came.title, came.uri) == (message.title, message.uri):
            return line[0]
    if message.method is not None:
        return f"{message.method} {message.uri} SIP/2.0\r\n".encode("utf-8", "replace")
    return f"SIP/2.0 {message.status or 0:03} {message.reason}\r\n".encode("utf-8", "replace")


def _with_length(given: Iterable[Header | tuple[str, str]], body: bytes) -> tuple[Header, ...]:
    headers = tuple(Header(*header) for header in given)
    if first_value(headers, "content-length") is None:
        return (*headers, Header("Content-Length", str(len(body))))
    return headers


def _parts(headers: tuple[Header, ...], body: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
    """The media type and content of each part of a body (RFC 2046 clause 5.1)."""
    kind, _, options = (first_value(headers, "content-type") or "").partition(";")
    kind = kind.strip().lower()
    boundary = parameters(options).get("boundary")
    if not (kind.startswith("multipart/") and boundary and depth):
        yield kind, body
        return
    # The line break before a boundary belongs to the boundary.
    delimiter = rb"(?:\A|\r?\n)--" + re.escape(boundary.encode()) + rb"(?:--)?[ \t]*(?=\r?\n|\Z)"
    for part in re.split(delimiter, body)[1:]:
        if blank := BLANK_LINE.search(part):
            part_headers = parse_headers(part[: blank.start(1)].lstrip(b"\r\n"))
            yield from _parts(part_headers, part[blank.end() :], depth - 1)
