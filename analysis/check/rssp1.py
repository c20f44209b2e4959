"""Following RSSP-I links: units, safety words and alignment."""

from __future__ import annotations

from collections import deque

from railgram.analysis.check.facts import Fact, errors, missing_bytes, offset, reader
from railgram.analysis.check.lane import Lane
from railgram.analysis.check.ledger import Place
from railgram.analysis.check.link import Link
from railgram.analysis.check.order import Order
from railgram.analysis.check.packets import Packets
from railgram.analysis.check.state import State
from railgram.analysis.check.words import Unit, Words, distance, joined, pair, step
from railgram.protocols.rssp1.frames import CRC16, RSD, SCHEMA, SSE, SSR, Frame, FrameType, InteractionClass
from railgram.protocols.rssp1.safety import data_mask
from railgram.support.findings import Text

_read_head = reader(
    SCHEMA, Frame, "interaction_class", "message_type", "source_address", "destination_address", order="<"
)
_read_number = reader(SCHEMA, Frame, "sequence_number", order="<")
_read_words = reader(SCHEMA, RSD, "SVC_1", "SVC_2", order="<")
_HEAD_BYTES = offset(SCHEMA, Frame, "sequence_number")
_DATA_START, _CRC_BYTES = offset(SCHEMA, RSD, "user_data"), CRC16.bits // 8

_COUNTER = Text("sequence number", "序列号")
_LOOP_ROUNDS, _UNANSWERED_ROUNDS, _FLIPS = 4, 3, 6


class Sender:
    """All that one address sends to another."""

    def __init__(self, link: Link) -> None:
        self.link, self.words = link, Words(link)
        self.packets = Packets(link, _DATA_START, _CRC_BYTES, ordered=True)
        self.units: dict[tuple[int, int], tuple[Order, Unit]] = {}
        self.flips: deque[float] = deque(maxlen=_FLIPS)
        self.request: tuple[int, int, Place] | None = None
        """Its last SSE: number, SEQENQ and place."""
        self.answered = True
        self.rounds: list[Place] = []
        """Its SSEs in a row that were answered."""
        self.unanswered = 0
        self.answers: deque[tuple[int, int]] = deque(maxlen=8)
        """Of its SSRs, the number and SID ^ T ^ DATAVER."""
        self.DATAVER: int | None = None

    def unit(self, role: int, message_type: int) -> tuple[Order, Unit]:
        if (role, message_type) not in self.units:
            packets = self.packets if role == InteractionClass.ACTIVE else None
            self.units[role, message_type] = Order(self.link, packets, _COUNTER, 32, counts_cycles=True), Unit()
        return self.units[role, message_type]

    def takes_over(self, order: Order, unit: Unit, fact: Fact) -> None:
        """A unit that has had another role owes no frames for that time."""
        role, message_type = _read_head(fact[3])[:2]
        rivals = [other for key, (_, other) in self.units.items() if (key[0] == role) != (key[1] == message_type)]
        for other in rivals:
            other.paused = True
        unit.paused = False
        if order.top is not None and distance(_read_number(fact[3])[0], order.top) not in (0, 1):
            order.restart()
        if role == InteractionClass.ACTIVE and self.packets.time > 0:
            self.packets.restart()
            self.flips.append(fact[1])
            if len(self.flips) == _FLIPS and fact[1] - self.flips[0] < _FLIPS * max(order.interval(), 0.5):
                self.link.state.ledger.add("rssp1.two_active_units", self.link, fact)


class Rssp1Follower:
    def __init__(self, state: State) -> None:
        self._state = state
        self._senders: dict[Link, Sender] = {}
        self._by_source: dict[int, list[Sender]] = {}

    def feed(self, fact: Fact) -> Lane | None:
        _, _, flow, data, findings, words, _, _ = fact
        lane: Lane | None = flow.lanes.get(data[:_HEAD_BYTES])
        if (findings or lane is None) and (lane := self._lane(fact)) is None:
            return None
        number, identity = _read_number(data)[0], hash(data)
        if lane.is_copy(number, identity, fact):
            return None
        sender, unit = lane.context
        if words is None:
            words = _words(fact)
        if words:
            W, stepped = words
            if unit.due == W and number == unit.number + 1:
                unit.number, unit.W, unit.due = number, W, stepped ^ unit.shift
                unit.chain.frames += 1
            elif not sender.words.verify(unit, number, W, fact):
                return None
        if unit.paused:
            sender.takes_over(lane.order, unit, fact)
        return lane if lane.order.offer(lane, number, identity, number, fact) else None

    def _sender(self, source: int, destination: int, fact: Fact) -> Sender:
        link = self._state.link(("rssp1", source, destination), "rssp1", fact)
        if link not in self._senders:
            link.ends["address"] = source, destination
            self._senders[link] = sender = Sender(link)
            self._by_source.setdefault(source, []).append(sender)
            if reverse := self._state.links.get(("rssp1", destination, source)):
                peer = self._senders[reverse]
                link.reverse, reverse.reverse = reverse, link
                sender.packets.peer, peer.packets.peer = peer.packets, sender.packets
            link.set_limits()
        return self._senders[link]

    def _lane(self, fact: Fact) -> Lane | None:
        """For the first frame of its kind on a flow, and any frame that is no plain RSD."""
        _, _, flow, data, *_ = fact
        port = flow.destination and flow.destination.port
        if errors(fact, "rssp1.") or len(data) < _DATA_START:
            self._spoiled(fact, port)
            return None
        role, message_type, source, destination = _read_head(data)
        sender = flow.context = self._sender(source, destination, fact)
        self._state.note_capture(sender.link, fact)
        if message_type in (FrameType.SSE, FrameType.SSR):
            sender.link.carried(sender.link.network(fact, port), fact)
            if role == InteractionClass.ACTIVE and (frame := SCHEMA.accept(data)):
                self._align(sender, frame, fact)
            return None
        order, unit = sender.unit(role, message_type)
        lane = order.lane(fact, port)
        lane.context = sender, unit
        if len(flow.lanes) < 1024:
            flow.lanes[data[:_HEAD_BYTES]] = lane
        return lane

    def _spoiled(self, fact: Fact, port: int | None) -> None:
        """Its header cannot be trusted, so it is put down to a known link, or else to the last one on its flow."""
        _, time, flow, data, *_ = fact
        ends = _read_head(data)[2:] if len(data) >= _HEAD_BYTES else ()
        link = self._state.links.get(("rssp1", *ends)) or (flow.context and flow.context.link)
        if link is None and ends:
            link = self._sender(*ends, fact).link  # type: ignore[call-arg]
        self._state.note_capture(link, fact)
        faults = errors(fact, "rssp1.")
        if link:
            link.carried(link.network(fact, port), fact)
            number = _read_number(data)[0] if len(data) >= _HEAD_BYTES + 4 else None
            link.refuse(time, number)
        if faults:
            damaged = not missing_bytes(fact) and CRC16.compute(data) != 0
            self._state.ledger.adopt(faults[0], link, fact, "corruption" if damaged else None)

    def _align(self, sender: Sender, frame: Frame, fact: Fact) -> None:
        """A cycle that sends an SSE or SSR may withhold its RSD."""
        link, number, time = sender.link, frame.sequence_number, fact[1]
        link.excuses.append((time, number))
        link.aligning = time
        if link.interface is None and link.heard < time:
            sender.packets.alive(fact)
        peer = self._senders.get(link.reverse) if link.reverse else None
        if isinstance(frame, SSE) and (sender.request is None or sender.request[0] != number):
            if sender.request and time - sender.request[2][1] > max(2 * link.patience, 8 * link.interval()):
                sender.rounds, sender.unanswered = [], 0
            sender.unanswered = 0 if sender.answered else sender.unanswered + 1
            if sender.unanswered >= _UNANSWERED_ROUNDS and peer and 0 <= time - peer.link.heard < link.patience:
                self._state.ledger.add("rssp1.sse_unanswered", peer.link, fact)
            sender.request, sender.answered = (number, joined((frame.SEQENQ_1, frame.SEQENQ_2)), fact[:2]), False
        elif isinstance(frame, SSR) and peer and peer.request and peer.request[0] == frame.requester_sequence_number:
            if not peer.answered:
                sender.answers.append((number, joined((frame.SEQINI_1, frame.SEQINI_2)) ^ peer.request[1]))
                self._open_answers(sender)
                self._count_round(peer, link)
            peer.answered = True

    def _count_round(self, requester: Sender, link: Link) -> None:
        """A round that follows a fault which the capture shows is that fault's doing."""
        assert requester.request
        place, rounds = requester.request[2], requester.rounds
        if rounds and (link.refused > rounds[-1][1] or (link.silences and link.silences[-1].end > rounds[-1][1])):
            rounds.clear()
        rounds.append(place)
        if len(rounds) >= _LOOP_ROUNDS:
            first = len(rounds) == _LOOP_ROUNDS
            self._state.ledger.add(
                "rssp1.alignment_loop", link, rounds[0] if first else place, count=_LOOP_ROUNDS if first else 1
            )
            del rounds[_LOOP_ROUNDS:-1]

    def _open_answers(self, sender: Sender) -> None:
        """The data may go to another address than the SSR, as in FSFB/2, so any link of that source will do."""
        kin = [sender, *self._by_source[sender.link.ends["address"][0]][:64]]
        chains = (unit.chain for each in kin for (role, _), (_, unit) in each.units.items() if not unit.paused)
        chain = next(filter(None, chains), None) or next(filter(None, (each.words.main_chain() for each in kin)), None)
        if chain and sender.answers and sender.DATAVER is None:
            found = [masked ^ chain.at(number) for number, masked in sender.answers]
            if len(found) > len(set(found)) or self._state.end:
                sender.DATAVER = max(found, key=found.count)

    def finish(self) -> None:
        for sender in self._senders.values():
            self._open_answers(sender)
        for senders in self._by_source.values():
            any_chain = next(filter(None, (sender.words.main_chain() for sender in senders)), None)
            any_version = next((sender.DATAVER for sender in senders if sender.DATAVER is not None), None)
            for sender in senders:
                chain = sender.words.main_chain() or any_chain
                version = any_version if sender.DATAVER is None else sender.DATAVER
                sender.link.details |= {
                    "SID": chain and pair(chain.SID),
                    "seed": chain and pair(chain.seed),
                    "DATAVER": None if version is None else pair(version),
                }


def _words(fact: Fact) -> tuple[int, int] | None:
    """W, and W stepped once. Some units send zeros in place of the words while they stand by or have no data."""
    data = fact[3]
    SVC, user_data = _read_words(data), data[_DATA_START:-_CRC_BYTES]
    if (fact[4] and missing_bytes(fact)) or (SVC == (0, 0) and (data[0] == InteractionClass.STANDBY or not user_data)):
        return None
    W = joined(SVC) ^ joined(data_mask(user_data))
    return W, step(W)
