"""Caps on time and memory for a long run. They need a Unix."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from time import process_time
from traceback import walk_stack
from types import FrameType

CPU_SECONDS_AN_INPUT = 10
MEMORY_MB = 1024
_TICKS = 20
_ADDRESS_SPACE = 6 << 30  # libraries reserve far more than they use


class Hang(BaseException):
    """Not an Exception, so that no handler in railgram takes it."""


def _is_compiling(frame: FrameType | None) -> bool:
    return any(each.f_globals.get("__name__") == "numba.core.dispatcher" for each, _ in walk_stack(frame))


@contextmanager
def time_capped() -> Iterator[None]:
    """In CPU time, so that a busy machine raises no false alarm. Compiling a kernel is not the input's doing."""
    spent, last = 0.0, process_time()

    def tick(_: int, frame: FrameType | None) -> None:
        nonlocal spent, last
        before, last = last, process_time()
        if not _is_compiling(frame):
            spent += last - before
        if spent > CPU_SECONDS_AN_INPUT:
            raise Hang(f"over {CPU_SECONDS_AN_INPUT} s of CPU time")

    signal.signal(signal.SIGVTALRM, tick)
    signal.setitimer(signal.ITIMER_VIRTUAL, CPU_SECONDS_AN_INPUT / _TICKS, CPU_SECONDS_AN_INPUT / _TICKS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def cap_address_space() -> None:
    """A runaway allocation then raises MemoryError, and spares the machine."""
    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (_ADDRESS_SPACE, _ADDRESS_SPACE))


def peak_mb() -> int:
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> (20 if sys.platform == "darwin" else 10)
