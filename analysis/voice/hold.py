"""When each side of a call was meant to send audio, by its offers and answers (RFC 3264 clauses 6.1 and 8.4)."""

from __future__ import annotations

from typing import Literal

from railgram.protocols.voice.sdp import Media
from railgram.protocols.voice.sip import Message

Side = Literal["caller", "callee"]
OTHER: dict[Side, Side] = {"caller": "callee", "callee": "caller"}

_MAX_CHANGES = 200


class Directions:
    def __init__(self) -> None:
        self._agreed: dict[Side, Media | None] = {}
        """None where a side refused the audio."""
        self._offered: dict[Side, Media | None] = {}
        self._changes: list[tuple[int, frozenset[Side]]] = [(0, frozenset(OTHER))]

    def add(self, message: Message, author: Side, time_ns: int) -> None:
        """An offer counts once it is answered."""
        status = message.status or 0
        if status >= 300:
            self._offered.pop(OTHER[author], None)
        elif message.session and message.method in ("INVITE", "UPDATE"):
            self._offered[author] = message.session.audio
        elif message.session and message.cseq[1] != "OPTIONS":
            self._agreed |= {**self._offered, author: message.session.audio}
            self._offered.clear()
            senders = frozenset(side for side in OTHER if self._may_send(side))
            if senders != self._changes[-1][1] and len(self._changes) <= _MAX_CHANGES:
                # Past the limit nobody is expected to send, so that nothing is claimed.
                self._changes.append((time_ns, senders if len(self._changes) < _MAX_CHANGES else frozenset()))

    def _may_send(self, side: Side) -> bool:
        own, other = self._agreed.get(side), self._agreed.get(OTHER[side])
        return None not in self._agreed.values() and (not own or own.sends) and (not other or other.receives)

    def sending_ns(self, side: Side, start_ns: int, end_ns: int) -> int:
        """For how much of this time the side was not on hold."""
        untils = [*(time_ns for time_ns, _ in self._changes[1:]), end_ns]
        spans = zip(self._changes, untils, strict=True)
        return sum(max(min(until, end_ns) - max(since, start_ns), 0) for (since, who), until in spans if side in who)
