"""Decoded records as columns."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from railgram.schema.message import Message
from railgram.schema.readers.columns.slices import Array as Array
from railgram.schema.readers.columns.slices import Slices
from railgram.schema.steps import Number

Column = Array | Slices
"""Numbers are of their `number_type`. Bytes, and numbers of over 64 bits, are `Slices`."""

Path = tuple[tuple[type[Message], str], ...]
"""The lists that lead to a record, the outermost first: the class that has each, and its name there."""


@dataclass(slots=True, eq=False)
class Block:
    """The records of one class at one place in the layout. A nested record's fields are columns `outer.inner`."""

    message_type: type[Message] | None
    """None for a list of plain numbers."""
    path: Path
    row: Array
    """The input that each record is from."""
    indexes: tuple[Array, ...]
    """Its index in each list of `path`."""
    values: dict[str, Column] = field(default_factory=dict)
    present: dict[str, Array] = field(default_factory=dict)
    """For the columns that some records lack. Their value there is 0 or empty."""

    def __len__(self) -> int:
        return len(self.row)

    def has(self, name: str) -> Array:
        """For each record, whether it has this column."""
        return self.present[name] if name in self.present else np.full(len(self), name in self.values)


def number_type(step: Number) -> type[np.integer]:
    return np.int32 if step.limits[1] < 1 << 24 else np.uint64 if step.limits[1] >= 1 << 63 else np.int64


def spread(column: Column, places: Array, size: int) -> Column:
    """A longer column, with these values at `places` and nothing elsewhere."""
    if isinstance(column, Slices):
        start, end = np.zeros(size, np.int64), np.zeros(size, np.int64)
        start[places], end[places] = column.start, column.end
        return Slices(column.data, start, end)
    longer = np.zeros(size, column.dtype)
    longer[places] = column
    return longer
