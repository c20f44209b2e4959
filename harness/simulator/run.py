"""Running a scenario, and what is known afterwards."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import IO, Any

from railgram.captures.io.writer import PcapngWriter
from railgram.captures.site import Site
from railgram.harness.faults.fault import NETWORKS
from railgram.harness.faults.injector import Effect, Injector
from railgram.harness.faults.record import fault_record
from railgram.harness.line.devices import Device
from railgram.harness.line.world import World
from railgram.harness.node import ROLES
from railgram.harness.scenario import Scenario
from railgram.harness.simulator.host import Host
from railgram.harness.simulator.network import Network
from railgram.harness.simulator.sitefile import site_text
from railgram.support.userfiles import parse_toml

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Run:
    """What a simulation wrote: its scenario, its number of frames, and the faults put into it."""

    scenario: Scenario
    frames: int
    record: dict[str, Any] = field(repr=False)
    """What was injected, as `NAME.faults.json` holds it."""

    @property
    def faults(self) -> list[dict[str, Any]]:
        """The entries of the record that took effect."""
        return [fault for fault in self.record["faults"] if fault["injected"]]

    @property
    def site_text(self) -> str:
        """A site file for the capture. It holds no key."""
        return site_text(self.scenario)

    def site(self, *, keys: bool = True) -> Site:
        """The same for use in memory, with the scenario's key so that MACs are verified."""
        secret = {"keys": {"kmac": self.scenario.wiring.kmac.hex()}} if keys else {}
        return Site({**parse_toml(self.site_text, "site"), **secret}, self.scenario.source)


def simulate(
    scenario: Scenario | Mapping[str, Any], stream: IO[bytes], progress: Callable[[int], None] | None = None
) -> Run:
    """Write a scenario's traffic to `stream` as pcapng. `progress` is told each whole second that has been run."""
    if not isinstance(scenario, Scenario):
        scenario = Scenario.from_mapping(scenario)
    plan, seed = scenario.plan, scenario.seed
    writer = PcapngWriter(
        stream, NETWORKS, comment=f"Simulated by railgram with seed {seed}. No real equipment took part."
    )
    injector = Injector(scenario.faults, scenario.wiring, seed)
    start_us = (plan.start - _EPOCH) // timedelta(microseconds=1)
    net = Network(writer, start_us, injector, scenario.delays, scenario.captured, seed)

    world = World(plan)
    hosts: dict[Device, Host] = {}
    for device in plan.devices:
        hosts[device] = Host(net, scenario.wiring, ROLES[device.kind](device, world), hosts)
    for effect in injector.effects:
        if effect.fault.device:
            net.at(effect.fault.at, _restart, net, hosts[effect.fault.device], effect)

    for second in range(1, int(scenario.duration) + 1):
        net.run(second)
        if progress:
            progress(second)
    net.run(scenario.duration)
    return Run(scenario, writer.frames, fault_record(injector.effects, plan.start, seed=seed, profile=plan.profile))


def _restart(net: Network, host: Host, effect: Effect) -> None:
    effect.note_restart(net.now, host.device, host.node.links)
    host.power_off()
    net.at(effect.fault.until, host.power_on)
