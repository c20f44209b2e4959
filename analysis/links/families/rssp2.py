"""Following RSSP-II: which TCP connections make one safe connection, and which two devices that joins."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from itertools import islice

from railgram.analysis.links.arrivals import digest_of
from railgram.analysis.links.context import Context
from railgram.analysis.links.count import Numbered
from railgram.analysis.links.events import FrameFault
from railgram.analysis.links.families.cbtc_header import GAL_HEADER
from railgram.analysis.links.families.cbtc_packets import header_constants, packet_layer, packet_sample
from railgram.analysis.links.families.rssp2_macs import BAD_MAC, SessionKeys
from railgram.analysis.links.families.rssp2_sessions import Pair, Session
from railgram.analysis.links.follower import Counted, Follower, Sample
from railgram.analysis.links.frames import Flow, LinkFrame, Shape
from railgram.analysis.links.link import Addresses, Numbering
from railgram.analysis.links.plans import Constant, PlanRow, packed
from railgram.analysis.links.rows import NONE
from railgram.analysis.links.window import Lane
from railgram.protocols.cbtc.codec import GAL_CODEC
from railgram.protocols.rssp2 import packets as wire
from railgram.protocols.rssp2.packets import HEADER_BYTES, SCHEMA
from railgram.schema import Finding
from railgram.schema.family import Family
from railgram.schema.marks import Place, place_of
from railgram.support.bounded import BoundedTable

TIMEOUT_S = 6.0
_TRANSPORT, _DIRECTION, _SN = (place_of(SCHEMA, name, wire.SaiMessage) for name in ("TSeqNum", "DF", "SN"))
_COUNTERS: dict[type[wire.Packet], Place] = {
    wire.EcData: place_of(SCHEMA, "ec_counter", wire.EcData),
    wire.TtsData: place_of(SCHEMA, "sender_timestamp", wire.TtsData),
}
_NUMBERING = Numbering("rssp2_id", 6, "rssp2_id")
_MAC_CODES = (BAD_MAC, "rssp2.mac_length_low_byte_only")
_SEEKING_FRAMES = 16
_NEAR = 64
_MOST_COMPARED = 48


@dataclass(slots=True, eq=False)
class _Connection:
    """One TCP connection."""

    session: Session
    roles: dict[Flow, int] = field(default_factory=dict)
    seeking: int = _SEEKING_FRAMES
    """For how many more messages to look for the connection on the other network."""
    early: list[tuple[int, int, int]] = field(default_factory=list)
    """The role, SN and digest of each of those messages."""
    said: set[bytes] = field(default_factory=set)


class Rssp2Follower(Follower):
    def __init__(self, context: Context, family: Family) -> None:
        super().__init__(context, family)
        self._keys = SessionKeys(context)
        self._connections: BoundedTable[Hashable, _Connection] = BoundedTable()
        self._by_request: BoundedTable[Hashable, Session] = BoundedTable(4096)
        self._pairs: BoundedTable[Hashable, Pair] = BoundedTable(65536)
        """By their RSSP-II ids, by their CBTC ids, and by where their connections go."""
        self._sessions: dict[Pair, list[Session]] = {}
        self._unnamed: set[Pair] = set()
        self._by_early_message: BoundedTable[tuple[int, int, int], Session] = BoundedTable(65536)

    def feed(self, frame: LinkFrame) -> Counted | None:
        flow, packet = frame.flow, frame.layer().message
        key = frozenset((flow.source, flow.destination))
        connection = self._connections.get(key) or _connection_of(flow)
        faults = [finding for finding in frame.errors("rssp2.") if finding.code not in _MAC_CODES]
        if faults or (frame.missing and len(frame.data) < HEADER_BYTES + 20):
            self._spoiled(frame, connection, faults)
            return None
        is_request = isinstance(packet, wire.ConnectRequest)
        role = _role(flow, None if is_request else connection, getattr(packet, "DF", None))
        if role is None:
            return None
        if is_request or connection is None:
            said = connection.said if connection and connection.session.is_live(frame.time) else set()
            if connection:
                connection.session.end_plans()
            connection = self._connections[key] = self._connect(packet, role, frame)
            connection.said = said
        if connection.seeking or not isinstance(packet, wire.SaiMessage):
            self._keys.learn(frame)
        if connection.seeking and isinstance(packet, wire.SaiMessage):
            self._seek(connection, packet, role, frame)
        return self._take(connection, packet, role, frame)

    def constants(self, shape: Shape) -> list[Constant]:
        return [Constant(0, _DIRECTION), *header_constants(shape)]

    def sample(self, frame: LinkFrame) -> Sample | None:
        place = _COUNTERS.get(type(frame.example().message))
        if place is None or frame.missing:
            return None
        ends = frame.flow.source, frame.flow.destination
        return packet_sample(frame) or Sample(ends, place.read(frame.data), own_bytes=HEADER_BYTES)

    def content_layer(self, shape: Shape) -> int:
        return packet_layer(shape) or 0

    def plan(self, frame: LinkFrame, counted: Counted, plan: PlanRow) -> bool:
        connection, packet = _connection_of(frame.flow), frame.layer().message
        if connection is None or not isinstance(packet, wire.EcData | wire.TtsData):
            return False
        plan.shared_from, plan.number = HEADER_BYTES, packed(_SN)
        plan.counter = packed(_COUNTERS[type(packet)])
        plan.companion, plan.companion_distance = packed(_TRANSPORT), connection.session.distances[packet.DF]
        return not (connection.seeking or connection.session.doubted or frame.has_finding(BAD_MAC))

    def _take(self, connection: _Connection, packet: wire.Packet, role: int, frame: LinkFrame) -> Counted | None:
        session = connection.session
        link, lane = session.pair[role], self._lane(connection, role, frame)
        self.context.note_capture(link, frame)
        if isinstance(packet, wire.ConnectConfirm | wire.Transfer) and not session.passes_mac(packet, role, frame):
            self.context.silences.carried(link, lane.network, frame)
            return None
        if session.wrong_key or session.doubted:
            frame = frame.without(BAD_MAC)
        if isinstance(packet, wire.SaiMessage) and role == packet.DF:
            return self._count(session, lane, packet, frame)
        self.context.silences.carried(link, lane.network, frame)
        session.packets[role].note(frame)
        if isinstance(packet, wire.SaiMessage):
            link.note_spoiled(frame.time, packet.SN)
            self.context.fault("rssp2.wrong_direction", link, frame.at)
        elif packet.packet_type == wire.PacketType.DI:
            session.disconnect(packet, role, frame.at)
        elif not isinstance(packet, wire.KeepAlive | wire.Switch):
            session.step(packet, role, frame, again=frame.data in connection.said and frame.flow.source is not None)
            if len(connection.said) < 16:
                connection.said.add(frame.data)
            if isinstance(packet, wire.AU3 | wire.AR) and (link.ids or not self._unnamed):
                connection.seeking = 0
        return None

    @staticmethod
    def _count(session: Session, lane: Lane, packet: wire.SaiMessage, frame: LinkFrame) -> Counted:
        role, data = packet.DF, frame.data
        session.step(packet, role, frame, again=False)
        # The start-up messages are answers, sent at once and not in the sender's cycle.
        place = _COUNTERS.get(type(packet))
        count, counter = session.counts[role], place.read(data) if place else NONE
        numbered = Numbered(frame, lane, packet.SN, digest_of(data[HEADER_BYTES:]), counter)
        if not count.is_copy(numbered):
            session.check_transport(role, packet.TSeqNum, packet.SN, frame.at)
            count.offer(numbered)
        return Counted(count, lane)

    def _lane(self, connection: _Connection, role: int, frame: LinkFrame) -> Lane:
        flow, session = frame.flow, connection.session
        connection.roles[flow], flow.state = role, connection
        if flow not in session.flows:
            session.flows = [*session.flows[-63:], flow]
            self._pairs[_destination(flow, role)] = session.pair
        server = flow.source if role else flow.destination
        return session.counts[role].lane(frame, server.port if server else None)

    def _spoiled(self, frame: LinkFrame, connection: _Connection | None, faults: list[Finding]) -> None:
        role = _role(frame.flow, connection, None)
        link = connection.session.pair[role] if connection and role is not None else None
        self.context.note_capture(link, frame)
        if connection and link and role is not None:
            self.context.silences.carried(link, self._lane(connection, role, frame).network, frame)
            link.note_spoiled(frame.time, None)
        if faults:
            damaged = any(map(frame.has_finding, ("rssp2.bad_checksum", BAD_MAC))) or len(frame.data) < HEADER_BYTES
            self.context.emit(FrameFault(frame.at, link, faults[0], "corruption" if damaged else None))

    def _connect(self, packet: wire.Packet, role: int, frame: LinkFrame) -> _Connection:
        time, flow = frame.time, frame.flow
        usual = self._pairs.get(_destination(flow, role))
        if usual and any(s.is_live(time) and _is_at_work(s, flow, role, time) for s in self._sessions.get(usual, ())):
            usual = None
        if not isinstance(packet, wire.ConnectRequest):
            return _Connection(self._open(usual or self._new_pair(frame), frame))
        ids = packet.calling_id, packet.called_id
        session = self._by_request.get((ids, packet.RB))
        if session and session.is_live(time):
            return _Connection(session, seeking=0 if wire.SaiMessage in session.seen else _SEEKING_FRAMES)
        pair = self._pairs.get(ids) or (usual if usual and not usual[0].addresses else self._new_pair(frame))
        self._name(pair, ids)
        session = self._by_request[ids, packet.RB] = self._open(pair, frame)
        return _Connection(session)

    def _name(self, pair: Pair, ids: tuple[int, int]) -> None:
        self._pairs[ids] = pair
        self._unnamed.discard(pair)
        for link, ends in zip(pair, (ids, (ids[1], ids[0])), strict=True):
            link.addresses = Addresses(_NUMBERING, ends)
            if link.interface is None:
                link.set_limits()

    def _new_pair(self, frame: LinkFrame) -> Pair:
        self.context.make_room(2)
        there, back = (self.context.new_link(self.family, TIMEOUT_S, frame.at) for _ in range(2))
        there.reverse, back.reverse = back, there
        return there, back

    def _open(self, pair: Pair, frame: LinkFrame) -> Session:
        session = Session(self.context, pair, frame.at, self._keys)
        self._sessions[pair] = [*self._sessions.get(pair, ())[-3:], session]
        if not pair[0].addresses:
            self._unnamed.add(pair)
        return session

    def _seek(self, connection: _Connection, packet: wire.SaiMessage, role: int, frame: LinkFrame) -> None:
        """Without the handshake, two connections are one if they carry the same message or the same CBTC ids."""
        own = connection.session
        connection.seeking -= 1
        connection.early.append((role, packet.SN, digest_of(frame.data[HEADER_BYTES:])))
        named = self._pair_by_ids(own.pair, getattr(packet, "user_data", None) or b"", role, frame)
        shook_hands = wire.AU3 in own.seen or wire.AR in own.seen
        same_start = self._by_early_message.get(connection.early[-1])
        if same_start is None or same_start.superseded:
            same_start = self._by_early_message[connection.early[-1]] = own
        near: Iterable[list[Session]] = [self._sessions.get(named, [])] if named else [[same_start]]
        if not named and same_start is own:
            near = islice(reversed(self._sessions.values()), _MOST_COMPARED)
        others = [] if shook_hands else [other for sessions in near for other in sessions if other is not own]
        same = next((other for other in others if _has_any(other, connection.early)), None)
        if same is None and named:
            live = (other for other in others if other.is_live(frame.time))
            same = next((other for other in live if _is_near(other.counts[role].row.top, packet.SN)), None)
        if same is None and named and named is not own.pair:
            same = self._open(named, frame)
            same.seen, same.wrong_key = own.seen, own.wrong_key
        if same:
            self._merge(own, same, frame)
            connection.session = same
        if same or (named and shook_hands):
            connection.seeking = 0

    def _pair_by_ids(self, own: Pair, payload: bytes, role: int, frame: LinkFrame) -> Pair | None:
        if not GAL_CODEC.recognise(payload) or frame.errors():
            return None
        header = GAL_HEADER.read(payload)
        key = header.interface_type, header.ids[::-1] if role else header.ids
        named, addresses = self._pairs.get(key), own[0].addresses
        if named is None or named[0].merged_into or (addresses and named[0].addresses not in (None, addresses)):
            named = self._pairs[key] = own
        return named

    def _merge(self, young: Session, old: Session, frame: LinkFrame) -> None:
        young.superseded = True
        for flow in young.flows:
            if (connection := _connection_of(flow)) and connection.session is young:
                connection.session = old
        if wire.ConnectRequest in young.seen:
            for key in [key for key, session in self._by_request.items() if session is young]:
                self._by_request[key] = old
        for count in young.counts:
            count.abandon()
        left = self._sessions[young.pair] = [each for each in self._sessions.get(young.pair, ()) if each is not young]
        if young.pair is not old.pair and not left:
            del self._sessions[young.pair]
            self._unnamed.discard(young.pair)
            if addresses := young.pair[0].addresses:
                self._name(old.pair, addresses.ends)
            for gone, kept in zip(young.pair, old.pair, strict=True):
                self.context.merge(gone, kept, frame.at)


def _connection_of(flow: Flow) -> _Connection | None:
    return flow.state if isinstance(flow.state, _Connection) else None


def _role(flow: Flow, connection: _Connection | None, stated: int | None) -> int | None:
    """Once a connection is known, its ends say more than a packet's own direction flag."""
    if connection and flow.source:
        known = (role if other.source == flow.source else 1 - role for other, role in connection.roles.items())
        return next(known, stated)
    return stated


def _destination(flow: Flow, role: int) -> Hashable:
    """Where a connection goes, whichever port the initiator picks."""
    client, server = (flow.destination, flow.source) if role else (flow.source, flow.destination)
    return client and client.address, server, flow.route.vlans


def _is_at_work(session: Session, flow: Flow, role: int, time: float) -> bool:
    """Whether it has another busy connection between the same addresses, as when a test bench runs on one host."""
    lanes = ((side, lane) for side, count in enumerate(session.counts) for lane in count.lanes.values())
    alike = (lane for side, lane in lanes if _destination(lane.flow, side) == _destination(flow, role))
    return any(time - lane.network.heard < 1 and not lane.flow.tcp.closed(time) for lane in alike)


def _has_any(session: Session, messages: list[tuple[int, int, int]]) -> bool:
    return any(session.counts[role].has(number, digest) for role, number, digest in messages)


def _is_near(top: int, number: int) -> bool:
    return top == NONE or (number - top + _NEAR) & 0xFFFF <= 2 * _NEAR
