"""What one line's ATS tells the next of the station at their border (DBJ50/T-432-2022 7.1.6; T/CAMET 04011.6 5.2.3)."""

from datetime import datetime
from hashlib import sha256
from typing import Any, NamedTuple
from uuid import UUID

from railgram.harness.line.devices import Device
from railgram.harness.line.role import Heard, copied
from railgram.harness.line.track import OVERLAP_AREA, SECTION, Stop, opposite
from railgram.harness.line.vehicle import cm_per_s
from railgram.harness.line.world import World
from railgram.protocols.cbtc import ats_ats, ats_codes, ats_records, colour_code
from railgram.protocols.cbtc.ats_codes import Answer, Deviation, DeviceType, Heading, SkipType, Standstill
from railgram.protocols.cbtc.ats_vobc import AtoCommand, DoorState, TrainInfo
from railgram.protocols.cbtc.codes import AtoMode, BrakeState, ControlLevel, Direction, Integrity, StopState

_CLOCK = ("year", "month", "day", "hour", "minute", "second")
_GREEN, _RED = 1, 3
_CROSSING_TIME_S = 75


class Seen(NamedTuple):
    """A train that this ATS commands."""

    train: Device
    info: TrainInfo
    front: int
    command: AtoCommand


class Mirror:
    def __init__(self, world: World, own: Device, neighbour: Device) -> None:
        self._world, self._plan, self._line, self.neighbour = world, world.plan, own.number, neighbour
        track = world.plan.track
        outward = Direction.UP if neighbour.number > own.number else Direction.DOWN
        self._last = [s for s in track.stops[outward][:-1] if world.plan.line_of(s.zone) == own.number][-1]
        self._first = track.platform(opposite(outward), self._last.station)
        self._theirs = track.next_stop(outward, self._last.end)
        self._announced_skip = False
        self._unconfirmed: ats_ats.SkipStopCommand | None = None

    def messages(self, now: int, heard: Heard | None, seen: list[Seen]) -> list[Any]:
        opening: dict[str, Any] = {"line_id": self._line, "time": _time(self._plan.clock(now))}
        near = [each for each in seen if any(self._around(stop, each) for stop in (self._last, self._first))]
        leaving = [each for each in near if each.info.direction == self._last.direction]
        station = self._last.station
        display = ats_records.DisplayStation(station_id=station, devices=self._devices(now))
        trains = ats_records.TrainsStation(station_id=station, trains=[self._state(each) for each in near])
        due = ats_records.RegulationStation(station_id=station, trains=[self._due(now, each) for each in leaving])
        skip_stop = self._command_skips if self._plan.profile == "camet" else self._query_skips
        return [
            ats_ats.YardDisplay(stations=[display], **opening),
            ats_ats.Trains(stations=[trains], **opening),
            ats_ats.Regulation(stations=[due], **opening),
            *skip_stop(now, heard or Heard(), leaving),
        ]

    def _around(self, stop: Stop, seen: Seen) -> bool:
        return (
            seen.info.direction == stop.direction and -OVERLAP_AREA <= seen.front - stop.start < SECTION + OVERLAP_AREA
        )

    def _devices(self, now: int) -> list[ats_records.Device]:
        world, devices = self._world, []
        not_reset = int(self._plan.profile == "dbj50")
        for stop in (self._last, self._first):
            for start in range(stop.start - OVERLAP_AREA, stop.end + OVERLAP_AREA, SECTION):
                occupied = world.occupied(stop.direction, start, now)
                state = {"locked": 1, "cbtc_occupied": occupied, "od_occupancy": 2 + occupied}
                section = self._plan.track.point(stop.direction, start)[0]
                devices.append(_device(DeviceType.LOGICAL_SECTION, section, axle_counter_reset=not_reset, **state))
            devices += [
                _device(
                    DeviceType.SIGNAL, stop.signal_id, low_colour=_GREEN if world.signal_clear(stop, now) else _RED
                ),
                _device(DeviceType.PLATFORM_DOOR, stop.psd_id, door_state=not world.doors_locked(stop.psd_id, now)),
                _device(DeviceType.EMERGENCY_STOP, stop.esb_id, active=bool(world.event("esb", stop, now))),
            ]
        return devices

    def _state(self, seen: Seen) -> ats_records.TrainState:
        info, heading = seen.info, Heading[seen.info.direction.name]
        on_the_mark = Standstill.ON_THE_MARK if info.stop_state == StopState.ON_THE_MARK else Standstill.OTHERWISE
        return ats_records.TrainState(
            identity=_identity(seen),
            front_section=info.max_front_section,
            front_offset=info.max_front_offset,
            rear_section=info.min_rear_section,
            rear_offset=info.min_rear_offset,
            direction=heading,
            atp_direction=heading,
            wheel_direction=ats_codes.Rolling[info.wheel_direction.name],
            deviation_flag=Deviation.ON_TIME,
            comm_state=ats_codes.CommState.COMMUNICATING,
            cbtc_state=_answer(info.control_level == ControlLevel.CONTINUOUS),
            stop_state=on_the_mark if self._plan.profile == "camet" else info.stop_state,
            door_state=ats_codes.TrainDoors[DoorState(info.door_state).name],
            atp_mode=ats_codes.AtpMode[info.driving_mode.name],
            ato_mode=AtoMode.AM if info.driving_mode.name == "AM" else AtoMode.NOT_ESTABLISHED,
            stalled=Answer.NO,
            integrity=_answer(info.integrity == Integrity.COMPLETE),
            emergency_brake_state=_answer(info.emergency_brake_state == BrakeState.APPLIED),
            **copied(info, "speed", "active_end"),
            **copied(seen.command, "run_adjustment", "skip_command", "hold_command"),
        )

    def _due(self, now: int, seen: Seen) -> ats_records.TrainRegulation:
        to_run_ms = (self._last.end + OVERLAP_AREA - seen.front) * 1000 // cm_per_s(self._plan.speed_kmh)
        clock = self._plan.clock(now + to_run_ms)
        times: dict[str, Any] = {f"expected_{part}": getattr(clock, part) for part in _CLOCK}
        times |= {f"actual_{part}": 0 for part in _CLOCK}
        return ats_records.TrainRegulation(
            identity=_identity(seen),
            direction=Heading[seen.info.direction.name],
            expected_deviation_flag=Deviation.ON_TIME,
            actual_deviation_flag=Deviation.ON_TIME,
            crossing_time_s=_CROSSING_TIME_S,
            **times,
        )

    def _operation(self, now: int) -> dict[str, Any]:
        clock = self._plan.clock(now)
        digest = sha256(f"{self._line} {clock.isoformat()}".encode()).digest()
        return {"operation_id": UUID(bytes=digest[:16], version=4).bytes, "time": _time(clock)}

    def _query_skips(self, now: int, heard: Heard, leaving: list[Seen]) -> list[Any]:
        """DBJ50: the line that a train is leaving asks whether it will call at the other line's first platform."""
        messages: list[Any] = []
        asked = [
            self._queried(each) for each in leaving if each.command.arrival_platform_id == self._theirs.platform_id
        ]
        if asked:
            messages.append(ats_ats.SkipStopQuery(trains=asked, **self._operation(now)))
        skipped = bool(self._world.event("skip", self._first, now))
        stop = self._plan.track.next_stop(self._first.direction, self._first.end) if skipped else self._first
        answer = {"skip_platform_id": self._first.platform_id * skipped, "next_stop_platform_id": stop.platform_id}
        return messages + [
            ats_ats.SkipStopReply(
                operation_id=query.operation_id,
                time=_time(self._plan.clock(now)),
                trains=[train.replace(**answer) for train in query.trains],
            )
            for query in heard.messages
            if isinstance(query, ats_ats.SkipStopQuery)
        ]

    def _queried(self, seen: Seen) -> ats_records.QueriedTrain:
        return ats_records.QueriedTrain(
            **copied(_identity(seen), "origin_line_id", "destination_line_id", "destination_code", "trainset_line_id"),
            **copied(_identity(seen), "service_number", "trip_number", "trainset_number"),
            receiving_line_id=self.neighbour.number,
            receiving_platform_id=self._theirs.platform_id,
            sending_line_id=self._line,
            sending_platform_id=self._last.platform_id,
        )

    def _command_skips(self, now: int, heard: Heard, leaving: list[Seen]) -> list[Any]:
        """CAMET: the line that trains enter announces each change of its first platform, until it has a receipt."""
        skipped = bool(self._world.event("skip", self._first, now))
        if skipped != self._announced_skip:
            self._announced_skip = skipped
            skip_type = SkipType.ALL_TRAINS if skipped else SkipType.NO_SKIP
            self._unconfirmed = ats_ats.SkipStopCommand(
                receiving_line_id=self._line,
                receiving_station_id=self._first.station,
                sending_line_id=self.neighbour.number,
                sending_station_id=self._theirs.station,
                platforms=[ats_records.SkippedPlatform(platform_id=self._first.platform_id, skip_type=skip_type)],
                **self._operation(now),
            )
        receipt = heard.latest(ats_ats.SkipStopReceipt)
        if receipt and self._unconfirmed and receipt.operation_id == self._unconfirmed.operation_id:
            self._unconfirmed = None
        receipts = [self._receipt(now, each) for each in heard.messages if isinstance(each, ats_ats.SkipStopCommand)]
        return [self._unconfirmed, *receipts] if self._unconfirmed else receipts

    def _receipt(self, now: int, command: ats_ats.SkipStopCommand) -> ats_ats.SkipStopReceipt:
        return ats_ats.SkipStopReceipt(
            operation_id=command.operation_id,
            sending_line_id=self._line,
            line_name=f"Line {self._line}".encode(),
            unit_type=ats_codes.UnitType.CONTROL_CENTRE,
            unit_code=0,
            unit_name=b"OCC",
            module_name=b"ATS",
            time=_time(self._plan.clock(now)),
            result=ats_codes.Receipt.ACCEPTED,
        )


def _time(clock: datetime) -> ats_records.Time:
    return ats_records.Time(millisecond=clock.microsecond // 1000, **{part: getattr(clock, part) for part in _CLOCK})


def _device(kind: DeviceType, device_id: int, **state: int) -> ats_records.Device:
    return ats_records.Device(device_type=kind, device_id=device_id, colour_code=colour_code(kind, "little", **state))


def _answer(yes: bool) -> Answer:
    return Answer.YES if yes else Answer.NO


def _identity(seen: Seen) -> ats_records.Identity:
    command = seen.command
    return ats_records.Identity(
        train_type=ats_codes.TrainType.TIMETABLED,
        service_number=b"%02d" % command.service_number,
        trip_number=b"%04d" % command.trip_number,
        trainset_number=b"%03d" % command.trainset_number,
        destination_code=command.destination_code.rjust(5, b"0"),
        **copied(command, "origin_line_id", "destination_line_id", "trainset_line_id"),
    )
