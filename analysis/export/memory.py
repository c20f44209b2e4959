"""What decoding remembers for longer than a part's lead-in, such as profiles, known flows and handshakes.

A part that runs beside earlier ones starts from a guess of this. It notes what it relied on, so that the guess can be
checked once those have finished, and the part made again if the guess could have changed a row.
"""

from __future__ import annotations

from collections.abc import Mapping
from hashlib import sha256
from itertools import islice
from typing import Protocol, TypedDict

from railgram.captures.driver import Driver
from railgram.captures.registry import family_named
from railgram.schema.family import Memory, Tolerances
from railgram.support.bounded import CAPACITY
from railgram.support.datagrams import Endpoint

_MOST_SUBJECTS = 2 * CAPACITY

Memories = dict[str, dict[str, str]]
"""Each keeper's `Memory`, with its words joined by spaces so that JSON can hold it."""


class Keeper(Protocol):
    """A family's `Reader`, or anything else with these methods of it."""

    def memory(self) -> Memory: ...
    def recall(self, memory: Memory) -> None: ...
    def tolerances(self) -> Tolerances | None: ...


class KnownFlows:
    """The driver takes a UDP flow to go on with what it has carried, so that its damaged frames are reported."""

    def __init__(self, driver: Driver) -> None:
        self._driver = driver

    def memory(self) -> Memory:
        memory: Memory = {}
        for (source, destination), family in self._driver.flows.items():
            memory["flow", *map(str, (*source, *destination))] = (family.name,)
            memory["port", str(min(source.port, destination.port))] = ("known",)
        return memory

    def recall(self, memory: Memory) -> None:
        for (subject, *ends), (name,) in memory.items():
            if subject == "flow":
                source, destination = map(Endpoint, ends[::2], map(int, ends[1::2]))
                self._driver.expect(source, destination, family_named(name))

    def tolerances(self) -> Tolerances | None:
        """Only a datagram that gave no record could have gained. The tally has its lower port, or 0 past its limit."""
        ports = [port for transport, port in self._driver.tally.undecoded if transport == "udp"]
        return None if 0 in ports else {("port", str(port)): [()] for port in ports}


class Reliance(TypedDict):
    """By keeper."""

    digests: dict[str, str]
    """Of the memories that a part started from."""
    tolerances: dict[str, dict[str, list[str]]]


def memories_of(keepers: Mapping[str, Keeper]) -> Memories:
    return {
        name: {" ".join(subject): " ".join(words) for subject, words in keeper.memory().items() if words}
        for name, keeper in keepers.items()
    }


def recall(keepers: Mapping[str, Keeper], memories: Memories) -> None:
    for name, keeper in keepers.items():
        keeper.recall({tuple(key.split(" ")): tuple(text.split(" ")) for key, text in memories.get(name, {}).items()})


def changes(before: Memories, after: Memories) -> Memories:
    """A subject that has been forgotten has no words."""
    return {
        name: dict.fromkeys(before[name].keys() - memory.keys(), "")
        | {subject: text for subject, text in memory.items() if before[name].get(subject) != text}
        for name, memory in after.items()
    }


def learn(memories: Memories, changed: Memories) -> None:
    for name, news in changed.items():
        memory = memories.setdefault(name, {})
        for subject, text in news.items():
            memory.pop(subject, None)
            if text:
                memory[subject] = text
        for oldest in list(islice(memory, max(len(memory) - _MOST_SUBJECTS, 0))):
            del memory[oldest]


def _digests(memories: Memories) -> dict[str, str]:
    return {name: sha256(repr(sorted(each.items())).encode()).hexdigest() for name, each in memories.items() if each}


def reliance(started_from: Memories, keepers: Mapping[str, Keeper]) -> Reliance:
    """Of a part that has been read to its end by these keepers."""
    tolerances = {
        name: {" ".join(subject): list(map(" ".join, values)) for subject, values in tolerated.items()}
        for name, keeper in keepers.items()
        if (tolerated := keeper.tolerances()) is not None
    }
    return {"digests": _digests(started_from), "tolerances": tolerances}


def was_right(relied: Reliance, truth: Memories) -> bool:
    """Whether the part would have given the same rows, had it started from `truth`."""
    digests = _digests(truth)
    for name in digests.keys() | relied["digests"].keys():
        if digests.get(name) != relied["digests"].get(name):
            tolerated, memory = relied["tolerances"].get(name), truth.get(name, {})
            if tolerated is None or any(memory.get(subject, "") not in values for subject, values in tolerated.items()):
                return False
    return True
