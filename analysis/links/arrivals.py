"""Each count's latest new frames, in blocks of one table. Copies are known by them, and figures are made of them."""

from __future__ import annotations

from collections import defaultdict
from functools import lru_cache

import numpy as np

from railgram.analysis.links.rows import IN_ORDER, MAX_NETWORKS, NONE, OVERTAKEN, Arrival, CountRow, LaneRow
from railgram.support.kernel_tables import Table, hash_bytes
from railgram.support.kernels import Bytes, Floats, inner, kernel

MEASURED_AT, KEPT = 256, 64
"""When there are so many arrivals, all but the last `KEPT` go into the figures."""
ROOMS = (8, 48, MEASURED_AT + 1)


@kernel
def _digest(data: Bytes) -> int:
    return hash_bytes(0, data, 0, len(data))


@lru_cache(maxsize=64)
def digest_of(data: bytes) -> int:
    """What the kernel makes of the same bytes."""
    return _digest(np.frombuffer(bytearray(data), np.uint8))


@inner
def find_arrival(arrivals: Table[Arrival], count: CountRow, number: int) -> int:
    """Its index, or `NONE`."""
    for index in range(count.start + count.used - 1, count.start - 1, -1):
        arrival = arrivals[index]
        if arrival.number == number and arrival.standing != OVERTAKEN:
            return index
        if arrival.standing == IN_ORDER and (number - arrival.number) & count.mask <= count.mask >> 1:
            break
    return NONE


@inner
def find_original(arrivals: Table[Arrival], count: CountRow, lane: LaneRow, number: int, digest: int) -> int:
    """The arrival of this very frame on another lane, as is normal; or `NONE`."""
    index = find_arrival(arrivals, count, number)
    if index == NONE or arrivals[index].digest != digest or arrivals[index].lanes & lane.bit:
        return NONE
    return index


@inner
def add_carrier(arrivals: Table[Arrival], seen: Floats, index: int, lane: LaneRow, time: float) -> None:
    arrival = arrivals[index]
    arrival.lanes |= lane.bit
    if not arrival.networks >> lane.network & 1:
        arrival.networks |= 1 << lane.network
        seen[index * MAX_NETWORKS + lane.network] = time
        # Files and interfaces are not always merged in order of time.
        arrival.time = min(arrival.time, time)


@inner
def is_next(count: CountRow, number: int) -> bool:
    return count.next != NONE and (number == count.next or 0 < count.stride == (number - count.top) & count.mask)


@inner
def append(arrivals: Table[Arrival], count: CountRow, number: int, digest: int, frame: int, time: float) -> int:
    """There is always room for one more. Returns its index."""
    index = count.start + count.used
    count.used += 1
    arrival = arrivals[index]
    arrival.number, arrival.digest, arrival.frame, arrival.time = number, digest, frame, time
    arrival.lanes, arrival.networks, arrival.standing, arrival.counter, arrival.age_ms = 0, 0, IN_ORDER, NONE, NONE
    return index


@inner
def advance(count: CountRow, lane: LaneRow, number: int) -> None:
    if number != count.next and is_next(count, number):
        count.strides += 1
    count.top, count.next, lane.last = number, number + 1 & count.mask, number


@inner
def is_full(count: CountRow) -> bool:
    return count.used == count.room or count.used - count.measured >= MEASURED_AT


class ArrivalPool:
    """It grows, so no row of it may be held across `move`."""

    def __init__(self) -> None:
        self.table = Table(Arrival, 1024)
        self.seen: Floats = np.zeros(len(self.table) * MAX_NETWORKS)
        """For each arrival, when each network carried it."""
        self._used = 0
        self._free: defaultdict[int, list[int]] = defaultdict(list)

    def move(self, count: CountRow, room: int, first: int = 0) -> None:
        """Give a count so much room, and keep its arrivals from `first` on."""
        source, kept, start = count.start + first, count.used - first, count.start
        if room != count.room:
            start = self._block(room)
            self.give_back(count)
        for array in (self.table.array.view(np.int64), self.seen) if kept else ():
            width = len(array) // len(self.table)
            array[start * width : (start + kept) * width] = array[source * width : (source + kept) * width]
        count.start, count.room, count.used = start, room, kept

    def give_back(self, count: CountRow) -> None:
        if count.room:
            self._free[count.room].append(count.start)

    def _block(self, room: int) -> int:
        if self._free[room]:
            return self._free[room].pop()
        start, self._used = self._used, self._used + room
        if self._used > len(self.table):
            self.table.reserve(self._used)
            self.seen = np.concatenate([self.seen, np.zeros(len(self.table) * MAX_NETWORKS - len(self.seen))])
        return start
