"""The fast lane for RTP: a packet that simply continues its stream, which is nearly every one, is counted in a kernel.

Whatever else a packet shows (a loss, another payload type, a jump) is left to `Stream.add`.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from railgram.analysis.voice.streams import Arrival, Stream
from railgram.analysis.voice.timing import JUMP_MS, Timing, add_jitter, add_samples, transit_change_ms
from railgram.captures.batch import Batch
from railgram.captures.kernels.rows import Entry
from railgram.protocols.voice import rtp
from railgram.schema.marks import Place, place_of
from railgram.support.datagrams import Endpoint
from railgram.support.kernel_bytes import big, mix
from railgram.support.kernel_tables import ABSENT, Index, Slot, Table, find
from railgram.support.kernels import Bytes, Ints, Row, inner, kernel, row

_MAX_KEYS = 1 << 16
_CSRC_COUNT, _EXTENSION, _PAYLOAD_TYPE, _SEQUENCE_NUMBER, _TIMESTAMP, _SSRC = (
    place_of(rtp.SCHEMA, name)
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
    """Of G.711 in each packet. Without any, neither `size` nor `csrc_count` matters."""
    csrc_count: int
    is_timed: int
    """Whether the clock rate of its payload type is known."""
    highest: int
    """An extended sequence number."""
    packets: int
    last_frame: int
    last_time: int


class SteadyStreams:
    """While a stream has a run here, its own figures are behind. Ending the run brings them up to date."""

    def __init__(self) -> None:
        self._runs, self._timings, self._index = Table(Run, 64), Table(Timing, 64), Index()
        self._streams: list[Stream] = []
        self._numbers: dict[Stream, int] = {}
        self._numbers_at: defaultdict[Endpoint, list[int]] = defaultdict(list)

    def begin(self, stream: Stream, arrival: Arrival, entry: Entry) -> None:
        """The stream has just been given this packet, which is a row with a form."""
        packet, is_audio = arrival.packet, stream.law_of(arrival.packet.payload_type) is not None
        if stream.is_event(packet) or entry.time < 0:
            return
        if is_audio and (packet.padding or packet.extension or not packet.payload):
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
            size=arrival.size,
            samples=len(packet.payload) if is_audio else 0,
            csrc_count=len(packet.csrc),
            is_timed=packet.payload_type in stream.formats,
            highest=stream.numbers.highest,
        )
        if self._index.get(key) != number:
            self._index.set(key, number)

    def follow(self, batch: Batch, rows: Ints, *, keep_audio: bool) -> int:
        """Count the first of these rows, as long as each continues a run. Returns how many did."""
        counted = np.empty((len(rows) if keep_audio else 0, 3), np.int64)
        tables = self._index.slots, self._runs, self._timings
        count = _follow(batch.rows, rows, batch.data, batch.spans, *tables, counted)
        if keep_audio:
            times, ends = batch.rows.column("time")[rows[:count]].tolist(), batch.spans[rows[:count], 0, 1].tolist()
            for (number, extended, timestamp), time, end in zip(counted[:count].tolist(), times, ends, strict=True):
                run, stream = self._runs[number], self._streams[number]
                if run.samples:
                    payload = batch.data[end - run.samples : end].tobytes()
                    stream.keep_audio(extended, timestamp, time, run.payload_type, payload)
        return count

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
        run, stream = self._runs[number], self._streams[number]
        if run.key != ABSENT and run.packets:
            stream.timing = Timing.from_buffer_copy(self._timings[number])
            stream.add_run(run.packets, run.payload_type, run.last_frame, run.last_time)
        run.key = ABSENT


@inner
def _read(data: Bytes, start: int, place: Place) -> int:
    first, after = place.start // 8, (place.start + place.bits + 7) // 8
    return big(data, start + first, after - first) >> 8 * after - place.start - place.bits & (1 << place.bits) - 1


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
    """If `counted` has room, it gets each packet's run, extended sequence number and timestamp."""
    for count in range(len(rows)):
        entry, start, end = entries[rows[count]], spans[rows[count], 0, 0], spans[rows[count], 0, 1]
        key = mix(entry.route, _read(data, start, _SSRC))
        number = find(slots, key)
        if number == ABSENT or entry.time < 0:
            return count
        run, timing, timestamp = runs[number], timings[number], _read(data, start, _TIMESTAMP)
        if run.key != key or run.form != entry.form or run.payload_type != _read(data, start, _PAYLOAD_TYPE):
            return count
        if _read(data, start, _SEQUENCE_NUMBER) != run.highest + 1 & 0xFFFF:
            return count
        if run.samples and (
            run.size != end - start
            or run.csrc_count != _read(data, start, _CSRC_COUNT)
            or _read(data, start, _EXTENSION)
        ):
            return count
        if run.is_timed:
            change_ms = transit_change_ms(timing, entry.time, timestamp)
            if change_ms > JUMP_MS:
                return count
            add_jitter(timing, change_ms, entry.frame, entry.time)
            timing.last_time, timing.last_timestamp = entry.time, timestamp
        if run.samples:
            add_samples(timing, timestamp, run.samples)
        run.highest, run.packets, run.last_frame, run.last_time = (
            run.highest + 1,
            run.packets + 1,
            entry.frame,
            entry.time,
        )
        if count < len(counted):
            counted[count, 0], counted[count, 1], counted[count, 2] = number, run.highest, timestamp
    return len(rows)
