"""The times of all captured frames: where they break off or run back, and the corrections that are made to them."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np

from railgram.analysis.links.frames import Moment, seconds
from railgram.captures.batch import Captured
from railgram.captures.kernels.rows import NO_TIME, SECOND_NS
from railgram.support.kernels import Floats, Ints

LEAST_GAP_S, _LEAST_BACK_S = 0.3, 0.05
_MOST_PIECES = 1024


class Point(NamedTuple):
    """One captured frame, with the time that its file gives it."""

    time_ns: int
    file: int
    frame: int
    interface: int
    order: int
    """As `Entry.order`."""
    serial: int
    """How many frames its recorder had before it."""
    running: float
    """For how many seconds the input had run, with no gap counted as more than one."""


class Break(NamedTuple):
    """Two frames in a row of one recorder, with a long or a negative time between them."""

    recorder: int
    before: Point
    after: Point

    @property
    def seconds(self) -> float:
        return (self.after.time_ns - self.before.time_ns) / SECOND_NS


class Timeline:
    def __init__(self) -> None:
        self.breaks: deque[Break] = deque()
        """Those that have not been judged."""
        self.firsts: dict[int, Point] = {}
        self.lasts: dict[int, Point] = {}
        """By recorder."""
        self.latest: Point | None = None
        self.running = 0.0

    def add(self, captured: Captured) -> None:
        timed = np.flatnonzero(captured.rows.column("time") != NO_TIME)
        if not len(timed):
            return
        times, latest = captured.rows.column("time")[timed], self.latest
        steps = np.diff(times / SECOND_NS, prepend=(latest.time_ns if latest else times[0]) / SECOND_NS)
        running = self.running + np.cumsum(steps.clip(0, 1))
        recorders, found = captured.recorders[captured.rows.column("file")[timed]], []
        for recorder in np.flatnonzero(np.bincount(recorders)).tolist():
            own = np.flatnonzero(recorders == recorder)
            found += self._add(recorder, captured, timed[own], times[own], running[own])
        self.breaks += sorted(found, key=lambda each: each.after.order)
        self.latest, self.running = self.lasts[recorders.item(-1)], running.item(-1)

    def _add(self, recorder: int, captured: Captured, rows: Ints, times: Ints, running: Floats) -> list[Break]:
        last = self.lasts.get(recorder)

        def point(place: int) -> Point:
            if place < 0 and last:
                return last
            row, serial = captured.rows[rows.item(place)], place + (last.serial + 1 if last else 0)
            order = captured.first_order + rows.item(place)
            return Point(row.time, row.file, row.number, row.interface, order, serial, running.item(place))

        steps = np.diff(times / SECOND_NS, prepend=(last.time_ns if last else times[0]) / SECOND_NS)
        places = np.flatnonzero((steps > LEAST_GAP_S) | (steps < -_LEAST_BACK_S)).tolist()
        self.firsts.setdefault(recorder, point(0))
        self.lasts[recorder] = point(len(rows) - 1)
        return [Break(recorder, point(place - 1), point(place)) for place in places]

    def idle(self, time_ns: int) -> None:
        """Live input was listened to up to this time, so that is no break."""
        if self.latest and time_ns > self.latest.time_ns:
            self.running += (time_ns - self.latest.time_ns) / SECOND_NS
            self.latest = self.lasts[0] = self.latest._replace(time_ns=time_ns)


class Corrections:
    """Of one recorder's times. Each piece holds from one frame to the next piece."""

    def __init__(self) -> None:
        self._pieces: list[tuple[int, int, int]] = [(0, 0, NO_TIME)]
        """The order of its first frame; what is added to its times; and the time that replaces them, or `NO_TIME`."""
        self._table = np.array(self._pieces).T

    def step(self, order: int, by: float) -> None:
        """From this frame on, the clock was so many more seconds ahead."""
        self._add((order, self._pieces[-1][1] - round(by * 1e6) * 1000, NO_TIME))

    def replace(self, first: int, stop: int, like: Point) -> None:
        shift = self._pieces[-1][1]
        self._add((first, shift, like.time_ns + shift), (stop, shift, NO_TIME))

    def _add(self, *pieces: tuple[int, int, int]) -> None:
        self._pieces = [*self._pieces, *pieces][-_MOST_PIECES:]
        self._table = np.array(self._pieces).T

    def of(self, orders: Ints, times: Ints) -> Ints:
        starts, shifts, fixed = self._table
        pieces = (np.searchsorted(starts, orders, "right") - 1).clip(0)
        corrected = np.where(fixed[pieces] == NO_TIME, times + shifts[pieces], fixed[pieces])
        return np.where(times == NO_TIME, times, corrected)

    def of_one(self, order: int, time_ns: int) -> int:
        return int(self.of(np.array([order]), np.array([time_ns])).item(0))

    def moment(self, point: Point) -> Moment:
        return Moment(seconds(self.of_one(point.order, point.time_ns)), point.file, point.frame)
