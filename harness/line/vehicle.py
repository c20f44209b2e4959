"""A train's movement, in whole centimetres and milliseconds so that every machine gets the same result."""

from collections.abc import Iterable
from math import isqrt

from railgram.harness.line.events import Start
from railgram.harness.line.track import TRAIN_LENGTH, Stretch, opposite

_ACCELERATION, _SERVICE_BRAKE, _EMERGENCY_BRAKE = 100, 80, 120  # cm/s²
_REVERSING, _ROLLING = 40, 20  # cm/s²
_UNCERTAINTY = 1_00


def cm_per_s(km_per_h: int) -> int:
    return km_per_h * 1000 // 36


class Vehicle:
    def __init__(self, start: Start, line_length: int) -> None:
        self.direction, self.front, self.speed = start.stop.direction, start.front, cm_per_s(start.speed_kmh)
        self.backward = False
        self.run_backward = 0
        """Since it last stood still."""
        self._line_length = line_length

    @property
    def body(self) -> Stretch:
        return Stretch(self.direction, self.front - TRAIN_LENGTH, self.front)

    @property
    def max_front(self) -> int:
        return self.front + _UNCERTAINTY

    @property
    def min_rear(self) -> int:
        return self.front - TRAIN_LENGTH - _UNCERTAINTY

    @property
    def envelope(self) -> tuple[int, int, int, int]:
        """In the order of the wire: max and min safe front, max and min safe rear."""
        return self.max_front, self.front - _UNCERTAINTY, self.min_rear + 2 * _UNCERTAINTY, self.min_rear

    def brake_speed(self, point: int) -> int:
        """The speed above which even the emergency brake could not stop it before that point."""
        return isqrt(2 * _EMERGENCY_BRAKE * max(point - self.max_front, 0))

    def drive(self, elapsed_ms: int, target: int, limits: Iterable[tuple[int, int]]) -> None:
        """Move towards a stop at `target`. Each limit is a place, and the speed not to be passed from there on."""
        next_front = self.front + self.speed * elapsed_ms // 1000
        allowed = min(
            isqrt(speed * speed + 2 * _SERVICE_BRAKE * max(place - next_front, 0))
            for place, speed in ((target, 0), *limits)
        )
        slowest = self.speed - _EMERGENCY_BRAKE * elapsed_ms // 1000
        self._move(elapsed_ms, max(min(allowed, self.speed + _ACCELERATION * elapsed_ms // 1000), slowest))
        if abs(target - self.front) <= _UNCERTAINTY // 2 and self.speed <= _EMERGENCY_BRAKE * elapsed_ms // 1000:
            self.front, self.speed = max(target, self.front), 0

    def run_at(self, elapsed_ms: int, speed: int) -> None:
        """Make for a speed, whatever lies ahead. A train that is moving backward comes to a stand first."""
        slowest = self.speed - _SERVICE_BRAKE * elapsed_ms // 1000
        fastest = self.speed + _ACCELERATION * elapsed_ms // 1000
        self._move(elapsed_ms, slowest if self.backward else max(min(speed, fastest), slowest))

    def run_back(self, elapsed_ms: int, speed: int | None) -> None:
        """Come to a stand, and then reverse at a speed, or with None roll down the gradient."""
        if self.speed and not self.backward:
            self.run_at(elapsed_ms, 0)
            return
        self.backward = True
        gained = self.speed + (_ROLLING if speed is None else _REVERSING) * elapsed_ms // 1000
        self._move(elapsed_ms, gained if speed is None else min(speed, gained))

    def emergency_brake(self, elapsed_ms: int) -> None:
        self._move(elapsed_ms, self.speed - _EMERGENCY_BRAKE * elapsed_ms // 1000)

    def _move(self, elapsed_ms: int, speed: int) -> None:
        speed = max(speed, 0)
        run = (self.speed + speed) * elapsed_ms // 2000
        front = self.front + (-run if self.backward else run)
        self.front = min(max(front, TRAIN_LENGTH + _UNCERTAINTY), self._line_length - _UNCERTAINTY)
        self.speed = speed if self.front == front else 0  # at the buffer stop
        self.backward &= self.speed > 0
        self.run_backward = self.run_backward + run if self.backward else 0

    def change_ends(self) -> None:
        self.direction, self.front = opposite(self.direction), self._line_length - self.front + TRAIN_LENGTH
