"""What a scenario has happen on the line, and the emergency brakes that come of it."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from railgram.harness.line.devices import Device
from railgram.harness.line.track import Stop

OrderKind = Literal["hold", "skip", "restrict", "obstruct"]
PlatformKind = Literal["switch", "psd", "esb", "signal"]
TrainKind = Literal[
    "stop", "drive", "reverse", "roll", "alarm", "position_lost", "integrity_lost", "doors", "button", "stable"
]
EventKind = Literal[OrderKind, PlatformKind, TrainKind, "ci_lost"]

ALARMS = tuple(
    f"fault_{part}" for part in ("ato", "btm", "hmi", "radar", "tims", "speed_sensor", "accelerometer", "atp")
)


@dataclass(frozen=True, slots=True, eq=False)
class Event:
    """An operator's order or a failure, which holds for a while at one platform or device."""

    kind: EventKind
    subject: Stop | Device
    start_ms: int
    end_ms: int
    speed_kmh: int = 0
    listed_ms: int = 0
    """How long an MA lists an open door or a pressed button before it is cut."""
    special_reason: int | None = None
    alarm: str = ""


class Start(NamedTuple):
    """Where a train is when the run begins: so many centimetres past the stopping mark of a platform."""

    stop: Stop
    distance: int = 0
    speed_kmh: int = 0

    @property
    def front(self) -> int:
        return self.stop.mark + self.distance


class Root(NamedTuple):
    kind: str
    id: int | str | None = None


class Reason(NamedTuple):
    """Why the brake is needed, in the words that `check` uses for a cause and its root."""

    cause: str
    root: Root | None = None
    zc: Device | None = None
    """Of a timeout. A train cannot know why this ZC fell silent, so the root is left open."""


class Brake(NamedTuple):
    """An emergency brake of a moving train."""

    train: Device
    at_ms: int
    reason: Reason
