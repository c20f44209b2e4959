"""Two live ends in memory. An input is a script for the network between them, which loses and spoils frames."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator
from enum import IntEnum, auto
from random import Random
from typing import NamedTuple

from tests.fuzz.mutations import damage
from tests.fuzz.target import Part

_MOVE_BYTES, _MOST_MOVES = 4, 60
LONGEST_SCRIPT = 1 + _MOVE_BYTES * _MOST_MOVES
_CYCLES_TO_RECOVER = 80


class Action(IntEnum):
    RUN = 0
    CYCLE = auto()
    PASS_ON = auto()
    LOSE = auto()
    DELAY = auto()
    REPLAY = auto()
    REFLECT = auto()
    SPLIT = auto()
    FLIP = auto()
    FLIP_SEALED = auto()
    DAMAGE_SEALED = auto()
    FORGE = auto()
    SILENCE = auto()
    SEVER = auto()


class Move(NamedTuple):
    action: Action
    side: int
    network: int
    place: int
    value: int


def moves(script: bytes) -> Iterator[Move]:
    for at in range(0, len(script) - _MOVE_BYTES + 1, _MOVE_BYTES):
        action, route, place, value = script[at : at + _MOVE_BYTES]
        yield Move(Action(action % len(Action)), route & 1, route >> 1 & 1, place, value)


def damage_script(script: bytes, rng: Random) -> bytes:
    """Puts in, replaces or takes out whole moves, so that the others keep their meaning."""
    at = rng.randrange(len(script) // _MOVE_BYTES + 1) * _MOVE_BYTES
    move = bytes((rng.randrange(len(Action)), rng.randrange(4), rng.randrange(64), rng.randrange(256)))
    return script[:at] + move * rng.choice((0, 1, 1, 1, 2)) + script[at + rng.choice((0, 0, _MOVE_BYTES)) :]


class Flight(NamedTuple):
    to: int
    network: int
    data: bytes
    """Empty for the end of a TCP stream."""


class Pair(ABC):
    """Sides 0 and 1 send each other numbered messages in every cycle."""

    protects_data = True
    """Whether a checksum that was put right still gets no false message through."""

    def __init__(self) -> None:
        self.flying: deque[Flight] = deque()
        self.is_honest = True
        """Until a frame was spoilt in a way that the protocol does not claim to detect."""
        self._history: list[Flight] = []
        self._sent, self._delivered = [0, 0], [0, 0]

    @abstractmethod
    def cycle(self) -> None: ...

    @abstractmethod
    def receive(self, flight: Flight) -> None: ...

    def seal(self, data: bytes) -> bytes:
        """Put lengths and checksums right."""
        return data

    def forge(self, data: bytes) -> bytes:
        """Make it as a peer that has the key would."""
        return self.seal(data)

    def sever(self, side: int, network: int) -> None:  # noqa: B027
        """TCP ends for this side. The other finds out when it next sends."""

    def transmit(self, side: int, network: int, data: bytes) -> None:
        self.flying.append(Flight(1 - side, network, data))
        if data:
            self._history.append(self.flying[-1])

    def forget(self, network: int) -> None:
        """A new TCP connection carries nothing of the old one."""
        self.flying = deque(each for each in self.flying if each.network != network)

    def next_message(self, side: int) -> bytes:
        self._sent[side] += 1
        return b"%d:%d" % (side, self._sent[side])

    def deliver(self, side: int, message: bytes) -> None:
        sender, _, digits = message.partition(b":")
        number = int(digits) if sender == b"%d" % (1 - side) and digits.isdigit() else 0
        if self.is_honest:
            assert 0 < number <= self._sent[1 - side], "a message was delivered that the peer did not send"
            assert number > self._delivered[side], "a message was delivered twice, or out of order"
        self._delivered[side] = number

    def play(self, script: bytes) -> None:
        """Whatever the script does, messages must flow both ways again once the network is sound."""
        for move in moves(script):
            self._make(move)
        before = self._sent.copy()
        for _ in range(_CYCLES_TO_RECOVER):
            self._run()
            if all(self._delivered[1 - side] > before[side] for side in (0, 1)):
                return
        raise AssertionError("the link does not recover")

    def _run(self) -> None:
        while self.flying:
            self.receive(self.flying.popleft())
        self.cycle()

    def _make(self, move: Move) -> None:
        match move.action:
            case Action.RUN:
                for _ in range(1 + move.value % 4):
                    self._run()
            case Action.CYCLE:
                self.cycle()
            case Action.SILENCE:
                for _ in range(1 + move.value % 12):
                    self.cycle()
                    self.flying = deque(each for each in self.flying if each.to != move.side and move.place & 1)
            case Action.SEVER:
                self.sever(move.side, move.network)
            case Action.REPLAY | Action.REFLECT if self._history:
                old = self._history[-1 - move.value % len(self._history)]
                self._replay(Flight(old.to ^ (move.action is Action.REFLECT), move.network, old.data))
            case _ if self.flying:
                self._tamper(move, self.flying.popleft())

    def _replay(self, flight: Flight) -> None:
        self.is_honest &= self.protects_data
        self.receive(flight)

    def _tamper(self, move: Move, flight: Flight) -> None:
        data, at = flight.data, move.place % (len(flight.data) or 1)
        if move.action is Action.LOSE:
            return
        if move.action is Action.DELAY:
            self.flying.append(flight)
            return
        if move.action is Action.PASS_ON or not data:
            self.receive(flight)
            return
        flipped = data[:at] + bytes([data[at] ^ move.value]) + data[at + 1 :]
        if move.action is Action.SPLIT:
            pieces = [data[:at], data[at:]]
        elif move.action is Action.FLIP:
            pieces = [flipped]
        elif move.action is Action.FLIP_SEALED:
            pieces = [self.seal(flipped)]
        elif move.action is Action.DAMAGE_SEALED:
            pieces = [self.seal(damage(data, Random(move.place << 8 | move.value)))]
        else:
            pieces, self.is_honest = [self.forge(flipped)], False
        self.is_honest &= self.protects_data or move.action is Action.SPLIT
        for piece in filter(None, pieces):
            self.receive(flight._replace(data=piece))


def _seeds() -> Iterator[bytes]:
    """Each step of a handshake, so that damage meets every state; then each action on a link that is up."""
    step = bytes((Action.PASS_ON, 0, 0, 0))
    yield from (bytes((Action.CYCLE, 0, 0, 0)) + step * count for count in range(12))
    yield from (bytes((Action.RUN, 0, 0, 3) * 2 + (action, 0, 12, 11)) for action in Action)


def scripted(name: str, make: Callable[[], Pair]) -> Part:
    return Part(name, lambda script: make().play(script), _seeds, damage_script)
