"""The configuration of each link of a line: safety layer, supervision, versions and timers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from hashlib import sha256
from math import ceil
from typing import Any

from railgram.harness.line.devices import Device, Kind, interface_of
from railgram.harness.line.world import Plan
from railgram.harness.points import NETWORKS
from railgram.protocols import cbtc, rssp1, rssp2
from railgram.protocols.cbtc import timing
from railgram.protocols.cbtc.gal import CAMET_PROTOCOL_VERSION
from railgram.protocols.rssp1.safety import Pair, step
from railgram.support.findings import Text
from railgram.support.settings import Settings

_PACKET_TYPES: dict[str, Any] = {
    "zc-vobc": cbtc.ZcVobcPacket,
    "ats-vobc": cbtc.AtsVobcPacket,
    "vobc-ci": cbtc.VobcCiPacket,
    "zc-zc": cbtc.ZcZcPacket,
    "ci-ci": cbtc.CiCiPacket,
    "ats-ats": cbtc.AtsFrame,
}
_INTERFACE_TYPES = {
    name: cbtc.SupervisorConfig(kind, 3 << 24, 3 << 24, 50).interface_type for name, kind in _PACKET_TYPES.items()
}
TIMEOUT_NAMES = {name: timing.TIMER_NAMES[number] for name, number in _INTERFACE_TYPES.items()}

_EQUIPMENT_TYPES = {"ZC": 1, "VOBC": 2, "ATS": 4, "CI": 6}  # T/CAMET 04010.3 table 20
_USUAL_DATA_VERSION, _USUAL_ATS_PROTOCOL_VERSION = 0x5D3A_91C4, 1
_REOPEN_MS = 1000
_LONGEST_ZC_PACKET = 1400
_SET_BY_THE_LINE = ("local_id", "remote_id", "kmac", "cycle_ms", "links")


@dataclass(frozen=True)
class Wiring:
    profile: cbtc.Profile
    cycles_ms: Mapping[Kind, int]
    timers: Mapping[str, float]
    kmac: bytes = field(repr=False)
    data_version: int | None
    protocol_version: int | None
    rssp2_settings: Mapping[str, Any]
    rssp1_nodes: Mapping[int, rssp1.Node] = field(default_factory=dict)
    """By device id, where the scenario gives its own."""
    neighbour_cycle_ms: int | None = None
    """Where the far end of an RSSP-I link has a cycle other than ours."""

    def check(self, plan: Plan, rssp2_table: Settings) -> None:
        for key in _SET_BY_THE_LINE:
            if key in rssp2_table:
                raise rssp2_table.error(key, Text("is set by the rest of the scenario", "此项由场景的其余部分决定"))
        self.rssp2(plan.device("VOBC", 1), plan.device("ZC", 1), source=f"{rssp2_table.source}: rssp2")

    def timeout_ms(self, interface: str) -> int:
        seconds = self.timers.get(TIMEOUT_NAMES[interface])
        return round(seconds * 1000) if seconds else timing.timeout_ms(_INTERFACE_TYPES[interface], self.profile)

    def supervision(self, local: Device, remote: Device) -> cbtc.SupervisorConfig:
        interface = interface_of(local, remote)
        is_ats = interface == "ats-ats"
        data_version = _USUAL_DATA_VERSION if self.data_version is None else self.data_version
        usual_version = _USUAL_ATS_PROTOCOL_VERSION if is_ats else CAMET_PROTOCOL_VERSION
        # DBJ50 has no empty packet to start the echo with, so there the wayside acts on a train's first packet.
        trusts_first_packet = self.profile == "dbj50" and remote.kind == "VOBC"
        return cbtc.SupervisorConfig(
            _PACKET_TYPES[interface],
            local.id,
            remote.id,
            self.cycles_ms[local.kind],
            profile=self.profile,
            timeout_ms=self.timeout_ms(interface),
            data_version=None if is_ats and self.profile == "dbj50" else data_version,
            protocol_version=usual_version if self.protocol_version is None else self.protocol_version,
            needs_echo=False if trusts_first_packet else None,
        )

    def rssp1_node(self, device: Device) -> rssp1.Node:
        return self.rssp1_nodes.get(device.id) or _usual_node(device)

    def rssp1(self, local: Device, remote: Device, cycles_run: int = 0) -> rssp1.LinkConfig:
        config = rssp1.LinkConfig(
            self.rssp1_node(local),
            self.rssp1_node(remote),
            cycle_ms=self.cycles_ms[local.kind],
            remote_cycle_ms=self.neighbour_cycle_ms,
            max_user_data=_LONGEST_ZC_PACKET,
        )
        return replace(config, start=(cycles_run, step(config.local.SID, cycles_run)))

    def rssp2(self, local: Device, remote: Device, *, source: str = "rssp2") -> rssp2.ConnectionConfig:
        # The application's timeout, and not the count of cycles, is to be what ends a silent connection.
        alarm_state = ceil(self.timeout_ms(interface_of(local, remote)) / self.cycles_ms[remote.kind]) + 2
        settings = {"reopen_ms": _REOPEN_MS, "alarm_state": alarm_state, **self.rssp2_settings}
        settings |= {"local_id": rssp2_id(local), "remote_id": rssp2_id(remote), "kmac": self.kmac.hex()}
        return rssp2.ConnectionConfig.from_mapping(
            settings | {"cycle_ms": self.cycles_ms[local.kind], "links": len(NETWORKS)}, source
        )


def rssp2_id(device: Device) -> int:
    return _EQUIPMENT_TYPES[device.kind] << 24 | device.id & 0xFFFFFF


def _usual_node(device: Device) -> rssp1.Node:
    def words(*last_digits: int) -> Pair:
        """Five digits that look random, two that number the node, and one for the kind, as RSSP-I advises."""
        digests = (sha256(f"{device.kind} {device.number} {digit}".encode()).digest() for digit in last_digits)
        first, second = (
            int.from_bytes(digest[:4]) & 0xFFFFF000 | device.number << 4 | digit
            for digest, digit in zip(digests, last_digits, strict=True)
        )
        return first, second

    return rssp1.Node(_EQUIPMENT_TYPES[device.kind] << 8 | device.number, words(0xC, 0xE), words(0x4, 0x6))
