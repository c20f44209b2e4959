"""Each train: its emergency brakes, and the run that the report draws."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from railgram.analysis.links.events import Content, Fault
from railgram.analysis.links.frames import Moment
from railgram.analysis.links.link import SOURCE, Link
from railgram.analysis.links.tracker import LinkTracker
from railgram.analysis.rules.stories import ONE_BRAKE_S, Stories
from railgram.captures.site import Site
from railgram.protocols.cbtc.ats_vobc import TrainInfo
from railgram.protocols.cbtc.codes import BrakeState, Direction
from railgram.protocols.cbtc.zc_vobc import TrainControl, TrainPosition

MAX_POINTS = 1500
_AFTER_S = 3.0
_MAX_BRAKES_APART = 2000

Report = TrainPosition | TrainInfo


class Point(NamedTuple):
    time: float
    speed: int
    section: int
    offset: int
    upwards: bool
    end_section: int
    end_offset: int
    braking: bool


class _Authority(NamedTuple):
    time: float
    section: int
    offset: int


class _Brake(NamedTuple):
    link: Link
    at: Moment
    moving: bool


@dataclass(slots=True, eq=False)
class Train:
    links: dict[Link, bool] = field(default_factory=dict)
    """Those on which it reports, and whether it last reported a brake there."""
    braking: bool | None = None
    braked: float = -inf
    moving: bool = False
    stop_state: int | None = None
    told_by: Link | None = None
    zc: int = 0
    authorities: dict[int, _Authority] = field(default_factory=dict)
    points: list[Point] = field(default_factory=list)
    spacing: float = 0.25


class Trains:
    def __init__(self, tracker: LinkTracker, site: Site, tell: Callable[[Fault], None], *, draw: bool) -> None:
        self._tracker, self._tell, self._draw = tracker, tell, draw
        self._stories = Stories(tracker, site)
        self.trains: dict[int, Train] = {}
        self._brakes: deque[_Brake] = deque()
        self._count = 0

    def _train(self, number: int) -> Train:
        return self.trains.get(number) or self.trains.setdefault(number, Train())

    def stop_state(self, number: int, now: float) -> int | None:
        """None unless the train is still reporting."""
        train = self.trains.get(number)
        return train.stop_state if train and train.told_by and abs(now - train.told_by.heard) < 1.5 else None

    def authority(self, said: Content, message: TrainControl) -> None:
        if self._draw and said.link.ids:
            zc, number = said.link.ids
            end = _Authority(said.time, message.protection_section, message.protection_offset)
            self._train(number).authorities[zc] = end

    def report(self, said: Content, message: Report) -> None:
        """A train tells several devices the same, each with its own delay. The first to hear of a change counts."""
        link = said.link
        assert link.ids
        train, braking = self._train(link.ids[SOURCE]), message.emergency_brake_state == BrakeState.APPLIED
        if train.links.get(link) != braking:
            if braking and train.braking is False and said.time - train.braked > ONE_BRAKE_S:
                train.braked = said.time
                self._brakes.append(_Brake(link, said.at, train.moving or message.speed > 0))
                self._tracker.call_at_ticks(self)
            train.links[link] = train.braking = braking
        train.moving, train.stop_state, train.told_by = message.speed > 0, message.stop_state, link
        if self._draw:
            self._plot(train, message, said.time)

    @staticmethod
    def _plot(train: Train, message: Report, time: float) -> None:
        """A long run is thinned, but keeps the moments at which a brake came on or off."""
        train.zc = message.controlling_zc_id if isinstance(message, TrainPosition) else train.zc
        points, braking = train.points, bool(train.braking)
        if points and time - points[-1].time < train.spacing and braking == points[-1].braking:
            return
        own = (message.protection_section, message.protection_offset) if isinstance(message, TrainInfo) else (0, 0)
        given = train.authorities.get(train.zc) or max(train.authorities.values(), default=_Authority(time, *own))
        front = message.max_front_section, message.max_front_offset, message.direction != Direction.DOWN
        points.append(Point(time, message.speed, *front, given.section, given.offset, braking))
        if len(points) > MAX_POINTS:
            train.spacing = max(2 * train.spacing, (time - points[0].time) / MAX_POINTS)
            edges = [n for n in range(1, len(points)) if points[n].braking != points[n - 1].braking][: MAX_POINTS // 4]
            points[:] = [points[n] for n in sorted({*range(0, len(points), 2), *edges})]

    def settle(self, now: float) -> bool:
        while self._brakes and now - self._brakes[0].at.time >= _AFTER_S:
            link, at, moving = self._brakes.popleft()
            self._count += 1
            values, apart = {"story": self._stories.of_brake(link, at)}, min(self._count, _MAX_BRAKES_APART + 1)
            self._tell(Fault(at, link, "train.emergency_brake", values, 1, None if moving else "info", apart=apart))
        return bool(self._brakes)
