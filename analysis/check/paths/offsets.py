"""How far the clock of one capture point is from another's, over time.

As in NTP (RFC 5905 clause 8), the quickest message of each direction is taken to be equally quick.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from railgram.analysis.check.paths.matching import differences
from railgram.analysis.check.paths.sightings import Seconds

_WINDOW_S = 5.0
_NOISE_S, _GREATEST_DRIFT = 0.02, 500e-6
_SAME_PLACE_S = 20e-6


@dataclass
class Offset:
    """The second point's clock less the first's, at times of the first."""

    times: Seconds
    seconds: Seconds
    tolerance: float
    """By how much two neighbouring estimates may differ without a clock having stepped."""
    unsteady: Seconds
    """The starts of windows in which a round trip seems to take too little time, as when a clock steps."""

    @classmethod
    def of(cls, outward: Seconds, back: Seconds) -> Offset | None:
        """From the times of messages that pass the first point first, and of those that pass it last."""
        (out_times, out_gaps), (back_times, back_gaps) = differences(outward), differences(back)
        out_windows, quickest_out = _least_in_each_window(out_times, out_gaps)
        back_windows, quickest_back = _least_in_each_window(back_times, -back_gaps)
        windows, ours, theirs = np.intersect1d(out_windows, back_windows, return_indices=True)
        if not len(windows):
            return None
        trips = quickest_out[ours] + quickest_back[theirs]
        # A queue in one direction would pass for an offset, so only windows with a near-quickest round trip count.
        # A clock that steps makes one window seem quicker, so the quickest must have a neighbour to confirm it.
        possible = trips[trips > -_NOISE_S]
        confirmed = np.maximum(possible[1:], possible[:-1]) if len(possible) > 1 else possible
        usual = float(confirmed.min()) if len(confirmed) else 0.0
        tolerance = max(_NOISE_S, usual / 2)
        good = np.abs(trips - usual) <= tolerance
        if not good.any():
            return None
        seconds = (quickest_out[ours] - quickest_back[theirs]) / 2
        return cls((windows[good] + 0.5) * _WINDOW_S, seconds[good], tolerance, windows[trips < usual - tolerance])

    @classmethod
    def pooled(cls, offsets: Sequence[Offset]) -> Offset | None:
        """Those of several links between the same two points."""
        if not offsets:
            return None
        times, seconds = np.concatenate([[each.times, each.seconds] for each in offsets], axis=1)
        order, unsteady = np.argsort(times), np.concatenate([each.unsteady for each in offsets])
        return cls(times[order], seconds[order], max(each.tolerance for each in offsets), unsteady)

    @property
    def has_stepped(self) -> bool:
        return bool(len(self.unsteady) or self._steps().any())

    def at(self, times: Seconds) -> Seconds:
        """NaN around a step of either clock."""
        stepping = np.concatenate([[False], self._steps(), [False]])[np.searchsorted(self.times, times)]
        unknown = stepping | np.isin(np.floor(times / _WINDOW_S), self.unsteady)
        return np.where(unknown, np.nan, np.interp(times, self.times, self.seconds))

    def _steps(self) -> NDArray[np.bool_]:
        return np.abs(np.diff(self.seconds)) > self.tolerance + _GREATEST_DRIFT * np.diff(self.times)


def _least_in_each_window(times: Seconds, values: Seconds) -> tuple[Seconds, Seconds]:
    windows, starts = np.unique(np.floor(times / _WINDOW_S), return_index=True)
    return windows, np.minimum.reduceat(values, starts) if len(starts) else values


def leading_side(one_way: Seconds, other_way: Seconds) -> int | None:
    """Which point the first direction passes first. No offset between the clocks changes the answer."""
    (times, gaps), (other_times, other_gaps) = differences(one_way), differences(other_way)
    if not len(times) or not len(other_times):
        return None
    round_trip = np.median(np.interp(other_times, times, gaps) - other_gaps)
    return None if abs(round_trip) < _SAME_PLACE_S else int(round_trip < 0)
