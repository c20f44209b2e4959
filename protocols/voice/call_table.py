"""The `[voice]` table of the site file: which numbers the gateway serves, and its settings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from fnmatch import fnmatchcase
from typing import Any, Literal

from railgram.protocols.voice import g711
from railgram.protocols.voice.g711 import Law
from railgram.protocols.voice.payload_types import payload_types
from railgram.protocols.voice.sdp import Format
from railgram.protocols.voice.settings import GatewaySettings
from railgram.support.findings import InputError, Text
from railgram.support.settings import Settings
from railgram.support.typed_text import AS_ASCII, fold_name
from railgram.support.typed_values import to_integer

CallType = Literal["individual", "group", "all"]
_CALL_TYPES: tuple[CallType, ...] = ("individual", "group", "all")


@dataclass(frozen=True)
class CallRule:
    """One row. `number` and `caller` may hold `*` and `?`; the first row that fits both is used."""

    number: str
    type: CallType = "individual"
    caller: str = "*"
    priority: int = 0
    mobile_priority: int = 0
    channel: str | None = None


@dataclass(frozen=True)
class VoiceConfig:
    gateway: GatewaySettings = field(default_factory=GatewaySettings)
    calls: tuple[CallRule, ...] = ()
    payload_types: dict[int, Format] = field(default_factory=dict)
    """For streams whose SDP is not in the capture."""
    codecs: tuple[Law, ...] = ("PCMA", "PCMU")
    ring_ms: int = 0
    max_calls: int = 200
    t1_ms: int = 500
    t2_ms: int = 4000
    password: str = field(default="", repr=False)

    def rule_for(self, number: str, caller: str) -> CallRule | None:
        return next((r for r in self.calls if fnmatchcase(number, r.number) and fnmatchcase(caller, r.caller)), None)

    def with_options(self, options: Mapping[str, Any], types: Sequence[str] = ()) -> VoiceConfig:
        """Overridden by `--option KEY=VALUE` and `--payload-type N=NAME`."""
        given = Settings(options, "--option")
        pairs = (text.partition("=") for text in types)
        named = payload_types(given.table("payload_types"))
        named |= payload_types(Settings({number: name for number, _, name in pairs}, "--payload-type"))
        settings = gateway_settings(given, self.gateway, "payload_types")
        return replace(self, gateway=settings, payload_types=self.payload_types | named)

    @classmethod
    def from_table(cls, table: Settings) -> VoiceConfig:
        table.only(*(entry.name for entry in fields(cls)))
        codecs = [fold_name(name).upper() for name in table.texts("codecs")] or cls.codecs
        if not set(codecs) <= set(g711.LAWS):
            raise table.error(
                "codecs",
                Text("must be PCMA, PCMU or both, in order of preference", "应为PCMA、PCMU或两者，按优先顺序排列"),
            )
        return cls(
            gateway=gateway_settings(table.table("gateway"), GatewaySettings()),
            calls=tuple(map(_rule, table.tables("calls"))),
            payload_types=payload_types(table.table("payload_types")),
            codecs=tuple(g711.LAWS[name] for name in codecs),
            ring_ms=table.integer("ring_ms", cls.ring_ms, low=0, high=60_000, unit="ms"),
            max_calls=table.integer("max_calls", cls.max_calls, low=1, high=400),
            t1_ms=table.integer("t1_ms", cls.t1_ms, low=20, high=10_000, unit="ms"),
            t2_ms=table.integer("t2_ms", cls.t2_ms, low=20, high=60_000, unit="ms"),
            password=table.text("password", ""),
        )


def gateway_settings(table: Settings, defaults: GatewaySettings, *other_keys: str) -> GatewaySettings:
    table.only(*(entry.name for entry in fields(GatewaySettings)), *other_keys)
    readers: dict[object, Any] = {int: table.integer, float: table.number, bool: table.boolean}
    values = {e.name: readers[e.type](e.name, getattr(defaults, e.name)) for e in fields(GatewaySettings)}
    try:
        return GatewaySettings(**values)
    except InputError as error:
        raise table.error("", error.text) from None


def _rule(row: Settings) -> CallRule:
    row.only(*(entry.name for entry in fields(CallRule)))
    kind = row.choice("type", _CALL_TYPES, CallRule.type)
    if kind == "all" and "channel" in row:
        raise row.error(
            "channel", Text("an all-call uses every channel; remove this key", "全呼使用所有信道；请删除此键")
        )
    return CallRule(
        number=_name(row, "number"),
        type=kind,
        caller=_name(row, "caller") if "caller" in row else CallRule.caller,
        priority=row.integer("priority", 0, low=0),
        mobile_priority=row.integer("mobile_priority", 0, low=0),
        channel=_name(row, "channel") if "channel" in row else None,
    )


def _name(row: Settings, key: str) -> str:
    """People write numbers with and without quotes, and in full-width digits."""
    number = None if isinstance(row.raw.get(key), str) else to_integer(row.raw.get(key))
    return str(number) if number is not None else row.text(key).translate(AS_ASCII).strip()
