"""Following RSSP-II: which TCP connections make one safe connection, and which two devices that joins."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from itertools import count
from math import nan
from typing import TYPE_CHECKING, Any

from railgram.analysis.check.connections import Pair, Session
from railgram.analysis.check.facts import Fact, Flow, errors, missing_bytes, offset, reader
from railgram.analysis.check.lane import Lane
from railgram.analysis.check.macs import BAD_MAC
from railgram.analysis.check.packets import Header, read_gal_header
from railgram.analysis.check.rhythm import IDENTITY
from railgram.analysis.check.state import State
from railgram.captures.layering import Layering
from railgram.protocols.cbtc.codec import GAL_CODEC
from railgram.protocols.rssp2 import packets as wire
from railgram.protocols.rssp2.packets import HEADER_BYTES, SCHEMA, Role
from railgram.protocols.rssp2.sessions import SessionTracker
from railgram.support.bounded import BoundedTable

if TYPE_CHECKING:
    from railgram.protocols.rssp2.mac import Authenticator

_read_ec = reader(SCHEMA, wire.EcData, "TSeqNum", "SN", "ec_counter")
_read_tts = reader(SCHEMA, wire.TtsData, "TSeqNum", "SN", "sender_timestamp")
_KIND = slice(HEADER_BYTES, offset(SCHEMA, wire.SaiMessage, "SN"))
_MAC_CODES = (BAD_MAC, "rssp2.mac_length_low_byte_only")
_SEEKING_FRAMES = 16
_NEAR = 64


@dataclass(slots=True, eq=False)
class _Connection:
    """One TCP connection."""

    session: Session
    roles: dict[Flow, int] = field(default_factory=dict)
    seeking: int = _SEEKING_FRAMES
    """For how many more messages to look for the connection on the other network."""
    early: list[tuple[int, int, int]] = field(default_factory=list)
    said: set[bytes] = field(default_factory=set)


class Rssp2Follower:
    def __init__(self, state: State, layering: Layering) -> None:
        self._state, self._layering = state, layering
        self._connections: BoundedTable[Hashable, _Connection] = BoundedTable()
        self._by_request: BoundedTable[Hashable, Session] = BoundedTable(4096)
        self._pairs: BoundedTable[Hashable, Pair] = BoundedTable(65536)
        self._sessions: dict[Pair, list[Session]] = {}
        self._serials = count()

    def feed(self, fact: Fact) -> Lane | None:
        _, _, flow, data, findings, _, _, _ = fact
        lane: Lane | None = flow.lane
        if findings or lane is None or data[_KIND] != lane.context[0]:
            self._unusual(fact)
            return None
        _, read, skew = lane.context
        transport, number, counter = read(data)
        identity = hash(data[HEADER_BYTES:])
        if lane.is_copy(number, identity, fact):
            return None
        if transport and (transport - number) & 0xFFFF != skew:
            self._check_transport(lane, transport, number, fact)
        return lane if lane.order.offer(lane, number, identity, counter, fact) else None

    def _check_transport(self, lane: Lane, transport: int, number: int, fact: Fact) -> None:
        """Class A leaves TSeqNum at 0. A message that is out of turn anyway is reported as that."""
        session, role, skew = fact[2].context.session, fact[2].context.roles[fact[2]], (transport - number) & 0xFFFF
        if lane.order.top is None or (number - lane.order.top) & 0xFFFF == 1:
            if session.skews[role] not in (None, skew):
                self._state.ledger.add("rssp2.transport_sequence", lane.link, fact, number=number)
            session.skews[role] = skew
            lane.context = (*lane.context[:2], skew)

    def _unusual(self, fact: Fact) -> None:
        _, time, flow, data, findings, *rest = fact
        missing = missing_bytes(fact)
        packet: Any = SCHEMA.explain(data, missing).message if missing else SCHEMA.inspect(data)[0]
        faults = [finding for finding in errors(fact, "rssp2.") if finding.code not in _MAC_CODES]
        key = frozenset((flow.source, flow.destination))
        connection = self._connections.get(key) or flow.context
        if faults or (missing and len(data) < wire.HEADER_BYTES + 20):
            self._spoiled(fact, connection, faults)
            return
        role = self._role(packet, flow, connection)
        if role is None:
            return
        if isinstance(packet, wire.ConnectRequest) or connection is None:
            said = connection.said if connection and connection.session.is_live(time) else set()
            connection = self._connections[key] = self._connect(packet, role, fact, connection)
            connection.said = said
        if connection.seeking and isinstance(packet, wire.SaiMessage):
            self._seek(connection, packet, role, fact)
        session = connection.session
        link, lane = session.pair[role], self._lane(connection, role, fact)
        self._state.note_capture(link, fact)
        if isinstance(packet, wire.ConnectConfirm | wire.Transfer) and not session.mac_verdict(packet, role, fact):
            link.carried(lane.network, fact)
            return
        if session.wrong_key or session.doubted:
            fact = (fact[0], time, flow, data, tuple(f for f in findings if f.code != BAD_MAC), *rest)  # type: ignore[assignment]
        if isinstance(packet, wire.SaiMessage) and role == packet.DF:
            session.step(packet, role, fact, again=False)
            self._message(connection, lane, packet, fact)
            return
        link.carried(lane.network, fact)
        session.packets[role].note(fact)
        if isinstance(packet, wire.SaiMessage):
            link.refuse(time, packet.SN)
            self._state.ledger.add("rssp2.wrong_direction", link, fact)
        elif packet.packet_type == wire.PacketType.DI:
            session.disconnect(packet, role, fact)
        elif not isinstance(packet, wire.KeepAlive | wire.Switch):
            session.step(packet, role, fact, again=data in connection.said and flow.source is not None)
            if len(connection.said) < 16:
                connection.said.add(data)
            if isinstance(packet, wire.AU3 | wire.AR) and ("id" in link.ends or not self._has_unnamed_pairs()):
                connection.seeking = 0

    def _has_unnamed_pairs(self) -> bool:
        return any("rssp2_id" not in pair[0].ends for pair in self._sessions)

    def _message(self, connection: _Connection, lane: Lane, packet: wire.SaiMessage, fact: Fact) -> None:
        data, is_data = fact[3], isinstance(packet, wire.EcData | wire.TtsData)
        read = _read_tts if isinstance(packet, wire.TtsMessage) else _read_ec
        transport, number, counter = read(data)
        lane.context = data[_KIND], read, connection.session.skews[packet.DF]
        fact[2].lane = lane if is_data and not connection.seeking else None
        identity = hash(data[HEADER_BYTES:])
        if not lane.is_copy(number, identity, fact):
            if transport:
                self._check_transport(lane, transport, number, fact)
            # The start-up messages are answers, sent at once and not in the sender's cycle; nor are they user data.
            lane.order.offer(lane, number, identity, counter if is_data else nan, fact if is_data else _emptied(fact))

    @staticmethod
    def _role(packet: wire.Packet, flow: Flow, connection: _Connection | None) -> int | None:
        stated: int | None = getattr(packet, "DF", None)
        if connection and flow.source and not isinstance(packet, wire.ConnectRequest):
            known = (role if other.source == flow.source else 1 - role for other, role in connection.roles.items())
            return next(known, stated)
        return None if stated is None else int(stated)

    def _lane(self, connection: _Connection, role: int, fact: Fact) -> Lane:
        flow, session = fact[2], connection.session
        connection.roles[flow], flow.context = role, connection
        if flow not in session.flows:
            session.flows = [*session.flows[-63:], flow]
        server = flow.source if role else flow.destination
        lane = session.orders[role].lane(fact, server and server.port)
        self._pairs[_place(flow, role)] = session.pair
        return lane

    def _spoiled(self, fact: Fact, connection: _Connection | None, faults: list[Any]) -> None:
        role = self._role(wire.Packet, fact[2], connection)  # type: ignore[arg-type]
        link = connection.session.pair[role] if connection and role is not None else None
        self._state.note_capture(link, fact)
        if connection and link and role is not None:
            link.carried(self._lane(connection, role, fact).network, fact)
            link.refuse(fact[1], None)
        if faults:
            damaged = (
                any(finding.code in ("rssp2.bad_checksum", BAD_MAC) for finding in fact[4])
                or len(fact[3]) < HEADER_BYTES
            )
            self._state.ledger.adopt(faults[0], link, fact, "corruption" if damaged else None)

    def _connect(self, packet: wire.Packet, role: int, fact: Fact, before: _Connection | None) -> _Connection:
        time, flow = fact[1], fact[2]
        for old in before.roles if before else ():
            old.lane = None
        at_place = self._pairs.get(_place(flow, role))
        if at_place and any(
            s.is_live(time) and self._uses(s, flow, role, time) for s in self._sessions.get(at_place, ())
        ):
            at_place = None
        if not isinstance(packet, wire.ConnectRequest):
            return _Connection(self._open(at_place or self._new_pair(fact), fact))
        ids = packet.calling_id, packet.called_id
        session = self._by_request.get((ids, packet.RB))
        if session and session.is_live(time):
            return _Connection(session, seeking=0 if wire.SaiMessage in session.seen else _SEEKING_FRAMES)
        pair = self._pairs.get(ids) or (
            at_place if at_place and "rssp2_id" not in at_place[0].ends else self._new_pair(fact)
        )
        self._name(pair, ids)
        session = self._by_request[ids, packet.RB] = self._open(pair, fact)
        return _Connection(session)

    @staticmethod
    def _uses(session: Session, flow: Flow, role: int, time: float) -> bool:
        """Whether another connection between the same addresses is at work, as when a test bench runs on one host."""
        lanes = (
            lane
            for side, order in enumerate(session.orders)
            for lane in order.lanes.values()
            if _place(lane.flow, side) == _place(flow, role)
        )
        return any(time - lane.network.heard < 1 and not lane.flow.tcp.closed(time) for lane in lanes)

    def _name(self, pair: Pair, ids: tuple[int, int]) -> None:
        self._pairs[ids] = pair
        for link, ends in zip(pair, (ids, ids[::-1]), strict=True):
            if link.ends.get("rssp2_id") != ends:
                link.ends["rssp2_id"] = ends
                if link.interface is None:
                    link.set_limits()

    def _new_pair(self, fact: Fact) -> Pair:
        serial = next(self._serials)
        there, back = (self._state.link(("rssp2", serial, role), "rssp2", fact) for role in Role)
        there.reverse, back.reverse = back, there
        return there, back

    def _open(self, pair: Pair, fact: Fact) -> Session:
        session = Session(pair, fact, self._authenticator)
        self._sessions[pair] = [*self._sessions.get(pair, ())[-3:], session]
        return session

    def _authenticator(self, fact: Fact) -> Authenticator | None:
        session = self._layering.reader(SessionTracker).session(frozenset((fact[2].source, fact[2].destination)))
        return session.authenticator if session else None

    def _seek(self, connection: _Connection, packet: wire.SaiMessage, role: int, fact: Fact) -> None:
        """Without the handshake, two connections are one if they carry the same message or the same CBTC ids."""
        own, time = connection.session, fact[1]
        connection.seeking -= 1
        connection.early.append((role, packet.SN, hash(fact[3][HEADER_BYTES:])))
        payload, named = getattr(packet, "user_data", None) or b"", None
        if GAL_CODEC.recognise(payload) and not errors(fact, ""):
            header = Header(*read_gal_header(payload))
            ends = header.source_id, header.destination_id
            key = header.interface_type, ends[::-1] if role else ends
            named = self._pairs.get(key)
            ids = own.pair[0].ends.get("rssp2_id")
            if named is None or named[0].merged_into or (ids and named[0].ends.get("rssp2_id", ids) != ids):
                named = self._pairs[key] = own.pair
        shook_hands = wire.AU3 in own.seen or wire.AR in own.seen
        near: Iterable[list[Session]] = [self._sessions.get(named, [])] if named else self._sessions.values()
        others = [] if shook_hands else [other for sessions in near for other in sessions if other is not own]
        twin = next((other for other in others if _has_any(other, connection.early)), None)
        if twin is None and named:
            twin = next((o for o in others if o.is_live(time) and _is_near(o.orders[role].top, packet.SN)), None)
        if twin is None and named and named is not own.pair:
            twin = self._open(named, fact)
            twin.seen, twin.wrong_key = own.seen, own.wrong_key
        if twin:
            self._merge(own, twin)
            connection.session = twin
        if twin or (named and shook_hands):
            connection.seeking = 0

    def _merge(self, young: Session, old: Session) -> None:
        young.superseded = True
        for flow in young.flows:
            if flow.context.session is young:
                flow.context.session = old
            flow.lane = None
        for key in [key for key, session in self._by_request.items() if session is young]:
            self._by_request[key] = old
        for order in young.orders:
            order.abandon()
        left = self._sessions[young.pair] = [each for each in self._sessions.get(young.pair, ()) if each is not young]
        if young.pair is not old.pair and not left:
            del self._sessions[young.pair]
            if ids := young.pair[0].ends.get("rssp2_id"):
                self._name(old.pair, ids)
            for gone, kept in zip(young.pair, old.pair, strict=True):
                self._state.merge(gone, kept)


def _place(flow: Flow, role: int) -> Hashable:
    """Where a connection goes, whichever port the initiator picks."""
    client, server = (flow.destination, flow.source) if role else (flow.source, flow.destination)
    return client and client.address, server, flow.vlans


def _has_any(session: Session, messages: list[tuple[int, int, int]]) -> bool:
    return any(
        (a := session.orders[role].window.get(number)) and a[IDENTITY] == identity
        for role, number, identity in messages
    )


def _is_near(top: int | None, number: int) -> bool:
    return top is None or (number - top + _NEAR) & 0xFFFF <= 2 * _NEAR


def _emptied(fact: Fact) -> Fact:
    return fact[0], fact[1], fact[2], fact[3][:HEADER_BYTES], fact[4], None, None, None
