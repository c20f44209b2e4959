"""Things to do when the capture's clock reaches a time."""

import heapq
from collections.abc import Callable
from itertools import count


class Timers:
    def __init__(self) -> None:
        self._waiting: list[tuple[float, int, Callable[[], None]]] = []
        self._numbers = count()

    def at(self, time: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._waiting, (time, next(self._numbers), action))

    def run(self, now: float) -> None:
        while self._waiting and self._waiting[0][0] < now:
            heapq.heappop(self._waiting)[2]()
