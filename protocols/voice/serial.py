"""Distances between RTP counters, which wrap."""

from railgram.support.kernels import inner


def sequence_step(new: int, old: int) -> int:
    return ((new - old + 0x8000) & 0xFFFF) - 0x8000


@inner
def timestamp_step(new: int, old: int) -> int:
    return ((new - old + 0x8000_0000) & 0xFFFF_FFFF) - 0x8000_0000
