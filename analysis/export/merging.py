"""The blocks that fill one table, as one run of rows in wire order."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from railgram.schema.family import Family
from railgram.schema.readers.columns import Block, Slices
from railgram.schema.readers.columns.blocks import Array


class Share(NamedTuple):
    """A block whose `row` is that of the batch, and the place of its layer in those records."""

    family: Family
    place: int
    block: Block


class Merged:
    """A table has several shares if it holds several classes, editions, or rows of both lanes."""

    def __init__(self, shares: Sequence[Share]) -> None:
        self.shares = shares
        self.size = sum(len(share.block) for share in shares)
        self._targets: Sequence[Array | slice] = [slice(None)]
        if len(shares) > 1:
            self._targets = self._wire_order()
        self.row = self.column(lambda share: share.block.row, np.intp)

    def _wire_order(self) -> list[Array]:
        """For each share, where its records go. Each is in wire order already, and a stable sort makes use of that."""
        blocks = [share.block for share in self.shares]
        sizes = [len(block) for block in blocks]
        rows = np.concatenate([block.row for block in blocks], dtype=np.int64)
        keys = [np.repeat([share.place for share in self.shares], sizes)]
        keys += map(np.concatenate, zip(*(block.indexes for block in blocks), strict=True))
        widths = [int(key.max()).bit_length() for key in keys]
        if sum(widths) > 32:
            order = np.lexsort([*reversed(keys), rows])
        else:
            for key, width in zip(keys, widths, strict=True):
                rows <<= width
                rows |= key
            order = np.argsort(rows, kind="stable")
        targets = np.empty(self.size, np.intp)
        targets[order] = np.arange(self.size)
        return np.split(targets, np.cumsum(sizes[:-1]))

    def column(self, values_of: Callable[[Share], Array | int | None], dtype: type[np.generic]) -> Array:
        """From each share's values, or its one value for all records. Zero where it gives None."""
        given = list(map(values_of, self.shares))
        if len(given) == 1 and isinstance(given[0], np.ndarray):
            return given[0].astype(dtype, copy=False)
        merged = np.zeros(self.size, dtype)
        for target, values in zip(self._targets, given, strict=True):
            if values is not None:
                merged[target] = values
        return merged

    def index(self, level: int) -> Array:
        return self.column(lambda share: share.block.indexes[level], np.int32)

    def numbers(self, name: str, dtype: type[np.generic]) -> tuple[Array, Array | None] | None:
        """A field's values and which records have it. None if no share has a number of that name."""
        found = {s: v for s in self.shares if isinstance(v := s.block.values.get(name), np.ndarray)}
        return (self.column(found.get, dtype), self._present(name, list(found))) if found else None

    def slices(self, name: str) -> tuple[Slices, Array | None] | None:
        """The same for bytes."""
        found = {s: v for s in self.shares if isinstance(v := s.block.values.get(name), Slices)}
        if not found:
            return None
        buffers = {id(each.data): each.data for each in found.values()}
        shifts = dict(zip(buffers, accumulate(map(len, buffers.values()), initial=0), strict=False))
        starts = {share: each.start + shifts[id(each.data)] for share, each in found.items()}
        ends = {share: each.end + shifts[id(each.data)] for share, each in found.items()}
        data = np.concatenate(list(buffers.values())) if len(buffers) > 1 else buffers.popitem()[1]
        merged = Slices(data, self.column(starts.get, np.int64), self.column(ends.get, np.int64))
        return merged, self._present(name, list(found))

    def _present(self, name: str, holders: list[Share]) -> Array | None:
        if len(holders) == len(self.shares) and not any(name in share.block.present for share in holders):
            return None
        return self.column(lambda share: share.block.present.get(name, 1) if share in holders else None, np.bool_)
