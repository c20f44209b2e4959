"""An ATS-ATS connection on TCP."""

from collections.abc import Sequence
from math import inf
from typing import ClassVar, Unpack

from railgram.harness.transports.endpoint import Options
from railgram.harness.transports.tcp import TcpChannel, TcpEndpoint, Wire
from railgram.protocols import cbtc
from railgram.protocols.cbtc.ats_ats import AtsMessage
from railgram.protocols.cbtc.ats_stream import FRAMING, MAX_JOINED_BYTES


class _AtsEndpoint(TcpEndpoint, TcpChannel[AtsMessage]):
    """Sends a heartbeat every cycle, and closes a connection that has been silent for the timeout."""

    framing = FRAMING
    _listens: ClassVar[bool]

    def __init__(self, config: cbtc.SupervisorConfig, addresses: str | Sequence[str], **options: Unpack[Options]):
        TcpEndpoint.__init__(self, addresses, listen=self._listens, **options)
        TcpChannel.__init__(self, self, config.cycle_ms, max(len(self.addresses), 2))
        self.machine = cbtc.AtsSession(config)
        self._timeout = config.silence_ms / 1000
        self._undelivered_bytes = 0

    @property
    def up(self) -> bool:
        """It is running, and its session is up."""
        return self.running and self.machine.up

    def post(self, item: AtsMessage) -> bool:
        """Send a message without waiting. False if the session is down."""
        if self.up:
            self._put(self.machine.send([item]))
        return self.up

    def _put(self, frames: list[bytes]) -> None:
        for frame in frames:
            self.sent_bytes += len(frame)
            for network in list(self.network_wires):
                self.write_frame(network, frame)

    def run_cycle(self, now: float, is_latest: bool) -> None:
        """Run the session's cycle, drop silent connections, and send a heartbeat."""
        self._act(self.machine.cycle())
        for wire in self.network_wires.values():
            if now - wire.heard_at >= self._timeout:
                wire.abort()
        if self.network_wires:
            self._put(self.machine.send())

    def wire_opened(self, network: int, now: float) -> None:
        """Tell the session of a new connection, and send a heartbeat if it is the only one."""
        self.machine.link_opened(network)
        if len(self.network_wires) == 1:
            self._put(self.machine.send())

    def wire_closed(self, network: int, now: float) -> None:
        """Tell the session that a network's connection is gone."""
        self._act(self.machine.link_closed(network))

    def wire_received(self, network: int, data: bytes, now: float) -> None:
        """Give the session the bytes that came on a network."""
        self._undelivered_bytes = min(self._undelivered_bytes + len(data), MAX_JOINED_BYTES)
        self._act(self.machine.receive(network, data))

    def _act(self, events: list[cbtc.Event]) -> None:
        for event in events:
            if isinstance(event, cbtc.LinkDown):
                for wire in self.network_wires.values():
                    wire.abort()
            for message in event.messages if isinstance(event, cbtc.Accepted) else ():
                assert isinstance(message, AtsMessage)
                self.deliver(message, self._undelivered_bytes)
                self._undelivered_bytes = 0
            self.tell(event)

    def close_sockets(self) -> None:
        """Stop the clock and close every socket."""
        self.shut()
        super().close_sockets()


class AtsClient(_AtsEndpoint):
    """The end that sends its line's data. It reopens a lost connection at once, and then once a cycle."""

    _listens = False
    _reopened_at = -inf

    async def open_sockets(self) -> None:
        """Start the clock and call the server on each network."""
        self.start_clock()
        self._dial_missing()

    def run_cycle(self, now: float, is_latest: bool) -> None:
        """Run the session's cycle, and call again on any network that has no connection."""
        super().run_cycle(now, is_latest)
        self._dial_missing()

    def wire_closed(self, network: int, now: float) -> None:
        """Tell the session, and call again at once unless that was done within the last cycle."""
        super().wire_closed(network, now)
        if now - self._reopened_at >= self.period:
            self._reopened_at = now
            self._dial_missing()

    def _dial_missing(self) -> None:
        for network in range(len(self.addresses)) if self.running else ():
            if network not in self.network_wires and network not in self.dialling:
                self.dial(network, self._timeout)


class AtsServer(_AtsEndpoint):
    """Serves one client. A new connection replaces an old one only if that has fallen silent."""

    _listens = True

    async def open_sockets(self) -> None:
        """Listen on each address and start the clock."""
        await self.listen()
        self.start_clock()

    def take_call(self, wire: Wire) -> None:
        """Take a new connection, unless its network is cut or has one that was heard lately."""
        wire.network = self.place_for(wire)
        old = self.network_wires.get(wire.network)
        if wire.network in self.cut_networks or (old and wire.opened_at - old.heard_at < self._timeout / 2):
            wire.close()
        else:
            self.attach(wire)
