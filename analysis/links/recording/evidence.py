"""What the senders' counters, their echoes and TCP say of a break in the capture's times."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median, median_low
from typing import NamedTuple

from railgram.analysis.links.events import Proof
from railgram.analysis.links.follower import Sample
from railgram.captures.records import Route

LEAST_STEP_S = 0.25
_LEAST_COARSE_STEP_S = 2.0
"""Where times are whole seconds, as in some logs."""
_CYCLE_ERROR = 0.05
"""Of a cycle that is measured over a few seconds."""
_NEAR_S, _LONGEST_CYCLE_S = 1.5, 2.0


class Sighting(NamedTuple):
    time: float
    sample: Sample
    route: Route
    size: int
    message: bytes
    """What it shares with its copies on other connections."""


@dataclass
class Sender:
    """Its frames on either side of a break, in order of time."""

    before: list[Sighting] = field(default_factory=list)
    after: list[Sighting] = field(default_factory=list)

    def counted(self, counter: int) -> int:
        """Since its last frame before the break."""
        last = self.before[-1].sample
        half = 1 << last.bits - 1
        return (counter - last.counter + half) % (2 * half) - half

    def cycle(self) -> float:
        """Seconds for each count, or 0 if its counter does not move."""
        slopes, announced = [], self.before[-1].sample.cycle
        for side in (self.before, self.after):
            firsts = list({each.sample.counter: each for each in reversed(side)}.values())[::-1]
            for early, late in zip(firsts, firsts[max(len(firsts) // 2, 1) :], strict=False):
                if (counts := self.counted(late.sample.counter) - self.counted(early.sample.counter)) > 0:
                    slopes.append((late.time - early.time) / counts)
        measured = median(slopes) if slopes else announced
        return announced if abs(measured - announced) < 4 * _CYCLE_ERROR * announced else measured

    def lateness(self, cycle: float) -> float:
        """How much later against its counter it is after the break. A burst that catches up is not later."""
        end = self.before[-1].time
        sides = [each for each in self.before if each.time >= end - _NEAR_S], self.after
        before, after = (min(e.time - end - self.counted(e.sample.counter) * cycle for e in side) for side in sides)
        return after - before

    def skipped(self) -> bool:
        """Whether its counter went further across the break than it does between two frames."""
        counts = ([self.counted(each.sample.counter) for each in side] for side in (self.before, self.after))
        before, after = (sorted(set(side)) for side in counts)
        steps = [later - earlier for side in (before, after) for earlier, later in pairwise(side)]
        return after[0] - before[-1] > 1.5 * median_low(steps or [1])


class Step(NamedTuple):
    seconds: float
    """0 if the clock kept time."""
    links: int
    devices: int


class Evidence:
    def __init__(self, before: list[Sighting], after: list[Sighting]) -> None:
        senders: defaultdict[Hashable, Sender] = defaultdict(Sender)
        for each in sorted(before, key=lambda each: each.time):
            senders[each.sample.sender].before.append(each)
        for each in sorted(after, key=lambda each: each.time):
            senders[each.sample.sender].after.append(each)
        self._senders = {name: each for name, each in senders.items() if each.before and each.after}
        self._realigning = sum(each.after[0].sample.realigns for each in senders.values() if not each.before)

    def has_senders(self) -> bool:
        return bool(self._senders)

    def has_skipped(self) -> bool:
        return any(sender.skipped() for sender in self._senders.values())

    def step(self, gap: float) -> Step | None:
        """What most senders agree on, if they do. `gap` is the time between the two frames of the break."""
        votes: list[tuple[float, float, Sender]] = []
        is_coarse = all(each.time.is_integer() for sender in self._senders.values() for each in sender.before)
        least = _LEAST_COARSE_STEP_S if is_coarse else LEAST_STEP_S
        for sender in self._senders.values():
            if cycle := sender.cycle():
                counted = abs(sender.counted(sender.after[0].sample.counter)) * cycle
                votes.append((sender.lateness(cycle), least + _CYCLE_ERROR * counted, sender))
        step = median_low([late for late, _, _ in votes] or [0.0])
        agreeing = [(error, sender) for late, error, sender in votes if abs(late - step) <= error]
        if 2 * len(agreeing) <= len(votes):
            return None
        links = len({sender.before[-1].message for _, sender in agreeing})
        devices = min(links, _devices([sender for _, sender in agreeing]))
        if abs(step) <= median(error for error, _ in agreeing):
            return Step(0.0, links, devices)
        # One device's restart can look like any step, so it is believed only where no time is left over for that.
        left = gap - step
        possible = left > -LEAST_STEP_S and (step > 0 or gap < 0) and (left < _LONGEST_CYCLE_S or devices > 1)
        return Step(min(step, gap), links, devices) if possible else None

    def arrivals(self, gap: float, holes: Mapping[Hashable, int], *, echoes: bool) -> list[Proof | None]:
        """For each witness, what shows that frames arrived in the gap; or None if it shows that they did not.

        `holes` has, by its two ends, each TCP stream that lacks bytes, and how many of those were acknowledged.
        """
        found: list[Proof | None] = [None] * self._realigning
        for sender in self._senders.values():
            for route in {each.route for each in sender.after if each.route.transport == "tcp"}:
                sent = [each for each in sender.before if each.route == route]
                rate = sum(each.size for each in sent[1:]) / max(sent[-1].time - sent[0].time, 0.1) if sent else 0
                if rate and sender.skipped():
                    missed = holes.get((route.source, route.destination))
                    # A small hole says neither: its peer may have gone while the capture was paused.
                    found += [None] if missed is None else ["acknowledgement"] if missed >= rate * gap / 3 else []
            first = sender.after[0].sample
            if first.echo is None and sender.before[-1].sample.echo is not None:
                found.append(None)
            elif echoes and first.echo is not None and (peer := self._senders.get(first.peer)) and peer.skipped():
                echoed, resumed = peer.counted(first.echo), peer.counted(peer.after[0].sample.counter)
                found += [None] if echoed <= 0 else ["echo"] if echoed < resumed else []
        return found


def _devices(senders: list[Sender]) -> int:
    """Senders that share no address are taken for different devices."""
    seen: set[str] = set()
    devices = 0
    for sender in senders:
        addresses = {each.route.source.address for each in sender.before if each.route.source}
        devices += seen.isdisjoint(addresses)
        seen |= addresses
    return devices
