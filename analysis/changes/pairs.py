"""The two directions of a link together. The tracker follows each by itself, but people speak of the pair."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from railgram.analysis.changes.model import Key, Place
from railgram.analysis.links.link import Link


class Ends(NamedTuple):
    """How changes name a link. `own` is the train, if one of the two is."""

    key: Key
    own: str
    peer: str
    sender: str


@dataclass(slots=True, eq=False)
class Pair:
    key: Key
    own: str
    peer: str
    sides: list[Side] = field(default_factory=list)

    @property
    def links(self) -> list[Link]:
        return [side.link for side in self.sides]


@dataclass(slots=True, eq=False)
class Side:
    """What one end of a pair sends."""

    pair: Pair
    link: Link
    name: str

    @property
    def key(self) -> Key:
        return (*self.pair.key, ("sender", self.name))

    @property
    def is_own(self) -> bool:
        return self.name == self.pair.own

    @property
    def receiver(self) -> str:
        return self.pair.peer if self.is_own else self.pair.own


class Seen(NamedTuple):
    side: Side
    time: float
    place: Place


class Pairs:
    """There are no more of them than the tracker has links."""

    def __init__(self, ends: Callable[[Link], Ends]) -> None:
        self._ends = ends
        self._pairs: dict[Key, Pair] = {}
        self._sides: dict[Link, tuple[object, Side]] = {}

    def side(self, link: Link) -> Side:
        """A link moves to another pair when its packets show more of who its ends are."""
        link = link.merged
        known = link.addresses, link.ids, link.roles
        if link not in self._sides or self._sides[link][0] != known:
            key, own, peer, sender = self._ends(link)
            pair = self._pairs.setdefault(key, Pair(key, own, peer))
            side = next((each for each in pair.sides if each.link is link and each.name == sender), None)
            if side is None:
                pair.sides.append(side := Side(pair, link, sender))
            self._sides[link] = known, side
        return self._sides[link][1]
