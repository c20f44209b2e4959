"""SIP messages and UDP datagrams in; calls and streams out."""

from __future__ import annotations

from collections.abc import Mapping

from railgram.analysis.voice.calls import Call
from railgram.analysis.voice.spool import Spool, Track
from railgram.analysis.voice.streams import Stream
from railgram.protocols.voice.directory import MediaDirectory
from railgram.protocols.voice.probation import Held, Probation, StreamKey, read_packet
from railgram.protocols.voice.sdp import Format
from railgram.protocols.voice.sip import Message
from railgram.support.datagrams import Datagram, Endpoint

MAX_OPEN = 10_000
"""Calls, and streams. Past this, those idle the longest are closed."""
_IDLE_NS = 3600 * 10**9
_FINISHED_IDLE_NS = 120 * 10**9
_SWEEP_EVERY = 4096


class VoiceAnalysis:
    """What has been idle for an hour is closed, for `take_closed`; `finish` closes the rest.

    With a spool, the streams keep their audio.
    """

    def __init__(self, payload_types: Mapping[int, Format] | None = None, spool: Spool | None = None) -> None:
        self.directory = MediaDirectory(payload_types or {})
        self._closed: list[Stream | Call] = []
        self._spool = spool
        self._probation = Probation()
        self._streams: dict[StreamKey, Stream] = {}
        self._calls: dict[str, Call] = {}
        self._call_count = 0
        self._until_sweep = _SWEEP_EVERY
        self._swept_ns: int | None = None

    def add_sip(
        self, message: Message, frame: int, time_ns: int | None, source: Endpoint, destination: Endpoint
    ) -> None:
        if not message.call_id:
            return
        call = self._calls.get(message.call_id) or self._calls.setdefault(message.call_id, Call(message))
        if not call.number and Call.is_call(message):
            call.number = self._call_count = self._call_count + 1
        call.add(message, frame, time_ns, source, destination)
        self.directory.learn(message)
        self._count(time_ns)

    def add_datagram(self, datagram: Datagram, *, proven: bool = False) -> Stream | None:
        """Take any datagram, and return its stream if it is known as RTP by now. `proven` skips the probation."""
        source, destination = datagram.source, datagram.destination
        packet = read_packet(datagram)
        if packet is None and self.directory.announces(source, destination):
            encrypted = self.directory.meaning(source, destination).encrypted
            packet = read_packet(datagram, encrypted=True) if encrypted else None
        if packet is None:
            return None
        key = (source, destination, packet.ssrc)
        if stream := self._streams.get(key):
            if stream.directory_version != self.directory.version:
                self._describe(stream)
            stream.add(datagram, packet)
        elif self._probation.passes(key, datagram, packet) or proven or self.directory.announces(source, destination):
            stream = self._open(key, self._probation.release(key))
        else:
            return None
        self._count(datagram.time_ns)
        return stream

    def take_closed(self) -> list[Stream | Call]:
        """A call comes after its streams."""
        closed, self._closed = self._closed, []
        return closed

    def settle(self) -> None:
        """Bring every stream's figures up to date after a shortcut."""
        for stream in self._streams.values():
            if stream.steady:
                stream.settle()

    def finish(self) -> None:
        for key in self._probation:
            held = self._probation.release(key)
            if self.directory.announces(key[0], key[1]):
                self._open(key, held)
        self.settle()
        self._close(list(self._streams), list(self._calls))

    def _open(self, key: StreamKey, held: list[Held]) -> Stream:
        stream = self._streams[key] = Stream(key, *held[0], Track(self._spool) if self._spool else None)
        self._describe(stream)
        for datagram, packet in held:
            stream.add(datagram, packet)
        return stream

    def _describe(self, stream: Stream) -> None:
        meaning = self.directory.meaning(stream.source, stream.destination)
        stream.directory_version = self.directory.version
        stream.describe(meaning)
        unclaimed = not stream.call_ids
        for call_id, ends in meaning.calls.items():
            # One end is too little to take it over: a new call may name a port before the old call's last packet.
            if (call := self._calls.get(call_id)) and (unclaimed or all(ends)):
                call.attach(stream, ends)

    def _count(self, time_ns: int | None) -> None:
        self._until_sweep -= 1
        if not self._until_sweep:
            self._until_sweep = _SWEEP_EVERY
            # The earlier of two readings, so that one frame with a wild time closes nothing.
            now_ns, self._swept_ns = min(time_ns or 0, self._swept_ns or 0), time_ns
            self._sweep(now_ns)

    def _sweep(self, now_ns: int) -> None:
        self.settle()
        streams = sorted(self._streams, key=lambda key: self._streams[key].last_time_ns or 0)
        idle = sum(now_ns - (stream.last_time_ns or now_ns) > _IDLE_NS for stream in self._streams.values())
        calls = sorted(self._calls, key=lambda call_id: _expiry_ns(self._calls[call_id]))
        expired = sum(_expiry_ns(call) < now_ns for call in self._calls.values())
        self._close(streams[: max(idle, len(streams) - MAX_OPEN)], calls[: max(expired, len(calls) - MAX_OPEN)])

    def _close(self, keys: list[StreamKey], call_ids: list[str]) -> None:
        streams = sorted(map(self._streams.pop, keys), key=lambda s: (s.first_time_ns or 0, s.first_frame))
        for stream in streams:
            if not stream.call_ids:
                self._describe(stream)  # Its SDP may have come after its last packet.
            stream.steady_kind = None
            if stream.track:
                stream.track.flush()
        calls = sorted(map(self._calls.pop, call_ids), key=lambda call: (call.steps[0].time_ns or 0, call.number))
        for call in calls:
            self.directory.forget(call.call_id)
        self._closed += [*streams, *calls]


def _expiry_ns(call: Call) -> int:
    last_ns = max([call.last_time_ns or 0, *(stream.last_time_ns or 0 for stream in call.streams)])
    return last_ns + (_IDLE_NS if call.number else _FINISHED_IDLE_NS)
