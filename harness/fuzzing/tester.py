"""One end of a live link that behaves until told otherwise, and keeps all that the device sends."""

from __future__ import annotations

import asyncio
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from railgram.harness.faults.fault import Route
from railgram.harness.faults.wrappers import wrapper_for
from railgram.harness.line.devices import Device, interface_between
from railgram.harness.line.role import Heard
from railgram.harness.line.world import World
from railgram.harness.live.addresses import pick_device, read_addresses
from railgram.harness.node import ROLES
from railgram.harness.scenario import Scenario
from railgram.harness.transports import AtsClient, Options, Passage, Rssp1Endpoint, Rssp2Client, Rssp2Server
from railgram.protocols import cbtc, rssp2
from railgram.protocols.cbtc.codec import ATS_CODEC, GAL_CODEC
from railgram.schema import InputError, Layer
from railgram.support.findings import Text

LONGEST_DATA = 1400
_KEPT = 2000
Speech = Callable[[Any], bytes | None]
"""Turns this cycle's honest packet into the bytes to send; None sends nothing."""


@dataclass(frozen=True)
class Peer:
    """A live device: `device` is zc, vobc, ci, ats or one of the scenario's, and we play `playing`.

    An address is `HOST:PORT`, or two with a comma for networks A and B.
    """

    device: str
    connect: str | None = None
    listen: str | None = None
    playing: str | None = None
    scenario: str | Scenario = "bench"
    profile: str | None = None
    allow_remote: bool = False


class Seen(NamedTuple):
    time: float
    layer: Layer

    @property
    def packet(self) -> Any:
        return self.layer.message


class Tester:
    def __init__(self, peer: Peer) -> None:
        changes = {"profile": peer.profile} if peer.profile else {}
        line = Scenario.load(peer.scenario, **changes) if isinstance(peer.scenario, str) else peer.scenario
        self.device: Device = pick_device(peer.device, line.plan.devices)
        partners = [other for other in line.plan.devices if interface_between(self.device, other)]
        self.us: Device = pick_device(peer.playing or ("ZC" if self.device.kind == "VOBC" else "VOBC"), partners)
        route, self._wiring = Route(self.us, self.device), line.wiring
        self.interface, self.protocol = route.interface, route.protocol
        self.wrapper = wrapper_for(route, line.wiring.kmac)
        self.config = replace(line.wiring.supervision(self.us, self.device), needs_echo=False)
        self.profile, self.timeout = self.config.profile, self.config.silence_ms / 1000
        self.cycle, self.its_cycle = (line.wiring.cycles_ms[end.kind] / 1000 for end in (self.us, self.device))
        self._supervisor, self._role = cbtc.Supervisor(self.config), ROLES[self.us.kind](self.us, World(line.plan))
        self.is_ats = self.interface == "ats-ats"
        self._codec = ATS_CODEC if self.is_ats else GAL_CODEC
        self.schema = self._codec.schema(self._supervisor.options)

        self.honest: Any = None
        """The latest packet as it should be."""
        self.speech: Speech | None = None
        self.spoil: Callable[[bytes], bytes] | None = None
        """Changes each outgoing frame that carries a packet."""
        self.seen: deque[Seen] = deque(maxlen=_KEPT)
        self.sent: set[int] = set()
        self.earlier_frames: deque[bytes] = deque(maxlen=4)
        self.released_at, self.was_dropped = -1.0, False
        self._inbox: list[Any] = []
        self._was_down = False
        self._last_frames: tuple[bytes, bytes | None] = b"", None
        self.endpoint = self._endpoint(peer)

    def _endpoint(self, peer: Peer) -> Any:
        listens, connects = self.protocol == "rssp1" or self.device.kind == "VOBC", self.device.kind != "VOBC"
        if (bool(peer.listen), bool(peer.connect)) != (listens, connects):
            needed = Text(" and ", "和").join(["--listen ADDRESS"] * listens + ["--connect ADDRESS"] * connects)
            raise InputError(
                Text(
                    f"playing {self.us.name} to {self.device.name} takes {needed.en}, and no other address",
                    f"扮演{self.us.name}与{self.device.name}通信需要{needed.zh}，且不能给出其他地址",
                )
            )
        local, remote = (
            [str(a) for a in read_addresses(text, allow_remote=peer.allow_remote, listen=listen)] if text else []
            for text, listen in ((peer.listen, True), (peer.connect, False))
        )
        self.networks = len(local or remote)
        options: Options = {"allow_remote": peer.allow_remote, "tap": self._tap, "on_event": self._on_event}
        if self.is_ats:
            return AtsClient(self.config, remote, **options)
        options["on_cycle"] = self._on_cycle
        if self.protocol == "rssp1":
            if len(local) != len(remote):
                raise InputError(
                    Text(
                        "--listen and --connect must name the same number of networks",
                        "--listen和--connect给出的网络数应相同",
                    )
                )
            networks = list(zip(local, remote, strict=True))
            return Rssp1Endpoint(self._wiring.rssp1(self.us, self.device), networks, **options)
        config = replace(self._wiring.rssp2(self.us, self.device), max_user_data=LONGEST_DATA)
        return Rssp2Client(config, remote, **options) if connects else Rssp2Server(config, local, **options)

    @property
    def now(self) -> float:
        return asyncio.get_running_loop().time()

    def since(self, time: float) -> list[Seen]:
        return [seen for seen in self.seen if seen.time > time and seen.layer.valid]

    def encode(self, packet: Any) -> bytes:
        return self.schema.encode(packet, strict=False)

    async def until(self, condition: Callable[[], Any], seconds: float) -> Any:
        deadline = self.now + seconds
        while not (value := condition()) and self.now < deadline:
            if self.endpoint.error:
                raise self.endpoint.error
            await asyncio.sleep(self.cycle / 4)
        return value

    async def wait(self, seconds: float) -> None:
        await self.until(lambda: False, seconds)

    def _speak(self, packet: Any) -> bytes | None:
        self.sent.add(packet.sequence)
        self.honest = packet
        return (self.speech or self.encode)(packet)

    def _hear(self, data: bytes) -> Layer:
        self.seen.append(Seen(self.now, self._codec.inspect(data, self._supervisor.options)))
        return self.seen[-1].layer

    def _on_cycle(self, channel: Any) -> None:
        self._supervisor.cycle()
        for data in channel.take():
            layer = self._hear(data)
            if layer.valid and isinstance(layer.message, self.config.packet_type):
                self._supervisor.judge(layer.message)
                self._inbox += layer.message.messages
        is_up = channel.up or self.protocol == "rssp1"
        # At time 0 for ever: a train that stands still keeps the same links and says the same things.
        outbox = self._role.cycle(0, {self.device: Heard(self._inbox)} if is_up and not self._was_down else {})
        self._inbox, self._was_down = [], False
        if is_up and (data := self._speak(self._supervisor.packet(outbox.get(self.device, ())))):
            channel.post(data)

    def _on_event(self, channel: Any, event: object) -> None:
        if isinstance(event, rssp2.Disconnected):
            self._supervisor.reset()
            self._was_down = True
            self.released_at, self.was_dropped = self.now, event.reason is rssp2.Reason.NO_TRANSPORT
        elif isinstance(event, cbtc.LinkDown) and event.reason is cbtc.Reason.CONNECTION_LOST:
            self.released_at, self.was_dropped = self.now, True
        elif isinstance(event, cbtc.Accepted):
            channel.take()

    def _tap(self, passage: Passage) -> Sequence[tuple[float, bytes]]:
        frame = passage.data
        self.wrapper.observe(frame)
        if not passage.outgoing:
            if self.is_ats and all(
                frame != self.seen[-back].layer.data for back in range(1, min(len(self.seen), 8) + 1)
            ):
                self._hear(frame)
            return [(0, frame)]
        if self.is_ats:  # the transport's own heartbeat is the honest packet
            if frame != self._last_frames[0]:
                self._last_frames = frame, self._speak(self.schema.decode(frame))
            return [(0, spoken)] if (spoken := self._last_frames[1]) else []
        if self.wrapper.payload(frame):
            if self.spoil:
                return [(0, self.spoil(frame))]
            self.earlier_frames.append(frame)
        return [(0, frame)]
