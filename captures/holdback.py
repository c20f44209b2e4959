"""Keeping records in capture order while the first packets of a would-be RTP stream wait for their proof."""

from collections import deque

from railgram.captures.records import Record
from railgram.support.datagrams import Datagram

_MAX_WAITING = 20_000


class HoldBack:
    """A datagram keeps its place for `wait_ns` of capture time. If it is proven later, its record comes late."""

    def __init__(self, wait_ns: int) -> None:
        self.line: deque[Record | Datagram] = deque()
        self._wait_ns = wait_ns
        self._places: dict[int, Record | None] = {}

    def keep_place(self, datagram: Datagram) -> None:
        self.line.append(datagram)
        self._places[id(datagram)] = None

    def fill(self, datagram: Datagram, record: Record) -> bool:
        """False if the datagram has no place."""
        kept = id(datagram) in self._places
        if kept:
            self._places[id(datagram)] = record
        return kept

    def release(self, records: list[Record], now_ns: int | None, *, everything: bool = False) -> list[Record]:
        """Join `records` to the line, and return those that need wait no longer."""
        line, released = self.line, []
        line += records
        while line:
            first = line[0]
            if isinstance(first, Record):
                released.append(first)
            elif record := self._places[id(first)]:
                released.append(record)
            elif not everything and len(line) < _MAX_WAITING and self._may_wait(first, now_ns):
                break
            self._places.pop(id(line.popleft()), None)
        return released

    def _may_wait(self, datagram: Datagram, now_ns: int | None) -> bool:
        return now_ns is None or datagram.time_ns is None or abs(now_ns - datagram.time_ns) < self._wait_ns
