"""Fuzz cases. A name picks the fault and a seed picks all else, so that any case can be made again alone."""

from __future__ import annotations

import re
from collections import ChainMap
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from itertools import count
from random import Random
from typing import Any, NamedTuple
from zlib import crc32

from railgram.harness.fuzzing.catalogue import Catalogue
from railgram.harness.fuzzing.subjects import Subject
from railgram.schema.generate.examples import DeadEnd, Drawer, Steer, legal_value
from railgram.schema.generate.mutations import BrokenRule, Expected, Fault, Mutant, Value, edited, simpler
from railgram.schema.generate.specimens import Specimen
from railgram.schema.message import Message
from railgram.schema.steps import Count, Number
from railgram.schema.values import Bits
from railgram.support.findings import EncodeError, InputError
from railgram.support.userfiles import did_you_mean

SEEDS_A_RUN = 1_000_000
"""A run with seed S gives its rounds the seeds S * 1,000,000, S * 1,000,000 + 1, and so on."""
_SEEDS_A_POOL = 50
_POOL = 6
_DRAWS, _DRAWS_FOR_A_RULE = 12, 80
_LONG_LIST, _DRAWS_FOR_A_LONG_LIST = 64, 2
_VARIED_FIELDS = 3


class Recipe(NamedTuple):
    fault: Fault
    source: Specimen
    roll: int
    mutant: Mutant
    changes: Mapping[int, int]


@dataclass(slots=True)
class Case:
    """One input, and what a decoder must do with it: `accept`, `reject`, or `either` without crashing or hanging."""

    name: str
    seed: int
    data: bytes
    expected: Expected
    rule: str
    """The code of the finding that is due, or `valid`, `legal_value` or `reserved`."""
    path: str = ""
    clause: str = ""
    recipe: Recipe | None = field(default=None, repr=False, compare=False)

    @property
    def id(self) -> str:
        return f"{self.name}@{self.seed}"

    def to_json(self) -> dict[str, Any]:
        about = {"rule": self.rule, "path": self.path, "clause": self.clause}
        return {"id": self.id, "hex": self.data.hex(), "expected": self.expected, **about}


def split_id(case_id: str) -> tuple[str, int]:
    name, _, seed = case_id.strip().rpartition("@")
    if not name or not (seed.isascii() and seed.isdigit() and len(seed) < 40):
        raise InputError(f"{case_id[:200]!r} is not a case; write NAME@SEED, as a report prints it")
    return name, int(seed)


def selected(names: Collection[str], only: Collection[str]) -> list[str]:
    """A pattern is a shell wildcard. One with no wildcard may match any run of a name's parts."""
    if only and set(only) <= set(names):
        return list(dict.fromkeys(only))
    for pattern in only:
        if not any(_fits(name, pattern) for name in names):
            parts = dict.fromkeys(part for name in names for part in name.split("/"))
            raise InputError(f"no case fits {pattern[:200]!r}; {did_you_mean(pattern, parts)}")
    return [name for name in names if not only or any(_fits(name, pattern) for pattern in only)]


def _fits(name: str, pattern: str) -> bool:
    parts = f"/{name}/" + re.sub(r"-\d+$", "/", f"/{name}")  # a second rule of one code is CODE-2
    return f"/{pattern}/" in parts or f".{pattern}/" in parts or fnmatchcase(name, pattern)


class Generator:
    """Drawing a message takes a millisecond, so neighbouring seeds share their messages and differ in free fields."""

    def __init__(self, subject: Subject) -> None:
        self.subject = subject
        self.catalogue = Catalogue(subject.schema, subject.size, subject.without)
        self.faults = subject.adapt(self.catalogue.faults)
        self.unreached: set[str] = set()
        """Faults for which no message was found that has this fault and no other."""
        self._pool_seed = -1
        self._pool: dict[tuple[type[Message], int], Specimen | None] = {}
        self._recipes: dict[str, Recipe | None] = {}

    def stream(self, seed: int = 0, only: Collection[str] = (), rounds: int | None = None) -> Iterator[Case]:
        """Round after round, each with every fault once, in an order that spreads a short run over all messages."""
        names = selected(self.faults, only)
        Random(seed).shuffle(names)
        for number in count() if rounds is None else range(rounds):
            for name in names:
                if case := self.make(name, seed * SEEDS_A_RUN + number):
                    yield case
                elif number == 0:
                    self.unreached.add(name)
            if not (names := [name for name in names if name not in self.unreached]):
                return

    def case(self, case_id: str) -> Case:
        name, seed = split_id(case_id)
        if name not in self.faults:
            raise InputError(f"{self.subject.name} has no case {name[:200]!r}; {did_you_mean(name, self.faults)}")
        if case := self.make(name, seed):
            return case
        raise InputError(f"seed {seed} gives no message with the fault {name} alone")

    def case_from(self, name: str, seed: int, specimen: Specimen, roll: int) -> Case | None:
        """The fault in a message of the caller's."""
        mutant = self.faults[name].apply(specimen, roll)
        return mutant and self._finish(name, seed, Recipe(self.faults[name], specimen, roll, mutant, {}))

    def smaller(self, case: Case) -> Iterator[Case]:
        """Simpler cases with the same fault and the same verdict."""
        assert case.recipe
        _, source, roll, mutant, changes = case.recipe
        if changes and mutant.specimen is source:
            values = [(source.free[index], value) for index, value in changes.items()]
            source = edited(source, [(p, v if isinstance(p.step, Number) else _as_bytes(v, p)) for p, v in values])
        for specimen in simpler(source):
            found = self.case_from(case.name, case.seed, specimen, roll)
            if found and found.expected == case.expected and len(found.data) <= len(case.data):
                yield found

    def make(self, name: str, seed: int) -> Case | None:
        """None if this seed gives no message with that fault alone."""
        if seed // _SEEDS_A_POOL != self._pool_seed:
            self._pool_seed, self._pool, self._recipes = seed // _SEEDS_A_POOL, {}, {}
        if name not in self._recipes:
            self._recipes[name] = self._search(name)
        if (recipe := self._recipes[name]) is None:
            return None
        fault, source, roll, mutant, _ = recipe
        rng = Random(seed << 32 | crc32(name.encode()))
        if fault.varies and (fresh := fault.apply(source, new_roll := rng.getrandbits(64))):
            roll, mutant = new_roll, fresh
        free, changes = mutant.specimen.free, {}
        for _ in range(_VARIED_FIELDS if free else 0):
            index = int(rng.random() * len(free))
            step, _, _, start, end, _ = free[index]
            changes[index] = legal_value(step, rng) if isinstance(step, Number) else rng.getrandbits(end - start)
        return self._finish(name, seed, Recipe(fault, source, roll, mutant, changes))

    def _finish(self, name: str, seed: int, recipe: Recipe) -> Case:
        fault, mutant = recipe.fault, recipe.mutant
        data = self.subject.finish(mutant.render(recipe.changes), fault, mutant)
        path = mutant.place.path if mutant.place else ""
        return Case(name, seed, data, mutant.expected, fault.rule, path, fault.clause, recipe)

    def _search(self, name: str) -> Recipe | None:
        """A message on which the verdict is certain, or else any that takes the fault."""
        fault, fallback = self.faults[name], None
        for specimen, roll, is_drawn in self._candidates(fault, Random(self._pool_seed << 32 | crc32(name.encode()))):
            if is_drawn and fallback:
                break
            if specimen and (mutant := fault.apply(specimen, roll)):
                recipe = Recipe(fault, specimen, roll, mutant, {})
                if mutant.expected != "either":
                    return recipe
                fallback = fallback or recipe
        return fallback

    def _candidates(self, fault: Fault, rng: Random) -> Iterator[tuple[Specimen | None, int, bool]]:
        is_rule, first = isinstance(fault, BrokenRule), rng.randrange(_POOL)
        for index in range(0 if is_rule else _POOL):
            yield self._pooled(fault.kind, (first + index) % _POOL), rng.getrandbits(64), False
        is_long = isinstance(fault, Value) and isinstance(fault.step, Count) and fault.spans[0][0] > _LONG_LIST
        for attempt in range(_DRAWS_FOR_A_RULE if is_rule else _DRAWS_FOR_A_LONG_LIST if is_long else _DRAWS):
            yield None, 0, True  # lets the caller stop before the costly draw
            roll = rng.getrandbits(64)
            kind, steer = fault.steer(self.subject.schema.layouts, roll)
            quiet = attempt < 3 and not is_rule and fault.rule != "illegal_value"
            yield self._draw(kind, steer._replace(lean=attempt % 4 < 3), rng, quiet=quiet), roll, False

    def _pooled(self, kind: type[Message], index: int) -> Specimen | None:
        if (kind, index) not in self._pool:
            rng, best = Random(f"{self._pool_seed} {self.catalogue.titles[kind]} {index}"), None
            for attempt in range(_DRAWS):
                found = self._draw(kind, Steer(lean=index == 0 or attempt > 3), rng, quiet=attempt < 3)
                if found and found.breaches is not None and not any(breach.is_error for breach in found.breaches):
                    best = found
                    if not found.breaches or attempt > 1:  # some messages always give a warning
                        break
            self._pool[kind, index] = best
        return self._pool[kind, index]

    def _draw(self, kind: type[Message], steer: Steer, rng: Random, *, quiet: bool) -> Specimen | None:
        schema = self.subject.schema
        drawer = Drawer(schema.layouts, rng, quiet, steer._replace(without=self.subject.without))
        try:
            return Specimen(schema, drawer.record(schema.root, ChainMap(), kind), self.subject.size)
        except (DeadEnd, EncodeError):
            return None


def _as_bytes(value: int, place: Any) -> bytes:
    return (
        Bits.from_int(value, place.end - place.start) if place.step.granule == 1 else value.to_bytes(len(place.value))
    )
