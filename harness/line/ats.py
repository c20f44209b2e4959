"""Automatic train supervision, towards trains (DBJ50/T-432-2022 7.2.8; T/CAMET 04011.2 6.3.2, annex A)."""

from typing import Any

from railgram.harness.line.devices import Device
from railgram.harness.line.mirror import Mirror, Seen
from railgram.harness.line.role import Inbox, Outbox, Role
from railgram.harness.line.track import Stop
from railgram.harness.line.world import World
from railgram.protocols.cbtc.ats_vobc import AtoCommand, AtsHeartbeat, TrainInfo, Turnback
from railgram.protocols.cbtc.codes import Direction, StopState, YesNo

_PERFORMANCE_LEVEL = 2


class Supervision(Role):
    def __init__(self, device: Device, world: World) -> None:
        super().__init__(device, world)
        self._infos: dict[Device, TrainInfo | None] = {}
        self._served: dict[Device, Stop] = {}
        self._mirrors = [Mirror(world, device, neighbour) for neighbour in self.neighbours()]

    def cycle(self, now: int, inbox: Inbox) -> Outbox:
        self._infos = {
            peer: heard.latest(TrainInfo) or self._infos.get(peer)
            for peer, heard in inbox.items()
            if peer.kind == "VOBC"
        }
        clock = self.plan.clock(now)
        heartbeat = AtsHeartbeat(
            year=clock.year - 2000,
            month=clock.month,
            day=clock.day,
            hour=clock.hour,
            minute=clock.minute,
            second=clock.second,
        )
        outbox: Outbox = {train: [heartbeat] for train in self._infos}
        seen = []
        for train, info in self._infos.items():
            front = info and self.track.place(info.direction, info.max_front_section, info.max_front_offset)
            if info and front and self.plan.line_of(self.track.zone_at(info.direction, front)) == self.device.number:
                seen.append(Seen(train, info, front, self._command(now, train, info, front)))
                outbox[train].append(seen[-1].command)
        return outbox | {m.neighbour: m.messages(now, inbox.get(m.neighbour), seen) for m in self._mirrors}

    def _command(self, now: int, train: Device, info: TrainInfo, front: int) -> AtoCommand:
        world, direction = self.world, info.direction
        here = self.track.next_stop(direction, front)
        stopped = info.stop_state == StopState.ON_THE_MARK and front >= here.start
        if stopped:
            self._served[train] = here
        elif front < here.start:
            self._served.pop(train, None)
        # What lies ahead moves on when the train stops on the mark, or else when it leaves the platform.
        past = here.end if self._served.get(train) == here else front
        ahead = [stop for stop in self.track.stops[direction] if stop.end > past] or [here]
        skipped = world.event("skip", ahead[0], now)
        held = front >= here.start and world.event("hold", here, now)
        trip = world.trip(train.id, direction)
        last_trip = self.plan.trips is not None and trip >= self.plan.trips
        origin, destination = (1, self.plan.lines)[:: 1 if direction == Direction.UP else -1]
        return AtoCommand(
            service_number=train.number,
            line_id=self.device.number,
            **self._next_area(direction, front),
            trainset_line_id=1,
            trainset_number=train.number,
            origin_line_id=origin,
            trip_number=(1000 if direction == Direction.UP else 2000) + trip % 1000,
            destination_line_id=destination,
            destination_code=b"EAST" if direction == Direction.UP else b"WEST",
            planned_direction=direction,
            skip_platform_id=ahead[0].platform_id if skipped else 0,
            arrival_platform_id=ahead[0].platform_id,
            next_stop_platform_id=next(stop for stop in ahead if not world.event("skip", stop, now)).platform_id,
            dwell_time=self.plan.dwell_s if stopped and here.station else 0xFFFF,
            skip_command=_yes_no(skipped),
            run_adjustment=_PERFORMANCE_LEVEL,
            hold_command=_yes_no(held),
            hold_platform_id=here.platform_id if held else 0,
            turnback_command=Turnback.NONE if here.station or last_trip else Turnback.AT_PLATFORM,
            depot_return=_yes_no(last_trip),
        )

    def _next_area(self, direction: Direction, front: int) -> dict[str, Any]:
        after = self.track.zone_after(direction, self.track.zone_at(direction, front))
        if after is None:
            return {}
        next_line = self.device.number + (1 if direction == Direction.UP else -1)
        return {
            "next_zc_id": self.plan.device("ZC", after + 1).id,
            "next_ci_id": self.plan.device("CI", after + 1).id,
            "next_ats_id": self.plan.device("ATS", next_line).id if 1 <= next_line <= self.plan.lines else 0,
        }


def _yes_no(answer: object) -> YesNo:
    return YesNo.YES if answer else YesNo.NO
