"""Several capture files as one, in time order: rotated files, or one for each network."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from railgram.captures.io.containers import BATCH_BYTES, CaptureReader
from railgram.captures.io.frames import Frames
from railgram.captures.kernels.rows import NO_TIME

_ROW_BYTES = 128


def first_clock(capture: CaptureReader) -> int:
    """Reads little, and closes the capture."""
    with capture:
        capture.batch_bytes = 0
        return next((frames.rows[0].clock for frames in capture.batches()), 0)


def merged_frames(
    starts: Sequence[tuple[int, int]],
    opener: Callable[[int], CaptureReader],
    done: Callable[[CaptureReader], None],
    shifts: Mapping[int, int],
) -> Iterator[Frames]:
    """`starts` has the first clock and the index of each file. Small files share a batch.

    `shifts` are nanoseconds to add to the times of some files.
    """
    parts: list[Frames] = []
    size = 0
    for frames in _in_turn(starts, opener, done, shifts):
        more = int((frames.rows.column("end") - frames.rows.column("start")).sum()) + _ROW_BYTES * len(frames)
        if parts and size + more > BATCH_BYTES:
            yield Frames.join(parts)
            parts, size = [], 0
        parts.append(frames)
        size += more
    if parts:
        yield Frames.join(parts)


def _in_turn(
    starts: Sequence[tuple[int, int]],
    opener: Callable[[int], CaptureReader],
    done: Callable[[CaptureReader], None],
    shifts: Mapping[int, int],
) -> Iterator[Frames]:
    """A file is open only for as long as it is due."""
    waiting = sorted(((clock + shifts.get(index, 0), index) for clock, index in starts), reverse=True)
    captures: dict[int, CaptureReader] = {}
    heads: dict[int, Frames] = {}

    def refill(index: int) -> None:
        captures[index].batch_bytes = BATCH_BYTES // len(captures)
        if frames := next(captures[index].batches(), None):
            frames.rows.column("file")[:] = index
            if shift := shifts.get(index):
                frames.rows.column("time")[frames.rows.column("time") != NO_TIME] += shift
                frames.rows.column("clock")[:] += shift
            heads[index] = frames
        else:
            heads.pop(index, None)
            done(captures.pop(index))

    try:
        while waiting or heads:
            # Up to the end of the head that ends first, no file can bring anything earlier.
            limit = min(((frames.rows[-1].clock, index) for index, frames in heads.items()), default=None)
            if limit is None or (waiting and waiting[-1] < limit):
                index = waiting.pop()[1]
                captures[index] = opener(index)
                refill(index)
                continue
            parts = []
            for index, frames in sorted(heads.items()):
                clock = frames.rows.column("clock")
                count = int(np.searchsorted(clock, limit[0], "right" if index <= limit[1] else "left"))
                parts += [frames.take(slice(count))] if count else []
                heads[index] = frames.take(slice(count, None))
            yield _in_time_order(Frames.join(parts)) if len(parts) > 1 else parts[0]
            refill(limit[1])
    finally:
        for capture in captures.values():
            capture.close()


def _in_time_order(frames: Frames) -> Frames:
    return Frames(frames.rows.take(np.argsort(frames.rows.column("clock"), kind="stable")), frames.data)
