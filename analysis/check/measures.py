"""Running figures of a link or a network, in constant memory."""

from __future__ import annotations

from typing import Any

import numpy as np

Floats = np.ndarray[Any, np.dtype[np.float64]]

# Whole milliseconds up to 200, then steps of about 3 %. The limits that figures are judged by are edges.
_EDGES_MS = np.unique(np.concatenate([np.arange(201), np.geomspace(200, 600_000, 270).round(), [500]]))


class Spread:
    """A histogram of times."""

    __slots__ = ("_counts", "count", "greatest")

    def __init__(self) -> None:
        self._counts: Any = 0
        self.count, self.greatest = 0, 0.0

    def add(self, seconds: Floats) -> None:
        if len(seconds):
            places = np.searchsorted(_EDGES_MS[:-1], (seconds * 1000).round())
            self._counts += np.bincount(places, minlength=len(_EDGES_MS))
            self.count += len(seconds)
            self.greatest = max(self.greatest, float(seconds.max()) * 1000)

    def percentile(self, percent: float) -> float:
        """In ms, rounded up to the edge of its bin."""
        place = np.searchsorted(np.cumsum(self._counts), self.count * percent / 100)
        return min(float(_EDGES_MS[place]), round(self.greatest, 1))

    def percent_over(self, limit_ms: int) -> float:
        return 100 * int(self._counts[limit_ms < _EDGES_MS].sum()) / self.count if self.count else 0.0

    def to_json(self) -> dict[str, float] | None:
        if not self.count:
            return None
        return {f"p{percent:g}": self.percentile(percent) for percent in (50, 98, 99.98)} | {
            "max": round(self.greatest, 1)
        }


class Measures:
    __slots__ = ("age", "delay", "first_loss", "frames", "jitter", "lost", "retransmissions", "skew")

    def __init__(self) -> None:
        self.frames = self.lost = self.retransmissions = 0
        self.first_loss: tuple[int, float] | None = None
        self.delay, self.jitter, self.skew, self.age = Spread(), Spread(), Spread(), Spread()
