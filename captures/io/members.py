"""Bytes that lie in a file or in an archive, and can be had again from any place with nothing written to disk."""

from __future__ import annotations

import os
import zlib
from bisect import bisect_right
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from railgram.captures.io.formats import CHUNK_BYTES, Damage
from railgram.captures.io.unpacking import Allowance, Bookmark, Chunks, Inflating, opened, unpacked
from railgram.support.findings import InputError, Text
from railgram.support.foreign_errors import reason

_IDLE_CURSORS, _MOST_BOOKMARKS = 8, 2048
_BOOKMARK_BYTES = 2 << 20

Content = Callable[[int], Chunks]
"""Gives the bytes from an offset to the end."""


@dataclass(frozen=True, eq=False)
class Member:
    """A file in an archive, or one on disk that may be an archive."""

    name: str
    size: int
    content: Content
    allowance: Allowance
    packing: str | None = None
    """How a zip archive has compressed `content`."""
    crc: int | None = None

    @classmethod
    def on_disk(cls, path: str) -> Member:
        size = os.path.getsize(path)
        return cls(path, size, partial(_of_file, path), Allowance(path, size))

    @property
    def path(self) -> str:
        """Of the file on disk that it is or lies in."""
        return self.allowance.name

    def chunks(self) -> Chunks:
        chunks = unpacked(self.packing, self.content(0)) if self.packing else self.content(0)
        return chunks if self.crc is None else self._checked(chunks)

    def _checked(self, chunks: Chunks) -> Chunks:
        crc = 0
        for chunk in _first(chunks, self.size):
            crc = zlib.crc32(chunk, crc)
            yield chunk
        if crc != self.crc:
            raise Damage(Text("it fails the zip archive's CRC", "未通过 zip 压缩包的 CRC 校验"))


class PlainFile(NamedTuple):
    """A log or the like, which is compressed, or lies in a folder or an archive."""

    file: Member
    named: bool
    """The user has named it, so it is not skipped if it holds no frame."""

    @property
    def name(self) -> str:
        return self.file.name

    def chunks(self) -> Chunks:
        return opened(self.file.chunks(), self.file.allowance, self.file).chunks


def _of_file(path: str, offset: int) -> Chunks:
    """The file is not held open in between, since an archive may have more readers than a process has handles."""
    while True:
        try:
            with open(path, "rb", buffering=0) as file:
                file.seek(offset)
                chunk = file.read(CHUNK_BYTES)
        except (OverflowError, ValueError):  # No file is that long.
            return
        except OSError as error:
            raise InputError(reason(error).at(path)) from None
        if not chunk:
            return
        offset += len(chunk)
        yield chunk


def part_of(content: Content, start: int, size: int) -> Content:
    return lambda offset: _first(content(start + offset), size - offset)


def _first(chunks: Chunks, size: int) -> Chunks:
    while size > 0:
        if not (chunk := next(chunks, b"")):
            raise Damage
        yield chunk[:size]
        size -= len(chunk)


@dataclass(eq=False)
class _Cursor:
    owner: Unpacked
    chunks: Chunks
    inflating: Inflating | None
    start: int
    chunk: bytes = b""
    """The latest, which lies at `start`."""


@dataclass
class Places:
    """What all the compressed archives of one input keep, so as not to be unpacked from their start for each member."""

    idle: deque[_Cursor] = field(default_factory=lambda: deque(maxlen=_IDLE_CURSORS))
    bookmarks: int = 0


class Unpacked:
    """The `Content` inside a compressed one. Only gzip and deflate can be entered where no reader has stopped."""

    def __init__(self, packed: Content, kind: str, allowance: Allowance, places: Places) -> None:
        self._packed, self._kind, self._allowance, self._places = packed, kind, allowance, places
        self._bookmarks: list[Bookmark] = []

    def __call__(self, offset: int) -> Chunks:
        cursor = self._cursor_before(offset)
        try:
            while True:
                if offset < cursor.start + len(cursor.chunk):
                    yield cursor.chunk[max(offset - cursor.start, 0) :]
                cursor.start, cursor.chunk = cursor.start + len(cursor.chunk), next(cursor.chunks, b"")
                if not cursor.chunk:
                    return
                self._mark(cursor)
        except GeneratorExit:
            self._places.idle.append(cursor)

    def _cursor_before(self, offset: int) -> _Cursor:
        count = bisect_right(self._bookmarks, offset, key=lambda each: each.given)
        mark = self._bookmarks[count - 1] if count else None
        given, taken = mark[:2] if mark else (0, 0)
        if near := [each for each in self._places.idle.copy() if each.owner is self and given <= each.start <= offset]:
            self._places.idle.remove(nearest := max(near, key=lambda each: each.start))
            return nearest
        inflating = Inflating(self._kind, mark) if self._kind in Inflating.KINDS else None
        chunks = inflating.run(self._packed(taken)) if inflating else unpacked(self._kind, self._packed(0))
        return _Cursor(self, self._allowance.counted(self, chunks, given), inflating, given)

    def _mark(self, cursor: _Cursor) -> None:
        """The more there are, the further apart."""
        count, last = self._places.bookmarks, self._bookmarks[-1].given if self._bookmarks else 0
        due = count < _MOST_BOOKMARKS and cursor.start > last + _BOOKMARK_BYTES * (1 + count // 128)
        if due and cursor.inflating and (mark := cursor.inflating.bookmark()):
            self._bookmarks.append(mark)
            self._places.bookmarks += 1
