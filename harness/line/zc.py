"""The zone controller (DBJ50/T-432-2022 7.5.3, 7.6.3; T/CAMET 04011.2 5.4)."""

from collections.abc import Mapping
from enum import Enum, auto
from typing import Any

from railgram.harness.line.authority import find_authority, joined, train_control
from railgram.harness.line.devices import Device
from railgram.harness.line.events import Root
from railgram.harness.line.handover import Border, Report
from railgram.harness.line.role import Heard, Inbox, Outbox, Role
from railgram.harness.line.track import Stretch, opposite
from railgram.harness.line.world import World
from railgram.protocols.cbtc.codes import BrakeCommand, Direction, SignalState
from railgram.protocols.cbtc.zc_vobc import (
    RegistrationRequest,
    RegistrationResponse,
    Request,
    Response,
    SpecialControl,
    TrainControl,
    TrainPosition,
)

_SHORT_OF_BOUNDARY = 50_00


class _State(Enum):
    CONNECTED = auto()
    ACCEPTED = auto()
    SERVING = auto()
    RELEASED = auto()


_RESPONSES = {_State.ACCEPTED: Response.REGISTERED, _State.RELEASED: Response.DEREGISTERED}


class ZoneController(Role):
    def __init__(self, device: Device, world: World) -> None:
        super().__init__(device, world)
        self._zone = device.number - 1
        borders = (Border(world, device, neighbour) for neighbour in self.neighbours())
        self._borders = {border.outward: border for border in borders}
        self._states: dict[Device, _State] = {}
        self._reports: dict[int, Report] = {}

    def cycle(self, now: int, inbox: Inbox) -> Outbox:
        self._states = {peer: self._follow(peer, heard) for peer, heard in inbox.items() if peer.kind == "VOBC"}
        served = {peer.id for peer, state in self._states.items() if state is _State.SERVING}
        self._reports = {train: report for train, report in self._reports.items() if train in served}
        trains = self.world.detected() | {train: report.where for train, report in self._reports.items()}
        for border in self._borders.values():
            border.listen(now, inbox.get(border.neighbour))
            border.take_over(now, self._own_track(opposite(border.outward), to_boundary=False), trains)

        outbox: Outbox = {peer: self._answer(now, peer, state, trains) for peer, state in self._states.items()}
        return outbox | {each.neighbour: each.messages(now, self._reports, trains) for each in self._borders.values()}

    def _follow(self, train: Device, heard: Heard) -> _State:
        state = self._states.get(train, _State.CONNECTED)
        for message in heard.messages:
            if isinstance(message, RegistrationRequest):
                if message.request == Request.DEREGISTER:
                    state = _State.RELEASED
                elif state is _State.CONNECTED:
                    state = _State.ACCEPTED
            elif isinstance(message, TrainPosition) and state in (_State.ACCEPTED, _State.SERVING):
                state = _State.SERVING
                self._locate(train, message, heard)
        return state

    def _locate(self, train: Device, position: TrainPosition, heard: Heard) -> None:
        direction = position.direction
        rear = self.track.place(direction, position.min_rear_section, position.min_rear_offset)
        front = self.track.place(direction, position.max_front_section, position.max_front_offset)
        if rear is None or front is None or front < rear:
            self._reports.pop(train.id, None)
            return
        self._reports[train.id] = Report(position, Stretch(direction, rear, front), heard)
        stop = self.track.next_stop(direction, front)
        if stop.station and stop.zone == self._zone and front >= stop.start and not position.speed:
            self.world.set_route(train.id, stop)

    def _answer(self, now: int, train: Device, state: _State, trains: Mapping[int, Stretch]) -> list[Any]:
        if state is not _State.SERVING:
            return [RegistrationResponse(response=_RESPONSES[state])] if state in _RESPONSES else []
        report = self._reports.get(train.id)
        if report is None:
            return [SpecialControl(emergency_brake_command=BrakeCommand.BRAKE)]
        stop = self.world.event("stop", train, now)
        if stop and stop.special_reason is not None:
            return [SpecialControl(emergency_brake_command=BrakeCommand.BRAKE, special_reason=stop.special_reason)]
        control = self._control(now, train.id, report.where, trains)
        command = BrakeCommand.BRAKE if stop else BrakeCommand.NONE
        if control is None:
            return [SpecialControl(emergency_brake_command=command)]
        control.emergency_brake_command = command
        if self.plan.profile == "camet":
            control.signal_id = report.position.signal_id
            control.signal_state = self._signal_state(now, train.id, report, trains)
        return [control]

    def _own_track(self, direction: Direction, *, to_boundary: bool) -> Stretch:
        own = self.track.zone_stretch(direction, self._zone)
        return own if to_boundary or direction not in self._borders else own._replace(end=own.end - _SHORT_OF_BOUNDARY)

    def _control(self, now: int, train: int, where: Stretch, trains: Mapping[int, Stretch]) -> TrainControl | None:
        behind, ahead = self._borders.get(opposite(where.direction)), self._borders.get(where.direction)
        to_boundary = ahead is not None and ahead.may_reach(train, trains)
        own = self._own_track(where.direction, to_boundary=to_boundary)
        if behind and where.end <= own.start:
            parts = behind.taken_over(train)
            return parts and self._across(train_control(joined(*parts)), self.device, behind.delay_ms(now))
        if where.start >= own.end:
            return None
        authority, end = find_authority(self.world, now, train, own._replace(start=where.start), where.end, trains)
        if ahead and to_boundary and end == own.end:
            if beyond := ahead.hand_over(train, authority):
                return self._across(train_control(joined(authority, beyond)), ahead.neighbour, ahead.delay_ms(now))
            if not ahead.heard:
                self.world.note_cut(train, end, Root("zc_down", ahead.neighbour.id))
            return self._across(train_control(authority), ahead.neighbour, 0) if where.end <= end else None
        return train_control(authority) if where.end <= end else None

    def _across(self, control: TrainControl, next_zc: Device, delay_ms: int) -> TrainControl:
        control.next_zc_id, control.zc_zc_delay_ms = next_zc.id, delay_ms
        return control

    def _signal_state(self, now: int, train: int, report: Report, trains: Mapping[int, Stretch]) -> SignalState:
        direction = report.where.direction
        stop = next((stop for stop in self.track.stops[direction] if stop.signal_id == report.position.signal_id), None)
        if stop is None:
            return SignalState.DEFAULT
        world = self.world
        clear = world.may_pass(train, stop, now) if stop.station else not world.terminal_taken(direction, trains, train)
        return SignalState.PROCEED if clear else SignalState.STOP
