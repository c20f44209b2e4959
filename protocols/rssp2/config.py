"""What one end of an RSSP-II connection must be told. docs/reference/endpoints.md gives the source of each default."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from typing import Any, Literal, NamedTuple, Self

from railgram.support.findings import Text
from railgram.support.settings import Settings

UNKNOWN_TYPE = 0xFF
MISSED_KEEP_ALIVES = 3
_SOURCE = Text("RSSP-II configuration", "RSSP-II配置")
_KEY_BYTES = 24
_WORD = 0xFFFFFFFF
_DAY_MS = 86_400_000
_RANGES = {
    "local_type": (0, 0xFF),
    "remote_type": (0, 0xFF),
    "local_ETY": (0, 7),
    "remote_ETY": (0, 7),
    "links": (1, 8),
    "cycle_ms": (1, 0xFFFF),
    "version": (0, 0xFF),
    "application_type": (0, 0xFF),
    "max_user_data": (1, 64_972),
    "N": (1, 0x7FFF),
    "first_ec_counter": (0, _WORD),
    "negative_limit": (-_WORD, -1),
    **dict.fromkeys(("reopen_ms", "skew_ms", "extra_delay_ms", "transit_ms"), (0, _DAY_MS)),
}


class Identity(NamedTuple):
    equipment_type: int
    number: int

    @property
    def ETY(self) -> int:
        return 0 if self.equipment_type == UNKNOWN_TYPE else self.equipment_type & 7


@dataclass(frozen=True)
class ConnectionConfig:
    """An ID has 24 bits, or 32 with the equipment type in front."""

    local_id: int
    remote_id: int
    kmac: bytes = field(repr=False)
    _: KW_ONLY
    local_type: int | None = None
    remote_type: int | None = None
    local_ETY: int | None = None
    remote_ETY: int | None = None
    """The equipment type in AU1 and AU2, where it is not that of the ID."""
    cycle_ms: int = 500
    cyclic: bool = True
    """False: EC sends nothing in a silent cycle, and TTS announces no cycle."""
    max_user_data: int = 1000

    # ALE
    service_class: Literal["A", "D"] = "D"
    links: int = 2
    strict_order: bool = False
    version: int = 1
    application_type: int = 0x1A
    Tcon_ms: int = 40_000
    reopen_ms: int = 5000
    link_timeout_ms: int = 3000
    skew_ms: int = 500
    keep_alive_ms: int = 1000

    # MASL
    Testab_ms: int = 40_000
    release_on_bad_mac: bool = False
    mac_length_low_byte_only: bool = False

    # SAI
    defence: Literal["ec", "tts"] = "ec"
    N: int = 3
    Tsucc_er: int | None = None
    failed_checks: int = 3

    # SAI with TTS
    Tstart_ms: int = 3000
    Toff_max_ms: int = 500
    Tmax_ms: int = 3000
    extra_delay_ms: int = 30
    offset_update_ms: int = 250_000
    transit_ms: int | None = None

    # SAI with EC
    Tsyn_ms: int = 4000
    alarm_state: int = 10
    negative_limit: int = -1
    stuck_cycles: int = 100
    delay_check_cycles: int = 1000
    first_ec_counter: int = 0

    def __post_init__(self) -> None:
        vars(self).update(_read(Settings(vars(self), _SOURCE)))
        if self.service_class == "A" and (self.links > 2 or self.cycle_ms > self.keep_alive_ms):
            raise Settings({}, _SOURCE).error(
                "service_class",
                Text(
                    "class A takes one or two links, and a cycle_ms of at most keep_alive_ms",
                    "A类服务只能有一条或两条链路，且cycle_ms不能大于keep_alive_ms",
                ),
            )

    @classmethod
    def from_mapping(cls, mapping: Mapping[str, Any], source: str = _SOURCE.en) -> Self:
        """From TOML or JSON, with `kmac` as 48 hex digits."""
        name = _SOURCE if source == _SOURCE.en else source
        return cls(**_read(Settings(mapping, name).check_format().only(*(item.name for item in fields(cls)))))

    @property
    def local(self) -> Identity:
        """Our own equipment type and number."""
        return _identity(self.local_id, self.local_type)

    @property
    def remote(self) -> Identity:
        """The peer's equipment type and number."""
        return _identity(self.remote_id, self.remote_type)

    @property
    def successive_errors(self) -> int:
        """Tsucc_er, or what RSSP-II 5.5.5.2 advises."""
        return self.Tsucc_er or (1 if self.service_class == "D" and self.links > 1 else 2)

    def reversed(self) -> Self:
        """The configuration of the other end."""
        return replace(
            self,
            local_id=self.remote_id,
            remote_id=self.local_id,
            local_type=self.remote_type,
            remote_type=self.local_type,
            local_ETY=self.remote_ETY,
            remote_ETY=self.local_ETY,
        )


def _identity(number: int, equipment_type: int | None) -> Identity:
    return Identity((number >> 24 or UNKNOWN_TYPE) if equipment_type is None else equipment_type, number & 0xFFFFFF)


def _read(settings: Settings) -> dict[str, Any]:
    key = settings.raw.get("kmac")
    is_raw_key = isinstance(key, bytes | bytearray)
    values: dict[str, Any] = {
        "local_id": settings.identifier("local_id"),
        "remote_id": settings.identifier("remote_id"),
        "kmac": bytes(settings.raw["kmac"]) if is_raw_key else settings.hex_bytes("kmac", size=_KEY_BYTES),
        "service_class": settings.choice("service_class", ("A", "D"), None),
        "defence": settings.choice("defence", ("ec", "tts"), None),
    }
    if len(values["kmac"]) != _KEY_BYTES:
        raise settings.error("kmac", Text(f"must be {_KEY_BYTES} bytes", f"应为{_KEY_BYTES}字节"))
    for item in fields(ConnectionConfig):
        if item.type is bool:
            values[item.name] = settings.boolean(item.name, None)
        elif item.name not in values:
            low, high = _RANGES.get(item.name, (1, _DAY_MS))
            values[item.name] = settings.integer(item.name, None, low=low, high=high)
    return {name: value for name, value in values.items() if value is not None}
