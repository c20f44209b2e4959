"""RSSP-II connections on TCP."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Unpack

from railgram.harness.transports.channel import ChannelClosed
from railgram.harness.transports.endpoint import Options
from railgram.harness.transports.tcp import TcpChannel, TcpEndpoint, Wire
from railgram.protocols import rssp2
from railgram.protocols.rssp2.ale import read_packet
from railgram.protocols.rssp2.stream import FRAMING
from railgram.schema import InputError
from railgram.support.findings import Text

GREETING_SECONDS = 10
"""How long a new TCP connection may take to say whose it is."""
_NOBODY = rssp2.ConnectionConfig(0, 0, bytes(24))


class Rssp2Channel(TcpChannel[bytes]):
    """One RSSP-II safe connection, over a TCP connection on each network."""

    framing = FRAMING

    def __init__(self, endpoint: TcpEndpoint, machine: rssp2.Connection) -> None:
        TcpChannel.__init__(self, endpoint, machine.config.cycle_ms, machine.config.links)
        self.machine = machine
        self._outputs: deque[rssp2.Output] = deque()
        self._acting = False

    @property
    def up(self) -> bool:
        """Whether the safe connection takes user data."""
        return self.machine.connected

    def post(self, item: bytes) -> bool:
        """Send without waiting. False if the connection is down; raises `InputError` if the data is too long."""
        self.machine.check_size(item)
        if not self.up:
            return False
        self.sent_bytes += len(item)
        self._act(self.machine.send(item, self.endpoint.loop.time()))
        return True

    def release(self) -> None:
        """End the safe connection with DI 0/0. A client stays idle until `connect`."""
        self._act(self.machine.release(self.endpoint.loop.time()))

    def run_cycle(self, now: float, is_latest: bool) -> None:
        """Run the safe connection's cycle."""
        self._act(self.machine.cycle(now))

    def wire_opened(self, network: int, now: float) -> None:
        """Tell the safe connection of a new TCP connection."""
        self._act(self.machine.link_opened(network, now))

    def wire_closed(self, network: int, now: float) -> None:
        """Tell the safe connection that a network's TCP connection is gone."""
        self._act(self.machine.link_closed(network, now))

    def wire_received(self, network: int, data: bytes, now: float) -> None:
        """Give the safe connection the bytes that came on a network."""
        self._act(self.machine.receive(network, data, now))

    def _act(self, outputs: list[rssp2.Output]) -> None:
        """A callback may send or release; what that causes must wait behind what is already due."""
        self._outputs += outputs
        if self._acting:
            return
        self._acting = True
        try:
            while self._outputs:
                self._carry_out(self._outputs.popleft())
        finally:
            self._acting = False

    def _carry_out(self, output: rssp2.Output) -> None:
        match output:
            case rssp2.Write(link, data):
                self.write_frame(link, data)
                return
            case rssp2.Delivered(data):
                self.deliver(data, len(data))
            case rssp2.OpenLink(link) if self.endpoint.running:
                self.dial(link)
            case rssp2.CloseLink(link):
                self.hang_up(link)
        self.tell(output)

    def shut(self) -> None:
        """Release the safe connection, stop the clock and hang up."""
        self._acting = False  # nothing can wait any longer, even if a callback asked for this
        try:
            self.release()
        finally:
            super().shut()


class Rssp2Client(TcpEndpoint, Rssp2Channel):
    """The initiator, with one link for each address. It connects on entry, and again after every failure."""

    machine: rssp2.Initiator

    def __init__(
        self, config: rssp2.ConnectionConfig, addresses: str | Sequence[str], **options: Unpack[Options]
    ) -> None:
        TcpEndpoint.__init__(self, addresses, listen=False, **options)
        Rssp2Channel.__init__(self, self, rssp2.Initiator(replace(config, links=len(self.addresses))))

    def connect(self) -> None:
        """Start calling, unless a connection is up or being set up."""
        if not self.running:
            raise ChannelClosed(
                Text("the client is closed; use it inside `async with`", "客户端已关闭；请在`async with`内使用")
            )
        self._act(self.machine.connect(self.loop.time()))

    async def open_sockets(self) -> None:
        """Start the clock and call the server."""
        self.start_clock()
        self.connect()

    def close_sockets(self) -> None:
        """Release the safe connection and close every socket."""
        self.shut()
        super().close_sockets()


class _ServedChannel(Rssp2Channel):
    endpoint: "Rssp2Server"

    def tell(self, event: object) -> None:
        if isinstance(event, rssp2.Connected):
            self.endpoint._admit(self)
        super().tell(event)


class Rssp2Server(TcpEndpoint):
    """The responder to many callers. `configs` lists them, or finds one by its 24-bit ID."""

    def __init__(
        self,
        configs: rssp2.ConnectionConfig
        | Iterable[rssp2.ConnectionConfig]
        | Callable[[int], rssp2.ConnectionConfig | None],
        addresses: str | Sequence[str],
        *,
        max_connections: int = 1000,
        **options: Unpack[Options],
    ) -> None:
        super().__init__(addresses, listen=True, **options)
        self.channels: dict[int, Rssp2Channel] = {}
        """By the `remote_id` of its configuration, each caller that has authenticated."""
        self.max_connections = max_connections
        self._config_for = configs if callable(configs) else _by_caller(configs).get
        self._callers: dict[int, _ServedChannel] = {}
        self._unaccepted: deque[Rssp2Channel] = deque(maxlen=max_connections)
        self._admitted = asyncio.Event()
        self._unidentified: dict[Wire, asyncio.TimerHandle] = {}

    async def accept(self) -> Rssp2Channel:
        """The next caller to authenticate for the first time. When it reconnects, it keeps its channel."""
        while not self._unaccepted:
            if not self.running:
                raise self.error or ChannelClosed(
                    Text("the server is closed; use it inside `async with`", "服务端已关闭；请在`async with`内使用")
                )
            self._admitted.clear()
            await self._admitted.wait()
        return self._unaccepted.popleft()

    async def open_sockets(self) -> None:
        """Listen on each address."""
        await self.listen()

    def close_sockets(self) -> None:
        """Release every caller's connection and close every socket."""
        self._admitted.set()
        for timer in self._unidentified.values():
            timer.cancel()
        try:
            for channel in self._callers.values():
                channel.shut()
        finally:
            super().close_sockets()

    def _admit(self, channel: Rssp2Channel) -> None:
        if self.channels.get(channel.machine.config.remote_id) is not channel:
            self.channels[channel.machine.config.remote_id] = channel
            self._unaccepted.append(channel)
            self._admitted.set()

    def take_call(self, wire: Wire) -> None:
        """Give a new TCP connection a limited time to say who is calling."""
        self._unidentified[wire] = self.loop.call_later(GREETING_SECONDS, self._turn_away, wire)
        if wire.network in self.cut_networks:
            self._turn_away(wire)
        elif len(self._unidentified) > self.max_connections * max(len(self.addresses), 2):
            self._turn_away(next(iter(self._unidentified)))

    def _turn_away(self, wire: Wire) -> None:
        self._unidentified.pop(wire).cancel()
        wire.close()

    def identify_caller(self, wire: Wire) -> None:
        """Once its first packet is whole, attach a connection to its caller's channel or turn it away."""
        size = FRAMING.size_at(wire.buffer, 0)
        if size is None or size > len(wire.buffer):
            return
        if not size:
            self._turn_away(wire)
            return
        packet = read_packet(wire.network, bytes(wire.buffer[:size])).packet
        if isinstance(packet, rssp2.ConnectRequest):
            channel = None if packet.calling_id is None else self._channel_of(packet.calling_id)
            if channel is None:
                self._refuse(wire, packet)
        else:
            channel = self._class_a_channel_lacking(wire, packet)
        if channel is None:
            self._turn_away(wire)
            return
        self._unidentified.pop(wire).cancel()
        wire.network = self._link_of(channel, wire, packet)
        channel.attach(wire)

    def _link_of(self, channel: Rssp2Channel, wire: Wire, packet: rssp2.Packet) -> int:
        config = channel.machine.config
        if config.service_class == "A" and len(self.addresses) < config.links:
            return int(packet.nr_flag == rssp2.LinkFlag.REDUNDANT)
        return channel.place_for(wire)

    def _channel_of(self, calling_id: int) -> Rssp2Channel | None:
        if calling_id in self._callers:
            return self._callers[calling_id]
        config = self._config_for(calling_id)
        if config is None or (len(self._callers) >= self.max_connections and not self._evict()):
            return None
        links = len(self.addresses) if len(self.addresses) > 1 else config.links
        channel = self._callers[calling_id] = _ServedChannel(self, rssp2.Responder(replace(config, links=links)))
        channel.start_clock()
        return channel

    def _evict(self) -> bool:
        """Make room by closing the channel of a caller that has gone."""
        gone = next((number for number, channel in self._callers.items() if not channel.network_wires), None)
        if gone is not None:
            channel = self._callers.pop(gone)
            self.channels.pop(channel.machine.config.remote_id, None)
            channel.shut()
        return gone is not None

    def _class_a_channel_lacking(self, wire: Wire, packet: rssp2.Packet) -> Rssp2Channel | None:
        """Class A's second link carries no CR, so it is known only by elimination."""
        lacking = [
            channel
            for channel in self._callers.values()
            if channel.machine.config.service_class == "A"
            and channel.network_wires
            and self._link_of(channel, wire, packet) not in channel.network_wires
        ]
        if len(lacking) > 1:
            lacking = [
                c for c in lacking if any(other.peer_host == wire.peer_host for other in c.network_wires.values())
            ]
        return lacking[0] if len(lacking) == 1 else None

    def _refuse(self, wire: Wire, request: rssp2.ConnectRequest) -> None:
        """A responder that waits for somebody else gives the reason: no key, or, if we are only full, none."""
        calling_id, called_id = request.calling_id or 0, request.called_id or 0
        is_known = self._config_for(calling_id) is not None
        config = replace(_NOBODY, local_id=called_id ^ is_known, remote_id=calling_id ^ 1)
        responder, now = rssp2.Responder(config), self.loop.time()
        responder.link_opened(0, now)
        for output in responder.receive(0, bytes(wire.buffer), now):
            if isinstance(output, rssp2.Write):
                wire.write(output.data)


def _by_caller(configs: rssp2.ConnectionConfig | Iterable[rssp2.ConnectionConfig]) -> dict[int, rssp2.ConnectionConfig]:
    table: dict[int, rssp2.ConnectionConfig] = {}
    for config in [configs] if isinstance(configs, rssp2.ConnectionConfig) else configs:
        if table.setdefault(config.remote.number, config) is not config:
            raise InputError(
                Text(
                    f"two configurations have the remote ID 0x{config.remote.number:06X}",
                    f"有两个配置的远端ID都是0x{config.remote.number:06X}",
                )
            )
    return table
