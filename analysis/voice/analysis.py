"""Batches in; calls and streams out. The driver has already settled which frames are SIP and which are RTP."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from railgram.analysis.voice.calls import Call
from railgram.analysis.voice.numbering import Arrival, checksum_of
from railgram.analysis.voice.ownership import Ownership
from railgram.analysis.voice.spool import Spool, Track
from railgram.analysis.voice.steady import SteadyStreams
from railgram.analysis.voice.streams import Stream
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
_MAX_CALLS_OF_ONE_ID = 16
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
        self._directory: MediaDirectory[Call] = MediaDirectory(payload_types or {})
        self._spool, self._drop_duplicates = spool, drop_duplicates
        self._streams: dict[Stream, Ownership] = {}
        self._latest: dict[StreamKey, Stream] = {}
        self._steady = SteadyStreams()
        self._calls: dict[str, list[Call]] = {}
        """By Call-ID, the latest last."""
        self._open_calls: dict[Call, None] = {}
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
        if not len(rows):
            return []
        with self._steady.reading(batch):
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
        return self._close(list(self._streams), list(self._open_calls))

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
                done += self._steady.follow(batch, rows[done:kept])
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
            summed = checksum_of(np.frombuffer(bytearray(data), np.uint8))
            arrival = Arrival(entry.frame, time_ns, packet, len(data), layer.missing > 0, summed)
            stream = self._stream_for((source, destination, packet.ssrc), arrival)
            if not stream.announced:
                # The driver held the packet back until an SDP announced it, and here that SDP is still to come.
                stream.expect(packet.payload_type, noted_format(layer), encrypted=encrypted)
            stream.add(arrival)
            if record is None and not layer.findings and not self._streams[stream].calls_have_ended:
                self._steady.begin(stream, arrival, entry)

    def _add_sip(
        self, message: Message, frame: int, time_ns: int | None, source: Endpoint, destination: Endpoint
    ) -> None:
        if not message.call_id:
            return
        call = self._call_for(message, time_ns, source, destination)
        if not call.number and Call.is_call(message):
            call.number = self._call_count = self._call_count + 1
        call.add(message, frame, time_ns, source, destination)
        ended = call.ended_ns is not None
        for place in (*self._directory.learn(call, message, source), *self._directory.set_ended(call, ended)):
            self._steady.end_at(place)
        for stream in call.streams if ended else ():
            self._steady.end(stream)

    def _call_for(self, message: Message, time_ns: int | None, source: Endpoint, destination: Endpoint) -> Call:
        """The one place that settles which call a message belongs to. Some equipment uses a Call-ID again."""
        calls = self._calls.setdefault(message.call_id, [])
        tagged = [call for call in reversed(calls) if call.has_tag(message)] or calls[-1:]
        if not tagged or tagged[0].is_followed_by(message, time_ns, source, destination):
            calls.append(call := Call(message))
            del calls[:-_MAX_CALLS_OF_ONE_ID]
            self._open_calls[call] = None
            return call
        is_new_attempt = message.method == "INVITE" and not message.to_party.tag
        return next((call for call in tagged if is_new_attempt or call.expects(message)), tagged[0])

    def _stream_for(self, key: StreamKey, arrival: Arrival) -> Stream:
        """The one place that settles which stream a packet belongs to. The stream is brought up to date."""
        if earlier := self._latest.get(key):
            self._steady.end(earlier)
            if not self._streams[earlier].ends_before(arrival):
                self._streams[earlier].update()
                return earlier
        stream = self._latest[key] = Stream(key, arrival, Track(self._spool) if self._spool else None)
        self._streams[stream] = Ownership(stream, self._directory, follows_another=earlier is not None)
        return stream

    def _sweep(self, time_ns: int) -> list[Stream | Call]:
        if abs(time_ns - self._swept_ns) < _SWEEP_NS and max(len(self._streams), len(self._open_calls)) <= MAX_OPEN:
            return []
        # The earlier of two readings, so that one frame with a wild time closes nothing.
        now_ns, self._swept_ns = min(time_ns, self._swept_ns), time_ns
        self._steady.end_all()
        streams = sorted(self._streams, key=lambda stream: stream.last_time_ns or 0)
        idle = sum(now_ns - (stream.last_time_ns or now_ns) > _IDLE_NS for stream in streams)
        calls = sorted(self._open_calls, key=_expiry_ns)
        expired = sum(_expiry_ns(call) < now_ns for call in calls)
        return self._close(streams[: max(idle, len(streams) - MAX_OPEN)], calls[: max(expired, len(calls) - MAX_OPEN)])

    def _close(self, streams: list[Stream], calls: list[Call]) -> list[Stream | Call]:
        for stream in streams:
            ownership, key = self._streams.pop(stream), (stream.source, stream.destination, stream.ssrc)
            if self._latest.get(key) is stream:
                del self._latest[key]
                if not stream.call_ids:
                    ownership.update()  # Its SDP may have come after its last packet.
            if stream.track:
                stream.track.flush()
        for call in calls:
            del self._open_calls[call]
            self._directory.forget(call)
            if others := [other for other in self._calls.pop(call.call_id, ()) if other is not call]:
                self._calls[call.call_id] = others
        streams.sort(key=lambda stream: (stream.first_time_ns or 0, stream.first_frame))
        return [*streams, *sorted(calls, key=lambda call: (call.steps[0].time_ns or 0, call.number))]


def _expiry_ns(call: Call) -> int:
    last_ns = max([call.last_time_ns or 0, *(stream.last_time_ns or 0 for stream in call.streams)])
    return last_ns + (_IDLE_NS if call.number else _FINISHED_IDLE_NS)
