"""The state machines of RSSP-I, RSSP-II and CBTC, each against its own other end."""

from abc import abstractmethod
from contextlib import suppress
from functools import partial

from railgram.protocols import cbtc, rssp1, rssp2
from railgram.protocols.cbtc.ats_ats import CityCustom
from railgram.protocols.cbtc.profiles import PROFILES
from railgram.protocols.rssp2.mac import Authenticator, derive_session_key
from tests.fuzz.material import sampled
from tests.fuzz.scripts import LONGEST_SCRIPT, Flight, Pair, scripted
from tests.fuzz.target import Part, Target
from tests.fuzz.targets.frames import with_ale_header, with_ats_markers, with_crc, with_gal_length

NETWORKS = (0, 1)
CYCLE_MS = 500
RSSP1 = rssp1.LinkConfig(rssp1.Node(1, (11, 12), (13, 14)), rssp1.Node(2, (21, 22), (23, 24)), cycle_ms=CYCLE_MS)
_INTERFACES = (cbtc.ZcVobcPacket, cbtc.AtsVobcPacket, cbtc.VobcCiPacket, cbtc.ZcZcPacket, cbtc.CiCiPacket)


def rssp2_config(**settings: object) -> rssp2.ConnectionConfig:
    """Its timers are short, so that a script can reach them."""
    timers = {"Tcon_ms": 4000, "Testab_ms": 4000, "reopen_ms": 1000, "offset_update_ms": 4000, "stuck_cycles": 8}
    return rssp2.ConnectionConfig(
        0x010001, 0x020001, bytes(range(24)), cycle_ms=CYCLE_MS, delay_check_cycles=6, **timers, **settings
    )


def ats_config(profile: str) -> cbtc.SupervisorConfig:
    return cbtc.SupervisorConfig(cbtc.AtsFrame, 0x03000001, 0x03000002, CYCLE_MS, profile=profile, timeout_ms=3000)


class _Rssp1(Pair):
    def __init__(self, config: rssp1.LinkConfig) -> None:
        super().__init__()
        self._links = rssp1.Link(config), rssp1.Link(config.reversed())
        self._arrived: list[list[tuple[int, bytes]]] = [[], []]

    def cycle(self) -> None:
        for side, link in enumerate(self._links):
            result, self._arrived[side] = link.cycle(self._arrived[side], self.next_message(side)), []
            for message in result.delivered:
                self.deliver(side, message)
            for frame in result.sent:
                for network in NETWORKS:
                    self.transmit(side, network, frame)

    def receive(self, flight: Flight) -> None:
        self._arrived[flight.to].append((flight.network, flight.data))

    def seal(self, data: bytes) -> bytes:
        return with_crc(data)


class _OverTcp(Pair):
    """Side 0 calls, and both sides learn at once that TCP is up."""

    def __init__(self) -> None:
        super().__init__()
        self.open: set[tuple[int, int]] = set()

    @abstractmethod
    def opened(self, side: int, network: int) -> None: ...

    @abstractmethod
    def closed(self, side: int, network: int) -> None: ...

    @abstractmethod
    def take(self, flight: Flight) -> None: ...

    def connect(self, network: int) -> None:
        self.forget(network)
        for side in (1, 0):
            self.open.add((side, network))
            self.opened(side, network)

    def hang_up(self, side: int, network: int) -> None:
        if (side, network) in self.open:
            self.open.remove((side, network))
            self.transmit(side, network, b"")

    def sever(self, side: int, network: int) -> None:
        if (side, network) in self.open:
            self.open.remove((side, network))
            self.closed(side, network)

    def receive(self, flight: Flight) -> None:
        if not flight.data:
            self.sever(flight.to, flight.network)
        elif (flight.to, flight.network) in self.open:
            self.take(flight)
        else:
            self.sever(1 - flight.to, flight.network)


class _Rssp2(_OverTcp):
    def __init__(self, configs: tuple[rssp2.ConnectionConfig, rssp2.ConnectionConfig]) -> None:
        super().__init__()
        self._now, self._randoms, self._calls = 0.0, [0, 1 << 32], []
        initiator = rssp2.Initiator(configs[0], partial(self._random, 0))
        self._ends = initiator, rssp2.Responder(configs[1], partial(self._random, 1))
        self._act(0, initiator.connect(self._now))

    def _random(self, side: int, size: int) -> bytes:
        self._randoms[side] += 1
        return self._randoms[side].to_bytes(size)

    def _act(self, side: int, outputs: list[rssp2.Output]) -> None:
        for output in outputs:
            match output:
                case rssp2.Write(link, data):
                    self.transmit(side, link, data)
                case rssp2.OpenLink(link):
                    self._calls.append(link)
                case rssp2.CloseLink(link):
                    self._calls = [each for each in self._calls if side or each != link]
                    self.hang_up(side, link)
                case rssp2.Delivered(data):
                    self.deliver(side, data)

    def cycle(self) -> None:
        self._now += CYCLE_MS / 1000
        for side, end in enumerate(self._ends):
            self._act(side, end.cycle(self._now))
            if end.connected:
                self._act(side, end.send(self.next_message(side), self._now))
        while self._calls:
            self.connect(self._calls.pop(0))

    def opened(self, side: int, network: int) -> None:
        self._act(side, self._ends[side].link_opened(network, self._now))

    def closed(self, side: int, network: int) -> None:
        self._act(side, self._ends[side].link_closed(network, self._now))

    def take(self, flight: Flight) -> None:
        self._act(flight.to, self._ends[flight.to].receive(flight.network, flight.data, self._now))

    def seal(self, data: bytes) -> bytes:
        return with_ale_header(data)

    def forge(self, data: bytes) -> bytes:
        config, (RB, RA) = self._ends[0].config, (number.to_bytes(8) for number in self._randoms)
        signer = Authenticator(
            derive_session_key(config.kmac, RA, RB), config.local.number, config.remote.number, RA, RB
        )
        with suppress(IndexError):  # too short for a MAC
            return signer.sign(self.seal(data))
        return data


def _rssp2_part(service_class: str, defence: str, **settings: object) -> Part:
    config = rssp2_config(service_class=service_class, defence=defence, **settings)
    return scripted(f"class {service_class}, {defence}", partial(_Rssp2, (config, config.reversed())))


def _stranger(data: bytes) -> None:
    """A caller without the key never gets a connection."""
    responder = rssp2.Responder(_CALLED, random=bytes)
    outputs = responder.link_opened(0, 0) + responder.receive(0, data, 0) + responder.cycle(0.5)
    assert not any(isinstance(output, rssp2.Connected | rssp2.Delivered) for output in outputs)


_CALLED = rssp2_config().reversed()


def _stranger_seeds() -> list[bytes]:
    caller = rssp2.Initiator(rssp2_config(), random=bytes)
    outputs = caller.connect(0) + caller.link_opened(0, 0)
    request = b"".join(output.data for output in outputs if isinstance(output, rssp2.Write))
    return [request + packet for packet in sampled("rssp2")[:5]]


def _check_accepted(event: cbtc.Accepted, config: cbtc.SupervisorConfig) -> None:
    assert isinstance(event.packet, config.packet_type), "a packet of another interface was accepted"
    ids = event.packet.source_id, event.packet.destination_id
    assert ids == (config.remote_id, config.local_id), "a packet of another link was accepted"
    assert (event.age_ms or 0) < config.silence_ms, "a packet was accepted that is too old"


class _Supervised(Pair):
    """A packet's sequence number stands for its message. The safety layer below is what protects it."""

    protects_data = False

    def __init__(self, configs: tuple[cbtc.SupervisorConfig, cbtc.SupervisorConfig]) -> None:
        super().__init__()
        self._ends = [cbtc.Supervisor(config) for config in configs]

    def cycle(self) -> None:
        for side, end in enumerate(self._ends):
            end.cycle()
            self.next_message(side)
            self.transmit(side, 0, end.send())

    def receive(self, flight: Flight) -> None:
        end = self._ends[flight.to]
        for event in end.receive(flight.data):
            if isinstance(event, cbtc.Accepted):
                _check_accepted(event, end.config)
                self.deliver(flight.to, b"%d:%d" % (1 - flight.to, event.packet.sequence))

    def seal(self, data: bytes) -> bytes:
        return with_gal_length(data)


def _supervised_part(interface: type, profile: str) -> Part:
    config = cbtc.SupervisorConfig(interface, 1, 2, CYCLE_MS, profile=profile, timeout_ms=3000)
    return scripted(f"{interface.__name__} {profile}", partial(_Supervised, (config, config.reversed())))


class _Ats(_OverTcp):
    """Every third message is long enough to go in fragments."""

    protects_data = False

    def __init__(self, configs: tuple[cbtc.SupervisorConfig, cbtc.SupervisorConfig]) -> None:
        super().__init__()
        self._ends, self._cycles = [cbtc.AtsSession(config, max_frame_bytes=80) for config in configs], 0

    def _act(self, side: int, events: list[cbtc.Event]) -> None:
        for event in events:
            if isinstance(event, cbtc.LinkDown):
                for network in NETWORKS:
                    self.hang_up(side, network)
                    self._ends[side].link_closed(network)
            elif isinstance(event, cbtc.Accepted):
                _check_accepted(event, self._ends[side].config)
                for message in event.messages:
                    self.deliver(side, getattr(message, "payload", b"").strip())

    def cycle(self) -> None:
        self._cycles += 1
        for network in NETWORKS:
            if (0, network) not in self.open:
                self.connect(network)
        for side, end in enumerate(self._ends):
            self._act(side, end.cycle())
            for frame in end.send([CityCustom(payload=self.next_message(side).ljust(60 * (self._cycles % 3 == 0)))]):
                for network in NETWORKS:
                    if (side, network) in self.open:
                        self.transmit(side, network, frame)

    def opened(self, side: int, network: int) -> None:
        self._ends[side].link_opened(network)

    def closed(self, side: int, network: int) -> None:
        self._act(side, self._ends[side].link_closed(network))

    def take(self, flight: Flight) -> None:
        self._act(flight.to, self._ends[flight.to].receive(flight.network, flight.data))

    def seal(self, data: bytes) -> bytes:
        return with_ats_markers(data)


def _ats_part(profile: str) -> Part:
    return scripted(profile, partial(_Ats, (ats_config(profile), ats_config(profile).reversed())))


TARGETS = {
    "rssp1-link": Target((scripted("link", partial(_Rssp1, RSSP1)),), LONGEST_SCRIPT),
    "rssp2-connection": Target(
        (
            _rssp2_part("D", "ec"),
            _rssp2_part("D", "tts", strict_order=True),
            _rssp2_part("A", "ec", release_on_bad_mac=True),
            _rssp2_part("A", "tts"),
            Part("stranger", _stranger, _stranger_seeds),
        ),
        LONGEST_SCRIPT,
    ),
    "cbtc-supervision": Target(
        tuple(_supervised_part(interface, profile) for interface in _INTERFACES for profile in PROFILES), LONGEST_SCRIPT
    ),
    "ats-session": Target(tuple(map(_ats_part, PROFILES)), LONGEST_SCRIPT),
}
