"""Sound input from railgram's own generators, for the targets to start from."""

import io
import struct
import tarfile
import zipfile
from collections.abc import Iterable, Iterator
from functools import cache
from random import Random

from railgram import captures
from railgram.captures import Endpoint
from railgram.captures.io.containers import CaptureReader
from railgram.captures.io.frames import Frame
from railgram.captures.io.writer import PcapngWriter, udp_frame
from railgram.protocols.voice import rtcp, sip
from railgram.schema import Schema
from railgram.schema.generate.examples import example, kinds
from tests.fuzz.target import ROOT

SAMPLE = ROOT / "captures" / "samples" / "line.pcapng"
START_NS = 1_700_000_000 * 10**9
CONSOLE, RADIO = Endpoint("192.0.2.1", 4000), Endpoint("192.0.2.2", 5000)


def examples(schema: Schema, size: int | None = None) -> Iterator[bytes]:
    """One message of each kind."""
    rng = Random(1)
    return (bytes(example(schema, rng, kind, quiet=False, size=size)[1]) for kind in kinds(schema))


@cache
def sample_frames() -> list[Frame]:
    with CaptureReader(SAMPLE) as capture:
        return list(capture)


@cache
def sample_records() -> list[captures.Record]:
    """The first record of each kind in the sample capture."""
    first = {}
    for record in captures.read(SAMPLE):
        inner = record.layers[-1].message
        first.setdefault((type(inner), *map(type, getattr(inner, "messages", ()))), record)
    return list(first.values())


def sampled(codec: str) -> list[bytes]:
    return [layer.data for record in sample_records() if (layer := record.layer(codec))]


def in_time(datas: Iterable[bytes], step_ms: int = 20) -> list[Frame]:
    return [Frame(n + 1, START_NS + n * step_ms * 10**6, 1, 0, data, len(data)) for n, data in enumerate(datas)]


def pcapng(frames: Iterable[Frame], link_type: int = 1, names: tuple[str, str] = ("A", "B")) -> bytes:
    stream = io.BytesIO()
    writer = PcapngWriter(stream, names, link_type=link_type)
    for frame in frames:
        writer.write(frame.time_ns, frame.data, frame.interface, wire_length=frame.wire_length)
    return stream.getvalue()


def session(end: Endpoint, text: str = "-") -> bytes:
    return (
        f"v=0\r\no=- 1 1 IN IP4 {end.address}\r\ns={text}\r\nc=IN IP4 {end.address}\r\nt=0 0\r\n"
        f"m=audio {end.port} RTP/AVP 8 13 96 101\r\na=rtpmap:96 {text}/48000/2\r\na=rtpmap:101 telephone-event/8000\r\n"
        "a=fmtp:101 0-15\r\na=ptime:20\r\na=rtcp:4001\r\na=sendrecv\r\nm=video 0 RTP/SAVP 31\r\n"
    ).encode()


def call(text: str = "console") -> list[bytes]:
    """INVITE, 200, ACK, INFO and BYE. `text` stands wherever a caller chooses the words."""

    def headers(cseq: str, content_type: str = "application/sdp") -> list[tuple[str, str]]:
        return [
            ("Via", f"SIP/2.0/UDP 127.0.0.1:5070;rport;branch=z9hG4bK{cseq.replace(' ', '')}"),
            ("From", f'"{text}" <sip:{word}@127.0.0.1>;tag=a'),
            ("To", "<sip:7001@127.0.0.1>" + ";tag=b" * (cseq != "1 INVITE")),
            ("Call-ID", word),
            ("CSeq", cseq),
            ("Contact", "<sip:console@127.0.0.1:5070>;expires=60"),
            ("Content-Type", content_type),
        ]

    uri, word = "sip:7001@127.0.0.1", text.replace(" ", "")
    messages = (
        sip.request("INVITE", uri, headers("1 INVITE"), session(CONSOLE, word)),
        sip.response(200, text, headers("1 INVITE"), session(RADIO, word)),
        sip.request("ACK", uri, headers("1 ACK")),
        sip.request("INFO", uri, headers("2 INFO", "application/dtmf-relay"), b"Signal=5\r\nDuration=160\r\n"),
        sip.request("BYE", uri, headers("3 BYE")),
    )
    return [sip.encode(message, check=False) for message in messages]


def media(size: int = 160) -> list[bytes]:
    """Speech, a key press, comfort noise and a report."""
    payloads = [(8, b"\xaa\x2a" * (size // 2))] * 8 + [(101, b"\5\x0a\0\xa0"), (101, b"\5\x8a\1\x40"), (13, b"\x40")]
    packets = [struct.pack("!BBHII", 0x80, kind, n, n * size, 7) + body for n, (kind, body) in enumerate(payloads)]
    return [*packets, next(examples(rtcp.SCHEMA))]


def call_frames(signalling: list[bytes], packets: list[bytes]) -> list[Frame]:
    ends = [CONSOLE._replace(port=5060), RADIO._replace(port=5060)]
    sent = [(*(ends[::-1] if data.startswith(b"SIP/") else ends), data) for data in signalling]
    sent[3:3] = [(CONSOLE, RADIO, data) for data in packets]
    return in_time(udp_frame(*datagram, ip_id=n) for n, datagram in enumerate(sent))


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        for name, data in files.items():
            archive.writestr(zipfile.ZipInfo(name), data, method)
    return buffer.getvalue()


def tarred(files):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as archive:
        for name, data in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return buffer.getvalue()
