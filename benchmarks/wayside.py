"""ZC-ZC links over RSSP-I on two networks, with long lists that change as trains move through their sections."""

from collections.abc import Iterator
from itertools import count
from random import Random

from benchmarks.simulated_line import Frame
from railgram.captures.io.writer import udp_frame
from railgram.protocols import cbtc, rssp1
from railgram.protocols.cbtc import zc_zc
from railgram.protocols.cbtc.codec import GAL_CODEC
from railgram.protocols.cbtc.codes import SwitchPosition
from railgram.protocols.rssp1 import safety
from railgram.support.datagrams import Endpoint

_START_NS, _MS = 1_740_988_800 * 10**9, 1_000_000
_CYCLE_MS = 200
_FIRST_ZC, _FIRST_TRAIN = 0x01010001, 0x02020001
_TRAINS = 3
_CHANCE_TO_MOVE, _CHANCE_TO_THROW = 0.03, 0.003
"""In each cycle: a train enters its next section every 7 s or so, and a switch is thrown every minute."""
_SCHEMA = GAL_CODEC.schema({"profile": "dbj50"})
_EVERY_PACKET = ("sequence", "peer_sequence", "own_sequence_at_receipt", "yard_data_age_ms")


def long_lists() -> Iterator[Frame]:
    """Twelve links at once, without end."""
    rng = Random(1)
    sides = [side for number in range(12) for side in _link(number, rng)]
    for cycle in count():
        yield from _cycle(sides, cycle, rng)


def links_in_turn(cycles: int) -> Iterator[Frame]:
    """One link after another, without end, each for so many cycles. A cycle is four frames."""
    rng = Random(1)
    for number in count():
        sides = _link(number, rng)
        for cycle in range(number * cycles, (number + 1) * cycles):
            yield from _cycle(sides, cycle, rng)


class _Side:
    """One ZC's end of a link, and its part of the overlap area."""

    peer: "_Side"

    def __init__(self, number: int, rng: Random) -> None:
        self.number, self.rng = number, rng
        self.ends = [Endpoint(f"10.{20 + network}.{number // 250}.{number % 250 + 1}", 50000) for network in (0, 1)]
        self.sequence = rng.randrange(1000, 200_000)
        self.SID, self.T = ((rng.getrandbits(32), rng.getrandbits(32) | 1) for _ in range(2))
        self.switches = [rng.choice((SwitchPosition(1), SwitchPosition(2))) for _ in range(rng.randint(50, 128))]
        self.physical_sections, self.track_sections = rng.randint(50, 150), rng.randint(50, 200)
        self.trains = {
            _FIRST_TRAIN + number * _TRAINS + train: self.track_sections * train // _TRAINS for train in range(_TRAINS)
        }
        self.packet = bytearray()
        self.places: list[slice] = []

    def next_frame(self) -> bytes:
        self.sequence, self.T = self.sequence + 1, safety.step(self.T)
        if self._something_moves() or not self.packet:
            self.packet = bytearray(_SCHEMA.encode(self._state(), strict=False))
        if not self.places:
            spans = {span.step.name: span for span in _SCHEMA.explain(self.packet).spans}
            self.places = [slice(spans[name].start // 8, spans[name].end // 8) for name in _EVERY_PACKET]
        # Encoding the lists takes most of the time, so between moves only these fields are written.
        values = self.sequence, self.peer.sequence, self.sequence - 1, self.rng.randint(1, 400)
        for place, value in zip(self.places, values, strict=True):
            self.packet[place] = value.to_bytes(place.stop - place.start)
        frame = rssp1.RSD(
            message_type=rssp1.FrameType.RSD_A,
            source_address=self.number + 1,
            destination_address=self.peer.number + 1,
            sequence_number=self.sequence,
            user_data=bytes(self.packet),
        )
        return rssp1.encode(frame, SID=self.SID, T=self.T, strict=False)

    def _something_moves(self) -> bool:
        chance = self.rng.random()
        if chance < _CHANCE_TO_THROW:
            switch = self.rng.randrange(len(self.switches))
            self.switches[switch] = SwitchPosition(3 - self.switches[switch])
        elif chance < _CHANCE_TO_MOVE * _TRAINS:
            train = self.rng.choice(list(self.trains))
            ahead = (self.trains[train] + 1) % self.track_sections
            if ahead not in self.trains.values():
                self.trains[train] = ahead
        return chance < _CHANCE_TO_MOVE * _TRAINS

    def _state(self) -> cbtc.ZcZcPacket:
        occupied = {section * self.physical_sections // self.track_sections for section in self.trains.values()}
        occupancy = [zc_zc.PhysicalSection(occupancy=state) for state in zc_zc.Occupancy]
        order = [zc_zc.SectionTrains(train_id=[])] * self.track_sections
        for train, section in self.trains.items():
            order[section] = zc_zc.SectionTrains(train_id=[train])
        boundary = zc_zc.Boundary(boundary_id=min(self.number, self.peer.number) + 1)
        return cbtc.ZcZcPacket(
            source_id=_FIRST_ZC + self.number,
            destination_id=_FIRST_ZC + self.peer.number,
            data_version=7,
            sequence=self.sequence,
            cycle_ms=_CYCLE_MS,
            messages=[
                zc_zc.SwitchStatus(switch_position=self.switches),
                zc_zc.PhysicalSectionStatus(sections=[occupancy[n in occupied] for n in range(self.physical_sections)]),
                zc_zc.HandoverStatus(boundaries=[boundary]),
                zc_zc.HandoverTrains(trains=[]),
                zc_zc.YardDataAge(yard_data_age_ms=1),
                zc_zc.TrainOrder(sections=order),
            ],
        )


def _link(number: int, rng: Random) -> list[_Side]:
    one, other = _Side(2 * number, rng), _Side(2 * number + 1, rng)
    one.peer, other.peer = other, one
    return [one, other]


def _cycle(sides: list[_Side], cycle: int, rng: Random) -> Iterator[Frame]:
    slot_ns = _CYCLE_MS * _MS // len(sides)
    for place, side in enumerate(sides):
        time_ns, payload = _START_NS + cycle * _CYCLE_MS * _MS + place * slot_ns, side.next_frame()
        for network in rng.sample((0, 1), 2):
            time_ns += rng.randrange(10, 1000) * 1000
            frame = udp_frame(side.ends[network], side.peer.ends[network], payload, ip_id=side.sequence)
            yield Frame(time_ns, frame, network)
