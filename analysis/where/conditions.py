"""Conditions, and those that need no field of a message. Each judges one record, or many rows of a batch at once."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence, Set
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from railgram.analysis.where.comparisons import ORDERS, Comparison, Mask
from railgram.captures.batch import Batch, Form
from railgram.captures.kernels.rows import KEPT, NO_TIME
from railgram.captures.records import Record, Route

Rows = NDArray[np.intp]
Moment = Callable[[int], int]
"""From a record's time to the moment that it is compared with. It never falls, and holds for a whole second."""
REMEMBERED = 16384
"""For so many routes or forms, a condition keeps what it has worked out."""
Outcomes = Set[bool]
EITHER: Outcomes = frozenset((False, True))


class About(NamedTuple):
    """A finding or an event, as conditions see it. See `scope.py`."""

    times: Sequence[int]
    """Its start and end in nanoseconds, unless the input has no times."""
    frames: Sequence[int]
    severity: str
    kind: tuple[str, str | None] | None
    """The code and the threat of a finding."""
    train: int | None
    seen: Callable[[Condition], Outcomes]
    """What a condition gave for the frames of its links at that time."""


class Condition(ABC):
    is_about_frames = True
    """Whether `outcomes` needs `About.seen`."""

    @abstractmethod
    def holds(self, record: Record) -> bool: ...

    def holds_for(self, batch: Batch, rows: Rows) -> Mask:
        """`holds` for each of these rows. There is at least one, and all have forms."""
        return np.array([self.holds(batch.record(row)) for row in rows.tolist()], bool)

    def passing(self, batch: Batch) -> Mask:
        """`holds` for every row."""
        passed = np.zeros(len(batch), bool)
        if len(with_form := np.flatnonzero(batch.rows.column("form") != KEPT)):
            passed[with_form] = self.holds_for(batch, with_form)
        passed[[row for row, record in batch.kept.items() if self.holds(record)]] = True
        return passed

    def leaves(self) -> Iterator[Condition]:
        yield self

    def outcomes(self, about: About) -> Outcomes:
        """What it may give for something that lasts a while and has many frames."""
        return about.seen(self)


class Not(Condition):
    def __init__(self, inner: Condition) -> None:
        self._inner = inner

    def holds(self, record: Record) -> bool:
        return not self._inner.holds(record)

    def holds_for(self, batch: Batch, rows: Rows) -> Mask:
        return ~self._inner.holds_for(batch, rows)

    def leaves(self) -> Iterator[Condition]:
        return self._inner.leaves()

    def outcomes(self, about: About) -> Outcomes:
        return {not outcome for outcome in self._inner.outcomes(about)}


class AllOf(Condition):
    def __init__(self, parts: Sequence[Condition]) -> None:
        self._parts = parts

    def holds(self, record: Record) -> bool:
        return all(part.holds(record) for part in self._parts)

    def holds_for(self, batch: Batch, rows: Rows) -> Mask:
        passed = np.ones(len(rows), bool)
        for part in self._parts:
            if passed.any():
                passed[passed] = part.holds_for(batch, rows[passed])
        return passed

    def leaves(self) -> Iterator[Condition]:
        return (leaf for part in self._parts for leaf in part.leaves())

    def outcomes(self, about: About) -> Outcomes:
        parts = [part.outcomes(about) for part in self._parts]
        return {all(True in part for part in parts), not any(False in part for part in parts)}


def any_of(parts: Sequence[Condition]) -> Condition:
    return parts[0] if len(parts) == 1 else Not(AllOf([Not(part) for part in parts]))


class FrameNumber(Condition):
    is_about_frames = False

    def __init__(self, comparison: Comparison) -> None:
        self._comparison = comparison

    def holds(self, record: Record) -> bool:
        return self._comparison.accepts(record.frame)

    def holds_for(self, batch: Batch, rows: Rows) -> Mask:
        return self._comparison.accepts_numbers(batch.rows.column("frame")[rows])

    def outcomes(self, about: About) -> Outcomes:
        return set(map(self._comparison.accepts, about.frames))


class Time(Condition):
    is_about_frames = False

    def __init__(self, sign: str, moment: Moment) -> None:
        self._order, self._moment = ORDERS[sign], moment

    def holds(self, record: Record) -> bool:
        return record.time_ns is not None and self._order(record.time_ns, self._moment(record.time_ns))

    def holds_for(self, batch: Batch, rows: Rows) -> Mask:
        times = batch.rows.column("time")[rows]
        passed: Mask = times != NO_TIME
        if passed.any():
            passed[passed] = self._compare(times[passed])
        return passed

    def outcomes(self, about: About) -> Outcomes:
        moments = set(map(self._moment, about.times))
        return {self._order(time, moment) for time in about.times for moment in moments} or {False}

    def _compare(self, times: NDArray[np.int64]) -> Mask:
        """A time of day is another moment on each day, so the times are halved until they fall on one."""
        first, last = int(times.min()), int(times.max())
        if (moment := self._moment(first)) == self._moment(last):
            return np.asarray(self._order(times, moment))
        passed = np.empty(len(times), bool)
        early = times <= (first + last) // 2
        passed[early], passed[~early] = self._compare(times[early]), self._compare(times[~early])
        return passed


def any_accepted(comparison: Comparison, values: Iterable[object]) -> bool:
    return any(value is not None and comparison.accepts(value) for value in values)


class OfRoute(Condition):
    """About what all records of a route have in common."""

    def __init__(self, values: Callable[[Route], Iterable[object]], comparison: Comparison) -> None:
        self._fits = lru_cache(REMEMBERED)(lambda route: any_accepted(comparison, values(route)))

    def holds(self, record: Record) -> bool:
        return self._fits(record.route)

    def holds_for(self, batch: Batch, rows: Rows) -> Mask:
        fitting = [key for key, route in batch.routes.items() if self._fits(route)]
        return np.isin(batch.rows.column("route")[rows], fitting)


class OfForm(Condition):
    """About what all records of a form have in common."""

    def __init__(self, values: Callable[[Record], Iterable[object]], comparison: Comparison) -> None:
        self._values, self.comparison = values, comparison
        self._fits: Callable[[Form], bool] = lru_cache(REMEMBERED)(lambda form: self._has(form.example))

    def holds(self, record: Record) -> bool:
        return self._has(record)

    def _has(self, record: Record) -> bool:
        return any_accepted(self.comparison, self._values(record))

    def holds_for(self, batch: Batch, rows: Rows) -> Mask:
        fitting = [number for number, form in batch.forms.items() if self._fits(form)]
        return np.isin(batch.rows.column("form")[rows], fitting)
