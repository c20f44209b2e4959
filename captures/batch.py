"""Many records as rows of numbers: what the driver hands to every command."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from railgram.captures.io.cut_marks import LeadIn
from railgram.captures.kernels.rows import KEPT, MAX_LAYERS, NO_TIME, Entry, FrameRow, time_cell
from railgram.captures.net.tcp import Notice
from railgram.captures.net.unreachable import NONE_UNREACHABLE, Unreachable
from railgram.captures.records import Record, Route
from railgram.schema import Finding, Layer, Message, Schema
from railgram.schema.codec import Options, SchemaCodec
from railgram.schema.family import Family
from railgram.schema.marks import Place
from railgram.schema.readers.columns.slices import Slices
from railgram.support.kernel_tables import Table
from railgram.support.kernels import Bytes, Ints


class LayerForm(NamedTuple):
    family: Family
    codec: SchemaCodec
    schema: Schema[Message]
    options: Options
    notes: Mapping[str, object] | None
    findings: tuple[Finding, ...]

    def layer(self, data: bytes) -> Layer:
        message = self.schema.accept(data) or self.schema.inspect(data)[0]
        notes = None if self.notes is None else dict(self.notes)
        return Layer(self.codec, message, data, list(self.findings), self.options, notes)


@dataclass(frozen=True, eq=False)
class Form:
    """All that is the same in many rows: each layer's codec, options, notes, findings and message types.

    The layers of such a row are whole, though they may hold illegal values. Only their fields' values differ.
    """

    number: int
    """No other form of the same input has it."""
    layers: tuple[LayerForm, ...]
    example: Record
    """The first record that had it. Not to be changed."""

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        return tuple(finding for layer in self.layers for finding in layer.findings)

    @cached_property
    def has_error(self) -> bool:
        return any(finding.severity == "error" for finding in self.findings)


class Captured(NamedTuple):
    """The frames up to the next batch's first row, whether they gave a record or not."""

    rows: Table[FrameRow]
    first_order: int
    """The `Entry.order` of the first."""
    recorders: Ints
    """By file, a number for the machine that recorded it."""
    shifts: Mapping[int, int]
    """By file, the nanoseconds that have been added to its times."""
    lead_in: LeadIn | None = None


@dataclass(eq=False)
class Batch:
    """A row is one record, in capture order. The driver never touches a batch again, so another thread may read it.

    Most rows have a `Form`, and their layers lie in `data`. The others took the slow lane, and are `kept` as records.
    """

    rows: Table[Entry]
    data: Bytes
    spans: Ints
    """`spans[row, place]` is where that layer of the row starts and ends in `data`. Not for kept rows."""
    routes: Mapping[int, Route]
    """By `Entry.route`, those of these rows."""
    forms: Mapping[int, Form]
    """By `Entry.form`, those of these rows."""
    kept: Mapping[int, Record]
    """By row, in rising order."""
    files: Sequence[str | None] = (None,)
    """By `Entry.file`. A name is given only where several inputs are read together."""
    tcp_events: list[tuple[int, Notice]] = field(default_factory=list)
    """Each with the row that it comes before, which may be one past the last."""
    now_ns: int | None = None
    """The time of the latest captured frame of any kind. For silent live input, the time up to which none came."""
    unreachable: Unreachable = NONE_UNREACHABLE
    """The ICMP messages of this kind among the captured frames. While TCP holds rows back, these come ahead of them."""
    is_idle: bool = False
    """It is empty, and only says that live input has been silent."""
    captured: Captured | None = None
    """None for records that were decoded one by one."""

    @classmethod
    def of(cls, records: Sequence[Record], files: Sequence[str | None] = (None,)) -> Batch:
        """Of records that were decoded one by one. A file that is not among `files` is counted as the first."""
        rows, routes = Table(Entry, len(records)), {}
        for place, record in enumerate(records):
            entry, route = rows[place], record.route
            entry.frame, entry.form, entry.duplicate = record.frame, KEPT, record.duplicate
            entry.file = files.index(record.file) if record.file in files else 0
            entry.clock = entry.time = time_cell(record.time_ns)
            entry.route = route.key
            routes[entry.route] = route
        spans, now = np.zeros((len(records), MAX_LAYERS, 2), np.int64), records[-1].time_ns if records else None
        return cls(rows, np.zeros(0, np.uint8), spans, routes, {}, dict(enumerate(records)), files, now_ns=now)

    def __len__(self) -> int:
        return len(self.rows)

    def layer_data(self, row: int, place: int = 0) -> bytes:
        """The bytes of one layer of a row, without decoding it."""
        if row in self.kept:
            return self.kept[row].layers[place].data
        return self.data[self.spans.item(row, place, 0) : self.spans.item(row, place, 1)].tobytes()

    def numbers(self, rows: NDArray[np.intp], layer: int, place: Place) -> Ints:
        """`Place.read` for one layer of many rows, none of them kept."""
        return Slices(self.data, *self.spans[rows, layer].T).numbers(place)[0]

    def record(self, row: int) -> Record:
        entry = self.rows[row]
        if entry.form == KEPT:
            return self.kept[row]
        form, time = self.forms[entry.form], entry.time
        source, destination, transport, vlans, interface, network = self.routes[entry.route]
        layers = [each.layer(self.layer_data(row, place)) for place, each in enumerate(form.layers)]
        where = entry.frame, None if time == NO_TIME else time, source, destination
        way = transport, vlans, interface, network
        return Record(*where, layers, list(form.findings), *way, bool(entry.duplicate), self.files[entry.file])

    def records(self) -> Iterator[Record]:
        return map(self.record, range(len(self)))

    def rows_of(self, forms: Sequence[int]) -> NDArray[np.intp]:
        """Those that have one of these forms."""
        return np.flatnonzero(np.isin(self.rows.column("form"), forms))

    def take(self, chosen: NDArray[np.bool_]) -> Batch:
        """Only the chosen rows, and all TCP events."""
        places = np.append(0, np.cumsum(chosen)).tolist()
        kept = {places[row]: record for row, record in self.kept.items() if chosen[row]}
        events = [(places[row], event) for row, event in self.tcp_events]
        return replace(self, spans=self.spans[chosen], tcp_events=events)._with(self.rows.take(chosen), kept)

    def where(self, test: Callable[[Record], bool]) -> Batch:
        return self.take(np.fromiter(map(test, self.records()), bool, len(self)))

    def without_duplicates(self) -> Batch:
        """TCP has each byte once already, so its records stand even if their segment was a second copy."""
        tcp = [key for key, route in self.routes.items() if route.transport == "tcp"]
        return self.take((self.rows.column("duplicate") == 0) | np.isin(self.rows.column("route"), tcp))

    def keeping(self, records: Mapping[int, Record]) -> Batch:
        """With these records in place of their rows' forms."""
        rows = self.rows.joined()
        rows.column("form")[list(records)] = KEPT
        return self._with(rows, dict(sorted({**self.kept, **records}.items())))

    def _with(self, rows: Table[Entry], kept: Mapping[int, Record]) -> Batch:
        forms = {number: self.forms[number] for number in np.unique(rows.column("form")).tolist() if number != KEPT}
        routes = {key: self.routes[key] for key in np.unique(rows.column("route")).tolist()}
        return replace(self, rows=rows, kept=kept, forms=forms, routes=routes)

    @property
    def latest_time(self) -> int | None:
        latest = int(self.rows.column("time").max(initial=NO_TIME))
        return None if latest == NO_TIME else latest

    @property
    def has_error(self) -> bool:
        return any(each.has_error for each in self.forms.values()) or any(r.has_error for r in self.kept.values())
