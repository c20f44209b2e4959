"""Large simulated captures: 40 trains and their wayside, on two networks, all over RSSP-I or all over RSSP-II.

The simulator is too slow for millions of frames, so one of its packets for each interface and direction is sent over
and over, with live counters, speeds, positions, safety words and MACs. Nothing goes wrong on this line.

    python -m benchmarks.busy_line rssp1 1000000
"""

import heapq
import io
import sys
import tempfile
from dataclasses import dataclass, field
from functools import cache
from itertools import count, islice
from pathlib import Path
from random import Random
from struct import pack, pack_into

from railgram import captures
from railgram.captures.io.writer import PcapngWriter, TcpConnection, udp_frame
from railgram.harness.simulator import TEST_KMAC, simulate
from railgram.protocols import cbtc, rssp2
from railgram.protocols.cbtc import terms, zc_vobc
from railgram.protocols.cbtc.codec import GAL_CODEC, roles
from railgram.protocols.rssp1 import safety
from railgram.protocols.rssp1.frames import CRC16
from railgram.protocols.rssp2 import packets as ale
from railgram.protocols.rssp2.codec import authenticator_from
from railgram.support.datagrams import Endpoint
from railgram.support.outputs import binary_output

KMAC = TEST_KMAC if isinstance(TEST_KMAC, bytes) else bytes.fromhex(TEST_KMAC)
CACHE = Path(tempfile.gettempdir(), "railgram-benchmarks-1")
TRAINS, ZONES = 40, 5
START_NS = 1_740_988_800 * 10**9
_MS = 1_000_000
_NETWORKS = ("192.0.2.", "198.51.100.")
_SCHEMA = GAL_CODEC.schema({"profile": "dbj50"})
# The first ID, the last byte of the first IP address, and the cycle in ms.
_ROLES = {
    "VOBC": (0x02020001, 101, 200),
    "ZC": (0x01010001, 11, 200),
    "CI": (0x06060001, 41, 200),
    "ATS": (0x03040001, 71, 500),
}


@cache
def _models():
    """The simulated line's packets while the first train pulls out, by the roles of sender and receiver."""
    stream = io.BytesIO()
    simulate({"seed": 1, "duration": 9, "profile": "dbj50"}, stream)
    stream.seek(0)
    packets = (layer.message for record in captures.read(stream) if (layer := record.layer("gal")))
    models = {roles(p): p for p in packets if 0x02020002 not in (p.source_id, p.destination_id)}
    authority = models["ZC", "VOBC"].messages[0]
    authority.switches = [terms.Switch(switch_id=0x2000 + n, switch_state=0x55) for n in range(4)]
    authority.psds = [terms.Psd(psd_id=0x3000 + n, psd_state=0xAA) for n in range(2)]
    authority.esbs = [terms.Esb(esb_id=0x4000 + n, esb_state=0xAA) for n in range(2)]
    ends = {"tsr_start_section": 4101, "tsr_start_offset": 0, "tsr_end_section": 4101, "tsr_end_offset": 9000}
    authority.tsrs = [zc_vobc.Tsr(**ends, tsr_speed=45)]
    return models


@dataclass(eq=False)
class _Device:
    role: str
    number: int
    rng: Random
    sides: list = field(default_factory=list)

    def __post_init__(self):
        first_id, first_host, self.cycle_ms = _ROLES[self.role]
        self.id, self.host = first_id + self.number, first_host + self.number
        self.short_id = self.id & 0xFFFFFF
        self.address = self.id >> 8 & 0xFF00 | self.number + 1
        self.sequence = self.rng.randrange(1000, 200_000)
        self.SID, self.T = ((self.rng.getrandbits(32), self.rng.getrandbits(32) | 1) for _ in range(2))


class _Side:
    """One device's end of one link."""

    def __init__(self, own, peer, zone_controller):
        self.own, self.peer, self.heard = own, peer, (peer.sequence, own.sequence)
        model = _models()[own.role, peer.role].replace(source_id=own.id, destination_id=peer.id, cycle_ms=own.cycle_ms)
        self.packet = bytearray(cbtc.encode(model))
        self.speeds, self.offsets = [], []
        for span in _SCHEMA.explain(self.packet).spans if own.role == "VOBC" else ():
            if span.step.name == "speed":
                self.speeds.append(span.start // 8)
            elif span.step.name in {f"{edge}_offset" for edge in terms.ENVELOPE}:
                self.offsets.append((span.start // 8, span.value))
            elif span.step.name == "controlling_zc_id":
                pack_into(">I", self.packet, span.start // 8, zone_controller.id)

    def next_packet(self):
        own = self.own
        pack_into(">IHII", self.packet, 14, own.sequence, own.cycle_ms, *self.heard)
        self.other.heard = own.sequence, self.peer.sequence
        for at in self.speeds:
            pack_into(">H", self.packet, at, 100 + abs(own.sequence % 600 - 300) * 7)
        for at, offset in self.offsets:
            pack_into(">I", self.packet, at, offset + own.sequence % 1500)
        return bytes(self.packet)


def _line(rng):
    wayside = {role: [_Device(role, n, rng) for n in range(ZONES)] for role in ("ZC", "CI", "ATS")}
    trains = [_Device("VOBC", n, rng) for n in range(TRAINS)]
    pairs = [(train, wayside[role][train.number % ZONES]) for train in trains for role in wayside]
    pairs += [(wayside[role][n], wayside[role][n + 1]) for role in ("ZC", "CI") for n in range(ZONES - 1)]
    links = []
    for one, other in pairs:
        zone_controller = wayside["ZC"][other.number]
        caller, called = _Side(one, other, zone_controller), _Side(other, one, zone_controller)
        caller.other, called.other = called, caller
        one.sides.append(caller)
        other.sides.append(called)
        links.append((caller, called))
    return [*trains, *(device for devices in wayside.values() for device in devices)], links


def _open_rssp1(caller, called, rng):
    for side in (caller, called):
        side.ends = [[Endpoint(f"{net}{d.host}", 50000) for d in (side.own, side.peer)] for net in _NETWORKS]
    return []


def _send_rssp1(side, data, serial):
    own = side.own
    words = safety.xor(own.SID, own.T, safety.data_mask(data))
    frame = pack("<BBHHIHII", 1, 0x80, own.address, side.peer.address, own.sequence, len(data) + 8, *words) + data
    frame += CRC16.compute(frame).to_bytes(2, "little")
    return [udp_frame(*ends, frame, ip_id=serial) for ends in side.ends]


def _open_rssp2(caller, called, rng):
    """The frames of a handshake, each as a pair for the two networks."""
    one, other, port = caller.own, called.own, rng.randrange(40000, 60000)
    connections = [
        TcpConnection(Endpoint(f"{net}{one.host}", port), Endpoint(f"{net}{other.host}", 20001)) for net in _NETWORKS
    ]
    keys = {"kmac": KMAC, "RA": rng.randbytes(8), "RB": rng.randbytes(8)}
    keys |= {"initiator_id": one.short_id, "responder_id": other.short_id}
    for direction, side in enumerate((caller, called)):
        side.direction, side.sent, side.authenticator = direction, 0, authenticator_from(keys)
        side.ends = [(c, c.server if direction else c.client) for c in connections]
    types = one.id >> 16 & 7, other.id >> 16 & 7
    request = {"calling_id_type": types[0], "calling_id": one.short_id, "called_id_type": types[1]}
    confirm = {"responding_id_type": types[1], "responding_id": other.short_id}
    handshake = [
        (caller, ale.ConnectRequest(**request, called_id=other.short_id, ETY=types[0], SA=one.short_id, RB=keys["RB"])),
        (called, ale.ConnectConfirm(**confirm, ETY=types[1], SA=other.short_id, RA=keys["RA"])),
        (caller, ale.AU3(TSeqNum=1)),
        (called, ale.AR(TSeqNum=1)),
        (caller, ale.EcStart(TSeqNum=2, DF=0, SN=0, ec_counter=0, ec_period=one.cycle_ms)),
        (called, ale.EcStart(TSeqNum=2, DF=1, SN=0, ec_counter=0, ec_period=other.cycle_ms)),
    ]
    opening = list(zip(*(connection.open() for connection in connections), strict=True))
    return opening + [_on_both(side, rssp2.encode(packet, **keys)) for side, packet in handshake]


def _on_both(side, packet):
    return [connection.send(sender, packet)[0] for connection, sender in side.ends]


def _send_rssp2(side, data, serial):
    side.sent += 1
    header = pack(">HBBHBB", len(data) + 36, 1, 0x1A, side.sent + 2 & 0xFFFF, 1, ale.PacketType.DT)
    body = pack(">BBH12xI", ale.SaPduType.DT << 1 | side.direction, ale.SaiType.EC_DATA, side.sent & 0xFFFF, side.sent)
    packet = header + ale.ALE_CRC.compute(header).to_bytes(2) + body + data + bytes(ale.MAC_BYTES)
    return _on_both(side, side.authenticator.sign(packet))


def frames(protocol):
    """(time, frame, interface) without end."""
    rng, now = Random(1), START_NS
    connect, send = {"rssp1": (_open_rssp1, _send_rssp1), "rssp2": (_open_rssp2, _send_rssp2)}[protocol]
    devices, links = _line(rng)
    for copies in (copies for link in links for copies in connect(*link, rng)):
        for network, frame in enumerate(copies):
            yield (now := now + 10_000), frame, network
    due = sorted((now + rng.randrange(device.cycle_ms * _MS), n) for n, device in enumerate(devices))
    for serial in count():
        time_ns, number = due[0]
        device, now = devices[number], max(now, time_ns + rng.randrange(_MS))
        heapq.heapreplace(due, (time_ns + device.cycle_ms * _MS, number))
        device.sequence, device.T = device.sequence + 1, safety.step(device.T)
        for side in device.sides:
            for network, frame in enumerate(send(side, side.next_packet(), serial)):
                yield (now := now + 10_000), frame, network


def capture_files(protocol, size, files=1, folder=CACHE):
    """The paths of a capture of so many frames, rotated into so many files. They are made once and kept."""
    paths = [Path(folder, f"{protocol}-{size}-{n + 1}-of-{files}.pcapng") for n in range(files)]
    if not all(path.exists() for path in paths):
        source = frames(protocol)
        for path in paths:
            with binary_output(path) as stream:
                writer = PcapngWriter(stream, ("A", "B"), comment="Simulated by railgram's benchmarks")
                for time_ns, frame, network in islice(source, size // files):
                    writer.write(time_ns, frame, network)
    return paths


if __name__ == "__main__":
    print(*capture_files(sys.argv[1], *map(int, sys.argv[2:])), sep="\n")
