"""What bits that keep changing are doing: counting, following the rest as a checksum, blinking, or none of these."""

from __future__ import annotations

from collections import Counter as Tally
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import Literal

from railgram.analysis.changes.payloads.checksums import Checksum, unknown_checksum, usual_checksum
from railgram.analysis.changes.payloads.counters import Counter, Number, find_counters
from railgram.analysis.changes.payloads.samples import RUN, Sample, each_bit, is_regular, rests, whole_bytes
from railgram.analysis.changes.payloads.scan import GroupRow

Kind = Literal["counts", "checksum", "blinks", "varies", "takes_turns"]
LONGEST_IRREGULAR_REST = 64
"""Frames for which a random bit never stays as it is."""
_OFTEN, _NOISY_BITS = 2, 6


@dataclass(slots=True, eq=False)
class Behaviour:
    kind: Kind
    bits: int
    samples: Sequence[Sample]
    """Those that showed it."""
    counter: Counter | None = None
    checksum: Checksum | None = None

    def row(self) -> GroupRow:
        """For the kernel, which has yet to take the last sample."""
        moves = [each for each in self.samples if each.changed & self.bits]
        longest = max(rests(moves), default=1)
        steady = self.kind in ("blinks", "counts")
        row = GroupRow(longest_rest=2 * longest + 2 if steady else max(4 * longest, LONGEST_IRREGULAR_REST))
        row.frame, row.time = moves[-1].frame, moves[-1].time
        if counter := self.counter:
            put_number(row, counter.number)
            row.step, row.widest_step, row.per_second = counter.step, counter.widest_step, counter.per_second
            row.wrap_from, row.wrap_to = counter.wrap or (0, 0)
            row.overflows = counter.overflowed
        elif self.checksum:
            put_number(row, Number(self.checksum.at, 0, 8 * self.checksum.size, True))
            row.follows = 1
        else:
            row.at, row.size = (self.bits.bit_length() - 1) // 8, 1
            row.mask = self.bits >> 8 * row.at
        return row


def put_number(row: GroupRow, number: Number) -> None:
    row.at, row.size, row.is_little = number.at, number.size, number.is_little
    row.shift, row.mask = number.shift, number.mask


def find_behaviours(
    samples: Sequence[Sample], runs: Mapping[int, Sequence[Sample]], free: int, has_checksum: bool
) -> Iterator[Behaviour]:
    """`runs` are those of the busy bits, which all get a behaviour. `samples` are all since the first run began."""
    # A bit of a checksum is set aside only once it has been seen to change with it.
    changed = reduce(or_, (each.changed for each in samples))
    if not has_checksum and (checksum := usual_checksum(samples, free) or unknown_checksum(samples, free)):
        yield Behaviour("checksum", checksum.bits & changed, samples, checksum=checksum)
        free &= ~checksum.bits
    often = [
        bit for bit, count in Tally(bit for each in samples for bit in each_bit(each.news)).items() if count >= _OFTEN
    ]
    lively = {byte for byte in {bit // 8 for bit in often} if len({each.after[byte] for each in samples}) >= RUN - 2}
    near = {bit // 8 + side for bit in runs for side in (-1, 0, 1)} | lively
    for counter in find_counters(samples, [bit for bit in sorted(often) if bit // 8 in near], free):
        yield Behaviour("counts", counter.number.bits, samples, counter)
        free &= ~counter.number.bits
    for bit, run in runs.items():
        if free >> bit & 1 and is_regular(run):
            yield Behaviour("blinks", 1 << bit, run)
            free &= ~(1 << bit)
    noisy = sum(1 << bit for bit in often) & free
    for byte in sorted(lively):
        if (bits := noisy & whole_bytes(byte)).bit_count() >= _NOISY_BITS:
            yield Behaviour("varies", bits, samples)
            free &= ~bits
    yield from (Behaviour("varies", 1 << bit, run) for bit, run in runs.items() if free >> bit & 1)
