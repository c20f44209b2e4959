"""Expressions over columns."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from railgram.schema.expressions import OPERATORS, TRUE, Node, field_names
from railgram.schema.message import Message
from railgram.schema.readers.columns.arrays import Array
from railgram.schema.readers.columns.blocks import Block, Column
from railgram.schema.readers.columns.slices import Slices
from railgram.schema.values import Legal

_COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")


class Unsupported(Exception):
    """Columns cannot express this, so the messages are left to the other readers."""


@dataclass(slots=True)
class Items:
    """The items of one list, in pieces, each with the record that owns each item."""

    counts: Array
    pieces: list[Scope] = field(default_factory=list)


@dataclass(slots=True, eq=False)
class Scope:
    """Records that are being read together, and how far."""

    block: Block
    outer: Scope | None
    owner: Array
    """For each record, its place in `outer`."""
    at: Array
    end: Array
    holder: type[Message] | None = None
    prefix: str = ""
    """For a nested record: the class whose columns its fields become, and what their names start with."""
    lists: dict[str, Items] = field(default_factory=dict)
    starts: dict[str, tuple[Array, int]] = field(default_factory=dict)
    """Where each field starts: bytes, and bits after that."""

    def _find(self, name: str) -> tuple[Scope, Array | None]:
        scope, places = self, None
        while name not in scope.starts:
            if scope.outer is None:
                raise Unsupported
            scope, places = scope.outer, scope.owner if places is None else scope.owner[places]
        return scope, places

    def known(self, names: Iterable[str]) -> Array | None:
        """Which records have all these fields; None if all do."""
        mask = None
        for name in names:
            scope, places = self._find(name)
            if name in scope.block.present:
                there = scope.block.present[name]
                mask = both(mask, there if places is None else there[places])
        return mask

    def holds(self, node: Node) -> Array | None:
        if node is TRUE or node == TRUE:
            return None
        truth = np.broadcast_to(np.asarray(self.evaluate(node), bool), self.at.shape)
        return both(self.known(field_names(node)), truth)

    def start_bit(self, name: str) -> Array:
        scope, places = self._find(name)
        start, bits = scope.starts[name]
        return np.asarray((start if places is None else start[places]) * 8 + bits)

    def value(self, name: str, *keys: Any) -> Column:
        """For a list, its size."""
        scope, places = self._find(name)
        column: Column
        if name in scope.lists:
            column = _item_value(scope.lists[name], name, *keys) if keys else scope.lists[name].counts
        elif (dotted := ".".join(map(str, (name, *keys)))) in scope.block.values:
            column = scope.block.values[dotted]
        else:
            raise Unsupported
        return column if places is None else column.take(places)

    def evaluate(self, node: Node) -> Any:
        op = node.op
        if op == "const":
            return node.args[0]
        if op == "field":
            return self.value(*node.args)
        left = self.evaluate(node.args[0])
        if op == "len":
            return left.sizes if isinstance(left, Slices) else left
        right: Any = self.evaluate(node.args[1]) if len(node.args) > 1 else None
        if op == "matches":
            texts, numbers = left.distinct()
            return np.array([OPERATORS[op](text, right) for text in texts], bool)[numbers]
        if isinstance(left, Slices) or isinstance(right, Slices):
            raise Unsupported
        if op == "in":
            return within(left, right)
        if op == "not":
            return np.logical_not(left)
        if op in ("and", "or"):
            return (np.logical_and if op == "and" else np.logical_or)(left, right)
        if op in _COMPARISONS:
            return OPERATORS[op](left, right)
        return _arithmetic(op, left, right)


def _arithmetic(op: str, left: Any, right: Any) -> Any:
    """Only where 64 bits are sure to give what Python's integers would."""
    left, right = np.asarray(left), np.asarray(right)
    largest = [max(int(side.max(initial=0)), -int(side.min(initial=0))) for side in (left, right)]
    if (largest[0] * largest[1] if op == "*" else 0) >> 62 or max(largest) >> 62:
        raise Unsupported
    if (op in ("//", "%") and not right.all()) or (op == ">>" and (right < 0).any()):
        raise Unsupported
    return OPERATORS[op](left.astype(np.int64, copy=False), right.astype(np.int64, copy=False))


def _item_value(items: Items, name: str, index: Any, *keys: Any) -> Array:
    if not isinstance(index, int) or index < 0:
        raise Unsupported
    values = np.zeros(len(items.counts), np.int64)
    for piece in items.pieces:
        column, chosen = piece.block.values.get(".".join(map(str, keys or (name,)))), piece.block.indexes[-1] == index
        if not isinstance(column, np.ndarray):
            raise Unsupported
        values[piece.owner[chosen]] = column[chosen]
    return values


def both(one: Array | None, other: Array | None) -> Array | None:
    """Of two masks, where None means every record."""
    return other if one is None else one if other is None else one & other


def within(values: Array, legal: Legal) -> Array:
    inside = np.zeros(len(values), bool)
    for first, last in legal.spans:
        inside |= values == first if first == last else (values >= first) & (values <= last)
    return inside
