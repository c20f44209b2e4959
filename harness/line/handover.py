"""One ZC's side of the boundary with a neighbour (DBJ50/T-432-2022 7.6.3; T/CAMET 04011.4 table 6, annex A)."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from railgram.harness.line.authority import find_authority
from railgram.harness.line.devices import Device
from railgram.harness.line.role import Heard, copied, point_fields
from railgram.harness.line.track import OVERLAP_AREA, SECTION, Stretch, opposite
from railgram.harness.line.world import World
from railgram.protocols.cbtc import zc_zc
from railgram.protocols.cbtc.codes import Direction, SwitchPosition, YesNo
from railgram.protocols.cbtc.terms import ENVELOPE, position_fields
from railgram.protocols.cbtc.zc_vobc import TrainPosition
from railgram.protocols.cbtc.zc_zc import Authority, Boundary, HandoverState, Occupancy

_YARD_DATA_AGE_MS, _CI_LOST = 200, 0xFFFF
_LONGEST_DELAY_MS = 10_000
_RELAYED = (
    *("direction", "active_end", "controlling_zc_id", "stop_state", "emergency_brake_state", "control_level"),
    *("driving_mode", "ar_state", "integrity", "train_length", "overhang", "wheel_direction", "speed"),
    *position_fields(*ENVELOPE),
)


class Report(NamedTuple):
    """A train's last position. `where` runs from its min safe rear to its max safe front."""

    position: TrainPosition
    where: Stretch
    heard: Heard


class Border:
    """Two boundary points: trains leave this zone on one track, and come in on the other."""

    def __init__(self, world: World, own: Device, neighbour: Device) -> None:
        self._world, self._track, self.neighbour = world, world.plan.track, neighbour
        self._own = own
        self._zones = own.number - 1, neighbour.number - 1
        self.outward = Direction.UP if neighbour.number > own.number else Direction.DOWN
        self._way_out = self._track.zone_stretch(self.outward, own.number - 1)
        self._way_in = self._track.zone_stretch(opposite(self.outward), own.number - 1)
        self._theirs: dict[int, Boundary] = {}
        self._heard_at = 0
        self._leaving: tuple[int, Authority] | None = None
        self._entering = Boundary(boundary_id=self._id(self._way_in))

    def _id(self, way: Stretch) -> int:
        return self._track.boundary_id(way.direction, *self._zones)

    def listen(self, now: int, heard: Heard | None) -> None:
        if heard is None:
            self._theirs = {}
        elif status := heard.latest(zc_zc.HandoverStatus):
            self._theirs = {boundary.boundary_id: boundary for boundary in status.boundaries}
            self._heard_at = now - heard.age_ms

    @property
    def heard(self) -> bool:
        return bool(self._theirs)

    def delay_ms(self, now: int) -> int:
        return min(now - self._heard_at, _LONGEST_DELAY_MS)

    def may_reach(self, train: int, trains: Mapping[int, Stretch]) -> bool:
        """Whether a train's MA may run up to the boundary: one train at a time, and from inside the overlap area."""
        answer = self._theirs.get(self._id(self._way_out))
        return self._approaching(trains) == train and (answer is None or answer.handover_train_id in (0, train))

    def _approaching(self, trains: Mapping[int, Stretch]) -> int | None:
        boundary = self._way_out.end
        near = [
            (where.start, train)
            for train, where in trains.items()
            if where.direction == self.outward and where.start < boundary and where.end > boundary - OVERLAP_AREA
        ]
        return max(near)[1] if near else None

    def hand_over(self, train: int, authority: Authority) -> Authority | None:
        """Ask the neighbour to carry on an MA that ends on the boundary. Gives its part, once it has agreed."""
        self._leaving = train, authority
        answer = self._theirs.get(self._id(self._way_out))
        agreed = answer and answer.handover_train_id == train and answer.handover_state == HandoverState.TAKING_OVER
        return answer.ma if answer and agreed else None

    def take_over(self, now: int, allowed: Stretch, trains: Mapping[int, Stretch]) -> None:
        """Answer the neighbour's request, if there is one. An MA may use the track of `allowed`."""
        self._leaving = None
        self._entering = answer = Boundary(boundary_id=self._id(self._way_in))
        request = self._theirs.get(answer.boundary_id)
        if request is None or request.handover_state != HandoverState.HANDING_OVER:
            return
        train = answer.handover_train_id = request.handover_train_id
        authority, end = find_authority(self._world, now, train, allowed, allowed.start, trains)
        if end > allowed.start:
            answer.handover_state, answer.ma_valid, answer.ma = HandoverState.TAKING_OVER, YesNo.YES, authority
        else:
            answer.handover_state = HandoverState.ENTRY_REFUSED

    def taken_over(self, train: int) -> tuple[Authority, Authority] | None:
        """The neighbour's part of an entering train's MA, and this ZC's."""
        request = self._theirs.get(self._entering.boundary_id)
        if request and request.ma and self._entering.ma and self._entering.handover_train_id == train:
            return request.ma, self._entering.ma
        return None

    def messages(self, now: int, reports: Mapping[int, Report], trains: Mapping[int, Stretch]) -> list[Any]:
        way_out, way_in = self._way_out, self._way_in
        areas = (
            Stretch(way_out.direction, way_out.end - OVERLAP_AREA, way_out.end),
            Stretch(way_in.direction, way_in.start, way_in.start + OVERLAP_AREA),
        )
        sections = [
            self._trains_in(Stretch(area.direction, start, start + SECTION), reports, trains)
            for area in areas
            for start in range(area.start, area.end, SECTION)
        ]
        boundaries = sorted((self._outward_status(reports, trains), self._entering), key=lambda b: b.boundary_id)
        ci_lost = self._world.event("ci_lost", self._own, now)
        switches = [
            SwitchPosition.DEFAULT if ci_lost else self._world.switch_position(stop, now)
            for stop in self._track.crossovers[self.outward]
            if areas[0].start <= stop.crossover < areas[0].end
        ]
        return [
            zc_zc.SwitchStatus(switch_position=switches),
            zc_zc.PhysicalSectionStatus(
                sections=[
                    zc_zc.PhysicalSection(occupancy=Occupancy.OCCUPIED if s or ci_lost else Occupancy.CLEAR)
                    for s in sections
                ]
            ),
            zc_zc.HandoverStatus(boundaries=boundaries),
            zc_zc.HandoverTrains(
                trains=[
                    self._relay(train, report, area)
                    for area in areas
                    for train, report in reports.items()
                    if _overlaps(report.where, area)
                ]
            ),
            zc_zc.YardDataAge(yard_data_age_ms=_CI_LOST if ci_lost else _YARD_DATA_AGE_MS),
            zc_zc.TrainOrder(sections=[zc_zc.SectionTrains(train_id=ids) for ids in sections]),
        ]

    def _trains_in(self, section: Stretch, reports: Mapping[int, Report], trains: Mapping[int, Stretch]) -> list[int]:
        inside = sorted((where.start, train) for train, where in trains.items() if _overlaps(where, section))
        nearest_first = reversed(inside) if section.direction == self.outward else inside
        return [train if train in reports else zc_zc.NON_COMMUNICATING for _, train in nearest_first]

    def _outward_status(self, reports: Mapping[int, Report], trains: Mapping[int, Stretch]) -> Boundary:
        status = Boundary(boundary_id=self._id(self._way_out))
        if (train := self._approaching(trains)) is not None:
            status.approach_train_id = train if train in reports else zc_zc.NON_COMMUNICATING
            status.approach_distance = max(self._way_out.end - trains[train].end, 0)
            if train in reports:
                status.approach_control_level = reports[train].position.control_level
                status.approach_driving_mode = reports[train].position.driving_mode
        if self._leaving:
            status.handover_train_id, status.ma = self._leaving
            status.handover_state, status.ma_valid = HandoverState.HANDING_OVER, YesNo.YES
        return status

    def _relay(self, train: int, report: Report, area: Stretch) -> zc_zc.Train:
        fields = copied(report.position, *_RELAYED)
        # The neighbour has no map beyond the overlap area, so an envelope is cut off at its outer edge.
        leaving = area.direction == self.outward
        edge = area.start if leaving else area.end
        if report.where.start <= edge <= report.where.end:
            far = self._track.point(area.direction, edge, ending=not leaving)
            near = self._track.point(area.direction, report.where.end if leaving else report.where.start)
            for name in ENVELOPE:
                fields |= point_fields(name, near if name.endswith("front") == leaving else far)
        return zc_zc.Train(
            train_id=train,
            train_sequence=report.heard.sequence,
            train_cycle_ms=report.heard.cycle_ms,
            train_link_delay_ms=min(report.heard.age_ms, _LONGEST_DELAY_MS),
            front_screened=zc_zc.Screening.DONE,
            rear_screened=zc_zc.Screening.DONE,
            **fields,
        )


def _overlaps(one: Stretch, other: Stretch) -> bool:
    return one.direction == other.direction and one.start < other.end and one.end > other.start
