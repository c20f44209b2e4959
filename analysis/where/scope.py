"""A filter applied to what is concluded from frames: findings and events.

The tracker always sees every frame, so the edge of a filter is never taken for a fault. A conclusion is kept if the
filter may hold for a frame of its links in its time. It need not have such a frame: a silence has none.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from railgram.analysis.links.frames import nanoseconds
from railgram.analysis.links.link import Link
from railgram.analysis.links.rows import NONE
from railgram.analysis.links.tracker import LinkTracker
from railgram.analysis.where import Filter
from railgram.analysis.where.conditions import EITHER, About, Condition, Outcomes
from railgram.analysis.where.findings import Kind
from railgram.captures.batch import Batch
from railgram.captures.kernels.rows import SECOND_NS
from railgram.support.findings import Severity
from railgram.support.kernels import Ints

NEAR_S = 1
"""The frames of a link speak for so many seconds on each side, which is more than any cycle."""
_PAGE_BITS = 10
_FAILED, _HELD = 1, 2


class Subject(NamedTuple):
    """What a finding or an event is about."""

    links: Sequence[Link] | None
    """Empty for frames that are on no link. None for the capture as a whole."""
    start: float
    end: float
    frames: Sequence[int]
    severity: Severity
    kind: Kind | None = None
    train: int | None = None


class _Seconds:
    """For each link and second, whether a condition held for some frame, and whether it failed for some."""

    def __init__(self) -> None:
        self._links: dict[int, dict[int, NDArray[np.uint8]]] = defaultdict(dict)

    def add(self, links: Ints, seconds: Ints, held: NDArray[np.bool_]) -> None:
        """The rows come sorted by link."""
        marks, pages = np.where(held, _HELD, _FAILED).astype(np.uint8), seconds >> _PAGE_BITS
        starts = np.flatnonzero(np.append(True, (np.diff(links) != 0) | (np.diff(pages) != 0))).tolist()
        for start, stop in zip(starts, [*starts[1:], len(links)], strict=True):
            page = self._links[links.item(start)].setdefault(pages.item(start), np.zeros(1 << _PAGE_BITS, np.uint8))
            np.bitwise_or.at(page, seconds[start:stop] & len(page) - 1, marks[start:stop])

    def outcomes(self, links: Sequence[int], start: int, end: int) -> Outcomes:
        """Links that carried nothing then are judged by what they carried at other times."""
        marks = 0
        for part in self._parts(links, start, end):
            marks |= int(np.bitwise_or.reduce(part))
        for page in (page for link in links for page in self._links[link].values()) if not marks else ():
            marks |= int(np.bitwise_or.reduce(page))
        return {mark == _HELD for mark in (_FAILED, _HELD) if marks & mark} or EITHER

    def _parts(self, links: Sequence[int], start: int, end: int) -> Iterator[NDArray[np.uint8]]:
        for link in links:
            for number, page in self._links[link].items():
                first = number << _PAGE_BITS
                if start < first + len(page) and first <= end:
                    yield page[max(start - first, 0) : end - first + 1]


class Scope:
    """Make it before the tracker is fed. Ask it about a time once the tracker is `NEAR_S` past that."""

    def __init__(self, where: Filter, tracker: LinkTracker) -> None:
        self.where = where
        self.frames = 0
        """How many the filter has chosen. As in the tracker's count, a mirror port's duplicates are left out."""
        self.links: set[int] = set()
        """The numbers of their links."""
        self._seconds = {leaf: _Seconds() for leaf in where.condition.leaves() if leaf.is_about_frames}
        tracker.on_batch.append(self._take)

    def covers(self, subject: Subject) -> bool:
        times = (nanoseconds(subject.start), nanoseconds(subject.end)) if subject.end else ()
        seen = partial(self._seen, subject)
        about = About(times, subject.frames, subject.severity, subject.kind, subject.train, seen)
        return True in self.where.condition.outcomes(about)

    def _seen(self, subject: Subject, leaf: Condition) -> Outcomes:
        if subject.links is None:
            return EITHER
        links = [each.number for link in subject.links for each in {link, link.merged}] or [NONE]
        return self._seconds[leaf].outcomes(links, int(subject.start) - NEAR_S, int(subject.end) + NEAR_S)

    def _take(self, batch: Batch, links: Ints) -> None:
        counted = np.flatnonzero((links != NONE) | (batch.rows.column("duplicate") == 0))
        if not len(counted):
            return
        rows = counted[np.argsort(links[counted], kind="stable")]
        links, seconds = links[rows], batch.rows.column("time")[rows].clip(0) // SECOND_NS
        for leaf, marks in self._seconds.items():
            marks.add(links, seconds, leaf.passing(batch)[rows])
        chosen = self.where.condition.passing(batch)[rows]
        self.frames += int(chosen.sum())
        self.links.update(np.unique(links[chosen]).tolist())
