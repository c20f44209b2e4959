"""Batches in; calls and streams out. The driver has already settled which frames are SIP and which are RTP."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from railgram.analysis.voice.calls import Call
from railgram.analysis.voice.spool import Spool, Track
from railgram.analysis.voice.steady import SteadyStreams
from railgram.analysis.voice.streams import Arrival, Stream
from railgram.captures.batch import Batch
from railgram.captures.kernels.rows import KEPT, NO_TIME
from railgram.protocols.voice import rtp
from railgram.protocols.voice.codec import RTP_CODEC, SIP_CODEC, noted_format
from railgram.protocols.voice.directory import MediaDirectory, StreamKey
from railgram.protocols.voice.sdp import Format
from railgram.protocols.voice.sip import Message
from railgram.support.datagrams import Endpoint
from railgram.support.kernels import Ints

MAX_OPEN = 10_000
"""Calls, and streams. Past this, those idle the longest are closed."""
_IDLE_NS = 3600 * 10**9
_FINISHED_IDLE_NS = 120 * 10**9
_SWEEP_ROWS, _SWEEP_NS = 4096, 30 * 10**9
"""Idle calls and streams are looked for after every so many rows, if so much time has passed or a table is full."""


class VoiceAnalysis:
    """What has been idle for an hour is closed, and `finish` closes the rest. A call comes after its streams.

    With a spool, the streams keep their audio.
    """

    def __init__(
        self,
        payload_types: Mapping[int, Format] | None = None,
        spool: Spool | None = None,
        *,
        drop_duplicates: bool = False,
    ) -> None:
        # The driver's own directory is a batch ahead of this one.
        self._directory = MediaDirectory(payload_types or {})
        self._spool, self._drop_duplicates = spool, drop_duplicates
        self._streams: dict[StreamKey, Stream] = {}
        self._steady = SteadyStreams()
        self._calls: dict[str, Call] = {}
        self._call_count = self._swept_ns = 0
        self._until_sweep = _SWEEP_ROWS

    def read(self, batches: Iterable[Batch]) -> Iterator[Stream | Call]:
        """Each as it is closed."""
        for batch in batches:
            yield from self.feed(batch)
        yield from self.finish()

    def feed(self, batch: Batch) -> list[Stream | Call]:
        """Returns those that are now closed. Rows of other protocols are passed over."""
        rows, closed = self._voice_rows(batch), []
        while len(rows):
            part, rows = rows[: self._until_sweep], rows[self._until_sweep :]
            self._add_rows(batch, part)
            self._until_sweep -= len(part)
            if not self._until_sweep:
                self._until_sweep = _SWEEP_ROWS
                closed += self._sweep(max(batch.rows[part.item(-1)].time, 0))
        return closed

    def finish(self) -> list[Stream | Call]:
        self._steady.end_all()
        return self._close(list(self._streams), list(self._calls))

    def _voice_rows(self, batch: Batch) -> Ints:
        forms = [number for number, form in batch.forms.items() if form.layers[0].codec is RTP_CODEC]
        wanted = np.isin(batch.rows.column("form"), forms)
        for row, record in batch.kept.items():
            wanted[row] = bool(record.layers) and record.layers[0].handler in (SIP_CODEC, RTP_CODEC)
        if self._drop_duplicates:
            wanted &= batch.rows.column("duplicate") == 0
        return np.flatnonzero(wanted).astype(np.int64)

    def _add_rows(self, batch: Batch, rows: Ints) -> None:
        done = 0
        for kept in [*np.flatnonzero(batch.rows.column("form")[rows] == KEPT).tolist(), len(rows)]:
            while done < kept:
                done += self._steady.follow(batch, rows[done:kept], keep_audio=self._spool is not None)
                if done < kept:
                    self._add_row(batch, rows.item(done))
                    done += 1
            if kept < len(rows):
                self._add_row(batch, rows.item(kept))
                done += 1

    def _add_row(self, batch: Batch, row: int) -> None:
        entry, record = batch.rows[row], batch.kept.get(row)
        source, destination, *_ = batch.routes[entry.route]
        if source is None or destination is None:
            return
        time_ns = None if entry.time == NO_TIME else entry.time
        layer = (record or batch.forms[entry.form].example).layers[0]
        if layer.handler is SIP_CODEC:
            self._add_sip(layer.message, entry.frame, time_ns, source, destination)
            return
        data, notes = batch.layer_data(row), layer.notes or {}
        encrypted = bool(notes.get("encrypted"))
        if packet := rtp.read_packet(data, layer.missing, encrypted=encrypted):
            arrival = Arrival(entry.frame, time_ns, packet, len(data), layer.missing > 0)
            stream = self._stream_for((source, destination, packet.ssrc), arrival)
            if not stream.announced:
                # The driver held the packet back until an SDP announced it, and here that SDP is still to come.
                stream.expect(packet.payload_type, noted_format(layer), encrypted=encrypted)
            stream.add(arrival)
            if record is None and not layer.findings:
                self._steady.begin(stream, arrival, entry)

    def _add_sip(
        self, message: Message, frame: int, time_ns: int | None, source: Endpoint, destination: Endpoint
    ) -> None:
        if not message.call_id:
            return
        call = self._calls.get(message.call_id) or self._calls.setdefault(message.call_id, Call(message))
        if not call.number and Call.is_call(message):
            call.number = self._call_count = self._call_count + 1
        call.add(message, frame, time_ns, source, destination)
        for place in self._directory.learn(message):
            self._steady.end_at(place)

    def _stream_for(self, key: StreamKey, arrival: Arrival) -> Stream:
        """The one place that settles which stream a packet belongs to. The stream is brought up to date."""
        stream = self._streams.get(key)
        if stream is None:
            stream = self._streams[key] = Stream(key, arrival, Track(self._spool) if self._spool else None)
        self._steady.end(stream)
        if stream.directory_version != self._directory.version(stream.source, stream.destination):
            self._describe(stream)
        return stream

    def _describe(self, stream: Stream) -> None:
        meaning = self._directory.meaning(stream.source, stream.destination)
        stream.directory_version = self._directory.version(stream.source, stream.destination)
        stream.describe(meaning)
        unclaimed = not stream.call_ids
        for call_id, ends in meaning.calls.items():
            # One end is too little to take it over: a new call may name a port before the old call's last packet.
            if (call := self._calls.get(call_id)) and (unclaimed or all(ends)):
                call.attach(stream, ends)

    def _sweep(self, time_ns: int) -> list[Stream | Call]:
        if abs(time_ns - self._swept_ns) < _SWEEP_NS and max(len(self._streams), len(self._calls)) <= MAX_OPEN:
            return []
        # The earlier of two readings, so that one frame with a wild time closes nothing.
        now_ns, self._swept_ns = min(time_ns, self._swept_ns), time_ns
        self._steady.end_all()
        streams = sorted(self._streams, key=lambda key: self._streams[key].last_time_ns or 0)
        idle = sum(now_ns - (stream.last_time_ns or now_ns) > _IDLE_NS for stream in self._streams.values())
        calls = sorted(self._calls, key=lambda call_id: _expiry_ns(self._calls[call_id]))
        expired = sum(_expiry_ns(call) < now_ns for call in self._calls.values())
        return self._close(streams[: max(idle, len(streams) - MAX_OPEN)], calls[: max(expired, len(calls) - MAX_OPEN)])

    def _close(self, keys: list[StreamKey], call_ids: list[str]) -> list[Stream | Call]:
        streams = sorted(map(self._streams.pop, keys), key=lambda s: (s.first_time_ns or 0, s.first_frame))
        for stream in streams:
            if not stream.call_ids:
                self._describe(stream)  # Its SDP may have come after its last packet.
            if stream.track:
                stream.track.flush()
        calls = sorted(map(self._calls.pop, call_ids), key=lambda call: (call.steps[0].time_ns or 0, call.number))
        for call in calls:
            self._directory.forget(call.call_id)
        return [*streams, *calls]


def _expiry_ns(call: Call) -> int:
    last_ns = max([call.last_time_ns or 0, *(stream.last_time_ns or 0 for stream in call.streams)])
    return last_ns + (_IDLE_NS if call.number else _FINISHED_IDLE_NS)
