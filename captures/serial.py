"""Finding frames in the bytes of a serial line, which may start inside a frame and hold noise.

A TCP stream is cut by its lengths (`schema.cutting`). Here any byte may be wrong, so only a whole frame with a right
checksum counts, wherever it starts.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from railgram.schema.cutting import MAX_FRAME_BYTES
from railgram.schema.family import Family

MAX_AFTER_NOISE = 2 << 10
"""Bytes in a frame that only its whole checksum can confirm. Noise announces many longer ones, each dear to try."""
_HEADER_BYTES = 16
"""Enough for any frame to announce its size."""
_MOST_HELD = 2 * MAX_FRAME_BYTES


class Stretch(NamedTuple):
    start: int
    data: bytes
    family: Family | None
    """None for bytes that are no frame."""

    @property
    def end(self) -> int:
        return self.start + len(self.data)


def is_found_in_bytes(family: Family, frame: bytes) -> bool:
    """Whether such a frame tells its own size."""
    return bool(_size_at(family, bytearray(frame), 0))


def _size_at(family: Family, held: bytearray, offset: int) -> int | None:
    """0 if no frame starts here; None if more must come to tell."""
    if framing := family.framing:
        if offset + framing.header_bytes > len(held):
            return None
        return framing.size_at(held, offset) if framing.marker.match(held, offset + framing.marker_offset) else 0
    size = family.codec.announced_size(bytes(held[offset : offset + _HEADER_BYTES]))
    if offset and size > MAX_AFTER_NOISE:
        return 0
    return None if not size and offset + _HEADER_BYTES > len(held) else size


class FrameFinder:
    """For one direction. A line carries one protocol, so two frames in a row settle the family."""

    def __init__(self, families: Sequence[Family]) -> None:
        self.family: Family | None = None
        self._families = families
        self._held = bytearray()
        self._start = 0
        """How many bytes came before those that are held."""
        self._tried = 0
        self._open: list[tuple[int, Family]] = []
        """Offsets below `_tried` where a frame may start that has not ended yet."""

    @property
    def is_empty(self) -> bool:
        return not self._held

    def feed(self, data: bytes) -> Iterator[Stretch]:
        self._held += data
        while found := self._first_frame():
            offset, size, family = found
            self._families = [family] if family is self.family and not offset else self._families
            self.family = family
            yield from self._between(offset)
            yield self._take(size, self.family)
        if len(self._held) > _MOST_HELD:
            yield self._take(len(self._held) - MAX_FRAME_BYTES, None)

    def flush(self) -> Iterator[Stretch]:
        yield from self._between(len(self._held))

    def _first_frame(self) -> tuple[int, int, Family] | None:
        held, still_open = self._held, []
        for offset, family in self._places():
            size = _size_at(family, held, offset)
            if size is None or offset + size > len(held):
                still_open.append((offset, family))
            elif size and family.codec.recognise(bytes(held[offset : offset + size])):
                return offset, size, family
        self._open, self._tried = still_open, len(held)
        return None

    def _places(self) -> Iterator[tuple[int, Family]]:
        yield from self._open
        for offset in range(self._tried, len(self._held)):
            for family in self._families:
                yield offset, family

    def _between(self, size: int) -> Iterator[Stretch]:
        """The bytes before a sound frame. They are damaged frames if the lengths that they announce fill them."""
        sizes, filled = [], 0
        while self.family and filled < size and (claimed := self._claimed(self.family, filled)):
            sizes.append(claimed)
            filled += claimed
        if filled == size:
            yield from (self._take(each, self.family) for each in sizes)
        else:
            yield self._take(size, None)

    def _claimed(self, family: Family, offset: int) -> int | None:
        framing = family.framing
        return framing.claimed_size_at(self._held, offset) if framing else _size_at(family, self._held, offset)

    def _take(self, size: int, family: Family | None) -> Stretch:
        stretch = Stretch(self._start, bytes(self._held[:size]), family)
        del self._held[:size]
        self._start, self._tried, self._open = stretch.end, 0, []
        return stretch
