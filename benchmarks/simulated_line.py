"""The simulator's line as an endless source of frames, and TCP as it looks on a radio network."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import count
from random import Random
from socket import inet_ntoa
from struct import Struct
from typing import NamedTuple, Self

from railgram.captures.io.writer import tcp_frame
from railgram.captures.net.packets import ACK, PSH
from railgram.harness.faults.injector import Injector
from railgram.harness.line.world import World
from railgram.harness.node import ROLES
from railgram.harness.scenario import Scenario
from railgram.harness.simulator.host import Host
from railgram.harness.simulator.network import Network
from railgram.harness.simulator.recorder import Recorder
from railgram.support.datagrams import Endpoint

_LINE = {
    "trains": 20,
    "zones": 5,
    "stations_per_zone": 3,
    "cycles": {"ats_ms": 500},
}
# The share of TCP data segments that each happens to. Only one network of a train makes segments wait.
_COALESCED, _SPLIT, _RETRANSMITTED = 0.04, 0.01, 0.01
_HANDSHAKE_SEGMENTS, _LONGEST_WAIT_NS = 8, 600_000_000
_ETHERNET_IP_TCP = Struct("!16xHH3xB2x4s4sHHIIxB6x")
_TCP, _ETHERNET_BYTES = 6, 14


class Frame(NamedTuple):
    time_ns: int
    data: bytes
    network: int


def whole_line() -> Iterator[Frame]:
    """All six interfaces. Trains run, stop, open their doors and are handed over."""
    return _over_radio(_simulated({"profile": "camet"}), Random(1))


def rssp2_alone() -> Iterator[Frame]:
    """The three interfaces of a train. Bare ACKs cost a reader little, so they are left out."""
    for frame in _simulated({"profile": "dbj50", "capture": ["zc-vobc", "ats-vobc", "vobc-ci"]}):
        segment = _Segment.of(frame.data)
        if segment and (segment.payload or segment.flags != ACK):
            yield frame


class _Frames(list[Frame]):
    """Takes the place of the simulator's writer."""

    def write(self, time_ns: int, frame: bytes, network: int) -> None:
        self.append(Frame(time_ns, frame, network))


def _simulated(settings: Mapping[str, object]) -> Iterator[Frame]:
    scenario, frames, hosts = Scenario.from_mapping({**_LINE, **settings}), _Frames(), {}
    no_faults = Injector((), scenario.wiring, scenario.seed)
    net = Network(Recorder(scenario, [frames]), no_faults, scenario.delays, scenario.seed)
    world = World(scenario.plan)
    for device in scenario.plan.devices:
        hosts[device] = Host(net, scenario.wiring, ROLES[device.kind](device, world), hosts)
    for second in count(1):
        net.run(second)
        yield from frames
        frames.clear()


class _Segment(NamedTuple):
    ends: tuple[bytes, int, bytes, int]
    payload: bytes
    sequence: int
    acknowledgement: int
    flags: int
    ip_id: int

    @classmethod
    def of(cls, frame: bytes) -> Self | None:
        length, ip_id, protocol, source, destination, ours, theirs, *numbers = _ETHERNET_IP_TCP.unpack_from(frame)
        payload = frame[_ETHERNET_IP_TCP.size : _ETHERNET_BYTES + length]
        return cls((source, ours, destination, theirs), payload, *numbers, ip_id) if protocol == _TCP else None

    def frame(self) -> bytes:
        source, destination = (Endpoint(inet_ntoa(address), port) for address, port in (self.ends[:2], self.ends[2:]))
        numbers = self.sequence, self.acknowledgement, self.flags
        return tcp_frame(source, destination, self.payload, *numbers, ip_id=self.ip_id)


@dataclass(slots=True)
class _Direction:
    segments: int = 0
    waiting: _Segment | None = None
    waiting_since: int = 0
    to_repeat: _Segment | None = None


def _over_radio(frames: Iterable[Frame], rng: Random) -> Iterator[Frame]:
    """The same byte streams, with some segments sent together with the next, some cut in two, and some sent twice."""
    directions: dict[tuple[bytes, int, bytes, int], _Direction] = {}
    for frame in frames:
        if not (segment := _Segment.of(frame.data)):
            yield frame
            continue
        ours = directions.setdefault(segment.ends, _Direction())
        theirs = directions.setdefault(segment.ends[2:] + segment.ends[:2], _Direction())
        for sent in _segments_sent(segment, frame, ours, theirs, rng):
            yield frame if sent is segment else frame._replace(data=sent.frame())


def _segments_sent(
    segment: _Segment, frame: Frame, ours: _Direction, theirs: _Direction, rng: Random
) -> Iterator[_Segment]:
    opens_or_closes = segment.flags & ~(PSH | ACK)
    for direction in (ours, theirs):
        if direction.waiting and (opens_or_closes or frame.time_ns - direction.waiting_since > _LONGEST_WAIT_NS):
            yield direction.waiting
            direction.waiting = None
    if ours.to_repeat:
        yield ours.to_repeat._replace(ip_id=rng.getrandbits(16))
        ours.to_repeat = None
    if theirs.waiting:
        segment = segment._replace(acknowledgement=theirs.waiting.sequence)
    if not segment.payload:
        if not ours.waiting and not theirs.waiting:
            yield segment
        return

    ours.segments += 1
    chance = rng.random() if ours.segments > _HANDSHAKE_SEGMENTS else 1
    if ours.waiting:
        yield segment._replace(payload=ours.waiting.payload + segment.payload, sequence=ours.waiting.sequence)
        ours.waiting = None
    elif chance < _SPLIT:
        cut = rng.randrange(1, len(segment.payload))
        yield segment._replace(payload=segment.payload[:cut], flags=ACK)
        yield segment._replace(payload=segment.payload[cut:], sequence=segment.sequence + cut, ip_id=segment.ip_id + 1)
    elif chance < _SPLIT + _RETRANSMITTED:
        ours.to_repeat = segment
        yield segment
    elif chance < _SPLIT + _RETRANSMITTED + _COALESCED and _is_slower_network(segment, frame.network):
        ours.waiting, ours.waiting_since = segment, frame.time_ns
    else:
        yield segment


def _is_slower_network(segment: _Segment, network: int) -> bool:
    source, _, destination, _ = segment.ends
    return (source[-1] + destination[-1]) % 2 == network
