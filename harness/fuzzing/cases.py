"""Fuzz cases. A name picks the fault and a seed picks all else, so that any case can be made again alone."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import count, islice
from random import Random
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary
from zlib import crc32

from railgram.harness.fuzzing.catalogue import Catalogue
from railgram.harness.fuzzing.selection import LeftOut, left_out, selected
from railgram.harness.fuzzing.subjects import Subject
from railgram.schema.generate.examples import DeadEnd, Drawer, Steer, legal_value
from railgram.schema.generate.mending import mended
from railgram.schema.generate.mutations import BrokenRule, Expected, Fault, Mutant, Value, edited, simpler
from railgram.schema.generate.specimens import Place, Specimen
from railgram.schema.message import Message
from railgram.schema.steps import Count, Number, Opaque
from railgram.schema.values import Bits
from railgram.support.findings import SEMICOLON, EncodeError, InputError, Text
from railgram.support.userfiles import did_you_mean

SEEDS_A_RUN = 1_000_000
"""A run with seed S gives its rounds seeds from S * 1,000,000 on. The last of that million has each fault alone."""
_SEEDS_A_POOL = 50
_POOL = 6
_DRAWS, _DRAWS_FOR_A_RULE = 12, 80
_LONG_LIST, _DRAWS_FOR_A_LONG_LIST = 64, 2
_VARIED_FIELDS, _DRAWS_FOR_A_VALUE = 3, 8
LEGAL_RULES = ("valid", "legal_value", "reserved")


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
    is_control: bool = False
    """It is the case of this name and seed without its fault."""

    @property
    def id(self) -> str:
        """What `--case` takes to make it again."""
        return f"{self.name}@{self.seed}"

    @property
    def variants(self) -> frozenset[type[Message]]:
        """The types of packet and message that it is made of."""
        return self.recipe.source.variants if self.recipe else frozenset()

    def to_json(self) -> dict[str, Any]:
        """As in a report, or a line of a vector file."""
        about = {"rule": self.rule, "path": self.path, "clause": self.clause}
        return {"id": self.id, "hex": self.data.hex(), "expected": self.expected, **about}


def split_id(case_id: str) -> tuple[str, int]:
    name, _, seed = case_id.strip().rpartition("@")
    if not name or not (seed.isascii() and seed.isdigit() and len(seed) < 40):
        raise InputError(
            Text(
                f"{case_id[:200]!r} is not a case; write NAME@SEED, as a report prints it",
                f"{case_id[:200]!r}不是用例；请按报告中的写法写成NAME@SEED",
            )
        )
    return name, int(seed)


def alone_seed(seed: int) -> int:
    """Of the round of the same run in which each fault is alone in the plainest message that can have it."""
    return seed - seed % SEEDS_A_RUN + SEEDS_A_RUN - 1


def _round_seeds(run: int) -> Iterator[int]:
    """The first pools last for few rounds, so that even a short run sees messages of many shapes."""
    first = run * SEEDS_A_RUN
    yield alone_seed(first)
    for pool in count():
        start = first + pool * _SEEDS_A_POOL
        yield from range(start, start + min(pool + 1, _SEEDS_A_POOL))


@dataclass
class _Pool:
    """Drawing a message takes a millisecond, so neighbouring seeds share their messages and differ in free fields."""

    seed: int = -1
    is_alone: bool = False
    specimens: dict[tuple[type[Message], int], Specimen | None] = field(default_factory=dict)
    recipes: dict[str, Recipe | None] = field(default_factory=dict)


class Generator:
    def __init__(self, subject: Subject) -> None:
        self.subject = subject
        self.catalogue = Catalogue(subject.schemas, subject.size, subject.without)
        self.faults = subject.adapt(self.catalogue.faults)
        self.unreached: set[str] = set()
        """Faults for which no message was found that has this fault and no other."""
        self._pools = {False: _Pool(), True: _Pool()}
        self._mended: WeakKeyDictionary[Specimen, Specimen | None] = WeakKeyDictionary()

    def stream(self, seed: int = 0, only: Collection[str] = (), rounds: int | None = None) -> Iterator[Case]:
        """Round after round, each with every fault once, in an order that spreads a short run over all messages."""
        names = selected(self.faults, only)
        Random(seed).shuffle(names)
        names, reached = self._each_rule_first(names), set()
        for number, round_seed in enumerate(islice(_round_seeds(seed), rounds)):
            for name in names:
                if case := self.make(name, round_seed):
                    reached.add(name)
                    self.unreached.discard(name)
                    yield case
                elif name not in reached:
                    self.unreached.add(name)
            if number and not (names := [name for name in names if name in reached]):
                return

    def _each_rule_first(self, names: list[str]) -> list[str]:
        """One case of each message, rule and field comes before the second of any."""
        first: dict[object, str] = {}
        for name in sorted(names, key=lambda name: self.faults[name].rule in LEGAL_RULES):
            fault = self.faults[name]
            if fault.rule == "valid" or isinstance(fault, BrokenRule):
                first[name] = name
            elif fault.rule not in LEGAL_RULES:
                first.setdefault((fault.kind, fault.field, fault.rule), name)
            first.setdefault((fault.kind, fault.field), name)
        leading = set(first.values())
        return sorted(names, key=lambda name: name not in leading)

    def left_out(self, names: Collection[str]) -> LeftOut | None:
        return left_out(self.faults, names, self.catalogue.related({self.faults[name].kind for name in names}))

    def case(self, case_id: str) -> Case:
        name, seed = split_id(case_id)
        if name not in self.faults:
            raise InputError(
                Text(
                    f"{self.subject.name} has no case {name[:200]!r}", f"{self.subject.name}没有用例{name[:200]!r}"
                ).then(SEMICOLON, did_you_mean(name, self.faults))
            )
        if case := self.make(name, seed):
            return case
        raise InputError(
            Text(f"seed {seed} gives no message with the fault {name} alone", f"种子{seed}无法生成只含故障{name}的消息")
        )

    def case_from(self, name: str, seed: int, specimen: Specimen, roll: int) -> Case | None:
        """The fault in a message of the caller's."""
        mutant = self.faults[name].apply(specimen, roll)
        return mutant and self._finish(name, seed, Recipe(self.faults[name], specimen, roll, mutant, {}))

    def control(self, case: Case) -> Case | None:
        """The legal case from which an illegal one differs in one thing only; None if none was found."""
        assert case.recipe
        _, source, roll, mutant, changes = case.recipe
        if (legal := self._legal(source)) is None:
            return None
        if changes and legal is not mutant.specimen:
            same = {(place.path, place.end - place.start): index for index, place in enumerate(legal.free)}
            places = ((mutant.specimen.free[index], value) for index, value in changes.items())
            changes = {same[key]: value for p, value in places if (key := (p.path, p.end - p.start)) in same}
        valid = Fault(kind=type(legal.message))
        unharmed = Mutant(legal, "either" if legal.breaches else "accept")
        return self._finish(case.name, case.seed, Recipe(valid, legal, roll, unharmed, changes))

    def plain(self, kind: type[Message], seed: int) -> Case | None:
        """The legal case that holds a `kind` and as little else as it can, in the run of this seed."""
        name = f"{self.catalogue.titles.get(kind)}/valid"
        return self.make(name, alone_seed(seed)) if name in self.faults else None

    def own_fields(self, case: Case) -> list[str]:
        """The names of the values in the message that the case is named after."""
        assert case.recipe
        return case.recipe.mutant.specimen.value_names.get(self.faults[case.name].kind, [])

    def owner(self, case: Case, name: str) -> str:
        """The message of a case that has this field. If several have, or none, that is the one it is named after."""
        assert case.recipe
        kinds = {type(place.record.message) for place in case.recipe.source.places if place.step.name == name}
        return self.catalogue.titles[kinds.pop() if len(kinds) == 1 else self.faults[case.name].kind]

    def fields(self, case: Case) -> dict[str, Any]:
        """The values that were written into a legal case."""
        assert case.recipe
        return case.recipe.mutant.specimen.fields(self._render(case.recipe), self.subject.wrapper_names)

    def smaller(self, case: Case) -> Iterator[Case]:
        """Simpler cases with the same fault and the same verdict."""
        assert case.recipe
        fault, source, roll, mutant, changes = case.recipe
        if changes and mutant.specimen is source:
            values = [(source.free[index], value) for index, value in changes.items()]
            source = edited(source, [(p, v if isinstance(p.step, Number) else _as_bytes(v, p)) for p, v in values])
        for specimen in simpler(source):
            if (smaller := fault.apply(specimen, roll)) and smaller.expected == case.expected:
                found = self._finish(case.name, case.seed, Recipe(fault, specimen, roll, smaller, {}))
                if len(found.data) <= len(case.data):
                    yield found

    def make(self, name: str, seed: int) -> Case | None:
        """None if this seed gives no message with that fault alone."""
        is_alone = seed == alone_seed(seed)
        if (pool := self._pools[is_alone]).seed != seed // _SEEDS_A_POOL:
            pool = self._pools[is_alone] = _Pool(seed // _SEEDS_A_POOL, is_alone)
        if name not in pool.recipes:
            pool.recipes[name] = self._search(name, pool)
        if (recipe := pool.recipes[name]) is None or is_alone:
            return recipe and self._finish(name, seed, recipe)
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

    def _render(self, recipe: Recipe) -> bytes:
        return self.subject.signed(recipe.mutant.render(recipe.changes), recipe.fault, recipe.mutant)

    def _finish(self, name: str, seed: int, recipe: Recipe) -> Case:
        fault, mutant, data = recipe.fault, recipe.mutant, self._render(recipe)
        data = self.subject.enclose(data) if self.subject.enclose else data
        path, is_control = mutant.place.path if mutant.place else "", fault is not self.faults[name]
        return Case(name, seed, data, mutant.expected, fault.rule, path, fault.clause, recipe, is_control)

    def _legal(self, source: Specimen) -> Specimen | None:
        if source.is_legal:
            return source
        if source not in self._mended:
            self._mended[source] = mended(source)
        return self._mended[source]

    def _search(self, name: str, pool: _Pool) -> Recipe | None:
        """A message on which the verdict is certain, or else any that takes the fault."""
        fault, fallback = self.faults[name], None
        for specimen, roll, is_drawn in self._candidates(fault, pool, Random(pool.seed << 32 | crc32(name.encode()))):
            if is_drawn and fallback and fallback.mutant.expected == "either":
                break
            if specimen and (mutant := fault.apply(specimen, roll)):
                recipe = Recipe(fault, specimen, roll, mutant, {})
                if mutant.expected != "either" and (not pool.is_alone or self._legal(specimen)):
                    return recipe
                fallback = fallback or recipe
        return fallback

    def _candidates(self, fault: Fault, pool: _Pool, rng: Random) -> Iterator[tuple[Specimen | None, int, bool]]:
        is_rule, first = isinstance(fault, BrokenRule), 0 if pool.is_alone else rng.randrange(_POOL)
        for index in range(0 if is_rule else _POOL):
            yield self._pooled(fault.kind, (first + index) % _POOL, pool), rng.getrandbits(64), False
        is_long = isinstance(fault, Value) and isinstance(fault.step, Count) and fault.spans[0][0] > _LONG_LIST
        for attempt in range(_DRAWS_FOR_A_RULE if is_rule else _DRAWS_FOR_A_LONG_LIST if is_long else _DRAWS):
            yield None, 0, True  # lets the caller stop before the costly draw
            roll = rng.getrandbits(64)
            kind, steer = fault.steer(self.catalogue.schemas[fault.kind].layouts, roll)
            quiet = attempt < 3 and not is_rule and fault.rule != "illegal_value"
            lean = attempt % 4 < 3 or (pool.is_alone and attempt < _DRAWS - 1)
            yield self._draw(kind, steer._replace(lean=lean), rng, quiet=quiet), roll, False

    def _pooled(self, kind: type[Message], index: int, pool: _Pool) -> Specimen | None:
        if (kind, index) not in pool.specimens:
            rng, best = Random(f"{pool.seed} {self.catalogue.titles[kind]} {index}"), None
            for attempt in range(_DRAWS):
                found = self._draw(kind, Steer(lean=pool.is_alone or index == 0 or attempt > 3), rng, quiet=attempt < 3)
                if found and found.is_legal:
                    best = found
                    if not found.breaches or attempt > 1:  # some messages always give a warning
                        break
            pool.specimens[kind, index] = _with_ordinary_values(best, rng) if best and pool.is_alone else best
        return pool.specimens[kind, index]

    def _draw(self, kind: type[Message], steer: Steer, rng: Random, *, quiet: bool) -> Specimen | None:
        schema = self.catalogue.schemas[kind]
        drawer = Drawer(schema.layouts, rng, quiet, steer._replace(without=self.subject.without))
        try:
            return Specimen(schema, drawer.record(schema.root, ChainMap(), kind), self.subject.size)
        except (DeadEnd, EncodeError):
            return None


def _with_ordinary_values(specimen: Specimen, rng: Random) -> Specimen:
    """No edge or default, which has cases of its own, and no value that reads the same in the other byte order."""

    def is_ordinary(step: Number, value: int) -> bool:
        edges = {edge for span in (step.allowed.spans if step.allowed else (step.limits,)) for edge in span}
        data = (value % (1 << step.bits)).to_bytes((step.bits + 7) // 8)
        return value not in edges and value != step.unset and (len(data) == 1 or data != data[::-1])

    edits = []
    for place in specimen.free:
        if isinstance(step := place.step, Number) and not is_ordinary(step, place.value):
            drawn = (legal_value(step, rng) for _ in range(_DRAWS_FOR_A_VALUE))
            edits.append((place, next((value for value in drawn if is_ordinary(step, value)), place.value)))
    return edited(specimen, edits) if edits else specimen


def _as_bytes(value: int, place: Place) -> bytes:
    is_bit_string = isinstance(place.step, Opaque) and place.step.granule == 1
    return Bits.from_int(value, place.end - place.start) if is_bit_string else value.to_bytes(len(place.value))
