"""RSSP-I's safety words without the configuration: infer each sender's SID, then hold every frame to it.

A pair of words is one integer here, channel 1 above channel 2. W is SID ^ T, which any RSD gives away.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from railgram.analysis.check.facts import Fact
from railgram.analysis.check.link import Link
from railgram.protocols.rssp1.safety import CHANNELS, Pair
from railgram.support.findings import Text

_WORD = 0xFFFFFFFF
_COMPARED = 6
_MAX_CHAINS, _MAX_DOUBTFUL, _FEWEST_TO_BLAME = 8, 16, 4
_PATIENCE_S = 10.0
_WORDS = {(True, False): Text("SVC_1", "SVC_1"), (False, True): Text("SVC_2", "SVC_2")}
_BOTH = Text("the pair SVC_1, SVC_2", "SVC_1、SVC_2")
_ONE, _TWO = CHANNELS


def joined(words: Pair) -> int:
    return words[0] << 32 | words[1]


def pair(words: int) -> list[int]:
    return [words >> 32, words & _WORD]


def _times(left: int, right: int) -> int:
    return _ONE.multiply(left >> 32, right >> 32) << 32 | _TWO.multiply(left & _WORD, right & _WORD)


@lru_cache(maxsize=1024)
def _cycles(count: int) -> int:
    return joined((_ONE.step(1, count), _TWO.step(1, count)))


@lru_cache(maxsize=1024)
def _divisor(count: int) -> int:
    one, two = pair(_cycles(count))
    return joined((_ONE.power(one ^ 1, -1), _TWO.power(two ^ 1, -1)))


def step(T: int, cycles: int = 1) -> int:
    if 0 < cycles <= 64:
        return _ONE.step(T >> 32, cycles) << 32 | _TWO.step(T & _WORD, cycles)
    return _times(T, _cycles(cycles)) if cycles else T


def distance(later: int, earlier: int) -> int:
    return (later - earlier + 2**31 & _WORD) - 2**31


@dataclass(slots=True, eq=False)
class Chain:
    """One run of timestamps under one SID, by one point of it."""

    SID: int
    number: int
    T: int
    foreign: bool = False
    frames: int = 0
    returns: int = 0

    def at(self, number: int) -> int:
        return self.SID ^ step(self.T, distance(number, self.number))

    @property
    def seed(self) -> int:
        return step(self.T, -self.number)


class _Seen(NamedTuple):
    number: int
    W: int
    fact: Fact


class Unit:
    """Where one unit's timestamp stands, so that its next frame takes one comparison."""

    __slots__ = ("W", "chain", "due", "number", "paused", "shift")

    def __init__(self) -> None:
        self.chain: Chain | None = None
        self.number = self.W = self.due = -1
        self.shift = 0
        """A step is linear, so the next W is this one stepped, xor a constant of the SID."""
        self.paused = True
        """Another unit has had its role, or it has had another."""


class Words:
    def __init__(self, link: Link) -> None:
        self._link = link
        self.SID: int | None = None
        self.chains: list[Chain] = []
        self._doubtful: list[_Seen] = []
        self._refused: _Seen | None = None
        self._failures = 0

    def main_chain(self) -> Chain | None:
        return max((chain for chain in self.chains if chain.SID == self.SID), key=lambda c: c.frames, default=None)

    def verify(self, unit: Unit, number: int, W: int, fact: Fact) -> bool:
        """Whether to count the frame. Until the SID is known, all are counted, and judged afterwards."""
        seen, chain = _Seen(number, W, fact), unit.chain
        if chain and chain.SID ^ step(unit.W ^ chain.SID, distance(number, unit.number)) != W:
            chain = None
        chain = chain or next((chain for chain in self.chains if chain.at(number) == W), None)
        if chain is None:
            known = self.SID is not None
            chain = self._learn(seen)
            if chain is None and not known:
                return True
        elif unit.chain and chain is not unit.chain and not chain.foreign:
            # One return to an earlier timestamp can be a late copy; to and fro is two senders.
            chain.returns += 1
            if chain.returns > 1:
                self._link.state.ledger.add("rssp1.second_sender", self._link, fact)
        if chain is None or chain.foreign:
            self._link.refuse(fact[1], number)
            if chain and (self._refused is None or self._refused[:2] != seen[:2]):
                self._masquerade(chain, seen)
            return False
        chain.frames += 1
        chain.number, chain.T = number, W ^ chain.SID
        if chain is not unit.chain:
            unit.chain, unit.shift = chain, step(chain.SID) ^ chain.SID
        unit.number, unit.W, unit.due = number, W, step(W) ^ unit.shift
        return True

    def _masquerade(self, chain: Chain, seen: _Seen) -> None:
        self._refused, chain.number, chain.T = seen, seen.number, seen.W ^ chain.SID
        sids = {"other": _text(chain.SID), "SID": _text(self.SID or 0)}
        self._link.state.ledger.add("rssp1.other_sid", self._link, seen.fact, number=seen.number, **sids)  # type: ignore[arg-type]

    def _learn(self, seen: _Seen) -> Chain | None:
        doubtful, link = self._doubtful, self._link
        if any(other[:2] == seen[:2] for other in doubtful[-_COMPARED:]):
            return None
        # Words that never agree must not slow the whole run.
        self._failures += 1
        hopeless = self._failures > 64 and self._failures % 64 > 2
        SID = None if hopeless else self._agreed([o for o in doubtful[-_COMPARED:] if o.number != seen.number], seen)
        if SID is None:
            doubtful.append(seen)
            link.state.waiting[self] = None
            if len(doubtful) > _MAX_DOUBTFUL:
                self._blame(doubtful.pop(0))
            return None
        self._failures, stuck = 0, SID == seen.W
        chain = Chain(SID, seen.number, seen.W ^ SID, foreign=self.SID not in (None, SID) and not stuck)
        members = [other for other in doubtful if chain.at(other.number) == other.W]
        self._doubtful = [other for other in doubtful if other not in members]
        if stuck:
            link.state.ledger.add("rssp1.timestamp_stuck", link, seen.fact)
        elif chain.foreign:
            for member in members:
                self._masquerade(chain, member)
        elif self.SID is not None:
            link.state.ledger.add("rssp1.new_seed", link, members[0].fact, number=members[0].number)
        self.SID = SID if self.SID is None else self.SID
        chain.frames = len(members)
        self.chains.insert(0, chain)
        if len(self.chains) > _MAX_CHAINS:
            self.chains.remove(min(self.chains[1:], key=lambda old: old.frames))
        return chain

    def _agreed(self, earlier: list[_Seen], seen: _Seen) -> int | None:
        """Any two frames give some SID. It is believed if it is the known one, the seed, or a third frame's too."""
        found: dict[int, int] = {}
        for other in reversed(earlier):
            cycles = distance(seen.number, other.number)
            SID = _times(step(other.W, cycles) ^ seen.W, _divisor(cycles))
            if SID in (self.SID, seen.W):
                return SID
            # The same bit wrong in several frames looks like another SID on that channel alone.
            if self.SID is not None and 0 in pair(SID ^ self.SID):
                continue
            seeded = not found and other.number and seen.number and step(SID, seen.number) == seen.W ^ SID
            if seeded or found.setdefault(SID, other.number) != other.number:
                return SID
        return None

    def _blame(self, seen: _Seen) -> None:
        chain = self.main_chain()
        wrong = tuple(word != 0 for word in pair(chain.at(seen.number) ^ seen.W)) if chain else ()
        words = _WORDS.get(wrong, _BOTH)  # type: ignore[arg-type]
        self._link.state.ledger.add("rssp1.bad_safety_word", self._link, seen.fact, number=seen.number, words=words)

    def settle(self, now: float) -> bool:
        doubtful = self._doubtful
        if self.SID is None and len({seen.number for seen in doubtful}) < _FEWEST_TO_BLAME:
            return False
        patience = self._link.timeout if self._link.state.live else _PATIENCE_S
        while doubtful and now - doubtful[0].fact[1] > patience:
            self._blame(doubtful.pop(0))
        return bool(doubtful)


def _text(words: int) -> str:
    return "/".join(f"0x{word:08X}" for word in pair(words))
