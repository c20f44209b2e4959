"""REGISTER in both roles (RFC 3261 clause 10), with digest authentication as a client (clause 22.4)."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from math import ceil, inf
from typing import NamedTuple

from railgram.protocols.voice.dialog import Notice, fits_a_request_line, new_request, uri_of
from railgram.protocols.voice.headers import Party, parameters, small_number
from railgram.protocols.voice.sip import Message
from railgram.protocols.voice.transactions import Peer, Served, Transactions
from railgram.support.findings import Text

_LIFETIME_S = 3600
_RETRY_S = 30
_MAX_USERS = 1024
_MAX_CONTACTS = 8
_DIGESTS = {"MD5": "md5", "SHA-256": "sha256"}


class Binding(NamedTuple):
    uri: str
    source: Peer
    expires: float


class Registrar:
    """Takes any console's word for who it is: this is a test bench."""

    def __init__(self, notify: Callable[[Notice], None]) -> None:
        self._notify = notify
        self._users: dict[str, dict[str, Binding]] = {}

    def find(self, user: str, now: float) -> Binding | None:
        return next((b for b in reversed(self._users.get(user, {}).values()) if b.expires > now), None)

    def register(self, served: Served, now: float) -> tuple[int, list[tuple[str, str]]]:
        """The status and headers of the response."""
        request, user = served.request, served.request.to_party.user
        bindings = {uri: binding for uri, binding in self._users.get(user, {}).items() if binding.expires > now}
        contacts = request.values("contact")
        if "*" in contacts:
            if len(contacts) > 1 or small_number(request.header("expires")) != 0:
                return 400, []
            bindings = {}
        elif not all(fits_a_request_line(Party.parse(contact).uri) for contact in contacts):
            return 400, []
        else:
            for contact in map(Party.parse, contacts[:_MAX_CONTACTS]):
                bindings.pop(contact.uri, None)
                if lifetime := min(_lifetime(contact, request), _LIFETIME_S):
                    bindings[contact.uri] = Binding(contact.uri, served.source, now + lifetime)
        self._users.pop(user, None)
        if bindings:
            bindings = self._users[user] = dict(list(bindings.items())[-_MAX_CONTACTS:])
        if len(self._users) > _MAX_USERS:
            del self._users[next(iter(self._users))]
        if contacts:
            self._notify(Notice("registered" if bindings else "unregistered", Text.same(user)))
        return 200, [("Contact", f"<{b.uri}>;expires={ceil(b.expires - now)}") for b in bindings.values()]


@dataclass(frozen=True)
class Account:
    """Our name at a SIP server."""

    server: Peer
    user: str
    password: str = field(default="", repr=False)


class Registration:
    """Keeps one account registered."""

    def __init__(
        self,
        account: Account,
        local: Peer,
        transactions: Transactions,
        token: Callable[[], str],
        notify: Callable[[Notice], None],
    ) -> None:
        self._account, self._local, self._transactions, self._token = account, local, transactions, token
        self._notify = notify
        self._call_id, self._tag = token(), token()
        self._contact = uri_of(account.user, local)
        self._lifetime = _LIFETIME_S
        self._cseq = 0
        self._due = -inf

    def poll(self, now: float) -> None:
        if now >= self._due:
            self._ask(now, [])

    def withdraw(self, now: float) -> None:
        self._lifetime = 0
        self._ask(now, [])

    def _ask(self, now: float, proof: list[tuple[str, str]]) -> None:
        self._cseq, self._due = self._cseq + 1, inf
        server, cseq = self._account.server, self._cseq
        address = f"<{uri_of(self._account.user, server)}>"
        headers = [("From", f"{address};tag={self._tag}"), ("To", address), ("Call-ID", self._call_id)]
        headers += [("CSeq", f"{cseq} REGISTER"), ("Contact", f"<{self._contact}>"), ("Expires", str(self._lifetime))]
        request = new_request("REGISTER", uri_of("", server), self._local, self._token(), headers + proof)

        def on_response(response: Message | None, at: float) -> None:
            if cseq == self._cseq and (response is None or (response.status or 0) >= 200):
                self._answered(request, response, at, may_prove=not proof)

        self._transactions.ask(request, server, now, on_response)

    def _answered(self, request: Message, response: Message | None, now: float, *, may_prove: bool) -> None:
        name = uri_of(self._account.user, self._account.server)
        if response and may_prove and (proof := authorization(self._account, request, response, self._token())):
            self._ask(now, [proof])
        elif not self._lifetime:
            self._notify(Notice("unregistered", Text.same(name)))
        elif response and response.status == 200:
            ours = (c for c in map(Party.parse, response.values("contact")) if c.uri == self._contact)
            self._due = now + max(_lifetime(next(ours, Party("", "", {})), response), 2) / 2
            self._notify(Notice("registered", Text.same(name)))
        else:
            self._due = now + _RETRY_S
            why = Text.same(response.title) if response else Text("no response", "没有响应")
            self._notify(Notice("registration_failed", why.at(name)))


def authorization(account: Account, request: Message, challenge: Message, cnonce: str) -> tuple[str, str] | None:
    """The header that answers a 401 or 407, if we can (RFC 2617 clause 3.2.2 and RFC 8760)."""
    proxy = challenge.status == 407
    for value in challenge.values("proxy-authenticate" if proxy else "www-authenticate"):
        scheme, _, rest = value.partition(" ")
        asked = parameters(rest, ",")
        algorithm = asked.get("algorithm", "MD5")
        digest = _DIGESTS.get(algorithm.upper())
        if scheme.lower() != "digest" or not digest or not account.password:
            continue
        realm, nonce = asked.get("realm", ""), asked.get("nonce", "")
        counted = ["00000001", cnonce, "auth"] if "auth" in asked.get("qop", "").replace(" ", "").split(",") else []
        secret = _hash(digest, account.user, realm, account.password)
        answer = _hash(digest, secret, nonce, *counted, _hash(digest, request.method or "", request.uri))
        quoted = {"username": account.user, "realm": realm, "nonce": nonce, "uri": request.uri, "response": answer}
        if "opaque" in asked:
            quoted["opaque"] = asked["opaque"]
        fields = [f"{key}={_quoted(text)}" for key, text in quoted.items()] + [f"algorithm={algorithm}"]
        if counted:
            fields += ["qop=auth", f"nc={counted[0]}", f"cnonce={_quoted(cnonce)}"]
        return "Proxy-Authorization" if proxy else "Authorization", "Digest " + ", ".join(fields)
    return None


def _hash(digest: str, *parts: str) -> str:
    return hashlib.new(digest, ":".join(parts).encode(), usedforsecurity=False).hexdigest()


def _quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _lifetime(contact: Party, message: Message) -> int:
    stated = (small_number(contact.parameters.get("expires")), small_number(message.header("expires")))
    return next((seconds for seconds in stated if seconds is not None), _LIFETIME_S)
