"""Conditions on what messages hold. For a batch, only the fields in question are decoded, as columns."""

from __future__ import annotations

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from railgram.analysis.where.comparisons import Comparison, Mask
from railgram.analysis.where.conditions import REMEMBERED, About, Condition, Outcomes, Rows, any_accepted
from railgram.captures.batch import Batch, Form
from railgram.captures.records import Record
from railgram.captures.registry import family_named, is_codec
from railgram.captures.site import DEVICE_KINDS, Site
from railgram.schema import Message, Schema
from railgram.schema.codec import SchemaCodec
from railgram.schema.expressions import TRUE
from railgram.schema.layout import Layout, Layouts, names_read
from railgram.schema.readers.columns import Block, Slices, decode_columns
from railgram.schema.readers.columns.blocks import Column
from railgram.schema.readers.columns.digests import Digester
from railgram.schema.schema import walk
from railgram.schema.steps import Field, Nested, Number, Opaque, Repeat
from railgram.support.kernels import Ints


class Part(NamedTuple):
    """A layer's message, or a kind of record inside it."""

    codec: str
    layout: Layout
    holder: str
    """The field that holds it. Empty for the layer's own message."""


class _Possible(NamedTuple):
    """A part that the rows of a form may have."""

    part: Part
    certain: bool
    message: type[Message] | None
    """The message of the packet that it is, or lies in."""


class _Reading(NamedTuple):
    """Which fields to decode in one layer."""

    place: int
    codec: str
    schema: Schema[Message]
    names: frozenset[str]
    messages: frozenset[type[Message]]
    """If those fields lie only in lists of these messages, and mean the same in any packet; else empty."""


class _Content(Condition):
    """Holds if some part of some layer is what is looked for, or has a value that is."""

    def __init__(self, comparison: Comparison) -> None:
        self._comparison = comparison
        self._readings = lru_cache(REMEMBERED)(self._plan)

    def _is_wanted(self, part: Part) -> bool:
        """Whether it is enough that such a part is there."""
        return False

    @abstractmethod
    def _reads(self, part: Part, name: str) -> bool:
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
                whole, fitting = self._read(reading, Slices(batch.data, *batch.spans[chosen, reading.place].T.copy()))
                undecided[chosen[~whole]] = passed[chosen[fitting]] = True
        left = np.flatnonzero(undecided & ~passed)
        passed[left] = super().holds_for(batch, left)
        return passed[rows]

    def _read(self, reading: _Reading, layers: Slices) -> tuple[Mask, Mask]:
        """For each, whether it could be read as columns, and whether it fits."""
        alike = np.arange(len(layers))
        if reading.messages:
            # Long lists are slow to decode and seldom change, so one packet is read for all that have the same.
            _, firsts, alike = np.unique(_message_hashes(reading, layers), return_index=True, return_inverse=True)
            layers = layers.take(firsts)
        columns = decode_columns(reading.schema, layers, reading.names, known_whole=True)
        fitting = np.zeros(len(layers), bool)
        for block in columns.blocks:
            fitting[block.row[self._fitting(reading, block)]] = True
        return columns.whole[alike], fitting[alike]

    def _plan(self, form: Form) -> list[_Reading | bool]:
        """What to decode of a form's rows. True: all of them pass. False: only their records can tell."""
        plan: list[_Reading | bool] = []
        for place, (layer, example) in enumerate(zip(form.layers, form.example.layers, strict=True)):
            possible = list(_parts(layer.codec.name, layer.schema.layouts, example.message))
            wanted: list[tuple[str, _Possible]] = []
            for each in possible:
                wanted += [(name, each) for name, _ in _values_of(each.part.layout) if self._reads(each.part, name)]
                if self._is_wanted(each.part):
                    if each.certain or not _first_value(each.part.layout):
                        return [each.certain]
                    wanted.append((_first_value(each.part.layout), each))
            if wanted:
                names, messages = frozenset(name for name, _ in wanted), _list_holders(wanted, possible)
                plan.append(_Reading(place, layer.codec.name, layer.schema, names, messages))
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
        return any_accepted(self._comparison, self.values(record))

    def values(self, record: Record) -> Iterator[object]:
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

    def _is_wanted(self, part: Part) -> bool:
        return self._is_named(part, part.holder) and self._comparison.accepts(part.layout.message_type.message_name)

    def _reads(self, part: Part, name: str) -> bool:
        return self._is_named(part, name)

    def _is_named(self, part: Part, name: str) -> bool:
        return name == self._name and self._codec in ("", part.codec)


class MessageName(_Content):
    """Some message or record has a name or a title that is accepted."""

    def holds(self, record: Record) -> bool:
        messages = (layer.message for layer in record.layers if isinstance(layer.message, Message))
        return any(self._has_name(type(inner)) for message in messages for _, inner in walk(message))

    def _is_wanted(self, part: Part) -> bool:
        return self._has_name(part.layout.message_type)

    def _reads(self, part: Part, name: str) -> bool:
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

    def outcomes(self, about: About) -> Outcomes:
        """One ZC may tell another of a train's brake, on a link that does not name the train."""
        return {True} if about.train is not None and self._is_device("device", about.train) else about.seen(self)

    def _reads(self, part: Part, name: str) -> bool:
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


def _parts(codec: str, layouts: Layouts, example: Message) -> Iterator[_Possible]:
    """All that a layer of the example's form may hold, its own message first. A form fixes the variants alone."""
    variants = {(prefix.rstrip(".").rpartition(".")[2].partition("[")[0], type(m)) for prefix, m in walk(example)}
    waiting, seen = [_Possible(Part(codec, layouts.layout(type(example)), ""), True, None)], set()
    while waiting:
        if (outer := waiting.pop()) not in seen:
            seen.add(outer)
            yield outer
            for name, step in outer.part.layout.fields.items():
                if isinstance(step, Nested | Repeat) and not isinstance(step.item, Number):
                    varies = layouts.layout(step.item).abstract
                    for kind in layouts.concrete(step.item):
                        message = kind if varies and not outer.part.holder else outer.message
                        if not varies or (name, kind) in variants:
                            waiting.append(_Possible(Part(codec, layouts.layout(kind), name), varies, message))


def _list_holders(wanted: list[tuple[str, _Possible]], possible: list[_Possible]) -> frozenset[type[Message]]:
    """See `_Reading.messages`."""
    header = possible[0].part.layout.fields
    read = {name for each in possible[1:] for step in each.part.layout.steps for name in names_read(step)}
    in_lists = (
        each.message and (not each.certain or isinstance(each.part.layout.fields[name], Repeat))
        for name, each in wanted
    )
    if all(in_lists) and read.isdisjoint(header):
        return frozenset(each.message for _, each in wanted if each.message)
    return frozenset()


def _message_hashes(reading: _Reading, layers: Slices) -> Ints:
    """For each packet, a hash of the bytes of those of its messages that are read."""
    finder = _message_finder(reading.schema)
    found = finder.digests(layers).messages
    kinds = [number for number, kind in enumerate(finder.kinds) if kind in reading.messages]
    found = found.take(np.isin(found.column("kind"), kinds))
    messages = Slices(layers.data, found.column("start").copy(), found.column("end").copy())
    hashes = np.zeros(len(layers), np.int64)
    np.add.at(hashes, found.column("input"), messages.hashes() * (2 * found.column("kind") + 1))
    return hashes


@lru_cache(maxsize=64)
def _message_finder(schema: Schema[Message]) -> Digester:
    return Digester(schema, lambda kind, name: False, by_message=True)


def _part_of(reading: _Reading, block: Block, column: str) -> Part:
    """The record that has the field behind a column."""
    layouts, (outer, holder) = reading.schema.layouts, block.path[-1] if block.path else (reading.schema.root, "")
    # A list of plain numbers is a block of its own, but a field of the record around it.
    kind, path = (block.message_type, column) if block.message_type else (outer, holder)
    for name in path.split(".")[:-1]:
        step = layouts.layout(kind).fields[name]
        assert isinstance(step, Nested)
        kind, holder = step.item, name
    return Part(reading.codec, layouts.layout(kind), holder.rpartition(".")[2])
