"""Compressed bytes to plain ones, a piece at a time, as far as they are sound and within stated limits."""

from __future__ import annotations

import sys
import zlib
from collections.abc import Callable, Hashable, Iterator
from itertools import chain
from typing import NamedTuple, Protocol

from railgram.captures.io.formats import CHUNK_BYTES, Damage, compression_of, is_known, is_readable_capture, looks_like
from railgram.support.findings import InputError, Text

MAX_COMPRESSIONS = 3
FREE_BYTES, MAX_EXPANSION = 64 << 20, 2000
_MOST_MEMORY = 256 << 20
_PIECE_BYTES = 1 << 16  # A library withholds the piece in which it meets damage.

Chunks = Iterator[bytes]


class Allowance:
    """How much may come out of one file, however its parts are nested."""

    def __init__(self, name: str, packed_bytes: int = 0) -> None:
        self.name, self.packed_bytes = name, packed_bytes
        self._reached: dict[Hashable, int] = {}
        self._total = 0

    def reach(self, part: Hashable, size: int) -> None:
        """A part that is read twice counts once."""
        if (more := size - self._reached.get(part, 0)) > 0:
            self._reached[part], self._total = size, self._total + more
        if self._total > FREE_BYTES + MAX_EXPANSION * self.packed_bytes:
            problem = Text(
                f"it unpacks to more than the limit of {FREE_BYTES >> 20} MiB and {MAX_EXPANSION:,} times its own size",
                f"解压后超过上限（{FREE_BYTES >> 20} MiB加自身大小的{MAX_EXPANSION:,}倍）",
            )
            raise InputError(problem.at(self.name))

    def counted(self, part: Hashable, chunks: Chunks, size: int = 0) -> Chunks:
        for chunk in chunks:
            size += len(chunk)
            self.reach(part, size)
            yield chunk


class Opened(NamedTuple):
    head: bytes
    """Enough to tell the format by."""
    chunks: Chunks
    """All of it, with the head."""
    compressions: tuple[str, ...]
    """Those that have been taken off, the outermost first."""


def opened(chunks: Chunks, allowance: Allowance, part: Hashable = None) -> Opened:
    """Past the limit of nesting, the head is still that of a compressed file."""
    compressions: list[str] = []
    while True:
        head = b""
        try:
            while not is_known(head) and (chunk := next(chunks, b"")):
                head += chunk
            chunks = chain([head], chunks)
        except Damage as damage:
            if not head:
                raise
            chunks = _until(head, damage)
        if not (kind := compression_of(head)) or len(compressions) == MAX_COMPRESSIONS:
            return Opened(head, chunks, tuple(compressions))
        chunks = allowance.counted((part, len(compressions)), unpacked(kind, chunks))
        compressions.append(kind)


def _until(head: bytes, damage: Damage) -> Chunks:
    yield head
    raise damage


def unpacked(kind: str, chunks: Chunks) -> Chunks:
    """No chunk is empty. Several streams may follow one another, as `cat` or a parallel packer leaves them."""
    return Inflating(kind).run(chunks) if kind in Inflating.KINDS else _decompressed(kind, chunks)


def _damaged(kind: str) -> Damage:
    return Damage(Text(f"damaged {kind} data", f"{kind} 数据损坏"))


def _next_stream(data: bytes, chunks: Chunks) -> bytes:
    """Zeros may pad a stream."""
    data = data.lstrip(b"\0")
    while not data and (more := next(chunks, b"")):
        data = more.lstrip(b"\0")
    return data


class Bookmark(NamedTuple):
    """A place from which `Inflating` can go on."""

    given: int
    taken: int
    inflater: zlib._Decompress


class Inflating:
    """The gzip module would withhold the last good bytes before damage, and stall on a pipe."""

    KINDS = ("gzip", "deflate")

    def __init__(self, kind: str, start: Bookmark | None = None) -> None:
        self._kind, self._window = kind, 31 if kind == "gzip" else -15
        self._given, self._taken = start[:2] if start else (0, 0)
        self._inflater = start.inflater.copy() if start else zlib.decompressobj(self._window)

    def bookmark(self) -> Bookmark | None:
        """Of where it stands, unless that is in the middle of a packed chunk."""
        busy = self._inflater.unconsumed_tail or self._inflater.eof
        return None if busy else Bookmark(self._given, self._taken, self._inflater.copy())

    def run(self, chunks: Chunks) -> Chunks:
        chunks, data = self._counted(chunks), b""
        while True:
            before = self._inflater.copy()
            try:
                piece = self._inflater.decompress(data, CHUNK_BYTES)
            except zlib.error:
                yield from _salvage(before, data)
                raise _damaged(self._kind) from None
            data, self._given = self._inflater.unconsumed_tail, self._given + len(piece)
            if piece:
                yield piece
            if self._inflater.eof:
                if not (data := _next_stream(self._inflater.unused_data, chunks)):
                    return
                self._inflater = zlib.decompressobj(self._window)
            elif not piece and not data and not (data := next(chunks, b"")):
                raise Damage

    def _counted(self, chunks: Chunks) -> Chunks:
        for chunk in chunks:
            self._taken += len(chunk)
            yield chunk


def _salvage(inflater: zlib._Decompress, data: bytes) -> Chunks:
    try:
        for at in range(len(data)):
            if piece := inflater.decompress(data[at : at + 1]):
                yield piece
    except zlib.error:
        return


class _Decompressor(Protocol):
    @property
    def eof(self) -> bool: ...
    @property
    def unused_data(self) -> bytes | None: ...
    @property
    def needs_input(self) -> bool: ...
    def decompress(self, data: bytes, max_length: int) -> bytes: ...


def _library(kind: str) -> tuple[Callable[[], _Decompressor], type[Exception]]:
    """With the error that it raises on damage."""
    if kind == "bzip2":
        from bz2 import BZ2Decompressor

        return BZ2Decompressor, OSError
    if kind == "LZ4":
        from lz4.frame import LZ4FrameDecompressor

        return LZ4FrameDecompressor, RuntimeError
    if kind == "zstd":
        if sys.version_info >= (3, 14):
            from compression import zstd
        else:
            from backports import zstd

        return zstd.ZstdDecompressor, zstd.ZstdError
    import lzma

    return lambda: lzma.LZMADecompressor(memlimit=_MOST_MEMORY), lzma.LZMAError


def _decompressed(kind: str, chunks: Chunks) -> Chunks:
    make, error = _library(kind)
    data = next(chunks, b"")
    while data:
        stream = make()
        while not stream.eof:
            try:
                piece, data = stream.decompress(data, _PIECE_BYTES), b""
            except error:
                raise _damaged(kind) from None
            if piece:
                yield piece
            elif not stream.eof and stream.needs_input and not (data := next(chunks, b"")):
                raise Damage
        data = _next_stream(stream.unused_data or b"", chunks)


def refusal(inside: Opened) -> Text | None:
    """What it is, unless it is a capture that `CaptureReader` reads."""
    if compression_of(inside.head):
        return Text(
            f"past the limit of {MAX_COMPRESSIONS} nested compressions", f"压缩嵌套超过 {MAX_COMPRESSIONS} 层上限"
        )
    if is_readable_capture(inside.head):
        return None
    what = looks_like(inside.head)
    if kind := inside.compressions and inside.compressions[-1]:
        return Text(f"{kind} around {what.en}", f"{kind} 压缩的{what.zh}")
    return what
