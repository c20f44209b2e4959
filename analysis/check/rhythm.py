"""A sender's cycle, the lateness of each frame against its counter, and what each network did with it."""

from __future__ import annotations

from collections.abc import Collection
from itertools import chain
from typing import Any

import numpy as np

from railgram.analysis.check.link import MAX_NETWORKS, Link, Network
from railgram.analysis.check.measures import Floats

Arrival = list[Any]
"""One new frame: the lanes that carried it, a hash of it, and then the columns below."""
LANES, IDENTITY, FRAME, NUMBER, COUNTER, TIME, NETWORKS = range(7)
WIDTH = NETWORKS + MAX_NETWORKS

_DRIFT = 0.002
"""How fast two clocks may part. Lateness that grows more slowly is not seen."""
_STALL_S = 1.0
_LONGEST_SPAN = 32
_FEWEST_FRAMES = 4
_FEWEST_FOR_MISMATCH = 20


class Rhythm:
    def __init__(self, link: Link, *, judged: bool = True) -> None:
        self._link, self._judged = link, judged
        self.announced = 0.0
        """Seconds a count, if the sender says."""
        self.is_cycle = True
        """False for a counter that is a clock."""
        self.cycle = 0.0
        self._carried = 0.0

    def measure(
        self, arrivals: list[Arrival], start: int, retire: int, networks: Collection[Network], mask: int
    ) -> None:
        """Report lateness from `start` on, and add the first `retire` arrivals to the figures."""
        cells = np.fromiter(chain.from_iterable(arrivals), float, len(arrivals) * WIDTH)
        table = cells.reshape(-1, WIDTH).T[NUMBER:]
        times, late = table[TIME - NUMBER], np.full(len(arrivals), np.nan)
        (counted,) = np.nonzero(~np.isnan(table[COUNTER - NUMBER]))
        if len(counted) >= _FEWEST_FRAMES and times[-1] > times[0]:
            counts = _steps(table[COUNTER - NUMBER][counted], 2**32)
            in_step = _sends_in_step(counts, _steps(table[0][counted], mask + 1))
            # Of several frames in one cycle, only the first shows when that began.
            counted, counts = counted[np.append(True, counts != 0)], counts[counts != 0]
            self._find_cycle(*_without_stalls(counts, np.diff(times[counted])), arrivals[0])
            if self.cycle and len(counts):
                jumps = np.diff(times[counted]) - counts * self.cycle
                late[counted] = self._lateness(jumps, times[counted])
                self._judge(arrivals, late, start, 0.0 if in_step else self.cycle)
                if self._judged:
                    self._link.measures.jitter.add(np.abs(jumps[counted[1:] < retire]))
        if retire < len(late) and not np.isnan(late[retire]):
            self._carried = late[retire]
        if retire and self._judged:
            self._link.measures.delay.add(late[:retire][~np.isnan(late[:retire])])
            for network in networks:
                _tally(network, arrivals, table, late, retire)

    def restart(self) -> None:
        self._carried = 0.0

    def _find_cycle(self, counts: Floats, times: Floats, first: Arrival) -> None:
        """Slopes over long spans see through jitter, and their median sees through a delay that comes and goes."""
        span = min(max(len(counts) // 6, 1), _LONGEST_SPAN)
        steps = counts[span:] - counts[:-span]
        slopes = (times[span:] - times[:-span])[steps > 0] / steps[steps > 0]
        if not len(slopes):
            return
        measured, expected = float(np.sort(slopes)[len(slopes) // 2]), self.announced or self.cycle
        # A delay that grows for most of the time would pass for a longer cycle, but not after an exact start.
        early = slopes[: len(slopes) // 8 + 1]
        if not expected and len(early) >= _FEWEST_FRAMES and np.ptp(early) < 0.01 * early[0] < 0.009 * measured:
            expected = float(early.mean())
        if expected and abs(measured - expected) > 0.02 * expected:
            kept_to = np.count_nonzero(abs(slopes - expected) < 0.02 * expected) >= len(slopes) / 8
            if kept_to or (self.cycle and len(counts) < _FEWEST_FOR_MISMATCH):
                measured = expected
            elif self.announced and len(counts) >= _FEWEST_FOR_MISMATCH and abs(measured / expected - 1) > 0.2:
                values = {"announced": round(expected * 1000), "measured": measured * 1000}
                self._link.state.ledger.add("cbtc.cycle_mismatch", self._link, (first[FRAME], first[TIME]), **values)  # type: ignore[arg-type]
        self.cycle = max(measured, 0.0)
        if self.is_cycle and self._judged:
            self._link.cycle = self.cycle

    def _lateness(self, jumps: Floats, times: Floats) -> Floats:
        """Above the earliest that frames have come so far. One frame that is early on its own sets no standard."""
        offsets = np.concatenate([[0], jumps.cumsum()]) - _DRIFT * (times - times[0])
        steady = np.maximum(offsets, np.append(offsets[1:], offsets[-1]))
        steady[0] = offsets[0] - self._carried
        late: Floats = np.maximum(offsets - np.minimum.accumulate(steady), 0)
        return late

    def _judge(self, arrivals: list[Arrival], late: Floats, start: int, slack: float) -> None:
        link = self._link
        (over,) = np.nonzero(late[start:] >= min(link.delay_warning + slack, link.timeout))
        if not len(over) or not self._judged:
            return
        for run in np.split(over + start, np.nonzero(np.diff(over) > 1)[0] + 1):
            first, worst = arrivals[run[0]], float(late[run].max())
            link.late.append((first[TIME], arrivals[run[-1]][TIME], worst))
            # The drift that is allowed for must not hide a delay of exactly the timeout.
            severity: Any = "error" if worst * (1 + 2 * _DRIFT) >= link.timeout else "warning"
            place = first[FRAME], first[TIME]
            link.state.ledger.add(
                "link.delay", link, place, count=len(run), severity=severity, seconds=worst, timeout=link.timeout
            )


def _sends_in_step(counts: Floats, numbers: Floats) -> bool:
    """A sender that is not in step with its counter may send at any time within a cycle."""
    in_turn = counts[numbers == 1]
    return bool(not len(in_turn) or in_turn.min() == in_turn.max())


def _without_stalls(counts: Floats, waits: Floats) -> tuple[Floats, Floats]:
    """Running counts and times, less each long wait and the burst of frames that it held up."""
    mean = waits.sum() / max(counts.sum(), 1)
    quick = waits < 0.2 * mean * counts
    stalls = waits - mean * counts > _STALL_S
    run_start = np.maximum.accumulate(np.where(quick, 0, np.arange(len(counts))))
    kept = ~stalls[run_start]
    return np.concatenate([[0], counts[kept].cumsum()]), np.concatenate([[0], waits[kept].cumsum()])


def _steps(values: Floats, modulus: int) -> Floats:
    steps: Floats = (np.diff(values) + modulus // 2) % modulus - modulus // 2
    return steps


def _tally(network: Network, arrivals: list[Arrival], table: Floats, late: Floats, retire: int) -> None:
    """Frames before a network's first, after its last and within an outage are not counted as lost."""
    seen, times = table[NETWORKS - NUMBER + network.slot], table[TIME - NUMBER]
    measures, carried = network.measures, ~np.isnan(seen)
    (places,) = np.nonzero(carried)
    if not len(places):
        return
    kept = places[places < retire]
    if len(kept) < retire:
        due = ~carried
        due[min(places[-1], retire) :] = False
        due[: 0 if measures.frames else places[0]] = False
        for start, end in network.outages[-16:]:
            due &= (times <= start - 0.1) | (times > end)
        measures.lost += int(due.sum())
        if measures.lost and not measures.first_loss:
            first = arrivals[int(due.argmax())]
            measures.first_loss = first[FRAME], first[TIME]
    measures.frames += len(kept)
    skew = np.maximum(seen[kept] - times[kept], 0)
    if len(network.link.networks) > 1:
        measures.skew.add(skew)
    delay = skew + late[kept]
    delay = delay[~np.isnan(delay)]
    measures.delay.add(delay)
    measures.jitter.add(np.abs(np.diff(delay)))
