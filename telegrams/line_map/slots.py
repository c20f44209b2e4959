"""Lists that always take all their slots. A count, where there is one, says how many are used (5.1)."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

from railgram.schema import Forced, Message
from railgram.schema.steps import Number, Repeat
from railgram.telegrams.line_map.tables import TABLE_OF

R = TypeVar("R", bound=Message)
Item = Any
"""A number, or a record such as `Speed`: the name of the list decides."""

_COUNTS = {
    "balises": "balise_count",
    "air_shaft_offset": "air_shaft_count",
    "flood_gate_id": "flood_gate_count",
    "flood_gate_length": "flood_gate_count",
    "flood_gate_offset": "flood_gate_count",
    "speeds": "speed_count",
    "gradients": "gradient_count",
    "curves": "curve_count",
    "tunnels": "tunnel_count",
    "neutrals": "neutral_count",
    "section_id": "section_count",
}


class Slots(NamedTuple):
    name: str
    size: int
    counted_by: str | None
    blank: Item
    """What an unused slot holds."""
    values: Callable[[Item], object]
    """An item in a form that is quick to compare."""

    def filled(self, items: list[Item], start: int = 0) -> list[int]:
        """The slots from `start` on that are not blank."""
        blank, values = self.values(self.blank), list(map(self.values, items[start:]))
        if values.count(blank) == len(values):
            return []
        return [slot for slot, value in enumerate(values, start) if value != blank]

    def in_use(self, record: Message) -> int:
        """A count over the slots says nothing, so then the blank slots at the end are taken as unused."""
        items = getattr(record, self.name)
        count: int | None = getattr(record, self.counted_by) if self.counted_by else None
        if count is not None and count <= self.size:
            return min(count, len(items))
        return max(self.filled(items), default=-1) + 1


@cache
def lists_of(kind: type[Message]) -> Mapping[str, Slots]:
    lists = {}
    for name, step in TABLE_OF[kind].schema.layouts.layout(kind).fields.items():
        if isinstance(step, Repeat) and step.count is not None:
            size, counted_by = step.count.args[0], _COUNTS.get(name)
            if isinstance(step.item, Number):
                lists[name] = Slots(name, size, counted_by, step.item.fallback, int)
            else:
                lists[name] = Slots(name, size, counted_by, step.item(), attrgetter(*step.item.declaration.attributes))
    return lists


def used(record: Message, name: str) -> list[Item]:
    """The items of a list that are in use, such as `used(section, "speeds")`."""
    items: list[Item] = getattr(record, name)
    return items[: lists_of(type(record))[name].in_use(record)]


def padded(record: R) -> R:
    """A copy with every list at its full size. A list that was shorter sets its count, unless that is `Forced`."""
    changes: dict[str, object] = {}
    counts: dict[str, int] = {}
    for name, slots in lists_of(type(record)).items():
        items = getattr(record, name)
        changes[name] = items + [slots.blank] * (slots.size - len(items))
        count = getattr(record, slots.counted_by) if slots.counted_by else 0
        if slots.counted_by and (count is None or len(items) < slots.size) and not isinstance(count, Forced):
            counts[slots.counted_by] = max(counts.get(slots.counted_by, 0), len(items))
    return record.replace(**changes, **counts)
