"""A long drawing cut into rows, and labels that keep clear of each other and of the lines. All is in points."""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise, product
from math import ceil, dist, floor
from typing import NamedTuple

import numpy as np

Point = tuple[float, float]
Box = tuple[float, float, float, float]
"""Left, bottom, right and top."""

_LANE, _ABOVE, _BELOW = 58, 56, 56
_CELL, _STEP = 40, 3
_LONGEST_ROW, _LEEWAY = 1.45, 0.3


class Row(NamedTuple):
    left: float
    right: float
    lanes: list[float]
    """Those that it uses, from the lowest."""
    bottom: float

    def point(self, x: float, lane: float) -> Point:
        return x - self.left, self.bottom + _BELOW + _LANE * float(np.interp(lane, self.lanes, range(len(self.lanes))))


class Band(NamedTuple):
    """A stretch of the drawing, and a lane that it takes."""

    left: float
    right: float
    lane: float


class Sheet:
    """Heights fall from 0 at the top."""

    def __init__(self, bands: Sequence[Band], joints: Iterable[float], busy: Iterable[Point], width: float) -> None:
        """A row ends at one of the `joints` if it can, and outside the stretches that are `busy`."""
        self.rows: list[Row] = []
        self.height = 0.0
        cuts = _cuts(min(b.left for b in bands), max(b.right for b in bands), sorted(joints), list(busy), width)
        for left, right in pairwise(cuts):
            lanes = sorted({band.lane for band in bands if band.left <= right and band.right >= left}) or [0]
            self.height += _ABOVE + (len(lanes) - 1) * _LANE + _BELOW
            self.rows.append(Row(left, right, lanes, -self.height))
        self.width = max(row.right - row.left for row in self.rows)
        self._starts = cuts[1:-1]
        self._taken: dict[tuple[int, int], list[Box]] = defaultdict(list)

    def row_at(self, x: float) -> Row:
        return self.rows[bisect_right(self._starts, x)]

    def point(self, x: float, lane: float, near: float | None = None) -> Point:
        """At a cut, `near` chooses between the two rows."""
        return self.row_at(x if near is None else x + (0.01 if near > x else -0.01)).point(x, lane)

    def lines(
        self, corners: tuple[Sequence[float], Sequence[float]], left: float, right: float
    ) -> Iterator[list[Point]]:
        """The part of a line from `left` to `right`, in a piece for each row."""
        for row in self.rows[bisect_right(self._starts, left) : bisect_right(self._starts, right) + 1]:
            start, end = max(left, row.left), min(right, row.right)
            if start < end:
                xs = [start, *(x for x in corners[0] if start < x < end), end]
                yield [row.point(x, float(np.interp(x, *corners))) for x in xs]

    def take(self, box: Box) -> None:
        for cell in _cells(box):
            self._taken[cell].append(box)

    def take_line(self, points: Sequence[Point]) -> None:
        for (x0, y0), (x1, y1) in pairwise(points):
            steps = 1 if x0 == x1 or y0 == y1 else ceil(dist((x0, y0), (x1, y1)) / _STEP)
            xs, ys = ([a + (b - a) * n / steps for n in range(steps + 1)] for a, b in ((x0, x1), (y0, y1)))
            for (xa, xb), (ya, yb) in zip(pairwise(xs), pairwise(ys), strict=True):
                self.take((min(xa, xb) - 1, min(ya, yb) - 1.5, max(xa, xb) + 1, max(ya, yb) + 1.5))

    def find_room(self, width: float, height: float, centres: Iterable[Point]) -> Point | None:
        """Takes the first of these places that is free."""
        for x, y in centres:
            left, bottom, right, top = box = x - width / 2, y - height / 2, x + width / 2, y + height / 2
            others = (other for cell in _cells(box) for other in self._taken[cell])
            if not any(left < r and right > ll and bottom < t and top > b for ll, b, r, t in others):
                self.take(box)
                return x, y
        return None


def _cells(box: Box) -> Iterator[tuple[int, int]]:
    left, bottom, right, top = (floor(edge / _CELL) for edge in box)
    return product(range(left, right + 1), range(bottom, top + 1))


def _cuts(left: float, right: float, joints: list[float], busy: list[Point], width: float) -> list[float]:
    """Rows of about one length, near `width`."""
    cuts = [left]
    while (rest := right - cuts[-1]) > width * _LONGEST_ROW:
        even = rest / max(round(rest / width), 2)
        wanted = cuts[-1] + even
        first, last = wanted - even * _LEEWAY, wanted + even * _LEEWAY
        near = [(start, end) for start, end in busy if start < last and end > first]
        choices = joints[bisect_right(joints, first) : bisect_right(joints, last)]
        outside = [x for x in choices if not any(start < x < end for start, end in near)]
        clear = [x for x in outside if not any(x in stretch for stretch in near)]
        cuts.append(min(clear or outside or choices or [wanted], key=lambda x: abs(x - wanted)))
    return [*cuts, right]
