"""A batch of records as Arrow tables."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from railgram.analysis.export.arrays import Choices, byte_strings, flags, numbers, plain, storage
from railgram.analysis.export.catalog import FINDINGS, TEXT, Catalog, Source, Table, field_names, link_fields
from railgram.analysis.export.merging import Merged, Share
from railgram.captures.batch import Batch
from railgram.captures.kernels.rows import NO_TIME
from railgram.captures.layouts.codec import CARRIED_BY
from railgram.schema import Finding, Layer, Message, Schema
from railgram.schema.codec import SchemaCodec
from railgram.schema.family import Family
from railgram.schema.readers.columns import Block, MessageColumns, Slices, decode_columns
from railgram.schema.readers.columns.blocks import Array
from railgram.schema.wording import readable_text

_JOINED_INDEX = 255
"""Plus the layer's place, the index of a message that came in fragments. No frame's own messages reach it."""


class _Kind(NamedTuple):
    """The layers that are decoded together."""

    family: Family
    schema: Schema[Any]
    place: int
    packet: type[Message] | None
    """For a message that was joined from fragments, the class of the packets that brought it."""


def input_findings(findings: Sequence[Finding]) -> pa.Table:
    """Those that are about a file or a connection, and belong to no record."""
    common = [pa.nulls(len(findings), FINDINGS.types[name]) for name in FINDINGS.common]
    return pa.Table.from_arrays(common + _finding_columns(findings, np.arange(len(findings))), schema=FINDINGS.schema)


def _finding_columns(findings: Sequence[Finding], chosen: Array) -> list[pa.Array]:
    return [Choices([getattr(f, name) for f in findings], kind).pick(chosen) for name, kind in FINDINGS.plain.items()]


def _readable(data: bytes) -> str:
    return readable_text(data.rstrip(b"\0")) or data.rstrip(b"\0").decode(errors="backslashreplace")


def _type_name(block: Block) -> str:
    assert block.message_type is not None
    return "unknown" if block.message_type.declaration.variants else block.message_type.message_name


def _numbered(values: Array) -> tuple[list[int], Array]:
    """The distinct values, and which of them each row has. Rows come in runs, of which only the first is looked up."""
    firsts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    distinct, numbers = np.unique(values[firsts], return_inverse=True)
    return distinct.tolist(), np.repeat(numbers, np.diff(firsts, append=len(values)))


class BatchTables:
    """The tables of some consecutive rows, of which the first is record `first_record`.

    Every row has an example: that of its form, or its own record if it was kept. All but the fields' values and the
    cells of its `Entry` is worked out once for each example.
    """

    def __init__(self, batch: Batch, rows: range, first_record: int, catalog: Catalog, first_file: str) -> None:
        self._catalog, self._first_record = catalog, first_record
        entries, self._data = batch.rows.take(slice(rows.start, rows.stop)), batch.data
        self._spans = batch.spans[rows.start : rows.stop]

        forms, self._example = _numbered(entries.column("form"))
        self._kept = {row - rows.start: record for row, record in batch.kept.items() if row in rows}
        self._forms = [batch.forms[number].example for number in forms[bool(self._kept) :]]
        self._examples = [*self._forms, *self._kept.values()]
        if self._kept:
            self._example -= 1
            self._example[list(self._kept)] = np.arange(len(self._forms), len(self._examples))
        self.has_error = any(example.has_error for example in self._examples)

        self._layers = [layer for example in self._examples for layer in example.layers]
        depths = np.array([len(example.layers) for example in self._examples], np.intp)
        self._first_layer = (np.cumsum(depths) - depths).take(self._example)
        self._valid = np.array([layer.valid for layer in self._layers], bool)
        self._next_valid = np.append(self._valid[1:], False)
        self._next_valid[np.cumsum(depths) - 1] = False

        self._frame, self._time = entries.column("frame").copy(), entries.column("time").copy()
        self._timed = self._time != NO_TIME if self._time.min() == NO_TIME else None
        self._microseconds, self._duplicate = self._time // 1000, entries.column("duplicate") != 0
        indexes, file = _numbered(entries.column("file"))
        keys, route = _numbered(entries.column("route"))
        routes = [batch.routes[key] for key in keys]
        self._choices = {
            "file": (Choices([batch.files[index] or first_file for index in indexes]), file),
            "source": (Choices([each.source for each in routes]), route),
            "destination": (Choices([each.destination for each in routes]), route),
            "network": (Choices([each.network for each in routes]), route),
            "interface": (Choices([each.interface for each in routes], pa.int32()), route),
            "vlan": (Choices([each.vlans[-1] or None if each.vlans else None for each in routes], pa.int32()), route),
        }
        self._link_fields: dict[tuple[str, str], Array] = defaultdict(lambda: np.zeros(len(rows), np.int64))

    def tables(self, wanted: Callable[[str], bool]) -> Iterator[tuple[str, pa.Table]]:
        shares: dict[str, list[Share]] = defaultdict(list)
        for kind, block in self._blocks():
            shares[self._catalog.table(kind.family, kind.schema, block.path, block.message_type).name].append(
                Share(kind.family, kind.place, block)
            )
            if kind.family.tables.messages and not block.path:
                for name in link_fields(kind.family):
                    self._link_fields[kind.family.name, name][block.row] = block.values.get(name, 0)
        for name in [name for name in shares if wanted(name)]:
            yield name, self._table(self._catalog.tables[name], Merged(shares.pop(name)))
        if wanted(FINDINGS.name) and any(example.findings for example in self._examples):
            yield FINDINGS.name, self._findings()
        yield from self._plain_tables(wanted)

    def _kinds(self, layers: list[Layer]) -> Iterator[_Kind]:
        """Of the layers that have a schema."""
        family, packet = None, None
        for place, layer in enumerate(layers):
            if isinstance(layer.handler, SchemaCodec) and isinstance(layer.message, Message):
                own = self._catalog.family(layer.handler)
                family, packet = (own, type(layer.message)) if own else (family, packet)
                if family and (own or family.tables.messages):
                    yield _Kind(family, layer.handler.schema(layer.options), place, None if own else packet)

    def _blocks(self) -> Iterator[tuple[_Kind, Block]]:
        holders: dict[_Kind, Array] = defaultdict(lambda: np.zeros(len(self._examples), bool))
        for number, example in enumerate(self._forms):
            for kind in self._kinds(example.layers):
                holders[kind][number] = True
        for kind, holds in holders.items():
            rows = np.flatnonzero(holds.take(self._example))
            inputs = Slices(self._data, *(self._spans[:, kind.place, edge][rows] for edge in (0, 1)))
            blocks, whole = decode_columns(kind.schema, inputs, field_names(kind.schema), known_whole=True)
            # A schema that the kernel cannot read is left to the reference parser.
            others = MessageColumns(kind.schema.layouts, field_names(kind.schema))
            for number in np.flatnonzero(~whole).tolist():
                others.add(number, kind.schema.inspect(inputs[number])[0])
            for block in blocks + others.blocks():
                yield kind, block if len(rows) == len(self._example) else replace(block, row=rows.take(block.row))

        collected: dict[_Kind, MessageColumns] = {}
        for row, record in self._kept.items():
            for kind in self._kinds(record.layers):
                if kind not in collected:
                    collected[kind] = MessageColumns(kind.schema.layouts, field_names(kind.schema))
                collected[kind].add(row, record.layers[kind.place].message)
        for kind, columns in collected.items():
            for block in columns.blocks():
                if kind.packet:
                    path, index = (kind.packet, kind.family.tables.messages), _JOINED_INDEX + kind.place
                    block = replace(
                        block, path=(path, *block.path), indexes=(np.full(len(block), index), *block.indexes)
                    )
                yield kind, block

    def _table(self, table: Table, merged: Merged) -> pa.Table:
        rows, family = merged.row, merged.shares[0].family
        columns = [self._layer_column(table, name, merged) or self._row_column(name, rows) for name in table.common]
        columns += [numbers(merged.index(level), pa.int32()) for level in range(len(table.indexes))]
        for name in table.inherited:
            columns.append(numbers(self._link_fields[family.name, name].take(rows), table.types[name]))
        for name, source in table.sources.items():
            kind = table.types[name]
            columns.append(self._field(source, kind, merged) or pa.nulls(merged.size, kind))
        return pa.Table.from_arrays(columns, schema=table.schema)

    def _row_column(self, name: str, rows: Array) -> pa.Array:
        """What all the layers of a record have in common."""
        match name:
            case "record":
                return numbers(rows + self._first_record, pa.int64())
            case "frame":
                return numbers(self._frame.take(rows), pa.int64())
            case "time" | "time_ns":
                times = self._microseconds if name == "time" else self._time
                kind = FINDINGS.types[name] if name == "time" else pa.int64()
                return numbers(times.take(rows), kind, None if self._timed is None else self._timed.take(rows))
            case "duplicate":
                return flags(self._duplicate.take(rows))
        values, choices = self._choices[name]
        return values.pick(choices, rows)

    def _layer_numbers(self, merged: Merged) -> Array:
        """For each record of a table, its example's layer in `_layers`."""
        return merged.column(lambda share: self._first_layer.take(share.block.row) + share.place, np.intp)

    def _layer_column(self, table: Table, name: str, merged: Merged) -> pa.Array | None:
        match name:
            case "valid":
                return flags(
                    np.ones(merged.size, bool) if self._valid.all() else self._valid[self._layer_numbers(merged)]
                )
            case "type":
                types = Choices([_type_name(share.block) for share in merged.shares])
                return types.pick(merged.column(merged.shares.index, np.intp))
            case "layer":
                return numbers(merged.column(lambda share: share.place, np.int32), pa.int32())
            case "messages_index":
                notes = [(layer.notes or {}).get(CARRIED_BY) for layer in self._layers]
                return Choices(notes, pa.int32()).pick(self._layer_numbers(merged))
        if name not in table.notes:
            return None
        key, codec = table.notes[name].key, merged.shares[0].family.codec
        notes = [
            {**each.options, **(each.notes or {})}.get(key) if each.handler is codec else None for each in self._layers
        ]
        return Choices(notes).pick(self._layer_numbers(merged))

    def _field(self, source: Source, kind: pa.DataType, merged: Merged) -> pa.Array | None:
        """None if no record has it."""
        if pa.types.is_integer(kind):
            found = merged.numbers(source.name, storage(kind))
            return found and numbers(found[0], kind, found[1])
        if (strings := merged.slices(source.name)) is None:
            return None
        slices, present = strings
        if kind == TEXT:
            texts, chosen = slices.distinct()
            chosen = chosen if present is None else np.where(present, chosen, len(texts))
            return Choices([*map(_readable, texts), None]).pick(chosen)
        if source.name == merged.shares[0].family.payload and not merged.shares[0].block.path:
            # What other tables hold in full would only double the size.
            undecoded = ~self._next_valid[self._layer_numbers(merged)]
            present = undecoded if present is None else undecoded & present
        return byte_strings(slices, kind, present)

    def _findings(self) -> pa.Table:
        sizes = np.array([len(example.findings) for example in self._examples])
        counts = sizes.take(self._example)
        rows = np.repeat(np.arange(len(counts)), counts)
        # Counted back from the last finding of the row, and of its example.
        chosen = np.cumsum(sizes)[self._example[rows]] + np.arange(len(rows)) - np.cumsum(counts)[rows]
        every = [finding for example in self._examples for finding in example.findings]
        columns = [self._row_column(name, rows) for name in FINDINGS.common] + _finding_columns(every, chosen)
        return pa.Table.from_arrays(columns, schema=FINDINGS.schema)

    def _plain_tables(self, wanted: Callable[[str], bool]) -> Iterator[tuple[str, pa.Table]]:
        """A layer with no schema has no form either."""
        found: dict[Family, dict[int, Layer]] = defaultdict(dict)
        for row, record in self._kept.items():
            for layer in record.layers:
                if not isinstance(layer.handler, SchemaCodec) and (family := self._catalog.family(layer.handler)):
                    found[family][row] = layer
        for family, layers in found.items():
            if wanted((table := self._catalog.plain_table(family)).name):
                rows, valid = np.array(list(layers)), flags(np.array([layer.valid for layer in layers.values()]))
                columns = [valid if name == "valid" else self._row_column(name, rows) for name in table.common]
                cells = list(map(family.tables.cells, layers.values()))
                columns += [plain([each[name] for each in cells], kind) for name, kind in table.plain.items()]
                yield table.name, pa.Table.from_arrays(columns, schema=table.schema)
