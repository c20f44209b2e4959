"""The frames that have a wanted field: who sent each, and its values."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from railgram.analysis.links.link import Link
from railgram.analysis.links.rows import NONE
from railgram.analysis.links.tracker import LinkTracker
from railgram.analysis.plot.copies import Copies
from railgram.analysis.plot.names import FieldName, Leaf, leaves
from railgram.analysis.plot.samples import Samples, Source
from railgram.captures.batch import Batch, Form
from railgram.captures.kernels.rows import KEPT
from railgram.captures.records import Record, Route
from railgram.captures.registry import family_named, is_codec
from railgram.captures.site import Site
from railgram.schema import Message, Schema
from railgram.schema.codec import SchemaCodec
from railgram.schema.family import Family
from railgram.schema.marks import Mark
from railgram.schema.readers.columns import Block, MessageColumns, Slices, decode_columns
from railgram.schema.schema import walk
from railgram.support.bounded import BoundedTable
from railgram.support.datagrams import Endpoint
from railgram.support.findings import Language, Text
from railgram.support.kernel_bytes import HASH_FACTOR
from railgram.support.kernels import Ints

Rows = NDArray[np.intp]
_DAMAGE = (".bad_checksum", ".bad_mac", ".bad_length")
_LISTED_BYTES_AT_ONCE = 1 << 20
"""A byte may become several rows of columns, if it is part of a long list."""


class Sender(NamedTuple):
    link: Link | None
    is_standby: bool
    ends: tuple[Text, Text] | None
    """For frames that are on no link."""

    @property
    def interface(self) -> tuple[str, int | None] | None:
        return (self.link.protocol, self.link.interface) if self.link else None

    def end_name(self, end: int, lang: Language) -> str:
        return self.link.merged.end_name(end, lang) if self.link else self.ends[end].say(lang) if self.ends else ""


class _Decoding(NamedTuple):
    """One layer of some frames, and what is wanted of it."""

    schema: Schema[Message]
    place: int
    sources: tuple[Source, ...]


class _Plan(NamedTuple):
    """What to do with the frames that are like one record."""

    decodings: tuple[_Decoding, ...]
    counted: int
    """The layer that is the same in every copy of a frame."""
    standby: Mark | None
    is_damaged: bool


class _Group(NamedTuple):
    plan: _Plan
    rows: Rows
    is_kept: bool

    def layers(self, batch: Batch, place: int) -> Slices:
        if self.is_kept:
            return Slices.of([batch.layer_data(row, place) for row in self.rows.tolist()])
        return Slices(batch.data, *batch.spans[self.rows, place].T)

    def among(self, chosen: NDArray[np.bool_]) -> _Group:
        return self._replace(rows=self.rows[chosen[self.rows]])


Portion = list[tuple[Source, Samples]]


class Frames:
    """Give it each batch in turn."""

    def __init__(self, names: Sequence[FieldName], site: Site) -> None:
        self.damaged = 0
        self.seen: dict[Leaf, None] = {}
        """Every field that the frames may have had."""
        self._names, self._site, self._copies = names, site, Copies()
        self._plans: BoundedTable[Form, _Plan] = BoundedTable()
        self._sources: BoundedTable[tuple[Schema[Message], frozenset[type[Message]]], tuple[Source, ...]]
        self._sources, self._source = BoundedTable(), cache(Source)

    def sampled(self, batch: Batch, rows: Rows, links: Ints) -> tuple[Ints, Iterator[Portion]]:
        """A key of each row's sender, and the values of those of `rows` that are sound and are no copies."""
        groups = self._groups(batch, rows)
        self.damaged += sum(len(group.rows) for group in groups if group.plan.is_damaged)
        groups = [group for group in groups if len(group.rows) and not group.plan.is_damaged]
        routes, times = batch.rows.column("route"), batch.rows.column("time")
        # The lowest bit is set for a standby unit, and the key is negative if there is no link.
        senders = np.where(links == NONE, routes | np.iinfo(np.int64).min, links << 1) & ~1
        contents, listed_bytes = np.zeros((2, len(batch)), np.int64)
        is_first = np.zeros(len(batch), bool)
        for group in groups:
            plan, layers = group.plan, group.layers(batch, group.plan.counted)
            is_first[group.rows], contents[group.rows] = True, layers.hashes()
            if any(source.leaf.is_listed for each in plan.decodings for source in each.sources):
                listed_bytes[group.rows] = layers.sizes
            if plan.standby:
                numbers, is_there = group.layers(batch, 0).numbers(plan.standby.place)
                senders[group.rows] |= is_there & np.isin(numbers, list(plan.standby.values.values()))
        if len(some := np.flatnonzero(is_first)):
            keys = contents[some] * HASH_FACTOR + senders[some]
            is_first[some] = self._copies.are_first(keys, routes[some], times[some])
        portions = np.cumsum(listed_bytes * is_first) // _LISTED_BYTES_AT_ONCE
        chosen = (is_first & (portions == number) for number in range(portions.item(-1) + 1))
        return senders, ([each for group in groups for each in _samples(batch, group.among(own))] for own in chosen)

    def sender(self, key: int, route: Route, tracker: LinkTracker) -> Sender:
        if key >= 0:
            return Sender(tracker.link(key >> 1).merged, bool(key & 1), None)
        return Sender(None, bool(key & 1), (self._end_name(route.source), self._end_name(route.destination)))

    def _end_name(self, end: Endpoint | None) -> Text:
        device = self._site.device_at(end.address) if end else None
        return Text(device.name, device.name_zh) if device else Text.same(str(end or "?"))

    def _groups(self, batch: Batch, rows: Rows) -> list[_Group]:
        numbers, kept = defaultdict[_Plan, list[int]](list), defaultdict[_Plan, list[int]](list)
        for number, form in batch.forms.items():
            if form not in self._plans:
                self._plans[form] = self._plan(form.example)
            numbers[self._plans[form]].append(number)
        forms = batch.rows.column("form")[rows]
        for row in rows[forms == KEPT].tolist():
            kept[self._plan(batch.kept[row])].append(row)
        groups = [_Group(plan, rows[np.isin(forms, own)], False) for plan, own in numbers.items() if plan.decodings]
        return groups + [_Group(plan, np.array(own), True) for plan, own in kept.items() if plan.decodings]

    def _plan(self, record: Record) -> _Plan:
        decodings, families = list[_Decoding](), list[Family]()
        for place, layer in enumerate(record.layers):
            if not isinstance(layer.handler, SchemaCodec) or not isinstance(layer.message, Message):
                break
            # A message that was joined from fragments has a codec, but no family, of its own.
            families.append(family_named(layer.codec) if is_codec(layer.codec) else families[-1])
            schema, kinds = (
                layer.handler.schema(layer.options),
                frozenset(type(each) for _, each in walk(layer.message)),
            )
            if sources := self._sources_in(families[-1], schema, kinds):
                decodings.append(_Decoding(schema, place, sources))
        counted = max((place for place, family in enumerate(families) if family.link), default=0)
        layers = record.layers[: decodings[-1].place + 1] if decodings else ()
        is_damaged = any(finding.code.endswith(_DAMAGE) for layer in layers for finding in layer.findings)
        return _Plan(tuple(decodings), counted, families[0].standby if families else None, is_damaged)

    def _sources_in(
        self, family: Family, schema: Schema[Message], kinds: frozenset[type[Message]]
    ) -> tuple[Source, ...]:
        """Frames of one form have the same messages, though their lists differ in length."""
        if (schema, kinds) not in self._sources:
            possible = [leaf for leaf in leaves(family, schema) if kinds.issuperset(leaf.messages)]
            self.seen.update(dict.fromkeys(possible))
            chosen = ((name, leaf) for name in self._names for leaf in possible if name.chooses(leaf))
            self._sources[schema, kinds] = tuple(self._source(name, leaf, schema.layouts) for name, leaf in chosen)
        return self._sources[schema, kinds]


def _samples(batch: Batch, group: _Group) -> Iterator[tuple[Source, Samples]]:
    for schema, place, sources in group.plan.decodings if len(group.rows) else ():
        names = set[str]().union(*(source.decoded_names for source in sources))
        found, by_record = list[list[Block]](), group.rows
        if not group.is_kept:
            blocks, whole = decode_columns(schema, group.layers(batch, place), names, known_whole=True)
            found.append([replace(block, row=group.rows[block.row]) for block in blocks])
            by_record = group.rows[~whole]
        columns = MessageColumns(schema.layouts, names)
        for row in by_record.tolist():
            columns.add(row, batch.record(row).layers[place].message)
        for blocks, source in product([*found, columns.blocks()], sources):
            if samples := source.take(blocks):
                yield source, samples
