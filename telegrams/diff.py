"""Two telegrams, field by field. Packets are paired by kind, so one added packet does not shift the rest."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from railgram.schema import Layer
from railgram.schema.codec import Row, Voice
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


def _parts(layer: Layer, voice: Voice) -> tuple[dict[str, Row], list[_Part]]:
    header = {"length": Row(0, "length", str(format_of(layer.message).user_bits))}
    parts: list[_Part] = []
    for row in layer.handler.rows(layer, voice):
        head, _, rest = row.path.partition(".")
        if head.startswith("packets[") and not rest:
            packet: Packet = layer.message.packets[len(parts)]
            label = "" if isinstance(packet, End) else names.packet_label(packet)
            parts.append(_Part(label, getattr(packet, "Q_DIR", None), row, {}, len(parts)))
        elif row.raw:
            (parts[-1].rows if rest else header)[names.as_entries(rest or head)] = row
    return header, [part for part in parts if part.label]


def _compare(label: str, before: dict[str, Row], after: dict[str, Row]) -> Iterator[Difference]:
    for field in before | after:
        old, new = before.get(field), after.get(field)
        if old is None or new is None or old.raw != new.raw:
            yield Difference(label, field, old, new)


def _pair_up(before: list[_Part], after: list[_Part]) -> dict[int, _Part]:
    """The likest pairs first: the same direction, then the fewest fields that differ."""
    candidates = [
        (old.direction != new.direction, len(list(_compare("", old.rows, new.rows))), old.position, new.position)
        for old in before
        for new in after
        if old.label == new.label
    ]
    pairs: dict[int, int] = {}
    for *_, old_position, new_position in sorted(candidates):
        if old_position not in pairs and new_position not in pairs.values():
            pairs[old_position] = new_position
    return {old: after[new] for old, new in sorted(pairs.items())}


def differences(before: Layer, after: Layer, voice: Voice) -> Iterator[Difference]:
    """Shaped telegrams are compared by their user bits."""
    (old_header, old_parts), (new_header, new_parts) = _parts(before, voice), _parts(after, voice)
    yield from _compare("header", old_header, new_header)
    pairs = _pair_up(old_parts, new_parts)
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
