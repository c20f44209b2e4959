"""Distances between RTP counters, which wrap."""

from railgram.support.kernels import inner

MAX_MISORDER = 100
"""Packets are not overtaken by more than so many others (RFC 3550 appendix A.1)."""


def sequence_step(new: int, old: int) -> int:
    return ((new - old + 0x8000) & 0xFFFF) - 0x8000


@inner
def timestamp_step(new: int, old: int) -> int:
    return ((new - old + 0x8000_0000) & 0xFFFF_FFFF) - 0x8000_0000
