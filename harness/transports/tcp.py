"""TCP connections for the channels that run on them: opening, listening, bounded writing and closing."""

from __future__ import annotations

import asyncio
from abc import abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar, Unpack

from railgram.harness.loopback import Address, cannot_listen
from railgram.harness.transports.channel import Channel, Item
from railgram.harness.transports.endpoint import Endpoint, Options
from railgram.schema.cutting import Framing

MAX_UNSENT_BYTES = 4 << 20
"""A peer that leaves this much unread loses the connection."""
_FLUSH_SECONDS = 2


class Wire(asyncio.Protocol):
    """One TCP connection. Until a channel takes it, what arrives is shown to the endpoint."""

    _transport: asyncio.Transport

    def __init__(self, endpoint: TcpEndpoint, network: int, caller: TcpChannel[Any] | None = None) -> None:
        self.endpoint, self.network = endpoint, network
        self.channel: TcpChannel[Any] | None = None
        self.buffer = bytearray()
        self.opened_at = self.heard_at = endpoint.loop.time()
        self.is_closing = False
        self.closed = endpoint.loop.create_future()
        self._caller = caller
        self._flush_timer: asyncio.TimerHandle | None = None

    @property
    def peer_host(self) -> str:
        return str((self._transport.get_extra_info("peername") or ("",))[0])

    def connection_made(self, transport: Any) -> None:
        self._transport = transport
        self.endpoint.wires.add(self)
        if not self.endpoint.running:
            self.abort()
        self.endpoint.guarded(self._caller._dialled if self._caller else self.endpoint._screen, self)

    def data_received(self, data: bytes) -> None:
        self.endpoint.guarded(self.read, data)

    def connection_lost(self, error: Exception | None) -> None:
        self.endpoint.wires.discard(self)
        self.is_closing = True
        self.closed.set_result(None)
        if self._flush_timer:
            self._flush_timer.cancel()
        if self.channel:
            self.endpoint.guarded(self.channel._wire_lost, self)

    def read(self, data: bytes) -> None:
        if self.channel:
            self.channel.catch_up(self.endpoint.loop.time())
        if self.is_closing or self.network in self.endpoint.cut_networks:
            return
        self.buffer += data
        if self.channel is None:
            self.endpoint.identify_caller(self)
        while (channel := self.channel) and self.buffer:
            size = 0 if self.endpoint.tap is None else channel.framing.size_at(self.buffer, 0)
            if size is None or size > len(self.buffer):
                return
            piece = bytes(self.buffer[: size or None])
            del self.buffer[: len(piece)]
            if size:
                self.endpoint.carry(channel, False, self.network, piece, self._hand_over)
            else:  # no tap wants whole frames, or this is no frame
                self._hand_over(piece)

    def _hand_over(self, data: bytes) -> None:
        if self.channel:
            self.heard_at = self.endpoint.loop.time()
            self.channel.wire_received(self.network, data, self.heard_at)

    def write(self, data: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(data)
            if self._transport.get_write_buffer_size() > MAX_UNSENT_BYTES:
                self.abort()

    def close(self) -> None:
        """Its channel hears no more of it."""
        self.channel = None
        if not self.is_closing:
            self.is_closing = True
            self._transport.close()
            self._flush_timer = self.endpoint.loop.call_later(_FLUSH_SECONDS, self.abort)

    def abort(self) -> None:
        """Its channel hears of it as a loss."""
        self.is_closing = True
        self._transport.abort()


class TcpEndpoint(Endpoint):
    def __init__(self, addresses: str | Sequence[str], *, listen: bool, **options: Unpack[Options]) -> None:
        Endpoint.__init__(self, **options)
        self.addresses = self.checked_addresses(addresses, listen=listen)
        """One for each network. Once a server runs, a port 0 here has become the real one."""
        self.wires: set[Wire] = set()
        self._refuses = options.get("refuse")
        self._listeners: list[asyncio.Server] = []

    def restore(self, network: int) -> None:
        """A stream cannot go on after a hole, so the connections that were cut are reset."""
        for wire in list(self.wires) if network in self.cut_networks else ():
            if wire.network == network:
                wire.abort()
        super().restore(network)

    async def listen(self) -> None:
        """Listen on each network's address."""
        for network, address in enumerate(self.addresses):
            try:
                listener = await self.loop.create_server(partial(Wire, self, network), *address, backlog=1024)
            except OSError as error:
                raise cannot_listen(address, error) from None
            self._listeners.append(listener)
            self.addresses[network] = Address(*listener.sockets[0].getsockname()[:2])

    def _screen(self, wire: Wire) -> None:
        if self._refuses is not None and self._refuses(wire.peer_host):
            wire.close()
        else:
            self.take_call(wire)

    def take_call(self, wire: Wire) -> None:
        """A server has a new connection."""
        wire.close()

    def identify_caller(self, wire: Wire) -> None:
        """A connection that has no channel has sent more."""
        wire.close()

    def close_sockets(self) -> None:
        """Stop listening and close every connection."""
        for listener in self._listeners:
            listener.close()
        for wire in list(self.wires):
            wire.close()

    async def flush(self) -> None:
        """Wait until every connection has closed."""
        if self.wires:
            await asyncio.wait([wire.closed for wire in self.wires])


class TcpChannel(Channel[Item]):
    framing: ClassVar[Framing]
    endpoint: TcpEndpoint

    def __init__(self, endpoint: TcpEndpoint, cycle_ms: int, networks: int) -> None:
        Channel.__init__(self, endpoint, cycle_ms)
        self._network_count = networks
        self.network_wires: dict[int, Wire] = {}
        self.dialling: dict[int, asyncio.Task[None]] = {}

    @abstractmethod
    def wire_opened(self, network: int, now: float) -> None:
        """A network has a new connection."""

    @abstractmethod
    def wire_closed(self, network: int, now: float) -> None:
        """A network's connection was lost, or could not be made."""

    @abstractmethod
    def wire_received(self, network: int, data: bytes, now: float) -> None:
        """Bytes have come on a network."""

    def dial(self, network: int, timeout: float | None = None) -> None:
        """Begin to connect on a network. `wire_opened` or `wire_closed` tells the outcome."""
        self.dialling[network] = self.endpoint.loop.create_task(self._open(network, timeout))

    async def _open(self, network: int, timeout: float | None) -> None:
        endpoint = self.endpoint
        try:
            if network in endpoint.cut_networks:
                raise ConnectionError
            new_wire = partial(Wire, endpoint, network, self)
            async with asyncio.timeout(timeout):
                await endpoint.loop.create_connection(new_wire, *endpoint.addresses[network])
        except OSError:
            if self.dialling.pop(network, None):
                endpoint.guarded(self.wire_closed, network, endpoint.loop.time())

    def _dialled(self, wire: Wire) -> None:
        if self.dialling.pop(wire.network, None):
            self.attach(wire)
        else:
            wire.close()

    def place_for(self, wire: Wire) -> int:
        """A server with one address, such as a wildcard, cannot tell the networks apart, so any place will do."""
        if len(self.endpoint.addresses) > 1:
            return wire.network
        return min(
            range(self._network_count), key=lambda n: self.network_wires[n].heard_at if n in self.network_wires else -1
        )

    def attach(self, wire: Wire) -> None:
        """Use this connection for its network, in place of any other."""
        self.hang_up(wire.network)
        wire.channel, self.network_wires[wire.network] = self, wire
        self.wire_opened(wire.network, self.endpoint.loop.time())

    def write_frame(self, network: int, frame: bytes) -> None:
        """Send a frame through the tap. It is lost if the network has no connection."""
        if wire := self.network_wires.get(network):
            self.endpoint.carry(self, True, network, frame, wire.write)

    def hang_up(self, network: int) -> None:
        """Close a network's connection, or give up making it."""
        if task := self.dialling.pop(network, None):
            task.cancel()
        if wire := self.network_wires.pop(network, None):
            wire.close()

    def _wire_lost(self, wire: Wire) -> None:
        wire.channel = None
        del self.network_wires[wire.network]
        self.wire_closed(wire.network, self.endpoint.loop.time())

    def shut(self) -> None:
        """Stop the clock and hang up on every network."""
        self.stop_clock()
        for network in range(self._network_count):
            self.hang_up(network)
