"""The JSON Lines of batches: what `json_line` gives for each record, written by a kernel without making the records."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from railgram.captures.batch import Batch, Form
from railgram.captures.kernels.rows import KEPT, NO_TIME
from railgram.captures.records import json_line, json_parts, time_json
from railgram.schema.readers.columns.json_text import (
    LONGEST_NUMBER,
    NO_ROOM,
    NOT_WRITTEN,
    JsonPrograms,
    JsonTables,
    write_fields,
    write_hex,
    write_number,
)
from railgram.schema.readers.columns.slices import Slices
from railgram.schema.readers.columns.trails import NO_ENTRY, Trail
from railgram.support.findings import Language
from railgram.support.kernel_bytes import HASH_FACTOR, copy_bytes
from railgram.support.kernels import Bytes, Ints, inner, kernel

_CHUNK_BYTES = 1 << 21
_MOST_REMEMBERED = 1 << 14
_SECOND = 10**9
_FRACTION = "0" * 9
_DATA = ', "data": "'


class _Template(NamedTuple):
    """What the lines of one form on one route have in common."""

    parts: Sequence[bytes]
    """The text before the frame number, the time and the first fields, and then two texts after each layer's fields.

    A layer with an error shows its bytes between the two; any other has an empty second text.
    """
    entries: Sequence[int]
    """Empty if only `json_line` can write the lines."""


class _Lines(NamedTuple):
    """For each line to write."""

    frame: Ints
    nanoseconds: Ints
    second: Ints
    """The text before those nanoseconds. The next text follows them."""
    first_part: Ints
    layers: Ints
    """0 for a line that is left to `json_line`."""
    ends: Ints
    """Where it was written up to. One that the kernel could not write is empty."""


class _Texts(NamedTuple):
    """`Slices` as a kernel takes them."""

    data: Bytes
    start: Ints
    end: Ints


class JsonLines:
    """For the batches of one input."""

    def __init__(self, lang: Language) -> None:
        self._lang = lang
        self._programs = JsonPrograms()
        self._templates: dict[tuple[int, int, int, str | None], _Template] = {}
        self._out = np.empty(_CHUNK_BYTES, np.uint8)

    def chunks(self, batch: Batch, rows: NDArray[np.intp] | None = None) -> Iterator[bytes | memoryview]:
        """The lines of these rows, or of all, in UTF-8. A chunk is good until the next is asked for."""
        rows = np.arange(len(batch)) if rows is None else rows
        if not batch.forms or not len(rows):
            yield from (self._line(batch, row) for row in rows.tolist())
            return
        lines, texts, entries = self._plan(batch, rows)
        depth = entries.shape[1]
        spans = batch.spans[rows, :depth]
        layers = Slices(batch.data, spans[..., 0].ravel(), spans[..., 1].ravel())
        frames = _Texts(layers.data, layers.start, layers.end)
        for trail in self._programs.walker.trails(entries.ravel(), layers, together=depth):
            first = trail.first // depth
            while first < trail.stop // depth:
                stop = _write_lines(self._programs.tables, trail, frames, lines, texts, first, depth, self._out)
                if stop == first:
                    self._out = np.empty(2 * len(self._out), np.uint8)
                else:
                    yield from self._completed(batch, rows[first:stop], lines.ends[first:stop])
                first = stop

    def _line(self, batch: Batch, row: int) -> bytes:
        return (json_line(batch.record(row), self._lang) + "\n").encode()

    def _completed(self, batch: Batch, rows: NDArray[np.intp], ends: Ints) -> Iterator[bytes | memoryview]:
        """What the kernel wrote, with the lines that it left out."""
        done = 0
        for place in np.flatnonzero(np.diff(ends, prepend=0) == 0).tolist():
            yield self._out.data[done : (done := ends.item(place))]
            yield self._line(batch, rows.item(place))
        yield self._out.data[done : ends.item(-1)]

    def _plan(self, batch: Batch, rows: NDArray[np.intp]) -> tuple[_Lines, _Texts, Ints]:
        """Also returns the walk's entry for each layer of each line."""
        form, route, duplicate, file, time, frame = (
            batch.rows.column(name)[rows] for name in ("form", "route", "duplicate", "file", "time", "frame")
        )
        keys = ((route * HASH_FACTOR + form) * HASH_FACTOR + file) * 2 + duplicate
        _, firsts, template_of = np.unique(keys, return_index=True, return_inverse=True)
        templates = [self._template(batch, row) for row in rows[firsts].tolist()]
        depth = max(1, *(len(each.entries) for each in templates))
        entries = np.array([[*each.entries, *[NO_ENTRY] * (depth - len(each.entries))] for each in templates], np.int64)
        layers = np.array([len(each.entries) for each in templates], np.int64)[template_of] * (time != NO_TIME)
        first_parts = np.cumsum([0, *(len(each.parts) for each in templates)], dtype=np.int64)
        seconds, nanoseconds = np.divmod(time, _SECOND)
        distinct, second_of = np.unique(seconds, return_inverse=True)
        times = (time_json(second * _SECOND).rpartition(_FRACTION)[::2] for second in distinct.tolist())
        parts = [part for each in templates for part in each.parts]
        texts = Slices.of(parts + [text.encode() for around in times for text in around])
        second, ends = len(parts) + 2 * second_of, np.empty(len(rows), np.int64)
        lines = _Lines(frame, nanoseconds, second, first_parts[template_of], layers, ends)
        return lines, _Texts(texts.data, texts.start, texts.end), entries[template_of]

    def _template(self, batch: Batch, row: int) -> _Template:
        entry = batch.rows[row]
        if entry.form == KEPT or not _has_plain_fields(form := batch.forms[entry.form]):
            return _Template((), ())
        key = form.number, entry.route, entry.duplicate, batch.files[entry.file]
        if key not in self._templates:
            if len(self._templates) == _MOST_REMEMBERED:
                self._templates.clear()
            record = batch.record(row)
            start, timed, located, *closing = json_parts(record, self._lang)
            parts, closing[-1] = [start, timed, located], closing[-1] + "\n"
            for layer, text in zip(record.layers, closing, strict=True):
                before, _, after = (text, "", "") if layer.valid else text.partition(f'{_DATA}{layer.data.hex()}"')
                parts += [before + _DATA * bool(after), after]
            entries = [self._programs.entry(layer.schema) for layer in form.layers]
            self._templates[key] = _Template([part.encode() for part in parts], entries)
        return self._templates[key]


def _has_plain_fields(form: Form) -> bool:
    return all(layer.codec.has_plain_fields for layer in form.layers)


@inner
def _write_text(out: Bytes, to: int, texts: _Texts, number: int) -> int:
    size: int = texts.end[number] - texts.start[number]
    copy_bytes(out, to, texts.data, texts.start[number], size)
    return to + size


@kernel
def _write_lines(
    tables: JsonTables, trail: Trail, frames: _Texts, lines: _Lines, texts: _Texts, first: int, depth: int, out: Bytes
) -> int:
    """Returns the first line for which there was no room. Each line has `depth` inputs in the trail."""
    written = 0
    for line in range(first, trail.stop // depth):
        part, second, layers = lines.first_part[line], lines.second[line], lines.layers[line]
        if layers:
            around = texts.end[part + 2 * layers + 2] - texts.start[part] + texts.end[second + 1] - texts.start[second]
            room = len(out) - around - 2 * LONGEST_NUMBER
            if written > room:
                return line
            to = write_number(out, _write_text(out, written, texts, part), lines.frame[line], 1)
            to = _write_text(out, _write_text(out, to, texts, part + 1), texts, second)
            to = _write_text(out, write_number(out, to, lines.nanoseconds[line], 9), texts, second + 1)
            to = _write_text(out, to, texts, part + 2)
            for layer in range(layers):
                number, closing = line * depth + layer, part + 3 + 2 * layer
                size = frames.end[number] - frames.start[number]
                to = write_fields(tables, trail, number, frames.data, out, to)
                if to == NO_ROOM or to + 2 * size > room:
                    return line
                if to == NOT_WRITTEN:
                    break
                to = _write_text(out, to, texts, closing)
                if texts.end[closing + 1] > texts.start[closing + 1]:
                    to = write_hex(out, to, frames.data, frames.start[number], size)
                    to = _write_text(out, to, texts, closing + 1)
            written = max(written, to)
        lines.ends[line] = written
    return trail.stop // depth
