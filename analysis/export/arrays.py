"""Arrow arrays over NumPy's memory. `pa.array` would import pandas if it is installed, which takes half a second."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from railgram.analysis.export.catalog import TEXT
from railgram.schema.readers.columns import Slices
from railgram.schema.readers.columns.blocks import Array


def storage(kind: pa.DataType) -> type[np.int32 | np.int64]:
    """What holds an Arrow type's numbers. Unsigned ones keep their bits."""
    return np.int32 if kind.bit_width == 32 else np.int64


def _bitmap(present: Array | None) -> pa.Buffer | None:
    return None if present is None or present.all() else pa.py_buffer(np.packbits(present, bitorder="little"))


def numbers(values: Array, kind: pa.DataType, present: Array | None = None) -> pa.Array:
    content = np.ascontiguousarray(values, storage(kind))
    return pa.Array.from_buffers(kind, len(values), [_bitmap(present), pa.py_buffer(content)])


def flags(values: Array) -> pa.Array:
    return pa.Array.from_buffers(pa.bool_(), len(values), [None, pa.py_buffer(np.packbits(values, bitorder="little"))])


def byte_strings(slices: Slices, kind: pa.DataType, present: Array | None = None) -> pa.Array:
    sizes = slices.sizes if present is None else slices.sizes * present
    offsets = np.zeros(len(sizes) + 1, np.int32)
    np.cumsum(sizes, out=offsets[1:])
    content = (slices if sizes.all() else slices.take(np.flatnonzero(sizes))).packed()
    return pa.Array.from_buffers(kind, len(sizes), [_bitmap(present), pa.py_buffer(offsets), pa.py_buffer(content)])


def _strings(texts: Sequence[str | None]) -> pa.Array:
    encoded = Slices.of([(text or "").encode(errors="backslashreplace") for text in texts])
    return byte_strings(encoded, pa.string(), np.array([text is not None for text in texts], bool))


class Choices:
    """A few values of one type, to be picked by number for many rows."""

    def __init__(self, values: Sequence[object], kind: pa.DataType = TEXT) -> None:
        self._kind = kind
        if kind == TEXT:
            texts = [None if value is None else str(value) for value in values]
            # Sorted, so that the dictionaries of most batches are equal and need no unifying.
            distinct = sorted({text for text in texts if text is not None})
            places: dict[str | None, int] = {text: place for place, text in enumerate(distinct)}
            self._dictionary, cells = _strings(distinct or [""]), [places.get(text) for text in texts]
        else:
            cells = [value if isinstance(value, int) and abs(value) < 1 << 63 else None for value in values]
        self._cells = np.array([cell or 0 for cell in cells], np.int32 if kind == TEXT else storage(kind))
        self._present = np.array([cell is not None for cell in cells], bool)
        self._same = len(set(cells)) == 1

    def pick(self, choices: Array, rows: Array | None = None) -> pa.Array:
        """`choices[rows]` if there are `rows`. That is not worked out where all values are the same, as most are."""
        size = len(choices if rows is None else rows)
        if not self._present.any():
            return pa.nulls(size, self._kind)
        if self._same:
            cells, present = np.full(size, self._cells[0]), None
        else:
            chosen = choices if rows is None else choices.take(rows)
            cells, present = self._cells.take(chosen), None if self._present.all() else self._present.take(chosen)
        if self._kind != TEXT:
            return numbers(cells, self._kind, present)
        return pa.DictionaryArray.from_arrays(numbers(cells, pa.int32(), present), self._dictionary, safe=False)


def plain(values: Sequence[object], kind: pa.DataType) -> pa.Array:
    if kind == pa.string():
        return _strings([None if value is None else str(value) for value in values])
    return Choices(values, kind).pick(np.arange(len(values)))
