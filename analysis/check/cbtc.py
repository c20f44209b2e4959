"""Following the CBTC links that have no safety layer: ATS-ATS over TCP, and bare GAL packets."""

from __future__ import annotations

from dataclasses import dataclass, field

from railgram.analysis.check.facts import Fact, errors, reader
from railgram.analysis.check.flows import Conversation
from railgram.analysis.check.lane import Lane
from railgram.analysis.check.link import Link
from railgram.analysis.check.order import Order
from railgram.analysis.check.packets import ATS_HEADERS, SEQUENCE, Header, Packets, read_gal_header
from railgram.analysis.check.rhythm import IDENTITY
from railgram.analysis.check.state import State
from railgram.protocols.cbtc.ats_ats import AtsFrame
from railgram.protocols.cbtc.codec import ATS_CODEC, PACKET_TYPES, ats_profile
from railgram.protocols.cbtc.gal import HEADER_BYTES
from railgram.support.findings import Text

_read_dual = reader(ATS_CODEC.schema({"profile": "dbj50"}), AtsFrame, "dual_net_sequence")
_DUAL = Text("dual_net_sequence", "双网序列号")
_ATS_HEADER_BYTES, _ATS_PORT = 40, 9900
_SEEKING_FRAMES = 16
_FRAMING_FAULTS = ("frame_start", "frame_end")


def _link(state: State, protocol: str, header: Header, fact: Fact) -> Link:
    kind, source, destination = header[:3]
    link = state.link((protocol, kind, source, destination), protocol, fact)
    if "id" not in link.ends:
        link.ends["id"] = source, destination
        if reverse := state.links.get((protocol, kind, destination, source)):
            link.reverse, reverse.reverse = reverse, link
    return link


def _unreadable(state: State, lane: Lane | None, fact: Fact, threat: str | None = None) -> None:
    link = lane.link if lane else None
    state.note_capture(link, fact)
    if lane:
        lane.link.carried(lane.network, fact)
        lane.link.refuse(fact[1], None)
    for finding in errors(fact, "")[:1]:
        state.ledger.adopt(finding, link, fact, threat)


class GalFollower:
    def __init__(self, state: State) -> None:
        self._state = state
        self._orders: dict[Link, Order] = {}

    def feed(self, fact: Fact) -> None:
        _, _, flow, data, findings, *_ = fact
        header = Header(*read_gal_header(data)) if len(data) >= HEADER_BYTES else None
        if header is None or header.interface_type not in PACKET_TYPES:
            _unreadable(self._state, flow.lane, fact)
            return
        link = _link(self._state, "gal", header, fact)
        if link not in self._orders:
            self._orders[link] = Order(link, packets := Packets(link), SEQUENCE, 32, counts_cycles=True)
            if link.reverse and (peer := self._orders[link.reverse].packets):
                packets.peer, peer.peer = peer, packets
        order = self._orders[link]
        lane = flow.lane = order.lane(fact, flow.destination and flow.destination.port)
        order.rhythm.announced = header.cycle_ms / 1000
        if findings:
            self._state.note_capture(link, fact)
        if not lane.is_copy(header.sequence, hash(data), fact):
            order.offer(lane, header.sequence, hash(data), header.sequence, fact)


@dataclass(slots=True)
class _AtsFlow:
    ends: tuple[int, ...]
    since: float
    seeking: int = _SEEKING_FRAMES
    early: list[tuple[int, int]] = field(default_factory=list)


class AtsFollower:
    """Frames are numbered for each group of connections, so each group has an order of its own within the link."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._orders: dict[Link, list[Order]] = {}
        self._conversations: dict[frozenset[int], Conversation] = {}

    def feed(self, fact: Fact) -> None:
        _, time, flow, data, findings, *_ = fact
        profile = ats_profile(data) if len(data) >= _ATS_HEADER_BYTES else None
        if profile is None or any(finding.field in _FRAMING_FAULTS for finding in findings):
            _unreadable(self._state, flow.lane, fact, "corruption")
            return
        header, number, identity = Header(*ATS_HEADERS[profile](data)), _read_dual(data)[0] & 0xFFFFFFFF, hash(data)
        reopened = flow.context is not None and any(flow.context.since < opened <= time for opened in flow.tcp.opened)
        if flow.context is None or reopened or (flow.source is None and flow.context.ends != header[:3]):
            flow.context = _AtsFlow(header[:3], time)
            flow.lane = self._order(_link(self._state, "ats-ats", header, fact), profile, flow.source is None).lane(
                fact, _server_port(fact)
            )
        lane: Lane = flow.lane
        if header[:3] != flow.context.ends:
            lane.link.carried(lane.network, fact)
            lane.link.refuse(time, number)
            stranger = f"{header.source_id:#x} > {header.destination_id:#x}"
            self._state.ledger.add("link.foreign_source", lane.link, fact, stranger=stranger)
            return
        if flow.context.seeking:
            lane = flow.lane = self._seek(lane, number, identity, fact)
        self._state.note_capture(lane.link, fact)
        if not lane.is_copy(number, identity, fact):
            assert lane.order.packets
            self._find_peer(lane.order.packets, fact)
            lane.order.offer(lane, number, identity, header.sequence, fact)
            lane.order.rhythm.announced = lane.order.packets.cycle_ms / 1000

    def _order(self, link: Link, profile: str, shared: bool) -> Order:
        orders = self._orders.setdefault(link, [])
        if not (shared and orders):
            packets, ends = Packets(link, ats=profile), frozenset(link.ends["id"])
            packets.conversation = self._conversations.setdefault(ends, Conversation(self._state))
            orders[:] = [*orders[-15:], Order(link, packets, _DUAL, 32, counts_cycles=False)]
        return orders[-1]

    def _seek(self, lane: Lane, number: int, identity: int, fact: Fact) -> Lane:
        context, own = fact[2].context, lane.order
        context.seeking = context.seeking - 1 if len(own.lanes) == 1 else 0
        context.early.append((number, identity))
        for order in self._orders[lane.link] if context.seeking else ():
            if order is not own and any(n in order.window and order.window[n][IDENTITY] == i for n, i in context.early):
                own.abandon()
                self._orders[lane.link] = [other for other in self._orders[lane.link] if other is not own]
                context.seeking = 0
                return order.lane(fact, _server_port(fact))
        return lane

    def _find_peer(self, packets: Packets, fact: Fact) -> None:
        """The echo is of what came the other way on the same connection."""
        flow, reverse = fact[2], packets.link.reverse
        if reverse and (packets.peer is None or fact[1] - packets.peer.time > reverse.timeout):
            orders = reversed(self._orders.get(reverse, ()))
            back = (
                o for o in orders if any((f.source, f.destination) == (flow.destination, flow.source) for f in o.lanes)
            )
            packets.peer = next((order.packets for order in back), None)


def _server_port(fact: Fact) -> int | None:
    flow = fact[2]
    if not flow.source or not flow.destination:
        return None
    ports = flow.destination.port, flow.source.port
    return (
        _ATS_PORT if _ATS_PORT in ports else min(ports) if flow.tcp.initiator is None else ports[not flow.tcp.initiator]
    )
