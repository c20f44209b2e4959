"""One sender's numbered frames over all networks: copies, repetition, deletion, resequencing and insertion."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from math import inf, nan
from typing import TYPE_CHECKING, Any

from railgram.analysis.check.facts import Fact, Flow
from railgram.analysis.check.lane import Lane
from railgram.analysis.check.ledger import Place
from railgram.analysis.check.link import Link
from railgram.analysis.check.rhythm import FRAME, IDENTITY, LANES, NUMBER, TIME, Arrival, Rhythm
from railgram.analysis.check.strays import Strays
from railgram.support.findings import Text

if TYPE_CHECKING:
    from railgram.analysis.check.packets import Packets

_BATCH, _KEPT = 256, 64
_FAR_BEHIND = 512
_ECHO_WAIT_S = 2.5
_MAX_LANES, _MAX_GAPS = 60, 512
_ALWAYS_A_GAP, _SWAP_REACH = 8, 64
_BY_TCP, _BY_ECHO = Text("TCP's acknowledgement", "TCP的确认"), Text("the peer's echo", "对方的回传序列号")


@dataclass(slots=True)
class _Gap:
    before: int
    step: int
    since: float
    place: Place
    flow: Flow
    echoes: tuple[int, int] | None = None
    """The CBTC sequences on either side."""
    echoed: bool = False
    filled: set[int] = field(default_factory=set)
    disordered: dict[int, Arrival] = field(default_factory=dict)


_Stray = tuple[Lane, int, float, Fact]


class Order:
    def __init__(self, link: Link, packets: Packets | None, name: Text, bits: int, *, counts_cycles: bool) -> None:
        """With no `packets` it follows a standby unit, whose frames no receiver acts on."""
        self.link, self.packets, self._name = link, packets, name
        self._mask, self._counts_cycles = (1 << bits) - 1, counts_cycles
        self.rhythm = Rhythm(link, judged=packets is not None)
        self.window: dict[int, Arrival] = {}
        self.arrivals: list[Arrival] = []
        self.lanes: dict[Flow, Lane] = {}
        self.top: int | None = None
        self.on_second_content: Callable[[Arrival, Lane, Fact], bool] | None = None
        self._next = -1
        """The number that needs no thought."""
        self._strays: Strays[_Stray] = Strays()
        self._strays_at: int | None = None
        self._on_lane: Counter[tuple[int, Lane]] = Counter()
        self._counted: Counter[int] = Counter()
        self._gaps: list[_Gap] = []
        self._lost: list[tuple[int, int]] = []
        self._steps: Counter[int] = Counter()
        self._judged = self._retired = self._first = self._lanes_made = 0
        self._interval = 0.0

    def lane(self, fact: Fact, port: int | None) -> Lane:
        flow = fact[2]
        if flow not in self.lanes:
            if len(self.lanes) >= _MAX_LANES:
                del self.lanes[next(iter(self.lanes))]
            bit, self._lanes_made = 1 << self._lanes_made % _MAX_LANES, self._lanes_made + 1
            self.lanes[flow] = Lane(self, self.link.network(fact, port), fact, bit)
            if flow.transport == "udp" and len(self.link.lanes) < _MAX_LANES:
                self.link.lanes.append(self.lanes[flow])
            self.lanes[flow].network.counts |= self.packets is not None
            self.link.followers[self] = None
        return self.lanes[flow]

    def offer(self, lane: Lane, number: int, identity: int, counter: float, fact: Fact) -> bool:
        """A sound frame that is no copy. Returns whether it is now the latest."""
        if number != self._next and not self._admits(lane, number, identity, counter, fact):
            return False
        self.top = lane.last = number
        self._next = number + 1 & self._mask
        self.window[number] = arrival = [lane.bit, identity, fact[0], number, counter, fact[1], nan, nan, nan, nan]
        arrival[lane.column] = fact[1]
        self.arrivals.append(arrival)
        if self.packets:
            self.link.messages += 1
            self.packets.take(fact)
        if len(self.arrivals) >= _BATCH:
            self.measure(_BATCH - _KEPT)
        return True

    def interval(self) -> float:
        """The usual time between two frames."""
        times = [arrival[TIME] for arrival in self.arrivals[-33:]]
        if len(times) > 2:
            steps = sorted(later - earlier for earlier, later in pairwise(times))
            self._interval = steps[(len(steps) - 1) // 2]
            self.link.regular = len(steps) > 4 and steps[len(steps) * 3 // 4] < 2 * steps[len(steps) // 4]
        return self._interval

    def _admits(self, lane: Lane, number: int, identity: int, counter: float, fact: Fact) -> bool:
        self.link.followers[self] = None
        if self.top is None:
            self._first = number
            return True
        step = (number - self.top) & self._mask
        if 0 < step <= self._mask >> 1 and self._keeps_time(step, fact[1]):
            self._judge_strays()
            if step > 1:
                self._open_gap(step, fact)
            return True
        if not self._is_old(lane, number, identity, fact):
            self._hold(number, (lane, identity, counter, fact))
        return False

    def _keeps_time(self, step: int, time: float) -> bool:
        """Whether so many numbers can have gone by."""
        last = self.window.get(self.top or 0)
        if step <= (_ALWAYS_A_GAP if self._counts_cycles else _SWAP_REACH) or last is None:
            return True
        each = self.interval() / self._stride() if self._retired + len(self.arrivals) > 2 else 0.01
        return bool(step * each <= 1.5 * (time - last[TIME]) + 1) and (each > 0 or step <= _SWAP_REACH)

    def _open_gap(self, step: int, fact: Fact) -> None:
        assert self.top is not None
        self._steps[min(step, 1000)] += 1
        if self._steps[step] > 32 and step <= self._stride():
            return
        since = self.window[self.top][TIME] if self.top in self.window else fact[1]
        echoes = self.packets.sequences_around(fact) if self.packets else None
        self._gaps.append(_Gap(self.top, step, since, fact[:2], fact[2], echoes))
        self.link.state.waiting[self] = None
        if len(self._gaps) > _MAX_GAPS:
            self._close(self._gaps.pop(0), False)

    def _stride(self) -> int:
        """The longest step that is part of the sender's rhythm: one that counts cycles need not send in each."""
        if not self._counts_cycles:
            return 1
        frames = self._retired + len(self.arrivals) - 1
        return max((step for step, count in self._steps.items() if count >= max(frames / 4, min(frames, 3))), default=1)

    def _is_old(self, lane: Lane, number: int, identity: int, fact: Fact) -> bool:
        """Deals with a frame that is only late: on a slower network, or overtaken by its successors."""
        assert self.top is not None
        mask, behind = self._mask, (self.top - number) & self._mask
        in_turn = lane.last is None or 0 < (number - lane.last) & mask <= mask >> 1
        if number in self.window or behind > mask >> 1:
            return False
        gap = next((gap for gap in self._gaps if 0 < (number - gap.before) & mask < gap.step), None)
        if (
            gap is None
            and self.arrivals
            and not in_turn
            and 0 < (self._first - number) & mask <= 2
            and behind <= len(self.arrivals) + 2 <= _ALWAYS_A_GAP
        ):
            first = self.arrivals[0]
            gap = _Gap(
                number - 1 & mask, (self._first - number & mask) + 1, first[TIME], (first[FRAME], first[TIME]), fact[2]
            )
            gap.filled = {number + 1 & mask} - {self._first}
            self._gaps.append(gap)
            self.link.state.waiting[self] = None
        if gap is None:
            old = in_turn and (lane.last is not None or behind <= _FAR_BEHIND)
            lane.last = number if old else lane.last
            return old
        arrival = gap.disordered.get(number)
        if arrival is None:
            if number in gap.filled:
                return in_turn
            arrival = gap.disordered[number] = [0, identity, fact[0], number, nan, fact[1], nan, nan, nan, nan]
            gap.filled.add(number)
            self.link.late.append((gap.place[1], fact[1], fact[1] - gap.since))
            self.arrivals.append(arrival)
            if self.packets:
                self.link.messages += 1
                self.packets.note(fact)
        elif arrival[IDENTITY] != identity or arrival[LANES] & lane.bit:
            return False
        arrival[LANES] |= lane.bit
        arrival[lane.column] = fact[1]
        if in_turn:
            lane.last, self.window[number] = number, gap.disordered.pop(number)
        return True

    def _hold(self, number: int, stray: _Stray) -> None:
        _, identity, _, fact = stray
        known = self.window.get(number)
        if fact[2].source is None and known and known[IDENTITY] == identity:
            return  # hex input does not show which network a copy came by
        self._next = -1
        if self.packets:
            self.packets.in_doubt = True
        self._strays.append((number, fact[1], stray))
        self.link.state.waiting[self] = None
        if self._strays.have_lasted():
            self._decide(3)

    def _decide(self, fewest: int) -> None:
        strays = self._strays
        replayed = strays[0][0] > 2 * _ALWAYS_A_GAP and all(
            number in self.window and self.window[number][IDENTITY] == stray[1] for number, _, stray in strays
        )
        if replayed or not strays.are_a_new_count(self._mask, fewest):
            self._judge_strays()
            return
        assert self.top is not None
        self._strays, (first, _, (*_, fact)) = Strays(), strays[0]
        step = (first - self.top) & self._mask
        if not self._counts_cycles and 1 < step <= self._mask >> 1:
            self._open_gap(step, fact)
            self._next = first
        else:
            self._report("link.restart", fact, number=first, later=self.top)
            self.restart()
        for number, _, (lane, identity, counter, fact) in strays:
            known = self.window.get(number)
            if known and known[IDENTITY] == identity and not known[LANES] & lane.bit:
                known[LANES], known[lane.column], lane.last = known[LANES] | lane.bit, fact[1], number
            else:
                self.offer(lane, number, identity, counter, fact)

    def restart(self) -> None:
        """Forget the count."""
        self._close_gaps(inf)
        self.measure(len(self.arrivals))
        self.window.clear()
        self.rhythm.restart()
        if self.packets:
            self.packets.restart()
        self.top, self._next = None, -1
        for lane in self.lanes.values():
            lane.last = None

    def _judge_strays(self) -> None:
        """A frame that goes out on both networks counts once."""
        if self.packets:
            self.packets.in_doubt = False
        if not self._strays:
            return
        strays, self._strays = self._strays, Strays()
        if self._strays_at != self.top or len(self._on_lane) > _FAR_BEHIND:
            self._strays_at, self._on_lane, self._counted = self.top, Counter(), Counter()
        on_lane, counted = self._on_lane, self._counted
        for number, _, (lane, identity, _, fact) in strays:
            on_lane[identity, lane] += 1
            if on_lane[identity, lane] > counted[identity]:
                counted[identity] += 1
                self._judge(lane, number, identity, fact)

    def _judge(self, lane: Lane, number: int, identity: int, fact: Fact) -> None:
        assert self.top is not None
        mask, behind = self._mask, (self.top - number) & self._mask
        known = self.window.get(number) or next(
            (g.disordered[number] for g in self._gaps if number in g.disordered), None
        )
        if known and known[IDENTITY] != identity:
            # An intruder that took a number early has made the true frames before it look late.
            self._gaps = [gap for gap in self._gaps if not (gap.before + gap.step & mask == number and gap.filled)]
            if not (self.on_second_content and self.on_second_content(known, lane, fact)):
                self._report("link.second_content", fact, number=number)
        elif not known and behind > mask >> 1:
            self._report("link.stray_frame", fact, number=number, later=self.top)
        elif not known and any(0 < (number - before) & mask < step for before, step in self._lost):
            self._report("link.resequencing", fact, number=number, later=self.top)
        else:
            self._report("link.repetition", fact, number=number)

    def _close_gaps(self, before: float, *, at_end: bool = False) -> None:
        while self._gaps and self._gaps[0].place[1] <= before:
            self._close(self._gaps.pop(0), at_end)

    def _close(self, gap: _Gap, at_end: bool) -> None:
        link, mask = self.link, self._mask
        after = gap.before + gap.step & mask
        each = self.interval() / self._stride() if gap.disordered else 0.0
        for number, arrival in gap.disordered.items():
            place, late = (
                (arrival[FRAME], arrival[TIME]),
                arrival[TIME] - gap.since - (number - gap.before & mask) * each,
            )
            self._report("link.resequencing", place, number=number, later=after)
            if late >= link.timeout:
                self._report("link.delay", place, seconds=late, timeout=link.timeout)
            if (self.top or 0) - number & mask < _KEPT:
                self.window[number] = arrival
        stride, (excused, unread) = self._stride(), self._excuses(gap)
        present = gap.filled | excused
        missing = -(-gap.step // stride) - 1 - len(present) - unread
        if missing <= 0 or not self.packets or (at_end and self._may_yet_come(gap)):
            return
        first = next(n & mask for n in range(gap.before + stride, gap.before + 2 * gap.step) if n & mask not in present)
        numbers = str(first) if missing == 1 else f"{first}..{after - stride & mask}"
        flows = [gap.flow, *self.lanes]
        if any(flow.missed(gap.since, gap.place[1]) for flow in flows):
            proof = _BY_TCP
        elif self._was_echoed(gap):
            proof = _BY_ECHO
        else:
            self._lost = [*self._lost[-63:], (gap.before, gap.step)]
            link.deleted += missing
            self._report("link.deletion", gap.place, count=missing, numbers=numbers)
            return
        self._report("capture.missed_frames", gap.place, count=missing, numbers=numbers, proof=proof)

    def _was_echoed(self, gap: _Gap) -> bool:
        """The answer is kept, since the peer's frames are not kept for as long as a gap stays open."""
        if gap.echoes and self.packets:
            gap.echoed = self.packets.was_echoed(*gap.echoes, max(-(-gap.step // self._stride()) - 1, 1))
            gap.echoes = None
        return gap.echoed

    def _excuses(self, gap: _Gap) -> tuple[set[int], int]:
        """The numbers of the gap that came spoiled or as control frames, and how many such frames had other numbers."""
        inside, others, unread = set(), set(), 0
        for time, number in reversed(self.link.excuses):
            if time < gap.since - 1:
                break
            place = None if number is None else (number - gap.before) & self._mask
            if number is not None and place is not None and 0 < place < gap.step:
                inside.add(number)
            elif gap.since <= time <= gap.place[1] and place not in (0, gap.step):
                others.add(number)
                unread += number is None
        return inside, unread + len(others - {None})

    def _may_yet_come(self, gap: _Gap) -> bool:
        """At the capture's end, a slower network may not have reached the gap."""
        end, mask = self.link.state.end, self._mask
        return any(
            lane.last is not None and (gap.before - lane.last) & mask <= mask >> 1 and end - lane.network.heard < 1
            for lane in self.lanes.values()
            if end - gap.place[1] < self.link.network_limit
        )

    def _report(self, code: str, place: Place, **values: Any) -> None:
        if not self.packets and code.startswith("link.") and code != "link.restart":
            values["severity"] = "warning"
        self.link.state.ledger.add(code, self.link, place, counter=self._name, **values)

    def measure(self, retire: int = 0) -> None:
        if len(self.arrivals) > self._judged or retire:
            self.interval()
            networks = dict.fromkeys(lane.network for lane in self.lanes.values())
            self.rhythm.measure(self.arrivals, self._judged, retire, networks, self._mask)
        window = self.window
        for arrival in self.arrivals[:retire]:
            if window.get(arrival[NUMBER]) is arrival:
                del window[arrival[NUMBER]]
        del self.arrivals[:retire]
        self._retired += retire
        self._judged = len(self.arrivals)

    def settle(self, now: float) -> bool:
        link = self.link
        if self._strays and now - self._strays[-1][1] > max(link.timeout, 3 * self.interval()):
            last = self.window.get(self.top or 0)
            after_silence = last is not None and self._strays[0][1] - last[TIME] > link.patience
            alone = after_silence or (not self._counts_cycles and self._strays[0][0] not in self.window)
            self._decide(1 if alone else 2)
        for gap in self._gaps:
            if gap.echoes and now - gap.place[1] > _ECHO_WAIT_S:
                self._was_echoed(gap)
        self._close_gaps(now - (link.timeout + 1 if link.state.live else max(3 * link.timeout, 15)), at_end=now == inf)
        return bool(self._strays or self._gaps)

    def abandon(self) -> None:
        """Its frames have turned out to be another order's."""
        self.link.messages -= len(self.arrivals)
        self.arrivals, self.window, self._gaps, self._strays = [], {}, [], Strays()
        self.link.followers.pop(self, None)

    def flush(self) -> None:
        """The last arrival stays, so that the count can go on after any silence."""
        self.settle(inf)
        if self.packets:
            self.packets.flush()
        last = self.window.get(self.top or 0)
        self.measure(len(self.arrivals))
        self.window = {last[NUMBER]: last} if last else {}
        self.link.followers.pop(self, None)
        self._next = -1
