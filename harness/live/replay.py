"""Setting up a bench to play one side of a recorded link."""

from dataclasses import replace
from typing import NamedTuple

from railgram.harness.line.devices import Device, Kind
from railgram.harness.line.world import Plan, World
from railgram.harness.live.addresses import Addresses, check_pairs
from railgram.harness.live.bench import Bench
from railgram.harness.live.journal import Journal
from railgram.harness.live.recording import Pace, Player, Recording, Side
from railgram.harness.loopback import Address
from railgram.harness.scenario import Scenario
from railgram.protocols.cbtc.timing import sender_cycle_ms
from railgram.support.findings import InputError, Text

_SHORTEST_CYCLE_MS, _LONGEST_CYCLE_MS, _ATS_CYCLE_STEP_MS = 20, 1000, 50


class Target(NamedTuple):
    """Given by the user, and past the loopback guard."""

    connect: list[Address]
    listen: list[Address]
    allow_remote: bool


def prepare_replay(
    recording: Recording, side: Side, scenario: Scenario, target: Target, journal: Journal, pace: Pace
) -> tuple[Bench, Player]:
    device, peer = _ends(side, scenario.plan)
    addresses = _addresses(device, peer, target)
    addresses = replace(addresses, shunned=recording.hosts(refusing=target.connect))

    # Sequence numbers count cycles, so the cycle must shrink or grow with the speed.
    packet, wiring = side.first.packet, scenario.wiring
    cycle_ms = min(max(round(sender_cycle_ms(packet) / pace.speed), _SHORTEST_CYCLE_MS), _LONGEST_CYCLE_MS)
    if device.kind == peer.kind == "ATS":
        cycle_ms = max(cycle_ms // _ATS_CYCLE_STEP_MS, 1) * _ATS_CYCLE_STEP_MS
    keys = recording.site.keys_for(*side.ids)
    wiring = replace(
        wiring,
        cycles_ms={**wiring.cycles_ms, device.kind: cycle_ms},
        neighbour_cycle_ms=wiring.cycles_ms[peer.kind],
        kmac=(keys and keys.kmac) or wiring.kmac,
        data_version=packet.data_version if wiring.data_version is None else wiring.data_version,
        protocol_version=packet.protocol_version if wiring.protocol_version is None else wiring.protocol_version,
    )
    player = Player(device, World(scenario.plan), peer, recording.packets_of(side), pace, cycle_ms)
    return Bench(replace(scenario, wiring=wiring), player, addresses, journal, [peer]), player


def _ends(side: Side, plan: Plan) -> tuple[Device, Device]:
    """The scenario's devices where it has these ids, so that its faults and RSSP-I words apply."""

    def known(kind: Kind, device_id: int) -> Device | None:
        return next((device for device in plan.fleet[kind] if device.id == device_id), None)

    (kind, peer_kind), (own_id, peer_id) = side.kinds, side.ids
    device, peer = known(kind, own_id), known(peer_kind, peer_id)
    device = device or Device(kind, own_id & 0xFF, own_id)
    return device, peer or Device(peer_kind, peer_id & 0xFF, peer_id)


def _addresses(device: Device, peer: Device, target: Target) -> Addresses:
    connect, listen = ({peer: given} if given else {} for given in (target.connect, target.listen))
    if device.kind == peer.kind:
        addresses = Addresses(target.allow_remote, listen=listen, connect=connect)
        check_pairs(device, addresses)
        return addresses
    if connect and listen:
        raise InputError(
            Text(
                "an RSSP-II connection is opened by one end: give --connect or --listen, not both",
                "RSSP-II连接由一端发起：--connect和--listen只能给出一个",
            )
        )
    return Addresses(target.allow_remote, for_trains=target.listen, connect=connect)
