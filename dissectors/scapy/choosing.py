"""Questions to a layout that the layers ask: which class is meant, and where the next layer goes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from railgram.captures.layouts.carriers import PAYLOAD
from railgram.dissectors.scapy.fields import RandLegal, default_of
from railgram.schema import Message
from railgram.schema.layout import Layout, Layouts
from railgram.schema.message import lineage, unknown_variant
from railgram.schema.steps import Number, Opaque
from railgram.schema.values import Legal


def _matched(kind: type[Message], name: str) -> Legal | None:
    """The values of a field that stand for this class."""
    return next((c.declaration.match[name] for c in reversed(lineage(kind)) if name in c.declaration.match), None)


def subclass(
    layouts: Layouts,
    base: type[Message],
    given: Mapping[str, Any],
    items: Sequence[type[Message]],
    *,
    payload: str | None,
) -> type[Message]:
    """The first that agrees with the records it is to hold and the fields that were set. What none agrees with is
    passed over, so that a tester can write a wrong type on purpose. `payload` is the family's field for the
    next layer, if there is one to hold."""

    def holds_items(kind: type[Message]) -> bool:
        return all(issubclass(item, tuple(layouts.layout(kind).record_types)) for item in items)

    def has_type(kind: type[Message]) -> bool:
        sets = ((_matched(kind, name), value) for name, value in given.items() if isinstance(value, int))
        return all(legal is None or value in legal for legal, value in sets)

    def has_fields(kind: type[Message]) -> bool:
        return given.keys() <= layouts.layout(kind).fields.keys()

    def has_room(kind: type[Message]) -> bool:
        return payload is None or carrier(layouts.layout(kind), payload) is not None

    kinds = list(layouts.concrete(base)) or [unknown_variant(base)]
    for test in (holds_items, has_type, has_fields, has_room):
        kinds = list(filter(test, kinds)) or kinds
    return kinds[0]


def random_value(layouts: Layouts, kind: type[Message], step: Number) -> Any:
    """For `fuzz`: any legal value that does not make it another message."""
    among = _matched(kind, step.name)
    chooses = any(each.name == step.name for base in lineage(kind)[:-1] for each in layouts.selectors(base))
    return default_of(step) if chooses and not among else RandLegal(step, among)


def carrier(layout: Layout, payload: str) -> str | None:
    """The field that holds the next layer."""
    return next((name for name in (payload, PAYLOAD) if isinstance(layout.fields.get(name), Opaque)), None)
