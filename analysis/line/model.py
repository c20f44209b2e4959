"""The line. It keeps what lasts, from the few packets that bring news, and looks back for the rest."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from itertools import pairwise
from math import inf

from railgram.analysis.line.devices import Devices
from railgram.analysis.line.history import History, Said
from railgram.analysis.line.maintenance import Maintenance
from railgram.analysis.line.runs import Runs
from railgram.analysis.line.track import LearntTrack, MappedTrack, Point, Track
from railgram.analysis.line.trains import Brake, Report, Train, front_of, is_braking, runs_up
from railgram.analysis.links import events
from railgram.analysis.links.link import SOURCE, Link
from railgram.analysis.links.tracker import LinkTracker
from railgram.analysis.links.watch import Watch
from railgram.captures.site import Site
from railgram.protocols.cbtc import zc_zc
from railgram.protocols.cbtc.ats_vobc import TrainInfo
from railgram.protocols.cbtc.codes import BrakeState, Direction, WheelDirection
from railgram.protocols.cbtc.zc_vobc import TrainPosition
from railgram.schema import Message
from railgram.support.bounded import BoundedTable

_STATE = ("emergency_brake_state", "stop_state", "control_level", "driving_mode")
_WATCHED: Mapping[type[Message], tuple[str, ...]] = {
    TrainPosition: (*_STATE, "controlling_zc_id", "direction", "max_front_section"),
    TrainInfo: _STATE,
    zc_zc.Train: ("emergency_brake_state",),
}
_ONE_RELAYED_BRAKE_S = 30.0
"""Two ZCs tell of one brake until the train stands."""
_MISSED_S = 2.0
_BREAKS = (events.Silent, events.Reopened, events.Restarted)


def with_line(watch: Watch) -> Watch:
    """Adds all that the line must hear of as it happens. Of a train's speed, that is only whether it is 0."""
    return watch._replace(
        fields=lambda kind, name: name in _WATCHED.get(kind, ()) or watch.fields(kind, name),
        zeros=lambda kind, name: (name == "speed" and kind in (TrainPosition, TrainInfo)) or watch.zeros(kind, name),
    )


class Line:
    """Give `take` every event of a tracker whose watch is `with_line`, and `read` the messages of each `Content`."""

    def __init__(self, tracker: LinkTracker, site: Site, *, draw: bool = False) -> None:
        self.tracker, self.site, self.devices = tracker, site, Devices()
        self._tracks = [LearntTrack(), *([MappedTrack(site.map)] if site.map else [])]
        """Both learn, since the map may yet turn out not to fit."""
        self.maintenance = Maintenance(site, self.devices)
        self.trains: BoundedTable[int, Train] = BoundedTable()
        self.runs = Runs() if draw else None
        """If they are to be drawn."""
        self.on_brake: Callable[[Brake], None] = lambda brake: None
        self.on_relayed_brake: Callable[[Said[zc_zc.Train]], None] = lambda said: None
        """Of a moving train whose own links are not in the capture, as one ZC tells another."""
        self._relayed: BoundedTable[int, float] = BoundedTable()
        self._placed: dict[Link, Report] = {}
        """Where each link last placed its train, if no packet has been missed since."""

    @property
    def track(self) -> Track:
        return self._tracks[-1]

    def drop_map(self) -> None:
        self.site, self._tracks = copy(self.site), self._tracks[:1]
        self.site.drop_map()

    def without_map(self) -> Line:
        """A view of the same line."""
        line = copy(self)
        line.drop_map()
        return line

    def history(self, since: float, until: float) -> History:
        return History(self.tracker, since, until)

    def retrace(self, reports: Sequence[Said[Report]]) -> None:
        """Learn the track from reports that were looked back for. Only those to a ZC are watched for it."""
        for before, said in pairwise(reports):
            if before.link is said.link and said.time - before.time < _MISSED_S:
                self._learn(before.what, said.what)

    def take(self, event: events.Event) -> None:
        self.devices.take(event)
        self.maintenance.take(event)
        if isinstance(event, _BREAKS):
            self._placed.pop(event.link, None)
        elif isinstance(event, events.CapturePaused | events.ClockSteppedBack):
            self._placed.clear()

    def read(self, content: events.Content, message: Message) -> None:
        if not (ids := content.link.ids):
            return
        if isinstance(message, Report):
            self._report(ids[SOURCE], Said(content.at, content.link, message))
        elif isinstance(message, zc_zc.HandoverTrains):
            for train in message.trains:
                self._relay(Said(content.at, content.link, train))

    def _report(self, number: int, said: Said[Report]) -> None:
        known = self.trains.get(number)
        train = self.trains[number] = known or Train(number, said, is_braking(said.what))
        if not known and train.braking and said.what.speed and not self._relayed.get(number):
            self.on_brake(Brake(train, said, None, 0))
        if isinstance(said.what, TrainPosition):
            self._learn(self._placed.get(said.link), said.what)
            self._placed[said.link] = said.what
        if brake := train.report(said):
            self.on_brake(brake)
        if self.runs and (front := front_of(said.what)):
            self.runs.add(number, said.time, front)

    def _relay(self, said: Said[zc_zc.Train]) -> None:
        number, braking = said.what.train_id, said.what.emergency_brake_state == BrakeState.APPLIED
        if number in self.trains:
            return
        if braking and said.what.speed and abs(said.time - self._relayed.get(number, -inf)) > _ONE_RELAYED_BRAKE_S:
            self._relayed[number] = said.time
            self.on_relayed_brake(said)

    def _learn(self, before: Report | None, report: Report) -> None:
        if (front := front_of(report)) is None or report.direction == Direction.DEFAULT:
            return
        upwards, rear = runs_up(report), Point.of(report.max_rear_section, report.max_rear_offset)
        for track in self._tracks:
            if before and before.direction == report.direction and front_of(before):
                forwards = report.wheel_direction == WheelDirection.FORWARD
                track.learn_step(before.max_front_section, front.section, upwards == forwards)
            if rear and rear.section != front.section and isinstance(report, TrainPosition):
                track.learn_length(rear, front, upwards, report.train_length)
