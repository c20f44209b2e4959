"""The list of what was injected, as plain data. docs/reference/simulator.md gives its format."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

from railgram.harness.faults.fault import THREATS, Route
from railgram.harness.faults.injector import Effect
from railgram.harness.points import NETWORKS

FORMAT = 1


def fault_record(effects: Sequence[Effect], start: datetime, **about: Any) -> dict[str, Any]:
    faults = [_entry(number, effect, start) for number, effect in enumerate(effects, 1)]
    return {"format": FORMAT, **about, "start": _time(start, 0), "faults": faults}


def _time(start: datetime, offset: float) -> str:
    return (start + timedelta(seconds=offset)).astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")


def _entry(number: int, effect: Effect, start: datetime) -> dict[str, Any]:
    fault = effect.fault
    entry: dict[str, Any] = {
        "number": number,
        "kind": fault.kind,
        "threat": fault.kind if fault.kind in THREATS else None,
        "injected": effect.first is not None,
        "networks": [NETWORKS[network] for network in fault.networks],
        "links": [_link(route) for route in effect.routes],
        "frames": effect.frames,
    }
    if effect.first is not None:
        entry |= {"time": _time(start, effect.first), "offset": round(effect.first, 6)}
        entry |= {"end_time": _time(start, effect.last), "end_offset": round(effect.last, 6)}
    given = {"variant": fault.variant, "device": fault.device and fault.device.name}
    return entry | {name: value for name, value in given.items() if value} | effect.details


def _link(route: Route) -> dict[str, Any]:
    return {
        "interface": route.interface,
        "protocol": route.protocol,
        "source": route.source.name,
        "destination": route.destination.name,
        "source_id": route.source.id,
        "destination_id": route.destination.id,
    }
