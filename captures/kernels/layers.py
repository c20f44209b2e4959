"""Protocol frames to rows with a form: the kernel repeats what the readers did with frames like them.

It follows a trail of hashes, from a frame's route through each layer's link and shape. What lies at each point of the
trail has been taught by `captures/lessons.py`, and at a point where nothing does, the kernel stops.
"""

from typing import NamedTuple

from railgram.captures.kernels.rows import MAX_LAYERS, Entry
from railgram.schema.readers.columns.walk import Outcome, Tables, walk
from railgram.support.kernel_bytes import ROWS_AHEAD, big, little, mix, prefetch
from railgram.support.kernel_tables import ABSENT, Slot, Table, find, hash_bytes
from railgram.support.kernels import Bytes, Ints, Row, inner, kernel, row

MAX_CANDIDATES = 62
REMEMBERED_WALKS = 1024


@row
class StepRow(Row):
    """What comes next: another layer, or else the end of a form."""

    form: int
    """`ABSENT` for a layer."""
    prefix: int
    identity_start: int
    identity_end: int
    first_mark: int
    stop_mark: int
    """The signatures of what its payload may be."""


@row
class HabitRow(Row):
    reading: int
    """Equal for habits that give equal layers. 0 once the habit has ended."""
    program: int
    rival: int
    verifier: int
    """Both are `ABSENT` if there is none."""


@row
class MarkRow(Row):
    """One range of values of one `Mark`. A candidate is signed if each of its marks has a range that fits."""

    candidate: int
    at: int
    size: int
    little: int
    shift: int
    mask: int
    low: int
    high: int
    last_range: int


@row
class Walked(Row):
    """What a walk gave, with offsets from the start of the layer. Each packet comes again on the other network."""

    key: int
    shape: int
    payload_start: int
    payload_end: int


@row
class Lack(Row):
    """Where on the trail the kernel has found no step."""

    depth: int
    """`ABSENT` if it has stopped for another reason."""
    key: int


class Learnt(NamedTuple):
    slots: Table[Slot]
    """From a point of the trail to its step."""
    links: Table[Slot]
    """From a link to its habit. Apart, since a frame's own bytes go into this hash."""
    steps: Table[StepRow]
    habits: Table[HabitRow]
    marks: Table[MarkRow]
    walked: Table[Walked]
    outcomes: Table[Outcome]
    lacks: Table[Lack]


@inner
def route_key(route: int, cut_as: int) -> int:
    return mix(route, cut_as)


@inner
def link_key(outer: int, number: int, step: StepRow, data: Bytes, start: int) -> int:
    """Of the layer that step `number` reads from `start`, on the link of the layer around it."""
    return hash_bytes(mix(outer, number), data, start + step.identity_start, start + step.identity_end)


@kernel
def read_layers(
    entries: Table[Entry],
    first: int,
    stop: int,
    data: Bytes,
    spans: Ints,
    verifiers: Ints,
    learnt: Learnt,
    tables: Tables,
) -> int:
    """Returns the first row that it cannot read, or `stop`. `spans` has room for `MAX_LAYERS` ranges for each row."""
    lack = learnt.lacks[0]
    lack.depth = ABSENT
    for place in range(first, stop):
        entry, coming = entries[place], entries[min(place + ROWS_AHEAD, stop - 1)]
        prefetch(data, coming.start, coming.end)
        if entry.missing or entry.remark:
            return place
        start, end, link = entry.start, entry.end, route_key(entry.route, entry.cut_as)
        trail, verifiers[place] = link, ABSENT
        for depth in range(MAX_LAYERS + 1):
            number = find(learnt.slots, trail)
            if number == ABSENT:
                lack.depth, lack.key = depth, trail
                return place
            step = learnt.steps[number]
            entry.form = step.form
            if step.form != ABSENT:
                break
            start += step.prefix
            if depth == MAX_LAYERS or start + step.identity_end > end or start == end:
                return place
            link = link_key(link, number, step, data, start)
            number = find(learnt.links, link)
            if number == ABSENT or learnt.habits[number].reading == 0:
                return place
            habit = learnt.habits[number]
            walked = _walk(data, start, end, habit, depth, learnt, tables)
            if walked.shape == ABSENT:
                return place
            verifiers[place] = max(verifiers[place], habit.verifier)
            spans[2 * (place * MAX_LAYERS + depth)], spans[2 * (place * MAX_LAYERS + depth) + 1] = start, end
            start, end = start + walked.payload_start, start + walked.payload_end
            # From here on the trail is the same for every route, so a form is taught only once.
            trail = mix(mix(trail if depth else 0, habit.reading), walked.shape)
            trail = mix(trail, _signed(data, start, end, step, learnt))
    return stop


@inner
def _walk(data: Bytes, start: int, end: int, habit: HabitRow, depth: int, learnt: Learnt, tables: Tables) -> Walked:
    """The shape is `ABSENT` unless the layer is whole, under the rival's program too."""
    # The outermost layer differs between the networks in some families, and is mostly a checksum in the others.
    key = hash_bytes(habit.reading, data, start, end) | 1 if depth else 0
    walked, outcome = learnt.walked[key & REMEMBERED_WALKS - 1], learnt.outcomes[0]
    if depth and walked.key == key:
        return walked
    walked.key, walked.shape = key, 0
    for program in (habit.rival, habit.program):
        if program != ABSENT:
            walk(tables, program, data, start, end, outcome)
            if not outcome.whole:
                walked.shape = ABSENT
                return walked
            walked.shape = mix(mix(walked.shape, outcome.shape), outcome.payloads)
    walked.payload_start = outcome.payload_start - start if outcome.payloads else 0
    walked.payload_end = outcome.payload_end - start if outcome.payloads else 0
    return walked


@inner
def _signed(data: Bytes, start: int, end: int, step: StepRow, learnt: Learnt) -> int:
    """A bit for each candidate whose signature the payload lacks."""
    unsigned, fits = 0, False
    for number in range(step.first_mark, step.stop_mark):
        mark = learnt.marks[number]
        if start + mark.at + mark.size <= end:
            covering = (
                little(data, start + mark.at, mark.size) if mark.little else big(data, start + mark.at, mark.size)
            )
            fits = fits or mark.low <= covering >> mark.shift & mark.mask <= mark.high
        if mark.last_range:
            unsigned, fits = unsigned if fits else unsigned | 1 << mark.candidate, False
    return unsigned
