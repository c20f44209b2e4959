"""Walking many inputs for the trail that they leave. Digests, columns and JSON all share this one kernel."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from railgram.schema.readers.columns.program import Programs
from railgram.schema.readers.columns.slices import Slices
from railgram.schema.readers.columns.walk import VISITS, Outcome, Tables, Visit, walk
from railgram.support.kernel_bytes import ROWS_AHEAD, prefetch
from railgram.support.kernel_tables import Table
from railgram.support.kernels import Bytes, Ints, kernel

NO_ENTRY = 0
"""The entry for an input that the walk cannot read: it gives up at once."""
_FIRST_ROOM = 1 << 16


class Trail(NamedTuple):
    """What the inputs from `first` up to `stop` left. Input `n` has the visits `bounds[n]` up to `bounds[n + 1]`."""

    visits: Table[Visit]
    bounds: Ints
    whole: Bytes
    first: int
    stop: int


class Walker:
    """One for each thread."""

    def __init__(self) -> None:
        self.programs = Programs()
        self._visits = Table(Visit, _FIRST_ROOM)
        self._outcome = Table(Outcome, 1)

    def trails(self, entries: Ints, inputs: Slices, together: int = 1) -> Iterator[Trail]:
        """A stretch of the inputs at a time, good until the next is asked for, so that it stays in the cache.

        A stretch holds a multiple of `together` inputs.
        """
        bounds, whole, first = np.zeros(len(inputs) + 1, np.int64), np.zeros(len(inputs), np.uint8), 0
        while first < len(inputs):
            bounds[first] = 0
            stop = self._walk(entries, inputs, first, bounds, whole) // together * together
            if stop == first:
                self._visits.reserve(2 * len(self._visits))
            else:
                yield Trail(self._visits, bounds, whole, first, stop)
                first = stop

    def whole_trail(self, entries: Ints, inputs: Slices) -> Trail:
        """Of all the inputs. It is good until this walker walks again."""
        bounds, whole, first = np.zeros(len(inputs) + 1, np.int64), np.zeros(len(inputs), np.uint8), 0
        while (first := self._walk(entries, inputs, first, bounds, whole)) < len(inputs):
            self._visits.reserve(2 * len(self._visits))
        return Trail(self._visits, bounds, whole, 0, len(inputs))

    def _walk(self, entries: Ints, inputs: Slices, first: int, bounds: Ints, whole: Bytes) -> int:
        tables = self.programs.tables._replace(trail=self._visits)
        return _walk_many(tables, inputs.data, entries, inputs.start, inputs.end, first, self._outcome, bounds, whole)


@kernel
def _walk_many(
    tables: Tables,
    data: Bytes,
    entries: Ints,
    starts: Ints,
    ends: Ints,
    first: int,
    outcomes: Table[Outcome],
    bounds: Ints,
    whole: Bytes,
) -> int:
    """Returns the first input for which the trail had no room. One that is not whole leaves no visits."""
    registers, outcome = tables.registers, outcomes[0]
    registers[VISITS] = bounds[first]
    for number in range(first, len(starts)):
        coming = min(number + ROWS_AHEAD, len(starts) - 1)
        prefetch(data, starts[coming], ends[coming])
        walk(tables, entries[number], data, starts[number], ends[number], outcome)
        if not outcome.whole:
            registers[VISITS] = bounds[number]
        elif registers[VISITS] > len(tables.trail):
            return number
        whole[number], bounds[number + 1] = outcome.whole, registers[VISITS]
    return len(starts)
