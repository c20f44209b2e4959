"""The one way from captured frames to batches of records, for every command and every kind of input."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from railgram.captures.batch import Batch, Captured
from railgram.captures.io.cut_marks import LeadIn
from railgram.captures.io.frames import Frames
from railgram.captures.kernels.rows import KEPT, MAX_LAYERS, NO_TIME, FrameRow, stamped
from railgram.captures.layering import Layering
from railgram.captures.lessons import Lessons, Work
from railgram.captures.net.cutting import Entries, FrameCutter
from railgram.captures.net.network import NetworkDecoder
from railgram.captures.net.packets import Tally
from railgram.captures.net.streams import StreamFrame
from railgram.captures.net.tcp import Notice
from railgram.captures.net.unreachable import NONE_UNREACHABLE, Unreachable, unreachable_in
from railgram.captures.slow_lane import Example, SlowLane
from railgram.schema import Finding
from railgram.schema.family import Family
from railgram.support.datagrams import Datagram, Endpoint, Stamp
from railgram.support.kernel_tables import ABSENT, Table, first_rows
from railgram.support.kernels import ENGINE, Ints

_MOST_UNTOLD = 1 << 18
_MOST_KEPT_BYTES = 48 << 20
# Roughly what a decoded record takes: this much, and so much for each of its bytes if they are long lists.
_RECORD_BYTES, _BYTES_A_BYTE = 2000, 50


class Driver:
    """Feed it the frames of one file or of several, and call `finish` after the last. Use up what each call returns."""

    def __init__(
        self,
        layering: Layering,
        family: Family | None = None,
        *,
        live: bool = False,
        drop_duplicates: bool = False,
        warn: Callable[[Finding], None] = lambda finding: None,
        files: Sequence[str | None] = (None,),
        tally: Tally | None = None,
    ) -> None:
        """With a `family`, every frame is taken to be of it."""
        self.tally = tally or Tally()
        self._layering, self._drop_duplicates, self._files = layering, drop_duplicates, files
        self._network = NetworkDecoder(self.tally)
        self._cutter = FrameCutter(layering.site, family, self.tally, warn, live=live)
        self._slow_lane = SlowLane(layering, family, self.tally)
        self._lessons: Lessons | None = None
        self._now_ns: int | None = None
        self.recorders = np.zeros(len(files), np.int64)
        self.shifts: Mapping[int, int] = {}
        self.lead_in: LeadIn | None = None
        """These three are handed on in `Batch.captured`."""
        self._untold = Table(FrameRow)
        """The captured frames that no batch has had."""

    @property
    def flows(self) -> Mapping[tuple[Endpoint, Endpoint], Family]:
        """What each UDP flow has been seen to carry."""
        return self._slow_lane.flows

    def expect(self, source: Endpoint, destination: Endpoint, family: Family) -> None:
        """Take a UDP flow to have carried this family before."""
        self._slow_lane.flows[source, destination] = family

    def feed(self, frames: Frames) -> Iterator[Batch]:
        times = frames.rows.column("time")
        if len(timed := np.flatnonzero(times != NO_TIME)):
            self._now_ns = times.item(timed[-1])
        packets = self._network.feed(frames)
        self._untold = self._untold.joined(frames.rows) if len(self._untold) else frames.rows
        return self._decode(self._cutter.feed(packets), unreachable_in(packets))

    def advance(self, time_ns: int) -> Iterator[Batch]:
        """Let time pass with no frame, so that TCP gives up what it waits for."""
        return self._decode(self._cutter.advance(time_ns))

    def finish(self) -> Iterator[Batch]:
        self._network.finish()
        return self._decode(self._cutter.finish(), last=True)

    def _decode(
        self, entries: Entries, unreachable: Unreachable = NONE_UNREACHABLE, *, last: bool = False
    ) -> Iterator[Batch]:
        """One batch, unless its kept records would take too much memory."""
        if ENGINE.fast_lanes and self._lessons is None:
            self._lessons = Lessons(self._layering)
        while True:
            reading = _Pass(entries, self._slow_lane, self._lessons, self._cutter.followers.families)
            done = reading.run()
            entries = replace(entries, rows=entries.rows.take(slice(done, None)))
            if last and not len(entries.rows):
                reading.add_late(self._slow_lane.finish(), done)
            batch = reading.batch(done, self._files, self._drop_duplicates)
            batch.now_ns = batch.latest_time if len(entries.rows) else self._now_ns
            batch.unreachable, unreachable = unreachable, NONE_UNREACHABLE
            batch.captured = self._captured(entries.rows[0].order if len(entries.rows) else entries.held_from)
            del reading
            yield batch
            if not len(entries.rows):
                return

    def _captured(self, stop: int | None) -> Captured:
        """Those before this order. The others have rows that are still to come."""
        frames, first = self._untold, self.tally.frames - len(self._untold)
        size = len(frames) if stop is None else min(max(stop - first, len(frames) - _MOST_UNTOLD, 0), len(frames))
        self._untold = frames.take(slice(size, None))
        return Captured(frames.take(slice(size)), first, self.recorders, self.shifts, self.lead_in)


class _Pass:
    """The making of one batch. Until `batch`, a row is a protocol frame or a datagram, with any number of records."""

    def __init__(self, entries: Entries, slow_lane: SlowLane, lessons: Lessons | None, families: list[Family]) -> None:
        self._entries, self._slow_lane, self._lessons, self._families = entries, slow_lane, lessons, families
        size = len(entries.rows)
        self._spans, self._verifiers = np.zeros((size, MAX_LAYERS, 2), np.int64), np.full(size, ABSENT)
        self._work = Work(entries.rows, entries.data.array, self._spans.reshape(-1), self._verifiers)
        self._examples: dict[int, list[Example]] = {}
        """Of the rows that took the slow lane. One past the last row is for what came late."""
        self._events: list[tuple[int, Notice]] = []

    def run(self) -> int:
        """Returns how many rows it has read."""
        lessons, place, size, room = self._lessons, 0, len(self._entries.rows), _MOST_KEPT_BYTES
        if lessons:
            lessons.make_room()
        while room > 0 and (place := self._next_rare_row(place)) < size:
            examples = self._decode_slowly(place)
            if not (lessons and lessons.teach(self._work, place, examples)):
                self._examples[place] = []
                self.add_late(examples, place)
            room -= sum(_RECORD_BYTES + _BYTES_A_BYTE * len(each.packet.payload) for each in examples)
            place += 1
        return place

    def _next_rare_row(self, place: int) -> int:
        rows = self._entries.rows
        if self._lessons is None or place == len(rows) or rows[place].missing or rows[place].remark:
            return place
        return self._lessons.read(self._work, place, len(rows))

    def add_late(self, examples: list[Example], place: int) -> None:
        """A datagram that has waited for proof goes back to its own row, if that is in this batch, or else here."""
        rows = self._entries.rows
        for example in examples:
            order, own = example.packet.stamp.order, place
            if place == len(rows) or order != rows[place].order:
                earlier = bisect_left(range(place), order, key=lambda row: rows[row].order)
                own = earlier if earlier < place and rows[earlier].order == order and earlier in self._examples else own
            self._examples.setdefault(own, []).append(example)

    def _decode_slowly(self, place: int) -> list[Example]:
        entries = self._entries
        entry = entries.rows[place]
        remark = entries.remarks.get(entry.remark)
        if isinstance(remark, Notice):
            self._events.append((place, remark))
            return []
        source, destination, _, vlans, interface, network = entries.routes[entry.route]
        assert source and destination
        data, time = entries.data.read(entry.start, entry.end), None if entry.time == NO_TIME else entry.time
        stamp = Stamp(entry.file, entry.clock, entry.order, entry.route)
        way = vlans, interface, 0, bool(entry.duplicate), stamp, network
        packet = Datagram(entry.frame, time, source, destination, data, len(data) + entry.missing, *way)
        if entry.cut_as:
            assert remark is None or isinstance(remark, StreamFrame)
            return [self._slow_lane.stream_frame(packet, self._families[entry.cut_as - 1], remark)]
        return self._slow_lane.datagram(packet)

    def batch(self, size: int, files: Sequence[str | None], drop_duplicates: bool) -> Batch:
        """Of the first `size` rows."""
        rows, spans, verifiers = self._entries.rows.take(slice(size)), self._spans[:size], self._verifiers[:size]
        counts, routes, kept = np.append(np.ones(size, np.int64), 0), {}, {}
        counts[list(self._examples)] = [len(examples) for examples in self._examples.values()]
        firsts = np.cumsum(counts) - counts
        if counts[-1] or (counts[:-1] != 1).any():
            # The rows of what came late are copies of the last, until they are filled in below.
            chosen = np.repeat(np.arange(size + 1), counts).clip(max=max(size - 1, 0))
            if not size:
                rows, spans, verifiers = rows.padded(1), np.zeros((1, MAX_LAYERS, 2), np.int64), np.zeros(1, np.int64)
            rows, spans, verifiers = rows.take(chosen), spans[chosen], verifiers[chosen]
        for place, examples in sorted(self._examples.items()):
            for row, (record, packet, *_) in enumerate(examples, firsts.item(place)):
                rows[row] = stamped(packet.frame, packet.time_ns, packet.duplicate, packet.stamp)
                verifiers[row] = ABSENT
                kept[row], record.file, routes[packet.stamp.route] = record, files[packet.stamp.file], record.route
        routes |= {key: self._entries.routes[key] for key in _distinct(rows.column("route")) if key not in routes}
        known = self._lessons.forms if self._lessons else {}
        forms = {number: known[number] for number in _distinct(rows.column("form")) if number != KEPT}
        events = [(firsts.item(place), event) for place, event in self._events]
        batch = self._verified(
            Batch(rows, self._entries.data.array, spans, routes, forms, kept, files, events), verifiers
        )
        return batch.without_duplicates() if drop_duplicates else batch

    def _verified(self, batch: Batch, verifiers: Ints) -> Batch:
        """The kernel has taken it for granted that each keyed check passes. A row that fails one is kept after all."""
        checked, failed = np.flatnonzero(verifiers != ABSENT), {}
        if not self._lessons or not len(checked):
            return batch
        checked = checked[np.argsort(verifiers[checked], kind="stable")]
        for rows in np.split(checked, np.flatnonzero(np.diff(verifiers[checked])) + 1):
            depth, verifier = self._lessons.verifiers[verifiers[rows[0]]]
            starts, ends = np.ascontiguousarray(batch.spans[rows, depth].T)
            for row in rows[~verifier.check_many(batch.data, starts, ends)].tolist():
                record = failed[row] = batch.record(row)
                verifier.judge(record.layers[depth])
                record.findings = [finding for layer in record.layers for finding in layer.findings]
        return batch.keeping(failed) if failed else batch


def _distinct(keys: Ints) -> list[int]:
    found: list[int] = keys[first_rows(keys)].tolist()
    return found
