"""One RSSP-II safe connection, over any number of TCP connections: its handshake and its end."""

from __future__ import annotations

from collections.abc import Callable
from math import inf
from typing import TYPE_CHECKING, Any

from railgram.analysis.check.facts import Fact, Flow, offset
from railgram.analysis.check.lane import Lane
from railgram.analysis.check.link import Link
from railgram.analysis.check.macs import BAD_MAC, Macs
from railgram.analysis.check.order import Order
from railgram.analysis.check.packets import Packets
from railgram.analysis.check.rhythm import FRAME, LANES, NUMBER, TIME, Arrival
from railgram.protocols.rssp2 import packets as wire
from railgram.protocols.rssp2.packets import HEADER_BYTES, MAC_BYTES, SCHEMA, Role
from railgram.protocols.rssp2.reasons import disconnect_reason
from railgram.support.findings import Text

if TYPE_CHECKING:
    from railgram.protocols.rssp2.mac import Authenticator

Pair = tuple[Link, Link]
"""Two devices: what the initiator sends, and what the responder does."""

TESTAB_S = 40.0
EC_DATA_START, TTS_DATA_START = offset(SCHEMA, wire.EcData, "user_data"), offset(SCHEMA, wire.TtsData, "user_data")
_SN = Text("SN", "序列号")
_HANDSHAKE = (wire.ConnectRequest, wire.ConnectConfirm, wire.AU3, wire.AR, wire.SaiMessage)
_USER_RELEASE = (127, 0)  # of one known stack
_TICK_S = 0.01


class Session:
    def __init__(self, pair: Pair, fact: Fact, authenticator: Callable[[Fact], Authenticator | None]) -> None:
        self.pair, self.state = pair, pair[0].state
        self.first = fact
        self.packets = [Packets(link, EC_DATA_START, MAC_BYTES, ordered=True) for link in pair]
        self.packets[0].peer, self.packets[1].peer = self.packets[1], self.packets[0]
        self.packets[Role.INITIATOR].initiator = True
        self.orders = [
            Order(link, each, _SN, 16, counts_cycles=False) for link, each in zip(pair, self.packets, strict=True)
        ]
        for order in self.orders:
            order.on_second_content = self._copies_differ
        self.macs = [Macs(authenticator), Macs(authenticator)]
        self.flows: list[Flow] = []
        self.seen: dict[Any, Fact] = {}
        """The first of each message of the handshake."""
        self.last = fact
        self.released = self.superseded = self.wrong_key = False
        self.doubted: Fact | None = None
        """An AU2 whose MAC failed, until the next MAC shows why."""
        self.skews: list[int | None] = [None, None]
        """TSeqNum less SN."""

    def heard(self) -> float:
        return max([self.last[1], *(order.arrivals[-1][TIME] for order in self.orders if order.arrivals)])

    def is_live(self, time: float) -> bool:
        open_flows = any(not flow.tcp.closed(time) for flow in self.flows)
        return open_flows and not self.released and time - self.heard() < self.pair[0].timeout / 2

    def step(self, packet: wire.Packet, role: int, fact: Fact, *, again: bool) -> None:
        """A message of the handshake, or an SAI message. `again`: its flow has carried these very bytes before."""
        link, seen = self.pair[role], self.seen
        kind = next(kind for kind in _HANDSHAKE if isinstance(packet, kind))
        place = _HANDSHAKE.index(kind)
        if kind is wire.SaiMessage:
            self._start(packet, role, fact)
        elif again and place > 1:
            self.state.ledger.add(
                "link.repetition", link, fact, counter=Text("message", "消息"), number=packet.message_title.en
            )
            return
        if kind in seen and (kind is wire.SaiMessage or seen[kind][3][HEADER_BYTES:] == fact[3][HEADER_BYTES:]):
            return
        # Only the sender's own steps are certain to be in a capture of one direction.
        own_step = _HANDSHAKE[2 + role] if place == 4 else _HANDSHAKE[place - 2] if place > 1 else None
        watched = _HANDSHAKE[role] in seen and not any(flow.tcp.holes for flow in self.flows)
        rejoined = kind is wire.SaiMessage and packet.TSeqNum > 2
        skipped = (
            watched and own_step and own_step not in seen and not rejoined and self.pair[role].refused < self.first[1]
        )
        if skipped or (
            wire.SaiMessage in seen
            and (kind in seen or (1 < place < 4 and wire.ConnectRequest not in seen and fact[1] - self.first[1] > 2))
        ):
            self.state.ledger.add("rssp2.handshake_order", link, fact, got=packet.message_title)
        seen.setdefault(kind, fact)
        self.last = fact
        self._check_ids(packet, link, fact)
        if kind is wire.ConnectRequest:
            self.state.waiting[self] = None

    def _check_ids(self, packet: wire.Packet, link: Link, fact: Fact) -> None:
        wanted: dict[str, int] = {}
        if isinstance(packet, wire.ConnectRequest):
            wanted = {"SA": packet.calling_id}
            self.pair[0].details["service_class"] = self.pair[1].details["service_class"] = packet.service_class.name
        elif isinstance(packet, wire.ConnectConfirm):
            wanted = {"SA": packet.responding_id, "responding_id": link.ends.get("rssp2_id", (packet.SA,))[0]}
        for name, value in wanted.items():
            if (found := getattr(packet, name)) != value:
                self.state.ledger.add("rssp2.id_mismatch", link, fact, field=name, found=found, wanted=value)

    def _start(self, packet: Any, role: int, fact: Fact) -> None:
        link, rhythm, tts = self.pair[role], self.orders[role].rhythm, isinstance(packet, wire.TtsMessage)
        link.details["defence"], link.sporadic = "TTS" if tts else "EC", tts
        self.packets[role].start = TTS_DATA_START if tts else EC_DATA_START
        if tts:
            rhythm.announced, rhythm.is_cycle = _TICK_S, False
        refused = {"check_result": isinstance(packet, wire.OffsetEnd) and not packet.check_result}
        if isinstance(packet, wire.EcStart):
            rhythm.announced = packet.ec_period / 1000
            refused = {"ec_version": packet.ec_version != 1, "ec_period": not packet.ec_period}
        for name in filter(refused.__getitem__, refused):
            self.state.ledger.add("rssp2.start_refused", link, fact, field=name, found=int(getattr(packet, name)))

    def mac_verdict(self, packet: wire.Packet, role: int, fact: Fact) -> bool:
        """Whether to go on with the packet. Once the key is known to be another, MACs say nothing more."""
        failed = any(finding.code == BAD_MAC for finding in fact[4])
        if self.wrong_key:
            return True
        if isinstance(packet, wire.ConnectConfirm) and failed and wire.ConnectConfirm not in self.seen:
            self.doubted = fact
            self.state.waiting[self] = None
        elif self.doubted and failed:
            if not isinstance(packet, wire.ConnectConfirm):
                self._blame_key()
        elif self.doubted:
            self.macs[Role.RESPONDER].failed(self.pair[Role.RESPONDER], None, self.doubted)
            self.doubted = None
        elif failed:
            number = getattr(packet, "SN", None)
            self.pair[role].refuse(fact[1], number)
            self.macs[role].failed(self.pair[role], number, fact)
            return False
        return True

    def _blame_key(self) -> None:
        assert self.doubted
        self.state.ledger.add("rssp2.wrong_key", self.pair[Role.RESPONDER], self.doubted)
        self.wrong_key, self.doubted = True, None

    def disconnect(self, packet: wire.Packet, role: int, fact: Fact) -> None:
        """Only the first counts: the others are copies and replies."""
        if self.released:
            return
        self.released, link = True, self.pair[role]
        code = (packet.reason, packet.sub_reason) if isinstance(packet, wire.Disconnect) else None
        if code and code[0] and code != _USER_RELEASE:
            values: dict[str, Any] = {"code": f"{code[0]}/{code[1]}", "reason": disconnect_reason(*code)}
            self.state.ledger.add("rssp2.disconnect", link, fact, apart=code, **values)
            self.pair[0].broken_off = self.pair[1].broken_off = self.superseded = True
            return
        self.state.ledger.add("rssp2.release", link, fact, code=f"DI {code[0]}/{code[1]}" if code else "DI")
        for each, packets in zip(self.pair, self.packets, strict=True):
            if each.packets in (None, packets) or each.packets.time < self.first[1]:
                each.release(fact)
                each.cyclic = False

    def _copies_differ(self, first: Arrival, lane: Lane, fact: Fact) -> bool:
        """Two contents with one MAC, or one with two, cannot both be the sender's."""
        earlier = next((other[3] for other in lane.link.recent if other[0] == first[FRAME]), b"")
        data = fact[3]
        alike = (
            earlier[-MAC_BYTES:] == data[-MAC_BYTES:]
            or earlier[HEADER_BYTES:-MAC_BYTES] == data[HEADER_BYTES:-MAC_BYTES]
        )
        if alike and not first[LANES] & lane.bit:
            self.state.ledger.add("rssp2.links_differ", lane.link, fact, number=first[NUMBER])
            return True
        return False

    def settle(self, now: float) -> bool:
        done = wire.SaiMessage in self.seen or self.superseded
        end = self.state.end if now == inf else now
        ended = self.released or (self.flows and all(f.tcp.closed(end) for f in self.flows))
        overdue = ended or end - self.last[1] > TESTAB_S
        if self.doubted and (overdue or now == inf):
            self._blame_key()
        elif overdue and not (done or self.wrong_key or wire.AR in self.seen or self._has_rejoined()):
            got = max(self.seen, key=_HANDSHAKE.index).message_title
            self.state.ledger.add("rssp2.handshake_failed", self.pair[0], self.last, got=got)
        return bool(self.doubted) or not (done or overdue)

    def _has_rejoined(self) -> bool:
        """A second link of a connection that is long under way has no more to say than its request."""
        return not self.released and any(
            link.packets and link.packets.began < self.first[1] < link.packets.time for link in self.pair
        )
