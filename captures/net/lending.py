"""Lending calm TCP connections to the kernel, and taking them back when they need the reassembler again."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from railgram.captures.kernels.rows import NO_TIME
from railgram.captures.kernels.streams import (
    ACKNOWLEDGING,
    CUTTING,
    IGNORING,
    NOT_LENT,
    REST_BYTES,
    ExtentRow,
    Lent,
    StreamRow,
)
from railgram.captures.net.streams import StreamFollowers
from railgram.captures.net.tcp import Stream, StreamPosition, TcpReassembler
from railgram.schema.cutting import Extent, Framing
from railgram.schema.marks import Place
from railgram.schema.readers.columns.crc import crc_table
from railgram.support.datagrams import Endpoint
from railgram.support.kernel_tables import ABSENT, Index, Table

MAX_LENT_CONNECTIONS = 8192
_LONGEST_NUMBER = 4


class Flows(NamedTuple):
    """A segment's own direction and the other, each as the kernel's hash and as its ends."""

    own: int
    other: int
    source: Endpoint
    destination: Endpoint


class Lending:
    def __init__(self, reassembler: TcpReassembler, followers: StreamFollowers) -> None:
        self._reassembler, self._followers = reassembler, followers
        self._index, self._rows, self._rests = Index(), Table(StreamRow), np.zeros(0, np.uint8)
        self._streams: list[Stream | None] = []
        """By row, those that are lent."""
        self._extents, self._crc_tables = Table(ExtentRow), np.zeros(0, np.int64)
        self._extents_of: dict[Framing, range] = {}

    @property
    def lent(self) -> Lent:
        return Lent(self._index.slots, self._rows, self._rests, self._extents, self._crc_tables)

    def lend(self, flows: Flows) -> None:
        """Both directions or neither, since each acknowledges the other's bytes."""
        ends = flows.source, flows.destination
        streams = self._reassembler.stream(*ends), self._reassembler.stream(*ends[::-1])
        offers = [offer for stream in streams if (offer := self._offer(stream))]
        if len(offers) < len(streams) or flows.own == flows.other:
            return
        number = self._row_of(flows)
        for place, stream, (row, rest) in zip((number, number ^ 1), streams, offers, strict=True):
            self._rows[place], self._streams[place] = row, stream
            self._rests.data[place * REST_BYTES : place * REST_BYTES + len(rest)] = rest

    def take_back(self, flow: int) -> None:
        if (number := self._index.get(flow)) != ABSENT:
            self._take_back(number)
            self._take_back(number ^ 1)

    def take_all_back(self) -> None:
        """The one that was seen longest ago first, which keeps the reassembler's order of expiry."""
        for number in np.argsort(self._rows.column("seen")[: len(self._streams)], kind="stable").tolist():
            self._take_back(number)
        self._index.clear()
        self._streams.clear()

    def _row_of(self, flows: Flows) -> int:
        if self._index.get(flows.own) == ABSENT:
            if len(self._streams) == 2 * MAX_LENT_CONNECTIONS:
                self.take_all_back()
            self._index.set(flows.own, len(self._streams))
            self._index.set(flows.other, len(self._streams) + 1)
            self._streams += [None, None]
            self._rows.reserve(len(self._streams))
            if more := len(self._rows) * REST_BYTES - len(self._rests):
                self._rests = np.concatenate([self._rests, np.zeros(more, np.uint8)])
        return self._index.get(flows.own)

    def _offer(self, stream: Stream | None) -> tuple[StreamRow, bytes] | None:
        """Its row and the start of its next frame, unless it waits for something."""
        if stream is None:
            return StreamRow(ACKNOWLEDGING), b""
        if (position := self._reassembler.position(stream)) is None:
            return None
        acknowledged = -1 if position.acknowledged is None else position.acknowledged
        row = StreamRow(IGNORING if stream.ignored else ACKNOWLEDGING, position.next, acknowledged, position.seen_ns)
        if stream.closed:
            return row, b""
        follower = self._followers.of(stream)
        rest = follower.unfinished if follower else None
        if not (follower and follower.family and follower.family.framing) or rest is None or len(rest) > REST_BYTES:
            return None
        if not (extents := self._extent_rows(follower.family.framing)):
            return None
        row.state, row.rest, row.cut_as = CUTTING, len(rest), self._followers.number_of(follower.family)
        row.oldest, row.first_extent, row.last_extent = stream.oldest, extents[0], extents[-1]
        return row, rest

    def _take_back(self, number: int) -> None:
        row, stream = self._rows[number], self._streams[number]
        if stream:
            acknowledged = None if row.acknowledged < 0 else row.acknowledged
            position, last = StreamPosition(row.position, acknowledged, row.seen), stream.last
            if row.frame:
                stamp = last.stamp._replace(file=row.file, clock=row.clock, order=row.order)
                last = last._replace(frame=row.frame, time_ns=None if row.time == NO_TIME else row.time, stamp=stamp)
                if follower := self._followers.of(stream):
                    follower.resume(self._rests[number * REST_BYTES :][: row.rest].tobytes(), last)
            self._reassembler.catch_up(stream, position, last, row.retransmissions)
        row.state, self._streams[number] = NOT_LENT, None

    def _extent_rows(self, framing: Framing) -> range:
        """Empty for a framing that the kernel cannot follow."""
        if framing not in self._extents_of:
            first = len(self._extents)
            if all(map(_suits_the_kernel, framing.extents)):
                rows = [self._extent_row(extent, framing) for extent in framing.extents]
                self._extents = self._extents.joined(Table.of(ExtentRow, rows))
            self._extents_of[framing] = range(first, len(self._extents))
        return self._extents_of[framing]

    def _extent_row(self, extent: Extent, framing: Framing) -> ExtentRow:
        mark = extent.chosen_by
        table = crc_table(extent.header_crc) if extent.header_crc else self._crc_tables[:0]
        self._crc_tables = np.concatenate([self._crc_tables, table])
        return ExtentRow(
            *_in_bytes(mark and mark.place),
            *(mark.values.spans[0] if mark else (0, 0)),
            *_in_bytes(extent.length),
            *_in_bytes(extent.counted_by),
            extent.plus,
            *(int.from_bytes(extent.opening), len(extent.opening), int.from_bytes(extent.trailer), len(extent.trailer)),
            *(extent.fewest, min(extent.most, framing.longest), framing.header_bytes),
            *(len(self._crc_tables) - len(table), len(table)),
        )


def _in_bytes(place: Place | None) -> tuple[int, int, bool]:
    return (place.at, place.end - place.at, place.little) if place else (0, 0, False)


def _suits_the_kernel(extent: Extent) -> bool:
    """It reads numbers of a few whole bytes, and tests one range of values."""
    mark = extent.chosen_by
    places = [place for place in (extent.length, extent.counted_by, mark and mark.place) if place]
    return (
        all(place.start % 8 == place.bits % 8 == 0 and place.bits <= 8 * _LONGEST_NUMBER for place in places)
        and max(len(extent.opening), len(extent.trailer)) <= _LONGEST_NUMBER
        and (mark is None or len(mark.values.spans) == 1)
    )
