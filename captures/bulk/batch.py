"""Many records as columns."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from railgram.captures.bulk.links import BASES
from railgram.captures.bulk.tables import LATEST_TIME, NO_TIME, Route, time_cell
from railgram.captures.net.tcp import Event
from railgram.captures.records import Record
from railgram.protocols.cbtc.profiles import PROFILES
from railgram.schema import Finding, Layer, Message, Schema
from railgram.schema.codec import SchemaCodec
from railgram.schema.readers.columns import Block, MessageColumns, Slices, merge
from railgram.schema.readers.columns.arrays import Array

MAC_VERDICTS = (None, "unverified", "valid", "invalid")
_RECENT_FRAMES = 48
VALID = " valid"
"""A column name that no field can have."""


class Layers(NamedTuple):
    """The layers of one schema that stand at one place in their records."""

    codec: SchemaCodec
    schema: Schema[Any]
    place: int
    blocks: list[Block]
    valid: Array
    """By row of the batch."""


class Messages:
    """Records of a class and its subclasses, from all over a batch, in row order."""

    def __init__(self, block: Block) -> None:
        self._block, self.row, self.has = block, block.row, block.has
        self.valid: Array = self[VALID] > 0
        """The layer that holds it is whole and has no error."""

    def __len__(self) -> int:
        return len(self.row)

    def __getitem__(self, name: str) -> Any:
        """An array, or `Slices` for bytes. What a record lacks is 0 or empty."""
        return self._block.values[name] if name in self._block.values else np.zeros(len(self), np.int64)


class Batch:
    """A row is one record. `frame`, `file`, `time_ns`, `route` and the other arrays have an entry for each."""

    def __init__(self, size: int, files: Sequence[str | None]) -> None:
        self.files = files
        self.frame, self.file, self.time_ns, self.route, self.finding_set = np.zeros((5, size), np.int64)
        self.timed, self.duplicate = np.zeros((2, size), bool)
        self.mac = np.zeros(size, np.int8)
        """An index into `MAC_VERDICTS`."""
        self.profile = np.full(size, -1, np.int8)
        """Of the GAL layer, as an index into `PROFILES`."""
        self.basis = np.zeros(size, np.int8)
        """Where the profile came from, as an index into `links.BASES`, for the rows that are not `odd`."""
        self.data = Slices(np.zeros(0, np.uint8), *np.zeros((2, size), np.int64))
        """The outermost layer's bytes, for the rows that are not `odd`."""
        self.routes: list[Route] = []
        self.finding_sets: list[tuple[Finding, ...]] = [()]
        self.tcp_events: list[tuple[int, Event]] = []
        """Starts, gaps and closes, each with the row that it comes before."""
        self.kept: dict[int, Record] = {}
        """The records that were decoded one by one."""
        self.column_layers: list[Layers] = []
        self.read_layers: Callable[[str | None, int, bytes], list[Layer]] = lambda transport, profile, data: []
        """Decodes the bytes of a row that is not `odd`, and changes nothing."""
        self._messages: dict[type[Message], Messages | None] = {}

    def __len__(self) -> int:
        return len(self.frame)

    def record(self, row: int) -> Record:
        return self.kept.get(row) or next(self._records(slice(row, row + 1)))

    def records(self) -> Iterator[Record]:
        """Every row. Copies of a frame share their layers, so these are not to be changed."""
        return self._records(slice(0, len(self)))

    def _records(self, rows: slice) -> Iterator[Record]:
        where = self.frame, self.file, self.time_ns, self.timed, self.route, self.duplicate, self.finding_set
        cells = zip(*(column[rows].tolist() for column in where), strict=True)
        verdicts = (column[rows].tolist() for column in (self.profile, self.basis, self.mac))
        recent: dict[tuple[bytes, int, int, int], list[Layer]] = {}
        contents = zip(self.data.take(rows), *verdicts, strict=True)
        for row, content, cell in zip(range(rows.start, rows.stop), contents, cells, strict=True):
            if row in self.kept:
                yield self.kept[row]
                continue
            frame, file, time_ns, timed, route, duplicate, findings = cell
            source, destination, transport, vlans, interface, network = self.routes[route]
            if (layers := recent.get(content)) is None:
                if len(recent) == _RECENT_FRAMES:
                    recent.clear()
                layers = recent[content] = self._layers_of(transport, *content)
            found, time = list(self.finding_sets[findings]), time_ns if timed else None
            way = transport, vlans, interface, network
            yield Record(frame, time, source, destination, layers, found, *way, duplicate, self.files[file])

    def _layers_of(self, transport: str | None, data: bytes, profile: int, basis: int, mac: int) -> list[Layer]:
        layers = self.read_layers(transport, profile, data)
        if mac:
            layers[0].notes = {"mac": MAC_VERDICTS[mac]}
        if profile >= 0:
            layers[1].notes = {"profile_basis": BASES[basis]}
        return layers

    @cached_property
    def odd(self) -> Array:
        return np.array(sorted(self.kept), np.int64)

    @cached_property
    def has_error(self) -> Array:
        errors = [any(finding.severity == "error" for finding in findings) for findings in self.finding_sets]
        return np.array(errors)[self.finding_set]

    def set_times(self, rows: Array, cells: Array) -> None:
        self.timed[rows] = timed = (cells != NO_TIME) & (cells != LATEST_TIME)
        self.time_ns[rows] = cells * timed

    def keep(self, records: dict[int, Record], files: Sequence[int]) -> None:
        """Fill in the rows of records that were decoded one by one, from the files with these indexes."""
        self.kept.update(records)
        routes = {route: number for number, route in enumerate(self.routes)}
        cells = []
        for record in records.values():
            where = record.source, record.destination, record.transport, record.vlans, record.interface
            route, mac, profile = routes.setdefault(Route(*where, record.network), len(routes)), 0, -1
            for layer in record.layers:
                if layer.notes and "mac" in layer.notes:
                    mac = MAC_VERDICTS.index(layer.notes["mac"])
                elif layer.codec == "gal":
                    profile = PROFILES.index(layer.options["profile"])
            findings = len(self.finding_sets) if record.findings else 0
            self.finding_sets += [tuple(record.findings)] if findings else []
            cells.append((time_cell(record.time_ns), record.frame, route, record.duplicate, mac, profile, findings))
        rows, (times, *columns) = np.array(list(records), np.intp), np.array(cells, np.int64).reshape(-1, 7).T
        targets: list[Array] = [self.frame, self.route, self.duplicate, self.mac, self.profile, self.finding_set]
        for target, column in zip(targets, columns, strict=True):
            target[rows] = column
        self.file[rows], self.routes = files, list(routes)
        self.set_times(rows, times)

    @cached_property
    def layers(self) -> list[Layers]:
        """Every layer that has a schema, whichever way it was decoded."""
        found: dict[tuple[SchemaCodec, Schema[Any], int], tuple[MessageColumns, Array]] = {}
        for row in self.odd.tolist():
            for place, layer in enumerate(self.kept[row].layers):
                if isinstance(layer.handler, SchemaCodec) and isinstance(layer.message, Message):
                    key = layer.handler, layer.handler.schema(layer.options), place
                    if key not in found:
                        found[key] = MessageColumns(key[1].layouts), np.zeros(len(self), bool)
                    found[key][0].add(row, layer.message)
                    found[key][1][row] = layer.valid
        return self.column_layers + [Layers(*key, columns.blocks(), valid) for key, (columns, valid) in found.items()]

    def block(self, message_type: type[Message]) -> Messages | None:
        if message_type not in self._messages:
            blocks = [
                replace(block, values={**block.values, VALID: layers.valid[block.row]})
                for layers in self.layers
                for block in layers.blocks
                if block.message_type and issubclass(block.message_type, message_type)
            ]
            self._messages[message_type] = Messages(merge(blocks)) if blocks else None
        return self._messages[message_type]
