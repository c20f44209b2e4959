"""A sender's cycle, the lateness of each frame against its counter, and what each network did with it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from railgram.analysis.links.arrivals import ROOMS
from railgram.analysis.links.rows import MAX_NETWORKS, NONE, Arrival, CountRow, NetworkRow
from railgram.analysis.links.spreads import AGE, DELAY, EDGES_MS, JITTER, KINDS, SKEW, add_time
from railgram.support.kernel_tables import Table
from railgram.support.kernels import Floats, Ints, inner, kernel

DRIFT = 0.002
"""How fast two clocks may part. Lateness that grows more slowly is not seen."""
FEWEST_FOR_MISMATCH = 20
OUTAGES = 16
"""How many of each network's are allowed for."""
UNKNOWN = -1.0
_STALL_S = 1.0
_LONGEST_SPAN = 32
_FEWEST_FRAMES = 4
_FEWEST_TO_TRUST = 100
"""A cycle that was measured from fewer beats gives way to any measurement from more."""
COARSE_ERROR_S = 2.5
"""How late a frame can seem if times are whole seconds."""


class Scratch(NamedTuple):
    """Room to work in. A beat is an arrival with which the sender's counter has moved."""

    beats: Ints
    """Their places among the arrivals."""
    counts: Floats
    """How far the counter moved at each beat."""
    times: Floats
    running_counts: Floats
    running_times: Floats
    slopes: Floats
    late: Floats
    """The lateness of each arrival, or `UNKNOWN`."""
    outages: Floats
    """The start and end of each, network by network."""
    edges: Floats

    @classmethod
    def blank(cls) -> Scratch:
        counts, times, running_counts, running_times, slopes, late = np.zeros((6, ROOMS[-1]))
        beats, outages = np.zeros(ROOMS[-1], np.int64), np.zeros(MAX_NETWORKS * OUTAGES * 2)
        return cls(beats, counts, times, running_counts, running_times, slopes, late, outages, EDGES_MS)


@inner
def _step(later: int, earlier: int, mask: int) -> int:
    half = (mask >> 1) + 1
    return (later - earlier + half & mask) - half


@inner
def _find_beats(scratch: Scratch, arrivals: Table[Arrival], count: CountRow) -> int:
    """Returns how many there are. It leaves `slack` at 1 if the sender is not in step with its counter, else at 0."""
    first, size = count.start + count.measured, count.used - count.measured
    beats, counted, previous, least, most = 0, 0, first, 1 << 40, -(1 << 40)
    count.coarse = 1
    for place in range(size):
        arrival = arrivals[first + place]
        scratch.late[place] = UNKNOWN
        count.coarse = count.coarse if arrival.time % 1.0 == 0 else 0
        if arrival.counter != NONE:
            step = _step(arrival.counter, arrivals[previous].counter, count.counter_mask) if counted else 0
            if counted and _step(arrival.number, arrivals[previous].number, count.mask) == 1:
                least, most = min(least, step), max(most, step)
            # Of several frames in one cycle, only the first shows when that began.
            if step != 0 or counted == 0:
                scratch.beats[beats], scratch.counts[beats], scratch.times[beats] = place, step, arrival.time
                beats += 1
            counted, previous = counted + 1, first + place
    count.slack = 1.0 if least < most else 0.0
    return beats if counted >= _FEWEST_FRAMES and arrivals[first + size - 1].time > arrivals[first].time else 0


@inner
def _run_without_stalls(scratch: Scratch, beats: int, coarse: bool) -> int:
    """Running counts and times, less each long wait and the burst of frames that it held up. Returns how many."""
    counts, times, total = scratch.counts, scratch.times, 0.0
    for beat in range(beats):
        total += counts[beat]
    mean, size, stalled = (times[beats - 1] - times[0]) / max(total, 1.0), 1, False
    for beat in range(1, beats):
        wait = times[beat] - times[beat - 1]
        if beat == 1 or wait >= 0.2 * mean * counts[beat] or coarse:
            stalled = wait - mean * counts[beat] > _STALL_S
        if not stalled:
            scratch.running_counts[size] = scratch.running_counts[size - 1] + counts[beat]
            scratch.running_times[size] = scratch.running_times[size - 1] + wait
            size += 1
    return size


@inner
def _median(values: Floats, size: int) -> float:
    """Hoare's selection, which reorders them."""
    low, high, middle = 0, size - 1, size // 2
    while low < high:
        pivot, left, right = values[middle], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        low, high = left if right < middle else low, right if middle < left else high
    return float(values[middle])


@inner
def _find_cycle(scratch: Scratch, count: CountRow, points: int) -> None:
    """Slopes over long spans see through jitter, and their median sees through a delay that comes and goes."""
    slopes, span, size = scratch.slopes, min(max(points // 6, 1), _LONGEST_SPAN), 0
    for point in range(span, points):
        steps = scratch.running_counts[point] - scratch.running_counts[point - span]
        if steps > 0:
            slopes[size] = (scratch.running_times[point] - scratch.running_times[point - span]) / steps
            size += 1
    if size == 0:
        return
    early, opening, least, most, total = size // 8 + 1, slopes[0], slopes[0], slopes[0], 0.0
    for place in range(early):
        least, most, total = min(least, slopes[place]), max(most, slopes[place]), total + slopes[place]
    known = count.cycle if count.basis >= min(points, _FEWEST_TO_TRUST) else 0.0
    measured, expected = _median(slopes, size), count.announced if count.announced != 0 else known
    # A delay that grows for most of the time would pass for a longer cycle, but not after an exact start.
    # A start that is much quicker is a queue being emptied.
    is_exact = early >= _FEWEST_FRAMES and most - least < min(0.01 * opening, (measured - opening) / 10)
    if expected == 0 and is_exact and measured < 3 * opening:
        expected = total / early
    if expected != 0 and abs(measured - expected) > 0.02 * expected:
        kept_to = 0
        for place in range(size):
            kept_to += 1 if abs(slopes[place] - expected) < 0.02 * expected else 0
        if kept_to >= size / 8 or (count.cycle != 0 and points < FEWEST_FOR_MISMATCH):
            measured = expected
        elif count.announced != 0 and points >= FEWEST_FOR_MISMATCH and abs(measured / expected - 1) > 0.2:
            count.mismatch = measured
    # Lateness that built up against a wrong cycle was none.
    if abs(measured - count.cycle) > 0.02 * count.cycle:
        count.carried = 0.0
    count.cycle, count.basis = max(measured, 0.0), max(count.basis, points)


@inner
def _find_coarse_cycle(scratch: Scratch, count: CountRow, points: int) -> None:
    """Whole seconds bias a median, so the longest span is taken."""
    counts = scratch.running_counts[points - 1]
    if counts > 0 and points >= min(count.basis, _FEWEST_TO_TRUST):
        count.cycle, count.basis, count.carried = scratch.running_times[points - 1] / counts, points, 0.0


@inner
def _jump(scratch: Scratch, count: CountRow, beat: int) -> float:
    """How much later than the beat before it this one came, against the counter."""
    return float(scratch.times[beat] - scratch.times[beat - 1] - scratch.counts[beat] * count.cycle)


@inner
def _find_lateness(scratch: Scratch, count: CountRow, beats: int) -> float:
    """Above the earliest that frames have come so far. One frame that is early on its own sets no standard."""
    offset, total, earliest, worst = 0.0, 0.0, -count.carried, 0.0
    for beat in range(beats):
        following = offset
        if beat + 1 < beats:
            total += _jump(scratch, count, beat + 1)
            following = total - DRIFT * (scratch.times[beat + 1] - scratch.times[0])
        if beat > 0:
            earliest = min(earliest, max(offset, following))
        late = max(offset - earliest, 0.0)
        scratch.late[scratch.beats[beat]] = late
        offset, worst = following, max(worst, late)
    return worst


@inner
def _is_in_outage(scratch: Scratch, slot: int, time: float) -> bool:
    for outage in range(slot * OUTAGES, (slot + 1) * OUTAGES):
        if scratch.outages[2 * outage] - 0.1 < time <= scratch.outages[2 * outage + 1] and time != 0:
            return True
    return False


@inner
def _count_losses(
    scratch: Scratch, arrivals: Table[Arrival], count: CountRow, network: NetworkRow, slot: int, retire: int
) -> None:
    """Frames before a network's first, after its last and within an outage are not counted as lost."""
    first, last = count.start + count.measured, count.start + count.used - 1
    while last >= first and not arrivals[last].networks >> slot & 1:
        last -= 1
    for index in range(first, min(last + 1, first + retire)):
        arrival = arrivals[index]
        if arrival.networks >> slot & 1:
            network.frames += 1
        elif network.frames > 0 and not _is_in_outage(scratch, slot, arrival.time):
            if network.lost == 0:
                network.first_loss_frame, network.first_loss_time = arrival.frame, arrival.time
            network.lost += 1


class Measured(NamedTuple):
    counts: Table[CountRow]
    networks: Table[NetworkRow]
    arrivals: Table[Arrival]
    seen: Floats


@kernel
def measure(tables: Measured, scratch: Scratch, cells: Floats, index: int, link: int, slots: int, retire: int) -> float:
    """Find the cycle and each arrival's lateness, and add the first `retire` to the histograms in `cells`.

    `slots` is how many networks the link has. Returns the worst lateness.
    """
    count, arrivals, edges, late, worst = tables.counts[index], tables.arrivals, scratch.edges, scratch.late, 0.0
    first, beats, count.mismatch = count.start + count.measured, _find_beats(scratch, arrivals, count), 0.0
    if beats > 0 and count.coarse != 0:
        _find_coarse_cycle(scratch, count, _run_without_stalls(scratch, beats, True))
    elif beats > 0:
        _find_cycle(scratch, count, _run_without_stalls(scratch, beats, False))
    if beats > 1 and count.cycle != 0:
        worst = _find_lateness(scratch, count, beats)
        for beat in range(1, beats):
            if scratch.beats[beat] < retire and count.coarse == 0:
                add_time(cells, edges, JITTER, abs(_jump(scratch, count, beat)))
    count.slack *= count.cycle
    if retire < count.used - count.measured and late[retire] != UNKNOWN:
        count.carried = late[retire]
    for place in range(retire):
        if late[place] != UNKNOWN and count.coarse == 0:
            add_time(cells, edges, DELAY, late[place])
        if arrivals[first + place].age_ms != NONE:
            add_time(cells, edges, AGE, arrivals[first + place].age_ms / 1000)
    for slot in range(slots):
        _count_losses(scratch, arrivals, count, tables.networks[link * MAX_NETWORKS + slot], slot, retire)
        histograms, before = (slot + 1) * KINDS, UNKNOWN
        for place in range(retire if count.coarse == 0 else 0):
            if arrivals[first + place].networks >> slot & 1:
                skew = max(tables.seen[(first + place) * MAX_NETWORKS + slot] - arrivals[first + place].time, 0.0)
                if slots > 1:
                    add_time(cells, edges, histograms + SKEW, skew)
                if late[place] != UNKNOWN:
                    add_time(cells, edges, histograms + DELAY, skew + late[place])
                    if before != UNKNOWN:
                        add_time(cells, edges, histograms + JITTER, abs(skew + late[place] - before))
                    before = skew + late[place]
    return worst
