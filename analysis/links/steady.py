"""The kernel for the steady state: a copy of a known frame, or the next frame, in time and with nothing odd in it.

It takes a row whole or leaves it untouched, and it does to the shared rows just what the slow lane would.
"""

from __future__ import annotations

from typing import NamedTuple

from railgram.analysis.links.arrivals import add_carrier, advance, append, find_original, is_full, is_next
from railgram.analysis.links.clock import is_sweep_due, is_tick, pass_time, start_tick
from railgram.analysis.links.echoes import AGE_EVERY, BAD_ECHO, echo_lag, is_old, packet_age
from railgram.analysis.links.frames import FILE_BITS
from railgram.analysis.links.journal import Ring, write
from railgram.analysis.links.plans import EMPTY, PACKET, PAYLOAD, STANDBY, PlanRow, read_place
from railgram.analysis.links.rows import (
    MAX_NETWORKS,
    NONE,
    Arrival,
    ClockRow,
    CountRow,
    LaneRow,
    LinkRow,
    NetworkRow,
    ReceiverRow,
    WordRow,
)
from railgram.analysis.links.safety_words import WordTables, follow_words, has_no_words, keep_words
from railgram.analysis.links.silences import follows_closely, is_overdue
from railgram.analysis.links.spool import Spool, is_spool_full, set_down
from railgram.captures.kernels.rows import KEPT, MAX_LAYERS, NO_TIME, Entry
from railgram.support.kernel_bytes import ROWS_AHEAD, mix, prefetch
from railgram.support.kernel_tables import ABSENT, Slot, Table, find, hash_bytes
from railgram.support.kernels import Bytes, Floats, Ints, Row, inner, kernel, row

UNFOLLOWED = -2


@row
class FormRow(Row):
    first: int
    """Its first row in `constants`; or `UNFOLLOWED` if its frames have no follower, and no finding to tell."""
    stop: int


@row
class ConstantRow(Row):
    layer: int
    place: int


@row
class Stop(Row):
    """Why the kernel stopped at a row. If neither flag is set, the row is for the slow lane."""

    needs_tick: int
    taken: int
    """But its content is new, or its count or the spool needs room."""
    plan: int
    key: int
    """That of the row's plan, whether it has one or not; `NONE` if its form is not known."""


class Shared(NamedTuple):
    stop: Table[Stop]
    clock: Table[ClockRow]
    form_slots: Table[Slot]
    forms: Table[FormRow]
    constants: Table[ConstantRow]
    plan_slots: Table[Slot]
    plans: Table[PlanRow]
    links: Table[LinkRow]
    networks: Table[NetworkRow]
    counts: Table[CountRow]
    lanes: Table[LaneRow]
    receivers: Table[ReceiverRow]
    words: Table[WordRow]
    arrivals: Table[Arrival]
    seen: Floats
    watched: Ints
    ring: Ring
    word_tables: WordTables
    spool: Spool


class Rows(NamedTuple):
    """Of one batch."""

    entries: Table[Entry]
    data: Bytes
    spans: Ints
    """Flat: by row, layer, and start or end."""
    contents: Ints
    """By row and by the followed link's depth: the digest of what is watched, or `NONE`."""
    links: Ints
    """Filled in with the number of each row's link."""


@inner
def _start(spans: Ints, index: int, layer: int) -> int:
    return int(spans[2 * (index * MAX_LAYERS + layer)])


@inner
def _end(spans: Ints, index: int, layer: int) -> int:
    return int(spans[2 * (index * MAX_LAYERS + layer) + 1])


@inner
def _packet_is_steady(shared: Shared, plan: PlanRow, data: Bytes, start: int, time: float) -> bool:
    link, own = shared.links[plan.link], shared.receivers[plan.receiver]
    sequence = plan.found_sequence = read_place(data, start, plan.sequence)
    if own.packets == 0 or own.held != 0 or (plan.ordered != 0 and sequence <= own.sequence):
        return False
    if own.peer == NONE:
        return True
    peer, sampled = shared.receivers[own.peer], (own.packets + 1) % AGE_EVERY == 0
    echo, at_receipt = read_place(data, start, plan.echo), read_place(data, start, plan.sequence_at_receipt)
    age = packet_age(link, own, peer, time, sampled, sequence, echo, at_receipt)
    plan.found_age = age if sampled else NONE
    if age == BAD_ECHO or (age != NONE and is_old(link, own, peer, age)):
        return False
    return own.peer != plan.receiver and own.lagging == 0 and echo_lag(link, own, peer, echo) == 0


@inner
def _is_steady(shared: Shared, rows: Rows, index: int, plan: PlanRow, time: float) -> bool:
    """It changes nothing but the plan's `found` cells."""
    link, count, lane, data = shared.links[plan.link], shared.counts[plan.count], shared.lanes[plan.lane], rows.data
    network = shared.networks[plan.link * MAX_NETWORKS + lane.network]
    if link.generation != plan.generation or network.down != 0 or time - network.heard > link.network_limit:
        return False
    if plan.receipt == STANDBY and (link.standby_silent != 0 or link.standby_heard > time + link.network_limit):
        return False
    start, end = _start(rows.spans, index, plan.layer), _end(rows.spans, index, plan.layer)
    number = plan.found_number = read_place(data, start, plan.number)
    plan.found_digest = hash_bytes(0, data, start + plan.shared_from, end)
    plan.found_original, plan.found_age, plan.found_words = NONE, NONE, 0
    if not is_next(count, number):
        plan.found_original = find_original(shared.arrivals, count, lane, number, plan.found_digest)
        return plan.found_original != NONE
    companion = read_place(data, start, plan.companion) if plan.companion != 0 else 0
    if companion != 0 and (companion - number) & count.mask != plan.companion_distance:
        return False
    if plan.words != NONE and not has_no_words(shared.word_tables, data, start, end, plan.words_optional != 0):
        plan.found_words = 1
        if not follow_words(shared.word_tables, shared.words[plan.words], number, data, start, end):
            return False
    if plan.receipt == STANDBY or plan.receipt == EMPTY:
        return plan.receipt == STANDBY or end - start == plan.empty_size
    if not follows_closely(link, time) or shared.receivers[plan.receiver].time < 0:
        return False
    packet = _start(rows.spans, index, plan.packet_layer)
    return plan.receipt != PACKET or _packet_is_steady(shared, plan, data, packet, time)


@inner
def _take(shared: Shared, rows: Rows, index: int, plan: PlanRow, frame: int, time: float) -> None:
    link, count, lane = shared.links[plan.link], shared.counts[plan.count], shared.lanes[plan.lane]
    start, end = _start(rows.spans, index, plan.layer), _end(rows.spans, index, plan.layer)
    network, number = shared.networks[plan.link * MAX_NETWORKS + lane.network], plan.found_number
    network.heard, network.heard_frame = time, frame
    link.frames += 1
    if plan.receipt == STANDBY:
        link.standby, link.standby_heard = link.standby + 1, time
    write(shared.ring, link, frame, time, rows.data, start, end, plan.journal_context)
    if plan.found_original != NONE:
        add_carrier(shared.arrivals, shared.seen, plan.found_original, lane, time)
        lane.last = number
        return
    if plan.found_words != 0:
        keep_words(shared.words[plan.words], number)
    advance(count, lane, number)
    place = append(shared.arrivals, count, number, plan.found_digest, frame, time)
    add_carrier(shared.arrivals, shared.seen, place, lane, time)
    arrival = shared.arrivals[place]
    arrival.counter, arrival.age_ms = read_place(rows.data, start, plan.counter), plan.found_age
    if plan.receipt == STANDBY:
        return
    link.messages += 1
    plan.new_frames += 1
    if plan.receipt != EMPTY:
        receiver = shared.receivers[plan.receiver]
        link.heard, link.heard_frame, link.refused, link.standby, receiver.time = time, frame, 0, 0, time
        if plan.receipt == PACKET:
            receiver.sequence = plan.found_sequence
            receiver.packets += 1
        elif plan.receipt == PAYLOAD and end - start > plan.payload_start + plan.payload_tail:
            start, end = start + plan.payload_start, end - plan.payload_tail
            set_down(shared.spool, plan.channel, frame, time, rows.data, start, end)


@inner
def _needs_follow_up(shared: Shared, plan: PlanRow, content: int) -> bool:
    changed = plan.receipt > EMPTY and content != NONE and content != shared.receivers[plan.receiver].digest
    if plan.receipt == PAYLOAD:
        changed = is_spool_full(shared.spool)
    return plan.found_original == NONE and (changed or is_full(shared.counts[plan.count]))


@inner
def _passes_tick(shared: Shared, time: float, waiting: bool) -> bool:
    clock = shared.clock[0]
    if waiting or is_sweep_due(clock, time):
        return False
    for place in range(clock.watched):
        if is_overdue(shared.links, shared.networks, shared.watched[place], time):
            return False
    start_tick(clock, time)
    return True


@kernel
def run(shared: Shared, rows: Rows, first: int, last: int, waiting: bool) -> int:
    """Take rows from `first` until one needs Python, and return its index, or else `last`.

    If anything is `waiting` to be settled, every tick needs Python.
    """
    stop, clock, plans = shared.stop[0], shared.clock[0], shared.plans
    for index in range(first, last):
        entry, coming = rows.entries[index], rows.entries[min(index + ROWS_AHEAD, len(rows.entries) - 1)]
        prefetch(rows.data, coming.start, coming.end)
        stop.needs_tick, stop.taken, stop.key = 0, 0, NONE
        known = ABSENT if entry.form == KEPT else find(shared.form_slots, entry.form)
        if known == ABSENT:
            return index
        form = shared.forms[known]
        if form.first == UNFOLLOWED:
            clock.frames += 1
            continue
        key = mix(mix(0, entry.route), entry.form)
        for place in range(form.first, form.stop):
            constant = shared.constants[place]
            key = mix(key, read_place(rows.data, _start(rows.spans, index, constant.layer), constant.place))
        stop.key, stop.plan = key, find(shared.plan_slots, key)
        if stop.plan == ABSENT:
            return index
        outer = plans[stop.plan]
        if entry.duplicate != 0 and outer.over_tcp == 0:
            continue
        time = clock.now if entry.time == NO_TIME else entry.time // 1000 / 1e6
        if is_tick(clock, time) and not _passes_tick(shared, time, waiting):
            stop.needs_tick = 1
            return index
        which, frame = stop.plan, entry.file << FILE_BITS | entry.frame
        while which != NONE:
            if not _is_steady(shared, rows, index, plans[which], time):
                return index
            which = plans[which].inner
        which = stop.plan
        while which != NONE:
            plan = plans[which]
            _take(shared, rows, index, plan, frame, time)
            if _needs_follow_up(shared, plan, rows.contents[plan.depth * len(rows.entries) + index]):
                stop.taken = 1
            which = plan.inner
        pass_time(clock, frame, time)
        rows.links[index] = outer.link
        if stop.taken != 0:
            return index
    return last
