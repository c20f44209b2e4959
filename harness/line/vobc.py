"""The on-board controller (DBJ50/T-432-2022 7.2.8, 7.4.4, 7.5.3; T/CAMET 04011.2 5.4, 6.3, 7.3)."""

from enum import Enum, auto
from typing import Any

from railgram.harness.line.devices import Device
from railgram.harness.line.events import ALARMS, Reason, Root
from railgram.harness.line.role import Heard, Inbox, Outbox, Role, copied, point_fields
from railgram.harness.line.track import CARS, OVERLAP_AREA, TERMINAL, TRAIN_LENGTH, Stop
from railgram.harness.line.train import Granted, Phase, Train
from railgram.harness.line.world import World
from railgram.protocols.cbtc import ats_vobc, codes, vobc_ci, zc_vobc
from railgram.protocols.cbtc.ats_vobc import Health
from railgram.protocols.cbtc.codes import ControlLevel, Direction, DrivingMode, StopState, YesNo
from railgram.protocols.cbtc.terms import ENVELOPE, position_fields
from railgram.protocols.cbtc.vobc_ci import DoorCommand
from railgram.protocols.cbtc.zc_vobc import LeavingReason, Request, Response

_OVERHANG = 2_50
_CI_APPROACH = 150_00
_DOOR_COMMANDS = {Phase.OPENING: DoorCommand.OPEN, Phase.CLOSING: DoorCommand.CLOSE}
_ECHOED = (
    *("service_number", "origin_line_id", "trip_number", "destination_line_id", "destination_code", "run_adjustment"),
    *("next_stop_platform_id", "skip_platform_id", "hold_platform_id", "dwell_time", "door_strategy"),
)
_MA_END = tuple(position_fields("protection", "obstacle"))


class _Session(Enum):
    JOINING = auto()
    RUNNING = auto()
    LEAVING = auto()


class Vobc(Role):
    """Both ends of the train share one id and one connection to each peer."""

    def __init__(self, device: Device, world: World, train: Train | None = None) -> None:
        super().__init__(device, world)
        self.train = train or Train(device, world)
        self._sessions: dict[Device, _Session] = {}
        self._authorities: dict[Device, Granted] = {}
        self._controlled_at = 0
        self._controlling_zc = 0
        self._withdrawn = False
        self._failures: set[str] = set()
        """The kinds of event, and the alarms, that hold for this train now."""

    def without_power(self, now: int) -> None:
        self.train.authority = self.train.command = None
        self.train.advance(now, Reason("unexplained"))

    def restart(self) -> "Vobc":
        self.train.authority = self.train.command = None
        return Vobc(self.device, self.world, self.train)

    def wanted(self) -> list[Device]:
        return list(self._sessions)

    def cycle(self, now: int, inbox: Inbox) -> Outbox:
        self._obey(now, inbox)
        self._failures = {event.alarm or event.kind for event in self.world.events_of(self.device, now)}
        needed = self._needed()
        sessions = {peer: self._follow(peer, inbox.get(peer), peer in needed) for peer in (*self._sessions, *needed)}
        self._sessions = {peer: session for peer, session in sessions.items() if session}

        self.finished = not self._sessions and self.train.phase is Phase.OUT_OF_SERVICE

        state = self._state()
        position = self._position(state)
        outbox: Outbox = {}
        for peer, session in self._sessions.items():
            if peer.kind == "ZC":
                outbox[peer] = [position if session is _Session.RUNNING else self._request(session)]
            elif peer.kind == "CI":
                outbox[peer] = [self._to_ci(session)]
            else:
                outbox[peer] = self._to_ats(state)
        return outbox

    def _obey(self, now: int, inbox: Inbox) -> None:
        train, lifetime = self.train, self.plan.ma_lifetime_ms
        zone = self.track.zone_at(train.vehicle.direction, train.vehicle.max_front)
        # Astride a boundary it prefers the ZC ahead, but either will do.
        rear_zone = self.track.zone_at(train.vehicle.direction, train.vehicle.min_rear)
        in_charge = self.plan.device("ZC", zone + 1), self.plan.device("ZC", rear_zone + 1)
        demand = None
        for peer, heard in inbox.items():
            if self._sessions.get(peer) is not _Session.RUNNING:
                continue
            for message in heard.messages:
                if isinstance(message, zc_vobc.TrainControl):
                    self._authorities[peer] = Granted(message, peer, now + lifetime)
                    if peer in in_charge:
                        self._controlled_at, self._withdrawn = now, False
                elif isinstance(message, zc_vobc.SpecialControl):
                    self._authorities.pop(peer, None)
                    if peer is in_charge[0]:
                        self._controlled_at, self._controlling_zc, self._withdrawn = now, peer.id, True
                        ordered = message.emergency_brake_command == codes.BrakeCommand.BRAKE
                        root = Root("special_reason", message.special_reason)
                        demand = Reason("ordered_by_zc", root) if ordered else None
                elif isinstance(message, ats_vobc.AtoCommand) and peer.number == self.plan.line_of(zone):
                    train.command = message
                elif isinstance(message, vobc_ci.CiStatus) and train.stop.psd_id == message.NID_PSD_1:
                    train.doors = message.Q_PSD_1

        self._authorities = {
            zc: granted
            for zc, granted in self._authorities.items()
            if now < granted.expires and (zc in inbox or not self.plan.brake_on_disconnect)
        }
        train.authority = next((self._authorities[zc] for zc in in_charge if zc in self._authorities), None)
        if train.authority:
            self._controlling_zc = train.authority.zc.id
        silent = now - self._controlled_at >= lifetime
        if silent:
            self._controlling_zc = 0
        cut_off = train.vehicle.speed and not train.authority and not self._withdrawn
        if (silent or cut_off) and train.supervised and train.phase is not Phase.OUT_OF_SERVICE:
            demand = Reason("link_timeout", zc=in_charge[0])
        train.advance(now, demand)

    def _platform(self) -> Stop:
        return self.track.next_stop(self.train.vehicle.direction, self.train.vehicle.max_front)

    def _needed(self) -> list[Device]:
        """Its own ZC and ATS, the next ones from when it is wholly in the overlap area, and the CI near a platform."""
        if self.train.phase is Phase.OUT_OF_SERVICE:
            return []
        vehicle, track = self.train.vehicle, self.track
        zones = [track.zone_at(vehicle.direction, vehicle.min_rear)]
        after = track.zone_after(vehicle.direction, zones[0])
        if after is not None and vehicle.min_rear >= track.zone_stretch(vehicle.direction, zones[0]).end - OVERLAP_AREA:
            zones.append(after)
        needed = [self.plan.device("ZC", zone + 1) for zone in zones] + [
            self.plan.device("ATS", self.plan.line_of(zone)) for zone in zones
        ]
        stop = self._platform()
        if stop.station and vehicle.max_front >= stop.start - _CI_APPROACH:
            needed.append(self.plan.device("CI", stop.zone + 1))
        return needed

    def _follow(self, peer: Device, heard: Heard | None, needed: bool) -> _Session | None:
        """The next state of a session, or None to disconnect."""
        session = self._sessions.get(peer, _Session.JOINING)
        if heard is None:
            return _Session.JOINING if needed else None
        if peer.kind == "ATS":
            return _Session.RUNNING if needed else None
        response = heard.latest(zc_vobc.RegistrationResponse)
        if session is _Session.LEAVING:
            released = response and response.response == Response.DEREGISTERED
            return None if released or heard.latest(vobc_ci.DeregistrationReply) else session
        if not needed or heard.latest(zc_vobc.ZcDeregistration):
            self._authorities.pop(peer, None)
            return _Session.LEAVING
        accepted = bool(heard.messages) if peer.kind == "CI" else response and response.response == Response.REGISTERED
        return _Session.RUNNING if accepted else session

    def _request(self, session: _Session) -> zc_vobc.RegistrationRequest:
        if session is _Session.JOINING:
            return zc_vobc.RegistrationRequest(request=Request.REGISTER)
        if self.train.phase is Phase.OUT_OF_SERVICE:
            reason = LeavingReason.LEAVING_ALL
        else:
            reason = LeavingReason.HANDOVER_DONE if self.train.authority else LeavingReason.OTHER
        return zc_vobc.RegistrationRequest(request=Request.DEREGISTER, deregistration_reason=reason)

    def _state(self) -> dict[str, Any]:
        """The fields that the ZC and the ATS both get."""
        train, vehicle = self.train, self.train.vehicle
        standing = StopState.ON_THE_MARK if train.on_the_mark else StopState.OFF_THE_MARK
        supervised = train.supervised and "stable" not in self._failures
        driven = train.driver and train.driver.kind != "roll"
        mode = DrivingMode.CM if driven else DrivingMode.AM
        state: dict[str, Any] = {
            "active_end": codes.ActiveEnd.ACTIVE,
            "control_level": ControlLevel.CONTINUOUS if supervised else ControlLevel.INTERLOCKING,
            "driving_mode": mode if supervised else DrivingMode.RM,
            "ar_state": codes.Reversal.AR if train.reversing else codes.Reversal.NOT_AR,
            "integrity": codes.Integrity.LOST if "integrity_lost" in self._failures else codes.Integrity.COMPLETE,
            "emergency_brake_state": codes.BrakeState.APPLIED if train.braking else codes.BrakeState.NOT_APPLIED,
            "speed": vehicle.speed,
            "wheel_direction": codes.WheelDirection.BACKWARD if vehicle.backward else codes.WheelDirection.FORWARD,
            "stop_state": StopState.NOT_STOPPED if vehicle.speed else standing,
        }
        if not self._located:
            return state
        state["direction"] = vehicle.direction
        for name, place in zip(ENVELOPE, vehicle.envelope, strict=True):
            state |= point_fields(name, self.track.point(vehicle.direction, place))
        return state

    @property
    def _located(self) -> bool:
        return "position_lost" not in self._failures

    def _signal_id(self) -> int:
        beyond_the_last = self.train.vehicle.max_front > self.track.length - TERMINAL
        return 0 if beyond_the_last or not self._located else self._platform().signal_id

    def _position(self, state: dict[str, Any]) -> zc_vobc.TrainPosition:
        train = self.train
        control = train.authority and train.authority.control
        at_signal = self.track.point(train.vehicle.direction, train.stop.end, ending=True)
        unlock = train.on_the_mark and control and (control.obstacle_section, control.obstacle_offset) == at_signal
        return zc_vobc.TrainPosition(
            train_length=TRAIN_LENGTH,
            overhang=_OVERHANG,
            turnback_lamp=zc_vobc.TurnbackLamp.DARK,
            overlap_unlock=YesNo.YES if unlock and self._located else YesNo.NO,
            controlling_zc_id=self._controlling_zc,
            signal_id=self._signal_id(),
            **state,
        )

    def _to_ci(self, session: _Session) -> Any:
        train, vehicle, stop = self.train, self.train.vehicle, self._platform()
        if session is _Session.LEAVING:
            return vobc_ci.DeregistrationRequest()
        if session is _Session.JOINING or vehicle.max_front < stop.start or not self._located:
            return vobc_ci.VobcHeartbeat()
        command = _DOOR_COMMANDS.get(train.phase, DoorCommand.DEFAULT) if train.supervised else DoorCommand.DEFAULT
        first_stopping_point = (0x80 if vehicle.direction == Direction.UP else 0) | 0x20 | CARS
        return vobc_ci.CiControl(
            DIR_TRAIN=vehicle.direction,
            CMD_UNLOCKOVERLAP=YesNo.NO,
            NID_TRACK=self.track.point(vehicle.direction, stop.start)[0],
            N_PSD_CMD_CODE=first_stopping_point if command == DoorCommand.OPEN else 0,
            N_PSD=1,
            NID_PSD_1=stop.psd_id,
            NC_PSD_1=command,
            NID_SIGNAL=stop.signal_id,
        )

    def _to_ats(self, state: dict[str, Any]) -> list[Any]:
        train, vehicle, point = self.train, self.train.vehicle, self.train.protection_point()
        line = self.plan.line_of(self.track.zone_at(vehicle.direction, vehicle.max_front))
        doors_open = train.phase in (Phase.DWELLING, Phase.CLOSING) or "doors" in self._failures
        info = ats_vobc.TrainInfo(
            line_id=line,
            located=YesNo.YES if self._located else YesNo.NO,
            door_state=ats_vobc.DoorState.OPEN if doors_open else ats_vobc.DoorState.CLOSED,
            driverless_turnback=ats_vobc.DriverlessTurnback.NONE,
            preselected_mode=ats_vobc.PreselectedMode.CBTC_AM,
            car_count=CARS,
            **state,
            **(copied(train.authority.control, *_MA_END, "switches") if train.authority and point is not None else {}),
        )
        if train.authority and point is not None:
            ceiling, _ = train.protection.ceiling(train.authority.control, train.driver)
            info.ebi_speed = min(vehicle.brake_speed(point), ceiling)
        health: dict[str, Any] = {name: Health.FAULTY if name in self._failures else Health.HEALTHY for name in ALARMS}
        alarm = ats_vobc.OnboardAlarm(vid=self.device.number, **health)
        return [self._ato_status(line), info, alarm] if info.driving_mode == DrivingMode.AM else [info, alarm]

    def _ato_status(self, line: int) -> ats_vobc.AtoStatus:
        command = self.train.command
        status = ats_vobc.AtoStatus(
            line_id=line,
            trainset_line_id=1,
            trainset_number=self.device.number,
            ato_mode=codes.AtoMode.AM,
            **(copied(command, *_ECHOED) if command else {}),
        )
        if command:
            status.skip_state, status.hold_state = command.skip_command, command.hold_command
        return status
