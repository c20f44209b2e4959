"""What one end of an RSSP-I link must be told, and the timers of the approval draft of 2010."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any, Literal, NamedTuple, Self

from railgram.protocols.rssp1.safety import Pair
from railgram.support.findings import Text
from railgram.support.settings import Settings

TIMEOUT_MS = 2000
"""The default for the largest gap, for the time between accepted frames, and for the wait for an SSR."""
HOLD_MS = 3000
NETWORK_DOWN_MS = 2000

Role = Literal["active", "standby"]
_WORD = 0xFFFFFFFF
_SOURCE = Text("RSSP-I configuration", "RSSP-I配置")
_LIMITS = ("max_gap", "timeout_cycles", "ssr_timeout_cycles", "hold_cycles")


class Node(NamedTuple):
    """One end of a link. Its two units share all of this."""

    address: int
    SID: Pair
    DATAVER: Pair

    def __repr__(self) -> str:
        return f"Node(address={self.address!r}, ...)"


class Limits(NamedTuple):
    """All are inclusive. `max_gap` counts the remote's cycles, and the others our own."""

    max_gap: int
    timeout_cycles: int
    ssr_timeout_cycles: int
    hold_cycles: int


@dataclass(frozen=True)
class LinkConfig:
    """A limit left as None follows from the cycle times. See docs/reference/endpoints.md."""

    local: Node
    remote: Node
    _: KW_ONLY
    host: Literal["A", "B"] = "A"
    role: Role = "active"
    cycle_ms: int = 250
    remote_cycle_ms: int | None = None
    max_gap: int | None = None
    timeout_cycles: int | None = None
    ssr_timeout_cycles: int | None = None
    hold_cycles: int | None = None
    rsd_during_alignment: bool = False
    max_user_data: int = 480
    start: tuple[int, Pair] | None = None
    """The counter and timestamp as they stand before the first cycle."""

    def __post_init__(self) -> None:
        table = vars(self) | {"local": self.local._asdict(), "remote": self.remote._asdict()}
        table["start"] = self.start and dict(zip(("sequence_number", "T"), self.start, strict=False))
        vars(self).update(_read(Settings(table, _SOURCE)))

    @classmethod
    def from_mapping(cls, mapping: Mapping[str, Any], source: str = _SOURCE.en) -> Self:
        """From TOML or JSON. `networks` is the transport's business, and SINIT has no effect; both are let through."""
        name = _SOURCE if source == _SOURCE.en else source
        settings = Settings(mapping, name).check_format().only(*(field.name for field in fields(cls)), "networks")
        return cls(**_read(settings))

    @property
    def limits(self) -> Limits:
        """The limits in force: those that were given, and the rest from the cycle times."""
        remote_cycle_ms = self.remote_cycle_ms or self.cycle_ms
        timeout = max(TIMEOUT_MS // self.cycle_ms, 1)
        usual = (max(TIMEOUT_MS // remote_cycle_ms, 1), timeout, timeout, HOLD_MS // self.cycle_ms)
        given = (getattr(self, name) for name in _LIMITS)
        return Limits(*(default if value is None else value for value, default in zip(given, usual, strict=True)))

    def reversed(self) -> Self:
        """The configuration of the other end."""
        return replace(
            self,
            local=self.remote,
            remote=self.local,
            cycle_ms=self.remote_cycle_ms or self.cycle_ms,
            remote_cycle_ms=self.remote_cycle_ms and self.cycle_ms,
            start=None,
        )


def _read(settings: Settings) -> dict[str, Any]:
    values: dict[str, Any] = {
        "local": read_node(settings.table("local")),
        "remote": read_node(settings.table("remote")),
        "host": settings.choice("host", ("A", "B"), None),
        "role": settings.choice("role", ("active", "standby"), None),
        "rsd_during_alignment": settings.boolean("rsd_during_alignment", None),
        "max_user_data": settings.integer("max_user_data", None, low=0, high=65527),
        **{name: settings.integer(name, None, low=1, high=60_000) for name in ("cycle_ms", "remote_cycle_ms")},
        **{name: settings.integer(name, None, low=int(name != "hold_cycles"), high=_WORD >> 1) for name in _LIMITS},
    }
    if settings.raw.get("start") is not None:
        start = settings.table("start").only("sequence_number", "T")
        T = _pair(start, "T") if "T" in start else read_node(settings.table("local")).SID
        values["start"] = (start.integer("sequence_number", 0, low=0, high=_WORD), T)
    return {name: value for name, value in values.items() if value is not None}


def read_node(settings: Settings) -> Node:
    settings.only("address", "SID", "DATAVER", "SINIT")
    return Node(settings.identifier("address", bits=16), _pair(settings, "SID"), _pair(settings, "DATAVER"))


def _pair(settings: Settings, key: str) -> Pair:
    words = settings.identifiers(key)
    if len(words) != 2:
        raise settings.error(key, Text("must be a pair of 32-bit words, channel 1 first", "应为一对32位字，通道1在前"))
    return words[0], words[1]
