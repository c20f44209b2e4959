"""Histograms of a link's times, in constant memory."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from railgram.support.kernels import Floats, inner

# Whole milliseconds up to 200, then steps of about 3 %. The limits that figures are judged by are edges.
_WHOLE_MS = 200
EDGES_MS: Floats = np.array(sorted({*range(_WHOLE_MS), *np.geomspace(_WHOLE_MS, 600_000, 270).round(), 500}), float)
WIDTH = len(EDGES_MS) + 1
"""A histogram's cells: its bins, and then its greatest time in ms."""

DELAY, JITTER, AGE = range(3)
SKEW = AGE
KINDS = 3
"""A link has the first three histograms, and each of its networks three more, with skew in place of age."""


@inner
def add_time(cells: Floats, edges: Floats, histogram: int, seconds: float) -> None:
    ms, start = seconds * 1000, histogram * WIDTH
    low = min(round(min(ms, 1e9)), _WHOLE_MS)
    high = WIDTH - 2 if low == _WHOLE_MS else low
    while low < high:
        middle = (low + high) // 2
        if edges[middle] + 0.5 < ms:
            low = middle + 1
        else:
            high = middle
    cells[start + low] += 1
    cells[start + WIDTH - 1] = max(cells[start + WIDTH - 1], ms)


class Spread(NamedTuple):
    """One histogram, by the bins that are not empty."""

    edges_ms: list[float]
    counts: list[int]
    greatest_ms: float

    @property
    def total(self) -> int:
        return sum(self.counts)

    def percentile(self, percent: float) -> float:
        """In ms, rounded up to the edge of its bin."""
        wanted, below = self.total * percent / 100, 0
        for edge, count in zip(self.edges_ms, self.counts, strict=True):
            if (below := below + count) >= wanted:
                return min(edge, round(self.greatest_ms, 1))
        return round(self.greatest_ms, 1)

    def percent_over(self, limit_ms: int) -> float:
        over = sum(count for edge, count in zip(self.edges_ms, self.counts, strict=True) if edge > limit_ms)
        return 100 * over / self.total if over else 0.0


class Spreads:
    """All the histograms of one link. While it rests, only the cells that are not zero are kept."""

    __slots__ = ("_cells", "_packed")

    def __init__(self) -> None:
        self._cells: Floats | None = None
        self._packed: dict[int, float] = {}

    def cells(self, networks: int) -> Floats:
        """For a kernel to add to."""
        size = (networks + 1) * KINDS * WIDTH
        if self._cells is None or len(self._cells) < size:
            self.pack()
            self._cells = np.zeros(size)
            self._cells[list(self._packed)] = list(self._packed.values())
        return self._cells

    def pack(self) -> None:
        if self._cells is not None:
            places = self._cells.nonzero()[0]
            self._packed, self._cells = dict(zip(places.tolist(), self._cells[places].tolist(), strict=True)), None

    def of_link(self, kind: int) -> Spread:
        self.pack()
        start, greatest = kind * WIDTH, (kind + 1) * WIDTH - 1
        places = [place for place in self._packed if start <= place < greatest]
        edges = [EDGES_MS.item(place - start) for place in places]
        return Spread(edges, [int(self._packed[place]) for place in places], self._packed.get(greatest, 0.0))

    def of_network(self, slot: int, kind: int) -> Spread:
        return self.of_link((slot + 1) * KINDS + kind)
