"""The latest frames of all links, for looking back: a ring of entries, each naming the one before it on its link."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from itertools import count, islice
from math import inf
from statistics import median_low
from typing import NamedTuple, cast

import numpy as np

from railgram.analysis.links.frames import Flow, LinkFrame, Moment, Shape
from railgram.analysis.links.link import Link
from railgram.analysis.links.rows import NONE, LinkRow
from railgram.support.bounded import BoundedTable
from railgram.support.kernel_bytes import copy_bytes
from railgram.support.kernel_tables import Table
from railgram.support.kernels import Bytes, Row, inner, row

ENTRIES, BYTES = 1 << 18, 1 << 25
LONGEST = 1 << 20
"""No frame is longer, so one that starts in the ring may run on behind it."""


@row
class JournalEntry(Row):
    previous: int
    frame: int
    time: float
    start: int
    """How many bytes had been written before."""
    size: int
    context: int
    """The number under which its flow and shape were registered, or `NONE` if the slow lane wrote it."""


@row
class Written(Row):
    entries: int
    bytes: int


class Ring(NamedTuple):
    written: Table[Written]
    entries: Table[JournalEntry]
    data: Bytes


@inner
def write(ring: Ring, link: LinkRow, frame: int, time: float, data: Bytes, start: int, end: int, context: int) -> None:
    written, size = ring.written[0], min(end - start, LONGEST)
    entry = ring.entries[written.entries % ENTRIES]
    entry.previous, entry.frame, entry.time = link.latest, frame, time
    entry.start, entry.size, entry.context = written.bytes, size, context
    copy_bytes(ring.data, written.bytes % BYTES, data, start, size)
    link.latest, link.latest_time = written.entries, time
    written.entries += 1
    written.bytes += size


class Journal:
    def __init__(self, depth: int) -> None:
        """`depth` is how many frames of one link are looked at."""
        self.ring = Ring(Table(Written, 1), Table(JournalEntry, ENTRIES), np.empty(BYTES + LONGEST, np.uint8))
        self._plain_ring = self.ring._replace(data=cast(Bytes, self.ring.data.data))
        """Python copies to a plain view sooner than to an array."""
        self._depth, self._written = depth, self.ring.written[0]
        self._registered: BoundedTable[int, tuple[Flow, Shape]] = BoundedTable(ENTRIES)
        self._numbers = count()
        self._of_slow_lane: dict[int, tuple[Flow, Shape]] = {}

    def register(self, frame: LinkFrame) -> int:
        """The number that a kernel writes for frames with this one's flow and shape."""
        self._registered[number := next(self._numbers)] = frame.flow, frame.shape
        return number

    def add(self, link: Link, frame: LinkFrame) -> None:
        data, self._of_slow_lane[self._written.entries % ENTRIES] = frame.data, (frame.flow, frame.shape)
        write(self._plain_ring, link.row, frame.at.file_and_frame, frame.time, cast(Bytes, data), 0, len(data), NONE)

    def moments(self, link: Link) -> Iterator[tuple[Moment, Flow]]:
        """The newest first."""
        return ((Moment.of(entry.time, entry.frame), flow) for entry, flow, _ in self._entries(link))

    def latest(self, link: Link) -> Moment:
        return next((at for at, _ in self.moments(link)), link.first)

    def missed(self, link: Link, flows: Iterable[Flow], start: float, end: float) -> float:
        """By TCP, about how many frames only the capture lost between these times, on the flow that lost most."""
        size = max((flow.missed(start, end) for flow in flows), default=0)
        return size and size / median_low(
            [entry.size or 1 for entry, _, _ in islice(self._entries(link), 16)] or [size]
        )

    def frames(self, link: Link, depth: int | None = None) -> Iterator[LinkFrame]:
        """The newest first."""
        for entry, flow, shape in self._entries(link, depth):
            if entry.start + BYTES - LONGEST < self._written.bytes:
                return
            yield self._frame(entry, flow, shape)

    def carried_by(self, at: Moment) -> list[LinkFrame]:
        """What it still holds of one captured frame, on any link."""
        oldest, found = self._oldest(), []
        places = np.flatnonzero(self.ring.entries.column("frame")[: self._written.entries] == at.file_and_frame)
        for place in places.tolist():
            entry = self.ring.entries[place]
            if entry.start >= self.ring.entries[oldest % ENTRIES].start and (context := self._context(place)):
                found.append(self._frame(entry, *context))
        return found

    @property
    def since(self) -> float:
        """The time from which it holds every frame."""
        oldest = self._oldest()
        return self.ring.entries[oldest % ENTRIES].time if oldest else -inf

    def _oldest(self) -> int:
        """The serial of the first entry whose bytes are still there."""
        serials = range(max(self._written.entries - ENTRIES, 0), self._written.entries)
        least = self._written.bytes - BYTES + LONGEST
        return serials.start + bisect_left(serials, least, key=lambda serial: self.ring.entries[serial % ENTRIES].start)

    def _frame(self, entry: JournalEntry, flow: Flow, shape: Shape) -> LinkFrame:
        data = self.ring.data[entry.start % BYTES :][: entry.size].tobytes()
        return LinkFrame(Moment.of(entry.time, entry.frame), flow, shape, [data])

    def _context(self, place: int) -> tuple[Flow, Shape] | None:
        context = self.ring.entries[place].context
        return self._of_slow_lane[place] if context == NONE else self._registered.get(context)

    def recent(self, link: Link) -> list[LinkFrame]:
        """The oldest first."""
        return list(self.frames(link))[::-1]

    def _entries(self, link: Link, depth: int | None = None) -> Iterator[tuple[JournalEntry, Flow, Shape]]:
        serial, oldest = link.row.latest, max(self._written.entries - ENTRIES, 0)
        for _ in range(depth or self._depth):
            if serial < oldest:
                return
            entry = self.ring.entries[place := serial % ENTRIES]
            if (context := self._context(place)) is None:
                return
            yield entry, *context
            serial = entry.previous
