"""The differences between two frames: layer by layer, field by field, and in bytes bit by bit."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise, zip_longest
from typing import NamedTuple, TypeAlias

from railgram.analysis.diff.choosing import Chosen
from railgram.captures.pasted import UNKNOWN_FORMAT
from railgram.captures.records import Record
from railgram.schema import Layer
from railgram.schema.bit_names import PAYLOAD
from railgram.schema.codec import Row
from railgram.schema.comparing import differing, pair_up
from railgram.schema.summaries import Audience

Plain: TypeAlias = "int | float | str | list[Plain] | dict[str, Plain] | None"
"""A field as `decode --format json` prints it."""

BYTES = "bytes"
"""In place of a field, for the bytes of a whole layer."""
_MOST_PAIRS = 70_000
"""Longer lists are compared place by place."""


class Side(NamedTuple):
    """One frame's part in a difference."""

    path: str
    value: Plain
    raw: str = ""
    meaning: str = ""
    label: str = ""
    data: bytes | None = None
    """If the field is one of bytes."""
    item: str = ""
    """The id of the record that it is in, such as `switch_id 21`."""


class Difference(NamedTuple):
    """`old` or `new` is None where that frame lacks the field, the record or the layer."""

    codec: str | None
    field: str
    old: Side | None
    new: Side | None
    is_payload: bool = False
    part: int | None = None
    """Which protocol frame of the captured ones, if either holds several."""


def differences(before: Chosen, after: Chosen, audience: Audience) -> Iterator[Difference]:
    several = max(len(before.records), len(after.records)) > 1
    for part, (old, new) in enumerate(zip_longest(before.records, after.records), 1):
        found: Iterator[Difference]
        if old and new:
            found = _of_records(old, new, audience, (None, None) if several else (before.pasted, after.pasted))
        else:
            found = iter([Difference(None, "frame", _whole(old, audience), _whole(new, audience))])
        yield from (each._replace(part=part) if several else each for each in found)


def _whole(record: Record | None, audience: Audience) -> Side | None:
    if record is None:
        return None
    summary = " | ".join(layer.handler.summary(layer, audience) for layer in record.layers)
    return Side("", {layer.codec: _Fields(layer, audience).tree for layer in record.layers}, meaning=summary)


def _of_records(
    before: Record, after: Record, audience: Audience, pasted: tuple[bytes | None, bytes | None]
) -> Iterator[Difference]:
    olds, news = before.layers, after.layers
    pairs = pair_up(olds, news, lambda old, new: () if old.codec == new.codec else None)
    inner = {(_bytes_of(olds[old]), _bytes_of(news[new])) for old, new in pairs.items() if old or new}
    for place, layer in enumerate(olds):
        if place in pairs:
            yield from _of_layers(_Fields(layer, audience), _Fields(news[pairs[place]], audience), inner)
        else:
            yield Difference(layer.codec, "layer", _Fields(layer, audience).whole, None)
    for place, layer in enumerate(news):
        if place not in pairs.values():
            yield Difference(layer.codec, "layer", None, _Fields(layer, audience).whole)
    # Bytes in no known format are most likely a payload that was copied by itself.
    old, new = _all_bytes(before, pasted[0]), _all_bytes(after, pasted[1])
    if not pairs and not (olds and news) and old is not None and new is not None and old != new:
        yield Difference(None, BYTES if olds or news else PAYLOAD, _bytes_side(old), _bytes_side(new))


def _all_bytes(record: Record, pasted: bytes | None) -> bytes | None:
    if record.layers:
        return _bytes_of(record.layers[0])
    unknown = next((each.found for each in record.findings if each.code == UNKNOWN_FORMAT), None)
    return bytes.fromhex(unknown) if isinstance(unknown, str) else pasted


def _bytes_of(layer: Layer) -> bytes | None:
    return layer.handler.shown_bytes(layer)


def _bytes_side(data: bytes) -> Side:
    return Side("", data.hex(), data=data)


class _Fields:
    """A layer's values, with the words that the tree view has for them."""

    def __init__(self, layer: Layer, audience: Audience) -> None:
        self.layer, self._audience = layer, audience
        rows = list(layer.handler.rows(layer, audience))
        self.rows = {row.path: row for row in rows}
        self.tree: dict[str, Plain] = _as_text(rows) if layer.handler.is_text else layer.fields
        self._items: dict[str, str] = {}
        """By the path of each record in a plain list that starts with an id."""
        for record, first in pairwise(rows):
            if record.path.endswith("]") and not record.meaning and first.path.startswith(f"{record.path}."):
                name = first.path.rpartition(".")[2]
                self._items |= {record.path: f"{name} {first.raw}"} if name.endswith("_id") else {}

    @property
    def whole(self) -> Side:
        return Side("", self.tree, meaning=self.layer.handler.summary(self.layer, self._audience))

    def side(self, path: str, value: Plain) -> Side | None:
        if value is None:
            return None
        row = self.rows.get(path, Row(0, ""))
        is_bytes = isinstance(value, str) and not self.layer.handler.is_text and row.raw in (value, '""')
        data = _from_hex(value) if is_bytes and isinstance(value, str) else None
        return Side(path, value, row.raw, row.meaning, row.name, data, self._items.get(path.rpartition(".")[0], ""))

    def identity(self, path: str) -> str:
        """Records are the same thing only if they are of one type or, in a plain list, have the same id."""
        return self._items.get(path) or (self.rows[path].meaning if path in self.rows else "")


def _from_hex(text: str) -> bytes | None:
    try:
        return bytes.fromhex(text)
    except ValueError:
        return None


def _as_text(rows: Sequence[Row]) -> dict[str, Plain]:
    """Its lines as the tree view shows them, which is without keys."""
    lines: dict[str, list[Plain]] = defaultdict(list)
    for row in rows:
        lines[row.path if row.path.isidentifier() else row.name].append(row.meaning)
    return {name: values[0] if len(values) == 1 else values for name, values in lines.items()}


def _of_layers(before: _Fields, after: _Fields, inner: set[tuple[bytes | None, bytes | None]]) -> Iterator[Difference]:
    """`inner` are the bytes of the layers that are compared by their own fields."""
    old_layer, new_layer = before.layer, after.layer
    payloads = old_layer.handler.payload(old_layer), new_layer.handler.payload(new_layer)
    found = list(_Comparison(before, after).records("", "", before.tree, after.tree))
    for name, old, new in found:
        data = old and old.data, new and new.data
        if None in data or data not in inner:
            yield Difference(old_layer.codec, name, old, new, None not in data and data == payloads)
    old_bytes, new_bytes = _bytes_of(old_layer), _bytes_of(new_layer)
    unread = not (old_layer.valid and new_layer.valid) and any(None in each for each in found)
    if (unread or not found) and old_bytes is not None and new_bytes is not None and old_bytes != new_bytes:
        yield Difference(old_layer.codec, BYTES, _bytes_side(old_bytes), _bytes_side(new_bytes))


_Found = Iterator[tuple[str, Side | None, Side | None]]


class _Comparison(NamedTuple):
    """A record may stand at different places in the two frames, so each has its own path."""

    before: _Fields
    after: _Fields

    def records(self, old_path: str, new_path: str, olds: Mapping[str, Plain], news: Mapping[str, Plain]) -> _Found:
        for name, old, new in differing(olds, news):
            paths = (f"{path}.{name}" if path else name for path in (old_path, new_path))
            yield from self._values(name, next(paths), next(paths), old, new)

    def _values(self, name: str, old_path: str, new_path: str, old: Plain, new: Plain) -> _Found:
        if isinstance(old, dict) and isinstance(new, dict):
            yield from self.records(old_path, new_path, old, new)
        elif isinstance(old, list) and isinstance(new, list):
            yield from self._lists(name, old_path, new_path, old, new)
        elif old != new:
            yield name, self.before.side(old_path, old), self.after.side(new_path, new)

    def _lists(self, name: str, old_path: str, new_path: str, olds: list[Plain], news: list[Plain]) -> _Found:
        pairs = self._pairs(old_path, new_path, olds, news)
        for place, old in enumerate(olds):
            other = pairs.get(place)
            new = None if other is None else news[other]
            yield from self._values(name, f"{old_path}[{place}]", f"{new_path}[{other}]", old, new)
        for place in sorted(set(range(len(news))) - set(pairs.values())):
            yield name, None, self.after.side(f"{new_path}[{place}]", news[place])
        if (order := list(pairs.values())) != sorted(order):
            yield "order", Side(f"{old_path}.order", list(pairs)), Side(f"{new_path}.order", list(order))

    def _pairs(self, old_path: str, new_path: str, olds: list[Plain], news: list[Plain]) -> dict[int, int]:
        """So that one record more does not shift all the rest."""
        by_place = {place: place for place in range(min(len(olds), len(news)))}
        if len(olds) * len(news) > _MOST_PAIRS or not all(isinstance(each, dict) for each in (*olds, *news)):
            return by_place
        old_ids = [self.before.identity(f"{old_path}[{place}]") for place in range(len(olds))]
        new_ids = [self.after.identity(f"{new_path}[{place}]") for place in range(len(news))]
        if old_ids == new_ids and len(set(old_ids)) in (1, len(olds)):
            return by_place

        def distance(old_place: int, new_place: int) -> tuple[int, ...] | None:
            old, new = olds[old_place], news[new_place]
            if old_ids[old_place] != new_ids[new_place] or not (isinstance(old, dict) and isinstance(new, dict)):
                return None
            return (sum(1 for _ in differing(old, new)),)

        return pair_up(range(len(olds)), range(len(news)), distance)
