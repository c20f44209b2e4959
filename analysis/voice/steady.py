"""The fast lane for RTP: a packet that simply continues its stream, which is nearly every one, is counted in a kernel.

Whatever else a packet shows (a loss, another payload type, a jump) is left to `Stream.add`.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from railgram.analysis.links.plans import packed, read_place
from railgram.analysis.voice.numbering import Arrival, checksum
from railgram.analysis.voice.streams import Following, Stream
from railgram.analysis.voice.timing import (
    JUMP_MS,
    PAUSE_NS,
    Timing,
    add_jitter,
    add_samples,
    goes_back,
    transit_change_ms,
)
from railgram.captures.batch import Batch
from railgram.captures.kernels.rows import Entry
from railgram.protocols.voice import rtp
from railgram.schema.marks import place_of
from railgram.support.datagrams import Endpoint
from railgram.support.kernel_bytes import mix
from railgram.support.kernel_tables import ABSENT, Index, Slot, Table, find
from railgram.support.kernels import Bytes, Ints, Row, kernel, row

_MAX_KEYS = 1 << 16
_RUN, _STAMP, _CHECKSUM, _FACTS = range(4)
"""What the kernel notes of each row that it has counted."""
_CSRC_COUNT, _EXTENSION, _PAYLOAD_TYPE, _SEQUENCE_NUMBER, _TIMESTAMP, _SSRC = (
    packed(place_of(rtp.SCHEMA, name))
    for name in ("csrc_count", "extension", "payload_type", "sequence_number", "timestamp", "ssrc")
)


@row
class Run(Row):
    """The packets of one stream that have followed one which Python saw, and what they must share with it."""

    key: int
    """Of its route and SSRC, or `ABSENT` once the run is over."""
    form: int
    payload_type: int
    size: int
    samples: int
    """Of G.711 in each packet. Without any, `size` is that of the header, which a packet must exceed."""
    csrc_count: int
    extension: int
    is_timed: int
    """Whether the clock rate of its payload type is known."""
    highest: int
    """An extended sequence number."""
    packets: int
    """Those that the stream has not been told of. They lie in this batch, from `first_row` to `last_row`."""
    first_row: int
    last_row: int
    last_time: int


class SteadyStreams:
    """While a stream has a run here, its own figures are behind. Ending the run brings them up to date."""

    def __init__(self) -> None:
        self._runs, self._timings, self._index = Table(Run, 64), Table(Timing, 64), Index()
        self._streams: list[Stream] = []
        self._numbers: dict[Stream, int] = {}
        self._numbers_at: defaultdict[Endpoint, list[int]] = defaultdict(list)
        self._batch: Batch | None = None
        self._counted = np.empty((_FACTS, 0), np.int64)

    @contextmanager
    def reading(self, batch: Batch) -> Iterator[None]:
        self._batch = batch
        self._counted = np.full((_FACTS, len(batch.rows)), ABSENT, np.int64)
        yield
        for number in np.flatnonzero(self._runs.column("packets")[: len(self._streams)]).tolist():
            self._hand_over(number)
        self._batch = None

    def begin(self, stream: Stream, arrival: Arrival, entry: Entry) -> None:
        """The stream has just been given this packet, which is a row with a form."""
        packet, is_audio = arrival.packet, stream.law_of(arrival.packet.payload_type) is not None
        if stream.is_event(packet) or entry.time < 0 or not stream.is_settled:
            return
        if packet.padding or (is_audio and (packet.extension or not packet.payload)):
            return  # The size of the next packet would not tell how much audio it has.
        if len(self._index) >= _MAX_KEYS:
            self.end_all()
        number = self._numbers.setdefault(stream, len(self._streams))
        if number == len(self._streams):
            self._streams.append(stream)
            self._runs.reserve(number + 1)
            self._timings.reserve(number + 1)
            for place in (stream.source, stream.destination):
                self._numbers_at[place].append(number)
        key = mix(entry.route, stream.ssrc)
        self._timings[number] = stream.timing
        self._runs[number] = Run(
            key=key,
            form=entry.form,
            payload_type=packet.payload_type,
            size=arrival.size if is_audio else arrival.size - len(packet.payload),
            samples=len(packet.payload) if is_audio else 0,
            csrc_count=len(packet.csrc),
            extension=packet.extension,
            is_timed=packet.payload_type in stream.formats,
            highest=stream.numbers.highest,
            last_time=entry.time,
        )
        if self._index.get(key) != number:
            self._index.set(key, number)

    def follow(self, batch: Batch, rows: Ints) -> int:
        """Count the first of these rows, as long as each continues a run. Returns how many did."""
        tables = self._index.slots, self._runs, self._timings
        return _follow(batch.rows, rows, batch.data, batch.spans, *tables, self._counted)

    def end(self, stream: Stream) -> None:
        if stream in self._numbers:
            self._end(self._numbers[stream])

    def end_at(self, place: Endpoint) -> None:
        for number in self._numbers_at.get(place, ()):
            self._end(number)

    def end_all(self) -> None:
        for number in range(len(self._streams)):
            self._end(number)
        for table in (self._streams, self._numbers, self._numbers_at, self._index):
            table.clear()

    def _end(self, number: int) -> None:
        self._hand_over(number)
        self._runs[number].key = ABSENT

    def _hand_over(self, number: int) -> None:
        run, stream, batch = self._runs[number], self._streams[number], self._batch
        if not run.packets or batch is None:
            return
        rows = run.first_row + np.flatnonzero(self._counted[_RUN, run.first_row : run.last_row + 1] == number)
        stream.timing, payloads = Timing.from_buffer_copy(self._timings[number]), []
        if stream.track and (samples := run.samples):
            data = batch.data.data
            payloads = [data[end - samples : end] for end in batch.spans[rows, 0, 1].tolist()]
        timestamps, checksums = self._counted[_STAMP, rows], self._counted[_CHECKSUM, rows]
        times, last_frame = batch.rows.column("time")[rows], batch.rows[run.last_row].frame
        stream.add_following(Following(run.payload_type, checksums, last_frame, times, timestamps, payloads))
        run.packets = 0


@kernel
def _follow(
    entries: Table[Entry],
    rows: Ints,
    data: Bytes,
    spans: Ints,
    slots: Table[Slot],
    runs: Table[Run],
    timings: Table[Timing],
    counted: Ints,
) -> int:
    for count in range(len(rows)):
        at = rows[count]
        entry, start, end = entries[at], spans[at, 0, 0], spans[at, 0, 1]
        key = mix(entry.route, read_place(data, start, _SSRC))
        number = find(slots, key)
        if number == ABSENT or entry.time < 0:
            return count
        run, timing, timestamp = runs[number], timings[number], read_place(data, start, _TIMESTAMP)
        if run.key != key or run.form != entry.form or run.payload_type != read_place(data, start, _PAYLOAD_TYPE):
            return count
        is_next = read_place(data, start, _SEQUENCE_NUMBER) == run.highest + 1 & 0xFFFF
        if not is_next or entry.time - run.last_time > PAUSE_NS:
            return count
        csrc_count, extension = read_place(data, start, _CSRC_COUNT), read_place(data, start, _EXTENSION)
        if run.csrc_count != csrc_count or run.extension != extension:
            return count
        if run.size != end - start if run.samples else run.size >= end - start:
            return count
        if run.is_timed:
            change_ms = transit_change_ms(timing, entry.time, timestamp)
            if change_ms > JUMP_MS or goes_back(timing, timestamp):
                return count
            add_jitter(timing, change_ms, entry.frame, entry.time)
            timing.last_time, timing.last_timestamp = entry.time, timestamp
        if run.samples:
            add_samples(timing, timestamp, run.samples)
        if not run.packets:
            run.first_row = at
        run.highest, run.packets, run.last_row, run.last_time = run.highest + 1, run.packets + 1, at, entry.time
        counted[_RUN, at], counted[_STAMP, at], counted[_CHECKSUM, at] = number, timestamp, checksum(data, start, end)
    return len(rows)
