"""Fewer points that draw the same line.

Time is cut into columns narrower than a pixel, and each keeps its first, last, lowest and highest point. A spike of one
sample is therefore never lost. A value of NaN breaks the line, and breaks are kept too.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
COLUMNS = 2000
_ADDED_A_COLUMN = 10


def thin(times: Floats, values: Floats, columns: int = COLUMNS, *, states: bool = False) -> NDArray[np.intp]:
    """The indexes of the points to keep, in order: at most ten times `columns`. `times` must not fall.

    With `states` no value counts as lying between two others, so a column also keeps one point of each.
    """
    if len(times) <= columns:
        return np.arange(len(times))
    # Widths are powers of two, so that the columns of a longer line are whole columns of a shorter one.
    width = 2.0 ** math.floor(math.log2(max(times[-1] - times[0], 1e-9) / columns))
    column = np.floor(times / width)
    starts = np.flatnonzero(np.diff(column, prepend=-np.inf))
    sizes = np.diff(starts, append=len(times))
    keep = np.zeros(len(times), bool)
    keep[starts] = keep[starts + sizes - 1] = True
    lowest, highest = (values == np.repeat(extreme.reduceat(values, starts), sizes) for extreme in (np.fmin, np.fmax))
    for candidates in map(np.flatnonzero, (lowest, highest, np.isnan(values))):
        keep[candidates[np.diff(column[candidates], prepend=-np.inf) > 0]] = True
    if states:
        which = np.unique(values, return_inverse=True)[1]
        keep[np.unique((column - column[0]).astype(np.int64) * len(values) + which, return_index=True)[1]] = True
    return np.flatnonzero(keep)


class ThinLine:
    """A line that is given piece by piece, and holds a bounded number of points however long it gets."""

    def __init__(self, columns: int = COLUMNS, *, states: bool = False) -> None:
        self.columns, self.states = columns, states
        self._pieces: list[Floats] = [np.empty((2, 0))]
        self._added = 0

    def add(self, times: Floats, values: Floats) -> None:
        """More points, in any order of time."""
        self._pieces.append(np.array([times, values], np.float64))
        self._added += len(times)
        if self._added > _ADDED_A_COLUMN * self.columns:
            self.points()

    def points(self) -> tuple[Floats, Floats]:
        """The times and values that are kept, in order of time."""
        joined = np.concatenate(self._pieces, axis=1)
        joined = joined[:, np.argsort(joined[0], kind="stable")]
        kept = joined[:, thin(joined[0], joined[1], self.columns, states=self.states)]
        self._pieces, self._added = [kept], 0
        return kept[0], kept[1]
