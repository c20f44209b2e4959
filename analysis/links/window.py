"""One sender's latest new frames and the lanes that carry them: copies, the usual interval, and the figures."""

from __future__ import annotations

from itertools import groupby, pairwise
from math import inf

from railgram.analysis.links.arrivals import KEPT, MEASURED_AT, ROOMS, add_carrier, find_arrival, find_original, is_full
from railgram.analysis.links.context import Context
from railgram.analysis.links.events import CycleMismatch, Late
from railgram.analysis.links.frames import Flow, LinkFrame, Moment
from railgram.analysis.links.link import Lateness, Link
from railgram.analysis.links.networks import Network, Unit
from railgram.analysis.links.rhythm import COARSE_ERROR_S, DRIFT, OUTAGES, measure
from railgram.analysis.links.rows import NONE, Arrival, CountRow, LaneRow, Leased

_MAX_LANES = 60
_INTERVALS = 32


class Lane(Leased[LaneRow]):
    """One sender's frames on one flow."""

    def __init__(self, context: Context, network: Network, frame: LinkFrame, bit: int, joined_at: int) -> None:
        super().__init__(context.lanes, LaneRow(last=NONE, bit=bit, network=network.slot))
        self.network, self.flow, self.first, self.joined_at = network, frame.flow, frame.at, joined_at


class Window(Leased[CountRow]):
    def __init__(self, context: Context, link: Link, bits: int, counter_bits: int, unit: Unit | None) -> None:
        """No receiver acts on the frames of a standby `unit`, so they have no figures."""
        masks = {"mask": (1 << bits) - 1, "counter_mask": (1 << counter_bits) - 1}
        super().__init__(context.counts, CountRow(top=NONE, next=NONE, **masks))
        self.context, self.link, self.unit = context, link, unit
        self.standby = unit.name if unit and unit.is_standby else None
        self.lanes: dict[Flow, Lane] = {}
        self.counts_a_cycle = True
        """False if the counter is a clock."""
        self.retired = 0
        """How many arrivals have gone into the figures."""
        self._lanes_made, self._interval = 0, 0.0
        context.arrivals.move(self.row, ROOMS[0])

    def __del__(self) -> None:
        if hasattr(self, "context"):
            self.context.arrivals.give_back(self.row)
        super().__del__()

    @property
    def size(self) -> int:
        """How many arrivals are not in the figures."""
        return self.row.used - self.row.measured

    @property
    def frames(self) -> int:
        """New ones."""
        return self.retired + self.size

    def stands_at(self, since: float) -> int | None:
        """Its latest number, if that came before this time."""
        latest = self.find(self.row.top)
        return latest.number if latest and latest.time < since else None

    @property
    def latest_time(self) -> float:
        return self.arrival(self.size - 1).time if self.size else -inf

    def lane(self, frame: LinkFrame, port: int | None) -> Lane:
        if frame.flow not in self.lanes:
            if len(self.lanes) >= _MAX_LANES:
                del self.lanes[next(iter(self.lanes))]
                self.link.end_plans()
            bit, self._lanes_made = 1 << self._lanes_made % _MAX_LANES, self._lanes_made + 1
            network = self.context.network(self.link, frame, port, self.unit)
            network.row.expected |= not self.standby
            self.lanes[frame.flow] = Lane(self.context, network, frame, bit, max(self.row.top, 0))
        return self.lanes[frame.flow]

    def index_of(self, place: int) -> int:
        return self.row.start + self.row.measured + place

    def arrival(self, place: int) -> Arrival:
        return self.context.arrivals.table[self.index_of(place)]

    def find(self, number: int) -> Arrival | None:
        table = self.context.arrivals.table
        index = find_arrival(table, self.row, number)
        return None if index == NONE else table[index]

    def has(self, number: int, digest: int) -> bool:
        return (arrival := self.find(number)) is not None and arrival.digest == digest

    def takes_as_copy(self, lane: Lane, number: int, digest: int, time: float) -> bool:
        pool = self.context.arrivals
        index = find_original(pool.table, self.row, lane.row, number, digest)
        if index != NONE:
            add_carrier(pool.table, pool.seen, index, lane.row, time)
            lane.row.last = number
        return index != NONE

    def interval(self) -> float:
        """The usual time between two frames."""
        if self.size > 2:
            first, end = self.index_of(max(self.size - _INTERVALS - 1, 0)), self.index_of(self.size)
            times = self.context.arrivals.table.column("time")[first:end].tolist()
            steps = sorted(later - earlier for earlier, later in pairwise(times))
            self._interval = steps[(len(steps) - 1) // 2]
            self.link.regular = len(steps) > 4 and steps[len(steps) * 3 // 4] < 2 * steps[len(steps) // 4]
        return self._interval

    def make_room(self) -> None:
        """Call after each new arrival."""
        if self.size >= MEASURED_AT:
            self.measure(MEASURED_AT - KEPT)
        elif is_full(self.row):
            self.context.arrivals.move(self.row, ROOMS[ROOMS.index(self.row.room) + 1])

    def measure(self, retire: int = 0) -> None:
        """Tell any lateness that is new, and put the first `retire` arrivals into the figures."""
        row, pool = self.row, self.context.arrivals
        if not self.standby and (self.size > row.judged or retire):
            self._measure(retire)
        if retire:
            pool.move(row, row.room, row.measured + retire)
            row.measured, self.retired = 0, self.retired + retire
        row.judged = self.size

    def empty(self, *, keep_latest: bool) -> None:
        """Measure all. The latest arrival may stay, so that the count can go on after any silence."""
        row, pool = self.row, self.context.arrivals
        self.interval()
        latest = self.find(row.top) if keep_latest else None
        kept = latest and Arrival.from_buffer_copy(latest)
        self.measure(self.size)
        pool.move(row, ROOMS[0], row.used)
        row.used = row.measured = int(kept is not None)
        if kept:
            pool.table[row.start] = kept

    def _measure(self, retire: int) -> None:
        context, link, row, scratch = self.context, self.link, self.row, self.context.scratch
        scratch.outages[:] = 0
        for network in link.networks:
            outages = sorted(network.outages[-OUTAGES:] + context.coverage.unrecorded(network))
            for place, outage in enumerate(outages[-OUTAGES:], network.slot * OUTAGES):
                scratch.outages[2 * place : 2 * place + 2] = outage
        slots = len(link.networks)
        worst = measure(*context.measured(), link.spreads.cells(slots), self.index, link.number, slots, retire)
        if row.cycle and self.counts_a_cycle:
            link.cycle = row.cycle
        if row.mismatch:
            context.emit(CycleMismatch(moment(self.arrival(0)), link, round(row.announced * 1000), row.mismatch * 1000))
        if worst >= (limit := max(min(link.row.delay_warning + row.slack, link.timeout), row.coarse * COARSE_ERROR_S)):
            self._tell_lateness(scratch.late[: self.size].tolist(), limit)

    def _tell_lateness(self, late: list[float], limit: float) -> None:
        link = self.link
        for is_late, places in groupby(range(self.row.judged, self.size), lambda place: late[place] >= limit):
            if is_late:
                run = list(places)
                first, worst = self.arrival(run[0]), max(late[place] for place in run)
                link.late.append(Lateness(first.time, self.arrival(run[-1]).time, worst))
                # The drift that is allowed for must not hide a delay of exactly the timeout.
                too_late = worst * (1 + 2 * DRIFT) >= link.timeout
                if too_late or not self._may_have_come_sooner(run, first.time - late[run[0]]):
                    self.context.emit(Late(moment(first), link, worst, len(run), link.timeout, too_late))

    def _may_have_come_sooner(self, places: list[int], due: float) -> bool:
        """Whether the capture may lack earlier copies: it was paused when the first was due, or it dropped them."""
        if any(pause.start <= due for pause in self.context.coverage.pauses(self.link.networks, due)):
            return True
        every, arrivals = (1 << len(self.link.networks)) - 1, [self.arrival(place) for place in places]
        lack_a_copy = all(each.networks != every for each in arrivals)
        return lack_a_copy and self.context.coverage.may_have_dropped(arrivals[0].time, arrivals[-1].time, len(places))


def moment(arrival: Arrival) -> Moment:
    return Moment.of(arrival.time, arrival.frame)
