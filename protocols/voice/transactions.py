"""SIP transactions: who is answered where, and what is sent again when (RFC 3261 clauses 17 and 18.2)."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from railgram.protocols.voice import sip
from railgram.protocols.voice.headers import Header
from railgram.protocols.voice.sip import Message

_MAX_SERVED = 4096
_REASONS = {
    100: "Trying",
    180: "Ringing",
    200: "OK",
    400: "Bad Request",
    404: "Not Found",
    405: "Method Not Allowed",
    415: "Unsupported Media Type",
    416: "Unsupported URI Scheme",
    420: "Bad Extension",
    480: "Temporarily Unavailable",
    481: "Call/Transaction Does Not Exist",
    482: "Loop Detected",
    486: "Busy Here",
    487: "Request Terminated",
    488: "Not Acceptable Here",
    491: "Request Pending",
    500: "Server Internal Error",
    503: "Service Unavailable",
}

Headers = Iterable[Header | tuple[str, str]]


class Peer(NamedTuple):
    host: str
    port: int
    transport: str = "UDP"


class Timers(NamedTuple):
    """In seconds: the first interval between retransmissions, and the longest."""

    t1: float = 0.5
    t2: float = 4.0

    @property
    def timeout(self) -> float:
        return 64 * self.t1


@dataclass
class _Repeat:
    """A message that is sent again, at doubling intervals, until it is answered or its time is up."""

    data: bytes
    peer: Peer
    due: float
    interval: float
    longest: float
    deadline: float
    on_timeout: Callable[[float], None]


@dataclass
class _Asked:
    request: Message
    repeat: _Repeat
    on_response: Callable[[Message | None, float], None]
    finished: bool = False


@dataclass
class Served:
    """A request that came in."""

    request: Message
    source: Peer
    tag: str
    """Ours, for the To header of its responses."""
    expires: float = inf
    last_response: bytes = b""

    @property
    def reply_to(self) -> Peer:
        """Always the host that the request came from: a Via header chooses the port only."""
        via = self.request.via
        if self.source.transport != "UDP" or "rport" in via.parameters:
            return self.source
        return self.source._replace(port=via.port or 5060)


class Transactions:
    def __init__(self, timers: Timers, send: Callable[[bytes, Peer], None]) -> None:
        self._timers = timers
        self._send = send
        self._served: dict[tuple[object, ...], Served] = {}
        self._unacknowledged: dict[tuple[object, ...], _Repeat] = {}
        self._asked: dict[tuple[str, str], _Asked] = {}

    def serve(self, request: Message, source: Peer, tag: str) -> Served | None:
        """Start a server transaction; None for a retransmission, which gets the last response again."""
        key = _server_key(request, request.cseq[1])
        if known := self._served.get(key):
            if known.last_response:
                self._send(known.last_response, known.reply_to)
            return None
        if len(self._served) >= _MAX_SERVED:
            del self._served[next(iter(self._served))]
        served = self._served[key] = Served(request, source, tag)
        return served

    def cancelled_by(self, cancel: Message) -> Served | None:
        return self._served.get(_server_key(cancel, "INVITE"))

    def respond(
        self,
        served: Served,
        status: int,
        now: float,
        headers: Headers = (),
        body: bytes = b"",
        on_no_ack: Callable[[float], None] = lambda now: None,
    ) -> None:
        served.last_response = response_to(served, status, headers, body)
        self._send(served.last_response, served.reply_to)
        if status < 200:
            return
        served.expires = now + self._timers.timeout
        if served.request.method == "INVITE" and (status < 300 or len(self._unacknowledged) < _MAX_SERVED):
            # A 2xx is repeated on TCP too, since a later hop may be UDP (clause 13.3.1.4).
            repeats = status < 300 or served.source.transport == "UDP"
            repeat = self._repeat(served.last_response, served.reply_to, now, repeats, self._timers.t2, on_no_ack)
            # A call that gets no ACK ends when its 2xx times out. So only an ACK with that call's tag may stop it.
            tag = served.request.to_party.tag or served.tag
            self._unacknowledged[*_ack_key(served.request), tag if status < 300 else None] = repeat

    def acknowledge(self, request: Message, tag: str) -> None:
        """Stop repeating the refusal, or the 2xx with our `tag`, that an ACK or its INVITE names."""
        for each in (tag, None):
            self._unacknowledged.pop((*_ack_key(request), each), None)

    def ask(
        self, request: Message, peer: Peer, now: float, on_response: Callable[[Message | None, float], None]
    ) -> None:
        """Start a client transaction. `on_response` gets None at a time-out, and each copy of a 2xx to an INVITE."""
        data = sip.encode(request, check=False)
        longest = inf if request.method == "INVITE" else self._timers.t2
        repeat = self._repeat(data, peer, now, peer.transport == "UDP", longest, lambda at: on_response(None, at))
        self._asked[request.via.branch, request.cseq[1]] = _Asked(request, repeat, on_response)
        self._send(data, peer)

    def receive_response(self, response: Message, now: float) -> None:
        asked = self._asked.get((response.via.branch, response.cseq[1]))
        if asked is None or response.status is None:
            return
        invite, repeat = asked.request.method == "INVITE", asked.repeat
        if invite and response.status >= 300:
            self._send(sip.encode(sibling(asked.request, "ACK", response), check=False), repeat.peer)
        if asked.finished and not (invite and 200 <= response.status < 300):
            return
        if response.status >= 200:
            asked.finished, repeat.due, repeat.deadline = True, inf, now + self._timers.timeout
        elif invite:
            # It is ringing: the caller decides how long to wait, and then cancels.
            repeat.due = repeat.deadline = inf
        else:
            repeat.interval = self._timers.t2
        asked.on_response(response, now)

    def give_up_soon(self, invite: Message, now: float) -> None:
        """A cancelled INVITE may never get its final response (clause 9.1)."""
        if asked := self._asked.get((invite.via.branch, "INVITE")):
            asked.repeat.deadline = min(asked.repeat.deadline, now + self._timers.timeout)

    @property
    def waiting(self) -> bool:
        """Whether a request of ours has no final response yet."""
        return any(not asked.finished for asked in self._asked.values())

    def poll(self, now: float) -> None:
        for key in [key for key, served in self._served.items() if served.expires <= now]:
            del self._served[key]
        for key, repeat in list(self._unacknowledged.items()):
            if self._expired(repeat, now):
                self._unacknowledged.pop(key, None)
                repeat.on_timeout(now)
        for branch, asked in list(self._asked.items()):
            if self._expired(asked.repeat, now):
                del self._asked[branch]
                if not asked.finished:
                    asked.repeat.on_timeout(now)

    def _repeat(
        self, data: bytes, peer: Peer, now: float, repeats: bool, longest: float, on_timeout: Callable[[float], None]
    ) -> _Repeat:
        first = self._timers.t1
        return _Repeat(
            data, peer, now + first if repeats else inf, first, longest, now + self._timers.timeout, on_timeout
        )

    def _expired(self, repeat: _Repeat, now: float) -> bool:
        if repeat.due <= now < repeat.deadline:
            self._send(repeat.data, repeat.peer)
            repeat.interval = min(2 * repeat.interval, repeat.longest)
            repeat.due = now + repeat.interval
        return repeat.deadline <= now


def response_to(served: Served, status: int, headers: Headers = (), body: bytes = b"") -> bytes:
    request, copied = served.request, list[Header]()
    top_via = next((header for header in request.headers if header.key == "via"), None)
    for header in request.headers:
        if header is top_via:
            copied.append(_stamped_via(header, served))
        elif header.key == "to" and status > 100 and not request.to_party.tag:
            copied.append(with_tag(header, served.tag))
        elif header.key in ("via", "from", "to", "call-id", "cseq") or (header.key == "record-route" and status < 300):
            copied.append(header)
    return sip.encode(sip.response(status, _REASONS.get(status, ""), [*copied, *headers], body), check=False)


def with_tag(header: Header, tag: str) -> Header:
    """Joined as bytes, which keeps a display name in the sender's encoding."""
    return Header.parse(header.to_bytes().rstrip() + f";tag={tag}\r\n".encode())


def sibling(invite: Message, method: str, to_from: Message) -> Message:
    """The CANCEL of an INVITE, or the ACK of its refusal: same branch and number (clauses 9.1 and 17.1.1.3)."""
    kept = [header for header in invite.headers if header.key in ("via", "from", "call-id", "route", "max-forwards")]
    to = [header for header in to_from.headers if header.key == "to"]
    return sip.request(method, invite.uri, [*kept, *to, ("CSeq", f"{invite.cseq[0]} {method}")])


def _stamped_via(header: Header, served: Served) -> Header:
    """Tell the sender where its request came from (clause 18.2.1 and RFC 3581)."""
    via, source = served.request.via, served.source
    top, *others = header.items() or [""]
    if via.parameters.get("rport") == "":
        kept = [part for part in top.split(";") if part.strip().lower() != "rport"]
        top = ";".join([*kept, f"rport={source.port}", f"received={source.host}"])
    elif via.host != source.host:
        top += f";received={source.host}"
    return Header(header.name, ", ".join([top, *others]))


def _server_key(request: Message, method: str) -> tuple[object, ...]:
    # More than the branch, since equipment built to RFC 2543 does not make branches unique.
    return (request.via.branch, request.via.host, request.via.port, method, *_ack_key(request))


def _ack_key(request: Message) -> tuple[object, ...]:
    return request.call_id, request.from_party.tag, request.cseq[0]
