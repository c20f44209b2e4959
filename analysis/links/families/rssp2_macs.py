"""What failing RSSP-II MACs mean: damage, an impostor, or a wrong key."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from railgram.analysis.links.context import Context
from railgram.analysis.links.events import Fault, FrameFault
from railgram.analysis.links.frames import LinkFrame
from railgram.analysis.links.link import Link
from railgram.protocols.rssp2.codec import CODEC
from railgram.protocols.rssp2.packets import HEADER_BYTES, MAC_BYTES
from railgram.protocols.rssp2.sessions import SessionTracker

if TYPE_CHECKING:
    from railgram.protocols.rssp2.mac import Authenticator

BAD_MAC = "rssp2.bad_mac"
_SEVERAL = 3
_NEAR_BITS = 12
_WAIT_S = 3.0
_LONGEST_REPAIRED = 512
_MAX_REPAIRS = 16


class SessionKeys:
    """The driver's own keys may be far ahead on another thread, so these are worked out again from the handshakes."""

    def __init__(self, context: Context) -> None:
        self._sessions = SessionTracker(context.site, context.options)
        self._given = bool(context.options.get("kmac") or context.site.sessions or self._sessions.has_keys)

    def learn(self, frame: LinkFrame) -> None:
        if self._given and not frame.missing:
            self._sessions.follow(CODEC.inspect(frame.data, {}), frozenset((frame.flow.source, frame.flow.destination)))

    def authenticator(self, frame: LinkFrame) -> Authenticator | None:
        session = self._sessions.session(frozenset((frame.flow.source, frame.flow.destination)))
        return session.authenticator if session else None


class _Failure(NamedTuple):
    number: int | None
    frame: LinkFrame


class Macs:
    """Of one direction of one safe connection. Nothing shows which other key made a MAC, only that damage did not."""

    def __init__(self, context: Context, link: Link, keys: SessionKeys) -> None:
        self._context, self._link, self._keys = context, link, keys
        self._run: list[_Failure] = []
        self._impostor = False
        self._last: int | None = None
        self._repairs = 0

    def failed(self, number: int | None, frame: LinkFrame) -> None:
        if any(other.frame.data[HEADER_BYTES:] == frame.data[HEADER_BYTES:] for other in self._run[-8:]):
            return
        if number is None or self._last is None or (number - self._last) & 0xFFFF > 1:
            self._judge()
        self._last = number
        self._run.append(_Failure(number, frame))
        self._context.waiting[self] = None
        if len(self._run) >= 64:
            self._judge(goes_on=True)

    def _judge(self, *, goes_on: bool = False) -> None:
        run, self._run = self._run, []
        several = len({failure.number for failure in run}) >= _SEVERAL
        impostor = self._impostor or (several and not any(self._is_damage(failure.frame) for failure in run[:2]))
        self._impostor = impostor and goes_on
        if impostor and run:
            self._context.emit(Fault(run[0].frame.at, self._link, "rssp2.other_key", count=len(run)))
            return
        for _, frame in run:
            self._context.emit(FrameFault(frame.at, self._link, frame.errors(BAD_MAC)[0], "corruption"))

    def _is_damage(self, frame: LinkFrame) -> bool:
        """Its content is illegal, a valid copy shares its MAC, or a few bits put it right."""
        data = frame.data
        if any(finding.code != BAD_MAC for finding in frame.errors()):
            return True
        valid = (other for other in self._context.journal.frames(self._link) if not other.has_finding(BAD_MAC))
        if any(other.data[-MAC_BYTES:] == data[-MAC_BYTES:] for other in valid):
            return True
        authenticator = self._keys.authenticator(frame)
        if authenticator is None or not authenticator.can_check(data):
            return False
        value = int.from_bytes(data)
        if (int.from_bytes(authenticator.sign(data)) ^ value).bit_count() <= _NEAR_BITS:
            return True
        self._repairs += 1
        if len(data) > _LONGEST_REPAIRED or self._repairs > _MAX_REPAIRS:
            return False
        bits = range(MAC_BYTES * 8, (len(data) - HEADER_BYTES - 1) * 8)
        return any(authenticator.check((value ^ 1 << bit).to_bytes(len(data))) == "valid" for bit in bits)

    def settle(self, now: float) -> bool:
        if self._run and now - self._run[-1].frame.time > _WAIT_S:
            self._judge()
        return bool(self._run)
