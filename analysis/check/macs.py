"""What failing RSSP-II MACs mean: damage, an impostor, or a wrong key."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from railgram.analysis.check.facts import Fact
from railgram.analysis.check.link import Link
from railgram.protocols.rssp2.packets import HEADER_BYTES, MAC_BYTES

if TYPE_CHECKING:
    from railgram.protocols.rssp2.mac import Authenticator

BAD_MAC = "rssp2.bad_mac"
_SEVERAL = 3
_NEAR_BITS = 12
_WAIT_S = 3.0
_LONGEST_REPAIRED = 512
_MAX_REPAIRS = 16


class _Failure(NamedTuple):
    link: Link
    number: int | None
    fact: Fact


class Macs:
    """Of one direction of one safe connection. Nothing shows which other key made a MAC, only that damage did not."""

    def __init__(self, authenticator: Callable[[Fact], Authenticator | None]) -> None:
        self._authenticator = authenticator
        self._run: list[_Failure] = []
        self._impostor = False
        self._last: int | None = None
        self._repairs = 0

    def failed(self, link: Link, number: int | None, fact: Fact) -> None:
        if any(other.fact[3][HEADER_BYTES:] == fact[3][HEADER_BYTES:] for other in self._run[-8:]):
            return
        if number is None or self._last is None or (number - self._last) & 0xFFFF > 1:
            self._judge()
        self._last = number
        self._run.append(_Failure(link, number, fact))
        link.state.waiting[self] = None
        if len(self._run) >= 64:
            self._judge(goes_on=True)

    def _judge(self, *, goes_on: bool = False) -> None:
        run, self._run = self._run, []
        several = len({failure.number for failure in run}) >= _SEVERAL
        impostor = self._impostor or (several and not any(map(self._is_damage, run[:2])))
        self._impostor = impostor and goes_on
        if impostor and run:
            run[0].link.state.ledger.add("rssp2.other_key", run[0].link, run[0].fact, count=len(run))
            return
        for link, _, fact in run:
            link.state.ledger.adopt(next(f for f in fact[4] if f.code == BAD_MAC), link, fact, "corruption")

    def _is_damage(self, failure: _Failure) -> bool:
        """Its content is illegal, a sound copy shares its MAC or its data, or a few bits put it right."""
        data = failure.fact[3]
        if any(finding.severity == "error" and finding.code != BAD_MAC for finding in failure.fact[4]):
            return True
        sound = (fact[3] for fact in failure.link.recent if not any(f.code == BAD_MAC for f in fact[4]))
        if any(other[-MAC_BYTES:] == data[-MAC_BYTES:] for other in sound):
            return True
        authenticator = self._authenticator(failure.fact)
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
        if self._run and now - self._run[-1].fact[1] > _WAIT_S:
            self._judge()
        return bool(self._run)
