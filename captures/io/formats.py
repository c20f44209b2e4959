"""Telling a capture file by its first bytes, and unpacking gzip."""

from __future__ import annotations

import io
import zlib
from collections.abc import Iterator
from typing import IO, TYPE_CHECKING

from railgram.support.findings import Text

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

CHUNK_BYTES = 1 << 18

# Byte order, and nanoseconds to one unit of the time's fraction.
PCAP = {
    b"\xd4\xc3\xb2\xa1": ("<", 1000),
    b"\xa1\xb2\xc3\xd4": (">", 1000),
    b"\x4d\x3c\xb2\xa1": ("<", 1),
    b"\xa1\xb2\x3c\x4d": (">", 1),
}
PCAPNG = b"\x0a\x0d\x0d\x0a"
GZIP = b"\x1f\x8b"
_CONVERT = "convert it with `editcap -F pcapng IN OUT`"
UNPACK = "unpack it first"
REFUSED = {
    b"snoop\0": ("a Solaris snoop capture", _CONVERT),
    b"GMBU": ("a Microsoft NetMon capture", _CONVERT),
    b"XCP\0": ("a Sniffer capture", _CONVERT),
    b"\x34\xcd\xb2\xa1": ("a modified pcap capture", _CONVERT),
    b"\xa1\xb2\xcd\x34": ("a modified pcap capture", _CONVERT),
    b"\x28\xb5\x2f\xfd": ("a zstd file", UNPACK),
    b"\x04\x22\x4d\x18": ("an LZ4 file", UNPACK),
    b"\xfd7zXZ": ("an xz file", UNPACK),
    b"7z\xbc\xaf": ("a 7-Zip archive", UNPACK),
    b"PK\x03\x04": ("a zip archive", UNPACK),
    b"Rar!": ("a RAR archive", UNPACK),
    **{b"BZh%d1AY" % level: ("a bzip2 file", UNPACK) for level in range(1, 10)},
}
_MAGICS = (*PCAP, PCAPNG, GZIP, *REFUSED)


def is_capture(head: bytes) -> bool:
    """Whether these first bytes are for `CaptureReader`, which reads the format or refuses it by name."""
    return head.startswith(_MAGICS)


def sniff(stream: IO[bytes]) -> tuple[bytes, IO[bytes]]:
    """The first bytes, enough for `is_capture`, and a stream that still begins with them. Never waits for more."""
    head = b""
    while any(len(head) < len(magic) and magic.startswith(head) for magic in _MAGICS):
        if not (more := read_some(stream, 4096)):
            break
        head += more
    return head, io.BufferedReader(_Rejoined(head, stream))


def read_some(stream: IO[bytes], size: int) -> bytes:
    """What has arrived, up to `size`. A buffered `read` would wait on a pipe until it had them all."""
    data: bytes = getattr(stream, "read1", stream.read)(size)
    return data


class _Rejoined(io.RawIOBase):
    def __init__(self, head: bytes, rest: IO[bytes]) -> None:
        self._head, self._rest = head, rest

    def readable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._rest.fileno()

    def readinto(self, target: WriteableBuffer) -> int:
        buffer = memoryview(target)
        data, self._head = self._head[: len(buffer)], self._head[len(buffer) :]
        data = data or read_some(self._rest, len(buffer))
        buffer[: len(data)] = data
        return len(data)


class Damage(Exception):
    """The file cannot be read further. With no cause, it merely ends too early."""

    def __init__(self, cause: Text | None = None) -> None:
        self.cause = cause


def inflate(data: bytes, chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Unpack gzip members. The gzip module would withhold the last good bytes before damage, and stall on a pipe."""
    while data:
        inflater = zlib.decompressobj(31)
        while not inflater.eof:
            before = inflater.copy()
            try:
                unpacked = inflater.decompress(data, CHUNK_BYTES)
            except zlib.error:
                yield from _salvage(before, data)
                raise Damage(Text("damaged gzip data", "gzip 数据损坏")) from None
            data = inflater.unconsumed_tail
            if unpacked:
                yield unpacked
            elif not data and not inflater.eof and not (data := next(chunks, b"")):
                raise Damage
        data = inflater.unused_data.lstrip(b"\0")
        while not data and (more := next(chunks, b"")):
            data = more.lstrip(b"\0")


def _salvage(inflater: zlib._Decompress, data: bytes) -> Iterator[bytes]:
    try:
        for at in range(len(data)):
            if unpacked := inflater.decompress(data[at : at + 1]):
                yield unpacked
    except zlib.error:
        return
