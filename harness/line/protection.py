"""When a train's ATP applies the emergency brake (DBJ50/T-432-2022 4.1.11, 6.3.1, 12.4.5 and table 12.4.7)."""

from math import isqrt

from railgram.harness.line.devices import Device
from railgram.harness.line.events import Event, Reason, Root
from railgram.harness.line.track import Stop
from railgram.harness.line.vehicle import Vehicle, cm_per_s
from railgram.harness.line.world import World
from railgram.protocols.cbtc.codes import BrakeCommand, Button, PsdState
from railgram.protocols.cbtc.zc_vobc import TrainControl

# The standard fixes the rollback distance, and leaves the rest to each project.
_LONGEST_ROLLBACK, _LONGEST_REVERSE = 50, 5_00
_OVERSPEED_KMH, _FASTEST_REVERSE_KMH, _SLOW_KMH = 7, 5, 20
_VITAL_ALARMS = ("fault_atp", "fault_btm", "fault_speed_sensor")


class Protection:
    def __init__(self, device: Device, world: World, vehicle: Vehicle) -> None:
        self._device, self._world, self._track, self._vehicle = device, world, world.plan.track, vehicle
        self._last_point: int | None = None
        self._doors_trip: dict[Event, bool] = {}

    def on_board(self, now: int, driver: Event | None) -> Reason | None:
        """A need to brake that arises on the train itself."""
        for event in self._world.events_of(self._device, now):
            if event.kind in ("position_lost", "integrity_lost"):
                return Reason(event.kind)
            if event.kind == "alarm" and event.alarm in _VITAL_ALARMS:
                return Reason("onboard_fault", Root("alarm", event.alarm))
            if event.kind in ("button", "stable"):
                return Reason("unexplained")
            # Judged once: a train that loses its doors' state between stations runs on into the next platform.
            if event.kind == "doors" and self._doors_trip.setdefault(event, not driver and self._slow_at_a_platform()):
                return Reason("doors")
        vehicle = self._vehicle
        if not vehicle.backward:
            return None
        if not driver or driver.kind != "reverse":
            return Reason("rollback") if vehicle.run_backward > _LONGEST_ROLLBACK else None
        too_much = vehicle.run_backward > _LONGEST_REVERSE or vehicle.speed > cm_per_s(_FASTEST_REVERSE_KMH)
        return Reason("reversing") if too_much else None

    def against(self, control: TrainControl, point: int, driver: Event | None) -> Reason | None:
        """A need to brake that follows from the MA, which ends at `point`. Call it in each cycle that has one."""
        vehicle = self._vehicle
        shortened, self._last_point = self._last_point is not None and point < self._last_point, point
        if control.emergency_brake_command == BrakeCommand.BRAKE:
            return Reason("ordered_by_zc")
        if not vehicle.speed:
            return None
        if hazard := self.hazard(control):
            return Reason("platform_hazard", hazard)
        if vehicle.speed > vehicle.brake_speed(point):
            if driver and not shortened:
                return Reason("overspeed")
            return Reason("authority_shortened", self._world.why_cut(self._device.id, point))
        speed, root = self.ceiling(control, driver)
        return Reason("overspeed", root) if driver and vehicle.speed > speed else None

    def past_the_obstacle(self, control: TrainControl) -> bool:
        obstacle = self._track.place(self._vehicle.direction, control.obstacle_section, control.obstacle_offset)
        return obstacle is not None and self._vehicle.max_front > obstacle

    def ceiling(self, control: TrainControl, driver: Event | None) -> tuple[int, Root | None]:
        """The speed that trips the brake, apart from the end of the MA. Only a driver can break a restriction."""
        vehicle, place = self._vehicle, self._track.place
        lowest: tuple[int, Root | None] = cm_per_s(self._world.plan.speed_kmh + _OVERSPEED_KMH), None
        for tsr in control.tsrs if driver else ():
            start = place(vehicle.direction, tsr.tsr_start_section, tsr.tsr_start_offset)
            if start is not None:
                speed = isqrt(cm_per_s(tsr.tsr_speed + _OVERSPEED_KMH) ** 2 + vehicle.brake_speed(start) ** 2)
                if speed < lowest[0]:
                    lowest = speed, Root("tsr", tsr.tsr_speed)
        return lowest

    def hazard(self, control: TrainControl) -> Root | None:
        """An open door or a pressed button that the MA lists at the platform beside the train."""
        if stop := self.platform():
            if any(psd.psd_id == stop.psd_id and psd.psd_state == PsdState.OPEN for psd in control.psds):
                return Root("psd", stop.psd_id)
            if any(esb.esb_id == stop.esb_id and esb.esb_state == Button.PRESSED for esb in control.esbs):
                return Root("esb", stop.esb_id)
        return None

    def platform(self) -> Stop | None:
        """The one that any part of the train is beside."""
        direction, rear, front = self._vehicle.body
        stop = self._track.next_stop(direction, rear)
        return stop if stop.station and front > stop.start else None

    def _slow_at_a_platform(self) -> bool:
        return 0 < self._vehicle.speed <= cm_per_s(_SLOW_KMH) and self.platform() is not None
