"""A batch of records as Arrow tables."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from railgram.analysis.export.catalog import (
    BALISE,
    FINDING_COLUMNS,
    FINDINGS,
    INHERITED,
    SIP,
    TEXT,
    Catalog,
    Source,
    Table,
)
from railgram.captures.bulk.batch import MAC_VERDICTS, Batch, Layers
from railgram.captures.layouts.codec import CARRIED_BY, OwnCodec
from railgram.protocols.cbtc.ats_ats import AtsFrame
from railgram.protocols.cbtc.codec import ATS_CODEC, JOINED_ATS_CODEC
from railgram.protocols.cbtc.profiles import PROFILES
from railgram.protocols.voice.rows import sip_row
from railgram.schema import Finding, Layer
from railgram.schema.readers.columns import Block, Slices, merge
from railgram.schema.readers.columns.arrays import Array, expand
from railgram.schema.wording import readable_text

# Columns that travel with a block's fields while blocks are merged. No field can have these names.
_VALID, _TYPE, _BYTES = " valid", " type", " bytes"
_WITHOUT_SCHEMA: list[tuple[Table, Callable[[Layer], Mapping[str, Any]]]] = [
    (SIP, lambda layer: sip_row(layer.message)),
    (BALISE, lambda layer: {"fields": json.dumps(layer.fields)}),
]


def _bitmap(mask: Array | None) -> Any:
    return None if mask is None or mask.all() else pa.py_buffer(np.packbits(mask, bitorder="little"))


def _numbers(values: Array, kind: Any, present: Array | None = None) -> pa.Array:
    # Built from buffers: `pa.array` would import pandas, if it is installed, and that takes half a second.
    if kind == pa.bool_():
        values, size = np.packbits(values.astype(bool, copy=False), bitorder="little"), len(values)
    else:
        values = np.ascontiguousarray(
            values, np.int32 if kind.bit_width == 32 else None if values.itemsize == 8 else np.int64
        )
        size = len(values)
    return pa.Array.from_buffers(kind, size, [_bitmap(present), pa.py_buffer(values)])


def _bytes(slices: Slices, present: Array | None, kind: Any) -> pa.Array:
    sizes = slices.sizes if present is None else slices.sizes * present
    offsets = np.zeros(len(sizes) + 1, np.int32)
    np.cumsum(sizes, out=offsets[1:])
    content = slices.take(sizes > 0).packed()
    return pa.Array.from_buffers(kind, len(sizes), [_bitmap(present), pa.py_buffer(offsets), pa.py_buffer(content)])


def _texts(texts: Sequence[str | None]) -> pa.Array:
    encoded = Slices.of([(text or "").encode(errors="backslashreplace") for text in texts])
    return _bytes(encoded, np.array([text is not None for text in texts], bool), pa.string())


def _readable(data: bytes) -> str:
    return readable_text(data.rstrip(b"\0")) or data.rstrip(b"\0").decode(errors="backslashreplace")


class _Words:
    """A few texts, to be picked by number for many rows."""

    def __init__(self, texts: Sequence[str | None]) -> None:
        numbers = {text: number for number, text in enumerate(dict.fromkeys(t for t in texts if t is not None))}
        self._numbers = np.array([numbers.get(text, -1) for text in texts], np.int32)  # type: ignore[arg-type]
        self._dictionary = _texts(list(numbers) or [""])

    def pick(self, choices: Array) -> pa.Array:
        numbers = self._numbers.take(choices)
        present = numbers >= 0 if self._numbers.min(initial=0) < 0 else None
        indices = _numbers(numbers if present is None else numbers * present, pa.int32(), present)
        return pa.DictionaryArray.from_arrays(indices, self._dictionary, safe=False)


def _plain(values: Sequence[Any], kind: Any) -> pa.Array:
    if kind == TEXT:
        return _Words(values).pick(np.arange(len(values)))
    if kind == pa.string():
        return _texts(values)
    fits = [value is not None and abs(value) < 1 << 63 for value in values]
    numbers = np.array([value if fit else 0 for value, fit in zip(values, fits, strict=True)], np.int64)
    return _numbers(numbers, kind, np.array(fits, bool))


def _finding_cell(finding: Finding, name: str) -> Any:
    value = getattr(finding, name)
    return str(value) if name == "found" and value is not None else value


def input_findings(findings: Sequence[Finding]) -> pa.Table:
    """Those that are about a file or a connection, and belong to no record."""
    common = [pa.nulls(len(findings), FINDINGS.schema.field(name).type) for name in FINDINGS.common]
    own = [_plain([_finding_cell(f, name) for f in findings], kind) for name, kind in FINDINGS.plain.items()]
    return pa.Table.from_arrays(common + own, schema=FINDINGS.schema)


class BatchTables:
    """`first_record` is the number of the batch's first row."""

    def __init__(self, batch: Batch, catalog: Catalog, first_record: int, files: Sequence[str | None]) -> None:
        self._batch, self._catalog, self._first_record = batch, catalog, first_record
        routes = batch.routes
        self._words: dict[str, tuple[_Words, Array]] = {
            "file": (_Words(files), batch.file),
            "source": (_Words([route.source and str(route.source) for route in routes]), batch.route),
            "destination": (_Words([route.destination and str(route.destination) for route in routes]), batch.route),
            "network": (_Words([route.network for route in routes]), batch.route),
            "mac_check": (_Words(MAC_VERDICTS), batch.mac),
            "profile": (_Words(PROFILES), batch.profile),
        }
        self._interface = np.array([route.interface for route in routes], np.int64)[batch.route]
        self._vlan = np.array([route.vlans[-1] if route.vlans else 0 for route in routes], np.int32)[batch.route]
        self._microseconds = batch.time_ns // 1000
        self._header = {name: np.zeros(len(batch), np.int64) for name in INHERITED}
        self._carries_more = np.zeros(len(batch), bool)
        self._types: dict[str, int] = {}

    def tables(self, wanted: Callable[[str], bool]) -> Iterator[tuple[str, pa.Table]]:
        shares: dict[str, list[Block]] = defaultdict(list)
        for layers in self._batch.layers:
            if layers.place == 1:
                self._carries_more |= layers.valid
            for table, block in self._placed(layers):
                shares[table.name].append(block)
        for name in [name for name in shares if wanted(name)]:
            yield name, self._table(self._catalog.tables[name], merge(shares.pop(name)))
        if wanted(FINDINGS.name) and self._batch.finding_set.any():
            yield FINDINGS.name, self._findings()
        for table, cells in _WITHOUT_SCHEMA:
            if wanted(table.name) and (made := self._layer_table(table, cells)):
                yield table.name, made

    def _placed(self, layers: Layers) -> Iterator[tuple[Table, Block]]:
        codec, schema, place, blocks, valid = layers
        for block in blocks:
            if layers.codec is JOINED_ATS_CODEC:
                # It goes with the messages of its type that came whole, under an index that no frame's own can have.
                codec, joined = ATS_CODEC, np.full(len(block), 255 + place)
                block = replace(block, path=((AtsFrame, "messages"), *block.path), indexes=(joined, *block.indexes))
            table = self._catalog.table(codec, schema, block.path, block.message_type)
            values = {name + _BYTES * isinstance(column, Slices): column for name, column in block.values.items()}
            present = {name + _BYTES * (name not in values): mask for name, mask in block.present.items()}
            if "valid" in table.common:
                values[_VALID] = valid[block.row]
            if "type" in table.common and block.message_type:
                name = "unknown" if block.message_type.declaration.variants else block.message_type.message_name
                values[_TYPE] = np.full(len(block), self._types.setdefault(name, len(self._types)))
            indexes = (np.full(len(block), place), *block.indexes) if isinstance(codec, OwnCodec) else block.indexes
            if not block.path and codec.name in ("gal", "ats-ats"):
                for name in self._header.keys() & values.keys():
                    self._header[name][block.row] = np.asarray(values[name])
            yield table, Block(block.message_type, block.path, block.row, indexes, values, present)

    def _table(self, table: Table, block: Block) -> pa.Table:
        columns = [self._common(name, table, block) for name in table.common]
        columns += [_numbers(index, pa.int32()) for index in block.indexes[len(block.indexes) - len(table.indexes) :]]
        columns += [_numbers(self._header[name][block.row], pa.int64()) for name in table.inherited]
        columns += [self._field(table, block, name, source) for name, source in table.sources.items()]
        return pa.Table.from_arrays(columns, schema=table.schema)

    def _common(self, name: str, table: Table, block: Block) -> pa.Array:
        batch, rows, kind = self._batch, block.row, table.schema.field(name).type
        if name in self._words:
            words, choices = self._words[name]
            return words.pick(choices[rows])
        match name:
            case "record":
                return _numbers(rows + self._first_record, kind)
            case "time":
                return _numbers(self._microseconds[rows], kind, batch.timed[rows])
            case "time_ns":
                return _numbers(batch.time_ns[rows], kind, batch.timed[rows])
            case "vlan":
                return _numbers(self._vlan[rows], kind, self._vlan[rows] > 0)
            case "valid":
                return _numbers(np.asarray(block.values[_VALID]), kind)
            case "type":
                return _Words(list(self._types)).pick(np.asarray(block.values[_TYPE]))
            case "layer":
                return _numbers(block.indexes[0], kind)
            case "messages_index":
                places = zip(rows.tolist(), block.indexes[0].tolist(), strict=True)
                notes = ((batch.record(row).layers[place].notes or {}).get(CARRIED_BY) for row, place in places)
                return _plain([note if isinstance(note, int) else None for note in notes], kind)
        return _numbers(
            {"frame": batch.frame, "interface": self._interface, "duplicate": batch.duplicate}[name][rows], kind
        )

    def _field(self, table: Table, block: Block, column: str, source: Source) -> pa.Array:
        kind = table.schema.field(column).type
        name = source.name + _BYTES * (not pa.types.is_integer(kind))
        if name not in block.values:
            return pa.nulls(len(block), kind)
        values, present = block.values[name], block.present.get(name)
        if not isinstance(values, Slices):
            return _numbers(values, kind, present)
        if kind == TEXT:
            texts, numbers = values.distinct()
            return _Words([*map(_readable, texts), None]).pick(np.where(block.has(name), numbers, len(texts)))
        if source.name == "user_data" and table.name in ("rssp1", "rssp2"):
            # What other tables hold in full would only double the size.
            present = block.has(name) & ~self._carries_more[block.row]
        return _bytes(values, present, kind)

    def _findings(self) -> pa.Table:
        batch = self._batch
        sizes = np.array([len(findings) for findings in batch.finding_sets])
        every = [finding for findings in batch.finding_sets for finding in findings]
        rows, nth = expand(sizes[batch.finding_set])
        chosen, block = (np.cumsum(sizes) - sizes)[batch.finding_set[rows]] + nth, Block(None, (), rows, ())
        columns = [self._common(name, FINDINGS, block) for name in FINDINGS.common]
        for name in FINDING_COLUMNS:
            cells, kind = [_finding_cell(finding, name) for finding in every], FINDINGS.plain[name]
            columns.append(
                _Words(cells).pick(chosen) if kind == TEXT else _plain(cells, kind).take(_numbers(chosen, pa.int64()))
            )
        return pa.Table.from_arrays(columns, schema=FINDINGS.schema)

    def _layer_table(self, table: Table, cells: Callable[[Layer], Mapping[str, Any]]) -> pa.Table | None:
        kept = self._batch.kept
        layers = {row: layer for row in self._batch.odd.tolist() if (layer := kept[row].layer(table.name))}
        if not layers:
            return None
        valid, rows = np.array([layer.valid for layer in layers.values()]), list(map(cells, layers.values()))
        block = Block(None, (), np.array(list(layers)), (), {_VALID: valid})
        columns = [self._common(name, table, block) for name in table.common]
        columns += [_plain([row[name] for row in rows], kind) for name, kind in table.plain.items()]
        return pa.Table.from_arrays(columns, schema=table.schema)
