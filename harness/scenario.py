"""Scenario files: a line, its service, its networks and the faults to inject. See docs/reference/simulator.md."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from importlib.resources import files
from os.path import exists, isdir
from typing import Any, Self

from railgram.harness.faults.fault import Fault, read_fault
from railgram.harness.line.devices import INTERFACES, KINDS, Device, Kind, named_device, named_devices, usual_device
from railgram.harness.line.entries import LONGEST_S, read_event, read_order, with_starts
from railgram.harness.line.track import SECTION_ORDERS, Track
from railgram.harness.line.world import Plan
from railgram.harness.points import CaptureSetup, named_point
from railgram.harness.wiring import TIMEOUT_NAMES, Wiring
from railgram.protocols import rssp1
from railgram.protocols.cbtc.profiles import PROFILES
from railgram.protocols.rssp1.config import read_node
from railgram.support.findings import SEMICOLON, InputError, Text
from railgram.support.settings import Settings
from railgram.support.userfiles import FilePath, did_you_mean, display_name, parse_toml, read_toml

TEST_KMAC = "0123456789abcdef fedcba9876543210 89abcdef01234567"
"""The key of a scenario that states none. It is public, and protects nothing."""

_MOST_ZONES, _MOST_STATIONS, _MOST_ENTRIES, _MOST_POINTS = 16, 4, 1000, 8
_CYCLES_TO_REGISTER = 9
_MOST_TRAINS = 2 * _MOST_ZONES * _MOST_STATIONS
_START = datetime(2025, 3, 3, 8, tzinfo=UTC)
_CYCLES_MS: dict[Kind, int] = {"ZC": 400, "VOBC": 300, "CI": 500, "ATS": 1000}
_KEYS = (
    *("description", "description_zh"),
    *("seed", "duration", "start", "profile", "trains", "zones", "stations_per_zone", "lines", "trips"),
    *("dwell", "speed", "kmac", "data_version", "protocol_version", "capture"),
    *("section_ids", "crossovers", "standby", "brake_on_disconnect", "points", "file_per_network", "capture_from"),
    "maintenance",
    *("cycles", "network", "timers", "rssp1", "rssp2", "ids", "starts", "orders", "events", "faults"),
)


@dataclass(frozen=True, slots=True)
class Delays:
    """One way, in milliseconds. Each frame takes the delay, plus up to the jitter."""

    radio_delay_ms: float = 15
    radio_jitter_ms: float = 20
    wired_delay_ms: float = 0.5
    wired_jitter_ms: float = 1


@dataclass(frozen=True)
class Scenario:
    """Make one with `load` or `from_mapping`."""

    source: str
    description: str
    seed: int
    duration: float
    plan: Plan = field(repr=False)
    wiring: Wiring = field(repr=False)
    delays: Delays = field(repr=False)
    captured: Sequence[str] = field(repr=False)
    faults: Sequence[Fault] = field(repr=False)
    recording: CaptureSetup = field(default=CaptureSetup(), repr=False)
    maintenance: bool = field(default=False, repr=False)

    @classmethod
    def load(cls, name: FilePath, **changes: Any) -> Self:
        """A TOML file, or a scenario that comes with railgram. `changes` replace its top-level keys."""
        if name == "-" or (exists(name) and not (isdir(name) and name in shipped())):
            return cls.from_mapping({**read_toml(name), **changes}, display_name(name))
        return cls.from_mapping({**shipped_table(str(name)), **changes}, str(name))

    @classmethod
    def from_mapping(cls, mapping: Mapping[str, Any], source: str = "scenario") -> Self:
        """From the tables of a scenario file. `source` names it in errors."""
        top = Settings(mapping, source).check_format().only(*_KEYS)
        wiring = _read_wiring(top)
        seed = top.integer("seed", 1, low=0, high=2**64 - 1)
        plan = _read_plan(top, wiring, seed)
        recording = _read_recording(top, plan, wiring)
        duration = top.number("duration", 60.0, low=0.1, high=LONGEST_S, unit="s")
        if duration <= recording.begins:
            raise top.error(
                "duration",
                Text(
                    f"must be longer than capture_from, which is {recording.begins:g} s",
                    f"应大于capture_from（{recording.begins:g} s）",
                ),
            )
        wiring = replace(wiring, rssp1_nodes=_read_nodes(top.table("rssp1"), plan.devices))
        wiring.check(plan, top.table("rssp2"))
        network = top.table("network").only(*Delays.__slots__)
        captured = [Settings({"capture": name}, source).choice("capture", INTERFACES) for name in top.values("capture")]
        return cls(
            source,
            top.text("description", ""),
            seed,
            duration,
            plan,
            wiring,
            Delays(**{name: network.number(name, low=0, high=400) for name in network}),
            captured or tuple(INTERFACES),
            [read_fault(entry, plan, recording.points) for entry in _entries(top, "faults")],
            recording,
            top.boolean("maintenance", False),
        )


def shipped() -> dict[str, str]:
    """The text of each scenario that comes with railgram, by its name."""
    found = (path for path in (files("railgram.harness") / "scenarios").iterdir() if path.name.endswith(".toml"))
    return dict(sorted((path.name.removesuffix(".toml"), path.read_text("utf-8")) for path in found))


def shipped_text(name: str) -> str:
    if name not in shipped():
        raise InputError(
            Text("no such file, nor a shipped scenario", "没有这个文件，也不是自带的场景")
            .then(SEMICOLON, did_you_mean(name, list(shipped())))
            .at(name)
        )
    return shipped()[name]


def shipped_table(name: str) -> Mapping[str, Any]:
    return parse_toml(shipped_text(name), name)


def _entries(top: Settings, key: str) -> list[Settings]:
    if len(top.values(key)) > _MOST_ENTRIES:
        raise top.error(key, Text(f"at most {_MOST_ENTRIES} are taken", f"最多{_MOST_ENTRIES}项"))
    return top.tables(key)


def _read_wiring(top: Settings) -> Wiring:
    profile = top.choice("profile", PROFILES, PROFILES[0])
    cycles = top.table("cycles").only(*(f"{kind.lower()}_ms" for kind in KINDS))
    shortest = {"VOBC": 300 if profile == "camet" else 200}
    cycles_ms = {
        kind: cycles.integer(f"{kind.lower()}_ms", usual, low=shortest.get(kind, 100), high=1000)
        for kind, usual in _CYCLES_MS.items()
    }
    if cycles_ms["ATS"] % 50:
        raise cycles.error("ats_ms", Text("must be a multiple of 50", "应为50的倍数"))
    timers = top.table("timers").only(*TIMEOUT_NAMES.values())
    return Wiring(
        profile,
        cycles_ms,
        {name: timers.number(name, low=1.5, high=60, unit="s") for name in timers},
        top.hex_bytes("kmac", bytes.fromhex(TEST_KMAC), size=24),
        top.identifier("data_version", None),
        top.integer("protocol_version", None, low=1, high=0xFF),
        top.table("rssp2").raw,
    )


def _read_plan(top: Settings, wiring: Wiring, seed: int) -> Plan:
    trains = top.integer("trains", 2, low=1, high=_MOST_TRAINS)
    zones = top.integer("zones", max(2, -(-trains // (2 * _MOST_STATIONS))), low=1, high=_MOST_ZONES)
    enough = min(-(-trains // (2 * zones)), _MOST_STATIONS)
    track = Track(
        zones,
        top.integer("stations_per_zone", enough, low=1, high=_MOST_STATIONS),
        crossovers=top.boolean("crossovers", False),
        section_order=top.choice("section_ids", SECTION_ORDERS, SECTION_ORDERS[0]),
        seed=seed,
    )
    if trains > 2 * track.stations:
        raise top.error(
            "trains",
            Text(
                f"each needs a platform to start at, and this line has {2 * track.stations}",
                f"每列车都需要一个起始站台，而此线路只有{2 * track.stations}个",
            ),
        )
    counts = {"ZC": zones, "VOBC": trains, "CI": zones}
    counts["ATS"] = top.integer("lines", min(zones, 2), low=1, high=min(zones, 2))
    devices = _with_ids([usual_device(kind, n + 1) for kind in KINDS for n in range(counts[kind])], top.table("ids"))
    if wiring.profile == "dbj50" and counts["ATS"] > 1 and any(d.kind == "ATS" and d.id >> 24 != 3 for d in devices):
        raise top.error(
            "ids",
            Text(
                "in profile dbj50, the id of an ATS is 0x03000000 to 0x03FFFFFF",
                "协议配置为dbj50时，ATS的ID应为0x03000000至0x03FFFFFF",
            ),
        )
    standby = {device for name in top.texts("standby") for device in named_devices(top, "standby", name, devices)}
    if standby and (zones == 1 or any(device.kind not in ("ZC", "CI") for device in standby)):
        raise top.error(
            "standby",
            Text(
                "only RSSP-I shows a standby unit, so name ZCs or CIs, on a line of several zones",
                "只有RSSP-I能体现备系，因此请指定ZC或CI，且线路应有多个控区",
            ),
        )
    plan = Plan(
        track=track,
        profile=wiring.profile,
        start=_read_start(top),
        fleet={kind: [device for device in devices if device.kind == kind] for kind in KINDS},
        trips=top.integer("trips", None, low=1),
        dwell_s=top.integer("dwell", 20, low=2, high=500, unit="s"),
        speed_kmh=top.integer("speed", 70, low=10, high=120, unit="km/h"),
        ma_lifetime_ms=wiring.timeout_ms("zc-vobc"),
        brake_on_disconnect=top.boolean("brake_on_disconnect", False),
        events=(),
        starts={},
        standby=standby,
    )
    events = [read_order(entry, plan) for entry in _entries(top, "orders")]
    events += [read_event(entry, plan) for entry in _entries(top, "events")]
    return with_starts(replace(plan, events=events), _entries(top, "starts"))


def _read_recording(top: Settings, plan: Plan, wiring: Wiring) -> CaptureSetup:
    points = [named_point(top, "points", name, plan.devices) for name in top.texts("points")] or [None]
    if len(set(points)) < len(points) or len(points) > _MOST_POINTS:
        raise top.error(
            "points",
            Text(f"name at most {_MOST_POINTS} points, each once", f"最多指定{_MOST_POINTS}个抓包点，且不能重复"),
        )
    # No real train runs at speed without an MA, so by default that part is left out of the capture.
    registering_s = _CYCLES_TO_REGISTER * max(wiring.cycles_ms["VOBC"], wiring.cycles_ms["ZC"]) / 1000
    flying = any(start.speed_kmh for start in plan.starts.values())
    begins = top.number("capture_from", registering_s if flying else 0.0, low=0, high=LONGEST_S, unit="s")
    return CaptureSetup(points, top.boolean("file_per_network", False), begins)


def _with_ids(devices: list[Device], ids: Settings) -> list[Device]:
    for name in ids:
        device = named_device(ids, name, name, devices)
        devices[devices.index(device)] = replace(device, id=ids.identifier(name, low=1, high=0xFFFFFFFD))
    if len({device.id & 0xFFFFFF for device in devices}) < len(devices):
        raise ids.error(
            "",
            Text(
                "two devices have the same id, or the same low 24 bits, which are their RSSP-II id",
                "有两个设备的ID相同，或其低24位（即RSSP-II ID）相同",
            ),
        )
    return devices


def _read_nodes(table: Settings, devices: list[Device]) -> dict[int, rssp1.Node]:
    users = [device for device in devices if device.kind in ("ZC", "CI")]
    return {named_device(table, name, name, users).id: read_node(table.table(name)) for name in table}


def _read_start(top: Settings) -> datetime:
    start = top.raw.get("start", _START)
    with suppress(ValueError):
        start = start if isinstance(start, datetime) else datetime.fromisoformat(str(start))
    if not isinstance(start, datetime) or not 2011 <= start.year <= 2098:
        raise top.error(
            "start",
            Text(
                "must be a date and time from 2011 to 2098, such as 2025-03-03T08:00:00+08:00",
                "应为2011年至2098年间的日期和时间，例如2025-03-03T08:00:00+08:00",
            ),
        )
    return start if start.tzinfo else start.replace(tzinfo=UTC)
