"""The kernel that passes over payloads in which only bits that were set aside have changed, and as they should.

A *sender* is one direction of a link, or one field of its messages. A *channel* is those of its payloads that have
the same layout, if any. A *stream* is those of a channel that have the same size.
"""

from __future__ import annotations

from typing import NamedTuple

from railgram.analysis.links.rows import NONE
from railgram.analysis.links.spool import Spool, Spooled
from railgram.support.kernel_bytes import big, copy_bytes, little, mix
from railgram.support.kernel_tables import ABSENT, Slot, Table, find
from railgram.support.kernels import Bytes, Row, inner, kernel, row

AS_BEFORE, MOVED, STOPPED, JUMPED = range(4)
_AT_ONCE = 7
"""Bytes that make a number with no sign."""


@row
class SenderRow(Row):
    stream: int
    """That of its last payload, or `NONE`."""
    same: int
    """How many frames in a row have been of that stream."""
    longest_turn: int
    """If it takes turns between streams, the most that `same` should be. Otherwise 0."""


@row
class StreamRow(Row):
    sender: int
    last: int
    """Where its last payload is stored. A mask follows it, with a 1 for each bit that is not set aside."""
    frames: int
    group: int
    """The first of its groups, or `NONE`."""


@row
class GroupRow(Row):
    """Bits that were set aside together. They lie in one number of a few bytes."""

    next: int
    at: int
    size: int
    is_little: int
    shift: int
    mask: int
    """After the shift."""
    follows: int
    """1 for a checksum, which has to change only when something else does."""
    longest_rest: int
    """In frames."""
    rested: int
    changes: int
    frame: int
    time: float
    """These two are of its last change."""
    step: int
    """A counter moves by a multiple of this, which is negative if it counts down. Otherwise 0."""
    widest_step: int
    per_second: float
    wrap_from: int
    wrap_to: int
    """A jump that is to be expected, as from 99 to 0."""
    overflows: int


class Known(NamedTuple):
    slots: Table[Slot]
    senders: Table[SenderRow]
    streams: Table[StreamRow]
    groups: Table[GroupRow]
    store: Bytes


@inner
def stream_key(entry: Spooled) -> int:
    return mix(mix(0, entry.channel), entry.size)


@inner
def value_of(group: GroupRow, data: Bytes, start: int) -> int:
    at = start + group.at
    return (little(data, at, group.size) if group.is_little else big(data, at, group.size)) >> group.shift & group.mask


@inner
def advance_of(group: GroupRow, old: int, new: int) -> int:
    if group.wrap_from != group.wrap_to and (new < old) == (group.step > 0):
        return abs(group.wrap_from - old) + abs(group.step) + abs(new - group.wrap_to)
    return (new - old if group.step > 0 else old - new) & group.mask


@inner
def verdict_on(group: GroupRow, old: int, new: int, time: float, frames: int) -> int:
    if old == new:
        return STOPPED if group.rested + frames > group.longest_rest else AS_BEFORE
    if group.step == 0:
        return MOVED
    advance = advance_of(group, old, new)
    # Frames may have been lost meanwhile.
    most = group.widest_step + 2 * group.per_second * max(time - group.time, 0.0)
    return MOVED if advance % abs(group.step) == 0 and advance <= most else JUMPED


@inner
def _has_news(known: Known, data: Bytes, entry: Spooled, which: int) -> bool:
    stream = known.streams[which]
    sender = known.senders[stream.sender]
    if sender.stream != which and sender.longest_turn == 0:
        return True
    if sender.stream == which and 0 < sender.longest_turn < sender.same + entry.frames:
        return True
    for at in range(0, entry.size, _AT_ONCE):
        size = min(entry.size - at, _AT_ONCE)
        changed = little(data, entry.start + at, size) ^ little(known.store, stream.last + at, size)
        if changed != 0 and changed & little(known.store, stream.last + entry.size + at, size) != 0:
            return True
    number, led, followed, overdue = stream.group, False, False, False
    while number != NONE:
        group = known.groups[number]
        old, new = value_of(group, known.store, stream.last), value_of(group, data, entry.start)
        verdict = verdict_on(group, old, new, entry.time, entry.frames)
        if group.follows != 0:
            followed, overdue = followed or verdict == MOVED, overdue or verdict == STOPPED
        elif verdict > MOVED:
            return True
        else:
            led = led or verdict == MOVED
        number = group.next
    return overdue if led else followed


@inner
def _take(known: Known, data: Bytes, entry: Spooled, which: int) -> None:
    stream = known.streams[which]
    sender = known.senders[stream.sender]
    sender.same = entry.frames + (sender.same if sender.stream == which else 0)
    sender.stream = which
    stream.frames += entry.frames
    number, led = stream.group, False
    while number != NONE:  # A checksum is the last.
        group = known.groups[number]
        old, new = value_of(group, known.store, stream.last), value_of(group, data, entry.start)
        if old != new:
            if group.step != 0 and (new < old) == (group.step > 0) and advance_of(group, old, new) <= group.widest_step:
                group.overflows += 1
            group.rested, group.frame, group.time, led = 0, entry.frame, entry.time, True
            group.changes += 1
        elif group.follows == 0 or led:
            group.rested += entry.frames
        number = group.next
    copy_bytes(known.store, stream.last, data, entry.start, entry.size)


@kernel
def scan(known: Known, spool: Spool, first: int, looked_at: int) -> int:
    """Take entries from `first` until one needs Python, and return its index. Python has seen `looked_at`."""
    for index in range(first, spool.filled[0].entries):
        entry = spool.entries[index]
        which = find(known.slots, stream_key(entry))
        if which == ABSENT or (index != looked_at and _has_news(known, spool.data, entry, which)):
            return index
        _take(known, spool.data, entry, which)
    return spool.filled[0].entries
