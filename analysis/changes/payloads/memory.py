"""The kernel's tables, as Python fills and reads them."""

from __future__ import annotations

from collections.abc import Iterable
from math import inf

from railgram.analysis.changes.payloads.samples import as_bits
from railgram.analysis.changes.payloads.scan import GroupRow, Known, SenderRow, StreamRow
from railgram.analysis.links.rows import NONE
from railgram.support.kernel_tables import Buffer, Index, Table

MAX_STREAMS, MAX_STORED, MAX_GROUPS = 100_000, 1 << 26, 500_000


class Memory:
    def __init__(self) -> None:
        self.index, self._store = Index(), Buffer(1 << 12)
        self.senders, self.streams, self.groups = Table(SenderRow, 8), Table(StreamRow, 8), Table(GroupRow, 8)
        self._senders_used = self._groups_used = 0
        self._spare_groups: list[int] = []

    @property
    def known(self) -> Known:
        return Known(self.index.slots, self.senders, self.streams, self.groups, self._store.array)

    @property
    def is_full(self) -> bool:
        return len(self.index) >= MAX_STREAMS or self._store.used >= MAX_STORED or self._groups_used >= MAX_GROUPS

    def add_sender(self) -> int:
        self._senders_used += 1
        self.senders.reserve(self._senders_used)
        self.senders[self._senders_used - 1].stream = NONE
        return self._senders_used - 1

    def add_stream(self, key: int, sender: int, first: bytes) -> int:
        self.streams.reserve((number := len(self.index)) + 1)
        self.streams[number] = StreamRow(sender, self._store.append(first + b"\xff" * len(first)), 0, NONE)
        self.index.set(key, number)
        return number

    def add_group(self, row: GroupRow) -> int:
        if not self._spare_groups:
            self._spare_groups.append(self._groups_used)
            self._groups_used += 1
            self.groups.reserve(self._groups_used)
        self.groups[number := self._spare_groups.pop()] = row
        return number

    def drop_group(self, number: int) -> None:
        self.groups[number].time = 0
        self._spare_groups.append(number)

    def earliest_change(self, since: float) -> float:
        """Of the last changes of all groups, the earliest since that time. It may prove to be where one stopped."""
        times = self.groups.array["time"]
        return float(times[times > max(since, 0)].min(initial=inf))

    def last(self, stream: int, size: int) -> bytes:
        start = self.streams[stream].last
        return self._store.read(start, start + size)

    def free_bits(self, stream: int, size: int) -> int:
        """Those that are not set aside."""
        start = self.streams[stream].last + size
        return as_bits(self._store.read(start, start + size))

    def set_aside(self, stream: int, size: int, groups: Iterable[int], bits: int) -> None:
        """These groups, which have these bits between them, are all that the stream has now."""
        following = NONE
        for number in sorted(groups, key=lambda each: -self.groups[each].follows):
            self.groups[number].next, following = following, number
        self.streams[stream].group = following
        start, free = self.streams[stream].last + size, (1 << 8 * size) - 1 & ~bits
        self._store.array[start : start + size] = list(free.to_bytes(size, "little"))
