"""Cutting frames out of a byte stream that may start in mid-frame, have holes, or be damaged."""

from __future__ import annotations

import re
from typing import Literal, NamedTuple, Protocol

from railgram.schema.marks import Mark, Place
from railgram.schema.values import Crc, SchemaError

MAX_FRAME_BYTES = 128 << 10
# Every open stream of some other protocol is being skipped, so little is kept of that.
_MOST_KEPT = {"damaged": 65536, "skipped": 2048}

PieceKind = Literal["frame", "damaged", "part", "skipped"]


class Extent(NamedTuple):
    """How far one kind of frame reaches: to the end of what its length covers, and then its trailer."""

    length: Place
    """It counts the bytes that follow it."""
    chosen_by: Mark | None = None
    """Within the header. Frames of other kinds lack it."""
    counted_by: Place | None = None
    """So many lengths follow one another, each behind what the one before covers."""
    plus: int = 0
    """Bytes that each length leaves out, or, if negative, that it counts though they come before its end."""
    opening: bytes = b""
    trailer: bytes = b""
    fewest: int = 0
    most: int = MAX_FRAME_BYTES
    header_crc: Crc | None = None
    """It gives zero over a sound header."""


class Framing(NamedTuple):
    """Where the frames of a stream end. The cutter here and the driver's kernel both read it."""

    extents: tuple[Extent, ...]
    header_bytes: int
    marker: re.Pattern[bytes]
    """Fits an ordinary frame at `marker_offset`, within its header, and most damaged ones."""
    marker_offset: int = 0
    longest: int = MAX_FRAME_BYTES
    """Lengths that add up to more are no frame, not even a damaged one."""

    @property
    def length_is_checked(self) -> bool:
        """A checksum covers the length, so a frame that never ends is cut short, not mistaken."""
        return any(extent.header_crc for extent in self.extents)

    def size_at(self, stream: bytes | bytearray, offset: int) -> int | None:
        """The size of the frame that starts here, whole or not; 0 if none does; None if more must come to tell."""
        if offset + self.header_bytes > len(stream):
            return None
        extent = self._extent_at(stream, offset)
        if extent is None or not stream.startswith(extent.opening, offset):
            return 0
        if not (size := self._measure(extent, stream, offset)):
            return size
        crc, end = extent.header_crc, offset + size
        sound = extent.fewest <= size <= extent.most and not (
            crc and crc.compute(bytes(stream[offset : offset + self.header_bytes]))
        )
        return size if sound and (end > len(stream) or stream.endswith(extent.trailer, offset, end)) else 0

    def claimed_size_at(self, stream: bytes | bytearray, offset: int) -> int | None:
        """The same by its lengths alone, with no check."""
        if offset + self.header_bytes > len(stream):
            return None
        extent = self._extent_at(stream, offset)
        return self._measure(extent, stream, offset) if extent else 0

    def _extent_at(self, stream: bytes | bytearray, offset: int) -> Extent | None:
        for extent in self.extents:
            if extent.chosen_by is None or extent.chosen_by.fits(stream, offset):
                return extent
        return None

    def _measure(self, extent: Extent, stream: bytes | bytearray, offset: int) -> int | None:
        """Markers can occur inside data, so the end comes from the lengths alone."""
        length, covered = extent.length, 0
        if extent.counted_by and offset + extent.counted_by.end > len(stream):
            return None
        for _ in range(extent.counted_by.read(stream, offset) if extent.counted_by else 1):
            if offset + covered + length.end > len(stream):
                return None
            covered += length.end - length.at + length.read(stream, offset + covered) + extent.plus
            if not 0 < length.at + covered + len(extent.trailer) <= self.longest or covered < 0:
                return 0
        return length.at + covered + len(extent.trailer)


def framed(*extents: Extent, longest: int = MAX_FRAME_BYTES) -> Framing:
    """The framing whose marker is each extent's `opening`, and then the number that it is `chosen_by`."""
    patterns, header_bytes = [], 0
    for extent in extents:
        pattern, end = re.escape(extent.opening), len(extent.opening)
        if extent.chosen_by and (place := extent.chosen_by.place).at >= end:
            if place.bits % 8 or place.start % 8 or extent.chosen_by.values.size > 256:
                raise SchemaError("an extent is chosen by whole bytes, with at most 256 values")
            spelt = (
                n.to_bytes(place.bits // 8, "little" if place.little else "big")
                for n in extent.chosen_by.values.values()
            )
            pattern, end = b"%b.{%d}(?:%b)" % (pattern, place.at - end, b"|".join(map(re.escape, spelt))), place.end
        if not pattern:
            raise SchemaError("a frame in a stream needs a constant to be found by: give `opening` or `chosen_by`")
        patterns.append(pattern)
        header_bytes = max(header_bytes, end)
    return Framing(extents, header_bytes, re.compile(b"|".join(patterns), re.DOTALL), 0, longest)


class Piece(NamedTuple):
    """`damaged` stood where a frame was due; `skipped` came before the first; `part` is a frame that ends early."""

    kind: PieceKind
    data: bytes
    size: int
    """Of `skipped` and `damaged`, all the bytes, though only the first are kept. Of a `part`, its announced size."""
    end: int
    """How many bytes had been fed up to the end of this piece."""


class PieceCutter(Protocol):
    def feed(self, data: bytes) -> list[Piece]: ...

    def flush(self) -> list[Piece]: ...


class Cutter:
    """The pieces do not depend on how the stream was split. It holds at most two frames."""

    def __init__(self, framing: Framing, *, from_start: bool = False) -> None:
        """`from_start`: the stream's very first byte is coming, so what is not a frame there is damage."""
        self._framing = framing
        self._held = bytearray()
        self._dropped = 0
        self._in_step, self._fresh = True, not from_start
        self._due: int | None = None
        """Out of step after damage: where the damaged frame says that it ends."""
        self._passed_kind: PieceKind = "skipped"
        self._passed, self._passed_size = b"", 0

    @property
    def unfinished(self) -> bytes | None:
        """The start of the next frame, as far as it has come. None unless frames are simply following one another."""
        return bytes(self._held) if self._in_step and not self._fresh else None

    def resume(self, unfinished: bytes) -> None:
        """Others have cut the stream since `unfinished` was asked for, and this is what they have left."""
        self._dropped += len(self._held) - len(unfinished)
        self._held = bytearray(unfinished)

    def feed(self, data: bytes) -> list[Piece]:
        self._held += data
        return self._cut(final=False)

    def flush(self) -> list[Piece]:
        """Call at a hole and at the end."""
        pieces = self._cut(final=True)
        self._in_step, self._fresh, self._due = True, True, None
        return pieces

    def _cut(self, final: bool) -> list[Piece]:
        pieces: list[Piece] = []
        held, framing = self._held, self._framing
        while held and (self._in_step or self._find_step(pieces, final)):
            size = framing.size_at(held, 0)
            claimed = 0 if size != 0 or self._fresh else framing.claimed_size_at(held, 0)
            if size and size <= len(held):
                self._fresh = False
                pieces.append(Piece("frame", self._drop(size), size, self._dropped))
            elif (size != 0 or claimed is None) and not final:
                break
            elif size != 0 and self._ends_early():
                pieces.append(Piece("part", self._drop(len(held)), size or 0, self._dropped))
            else:
                self._in_step, self._passed_kind = False, "skipped" if self._fresh else "damaged"
                self._due = self._dropped + claimed if claimed else None
                self._pass(1)
        if final:
            self._report_passed(pieces)
        return pieces

    def _ends_early(self) -> bool:
        """Whether what is held at the end is the start of a frame, and not a wrong length with frames behind it."""
        if self._fresh and len(self._held) < self._framing.header_bytes:
            return False
        return self._framing.length_is_checked or self._next_start(1, True) is None

    def _find_step(self, pieces: list[Piece], final: bool) -> bool:
        found = self._next_start(0, final)
        if found is None:
            self._pass(len(self._held) if final else max(len(self._held) - self._framing.header_bytes, 0))
            return False
        start, self._in_step = found
        self._pass(start)
        if self._in_step:
            self._due = None
            self._report_passed(pieces)
        return self._in_step

    def _next_start(self, position: int, final: bool) -> tuple[int, bool] | None:
        """Where a frame may start, and whether that is certain.

        User data can look like a frame. So a start counts only where the damaged frame before it ends, or when
        another frame, or the end, follows.
        """
        held, framing = self._held, self._framing
        while match := framing.marker.search(held, position + framing.marker_offset):
            start = match.start() - framing.marker_offset
            if self._dropped + start == self._due:
                return start, True
            position = start + 1
            size = framing.size_at(held, start)
            end = start + (size or 0)
            if size == 0 or (final and (size is None or end > len(held))):
                continue
            if size is None or end + framing.header_bytes > len(held):
                return start, final
            if framing.marker.match(held, end + framing.marker_offset):
                return start, True
        return None

    def _drop(self, size: int) -> bytes:
        data = bytes(self._held[:size])
        del self._held[:size]
        self._dropped += size
        return data

    def _pass(self, size: int) -> None:
        self._passed += self._drop(size)[: _MOST_KEPT[self._passed_kind] - len(self._passed)]
        self._passed_size += size

    def _report_passed(self, pieces: list[Piece]) -> None:
        if self._passed_size:
            pieces.append(Piece(self._passed_kind, self._passed, self._passed_size, self._dropped))
        self._passed, self._passed_size = b"", 0
