"""The maintenance frames of one batch as columns, so that Python sees only those that bring news."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from railgram.analysis.links.frames import Moment
from railgram.support.kernels import Floats, Ints

Due = tuple[int, Callable[[], None]]
"""What is to be done before a row of the batch."""


class Columns(NamedTuple):
    """A row for each valid frame, in capture order."""

    row: Ints
    """Its place in the batch."""
    time: Floats
    frame: Ints
    """`Moment.file_and_frame`."""
    link: Ints
    network: Ints
    """Its number in `NetworkSilences`."""
    path: Ints
    """One sender's frames on one flow. The two cabs of a train are two senders."""
    lane: Ints
    """Those of one type on one path."""
    purpose: Ints
    number: Ints
    """`NONE` for a heartbeat."""

    @staticmethod
    def empty() -> Columns:
        return Columns._make(np.zeros(0, np.float64 if name == "time" else np.int64) for name in Columns._fields)

    def take(self, chosen: Ints | NDArray[np.bool_] | slice) -> Columns:
        return Columns._make(column[chosen] for column in self)

    def joined(self, later: Columns) -> Columns:
        return Columns._make(map(np.concatenate, zip(self, later, strict=True)))

    def at(self, place: int) -> Moment:
        return Moment.of(self.time.item(place), self.frame.item(place))


@dataclass
class Groups:
    """Rows that have the same number, such as that of their link."""

    numbers: Ints

    @cached_property
    def order(self) -> Ints:
        return np.argsort(self.numbers, kind="stable")

    @cached_property
    def firsts(self) -> Ints:
        """Where in `order` each group starts."""
        return np.flatnonzero(np.diff(self.numbers[self.order], prepend=-1))

    @cached_property
    def lasts(self) -> Ints:
        stops: Ints = np.append(self.firsts[1:], len(self.numbers))[: len(self.firsts)]
        return stops - 1

    def running_sums(self, values: Floats) -> Floats:
        """For each row, the sum of its group's values up to it."""
        ordered, sums = values[self.order], np.empty(len(values))
        total = np.cumsum(ordered)
        sums[self.order] = total - np.repeat((total - ordered)[self.firsts], self.lasts - self.firsts + 1)
        return sums

    def ends(self) -> Iterator[tuple[int, int, int]]:
        """The number of each group, its last row, and its size."""
        last = self.order[self.lasts]
        return zip(self.numbers[last].tolist(), last.tolist(), (self.lasts - self.firsts + 1).tolist(), strict=True)


@dataclass
class Latest:
    """The last value of each group, from batch to batch. A float holds every value that is put here exactly."""

    values: Floats = field(default_factory=lambda: np.zeros(0))

    def before(self, groups: Groups, values: Ints | Floats | NDArray[np.bool_]) -> Floats:
        """For each row, the value of the one before it in its group, or NaN."""
        if not len(values):
            return np.zeros(0)
        if (lacking := int(groups.numbers.max()) + 1 - len(self.values)) > 0:
            self.values = np.append(self.values, np.full(lacking + len(self.values), np.nan))
        ordered, numbers = values[groups.order].astype(np.float64), groups.numbers[groups.order[groups.firsts]]
        shifted, earlier = np.roll(ordered, 1), np.empty(len(values))
        shifted[groups.firsts], self.values[numbers] = self.values[numbers], ordered[groups.lasts]
        earlier[groups.order] = shifted
        return earlier


class History:
    """The last few minutes of frames, for the rules that wait to see what else comes."""

    KEPT_S, _MOST_KEPT = 300.0, 1 << 18

    def __init__(self) -> None:
        self.frames, self._sorted = Columns.empty(), Columns.empty()

    def add(self, frames: Columns, now: float) -> None:
        """`now` is the time of the batch before, up to which all rules have had their turn."""
        kept = self.frames.take(np.flatnonzero(abs(self.frames.time - now) <= self.KEPT_S)[-self._MOST_KEPT :])
        self.frames, self._sorted = kept.joined(frames), Columns.empty()

    def between(self, link: int, start: float, end: float) -> Columns:
        if not len(self._sorted.row):
            self._sorted = self.frames.take(np.lexsort((self.frames.time, self.frames.link)))
        first, stop = np.searchsorted(self._sorted.link, (link, link + 1)).tolist()
        times = self._sorted.time[first:stop]
        return self._sorted.take(slice(first + times.searchsorted(start), first + times.searchsorted(end, "right")))
