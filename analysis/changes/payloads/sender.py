"""What is news in one sender's payloads. It sees only those that the kernel stopped at."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import takewhile
from operator import or_
from typing import NamedTuple, Protocol

from railgram.analysis.changes.payloads.behaviours import (
    LONGEST_IRREGULAR_REST,
    Behaviour,
    Kind,
    find_behaviours,
    put_number,
)
from railgram.analysis.changes.payloads.checksums import Checksum
from railgram.analysis.changes.payloads.counters import Number
from railgram.analysis.changes.payloads.memory import Memory
from railgram.analysis.changes.payloads.naming import Subject, Told
from railgram.analysis.changes.payloads.samples import QUICK_S, RUN, SLOWEST_S, Sample, each_bit, is_busy, rests
from railgram.analysis.changes.payloads.scan import JUMPED, MOVED, GroupRow, advance_of, verdict_on
from railgram.analysis.links.rows import NONE
from railgram.analysis.links.spool import Spooled

_LONGEST_HOLD_S = (RUN + 1) * SLOWEST_S
_TURNS = NONE, NONE
"""In place of a stream and a bit."""


class Aside(NamedTuple):
    """Bits that were set aside together, for people."""

    subject: Subject
    names: str
    kind: Kind


class Listener(Protocol):
    def changed(self, sample: Sample, told: Told) -> None: ...
    def began(self, sample: Sample, aside: Aside, *, was_still: bool) -> None: ...
    def jumped(self, sample: Sample, aside: Aside, old: int, new: int) -> None: ...
    def ended(self, sample: Sample, aside: Aside, since: tuple[float, int] | None, value: int | None) -> None:
        """`since` is the time and frame of its last change, if it has come to rest."""

    def count(self, aside: Aside, changes: int) -> None: ...


class _Widening(NamedTuple):
    """Bits were taken for a counter's carry. Until it carries again, that may have been chance."""

    former: Number
    sample: Sample


@dataclass(slots=True, eq=False)
class _Group:
    kind: Kind
    bits: int
    row: int
    number: Number | None
    """Of a counter."""
    checksum: Checksum | None
    widening: _Widening | None = None
    jump: tuple[int, int] | None = None
    """Its last. One that comes twice is where it starts again."""
    jumped_at: int | None = None
    """How often it had changed by its last jump."""

    @property
    def named(self) -> int:
        return self.checksum.bits if self.checksum else self.bits


@dataclass(slots=True, eq=False)
class _Stream:
    number: int
    subject: Subject
    size: int
    groups: list[_Group] = field(default_factory=list)

    @property
    def set_aside(self) -> int:
        return reduce(or_, (group.bits for group in self.groups), 0)


class Sender:
    """A change is held back for as long as its bits may yet prove to be busy. With `every_bit`, none is."""

    def __init__(self, memory: Memory, listener: Listener, *, every_bit: bool) -> None:
        self._memory, self._listener, self._every_bit = memory, listener, every_bit
        self._number = memory.add_sender()
        self._streams: dict[int, _Stream] = {}
        self.held: deque[Sample] = deque()
        self._runs: dict[tuple[int, int], deque[Sample]] = defaultdict(lambda: deque(maxlen=RUN))
        self._turning: Aside | None = None
        self._frames = 0

    @property
    def has_set_aside(self) -> bool:
        return any(stream.groups for stream in self._streams.values())

    def open_stream(self, key: int, subject: Subject, first: bytes) -> int:
        number = self._memory.add_stream(key, self._number, first)
        self._streams[number] = _Stream(number, subject, len(first))
        return number

    def look(self, number: int, entry: Spooled, data: bytes) -> None:
        """The kernel takes the payload afterwards, by what has been set aside here."""
        self.release(entry.time)
        stream, memory = self._streams[number], self._memory
        frames, before = memory.streams[number].frames + entry.frames, memory.last(number, len(data))
        sample = Sample(number, entry.time, entry.frame, frames, before, data, 0)
        if stream.groups:
            self._review(stream, sample, entry.frames)
        sample.news = sample.changed & memory.free_bits(number, stream.size)
        self._follow_turns(stream, sample, entry.frames)
        if self._every_bit:
            self._tell(sample)
        elif sample.news or sample.turned_from:
            self.held.append(sample)
            self._learn(stream, sample)

    def release(self, now: float) -> None:
        """Tell the changes whose bits have rested since."""
        while self.held:
            first = self.held[0]
            runs = (self._runs.get(key) for key in _run_keys(first))
            if now - first.time <= _LONGEST_HOLD_S and any(run and now - run[-1].time <= SLOWEST_S for run in runs):
                return
            self._tell(self.held.popleft())
        self._runs.clear()

    def finish(self) -> None:
        while self.held:
            self._tell(self.held.popleft())
        for stream in self._streams.values():
            self._count(stream, stream.groups)

    def _tell(self, sample: Sample) -> None:
        stream = self._streams[sample.stream]
        if sample.turned_from:
            former, before = self._streams[sample.turned_from[0]], sample.turned_from[1]
            for told in stream.subject.turn(before, sample.after, former.subject, former.set_aside):
                self._listener.changed(sample, told)
            if stream.subject.layout and former.subject == stream.subject:
                return
        for told in stream.subject.changes(sample.before, sample.after, sample.news) if sample.news else ():
            self._listener.changed(sample, told)

    def _follow_turns(self, stream: _Stream, sample: Sample, frames: int) -> None:
        row = self._memory.senders[self._number]
        if row.stream == stream.number:
            if self._turning and row.same + frames > row.longest_turn:
                self._listener.ended(sample, self._turning, None, None)
                self._turning, row.longest_turn = None, 0
        elif row.stream != NONE and not (self._turning and sample.frames > frames):
            sample.turned_from = row.stream, self._memory.last(row.stream, self._streams[row.stream].size)
            self._frames += row.same

    def _learn(self, stream: _Stream, sample: Sample) -> None:
        busy = {}
        for key in _run_keys(sample):
            # Turns are measured in the frames of all streams.
            run = self._runs[key]
            run.append(Sample(NONE, sample.time, sample.frame, self._frames, b"", b"", 0) if key == _TURNS else sample)
            if is_busy(each := list(run)):
                busy[key[1]] = each
        if (turns := busy.pop(NONE, None)) and not self._turning:
            self._set_turns_aside(stream, turns)
        if busy:
            self._set_aside(stream, busy)

    def _set_turns_aside(self, stream: _Stream, run: Sequence[Sample]) -> None:
        turns = [each for each in self.held if each.turned_from][-RUN:]
        kinds = dict.fromkeys(self._streams[each.stream].subject.describe(each.after) for each in turns)
        self._turning = Aside(stream.subject, f"{stream.subject.field} ({', '.join(kinds)})", "takes_turns")
        self._memory.senders[self._number].longest_turn = max(4 * max(rests(run)), LONGEST_IRREGULAR_REST)
        self._listener.began(turns[0], self._turning, was_still=False)
        for each in turns:
            each.turned_from = None
        del self._runs[_TURNS]

    def _set_aside(self, stream: _Stream, runs: dict[int, list[Sample]]) -> None:
        held = [each for each in self.held if each.stream == stream.number]
        first = min(run[0].frames for run in runs.values())
        window = [each for each in held if each.frames >= first]
        free = self._memory.free_bits(stream.number, stream.size)
        has_checksum = any(group.checksum for group in stream.groups)
        begun: dict[tuple[Kind, Number | None, bool], list[tuple[Sample, int]]] = defaultdict(list)
        for behaviour in list(find_behaviours(window, runs, free, has_checksum)):
            row, number = behaviour.row(), behaviour.counter.number if behaviour.counter else None
            taken = _shown_by(behaviour, row, held)
            for each in taken:
                each.news &= ~behaviour.bits
            for bit in each_bit(behaviour.bits):
                self._runs.pop((stream.number, bit), None)
            row.changes = sum(each is not held[-1] for each in taken)
            group = _Group(behaviour.kind, behaviour.bits, self._memory.add_group(row), number, behaviour.checksum)
            stream.groups.append(group)
            begun[behaviour.kind, number, taken[0].frames > row.longest_rest + 1].append((taken[0], group.named))
        self._store(stream)
        for (kind, _, was_still), starts in begun.items():
            start = min((sample for sample, _ in starts), key=lambda each: each.frames)
            aside = _aside(stream, kind, reduce(or_, (bits for _, bits in starts)), start.after)
            self._listener.began(start, aside, was_still=was_still)

    def _review(self, stream: _Stream, sample: Sample, frames: int) -> None:
        """Widen the counters that carry, and drop the groups that have broken their behaviour."""
        resting, broken, changed = list[_Group](), list[_Group](), sample.changed
        for group in stream.groups:
            row = self._memory.groups[group.row]
            if group.number and changed & group.bits:
                broken += [] if self._counts_on(stream, group, group.number, sample) else [group]
            elif group.checksum and changed & group.checksum.bits:
                if not group.checksum.explains(sample):
                    broken.append(group)
                elif more := changed & group.checksum.bits & ~stream.set_aside:
                    group.bits |= more
                    self._store(stream)
            elif not changed & group.bits and row.rested + frames > row.longest_rest and (changed or not row.follows):
                resting.append(group)
        for group in broken:
            self._listener.ended(sample, _aside(stream, group.kind, group.named, sample.after), None, None)
        for kind, groups in _by_kind(resting):
            bits = reduce(or_, (group.named for group in groups))
            since = max((self._memory.groups[each.row].time, self._memory.groups[each.row].frame) for each in groups)
            value = _value(groups[0], sample.after) if len(groups) == 1 else None
            self._listener.ended(sample, _aside(stream, kind, bits, sample.after), since, value)
        if gone := resting + broken:
            self._count(stream, gone)
            for group in gone:
                self._memory.drop_group(group.row)
            stream.groups = [group for group in stream.groups if group not in gone]
            self._store(stream)

    def _counts_on(self, stream: _Stream, group: _Group, number: Number, sample: Sample) -> bool:
        """False if it jumps too often to be a counter."""
        row, free = self._memory.groups[group.row], self._memory.free_bits(stream.number, stream.size)
        for wider in number.wider(free) if sample.changed & free and not row.overflows else ():
            old, new = wider.read(sample.before), wider.read(sample.after)
            if (old ^ new) >> wider.width - 1 and verdict_on(_placed(row, wider), old, new, sample.time, 0) == MOVED:
                self._move(stream, group, wider, _Widening(number, sample))
                return True
        old, new = number.read(sample.before), number.read(sample.after)
        if verdict_on(row, old, new, sample.time, 0) != JUMPED:
            return True
        if group.widening and not row.overflows and self._narrows(stream, group, group.widening, sample):
            return True
        too_soon = group.jumped_at is not None and row.changes - group.jumped_at < RUN
        group.jumped_at = row.changes
        if not too_soon:
            self._listener.jumped(sample, _aside(stream, "counts", number.bits, sample.after), old, new)
            if group.jump == (old, new) and (new < old) == (row.step > 0):
                row.wrap_from, row.wrap_to = old, new
        group.jump = old, new
        return not too_soon

    def _narrows(self, stream: _Stream, group: _Group, widening: _Widening, sample: Sample) -> bool:
        """If the counter goes on as it was before its last carry, that was no carry, and is told after all."""
        (former, carry), row = widening, self._memory.groups[group.row]
        advance = advance_of(_placed(row, former), former.read(sample.before), former.read(sample.after))
        if not 0 < advance <= row.widest_step:
            return False
        for told in stream.subject.changes(carry.before, carry.after, carry.changed & group.bits & ~former.bits):
            self._listener.changed(carry, told)
        self._move(stream, group, former, None)
        row.overflows = 1
        return True

    def _move(self, stream: _Stream, group: _Group, number: Number, widening: _Widening | None) -> None:
        group.number, group.bits, group.widening = number, number.bits, widening
        put_number(self._memory.groups[group.row], number)
        self._store(stream)

    def _store(self, stream: _Stream) -> None:
        self._memory.set_aside(stream.number, stream.size, [group.row for group in stream.groups], stream.set_aside)

    def _count(self, stream: _Stream, groups: Sequence[_Group]) -> None:
        for kind, alike in _by_kind(groups):
            bits, data = reduce(or_, (group.named for group in alike)), self._memory.last(stream.number, stream.size)
            changes = sum(self._memory.groups[group.row].changes for group in alike)
            self._listener.count(_aside(stream, kind, bits, data), changes)


def _run_keys(sample: Sample) -> Iterator[tuple[int, int]]:
    if sample.turned_from:
        yield _TURNS
    yield from ((sample.stream, bit) for bit in each_bit(sample.news))


def _aside(stream: _Stream, kind: Kind, bits: int, data: bytes) -> Aside:
    return Aside(stream.subject, stream.subject.names(data, bits), kind)


def _by_kind(groups: Sequence[_Group]) -> Iterator[tuple[Kind, list[_Group]]]:
    """Each counter stays by itself."""
    found: dict[tuple[Kind, Number | None], list[_Group]] = defaultdict(list)
    for group in groups:
        found[group.kind, group.number].append(group)
    return ((kind, alike) for (kind, _), alike in found.items())


def _value(group: _Group, data: bytes) -> int | None:
    if group.number:
        return group.number.read(data)
    byte, bit = divmod(group.bits.bit_length() - 1, 8)
    return data[byte] >> bit & 1 if group.bits.bit_count() == 1 else None


def _placed(row: GroupRow, number: Number) -> GroupRow:
    """A copy, for a counter of another width."""
    put_number(other := GroupRow.from_buffer_copy(row), number)
    return other


def _shown_by(behaviour: Behaviour, row: GroupRow, held: Sequence[Sample]) -> list[Sample]:
    """The changes that the behaviour accounts for: those that showed it, and any like them just before."""
    taken = [each for each in behaviour.samples if each.changed & behaviour.bits]

    def fits(sample: Sample) -> bool:
        if behaviour.kind == "blinks" or taken[0].time - sample.time > QUICK_S:
            return False
        if behaviour.counter:
            read = behaviour.counter.number.read
            return verdict_on(row, read(sample.before), read(sample.after), row.time, 0) == MOVED
        return not behaviour.checksum or behaviour.checksum.holds(sample.before)

    earlier = [each for each in held if each.frames < taken[0].frames and each.news & behaviour.bits]
    for sample in takewhile(fits, reversed(earlier)):
        taken.insert(0, sample)
    return taken
