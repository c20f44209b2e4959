"""The places where the standards leave bytes to a project: a frame's payload, and that of a message inside it."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from railgram.captures.registry import signalling
from railgram.schema import Message
from railgram.schema.expressions import TRUE, Node
from railgram.schema.family import Family
from railgram.schema.steps import Number, Opaque, Repeat

MESSAGES, PAYLOAD = "messages", "payload"
"""In any family, the `payload` of one of a frame's `messages` is a project's own."""


class Carrier(NamedTuple):
    place: str
    """As a layout names it: a codec, or an interface and a message, such as `zc_vobc.zc_vendor`."""
    message_type: type[Message]
    field: str
    numbers: frozenset[str]
    """The fields of the message and of the packet around it that a condition may test."""
    condition: Node = TRUE


@cache
def carriers() -> tuple[Carrier, ...]:
    """Those that are open to a layout. A family that always carries another leaves no room."""
    return tuple(carrier for family in signalling() if not family.carries for carrier in carriers_of(family))


def carriers_of(family: Family) -> list[Carrier]:
    found: dict[tuple[str, type[Message]], Carrier] = {}
    for carrier in _in_each_schema(family):
        key = carrier.place, carrier.message_type
        found[key] = carrier._replace(numbers=carrier.numbers | found.get(key, carrier).numbers)
    return list(found.values())


def _in_each_schema(family: Family) -> Iterator[Carrier]:
    form = family.format(family.codec)
    for schema in form.schemas() if form.has_schema else ():
        layouts = schema.layouts
        for packet in layouts.concrete(schema.root):
            outer = layouts.layout(packet).fields
            places = [(family.name, packet, family.payload)]
            if isinstance(listed := outer.get(MESSAGES), Repeat) and isinstance(listed.item, type):
                kinds = layouts.concrete(listed.item)
                places += [(f"{packet.message_name}.{kind.message_name}", kind, PAYLOAD) for kind in kinds]
            for place, kind, field in places:
                fields = layouts.layout(kind).fields
                if isinstance(fields.get(field), Opaque):
                    numbers = frozenset(name for name, step in (outer | fields).items() if isinstance(step, Number))
                    yield Carrier(place, kind, field, numbers)
