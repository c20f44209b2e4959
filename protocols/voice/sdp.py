"""Session descriptions (RFC 4566). The lines are kept as they came; the rest is read from them."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from railgram.protocols.voice.headers import display_text, small_number
from railgram.support.findings import DecodeError, EncodeError, Finding, Text

__all__ = ["Format", "Media", "Session", "decode", "encode"]

_DIRECTIONS = ("sendrecv", "sendonly", "recvonly", "inactive")
_LINE = re.compile(r"([a-z])=([^\r\n]*)")


class Format(NamedTuple):
    """What an RTP payload type stands for."""

    name: str
    """In upper case, since names ignore case."""
    clock_rate: int

    @classmethod
    def parse(cls, text: str) -> Format | None:
        """From the form in `a=rtpmap`, such as `PCMA/8000`."""
        name, _, rest = text.strip().partition("/")
        clock_rate = small_number(rest.partition("/")[0].strip())
        return cls(name.upper(), clock_rate) if name and clock_rate else None

    def __str__(self) -> str:
        return f"{self.name.lower() if self.name == TELEPHONE_EVENT else self.name}/{self.clock_rate}"


TELEPHONE_EVENT = "TELEPHONE-EVENT"
COMFORT_NOISE = "CN"

# RFC 3551 tables 4 and 5. G.722 samples at 16 kHz, but its RTP clock is 8000 Hz.
STATIC_FORMATS = {
    0: Format("PCMU", 8000),
    3: Format("GSM", 8000),
    4: Format("G723", 8000),
    5: Format("DVI4", 8000),
    6: Format("DVI4", 16000),
    7: Format("LPC", 8000),
    8: Format("PCMA", 8000),
    9: Format("G722", 8000),
    10: Format("L16", 44100),
    11: Format("L16", 44100),
    12: Format("QCELP", 8000),
    13: Format(COMFORT_NOISE, 8000),
    14: Format("MPA", 90000),
    15: Format("G728", 8000),
    16: Format("DVI4", 11025),
    17: Format("DVI4", 22050),
    18: Format("G729", 8000),
    25: Format("CELB", 90000),
    26: Format("JPEG", 90000),
    28: Format("NV", 90000),
    31: Format("H261", 90000),
    32: Format("MPV", 90000),
    33: Format("MP2T", 90000),
    34: Format("H263", 90000),
}


@dataclass(frozen=True)
class Media:
    """One `m=` section. Its address and port are where the author receives."""

    kind: str
    address: str
    port: int
    protocol: str
    format_list: tuple[str, ...]
    formats: dict[int, Format]
    """The payload types with a known meaning, in the author's order of preference."""
    direction: str
    rtcp_port: int | None
    has_keys: bool

    @property
    def is_rtp_audio(self) -> bool:
        """It is audio over RTP, and not declined with port 0."""
        return self.kind == "audio" and "RTP/" in self.protocol and self.port != 0

    @property
    def encrypted(self) -> bool:
        """Its profile is secure RTP."""
        return "SAVP" in self.protocol

    @property
    def receives(self) -> bool:
        """False on hold, in the old form (address 0.0.0.0) too."""
        return self.direction in ("sendrecv", "recvonly") and self.address not in ("0.0.0.0", "::")

    @property
    def sends(self) -> bool:
        """Whether the side that wrote this description sends on the stream."""
        return self.direction in ("sendrecv", "sendonly")


@dataclass(frozen=True)
class Session:
    """A session description."""

    lines: tuple[tuple[str, str], ...]
    """The type letter and value of each line, in order."""

    @cached_property
    def media(self) -> tuple[Media, ...]:
        """Each `m=` section, with the session's address and direction where it has none of its own."""
        sections: list[list[tuple[str, str]]] = [[]]
        for line in self.lines:
            if line[0] == "m":
                sections.append([])
            sections[-1].append(line)
        shared = _address_and_direction(sections[0], "", "sendrecv")
        return tuple(_media(section, *_address_and_direction(section, *shared)) for section in sections[1:])

    @property
    def audio(self) -> Media | None:
        """The first audio stream that is not refused."""
        return next((media for media in self.media if media.is_rtp_audio), None)


def decode(data: bytes) -> Session:
    """A session description, or a `DecodeError` for the first fault in it."""
    session, findings = inspect(data)
    if findings:
        raise DecodeError(findings[0])
    return session


def inspect(data: bytes) -> tuple[Session, list[Finding]]:
    """Every line that can be read, and the first that cannot. A line's text may hold a key, so it is not quoted."""
    lines: list[tuple[str, str]] = []
    findings: list[Finding] = []
    offset = 0
    for number, raw in enumerate(data.split(b"\n"), 1):
        if text := display_text(raw).strip(" \t\r\0"):
            line = _LINE.fullmatch(text)
            wanted = _unmet_form(line[1], line[2]) if line else "LETTER=VALUE"
            if line and not wanted:
                lines.append((line[1], line[2]))
            elif not findings:
                findings.append(
                    Finding(
                        "sdp.malformed_line",
                        "error",
                        f"SDP line {number} is not of the form {wanted}",
                        f"SDP第{number}行不符合格式{wanted}",
                        field="sdp",
                        bits=(8 * offset, 8 * (offset + len(raw))),
                        wanted=wanted,
                        clause="RFC 4566 5",
                    )
                )
            if line and wanted and line[1] == "m":
                # Its attributes must not fall to the section before it.
                lines.append(("m", "unreadable 0 - -"))
        offset += len(raw) + 1
    return Session(tuple(lines)), findings


def encode(session: Session) -> bytes:
    """The reverse of `decode`."""
    for letter, value in session.lines:
        if not _LINE.fullmatch(f"{letter}={value}"):
            message = Text(
                f"an SDP line is one lower-case letter and a value with no line break; the {letter!r} line is not",
                f"SDP行应为一个小写字母加一个不含换行的值；{letter!r}行不符合",
            )
            raise EncodeError(Finding("sdp.malformed_line", "error", *message, field="sdp"))
    return "".join(f"{letter}={value}\r\n" for letter, value in session.lines).encode()


def _unmet_form(letter: str, value: str) -> str | None:
    words = value.split()
    if letter == "m" and (len(words) < 3 or _port(words[1]) is None):
        return "m=MEDIA PORT PROTOCOL FORMAT..."
    if letter == "c" and len(words) != 3:
        return "c=IN IP4 ADDRESS"
    return None


def _port(text: str) -> int | None:
    port = small_number(text.partition("/")[0])
    return port if port is not None and port <= 65535 else None


def _address_and_direction(lines: list[tuple[str, str]], address: str, direction: str) -> tuple[str, str]:
    for letter, value in lines:
        if letter == "c":
            address = value.rpartition(" ")[2].partition("/")[0].strip("[]")
        elif letter == "a" and value.lower() in _DIRECTIONS:
            direction = value.lower()
    return address, direction


def _media(lines: list[tuple[str, str]], address: str, direction: str) -> Media:
    kind, port, protocol, *format_list = lines[0][1].split()
    known = dict(STATIC_FORMATS)
    rtcp_port, has_keys = None, False
    for attribute in (value for letter, value in lines if letter == "a"):
        name, _, value = attribute.partition(":")
        first, _, rest = value.strip().partition(" ")
        if name.lower() == "rtpmap" and (meaning := Format.parse(rest)) and (number := small_number(first)) is not None:
            known[number] = meaning
        elif name.lower() == "rtcp":
            rtcp_port = _port(first)
        has_keys |= name.lower() == "crypto"
    numbers = (small_number(text) for text in format_list)
    formats = {number: known[number] for number in numbers if number is not None and number < 128 and number in known}
    return Media(
        kind.lower(),
        address,
        _port(port) or 0,
        protocol.upper(),
        tuple(format_list),
        formats,
        direction,
        rtcp_port,
        has_keys,
    )
