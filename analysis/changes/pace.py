"""Thinning out the fields that change all the time."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Generic, TypeVar

_BUSY_AFTER = 4
_BUSY_GAP_S = 3.0
CALM_AFTER_S = 30.0
_MAX_PACED = 5000

T = TypeVar("T")


@dataclass(slots=True)
class Run(Generic[T]):
    """Changes of one field in quick succession."""

    count: int
    time: float
    latest: T

    @property
    def turns_busy(self) -> bool:
        return self.count == _BUSY_AFTER

    @property
    def is_busy(self) -> bool:
        return self.count >= _BUSY_AFTER


class Pace(Generic[T]):
    """For the fields of one sender."""

    def __init__(self) -> None:
        self._runs: dict[Hashable, Run[T]] = {}

    def count(self, name: Hashable, time: float, change: T) -> Run[T]:
        run = self._runs.pop(name, None)
        if run is None or time - run.time > (CALM_AFTER_S if run.is_busy else _BUSY_GAP_S):
            run = Run(0, time, change)
        run.count, run.time, run.latest = run.count + 1, time, change
        self._runs[name] = run
        if len(self._runs) > _MAX_PACED:
            del self._runs[next(iter(self._runs))]
        return run
