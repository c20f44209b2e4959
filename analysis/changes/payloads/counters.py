"""Finding a counter among bits that keep changing."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import median_low
from typing import NamedTuple

from railgram.analysis.changes.payloads.samples import RUN, Sample

_WIDEST = 48
_MOST_IDLE_BITS = 2
"""With a step such as 1000, a few changes may leave a bit in the middle as it was."""
_LEAST_CLOCK_STEP = 16
"""Only a large step may vary, as that of a clock does."""
_MOST_LOST = 8


class Number(NamedTuple):
    """Where a number lies: its lowest bit, and how far it goes from there."""

    byte: int
    shift: int
    width: int
    is_little: bool

    @property
    def size(self) -> int:
        return (self.shift + self.width + 7) // 8

    @property
    def at(self) -> int:
        return self.byte if self.is_little else self.byte - self.size + 1

    @property
    def mask(self) -> int:
        return (1 << self.width) - 1

    @property
    def bits(self) -> int:
        covering = (self.mask << self.shift).to_bytes(self.size, "little" if self.is_little else "big")
        return int.from_bytes(covering, "little") << 8 * self.at

    def read(self, data: bytes) -> int:
        covering = data[self.at : self.at + self.size]
        return int.from_bytes(covering, "little" if self.is_little else "big") >> self.shift & self.mask

    def widest(self, free: int) -> Number:
        """As far as it can go over these bits."""
        width = self.width
        while self.shift + width < _WIDEST:
            further, bit = divmod(self.shift + width, 8)
            byte = self.byte + (further if self.is_little else -further)
            if byte < 0 or not free >> 8 * byte + bit & 1:
                break
            width += 1
        return self._replace(width=width)

    def wider(self, free: int) -> list[Number]:
        """Each number that it may be the low part of, the widest first. One byte does not show the order of bytes."""
        orders = (self.is_little,) if self.size > 1 else (False, True)
        ends = [self._replace(is_little=is_little).widest(free) for is_little in orders]
        numbers = (end._replace(width=width) for end in ends for width in range(self.width + 1, end.width + 1))
        return sorted(numbers, key=lambda each: -each.width)


class Counter(NamedTuple):
    number: Number
    step: int
    """Negative if it counts down; 1 or -1 if it varies."""
    widest_step: int
    per_second: float
    wrap: tuple[int, int] | None
    overflowed: bool
    """It has come round without a carry, so it is no wider."""


def find_counters(samples: Sequence[Sample], lowest_bits: Sequence[int], free: int) -> list[Counter]:
    """Those that start at one of `lowest_bits` and have only `free` bits. Of two that overlap, the wider is taken."""
    starts = (Number(bit // 8, bit % 8, 0, is_little) for bit in lowest_bits for is_little in (False, True))
    candidates = list(filter(None, (_widest_counter(samples, start.widest(free)) for start in starts)))
    found = []
    for counter in sorted(candidates, key=lambda each: -each.number.width):
        if not counter.number.bits & ~free and not any(_is_misread(counter, other) for other in candidates):
            found.append(counter)
            free &= ~counter.number.bits
    return found


def _is_misread(counter: Counter, other: Counter) -> bool:
    """With its bytes in the wrong order, a clock looks like one that takes larger steps."""
    own, others = counter.number, other.number
    same_bytes = own.size > 1 and (own.at, own.size) == (others.at, others.size) and own.is_little != others.is_little
    return same_bytes and other.widest_step << others.shift < counter.widest_step << own.shift


def _widest_counter(samples: Sequence[Sample], widest: Number) -> Counter | None:
    if widest.width < 2:
        return None
    values = [(widest.read(each.before), widest.read(each.after)) for each in samples]
    changed = 0
    for old, new in values:
        changed |= old ^ new
    for width in range(changed.bit_length(), 1, -1):
        mask = (1 << width) - 1
        if changed >> width - 1 & 1 and width - (changed & mask).bit_count() <= _MOST_IDLE_BITS:
            moves = [(old & mask, new & mask) for old, new in values if (old ^ new) & mask]
            seconds = samples[-1].time - samples[0].time
            for sign in (1, -1):
                if counter := _counter(widest._replace(width=width), moves, sign, seconds, changed & mask == mask):
                    return counter
    return None


def _counter(number: Number, moves: list[tuple[int, int]], sign: int, seconds: float, all_move: bool) -> Counter | None:
    wrap, advances, overflowed = None, [], False
    for old, new in moves:
        advance = sign * (new - old) & number.mask
        if advance <= (number.mask + 1) // 4:
            advances.append(advance)
            overflowed |= sign * (new - old) < 0
        elif min(old, new) <= 1 and sign * (new - old) < 0 and wrap in (None, (old, new)):
            wrap = old, new
        else:
            return None
    if len(moves) < RUN - 2 or len(advances) < 2 * len(moves) // 3:
        return None
    usual, widest = median_low(advances), max(advances)
    exact = 4 * advances.count(usual) >= 3 * len(advances) and not any(each % usual for each in advances)
    clock = usual >= _LEAST_CLOCK_STEP and 2 * min(advances) >= usual and (all_move or usual >= 4 * _LEAST_CLOCK_STEP)
    if not (exact or clock) or widest > _MOST_LOST * usual:
        return None
    # A clock may keep its step for a while, and then vary.
    step = usual if exact and not clock else 1
    per_second = usual * (len(moves) - 1) / max(seconds, 1e-3)
    return Counter(number, sign * step, widest, per_second, wrap, overflowed or wrap is not None)
