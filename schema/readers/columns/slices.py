"""Many byte strings as ranges of one buffer."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from railgram.schema.marks import Place
from railgram.support.kernel_bytes import ROWS_AHEAD, prefetch
from railgram.support.kernel_tables import Buffer, Slot, Table, hash_bytes
from railgram.support.kernels import Bytes, Ints, kernel

Array = NDArray[Any]
"""Of whole numbers of any width, or of truth values."""
_RECENT = 1024


@dataclass(slots=True, eq=False)
class Slices:
    """Row `n` is `data[start[n]:end[n]]`."""

    data: Bytes
    start: Ints
    end: Ints

    def __post_init__(self) -> None:
        # Kernels take only contiguous, writable arrays.
        self.data = np.require(self.data, np.uint8, ("C", "W"))
        self.start, self.end = np.require(self.start, np.int64, ("C", "W")), np.require(self.end, np.int64, ("C", "W"))

    @classmethod
    def of(cls, items: Sequence[bytes]) -> Slices:
        """From separate byte strings, which are copied into one buffer."""
        sizes = np.fromiter(map(len, items), np.int64, len(items))
        end = np.cumsum(sizes)
        return cls(np.frombuffer(bytearray().join(items), np.uint8), end - sizes, end)

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, index: int) -> bytes:
        return self.data[self.start[index] : self.end[index]].tobytes()

    def __iter__(self) -> Iterator[bytes]:
        view = self.data.data
        return (bytes(view[start:end]) for start, end in zip(self.start.tolist(), self.end.tolist(), strict=True))

    @property
    def sizes(self) -> Array:
        """The length of each, in bytes."""
        sizes: Array = self.end - self.start
        return sizes

    def take(self, rows: Array | slice) -> Slices:
        """Only these rows, over the same buffer."""
        return Slices(self.data, self.start[rows], self.end[rows])

    def numbers(self, place: Place) -> tuple[Ints, NDArray[np.bool_]]:
        """`Place.read` of each, and whether it is long enough for that. The number is 0 where it is not."""
        is_there, offsets = self.sizes >= place.end, range(place.at, place.end)
        starts, numbers = self.start[is_there], np.zeros(len(self), np.int64)
        covering = np.zeros(len(starts), np.int64)
        for offset in reversed(offsets) if place.little else offsets:
            covering = covering << 8 | self.data[starts + offset]
        numbers[is_there] = covering >> -(place.start + place.bits) % 8 & (1 << min(place.bits, 63)) - 1
        return numbers, is_there

    def hashes(self) -> Ints:
        """A 64-bit hash of each."""
        _hash_each(self.data, self.start, self.end, hashes := np.empty(len(self), np.int64))
        return hashes

    def distinct(self) -> tuple[list[bytes], Array]:
        """The different strings, and for each row which one it is."""
        _, firsts, numbers = np.unique(self.hashes(), return_index=True, return_inverse=True)
        return list(self.take(firsts)), numbers

    def without_copies(self) -> tuple[Slices, Ints]:
        """Most rows that repeat one shortly before them are left out. Also gives each row's place among those left."""
        firsts, places = np.empty((2, len(self)), np.int64)
        count = _first_copies(self.data, self.start, self.end, Table(Slot, _RECENT), firsts, places)
        return self.take(firsts[:count]), places

    def packed(self) -> Bytes:
        """All the bytes, end to end."""
        buffer = Buffer()
        buffer.array = self.data
        return buffer.gathered(self.start, self.sizes).array


@kernel
def _hash_each(data: Bytes, starts: Ints, ends: Ints, hashes: Ints) -> None:
    for number in range(len(starts)):
        hashes[number] = hash_bytes(0, data, starts[number], ends[number])


@kernel
def _first_copies(data: Bytes, starts: Ints, ends: Ints, recent: Table[Slot], firsts: Ints, places: Ints) -> int:
    """Returns the number of `firsts`."""
    count = 0
    for number in range(len(starts)):
        coming = min(number + ROWS_AHEAD, len(starts) - 1)
        prefetch(data, starts[coming], ends[coming])
        key = hash_bytes(0, data, starts[number], ends[number])
        slot = recent[key & len(recent) - 1]
        if slot.key != ~key:
            slot.key, slot.value, firsts[count] = ~key, count, number
            count += 1
        places[number] = slot.value
    return count
