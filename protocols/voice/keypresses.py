"""Key presses out of RFC 4733 packets, which repeat each one many times and may lose its start or end."""

from dataclasses import dataclass

from railgram.protocols.voice import rtp
from railgram.support.bounded import BoundedTable
from railgram.support.findings import DecodeError
from railgram.support.wrapping import distance_16, distance_32

_MAX_PRESSES = 4096
_LONGEST_SEGMENT = 0xFFFF
_EVENT_SIZE = 4
_LONGEST_PACKET = 320
"""In timestamp units: 40 ms, which is also the shortest key press."""


@dataclass
class KeyPress:
    event: int
    duration: int
    """In timestamp units."""
    timestamp: int
    time_ns: int = 0
    ended: bool = False

    @property
    def digit(self) -> str:
        return rtp.digit(self.event)


class KeyPresses:
    """One press is one timestamp and event, with the largest duration seen. Some senders stamp each packet anew."""

    def __init__(self) -> None:
        self.presses: list[KeyPress] = []
        self._by_start: BoundedTable[tuple[int, int], tuple[KeyPress, int]] = BoundedTable(_MAX_PRESSES)
        """With how much of the press came before that timestamp."""
        self._newest: rtp.AnyPacket | None = None

    def restart(self) -> None:
        """The sender may now use its timestamps again."""
        self._by_start.clear()
        self._newest = None

    def add(self, packet: rtp.AnyPacket, time_ns: int = 0) -> None:
        timestamp, payload, before = packet.timestamp, packet.payload, self._newest
        if is_newest := before is None or distance_16(packet.sequence_number, before.sequence_number) > 0:
            self._newest = packet
        for offset in range(0, len(payload) - _EVENT_SIZE + 1, _EVENT_SIZE):
            try:
                report = rtp.decode_event(payload[offset : offset + _EVENT_SIZE])
            except DecodeError:
                return
            known = self._earlier_part(timestamp, int(report.event))
            if known is None and before and not offset and not packet.marker:
                known = self._restamped(report, timestamp, before)
            elif known and known[0].ended and is_newest and packet.marker and not report.end:
                known = None  # The key is pressed again, and the timestamp has not moved.
            self._report(report, timestamp, known, time_ns)
            # Events packed into one packet follow each other with no pause (clause 2.5.1.5).
            timestamp = (timestamp + report.duration) & 0xFFFF_FFFF

    def _earlier_part(self, timestamp: int, event: int) -> tuple[KeyPress, int] | None:
        # A key held past the largest duration goes on in a new segment (clause 2.5.1.3).
        segment = self._by_start.get(((timestamp - _LONGEST_SEGMENT) & 0xFFFF_FFFF, event))
        return self._by_start.get((timestamp, event)) or (segment and (segment[0], segment[1] + _LONGEST_SEGMENT))

    def _restamped(
        self, report: rtp.TelephoneEvent, timestamp: int, before: rtp.AnyPacket
    ) -> tuple[KeyPress, int] | None:
        """The last press, if this report is too close behind it to be of another."""
        known = self._by_start.get((before.timestamp, int(report.event)))
        if known is None or (known[0].ended and not report.end):
            return None
        press, earlier = known
        reach = max(press.duration, report.duration) + 1 if report.end else press.duration
        is_within = 0 < distance_32(timestamp, press.timestamp) < reach
        is_next = 0 < distance_32(timestamp, before.timestamp) <= _LONGEST_PACKET
        return known if is_within or (is_next and earlier + report.duration >= press.duration) else None

    def _report(
        self, report: rtp.TelephoneEvent, timestamp: int, known: tuple[KeyPress, int] | None, time_ns: int
    ) -> None:
        if known is None:
            if len(self.presses) >= _MAX_PRESSES:
                return
            known = KeyPress(int(report.event), 0, timestamp, time_ns), 0
            self.presses.append(known[0])
        self._by_start[timestamp, int(report.event)] = press, earlier = known
        press.duration, press.ended = max(press.duration, earlier + report.duration), press.ended or bool(report.end)

    @property
    def digits(self) -> str:
        return "".join(press.digit for press in self.presses)
