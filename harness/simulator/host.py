"""One device on the simulated networks: its ports, its channels, its cycle and its restarts."""

from collections.abc import Mapping
from functools import partial

from railgram.harness.faults.fault import Route
from railgram.harness.line.devices import Device
from railgram.harness.line.role import Role
from railgram.harness.node import AtsLink, Node, TrainLink, WaysideLink
from railgram.harness.simulator.channels import AtsChannel, Delivery, Rssp1Channel, Rssp2Channel, Units
from railgram.harness.simulator.network import Network, Path, Socket
from railgram.harness.wiring import Wiring

# Only the ATS-ATS port is standard.
_RSSP1_PORTS, _ATS_PORT = (50000, 50001), 9900
RSSP2_PORTS = {"ZC": 20001, "CI": 20002, "ATS": 20003}
_FIRST_CLIENT_PORT, _CLIENT_PORTS = 50100, 15000
_LONGEST_UPTIME_CYCLES = 200_000


class Host:
    def __init__(self, net: Network, wiring: Wiring, role: Role, hosts: Mapping[Device, "Host"]) -> None:
        self.device = role.device
        self._net, self._wiring, self._hosts = net, wiring, hosts
        self._cycle_ms = wiring.cycles_ms[self.device.kind]
        self._last_port = int(net.chance() * _CLIENT_PORTS)
        self._outages = 0
        self.units = Units(role.plan.units(self.device))
        self._boot(role, int(net.chance() * _LONGEST_UPTIME_CYCLES))
        first_ms = int(net.chance() * self._cycle_ms)
        net.at(first_ms / 1000, self._cycle, first_ms)

    def _boot(self, role: Role, cycles_run: int) -> None:
        self.node = Node(role, cycles_run)
        self._rssp1: dict[Device, Rssp1Channel] = {}
        self._rssp2: dict[Device, Rssp2Channel] = {}
        self._ats: dict[tuple[Device, bool], AtsChannel] = {}
        for peer in role.neighbours() if self.device.kind != "VOBC" else ():
            config = self._wiring.supervision(self.device, peer)
            if self.device.kind == "ATS":
                calling = self._ats[peer, True] = AtsChannel(config, cycles_run, partial(self._dial, peer))
                called = self._ats[peer, False] = AtsChannel(config, cycles_run)
                self.node.links[peer] = AtsLink([calling, called])
                continue
            paths = [
                [self._rssp1_paths(peer, network, unit) for network in range(len(_RSSP1_PORTS))]
                for unit in range(self.units.count)
            ]
            channel = Rssp1Channel(self._wiring.rssp1(self.device, peer, cycles_run), self.units, paths)
            self._rssp1[peer] = channel
            self.node.links[peer] = WaysideLink(config, channel, cycles_run)

    def _rssp1_paths(self, peer: Device, network: int, unit: int) -> list[Delivery]:
        route, ports = Route(self.device, peer), (_RSSP1_PORTS[network], _RSSP1_PORTS[network])
        return [
            (Path(self._net, route, network, ports, (unit, theirs)), partial(self._deliver, peer, network, theirs))
            for theirs in range(self.node.role.plan.units(peer))
        ]

    def power_off(self) -> None:
        """Of the active unit."""
        self._outages += 1
        self._net.powered_off.add(self.device)
        for channel in (*self._rssp2.values(), *self._ats.values()):
            for socket in channel.sockets.values():
                socket.vanish()

    def power_on(self) -> None:
        self._outages -= 1
        if not self._outages:
            self._net.powered_off.remove(self.device)
            self._boot(self.node.role.restart(), 0)

    def _cycle(self, now_ms: int) -> None:
        self._net.at((now_ms + self._cycle_ms) / 1000, self._cycle, now_ms + self._cycle_ms)
        if self._outages:
            self.node.role.without_power(now_ms)
            for wayside in self._rssp1.values():
                wayside.stand_by()
            return
        for channel in (*self._rssp2.values(), *self._ats.values()):
            channel.cycle()
        self.node.cycle(now_ms)
        wanted = self.node.role.wanted()
        for peer in [peer for peer, channel in self._rssp2.items() if not channel.sockets and peer not in wanted]:
            del self._rssp2[peer], self.node.links[peer]
        for peer in wanted:
            if peer not in self._rssp2:
                self._add_connection(peer).want(True)

    def _add_connection(self, peer: Device) -> TrainLink:
        calls = self.device.kind == "VOBC"
        config = self._wiring.rssp2(self.device, peer)
        channel = self._rssp2[peer] = Rssp2Channel(self._net, config, partial(self._dial, peer) if calls else None)
        supervision = self._wiring.supervision(self.device, peer)
        link = TrainLink(supervision, channel, self.node.sequence, connect=channel.connect if calls else None)
        self.node.links[peer], channel.on_disconnected = link, link.disconnected
        channel.on_packet = lambda data: self._net.on_packet(peer, self.device, data, self._net.now)
        return link

    def _dial(self, peer: Device, network: int) -> Socket:
        is_ats = peer.kind == self.device.kind
        self._last_port = (self._last_port + 1) % _CLIENT_PORTS
        ours, theirs = _FIRST_CLIENT_PORT + self._last_port, _ATS_PORT if is_ats else RSSP2_PORTS[peer.kind]
        there = Path(self._net, Route(self.device, peer), network, (ours, theirs))
        back = Path(self._net, Route(peer, self.device, returning=is_ats), network, (theirs, ours))
        return Socket.connect(there, back, partial(self._hosts[peer]._accept, self.device, network))

    def _accept(self, caller: Device, network: int, socket: Socket) -> None:
        if caller.kind == "ATS":
            self._ats[caller, False].accept(socket, network)
            return
        if caller not in self._rssp2:
            self._add_connection(caller)
        self._rssp2[caller].accept(socket, network)

    def _deliver(self, peer: Device, network: int, unit: int, datagram: bytes) -> None:
        if peer not in self._net.powered_off and unit == self._hosts[peer].units.active:
            self._hosts[peer]._rssp1[self.device].datagrams.append((network, datagram))
