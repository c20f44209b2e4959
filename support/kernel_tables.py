"""What Python and kernels share: tables of rows, an index by hash, and a buffer of bytes."""

from __future__ import annotations

import ctypes
from collections.abc import Iterable
from functools import cache
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from railgram.support.kernel_bytes import copy_bytes, little, mix
from railgram.support.kernels import Bytes, Ints, Row, inner, kernel, row

R = TypeVar("R", bound=Row)
ABSENT = -1


@cache
def _dtype(kind: type[Row]) -> np.dtype[np.void]:
    return np.dtype([(field[0], np.dtype(field[1])) for field in kind._fields_], align=True)


class Table(Generic[R]):
    """Rows of one class, zero at first. `table[n].cell` is the same in Python and in a kernel, and both may write it.

    A row that Python holds is good until the table grows. A kernel may only index a table and take its `len`.
    """

    __slots__ = ("_rows", "array", "kind")

    def __init__(self, kind: type[R], size: int | NDArray[np.void] = 0) -> None:
        self.kind = kind
        self.array = size if isinstance(size, np.ndarray) else np.zeros(size, _dtype(kind))
        self._rows: ctypes.Array[R] | None = None

    @classmethod
    def of(cls, kind: type[R], rows: Iterable[R]) -> Table[R]:
        return cls(kind, np.frombuffer(bytearray().join(map(bytes, rows)), _dtype(kind)))

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, index: int) -> R:
        found: R = (self._rows or self._view())[index]
        return found

    def __setitem__(self, index: int, value: R) -> None:
        """For Python only."""
        (self._rows or self._view())[index] = value

    def column(self, name: str) -> Ints:
        """A view, with strides."""
        return self.array[name]

    def take(self, rows: slice | NDArray[np.integer] | NDArray[np.bool_]) -> Table[R]:
        if isinstance(rows, slice):
            return Table(self.kind, self.array[rows])
        # NumPy copies named cells one by one, but a matrix row by row.
        return self._of_matrix(self._matrix()[rows])

    def joined(self, *others: Table[R]) -> Table[R]:
        return self._of_matrix(np.concatenate([table._matrix() for table in (self, *others)]))

    def padded(self, more: int) -> Table[R]:
        return self.joined(Table(self.kind, more))

    def reserve(self, size: int) -> None:
        """Grow, if need be, to at least this many rows."""
        if size > len(self):
            self.array = self.padded(max(size - len(self), len(self))).array
            self._rows = None

    def kernel_view(self, compiled: bool) -> object:
        return self.array if compiled else self._rows or self._view()

    def _view(self) -> ctypes.Array[R]:
        self._rows = (self.kind * len(self.array)).from_buffer(self.array.view(np.uint8).data)
        return self._rows

    def _matrix(self) -> Ints:
        return self.array.view(np.int64).reshape(len(self), len(self.kind._fields_))

    def _of_matrix(self, matrix: Ints) -> Table[R]:
        return Table(self.kind, matrix.reshape(-1).view(_dtype(self.kind)))


@row
class Slot(Row):
    key: int
    """With its bits inverted, so that zero is a free slot."""
    value: int


class Index:
    """A map from hashes, as `mix` makes them, to numbers. Python fills it; a kernel calls `find` on `slots`."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self.slots = Table(Slot, 64)
        self._values: dict[int, int] = {}

    def __len__(self) -> int:
        return len(self._values)

    def get(self, key: int) -> int:
        return self._values.get(key, ABSENT)

    def set(self, key: int, value: int) -> None:
        """To forget a key, set it to `ABSENT`. It keeps its slot until `clear`."""
        self._values[key] = value
        changed: Iterable[tuple[int, int]] = [(key, value)]
        if 2 * len(self._values) > len(self.slots):
            self.slots, changed = Table(Slot, 4 * len(self.slots)), self._values.items()
        for key, value in changed:
            slot = self.slots[_slot_of(self.slots, key)]
            slot.key, slot.value = ~key, value


@inner
def _slot_of(slots: Table[Slot], key: int) -> int:
    mask = len(slots) - 1
    at = key & mask
    while slots[at].key != 0 and slots[at].key != ~key:
        at = at + 1 & mask
    return at


@inner
def find(slots: Table[Slot], key: int) -> int:
    """The number that an `Index` has for a hash, or `ABSENT`."""
    slot = slots[_slot_of(slots, key)]
    return slot.value if slot.key != 0 else ABSENT


@inner
def hash_bytes(state: int, data: Bytes, start: int, end: int) -> int:
    """`mix` for a range of bytes."""
    other = mix(state, end - start)
    while start + 16 <= end:  # Two chains, since each multiplication waits for the one before.
        state, other = mix(state, little(data, start, 8)), mix(other, little(data, start + 8, 8))
        start += 16
    while start < end:
        state = mix(state, little(data, start, min(end - start, 8)))
        start += 8
    return mix(state, other)


@kernel
def _first_rows(keys: Ints, seen: Table[Slot], firsts: Ints) -> int:
    """-1 if `seen` is too small."""
    count = 0
    for place in range(len(keys)):
        key = keys[place] & 0x7FFFFFFFFFFFFFFF
        slot = seen[_slot_of(seen, key)]
        if slot.key == 0:
            if count == len(firsts):
                return -1
            slot.key, firsts[count] = ~key, place
            count += 1
    return count


def first_rows(keys: Ints) -> Ints:
    """Where each key first stands, in rising order. Many times quicker than `np.unique` where few are distinct."""
    keys, room = np.ascontiguousarray(keys), 1024
    while (count := _first_rows(keys, Table(Slot, 2 * room), firsts := np.empty(room, np.int64))) < 0:
        room *= 8
    return firsts[:count]


@kernel
def _gather(data: Bytes, starts: Ints, sizes: Ints, target: Bytes) -> int:
    used = 0
    for place in range(len(starts)):
        copy_bytes(target, used, data, starts[place], sizes[place])
        used += sizes[place]
    return used


class Buffer:
    """Bytes that rows point into. More can be added behind them, and those that are there keep their offsets."""

    __slots__ = ("array", "used")

    def __init__(self, room: int = 0) -> None:
        self.array: Bytes = np.empty(room, np.uint8)
        self.used = 0

    def reserve(self, size: int) -> None:
        """Make room for so many more bytes."""
        if self.used + size > len(self.array):
            larger = np.empty(max(self.used + size, len(self.array) * 3 // 2), np.uint8)
            larger[: self.used] = self.array[: self.used]
            self.array = larger

    def append(self, data: bytes | Bytes) -> int:
        """Returns where they start."""
        self.reserve(len(data))
        start, self.used = self.used, self.used + len(data)
        self.array.data[start : self.used] = data  # type: ignore[assignment, unused-ignore]
        return start

    def gathered(self, starts: Ints, sizes: Ints) -> Buffer:
        """A new buffer with these ranges end to end."""
        other = Buffer(int(sizes.sum()))
        if len(sizes):
            other.used = _gather(self.array, np.ascontiguousarray(starts), sizes, other.array)
        return other

    def read(self, start: int, end: int) -> bytes:
        return self.array[start:end].tobytes()
