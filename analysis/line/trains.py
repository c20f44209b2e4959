"""Each train's state, as it last reported it, and its emergency brakes."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from railgram.analysis.line.history import Said
from railgram.analysis.line.maintenance import Spell
from railgram.analysis.line.track import Point, Track, sections_on
from railgram.analysis.links.link import Link
from railgram.protocols.cbtc.ats_vobc import TrainInfo
from railgram.protocols.cbtc.codes import BrakeState, ControlLevel, Direction, DrivingMode, StopState
from railgram.protocols.cbtc.zc_vobc import TrainPosition

KMH_PER_CMS = 0.036
NO_BRAKE_SPEED = 0xFFFF
ONE_BRAKE_S = 5.0
"""A link that lags can report a brake again after another has reported its release."""
_REPORTING_S = 1.5
_STABLED_AFTER_S = 10.0
_STABLED_IN_SERVICE_AFTER_S = 600.0

Report = TrainPosition | TrainInfo


def front_of(report: Report) -> Point | None:
    return Point.of(report.max_front_section, report.max_front_offset)


def rear_of(report: Report) -> Point | None:
    return Point.of(report.min_rear_section, report.min_rear_offset)


def runs_up(report: Report) -> bool:
    return report.direction != Direction.DOWN


def front_runs_up(track: Track, report: Report) -> bool:
    """A train gives its direction at its rear, and that of the line may turn round under it, as on a loop."""
    rear, front, upwards = rear_of(report), front_of(report), runs_up(report)
    if rear and front and (sections_on(track, rear, front, upwards) or 0) > 0:
        return track.heading(rear.section, front.section, upwards)
    return upwards


def is_braking(report: Report) -> bool:
    return report.emergency_brake_state == BrakeState.APPLIED


class Brake(NamedTuple):
    train: Train
    reported: Said[Report]
    """The first report that shows it, on any link."""
    before: Report | None
    """The train's state until then, if it was seen. Its speed and offsets are older, since they are not watched."""
    zc: int
    """The ZC that was controlling the train, or 0."""
    spell: Spell | None = None
    """Set if only its maintenance reports show it. `reported` is then its last state, with their time and speed."""


@dataclass(slots=True, eq=False)
class Train:
    """It tells several devices the same, each with its own delay. The first to hear of a change counts."""

    id: int
    latest: Said[Report]
    braking: bool
    zc: int = 0
    braked: float = -inf
    standing_since: float = -inf
    """Infinite while it moves."""
    arrivals: deque[float] = field(default_factory=lambda: deque(maxlen=2))
    """When it last came to a stand on the mark."""
    _told: dict[Link, bool] = field(default_factory=dict)
    """Whether each link last reported a brake."""

    def report(self, said: Said[Report]) -> Brake | None:
        report, before, brake = said.what, self.latest.what, None
        if self._told.get(said.link) != (braking := is_braking(report)):
            if braking and not self.braking and abs(said.time - self.braked) > ONE_BRAKE_S:
                brake, self.braked = Brake(self, said, before, self.zc), said.time
            self._told[said.link] = self.braking = braking
        if report.stop_state == StopState.ON_THE_MARK != before.stop_state:
            self.arrivals.append(said.time)
        if isinstance(report, TrainPosition):
            self.zc = report.controlling_zc_id or self.zc
        self.latest, self.standing_since = said, inf if report.speed else min(self.standing_since, said.time)
        return brake

    def stop_state(self, now: float) -> int | None:
        """None unless it is still reporting."""
        return self.latest.what.stop_state if abs(now - self.latest.link.heard) < _REPORTING_S else None

    def is_stabled(self, now: float) -> bool:
        """It stands out of service: under no ZC's control, or with its brake applied for a long time."""
        report, stood = self.latest.what, now - self.standing_since
        if report.control_level == ControlLevel.INTERLOCKING or report.driving_mode in (
            DrivingMode.RM,
            DrivingMode.EUM,
        ):
            return stood >= _STABLED_AFTER_S
        return self.braking and min(stood, now - self.braked) >= _STABLED_IN_SERVICE_AFTER_S
