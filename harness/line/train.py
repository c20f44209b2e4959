"""What a train does: obey its MA, call at stations, turn back. `vobc` is what it says about it."""

from enum import Enum, auto
from typing import NamedTuple

from railgram.harness.line.devices import Device
from railgram.harness.line.events import Brake, Event, Reason
from railgram.harness.line.protection import Protection
from railgram.harness.line.track import Stop
from railgram.harness.line.vehicle import Vehicle, cm_per_s
from railgram.harness.line.world import World
from railgram.protocols.cbtc.ats_vobc import AtoCommand
from railgram.protocols.cbtc.codes import YesNo
from railgram.protocols.cbtc.vobc_ci import DoorReport
from railgram.protocols.cbtc.zc_vobc import TrainControl

_SHORT_OF_MA_END, _STOPPING_WINDOW = 10_00, 50
_BRAKE_HELD_MS, _CHANGE_OF_ENDS_MS, _WAIT_FOR_CI_MS = 2000, 4000, 10_000
_LONGEST_FLYING_START_MS = 15_000
_NO_DWELL = 0xFFFF


class Phase(Enum):
    RUNNING = auto()
    OPENING = auto()
    DWELLING = auto()
    CLOSING = auto()
    READY = auto()
    CHANGING_ENDS = auto()
    OUT_OF_SERVICE = auto()


_MOVABLE = (Phase.RUNNING, Phase.READY)


class Granted(NamedTuple):
    """An MA, the ZC that gave it, and when it runs out."""

    control: TrainControl
    zc: Device
    expires: int


class Train:
    """At a platform, odd-numbered trains begin ready to leave, and even-numbered ones by opening their doors.

    One that begins at speed keeps that speed until its first MA, since it is taken to have had one before.
    """

    def __init__(self, device: Device, world: World) -> None:
        self._device, self._world, self._plan, self._track = device, world, world.plan, world.plan.track
        start = self._plan.start_of(device)
        self.stop: Stop = start.stop
        """The platform or turn-back track that it is at, or makes for."""
        self.vehicle = Vehicle(start, self._track.length)
        self.protection = Protection(device, world, self.vehicle)
        self.phase = Phase.READY if device.number % 2 else Phase.OPENING
        if start.distance or start.speed_kmh:
            self.phase, self.stop = Phase.RUNNING, self._track.next_stop(start.stop.direction, start.front)
            if self.stop.station and start.front >= self.stop.mark:
                world.set_route(device.id, self.stop)
                self._make_for_next_stop()
        self.driver: Event | None = None
        """What moves the train in place of the ATO."""
        self._tripped: Event | None = None
        self.braking = self.supervised = self.reversing = False
        self.brake_reason: Reason | None = None
        """What began the latest emergency brake."""
        self.authority: Granted | None = None
        self.command: AtoCommand | None = None
        self.doors: DoorReport | None = None
        """What a CI last said of the platform doors, during this call."""
        self._now = self._phase_began = self._arrived = self._brake_needed = 0
        world.trains[device.id] = self.vehicle.body

    @property
    def on_the_mark(self) -> bool:
        return not self.vehicle.speed and (self.phase is not Phase.RUNNING)

    def protection_point(self) -> int | None:
        """None if the train has no MA that it can use."""
        control = self.authority and self.authority.control
        if not control or control.ma_direction != self.vehicle.direction:
            return None
        return self._track.place(control.ma_direction, control.protection_section, control.protection_offset)

    def advance(self, now: int, demand: Reason | None = None) -> None:
        """`demand` is a need to brake that comes of the link with the ZC, or of having no power."""
        elapsed, self._now = now - self._now, now
        vehicle, point = self.vehicle, self.protection_point()
        control = self.authority.control if self.authority and point is not None else None
        events = self._world.events_of(self._device, now)
        self.driver = next((event for event in events if event.kind in ("drive", "reverse", "roll")), None)
        from_the_ma = None
        if control and point is not None:
            self.supervised, self.reversing = True, False
            from_the_ma = self.protection.against(control, point, self.driver)
        elif vehicle.speed and (self.supervised or now > _LONGEST_FLYING_START_MS):
            from_the_ma = Reason("authority_shortened", self._world.why_cut(self._device.id))

        if reason := self.protection.on_board(now, self.driver) or demand or from_the_ma:
            self._brake(reason)
        elif self.braking and (vehicle.speed or point is None):
            self._brake_needed = now
        elif now - self._brake_needed >= _BRAKE_HELD_MS:
            self.braking = False

        if self.braking:
            vehicle.emergency_brake(elapsed)
        elif control and point is not None:
            self._move(elapsed, control, point)
        elif vehicle.speed:
            vehicle.run_at(elapsed, vehicle.speed)
        if self.supervised and not (self.driver and self.phase in _MOVABLE) and (phase := self._next_phase()):
            self.phase, self._phase_began = phase, now
        if self.phase is not Phase.OUT_OF_SERVICE:
            self._world.trains[self._device.id] = vehicle.body

    def _brake(self, reason: Reason) -> None:
        if self.vehicle.speed and not self.braking:
            self._world.brakes.append(Brake(self._device, self._now, reason))
            self._tripped = self.driver
        self.brake_reason = self.brake_reason if self.braking else reason
        self.braking, self._brake_needed = True, self._now

    def _move(self, elapsed: int, control: TrainControl, point: int) -> None:
        vehicle, driver = self.vehicle, self.driver
        if self.phase not in _MOVABLE or (not vehicle.speed and self._barred(control)):
            return
        if driver is self._tripped is not None or (vehicle.backward and not driver):
            vehicle.run_at(elapsed, 0)
        elif driver and driver.kind == "drive":
            wanted, traction_cut = cm_per_s(driver.speed_kmh), self._world.event("doors", self._device, self._now)
            vehicle.run_at(elapsed, min(wanted, vehicle.speed) if traction_cut else wanted)
        elif driver:
            vehicle.run_back(elapsed, cm_per_s(driver.speed_kmh) if driver.kind == "reverse" else None)
        elif self.phase is Phase.RUNNING:
            self._drive(elapsed, control, point)
        if vehicle.speed:
            self.phase = Phase.RUNNING
            if self.protection.past_the_obstacle(control):
                self._brake(Reason("obstacle_passed"))

    def _barred(self, control: TrainControl) -> bool:
        """Whether it may not start from beside a platform (table 12.4.7, rows 29 and 41)."""
        doors_lost = self._world.event("doors", self._device, self._now) and self.protection.platform()
        return bool(doors_lost or self.protection.hazard(control))

    def _drive(self, elapsed: int, control: TrainControl, point: int) -> None:
        vehicle, place = self.vehicle, self._track.place
        obstacle = place(vehicle.direction, control.obstacle_section, control.obstacle_offset)
        target = min(point, obstacle or point) - _SHORT_OF_MA_END
        skipping = self.command and self.command.skip_platform_id == self.stop.platform_id and target > self.stop.end
        if self.stop.station and (skipping or vehicle.front > self.stop.end):
            self._make_for_next_stop()
        limits = [(0, cm_per_s(self._plan.speed_kmh))]
        for tsr in control.tsrs:
            if (start := place(vehicle.direction, tsr.tsr_start_section, tsr.tsr_start_offset)) is not None:
                limits.append((start, cm_per_s(tsr.tsr_speed)))
        vehicle.drive(elapsed, min(target, self.stop.mark), limits)

    def _make_for_next_stop(self) -> None:
        self.stop = self._track.next_stop(self.vehicle.direction, self.stop.end)

    def _next_phase(self) -> Phase | None:
        vehicle, command, waited = self.vehicle, self.command, self._now - self._phase_began
        match self.phase:
            case Phase.RUNNING if not vehicle.speed and vehicle.front >= self.stop.mark - _STOPPING_WINDOW:
                self._arrived, self.doors = self._now, None
                return Phase.OPENING if self.stop.station else Phase.CHANGING_ENDS
            case Phase.OPENING if self.doors == DoorReport.OPEN:
                return Phase.DWELLING
            case Phase.OPENING if self.doors is None and waited >= _WAIT_FOR_CI_MS:
                return Phase.READY  # a bench may have no CI
            case Phase.DWELLING if not self._held():
                dwell = command.dwell_time if command and command.dwell_time != _NO_DWELL else self._plan.dwell_s
                return Phase.CLOSING if self._now - self._arrived >= dwell * 1000 else None
            case Phase.CLOSING if self.doors == DoorReport.CLOSED:
                return Phase.READY
            case Phase.READY if self._may_leave():
                self._make_for_next_stop()
                return Phase.RUNNING
            case Phase.CHANGING_ENDS if waited >= _CHANGE_OF_ENDS_MS:
                if command and command.depot_return == YesNo.YES:
                    self._world.trains.pop(self._device.id, None)
                    return Phase.OUT_OF_SERVICE
                vehicle.change_ends()
                self.stop, self.reversing = self._track.stops[vehicle.direction][0], True
                return Phase.RUNNING
        return None

    def _held(self) -> bool:
        return self.command is not None and self.command.hold_platform_id == self.stop.platform_id

    def _may_leave(self) -> bool:
        point = self.protection_point()
        if not self.authority or point is None or self.braking or self._held():
            return False
        control = self.authority.control
        signal = self._track.place(self.vehicle.direction, control.obstacle_section, control.obstacle_offset)
        return not self._barred(control) and (signal or point) > self.stop.end
