"""Cutting frames out of a byte stream that may start in mid-frame, have holes, or be damaged."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Literal, NamedTuple

# Every open stream of some other protocol is being skipped, so little is kept of that.
_MOST_KEPT = {"damaged": 65536, "skipped": 2048}

PieceKind = Literal["frame", "damaged", "part", "skipped"]


class Framing(NamedTuple):
    size_at: Callable[[bytearray, int], int | None]
    """The size of the frame that starts here, whole or not; 0 if none does; None if more bytes must come to tell."""
    claimed_size_at: Callable[[bytearray, int], int | None]
    """The same by its lengths alone, with no check."""
    marker: re.Pattern[bytes]
    """Fits an ordinary frame at `marker_offset`, within its header, and most damaged ones."""
    marker_offset: int
    header_bytes: int
    length_is_checked: bool
    """A checksum covers the length, so a frame that never ends is cut short, not mistaken."""


class Piece(NamedTuple):
    """`damaged` stood where a frame was due; `skipped` came before the first; `part` is a frame that ends early."""

    kind: PieceKind
    data: bytes
    size: int
    """Of `skipped` and `damaged`, all the bytes, though only the first are kept. Of a `part`, its announced size."""
    end: int
    """How many bytes had been fed up to the end of this piece."""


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
