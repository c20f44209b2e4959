"""The times that `check` reports are corrected for steps of the capture's clock. This gives them for any frame."""

from __future__ import annotations

import numpy as np

from railgram.analysis.cut.frame_keys import Mask, frame_keys
from railgram.analysis.links.frames import FILE_BITS
from railgram.captures.kernels.rows import NO_TIME, SECOND_NS, FrameRow
from railgram.support.kernel_tables import Table
from railgram.support.kernels import Ints

_FAR_BACK_NS = 15 * SECOND_NS


def _recorded(frames: Table[FrameRow]) -> Ints:
    """A frame that has no time goes by the one before it."""
    return np.where(frames.column("time") == NO_TIME, frames.column("clock"), frames.column("time"))


class CorrectedClock:
    """It keeps only the frames at which the correction changes, or a new run begins.

    A run is a part of a file in which time goes forward. Files that were joined end to end have the same times twice.
    """

    def __init__(self) -> None:
        self._changes: dict[int, tuple[int, int]] = {-1: (0, 0)}
        """By frame key: the correction and the run from there on."""
        self._latest: dict[int, tuple[int, int, int]] = {}
        """By file: the correction, run and time of its latest frame."""
        self._table: Ints | None = None

    def add(self, frames: Table[FrameRow], corrected: Ints) -> None:
        timed = frames.column("time") != NO_TIME
        all_keys, all_corrections = frame_keys(frames), corrected - frames.column("time")
        for file in np.unique(frames.column("file")[timed]).tolist():
            own = timed & (frames.column("file") == file)
            keys, times, corrections = all_keys[own], corrected[own], all_corrections[own]
            correction, run, time = self._latest.get(file, (0, 0, times.item(0)))
            self._changes.setdefault(file << FILE_BITS, (0, 0))
            goes_back = np.diff(times, prepend=time) < -_FAR_BACK_NS
            runs = run + np.cumsum(goes_back)
            for place in np.flatnonzero(goes_back | (np.diff(corrections, prepend=correction) != 0)).tolist():
                self._changes[keys.item(place)] = corrections.item(place), runs.item(place)
            self._latest[file] = corrections.item(-1), runs.item(-1), times.item(-1)

    def within(self, frames: Table[FrameRow], start_ns: int, end_ns: int, anchor: int) -> Mask:
        """Which lie between these times. In the file of the frame `anchor`, they must also be in its run."""
        corrections, runs = self._at(frame_keys(frames))
        times, own_run = _recorded(frames) + corrections, self._at(np.array([anchor]))[1]
        elsewhere = frames.column("file") != anchor >> FILE_BITS
        inside: Mask = (start_ns <= times) & (times <= end_ns) & (elsewhere | (runs == own_run))
        return inside

    def correction(self, key: int) -> int:
        return int(self._at(np.array([key]))[0].item(0))

    def _at(self, keys: Ints) -> tuple[Ints, Ints]:
        if self._table is None:
            self._table = np.array([(key, *change) for key, change in sorted(self._changes.items())]).T
        places = np.searchsorted(self._table[0], keys, "right") - 1
        return self._table[1][places], self._table[2][places]
