"""Running one device in real time on the asyncio transports."""

import asyncio
import json
import signal
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack, ExitStack, suppress
from dataclasses import replace
from datetime import datetime
from functools import partial
from math import inf
from typing import Any, Self

from railgram.harness.faults.fault import Route
from railgram.harness.faults.injector import Injector
from railgram.harness.faults.record import fault_record
from railgram.harness.line.devices import Device
from railgram.harness.line.role import Role
from railgram.harness.line.world import World
from railgram.harness.live.addresses import Addresses
from railgram.harness.live.journal import Journal
from railgram.harness.live.tap import FaultTap
from railgram.harness.loopback import Address
from railgram.harness.node import ROLES, AtsLink, Node, TrainLink, WaysideLink
from railgram.harness.scenario import Scenario
from railgram.harness.transports import (
    AtsClient,
    AtsServer,
    Options,
    Passage,
    Rssp1Endpoint,
    Rssp2Client,
    Rssp2Server,
    Tap,
)
from railgram.harness.transports.endpoint import Endpoint
from railgram.harness.wiring import rssp2_id
from railgram.protocols import rssp2
from railgram.support.outputs import text_output


class Bench:
    """`callers` may open RSSP-II connections to it. Times, those of faults too, count from the start of `run`."""

    def __init__(
        self, scenario: Scenario, role: Role, addresses: Addresses, journal: Journal, callers: Sequence[Device] = ()
    ) -> None:
        self._scenario, self._wiring, self._addresses, self._journal = scenario, scenario.wiring, addresses, journal
        self._device, self._callers = role.device, {rssp2_id(caller): caller for caller in callers}
        self._injector = Injector(scenario.faults, scenario.wiring, scenario.seed)
        self._node = Node(role)
        self._endpoints: list[Endpoint] = []
        self._started, self._start_time = 0.0, datetime.now().astimezone()
        self._tap = FaultTap(self._injector)

    @classmethod
    def for_device(cls, scenario: Scenario, device: Device, addresses: Addresses, journal: Journal) -> Self:
        plan = replace(scenario.plan, start=datetime.now().astimezone())
        return cls(scenario, ROLES[device.kind](device, World(plan)), addresses, journal, plan.fleet["VOBC"])

    @property
    def record(self) -> dict[str, Any]:
        about = {"seed": self._scenario.seed, "profile": self._wiring.profile}
        return fault_record(self._injector.effects, self._start_time, **about)

    def _now(self) -> float:
        return asyncio.get_running_loop().time() - self._started

    async def run(self, duration: float = inf) -> None:
        self._started, self._start_time = asyncio.get_running_loop().time(), datetime.now().astimezone()
        restarts = [e for e in self._injector.effects if e.fault.kind == "restart" and e.fault.device is self._device]
        for effect in sorted(restarts, key=lambda effect: effect.fault.at):
            if effect.fault.at >= duration:
                break
            if self._now() < effect.fault.at:
                await self._live(effect.fault.at, power_cut=True)
            if self._node.role.finished:
                return
            effect.note_restart(self._now(), self._device, self._node.links)
            self._journal.note("power_off", self._device)
            while self._now() < min(effect.fault.until, duration):
                self._node.role.without_power(round(self._now() * 1000))
                await asyncio.sleep(self._wiring.cycles_ms[self._device.kind] / 1000)
            self._node = Node(self._node.role.restart())
        if self._now() < duration:
            await self._live(duration)

    async def _live(self, until: float, *, power_cut: bool = False) -> None:
        period = self._wiring.cycles_ms[self._device.kind] / 1000
        async with AsyncExitStack() as stack:
            await self._open(stack)
            # Half a cycle away from the transports' own clocks, so that the two never race.
            due = self._now() + period / 2
            while due < until and not self._node.role.finished:
                await asyncio.sleep(due - self._now())
                for endpoint in self._endpoints:
                    if endpoint.error:
                        raise endpoint.error
                self._node.cycle(round(due * 1000))
                due += period
            for endpoint in self._endpoints if power_cut else ():
                endpoint.cut_networks.update((0, 1))  # a device that loses power says no goodbye

    async def _open(self, stack: AsyncExitStack) -> None:
        addresses, self._endpoints = self._addresses, []
        if addresses.for_trains:
            configs = [self._wiring.rssp2(self._device, caller) for caller in self._callers.values()]
            tap = (
                (lambda passage: self._pass(self._caller(passage.channel), False, passage))
                if self._scenario.faults
                else None
            )
            server = Rssp2Server(configs, _texts(addresses.for_trains), **self._options(tap, self._served))
            await self._enter(stack, server)
            self._announce(None, server.addresses)
        for peer in {**addresses.listen, **addresses.connect}:
            if peer.kind != self._device.kind:
                await self._call(stack, peer)
            elif peer.kind == "ATS":
                await self._join_ats(stack, peer)
            else:
                await self._join_wayside(stack, peer)

    async def _enter(self, stack: AsyncExitStack, endpoint: Endpoint) -> None:
        self._endpoints.append(await stack.enter_async_context(endpoint))

    def _announce(self, peer: Device | None, addresses: list[Address]) -> None:
        self._journal.note("listening", peer, addresses=",".join(_texts(addresses)))

    def _options(self, tap: Tap | None, on_event: Callable[[Any, object], None]) -> Options:
        return {"allow_remote": self._addresses.allow_remote, "tap": tap, "on_event": on_event, "refuse": self._shuns}

    def _shuns(self, host: str) -> bool:
        return host.removeprefix("::ffff:") in self._addresses.shunned

    def _options_for(self, peer: Device, *, serving: bool = False) -> Options:
        tap = partial(self._pass, peer, serving) if self._scenario.faults else None
        return self._options(tap, lambda _, event: self._event(peer, event))

    def _pass(self, peer: Device, serving: bool, passage: Passage) -> list[tuple[float, bytes]]:
        ends = (self._device, peer) if passage.outgoing else (peer, self._device)
        returning = peer.kind == self._device.kind == "ATS" and serving == passage.outgoing
        return self._tap.carry(Route(*ends, returning), passage._replace(now=passage.now - self._started))

    def _caller(self, channel: Any) -> Device:
        return self._callers[channel.machine.config.remote_id]

    def _served(self, channel: Any, event: object) -> None:
        peer = self._caller(channel)
        if isinstance(event, rssp2.Connected) and peer not in self._node.links:
            config, watch = self._wiring.supervision(self._device, peer), partial(self._journal.watch, peer)
            self._node.links[peer] = TrainLink(config, channel, self._node.sequence, watch)
        self._event(peer, event)

    def _event(self, peer: Device, event: object) -> None:
        if isinstance(event, rssp2.Disconnected) and isinstance(link := self._node.links.get(peer), TrainLink):
            link.disconnected()
        self._journal.watch(peer, event)

    async def _call(self, stack: AsyncExitStack, peer: Device) -> None:
        addresses = _texts(self._addresses.connect[peer])
        client = Rssp2Client(self._wiring.rssp2(self._device, peer), addresses, **self._options_for(peer))
        on_event, client.on_event = client.on_event, None
        await self._enter(stack, client)
        client.release()  # the application says when
        client.on_event = on_event
        config, watch = self._wiring.supervision(self._device, peer), partial(self._journal.watch, peer)
        self._node.links[peer] = TrainLink(config, client, 0, watch, client.connect)

    async def _join_wayside(self, stack: AsyncExitStack, peer: Device) -> None:
        networks = list(zip(_texts(self._addresses.listen[peer]), _texts(self._addresses.connect[peer]), strict=True))
        config = self._wiring.rssp1(self._device, peer)
        endpoint = Rssp1Endpoint(config, networks, idle_data=None, **self._options_for(peer))
        await self._enter(stack, endpoint)
        self._announce(peer, endpoint.addresses)
        watch = partial(self._journal.watch, peer)
        self._node.links[peer] = WaysideLink(self._wiring.supervision(self._device, peer), endpoint, 0, watch)

    async def _join_ats(self, stack: AsyncExitStack, peer: Device) -> None:
        config = self._wiring.supervision(self._device, peer)
        channels: list[AtsClient | AtsServer] = []
        if connect := self._addresses.connect.get(peer):
            channels.append(AtsClient(config, _texts(connect), **self._options_for(peer)))
        if listen := self._addresses.listen.get(peer):
            channels.append(AtsServer(config, _texts(listen), **self._options_for(peer, serving=True)))
        for channel in channels:
            await self._enter(stack, channel)
        if listen:
            self._announce(peer, channels[-1].addresses)
        self._node.links[peer] = AtsLink(channels, partial(self._journal.watch, peer))


def _texts(addresses: Sequence[Address]) -> list[str]:
    return [str(address) for address in addresses]


def run_bench(bench: Bench, duration: float | None, record_path: str | None, inputs: Sequence[str]) -> None:
    """Ctrl-C and SIGTERM are ordinary ways to stop: connections are released, and the record is written."""

    async def run() -> None:
        task = asyncio.ensure_future(bench.run(duration or inf))
        with suppress(NotImplementedError, RuntimeError, ValueError):  # Windows, or not the main thread
            asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
        await task

    with ExitStack() as stack:
        output = stack.enter_context(text_output(record_path, inputs)) if record_path else None
        with suppress(KeyboardInterrupt, asyncio.CancelledError):
            asyncio.run(run())
        if output:
            output.write(json.dumps(bench.record, indent=2) + "\n")
