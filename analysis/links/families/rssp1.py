"""Following RSSP-I links: units, safety words and alignment."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from railgram.analysis.links.arrivals import digest_of
from railgram.analysis.links.context import Context
from railgram.analysis.links.count import Count, Numbered, Numbers
from railgram.analysis.links.events import Fault, FrameFault, TookOver
from railgram.analysis.links.families.cbtc_packets import Packets, header_constants, packet_layer, packet_sample
from railgram.analysis.links.families.fields import reader
from railgram.analysis.links.families.rssp1_words import (
    CRC_BYTES,
    DATA_START,
    Timestamp,
    Words,
    joined,
    pair,
    word_tables,
)
from railgram.analysis.links.follower import Counted, Follower, Sample
from railgram.analysis.links.foreign import judge_foreign
from railgram.analysis.links.frames import LinkFrame, Moment, Shape
from railgram.analysis.links.link import Addresses, Link, Numbering, Uncounted
from railgram.analysis.links.networks import Unit
from railgram.analysis.links.plans import Constant, PlanRow, packed
from railgram.analysis.links.rows import NONE
from railgram.protocols.rssp1.frames import CRC16, RSD, SCHEMA, SSE, SSR, FrameType, InteractionClass
from railgram.protocols.rssp1.safety import data_mask
from railgram.schema.family import Family
from railgram.schema.marks import place_of
from railgram.support.findings import Text
from railgram.support.wrapping import distance_32

_ROLE, _TYPE, _SOURCE, _DESTINATION, _NUMBER = (
    place_of(SCHEMA, name)
    for name in ("interaction_class", "message_type", "source_address", "destination_address", "sequence_number")
)
_read_kind, _read_ends = reader(_ROLE, _TYPE, _NUMBER), reader(_SOURCE, _DESTINATION)
_read_words = reader(*(place_of(SCHEMA, name, RSD) for name in ("SVC_1", "SVC_2")))
_NUMBERING = Numbering("address", 4, "rssp1_address")
_NUMBERS = Numbers(Text("sequence number", "序列号"), 32, count_cycles=True)
_LOOP_ROUNDS, _UNANSWERED_ROUNDS, _FLIPS = 4, 3, 6


@dataclass(slots=True)
class _Role:
    """Unit A or B, as the active one or as the standby."""

    count: Count
    timestamp: Timestamp
    paused: bool = True
    """Another unit has had its role, or it has had another."""


class _Request(NamedTuple):
    """An SSE."""

    number: int
    SEQENQ: int
    at: Moment


class _Sender:
    """All that one address sends to another."""

    def __init__(self, context: Context, link: Link, ends: tuple[int, int]) -> None:
        self._context, self.link, self.ends, self.words = context, link, ends, Words(context, link)
        self.packets = Packets(context, link, DATA_START, CRC_BYTES)
        self.peer: _Sender | None = None
        self.units: dict[tuple[int, int], _Role] = {}
        """By interaction class and message type."""
        self._flips: deque[float] = deque(maxlen=_FLIPS)
        self.request: _Request | None = None
        self.answered = True
        self.rounds: list[Moment] = []
        """Its SSEs in a row that were answered."""
        self.unanswered = 0
        self.answers: deque[tuple[int, int]] = deque(maxlen=8)
        """Of its SSRs, the number and SID ^ T ^ DATAVER."""
        self.DATAVER: int | None = None

    def unit(self, role: int, message_type: int) -> _Role:
        if (role, message_type) not in self.units:
            packets = self.packets if role == InteractionClass.ACTIVE else None
            count = Count(self._context, self.link, packets, _NUMBERS, Unit(_unit_name(message_type), not packets))
            self.units[role, message_type] = _Role(count, self.words.new_timestamp())
        return self.units[role, message_type]

    def take_over(self, role: int, message_type: int, number: int, at: Moment) -> None:
        """A unit that has had another role owes no frames for that time."""
        unit, rivals = self.units[role, message_type], 0
        for (other_role, other_type), other in self.units.items():
            if (other_role == role) != (other_type == message_type):
                rivals += other_role == role
                other.paused = True
        unit.paused, count = False, unit.count
        self.link.end_plans()
        name, former = ("A", "B") if message_type == FrameType.RSD_A else ("B", "A")
        if role == InteractionClass.ACTIVE and (self._context.units.made_active(self.link, name, former, at) or rivals):
            self._context.emit(TookOver(at, self.link, name, former, number))
        if count.row.top != NONE and distance_32(number, count.row.top) not in (0, 1):
            count.restart()
        if role == InteractionClass.ACTIVE and self.packets.time > 0:
            self.packets.restart()
            self._flips.append(at.time)
            if len(self._flips) == _FLIPS and at.time - self._flips[0] < _FLIPS * max(count.interval(), 0.5):
                self._context.fault("rssp1.two_active_units", self.link, at)


class Rssp1Follower(Follower):
    def __init__(self, context: Context, family: Family) -> None:
        super().__init__(context, family)
        context.word_tables = word_tables()
        self._senders: dict[tuple[int, int], _Sender] = {}
        self._by_source: dict[int, list[_Sender]] = {}

    def feed(self, frame: LinkFrame) -> Counted | None:
        flow, data = frame.flow, frame.data
        if frame.errors("rssp1.") or len(data) < DATA_START:
            self._spoiled(frame)
            return None
        role, message_type, number = _read_kind(data)
        sender = self._sender(frame)
        link = sender.link
        self.context.note_capture(link, frame)
        if message_type in (FrameType.SSE, FrameType.SSR):
            flow.state = link
            self.context.silences.carried(link, self.context.network(link, frame, flow.server_port), frame)
            if role == InteractionClass.ACTIVE and not frame.missing:
                self._align(sender, frame.layer().message, frame)
            return None
        unit = sender.unit(role, message_type)
        count = unit.count
        if flow not in count.lanes:
            flow.state = link
        numbered = Numbered(frame, count.lane(frame, flow.server_port), number, digest_of(data), number)
        if not count.is_copy(numbered):
            W = _words(frame)
            if W is not None and not sender.words.verify(unit.timestamp, number, W, frame.at):
                return None
            if unit.paused:
                sender.take_over(role, message_type, number, frame.at)
            count.offer(numbered)
        return Counted(count, numbered.lane)

    def constants(self, shape: Shape) -> list[Constant]:
        return [*(Constant(0, place) for place in (_ROLE, _TYPE, _SOURCE, _DESTINATION)), *header_constants(shape)]

    def sample(self, frame: LinkFrame) -> Sample | None:
        if len(frame.data) < DATA_START or _TYPE.read(frame.data) == FrameType.SSR:
            return None
        role, message_type, number = _read_kind(frame.data)
        own = Sample(
            (self.family.name, *_read_ends(frame.data), role, message_type),
            number,
            realigns=message_type == FrameType.SSE,
        )
        return (packet_sample(frame) if role == InteractionClass.ACTIVE else None) or own

    def content_layer(self, shape: Shape) -> int:
        return packet_layer(shape) or 0

    def plan(self, frame: LinkFrame, counted: Counted, plan: PlanRow) -> bool:
        unit = self._sender(frame).units[_ROLE.read(frame.data), _TYPE.read(frame.data)]
        plan.number = plan.counter = packed(_NUMBER)
        plan.words, plan.words_optional = unit.timestamp.index, bool(counted.by.standby)
        standby = counted.by.link.standby
        return not unit.paused and (not counted.by.standby or (standby is not None and standby.count is counted.by))

    def _sender(self, frame: LinkFrame) -> _Sender:
        source, destination = _read_ends(frame.data)
        ends = source, destination
        if ends not in self._senders:
            assert self.family.link
            link = self.context.new_link(self.family, self.family.link.timeout, frame.at)
            link.addresses = Addresses(_NUMBERING, ends)
            link.set_limits()
            self._senders[ends] = sender = _Sender(self.context, link, ends)
            self._by_source.setdefault(source, []).append(sender)
            if peer := self._senders.get((destination, source)):
                sender.peer, peer.peer, link.reverse, peer.link.reverse = peer, sender, peer.link, link
                sender.packets.listen_to(peer.packets)
                peer.packets.listen_to(sender.packets)
        return self._senders[ends]

    def _spoiled(self, frame: LinkFrame) -> None:
        """Its header cannot be trusted, so it is put down to a known link, or else to the newest on its flow."""
        flow, data = frame.flow, frame.data
        link = flow.state if isinstance(flow.state, Link) else None
        if len(data) >= _DESTINATION.end and (not link or _read_ends(data) in self._senders):
            link = self._sender(frame).link
        self.spoiled(frame, link, flow.server_port, _NUMBER.read(data) if len(data) >= _NUMBER.end else None)
        for fault in frame.errors("rssp1.")[:1]:
            damaged = not frame.missing and CRC16.compute(data) != 0
            self.context.emit(FrameFault(frame.at, link, fault, "corruption" if damaged else None))

    def _align(self, sender: _Sender, message: SSE | SSR, frame: LinkFrame) -> None:
        """A cycle that sends an SSE or SSR may withhold its RSD."""
        link, peer, number, time = sender.link, sender.peer, message.sequence_number, frame.time
        link.uncounted.append(Uncounted(time, number))
        link.aligning, timeout = time, link.row.shortest_timeout
        if link.interface is None and link.heard < time:
            sender.packets.alive(frame)
        if isinstance(message, SSE) and (sender.request is None or sender.request.number != number):
            if sender.request and time - sender.request.at.time > max(2 * timeout, 8 * link.interval()):
                sender.rounds, sender.unanswered = [], 0
            sender.unanswered = 0 if sender.answered else sender.unanswered + 1
            if sender.unanswered >= _UNANSWERED_ROUNDS and peer and 0 <= time - peer.link.heard < timeout:
                self.context.fault("rssp1.sse_unanswered", peer.link, frame.at)
            sender.request = _Request(number, joined((message.SEQENQ_1, message.SEQENQ_2)), frame.at)
            sender.answered = False
        elif isinstance(message, SSR) and peer and not peer.answered:
            asked = peer.request
            if asked and asked.number == message.requester_sequence_number:
                peer.answered = True
                sender.answers.append((number, joined((message.SEQINI_1, message.SEQINI_2)) ^ asked.SEQENQ))
                self._open_answers(sender)
                self._count_round(peer.rounds, asked.at, link)

    def _count_round(self, rounds: list[Moment], at: Moment, link: Link) -> None:
        """A round that follows a fault which the capture shows is that fault's doing."""
        if rounds and max(link.last_spoiled, link.silences[-1].end if link.silences else 0) > rounds[-1].time:
            rounds.clear()
        rounds.append(at)
        if len(rounds) >= _LOOP_ROUNDS:
            first, count = (rounds[0], _LOOP_ROUNDS) if len(rounds) == _LOOP_ROUNDS else (at, 1)
            self.context.emit(Fault(first, link, "rssp1.alignment_loop", count=count))
            del rounds[_LOOP_ROUNDS:-1]

    def _open_answers(self, sender: _Sender) -> None:
        """The data may go to another address than the SSR, as in FSFB/2, so any link of that source will do."""
        if not sender.answers or sender.DATAVER is not None:
            return
        kin = [sender, *self._by_source[sender.ends[0]][:64]]
        chains = (unit.timestamp.chain for each in kin for unit in each.units.values() if not unit.paused)
        chain = next(filter(None, chains), None) or next(filter(None, (each.words.main_chain() for each in kin)), None)
        if chain:
            found = [masked ^ chain.at(number) for number, masked in sender.answers]
            if len(found) > len(set(found)) or self.context.end:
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
                    "SID": pair(chain.SID) if chain else None,
                    "seed": pair(chain.seed) if chain else None,
                    "DATAVER": None if version is None else pair(version),
                }
        judge_foreign(self.context, (unit.count for each in self._senders.values() for unit in each.units.values()))


def _unit_name(message_type: int) -> str:
    return "A" if message_type == FrameType.RSD_A else "B"


def _words(frame: LinkFrame) -> int | None:
    """W. Some units send zeros in place of the words while they stand by or have no data."""
    data = frame.data
    SVC, user_data = _read_words(data), data[DATA_START:-CRC_BYTES]
    if frame.missing or (SVC == (0, 0) and (_ROLE.read(data) == InteractionClass.STANDBY or not user_data)):
        return None
    return joined((SVC[0], SVC[1])) ^ joined(data_mask(user_data))
