"""How far one counter is ahead of another, where both wrap. The result is negative if it is behind."""

from railgram.support.kernels import inner


def distance_16(later: int, earlier: int) -> int:
    return (later - earlier + 0x8000 & 0xFFFF) - 0x8000


@inner
def distance_32(later: int, earlier: int) -> int:
    return (later - earlier + 0x8000_0000 & 0xFFFF_FFFF) - 0x8000_0000
