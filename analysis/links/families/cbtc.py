"""Following the CBTC links that have no safety layer: ATS-ATS over TCP, and bare GAL packets."""

from __future__ import annotations

from dataclasses import dataclass, field

from railgram.analysis.links.arrivals import digest_of
from railgram.analysis.links.context import Context
from railgram.analysis.links.count import Count, Numbered, Numbers
from railgram.analysis.links.events import FrameFault
from railgram.analysis.links.families.cbtc_header import ATS_HEADERS, GAL_HEADER, Header, HeaderLayout
from railgram.analysis.links.families.cbtc_packets import SEQUENCE, Packets, header_constants, packet_sample
from railgram.analysis.links.follower import Counted, Follower, Sample
from railgram.analysis.links.foreign import judge_foreign
from railgram.analysis.links.frames import Flow, LinkFrame, Shape
from railgram.analysis.links.link import Link
from railgram.analysis.links.plans import Constant, PlanRow, lowest_bits, packed
from railgram.protocols.cbtc.codec import ATS_CODEC, PACKET_TYPES, ats_profile
from railgram.schema.family import Family
from railgram.schema.marks import place_of
from railgram.support.findings import Text

_DUAL = lowest_bits(place_of(ATS_CODEC.schema({}), "dual_net_sequence"))
_GAL_NUMBERS = Numbers(SEQUENCE, 32, count_cycles=True)
_ATS_NUMBERS = Numbers(Text("dual_net_sequence", "双网序列号"), 32, count_cycles=False)
_ATS_PORT = 9900
_SEEKING_FRAMES = 16
_MAX_GROUPS = 16
_FRAMING_FAULTS = ("frame_start", "frame_end")


class _CbtcFollower(Follower):
    def __init__(self, context: Context, family: Family) -> None:
        super().__init__(context, family)
        self._links: dict[tuple[int, int, int], Link] = {}

    def link(self, header: Header, frame: LinkFrame) -> Link:
        kind, (source, destination) = header.interface_type, header.ids
        if (kind, source, destination) not in self._links:
            assert self.family.link
            link = self.context.new_link(self.family, self.family.link.timeout, frame.at)
            self._links[kind, source, destination], link.ids, link.title = link, header.ids, self.family.name.upper()
            if reverse := self._links.get((kind, destination, source)):
                link.reverse, reverse.reverse = reverse, link
        return self._links[kind, source, destination]

    def unreadable(self, frame: LinkFrame, link: Link | None, port: int | None, threat: str | None) -> None:
        self.spoiled(frame, link, port, None)
        for finding in frame.errors()[:1]:
            self.context.emit(FrameFault(frame.at, link, finding, threat))

    def count(self, count: Count, numbered: Numbered) -> Counted:
        self.context.note_capture(count.link, numbered.frame)
        if not count.is_copy(numbered):
            count.offer(numbered)
            count.row.announced = _packets(count).row.cycle_ms / 1000
        return Counted(count, numbered.lane)


def _packets(count: Count) -> Packets:
    assert isinstance(count.receiver, Packets)
    return count.receiver


class GalFollower(_CbtcFollower):
    def __init__(self, context: Context, family: Family) -> None:
        super().__init__(context, family)
        self._counts: dict[Link, Count] = {}

    def feed(self, frame: LinkFrame) -> Counted | None:
        flow, data = frame.flow, frame.data
        header = GAL_HEADER.read(data) if len(data) >= GAL_HEADER.size else None
        if header is None or header.interface_type not in PACKET_TYPES:
            self.unreadable(frame, flow.state if isinstance(flow.state, Link) else None, flow.server_port, None)
            return None
        link = self.link(header, frame)
        count = self._counts.get(link) or self._open(link)
        if flow not in count.lanes:
            flow.state = link
        lane = count.lane(frame, flow.server_port)
        return self.count(count, Numbered(frame, lane, header.sequence, digest_of(data), header.sequence))

    def _open(self, link: Link) -> Count:
        packets = Packets(self.context, link)
        count = self._counts[link] = Count(self.context, link, packets, _GAL_NUMBERS)
        if link.reverse in self._counts:
            packets.listen_to(peer := _packets(self._counts[link.reverse]))
            peer.listen_to(packets)
        return count

    def constants(self, shape: Shape) -> list[Constant]:
        return header_constants(shape)

    def sample(self, frame: LinkFrame) -> Sample | None:
        return packet_sample(frame)

    def plan(self, frame: LinkFrame, counted: Counted, plan: PlanRow) -> bool:
        plan.number = plan.counter = packed(GAL_HEADER.places["sequence"])
        return True

    def finish(self) -> None:
        judge_foreign(self.context, self._counts.values())


@dataclass(slots=True)
class _AtsConnection:
    """One direction of one TCP connection."""

    count: Count
    ends: tuple[int, tuple[int, int]]
    since: float
    seeking: int = _SEEKING_FRAMES
    """For how many more frames to look for the connection on the other network."""
    early: list[tuple[int, int]] = field(default_factory=list)


class AtsFollower(_CbtcFollower):
    """Frames are numbered for each group of connections, so each group has a count of its own within the link."""

    def __init__(self, context: Context, family: Family) -> None:
        super().__init__(context, family)
        self._groups: dict[Link, list[Count]] = {}

    def feed(self, frame: LinkFrame) -> Counted | None:
        flow, data, port = frame.flow, frame.data, _server_port(frame.flow)
        connection = flow.state if isinstance(flow.state, _AtsConnection) else None
        layout = _layout(data)
        if layout is None or any(finding.field in _FRAMING_FAULTS for finding in frame.findings):
            self.unreadable(frame, connection.count.link if connection else None, port, "corruption")
            return None
        header, number, digest = layout.read(data), _DUAL.read(data), digest_of(data)
        ends = header.interface_type, header.ids
        if (
            connection is None
            or any(connection.since < opened <= frame.time for opened in flow.tcp.opened)
            or (flow.source is None and connection.ends != ends)
        ):
            count = self._group(self.link(header, frame), layout, shared=flow.source is None)
            connection = flow.state = _AtsConnection(count, ends, frame.time)
            self._join(connection, count, frame)
        link = connection.count.link
        if ends != connection.ends:
            self.spoiled(frame, link, port, number)
            origin = f"{header.source_id:#x} > {header.destination_id:#x}"
            self.context.fault("link.foreign_source", link, frame.at, origin=origin)
            return None
        if connection.seeking:
            self._seek(connection, number, digest, frame)
        count = connection.count
        return self.count(count, Numbered(frame, count.lane(frame, port), number, digest, header.sequence))

    def constants(self, shape: Shape) -> list[Constant]:
        layout = _layout(shape.examples[0].data)
        return header_constants(shape, layout) if layout else []

    def sample(self, frame: LinkFrame) -> Sample | None:
        return packet_sample(frame, layout) if (layout := _layout(frame.data)) else None

    def plan(self, frame: LinkFrame, counted: Counted, plan: PlanRow) -> bool:
        connection, layout = frame.flow.state, _layout(frame.data)
        assert isinstance(connection, _AtsConnection)
        assert layout
        plan.number, plan.counter = packed(_DUAL), packed(layout.places["sequence"])
        return not connection.seeking and all(opened <= frame.time for opened in frame.flow.tcp.opened)

    def _group(self, link: Link, layout: HeaderLayout, *, shared: bool) -> Count:
        groups = self._groups.setdefault(link, [])
        if not (shared and groups):
            count = Count(self.context, link, Packets(self.context, link, layout=layout), _ATS_NUMBERS)
            groups[:] = [*groups[1 - _MAX_GROUPS :], count]
        return groups[-1]

    def _seek(self, connection: _AtsConnection, number: int, digest: int, frame: LinkFrame) -> None:
        """Two connections are of one group if they carry the same frame."""
        own = connection.count
        connection.seeking = connection.seeking - 1 if len(own.lanes) == 1 else 0
        connection.early.append((number, digest))
        groups = self._groups[own.link]
        for count in groups if connection.seeking else ():
            if count is not own and any(count.has(*early) for early in connection.early):
                own.abandon()
                groups[:] = [other for other in groups if other is not own]
                connection.seeking = 0
                self._join(connection, count, frame)
                return

    def _join(self, connection: _AtsConnection, count: Count, frame: LinkFrame) -> None:
        """The echo is of what comes the other way on the same connection."""
        connection.count, flow, link = count, frame.flow, count.link
        count.lane(frame, _server_port(flow))
        link.end_plans()
        groups = self._groups.get(link.reverse, []) if link.reverse else []
        ends = flow.destination, flow.source
        back = next((g for g in reversed(groups) if any((f.source, f.destination) == ends for f in g.lanes)), None)
        for one, other in ((count, back), (back, count)) if back else ():
            peer = _packets(one).peer
            if len(one.lanes) == 1 or not any(peer is group.receiver for group in self._groups[other.link]):
                _packets(one).listen_to(_packets(other))


def _layout(data: bytes) -> HeaderLayout | None:
    layout = ATS_HEADERS.get(ats_profile(data) or "")
    return layout if layout and len(data) >= layout.size else None


def _server_port(flow: Flow) -> int | None:
    ports = (end.port for end in (flow.source, flow.destination) if end)
    return _ATS_PORT if _ATS_PORT in ports else flow.server_port
