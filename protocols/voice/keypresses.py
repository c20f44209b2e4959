"""Key presses out of RFC 4733 packets, which repeat each one many times and may lose its start or end."""

from dataclasses import dataclass

from railgram.protocols.voice import rtp
from railgram.support.findings import DecodeError

_MAX_PRESSES = 4096
_LONGEST_SEGMENT = 0xFFFF
_EVENT_SIZE = 4


@dataclass
class KeyPress:
    event: int
    duration: int
    """In timestamp units."""
    timestamp: int
    time_ns: int = 0

    @property
    def digit(self) -> str:
        return rtp.digit(self.event)


class KeyPresses:
    """One press is one timestamp and event, with the largest duration seen."""

    def __init__(self) -> None:
        self.presses: list[KeyPress] = []
        self._by_start: dict[tuple[int, int], KeyPress] = {}

    def add(self, timestamp: int, payload: bytes, time_ns: int = 0) -> None:
        for offset in range(0, len(payload) - _EVENT_SIZE + 1, _EVENT_SIZE):
            try:
                report = rtp.decode_event(payload[offset : offset + _EVENT_SIZE])
            except DecodeError:
                return
            self._report(timestamp, int(report.event), report.duration, time_ns)
            # Events packed into one packet follow each other with no pause (clause 2.5.1.5).
            timestamp = (timestamp + report.duration) & 0xFFFF_FFFF

    def _report(self, timestamp: int, event: int, duration: int, time_ns: int) -> None:
        press = self._by_start.get((timestamp, event))
        if press is None:
            if len(self._by_start) >= _MAX_PRESSES:
                return
            # A key held past the largest duration goes on in a new segment (clause 2.5.1.3).
            press = self._by_start.get(((timestamp - _LONGEST_SEGMENT) & 0xFFFF_FFFF, event))
            if press is None:
                press = KeyPress(event, 0, timestamp, time_ns)
                self.presses.append(press)
            self._by_start[timestamp, event] = press
        press.duration = max(press.duration, ((timestamp - press.timestamp) & 0xFFFF_FFFF) + duration)

    @property
    def digits(self) -> str:
        return "".join(press.digit for press in self.presses)
