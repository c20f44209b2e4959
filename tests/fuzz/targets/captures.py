"""Capture files, and the layers from a frame up to a reassembled stream."""

import bz2
import gzip
import io
import lzma
import struct
import sys
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from random import Random

import lz4.frame

from railgram import captures
from railgram.captures.io.containers import CaptureReader
from railgram.captures.io.formats import compression_of
from railgram.captures.io.frames import Frame
from railgram.captures.io.writer import TcpConnection, tcp_frame
from railgram.captures.net.packets import ACK, SYN
from railgram.captures.net.tcp import Chunk, Gap, TcpReassembler
from railgram.schema import InputError
from railgram.support.kernels import ENGINE
from tests.captures import wrappings
from tests.fuzz import material
from tests.fuzz.material import CONSOLE, RADIO, START_NS
from tests.fuzz.promises import Trickle, can_be_shown, saved
from tests.fuzz.target import Part, Target
from tests.support import kernel_mode, packets_in

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_NEXT_FRAME = b"\xfe\xed"
_LINK_TYPES = (1, 105, 127, 9, 113, 276, 101, 0, *[1] * 8)
_STREAM = Random(0).randbytes(256 * 16 + 256)


def _read(stream: io.IOBase) -> object:
    try:
        capture = CaptureReader(stream)
    except InputError:
        return None
    with suppress(InputError):
        return list(capture), capture.warning and capture.warning.code
    return None


def _container(data: bytes) -> None:
    """A pipe gives the frames that a file gives."""
    frames = _read(io.BytesIO(data))
    assert compression_of(data) or frames == _read(Trickle(data, 1 + len(data) % 61))
    if frames:
        _both_paths_agree(data)


def _both_paths_agree(data: bytes) -> None:
    """The kernels give the records that the slow lanes give."""
    path = saved("capture", data)
    with kernel_mode("slow"):
        records = list(captures.read(path))
    for record in records:
        can_be_shown(record, tree=False)
    assert ENGINE.fast_lanes
    assert [record.to_json() for record in captures.read(path)] == [record.to_json() for record in records]


def _containers() -> Iterator[bytes]:
    frames = [material.sample_frames()[record.frame - 1] for record in material.sample_records()[:12:4]]
    yield (pcapng := material.pcapng(frames))
    yield gzip.compress(pcapng, mtime=0)
    data = frames[0].data
    for order in "<>":
        for magic in (0xA1B2C3D4, 0xA1B23C4D):
            records = (struct.pack(order + "4I", 9, f.number, len(f.data), len(f.data)) + f.data for f in frames)
            yield struct.pack(order + "IHH4I", magic, 2, 4, 0, 0, 65535, 1) + b"".join(records)
        blocks = (
            (0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1)),
            (1, struct.pack(order + "HHIHHB3xHHq4x", 1, 0, 0, 9, 1, 0x8A, 14, 8, 1000)),
            (3, struct.pack(order + "I", len(data)) + data),
            (2, struct.pack(order + "HH4I", 0, 0, 1, 2, len(data), len(data)) + data),
            (5, bytes(12)),
        )
        yield b"".join(_block(order, kind, body + bytes(-len(body) % 4)) for kind, body in blocks)


def _block(order: str, kind: int, body: bytes) -> bytes:
    return struct.pack(order + "II", kind, len(body) + 12) + body + struct.pack(order + "I", len(body) + 12)


def _archive(data: bytes) -> None:
    """Whatever is packed, it gives records, a warning or a refusal, and never nothing at all."""
    with suppress(InputError):
        reading = captures.read(saved("archive", data))
        records = list(reading)
        assert records or reading.warnings or reading.captures or reading.files == [None]
        assert all(record.file is None or "archive/" in record.file for record in records)


def _archives() -> Iterator[bytes]:
    capture = next(_containers())
    log = b"08:00:00.250 RX " + material.sample_records()[0].layers[0].data.hex().encode()
    for method in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
        yield material.zipped({"a.pcapng": capture, "b.log": log}, method)
    yield material.zipped({"a.zip": material.zipped({"b.log": log}, zipfile.ZIP_STORED)}, zipfile.ZIP_STORED)
    yield (tar := material.tarred({"南宁.pcapng": capture}).rstrip(b"\0") + bytes(1024))
    for pack in (partial(gzip.compress, mtime=0), bz2.compress, lzma.compress, lz4.frame.compress, zstd.compress):
        yield from map(pack, (capture, log, tar))


def _frames(data: bytes) -> None:
    """Before each frame: the link type and interface, the time since the last, and the bytes that were not kept."""
    frames, now = [], START_NS
    for piece in data.split(_NEXT_FRAME):
        place, pause, lost = piece[:3].ljust(3, b"\0")
        now += (pause - 16) ** 3 * 10**4
        frames.append(Frame(0, now, 1, place >> 7, piece[3:], len(piece[3:]) + lost))
    _both_paths_agree(material.pcapng(frames, _LINK_TYPES[sum(data[:1]) % 16]))


def _script(frames: Iterable[bytes], link: int = 0) -> bytes:
    return _NEXT_FRAME.join(bytes([link, 30, 0]) + frame for frame in frames)


def ipv4(protocol: int, payload: bytes, fragment: int = 0, ip_id: int = 1) -> bytes:
    return struct.pack("!BxHHHBB2xII", 0x45, 20 + len(payload), ip_id, fragment, 64, protocol, 1, 2) + payload


def _ipv6(protocol: int, payload: bytes) -> bytes:
    return struct.pack("!IHBB", 6 << 28, len(payload), protocol, 64) + bytes(range(32)) + payload


def _scripts() -> Iterator[bytes]:
    def layers(codec: str) -> list[bytes]:
        return [record.layers[0].data for record in material.sample_records() if record.layers[0].codec == codec]

    for stream in (layers("rssp2")[:6], layers("ats-ats")[:2], material.call()[2:4]):
        tcp = TcpConnection(CONSOLE, RADIO, client_sequence=2**32 - 99, segment_size=150)
        first, second, *rest = tcp.send(CONSOLE, b"".join(stream)[:700])
        yield _script([*TcpConnection(CONSOLE, RADIO, client_sequence=2**32 - 100).open(), second, first, *rest])
        yield _script([first, *rest, *tcp.acknowledge(RADIO), *tcp.close(CONSOLE)])
    frame = min(layers("rssp1"), key=len)
    udp = struct.pack("!4H", 50000, 50001, 8 + len(frame), 0) + frame
    ethernet = bytes(12) + b"\x81\0\0\x07\x08\0" + ipv4(17, udp)
    yield _script([ethernet] * 3)
    yield _script([bytes(12) + b"\x88\x64" + bytes(7) + b"\x21" + ipv4(17, udp)])
    yield _script([bytes(14) + b"\x08\0" + ipv4(17, udp)], link=4)
    for name in wrappings.WRAPPINGS:
        link_type, frames = wrappings.wrapped(name, ipv4(17, udp))
        yield _script(frames, _LINK_TYPES.index(link_type))
    for packets in (
        [ipv4(17, udp[16:], 2), ipv4(17, udp[:16], 0x2000), ipv4(4, ipv4(41, _ipv6(0, b"\x11" + bytes(7) + udp)))],
        [_ipv6(44, b"\x11\0\0\1\0\0\0\1" + udp[:16]), _ipv6(44, b"\x11\0\0\x10\0\0\0\1" + udp[16:])],
        [ipv4(47, b"\x10\0\x88\xbe" + bytes(12) + ethernet), ipv4(47, b"\0\0\x22\xeb" + bytes(12) + ethernet)],
        [ipv4(17, struct.pack("!4HB7x", 1, 4789, 0, 0, 8) + ethernet), ipv4(47, b"\0\0\x65\x58" + ethernet)],
    ):
        yield _script(packets, link=6)


def _segments(data: bytes) -> None:
    """In whatever order the pieces of one stream come, each byte given is the stream's byte at that place."""
    start = 2**32 - 1000
    frames = [tcp_frame(CONSOLE, RADIO, b"", start - 1, flags=SYN)]
    steps = list(zip(data[::3], data[1::3], data[2::3], strict=False))
    for place, size, kind in steps:
        if kind & 1:
            frames.append(tcp_frame(RADIO, CONSOLE, b"", 1, start + place * 16, ACK))
        else:
            frames.append(tcp_frame(CONSOLE, RADIO, _STREAM[place * 16 :][:size], start + place * 16))
    tcp, events, now = TcpReassembler(), [], START_NS
    for frame, (*_, kind) in zip(material.in_time(frames), [(0,), *steps], strict=True):
        now += (kind >> 2) ** 3 * 10**4
        (segment,) = packets_in([frame._replace(time_ns=now, data=frame.data[: 70 if kind & 2 else None])])
        events += tcp.feed(segment)
    at = 0
    for event in events + tcp.finish():
        if event.stream.source == CONSOLE and isinstance(event, Chunk):
            assert event.data == _STREAM[at : at + len(event.data)]
            at += len(event.data)
        elif event.stream.source == CONSOLE and isinstance(event, Gap):
            at += event.size


TARGETS = {
    "containers": Target((Part("file", _container, _containers),)),
    "archives": Target((Part("file", _archive, _archives),), 4096),
    "network": Target(
        (
            Part("frames", _frames, _scripts),
            Part("segments", _segments, lambda: [bytes([0, 32, 0, 4, 48, 8, 2, 32, 0, 9, 0, 1, 9, 99, 250] * 2)]),
        )
    ),
}
