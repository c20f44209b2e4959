"""The fixed radio as a whole: the user agent, the call table, the gateway and the radio model, on any transport."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from typing import Any, Protocol

from railgram.harness.loopback import is_loopback
from railgram.harness.voice.radio import RadioModel
from railgram.protocols.voice.agent import UserAgent
from railgram.protocols.voice.call_table import CallRule, VoiceConfig
from railgram.protocols.voice.dialog import Connected, Dialog, Ended, Incoming, Send
from railgram.protocols.voice.gateway import (
    Block,
    Clipped,
    Conference,
    Gateway,
    GatewayEvent,
    KeyDown,
    KeyUp,
    Party,
    RtpOut,
    UplinkStart,
)
from railgram.protocols.voice.headers import Uri
from railgram.protocols.voice.transactions import Peer, Timers
from railgram.support.findings import Text

Log = Callable[[str, dict[str, Any]], None]
"""Takes the name of an event and its details."""


class Transport(Protocol):
    def local_for(self, peer: Peer) -> Peer: ...

    def refusal(self, host: str) -> Text | None:
        """Why a host named in a message cannot be reached, if it cannot."""

    def send_sip(self, data: bytes, peer: Peer) -> None: ...

    def open_media(self) -> int | None:
        """A new RTP port; None if there is none left."""

    def send_media(self, port: int, data: bytes, destination: tuple[str, int]) -> None: ...

    def close_media(self, port: int) -> None: ...


@dataclass(eq=False)
class _Leg:
    """One console's part in a call."""

    dialog: Dialog
    rule: CallRule
    port: int
    key: object
    """Legs with the same key are in the same call."""
    answer_at: float = inf
    party: Party | None = None
    digits_told: int = 0


@dataclass
class _Call:
    conference: Conference
    legs: dict[Party, _Leg] = field(default_factory=dict)


class Station:
    def __init__(
        self,
        config: VoiceConfig,
        transport: Transport,
        radio: RadioModel,
        log: Log,
        *,
        gateway: Gateway | None = None,
        allow_remote: bool = False,
    ) -> None:
        self._config, self._transport, self._radio, self._log = config, transport, radio, log
        self._allow_remote = allow_remote
        self.gateway = gateway or Gateway(config.gateway)
        timers = Timers(config.t1_ms / 1000, config.t2_ms / 1000)
        self.agent = UserAgent(transport.local_for, self._refusal, config.codecs, config.gateway.frame_ms, timers)
        self._legs: dict[Dialog, _Leg] = {}
        self._by_port: dict[int, _Leg] = {}
        self._calls: dict[object, _Call] = {}
        self._by_conference: dict[Conference, _Call] = {}
        self._to_dial: list[tuple[str, str, Peer | None]] = []
        self._closing = False
        self.calls_ended = 0

    def receive_sip(self, data: bytes, source: Peer, now: float) -> None:
        self.agent.receive(data, source, now)
        self._follow_agent(now)

    def receive_media(self, port: int, data: bytes) -> None:
        leg = self._by_port.get(port)
        if leg and leg.party:
            leg.party.receive(data)
            for press in leg.party.keys.presses[leg.digits_told :]:
                self._tell("digit", leg, digit=press.digit)
                leg.digits_told += 1

    def dial(self, number: str, target: str, peer: Peer | None = None) -> None:
        """Call the URI `target` at `peer`; or, without a peer, the user `target` as soon as it registers here."""
        self._to_dial.append((number, target, peer))

    def tick(self, now: float) -> None:
        """Call once a frame."""
        for call in self._radio.act(self.gateway):
            self._log("uplink_refused", {"number": call.name, "at": self._seconds(call.downlink.frames)})
        self._follow_gateway(self.gateway.tick())
        self.agent.poll(now)
        for leg in [leg for leg in self._legs.values() if leg.answer_at <= now]:
            leg.answer_at = inf
            self.agent.answer(leg.dialog, leg.port, now)
        self._to_dial = [order for order in self._to_dial if not self._try_dial(*order, now)]
        self._follow_agent(now)

    def close(self, now: float) -> None:
        self._closing, self._to_dial = True, []
        self.agent.close(now)
        self._follow_agent(now)

    def _permits(self, host: str) -> bool:
        return self._allow_remote or is_loopback(host)

    def _refusal(self, host: str) -> Text | None:
        if not self._permits(host):
            return Text(
                f"{host} is not a loopback address; the gateway needs --allow-remote to send to it",
                f"{host}不是本机环回地址；网关向它发送需要--allow-remote",
            )
        return self._transport.refusal(host)

    def _follow_agent(self, now: float) -> None:
        while events := self.agent.take_events():
            for event in events:
                if isinstance(event, Send):
                    if self._permits(event.peer.host):
                        self._transport.send_sip(event.data, event.peer)
                elif isinstance(event, Incoming):
                    self._admit(event.dialog, now)
                elif isinstance(event, Connected):
                    self._connect(event.dialog)
                elif isinstance(event, Ended):
                    self._end(event.dialog, event.reason)
                else:
                    self._log(event.kind, {"detail": event.text})

    def _admit(self, dialog: Dialog, now: float) -> None:
        rule = self._config.rule_for(dialog.number, dialog.party) if self._config.calls else CallRule("*")
        if rule is None:
            return self.agent.reject(
                dialog, 404, Text("the number is not in the call table", "呼叫表中没有此号码"), now
            )
        holders = [leg for leg in self._legs.values() if rule.type == "individual" and leg.key == dialog.number]
        if any(holder.rule.priority >= rule.priority for holder in holders):
            return self.agent.reject(
                dialog, 486, Text("the mobile is in another call", "移动台正在进行另一个呼叫"), now
            )
        full = self._closing or len(self._legs) - len(holders) >= self._config.max_calls
        port = None if full else self._transport.open_media()
        if port is None:
            return self.agent.reject(dialog, 503, Text("no room for another call", "无法容纳更多呼叫"), now)
        for holder in holders:
            self.agent.hang_up(holder.dialog, now, Text(f"forced release by {dialog.party}", f"被{dialog.party}强拆"))
        leg = self._add_leg(dialog, rule, port)
        self.agent.ring(dialog, now)
        if self._config.ring_ms:
            leg.answer_at = now + self._config.ring_ms / 1000
        else:
            self.agent.answer(dialog, port, now)
        return None

    def _try_dial(self, number: str, target: str, peer: Peer | None, now: float) -> bool:
        party = target if peer is None else ""
        if peer is None:
            binding = self.agent.registrar.find(target, now)
            if binding is None:
                return False
            target, peer, contact = binding.uri, binding.source, Uri.parse(binding.uri)
            if peer.transport == "UDP" and contact.host and not self._refusal(contact.host):
                peer = Peer(contact.host, contact.port or 5060)
        port = self._transport.open_media()
        if port is not None:
            dialog = self.agent.dial(number, target, peer, port, now, party)
            self._add_leg(dialog, self._config.rule_for(number, dialog.party) or CallRule("*"), port)
        return port is not None

    def _add_leg(self, dialog: Dialog, rule: CallRule, port: int) -> _Leg:
        # With no table nothing is known about numbers, so each call stands alone.
        leg = _Leg(dialog, rule, port, dialog.number if self._config.calls else dialog)
        self._legs[dialog] = self._by_port[port] = leg
        return leg

    def _connect(self, dialog: Dialog) -> None:
        leg, agreement = self._legs.get(dialog), dialog.agreement
        if leg is None or agreement is None:
            return
        event = "media_changed" if leg.party else "connected"
        if leg.party is None:
            call = self._calls.get(leg.key) or self._open_call(leg)
            leg.party = call.conference.join(dialog.party, leg.rule.priority)
            call.legs[leg.party] = leg
        listening = agreement.destination is not None
        leg.party.agree(agreement.law, agreement.payload_type, agreement.formats, listening=listening)
        self._tell(event, leg, type=leg.rule.type, priority=leg.rule.priority, codec=agreement.law, hold=not listening)

    def _open_call(self, leg: _Leg) -> _Call:
        channel = f"named {leg.rule.channel}" if leg.rule.channel else f"own {leg.port}-{self.calls_ended}"
        conference = self.gateway.open(leg.dialog.number, None if leg.rule.type == "all" else channel)
        call = self._calls[leg.key] = self._by_conference[conference] = _Call(conference)
        self._radio.open(conference, leg.rule.mobile_priority)
        return call

    def _end(self, dialog: Dialog, reason: Text) -> None:
        self.calls_ended += 1
        leg = self._legs.pop(dialog, None)
        if leg is None:
            return self._log("refused", {"number": dialog.number, "party": dialog.party, "detail": reason})
        del self._by_port[leg.port]
        self._transport.close_media(leg.port)
        party, figures = leg.party, {}
        if party:
            self._leave(self._calls[leg.key], leg, party)
            dropped = party.unusable + party.buffer.overflowed
            figures = {"received": party.received, "sent": party.sent, "late": party.buffer.late, "dropped": dropped}
        return self._tell("ended", leg, detail=reason, **figures)

    def _leave(self, call: _Call, leg: _Leg, party: Party) -> None:
        conference = call.conference
        if len(call.legs) == 1:
            self.gateway.close(conference)
            self._follow_gateway(self.gateway.take_events())
            del self._calls[leg.key], self._by_conference[conference]
            if path := self._radio.close(conference):
                self._log("recorded", {"number": conference.name, "file": str(path)})
        conference.leave(party)
        del call.legs[party]

    def _follow_gateway(self, events: list[tuple[Conference, GatewayEvent]]) -> None:
        # Packets first: files and the log can be slow.
        for conference, event in events:
            if isinstance(event, RtpOut):
                leg = self._by_conference[conference].legs[event.party]
                destination = leg.dialog.agreement and leg.dialog.agreement.destination
                if destination and self._permits(destination[0]):
                    self._transport.send_media(leg.port, event.datagram, destination)
        for conference, event in events:
            if isinstance(event, Block):
                self._radio.receive(conference, event)
            elif not isinstance(event, RtpOut):
                name, details = self._describe(event)
                self._log(name, {"number": conference.name, **details})

    def _describe(self, event: GatewayEvent) -> tuple[str, dict[str, Any]]:
        seconds = self._seconds
        if isinstance(event, KeyUp):
            return "key_up", {"at": seconds(event.key_frame), "audio_from": seconds(event.first_frame)}
        if isinstance(event, KeyDown):
            return "key_down", {"at": seconds(event.end_frame), "reason": event.reason}
        if isinstance(event, Clipped):
            length = seconds(event.end_frame - event.first_frame)
            return "clipped", {"at": seconds(event.first_frame), "seconds": length, "reason": event.reason}
        if isinstance(event, UplinkStart):
            return "uplink_start", {"at": seconds(event.frame)}
        assert not isinstance(event, Block | RtpOut)
        return "uplink_end", {"at": seconds(event.frame), "reason": event.reason}

    def _seconds(self, frames: int) -> float:
        return self.gateway.settings.seconds(frames)

    def _tell(self, event: str, leg: _Leg, **details: Any) -> None:
        self._log(event, {"number": leg.dialog.number, "party": leg.dialog.party, **details})
