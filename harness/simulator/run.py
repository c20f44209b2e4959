"""Running a scenario, and what is known afterwards."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import IO, Any

from railgram.captures.io.writer import PcapngWriter
from railgram.captures.site import Site
from railgram.harness.faults.injector import Effect, Injector
from railgram.harness.faults.record import fault_record
from railgram.harness.line.devices import Device
from railgram.harness.line.world import World
from railgram.harness.node import ROLES
from railgram.harness.points import NETWORKS
from railgram.harness.scenario import Scenario
from railgram.harness.simulator.host import Host
from railgram.harness.simulator.maintenance import Maintenance
from railgram.harness.simulator.network import Network
from railgram.harness.simulator.recorder import Recorder
from railgram.harness.simulator.sitefile import site_text
from railgram.harness.simulator.truth import TrueBrake, Truth
from railgram.support.findings import InputError, Language, Text
from railgram.support.userfiles import parse_toml


@dataclass(frozen=True)
class Run:
    """What a simulation wrote: its scenario, its number of frames, and the faults put into it."""

    scenario: Scenario
    frames: int
    record: dict[str, Any] = field(repr=False)
    """What was injected, as `NAME.faults.json` holds it."""
    brakes: list[TrueBrake] = field(default_factory=list, repr=False)
    """Each emergency brake of a moving train with its true cause and root, as `NAME.truth.json` holds them."""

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
    scenario: Scenario | Mapping[str, Any],
    stream: IO[bytes],
    progress: Callable[[int], None] | None = None,
    *,
    others: Sequence[IO[bytes]] = (),
    lang: Language = "en",
) -> Run:
    """Write a scenario's traffic to `stream` as pcapng. `progress` is told each whole second that has been run.

    A scenario with several capture files needs `others`, a stream for each file after the first. `lang` is that of
    the capture's comment.
    """
    if not isinstance(scenario, Scenario):
        scenario = Scenario.from_mapping(scenario)
    plan, seed, files = scenario.plan, scenario.seed, scenario.recording.files
    if len(files) != 1 + len(others):
        raise InputError(
            Text(
                f"it is captured in {len(files)} files, and needs an output for each",
                f"此场景生成{len(files)}个抓包文件，每个文件都需要一个输出流",
            ).at(scenario.source)
        )
    comment = Text(
        f"Simulated by railgram with seed {seed}. No real equipment took part.",
        f"由railgram仿真生成，种子为{seed}。没有真实设备参与。",
    ).say(lang)
    writers = [
        PcapngWriter(each, [NETWORKS[network] for network in file.networks], comment=comment)
        for file, each in zip(files, (stream, *others), strict=True)
    ]
    injector = Injector(scenario.faults, scenario.wiring, seed)
    net = Network(Recorder(scenario, writers, injector.effects), injector, scenario.delays, seed)

    world = World(plan)
    truth = Truth(scenario, world, injector.effects)
    net.on_packet = truth.hear
    hosts: dict[Device, Host] = {}
    for device in plan.devices:
        hosts[device] = Host(net, scenario.wiring, ROLES[device.kind](device, world), hosts)
    if scenario.maintenance:
        Maintenance(net, world, hosts, seed)
    for effect in injector.effects:
        if effect.fault.device:
            net.at(effect.fault.at, _strike, net, hosts[effect.fault.device], effect, scenario.duration)

    for second in range(1, int(scenario.duration) + 1):
        net.run(second)
        if progress:
            progress(second)
    net.run(scenario.duration)
    record = fault_record(injector.effects, plan.start, seed=seed, profile=plan.profile)
    return Run(scenario, sum(writer.frames for writer in writers), record, truth.brakes())


def _strike(net: Network, host: Host, effect: Effect, duration: float) -> None:
    """A fault of a whole device, or of one of its units."""
    fault, units = effect.fault, host.units
    peers = host.node.links if fault.stops_device else host.node.role.neighbours()
    if fault.kind == "changeover":
        if units.standby_works and host.device not in net.powered_off:
            units.active = 1 - units.active
            effect.note_restart(net.now, host.device, peers, net.now)
        return
    effect.note_restart(net.now, host.device, peers, duration if fault.until == inf else None)
    if fault.stops_device:
        host.power_off()
        net.at(fault.until, host.power_on)
    if fault.kind != "no_takeover":
        units.stop_standby()
        net.at(fault.until, units.start_standby)
