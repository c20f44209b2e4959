"""One SIP dialog (RFC 3261 clause 12), and what the user agent tells its owner about it."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import inf
from typing import Literal
from urllib.parse import quote

from railgram.protocols.voice import sip
from railgram.protocols.voice.headers import Header, Party, Uri
from railgram.protocols.voice.offer_answer import Agreement, Negotiation
from railgram.protocols.voice.sip import Message
from railgram.protocols.voice.transactions import Headers, Peer, Served
from railgram.support.findings import Text

SDP_TYPE = ("Content-Type", "application/sdp")


def uri_of(user: str, place: Peer) -> str:
    host = f"[{place.host}]" if ":" in place.host else place.host
    transport = "" if place.transport == "UDP" else f";transport={place.transport.lower()}"
    return f"sip:{quote(user, safe='+*') + '@' if user else ''}{host}:{place.port}{transport}"


def fits_a_request_line(uri: str) -> bool:
    """Ask this of any URI from a peer, before a request is addressed to it."""
    return bool(uri) and uri.isprintable() and " " not in uri


def new_request(method: str, uri: str, local: Peer, branch: str, headers: Headers, body: bytes = b"") -> Message:
    sent_by = uri_of("", local._replace(transport="UDP")).removeprefix("sip:")
    via = f"SIP/2.0/{local.transport} {sent_by};branch=z9hG4bK{branch};rport"
    return sip.request(method, uri, [("Via", via), ("Max-Forwards", "70"), *headers], body)


@dataclass(eq=False)
class Dialog:
    number: str
    """The radio side's number."""
    party: str
    """The wired side's user name."""
    call_id: str
    tag: str
    local: Peer
    peer: Peer
    """Where its signalling came from or first went."""
    local_party: Header
    remote_party: Header
    target: str
    negotiation: Negotiation
    state: Literal["ringing", "dialling", "answered", "confirmed", "ended"]
    routes: list[str] = field(default_factory=list)
    local_cseq: int = 0
    remote_cseq: int = -1
    media_port: int = 0
    agreement: Agreement | None = None
    served: Served | None = None
    """The INVITE that it sent last."""
    invite: Message | None = None
    """Ours, if we dialled."""
    heard_ringing: bool = False
    awaits_first_ack: bool = False
    awaits_answer: bool = False
    """Our 200 carried the offer, so the ACK has the answer."""
    ring_until: float = inf

    @property
    def contact(self) -> tuple[str, str]:
        return "Contact", f"<{uri_of(self.number, self.local)}>"

    @property
    def next_hop(self) -> Uri:
        return Uri.parse(Party.parse(self.routes[0]).uri if self.routes else self.target)

    def learn_target(self, message: Message) -> None:
        for contact in message.values("contact")[:1]:
            uri = Party.parse(contact).uri
            if Uri.parse(uri).host and fits_a_request_line(uri):
                self.target = uri

    def request(self, method: str, branch: str, headers: Headers = (), body: bytes = b"") -> Message:
        self.local_cseq += method != "ACK"
        uri, routes = self.target, self.routes
        if routes and "lr" not in self.next_hop.parameters and fits_a_request_line(Party.parse(routes[0]).uri):
            # A strict router wants its own address in the request line (clause 12.2.1.1).
            uri, routes = Party.parse(routes[0]).uri, [*routes[1:], f"<{self.target}>"]
        identity: Headers = [
            *(("Route", route) for route in routes),
            _renamed(self.local_party, "From"),
            _renamed(self.remote_party, "To"),
            ("Call-ID", self.call_id),
            ("CSeq", f"{self.local_cseq} {method}"),
        ]
        return new_request(method, uri, self.local, branch, [*identity, *headers], body)


def _renamed(header: Header, name: str) -> Header:
    return Header.parse(name.encode() + b":" + header.to_bytes().partition(b":")[2])


@dataclass(frozen=True)
class Send:
    data: bytes
    peer: Peer


@dataclass(frozen=True)
class Incoming:
    """A call that the owner must `answer` or `reject`, now or later."""

    dialog: Dialog


@dataclass(frozen=True)
class Connected:
    """`dialog.agreement` is set, or has changed."""

    dialog: Dialog


@dataclass(frozen=True)
class Ended:
    dialog: Dialog
    reason: Text


@dataclass(frozen=True)
class Notice:
    kind: Literal["dropped", "refused", "registered", "unregistered", "registration_failed"]
    text: Text


AgentEvent = Send | Incoming | Connected | Ended | Notice
