"""One RSSP-II safe connection, over any number of TCP connections: its handshake and its end."""

from __future__ import annotations

from functools import partial
from math import inf

from railgram.analysis.links.context import Context
from railgram.analysis.links.count import Count, Numbered, Numbers
from railgram.analysis.links.events import Fault, Released
from railgram.analysis.links.families.cbtc_packets import Packets
from railgram.analysis.links.families.fields import start_of
from railgram.analysis.links.families.rssp2_macs import BAD_MAC, Macs, SessionKeys
from railgram.analysis.links.frames import Flow, LinkFrame, Moment
from railgram.analysis.links.link import SOURCE, Link
from railgram.analysis.links.rows import NONE, Arrival
from railgram.protocols.rssp2 import packets as wire
from railgram.protocols.rssp2.packets import HEADER_BYTES, MAC_BYTES, SCHEMA, Role
from railgram.protocols.rssp2.reasons import disconnect_reason
from railgram.support.findings import Text

Pair = tuple[Link, Link]
"""Two devices: what the initiator sends, and what the responder does."""

TESTAB_S = 40.0
_EC_DATA_START, _TTS_DATA_START = (start_of(SCHEMA, kind, "user_data") for kind in (wire.EcData, wire.TtsData))
_NUMBERS = Numbers(Text("SN", "序列号"), 16, count_cycles=False)
_HANDSHAKE: tuple[type[wire.Packet], ...] = (
    wire.ConnectRequest,
    wire.ConnectConfirm,
    wire.AU3,
    wire.AR,
    wire.SaiMessage,
)
_OWN_STEP_BEFORE: dict[type[wire.Packet], type[wire.Packet]] = {
    wire.AU3: wire.ConnectRequest,
    wire.AR: wire.ConnectConfirm,
}
_USER_RELEASE = (127, 0)  # of one known stack
_TICK_S = 0.01


class Session:
    def __init__(self, context: Context, pair: Pair, at: Moment, keys: SessionKeys) -> None:
        self._context, self.pair = context, pair
        self._first = self._last = at
        self.packets = [Packets(context, link, _EC_DATA_START, MAC_BYTES) for link in pair]
        self.packets[Role.INITIATOR].initiator, exchange = True, next(context.exchanges)
        self.counts = [Count(context, packets.link, packets, _NUMBERS) for packets in self.packets]
        for role in Role:
            self.packets[role].listen_to(self.packets[1 - role])
            self.packets[role].exchange = exchange
            self.counts[role].explains_second_content = partial(self._copies_differ, pair[role])
        self._macs = [Macs(context, link, keys) for link in pair]
        self.flows: list[Flow] = []
        self.seen: dict[type[wire.Packet], bytes] = {}
        """The first of each message of the handshake."""
        self.released = self.superseded = self.wrong_key = False
        self.doubted: LinkFrame | None = None
        """An AU2 whose MAC failed, until the next MAC shows why."""
        self.distances = [NONE, NONE]
        """TSeqNum less SN."""

    def end_plans(self) -> None:
        for link in self.pair:
            link.end_plans()

    def is_live(self, time: float) -> bool:
        heard = max(self._last.time, *(count.latest_time for count in self.counts))
        is_open = any(not flow.tcp.closed(time) for flow in self.flows)
        return is_open and not self.released and time - heard < self.pair[0].timeout / 2

    def step(self, packet: wire.Packet, role: int, frame: LinkFrame, *, again: bool) -> None:
        """A message of the handshake, or an SAI message. `again`: its flow has carried these very bytes before."""
        link, seen, body = self.pair[role], self.seen, frame.data[HEADER_BYTES:]
        kind = wire.SaiMessage if isinstance(packet, wire.SaiMessage) else type(packet)
        opens = kind in (wire.ConnectRequest, wire.ConnectConfirm)
        if isinstance(packet, wire.SaiMessage):
            self._start(packet, role, frame.at)
        elif again and not opens:
            counter, title = Text("message", "消息"), packet.message_title.en
            self._context.fault("link.repetition", link, frame.at, counter=counter, number=title)
            return
        if kind in seen and (kind is wire.SaiMessage or seen[kind] == body):
            return
        # Only the sender's own steps are certain to be in a capture of one direction.
        own_step = (wire.AU3, wire.AR)[role] if kind is wire.SaiMessage else _OWN_STEP_BEFORE.get(kind)
        watched = _HANDSHAKE[role] in seen and not any(flow.tcp.holes for flow in self.flows)
        rejoined = kind is wire.SaiMessage and packet.TSeqNum > 2
        skipped = (
            watched and own_step and own_step not in seen and not rejoined and link.last_spoiled < self._first.time
        )
        belated = kind in (wire.AU3, wire.AR) and wire.ConnectRequest not in seen and frame.time - self._first.time > 2
        if skipped or (wire.SaiMessage in seen and (kind in seen or belated)):
            self._context.fault("rssp2.handshake_order", link, frame.at, got=packet.message_title)
        seen.setdefault(kind, body)
        self._last = frame.at
        self._check_ids(packet, link, frame.at)
        if kind is wire.ConnectRequest:
            self._context.waiting[self] = None

    def _check_ids(self, packet: wire.Packet, link: Link, at: Moment) -> None:
        found_and_wanted: dict[str, tuple[int, int]] = {}
        if isinstance(packet, wire.ConnectRequest):
            found_and_wanted = {"SA": (packet.SA, packet.calling_id)}
            for each in self.pair:
                each.details["service_class"] = packet.service_class.name
                each.copies_all = packet.service_class != wire.ServiceClass.A
        elif isinstance(packet, wire.ConnectConfirm):
            called = link.addresses.ends[SOURCE] if link.addresses else packet.SA
            found_and_wanted = {
                "SA": (packet.SA, packet.responding_id),
                "responding_id": (packet.responding_id, called),
            }
        for name, (found, wanted) in found_and_wanted.items():
            if found != wanted:
                self._context.fault("rssp2.id_mismatch", link, at, field=name, found=found, wanted=wanted)

    def _start(self, packet: wire.SaiMessage, role: int, at: Moment) -> None:
        link, count, tts = self.pair[role], self.counts[role], isinstance(packet, wire.TtsMessage)
        defence, start = ("TTS", _TTS_DATA_START) if tts else ("EC", _EC_DATA_START)
        if (link.details.get("defence"), self.packets[role].start) != (defence, start):
            link.details["defence"], link.sporadic, self.packets[role].start = defence, tts, start
            link.end_plans()
        if tts:
            count.row.announced, count.counts_a_cycle = _TICK_S, False
        if isinstance(packet, wire.OffsetEnd) and not packet.check_result:
            self._context.fault("rssp2.start_refused", link, at, field="check_result", found=0)
        if isinstance(packet, wire.EcStart):
            count.row.announced = packet.ec_period / 1000
            if packet.ec_version != 1:
                self._context.fault("rssp2.start_refused", link, at, field="ec_version", found=packet.ec_version)
            if not packet.ec_period:
                self._context.fault("rssp2.start_refused", link, at, field="ec_period", found=0)

    def passes_mac(self, packet: wire.Packet, role: int, frame: LinkFrame) -> bool:
        """Whether to go on with the packet. Once the key is known to be another, MACs say nothing more."""
        failed = frame.has_finding(BAD_MAC)
        if self.wrong_key:
            return True
        if isinstance(packet, wire.ConnectConfirm) and failed and wire.ConnectConfirm not in self.seen:
            self.doubted, self._context.waiting[self] = frame, None
            self.end_plans()
        elif self.doubted and failed:
            if not isinstance(packet, wire.ConnectConfirm):
                self._blame_key(self.doubted)
        elif self.doubted:
            self._macs[Role.RESPONDER].failed(None, self.doubted)
            self.doubted = None
        elif failed:
            number = packet.SN if isinstance(packet, wire.SaiMessage) else None
            self.pair[role].note_spoiled(frame.time, number)
            self._macs[role].failed(number, frame)
            return False
        return True

    def _blame_key(self, confirm: LinkFrame) -> None:
        self._context.fault("rssp2.wrong_key", self.pair[Role.RESPONDER], confirm.at)
        self.wrong_key, self.doubted = True, None

    def check_transport(self, role: int, transport: int, number: int, at: Moment) -> None:
        """Class A leaves TSeqNum at 0. A message that is out of turn anyway is told as that."""
        top, distance = self.counts[role].row.top, (transport - number) & 0xFFFF
        if transport and distance != self.distances[role] and (top == NONE or (number - top) & 0xFFFF == 1):
            if self.distances[role] != NONE:
                self._context.fault("rssp2.transport_sequence", self.pair[role], at, number=number)
            self.distances[role] = distance
            self.pair[role].end_plans()

    def disconnect(self, packet: wire.Packet, role: int, at: Moment) -> None:
        """Only the first counts: the others are copies and replies."""
        if self.released:
            return
        self.released, link = True, self.pair[role]
        reason = (packet.reason, packet.sub_reason) if isinstance(packet, wire.Disconnect) else None
        code = f"{reason[0]}/{reason[1]}" if reason else None
        if reason and reason[0] and reason != _USER_RELEASE:
            values = {"code": code, "reason": disconnect_reason(*reason)}
            self._context.emit(Fault(at, link, "rssp2.disconnect", values, apart=code))
            self._context.emit(Released(at, link, False, code))
            self.pair[0].broken_off = self.pair[1].broken_off = self.superseded = True
            return
        for each, packets in zip(self.pair, self.packets, strict=True):
            if each.receiver is None or each.receiver is packets or each.receiver.time < self._first.time:
                self._context.silences.release(each, at)
                each.cyclic = False
        self._context.fault("rssp2.release", link, at, code=f"DI {code}" if code else "DI")
        self._context.emit(Released(at, link, True, code))

    def _copies_differ(self, link: Link, first: Arrival, second: Numbered) -> bool:
        """Two contents with one MAC, or one with two, cannot both be the sender's."""
        frames = (each for each in self._context.journal.recent(link) if each.at.file_and_frame == first.frame)
        earlier, data = next((frame.data for frame in frames), b""), second.frame.data
        same_mac = earlier[-MAC_BYTES:] == data[-MAC_BYTES:]
        alike = same_mac or earlier[HEADER_BYTES:-MAC_BYTES] == data[HEADER_BYTES:-MAC_BYTES]
        if differ := alike and not first.lanes & second.lane.row.bit:
            self._context.fault("rssp2.links_differ", link, second.frame.at, number=first.number)
        return differ

    def settle(self, now: float) -> bool:
        done = wire.SaiMessage in self.seen or self.superseded
        end = self._context.end if now == inf else now
        ended = self.released or (self.flows and all(flow.tcp.closed(end) for flow in self.flows))
        overdue = ended or end - self._last.time > TESTAB_S
        if self.doubted and (overdue or now == inf):
            self._blame_key(self.doubted)
        elif overdue and not (done or self.wrong_key or wire.AR in self.seen or self._has_rejoined()):
            got = next(kind for kind in reversed(_HANDSHAKE) if kind in self.seen).message_title
            self._context.fault("rssp2.handshake_failed", self.pair[0], self._last, got=got)
        return bool(self.doubted) or not (done or overdue)

    def _has_rejoined(self) -> bool:
        """A second link of a connection that is long under way has no more to say than its request."""
        receivers = filter(None, (link.receiver for link in self.pair))
        return not self.released and any(each.began < self._first.time < each.time for each in receivers)
