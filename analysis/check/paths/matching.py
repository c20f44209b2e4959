"""One link's messages, each with the time at which either of two points first saw it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from railgram.analysis.check.paths.sightings import Seconds, Sighted

_COPIES_WITHIN_S = 10.0
"""The same bytes after longer than this are another message, as when a short counter wraps."""


@dataclass
class Matched:
    seen: Sighted
    """By message, and then by time."""
    side: NDArray[np.intp]
    """For each sighting, 0 or 1: which of the two points made it."""
    message: NDArray[np.intp]

    @classmethod
    def of(cls, seen: Sighted, points: tuple[int, int]) -> Matched:
        seen = seen[np.isin(seen["point"], points)]
        seen = seen[np.lexsort((seen["time"], seen["point"], seen["key"]))]
        side, new_key = (seen["point"] == points[1]).astype(np.intp), _differs(seen["key"])
        by_bytes = cls(seen, side, np.cumsum(new_key) - 1)
        again = ~new_key & ~_differs(side) & (np.diff(seen["time"], prepend=0) > _COPIES_WITHIN_S)
        if not again.any():
            return by_bytes
        recurs = np.isin(by_bytes.message, by_bytes.message[again])
        # Bytes that recur are told apart by their times, on one clock. The others, or else the first of each, set it.
        first, second = by_bytes.times(None if recurs.all() else ~recurs)
        both = ~np.isnan(second - first)
        time = seen["time"] - side * (np.median((second - first)[both]) if both.any() else 0.0)
        order = np.lexsort((time, seen["key"]))
        apart = recurs & (np.diff(time[order], prepend=0) > _COPIES_WITHIN_S)
        return cls(seen[order], side[order], np.cumsum(new_key | apart) - 1)

    def times(self, chosen: NDArray[np.bool_] | None = None) -> Seconds:
        """A row for each side. NaN where it saw no copy among the chosen sightings."""
        rows = slice(None) if chosen is None else chosen
        times = np.full((2, self.message.max(initial=-1) + 1), np.nan)
        np.fmin.at(times, (self.side[rows], self.message[rows]), self.seen["time"][rows])
        return times

    def first_sightings(self, messages: NDArray[np.intp], side: int, chosen: NDArray[np.bool_] | None) -> Sighted:
        wanted = (self.side == side) & np.isin(self.message, messages)
        rows = np.flatnonzero(wanted if chosen is None else wanted & chosen)
        first: Sighted = self.seen[rows[_differs(self.message[rows])]]
        return first[np.argsort(first["time"])]


def _differs(values: NDArray[np.int64]) -> NDArray[np.bool_]:
    """From the one before it."""
    return np.append(True, values[1:] != values[:-1])[: len(values)]


def differences(times: Seconds, side: int = 0) -> tuple[Seconds, Seconds]:
    """For messages that both saw, in order: the time at that side, and how much later it is at the other."""
    both = times[:, ~np.isnan(times).any(axis=0)]
    both = both[:, np.argsort(both[side])]
    return both[side], both[1 - side] - both[side]
