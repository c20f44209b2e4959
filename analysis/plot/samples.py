"""One field's values in the columns of many frames, each with the list items that it belongs to."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from railgram.analysis.plot.names import FieldName, Leaf, Level
from railgram.schema import Message
from railgram.schema.layout import Layouts
from railgram.schema.readers.columns import Block, Slices
from railgram.schema.readers.columns.blocks import Array, Path
from railgram.schema.steps import Derived, Field, Number, Repeat, Reserved
from railgram.support.findings import Text
from railgram.support.typed_text import fold_word


class Tag(NamedTuple):
    """A number that tells the values of one frame apart: an id, or else the index in a list."""

    name: Text
    is_index: bool = False
    kind: str = ""
    digits: int = 0
    """How many it has, if it is written in hex."""
    labels: tuple[tuple[int, Text], ...] = ()

    @classmethod
    def of(cls, step: Number, name: Text) -> Tag:
        return cls(name, False, step.kind, (step.bits + 3) // 4 * step.hex, tuple(step.labels.items()))


class Samples(NamedTuple):
    rows: Array
    values: Array
    """Raw."""
    tags: Array
    """A line for each of `Source.tags`."""


class _Place(NamedTuple):
    """Which block holds some records."""

    path: Path
    kind: type[Message] | None


class _Lookup(NamedTuple):
    """Where the numbers of a tag are: a column of the block at some depth, or else the index at that depth."""

    tag: Tag
    depth: int
    column: str | None


class Source:
    """How to take what a name asks for, at one place in one layout."""

    def __init__(self, name: FieldName, leaf: Leaf, layouts: Layouts) -> None:
        self.name, self.leaf = name, leaf
        self._places, self._lookups = [_Place((), leaf.levels[0].kind)], list[_Lookup]()
        self._indexes: list[tuple[int, int]] = []
        prefix = ""
        for level in leaf.levels:
            if level.holder and not isinstance(level.holder, Repeat) and not level.is_variant:
                prefix += f"{level.holder.name}."
                continue
            if level.holder:
                self._enter(prefix + level.holder.name, level.kind)
                prefix = ""
            self._lookups += self._telling(level, layouts)
        self._column = prefix + leaf.own.name
        if isinstance(leaf.own, Repeat):
            self._enter(self._column, None)
            self._column = leaf.own.name
            self._lookups += [] if leaf.every else [self._index_of(leaf.own, leaf.step.zh)]

    @cached_property
    def tags(self) -> tuple[Tag, ...]:
        return tuple(lookup.tag for lookup in self._lookups)

    @property
    def decoded_names(self) -> set[str]:
        return {self.leaf.own.name, *(lookup.column for lookup in self._lookups if lookup.column)}

    def _enter(self, holder: str, kind: type[Message] | None) -> None:
        path, outer = self._places[-1]
        assert outer is not None
        wanted = dict(self.name.indexes).get(fold_word(holder.rpartition(".")[2]))
        self._indexes += [] if wanted is None else [(len(path), wanted)]
        self._places.append(_Place((*path, (outer, holder)), kind))

    def _index_of(self, holder: Field, zh: str) -> _Lookup:
        name = Text(holder.name, zh)
        return _Lookup(Tag(name, is_index=True), len(self._places) - 1, None)

    def _telling(self, level: Level, layouts: Layouts) -> Iterator[_Lookup]:
        """An item of a list is known by its first id. A frame is too, if that is the first thing its type adds."""
        link, depth = self.leaf.family.link, len(self._places) - 1
        own = [
            step
            for name, step in layouts.layout(level.kind).fields.items()
            if any(each.name == name for each in level.kind.declaration.steps)
            and not isinstance(step, Derived | Reserved)
        ]
        telling = own if level.is_item else [] if level.holder else own[:1]
        numbers = [step for step in telling if isinstance(step, Number)]
        ids = (step for step in numbers if f"_{step.name}".endswith("_id") and step.unset is None and step.bits < 64)
        found = next((step for step in ids if level.holder or not link or step.name not in link[:2]), None)
        if found and found is not self.leaf.own:
            word = found.name.removesuffix("_id").replace("_", " ")
            name = Text(word, found.zh.removesuffix("VID").removesuffix("ID").removesuffix("编号").strip() or word)
            yield _Lookup(Tag.of(found, name), depth, found.name)
        elif level.holder and level.is_item:
            yield self._index_of(level.holder, level.kind.message_title.zh)
        # Only curves of the same kind, such as a switch's throws to one side, can be compared.
        for step in own if self.leaf.every and not level.is_item else ():
            if isinstance(step, Number) and step.codes:
                yield _Lookup(Tag.of(step, Text.same("")), depth, step.name)

    def take(self, blocks: Sequence[Block]) -> Samples | None:
        by_place = {_Place(block.path, block.message_type): block for block in blocks}
        block = by_place.get(self._places[-1])
        if block is None or self._column not in block.values:
            return None
        values, chosen = block.values[self._column], block.has(self._column).copy()
        if isinstance(values, Slices):
            assert self.name.bit_name
            values, is_there = values.numbers(self.name.bit_name.place)
            chosen &= is_there
        elif self.name.bit is not None:
            values = values >> self.name.bit & 1
        for depth, index in self._indexes:
            chosen &= block.indexes[depth] == index
        tags = np.zeros((len(self._lookups), len(block)), np.int64)
        for numbers, (_, depth, column) in zip(tags, self._lookups, strict=True):
            numbers[:] = _around(block, by_place[self._places[depth]], column) if column else block.indexes[depth - 1]
        if self.leaf.number and self.name.brackets:
            chosen &= self._are_chosen(tags)
        return Samples(block.row[chosen], values[chosen], tags[:, chosen]) if chosen.any() else None

    def _are_chosen(self, tags: Array) -> Array:
        """The brackets choose by the innermost id or index. The curves of one id stay together."""
        places = [
            place for place, tag in enumerate(self.tags) if tag.name.en and not (self.leaf.every and tag.is_index)
        ]
        if not places:
            return np.zeros(tags.shape[1], bool)
        return np.isin(tags[places[-1]], self.name.items(self.tags[places[-1]].kind))


def _around(inner: Block, outer: Block, column: str) -> Array:
    """For each record of `inner`, a number of the record that it lies in."""
    values = outer.values[column]
    assert not isinstance(values, Slices)
    if inner is outer:
        return values
    own, theirs = (inner.row, *inner.indexes[: len(outer.indexes)]), (outer.row, *outer.indexes)
    sizes = [int(each.max()) + 1 for each in theirs]
    found: Array = values[np.searchsorted(np.ravel_multi_index(theirs, sizes), np.ravel_multi_index(own, sizes))]
    return found
