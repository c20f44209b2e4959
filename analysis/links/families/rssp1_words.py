"""RSSP-I's safety words without the configuration: infer each sender's SID, then hold every frame to it.

A pair of words is one integer here, channel 1 above channel 2. W is SID ^ T, which any RSD gives away.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from railgram.analysis.links.context import Context
from railgram.analysis.links.families.fields import start_of
from railgram.analysis.links.frames import Moment
from railgram.analysis.links.link import Link
from railgram.analysis.links.rows import NONE, Leased, WordRow
from railgram.analysis.links.safety_words import WordTables
from railgram.protocols.rssp1.frames import CRC16, RSD, SCHEMA
from railgram.protocols.rssp1.safety import CHANNELS, REVERSED_BYTES, Pair
from railgram.schema.marks import place_of
from railgram.schema.readers.columns.crc import crc_table
from railgram.support.findings import Text
from railgram.support.wrapping import distance_32

DATA_START, CRC_BYTES = start_of(SCHEMA, RSD, "user_data"), CRC16.bits // 8
_WORD = 0xFFFFFFFF
_COMPARED = 6
_MAX_CHAINS, _MAX_DOUBTFUL, _FEWEST_TO_BLAME = 8, 16, 4
_LONGEST_DOUBT_S = 10.0
_WORDS: dict[tuple[bool, ...], Text] = {(True, False): Text("SVC_1", "SVC_1"), (False, True): Text("SVC_2", "SVC_2")}
_BOTH = Text("the pair SVC_1, SVC_2", "SVC_1和SVC_2")
_ONE, _TWO = CHANNELS


@cache
def word_tables() -> WordTables:
    crc_1, crc_2 = (crc_table(channel.unreflected_crc) for channel in CHANNELS)
    steps = [each.step(value << 8 * byte) for each in CHANNELS for byte in range(4) for value in range(256)]
    places = [*(place_of(SCHEMA, name, RSD).at for name in ("SVC_1", "SVC_2")), DATA_START, CRC_BYTES]
    others = steps, list(REVERSED_BYTES), [channel.SYSCHK for channel in CHANNELS], places
    return WordTables(crc_1, crc_2, *(np.array(each, np.int64) for each in others))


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
        return self.SID ^ step(self.T, distance_32(number, self.number))

    @property
    def seed(self) -> int:
        return step(self.T, -self.number)


class _Seen(NamedTuple):
    number: int
    W: int
    at: Moment

    def is_copy_of(self, other: _Seen) -> bool:
        return (self.number, self.W) == (other.number, other.W)


class Timestamp(Leased[WordRow]):
    """Where one unit's stands."""

    def __init__(self, context: Context) -> None:
        super().__init__(context.words, WordRow(number=NONE))
        self.chain: Chain | None = None

    def predicts(self, seen: _Seen) -> bool:
        row, SID = self.row, self.chain.SID if self.chain else 0
        T = joined((row.word_1, row.word_2)) ^ SID
        return self.chain is not None and SID ^ step(T, distance_32(seen.number, row.number)) == seen.W


class Words:
    def __init__(self, context: Context, link: Link) -> None:
        self._context, self._link = context, link
        self.SID: int | None = None
        self._timestamps: list[Timestamp] = []
        self._chains: list[Chain] = []
        self._doubtful: list[_Seen] = []
        self._refused: _Seen | None = None
        self._failures = 0

    def new_timestamp(self) -> Timestamp:
        self._timestamps.append(timestamp := Timestamp(self._context))
        return timestamp

    def main_chain(self) -> Chain | None:
        self._count_frames()
        return max((chain for chain in self._chains if chain.SID == self.SID), key=lambda c: c.frames, default=None)

    def _count_frames(self) -> None:
        """Those that the kernel has taken."""
        for timestamp in self._timestamps:
            if timestamp.chain:
                timestamp.chain.frames += timestamp.row.frames
                timestamp.row.frames = 0

    def verify(self, timestamp: Timestamp, number: int, W: int, at: Moment) -> bool:
        """Whether to count the frame. Until the SID is known, all are counted, and judged afterwards."""
        self._count_frames()
        seen = _Seen(number, W, at)
        chain = timestamp.chain if timestamp.predicts(seen) else None
        chain = chain or next((chain for chain in self._chains if chain.at(number) == W), None)
        if chain is None:
            known = self.SID is not None
            chain = self._learn(seen)
            if chain is None and not known:
                return True
        elif timestamp.chain and chain is not timestamp.chain and not chain.foreign:
            # One return to an earlier timestamp can be a late copy; to and fro is two senders.
            chain.returns += 1
            if chain.returns > 1:
                self._context.fault("rssp1.second_sender", self._link, at)
        if chain is None or chain.foreign:
            self._link.note_spoiled(at.time, number)
            if chain and not (self._refused and seen.is_copy_of(self._refused)):
                self._masquerade(chain, seen)
            return False
        chain.frames += 1
        chain.number, chain.T, timestamp.chain, row = number, W ^ chain.SID, chain, timestamp.row
        row.number, (row.word_1, row.word_2), (row.sid_1, row.sid_2) = number, pair(W), pair(chain.SID)
        return True

    def _masquerade(self, chain: Chain, seen: _Seen) -> None:
        self._refused, chain.number, chain.T = seen, seen.number, seen.W ^ chain.SID
        other, own = _text(chain.SID), _text(self.SID or 0)
        self._context.fault("rssp1.other_sid", self._link, seen.at, number=seen.number, other=other, SID=own)

    def _learn(self, seen: _Seen) -> Chain | None:
        doubtful, link = self._doubtful, self._link
        if any(seen.is_copy_of(other) for other in doubtful[-_COMPARED:]):
            return None
        # Words that never agree must not slow the whole run.
        self._failures += 1
        hopeless = self._failures > 64 and self._failures % 64 > 2
        SID = None if hopeless else self._agreed([o for o in doubtful[-_COMPARED:] if o.number != seen.number], seen)
        if SID is None:
            doubtful.append(seen)
            self._context.waiting[self] = None
            if len(doubtful) > _MAX_DOUBTFUL:
                self._blame(doubtful.pop(0))
            return None
        self._failures, stuck = 0, SID == seen.W
        chain = Chain(SID, seen.number, seen.W ^ SID, foreign=self.SID not in (None, SID) and not stuck)
        members = [other for other in doubtful if chain.at(other.number) == other.W]
        self._doubtful = [other for other in doubtful if other not in members]
        if stuck:
            self._context.fault("rssp1.timestamp_stuck", link, seen.at)
        elif chain.foreign:
            for member in members:
                self._masquerade(chain, member)
        elif self.SID is not None:
            self._context.fault("rssp1.new_seed", link, members[0].at, number=members[0].number)
        self.SID = SID if self.SID is None else self.SID
        chain.frames = len(members)
        self._chains.insert(0, chain)
        if len(self._chains) > _MAX_CHAINS:
            self._chains.remove(min(self._chains[1:], key=lambda old: old.frames))
        return chain

    def _agreed(self, earlier: list[_Seen], seen: _Seen) -> int | None:
        """Any two frames give some SID. It is believed if it is the known one, the seed, or a third frame's too."""
        found: dict[int, int] = {}
        for other in reversed(earlier):
            cycles = distance_32(seen.number, other.number)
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
        words = _WORDS.get(wrong, _BOTH)
        self._context.fault("rssp1.bad_safety_word", self._link, seen.at, number=seen.number, words=words)

    def settle(self, now: float) -> bool:
        doubtful = self._doubtful
        if self.SID is None and len({seen.number for seen in doubtful}) < _FEWEST_TO_BLAME:
            return False
        longest = self._link.timeout if self._context.live else _LONGEST_DOUBT_S
        while doubtful and now - doubtful[0].at.time > longest:
            self._blame(doubtful.pop(0))
        return bool(doubtful)


def _text(words: int) -> str:
    return "/".join(f"0x{word:08X}" for word in pair(words))
