"""What truly happened: each emergency brake of a moving train, with its cause and root."""

from collections import Counter
from collections.abc import Sequence
from typing import TypedDict

from railgram.harness.faults.fault import SPOILED_CONTENT
from railgram.harness.faults.injector import Effect
from railgram.harness.line.devices import Device, interface_between, interface_of
from railgram.harness.line.events import Brake, Root
from railgram.harness.line.world import World
from railgram.harness.points import NETWORKS
from railgram.harness.scenario import Scenario
from railgram.protocols.cbtc.ats_vobc import TrainInfo
from railgram.protocols.cbtc.codec import GAL_CODEC
from railgram.protocols.cbtc.codes import BrakeState
from railgram.protocols.cbtc.zc_vobc import TrainPosition

_LOST = ("outage", "fade", "loss", "deletion")
_STALE = ("delay", "jitter", "backlog")
_ILLEGAL = (*SPOILED_CONTENT, "corruption", "masquerade")
_STEP_MS = 100


class TrueBrake(TypedDict):
    train_id: int
    applied: float
    first_reported: float | None
    """When the wayside first took a packet that reports it."""
    cause: str
    root: dict[str, int | str | None] | None


class Truth:
    def __init__(self, scenario: Scenario, world: World, effects: Sequence[Effect]) -> None:
        self._scenario, self._plan, self._brakes, self._effects = scenario, scenario.plan, world.brakes, effects
        self._schema = GAL_CODEC.schema({"profile": scenario.plan.profile})
        self._reported: dict[Brake, float] = {}

    def hear(self, sender: Device, receiver: Device, data: bytes, now: float) -> None:
        """Called with each packet that an RSSP-II connection delivers."""
        if len(self._reported) == len(self._brakes) or now < self._scenario.recording.begins:
            return
        brake = next((brake for brake in reversed(self._brakes) if brake.train is sender), None)
        if not brake or brake in self._reported or interface_of(sender, receiver) not in self._scenario.captured:
            return
        packet = self._schema.accept(data)
        for message in packet.messages if packet else ():
            if isinstance(message, TrainPosition | TrainInfo) and message.emergency_brake_state == BrakeState.APPLIED:
                self._reported[brake] = now

    def brakes(self) -> list[TrueBrake]:
        start = self._plan.start.timestamp()
        entries: list[TrueBrake] = []
        for brake in self._brakes:
            cause, root, zc = brake.reason
            root = self._why_silent(brake, zc) if zc else root
            entries.append(
                {
                    "train_id": brake.train.id,
                    "applied": round(start + brake.at_ms / 1000, 3),
                    "first_reported": round(start + self._reported[brake], 3) if brake in self._reported else None,
                    "cause": cause,
                    "root": root._asdict() if root else None,
                }
            )
        return entries

    def _why_silent(self, brake: Brake, zc: Device) -> Root | None:
        """What ailed the link for longest. The ZC may wait one timeout before it gives up, and the train another."""
        moments = range(brake.at_ms, brake.at_ms - 2 * self._plan.ma_lifetime_ms, -_STEP_MS)
        roots = Counter(root for ms in moments if (root := self._trouble(brake.train, zc, ms / 1000)))
        return roots.most_common(1)[0][0] if roots else None

    def _trouble(self, train: Device, zc: Device, now: float) -> Root | None:
        effects = [effect for effect in self._effects if effect.holds(now)]

        def struck(kinds: Sequence[str], source: Device, destination: Device) -> bool:
            faults = (e.fault for e in effects if e.fault.kind in kinds and e.covers(source, destination))
            return len({network for fault in faults for network in fault.networks}) == len(NETWORKS)

        def peers(device: Device) -> list[Device]:
            return [peer for peer in self._plan.devices if interface_between(device, peer)]

        def cut_off(device: Device) -> bool:
            return all(struck(_LOST, device, peer) for peer in peers(device))

        if any(effect.fault.device is zc and effect.fault.stops_device for effect in effects):
            return Root("zc_down", zc.id)
        if cut_off(train):
            return Root("radio_lost")
        if struck(_LOST, zc, train):
            if len(peers(zc)) > 1 and cut_off(zc):
                return Root("zc_down", zc.id)
            return Root("uplink_lost" if struck(_LOST, train, zc) else "downlink_lost")
        for kind, kinds in (("uplink_lost", _LOST), ("illegal_packets", _ILLEGAL), ("stale_packets", _STALE)):
            if struck(kinds, train, zc) or struck(kinds, zc, train):
                return Root(kind)
        return None
