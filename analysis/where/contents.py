"""Conditions on what messages hold. For a batch, only the fields in question are decoded, as columns."""

from __future__ import annotations

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from railgram.analysis.where.comparisons import Comparison, Mask
from railgram.analysis.where.conditions import REMEMBERED, Condition, Rows, any_accepted
from railgram.captures.batch import Batch, Form
from railgram.captures.records import Record
from railgram.captures.registry import family_named, is_codec
from railgram.captures.site import DEVICE_KINDS, Site
from railgram.schema import Message, Schema
from railgram.schema.codec import SchemaCodec
from railgram.schema.expressions import TRUE
from railgram.schema.layout import Layout, Layouts
from railgram.schema.readers.columns import Block, Slices, decode_columns
from railgram.schema.readers.columns.blocks import Column
from railgram.schema.schema import walk
from railgram.schema.steps import Field, Nested, Number, Opaque, Repeat


class _Part(NamedTuple):
    """A layer's message, or a kind of record inside it."""

    codec: str
    layout: Layout
    holder: str
    """The field that holds it. Empty for the layer's own message."""


class _Reading(NamedTuple):
    """Which fields to decode in one layer."""

    place: int
    codec: str
    schema: Schema[Message]
    names: frozenset[str]


class _Content(Condition):
    """Holds if some part of some layer is what is looked for, or has a value that is."""

    def __init__(self, comparison: Comparison) -> None:
        self._comparison = comparison
        self._readings = lru_cache(REMEMBERED)(self._plan)

    def _is_wanted(self, part: _Part) -> bool:
        """Whether it is enough that such a part is there."""
        return False

    @abstractmethod
    def _reads(self, part: _Part, name: str) -> bool:
        """Whether the values of this field matter."""

    def _accepts(self, step: Field, column: Column) -> Mask:
        if not isinstance(column, Slices):
            return self._comparison.accepts_numbers(column, step if isinstance(step, Number) else None)
        distinct, which = column.distinct()
        values: Iterable[object] = distinct
        if isinstance(step, Number):
            values = (int.from_bytes(data, signed=step.signed) for data in distinct)
        return np.fromiter(map(self._comparison.accepts, values), bool, len(distinct))[which]

    def holds_for(self, batch: Batch, rows: Rows) -> Mask:
        passed, undecided = np.zeros(len(batch), bool), np.zeros(len(batch), bool)
        readers: dict[_Reading | bool, list[int]] = defaultdict(list)
        for number, form in batch.forms.items():
            for reading in self._readings(form):
                readers[reading].append(number)
        forms = batch.rows.column("form")[rows]
        for reading, numbers in readers.items():
            chosen = rows[np.isin(forms, numbers)]
            if isinstance(reading, bool):
                (passed if reading else undecided)[chosen] = True
            elif len(chosen):
                inputs = Slices(
                    batch.data, batch.spans[chosen, reading.place, 0], batch.spans[chosen, reading.place, 1]
                )
                columns = decode_columns(reading.schema, inputs, reading.names, known_whole=True)
                undecided[chosen[~columns.whole]] = True
                for block in columns.blocks:
                    passed[chosen[block.row[self._fitting(reading, block)]]] = True
        left = np.flatnonzero(undecided & ~passed)
        passed[left] = super().holds_for(batch, left)
        return passed[rows]

    def _plan(self, form: Form) -> list[_Reading | bool]:
        """What to decode of a form's rows. True: all of them pass. False: only their records can tell."""
        plan: list[_Reading | bool] = []
        for place, (layer, example) in enumerate(zip(form.layers, form.example.layers, strict=True)):
            names = set()
            for part, certain in _parts(layer.codec.name, layer.schema.layouts, example.message):
                names.update(name for name, _ in _values_of(part.layout) if self._reads(part, name))
                if self._is_wanted(part):
                    if certain or not _first_value(part.layout):
                        return [certain]
                    names.add(_first_value(part.layout))
            if names:
                plan.append(_Reading(place, layer.codec.name, layer.schema, frozenset(names)))
        return plan

    def _fitting(self, reading: _Reading, block: Block) -> Mask:
        fitting = np.zeros(len(block), bool)
        for path, column in block.values.items():
            if (name := path.rpartition(".")[2]) in reading.names and (there := block.has(path)).any():
                part = _part_of(reading, block, path)
                if name == _first_value(part.layout) and self._is_wanted(part):
                    fitting |= there
                elif self._reads(part, name):
                    step = dict(_values_of(part.layout))[name]
                    fitting[there] |= self._accepts(step, column if there.all() else column.take(np.flatnonzero(there)))
        return fitting


class FieldValue(_Content):
    """Some field of this name, in any layer or in those of one codec, has a value that is accepted."""

    def __init__(self, codec: str, name: str, comparison: Comparison) -> None:
        super().__init__(comparison)
        self._codec, self._name = codec, name

    def holds(self, record: Record) -> bool:
        return any_accepted(self._comparison, self._values(record))

    def _values(self, record: Record) -> Iterator[object]:
        for layer in record.layers:
            if self._codec not in ("", layer.codec):
                continue
            if not isinstance(layer.message, Message):
                yield from _leaves(layer.fields, self._name)
                continue
            for _, message in walk(layer.message):
                if self._name in message.declaration.attributes:
                    value = getattr(message, self._name)
                    yield from map(_compared, value if isinstance(value, list) else [value])

    def _is_wanted(self, part: _Part) -> bool:
        return self._is_named(part, part.holder) and self._comparison.accepts(part.layout.message_type.message_name)

    def _reads(self, part: _Part, name: str) -> bool:
        return self._is_named(part, name)

    def _is_named(self, part: _Part, name: str) -> bool:
        return name == self._name and self._codec in ("", part.codec)


class MessageName(_Content):
    """Some message or record has a name or a title that is accepted."""

    def holds(self, record: Record) -> bool:
        messages = (layer.message for layer in record.layers if isinstance(layer.message, Message))
        return any(self._has_name(type(inner)) for message in messages for _, inner in walk(message))

    def _is_wanted(self, part: _Part) -> bool:
        return self._has_name(part.layout.message_type)

    def _reads(self, part: _Part, name: str) -> bool:
        return False

    def _has_name(self, kind: type[Message]) -> bool:
        return any_accepted(self._comparison, (kind.message_name, *kind.message_title))


class DeviceId(_Content):
    """Some layer's header has the number of a device, and that number or the site's name for it is accepted."""

    def __init__(self, site: Site, comparison: Comparison) -> None:
        super().__init__(comparison)
        self._site = site

    def holds(self, record: Record) -> bool:
        for layer in record.layers:
            if isinstance(layer.handler, SchemaCodec) and isinstance(layer.message, Message):
                layout = layer.handler.schema(layer.options).layouts.layout(type(layer.message))
                for name, kind in _device_fields(layer.codec, layout).items():
                    if self._is_device(kind, getattr(layer.message, name)):
                        return True
        return False

    def _reads(self, part: _Part, name: str) -> bool:
        return not part.holder and name in _device_fields(part.codec, part.layout)

    def _accepts(self, step: Field, column: Column) -> Mask:
        assert isinstance(step, Number) and not isinstance(column, Slices)
        distinct = np.unique(column).tolist()
        return np.isin(column, [n for n in distinct if self._is_device(step.kind, step.members.get(n, n))])

    def _is_device(self, kind: str, number: int | None) -> bool:
        device = None if number is None else self._site.device_by(kind or "device", number)
        return any_accepted(self._comparison, (number, *((device.name, device.name_zh) if device else ())))


@cache
def _device_fields(codec: str, layout: Layout) -> dict[str, str]:
    """The names and kinds of the numbers that say who talks to whom."""
    link = family_named(codec).link if is_codec(codec) else None
    ends = (link.source, link.destination) if link else ()
    numbers = (step for step in layout.fields.values() if isinstance(step, Number) and step.bits <= 64)
    return {step.name: step.kind for step in numbers if step.kind in DEVICE_KINDS or step.name in ends}


def _compared(value: object) -> object:
    """A field that holds records is compared by their names."""
    return value.message_name if isinstance(value, Message) else value


def _leaves(value: object, wanted: str, name: str = "") -> Iterator[object]:
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else ((name, item) for item in value):
            yield from _leaves(item, wanted, key)
    elif name == wanted:
        yield value


def _values_of(layout: Layout) -> Iterator[tuple[str, Field]]:
    """The fields that are numbers or bytes, or lists of numbers."""
    for name, step in layout.fields.items():
        if not isinstance(step, Nested | Repeat):
            yield name, step
        elif isinstance(step.item, Number):
            yield name, step.item


def _first_value(layout: Layout) -> str:
    """A field that every such record has, so that its column shows where there is one."""
    values = (step for step in layout.fields.values() if isinstance(step, Number | Opaque))
    return next((step.name for step in values if step.when is TRUE), "")


def _parts(codec: str, layouts: Layouts, example: Message) -> Iterator[tuple[_Part, bool]]:
    """All that a layer of the example's form may hold, and whether it must: a form fixes the variants alone."""
    variants = {(prefix.rstrip(".").rpartition(".")[2].partition("[")[0], type(m)) for prefix, m in walk(example)}
    waiting, seen = [(_Part(codec, layouts.layout(type(example)), ""), True)], set()
    while waiting:
        part, certain = waiting.pop()
        if part not in seen:
            seen.add(part)
            yield part, certain
            for name, step in part.layout.fields.items():
                if isinstance(step, Nested | Repeat) and not isinstance(step.item, Number):
                    varies = layouts.layout(step.item).abstract
                    kinds = [kind for kind in layouts.concrete(step.item) if not varies or (name, kind) in variants]
                    waiting += [(_Part(codec, layouts.layout(kind), name), varies) for kind in kinds]


def _part_of(reading: _Reading, block: Block, column: str) -> _Part:
    """The record that has the field behind a column."""
    layouts, (outer, holder) = reading.schema.layouts, block.path[-1] if block.path else (reading.schema.root, "")
    # A list of plain numbers is a block of its own, but a field of the record around it.
    kind, path = (block.message_type, column) if block.message_type else (outer, holder)
    for name in path.split(".")[:-1]:
        step = layouts.layout(kind).fields[name]
        assert isinstance(step, Nested)
        kind, holder = step.item, name
    return _Part(reading.codec, layouts.layout(kind), holder.rpartition(".")[2])
