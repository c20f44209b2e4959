"""Frames as they arrive, from a capture program or a pipe."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from typing import IO

from railgram.captures.io.containers import BATCH_BYTES, CaptureReader
from railgram.captures.io.feeds import Feed
from railgram.captures.io.frames import Frames
from railgram.captures.kernels.rows import NO_TIME, SECOND_NS

_TICK_S = 0.1
_CURRENT_NS = 60 * SECOND_NS
_DELIVERY_NS = 3 * SECOND_NS // 2  # libpcap may hold a frame for a second before it hands it over
_DRAIN_S = 1.0
_STDIO_BLOCK = 4096
_PART_OVERHEAD_BYTES = 4096


class LiveFrames:
    """The frames of a pipe, and during a silence the capture's time, so that what waits on the clock goes on.

    A thread does the reading, since Windows cannot wait on a pipe with a time-out. It runs a bounded way ahead.
    """

    def __init__(self, stream: IO[bytes], name: str, feed: Feed | None) -> None:
        self._feed = feed
        self.capture = CaptureReader(stream, name, prompt=True)
        self._changed = threading.Condition()
        self._arrived: list[Frames] = []
        self._arrived_bytes = 0
        self._ended = self._closed = False
        self._error: Exception | None = None
        self._deadline: float | None = None
        self._last_ns: int | None = None
        self._last_seen_ns = 0
        self._real_time = feed is not None

    @property
    def _now_ns(self) -> int:
        return time.time_ns() if self._last_ns is None else self._last_ns + time.monotonic_ns() - self._last_seen_ns

    @property
    def is_current(self) -> bool:
        """Whether silence on the pipe means silence on the line: not so for a stored file, or a writer that buffers."""
        return self._feed is not None or (self._real_time and self.capture.bytes_read % _STDIO_BLOCK != 0)

    @property
    def settled_ns(self) -> int:
        """The time up to which every frame has been handed over."""
        return max(self._now_ns - _DELIVERY_NS, self._last_ns or 0)

    def stop(self) -> bool:
        """A stored file that comes through a pipe is not stopped: half of it must not pass for the whole."""
        if self._feed:
            self._feed.stop()
        elif self._real_time or self._last_ns is None:
            self._deadline = time.monotonic() + _DRAIN_S
        return self._feed is not None or self._deadline is not None

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def __iter__(self) -> Iterator[Frames | int]:
        """All that has come meanwhile is one batch, so a stored file goes through a pipe at nearly full speed."""
        threading.Thread(target=self._read, daemon=True).start()
        while self._deadline is None or time.monotonic() < self._deadline:
            with self._changed:
                self._changed.wait_for(lambda: self._arrived or self._ended, _TICK_S)
                parts, ended, self._arrived, self._arrived_bytes = self._arrived, self._ended, [], 0
                self._changed.notify_all()
            if parts:
                yield Frames.join(parts)
                if (latest := parts[-1].rows[-1].time) != NO_TIME:
                    self._last_ns, self._last_seen_ns = latest, time.monotonic_ns()
                    self._real_time = abs(time.time_ns() - latest) < _CURRENT_NS
            elif self._error:
                raise self._error
            elif ended:
                return
            elif self._last_ns is not None:
                yield self._now_ns

    def _read(self) -> None:
        try:
            for frames in self.capture.batches():
                with self._changed:
                    self._changed.wait_for(lambda: self._arrived_bytes < BATCH_BYTES or self._closed)
                    if self._closed:
                        return
                    self._arrived.append(frames)
                    self._arrived_bytes += frames.data.used + _PART_OVERHEAD_BYTES
                    self._changed.notify_all()
        except Exception as error:
            self._error = error
        with self._changed:
            self._ended = True
            self._changed.notify_all()
