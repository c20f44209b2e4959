"""A message as written, with the place of every field, and the rules that its values break.

Nothing here parses bytes. A fuzz case's verdict comes from these values and the layout, so it can disagree with every
decoder, ours included.
"""

from __future__ import annotations

import re
from collections import ChainMap
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property, reduce
from typing import Any, NamedTuple

from construct.lib import bytes2bits

from railgram.schema.expressions import INPUT_SIZE, TRUE, Node, evaluate, holds, known
from railgram.schema.generate.examples import breaks, chosen_class
from railgram.schema.layout import Layout, Layouts, names_read
from railgram.schema.message import Message, lineage
from railgram.schema.readers.builder import Builder
from railgram.schema.schema import Schema
from railgram.schema.steps import (
    Apart,
    Check,
    Checksum,
    Derived,
    Field,
    Length,
    Number,
    Opaque,
    Repeat,
    Reserved,
    Rule,
    Step,
)
from railgram.schema.values import Bits

Cut = tuple[Message | None, int]


@dataclass(eq=False)
class Record:
    base: type[Message]
    message: Message
    layout: Layout
    start: int
    values: ChainMap[str, Any] = field(default_factory=ChainMap)
    present: set[str] = field(default_factory=set)


class Place(NamedTuple):
    """A field, or one number of a list. `start` and `end` count bits."""

    step: Field
    record: Record
    path: str
    start: int
    end: int
    value: Any

    @property
    def is_item(self) -> bool:
        return self.path.endswith("]")

    @property
    def is_bytes(self) -> bool:
        return isinstance(self.step, Opaque) and self.step.granule == 8 and self.start % 8 == 0

    @property
    def is_open(self) -> bool:
        """It takes whatever is left, so a change of size around it can go unnoticed."""
        step = self.step
        if isinstance(step, Repeat):
            return step.count is None and not step.until and not step.counted_by
        return isinstance(step, Opaque) and step.size is None


class Breach(NamedTuple):
    step: Number | Check
    record: Record

    @property
    def is_error(self) -> bool:
        return self.step.severity == "error"


def has_no_error(breaches: list[Breach] | None) -> bool:
    return breaches is not None and not any(breach.is_error for breach in breaches)


class _Tracer(Builder):
    """`resized` is a length whose content gets `change` granules more than its fields take.

    `cut` is a record, and how many of its bits are kept.
    """

    def __init__(self, schema: Schema[Any], size: int | None, resized: Length | None, change: int, cut: Cut) -> None:
        super().__init__(schema.layouts, schema.codec, schema.bit_level, strict=False, recompute=True, size=size)
        self.records: list[Record] = []
        self.places: list[Place] = []
        self._open: list[Record] = []
        self._owners: dict[str, Record] = {}
        self._resized, self._change, self._cut = resized, change, cut

    def write_record(
        self, step: Field, base: type[Message], message: Any, path: str, outer: ChainMap[str, Any]
    ) -> None:
        self.expect(step, path, message, base)
        self._open.append(Record(base, message, self.layouts.layout(type(message)), self.stream.tell()))
        self.records.append(self._open[-1])
        super().write_record(step, base, message, path, outer)
        start = self._open.pop().start
        if message is self._cut[0]:
            self.stream.seek(self.stream.truncate(start + self._cut[1]))

    def write_field(
        self, step: Field, message: Message, path: str, layout: Layout, values: ChainMap[str, Any], start: int
    ) -> Any:
        record = self._owners[path] = self._open[-1]
        record.values, first = values, self.stream.tell()
        record.present.add(step.name)
        value = super().write_field(step, message, path, layout, values, start)
        if not isinstance(step, Number):
            self.places.append(Place(step, record, path, first, self.stream.tell(), value))
        return value

    def write_number(self, step: Number, path: str, value: Any) -> None:
        start, record = self.stream.tell(), self._owners.get(path) or self._open[-1]
        super().write_number(step, path, value)
        self.places.append(Place(step, record, path, start, start + step.bits, value))
        if isinstance(step, Derived):
            record.values[step.name] = value
            setattr(record.message, step.name, value)

    def close_length(self) -> None:
        step = self.open_lengths[-1].step
        if self._resized is not None and step is self._resized:
            bits, self._resized = self._change * self._resized.granule, None
            self.stream.write(bytes(max(bits, 0)))
            self.stream.seek(self.stream.truncate(self.stream.tell() + min(bits, 0)))
        super().close_length()


class Specimen:
    """Raises `EncodeError` for a message that does not fit its fields. It takes `message` for its own."""

    def __init__(
        self,
        schema: Schema[Any],
        message: Message,
        size: int | None = None,
        resized: Length | None = None,
        change: int = 0,
        cut: Cut = (None, 0),
    ) -> None:
        tracer = _Tracer(schema, size, resized, change, cut)
        self.data: Bits = tracer.build(schema.root, message)
        self.schema, self.message, self.size = schema, message, size
        self.records, self.places = tracer.records, sorted(tracer.places, key=lambda place: place.start)
        self.records[0].values.maps[-1][INPUT_SIZE] = len(self.data)
        self.bits = int.from_bytes(self.data)
        self.first: dict[Step, Place] = {place.step: place for place in reversed(self.places)}

    @cached_property
    def bound(self) -> frozenset[str]:
        """The names that some rule, condition, count or choice of class reads."""
        return frozenset().union(*(_bound(self.schema.layouts, type(record.message)) for record in self.records))

    @cached_property
    def free(self) -> list[Place]:
        """The fields that may take any legal value with no effect on the rest."""
        return [
            place
            for place in self.places
            if place.step.name not in self.bound
            and place.end > place.start
            and (
                (isinstance(place.step, Number) and not isinstance(place.step, Derived | Reserved))
                or (isinstance(place.step, Opaque) and not place.step.text and place.step.fill is None)
            )
        ]

    @cached_property
    def variants(self) -> frozenset[type[Message]]:
        """The types of packet and message that it is made of."""
        return frozenset(type(record.message) for record in self.records if len(lineage(type(record.message))) > 1)

    @cached_property
    def value_names(self) -> dict[type[Message], list[str]]:
        """For each kind of record, the fields that tell something: no length, count, checksum, spare bit or type."""
        names: dict[type[Message], dict[str, None]] = {}
        for place in self.places:
            step, kind = place.step, type(place.record.message)
            is_value = place.is_bytes or (isinstance(step, Number) and not isinstance(step, Derived | Reserved))
            is_type = any(step.name in base.declaration.match for base in lineage(kind))
            if is_value and place.end > place.start and not is_type:
                names.setdefault(kind, {})[step.name] = None
        return {kind: list(found) for kind, found in names.items()}

    @cached_property
    def checksums(self) -> list[Place]:
        return [place for place in self.places if isinstance(place.step, Checksum)]

    @cached_property
    def breaches(self) -> list[Breach] | None:
        """None if a receiver would take the bytes for other records than those that were written."""
        return self._judge(self._illegal)

    @property
    def is_legal(self) -> bool:
        """It may still give a warning."""
        return has_no_error(self.breaches)

    @cached_property
    def _illegal(self) -> list[Place]:
        return [place for place in self.places if _is_illegal(place.step, place.value)]

    def breaches_with(self, place: Place, value: int) -> list[Breach] | None:
        """The same, were one number overwritten."""
        illegal = [other for other in self._illegal if other is not place] + [place] * _is_illegal(place.step, value)
        if place.step.name not in self.bound and self.breaches is not None:
            return _as_breaches(illegal) + [breach for breach in self.breaches if isinstance(breach.step, Check)]
        assign(place, place.record.message, value, place.record.values)
        try:
            return self._judge(illegal)
        finally:
            assign(place, place.record.message, place.value, place.record.values)

    def class_with(self, place: Place, value: int) -> type[Message]:
        return self.schema.layouts.select(place.record.base, {**place.record.values.maps[0], place.step.name: value})

    def _judge(self, illegal: list[Place]) -> list[Breach] | None:
        breaches = _as_breaches(illegal)
        refused = {breach.step.name for breach in breaches if breach.is_error}
        for record in self.records:
            values = {name: value for scope in reversed(record.values.maps) for name, value in scope.items()}
            if chosen_class(self.schema.layouts, record.base, record.values.maps[0]) is not type(record.message):
                return None
            for step in _dependent_steps(record.layout):
                if isinstance(step, Field):
                    if not _has_its_shape(step, record):
                        return None
                elif _is_broken(step, values) and refused.isdisjoint(names_read(step)):
                    breaches.append(Breach(step, record))
        return breaches

    def covered(self, place: Place) -> tuple[int, int]:
        """The bits that a length spans."""
        assert isinstance(place.step, Length)
        return place.end, place.end + (place.value - place.step.plus) * place.step.granule

    def open_places(self, within: Place | None = None) -> list[Place]:
        """The open fields that a length bounds directly; without one, those that only the end of the input bounds."""
        lengths = [place for place in self.places if isinstance(place.step, Length)]

        def innermost(place: Place) -> Place | None:
            around = (length for length in reversed(lengths) if _covers(length, place, *self.covered(length)))
            return next(around, None)

        return [place for place in self.places if place.is_open and innermost(place) is within]

    @cached_property
    def unbounded(self) -> list[Place]:
        return self.open_places()

    def fields(self, data: bytes, without: Collection[str] = ()) -> dict[str, Any]:
        """What lies at each place in `data`, which is this message with some values changed, as in a JSON record."""
        bits = bytes2bits(data)
        fields: dict[str | int, Any] = {}
        for place in self.places:
            step, _, path, start, end, _ = place
            value: object = None
            if isinstance(step, Number):
                value = step.from_bits(bits[start:end])
            elif place.is_bytes:
                value = data[start // 8 : end // 8].hex()
            elif isinstance(step, Repeat) and start == end:
                value = []
            if value is None or step.name in without or (isinstance(step, Reserved) and value == step.default):
                continue
            *outer, last = (int(key) if key.isdigit() else key for key in re.split(r"[].[]+", path.rstrip("]")))
            reduce(lambda table, key: table.setdefault(key, {}), outer, fields)[last] = value
        record: dict[str, Any] = _with_lists(fields)
        return record

    def copy(self) -> tuple[Message, dict[Record, Message]]:
        """A deep copy of the message, and the copy in it of each record."""
        copies: dict[int, Message] = {}
        message = _copied(self.message, copies)
        return message, {record: copies[id(record.message)] for record in self.records if id(record.message) in copies}


def assign(place: Place, message: Message, value: Any, values: ChainMap[str, Any] | None = None) -> None:
    if place.is_item:
        getattr(message, place.step.name)[int(place.path[place.path.rindex("[") + 1 : -1])] = value
        return
    setattr(message, place.step.name, value)
    if values is not None:
        values[place.step.name] = value


def _with_lists(value: Any) -> Any:
    """Tables whose keys are indexes become lists."""
    if not isinstance(value, dict):
        return value
    if value and isinstance(next(iter(value)), int):
        return [_with_lists(value[index]) for index in sorted(value)]
    return {name: _with_lists(item) for name, item in value.items()}


def _covers(length: Place, place: Place, start: int, end: int) -> bool:
    prefix = length.path.removesuffix(length.step.name)
    return start <= place.start and place.end <= end and place.path.startswith(prefix)


def _copied(value: Any, copies: dict[int, Message]) -> Any:
    if isinstance(value, list):
        return [_copied(item, copies) for item in value]
    if not isinstance(value, Message):
        return value
    fields = {name: _copied(getattr(value, name), copies) for name in value.declaration.attributes}
    copies[id(value)] = type(value)(**fields)
    return copies[id(value)]


def _is_illegal(step: Field, value: Any) -> bool:
    return isinstance(step, Number) and step.allowed is not None and value not in step.allowed


def _as_breaches(places: list[Place]) -> list[Breach]:
    return [Breach(place.step, place.record) for place in places if isinstance(place.step, Number)]


def _is_broken(rule: Check, values: dict[str, Any]) -> bool:
    if isinstance(rule, Apart):
        kinds = [getattr(item, rule.name) for item in values.get(rule.among) or ()]
        return holds(rule.when, values) and rule.offender(kinds) is not None
    assert isinstance(rule, Rule)
    return values.get(rule.name) is not None and breaks(rule)(values)


def _has_its_shape(step: Field, record: Record) -> bool:
    if holds(step.when, record.values) != (step.name in record.present):
        return False
    if isinstance(step, Repeat) and step.counted_by:
        return bool(record.values[step.counted_by] == len(record.values[step.name] or ()))
    extent = step.extent
    if extent is None or step.name not in record.present:
        return True
    value = record.values[step.name]
    return known(extent, record.values) and evaluate(extent, record.values) == getattr(value, "size", len(value))


@cache
def _dependent_steps(layout: Layout) -> list[Field | Check]:
    return [
        s for s in layout.steps if isinstance(s, Check | Repeat | Opaque) or (isinstance(s, Field) and names_read(s))
    ]


def _all_names(node: Node) -> Iterator[str]:
    if node.op == "field":
        yield from (name for name in node.args if isinstance(name, str))
    elif node.op not in ("const", "option"):
        for arg in node.args:
            yield from _all_names(arg)


@cache
def _bound(layouts: Layouts, kind: type[Message]) -> frozenset[str]:
    steps = layouts.layout(kind).steps
    nodes = [node for step in steps for node in vars(step).values() if isinstance(node, Node) and node is not TRUE]
    nodes += [branch.condition for base in lineage(kind) for branch in layouts.branches(base)]
    named = {step.name if isinstance(step, Apart) else getattr(step, "counted_by", "") for step in steps}
    return frozenset(name for node in nodes for name in _all_names(node)) | named
