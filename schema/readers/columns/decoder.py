"""Reads one step of a layout for all messages before the next.

It follows a message for as long as its sizes agree, whatever its values. A message whose sizes, type or checksum are
wrong is given up and left to the reference parser. Until the end it is read on with the rest, to no effect.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from railgram.schema.expressions import INPUT_SIZE, Node
from railgram.schema.layout import Layout
from railgram.schema.message import Message
from railgram.schema.readers.columns.arrays import Array, expand, group, mix, number_at, window
from railgram.schema.readers.columns.blocks import Block, Column, Path, merge, renumbered, spread
from railgram.schema.readers.columns.old_crc import crc_of
from railgram.schema.readers.columns.scope import Items, Scope, Unsupported, both, within
from railgram.schema.readers.columns.slices import Slices
from railgram.schema.readers.source import fixed_bits, runs
from railgram.schema.schema import Schema
from railgram.schema.steps import (
    Apart,
    Check,
    Checksum,
    Derived,
    EndOfLength,
    Field,
    Length,
    Nested,
    Number,
    Opaque,
    Repeat,
    Rule,
    Step,
)

# Items of varying size cost a pass each. One message with thousands of them is quicker read alone.
_MOST_PASSES = 300
_MOST_COMPARED = 64


class Columns(NamedTuple):
    blocks: list[Block]
    """The records of the inputs that are `whole`, one block for each class and path."""
    whole: Array
    """For each input, whether every field was read. It may still hold illegal values."""
    faults: Array
    """0 if a whole input has no finding. Inputs with the same number have the same findings, word for word."""
    error: Array
    """One of those findings is an error."""


def decode_columns(schema: Schema[Any], inputs: Slices) -> Columns:
    """Each input is one message. Bit-level schemas are left to the other readers: none of their inputs is whole."""
    return _Decoder(schema, inputs).run()


class _Decoder:
    def __init__(self, schema: Schema[Any], inputs: Slices) -> None:
        self._schema, self._layouts, self._inputs, self._data = schema, schema.layouts, inputs, inputs.data
        self._lost = np.full(len(inputs), schema.bit_level)
        self._error = np.zeros(len(inputs), bool)
        self._faults = np.zeros(len(inputs), np.uint64)
        self._blocks: dict[tuple[type[Message] | None, Path], list[Block]] = {}

    def run(self) -> Columns:
        inputs, rows = self._inputs, np.arange(len(self._inputs))
        top = Scope(Block(None, (), rows, (), {INPUT_SIZE: inputs.sizes}), None, rows, inputs.start, inputs.end)
        top.starts[INPUT_SIZE] = inputs.start, 0
        if not self._lost.all():
            for scope in self._records(self._schema.root, _inner(top, rows, inputs.start, (), ())):
                self._give_up(scope, scope.at != inputs.end[scope.owner])
        kept = np.where(self._lost, -1, rows)
        blocks = [merge(parts) for found in self._blocks.values() if (parts := renumbered(found, kept))]
        self._faults[self._lost] = 0
        return Columns(blocks, ~self._lost, self._faults, self._error & ~self._lost)

    def _give_up(self, scope: Scope, where: Array | None) -> None:
        if where is None or where.any():
            self._lost[scope.block.row if where is None else scope.block.row[where]] = True

    def _records(self, base: type[Message], scope: Scope) -> Iterator[Scope]:
        """Read a record at each position, and yield those of each class."""
        for message_type, part in self._variants(base, scope):
            self._record(message_type, part)
            self._keep(part)
            yield part

    def _keep(self, scope: Scope) -> None:
        self._blocks.setdefault((scope.block.message_type, scope.block.path), []).append(scope.block)

    def _variants(self, base: type[Message], scope: Scope) -> Iterator[tuple[type[Message], Scope]]:
        layout = self._layouts.layout(base)
        if not layout.abstract:
            yield base, scope
            return
        steps = self._layouts.selectors(base)
        matrix = window(self._data, scope.at, max([1] + [(layout.offsets[s.name] + s.bits + 7) // 8 for s in steps]))
        keys = {step.name: _number(step, matrix, layout.offsets[step.name]) for step in steps}
        firsts, numbers = group(*keys.values() or [np.zeros(len(matrix))])
        choices = [self._layouts.select(base, {name: int(key[at]) for name, key in keys.items()}) for at in firsts]
        distinct = list(dict.fromkeys(choices))
        chosen = np.array([distinct.index(choice) for choice in choices])[numbers]
        for number, message_type in enumerate(distinct):
            part = scope if len(distinct) == 1 else _part(scope, np.flatnonzero(chosen == number))
            if message_type is base:
                self._give_up(part, None)
            else:
                yield from self._variants(message_type, part)

    def _record(self, message_type: type[Message], scope: Scope) -> None:
        layout, first = self._layouts.layout(message_type), scope.at
        ends: list[Array] = []
        scope.block.message_type = message_type
        try:
            for run in runs(layout.steps, lambda step: isinstance(step, Check)):
                step = run[0]
                if isinstance(step, EndOfLength):
                    self._give_up(scope, scope.at != scope.end)
                    scope.end = ends.pop()
                elif isinstance(step, Check):
                    self._check(step, scope)
                elif not isinstance(step, Field):
                    raise Unsupported
                else:
                    self._fields(run, scope, layout, first, ends)
        except Unsupported:
            self._give_up(scope, None)
        # The items point back to this scope, and would keep its arrays until the next garbage collection.
        scope.lists.clear()

    def _fields(self, run: list[Step], scope: Scope, layout: Layout, first: Array, ends: list[Array]) -> None:
        step = run[0]
        there = scope.holds(step.when)
        if there is not None:
            scope.block.present[step.name] = there
        if fixed_bits(step) is not None:
            self._fixed(run, scope, there, first, ends)
            return
        scope.starts[step.name] = scope.at, 0
        if isinstance(step, Opaque):
            self._opaque(step, scope, there, layout.tails[step] // 8)
        elif isinstance(step, Nested):
            self._nested(step, scope, there)
        elif isinstance(step, Repeat):
            self._repeat(step, scope, there, layout.tails[step] // 8)

    def _fixed(self, run: list[Step], scope: Scope, there: Array | None, first: Array, ends: list[Array]) -> None:
        size, spare = divmod(sum(fixed_bits(step) or 0 for step in run), 8)
        if spare:
            raise Unsupported
        start = scope.at
        self._advance(scope, size if there is None else size * there)
        matrix = window(self._data, start, size)
        if there is not None:
            matrix[~there] = 0
        offset = 0
        for step in run:
            if isinstance(step, Check):
                self._check(step, scope)
                continue
            bits = fixed_bits(step) or 0
            scope.starts[step.name] = start, offset
            if isinstance(step, Number) and bits <= 64:
                self._value(step, scope, _number(step, matrix, offset), there)
            else:
                self._wide(step, scope, start + offset // 8, there, offset % 8 + bits % 8)
            offset += bits
            if isinstance(step, Length):
                ends.append(scope.end)
                self._open_length(step, scope, start + offset // 8, offset % 8)
            elif isinstance(step, Checksum):
                self._checksum(step, scope, first, start + (offset - bits) // 8, there)

    def _advance(self, scope: Scope, size: Array | int) -> None:
        at = scope.at + size
        self._give_up(scope, at > scope.end)
        scope.at = np.minimum(at, scope.end)

    def _wide(self, step: Step, scope: Scope, start: Array, there: Array | None, unaligned: int) -> None:
        if unaligned or (isinstance(step, Number) and (step.allowed or step.little or isinstance(step, Derived))):
            raise Unsupported
        size = (fixed_bits(step) or 0) // 8
        scope.block.values[step.name] = Slices(self._data, start, start + (size if there is None else size * there))

    def _open_length(self, step: Length, scope: Scope, after: Array, unaligned: int) -> None:
        if unaligned or step.granule % 8 or step.bits > 32:
            raise Unsupported
        end = after + (_numbers(scope.value(step.name)) - step.plus) * (step.granule // 8)
        self._give_up(scope, (end + step.leaves // 8 > scope.end) | (end < scope.at))
        scope.end = np.maximum(np.minimum(end, scope.end), scope.at)

    def _checksum(self, step: Checksum, scope: Scope, first: Array, last: Array, there: Array | None) -> None:
        due = both(both(there, scope.holds(step.checked)), ~self._lost[scope.block.row])
        assert due is not None
        computed = crc_of(step.crc, Slices(self._data, first[due], last[due]))
        wrong = computed != _numbers(scope.value(step.name))[due].view(np.uint64)
        self._lost[scope.block.row[due][wrong]] = True

    def _value(self, step: Number, scope: Scope, values: Array, there: Array | None) -> None:
        scope.block.values[step.name] = values
        if step.allowed is not None:
            illegal = both(there, ~within(values, step.allowed))
            if isinstance(step, Derived) and step.severity == "error":
                self._give_up(scope, illegal)
            else:
                self._fault(step, scope, illegal)

    def _check(self, step: Check, scope: Scope) -> None:
        if isinstance(step, Rule):
            applies = both(scope.holds(step.when), scope.known([step.name]))
            if applies is None or applies.any():
                self._fault(step, scope, both(applies, scope.holds(Node("not", (step.test,)))))
        elif isinstance(step, Apart):
            self._apart(step, scope)

    def _fault(self, step: Number | Check, scope: Scope, where: Array | None) -> None:
        """Add to each input's number all that the finding's words depend on: the rule, the place and the value."""
        if where is not None and not where.any():
            return
        places = np.arange(len(scope.at)) if where is None else np.flatnonzero(where)
        rows, value = scope.block.row[places], scope.value(step.name).take(places)
        if isinstance(value, Slices):
            texts, numbers = value.distinct()
            value = np.array([hash(text) for text in texts], np.int64)[numbers]
        start = scope.start_bit(step.name)[places] - self._inputs.start[rows] * 8
        place = hash((scope.block.path, scope.prefix)) & 0xFFFFFFFFFFFF
        indexes = (index[places] for index in scope.block.indexes)
        np.add.at(self._faults, rows, mix(id(step), place, value, start, *indexes))
        if step.severity == "error":
            self._error[rows] = True

    def _apart(self, step: Apart, scope: Scope) -> None:
        if step.among not in scope.lists:
            raise Unsupported
        items = scope.lists[step.among]
        self._give_up(scope, items.counts > _MOST_COMPARED)
        due = both(both(scope.holds(step.when), items.counts > 1), ~self._lost[scope.block.row])
        if due is None or not due.any():
            return
        # Few lists differ in their sequence of values, so the rule itself judges one of each.
        matrix = np.zeros((int(items.counts[due].max()), int(due.sum())), np.int64)
        columns = np.cumsum(due) - 1
        pieces = [(piece, mask) for piece in items.pieces if (mask := due[piece.owner]).any()]
        for piece, mask in pieces:
            matrix[piece.block.indexes[-1][mask], columns[piece.owner[mask]]] = _numbers(piece.value(step.name))[mask]
        counts = items.counts[due]
        firsts, numbers = group(counts, *matrix)
        verdicts = [step.offender(matrix[: counts[first], first].tolist()) for first in firsts]
        if any(verdict is not None for verdict in verdicts):
            offender = np.full(len(due), -1)
            offender[due] = np.array([-1 if verdict is None else verdict for verdict in verdicts])[numbers]
            for piece, _ in pieces:
                self._fault(step, piece, offender[piece.owner] == piece.block.indexes[-1])

    def _extent(self, node: Node, scope: Scope, there: Array | None, item_bits: int) -> Array:
        """A count, made 0 where it cannot be followed."""
        counts = np.broadcast_to(_numbers(scope.evaluate(node)), scope.at.shape).astype(np.int64)
        counts = counts if there is None else counts * there
        self._give_up(scope, (counts < 0) | (counts > (scope.end - scope.at) * 8 // max(item_bits, 1)))
        return np.where(self._lost[scope.block.row], 0, counts)

    def _rest(self, scope: Scope, there: Array | None, tail: int) -> Array:
        sizes: Array = np.maximum(scope.end - tail - scope.at, 0) * ~self._lost[scope.block.row]
        return sizes if there is None else sizes * there

    def _opaque(self, step: Opaque, scope: Scope, there: Array | None, tail: int) -> None:
        if step.fill is not None or (step.granule != 8 and step.size is not None):
            raise Unsupported
        start = scope.at
        size = self._rest(scope, there, tail) if step.size is None else self._extent(step.size, scope, there, 8)
        self._advance(scope, size)
        scope.block.values[step.name] = Slices(self._data, start, scope.at)

    def _nested(self, step: Nested, scope: Scope, there: Array | None) -> None:
        size = len(scope.at)
        owner = np.arange(size) if there is None else np.flatnonzero(there)
        if not len(owner):
            return
        at = scope.at.copy()
        if self._layouts.layout(step.item).abstract:
            for piece in self._records(step.item, _item(scope, step, owner, np.zeros_like(owner), at[owner])):
                at[piece.owner] = piece.at
        else:
            indexes = tuple(index[owner] for index in scope.block.indexes)
            inner = _inner(scope, owner, at[owner], scope.block.path, indexes)
            inner.holder, inner.prefix = scope.holder or scope.block.message_type, f"{scope.prefix}{step.name}."
            self._record(step.item, inner)
            at[owner] = inner.at
            for name, column in inner.block.values.items():
                scope.block.values[f"{step.name}.{name}"] = column if there is None else spread(column, owner, size)
                if there is not None or name in inner.block.present:
                    mask = spread(inner.block.has(name), owner, size)
                    scope.block.present[f"{step.name}.{name}"] = _numbers(mask)
        scope.at = at

    def _repeat(self, step: Repeat, scope: Scope, there: Array | None, tail: int) -> None:
        fewest, most = self._layouts.item_size(step.item)
        counts = None if step.count is None else self._extent(step.count, scope, there, fewest)
        if fewest != most or step.until or not fewest or (step.packed and counts is None):
            items = self._item_by_item(step, scope, there, counts, tail)
        else:
            items = Items(-(self._rest(scope, there, tail) * 8 // -fewest) if counts is None else counts)
            self._all_items(step, scope, items, fewest)
        scope.lists[step.name] = items
        if step.at_most is not None:
            self._give_up(scope, items.counts > step.at_most)
        if step.counted_by:
            self._give_up(scope, both(there, items.counts != scope.value(step.counted_by)))

    def _all_items(self, step: Repeat, scope: Scope, items: Items, bits: int) -> None:
        if bits % 8 if not step.packed else 8 % bits:
            raise Unsupported
        owner, index = expand(items.counts)
        piece = _item(scope, step, owner, index, scope.at[owner] + index * bits // 8)
        self._advance(scope, (items.counts * bits + 7) // 8)
        if not len(owner):
            return
        if isinstance(step.item, Number) or step.packed:
            self._plain_items(step, piece, bits)
            items.pieces.append(piece)
        else:
            items.pieces += self._records(step.item, piece)

    def _plain_items(self, step: Repeat, piece: Scope, bits: int) -> None:
        """Numbers, or records of a few bits that hold nothing but numbers."""
        if bits > 64:
            raise Unsupported
        matrix, offset = window(self._data, piece.at, (bits + 7) // 8), 0
        if step.packed:
            matrix = (matrix[:, 0] << 8 - bits - piece.block.indexes[-1] * bits % 8).astype(np.uint8)[:, None]
        if not isinstance(step.item, Number):
            piece.block.message_type = step.item
        for member in [step.item] if isinstance(step.item, Number) else self._layouts.layout(step.item).steps:
            if isinstance(member, Check):
                self._check(member, piece)
            elif isinstance(member, Number) and not isinstance(member, Derived):
                piece.starts[member.name] = piece.at, offset
                self._value(member, piece, _number(member, matrix, offset), None)
                offset += member.bits
            else:
                raise Unsupported
        self._keep(piece)

    def _item_by_item(self, step: Repeat, scope: Scope, there: Array | None, counts: Array | None, tail: int) -> Items:
        if isinstance(step.item, Number) or step.packed:
            raise Unsupported
        items, at = Items(np.zeros(len(scope.at), np.int64)), scope.at.copy()
        going = np.ones(len(at), bool) if there is None else there.copy()
        for index in range(_MOST_PASSES + 1):
            going &= ~self._lost[scope.block.row]
            if counts is not None:
                going &= counts > index
            elif not step.until:
                going &= at < scope.end - tail
            if index == _MOST_PASSES or not len(owner := np.flatnonzero(going)):
                break
            items.counts += going
            for piece in self._records(step.item, _item(scope, step, owner, np.full(len(owner), index), at[owner])):
                at[piece.owner] = piece.at
                items.pieces.append(piece)
                if step.until and issubclass(piece.block.message_type or Message, step.until):
                    going[piece.owner] = False
        self._give_up(scope, going)
        scope.at = at
        return items


def _number(step: Number, matrix: Array, offset: int) -> Array:
    values = number_at(matrix, offset, step.bits, step.little and not offset % 8 and not step.bits % 8)
    return values.view(np.int64) << 64 - step.bits >> 64 - step.bits if step.signed else values


def _numbers(column: Column | int) -> Array:
    if isinstance(column, Slices):
        raise Unsupported
    return np.asarray(column)


def _inner(scope: Scope, owner: Array, at: Array, path: Path, indexes: tuple[Array, ...]) -> Scope:
    return Scope(Block(None, path, scope.block.row[owner], indexes), scope, owner, at, scope.end[owner])


def _path_to(scope: Scope, step: Field) -> Path:
    """A nested record's lists belong to the record around it."""
    holder = scope.holder or scope.block.message_type
    assert holder is not None
    return (*scope.block.path, (holder, scope.prefix + step.name))


def _item(scope: Scope, step: Field, owner: Array, index: Array, at: Array) -> Scope:
    return _inner(scope, owner, at, _path_to(scope, step), (*(outer[owner] for outer in scope.block.indexes), index))


def _part(scope: Scope, places: Array) -> Scope:
    return Scope(scope.block.take(places), scope.outer, scope.owner[places], scope.at[places], scope.end[places])
