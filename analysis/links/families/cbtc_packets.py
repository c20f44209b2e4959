"""The CBTC packets of one sender: whose they are, their versions, order and echo, and when it takes its leave."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf

from railgram.analysis.links import events
from railgram.analysis.links.context import Context
from railgram.analysis.links.echoes import AGE_EVERY, BAD_ECHO, echo_lag, is_old, longest_wait, packet_age
from railgram.analysis.links.families.cbtc_header import CONSTANTS, GAL_HEADER, INTERFACE_NAMES, Header, HeaderLayout
from railgram.analysis.links.follower import Sample
from railgram.analysis.links.frames import LinkFrame, Moment, Shape
from railgram.analysis.links.held import HeldFrame, HeldFrames
from railgram.analysis.links.link import Link
from railgram.analysis.links.plans import EMPTY, PACKET, PAYLOAD, Constant, PlanRow
from railgram.analysis.links.receiver import Receiver
from railgram.analysis.links.rhythm import FEWEST_FOR_MISMATCH
from railgram.analysis.links.rows import NONE
from railgram.protocols.cbtc import timing, vobc_ci, zc_vobc
from railgram.protocols.cbtc.ats_ats import INTERFACE_TYPES, AtsFrame
from railgram.protocols.cbtc.codec import ATS_CODEC, GAL_CODEC, JOINED_ATS_CODEC, roles
from railgram.protocols.cbtc.codes import Interface
from railgram.protocols.cbtc.gal import Packet
from railgram.protocols.cbtc.terms import NO_SEQUENCE
from railgram.schema import Finding, Message
from railgram.support.findings import Severity, Text

SEQUENCE = Text("CBTC sequence", "CBTC序列号")
_PEER_HAS, _IT_WAS = Text("the peer's is", "对方为"), Text("until then it was", "此前为")
_LAST_SEQUENCE = 0x7FFFFFFF


def packet_layer(shape: Shape) -> int | None:
    """Which layer of a frame is a CBTC packet."""
    for place, layer in enumerate(shape.layers):
        if layer.codec is GAL_CODEC or layer.codec is ATS_CODEC:
            return place
    return None


def header_constants(shape: Shape, layout: HeaderLayout = GAL_HEADER) -> list[Constant]:
    layer = packet_layer(shape)
    return [] if layer is None else [Constant(layer, layout.places[name]) for name in CONSTANTS]


def packet_sample(frame: LinkFrame, layout: HeaderLayout = GAL_HEADER) -> Sample | None:
    layer = packet_layer(frame.shape)
    if layer is None or not frame.shape.layers[layer].valid or len(packet := frame.piece(layer) or b"") < layout.size:
        return None
    header = layout.read(packet)
    sender, peer = ((header.interface_type, ids) for ids in (header.ids, header.ids[::-1]))
    echo = None if header.peer_sequence == NO_SEQUENCE else header.peer_sequence
    return Sample(sender, header.sequence, cycle=header.cycle_ms / 1000, peer=peer, echo=echo)


def _says_leaving(message: Message) -> bool | None:
    """Whether the link is being closed or opened, if the message is about that."""
    if isinstance(message, zc_vobc.RegistrationRequest):
        return message.request == zc_vobc.Request.DEREGISTER
    if isinstance(message, zc_vobc.RegistrationResponse):
        return None if message.response in (zc_vobc.Response.REGISTERED, zc_vobc.Response.REFUSED) else True
    return isinstance(message, vobc_ci.DeregistrationRequest | vobc_ci.DeregistrationReply) or None


_REGISTRATION = (
    *(zc_vobc.RegistrationRequest, zc_vobc.RegistrationResponse),
    *(vobc_ci.DeregistrationRequest, vobc_ci.DeregistrationReply),
)


def _has_registration(packet: Packet | AtsFrame) -> bool:
    return any(isinstance(message, _REGISTRATION) for message in packet.messages)


@dataclass(slots=True)
class _OldPackets:
    first: Moment
    last: float
    worst: float
    count: int = 1


class Packets(Receiver):
    """It also takes the frames of a safety layer that carry no packet."""

    def __init__(
        self, context: Context, link: Link, start: int = 0, tail: int = 0, layout: HeaderLayout = GAL_HEADER
    ) -> None:
        """A safety layer has `start` bytes before the packet and `tail` after it."""
        super().__init__(context, link)
        self.start, self._tail, self._layout = start, tail, layout
        self._ordered = start > 0
        """Without a safety layer, the order of packets is their count's business."""
        self.peer: Packets | None = None
        self.initiator = False
        """Its sender opened the connection, and that has not yet been held against it."""
        self.versions: dict[str, int] = {}
        self._constants: tuple[int, ...] = ()
        self._foreign = 0
        self._held: HeldFrames[LinkFrame] = HeldFrames()
        self._old: _OldPackets | None = None
        self._lagging_since = 0.0
        self._stale_since: float | None = None

    @property
    def has_peer(self) -> bool:
        return self.peer is not None and self.peer.row.sequence != NONE

    def listen_to(self, peer: Packets) -> None:
        """Its echo is of that sender's packets."""
        self.peer, self.row.peer = peer, peer.index

    def take(self, frame: LinkFrame) -> int:
        row, header = self.row, self._header(frame)
        self.note(frame)
        if header is None:
            self._take_plain(frame)
        elif self._is_valid(header, frame) and self._is_next(header.sequence, frame):
            return self._accept(header, frame)
        else:
            self.link.row.refused += not row.held
        return NONE

    def plan(self, frame: LinkFrame, plan: PlanRow) -> bool:
        super().plan(frame, plan)
        link, header, layer = self.link, self._header(frame), packet_layer(frame.shape)
        if header is None or layer is None:
            if link.interface is not None:
                plan.receipt, plan.empty_size = EMPTY, self.start + self._tail
            elif (channel := self._channel(frame)) != NONE:
                plan.receipt, plan.channel = PAYLOAD, channel
                plan.payload_start, plan.payload_tail = self.start, self._tail
            return layer is None
        if header.constants != self._constants or self._profile(frame) != (link.profile, link.profile_basis):
            return False
        if not frame.shape.layers[layer].valid:
            return False
        packet = frame.example(layer).message
        if (not link.roles and roles(packet)) or _has_registration(packet):
            return False
        plan.receipt, plan.packet_layer, plan.ordered = PACKET, layer, self._ordered
        plan.sequence, plan.echo, plan.sequence_at_receipt = self._layout.packed_counters
        return not self._is_wrong_initiator()

    def _compare_packet(self, frame: LinkFrame) -> None:
        places = [place for place, layer in enumerate(frame.shape.layers) if layer.codec is JOINED_ATS_CODEC]
        joined = tuple(layer for layer in map(frame.layer, places) if layer.valid)
        self.compare(frame, packet_layer(frame.shape) or 0, joined)

    def findings(self, frame: LinkFrame) -> Iterator[tuple[Finding, str | None]]:
        for finding, _ in super().findings(frame):
            if not (finding.code == "gal.empty_packet" and self._may_be_empty(frame)):
                yield finding, "corruption" if finding.code == "rssp2.mac_length_low_byte_only" else None

    def _may_be_empty(self, frame: LinkFrame) -> bool:
        """A camet ZC link opens with empty packets, before any message can show that it is camet."""
        header, (profile, basis) = self._header(frame), self._profile(frame)
        to_or_from_zc = header is not None and header.interface_type == Interface.ZC_VOBC
        return to_or_from_zc and (basis == "assumed" or profile == "camet")

    @staticmethod
    def _profile(frame: LinkFrame) -> tuple[str | None, str | None]:
        layer = frame.shape.layers[packet_layer(frame.shape) or 0]
        basis = (layer.notes or {}).get("profile_basis")
        return layer.options.get("profile"), None if basis is None else str(basis)

    def _payload(self, frame: LinkFrame) -> bytes:
        return frame.data[self.start : len(frame.data) - max(self._tail - frame.missing, 0)]

    def _header(self, frame: LinkFrame) -> Header | None:
        if packet_layer(frame.shape) is None or len(packet := self._payload(frame)) < self._layout.size:
            return None
        header = self._layout.read(packet)
        return header if header.interface_type in INTERFACE_NAMES else None

    def _channel(self, frame: LinkFrame) -> int:
        """For a payload that is no packet."""
        if self.context.payloads and packet_layer(frame.shape) is None and frame.shape.layers[0].valid:
            return self.context.payloads.channel(self.link, frame)
        return NONE

    def _take_plain(self, frame: LinkFrame) -> None:
        """On a CBTC link only a packet counts, and not the empty messages of the safety layer."""
        if self.link.interface is None or frame.missing:
            self.alive(frame)
            if self.context.payloads and (channel := self._channel(frame)) != NONE:
                self.context.payloads.add(channel, frame.at.file_and_frame, frame.time, self._payload(frame))
            elif packet_layer(frame.shape) is None:
                self.compare(frame)
        elif any(frame.shape.layers[0].codec.payload(frame.layer()) or b""):
            self.context.fault("cbtc.not_a_packet", self.link, frame.at)

    def _is_valid(self, header: Header, frame: LinkFrame) -> bool:
        """A rejected packet counts as nothing received."""
        link, rejected = self.link, bool(frame.errors("gal.") or frame.errors("ats-ats."))
        if header.constants == self._constants and not rejected:
            return True
        is_foreign = link.interface and (header.interface_type, header.ids) != (link.interface, link.ids)
        self._foreign = self._foreign + 1 if is_foreign else 0
        if link.interface is None or (self._foreign > 2 and link.messages <= self._foreign + 1):
            self._identify(header, frame)
        elif self._foreign and not rejected:
            origin = f"{header.interface_type:#06x} {header.source_id:#x} > {header.destination_id:#x}"
            self.context.fault("link.foreign_source", link, frame.at, origin=origin)
        if rejected or self._foreign:
            return False
        self.row.cycle_ms = header.cycle_ms
        if self._constants:
            link.end_plans()
        self._constants = header.constants if self._versions_agree(header, frame) else ()
        return True

    def _identify(self, header: Header, frame: LinkFrame) -> None:
        link, interface = self.link, header.interface_type
        self._foreign = 0
        link.interface, link.interface_name, link.ids = interface, INTERFACE_NAMES[interface], header.ids
        timeout_ms = timing.timeout_ms(interface, "camet" if self._profile(frame)[0] == "camet" else "dbj50")
        link.set_limits(timing.TIMER_NAMES[interface], timeout_ms / 1000)
        link.end_plans()
        if interface in INTERFACE_TYPES.values():
            link.roles = "ATS", "ATS"
        self.context.emit(events.Identified(frame.at, link))

    def _versions_agree(self, header: Header, frame: LinkFrame) -> bool:
        """DBJ50 has an ATS ignore its neighbour's data version."""
        versions, agreed = {"data_version": header.data_version, "protocol_version": header.protocol_version}, True
        if header.interface_type == INTERFACE_TYPES["dbj50"]:
            del versions["data_version"]
        for name, found in versions.items():
            theirs = self.peer.versions.get(name) if self.peer else None
            before = self.versions.setdefault(name, found)
            wanted = before if theirs is None else theirs
            if found == wanted:
                self.versions[name] = found
                continue
            severity: Severity = "warning" if theirs is None else "error"
            other, agreed = _IT_WAS if theirs is None else _PEER_HAS, False
            values: dict[str, events.Value] = {"field": name, "found": found, "wanted": wanted, "other": other}
            self.context.emit(events.Fault(frame.at, self.link, "cbtc.version_mismatch", values, severity=severity))
        return agreed

    def _accept(self, header: Header, frame: LinkFrame) -> int:
        link, row = self.link, self.row
        self.alive(frame)
        if not row.packets:
            self.begin(frame.time)
            row.first_sequence = header.sequence
        row.sequence, row.packets = header.sequence, row.packets + 1
        if (profile := self._profile(frame)) != (link.profile, link.profile_basis):
            link.profile, link.profile_basis = profile
            link.end_plans()
        age = self._judge_echo(header, self.peer, frame) if self.peer else NONE
        if frame.shape.layers[layer := packet_layer(frame.shape) or 0].valid:
            self._read(frame, layer)
        self._compare_packet(frame)
        return age

    def _read(self, frame: LinkFrame, layer: int) -> None:
        link, at, packet = self.link, frame.at, frame.example(layer).message
        both = [link, link.reverse] if link.reverse else [link]
        if link.roles is None and (found := roles(packet)):
            for each, its_roles in zip(both, (found, (found[1], found[0])), strict=False):
                if each.roles is None:
                    each.roles = its_roles
                    self.context.silences.successors.add(each)
                    self.context.emit(events.Identified(at, each))
            for each in both:
                each.end_plans()
        if self._is_wrong_initiator():
            self.initiator = False
            self.context.fault("cbtc.wrong_initiator", link, at)
        for message in frame.layer(layer).message.messages if _has_registration(packet) else ():
            if (leaving := _says_leaving(message)) is not None:
                for each in both:
                    was_cyclic, each.cyclic = each.cyclic, not leaving
                    if was_cyclic and leaving:
                        self.context.emit(events.Leaving(at, each))

    def _is_wrong_initiator(self) -> bool:
        return self.initiator and self.link.roles is not None and self.link.roles[1] == "VOBC"

    def restart(self) -> None:
        self.flush()
        super().restart()
        self.row.sequence, self.row.packets, self._constants, self.versions = NONE, 0, (), {}

    def _is_next(self, sequence: int, frame: LinkFrame) -> bool:
        row = self.row
        if not self._ordered or (sequence > row.sequence and not row.held):
            return True
        wrapped = sequence < 64 and (row.sequence | 0x80000000) > 0xFFFFFFFF - 64
        if sequence > row.sequence or wrapped:
            self._refuse_held()
            row.packets = 0 if wrapped else row.packets
            return True
        self._held.append(HeldFrame(sequence, frame.time, frame))
        row.held, self.context.waiting[self] = 1, None
        self.link.row.refused += 1
        if self._held.have_lasted():
            self._decide(3)
        return False

    def _take_held(self) -> HeldFrames[LinkFrame]:
        held, self._held, self.row.held = self._held, HeldFrames(), 0
        return held

    def _decide(self, fewest: int) -> None:
        if not self._held.are_a_new_count(_LAST_SEQUENCE, fewest):
            self._refuse_held()
            return
        held = self._take_held()
        self.context.emit(events.Restarted(held[0].item.at, self.link, SEQUENCE, self.row.sequence, held[0].number))
        self.restart()
        for _, _, frame in held:
            header = self._header(frame)
            if header and self._is_valid(header, frame) and self._is_next(header.sequence, frame):
                self._accept(header, frame)

    def _refuse_held(self) -> None:
        held = self._take_held()
        recent = self.recent_packets() if held else []
        for number, time, frame in held:
            before = [(header.sequence, other) for header, other in recent if other.time <= time]
            same = next((other for sequence, other in before if sequence == number), None)
            reason: events.Refusal
            if same and same.at != frame.at:
                reason = "repetition" if self._payload(same) == self._payload(frame) else "second_content"
            else:
                oldest = min((sequence for sequence, _ in before if sequence != number), default=number)
                reason = "resequencing" if number > oldest - 3 else "repetition"
            self.context.emit(events.OutOfTurn(frame.at, self.link, reason, SEQUENCE, number, self.row.sequence))

    def recent_packets(self) -> list[tuple[Header, LinkFrame]]:
        """The oldest first."""
        headers = ((self._header(frame), frame) for frame in self.context.journal.recent(self.link))
        return [(header, frame) for header, frame in headers if header and header.interface_type == self.link.interface]

    def sequences_around(self, frame: LinkFrame) -> tuple[int, int] | None:
        header = self._header(frame)
        return (self.row.sequence, header.sequence) if header and self.row.sequence != NONE else None

    def _echoes(self, low: int, high: float) -> dict[int, float]:
        """Our sequences between these that the peer says it received, and when it first said so."""
        echoes: dict[int, float] = {}
        for header, frame in self.peer.recent_packets() if self.peer else ():
            if low < header.peer_sequence < high and header.peer_sequence != NO_SEQUENCE:
                echoes.setdefault(header.peer_sequence, frame.time)
        return echoes

    def was_echoed(self, low: int, high: int, missing: int) -> bool:
        """A peer with a slower cycle cannot echo every packet."""
        peer_cycle = self.peer.row.cycle_ms or 1 if self.peer else 1
        share = min(self.row.cycle_ms * (high - low) / (missing + 1) / peer_cycle, 1)
        return len(self._echoes(low, high)) >= max(1, 0.6 * missing * share)

    def was_heard(self, start: float, end: float) -> bool:
        if self.row.sequence == NONE or self.peer is None or self.peer.link.row.latest_time <= start:
            return False
        times = [time for time in self._echoes(self.row.sequence, inf).values() if start < time <= end]
        return len(times) > 2 and end - max(times) < self.link.row.shortest_timeout

    def _judge_echo(self, header: Header, peer: Packets, frame: LinkFrame) -> int:
        link, rows, time = self.link, (self.link.row, self.row, peer.row), frame.time
        self._follow_lag(echo_lag(*rows, header.peer_sequence), longest_wait(*rows), frame.at)
        sampled = self.row.packets % AGE_EVERY == 0
        age = packet_age(*rows, time, sampled, header.sequence, header.peer_sequence, header.own_sequence_at_receipt)
        if age == BAD_ECHO:
            self.context.fault("cbtc.bad_echo", link, frame.at, number=header.peer_sequence, later=peer.row.sequence)
        if age < 0:
            return NONE
        if is_old(*rows, age):
            if old := self._old:
                old.last, old.worst, old.count = time, max(old.worst, age / 1000), old.count + 1
            else:
                self._old, self.context.waiting[self] = _OldPackets(frame.at, time, age / 1000), None
        return age if sampled or age >= link.timeout * 1000 else NONE

    def _follow_lag(self, lag: float, longest: float, at: Moment) -> None:
        """An echo that stays behind shows packets lost or held up beyond the place of capture."""
        if not lag:
            if self._stale_since is not None:
                self.context.emit(events.EchoCurrent(at, self.link, self._stale_since))
            self.row.lagging, self._stale_since = 0, None
        elif not self.row.lagging:
            self.row.lagging, self._lagging_since = 1, at.time
        elif self._stale_since is None and at.time - self._lagging_since > 0.75 * longest and self.link.cyclic:
            self._stale_since = at.time - lag
            self.context.emit(events.EchoStale(at, self.link, self._stale_since))

    def _judge_age(self, old: _OldPackets) -> None:
        """Age is of a round trip. Where a counter shows which way the delay was, that has been told."""
        links, timeout = [link for link in (self.link, self.link.reverse) if link], self.link.timeout
        for link in links:
            for count in link.counts:
                count.measure()
        since = old.first.time - old.worst - timeout
        cycles = (self.row.cycle_ms + (self.peer or self).row.cycle_ms) / 1000
        lateness = [late for link in links for start, end, late in link.late if end >= since and start <= old.last + 1]
        if sum(sorted(lateness)[-2:]) < (old.worst - cycles) / 2:
            values = {"seconds": old.worst, "timeout": timeout}
            severity: Severity = "error" if old.worst >= timeout else "warning"
            self.context.emit(events.Fault(old.first, self.link, "cbtc.packet_age", values, old.count, severity))

    def settle(self, now: float) -> bool:
        if self._held and now - self._held[-1].time > self.link.timeout:
            self._decide(2)
        if (old := self._old) and (now - old.last > 2 or now - old.first.time > 30):
            self._old = None
            self._judge_age(old)
        return bool(self._held or self._old)

    def flush(self) -> None:
        self.settle(inf)
        link, row = self.link, self.row
        counted, lasted = row.sequence - row.first_sequence, row.time - row.began
        if row.packets >= FEWEST_FOR_MISMATCH and counted > 0 and row.cycle_ms and lasted > 0 and not link.late:
            measured = lasted * 1000 / counted
            rounding = 1 / lasted if row.time.is_integer() and row.began.is_integer() else 0
            if abs(measured / row.cycle_ms - 1) > 0.2 + rounding and not link.silences:
                at = self.context.journal.latest(link)
                self.context.emit(events.CycleMismatch(at, link, row.cycle_ms, measured))
