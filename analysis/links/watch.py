"""Which fields a reader of events wants to hear of, and the digests that show when they change."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from railgram.analysis.links.arrivals import digest_of
from railgram.analysis.links.frames import LinkFrame
from railgram.analysis.links.rows import NONE
from railgram.analysis.links.spool import PayloadReader
from railgram.captures.batch import Batch, Form
from railgram.schema import Message, Schema
from railgram.schema.codec import SchemaCodec
from railgram.schema.readers.columns.digests import NOT_READ, NOTHING_WATCHED, Chooser, Digester
from railgram.schema.readers.columns.slices import Slices
from railgram.support.kernels import Ints

_MARK_BITS = 16


class Watch(NamedTuple):
    fields: Chooser
    """Asked with each record's own class and each field's name. A list that is named is watched with all it holds."""
    refresh: float = 0.0
    """If not 0, a link's first packet in every so many seconds is content even if nothing in it has changed."""
    refreshed: tuple[type[Message], ...] = ()
    """Packets that hold none of these are spared that, since each costs a whole decoding."""
    marks: Callable[[Batch], Ints] | None = None
    """For each row, a number from 0 to 65,535 that is watched like a field."""
    zeros: Chooser = lambda kind, name: False
    """The numbers of which it only matters whether they are 0."""
    payloads: PayloadReader | None = None
    """It gets what a safety layer carries in no known format, which is then no content."""


class Contents:
    """A digest is `NONE` if the packet holds nothing that is watched."""

    def __init__(self, watch: Watch) -> None:
        self._watch = watch
        self._digesters: dict[Schema[Message], Digester] = {}

    def marks(self, batch: Batch) -> Ints:
        watch = self._watch
        marks = watch.marks(batch).astype(np.int64) if watch.marks else np.zeros(len(batch), np.int64)
        if watch.refresh:
            periods = batch.rows.column("time") // round(watch.refresh * 1e9) & 0xFFFFFFFF
            spared = [number for number, form in batch.forms.items() if not self._is_refreshed(form)]
            marks |= np.where(np.isin(batch.rows.column("form"), spared), 0, periods) << _MARK_BITS
        return marks

    def _is_refreshed(self, form: Form) -> bool:
        messages = (each for layer in form.example.layers for each in getattr(layer.message, "messages", None) or ())
        return any(isinstance(each, self._watch.refreshed) for each in messages)

    def of_rows(self, batch: Batch, layers: Mapping[int, int], marks: Ints) -> Ints:
        """`layers` says for each form which layer is watched. The other rows get `NONE`."""
        digests, forms = np.full(len(batch), NONE), dict[tuple[Schema[Message], int], list[int]]()
        for number, layer in layers.items():
            forms.setdefault((batch.forms[number].layers[layer].schema, layer), []).append(number)
        for (schema, layer), numbers in forms.items():
            rows = batch.rows_of(numbers)
            # Each packet comes again on the other network.
            packets, places = Slices(batch.data, *batch.spans[rows, layer].T).without_copies()
            found = self._digests(schema, packets)[places]
            digests[rows] = np.where(found == NOTHING_WATCHED, NONE, found ^ marks[rows])
        return digests

    def of_frame(self, frame: LinkFrame, layer: int) -> int:
        if frame.content_digest is not None:
            return frame.content_digest
        codec, options, *_ = frame.shape.layers[layer]
        data = frame.piece(layer) or b""
        if not isinstance(codec, SchemaCodec):
            return digest_of(data) ^ frame.mark
        found = self._digests(codec.schema(options), Slices.of([data])).item(0)
        return NONE if found == NOTHING_WATCHED else found ^ frame.mark

    def _digests(self, schema: Schema[Message], packets: Slices) -> Ints:
        if schema not in self._digesters:
            self._digesters[schema] = Digester(schema, self._watch.fields, self._watch.zeros)
        found = self._digesters[schema].digests(packets).inputs
        # Where the fields cannot be told apart, any change at all must count.
        for place in np.flatnonzero(found == NOT_READ).tolist():
            found[place] = digest_of(packets.data[packets.start[place] : packets.end[place]].tobytes())
        return found
