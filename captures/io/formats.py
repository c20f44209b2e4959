"""Telling what a file is by its first bytes."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from itertools import chain
from typing import IO, TYPE_CHECKING, Literal

from railgram.support.findings import Finding, Text
from railgram.support.userfiles import decode_text, looks_like_text
from railgram.support.workbooks import is_workbook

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
COMPRESSIONS = {
    b"\x1f\x8b": "gzip",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"\x50\x2a\x4d\x18": "zstd",  # a frame to be skipped, with which pzstd starts
    b"\x04\x22\x4d\x18": "LZ4",
    b"\xfd7zXZ": "xz",
    **{b"BZh%d1AY" % level: "bzip2" for level in range(1, 10)},
}
_BYTE_ORDER_MARKS: dict[bytes, Literal["big", "little"]] = {b"\x1a\x2b\x3c\x4d": "big", b"\x4d\x3c\x2b\x1a": "little"}
_ZIP = b"PK\x03\x04", b"PK\x05\x06"
_OFFICE_PARTS = b"[Content_Types].xml", b"_rels/", b"docProps/", b"xl/", b"word/", b"customXml/", b"mimetype"
_SHORTEST_CAPTURE, _VERSION_END, _HEAD_BYTES = 8, 14, 512


def _foreign(name: str) -> Text:
    way = "`editcap -F pcapng IN OUT`"
    return Text(
        f"a {name} capture; give --via tshark, or convert it with {way}",
        f"{name} 格式的抓包文件，可加 --via tshark，或用 {way} 转换",
    )


def _packed(name: str) -> Text:
    return Text(f"{name} archive; unpack it first", f"{name.split()[-1]} 压缩包，请先解压")


_REFUSED = {
    b"snoop\0": _foreign("Solaris snoop"),
    b"GMBU": _foreign("Microsoft NetMon"),
    b"XCP\0": _foreign("Sniffer"),
    b"\x34\xcd\xb2\xa1": _foreign("modified pcap"),
    b"\xa1\xb2\xcd\x34": _foreign("modified pcap"),
    b"7z\xbc\xaf": _packed("a 7-Zip"),
    b"Rar!": _packed("a RAR"),
    b"PK\x07\x08": _packed("a split zip"),
    b"\x02\x21\x4c\x18": _packed("an old LZ4"),
}
_UNRELATED = {
    b"%PDF": Text("a PDF document", "PDF 文档"),
    b"\x89PNG": Text("a PNG picture", "PNG 图片"),
    b"\xff\xd8\xff": Text("a JPEG picture", "JPEG 图片"),
    b"RIFF": Text("a sound or video recording", "音频或视频文件"),
    b"\x7fELF": Text("a program", "程序"),
    b"MZ\x90": Text("a program", "程序"),
    b"\xd0\xcf\x11\xe0": Text("an Office document", "Office 文档"),
    b"SQLite format": Text("an SQLite database", "SQLite 数据库"),
    b"PAR1": Text("a Parquet table", "Parquet 表"),
}
_TEXTS = {
    r'\s*"?No\.[", ]+Time': Text("Wireshark's packet list; save the capture", "Wireshark 的分组列表，请保存抓包"),
    r'\{"frame": \d': Text("records for `railgram encode`", "供 `railgram encode` 读取的记录"),
    r'\s*(\[\s*)?\{\s*"': Text("JSON", "JSON"),
    r"\s*<[?!\w]": Text("XML or HTML", "XML 或 HTML"),
    r"(.*\n)*?\[[\w.]+\]\r?\n[\w.]+ *=": Text("a settings file", "配置文件"),
    r"([^,;\t\n]*[,;\t]\S.*\n){3}": Text("a table", "表格"),
}
_MAGICS = (*PCAP, PCAPNG, *COMPRESSIONS, *_ZIP, *_REFUSED)


def is_capture(head: bytes) -> bool:
    """Whether these first bytes are for `CaptureReader`, which reads the format or refuses it by name."""
    return (head.startswith(_MAGICS) and not _is_office(head)) or bool(archive_of(head))


def is_known(head: bytes) -> bool:
    """Whether these are bytes enough for the functions below. A live capture's are no more than its own header."""
    return len(head) >= (_VERSION_END if head.startswith((*PCAP, PCAPNG, *COMPRESSIONS)) else _HEAD_BYTES)


def is_readable_capture(head: bytes) -> bool:
    return head.startswith((*PCAP, PCAPNG)) and len(head) >= _SHORTEST_CAPTURE and not later_pcapng(head)


def may_hold_frames(head: bytes) -> bool:
    """As hex, a log, a dump of a serial line or a list of telegrams."""
    unrelated = head.startswith(tuple(_UNRELATED)) and not is_workbook(head)
    return bool(head.strip(b"\0")) and not is_capture(head) and not unrelated


def later_pcapng(block: bytes) -> Text | None:
    """For a section header whose major version says that its blocks are laid out in another way."""
    order = block.startswith(PCAPNG) and len(block) >= _VERSION_END and _BYTE_ORDER_MARKS.get(block[8:12])
    if not order or (major := int.from_bytes(block[12:_VERSION_END], order)) == 1:
        return None
    return Text(f"pcapng of version {major}, and only version 1 is known", f"第 {major} 版 pcapng，仅支持第 1 版")


def compression_of(head: bytes) -> str | None:
    return next((kind for magic, kind in COMPRESSIONS.items() if head.startswith(magic)), None)


def archive_of(head: bytes) -> str | None:
    if head.startswith(_ZIP):
        return None if _is_office(head) else "zip"
    return "tar" if head[257:262] == b"ustar" and not head.startswith((*PCAP, PCAPNG, *COMPRESSIONS)) else None


def _is_office(head: bytes) -> bool:
    return head.startswith(_ZIP) and head[30:].startswith(_OFFICE_PARTS)


def looks_like(head: bytes) -> Text:
    """What a file that cannot be read seems to be, with the way out if there is one."""
    if known := next((text for magic, text in (_REFUSED | _UNRELATED).items() if head.startswith(magic)), None):
        return known
    if kind := archive_of(head):
        return Text(f"a {kind} archive, which is read by its file name only", f"{kind} 压缩包，只能按文件名读取")
    if _is_office(head):
        return Text("an Office document", "Office 文档")
    if head.startswith((*PCAP, PCAPNG)) or any(magic.startswith(head) for magic in (*PCAP, PCAPNG) if head):
        return later_pcapng(head) or Text("too short to be a capture", "过短的抓包文件")
    if not head.strip(b"\0"):
        return (
            Text("zeros, as a power cut leaves them", "全零数据，可能因断电所致") if head else Text("empty", "空文件")
        )
    if looks_like_text(head):
        text = decode_text(head[:4096])
        return next((kind for start, kind in _TEXTS.items() if re.match(start, text)), Text("text", "文本"))
    start = head[:8].hex(" ")
    return Text(f"unknown bytes that start {start}", f"以 {start} 开头的未知数据")


def sniff(stream: IO[bytes]) -> tuple[bytes, IO[bytes]]:
    """The first bytes, enough for `is_capture`, and a stream that still begins with them. Never waits for more."""
    head = b""
    while any(len(head) < len(magic) and magic.startswith(head) for magic in _MAGICS):
        if not (more := read_some(stream, 4096)):
            break
        head += more
    return head, io.BufferedReader(_Joined(chain([head] if head else [], chunks_of(stream)), stream))


def chunks_of(stream: IO[bytes]) -> Iterator[bytes]:
    return iter(lambda: read_some(stream, CHUNK_BYTES), b"")


def as_stream(chunks: Iterator[bytes]) -> IO[bytes]:
    return io.BufferedReader(_Joined(chunks))


def read_some(stream: IO[bytes], size: int) -> bytes:
    """What has arrived, up to `size`. A buffered `read` would wait on a pipe until it had them all."""
    data: bytes = getattr(stream, "read1", stream.read)(size)
    return data


class _Joined(io.RawIOBase):
    def __init__(self, chunks: Iterator[bytes], file: IO[bytes] | None = None) -> None:
        self._chunks, self._file, self._rest = chunks, file, memoryview(b"")

    def readable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._file.fileno() if self._file else super().fileno()

    def readinto(self, target: WriteableBuffer) -> int:
        buffer, rest = memoryview(target), self._rest or memoryview(next(self._chunks, b""))
        data, self._rest = rest[: len(buffer)], rest[len(buffer) :]
        buffer[: len(data)] = data
        return len(data)


class Damage(Exception):
    """The file cannot be read further. With no cause, it merely ends too early."""

    def __init__(self, cause: Text | None = None) -> None:
        self.cause = cause

    @property
    def code(self) -> str:
        return "capture.corrupt" if self.cause else "capture.cut_short"

    def finding(self, name: str, outcome: Text) -> Finding:
        cause = self.cause
        fault = Text(f"corrupt ({cause.en})", f"损坏（{cause.zh}）") if cause else Text("cut short", "被截断")
        text = Text(f"the file is {fault.en}, {outcome.en}", f"文件{fault.zh}，{outcome.zh}")
        return Finding(self.code, "warning", *text.at(name))
