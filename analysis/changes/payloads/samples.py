"""Changes of a payload that wait to be judged. A set of bits is an integer, in which bit `8 * byte + bit` is set."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median

RUN = 12
"""So many changes in quick or regular succession, and a bit is set aside."""
QUICK_S, SLOWEST_S = 3.0, 10.0
_USUAL_CYCLE_S = 0.25
"""For input that has no times."""
_MOST_IRREGULAR = 2
"""A lost frame spoils two comparisons."""


@dataclass(slots=True, eq=False)
class Sample:
    stream: int
    time: float
    frame: int
    frames: int
    """How many its stream had had."""
    before: bytes
    after: bytes
    news: int
    """The bits that have changed and are not set aside."""
    turned_from: tuple[int, bytes] | None = None
    """The stream and the bytes of the payload before, if it is news that this one is of another."""

    @property
    def changed(self) -> int:
        return as_bits(self.before) ^ as_bits(self.after)


def as_bits(data: bytes) -> int:
    return int.from_bytes(data, "little")


def each_bit(bits: int) -> Iterator[int]:
    for byte, value in enumerate(bits.to_bytes((bits.bit_length() + 7) // 8, "little")):
        if value:
            yield from (8 * byte + bit for bit in range(8) if value >> bit & 1)


def whole_bytes(first: int, size: int = 1) -> int:
    return (1 << 8 * size) - 1 << 8 * first


def rests(run: Sequence[Sample]) -> list[int]:
    """The frames from each change to the next."""
    return [later.frames - earlier.frames for earlier, later in pairwise(run)]


def is_regular(run: Sequence[Sample]) -> bool:
    """On and off may last differently long. A sender's cycle need not divide either, so each may vary by a frame."""
    lengths = rests(run)
    if max(lengths) > 2 * min(sorted(lengths)[-3:]):
        return False
    slack = 0 if median(lengths) <= 2 else 1 + max(lengths) // 10
    return sum(abs(one - other) > slack for one, other in zip(lengths, lengths[2:], strict=False)) <= _MOST_IRREGULAR


def is_busy(run: Sequence[Sample]) -> bool:
    if len(run) < RUN:
        return False
    longest = max(later.time - earlier.time for earlier, later in pairwise(run))
    longest = longest or max(rests(run)) * _USUAL_CYCLE_S
    return longest <= QUICK_S or (longest <= SLOWEST_S and is_regular(run))
