"""Caps on time and memory for a long run. They need a Unix."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from traceback import walk_stack
from types import FrameType

CPU_SECONDS_AN_INPUT = 10
MEMORY_MB = 1024
_ADDRESS_SPACE = 6 << 30  # libraries reserve far more than they use


class Hang(BaseException):
    """Not an Exception, so that no handler in railgram takes it."""


def _hang(_: int, frame: FrameType | None) -> None:
    if any(each.f_globals.get("__name__") == "numba.core.dispatcher" for each, _ in walk_stack(frame)):
        # The first compile of the kernels is not the input's doing.
        signal.setitimer(signal.ITIMER_VIRTUAL, CPU_SECONDS_AN_INPUT)
        return
    raise Hang(f"over {CPU_SECONDS_AN_INPUT} s of CPU time")


@contextmanager
def time_capped() -> Iterator[None]:
    """In CPU time, so that a busy machine raises no false alarm."""
    signal.signal(signal.SIGVTALRM, _hang)
    signal.setitimer(signal.ITIMER_VIRTUAL, CPU_SECONDS_AN_INPUT)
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
