"""Several capture files as one, in time order: rotated files, or one for each network."""

import heapq
from collections.abc import Callable, Iterator, Sequence

from railgram.captures.io.containers import CaptureReader, Frame

FILE_SHIFT = 40
"""A merged frame's number has the index of its file above this many bits."""


def merged_frames(
    openers: Sequence[Callable[[], CaptureReader]], done: Callable[[CaptureReader], None]
) -> Iterator[Frame]:
    """A file is opened once to learn when it starts, and then only for as long as it is due."""
    due: list[tuple[int, int, Frame | None]] = []
    for index, opener in enumerate(openers):
        with opener() as capture:
            first = next(iter(capture), None)
        due.append(((first and first.time_ns) or 0, index, None))
    heapq.heapify(due)
    captures: dict[int, CaptureReader] = {}
    try:
        while due:
            time_ns, index, frame = due[0]
            if frame is None:
                captures[index] = openers[index]()
            else:
                yield Frame(index << FILE_SHIFT | frame[0], *frame[1:])
            if following := next(iter(captures[index]), None):
                heapq.heapreplace(due, (following.time_ns or time_ns, index, following))
            else:
                heapq.heappop(due)
                with captures.pop(index) as capture:
                    done(capture)
    finally:
        for capture in captures.values():
            capture.close()
