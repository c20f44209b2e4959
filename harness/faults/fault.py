"""One `[[faults]]` entry of a scenario."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from math import inf
from typing import Literal, NamedTuple

from railgram.harness.line.devices import (
    INTERFACES,
    Device,
    interface_between,
    interface_of,
    named_device,
    named_devices,
)
from railgram.harness.line.entries import LONGEST_S
from railgram.harness.line.world import Plan
from railgram.harness.points import NETWORKS, Point, named_point
from railgram.support.findings import COMMA, Text
from railgram.support.settings import Settings

THREATS = ("repetition", "deletion", "insertion", "resequencing", "corruption", "delay", "masquerade")
"""Those of EN 50159."""
SPOILED_CONTENT = ("illegal_field", "version_mismatch")
UNIT_FAULTS = ("changeover", "standby_lost", "no_takeover")
CAPTURE_FAULTS = ("capture_pause", "capture_drops", "clock_step", "wild_time")

_WHERE = ("link", "from", "to", "between", "device")
_FRAMES = (*_WHERE, "count", "duration")
_KEYS = {
    "repetition": (*_FRAMES, "network", "variant"),
    "deletion": _FRAMES,
    "insertion": (*_FRAMES, "network", "variant"),
    "resequencing": _FRAMES,
    "corruption": (*_FRAMES, "network", "variant"),
    "delay": (*_FRAMES, "network", "delay_ms"),
    "masquerade": (*_FRAMES, "network"),
    "illegal_field": (*_FRAMES, "field", "value"),
    "version_mismatch": (*_FRAMES, "field", "value"),
    "loss": (*_WHERE, "duration", "network", "rate"),
    "jitter": (*_WHERE, "duration", "network", "jitter_ms"),
    "outage": (*_WHERE, "duration", "network"),
    "fade": (*_WHERE, "duration", "network"),
    "backlog": (*_WHERE, "duration", "network", "rate"),
    "restart": ("device", "duration"),
    "changeover": ("device",),
    "standby_lost": ("device", "duration"),
    "no_takeover": ("device", "duration"),
    "capture_pause": ("point", "network", "duration"),
    "capture_drops": ("point", "network", "duration", "rate"),
    "clock_step": ("point", "network", "seconds"),
    "wild_time": ("point", "network", "seconds", "count"),
}
_VARIANTS = {
    "repetition": ("latest", "older"),
    "insertion": ("second_content", "foreign_source"),
    "corruption": ("data", "safety_word", "checksum"),
}
_USUAL_COUNTS = {"masquerade": 5, "version_mismatch": 5}
_USUAL_RESTART_S = 10.0
_LONGEST_STEP_S = 86400


class Route(NamedTuple):
    """One direction of a link, on either network."""

    source: Device
    destination: Device
    returning: bool = False
    """ATS-ATS only: the heartbeats that come back on the destination's own connection."""

    @property
    def interface(self) -> str:
        return interface_of(self.source, self.destination)

    @property
    def protocol(self) -> Literal["rssp1", "rssp2", "ats-ats"]:
        if self.source.kind != self.destination.kind:
            return "rssp2"
        return "ats-ats" if self.source.kind == "ATS" else "rssp1"


@dataclass(frozen=True, slots=True, eq=False)
class Fault:
    kind: str
    at: float
    until: float
    routes: Collection[tuple[Device, Device]]
    """Each source and destination that it may strike."""
    networks: tuple[int, ...]
    count: float
    """Of frames; infinite if only `until` ends it."""
    device: Device | None
    variant: str
    amount: float | None
    """A rate, or the seconds of a delay, a jitter or a clock's error."""
    field: str | None
    value: int | None
    points: Collection[Point]
    """Those that a fault of the capture strikes."""

    @property
    def stops_device(self) -> bool:
        return self.kind in ("restart", "no_takeover")

    @property
    def picks_frames(self) -> bool:
        """Such a fault keeps to the first link that it meets. The others are conditions of every link they match."""
        return self.kind in THREATS or self.kind in SPOILED_CONTENT


def read_fault(entry: Settings, plan: Plan, points: Sequence[Point]) -> Fault:
    kind = entry.choice("kind", _KEYS)
    if kind in ("deletion", "resequencing") and "network" in entry:
        raise entry.error(
            "network",
            Text(
                f"{kind} is on both networks, or the other hides it; for one network, use loss",
                f"{kind}须同时作用于两个网络，否则会被另一网掩盖；单网故障请用loss",
            ),
        )
    entry.only("kind", "at", *_KEYS[kind])
    if "count" in entry and "duration" in entry:
        raise entry.error("count", Text("give count or duration, not both", "count和duration只能给出一个"))
    at = entry.number("at", low=0, high=LONGEST_S, unit="s")
    duration = entry.number(
        "duration", _USUAL_RESTART_S if kind == "restart" else inf, low=0.001, high=LONGEST_S, unit="s"
    )
    counted = "count" in _KEYS[kind] and "duration" not in entry
    network = entry.choice("network", (*NETWORKS, "both"), "both")
    versions = ("data_version", "protocol_version")
    device = None
    if kind == "restart" or kind in UNIT_FAULTS:
        device = named_device(entry, "device", entry.text("device"), plan.devices)
        if kind in UNIT_FAULTS and device not in plan.standby:
            raise entry.error(
                "device",
                Text(
                    f"{device.name} has one unit; name it under standby to give it two",
                    f"{device.name}为单系；如需双系，请将其写入standby",
                ),
            )
    if "point" in entry:
        if (point := named_point(entry, "point", entry.text("point"), plan.devices)) not in points:
            raise entry.error("point", Text("must be one of the scenario's points", "应为场景中的抓包点之一"))
        points = [point]
    return Fault(
        kind=kind,
        at=at,
        until=at + duration,
        routes=() if device or kind in CAPTURE_FAULTS else _read_routes(entry, kind, plan.devices),
        networks=tuple(number for number, name in enumerate(NETWORKS) if network in (name, "both")),
        count=entry.integer("count", _USUAL_COUNTS.get(kind, 1), low=1) if counted else inf,
        device=device,
        variant=entry.choice("variant", _VARIANTS[kind], _VARIANTS[kind][0]) if kind in _VARIANTS else "",
        amount=_read_amount(entry, kind),
        field=entry.choice("field", versions, None) if kind == "version_mismatch" else entry.text("field", None),
        value=entry.integer("value", None, low=0),
        points=points,
    )


def _read_amount(entry: Settings, kind: str) -> float | None:
    if kind in ("loss", "capture_drops"):
        return entry.number("rate", 0.05, low=0, high=1)
    if kind == "backlog":
        return entry.number("rate", 2.0, low=0.01, high=10)
    if kind in ("clock_step", "wild_time"):
        return entry.number("seconds", low=-_LONGEST_STEP_S, high=_LONGEST_STEP_S, unit="s")
    if kind == "jitter":
        return entry.number("jitter_ms", 200.0, low=0, high=60_000) / 1000
    return entry.number("delay_ms", low=1, high=60_000) / 1000 if "delay_ms" in entry else None


def _read_routes(entry: Settings, kind: str, devices: Sequence[Device]) -> set[tuple[Device, Device]]:
    def named(key: str) -> set[Device]:
        return set(named_devices(entry, key, entry.text(key), devices) if key in entry else devices)

    sources, destinations, either = named("from"), named("to"), named("device")
    between = [set(named_devices(entry, "between", name, devices)) for name in entry.texts("between")]
    if "between" in entry and len(between) != 2:
        raise entry.error(
            "between",
            Text('must name two devices, such as ["ZC 1", "Train 1"]', '应给出两个设备，例如["ZC 1", "Train 1"]'),
        )
    one, other = between or (set(devices), set(devices))
    link = entry.choice("link", INTERFACES, None)
    wayside = [device for device in devices if device.kind != "VOBC"]
    routes = {
        (a, b)
        for a in sources
        for b in (wayside if a.kind == "VOBC" else devices)
        if b in destinations and (a in either or b in either)
        if (a in one and b in other) or (b in one and a in other)
        if (interface := interface_between(a, b)) and link in (None, interface)
    }
    if not routes:
        problem = Text("the line has no link that fits all of {keys}", "线路上没有同时符合{keys}的链路")
        raise entry.error("", problem.filled(keys=COMMA.join(key for key in _WHERE if key in entry)))
    if kind == "fade":
        routes = {(a, b) for a, b in routes if "VOBC" in (a.kind, b.kind)}
        if not routes:
            raise entry.error(
                "kind",
                Text("only the links of a train are on the radio; use outage", "只有列车的链路经过无线；请用outage"),
            )
    if kind in ("corruption", "masquerade"):
        routes = {(a, b) for a, b in routes if not a.kind == b.kind == "ATS"}
        if not routes:
            raise entry.error(
                "kind",
                Text(
                    f"ATS-ATS has no checksum or key to show {kind}; use illegal_field or insertion",
                    f"ATS-ATS没有校验和或密钥，无法体现{kind}；请用illegal_field或insertion",
                ),
            )
    return routes
