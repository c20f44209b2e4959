"""One field's values in the columns of many frames, each with the list items that it belongs to."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from railgram.analysis.plot.names import FieldName, Leaf, Level
from railgram.schema import Message
from railgram.schema.layout import Layouts
from railgram.schema.readers.columns import Block, Slices
from railgram.schema.readers.columns.blocks import Array, Column, Path
from railgram.schema.steps import Derived, Field, Nested, Number, Opaque, Repeat, Reserved
from railgram.support.findings import Text
from railgram.support.typed_text import fold_word
from railgram.support.typed_values import to_integer

_TRAIN_NUMBERS = {
    "trainset_number": Text("trainset", "车组"),
    "trip_number": Text("trip", "车次"),
    "service_number": Text("service", "表号"),
}
"""Text by which a listed train is known. The first that is not empty counts."""
_NO_NUMBER = Text("train with no number", "无编号列车")


class Tag(NamedTuple):
    """A number that tells the values of one frame apart: an id, or else the index in a list."""

    name: Text
    is_index: bool = False
    kind: str = ""
    digits: int = 0
    """How many it has, if it is written in hex."""
    labels: tuple[tuple[int, Text], ...] = ()
    is_text: bool = False
    """Its numbers are keys of `Samples.texts`."""

    @classmethod
    def of(cls, step: Number, name: Text) -> Tag:
        return cls(name, False, step.kind, (step.bits + 3) // 4 * step.hex, tuple(step.labels.items()))


class Samples(NamedTuple):
    rows: Array
    values: Array
    """Raw."""
    tags: Array
    """A line for each of `Source.tags`."""
    texts: Mapping[int, Text]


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
        self._train_columns: list[str] = []
        prefix = ""
        for level in leaf.levels:
            if level.holder and not isinstance(level.holder, Repeat) and not level.is_variant:
                prefix += f"{level.holder.name}."
                continue
            if level.holder:
                self._enter(prefix + level.holder.name, level.kind)
                prefix = ""
            if level.is_item and (columns := _train_columns(level.kind, layouts)):
                # It is the same train under whichever station it is listed.
                train = _Lookup(Tag(_NO_NUMBER, is_text=True), len(self._places) - 1, None)
                self._train_columns, self._lookups = columns, [train]
            else:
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
        columns = (self._column, *self._train_columns, *(lookup.column for lookup in self._lookups))
        return {column.rpartition(".")[2] for column in columns if column}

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
        texts: dict[int, Text] = {}
        for numbers, (tag, depth, column) in zip(tags, self._lookups, strict=True):
            if tag.is_text:
                outer = by_place[self._places[depth]]
                numbers[:] = _around(block, outer, _trains(outer, self._train_columns, texts))
            elif column:
                outer = by_place[self._places[depth]]
                numbers[:] = _around(block, outer, outer.values[column])
            else:
                numbers[:] = block.indexes[depth - 1]
        if self.leaf.number and self.name.brackets:
            chosen &= self._are_chosen(tags, texts)
        return Samples(block.row[chosen], values[chosen], tags[:, chosen], texts) if chosen.any() else None

    def _are_chosen(self, tags: Array, texts: Mapping[int, Text]) -> Array:
        """The brackets choose by the innermost id or index. The curves of one id stay together."""
        places = [
            place for place, tag in enumerate(self.tags) if tag.name.en and not (self.leaf.every and tag.is_index)
        ]
        if not places:
            return np.zeros(tags.shape[1], bool)
        tag = self.tags[places[-1]]
        wanted = self.name.items(tag.kind)
        if tag.is_text:
            wanted = [key for key, text in texts.items() if to_integer(text.en.partition(" ")[2]) in wanted]
        return np.isin(tags[places[-1]], wanted)


def _train_columns(kind: type[Message], layouts: Layouts) -> list[str]:
    """Those of `_TRAIN_NUMBERS` that it has, itself or in a record of its own."""
    fields = layouts.layout(kind).fields
    nested = (step for step in fields.values() if isinstance(step, Nested))
    records = {f"{step.name}.": layouts.layout(step.item).fields for step in nested}
    return [
        prefix + name
        for name in _TRAIN_NUMBERS
        for prefix, own in {"": fields, **records}.items()
        if isinstance(own.get(name), Opaque)
    ]


def _trains(block: Block, columns: Sequence[str], texts: dict[int, Text]) -> Array:
    """A key for the train of each record. Their names are added to `texts`."""
    keys = np.full(len(block), hash(_NO_NUMBER))
    texts[hash(_NO_NUMBER)] = _NO_NUMBER
    for column in reversed(columns):
        if isinstance(values := block.values.get(column), Slices):
            word, (numbers, which) = _TRAIN_NUMBERS[column.rpartition(".")[2]], values.distinct()
            names = [word.then(" ", number.decode("ascii", "backslashreplace")) for number in numbers]
            texts.update((hash(name), name) for name in names)
            keys = np.where(values.sizes > 0, np.array([*map(hash, names)])[which], keys)
    return keys


def _around(inner: Block, outer: Block, values: Column) -> Array:
    """For each record of `inner`, the one of `values` that belongs to the record it lies in."""
    assert not isinstance(values, Slices)
    if inner is outer:
        return values
    own, theirs = (inner.row, *inner.indexes[: len(outer.indexes)]), (outer.row, *outer.indexes)
    sizes = [int(each.max()) + 1 for each in theirs]
    found: Array = values[np.searchsorted(np.ravel_multi_index(theirs, sizes), np.ravel_multi_index(own, sizes))]
    return found
