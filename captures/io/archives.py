"""The members of zip and tar archives."""

from __future__ import annotations

import io
import struct
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

from railgram.captures.io.formats import Damage, archive_of
from railgram.captures.io.members import Content, Member, Places, Unpacked, part_of
from railgram.captures.io.unpacking import Chunks, Opened
from railgram.support.findings import Text

MAX_DIRECTORY_BYTES = 16 << 20

_PACKINGS = {0: None, 8: "deflate", 12: "bzip2", 14: "LZMA", 93: "zstd", 95: "xz"}  # APPNOTE 4.4.5
_LOCAL_HEADER = struct.Struct("<4s22xHH")
_NO_DIRECTORY = Text("it has no sound directory, so may be cut short", "目录缺失或损坏，文件可能被截断")
_BAD_HEADER = Text("a damaged header", "文件头损坏")


class Unread(NamedTuple):
    name: str
    why: Text


def members_of(file: Member, inside: Opened, places: Places) -> Iterator[Member | Unread]:
    """`inside` is what the file has turned out to hold. After the members before any damage, it raises `Damage`."""
    content = file.content
    for kind in filter(None, (file.packing, *inside.compressions)):
        content = Unpacked(content, kind, file.allowance, places)
    if archive_of(inside.head) == "tar":
        return _of_tar(file, _Window(content, 0))
    return _of_zip(file, _Window(content, sum(map(len, content(0))) if inside.compressions else file.size))


class _Window(io.RawIOBase):
    """A `Content` as the libraries want it. They list the members; they would not bound what they unpack."""

    def __init__(self, content: Content, size: int) -> None:
        self.content, self._size, self._at = content, size, 0

    def seek(self, offset: int, whence: int = 0) -> int:
        if (offset := offset + (0, self._at, self._size)[whence]) < 0:
            raise OSError("before the start of the archive")
        self._at = offset
        return offset

    def read(self, size: int = -1) -> bytes:
        size = max(self._size - self._at, 0) if size < 0 else size
        if size > MAX_DIRECTORY_BYTES:
            limit = MAX_DIRECTORY_BYTES >> 20
            raise Damage(
                Text(f"a directory or header over the limit of {limit} MiB", f"目录或文件头超过 {limit} MiB 上限")
            )
        data, chunks = bytearray(), self.content(self._at)
        while len(data) < size and (chunk := next(chunks, b"")):
            data += chunk[: size - len(data)]
        self._at += len(data)
        return bytes(data)


def _name(archive: Member, raw: bytes) -> str:
    """Chinese Windows writes names in its own code page, and does not say so."""
    with suppress(UnicodeDecodeError):
        return f"{archive.name}/{raw.decode().removeprefix('./')}"
    return f"{archive.name}/{raw.decode('gb18030', 'replace').removeprefix('./')}"


def _of_zip(archive: Member, window: _Window) -> Iterator[Member | Unread]:
    try:
        entries = zipfile.ZipFile(window).infolist()
    except (zipfile.BadZipFile, NotImplementedError, OSError, ValueError, struct.error):
        raise Damage(_NO_DIRECTORY) from None
    for entry in sorted(entries, key=lambda each: each.header_offset):
        name = _name(archive, entry.orig_filename.encode("utf-8" if entry.flag_bits & 0x800 else "cp437"))
        if name.endswith("/"):
            continue
        if entry.flag_bits & 1:
            yield Unread(name, Text("it has a password; unpack it first", "有密码，请先解压"))
        elif (method := entry.compress_type) not in _PACKINGS:
            yield Unread(
                name, Text(f"packed by zip method {method}; unpack it first", f"zip 压缩方法 {method}，请先解压")
            )
        elif content := _zipped(window, entry):
            archive.allowance.reach(entry, max(entry.file_size, entry.compress_size))
            yield Member(name, entry.file_size, content, archive.allowance, _PACKINGS[method], entry.CRC)
        else:
            yield Unread(name, _BAD_HEADER)


def _zipped(window: _Window, entry: zipfile.ZipInfo) -> Content | None:
    window.seek(max(entry.header_offset, 0))
    mark, *lengths = _LOCAL_HEADER.unpack(window.read(_LOCAL_HEADER.size).ljust(_LOCAL_HEADER.size, b"\0"))
    if mark != b"PK\3\4" or entry.header_offset < 0:
        return None
    start = entry.header_offset + _LOCAL_HEADER.size + sum(lengths)
    if _PACKINGS[entry.compress_type] != "LZMA":
        return part_of(window.content, start, entry.compress_size)

    def as_lzma_file(_: int) -> Chunks:
        """APPNOTE 5.8.8: a version, a length and five bytes of settings. A file has those five, and then its size."""
        window.seek(start + 4)
        header = window.read(5) + (b"\xff" * 8 if entry.flag_bits & 2 else entry.file_size.to_bytes(8, "little"))
        return chain([header], part_of(window.content, start + 9, entry.compress_size - 9)(0))

    return as_lzma_file


def _of_tar(archive: Member, window: _Window) -> Iterator[Member | Unread]:
    try:
        listing = tarfile.TarFile(fileobj=window, encoding="utf-8")
        while entry := listing.next():
            name = _name(archive, entry.name.encode("utf-8", "surrogateescape"))
            if entry.size < 0:
                raise Damage(_BAD_HEADER)
            if entry.isfile() and not entry.issparse():
                yield Member(
                    name, entry.size, part_of(window.content, entry.offset_data, entry.size), archive.allowance
                )
            elif not entry.isdir():
                yield Unread(name, Text("a link or a special file", "链接或特殊文件"))
    except tarfile.ReadError as error:
        raise Damage(None if "end of data" in str(error) else _BAD_HEADER) from None
    except (tarfile.TarError, OSError, ValueError, IndexError, RecursionError):
        raise Damage(_BAD_HEADER) from None
    # The library takes a damaged header for the end. And a compression's own check comes only after the last byte.
    rest, spoilt = 0, False
    for chunk in window.content(listing.offset):
        rest += len(chunk)
        spoilt = spoilt or bool(chunk.strip(b"\0"))
        if spoilt and rest >= tarfile.BLOCKSIZE:
            raise Damage(_BAD_HEADER)
    if spoilt or not rest:
        raise Damage
