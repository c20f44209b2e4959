"""Many messages as columns. The walk's trail is sorted by mark, and then each mark's fields are read in one go."""

from __future__ import annotations

import threading
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from railgram.schema.expressions import TRUE
from railgram.schema.message import Message
from railgram.schema.readers.columns.assembler import Unsupported, cell_of
from railgram.schema.readers.columns.blocks import Array, Block, Column, Path, number_type, spread
from railgram.schema.readers.columns.marks import Mark, Passed
from railgram.schema.readers.columns.slices import Slices
from railgram.schema.readers.columns.trails import NO_ENTRY, Walker
from railgram.schema.readers.columns.walk import Cell, Visit, read_bits
from railgram.schema.readers.source import fixed_bits
from railgram.schema.schema import Schema
from railgram.schema.steps import Field, Nested, Number, Repeat, Reserved
from railgram.support.kernel_tables import Table
from railgram.support.kernels import Bytes, Ints, Row, kernel, row

M = TypeVar("M", bound=Message)
_INPUT = -1
_VISITS_AT_HAND = 128


class Columns(NamedTuple):
    """What `decode_columns` read."""

    blocks: list[Block]
    """The records of the inputs that are `whole`: one block for each class and path, in wire order."""
    whole: Array
    """For each input, whether every field was read. It may still hold illegal values."""


def decode_columns(
    schema: Schema[M], inputs: Slices, names: Collection[str] | None = None, *, known_whole: bool = False
) -> Columns:
    """Each input is one message. Without `names`, every field but the reserved ones gets a column.

    With `names`, there are blocks only for the root and for lists that may hold such a field, at any depth.
    `known_whole` saves the checksums and rules, and passes over what is not asked for.
    """
    chosen = None if names is None else frozenset(names)
    return _decoder(schema, chosen, known_whole, threading.get_ident()).decode(inputs)


@lru_cache(maxsize=64)
def _decoder(schema: Schema[Message], names: frozenset[str] | None, known_whole: bool, thread: int) -> _Decoder:
    return _Decoder(schema, names, known_whole)


@row
class _Source(Row):
    """What sorting needs to know of a mark."""

    owner: int
    """The mark that starts the record which this one lies in, or `_INPUT`."""
    list: int
    """The first mark of its list. The items of one list may be of many classes."""
    filled: int
    first: int
    """Its sorted visits run from `first` up to `filled`."""
    last_owner: int
    next_index: int
    """Of the list, while sorting."""


class _Sorted(NamedTuple):
    at: Ints
    amount: Ints
    owner: Ints
    """The number of the record around it in that record's block, or of the input."""
    item: Ints
    """The index of its first item in its list."""


class _Plan(NamedTuple):
    """What to make of the visits to one mark."""

    mark: Mark
    owner: int
    path: Path | None
    """Set if they make a block of their own."""
    columns: dict[str, tuple[Field, int]]
    cells: dict[type[np.integer], tuple[list[str], Table[Cell]]]
    """The numbers among the columns, by their type."""
    optional: bool


class _Decoder:
    def __init__(self, schema: Schema[Message], names: frozenset[str] | None, known_whole: bool) -> None:
        self._layouts, self._names = schema.layouts, names
        self._plans: list[_Plan] = []
        self._open: list[tuple[int, int]] = []
        """The blocks around the compiler's place: the mark that starts each, and the length of its path."""
        self._deferred = False
        """The visit to a record's first fields is to stand for its start too, which halves the trail of long lists."""
        self._holds: dict[type[Message], bool] = {}
        self._walker, self._scratch = Walker(), np.empty((4, 0), np.int64)
        self._entry = self._walker.programs.trail_entry(schema, self._marker, checked=not known_whole) or NO_ENTRY
        lists = {plan.path: number for number, plan in enumerate(self._plans)}
        self._sources = Table.of(_Source, [_Source(plan.owner, lists[plan.path]) for plan in self._plans])

    def _is_wanted(self, step: Field) -> bool:
        if isinstance(step, Nested | Repeat):
            return self._is_wanted(step.item) if isinstance(step.item, Number) else self._holds_wanted(step.item)
        return not isinstance(step, Reserved) if self._names is None else step.name in self._names

    def _holds_wanted(self, base: type[Message]) -> bool:
        if base not in self._holds:
            self._holds[base] = True  # For a record that holds itself.
            layouts = map(self._layouts.layout, self._layouts.concrete(base))
            steps = (step for layout in layouts for step in layout.fields.values())
            self._holds[base] = self._names is None or any(map(self._is_wanted, steps))
        return self._holds[base]

    def _marker(self, mark: Mark) -> int | None:
        owner, depth = self._open[-1] if self._open else (_INPUT, 0)
        if mark.passed is Passed.RECORD_END and depth == len(mark.path):
            self._open.pop()
        first_fields, self._deferred = self._deferred, False
        names = [holder.step.name for holder in mark.path[depth:]]
        path = None
        if mark.passed in (Passed.RECORD_START, Passed.ITEMS):
            if (path := self._path(mark, owner, ".".join(names))) is None:
                return None
            if mark.passed is Passed.RECORD_START:
                self._open.append((len(self._plans), len(mark.path)))
        prefix = "".join(f"{name}." for name in names) if path is None else ""
        columns = {prefix + step.name: (step, offset) for step, offset in mark.fields if self._is_wanted(step)}
        if first_fields:
            self._plans[owner] = self._plans[owner]._replace(
                mark=mark, columns=columns, cells=_cells(columns, mark.bits)
            )
            return owner
        if path is None and not columns:
            return None
        steps = [*(holder.step for holder in mark.path[depth:]), *(step for step, _ in mark.fields)]
        optional = path is None and any(step.when != TRUE for step in steps)
        self._plans.append(_Plan(mark, owner, path, columns, _cells(columns, mark.bits), optional))
        self._deferred = mark.before_fields
        return None if self._deferred else len(self._plans) - 1

    def _path(self, mark: Mark, owner: int, name: str) -> Path | None:
        """None for records that nobody wants, and for those whose fields are columns of the record around them."""
        if not mark.path:
            return ()
        step = mark.path[-1].step
        if not self._is_wanted(step) or (isinstance(step, Nested) and not self._layouts.layout(step.item).abstract):
            return None
        outer = self._plans[owner]
        assert outer.path is not None and outer.mark.message_type is not None
        return (*outer.path, (outer.mark.message_type, name))

    def decode(self, inputs: Slices) -> Columns:
        data, trail = inputs.data, self._walker.whole_trail(np.full(len(inputs), self._entry), inputs)
        if self._scratch.shape[1] < trail.bounds[-1]:
            self._scratch = np.empty((4, trail.bounds[-1] * 5 // 4), np.int64)
        _sort(trail.visits, trail.bounds, self._sources, _Sorted(*self._scratch))
        blocks: dict[int, Block] = {}
        stretches = zip(self._sources.column("first").tolist(), self._sources.column("filled").tolist(), strict=True)
        for number, (plan, (first, stop)) in enumerate(zip(self._plans, stretches, strict=True)):
            if first < stop or (plan.path is None and plan.owner in blocks):
                visits = _Sorted(*self._scratch[:, first:stop])
                if plan.path is None:
                    _add_columns(blocks[plan.owner], plan, visits, data)
                elif len(block := _block(plan, visits, blocks.get(plan.owner))):
                    blocks[number], block.values = block, _columns(plan, visits, data, len(block))
        return Columns(list(blocks.values()), trail.whole.view(bool))


def _cells(columns: dict[str, tuple[Field, int]], bits: int) -> dict[type[np.integer], tuple[list[str], Table[Cell]]]:
    by_type: dict[type[np.integer], dict[str, Cell]] = {}
    for name, (step, offset) in columns.items():
        if isinstance(step, Number) and step.bits <= 64:
            by_type.setdefault(number_type(step), {})[name] = cell_of(step, offset, bits)
        elif offset % 8 or (fixed_bits(step) or 0) % 8 or (isinstance(step, Number) and step.little):
            raise Unsupported(f"{name} is not whole bytes")
    return {kind: (list(cells), Table.of(Cell, cells.values())) for kind, cells in by_type.items()}


def _block(plan: _Plan, visits: _Sorted, outer: Block | None) -> Block:
    assert plan.path is not None
    if outer is None:
        return Block(plan.mark.message_type, plan.path, visits.owner.copy(), ())
    rows, indexes = outer.row[visits.owner], [index[visits.owner] for index in outer.indexes]
    if plan.mark.passed is not Passed.ITEMS:
        return Block(plan.mark.message_type, plan.path, rows, (*indexes, visits.item.astype(np.int32)))
    rows, *indexes = (np.repeat(column, visits.amount) for column in (rows, *indexes))
    _count_items(visits, own := np.empty(len(rows), np.int32))
    return Block(plan.mark.message_type, plan.path, rows, (*indexes, own))


def _add_columns(block: Block, plan: _Plan, visits: _Sorted, data: Bytes) -> None:
    columns = _columns(plan, visits, data, len(visits.at))
    if plan.optional:
        present = np.zeros(len(block), bool)
        present[visits.owner] = True
        block.present.update(dict.fromkeys(columns, present))
        columns = {name: spread(column, visits.owner, len(block)) for name, column in columns.items()}
    block.values.update(columns)


def _columns(plan: _Plan, visits: _Sorted, data: Bytes, size: int) -> dict[str, Column]:
    columns: dict[str, Column] = {}
    for kind, (names, cells) in plan.cells.items():
        matrix = np.empty((len(names), size), kind)
        _read_numbers(cells, data, visits, plan.mark.bits, matrix.view(f"i{matrix.itemsize}").ravel())
        columns.update(zip(names, matrix, strict=True))
    for name, (step, offset) in plan.columns.items():
        if plan.mark.passed is Passed.BYTES:
            columns[name] = Slices(data, visits.at.copy(), visits.at + visits.amount)
        elif name not in columns:
            item_size = plan.mark.bits // 8
            before = np.cumsum(visits.amount) - visits.amount
            start = np.repeat(visits.at + offset // 8 - before * item_size, visits.amount) + np.arange(size) * item_size
            columns[name] = Slices(data, start, start + (fixed_bits(step) or 0) // 8)
    return {name: columns[name] for name in plan.columns}


@kernel
def _sort(visits: Table[Visit], bounds: Ints, sources: Table[_Source], into: _Sorted) -> None:
    for mark in range(len(sources)):
        sources[mark].filled = 0
    for place in range(bounds[len(bounds) - 1]):
        sources[visits[place].mark].filled += 1
    total = 0
    for mark in range(len(sources)):
        source = sources[mark]
        source.first, total = total, total + source.filled
        source.filled, source.last_owner = source.first, _INPUT
    for number in range(len(bounds) - 1):
        for place in range(bounds[number], bounds[number + 1]):
            visit = visits[place]
            source, owner = sources[visit.mark], number
            if source.owner != _INPUT:
                owner = sources[source.owner].filled - 1 - sources[source.owner].first
            items = sources[source.list]
            if items.last_owner != owner:
                items.last_owner, items.next_index = owner, 0
            to = source.filled
            into.at[to], into.amount[to] = visit.at, visit.amount
            into.owner[to], into.item[to] = owner, items.next_index
            source.filled += 1
            items.next_index += visit.amount


@kernel
def _count_items(visits: _Sorted, indexes: NDArray[np.int32]) -> None:
    filled = 0
    for visit in range(len(visits.at)):
        first = visits.item[visit]
        for item in range(visits.amount[visit]):
            indexes[filled + item] = first + item
        filled += visits.amount[visit]


@kernel
def _read_numbers(
    cells: Table[Cell], data: Bytes, visits: _Sorted, bits: int, columns: NDArray[np.signedinteger]
) -> None:
    """`columns` has one column after the other. All are filled for a few visits, whose bytes are in the cache."""
    size, before = len(columns) // len(cells), 0
    for first in range(0, len(visits.at), _VISITS_AT_HAND):
        filled = before
        for number in range(len(cells)):
            cell, filled = cells[number], before
            column, swapped, shift, mask, sign = columns[number * size :], cell.little, cell.shift, cell.mask, cell.sign
            for visit in range(first, min(first + _VISITS_AT_HAND, len(visits.at))):
                at, bit = visits.at[visit] + cell.offset, 0
                for _ in range(visits.amount[visit]):
                    column[filled] = read_bits(data, at + (bit >> 3), swapped, shift + (bit & 7), mask, sign)
                    filled, bit = filled + 1, bit + bits
        before = filled
