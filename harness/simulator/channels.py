"""The state machines of `railgram.protocols` on the simulated networks: what the asyncio transports are to sockets."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from railgram.harness.simulator.network import Network, Path, Socket
from railgram.protocols import cbtc, rssp1, rssp2

Dial = Callable[[int], Socket]
Delivery = tuple[Path, Callable[[bytes], None]]
_NETWORKS = (0, 1)


class _Channel:
    def __init__(self) -> None:
        self._arrived: list[Any] = []
        self.sockets: dict[int, Socket] = {}

    def take(self) -> list[Any]:
        arrived, self._arrived = self._arrived, []
        return arrived

    def cycle(self) -> None:
        """Before the application's."""


@dataclass
class Units:
    """Of one device. Unit A is 0 and unit B is 1."""

    count: int
    active: int = 0
    standby_faults: int = 0

    @property
    def standby_works(self) -> bool:
        return self.count > 1 and not self.standby_faults

    def stop_standby(self) -> None:
        self.standby_faults += 1

    def start_standby(self) -> None:
        self.standby_faults -= 1


class Rssp1Channel(_Channel):
    """The link's one step both delivers and sends, so it is taken when the application posts.

    `paths` has for each of the sender's units and each network the paths to the peer's units, with what delivers there.
    """

    up = True

    def __init__(self, config: rssp1.LinkConfig, units: Units, paths: Sequence[Sequence[Sequence[Delivery]]]) -> None:
        super().__init__()
        self._units, self._paths = units, paths
        self._configs = [config, replace(config, host="B")] if units.count > 1 else [config]
        self._link = rssp1.Link(config)
        self._standby = rssp1.Link(replace(config, role="standby")) if units.count > 1 else None
        self._size = 0
        self.datagrams: list[tuple[int, bytes]] = []

    def post(self, data: bytes) -> bool:
        # The standby is kept in step, so at a change-over the link's state passes to the other unit.
        self._link.config, self._size = self._configs[self._units.active], len(data)
        result = self._link.cycle(self.datagrams, data)
        self.datagrams = []
        self._arrived += result.delivered
        for frame in result.sent:
            for network in self._paths[self._units.active]:
                first, _ = network[0]
                payloads = first.lane.tamper(frame, first.net.now)
                for path, deliver in network:
                    path.send_datagrams(payloads, deliver)
        self.stand_by()
        return result.data_sent

    def stand_by(self) -> None:
        """The standby unit's cycle. Its frames have the active unit's counter, and zeros for data."""
        if not self._standby:
            return
        unit = 1 - self._units.active
        self._standby.config = self._configs[unit]
        sent = self._standby.cycle((), bytes(self._size)).sent
        for network in self._paths[unit] if self._units.standby_works else ():
            for path, deliver in network:
                path.send_datagrams([(0, frame) for frame in sent], deliver)


class Rssp2Channel(_Channel):
    """The initiator if it can `dial`, or else the responder."""

    def __init__(self, net: Network, config: rssp2.ConnectionConfig, dial: Dial | None = None) -> None:
        super().__init__()
        self.on_disconnected: Callable[[], None] = lambda: None
        self.on_packet: Callable[[bytes], None] = lambda data: None
        self._net, self._dial = net, dial
        self._machine = (rssp2.Initiator if dial else rssp2.Responder)(config, random=self._random)

    def _random(self, size: int) -> bytes:
        return bytes(int(self._net.chance() * 256) for _ in range(size))

    @property
    def up(self) -> bool:
        return self._machine.connected

    def cycle(self) -> None:
        self._carry_out(self._machine.cycle(self._net.now))

    def post(self, data: bytes) -> bool:
        self._carry_out(self._machine.send(data, self._net.now))
        return True

    def connect(self) -> None:
        assert isinstance(self._machine, rssp2.Initiator)
        self._carry_out(self._machine.connect(self._net.now))

    def release(self) -> None:
        self._carry_out(self._machine.release(self._net.now))

    def accept(self, socket: Socket, link: int) -> None:
        if stale := self.sockets.get(link):
            stale.vanish()
            self._closed(link)
        self._adopt(socket, link)
        self._opened(link)

    def _adopt(self, socket: Socket, link: int) -> None:
        self.sockets[link] = socket
        socket.on_open, socket.on_close = partial(self._opened, link), partial(self._closed, link)
        socket.on_data = partial(self._received, link)

    def _opened(self, link: int) -> None:
        self._carry_out(self._machine.link_opened(link, self._net.now))

    def _closed(self, link: int) -> None:
        del self.sockets[link]
        self._carry_out(self._machine.link_closed(link, self._net.now))

    def _received(self, link: int, data: bytes) -> None:
        self._carry_out(self._machine.receive(link, data, self._net.now))

    def _carry_out(self, outputs: Iterable[object]) -> None:
        for output in outputs:
            if isinstance(output, rssp2.Write):
                self.sockets[output.link].send(output.data)
            elif isinstance(output, rssp2.Delivered):
                self._arrived.append(output.data)
                self.on_packet(output.data)
            elif isinstance(output, rssp2.OpenLink) and self._dial:
                self._adopt(self._dial(output.link), output.link)
            elif isinstance(output, rssp2.CloseLink) and output.link in self.sockets:
                self.sockets.pop(output.link).close()
            elif isinstance(output, rssp2.Disconnected):
                self.on_disconnected()


class AtsChannel(_Channel):
    """The client if it can `dial`, or else the server."""

    def __init__(self, config: cbtc.SupervisorConfig, sequence: int, dial: Dial | None = None) -> None:
        super().__init__()
        self._session, self._dial = cbtc.AtsSession(config, sequence), dial
        self._open: set[int] = set()

    @property
    def up(self) -> bool:
        return self._session.up

    def cycle(self) -> None:
        self._follow(self._session.cycle())
        for network in _NETWORKS:
            if self._dial and network not in self.sockets:
                self._adopt(self._dial(network), network)
        self._send(())

    def post(self, message: Any) -> bool:
        self._send([message])
        return bool(self._open)

    def accept(self, socket: Socket, network: int) -> None:
        if stale := self.sockets.get(network):
            stale.vanish()
            self._closed(network)
        self._adopt(socket, network)
        self._opened(network)

    def _send(self, messages: Iterable[Any]) -> None:
        for frame in self._session.send(messages) if self._open else ():
            for network in sorted(self._open):
                self.sockets[network].send(frame)

    def _adopt(self, socket: Socket, network: int) -> None:
        self.sockets[network] = socket
        socket.on_open, socket.on_close = partial(self._opened, network), partial(self._closed, network)
        socket.on_data = lambda data: self._follow(self._session.receive(network, data))

    def _opened(self, network: int) -> None:
        self._open.add(network)
        self._session.link_opened(network)

    def _closed(self, network: int) -> None:
        del self.sockets[network]
        if network in self._open:
            self._open.remove(network)
            self._follow(self._session.link_closed(network))

    def _follow(self, events: Iterable[object]) -> None:
        for event in events:
            if isinstance(event, cbtc.Accepted):
                self._arrived += event.messages
            elif isinstance(event, cbtc.LinkDown):
                for network, socket in list(self.sockets.items()):
                    if network in self._open:
                        socket.close()
                        self._closed(network)
