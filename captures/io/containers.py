"""Frames out of pcap, pcapng and gzip, from a file or a live pipe, in bounded memory."""

from __future__ import annotations

import io
import os
import stat
import zlib
from collections.abc import Iterator
from struct import Struct, unpack_from
from typing import IO, Any, NamedTuple, Self

from railgram.support.findings import Finding, InputError, Text
from railgram.support.userfiles import FilePath

MAX_FRAME_BYTES = 16 << 20
MAX_INTERFACES = 65536
_MAX_BLOCK_BYTES = MAX_FRAME_BYTES + 65536  # room for a block's own fields and options
_MAX_GZIP_DEPTH = 3
_CHUNK_BYTES = 1 << 18
SECOND_NS = 1_000_000_000

# Byte order, and nanoseconds to one unit of the time's fraction.
_PCAP = {
    b"\xd4\xc3\xb2\xa1": ("<", 1000),
    b"\xa1\xb2\xc3\xd4": (">", 1000),
    b"\x4d\x3c\xb2\xa1": ("<", 1),
    b"\xa1\xb2\x3c\x4d": (">", 1),
}
_PCAPNG = b"\x0a\x0d\x0d\x0a"
_GZIP = b"\x1f\x8b"
_CONVERT = "convert it with `editcap -F pcapng IN OUT`"
_UNPACK = "unpack it first"
_REFUSED = {
    b"snoop\0": ("a Solaris snoop capture", _CONVERT),
    b"GMBU": ("a Microsoft NetMon capture", _CONVERT),
    b"XCP\0": ("a Sniffer capture", _CONVERT),
    b"\x34\xcd\xb2\xa1": ("a modified pcap capture", _CONVERT),
    b"\xa1\xb2\xcd\x34": ("a modified pcap capture", _CONVERT),
    b"\x28\xb5\x2f\xfd": ("a zstd file", _UNPACK),
    b"\x04\x22\x4d\x18": ("an LZ4 file", _UNPACK),
    b"\xfd7zXZ": ("an xz file", _UNPACK),
    b"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    b"PK\x03\x04": ("a zip archive", _UNPACK),
    b"Rar!": ("a RAR archive", _UNPACK),
    **{b"BZh%d1AY" % level: ("a bzip2 file", _UNPACK) for level in range(1, 10)},
}
_MAGICS = (*_PCAP, _PCAPNG, _GZIP, *_REFUSED)

SECTION_BLOCK, INTERFACE_BLOCK, _OLD_PACKET_BLOCK, _SIMPLE_PACKET_BLOCK, PACKET_BLOCK = 0x0A0D0D0A, 1, 2, 3, 6
_SHORTEST_BLOCK = {SECTION_BLOCK: 28, INTERFACE_BLOCK: 20, _OLD_PACKET_BLOCK: 32, _SIMPLE_PACKET_BLOCK: 16}
# Journal and custom blocks hold no packet, but Wireshark gives each a frame number.
_NUMBERED_BLOCKS = (9, 0xBAD, 0x40000BAD)
_BYTE_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_BAD_LENGTH = Text("an impossible length, or a frame over the limit of 16 MiB", "长度不合理，或帧超过 16 MiB 上限")

UNDECLARED_LINK = -1
"""The link type of a frame whose interface the file never describes."""


class Frame(NamedTuple):
    number: int
    """As Wireshark shows it."""
    time_ns: int | None
    """Since 1970 UTC. None if the file gives no time."""
    link_type: int
    interface: int
    data: bytes
    wire_length: int


class Interface(NamedTuple):
    link_type: int
    snap_length: int = 0
    name: str = ""
    ticks_per_second: int = 1_000_000
    offset_ns: int = 0


def is_capture(head: bytes) -> bool:
    """Whether these first bytes are for `CaptureReader`, which reads the format or refuses it by name."""
    return head.startswith(_MAGICS)


def sniff(stream: IO[bytes]) -> tuple[bytes, IO[bytes]]:
    """The first bytes, enough for `is_capture`, and a stream that still begins with them. Never waits for more."""
    head = b""
    while any(len(head) < len(magic) and magic.startswith(head) for magic in _MAGICS):
        if not (more := _read_some(stream, 4096)):
            break
        head += more
    return head, io.BufferedReader(_Rejoined(head, stream))


def _read_some(stream: IO[bytes], size: int) -> bytes:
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

    def readinto(self, buffer: Any) -> int:
        data, self._head = self._head[: len(buffer)], self._head[len(buffer) :]
        data = data or _read_some(self._rest, len(buffer))
        buffer[: len(data)] = data
        return len(data)


class _Damage(Exception):
    """The file cannot be read further. With no cause, it merely ends too early."""

    def __init__(self, cause: Text | None = None) -> None:
        self.cause = cause


def _inflate(data: bytes, chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Unpack gzip members. The gzip module would withhold the last good bytes before damage, and stall on a pipe."""
    while data:
        inflater = zlib.decompressobj(31)
        while not inflater.eof:
            before = inflater.copy()
            try:
                unpacked = inflater.decompress(data, _CHUNK_BYTES)
            except zlib.error:
                yield from _salvage(before, data)
                raise _Damage(Text("damaged gzip data", "gzip 数据损坏")) from None
            data = inflater.unconsumed_tail
            if unpacked:
                yield unpacked
            elif not data and not inflater.eof and not (data := next(chunks, b"")):
                raise _Damage
        data = inflater.unused_data.lstrip(b"\0")
        while not data and (more := next(chunks, b"")):
            data = more.lstrip(b"\0")


def _salvage(inflater: Any, data: bytes) -> Iterator[bytes]:
    try:
        for at in range(len(data)):
            if unpacked := inflater.decompress(data[at : at + 1]):
                yield unpacked
    except zlib.error:
        return


class CaptureReader:
    """Iterate once for the frames. Damage ends the frames and sets `warning`; other formats raise InputError.

    with CaptureReader("line.pcapng") as capture:
        for frame in capture: ...
    """

    def __init__(self, source: FilePath | IO[bytes], name: str | None = None) -> None:
        if isinstance(source, str | os.PathLike):
            self.name = name or os.fspath(source)
            try:
                self._stream: IO[bytes] = open(source, "rb")  # noqa: SIM115
            except OSError as error:
                raise InputError(f"{self.name}: {error.strerror}") from None
        else:
            self.name, self._stream = name or "input", source
        self._owns_stream = self._stream is not source
        self.size = _file_size(self._stream)
        """Bytes in the file, packed if it is gzip; None for a pipe."""
        self.bytes_read = 0
        self.compressed = False
        self.interfaces: list[Interface] = []
        """Those of the section being read, by `Frame.interface`."""
        self.warning: Finding | None = None
        self._chunks = self._read_chunks()
        self._fetched = 0  # unpacked bytes taken from `_chunks`
        try:
            head = self._open_format()
        except BaseException:
            self.close()
            raise
        self.format = "pcapng" if head.startswith(_PCAPNG) else "pcap"
        self._frames = self._pcapng(head) if self.format == "pcapng" else self._pcap(head)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[Frame]:
        return self._frames

    def close(self) -> None:
        """Close the file, unless the caller opened it."""
        if self._owns_stream:
            self._stream.close()

    def _read_chunks(self) -> Iterator[bytes]:
        while chunk := _read_some(self._stream, _CHUNK_BYTES):
            self.bytes_read += len(chunk)
            yield chunk

    def _fill(self, rest: bytes, needed: int, *, may_end: bool = False) -> bytes:
        """`rest` and what follows it, `needed` bytes at least. With `may_end`, empty at a clean end of the file."""
        parts, size = [rest], len(rest)
        while size < needed:
            if not (chunk := next(self._chunks, b"")):
                if may_end and not size:
                    break
                raise _Damage
            parts.append(chunk)
            size += len(chunk)
        self._fetched += size - len(rest)
        return b"".join(parts)

    def _open_format(self) -> bytes:
        try:
            head = self._fill(b"", 8, may_end=True)
            for _ in range(_MAX_GZIP_DEPTH):
                if head.startswith(_GZIP):
                    self.compressed, self._chunks, self._fetched = True, _inflate(head, self._chunks), 0
                    head = self._fill(b"", 8, may_end=True)
        except _Damage as damage:
            problem = damage.cause.en if damage.cause else "too short to be a capture"
            raise InputError(f"{self.name}: {problem}") from None
        if head[:4] in _PCAP or head.startswith(_PCAPNG):
            return head
        if not head:
            raise InputError(f"{self.name}: empty, so not a capture")
        refused = {**_REFUSED, head[:1]: ("a tar archive", _UNPACK)} if head[257:262] == b"ustar" else _REFUSED
        for magic, (kind, way_out) in refused.items():
            if head.startswith(magic):
                raise InputError(f"{self.name}: {kind}, a file format that railgram does not read; {way_out}")
        inside = "what the gzip file holds is " if self.compressed else ""
        raise InputError(f"{self.name}: {inside}not in the pcap or pcapng file format (it starts {head[:4].hex(' ')})")

    def _warn(self, damage: _Damage, number: int, unread: int) -> None:
        offset = self._fetched - unread
        english = f"at frame {number + 1}, byte {offset}" + (" of the unpacked data" if self.compressed else "")
        chinese = f"第 {number + 1} 帧（{'解压后' if self.compressed else ''}字节偏移 {offset}）"
        if cause := damage.cause:
            code = "capture.corrupt"
            english = f"the file is corrupt {english} ({cause.en}); only what comes before was read"
            chinese = f"文件在{chinese}处损坏（{cause.zh}），仅读取了此前的内容"
        else:
            code = "capture.cut_short"
            english = f"the file is cut short {english}; every whole frame was read"
            chinese = f"文件在{chinese}处被截断，此前的完整帧均已读取"
        self.warning = Finding(code, "warning", f"{self.name}: {english}", f"{self.name}：{chinese}", found=offset)

    def _pcap(self, buffer: bytes) -> Iterator[Frame]:
        at = number = 0
        try:
            order, scale = _PCAP[buffer[:4]]
            buffer = self._fill(buffer, 24)
            snap_length, link_type = unpack_from(order + "II", buffer, 16)
            link_type &= 0xFFFF
            self.interfaces = [Interface(link_type, snap_length, "", SECOND_NS // scale)]
            header, new = Struct(order + "IIII").unpack_from, tuple.__new__
            at, size = 24, len(buffer)
            while True:
                if at + 16 > size:
                    buffer, at = self._fill(buffer[at:], 16, may_end=True), 0
                    if not (size := len(buffer)):
                        return
                seconds, fraction, captured, wire = header(buffer, at)
                # After a power cut the rest of a file is often zeros, which would read as empty frames.
                if captured > MAX_FRAME_BYTES or not (captured or wire or seconds):
                    raise _Damage(_BAD_LENGTH)
                if at + 16 + captured > size:
                    buffer, at = self._fill(buffer[at:], 16 + captured), 0
                    size = len(buffer)
                start = at + 16
                at = start + captured
                number += 1
                yield new(Frame, (number, seconds * SECOND_NS + fraction * scale, link_type, 0, buffer[start:at], wire))
        except _Damage as damage:
            self._warn(damage, number, len(buffer) - at)
        finally:
            self.close()

    def _pcapng(self, buffer: bytes) -> Iterator[Frame]:
        at = number = 0
        size, order, new = len(buffer), "<", tuple.__new__
        block_header, packet_header = Struct("<II").unpack_from, Struct("<IIIII").unpack_from
        try:
            while True:
                if at + 12 > size:
                    buffer, at = self._fill(buffer[at:], 12, may_end=True), 0
                    if not (size := len(buffer)):
                        return
                kind, length = block_header(buffer, at)
                if kind == SECTION_BLOCK:
                    if not (order := _BYTE_ORDERS.get(buffer[at + 8 : at + 12], "")):
                        raise _Damage(Text("no byte-order mark", "缺少字节序标记"))
                    block_header, packet_header = Struct(order + "II").unpack_from, Struct(order + "5I").unpack_from
                    length = block_header(buffer, at)[1]
                if length & 3 or not 12 <= length <= _MAX_BLOCK_BYTES:
                    raise _Damage(_BAD_LENGTH)
                if at + length > size:
                    buffer, at = self._fill(buffer[at:], length), 0
                    size = len(buffer)
                end = at + length
                if block_header(buffer, end - 8)[1] != length:
                    raise _Damage(Text("the two lengths of a block differ", "数据块的两个长度不一致"))
                if kind == PACKET_BLOCK and length >= 32:
                    interface, high, low, captured, wire = packet_header(buffer, at + 8)
                elif kind == PACKET_BLOCK or length < _SHORTEST_BLOCK.get(kind, 0):
                    raise _Damage(_BAD_LENGTH)
                elif kind == _OLD_PACKET_BLOCK:
                    interface, high, low, captured, wire = unpack_from(order + "H2x4I", buffer, at + 8)
                else:
                    number += kind == _SIMPLE_PACKET_BLOCK or kind in _NUMBERED_BLOCKS
                    yield from self._other_block(kind, buffer[at + 8 : end - 4], order, number)
                    at = end
                    continue
                if captured > length - 32 or captured > MAX_FRAME_BYTES:
                    raise _Damage(_BAD_LENGTH)
                try:
                    link_type, _, _, rate, offset_ns = self.interfaces[interface]
                except IndexError:
                    link_type, time_ns = UNDECLARED_LINK, None
                else:
                    time_ns = high << 32 | low
                    if rate != SECOND_NS:
                        time_ns = time_ns * SECOND_NS // rate
                    time_ns += offset_ns
                number += 1
                yield new(Frame, (number, time_ns, link_type, interface, buffer[at + 28 : at + 28 + captured], wire))
                at = end
        except _Damage as damage:
            self._warn(damage, number, len(buffer) - at)
        finally:
            self.close()

    def _other_block(self, kind: int, body: bytes, order: str, number: int) -> Iterator[Frame]:
        if kind == SECTION_BLOCK:
            self.interfaces = []
        elif kind == INTERFACE_BLOCK:
            if len(self.interfaces) == MAX_INTERFACES:
                raise _Damage(Text(f"over {MAX_INTERFACES} interfaces", f"接口超过 {MAX_INTERFACES} 个"))
            self.interfaces.append(_read_interface(body, order))
        elif kind == _SIMPLE_PACKET_BLOCK:
            first = self.interfaces[0] if self.interfaces else Interface(UNDECLARED_LINK)
            (wire,) = unpack_from(order + "I", body)
            yield Frame(number, None, first.link_type, 0, body[4 : 4 + min(wire, first.snap_length or wire)], wire)


def _read_interface(body: bytes, order: str) -> Interface:
    interface = Interface(*unpack_from(order + "H2xI", body))
    at = 8
    while at + 4 <= len(body):
        code, length = unpack_from(order + "HH", body, at)
        value = body[at + 4 : at + 4 + length]
        if code == 0:
            break
        if code == 2:
            interface = interface._replace(name=value[:256].rstrip(b"\0").decode(errors="replace"))
        elif code == 9 and value:
            interface = interface._replace(ticks_per_second=(2 if value[0] & 0x80 else 10) ** (value[0] & 0x7F))
        elif code == 14 and len(value) == 8:
            interface = interface._replace(offset_ns=unpack_from(order + "q", value)[0] * SECOND_NS)
        at += 4 + length + -length % 4
    return interface


def _file_size(stream: IO[bytes]) -> int | None:
    try:
        status = os.fstat(stream.fileno())
    except (OSError, AttributeError):
        return None
    return status.st_size if stat.S_ISREG(status.st_mode) else None
