"""What each packet's sequence number means: the next, a loss, a late packet, a duplicate, or a sender that restarted.

A number alone cannot tell these apart, so each packet's checksum is kept for a while. Only an equal one is a duplicate.
"""

from __future__ import annotations

from array import array
from collections import Counter
from collections.abc import Sequence
from typing import Literal, NamedTuple

from railgram.analysis.voice.sequence import LISTED_RUNS, LossRun, SequenceCounter
from railgram.protocols.voice import rtp
from railgram.protocols.voice.rtp import MAX_MISORDER
from railgram.schema.marks import place_of
from railgram.support.kernel_bytes import little, mix
from railgram.support.kernels import Bytes, Ints, inner, kernel
from railgram.support.wrapping import distance_16, distance_32

REMEMBERED = 4096
"""Checksums kept for a stream, at the least."""
_SECOND_NS = 10**9
_LATEST_NS = 10 * _SECOND_NS
_USUAL_PACKETS_A_SECOND = 50
_LONGEST_PACKET = 8000
_OVERTAKING = 4
"""So many packets from after a restart may come ahead of the last ones from before it."""
_CHECKED_FROM = place_of(rtp.SCHEMA, "sequence_number").at

Kind = Literal["newest", "late", "duplicate"]


@inner
def checksum(data: Bytes, start: int, end: int) -> int:
    """Of a packet, in 32 bits and never 0. It leaves out the marker, which some senders set in only one copy."""
    state = end - start
    for at in range(start + _CHECKED_FROM, end, 8):
        state ^= mix(at - start << 40, little(data, at, min(end - at, 8)))
    return max(state & 0xFFFF_FFFF, 1)


@kernel
def checksum_of(packet: Bytes) -> int:
    return checksum(packet, 0, len(packet))


class Arrival(NamedTuple):
    frame: int
    time_ns: int | None
    packet: rtp.AnyPacket
    size: int
    """Of what the capture kept of it."""
    snapped: bool
    checksum: int


class Numbered(NamedTuple):
    kind: Kind
    series: int
    """How many restarts came before it was sent."""
    extended: int


class _Series:
    """The packets from one restart to the next."""

    def __init__(self, number: int, first: Arrival) -> None:
        self.number, self.counter = number, SequenceCounter(first.packet.sequence_number)
        self.checksums = array("I")
        """Up to the highest number; 0 for one that has not come."""
        self.timestamp = first.packet.timestamp
        self.first_ns = self.time_ns = first.time_ns or 0
        """This and `timestamp` are of the newest packet."""
        self.turn = 0
        """How many packets the stream had had by then."""

    def is_duplicate(self, arrival: Arrival, step: int, is_event: bool) -> bool:
        known = self._checksum_at(step)
        # The end of a key press may be sent again under its number, and not always unchanged.
        if known != arrival.checksum and not (is_event and known and step == 0):
            return False
        # A recording that is played again is the same in every byte.
        return self.counter.highest + step != self.counter.lowest or self._quiet_ns(arrival) <= _SECOND_NS

    def is_late(self, arrival: Arrival, step: int) -> bool:
        now_ns, extended = arrival.time_ns or 0, self.counter.highest + step
        is_older = distance_32(arrival.packet.timestamp, self.timestamp) <= 0
        if extended < self.counter.lowest:
            return is_older and step >= -MAX_MISORDER and abs(now_ns - self.first_ns) <= _SECOND_NS
        if (gap := self.counter.gap_at(extended)) is None:
            return False
        return abs(now_ns - (gap.time_ns or 0)) <= _SECOND_NS or (is_older and self._quiet_ns(arrival) <= _LATEST_NS)

    def could_have_lost(self, arrival: Arrival, step: int) -> bool:
        """Whether there was time to send so many packets, or the timestamp counts just as many."""
        seconds = (self.time_ns - self.first_ns) / _SECOND_NS
        pace = max(_USUAL_PACKETS_A_SECOND, self.counter.expected / seconds if seconds > 0 else 0)
        each, rest = divmod(distance_32(arrival.packet.timestamp, self.timestamp), step)
        in_time = step <= MAX_MISORDER + 1.25 * pace * self._quiet_ns(arrival) / _SECOND_NS
        return in_time or (0 < each <= _LONGEST_PACKET and not rest)

    def add(self, arrival: Arrival) -> Numbered:
        step = distance_16(arrival.packet.sequence_number, self.counter.highest)
        extended = self.counter.highest + step
        if self.counter.add(arrival.packet.sequence_number, arrival.frame, arrival.time_ns) is None:
            return Numbered("duplicate", self.number, extended)
        if step > 0:
            self.extend([0] * min(step - 1, REMEMBERED) + [arrival.checksum], arrival.packet.timestamp, arrival.time_ns)
            return Numbered("newest", self.number, extended)
        if -step < REMEMBERED:
            self.checksums[:0] = array("I", [0] * (1 - step - len(self.checksums)))
            self.checksums[step - 1] = arrival.checksum
        return Numbered("late", self.number, extended)

    def extend(self, checksums: Sequence[int], timestamp: int, time_ns: int | None) -> None:
        self.checksums.extend(checksums)
        if len(self.checksums) > REMEMBERED * 5 // 4:
            del self.checksums[:-REMEMBERED]
        self.timestamp, self.time_ns = timestamp, time_ns or 0

    def _checksum_at(self, step: int) -> int:
        return self.checksums[step - 1] if 0 <= -step < min(len(self.checksums), REMEMBERED) else 0

    def _quiet_ns(self, arrival: Arrival) -> int:
        return abs((arrival.time_ns or 0) - self.time_ns)


class Numbering:
    """The figures of RFC 3550 clause 6.4.1, added up over every restart."""

    def __init__(self, first: Arrival) -> None:
        self.packets = self.duplicates = self.reordered = self.max_lateness = self.restarts = 0
        self._open = [_Series(0, first)]
        """The one that had the last new packet, and the one before it, whose packets may still be under way."""
        self._expected = 0
        self._run_lengths: Counter[int] = Counter()
        self._first_runs: list[LossRun] = []
        """These three are of the series that are no longer open."""

    def add(self, arrival: Arrival, *, is_event: bool) -> Numbered:
        series = self._series_for(arrival, is_event) or self._restart(arrival)
        numbered = series.add(arrival)
        self.packets += 1
        if numbered.kind == "duplicate":
            self.duplicates += 1
        elif numbered.kind == "late":
            self.reordered += 1
            self.max_lateness = max(self.max_lateness, series.counter.highest - numbered.extended)
        else:
            series.turn = self.packets
            if series is not self._open[0]:
                self._open.reverse()
        return numbered

    def add_next(self, checksums: Ints, timestamp: int, time_ns: int) -> Numbered:
        """Packets that each have the number after the highest, and the last one's times. Returns the first's place."""
        series = self._open[0]
        first = Numbered("newest", series.number, series.counter.highest + 1)
        series.counter.add_next(len(checksums))
        series.extend(array("I", checksums.astype("I").tobytes()), timestamp, time_ns)
        series.turn = self.packets = self.packets + len(checksums)
        return first

    def is_restart(self, arrival: Arrival) -> bool:
        return self._series_for(arrival, is_event=False) is None

    def _series_for(self, arrival: Arrival, is_event: bool) -> _Series | None:
        """The one that explains the packet with the least trouble."""
        best, least = None, 1 << 16
        for series in self._open:
            step = distance_16(arrival.packet.sequence_number, series.counter.highest)
            is_current = series is self._open[0]
            if is_current and step == 1:
                return series
            if not is_current and abs((arrival.time_ns or 0) - series.time_ns) > _SECOND_NS:
                break
            if step > 0:
                may_go_on = is_current or (self.packets - series.turn <= 2 * _OVERTAKING and step <= _OVERTAKING)
                fits, trouble = may_go_on and series.could_have_lost(arrival, step), 1 + step
            elif series.is_duplicate(arrival, step, is_event):
                fits, trouble = True, 0
            else:
                fits, trouble = series.is_late(arrival, step), 1
            if fits and trouble < least:
                best, least = series, trouble
        return best

    def _restart(self, arrival: Arrival) -> _Series:
        for series in self._open[1:]:
            self._expected += series.counter.expected
            self._run_lengths += series.counter.run_lengths
            self._first_runs = (self._first_runs + series.counter.first_runs)[:LISTED_RUNS]
        self.restarts += 1
        self._open = [_Series(self.restarts, arrival), self._open[0]]
        return self._open[0]

    @property
    def series(self) -> int:
        return self._open[0].number

    @property
    def highest(self) -> int:
        """An extended sequence number."""
        return self._open[0].counter.highest

    @property
    def recent(self) -> list[int]:
        """The checksums of the last packets, the newest last."""
        return [each for series in reversed(self._open) for each in series.checksums[-REMEMBERED:] if each]

    @property
    def expected(self) -> int:
        return self._expected + sum(series.counter.expected for series in self._open)

    @property
    def lost(self) -> int:
        """As RFC 3550 defines it: duplicates count, so it may be negative."""
        return self.expected - self.packets

    @property
    def missing(self) -> int:
        return self.lost + self.duplicates

    @property
    def run_lengths(self) -> Counter[int]:
        return sum((series.counter.run_lengths for series in self._open), self._run_lengths)

    @property
    def first_runs(self) -> list[LossRun]:
        series = sorted(self._open, key=lambda each: each.number)
        return [*self._first_runs, *(run for each in series for run in each.counter.first_runs)][:LISTED_RUNS]
