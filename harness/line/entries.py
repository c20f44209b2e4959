"""The `[[orders]]`, `[[events]]` and `[[starts]]` entries of a scenario."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import get_args

from railgram.harness.line.devices import Device, Kind, named_device
from railgram.harness.line.events import ALARMS, Event, EventKind, OrderKind, PlatformKind, Start, TrainKind
from railgram.harness.line.track import DIRECTIONS, TRAIN_LENGTH, Stop, Track
from railgram.harness.line.world import Plan
from railgram.support.findings import Text
from railgram.support.settings import Settings

LONGEST_S = 7 * 86400
_ORDER_KINDS: tuple[EventKind, ...] = get_args(OrderKind)
_PLATFORM_KINDS: tuple[EventKind, ...] = get_args(PlatformKind)
_EVENT_KINDS: tuple[EventKind, ...] = (*_PLATFORM_KINDS, "ci_lost", *get_args(TrainKind))
_SPEEDS_KMH = {"restrict": (5, 120), "drive": (0, 150), "reverse": (1, 25)}
_FURTHER_KEYS = dict.fromkeys(_SPEEDS_KMH, "speed") | {
    "psd": "listed_for",
    "esb": "listed_for",
    "stop": "special_reason",
    "alarm": "field",
}
_CLEARANCE = 10_00


def read_order(entry: Settings, plan: Plan) -> Event:
    return _read(entry, entry.choice("kind", _ORDER_KINDS), plan)


def read_event(entry: Settings, plan: Plan) -> Event:
    return _read(entry, entry.choice("kind", _EVENT_KINDS), plan)


def _read(entry: Settings, kind: EventKind, plan: Plan) -> Event:
    keys = ["kind", "at", "duration", *([_FURTHER_KEYS[kind]] if kind in _FURTHER_KEYS else [])]
    subject: Stop | Device
    if kind in _ORDER_KINDS or kind in _PLATFORM_KINDS:
        subject = _platform(entry.only(*keys, "station", "direction"), plan.track)
    else:
        subject = _device(entry.only(*keys, "device"), "ZC" if kind == "ci_lost" else "VOBC", plan)
    if kind == "switch" and not any(plan.track.crossovers.values()):
        raise entry.error(
            "kind",
            Text(
                "needs a line with switches between its stations: set crossovers = true",
                "需要站间设有道岔的线路：请设置crossovers = true",
            ),
        )
    at = entry.number("at", 0.0, low=0, high=LONGEST_S, unit="s")
    slowest, fastest = _SPEEDS_KMH.get(kind, (0, 0))
    return Event(
        kind,
        subject,
        round(at * 1000),
        round((at + entry.number("duration", LONGEST_S, low=0, high=LONGEST_S, unit="s")) * 1000),
        speed_kmh=entry.integer("speed", low=slowest, high=fastest, unit="km/h") if fastest else 0,
        listed_ms=round(entry.number("listed_for", 0.0, low=0, high=LONGEST_S, unit="s") * 1000),
        special_reason=entry.integer("special_reason", None, low=0, high=0xFFFFFFFF),
        alarm=entry.choice("field", ALARMS) if kind == "alarm" else "",
    )


def with_starts(plan: Plan, entries: Sequence[Settings]) -> Plan:
    starts: dict[Device, Start] = {}
    where: dict[Device, Settings] = {}
    for entry in entries:
        train = _device(entry.only("device", "station", "direction", "distance", "speed"), "VOBC", plan)
        if train in starts:
            raise entry.error("device", Text(f"{train.name} has a start already", f"{train.name}已有起始位置"))
        stop = _platform(entry, plan.track)
        first, last = TRAIN_LENGTH + _CLEARANCE - stop.mark, plan.track.stops[stop.direction][-1].mark - stop.mark
        metres = entry.number("distance", 0.0, low=first / 100, high=last / 100, unit="m")
        starts[train] = Start(
            stop, round(metres * 100), entry.integer("speed", 0, low=0, high=plan.speed_kmh, unit="km/h")
        )
        where[train] = entry
    plan = replace(plan, starts=starts)
    for one, other in combinations(plan.fleet["VOBC"] if starts else (), 2):
        a, b = plan.start_of(one), plan.start_of(other)
        if a.stop.direction == b.stop.direction and abs(a.front - b.front) < TRAIN_LENGTH + _CLEARANCE:
            raise (where.get(other) or where[one]).error(
                "",
                Text(
                    f"{one.name} and {other.name} would start in one place", f"{one.name}和{other.name}的起始位置相同"
                ),
            )
    return plan


def _platform(entry: Settings, track: Track) -> Stop:
    directions = {str(direction): direction for direction in DIRECTIONS}
    direction = directions[entry.choice("direction", directions, "up")]
    return track.platform(direction, entry.integer("station", low=1, high=track.stations))


def _device(entry: Settings, kind: Kind, plan: Plan) -> Device:
    device = named_device(entry, "device", entry.text("device"), plan.devices)
    if device.kind != kind:
        raise entry.error(
            "device",
            Text(f"must be one such as {plan.device(kind, 1).name}", f"应为{plan.device(kind, 1).name}这样的设备"),
        )
    return device
