"""Decoded records as columns."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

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
        return self.present[name] if name in self.present else np.full(len(self), name in self.values)

    def take(self, places: Array) -> Block:
        return replace(
            self,
            row=self.row[places],
            indexes=tuple(index[places] for index in self.indexes),
            values={name: column.take(places) for name, column in self.values.items()},
            present={name: mask[places] for name, mask in self.present.items()},
        )


def number_type(step: Number) -> type[np.integer]:
    return np.int32 if step.limits[1] < 1 << 24 else np.uint64 if step.limits[1] >= 1 << 63 else np.int64


def renumbered(blocks: Iterable[Block], rows: Array) -> list[Block]:
    """With each row `n` now called `rows[n]`, or left out where that is -1."""
    kept = []
    for block in blocks:
        block = replace(block, row=rows[block.row])
        if len(block) and block.row.min() < 0:
            block = block.take(np.flatnonzero(block.row >= 0))
        if len(block):
            kept.append(block)
    return kept


def spread(column: Column, places: Array, size: int) -> Column:
    """A longer column, with these values at `places` and nothing elsewhere."""
    if isinstance(column, Slices):
        start, end = np.zeros(size, np.int64), np.zeros(size, np.int64)
        start[places], end[places] = column.start, column.end
        return Slices(column.data, start, end)
    longer = np.zeros(size, column.dtype)
    longer[places] = column
    return longer


def merge(blocks: Sequence[Block], names: Iterable[str] | None = None) -> Block:
    """One block in wire order, with the named columns or else all. Its class and path are the first block's."""
    if len(blocks) == 1:
        return blocks[0]
    row = np.concatenate([block.row for block in blocks])
    depth = min(len(block.indexes) for block in blocks)
    indexes = [np.concatenate([block.indexes[level] for block in blocks]) for level in range(depth)]
    order = _wire_order(row, indexes)
    places = np.empty(len(row), np.intp)
    places[order] = np.arange(len(row))
    shares = np.split(places, np.cumsum([len(block) for block in blocks])[:-1])
    merged = Block(blocks[0].message_type, blocks[0].path, row[order], tuple(index[order] for index in indexes))
    for name in dict.fromkeys(name for block in blocks for name in block.values) if names is None else names:
        holders = [(block, share) for block, share in zip(blocks, shares, strict=True) if name in block.values]
        if not holders:
            continue
        merged.values[name] = _interleave([(block.values[name], share) for block, share in holders], len(row))
        if len(holders) < len(blocks) or any(name in block.present for block in blocks):
            merged.present[name] = np.zeros(len(row), bool)
            for block, share in holders:
                merged.present[name][share] = block.present.get(name, True)
    return merged


def _wire_order(row: Array, indexes: list[Array]) -> Array:
    widths = [int(index.max(initial=0)).bit_length() for index in indexes]
    if sum(widths) > 32:
        return np.lexsort([*reversed(indexes), row])
    key = row
    for index, width in zip(indexes, widths, strict=True):
        key = key << width | index
    return np.argsort(key, kind="stable")


def _interleave(parts: list[tuple[Column, Array]], size: int) -> Column:
    if texts := [column for column, _ in parts if isinstance(column, Slices)]:
        shares = [share for column, share in parts if isinstance(column, Slices)]
        return spread(Slices.join(texts), np.concatenate(shares), size)
    numbers = [(column, share) for column, share in parts if not isinstance(column, Slices)]
    merged = np.zeros(size, np.uint64 if any(column.dtype == np.uint64 for column, _ in numbers) else np.int64)
    for column, share in numbers:
        merged[share] = column
    return merged
