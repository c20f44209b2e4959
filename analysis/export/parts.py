"""Cutting an export into parts that can be made in any order.

A part is the time from the start of one file to the start of the next, in all files. A driver that starts there first
reads a lead-in and drops its records, so that it meets the border in the state that one long run would.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from railgram.captures.io.containers import CaptureReader
from railgram.captures.kernels.rows import NO_TIME, SECOND_NS
from railgram.captures.net.tcp import HOLE_WAIT_NS

LEAD_NS = HOLE_WAIT_NS + 5 * SECOND_NS
LEAD_FRAMES = 4096
RECORDS_IN_A_PART = 10**10
END_OF_TIME = 1 << 63


class Survey(NamedTuple):
    """A file's clock at its first frame, `LEAD_FRAMES` before its end, and at its end."""

    first: int
    tail: int
    last: int


def survey(path: str) -> Survey:
    first, tail = None, np.zeros(0, np.int64)
    with CaptureReader(path) as capture:
        for frames in capture.batches():
            tail = np.append(tail, frames.rows.column("clock")[-LEAD_FRAMES:])[-LEAD_FRAMES:]
            first = frames.rows[0].clock if first is None and len(frames.rows) else first
    return Survey(0, 0, 0) if first is None else Survey(first, int(tail[0]), int(tail[-1]))


class Part(NamedTuple):
    """The records from `start` up to `end`. With no `files`, all the records of the job."""

    number: int = 0
    lead: int = NO_TIME
    start: int = NO_TIME
    end: int = END_OF_TIME
    files: tuple[tuple[int, Survey], ...] = ()
    """Those that its rows can depend on, by their place among the job's sources."""

    def share_until(self, clock: int) -> float:
        first = max(self.start, min(file.first for _, file in self.files))
        last = min(self.end, max(file.last for _, file in self.files))
        return min(max(clock - first, 0) / max(last - first, 1), 1)


def plan(surveys: Sequence[Survey]) -> list[Part]:
    borders = sorted({file.first for file in surveys if file.first > 0})[1:]
    ended = sorted(surveys, key=lambda file: file.last)
    firsts, _, lasts = np.array(surveys, np.int64).T.copy()
    parts = []
    for number, (start, end) in enumerate(zip([NO_TIME, *borders], [*borders, END_OF_TIME], strict=True)):
        earlier = bisect_right(ended, start, key=lambda file: file.last)
        lead = max(min(start - LEAD_NS, ended[earlier - 1].tail if earlier else start), NO_TIME)
        files = np.flatnonzero((lasts >= lead) & (firsts <= min(end + LEAD_NS, END_OF_TIME - 1))).tolist()
        parts.append(Part(number, lead, start, end, tuple((index, surveys[index]) for index in files)))
    return parts
