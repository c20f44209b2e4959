"""A train's speed and authority, packet by packet, for a short while around a fault."""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple, TypeVar

from railgram.analysis.line.devices import Device
from railgram.analysis.line.history import HOLE_S, History, Said
from railgram.analysis.line.model import Line
from railgram.analysis.line.track import Point, Track
from railgram.analysis.line.trains import NO_BRAKE_SPEED, Report, front_of, front_runs_up, is_braking
from railgram.analysis.links.link import SOURCE, Link
from railgram.analysis.links.networks import Stretch
from railgram.protocols.cbtc.ats_vobc import TrainInfo
from railgram.protocols.cbtc.codes import Direction
from railgram.protocols.cbtc.zc_vobc import TrainControl, TrainPosition

M = TypeVar("M", TrainControl, TrainInfo)

BEFORE_S, AFTER_S = 25.0, 20.0
MAX_CLOSEUPS = 100
"""Besides those of brakes."""
TRAIN = "VOBC"
_SAME_S, _CLOSEST_S, _OTHER_LINK_S = 5.0, 0.1, 1.0


class Sample(NamedTuple):
    time: float
    speed: int
    """In cm/s, like `limit`."""
    limit: int | None
    """Its emergency brake speed, which it tells only the ATS."""
    braking: bool
    front: Point | None
    upwards: bool
    """At its front."""
    end: Point | None
    """Of its authority."""


class CloseUp(NamedTuple):
    """All that the capture holds of the train during `stretch`, so a gap in the samples is one in its reports."""

    stretch: Stretch
    samples: list[Sample]


def train_on(link: Link) -> int | None:
    return link.ids[link.roles.index(TRAIN)] if link.ids and link.roles and TRAIN in link.roles else None


class CloseUps:
    def __init__(self, line: Line) -> None:
        self._line, self._spare = line, MAX_CLOSEUPS
        self._times: dict[int, list[float]] = defaultdict(list)
        self._planned: list[tuple[int, float]] = []
        self.of_train: dict[int, list[CloseUp]] = defaultdict(list)

    def plan_for(self, link: Link, time: float) -> None:
        """Of the train at one end of this link, if there is one, and while there is room."""
        train = train_on(link)
        if train is not None and self._spare and all(abs(time - each) > _SAME_S for each in self._times[train]):
            self._spare -= 1
            self.plan(train, time)

    def plan(self, train: int, time: float) -> None:
        self._times[train].append(time)
        self._planned.append((train, time))
        self._line.tracker.call_at_ticks(self)

    def settle(self, now: float) -> bool:
        due = [(train, time) for train, time in self._planned if time + AFTER_S <= now]
        self._planned = [each for each in self._planned if each not in due]
        for train, time in due:
            stretch = Stretch(max(time - BEFORE_S, self._line.tracker.remembered_since), time + AFTER_S)
            if stretch.start < stretch.end and (device := self._line.devices.find(TRAIN, train)):
                samples = _samples(self._line.history(*stretch), device, self._line.track)
                self.of_train[train].append(CloseUp(stretch, list(samples)))
        return bool(self._planned)


def _samples(history: History, train: Device, track: Track) -> Iterator[Sample]:
    infos = history.messages(train.sends_to("ATS"), TrainInfo)
    positions = history.messages(train.sends_to("ZC"), TrainPosition)
    controls = {
        link.ids[SOURCE]: history.messages([link], TrainControl) for link in train.receives_from("ZC") if link.ids
    }
    zc = 0
    for said in _one_link_at_a_time(positions, infos):
        report, info = said.what, _current(infos, said.time)
        zc = report.controlling_zc_id if isinstance(report, TrainPosition) else zc
        # Without the authority that its ZC gave, that which the train repeats to the ATS is taken.
        given = _current(controls.get(zc, []), said.time) or info
        end = Point.of(given.protection_section, given.protection_offset) if given and _faces(report, given) else None
        limit = info.ebi_speed if info and info.ebi_speed != NO_BRAKE_SPEED else None
        upwards = front_runs_up(track, report)
        yield Sample(said.time, report.speed, limit, is_braking(report), front_of(report), upwards, end)


def _faces(report: Report, given: TrainControl | TrainInfo) -> bool:
    """While a train changes ends, an authority for its other direction lies behind it, and would look overrun."""
    direction = given.ma_direction if isinstance(given, TrainControl) else given.direction
    return report.speed > 0 or {report.direction, direction} != {Direction.UP, Direction.DOWN}


def _one_link_at_a_time(positions: list[Said[TrainPosition]], infos: list[Said[TrainInfo]]) -> Iterator[Said[Report]]:
    """Each link has its own delay, so their reports together would zigzag. Those to a ZC are preferred."""
    reports: list[Said[Report]] = [*positions, *infos]
    last: Said[Report] | None = None
    for said in sorted(reports, key=lambda each: each.at):
        is_better = last and isinstance(last.what, TrainInfo) and isinstance(said.what, TrainPosition)
        if last is None or said.time - last.time >= (
            _CLOSEST_S if said.link is last.link or is_better else _OTHER_LINK_S
        ):
            yield (last := said)


def _current(messages: list[Said[M]], time: float) -> M | None:
    place = bisect_right(messages, time, key=lambda said: said.time)
    return messages[place - 1].what if place and time - messages[place - 1].time <= HOLE_S else None
