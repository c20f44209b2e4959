"""The asyncio transports, on a loop and sockets that exist only in memory."""

import asyncio
import socket
from collections import deque
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from unittest.mock import patch

from railgram.harness import transports
from railgram.harness.transports import rssp1 as udp_transport
from railgram.harness.transports.endpoint import Endpoint, Passage
from railgram.protocols.cbtc.ats_ats import CityCustom
from tests.fuzz.memory_loop import MemoryLoop
from tests.fuzz.scripts import LONGEST_SCRIPT, Flight, Pair, scripted
from tests.fuzz.target import Target
from tests.fuzz.targets.endpoints import CYCLE_MS, NETWORKS, RSSP1, ats_config, rssp2_config
from tests.fuzz.targets.frames import with_ale_header, with_ats_markers, with_crc

_FIRST_PORT = 1000


def _addresses(side: int) -> list[str]:
    """Only names: nothing is bound to them."""
    return [f"127.0.0.1:{_FIRST_PORT + 2 * network + side}" for network in NETWORKS]


def _place(port: int) -> tuple[int, int]:
    """The side and the network."""
    return divmod(port - _FIRST_PORT, 2)[::-1]


class _Stream(asyncio.Transport):
    def __init__(self, loop: MemoryLoop, protocol: asyncio.Protocol, send: Callable[[bytes], None]) -> None:
        super().__init__({"peername": ("127.0.0.1", 1)})
        self.protocol, self.send, self._loop, self._closing = protocol, send, loop, False

    def is_closing(self) -> bool:
        return self._closing

    def get_write_buffer_size(self) -> int:
        return 0

    def write(self, data: bytes) -> None:
        self.send(data)

    def close(self) -> None:
        if not self._closing:
            self.send(b"")
        self.lose()

    abort = close

    def lose(self) -> None:
        if not self._closing:
            self._closing = True
            self._loop.call_soon(self.protocol.connection_lost, None)


class _Datagrams:
    def __init__(self, pair: "_Transports", *_: object) -> None:
        self._pair, self.arrived = pair, deque()

    def bind(self, address: tuple[str, int]) -> None:
        self._address = address
        self._pair.sockets[_place(address[1])] = self

    def getsockname(self) -> tuple[str, int]:
        return self._address

    def recv(self, size: int) -> bytes:
        if not self.arrived:
            raise BlockingIOError
        return self.arrived.popleft()

    def sendto(self, data: bytes, address: tuple[str, int]) -> None:
        self._pair.transmit(*_place(self._address[1]), data)

    def setblocking(self, blocking: bool) -> None:
        assert not blocking

    def close(self) -> None:
        del self._pair.sockets[_place(self._address[1])]


class _Transports(Pair):
    def __init__(self, make: Callable[[], tuple[Endpoint, Endpoint]], seal: Callable[[bytes], bytes]) -> None:
        super().__init__()
        self.seal, self._loop, self._ends = seal, MemoryLoop(self._connect), make()
        self._is_ats = isinstance(self._ends[0], transports.AtsClient)
        self.protects_data = not self._is_ats
        self.sockets: dict[tuple[int, int], _Datagrams] = {}
        self._streams: dict[tuple[int, int], _Stream] = {}
        in_memory = SimpleNamespace(socket=partial(_Datagrams, self), SOCK_DGRAM=socket.SOCK_DGRAM)
        with patch.object(udp_transport, "socket", in_memory):
            for end in reversed(self._ends):
                self._loop.create_task(end.__aenter__())
            self._advance()

    def _advance(self, seconds: float = 0) -> None:
        self._loop.advance(seconds)
        for end in self._ends:
            if end.error:
                raise end.error

    def _connect(self, port: int, caller: asyncio.Protocol) -> None:
        network = _place(port)[1]
        self.forget(network)
        for side, protocol in ((1, self._loop.listeners[port]()), (0, caller)):
            if old := self._streams.get((side, network)):
                old.send = lambda _, old=old: self._loop.call_soon(old.lose)  # its other end is gone
            self._streams[side, network] = _Stream(self._loop, protocol, partial(self.transmit, side, network))
            protocol.connection_made(self._streams[side, network])

    def cycle(self) -> None:
        for side, end in enumerate(self._ends):
            for channel in end.channels.values() if isinstance(end, transports.Rssp2Server) else [end]:
                for item in channel.take():
                    self.deliver(side, getattr(item, "payload", b"") if self._is_ats else item)
                message = self.next_message(side)
                channel.post(CityCustom(payload=message) if self._is_ats else message)
        self._advance(CYCLE_MS / 1000)

    def receive(self, flight: Flight) -> None:
        stream = self._streams.get((flight.to, flight.network))
        if stream is None:
            self.sockets[flight.to, flight.network].arrived.append(flight.data)
        elif not flight.data:
            self.sever(flight.to, flight.network)
        elif stream.is_closing():
            self.sever(1 - flight.to, flight.network)
        else:
            stream.protocol.data_received(flight.data)
            self._advance()

    def sever(self, side: int, network: int) -> None:
        if stream := self._streams.get((side, network)):
            stream.lose()
            self._advance()

    def play(self, script: bytes) -> None:
        super().play(script)
        leaving = [self._loop.create_task(end.__aexit__(None, None, None)) for end in self._ends]
        self._advance()
        assert all(task.done() for task in leaving), "an endpoint does not close"
        assert not self.sockets, "a socket was left open"
        assert not self._loop.listeners, "a listener was left open"
        assert all(stream.is_closing() for stream in self._streams.values()), "a connection was left open"


def _tap(passage: Passage) -> list[tuple[float, bytes]]:
    """With a tap, an endpoint cuts the stream into frames itself."""
    return [(0.01, passage.data)]


def _rssp1() -> tuple[Endpoint, Endpoint]:
    ends = [list(zip(_addresses(side), _addresses(1 - side), strict=True)) for side in (0, 1)]
    return transports.Rssp1Endpoint(RSSP1, ends[0]), transports.Rssp1Endpoint(RSSP1.reversed(), ends[1], tap=_tap)


def _rssp2(service_class: str, **options: object) -> tuple[Endpoint, Endpoint]:
    config, addresses = rssp2_config(service_class=service_class), _addresses(1)
    return transports.Rssp2Client(config, addresses), transports.Rssp2Server(config.reversed(), addresses, **options)


def _ats(profile: str, **options: object) -> tuple[Endpoint, Endpoint]:
    config, addresses = ats_config(profile), _addresses(1)
    return transports.AtsClient(config, addresses), transports.AtsServer(config.reversed(), addresses, **options)


TARGETS = {
    "transports": Target(
        (
            scripted("rssp1", partial(_Transports, _rssp1, with_crc)),
            scripted("rssp2, class D", partial(_Transports, partial(_rssp2, "D", tap=_tap), with_ale_header)),
            scripted("rssp2, class A", partial(_Transports, partial(_rssp2, "A"), with_ale_header)),
            scripted("ats, dbj50", partial(_Transports, partial(_ats, "dbj50"), with_ats_markers)),
            scripted("ats, camet", partial(_Transports, partial(_ats, "camet", tap=_tap), with_ats_markers)),
        ),
        LONGEST_SCRIPT,
    )
}
