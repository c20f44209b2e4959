"""Telling the first copy of a frame from those on the other networks."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from railgram.captures.kernels.rows import SECOND_NS
from railgram.support.kernel_bytes import HASH_FACTOR
from railgram.support.kernels import Ints

_WITHIN_NS = 5 * SECOND_NS
_MOST_REMEMBERED = 200_000


def occurrences(keys: Ints) -> Ints:
    """For each key, how many times it has come before."""
    order = np.argsort(keys, kind="stable")
    counts = np.empty(len(keys), np.int64)
    counts[order] = np.arange(len(keys)) - _run_starts(keys[order])
    return counts


def _run_starts(values: Ints) -> Ints:
    starts = np.append(True, values[1:] != values[:-1])[: len(values)]
    return np.maximum.accumulate(np.where(starts, np.arange(len(values)), 0))


class Copies:
    """A sender with a frozen counter repeats itself. So the n-th like frame on one route copies the n-th on another."""

    def __init__(self) -> None:
        self._recent: Ints = np.empty((3, 0), np.int64)

    def are_first(self, contents: Ints, routes: Ints, times: Ints) -> NDArray[np.bool_]:
        """For the next frames, in capture order. `contents` is a hash of each one's sender and bytes."""
        known = self._recent.shape[1]
        contents, routes, times = seen = np.concatenate([self._recent, [contents, routes, times]], axis=1)
        keys = contents * HASH_FACTOR + occurrences(contents * HASH_FACTOR + routes)
        order = np.argsort(keys, kind="stable")
        originals = np.empty_like(order)
        originals[order] = order[_run_starts(keys[order])]
        self._recent = seen[:, abs(times[-1] - times) <= _WITHIN_NS][:, -_MOST_REMEMBERED:]
        first: NDArray[np.bool_] = (originals == np.arange(len(keys))) | (abs(times - times[originals]) > _WITHIN_NS)
        return first[known:]
