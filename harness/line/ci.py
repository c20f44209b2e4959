"""The interlocking (DBJ50/T-432-2022 7.3.2, 7.4.5; T/CAMET 04011.2 7.3.3, 04011.5 5.4)."""

from typing import Any

from railgram.harness.line.devices import Device
from railgram.harness.line.role import Heard, Inbox, Outbox, Role, copied
from railgram.harness.line.track import DIRECTIONS, OVERLAP_AREA, SECTION, Stop, opposite
from railgram.harness.line.world import World
from railgram.protocols.cbtc import ci_ci
from railgram.protocols.cbtc.ci_ci import ButtonState, Flag, LockDirection, NoYes
from railgram.protocols.cbtc.codes import Direction, SignalState, SwitchPosition, YesNo
from railgram.protocols.cbtc.vobc_ci import (
    CiControl,
    CiHeartbeat,
    CiStatus,
    DeregistrationReply,
    DeregistrationRequest,
    DoorCommand,
    DoorReport,
    VobcHeartbeat,
)

_UNLOCKED: dict[str, Any] = {"fault_locked": NoYes.NO, "overlap_locked": NoYes.NO, "blocked": Flag.NO}


class Interlocking(Role):
    def __init__(self, device: Device, world: World) -> None:
        super().__init__(device, world)
        self._zone = device.number - 1
        self._platforms = [s for d in DIRECTIONS for s in self.track.stops[d] if s.station and s.zone == self._zone]
        self._asked: dict[Device, Any] = {}

    def cycle(self, now: int, inbox: Inbox) -> Outbox:
        self._asked = {peer: self._follow(now, peer, heard) for peer, heard in inbox.items() if peer.kind == "VOBC"}
        unprompted = self.plan.profile == "camet"
        outbox: Outbox = {
            train: [self._answer(now, train, asked)] for train, asked in self._asked.items() if asked or unprompted
        }
        return outbox | {peer: self._boundary(now, peer) for peer in self.neighbours()}

    def _follow(self, now: int, train: Device, heard: Heard) -> Any:
        """The message that is to be answered."""
        asked = self._asked.get(train)
        for message in heard.messages:
            if isinstance(asked, DeregistrationRequest):
                break
            if isinstance(message, CiControl | VobcHeartbeat | DeregistrationRequest):
                asked = message
            if isinstance(message, CiControl):
                for psd_id, command in ((message.NID_PSD_1, message.NC_PSD_1), (message.NID_PSD_2, message.NC_PSD_2)):
                    if command != DoorCommand.DEFAULT and self._has_doors(psd_id):
                        self.world.move_doors(psd_id, command == DoorCommand.OPEN, now)
        return asked

    def _has_doors(self, psd_id: int) -> bool:
        return any(stop.psd_id == psd_id for stop in self._platforms)

    def _answer(self, now: int, train: Device, asked: Any) -> Any:
        if not isinstance(asked, CiControl):
            return DeregistrationReply() if isinstance(asked, DeregistrationRequest) else CiHeartbeat()
        status = CiStatus(
            **copied(asked, "NID_TRACK", "N_PSD_CMD_CODE", "N_PSD", "NID_PSD_1", "NID_PSD_2", "NID_SIGNAL"),
            Q_PSD_1=self._door_report(asked.NID_PSD_1, now),
            R_NC_PSD_1=asked.NC_PSD_1,
            Q_PSD_2=self._door_report(asked.NID_PSD_2, now),
            R_NC_PSD_2=asked.NC_PSD_2,
        )
        for stop in self._platforms:
            if self.track.point(stop.direction, stop.start)[0] == asked.NID_TRACK:
                aspect = SignalState.PROCEED if self.world.may_pass(train.id, stop, now) else SignalState.STOP
                status.Q_SIGNAL_ASPECT = aspect if stop.signal_id == asked.NID_SIGNAL else None
                setattr(status, f"Q_SIGNAL_ASPECT_{stop.direction.name}", aspect)
        return status

    def _door_report(self, psd_id: int, now: int) -> DoorReport:
        if not self._has_doors(psd_id):
            return DoorReport.DEFAULT
        return DoorReport.CLOSED if self.world.doors_locked(psd_id, now) else DoorReport.OPEN

    def _boundary(self, now: int, neighbour: Device) -> list[Any]:
        """The sections, and the station, next to the boundary with that CI."""
        outward = Direction.UP if neighbour.number > self.device.number else Direction.DOWN
        inward = opposite(outward)
        ways = {outward: self.track.zone_stretch(outward, self._zone).end - OVERLAP_AREA}
        ways[inward] = self.track.zone_stretch(inward, self._zone).start
        sections = [
            (direction, self.world.occupied(direction, start, now))
            for direction, first in ways.items()
            for start in range(first, first + OVERLAP_AREA, SECTION)
        ]
        stops = [self.track.next_stop(outward, ways[outward] - SECTION), self.track.next_stop(inward, ways[inward])]
        doors = [
            ci_ci.DoorState.CLOSED if self.world.doors_locked(s.psd_id, now) else ci_ci.DoorState.OPEN for s in stops
        ]
        buttons = [ButtonState.PRESSED if self.world.event("esb", s, now) else ButtonState.NOT_PRESSED for s in stops]
        switches = [_switch(self.world.switch_position(stops[0], now))] if self.track.crossovers[outward] else []
        return [
            *([ci_ci.SwitchStatus(switches=switches)] if switches else []),
            ci_ci.PhysicalSectionStatus(sections=[_physical(*section) for section in sections]),
            ci_ci.LogicalSectionStatus(sections=[_logical(*section) for section in sections]),
            ci_ci.SignalStatus(signals=[self._signal(stop, now) for stop in stops]),
            ci_ci.PsdStatus(psds=[ci_ci.Psd(psd_bypass=NoYes.NO, psd_state=state) for state in doors]),
            ci_ci.EsbStatus(esb_state=buttons),
            ci_ci.PowerOnLockStatus(power_on_lock=[YesNo.NO]),
            ci_ci.TsrStatus(tsr_state=[Flag.YES if self.world.event("restrict", s, now) else Flag.NO for s in stops]),
        ]

    def _signal(self, stop: Stop, now: int) -> ci_ci.Signal:
        clear = self.world.signal_clear(stop, now)
        return ci_ci.Signal(
            aspect=ci_ci.Aspect.GREEN if clear else ci_ci.Aspect.RED,
            overlap_command=ci_ci.OverlapCommand.NONE,
            approach_locked=Flag.YES if clear else Flag.NO,
            blocked=Flag.NO,
            lit=ci_ci.Lamp.DARK if clear else ci_ci.Lamp.LIT,
            overlap_valid=Flag.NO,
        )


def _switch(position: SwitchPosition) -> ci_ci.Switch:
    return ci_ci.Switch(blocked=NoYes.NO, single_locked=NoYes.NO, call_on_locked=NoYes.NO, switch_position=position)


def _locked(direction: Direction) -> dict[str, Any]:
    """Routes between stations stay set, for one train after another."""
    return _UNLOCKED | {"route_locked": NoYes.YES, "lock_direction": LockDirection[direction.name]}


def _physical(direction: Direction, occupied: bool) -> ci_ci.PhysicalSection:
    occupancy = ci_ci.PhysicalOccupancy.OCCUPIED if occupied else ci_ci.PhysicalOccupancy.CLEAR
    return ci_ci.PhysicalSection(occupancy=occupancy, arb=Flag.NO, **_locked(direction))


def _logical(direction: Direction, occupied: bool) -> ci_ci.LogicalSection:
    occupancy = ci_ci.LogicalOccupancy.CBTC_TRAIN if occupied else ci_ci.LogicalOccupancy.CLEAR
    return ci_ci.LogicalSection(occupancy=occupancy, **_locked(direction))
