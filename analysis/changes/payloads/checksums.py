"""Finding a checksum among bytes that keep changing."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, reduce
from itertools import groupby
from operator import or_, xor
from typing import Literal, NamedTuple

from crcmod.predefined import mkCrcFun

from railgram.analysis.changes.payloads.samples import Sample, whole_bytes

_CRCS = {
    4: ("crc-32", "crc-32c", "crc-32-bzip2", "crc-32-mpeg", "jamcrc"),
    2: ("modbus", "crc-16", "xmodem", "crc-ccitt-false", "kermit", "x-25", "crc-16-usb", "crc-16-buypass"),
    1: ("crc-8", "crc-8-maxim", "crc-8-itu"),
}
_LONGEST_HEADER = 4
"""So many bytes at the start may be left out of it."""
_FEWEST_PAYLOADS = 6
"""A sum or a single byte fits fewer different ones by chance."""
_FEWEST_REPEATS, _FEWEST_PATTERNS, _FEWEST_BITS = 4, 3, 4


class Method(NamedTuple):
    name: str
    size: int
    compute: Callable[[bytes], int]
    is_strong: bool = False


class Checksum(NamedTuple):
    at: int
    size: int
    method: Method | None = None
    covers_from: int = 0
    order: Literal["big", "little"] = "big"
    flips: Mapping[int, int] = {}
    """With no known method: the bits that it has flipped, by those that the rest had."""

    @property
    def bits(self) -> int:
        return whole_bytes(self.at, self.size)

    def holds(self, data: bytes) -> bool:
        written = int.from_bytes(data[self.at : self.at + self.size], self.order)
        return not self.method or self.method.compute(data[self.covers_from : self.at]) == written

    def explains(self, sample: Sample) -> bool:
        own, rest = sample.changed & self.bits, sample.changed & ~self.bits
        return bool(rest) and self.holds(sample.after) and self.flips.get(rest, own) == own


@cache
def _methods() -> list[Method]:
    return [
        *(Method(name, size, mkCrcFun(name), size > 1) for size, names in _CRCS.items() for name in names),
        Method("sum-16", 2, lambda data: sum(data) & 0xFFFF),
        Method("sum-8", 1, lambda data: sum(data) & 0xFF),
        Method("negated sum-8", 1, lambda data: -sum(data) & 0xFF),
        Method("inverted sum-8", 1, lambda data: ~sum(data) & 0xFF),
        Method("xor-8", 1, lambda data: reduce(xor, data, 0)),
    ]


def usual_checksum(samples: Sequence[Sample], free: int) -> Checksum | None:
    """One that ends the payload and is computed in a well-known way."""
    payloads = {data for each in samples for data in (each.before, each.after)}
    for method in _methods():
        at = len(samples[0].after) - method.size
        if at < 1 or whole_bytes(at, method.size) & ~free or len({data[at:] for data in payloads}) < 2:
            continue
        if not method.is_strong and (len(payloads) < _FEWEST_PAYLOADS or len({data[at] for data in payloads}) < 2):
            continue
        for start in range(min(at, _LONGEST_HEADER + 1)):
            for checksum in (
                Checksum(at, method.size, method, start),
                Checksum(at, method.size, method, start, "little"),
            ):
                if all(map(checksum.holds, payloads)):
                    return checksum
    return None


def unknown_checksum(samples: Sequence[Sample], free: int) -> Checksum | None:
    """Whatever its polynomial, a CRC flips the same bits whenever the same bits of the rest flip."""
    flips = [each.changed for each in samples]
    for at, size in _scrambled(flips, free, len(samples[0].after)):
        bits, seen = whole_bytes(at, size), {0: 0}
        consistent = all(seen.setdefault(flip & ~bits, flip & bits) == flip & bits for flip in flips)
        if consistent and len(flips) - len(seen) + 1 >= _FEWEST_REPEATS:
            return Checksum(at, size, flips=seen)
    return None


def _scrambled(flips: Sequence[int], free: int, size: int) -> Iterator[tuple[int, int]]:
    """Stretches of a checksum's size in which every byte changes in many ways."""

    def is_scrambled(byte: int) -> bool:
        ways = {flip >> 8 * byte & 0xFF for flip in flips} - {0}
        many = len(ways) >= _FEWEST_PATTERNS and reduce(or_, ways).bit_count() >= _FEWEST_BITS
        return many and not whole_bytes(byte) & ~free

    for scrambled, stretch in groupby(range(size), is_scrambled):
        places = list(stretch) if scrambled else []
        # A counter may come just before it. A single byte is told from a counter only by its being the last.
        yield from ((places[-own], own) for own in _CRCS if own <= len(places) and (own > 1 or places[-1] == size - 1))
