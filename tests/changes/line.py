"""Captures made without the simulator: CBTC over RSSP-I and UDP, framed by dpkt, with other ids and cycles."""

import socket
from collections.abc import Callable
from dataclasses import dataclass

import dpkt

from railgram.protocols import cbtc, rssp1
from railgram.protocols.cbtc import ats_vobc, zc_vobc
from tests.support import json_lines, run

START = 1_700_000_000
TRAIN, ZC, ATS = 12, 3, 200
CYCLE = 0.2
RELEASED, APPLIED = 0x55, 0xAA


def _envelope():
    ends = ("max_front", "min_front", "max_rear", "min_rear")
    return {f"{end}_{part}": value for end in ends for part, value in (("section", 10), ("offset", 100))}


def position(brake=RELEASED, **changes):
    state = {"direction": 0x55, "active_end": 0x55, "control_level": 1, "driving_mode": 1, "ar_state": 0xAA}
    state |= {"integrity": 0x55, "wheel_direction": 0x55, "stop_state": 0xAA, "speed": 1500}
    own = {"train_length": 12000, "overhang": 100, "turnback_lamp": 0xAA, "overlap_unlock": 0xAA}
    own |= {"controlling_zc_id": ZC, "emergency_brake_state": brake}
    return zc_vobc.TrainPosition(**_envelope() | state | own | changes)


def info(brake=RELEASED, **changes):
    shared = position(brake)
    names = set(shared.declaration.attributes) & set(ats_vobc.TrainInfo.declaration.attributes)
    state = {name: getattr(shared, name) for name in names if not name.startswith("message_")}
    own = {"line_id": 1, "located": 0x55, "door_state": 0xAA, "preselected_mode": 1, "emergency_brake_reason": 0xFF}
    return ats_vobc.TrainInfo(**state | own | changes)


def authority(section=14, offset=5000, **changes):
    usual = {"ma_direction": 0x55, "ma_start_section": 10, "ma_start_offset": 0}
    return zc_vobc.TrainControl(protection_section=section, protection_offset=offset, **usual | changes)


@dataclass
class Flow:
    """One direction. `say(t)` gives a cycle's messages or bytes; `carried(t, network)`, whether they get through."""

    packet: type | None
    source: int
    destination: int
    say: Callable
    carried: Callable = lambda time, network: True
    echo: Callable = lambda time: time
    count: Callable = lambda time: 1000 + round(time / CYCLE)
    lag_b: float = 0.002

    def frames(self, seconds):
        for step in range(round(seconds / CYCLE)):
            time = round(step * CYCLE, 3)
            if (content := self.say(time)) is None:
                continue
            number = self.count(time)
            if self.packet:
                ends = {"source_id": self.source, "destination_id": self.destination, "cycle_ms": 200}
                echoes = {"peer_sequence": 999 + round(self.echo(time) / CYCLE), "own_sequence_at_receipt": number}
                content = cbtc.encode(self.packet(**ends, **echoes, sequence=number, messages=content), strict=False)
            addresses = {"source_address": self.source, "destination_address": self.destination}
            data = rssp1.encode(rssp1.RSD(**addresses, sequence_number=number, SVC_1=step, SVC_2=1, user_data=content))
            for subnet, network in enumerate("AB", 9):
                if self.carried(time, network):
                    hosts = (socket.inet_aton(f"10.{subnet}.0.{end}") for end in (self.source, self.destination))
                    yield START + time + (network == "B") * self.lag_b, _ethernet(*hosts, data)


def _ethernet(source, destination, data):
    udp = dpkt.udp.UDP(sport=40001, dport=40002, ulen=8 + len(data), data=data)
    return bytes(dpkt.ethernet.Ethernet(data=dpkt.ip.IP(src=source, dst=destination, p=17, data=udp)))


def up(say=lambda time: [position()], zc=ZC, **more):
    return Flow(cbtc.ZcVobcPacket, TRAIN, zc, say, **more)


def down(say=lambda time: [authority()], zc=ZC, **more):
    return Flow(cbtc.ZcVobcPacket, zc, TRAIN, say, **more)


def to_ats(say=lambda time: [info()], **more):
    return Flow(cbtc.AtsVobcPacket, TRAIN, ATS, say, **more)


def by_time(*steps):
    """`by_time(a, 5, b)` says a, and from 5 s on b. A step is a message, a list of them, or None."""

    def say(time):
        step = steps[2 * sum(time >= start for start in steps[1::2])]
        return step if step is None or isinstance(step, list | bytes) else [step]

    return say


def write(path, frames):
    with path.open("wb") as file:
        dpkt.pcap.Writer(file).writepkts(frames)
    return path


def frames(seconds, *flows):
    return sorted((frame for flow in flows for frame in flow.frames(seconds)), key=lambda frame: frame[0])


def changes(path, *options, status=0):
    result = run("changes", path, "--format", "json", *options)
    assert result.exit_code == status, result.stderr
    return json_lines(result)


def timeline(events):
    return [(round(e["time"] - START, 1), e["event"], *e["missing"]) for e in events]
