"""Counting RTP sequence numbers between two restarts: loss, loss runs, duplicates and reordering."""

from __future__ import annotations

from bisect import bisect_right
from collections import Counter
from operator import attrgetter
from typing import NamedTuple

from railgram.support.wrapping import distance_16

# A run takes at least two numbers, so the older half of these lies further back than a late packet can reach.
_MAX_OPEN_RUNS = 33_000
LISTED_RUNS = 100


class LossRun(NamedTuple):
    first: int
    """An extended sequence number."""
    length: int
    frame: int
    """Of the packet that showed the gap."""
    time_ns: int | None


class SequenceCounter:
    """Unlike RFC 3550 appendix A.1, it has no probation: every packet is accounted for."""

    __slots__ = ("_closed", "_first_closed", "_runs", "highest", "lowest")

    def __init__(self, first: int) -> None:
        self.lowest, self.highest = first, first - 1
        self._runs: list[LossRun] = []
        self._closed: Counter[int] = Counter()
        self._first_closed: list[LossRun] = []

    def add(self, number: int, frame: int, time_ns: int | None) -> int | None:
        """The extended sequence number; None for a duplicate."""
        step = distance_16(number, self.highest)
        extended = self.highest + step
        if step > 1:
            self._runs.append(LossRun(self.highest + 1, step - 1, frame, time_ns))
            if len(self._runs) > _MAX_OPEN_RUNS:
                self._close_older_runs()
        if step > 0:
            self.highest = extended
        elif not self._fill(extended, frame, time_ns):
            return None
        return extended

    def add_next(self, count: int) -> None:
        """So many packets, each with the number after the highest."""
        self.highest += count

    @property
    def expected(self) -> int:
        return self.highest - self.lowest + 1

    @property
    def run_lengths(self) -> Counter[int]:
        return self._closed + Counter(run.length for run in self._runs)

    @property
    def first_runs(self) -> list[LossRun]:
        return (self._first_closed or self._runs)[:LISTED_RUNS]

    def gap_at(self, extended: int) -> LossRun | None:
        run = self._runs[place] if (place := self._place_of(extended)) >= 0 else None
        return run if run and extended < run.first + run.length else None

    def _place_of(self, extended: int) -> int:
        return bisect_right(self._runs, extended, key=attrgetter("first")) - 1

    def _fill(self, extended: int, frame: int, time_ns: int | None) -> bool:
        if extended < self.lowest:
            if extended + 1 < self.lowest:
                self._runs.insert(0, LossRun(extended + 1, self.lowest - extended - 1, frame, time_ns))
            self.lowest = extended
            return True
        if (run := self.gap_at(extended)) is None:
            return False
        place = self._place_of(extended)
        before = run._replace(length=extended - run.first)
        after = run._replace(first=extended + 1, length=run.length - before.length - 1)
        self._runs[place : place + 1] = [part for part in (before, after) if part.length]
        return True

    def _close_older_runs(self) -> None:
        self._first_closed = self.first_runs
        half = len(self._runs) // 2
        self._closed.update(run.length for run in self._runs[:half])
        del self._runs[:half]
