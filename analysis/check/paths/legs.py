"""Loss and delay on each leg: one link, between two capture points."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from railgram.analysis.check.figures import DELAY_LIMITS
from railgram.analysis.check.paths.matching import Matched, differences
from railgram.analysis.check.paths.offsets import Offset, leading_side
from railgram.analysis.check.paths.sightings import Ends, Point, Seconds, Sighted, Sightings

_LOST_LISTED = 100
_LEAST_MARGIN_S = 0.05
Pair = tuple[int, int]


class Passage(NamedTuple):
    """How messages fared between two points, on one network or on any."""

    sent: int
    lost: int
    first_lost: Sighted
    delays_ms: dict[str, float] | None
    """The median as `p50`, and `p98`, `p99.98` and `max`."""
    timed: int
    late: dict[int, int]
    """How many took longer than each limit."""

    @property
    def loss_percent(self) -> float:
        return 100 * self.lost / self.sent

    @property
    def broken_delay_limits(self) -> list[int]:
        return [ms for ms, percent in DELAY_LIMITS.items() if 100 * self.late[ms] > percent * self.timed]


class Leg(NamedTuple):
    ends: Ends
    start: Point
    end: Point
    order_is_known: bool
    offset_s: float | None
    """The clock at `end` less that at `start`."""
    whole: Passage
    networks: dict[str, Passage]


@dataclass
class Legs:
    points: list[Point]
    legs: list[Leg] = field(default_factory=list)
    seen_only_at: dict[Ends, Point] = field(default_factory=dict)
    """Links of which no message was seen at two points."""
    in_pauses: Counter[str] = field(default_factory=Counter)
    """By point, the messages that were due while it recorded nothing at all."""
    unseen: Counter[str] = field(default_factory=Counter)
    """By point, the messages that its capture lacks though they were seen further on."""
    stepped: set[Pair] = field(default_factory=set)


def measure(sightings: Sightings) -> Legs:
    return _Measurer(sightings).run()


class _Way(NamedTuple):
    pair: Pair
    side: int
    """The one of the pair that messages pass first."""
    is_known: bool
    offset: Offset | None


class _Measurer:
    def __init__(self, sightings: Sightings) -> None:
        self._sightings, self._found = sightings, Legs(sightings.points)
        self._offsets: dict[Pair, list[Offset]] = defaultdict(list)
        self._network_names = np.array([flow.network for flow in sightings.flows], str)

    def run(self) -> Legs:
        """A link with no answer borrows the offset that the others show, so it waits for a second pass."""
        pairs, found = list(combinations(range(len(self._found.points)), 2)), self._found
        waiting: dict[Ends, list[Pair]] = defaultdict(list)
        for conversation in self._sightings.conversations():
            for ends, seen in conversation.items():
                found.seen_only_at[ends] = found.points[np.bincount(seen["point"], minlength=1).argmax()]
            for pair in pairs:
                for ends in self._both_ways(conversation, pair):
                    waiting[ends].append(pair)
        pooled = {pair: Offset.pooled(self._offsets[pair]) for pair in pairs}
        for conversation in self._sightings.conversations() if waiting else ():
            for ends, seen in conversation.items():
                for pair in waiting.get(ends, ()):
                    self._one_way(ends, Matched.of(seen, pair), pair, pooled[pair])
        found.legs.sort(key=lambda leg: (str(sorted(leg.ends[1:])), str(leg.ends)))
        return found

    def _both_ways(self, conversation: dict[Ends, Sighted], pair: Pair) -> list[Ends]:
        """The result is the links that both points saw, but that cannot be measured by themselves."""
        matched = {ends: Matched.of(seen, pair) for ends, seen in conversation.items()}
        times = {ends: both for ends in matched if len(differences(both := matched[ends].times())[0])}
        if len(times) < 2:
            return list(times)
        (one, one_way), (other, other_way) = times.items()
        side = leading_side(one_way, other_way)
        if side is None:
            side = _side_of(_surplus(one_way) - _surplus(other_way))
        offset = Offset.of(other_way, one_way) if side else Offset.of(one_way, other_way)
        self._offsets[pair] += [offset] if offset else []
        for ends, answer, leading in ((one, other_way, side or 0), (other, one_way, 0 if side else 1)):
            self._add(ends, matched[ends], _Way(pair, leading, side is not None, offset), answer)
        return []

    def _one_way(self, ends: Ends, matched: Matched, pair: Pair, offset: Offset | None) -> None:
        at, gaps = differences(times := matched.times())
        leads = (lead := gaps - offset.at(at))[~np.isnan(lead)] if offset else gaps[:0]
        # Which point saw its messages earlier says more than which saw more of them, unless it is very close.
        lead_ms = round(1000 * float(np.median(leads))) if len(leads) else 0
        side = _side_of(lead_ms or _surplus(times))
        self._add(ends, matched, _Way(pair, side or 0, side is not None, offset), None)

    def _add(self, ends: Ends, matched: Matched, way: _Way, answer: Seconds | None) -> None:
        found, times, (pair, side, is_known, offset) = self._found, matched.times(), way
        start, end = found.points[pair[side]], found.points[pair[1 - side]]
        # An answer that reached the start has passed the end, so if that did not record it, it was not recording.
        missed = None if answer is None else _expected(answer, side)[0][np.isnan(answer[1 - side])]
        expected, margin = _expected(times, side)
        due = end.spans(expected - margin, expected + margin)
        in_pause = due & end.was_paused(expected - margin, expected + margin, missed)
        due &= ~in_pause
        found.in_pauses[end.name] += int((in_pause & np.isnan(times[1 - side])).sum())
        left, margin = _expected(times, 1 - side)
        found.unseen[start.name] += int((start.spans(left - margin, left + margin) & np.isnan(times[side])).sum())
        if offset and offset.has_stepped:
            found.stepped.add(pair)
        networks = {name: _passage(matched, on, side, due, offset) for name, on in self._networks(matched)}
        seconds = float(np.median(offset.seconds)) * (-1 if side else 1) if offset else None
        whole = _passage(matched, None, side, due, offset)
        found.legs.append(
            Leg(ends, start, end, is_known, seconds, whole, {n: p for n, p in networks.items() if p.sent})
        )
        found.seen_only_at.pop(ends, None)

    def _networks(self, matched: Matched) -> Iterator[tuple[str, NDArray[np.bool_]]]:
        """Those that both points saw under one name. A NAT between them leaves none."""
        flows = np.unique(matched.seen["flow"])
        for name in np.unique(self._network_names[flows]).tolist():
            on_it = np.isin(matched.seen["flow"], flows[self._network_names[flows] == name])
            if 0 < matched.side[on_it].sum() < on_it.sum():
                yield name, on_it


def _side_of(lead: int) -> int | None:
    return int(lead < 0) if lead else None


def _surplus(times: Seconds) -> int:
    """How many more messages side 0 saw while both recorded. They are lost on the way, so the fuller side leads."""
    alone = []
    for side in (0, 1):
        shared, _ = differences(times, side)
        alone.append(int((np.isnan(times[1 - side]) & (times[side] > shared[0]) & (times[side] < shared[-1])).sum()))
    return alone[0] - alone[1]


def _expected(times: Seconds, side: int) -> tuple[Seconds, float]:
    """When the other side should have seen each message of this one, by its own clock; and give or take how much."""
    at, gaps = differences(times, side)
    jitter = float(np.quantile(np.abs(np.diff(gaps, prepend=gaps[0])), 0.9))
    return times[side] + np.interp(times[side], at, gaps), _LEAST_MARGIN_S + jitter


def _passage(
    matched: Matched, chosen: NDArray[np.bool_] | None, side: int, due: NDArray[np.bool_], offset: Offset | None
) -> Passage:
    times = matched.times(chosen)
    left, arrived = ~np.isnan(times[side]), ~np.isnan(times[1 - side])
    lost = np.flatnonzero(left & ~arrived & due)
    lost_first = lost[np.argsort(times[side][lost])[:_LOST_LISTED]]
    at, gaps = differences(times)
    delays = (gaps - offset.at(at)) * (-1000 if side else 1000) if offset else gaps[:0]
    delays = np.maximum(delays[~np.isnan(delays)], 0)
    percentiles = {"p50": 50, "p98": 98, "p99.98": 99.98, "max": 100} if len(delays) else {}
    spread = {name: round(float(np.percentile(delays, percent)), 2) for name, percent in percentiles.items()}
    late = {ms: int((delays > ms).sum()) for ms in DELAY_LIMITS}
    first_lost = matched.first_sightings(lost_first, side, chosen)
    return Passage(len(at) + len(lost), len(lost), first_lost, spread or None, len(delays), late)
