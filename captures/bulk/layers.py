"""Protocol frames to batches of records.

Sound RSSP-I and RSSP-II frames, and the GAL packets in them, are read as columns. A frame goes to the record decoder,
in its turn, if it is anything else or might change what that decoder remembers.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from railgram.captures.bulk.batch import MAC_VERDICTS, Batch, Layers
from railgram.captures.bulk.links import Links, Verdicts, resembles_gal
from railgram.captures.bulk.tables import LATEST_TIME, Kind, Packets, Route
from railgram.captures.decoder import CaptureDecoder
from railgram.captures.holdback import HoldBack
from railgram.captures.io.merging import FILE_SHIFT
from railgram.captures.layering import Layering
from railgram.captures.net.streams import StreamFrame
from railgram.captures.net.tcp import REORDER_WAIT_NS
from railgram.captures.records import Record
from railgram.captures.site import Site
from railgram.captures.sources import _without_duplicates
from railgram.protocols.cbtc.codec import GAL_CODEC
from railgram.protocols.cbtc.profiles import PROFILES
from railgram.protocols.rssp1.codec import CODEC as RSSP1
from railgram.protocols.rssp2.codec import CODEC as RSSP2
from railgram.protocols.rssp2.packets import ConnectConfirm, ConnectRequest, Transfer
from railgram.protocols.rssp2.sessions import SessionTracker
from railgram.schema import Finding, Layer, Message
from railgram.schema.codec import SchemaCodec
from railgram.schema.readers.columns import Block, Slices, decode_columns
from railgram.schema.readers.columns.arrays import Array, group, previous_alike
from railgram.schema.readers.columns.blocks import renumbered
from railgram.support.bounded import BoundedTable
from railgram.support.datagrams import Datagram

_CODECS: dict[int, SchemaCodec] = {Kind.DATAGRAM: RSSP1, Kind.ALE_PACKET: RSSP2}
_UNVERIFIED = MAC_VERDICTS.index("unverified")
_NOT_BY_COLUMNS = -1
_FIRST_BYTES = 1 << 20
_BATCH_MEMORY = 64 << 20
_ANY_TRANSFER = object.__new__(Transfer)


class _Places(HoldBack):
    """Puts the first packets of an RTP stream back where they were, if that is still in this batch."""

    def __init__(self) -> None:
        super().__init__(REORDER_WAIT_NS)
        self.records: list[Record] = []
        self.now_ns: int | None = None
        self.waiting: dict[int, tuple[Datagram, list[Record]]] = {}

    def keep_place(self, datagram: Datagram) -> None:
        self.waiting[id(datagram)] = datagram, self.records

    def fill(self, datagram: Datagram, record: Record) -> bool:
        kept = self.waiting.pop(id(datagram), None)
        if kept is None or not self._may_wait(datagram, self.now_ns):
            return False
        kept[1].append(record)
        return True


class BatchDecoder:
    """Holds what lasts from one batch to the next."""

    def __init__(self, decoder: CaptureDecoder, files: Sequence[str | None], drop_duplicates: bool) -> None:
        self.decoder, self.files, self.drop_duplicates = decoder, files, drop_duplicates
        self.places = decoder._held = _Places()
        self.verdicts: Verdicts = BoundedTable()
        self.findings: BoundedTable[tuple[int, ...], tuple[Finding, ...]] = BoundedTable(4096)
        self._bytes_at_once = _FIRST_BYTES

    def decode(self, packets: Packets, *, last: bool = False) -> Iterator[Batch]:
        """A byte of long lists takes fifty times the memory of a byte of private data, so each batch sizes the next."""
        while True:
            sizes = np.cumsum(packets.data.sizes)
            count = min(int(np.searchsorted(sizes, self._bytes_at_once)) + 1, len(packets))
            batch = _Pass(self, packets.take(slice(count))).run(last and count == len(packets))
            if count:
                fitting = int(sizes[count - 1]) * _BATCH_MEMORY // max(_memory(batch), 1)
                self._bytes_at_once = max(min(fitting, 8 * self._bytes_at_once, 1 << 30), _FIRST_BYTES // 4)
            yield batch
            del batch
            if not len(packets := packets.take(slice(count, None))):
                return

    @cached_property
    def _fixed_layerings(self) -> list[Layering]:
        """One for each profile, with no keys: they give a settled frame's layers again, and learn nothing."""
        layerings = [Layering(Site(), {**self.decoder.layering.options, "profile": name}) for name in PROFILES]
        for layering in layerings:
            layering.sessions = SessionTracker(Site(), {})
        return layerings

    def read_layers(self, transport: str | None, profile: int, data: bytes) -> list[Layer]:
        return self._fixed_layerings[profile].layers(RSSP1 if transport == "udp" else RSSP2, data)

    def prefix(self, route: Route) -> int:
        """The bytes before each frame, if the settings let this route's frames be read as columns."""
        assert route.source and route.destination
        decoder, udp = self.decoder, route.transport == "udp"
        port = decoder.site.port("udp" if udp else "tcp", route.source.port, route.destination.port)
        if port and port.options:
            return _NOT_BY_COLUMNS
        if not udp:
            return 0
        named = decoder._forced.name if decoder._forced else port.codec if port else RSSP1.name
        if named != RSSP1.name or any(name in decoder.layering.options for name in RSSP1.option_names):
            return _NOT_BY_COLUMNS
        return port.prefix if port else 0

    def must_detect(self, route: Route) -> bool:
        """Whether the record decoder has yet to learn that this UDP flow carries RSSP-I."""
        assert route.source and route.destination
        decoder = self.decoder
        if decoder._flows.get((route.source, route.destination)) is RSSP1:
            return False
        return not (decoder._forced or decoder.site.port("udp", route.source.port, route.destination.port))


class _Pass:
    """One batch. Until `_assemble`, a row is a protocol frame or a datagram, which may give any number of records."""

    def __init__(self, owner: BatchDecoder, packets: Packets) -> None:
        self._owner, self._decoder, self._packets = owner, owner.decoder, packets
        self._layering, size = owner.decoder.layering, len(packets)
        firsts, numbers = group(packets.route_serial)
        distinct = {route: number for number, route in enumerate(dict.fromkeys(packets.route[firsts]))}
        self._routes: list[Route] = list(distinct)
        self._route = np.array([distinct[route] for route in packets.route[firsts]], np.int64)[numbers]
        self._odd = np.ones(size, bool)
        self._mac, self._faults = np.zeros(size, np.int8), np.zeros(size, np.uint64)
        self._records: dict[int, list[Record]] = {}
        self._outer: list[tuple[SchemaCodec, list[Block]]] = []
        self._user_data = Slices(packets.data.data, *np.zeros((2, size), np.int64))

        prefix = np.array([owner.prefix(route) for route in self._routes], np.int64)[self._route]
        data = packets.data
        self._frames = Slices(data.data, np.minimum(data.start + np.maximum(prefix, 0), data.end), data.end)
        whole = (packets.kind != Kind.DATAGRAM) | (packets.length == data.sizes)
        for kind, codec in _CODECS.items():
            self._read_outer(codec, np.flatnonzero((packets.kind == kind) & whole & (prefix != _NOT_BY_COLUMNS)))
        self._gal_rows = np.flatnonzero(~self._odd & resembles_gal(self._user_data))
        self._gal_place = np.full(size, -1)
        self._gal_place[self._gal_rows] = np.arange(len(self._gal_rows))
        self._links = Links(self._layering.profiles, self._user_data.take(self._gal_rows), owner.verdicts)
        self._carriers = tuple({carrier.message_type for codec in self._layering.own for carrier in codec.carriers})

    def _read_outer(self, codec: SchemaCodec, rows: Array) -> None:
        columns = decode_columns(codec.schema({}), self._frames.take(rows))
        self._odd[rows], self._faults[rows] = columns.error | ~columns.whole, columns.faults
        self._outer.append((codec, renumbered(columns.blocks, rows)))
        for block in self._outer[-1][1]:
            if _is(block, (ConnectRequest, ConnectConfirm)):
                self._odd[block.row] = True
            elif _is(block, (Transfer,)):
                self._mac[block.row] = _UNVERIFIED
            if isinstance(user_data := block.values.get("user_data"), Slices):
                self._user_data.start[block.row], self._user_data.end[block.row] = user_data.start, user_data.end

    def _mark_private(self) -> None:
        """A project's own layouts choose their bytes by rules that only the record decoder knows."""
        for block in (block for _, blocks in self._outer for block in blocks if _is(block, self._carriers)):
            self._odd[block.row[(self._gal_place[block.row] < 0) & (self._user_data.sizes[block.row] > 0)]] = True
        for message_block in self._links.every_block():
            if _is(message_block, self._carriers):
                self._odd[self._gal_rows[message_block.row]] = True

    def _mark_new_flows(self) -> Array:
        """Returns for each row the next one of its flow, or -1."""
        flows = {flow: number for number, flow in enumerate(dict.fromkeys(route[:3] for route in self._routes))}
        flow = np.array([flows[route[:3]] for route in self._routes], np.int64)[self._route]
        before = previous_alike(flow)
        for row in np.flatnonzero((before < 0) & (self._packets.kind == Kind.DATAGRAM)).tolist():
            self._odd[row] |= self._owner.must_detect(self._packets.route[row])
        following = np.full(len(flow) + 1, -1)
        following[before] = np.arange(len(flow))
        return following

    def run(self, last: bool) -> Batch:
        if self._carriers:
            self._mark_private()
        following, links, sessions = self._mark_new_flows(), self._links, self._layering.sessions
        due = np.union1d(np.flatnonzero(self._odd), self._gal_rows[~links.settled]).tolist()
        done, checking = -1, False
        while True:
            if not checking and (checking := sessions.has_keys):
                due = sorted(due + (np.flatnonzero(self._mac[done + 1 :]) + done + 1).tolist())
            if not due:
                break
            if (row := heapq.heappop(due)) == done:
                continue
            done, place = row, self._gal_place.item(row)
            settled = not self._odd[row] and (place < 0 or links.settled[place])
            if settled and (not (checking and self._mac[row]) or self._mac_holds(row, sessions)):
                continue
            self._odd[row] = True
            for later in self._one_by_one(row, following.item(row)):
                heapq.heappush(due, later)
        late = self._decoder.finish() if last else []
        self._owner.places.waiting.clear()
        return self._assemble(late)

    def _mac_holds(self, row: int, sessions: SessionTracker) -> bool:
        layer = Layer(RSSP2, _ANY_TRANSFER, self._frames[row], [], {}, {"mac": "unverified"})
        sessions.follow(layer, frozenset(self._packets.route[row][:2]))
        self._mac[row] = MAC_VERDICTS.index((layer.notes or {})["mac"])
        return not layer.findings

    def _one_by_one(self, row: int, next_of_flow: int) -> list[int]:
        """Give a row to the record decoder. Returns the later rows that, because of it, must go there too."""
        packets, later, places = self._packets, [], self._owner.places
        records = places.records = self._records[row] = []
        item = packets.extra[row] or packets.packet(row)
        if isinstance(item, Datagram):
            places.now_ns = item.time_ns
            records += self._decoder._datagram(item)
            if next_of_flow >= 0 and not self._odd[next_of_flow] and self._owner.must_detect(packets.route[row]):
                self._odd[next_of_flow] = True
                later.append(next_of_flow)
        elif packets.kind[row] == Kind.ALE_PACKET:
            records.append(self._decoder._stream_record(StreamFrame(RSSP2.name, item.payload, 0, item, [])))
        elif isinstance(item, StreamFrame):
            records.append(self._decoder._stream_record(item))
        for layer in (layer for record in records for layer in record.layers if layer.handler is GAL_CODEC):
            unsettled = self._links.after(layer.data, int(self._gal_rows.searchsorted(row, "right")))
            later += self._gal_rows[unsettled].tolist()
        return later

    def _assemble(self, late: list[Record]) -> Batch:
        packets, owner, links = self._packets, self._owner, self._links
        plain = ~self._odd
        if owner.drop_duplicates:
            plain &= ~(packets.duplicate & (packets.kind == Kind.DATAGRAM))
        counts = np.append(plain, 0).astype(np.int64)
        self._records[len(packets)] = late
        for row, records in self._records.items():
            records[:] = _without_duplicates(records) if owner.drop_duplicates else records
            counts[row] = len(records)
        first_row = np.cumsum(counts) - counts
        batch, new_row = Batch(int(counts.sum()), owner.files), np.where(plain, first_row[:-1], -1)
        rows = new_row[plain]

        batch.file[rows], batch.frame[rows] = np.divmod(packets.number[plain], 1 << FILE_SHIFT)
        batch.set_times(rows, packets.time[plain])
        batch.data.data = self._frames.data
        batch.data.start[rows], batch.data.end[rows] = self._frames.start[plain], self._frames.end[plain]
        batch.routes, batch.route[rows] = self._routes, self._route[plain]
        batch.duplicate[rows], batch.mac[rows] = packets.duplicate[plain], self._mac[plain]
        gal_rows, gal_valid = new_row[self._gal_rows], np.zeros(len(batch), bool)
        kept = gal_rows >= 0
        batch.profile[gal_rows[kept]], gal_valid[gal_rows[kept]] = links.profile[kept], links.valid[kept]
        batch.basis[gal_rows[kept]] = links.basis[kept]
        batch.read_layers = owner.read_layers
        self._add_findings(batch, new_row)

        for codec, blocks in self._outer:
            if blocks := renumbered(blocks, new_row):
                batch.column_layers.append(Layers(codec, codec.schema({}), 0, blocks, np.ones(len(batch), bool)))
        for profile, blocks in links.blocks(gal_rows):
            schema = GAL_CODEC.schema(self._layering.profiles._options[profile])
            batch.column_layers.append(Layers(GAL_CODEC, schema, 1, blocks, gal_valid))

        odd = {
            first_row.item(row) + nth: record
            for row, records in self._records.items()
            for nth, record in enumerate(records)
        }
        batch.keep(odd, [self._finish(record) for record in odd.values()])
        for row in np.flatnonzero(packets.kind == Kind.OTHER).tolist():
            if not isinstance(packets.extra[row], StreamFrame):
                batch.tcp_events.append((first_row.item(row), packets.extra[row]))
        return batch

    def _add_findings(self, batch: Batch, new_row: Array) -> None:
        """Rows with the same faults share the findings of the first of them."""
        gal_faults, known = np.zeros(len(new_row), np.uint64), self._owner.findings
        gal_faults[self._gal_rows] = self._links.faults
        rows = np.flatnonzero((self._faults | gal_faults > 0) & (new_row >= 0))
        keys = self._faults[rows], gal_faults[rows], self._gal_place[rows] >= 0
        firsts, numbers = group(*keys)
        sets = []
        for row, *key in zip(rows[firsts].tolist(), *(column[firsts].tolist() for column in keys), strict=True):
            if tuple(key) not in known:
                layers = batch.record(new_row.item(row)).layers
                known[tuple(key)] = tuple(finding for layer in layers for finding in layer.findings)
            findings = known[tuple(key)]
            sets.append(len(batch.finding_sets) if findings else 0)
            batch.finding_sets += [findings] if findings else []
        batch.finding_set[new_row[rows]] = np.array(sets, np.int64)[numbers]

    def _finish(self, record: Record) -> int:
        """Returns the index of its file."""
        record.time_ns = None if record.time_ns == LATEST_TIME else record.time_ns
        index, record.frame = divmod(record.frame, 1 << FILE_SHIFT)
        record.file = self._owner.files[index]
        return index


def _memory(batch: Batch) -> int:
    """Roughly, in bytes."""
    blocks = (block for layers in batch.column_layers for block in layers.blocks)
    cells = sum(len(block) * (1 + len(block.indexes) + len(block.values)) for block in blocks)
    return 8 * cells + sum(1000 + 20 * len(layer.data) for record in batch.kept.values() for layer in record.layers)


def _is(block: Block, message_types: tuple[type[Message], ...]) -> bool:
    return block.message_type is not None and issubclass(block.message_type, message_types)
