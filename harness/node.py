"""A device at work: its application, and above each safe connection the supervision of the CBTC link.

The simulator and the live peers differ only in the channels that they put underneath.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, Protocol

from railgram.harness.line.ats import Supervision
from railgram.harness.line.ci import Interlocking
from railgram.harness.line.devices import Device, Kind
from railgram.harness.line.role import Heard, Role
from railgram.harness.line.vobc import Vobc
from railgram.harness.line.world import World
from railgram.harness.line.zc import ZoneController
from railgram.protocols import cbtc
from railgram.protocols.cbtc.codec import GAL_CODEC
from railgram.protocols.cbtc.supervision import Accepted, LinkDown, Supervisor, SupervisorConfig
from railgram.schema import Message

ROLES: dict[Kind, Callable[[Device, World], Role]] = {
    "ZC": ZoneController,
    "VOBC": Vobc,
    "CI": Interlocking,
    "ATS": Supervision,
}


class Sent(NamedTuple):
    packet: Message
    """On ATS-ATS, a message."""


Watcher = Callable[[object], None]
"""Gets each `Sent`, and each event of the link's supervisor."""


class Channel(Protocol):
    """The part of a transport's channel that is used here."""

    @property
    def up(self) -> bool: ...
    def take(self) -> list[Any]: ...
    def post(self, item: Any, /) -> bool: ...


class Connection(Channel, Protocol):
    def release(self) -> None: ...


class Link(Protocol):
    def listen(self) -> Heard | None:
        """Begin a cycle. None if the link is down, or has been since the last cycle."""

    def say(self, messages: Sequence[Any]) -> None: ...


class WaysideLink:
    """ZC-ZC or CI-CI. RSSP-I has no connection, so each end sends whether or not it hears the other."""

    def __init__(self, config: SupervisorConfig, channel: Channel, sequence: int, watch: Watcher | None = None) -> None:
        self._supervisor, self._channel, self._watch = Supervisor(config, sequence), channel, watch
        self._schema = GAL_CODEC.schema(self._supervisor.options)

    def listen(self) -> Heard | None:
        heard = self._hear(self._channel.take())
        return heard if self._supervisor.up else None

    def _hear(self, packets: Iterable[bytes]) -> Heard | None:
        events = self._supervisor.cycle()
        for data in packets:
            events += self._supervisor.receive(data)
        heard, timed_out = Heard(), False
        for event in events:
            if isinstance(event, Accepted):
                packet = event.packet
                heard = Heard(
                    [*heard.messages, *event.messages], packet.sequence, packet.cycle_ms or 0, event.age_ms or 0
                )
            timed_out |= isinstance(event, LinkDown)
            if self._watch:
                self._watch(event)
        return None if timed_out else heard

    def say(self, messages: Sequence[Any]) -> None:
        packet = self._supervisor.packet(messages)
        # A strict encoder would decode each packet once more, and its receiver is about to do just that.
        self._channel.post(self._schema.encode(packet, strict=False))
        if self._watch:
            self._watch(Sent(packet))


class TrainLink(WaysideLink):
    """Between a train and a ZC, CI or ATS, over an RSSP-II connection. Only the train has a way to `connect`."""

    def __init__(
        self,
        config: SupervisorConfig,
        channel: Connection,
        sequence: int,
        watch: Watcher | None = None,
        connect: Callable[[], None] | None = None,
    ) -> None:
        super().__init__(config, channel, sequence, watch)
        self._release, self._connect = channel.release, connect
        self._calling = self._disconnected = False

    def disconnected(self) -> None:
        """For the channel to call, since a connection can end and another begin between two cycles."""
        self._disconnected = True

    def listen(self) -> Heard | None:
        packets = self._channel.take()
        if self._disconnected or not self._channel.up:
            self._disconnected = False
            self._supervisor.reset()
            self._supervisor.cycle()
            return None
        heard = self._hear(packets)
        if heard is None:
            self.want(False)
            self._release()
        return heard

    def say(self, messages: Sequence[Any]) -> None:
        # Only CAMET knows the empty packet, with which a ZC answers a train that it has not yet accepted.
        config = self._supervisor.config
        empty_is_legal = config.profile == "camet" and config.packet_type is cbtc.ZcVobcPacket and not self._connect
        if self._channel.up and (messages or empty_is_legal):
            super().say(messages)

    def want(self, wanted: bool) -> None:
        if self._connect and wanted != self._calling:
            self._calling = wanted
            (self._connect if wanted else self._release)()


class AtsLink:
    """Each ATS sends on the connections that it opened, and listens on those that its neighbour opened."""

    def __init__(self, channels: Sequence[Channel], watch: Watcher | None = None) -> None:
        """The first channel carries what is said."""
        self._channels, self._watch = channels, watch

    def listen(self) -> Heard | None:
        messages = [message for channel in self._channels for message in channel.take()]
        return Heard(messages) if self._channels[-1].up else None

    def say(self, messages: Sequence[Any]) -> None:
        for message in messages:
            if self._channels[0].post(message) and self._watch:
                self._watch(Sent(message))


class Node:
    def __init__(self, role: Role, sequence: int = 0) -> None:
        self.role, self.sequence = role, sequence
        self.links: dict[Device, Link] = {}
        self.heard: set[Device] = set()
        """The peers whose links were up in the last cycle."""

    def cycle(self, now_ms: int) -> None:
        self.sequence += 1
        inbox = {peer: heard for peer, link in self.links.items() if (heard := link.listen()) is not None}
        outbox, self.heard = self.role.cycle(now_ms, inbox), set(inbox)
        wanted = self.role.wanted()
        for peer, link in self.links.items():
            if isinstance(link, TrainLink):
                link.want(peer in wanted)
            if peer in outbox or isinstance(link, TrainLink):
                link.say(outbox.get(peer, ()))
