"""Following RSSP-II safe connections, so that a key can check their MACs."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from railgram.protocols.rssp2.codec import authenticator_from, has_mac, verify
from railgram.protocols.rssp2.packets import AR, AU3, ConnectConfirm, ConnectRequest
from railgram.schema import Layer
from railgram.schema.codec import Codec, Options, bytes_option
from railgram.schema.family import Habit, Memory, Origin, Reader, SiteSettings, Tolerances
from railgram.support.bounded import BoundedTable
from railgram.support.datagrams import Endpoint

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from railgram.protocols.rssp2.mac import Authenticator
    from railgram.support.kernels import Bytes, Ints

_MAX_SESSIONS = 4096
_TRIES = 3
_HANDSHAKE = (ConnectRequest, ConnectConfirm, AU3, AR)
_PASTED = frozenset([None])


@dataclass(slots=True, eq=False)
class Session:
    """One safe connection, over any number of TCP connections."""

    initiator_id: int | None = None
    responder_id: int | None = None
    RB: bytes = field(default=b"", repr=False)
    RA: bytes = field(default=b"", repr=False)
    authenticator: Authenticator | None = field(default=None, repr=False)


@dataclass(slots=True)
class _Connection:
    session: Session | None = None
    tried: int = 0
    """How many of the keyed sessions, in the order that they came, have been tried on it enough."""
    tries: int = 0
    senders: tuple[Hashable, ...] = ()
    """The ends whose streams have been seen to start."""


@dataclass(frozen=True, slots=True)
class _MacVerifier:
    authenticator: Authenticator
    on_judged: Callable[[Layer], None]

    def check_many(self, data: Bytes, starts: Ints, ends: Ints) -> NDArray[np.bool_]:
        return self.authenticator.check_many(data, starts, ends)

    def judge(self, layer: Layer) -> None:
        verify(layer, self.authenticator)
        self.on_judged(layer)


class SessionTracker(Reader):
    def __init__(self, site: SiteSettings, options: Options) -> None:
        super().__init__(site, options)
        self._habits: dict[Hashable, Habit] = {}
        """Of the connections that have a key."""
        self._keyless = Habit()
        self._kmac = bytes_option(options, "kmac", 24)
        self._low_byte_only = options.get("mac_length_low_byte_only")
        self._connections: BoundedTable[Hashable, _Connection] = BoundedTable()
        self._by_request: BoundedTable[tuple[int, bytes], Session] = BoundedTable(_MAX_SESSIONS)
        self._keyed: BoundedTable[int, Session] = BoundedTable(_MAX_SESSIONS)
        self._keyed_count = 0
        self._all_verified = True
        """Of the MACs since `recall`."""
        self._given = authenticator_from(options)
        if self._given:
            self._set_key(Session(), self._given)
        for keys in site.sessions:
            session = Session(keys.initiator_id, keys.responder_id, keys.RB or b"")
            self._set_key(session, self._authenticator(session, keys.RA or b"", keys.ksmac))

    @property
    def has_keys(self) -> bool:
        return bool(self._keyed)

    def session(self, connection: Hashable) -> Session | None:
        known = self._connections.get(connection)
        return known.session if known else None

    def read(self, codec: Codec, data: bytes, origin: Origin) -> list[Layer]:
        layer = codec.inspect_captured(data, origin.missing, {})
        self.follow(layer, frozenset(origin[:2]))
        self._note_verdict(layer)
        return [layer]

    def _note_verdict(self, layer: Layer) -> None:
        if layer.notes and layer.notes["mac"] != "valid":
            self._all_verified = False

    def habit(self, layer: Layer, origin: Origin) -> Habit | None:
        """Only for the messages after the handshake, and not while keys are being tried on the connection."""
        connection = frozenset(origin[:2])
        known = self._connections.get(connection)
        if known is None or isinstance(layer.message, _HANDSHAKE) or not layer.valid:
            return None
        if not (known.session and known.session.authenticator):
            return self._keyless if known.tried >= self._keyed_count else None
        if not has_mac(layer):
            return None
        if connection not in self._habits:
            if len(self._habits) >= _MAX_SESSIONS:
                self._end_habit(next(iter(self._habits)))
            verifier = _MacVerifier(known.session.authenticator, self._note_verdict)
            self._habits[connection] = Habit("keyed", verifier=verifier)
        return self._habits[connection]

    def interrupt(self, origin: Origin, *, new_stream: bool) -> None:
        """A second stream from one end is a new TCP connection on the same ports, which may have other keys."""
        connection = frozenset(origin[:2])
        if not new_stream:
            return
        known = self._connections.get(connection)
        if known is None or origin.source in known.senders:
            known = self._connections[connection] = _Connection()
            self._end_habit(connection)
        known.senders += (origin.source,)

    def memory(self) -> Memory:
        """What the handshakes showed on the wire, for those from which `recall` can derive a key again."""
        requests = {
            session: (str(initiator), str(session.responder_id), RB.hex())
            for (initiator, RB), session in self._by_request.items()
            if self._kmac_of(session)
        }
        memory: Memory = {("session", *request): (session.RA.hex(),) for session, request in requests.items()}
        for connection, known in self._connections.items() if requests else ():
            if isinstance(connection, frozenset) and None not in connection:
                ends = (str(part) for end in sorted(connection) for part in end)
                memory["connection", *ends] = requests.get(known.session, ()) if known.session else ()
        return memory

    def recall(self, memory: Memory) -> None:
        for (subject, *name), words in memory.items():
            if subject == "session":
                session = self._requested(int(name[0]), int(name[1]), bytes.fromhex(name[2]))
                if words[0] not in ("", session.RA.hex()):
                    session.RA = bytes.fromhex(words[0])
                    self._set_key(session, self._authenticator(session, session.RA))
            elif words:
                connection = frozenset(map(Endpoint, name[::2], map(int, name[1::2])))
                known = self._connections[connection] = self._connections.get(connection) or _Connection()
                known.session = self._requested(int(words[0]), int(words[1]), bytes.fromhex(words[2]))
        for habit in (*self._habits.values(), self._keyless):
            habit.end()
        self._habits.clear()
        self._all_verified = True

    def tolerances(self) -> Tolerances | None:
        """A MAC that verifies proves its key, wherever that came from."""
        return {} if self._all_verified else None

    def _requested(self, initiator_id: int, responder_id: int, RB: bytes) -> Session:
        session = self._by_request.get((initiator_id, RB)) or Session(initiator_id, responder_id, RB)
        self._by_request[initiator_id, RB] = session
        return session

    def _end_habit(self, connection: Hashable) -> None:
        """What is known of this connection's key has changed."""
        if connection in self._habits:
            self._habits.pop(connection).end()
        elif self._keyed:
            self._keyless.end()

    def follow(self, layer: Layer, connection: Hashable) -> None:
        """Learn from a packet, and check its MAC if that is possible. Both directions have one `connection`."""
        packet, known = layer.message, self._connections.get(connection)
        if known is None:
            known = self._connections[connection] = _Connection()
        if isinstance(packet, ConnectRequest) and layer.valid:
            known.session = self._requested(packet.SA, packet.called_id, packet.RB)
            known.tried = known.tries = 0
            self._end_habit(connection)
        elif isinstance(packet, ConnectConfirm) and layer.valid:
            self._confirm(layer, known)
            self._end_habit(connection)
        if not self._keyed or not has_mac(layer):
            return
        pasted = connection == _PASTED
        if pasted and len(self._keyed) > 1 and not (known.session and _verifies(known.session.authenticator, layer)):
            # Lines of hex do not say which connection they are from.
            known.tried = 0
            self._search(layer, known)
        elif not (known.session and known.session.authenticator) and known.tried < self._keyed_count:
            self._search(layer, known)
        authenticator = known.session.authenticator if known.session else self._given if pasted else None
        if authenticator:
            verify(layer, authenticator)

    def _confirm(self, layer: Layer, known: _Connection) -> None:
        packet = layer.message
        if known.session is None:
            # The request went by on the other link. Only the MAC can say which one this answers.
            waiting = (s for s in reversed(self._by_request.values()) if s.responder_id == packet.SA)
            known.session = next((s for s in waiting if s.RA == packet.RA or self._answers(s, layer)), None)
        session = known.session
        if session and (not session.RA or (session.RA != packet.RA and self._answers(session, layer))):
            session.RA = packet.RA
            self._set_key(session, self._authenticator(session, packet.RA))

    def _answers(self, session: Session, confirm: Layer) -> bool:
        return _verifies(self._authenticator(session, confirm.message.RA), confirm)

    def _kmac_of(self, session: Session) -> bytes | None:
        keys = self.site.keys_for(session.initiator_id, session.responder_id)
        return self._kmac or (keys.kmac if keys else None)

    def _authenticator(self, session: Session, RA: bytes, ksmac: bytes | None = None) -> Authenticator | None:
        ids = {"initiator_id": session.initiator_id, "responder_id": session.responder_id}
        secrets = {"kmac": self._kmac_of(session), "ksmac": ksmac, "RA": RA, "RB": session.RB}
        return authenticator_from(ids | secrets | {"mac_length_low_byte_only": self._low_byte_only})

    def _set_key(self, session: Session, authenticator: Authenticator | None) -> None:
        if session.authenticator:
            for connection in [each for each in self._habits if self.session(each) is session]:
                self._end_habit(connection)
        session.authenticator = authenticator
        if authenticator:
            self._keyless.end()
            self._keyed[self._keyed_count] = session
            self._keyed_count += 1

    def _search(self, layer: Layer, known: _Connection) -> None:
        """A link whose handshake was missed belongs to the session whose key fits. A few tries allow for damage."""
        untried: Iterable[int] = range(
            self._keyed_count - 1, max(known.tried, self._keyed_count - _MAX_SESSIONS) - 1, -1
        )
        sessions = (self._keyed[number] for number in untried)
        known.session = next((s for s in sessions if _verifies(s.authenticator, layer)), known.session)
        known.tries += 1
        if known.tries >= _TRIES:
            known.tried, known.tries = self._keyed_count, 0


def _verifies(authenticator: Authenticator | None, layer: Layer) -> bool:
    return (
        authenticator is not None
        and authenticator.can_check(layer.data)
        and authenticator.check(layer.data) != "invalid"
    )
