"""Where a scenario's traffic is captured, and into how many files."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from railgram.harness.line.devices import Device, named_device
from railgram.support.settings import Settings

NETWORKS = ("A", "B")
WAYSIDE = "wayside"

Point = Device | None
"""A device's own ports, or None for the mirror port of the wayside network."""


class CaptureFile(NamedTuple):
    point: Point
    networks: tuple[int, ...]
    name: str
    """What tells it from the first file, such as `train-1.b`."""

    @property
    def point_name(self) -> str:
        return _point_name(self.point)


@dataclass(frozen=True, slots=True)
class CaptureSetup:
    points: Sequence[Point] = (None,)
    file_per_network: bool = False
    begins: float = 0

    @property
    def files(self) -> list[CaptureFile]:
        files = []
        for point in self.points:
            place = [] if point is self.points[0] else [_point_name(point)]
            if self.file_per_network:
                files += [CaptureFile(point, (n,), ".".join([*place, name.lower()])) for n, name in enumerate(NETWORKS)]
            else:
                files.append(CaptureFile(point, tuple(range(len(NETWORKS))), ".".join(place)))
        return files


def _point_name(point: Point) -> str:
    return point.name.lower().replace(" ", "-") if point else WAYSIDE


def named_point(settings: Settings, key: str, name: str, devices: Sequence[Device]) -> Point:
    return None if name.strip().lower() == WAYSIDE else named_device(settings, key, name, devices)
