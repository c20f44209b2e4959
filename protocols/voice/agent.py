"""A SIP user agent (RFC 3261) with no socket or clock: messages and the time in, events out."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from railgram.protocols.voice import sip
from railgram.protocols.voice.dialog import (
    SDP_TYPE,
    AgentEvent,
    Connected,
    Dialog,
    Ended,
    Incoming,
    Notice,
    Send,
    uri_of,
)
from railgram.protocols.voice.g711 import Law
from railgram.protocols.voice.headers import Header, Party, Uri
from railgram.protocols.voice.offer_answer import Negotiation, NotAcceptableError
from railgram.protocols.voice.registration import Account, Registrar, Registration
from railgram.protocols.voice.sip import Message
from railgram.protocols.voice.transactions import (
    Headers,
    Peer,
    Served,
    Timers,
    Transactions,
    response_to,
    sibling,
    with_tag,
)
from railgram.support.bounded import BoundedTable
from railgram.support.findings import NOTHING, Text

_METHODS = ("INVITE", "ACK", "BYE", "CANCEL", "OPTIONS", "REGISTER")
_ALLOW = ("Allow", ", ".join(_METHODS))
_ACCEPT = ("Accept", "application/sdp")
_RING_LIMIT_S = 60
_MAX_FORKS = 32


class UserAgent:
    """`local_for(peer)` is our address as `peer` reaches it. `refusal(host)` says why nothing may be sent to a
    host that a message names, or is None if it may. Call `poll` often, and `take_events` after every call.
    """

    def __init__(
        self,
        local_for: Callable[[Peer], Peer],
        refusal: Callable[[str], Text | None],
        laws: Sequence[Law] = ("PCMA", "PCMU"),
        frame_ms: int = 20,
        timers: Timers = Timers(),  # noqa: B008 (a tuple)
        token: Callable[[], str] = partial(secrets.token_hex, 8),  # noqa: B008
    ) -> None:
        self._local_for, self._refusal, self._token = local_for, refusal, token
        self._negotiation = partial(Negotiation, laws, frame_ms, refusal)
        self._events: list[AgentEvent] = []
        self._transactions = Transactions(timers, lambda data, peer: self._events.append(Send(data, peer)))
        self._dialogs: dict[tuple[str, str], Dialog] = {}
        self._leaving: dict[tuple[str, str], Dialog] = {}
        """Those that we have ended, and whose BYE must wait for the ACK (clause 15)."""
        self._registrations: list[Registration] = []
        self.registrar = Registrar(self._events.append)

    def take_events(self) -> list[AgentEvent]:
        events = self._events.copy()
        self._events.clear()
        return events

    @property
    def idle(self) -> bool:
        return not self._dialogs and not self._leaving and not self._transactions.waiting

    def receive(self, data: bytes, source: Peer, now: float) -> None:
        if not data.strip(b"\r\n\0 "):
            return  # a keep-alive
        message, findings = sip.inspect(data.lstrip(b"\r\n"))
        error = next((finding.text for finding in findings if finding.severity == "error"), None)
        if message is None or error:
            self._turn_away(message, source, error or NOTHING)
        elif message.method is None:
            self._transactions.receive_response(message, now)
        elif message.method == "ACK":
            self._on_ack(message, now)
        elif served := self._transactions.serve(message, source, self._token()):
            self._on_request(served, now)

    def poll(self, now: float) -> None:
        self._transactions.poll(now)
        for registration in self._registrations:
            registration.poll(now)
        for dialog in [d for d in self._dialogs.values() if d.state == "dialling" and now >= d.ring_until]:
            self.hang_up(dialog, now, Text("no answer", "无人应答"))

    def register(self, account: Account) -> None:
        local = self._local_for(account.server)
        self._registrations.append(Registration(account, local, self._transactions, self._token, self._events.append))

    def close(self, now: float) -> None:
        """End every call and registration; `idle` tells when the other sides have confirmed."""
        for dialog in list(self._dialogs.values()):
            self.hang_up(dialog, now, Text("gateway stopped", "网关已停止"))
        while self._registrations:
            self._registrations.pop().withdraw(now)

    def ring(self, dialog: Dialog, now: float) -> None:
        if dialog.state == "ringing" and dialog.served:
            self._transactions.respond(dialog.served, 180, now, [dialog.contact])

    def answer(self, dialog: Dialog, media_port: int, now: float) -> None:
        if dialog.state == "ringing" and dialog.served:
            dialog.media_port, dialog.awaits_first_ack = media_port, True
            self._accept(dialog, dialog.served, now)

    def reject(self, dialog: Dialog, status: int, reason: Text, now: float) -> None:
        if dialog.state == "ringing" and dialog.served:
            self._transactions.respond(dialog.served, status, now, [_warning(reason.en)])
            self._end(dialog, reason.then(Text(f" ({status})", f"（{status}）")))

    def dial(self, number: str, uri: str, peer: Peer, media_port: int, now: float, party: str = "") -> Dialog:
        """Call `uri`, reached at `peer`, from the radio side's `number`. `party` is who registered that URI here."""
        local, tag = self._local_for(peer), self._token()
        ours = Header("From", f"<{uri_of(number, local)}>;tag={tag}")
        theirs = Header("To", f"<{uri_of(party, local) if party else uri}>")
        dialog = Dialog(
            number,
            party or Uri.parse(uri).user,
            self._token(),
            tag,
            local,
            peer,
            ours,
            theirs,
            uri,
            self._negotiation(),
            "dialling",
        )
        dialog.media_port, dialog.ring_until = media_port, now + _RING_LIMIT_S
        offer = dialog.negotiation.offer(local.host, media_port)
        dialog.invite = dialog.request("INVITE", self._token(), [dialog.contact, _ALLOW, SDP_TYPE], offer)
        self._dialogs[dialog.call_id, tag] = dialog
        on_response = partial(self._on_invite_response, dialog, BoundedTable(_MAX_FORKS))
        self._transactions.ask(dialog.invite, peer, now, on_response)
        return dialog

    def hang_up(self, dialog: Dialog, now: float, reason: Text) -> None:
        if dialog.state == "ringing":
            self.reject(dialog, 480, reason, now)
        elif dialog.state != "ended":
            if dialog.awaits_first_ack:
                self._leaving[dialog.call_id, dialog.tag] = dialog
            elif dialog.state != "dialling":
                self._bye(dialog, now)
            elif dialog.heard_ringing:
                self._cancel(dialog, now)
            self._end(dialog, reason)

    def _turn_away(self, message: Message | None, source: Peer, why: Text) -> None:
        answerable = message is not None and message.method not in (None, "ACK") and bool(message.via.host)
        if message and answerable:
            served = Served(message, source, self._token())
            self._events.append(Send(response_to(served, 400, [_warning(why.en)]), served.reply_to))
        self._events.append(
            Notice(
                "refused" if answerable else "dropped",
                Text(f"from {uri_of('', source)}: {why.en}", f"来自{uri_of('', source)}：{why.zh}"),
            )
        )

    def _on_request(self, served: Served, now: float) -> None:
        request = served.request
        respond = partial(self._transactions.respond, served)
        key = request.call_id, request.to_party.tag
        dialog = self._dialogs.get(key) or (self._leaving.get(key) if request.method == "BYE" else None)
        if dialog and Party.parse(dialog.remote_party.value).tag != request.from_party.tag:
            dialog = None
        if request.method not in _METHODS:
            respond(405, now, [_ALLOW])
        elif request.method == "CANCEL":
            self._on_cancel(served, now)
        elif Uri.parse(request.uri).scheme not in ("sip", "tel"):
            respond(416, now)
        elif required := request.values("require"):
            respond(420, now, [("Unsupported", ", ".join(required))])
        elif request.method == "REGISTER":
            status, headers = self.registrar.register(served, now)
            respond(status, now, headers)
        elif dialog is None and (request.to_party.tag or request.method == "BYE"):
            respond(481, now)
        elif dialog and request.cseq[0] < dialog.remote_cseq:
            respond(500, now, [_warning("the CSeq number went down")])
        elif request.method == "OPTIONS":
            respond(200, now, [_ALLOW, _ACCEPT])
        elif dialog and request.method == "BYE":
            respond(200, now)
            if dialog.state == "ringing" and dialog.served:
                self._transactions.respond(dialog.served, 487, now)
            self._leaving.pop(key, None)
            self._stop_repeating(dialog)
            self._end(dialog, Text("the wired side hung up", "有线侧挂机"))
        elif request.body and request.session is None:
            respond(415, now, [_ACCEPT])
        elif dialog:
            self._on_reinvite(dialog, served, now)
        else:
            self._on_invite(served, now)

    def _on_invite(self, served: Served, now: float) -> None:
        request = served.request
        theirs, ours = (next(h for h in request.headers if h.key == key) for key in ("from", "to"))
        dialog = Dialog(
            number=Uri.parse(request.uri).user or request.to_party.user,
            party=request.from_party.user,
            call_id=request.call_id,
            tag=served.tag,
            local=self._local_for(served.source),
            peer=served.reply_to,
            local_party=with_tag(ours, served.tag),
            remote_party=theirs,
            target=uri_of(request.from_party.user, served.reply_to),
            negotiation=self._negotiation(),
            state="ringing",
            routes=request.values("record-route"),
            remote_cseq=request.cseq[0],
            served=served,
        )
        dialog.learn_target(request)
        if self._offer_is_usable(dialog, served, now):
            self._dialogs[dialog.call_id, dialog.tag] = dialog
            self._transactions.respond(served, 100, now)
            self._events.append(Incoming(dialog))

    def _on_reinvite(self, dialog: Dialog, served: Served, now: float) -> None:
        dialog.remote_cseq = served.request.cseq[0]
        if dialog.state in ("ringing", "dialling") or dialog.awaits_answer:
            self._transactions.respond(served, 491, now)
        elif self._offer_is_usable(dialog, served, now):
            self._stop_repeating(dialog)  # A new INVITE shows that our last 200 arrived.
            dialog.served = served
            dialog.learn_target(served.request)
            self._accept(dialog, served, now)

    def _offer_is_usable(self, dialog: Dialog, served: Served, now: float) -> bool:
        try:
            if served.request.session:
                dialog.negotiation.agree(served.request.session)
        except NotAcceptableError as error:
            self._transactions.respond(served, 488, now, [_warning(str(error))])
            self._events.append(
                Notice(
                    "refused",
                    Text(
                        f"INVITE from {dialog.party} to {dialog.number}: {error} (488)",
                        f"{dialog.party}呼叫{dialog.number}的INVITE：{error.text.zh}（488）",
                    ),
                )
            )
            return False
        return True

    def _accept(self, dialog: Dialog, served: Served, now: float) -> None:
        offer, place = served.request.session, (dialog.local.host, dialog.media_port)
        body = dialog.negotiation.answer(offer, *place) if offer else dialog.negotiation.offer(*place)
        dialog.state, dialog.awaits_answer = "answered", offer is None
        headers: Headers = [dialog.contact, _ALLOW, SDP_TYPE]
        self._transactions.respond(served, 200, now, headers, body, partial(self._on_no_ack, dialog))
        if offer:
            self._agree(dialog, served.request, now)

    def _agree(self, dialog: Dialog, message: Message, now: float) -> None:
        try:
            dialog.agreement = dialog.negotiation.agree(message.session)
        except NotAcceptableError as error:
            self.hang_up(dialog, now, error.text)
        else:
            self._events.append(Connected(dialog))

    def _on_ack(self, ack: Message, now: float) -> None:
        self._transactions.acknowledge(ack, ack.to_party.tag)
        if leaving := self._leaving.pop((ack.call_id, ack.to_party.tag), None):
            self._bye(leaving, now)
        dialog = self._dialogs.get((ack.call_id, ack.to_party.tag))
        if dialog and dialog.state == "answered" and dialog.served and ack.cseq[0] == dialog.served.request.cseq[0]:
            dialog.state, dialog.awaits_first_ack = "confirmed", False
            if dialog.awaits_answer:
                dialog.awaits_answer = False
                self._agree(dialog, ack, now)

    def _on_no_ack(self, dialog: Dialog, now: float) -> None:
        dialog.awaits_first_ack = False
        if self._leaving.pop((dialog.call_id, dialog.tag), None):
            self._bye(dialog, now)
        self.hang_up(dialog, now, Text("no ACK came", "没有收到ACK"))

    def _on_cancel(self, served: Served, now: float) -> None:
        invite = self._transactions.cancelled_by(served.request)
        if invite:
            served.tag = invite.tag
        self._transactions.respond(served, 200 if invite else 481, now)
        if invite and (dialog := self._dialogs.get((served.request.call_id, invite.tag))):
            self.reject(dialog, 487, Text("the caller cancelled", "主叫取消"), now)

    def _on_invite_response(self, dialog: Dialog, acks: dict[str, Send], response: Message | None, now: float) -> None:
        status = (response and response.status) or 408
        if response is None or status >= 300:
            self._end(dialog, Text.same(response.title) if response else Text("no response", "没有响应"))
        elif status < 200:
            # CANCEL must wait for a provisional response (clause 9.1).
            if dialog.state == "ended" and not dialog.heard_ringing:
                self._cancel(dialog, now)
            dialog.heard_ringing = True
        elif response.to_party.tag in acks:
            self._events.append(acks[response.to_party.tag])
        elif dialog.invite:
            # Each callee of a forked INVITE has its own dialog. We keep the first (clause 13.2.2.4).
            if acks:
                dialog = replace(dialog, state="ended", target=dialog.invite.uri, local_cseq=dialog.invite.cseq[0])
            dialog.remote_party = next(header for header in response.headers if header.key == "to")
            dialog.routes = response.values("record-route")[::-1]
            dialog.learn_target(response)
            ack = sip.encode(dialog.request("ACK", self._token()), check=False)
            acks[response.to_party.tag] = Send(ack, self._next_hop(dialog))
            self._events.append(acks[response.to_party.tag])
            if dialog.state == "ended":
                self._bye(dialog, now)
            else:
                dialog.state = "confirmed"
                self._agree(dialog, response, now)

    def _bye(self, dialog: Dialog, now: float) -> None:
        self._transactions.ask(dialog.request("BYE", self._token()), self._next_hop(dialog), now, _ignore)

    def _cancel(self, dialog: Dialog, now: float) -> None:
        if dialog.invite:
            self._transactions.ask(sibling(dialog.invite, "CANCEL", dialog.invite), dialog.peer, now, _ignore)
            self._transactions.give_up_soon(dialog.invite, now)

    def _next_hop(self, dialog: Dialog) -> Peer:
        """The Route or Contact if it may be used; otherwise back the way the call came."""
        hop = dialog.next_hop
        if dialog.peer.transport != "UDP" or not hop.host or self._refusal(hop.host):
            return dialog.peer
        return Peer(hop.host, hop.port or 5060)

    def _stop_repeating(self, dialog: Dialog) -> None:
        if (dialog.state == "answered" or dialog.awaits_first_ack) and dialog.served:
            self._transactions.acknowledge(dialog.served.request, dialog.tag)
        dialog.awaits_first_ack = False

    def _end(self, dialog: Dialog, reason: Text) -> None:
        if self._dialogs.pop((dialog.call_id, dialog.tag), None):
            if not dialog.awaits_first_ack:
                self._stop_repeating(dialog)
            dialog.state = "ended"
            self._events.append(Ended(dialog, reason))


def _ignore(response: Message | None, now: float) -> None:
    """The call is over whatever the response."""


def _warning(text: str) -> tuple[str, str]:
    plain = "".join(c if c.isprintable() and c not in '"\\' else "?" for c in text[:200])
    return "Warning", f'399 railgram "{plain}"'
