"""One sender's numbered frames over all networks: repetition, deletion, resequencing, insertion and restarts."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from typing import Literal, NamedTuple

from railgram.analysis.links.arrivals import KEPT, add_carrier, advance, append, is_next
from railgram.analysis.links.context import Context
from railgram.analysis.links.events import Late, Missing, OutOfTurn, Proof, Refusal, Restarted
from railgram.analysis.links.frames import Flow, LinkFrame, Moment
from railgram.analysis.links.held import HeldFrame, HeldFrames
from railgram.analysis.links.link import Lateness, Link
from railgram.analysis.links.networks import Unit
from railgram.analysis.links.receiver import Receiver
from railgram.analysis.links.rows import LISTED, NONE, OVERTAKEN, Arrival
from railgram.analysis.links.window import Lane, Window, moment
from railgram.support.findings import Text

_FAR_BEHIND = 512
_ECHO_WAIT_S = 2.5
_MAX_GAPS = 512
_ALWAYS_A_GAP, _SWAP_REACH = 8, 64
_STEPS_FOR_A_HABIT = 32


class Numbers(NamedTuple):
    """How a protocol numbers its frames."""

    name: Text
    bits: int
    count_cycles: bool
    """They count the sender's cycles, in each of which it need not send."""
    counter_bits: int = 32


class Numbered(NamedTuple):
    frame: LinkFrame
    lane: Lane
    number: int
    digest: int
    counter: int
    """The sender's clock or cycle counter, or `NONE`."""


@dataclass(slots=True)
class _Overtaken:
    """A frame that came after a later one."""

    arrival: Arrival
    """A copy of its row, which may be retired first."""
    serial: int


@dataclass(slots=True)
class _Gap:
    before: int
    step: int
    since: float
    at: Moment
    flow: Flow
    echoes: tuple[int, int] | None = None
    """The packets' own sequence numbers on either side."""
    echoed: bool = False
    filled: set[int] = field(default_factory=set)
    overtaken: dict[int, _Overtaken] = field(default_factory=dict)


class Count(Window):
    def __init__(
        self, context: Context, link: Link, receiver: Receiver | None, numbers: Numbers, unit: Unit | None = None
    ) -> None:
        """A standby `unit` has no `receiver`."""
        super().__init__(context, link, numbers.bits, numbers.counter_bits, unit)
        self.receiver, self._numbers, self._mask = receiver, numbers, self.row.mask
        self.explains_second_content: Callable[[Arrival, Numbered], bool] | None = None
        self._held: HeldFrames[Numbered] = HeldFrames()
        self._refused_at = NONE
        self._refused_on_lane: Counter[tuple[int, Lane]] = Counter()
        self._refused: Counter[int] = Counter()
        self._gaps: list[_Gap] = []
        self._lost: list[_Gap] = []
        self._steps: Counter[int] = Counter()
        self._first = 0

    def is_copy(self, numbered: Numbered) -> bool:
        """Call for every valid frame. True if another lane has brought this very one, as is normal."""
        frame, lane, number, digest, _ = numbered
        self.context.silences.carried(self.link, lane.network, frame)
        is_copy = not is_next(self.row, number) and self.takes_as_copy(lane, number, digest, frame.time)
        if self.standby:
            self.context.units.carried(self.link, self, self.standby, frame.at, is_copy=is_copy)
        return is_copy

    def offer(self, numbered: Numbered) -> None:
        """A valid frame that is no copy."""
        if not is_next(self.row, numbered.number) and not self._admits(numbered):
            return
        advance(self.row, numbered.lane.row, numbered.number)
        place = self._append(numbered)
        self.arrival(place).counter = numbered.counter
        if self.receiver:
            serial, age_ms = self.retired + place, self.receiver.take(numbered.frame)
            self.arrival(serial - self.retired).age_ms = age_ms
        self.make_room()

    def _append(self, numbered: Numbered) -> int:
        frame, lane, number, digest, _ = numbered
        pool = self.context.arrivals
        index = append(pool.table, self.row, number, digest, frame.at.file_and_frame, frame.time)
        add_carrier(pool.table, pool.seen, index, lane.row, frame.time)
        self.link.row.messages += not self.standby
        return self.size - 1

    def _admits(self, numbered: Numbered) -> bool:
        self.link.counts[self] = None
        if self.row.top == NONE:
            self._first = numbered.number
            return True
        step = (numbered.number - self.row.top) & self._mask
        if 0 < step <= self._mask >> 1 and self._keeps_time(step, numbered.frame.time):
            self._refuse_held()
            if step > 1:
                self._open_gap(step, numbered.frame)
            self.row.next = NONE
            return True
        if not self._is_only_late(numbered):
            self._hold(numbered)
        return False

    def _keeps_time(self, step: int, time: float) -> bool:
        """Whether so many numbers can have gone by."""
        last = self.find(self.row.top)
        if step <= (_ALWAYS_A_GAP if self._numbers.count_cycles else _SWAP_REACH) or last is None:
            return True
        each = self.interval() / self._stride() if self.frames > 2 else 0.01
        return step * each <= 1.5 * (time - last.time) + 1 and (each > 0 or step <= _SWAP_REACH)

    def _open_gap(self, step: int, frame: LinkFrame) -> None:
        self._steps[min(step, 1000)] += 1
        if self._steps[step] > _STEPS_FOR_A_HABIT and step <= self._stride():
            self.row.stride = step if step <= _ALWAYS_A_GAP else 0
            return
        last = self.find(self.row.top)
        echoes = self.receiver.sequences_around(frame) if self.receiver else None
        self._gaps.append(_Gap(self.row.top, step, last.time if last else frame.time, frame.at, frame.flow, echoes))
        self.context.waiting[self] = None
        if len(self._gaps) > _MAX_GAPS:
            self._close(self._gaps.pop(0), at_end=False)

    def _stride(self) -> int:
        """The longest step that is part of the sender's rhythm."""
        if not self._numbers.count_cycles:
            return 1
        row, frames = self.row, self.frames - 1
        if row.strides:
            self._steps[row.stride] += row.strides
            row.strides = 0
        if self.standby:
            # Unless it has a rhythm of its own, it is held to that of the active unit.
            return max((step for step, count in self._steps.items() if count >= 0.9 * frames), default=self.link.stride)
        habits = (step for step, count in self._steps.items() if count >= max(frames / 4, min(frames, 3)))
        self.link.stride = max(habits, default=1)
        return self.link.stride

    def measure(self, retire: int = 0) -> None:
        super().measure(retire)
        if retire and self.row.stride and self.row.stride > self._stride():
            self.row.stride = 0

    def _is_only_late(self, numbered: Numbered) -> bool:
        """Deals with a frame that came on a slower network, or was overtaken by its successors."""
        frame, lane, number, _, _ = numbered
        mask, behind, last = self._mask, (self.row.top - number) & self._mask, lane.row.last
        in_turn = last == NONE or 0 < (number - last) & mask <= mask >> 1
        if self.find(number) or behind > mask >> 1:
            return False
        gap = next((gap for gap in self._gaps if 0 < (number - gap.before) & mask < gap.step), None)
        before_first = 0 < (self._first - number) & mask <= 2 and behind <= self.size + 2 <= _ALWAYS_A_GAP
        if gap is None and self.size and before_first and not in_turn:
            first = moment(self.arrival(0))
            gap = _Gap(number - 1 & mask, (self._first - number & mask) + 1, first.time, first, frame.flow)
            gap.filled = {number + 1 & mask} - {self._first}
            self._gaps.append(gap)
            self.context.waiting[self] = None
        if gap:
            return self._fill(gap, numbered, in_turn=in_turn)
        if only_late := in_turn and (last != NONE or behind <= _FAR_BEHIND):
            lane.row.last = number
        return only_late

    def _fill(self, gap: _Gap, numbered: Numbered, *, in_turn: bool) -> bool:
        frame, lane, number, digest, _ = numbered
        late = gap.overtaken.get(number)
        if late is None:
            if number in gap.filled:
                return in_turn
            place = self._append(numbered)
            self.arrival(place).standing = OVERTAKEN
            gap.overtaken[number] = _Overtaken(Arrival.from_buffer_copy(self.arrival(place)), self.retired + place)
            gap.filled.add(number)
            self.link.late.append(Lateness(gap.at.time, frame.time, frame.time - gap.since))
            if self.receiver:
                self.receiver.note(frame)
        elif late.arrival.digest != digest or late.arrival.lanes & lane.row.bit:
            return False
        else:
            late.arrival.lanes |= lane.row.bit
            if late.serial >= self.retired:
                pool = self.context.arrivals
                add_carrier(pool.table, pool.seen, self.index_of(late.serial - self.retired), lane.row, frame.time)
        if in_turn:
            lane.row.last = number
            self._list(gap.overtaken.pop(number))
        self.make_room()
        return True

    def _list(self, late: _Overtaken) -> None:
        if late.serial >= self.retired:
            self.arrival(late.serial - self.retired).standing = LISTED

    def _hold(self, numbered: Numbered) -> None:
        if numbered.frame.flow.source is None and self.has(numbered.number, numbered.digest):
            return  # Hex input does not show which network a copy came by.
        self.row.next = NONE
        if self.receiver:
            self.receiver.row.in_doubt = 1
            self.link.row.refused += 1
        self._held.append(HeldFrame(numbered.number, numbered.frame.time, numbered))
        self.context.waiting[self] = None
        if self._held.have_lasted():
            self._decide(3)

    def _decide(self, fewest: int) -> None:
        held, first = self._held, self._held[0].item
        replayed = first.number > 2 * _ALWAYS_A_GAP and all(self.has(each.number, each.item.digest) for each in held)
        stands_still = all(each.number == self.row.top for each in held)
        if replayed or stands_still or not held.are_a_new_count(self._mask, fewest):
            self._refuse_held()
            return
        self._held, step = HeldFrames(), (first.number - self.row.top) & self._mask
        if not self._numbers.count_cycles and 1 < step <= self._mask >> 1:
            self._open_gap(step, first.frame)
            self.row.next = first.number
            self.link.counts[self] = None
        else:
            self.context.emit(
                Restarted(first.frame.at, self.link, self._numbers.name, self.row.top, first.number, self.standby)
            )
            self.restart()
        for number, time, numbered in held:
            if not self.takes_as_copy(numbered.lane, number, numbered.digest, time):
                self.offer(numbered)

    def restart(self) -> None:
        """Forget the count."""
        self._close_gaps(inf)
        self.empty(keep_latest=False)
        if self.receiver:
            self.receiver.restart()
        self.row.top, self.row.next, self.row.carried = NONE, NONE, 0.0
        for lane in self.lanes.values():
            lane.row.last = NONE

    def _refuse_held(self) -> None:
        """A frame that goes out on both networks counts once."""
        if self.receiver:
            self.receiver.row.in_doubt = 0
        if not self._held:
            return
        held, self._held = self._held, HeldFrames()
        if self._refused_at != self.row.top or len(self._refused_on_lane) > _FAR_BEHIND:
            self._refused_at, self._refused_on_lane, self._refused = self.row.top, Counter(), Counter()
        for _, _, numbered in held:
            digest, lane = numbered.digest, numbered.lane
            self._refused_on_lane[digest, lane] += 1
            if self._refused_on_lane[digest, lane] > self._refused[digest]:
                self._refused[digest] += 1
                if reason := self._reason(numbered):
                    self._refuse(reason, numbered.frame.at, numbered.number, self.row.top)

    def _reason(self, numbered: Numbered) -> Refusal | None:
        mask, number = self._mask, numbered.number
        overtaken = (gap.overtaken[number].arrival for gap in self._gaps if number in gap.overtaken)
        known = self.find(number) or next(overtaken, None)
        if known is None:
            if (self.row.top - number) & mask > mask >> 1:
                return "stray_frame"
            was_lost = any(0 < (number - gap.before) & mask < gap.step for gap in self._lost)
            return "resequencing" if was_lost else "repetition"
        if known.digest == numbered.digest:
            return "repetition"
        # An intruder that took a number early has made the true frames before it look late.
        self._gaps = [gap for gap in self._gaps if not (gap.before + gap.step & mask == number and gap.filled)]
        explained = self.explains_second_content and self.explains_second_content(known, numbered)
        return None if explained else "second_content"

    def _refuse(self, reason: Refusal, at: Moment, number: int, latest: int) -> None:
        self.context.emit(OutOfTurn(at, self.link, reason, self._numbers.name, number, latest, self.standby))

    def _close_gaps(self, before: float, *, at_end: bool = False) -> None:
        while self._gaps and self._gaps[0].at.time <= before:
            self._close(self._gaps.pop(0), at_end=at_end)

    def _close(self, gap: _Gap, *, at_end: bool) -> None:
        link, mask, stride = self.link, self._mask, self._stride()
        after = gap.before + gap.step & mask
        for number, late in gap.overtaken.items():
            at = moment(late.arrival)
            self._refuse("resequencing", at, number, after)
            seconds = at.time - gap.since - (number - gap.before & mask) * self.interval() / stride
            if seconds >= link.timeout and not self.standby:
                self.context.emit(Late(at, link, seconds, 1, link.timeout, True))
            if self.row.top - number & mask < KEPT:
                self._list(late)
        uncounted, unread = self._uncounted(gap)
        present = gap.filled | uncounted
        missing = -(-gap.step // stride) - 1 - len(present) - unread
        if missing <= 0 or (at_end and self._may_yet_come(gap)) or self._was_unrecorded(gap):
            return
        if self.standby:
            self._tally_standby(gap, missing)
            return
        inside = range(gap.before + min(stride, gap.step - 1), gap.before + gap.step - stride + 1) or [gap.before + 1]
        first, last = (
            next((n for n in way if n & mask not in present), inside[0]) & mask for way in (inside, reversed(inside))
        )
        arrived_by = self._proof_of_arrival(gap, missing)
        if arrived_by is None:
            self._lost = [*self._lost[-63:], gap]
            link.deleted += missing
            link.deleted_in_silences += missing * (gap.at.time - gap.since > link.row.shortest_timeout)
        self.context.emit(
            Missing(gap.at, link, self._numbers.name, first, first if missing == 1 else last, missing, arrived_by)
        )

    def _was_unrecorded(self, gap: _Gap) -> bool:
        """Whether a pause of the capture leaves no more of it than the wait for one frame on either side."""
        pauses = self.context.coverage.pauses(self.link.networks, gap.since)
        unrecorded = sum(
            min(each.end, gap.at.time) - max(each.start, gap.since) for each in pauses if each.start < gap.at.time
        )
        return unrecorded > 0 and gap.at.time - gap.since - unrecorded <= 4 * self.interval() + 0.5

    def _tally_standby(self, gap: _Gap, missing: int) -> None:
        standby = self.link.standbys.get(self.standby or "")
        is_silence = gap.at.time - gap.since > max(self.link.row.shortest_timeout, 3 * self.interval())
        if standby and not is_silence and not self._may_be_dropped(gap, missing):
            standby.missed, standby.first_missed = standby.missed + missing, standby.first_missed or gap.at

    def _may_be_dropped(self, gap: _Gap, missing: int) -> bool:
        """On TCP, a drop would have left a hole."""
        copies = missing * len({lane.network for lane in self.lanes.values() if not lane.network.noticed})
        is_udp = gap.flow.route.transport == "udp"
        return is_udp and self.context.coverage.may_have_dropped(gap.since, gap.at.time, copies)

    def _proof_of_arrival(self, gap: _Gap, missing: int) -> Proof | Literal["drops"] | None:
        if 2 * self.context.journal.missed(self.link, (gap.flow, *self.lanes), gap.since, gap.at.time) >= missing:
            return "acknowledgement"
        if self._was_echoed(gap):
            self.context.coverage.add_drop(gap.at, missing)
            return "echo"
        return "drops" if self._may_be_dropped(gap, missing) else None

    def _was_echoed(self, gap: _Gap) -> bool:
        """The answer is kept, since the peer's frames are not kept for as long as a gap stays open."""
        if gap.echoes and self.receiver:
            gap.echoed = self.receiver.was_echoed(*gap.echoes, max(-(-gap.step // self._stride()) - 1, 1))
            gap.echoes = None
        return gap.echoed

    def _uncounted(self, gap: _Gap) -> tuple[set[int], int]:
        """The numbers of the gap that came spoiled or as control frames, and how many such frames had other numbers."""
        inside, others, unread = set(), set(), 0
        for time, number in reversed(self.link.uncounted):
            if time < gap.since - 1:
                break
            place = None if number is None else (number - gap.before) & self._mask
            if number is not None and place is not None and 0 < place < gap.step:
                inside.add(number)
            elif gap.since <= time <= gap.at.time and place not in (0, gap.step):
                others.add(number)
                unread += number is None
        return inside, unread + len(others - {None})

    def _may_yet_come(self, gap: _Gap) -> bool:
        """At the capture's end, a slower network may not have reached the gap."""
        end, mask = self.context.end, self._mask
        return end - gap.at.time < self.link.row.network_limit and any(
            lane.row.last != NONE and (gap.before - lane.row.last) & mask <= mask >> 1 and end - lane.network.heard < 1
            for lane in self.lanes.values()
        )

    def settle(self, now: float) -> bool:
        link, held = self.link, self._held
        if held and now - held[-1].time > max(link.timeout, 3 * self.interval()):
            last = self.find(self.row.top)
            after_silence = last is not None and held[0].time - last.time > link.row.shortest_timeout
            alone = after_silence or not (self._numbers.count_cycles or self.find(held[0].number))
            self._decide(1 if alone else 2)
        for gap in self._gaps:
            if gap.echoes and now - gap.at.time > _ECHO_WAIT_S:
                self._was_echoed(gap)
        wait = link.timeout + 1 if self.context.live else max(3 * link.timeout, 15)
        self._close_gaps(now - wait, at_end=now == inf)
        return bool(self._held or self._gaps)

    def abandon(self) -> None:
        """Its frames have turned out to be another count's."""
        self.link.row.messages -= self.size
        self.row.used, self.row.measured, self.row.judged, self.row.next = 0, 0, 0, NONE
        self._gaps, self._held = [], HeldFrames()
        self.link.counts.pop(self, None)
        self.link.end_plans()

    def flush(self) -> None:
        self.settle(inf)
        if self.receiver:
            self.receiver.flush()
        self.empty(keep_latest=True)
        self.link.counts.pop(self, None)
        self.row.next = NONE
