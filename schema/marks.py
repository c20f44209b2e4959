"""Fields at fixed offsets, whose values tell what a frame is or whose it is before it is decoded."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple, TypeVar

from railgram.schema.message import Message
from railgram.schema.schema import Schema
from railgram.schema.steps import Derived, Number
from railgram.schema.values import Legal, SchemaError

M = TypeVar("M", bound=Message)


class Place(NamedTuple):
    """Where a number lies in every frame, in bits."""

    start: int
    bits: int
    little: bool = False

    @property
    def at(self) -> int:
        """Its first byte."""
        return self.start // 8

    @property
    def end(self) -> int:
        """The byte after its last."""
        return (self.start + self.bits + 7) // 8

    def read(self, data: bytes | bytearray, offset: int = 0) -> int:
        """Unsigned. The caller has made sure that `data` is long enough."""
        start, bits, little = self
        covering = data[offset + start // 8 : offset + (start + bits + 7) // 8]
        return int.from_bytes(covering, "little" if little else "big") >> -(start + bits) % 8 & (1 << bits) - 1


class Mark(NamedTuple):
    """A number at a fixed place, and the values that it has in this kind of frame."""

    place: Place
    values: Legal

    def fits(self, data: bytes | bytearray, offset: int = 0) -> bool:
        return offset + self.place.end <= len(data) and self.place.read(data, offset) in self.values


def place_of(schema: Schema[M], name: str, message: type[Message] | None = None) -> Place:
    """Of a number in `message`, or else in the schema's root."""
    layout = schema.layouts.layout(message or schema.root)
    step = layout.fields.get(name)
    if not isinstance(step, Number) or name not in layout.offsets:
        raise SchemaError(f"{layout.message_type.__name__} has no number {name} at a fixed offset")
    return Place(layout.offsets[name], step.bits, step.little and step.bits > 8)


def mark(schema: Schema[M], name: str, values: Iterable[int] | None = None) -> Mark:
    """By default, the field's legal values."""
    step = schema.layouts.layout(schema.root).fields.get(name)
    legal = step.allowed if values is None and isinstance(step, Number) else Legal(tuple(values or ()))
    if not legal or not legal.spans:
        raise SchemaError(f"{name} cannot mark a frame: give its values")
    place = place_of(schema, name)
    if legal.spans[0][0] < 0:  # A place is read as unsigned.
        legal = Legal(tuple(value % (1 << place.bits) for value in legal.values()))
    return Mark(place, legal)


def is_constant(step: Number) -> bool:
    fixed = step.allowed is not None and step.allowed.size == 1 and step.severity == "error"
    return fixed and not isinstance(step, Derived)


def constants(schema: Schema[M]) -> tuple[Mark, ...]:
    """The numbers at fixed offsets that have one legal value."""
    layout = schema.layouts.layout(schema.root)
    numbers = (step for name, step in layout.fields.items() if name in layout.offsets and isinstance(step, Number))
    return tuple(mark(schema, step.name) for step in numbers if is_constant(step))


def announced_sizes(schema: Schema[M], message: type[Message] | None = None) -> list[tuple[Place, int]]:
    """Each length in bytes at a fixed offset, and what to add to its value to get the size of the whole frame."""
    layout, found = schema.layouts.layout(message or schema.root), []
    for step, end in layout.ends.items():
        fewest, most = schema.layouts.size(layout.steps[end:])
        if step.name in layout.offsets and step.granule == 8 and fewest == most:
            place = place_of(schema, step.name, message)
            found.append((place, place.end - step.plus + fewest // 8))
    return sorted(found)
