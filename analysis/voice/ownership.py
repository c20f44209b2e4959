"""Which calls a stream belongs to, and when it ends. Equipment uses its ports and even its SSRC again."""

from __future__ import annotations

from railgram.analysis.voice.calls import Call
from railgram.analysis.voice.numbering import Arrival
from railgram.analysis.voice.streams import Stream
from railgram.analysis.voice.timing import PAUSE_NS
from railgram.protocols.voice.directory import Ends, MediaDirectory

LATE_MEDIA_NS = 2 * 10**9
"""How long after its call's end, or before its start, a packet may still be that call's."""


class Ownership:
    """Of one stream."""

    def __init__(self, stream: Stream, directory: MediaDirectory[Call], *, follows_another: bool) -> None:
        self._stream, self._directory = stream, directory
        self._calls: list[Call] = []
        self._announcing: dict[Call, Ends] = {}
        self._version: tuple[int, int] | None = None
        self._latest_start_ns = (stream.first_time_ns or 0) + (0 if follows_another else LATE_MEDIA_NS)
        """A call that began after this is not the stream's."""
        self.update()

    @property
    def calls_have_ended(self) -> bool:
        return bool(self._calls) and all(call.ended_ns is not None for call in self._calls)

    def update(self) -> None:
        """Take in what SDP has said since."""
        stream = self._stream
        if (version := self._directory.version(stream.source, stream.destination)) == self._version:
            return
        meaning = self._directory.meaning(stream.source, stream.destination)
        self._version, self._announcing = version, meaning.calls
        stream.describe(meaning)
        # A second call shares a stream only as the other leg of a back-to-back user agent.
        unclaimed, shared = not self._calls, any(call in meaning.calls for call in self._calls)
        for call, ends in meaning.calls.items():
            joins = self._could_be_of(call) if unclaimed else shared and all(ends) and call not in self._calls
            if joins and call.attach(stream, ends):
                self._calls.append(call)

    def ends_before(self, arrival: Arrival) -> bool:
        """Whether this packet, with the stream's addresses and SSRC, is the first of another stream."""
        stream, now_ns, ended = self._stream, arrival.time_ns or 0, self.calls_have_ended
        if ended and all(now_ns - (call.ended_ns or 0) > LATE_MEDIA_NS for call in self._calls):
            return True
        live = {call: ends for call, ends in self._now_announcing().items() if call.ended_ns is None}
        if not live or any(call in self._calls if self._calls else self._could_be_of(call) for call in live):
            return False
        if any(map(all, live.values())):
            return True
        # One end is too little to take it over: a new call may name a port before the old call's last packet.
        broke_off = now_ns - (stream.last_time_ns or 0) > PAUSE_NS or stream.numbers.is_restart(arrival)
        return broke_off and (ended or not self._calls)

    def _now_announcing(self) -> dict[Call, Ends]:
        ends = self._stream.source, self._stream.destination
        is_current = self._directory.version(*ends) == self._version
        return self._announcing if is_current else self._directory.meaning(*ends).calls

    def _could_be_of(self, call: Call) -> bool:
        began_in_time = call.invite is None or (call.invite.time_ns or 0) <= self._latest_start_ns
        first_ns = self._stream.first_time_ns or 0
        return began_in_time and (call.ended_ns is None or first_ns - call.ended_ns <= LATE_MEDIA_NS)
