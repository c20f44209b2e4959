"""The batches around a break, and a sample of the frames in them."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Hashable, Iterator
from typing import NamedTuple
from zlib import crc32

import numpy as np

from railgram.analysis.links.frames import Moment, seconds
from railgram.analysis.links.recording.evidence import Sighting
from railgram.analysis.links.recording.timeline import Break, Corrections, Point
from railgram.analysis.links.routing import Router
from railgram.captures.batch import Batch
from railgram.captures.kernels.rows import KEPT, SECOND_NS
from railgram.captures.net.tcp import Gap
from railgram.captures.records import Route
from railgram.support.kernels import Ints

BEFORE_S, AFTER_S = 8, 3
MOST_FRAMES = 100_000
"""Of a capture, on either side."""
_MOST_BYTES, _ROW_BYTES = 128 << 20, 256
"""Held on either side, whatever the times are."""
_ROUTES, _FRAMES_EACH = 48, 24


class Held(NamedTuple):
    batch: Batch
    recorders: Ints
    """By file."""
    latest: Point | None
    """The last captured frame when it came."""
    read: int
    """About how many bytes this batch and all before it took."""


class _Row(NamedTuple):
    time_ns: int
    batch: Batch
    place: int


class _Side(NamedTuple):
    """The rows on one side of a break, by their route."""

    rows: dict[int, list[_Row]]
    routes: dict[int, Route]


class HeldBatches:
    def __init__(self, router: Router) -> None:
        self._router = router
        self.past: deque[Held] = deque()
        """Those that have been handed on."""
        self.waiting: deque[Held] = deque()
        self._read = 0

    def add(self, batch: Batch, recorders: Ints, latest: Point | None) -> None:
        self._read += len(batch.data) + _ROW_BYTES * (len(batch) + 1)
        self.waiting.append(Held(batch, recorders, latest, self._read))

    @property
    def is_full(self) -> bool:
        return bool(self.waiting) and self._read - self.waiting[0].read > _MOST_BYTES

    def forget_before(self, point: Point | None) -> None:
        while self.past and (
            point is None
            or (old := self.past[0].latest) is None
            or self.past[-1].read - self.past[0].read > _MOST_BYTES
            or old.running < point.running - BEFORE_S - 1
            or old.order < point.order - MOST_FRAMES
        ):
            self.past.popleft()

    def sightings(self, at: Break, stop: int, corrections: Corrections) -> tuple[list[Sighting], list[Sighting]]:
        """Before the break, and after it up to the frame whose order is `stop`. Both ways of a link are kept."""
        end, start = (corrections.of_one(point.order, point.time_ns) for point in (at.before, at.after))
        order = at.after.order
        before = self._side(at.recorder, corrections, range(order - MOST_FRAMES, order), end - BEFORE_S * SECOND_NS)
        after = self._side(at.recorder, corrections, range(order, stop), start - SECOND_NS, start + AFTER_S * SECOND_NS)
        keys = sorted(before.rows.keys() & after.rows.keys(), key=lambda key: (_pair(before.routes[key]), key))
        keys = keys[:_ROUTES]
        early = [row for key in keys for row in before.rows[key][-_FRAMES_EACH:]]
        late = [row for key in keys for row in _both_ends(after.rows[key])]
        return list(self._sampled(early)), list(self._sampled(late))

    def holes(self, first: int, stop: int) -> Counter[Hashable]:
        """The bytes that each TCP stream lacks though they were acknowledged, by the order of the next segment."""
        sizes: Counter[Hashable] = Counter()
        for held in self.waiting:
            for _, event in held.batch.tcp_events:
                if isinstance(event, Gap) and first <= event.segment.stamp.order < stop:
                    sizes[event.stream.source, event.stream.destination] += event.size * event.acknowledged
        return sizes

    def _side(self, recorder: int, corrections: Corrections, orders: range, start: int, end: int = 1 << 62) -> _Side:
        side = _Side({}, {})
        for batch, recorders, *_ in (*self.past, *self.waiting):
            order = batch.rows.column("order")
            rows = np.flatnonzero((order >= orders.start) & (order < orders.stop))
            if not len(rows):
                continue
            times = corrections.of(order[rows], batch.rows.column("time")[rows])
            followed = [KEPT, *(number for number, form in batch.forms.items() if self._router.of_form(form))]
            wanted = (times >= start) & (times <= end) & np.isin(batch.rows.column("form")[rows], followed)
            wanted &= recorders[batch.rows.column("file")[rows]] == recorder
            rows, times = rows[wanted], times[wanted]
            for row, time, key in zip(
                rows.tolist(), times.tolist(), batch.rows.column("route")[rows].tolist(), strict=True
            ):
                if row not in batch.kept or self._router.follows(batch.kept[row]):
                    side.rows.setdefault(key, []).append(_Row(time, batch, row))
                    side.routes[key] = batch.routes[key]
        return side

    def _sampled(self, rows: list[_Row]) -> Iterator[Sighting]:
        for time_ns, batch, row in rows:
            route, time = batch.routes[batch.rows[row].route], seconds(time_ns)
            for follower, _, frame in self._router.jobs(batch, row, Moment(time, 0, 0), route)[:1]:
                if not frame.errors(f"{follower.family.name}.") and (sample := follower.sample(frame)):
                    yield Sighting(time, sample, route, len(frame.data), frame.data[sample.own_bytes :])


def _both_ends(rows: list[_Row]) -> list[_Row]:
    """The last ones show whether a burst has caught up."""
    return rows[: _FRAMES_EACH // 2] + rows[_FRAMES_EACH // 2 :][-_FRAMES_EACH // 2 :]


def _pair(route: Route) -> int:
    """The same for both ways, and spread over the devices."""
    return crc32(str(sorted(end.address for end in (route.source, route.destination) if end)).encode())
