"""Two telegrams, field by field. Packets are paired by kind, so one added packet does not shift the rest."""

from __future__ import annotations

from collections.abc import Iterator
from operator import attrgetter
from typing import NamedTuple

from railgram.schema import Layer
from railgram.schema.codec import Row
from railgram.schema.comparing import differing, pair_up
from railgram.schema.summaries import Audience
from railgram.telegrams import names
from railgram.telegrams.packets import End, Packet
from railgram.telegrams.schemas import format_of


class Difference(NamedTuple):
    """`before` or `after` is None where that telegram lacks the field or the whole packet."""

    packet: str
    field: str
    before: Row | None
    after: Row | None


class _Part(NamedTuple):
    label: str
    direction: int | None
    title: Row
    rows: dict[str, Row]
    position: int


def _parts(layer: Layer, audience: Audience) -> tuple[dict[str, Row], list[_Part]]:
    header = {"length": Row(0, "length", str(format_of(layer.message).user_bits))}
    parts: list[_Part] = []
    for row in layer.handler.rows(layer, audience):
        head, _, rest = row.path.partition(".")
        if head.startswith("packets[") and not rest:
            packet: Packet = layer.message.packets[len(parts)]
            label = "" if isinstance(packet, End) else names.packet_label(packet)
            parts.append(_Part(label, getattr(packet, "Q_DIR", None), row, {}, len(parts)))
        elif row.raw:
            (parts[-1].rows if rest else header)[names.as_entries(rest or head)] = row
    return header, [part for part in parts if part.label]


def _compare(label: str, before: dict[str, Row], after: dict[str, Row]) -> Iterator[Difference]:
    return (Difference(label, *each) for each in differing(before, after, attrgetter("raw")))


def _distance(old: _Part, new: _Part) -> tuple[int, int] | None:
    """The same direction counts first, then the fewest fields that differ."""
    if old.label != new.label:
        return None
    return old.direction != new.direction, len(list(_compare("", old.rows, new.rows)))


def differences(before: Layer, after: Layer, audience: Audience) -> Iterator[Difference]:
    """Shaped telegrams are compared by their user bits."""
    (old_header, old_parts), (new_header, new_parts) = _parts(before, audience), _parts(after, audience)
    yield from _compare("header", old_header, new_header)
    pairs = {old: new_parts[new] for old, new in pair_up(old_parts, new_parts, _distance).items()}
    for old in old_parts:
        repeated = sum(part.label == old.label for part in old_parts) > 1
        label = f"{old.label} ({old.title.path})" if repeated else old.label
        if old.position in pairs:
            yield from _compare(label, old.rows, pairs[old.position].rows)
        else:
            yield Difference(label, "", old.title, None)
    order = [part.position for part in pairs.values()]
    yield from (Difference(new.label, "", None, new.title) for new in new_parts if new.position not in order)
    if order != sorted(order):
        old_order, new_order = (Row(0, "", " ".join(part.label for part in parts)) for parts in (old_parts, new_parts))
        yield Difference("packets", "order", old_order, new_order)
