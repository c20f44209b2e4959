"""One end of a CBTC link above its safety layer: addresses, versions, sequence, echo fields, age and timeout.

The rules are those of DBJ50/T-432-2022 7.1.4, 7.2.5, 7.3.1, 7.4.1, 7.5.2 and 7.6.2. Time is the cycle counter.
"""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from enum import StrEnum, auto
from typing import Any, Self

from railgram.protocols.cbtc import timing
from railgram.protocols.cbtc.ats_ats import INTERFACE_TYPES, AtsFrame, AtsMessage
from railgram.protocols.cbtc.ci_ci import CiCiPacket
from railgram.protocols.cbtc.codec import ATS_CODEC, GAL_CODEC, PACKET_TYPES
from railgram.protocols.cbtc.gal import GalMessage, Packet
from railgram.protocols.cbtc.profiles import PROFILES, Profile
from railgram.protocols.cbtc.terms import NO_SEQUENCE, SEQUENCES
from railgram.schema import Finding
from railgram.schema.schema import first_error
from railgram.support.findings import Text
from railgram.support.settings import Settings

_INTERFACES = {packet_type: number for number, packet_type in PACKET_TYPES.items()}
_ID = 0xFFFFFFFF
# Elsewhere a receiver may choose, and this one only drops a late packet.
_LATE_IS_DOWN = ((AtsFrame, "dbj50"), (CiCiPacket, "camet"))


class Reason(StrEnum):
    """Why a packet was dropped, or the link went down."""

    # A packet was dropped.
    ILLEGAL_PACKET = auto()
    VERSION_MISMATCH = auto()
    WRONG_INTERFACE = auto()
    WRONG_ADDRESS = auto()
    OLD_SEQUENCE = auto()
    BAD_ECHO = auto()
    NO_ECHO = auto()
    TOO_OLD = auto()
    BAD_FRAMING = auto()
    BAD_FRAGMENT = auto()
    # The link went down.
    TIMEOUT = auto()
    CONNECTION_LOST = auto()


@dataclass(frozen=True, slots=True)
class Accepted:
    """A packet has passed every check."""

    packet: Packet | AtsFrame
    messages: Sequence[GalMessage | AtsMessage]
    """What to act on. On ATS-ATS, fragments are left out until they make a whole message."""
    age_ms: int | None


@dataclass(frozen=True, slots=True)
class Dropped:
    """A packet was refused, and why."""

    reason: Reason
    finding: Finding | None = None


@dataclass(frozen=True, slots=True)
class LinkUp:
    """The link has come up."""


@dataclass(frozen=True, slots=True)
class LinkDown:
    """The link has been given up."""

    reason: Reason


Event = Accepted | Dropped | LinkUp | LinkDown


@dataclass(frozen=True)
class SupervisorConfig:
    """A version left as None is sent as the profile's default, and checked only where the profile fixes it."""

    packet_type: type[Packet] | type[AtsFrame]
    local_id: int
    remote_id: int
    cycle_ms: int
    _: KW_ONLY
    profile: Profile = "dbj50"
    timeout_ms: int | None = None
    data_version: int | None = None
    protocol_version: int | None = None
    station_data_version: int | None = None
    needs_echo: bool | None = None
    """Whether to withhold messages whose age cannot be known. By default, on all but ATS-ATS."""
    codec_options: dict[str, Any] = field(default_factory=dict, hash=False)
    """`dwell_bytes` and `extension_types`, as `decode` takes them."""

    def __post_init__(self) -> None:
        settings = Settings(vars(self), Text("CBTC link configuration", "CBTC链路配置"))
        if self.packet_type is not AtsFrame and self.packet_type not in _INTERFACES:
            raise settings.error(
                "packet_type",
                Text(
                    "must be the packet class of one interface, such as ZcVobcPacket",
                    "应为某一接口的包类型，例如ZcVobcPacket",
                ),
            )
        settings.table("codec_options").only("dwell_bytes", "extension_types")
        vars(self).update(
            profile=settings.choice("profile", PROFILES),
            local_id=settings.identifier("local_id", high=_ID),
            remote_id=settings.identifier("remote_id", high=_ID),
            cycle_ms=settings.integer("cycle_ms", low=1, high=0xFFFF),
            timeout_ms=settings.integer("timeout_ms", None, low=1),
            data_version=settings.identifier("data_version", None, high=_ID),
            protocol_version=settings.integer("protocol_version", None, low=0, high=0xFF),
            station_data_version=settings.integer("station_data_version", None, low=0, high=0xFF),
        )
        if self.packet_type is AtsFrame and self.profile == "dbj50":
            if self.cycle_ms % 50 or self.cycle_ms > 50 * 0xFF:
                raise settings.error(
                    "cycle_ms",
                    Text(
                        "must be a multiple of 50, up to 12750, on ATS-ATS in profile dbj50",
                        "协议配置为dbj50时，在ATS-ATS接口上应为50的倍数，且不大于12750",
                    ),
                )
            for name in ("local_id", "remote_id"):
                if getattr(self, name) >> 24 != 3:
                    raise settings.error(
                        name,
                        Text(
                            "must be 0x03000000 to 0x03FFFFFF on ATS-ATS in profile dbj50",
                            "协议配置为dbj50时，在ATS-ATS接口上应为0x03000000至0x03FFFFFF",
                        ),
                    )

    @property
    def interface_type(self) -> int:
        """The number that this link's packets carry as `interface_type`."""
        return _INTERFACES.get(self.packet_type) or INTERFACE_TYPES[self.profile]  # type: ignore[arg-type]

    @property
    def silence_ms(self) -> int:
        """`timeout_ms`, or else what the standard advises."""
        return self.timeout_ms or timing.timeout_ms(self.interface_type, self.profile)

    def reversed(self) -> Self:
        """The configuration of the other end."""
        return replace(self, local_id=self.remote_id, remote_id=self.local_id)


class Supervisor:
    """Call `cycle` once every `config.cycle_ms`, and `send` in every cycle, even with nothing to say.

    `sequence` is the counter before the first cycle: a device that has several links gives each its own count.
    """

    def __init__(self, config: SupervisorConfig, sequence: int = 0) -> None:
        self.config = config
        self.sequence = sequence
        self.up = False
        self.timeout_ms = config.silence_ms
        self._is_ats = config.packet_type is AtsFrame
        self._needs_echo = not self._is_ats if config.needs_echo is None else config.needs_echo
        self._late_is_down = (config.packet_type, config.profile) in _LATE_IS_DOWN
        self.options = config.codec_options | {
            "profile": config.profile,
            "expect_data_version": config.data_version,
            "expect_protocol_version": config.protocol_version,
        }
        self._codec = ATS_CODEC if self._is_ats else GAL_CODEC
        self._schema = self._codec.schema(self.options)
        self._header = _fixed_header(config)
        self._peer_sequence = self._sequence_at_receipt = NO_SEQUENCE
        self._unheard_ms = 0
        self._unaccepted_ms: int | None = 0  # None once the timeout has been reported
        self._last_accepted: tuple[int, int] | None = None  # the peer's counter and ours

    def reset(self) -> None:
        """Start afresh, as when the connection below starts or ends. The counter runs on."""
        self.up, self._unaccepted_ms = False, 0
        self._forget_peer()

    def cycle(self) -> list[Event]:
        """Call this every `config.cycle_ms`. It advances the sequence number and runs the timers."""
        self.sequence = self.sequence + 1 if self.sequence < SEQUENCES[-1] else SEQUENCES[0]
        self._unheard_ms += self.config.cycle_ms
        if self._unheard_ms >= self.timeout_ms:
            self._forget_peer()
        if self._unaccepted_ms is not None:
            self._unaccepted_ms += self.config.cycle_ms
            if self._unaccepted_ms >= self.timeout_ms:
                self.up, self._unaccepted_ms = False, None
                return [LinkDown(Reason.TIMEOUT)]
        return []

    def packet(self, messages: Iterable[Any] = ()) -> Packet | AtsFrame:
        """This cycle's packet, not yet encoded."""
        self.sequence = self.sequence or SEQUENCES[0]
        return self.config.packet_type(
            sequence=self.sequence,
            peer_sequence=self._peer_sequence,
            own_sequence_at_receipt=self._sequence_at_receipt,
            messages=list(messages),
            **self._header,
        )

    def encode(self, packet: Packet | AtsFrame) -> bytes:
        """The bytes of a packet, in this link's profile."""
        return self._schema.encode(packet)

    def send(self, messages: Iterable[Any] = ()) -> bytes:
        """The bytes of this cycle's packet, with these messages in it."""
        return self.encode(self.packet(messages))

    def receive(self, data: bytes) -> list[Event]:
        """Check one packet from the peer, and say what follows from it."""
        packet = self.decode(data)
        return [packet] if isinstance(packet, Dropped) else self.judge(packet)

    def decode(self, data: bytes) -> Packet | AtsFrame | Dropped:
        """The checks that need no history."""
        config = self.config
        packet: Packet | AtsFrame | None = self._schema.accept(data)
        if packet is None:
            layer = self._codec.inspect(data, self.options)
            if finding := first_error(layer.findings):
                is_version = finding.code.endswith(".version_mismatch")
                return Dropped(Reason.VERSION_MISMATCH if is_version else Reason.ILLEGAL_PACKET, finding)
            packet = layer.message
        if not isinstance(packet, config.packet_type):
            return Dropped(Reason.WRONG_INTERFACE)
        if packet.source_id != config.remote_id or packet.destination_id != config.local_id:
            return Dropped(Reason.WRONG_ADDRESS)
        return packet

    def judge(self, packet: Packet | AtsFrame) -> list[Event]:
        """The checks of order and age. A packet that fails one counts as nothing received."""
        age_ms = timing.packet_age_ms(packet, self.sequence, self.config.cycle_ms)
        if fault := self._fault(packet, age_ms):
            if fault is Reason.TOO_OLD and self.up and self._late_is_down:
                self.reset()
                return [Dropped(fault), LinkDown(fault)]
            return [Dropped(fault)]
        self._peer_sequence, self._sequence_at_receipt = packet.sequence, self.sequence or SEQUENCES[0]
        self._unheard_ms = 0
        if age_ms is None and self._needs_echo:
            return [Dropped(Reason.NO_ECHO)]
        events: list[Event] = [] if self.up else [LinkUp()]
        self.up, self._unaccepted_ms, self._last_accepted = True, 0, (packet.sequence, self.sequence)
        return [*events, Accepted(packet, packet.messages, age_ms)]

    def _fault(self, packet: Packet | AtsFrame, age_ms: int | None) -> Reason | None:
        # ATS-ATS frames of one cycle share a sequence.
        if self._peer_sequence != NO_SEQUENCE and packet.sequence + self._is_ats <= self._peer_sequence:
            return Reason.OLD_SEQUENCE
        if not timing.echo_is_possible(packet, self.sequence):
            return Reason.BAD_ECHO
        if age_ms is None:
            return None
        if age_ms >= self.timeout_ms:
            return Reason.TOO_OLD
        # The peer's counter is forgotten with the link, as it may restart. Its echo then tells a restart from a replay.
        if self._last_accepted and not self.up:
            peer_sequence, own_sequence = self._last_accepted
            if packet.sequence <= peer_sequence and packet.peer_sequence <= own_sequence <= self.sequence:
                return Reason.OLD_SEQUENCE
        return None

    def _forget_peer(self) -> None:
        self._peer_sequence = self._sequence_at_receipt = NO_SEQUENCE
        self._unheard_ms = 0


def _fixed_header(config: SupervisorConfig) -> dict[str, Any]:
    in_50ms = config.packet_type is AtsFrame and config.profile == "dbj50"
    header = {
        "interface_type": config.interface_type,
        "source_id": config.local_id,
        "destination_id": config.remote_id,
        "data_version": config.data_version,
        "protocol_version": config.protocol_version,
        "station_data_version": config.station_data_version if in_50ms else None,
        **({"cycle_50ms": config.cycle_ms // 50} if in_50ms else {"cycle_ms": config.cycle_ms}),
    }
    return {name: value for name, value in header.items() if value is not None}
