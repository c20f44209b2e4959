"""Frames as they arrive, from a network interface or a pipe. Nothing here sends. See docs/live.md."""

from __future__ import annotations

import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from queue import Empty, Full, Queue
from typing import IO, Any

from railgram.captures.io.containers import SECOND_NS, CaptureReader, Frame, sniff
from railgram.captures.io.feeds import Child, Feed, Warn, find_program
from railgram.schema import Finding, InputError, Text

_TICK_S = 0.1
_BATCHES_AHEAD = 8
_BATCH_BYTES = 1 << 18
_CURRENT_NS = 60 * SECOND_NS
_DELIVERY_NS = 3 * SECOND_NS // 2  # libpcap may hold a frame for a second before it hands it over
_DRAIN_S = 1.0
_STDIO_BLOCK = 4096
_KERNEL_BUFFER_MIB = 32
_LONGEST_S = 366 * 86400
_DROPS = re.compile(r"(\d+) packets? dropped by|received/dropped on interface .*?: \d+/(\d+)")


class Interface(Feed):
    """Listen on one or more network interfaces, through tcpdump or dumpcap. Give it to `captures.read`."""

    live = True

    def __init__(
        self,
        *names: str,
        capture_filter: str | None = None,
        duration: float | None = None,
        on_ready: Callable[[], None] = lambda: None,
    ) -> None:
        for name in names or ("",):
            # Under such names, the capture programs would connect to another machine.
            if not name.strip() or name.startswith(("-", "TCP@")) or "://" in name:
                raise InputError(f"{name!r} is not the name of a local interface; `dumpcap -D` lists them")
        if duration is not None and not 0 < duration <= _LONGEST_S:
            raise InputError("the duration must be more than 0 seconds and at most a year")
        self.name = ", ".join(names)
        self._names, self._filter, self._duration, self._on_ready = names, capture_filter, duration, on_ready
        self._child: Child | None = None
        self._stopped = False

    def _commands(self) -> Iterator[list[str]]:
        """tcpdump first, as it delivers at once. But often only dumpcap has the right to capture."""
        if len(self._names) == 1 and (tcpdump := find_program("tcpdump")):
            prompt = ["-U", "--immediate-mode", "-B", str(_KERNEL_BUFFER_MIB * 1024)]
            yield [tcpdump, "-n", *prompt, "-i", self._names[0], "-w", "-", "--", *filter(None, [self._filter])]
        if dumpcap := find_program("dumpcap"):
            chosen = ["-f", self._filter] if self._filter else []
            interfaces = [word for name in self._names for word in ("-i", name)]
            yield [dumpcap, "-q", "-B", str(_KERNEL_BUFFER_MIB), *chosen, *interfaces, "-w", "-"]

    @contextmanager
    def open(self, warn: Warn) -> Iterator[IO[bytes]]:
        refusals = []
        for command in self._commands():
            with Child(command) as child:
                head, stream = sniff(child.output)
                if head:
                    with self._running(child, warn):
                        yield stream
                    return
                child.wait()
                refusals.append(child.said)
        if not refusals:
            needed = "dumpcap (part of Wireshark)" + " or tcpdump" * (len(self._names) == 1)
            raise InputError(f"listening on {self.name} needs {needed}, which is not installed")
        hint = "`dumpcap -D` lists the interfaces; capturing needs the right to, and a filter is in tcpdump's syntax"
        raise InputError(f"cannot listen on {self.name}: {refusals[0][:400]}\n{hint}")

    @contextmanager
    def _running(self, child: Child, warn: Warn) -> Iterator[None]:
        self._child, self._stopped = child, False
        timer = threading.Timer(self._duration or 0, self.stop)
        timer.daemon = True
        if self._duration:
            timer.start()
        try:
            self._on_ready()
            yield
        finally:
            timer.cancel()
        status = child.wait()
        if dropped := sum(int(one or other) for one, other in _DROPS.findall(child.said)):
            text = Text(
                f"{self.name}: this machine dropped {dropped} frames; they may show as losses on the line",
                f"{self.name}：本机丢弃了{dropped}帧，可能表现为线路上的丢帧",
            )
            warn(Finding("capture.dropped", "warning", *text, found=dropped))
        if status > 0 and not self._stopped:
            text = Text(
                f"{self.name}: the capture ended early: {child.said}", f"{self.name}：抓包提前结束：{child.said}"
            )
            warn(Finding("capture.ended", "warning", *text))

    def stop(self) -> None:
        self._stopped = True
        if self._child:
            self._child.stop()


class _Watched:
    """A stream that tells when it is about to wait."""

    def __init__(self, stream: IO[bytes], before_read: Callable[[], None]) -> None:
        self._read, self._before_read = getattr(stream, "read1", stream.read), before_read

    def read(self, size: int) -> bytes:
        self._before_read()
        data: bytes = self._read(size)
        return data


class _Abandoned(Exception):
    """Nobody wants more frames."""


class LiveFrames:
    """The frames of a pipe, and during a silence the capture's time, so that what waits on the clock goes on.

    A thread does the reading, since Windows cannot wait on a pipe with a time-out. It runs a bounded way ahead.
    """

    def __init__(self, stream: IO[bytes], name: str, feed: Feed | None) -> None:
        self._feed = feed
        self._batches: Queue[list[Frame] | BaseException | None] = Queue(_BATCHES_AHEAD)
        self._batch: list[Frame] = []
        self._closed = False
        self._deadline: float | None = None
        self._last_ns: int | None = None
        self._last_seen_ns = 0
        self._real_time = feed is not None
        watched: Any = _Watched(stream, self._hand_over)
        self.capture = CaptureReader(watched, name)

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
        self._closed = True

    def __iter__(self) -> Iterator[Frame | int]:
        threading.Thread(target=self._read, daemon=True).start()
        while self._deadline is None or time.monotonic() < self._deadline:
            try:
                batch = self._batches.get(timeout=_TICK_S)
            except Empty:
                yield from () if self._last_ns is None else (self._now_ns,)
                continue
            if isinstance(batch, BaseException):
                raise batch
            if batch is None:
                return
            yield from batch
            if (latest := batch[-1].time_ns) is not None:
                self._last_ns, self._last_seen_ns = latest, time.monotonic_ns()
                self._real_time = abs(time.time_ns() - latest) < _CURRENT_NS

    def _read(self) -> None:
        size, ending = 0, None
        with suppress(_Abandoned):
            try:
                for frame in self.capture:
                    size = len(frame.data) + 64 + (size if self._batch else 0)
                    self._batch.append(frame)
                    if size > _BATCH_BYTES:
                        self._hand_over()
            except Exception as error:
                ending = error
            self._hand_over()
            self._put(ending)

    def _hand_over(self) -> None:
        if self._batch:
            batch, self._batch = self._batch, []
            self._put(batch)

    def _put(self, item: list[Frame] | BaseException | None) -> None:
        while not self._closed:
            with suppress(Full):
                return self._batches.put(item, timeout=_TICK_S)
        raise _Abandoned
