"""Random messages that obey their schema: the raw material of property tests and fuzz cases."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache, lru_cache
from random import Random
from typing import Any, NamedTuple, TypeVar

from railgram.schema.expressions import INPUT_SIZE, TRUE, Node, both, evaluate, field_names, holds, known, to_python
from railgram.schema.layout import Layout, Layouts, names_read
from railgram.schema.message import Message, lineage
from railgram.schema.schema import Schema, walk
from railgram.schema.steps import Apart, Check, Count, Derived, Field, Nested, Number, Opaque, Repeat, Reserved, Rule
from railgram.schema.values import Bits, Legal, SchemaError
from railgram.support.findings import EncodeError

M = TypeVar("M", bound=Message)

_ATTEMPTS, _ATTEMPTS_WITH_A_PIN = 200, 10
_REPAIRS, _DEAD_ENDS = 120, 6
_LONGEST_OPAQUE = 65_100
_TEXT_SIZES = (0, 2, 3, 4, 4, 3)


class DeadEnd(Exception):
    """These draws cannot be made legal; start the record again."""


class Steer(NamedTuple):
    """What a draw is to bring about, on top of being legal. The steps are those of the wanted class's layout."""

    without: frozenset[type[Message]] = frozenset()
    lean: bool = False
    """Keep lists and opaque fields as short as they can be."""
    pinned: Number | None = None
    value: int = 0
    defied: Check | None = None
    """A rule to break. One that reads a length or a list is only made likely to break."""


def kinds(schema: Schema[Any]) -> list[type[Message]]:
    """Every class that a variant choice can give, at any depth; the root alone if there is none."""
    root: type[Message] = schema.root
    return [kind for kind in reachable(schema.layouts, root) if len(lineage(kind)) > 1] or [root]


@cache
def reachable(
    layouts: Layouts, base: type[Message], without: frozenset[type[Message]] = frozenset()
) -> tuple[type[Message], ...]:
    """Every class of record that `base` can be or hold."""
    found: dict[type[Message], None] = {}
    for kind in (kind for kind in layouts.concrete(base) if kind not in without):
        found[kind] = None
        for item in layouts.layout(kind).record_types:
            found |= dict.fromkeys(reachable(layouts, item, without))
    return tuple(found)


def example(
    schema: Schema[M], rng: Random, kind: type[Message] | None = None, *, quiet: bool = True, size: int | None = None
) -> tuple[M, bytes]:
    """A legal message as it decodes, and its bytes. It is, or holds, a `kind` if one is given.

    With `quiet` it raises no warning either. `size` is as for `Schema.encode`.
    """
    if kind and kind not in reachable(schema.layouts, schema.root):
        raise SchemaError(f"{schema.root.__name__} cannot hold {kind.__name__} under these options")
    for _ in range(_ATTEMPTS):
        try:
            drawn: Any = Drawer(schema.layouts, rng, quiet).record(schema.root, ChainMap(), kind)
            data = schema.encode(drawn, size=size)
        except (DeadEnd, EncodeError):
            continue
        message, findings = schema.inspect(data)
        if not (quiet and findings) and (kind is None or any(type(record) is kind for _, record in walk(message))):
            return message, data
    raise SchemaError(f"found no legal {(kind or schema.root).__name__}{' without warnings' * quiet}")


def legal_value(step: Number, rng: Random) -> int:
    """Edges and named values come far more often than chance would bring them."""
    if step.unset is not None and rng.random() > 0.8:
        return step.unset
    first, last = rng.choice(step.allowed.spans) if step.allowed else step.limits
    roll = rng.random()
    return first if roll > 0.92 else last if roll > 0.84 else rng.randint(first, last)


def constants(node: Node) -> Iterator[int]:
    if node.op == "const" and isinstance(node.args[0], Legal):
        yield from (edge for span in node.args[0].spans for edge in span)
    elif node.op == "const" and isinstance(node.args[0], int):
        yield node.args[0]
    elif node.op not in ("const", "field"):
        for arg in node.args:
            yield from constants(arg)


@cache
def _shaping_names(layouts: Layouts, kind: type[Message]) -> frozenset[str]:
    """The fields that decide what else is in the record, and so cannot be changed afterwards."""
    layout = layouts.layout(kind)
    names = {name for step in layout.fields.values() for name in names_read(step)}
    names |= {name for base in lineage(kind) for name in field_names(base.declaration.condition)}
    return frozenset(names).union(*(_shaping_names(layouts, item) for item in layout.record_types))


@cache
def breaks(rule: Rule) -> Callable[[Mapping[str, Any]], bool]:
    """A test of whether these values break a rule. Compiled, since a search asks it thousands of times."""
    namespace: dict[str, Any] = {}

    def constant(value: Any) -> str:
        namespace[name := f"constant_{len(namespace)}"] = value
        return name

    when, test = (to_python(node, "values[{!r}]".format, constant) for node in (rule.when, rule.test))
    present = "".join(f"values.get({name!r}) is not None and " for name in sorted(_tested_names(rule)))
    function: Callable[[Mapping[str, Any]], bool] = eval(f"lambda values: {present}{when} and not {test}", namespace)
    return function


def _tested_names(rule: Rule) -> set[str]:
    return {*field_names(rule.when), *field_names(rule.test)}


@cache
def _opposite(rule: Rule) -> Rule:
    return replace(rule, test=both(rule.when, Node("not", (rule.test,))), when=TRUE)


@cache
def _repairs(rule: Rule) -> tuple[list[str], list[int]]:
    return sorted(names_read(rule)), list(constants(rule.test))


@cache
def _ways_to(
    layouts: Layouts, start: type[Message], kind: type[Message]
) -> tuple[list[type[Message]], list[Node], list[Number], list[int]]:
    """The classes from `start` down to `kind`, their conditions, the fields that those read, and their constants."""
    bases = [base for base in lineage(kind) if issubclass(base, start)]
    conditions = [b.condition for base in bases for b in layouts.branches(base) if b.message_type in bases]
    names = {step.name for base in bases[:-1] for step in layouts.selectors(base)}
    numbers = (step for step in layouts.layout(kind).fields.values() if isinstance(step, Number))
    steps = [step for step in numbers if step.name in names and not isinstance(step, Derived)]
    return bases, conditions, steps, [constant for condition in conditions for constant in constants(condition)]


def chosen_class(layouts: Layouts, base: type[Message], values: Mapping[str, Any]) -> type[Message]:
    """`Layouts.select`, remembered: a balise packet is one of some eighty."""
    return _select(layouts, base, tuple(map(values.get, _choosing_names(layouts, base))))


@cache
def _choosing_names(layouts: Layouts, base: type[Message]) -> tuple[str, ...]:
    branches = layouts.branches(base)
    names = {name for b in branches for name in (*field_names(b.condition), *_choosing_names(layouts, b.message_type))}
    return tuple(sorted(names))


@lru_cache(maxsize=8192)
def _select(layouts: Layouts, base: type[Message], values: tuple[Any, ...]) -> type[Message]:
    return layouts.select(base, dict(zip(_choosing_names(layouts, base), values, strict=True)))


def _extent(node: Node, values: Mapping[str, Any]) -> int:
    if not known(node, values) or not 0 <= (extent := int(evaluate(node, values))) <= _LONGEST_OPAQUE:
        raise DeadEnd
    return extent


@cache
def _sized_by(layouts: Layouts, kind: type[Message]) -> dict[str, Field]:
    """For each name that gives the size of a list or opaque field, here or in a record inside, that field."""
    found: dict[str, Field] = {}
    for step in layouts.layout(kind).fields.values():
        if step.record_type:
            for inner in layouts.concrete(step.record_type):
                own = layouts.layout(inner).fields
                found |= {name: sized for name, sized in _sized_by(layouts, inner).items() if name not in own}
        found |= dict.fromkeys(field_names(step.extent) if step.extent else (), step)
    return found


@cache
def _choices(
    layouts: Layouts, base: type[Message], target: type[Message] | None, without: frozenset[type[Message]]
) -> list[type[Message]]:
    possible = (kind for kind in layouts.concrete(base) if kind not in without)
    return [kind for kind in possible if not target or target in reachable(layouts, kind, without)]


class Drawer:
    """Draws records from the layouts alone. It asks no decoder, so what it gives may still break a rule on sizes."""

    def __init__(self, layouts: Layouts, rng: Random, quiet: bool, steer: Steer | None = None) -> None:
        self._layouts, self._rng, self._quiet, self._steer = layouts, rng, quiet, steer or Steer()
        defied = self._steer.defied
        self._hints = [*constants(defied.test), *constants(defied.when)] if isinstance(defied, Rule) else []
        self._is_about_size, self._dead_ends = False, 0

    def record(
        self,
        base: type[Message],
        outer: ChainMap[str, Any],
        target: type[Message] | None = None,
        avoid: type[Message] | None = None,
    ) -> Message:
        choices = [k for k in _choices(self._layouts, base, target, self._steer.without) if k is not avoid]
        for _ in range(8 if choices else 0):
            if self._dead_ends > _DEAD_ENDS:
                break
            kind = self._rng.choice(choices)
            layout, values = self._layouts.layout(kind), outer.new_child()
            if (defied := self._steer.defied) and defied in layout.steps:
                self._is_about_size = bool(names_read(defied) & {INPUT_SIZE, *(step.name for step in layout.ends)})
            try:
                chosen = self._selectors(base, layout)
                for step in layout.fields.values():
                    values[step.name] = (
                        chosen[step.name] if step.name in chosen else self._field(step, layout, values, target)
                    )
                self._repair(layout, values)
            except DeadEnd:
                self._dead_ends += 1
                continue
            return kind(**values.maps[0])
        raise DeadEnd

    def _selectors(self, start: type[Message], layout: Layout) -> dict[str, int]:
        """Values that choose this class. One that depends on a length is left to chance."""
        bases, conditions, steps, hints = _ways_to(self._layouts, start, layout.message_type)
        hints = hints + self._hints
        for _ in range(_ATTEMPTS_WITH_A_PIN if self._steer.pinned in steps else _ATTEMPTS):
            values = {step.name: self._selector(step, bases, hints) for step in steps}
            selected = chosen_class(self._layouts, bases[0], values)
            if selected in bases and all(not known(c, values) or evaluate(c, values) for c in conditions):
                return values
        raise DeadEnd

    def _selector(self, step: Number, bases: list[type[Message]], hints: list[int]) -> int:
        if step is self._steer.pinned:
            return self._steer.value
        matched = [base.declaration.match[step.name] for base in bases if step.name in base.declaration.match]
        if matched:
            return self._rng.randint(*self._rng.choice(matched[-1].spans))
        return self._candidate(step, hints)

    def _candidate(self, step: Number, hints: list[int]) -> int:
        legal = step.allowed or range(step.limits[0], step.limits[1] + 1)
        fitting = [value for value in (*hints, step.fallback) if value is not None and int(value) in legal]
        return self._rng.choice(fitting) if fitting and self._rng.random() < 0.6 else legal_value(step, self._rng)

    def _field(self, step: Field, layout: Layout, values: ChainMap[str, Any], target: type[Message] | None) -> Any:
        if not holds(step.when, values):
            return None
        if step is self._steer.pinned:
            return self._steer.value
        if isinstance(step, Count):
            return self._size(step, layout.counted[step.name].target, target)
        if isinstance(step, Reserved | Derived):
            return step.default
        if isinstance(step, Number):
            sized = _sized_by(self._layouts, layout.message_type).get(step.name)
            return self._size(step, sized, target) if sized else legal_value(step, self._rng)
        if isinstance(step, Opaque):
            return self._opaque(step, values)
        assert isinstance(step, Nested | Repeat)
        target = target if self._holds_target(step, target) else None
        return (
            self.record(step.item, values, target)
            if isinstance(step, Nested)
            else self._list(step, layout, values, target)
        )

    def _holds_target(self, step: Field, target: type[Message] | None) -> bool:
        item: type[Message] | None = step.record_type
        return target is not None and item is not None and target in reachable(self._layouts, item, self._steer.without)

    def _size(self, step: Number, counted: Field, target: type[Message] | None) -> int:
        rng = self._rng
        first, last = step.allowed.spans[0] if step.allowed else (0, step.limits[1])
        first = max(first, self._fewest(counted, target))
        if isinstance(counted, Opaque) and self._is_defied(counted):
            return rng.randint(min(first, last), min(first + 8, last))
        if isinstance(counted, Opaque) and counted.text and not step.allowed:
            return rng.choice(_TEXT_SIZES)
        if self._steer.lean or first > last:
            return first
        return last if last <= 32 and rng.random() > 0.95 else rng.randint(first, min(first + 3, last))

    def _fewest(self, step: Field, target: type[Message] | None) -> int:
        """The items that a list needs if the draw is to do what is asked of it."""
        pinned, defied = self._steer.pinned, self._steer.defied
        if isinstance(defied, Apart) and defied.among == step.name:
            return 2
        return self._holds_target(step, target) or (pinned is not None and getattr(step, "item", None) is pinned)

    def _is_defied(self, step: Field) -> bool:
        return self._steer.defied is not None and step.name in names_read(self._steer.defied)

    def _opaque(self, step: Opaque, values: ChainMap[str, Any]) -> bytes | None:
        if step.fill is not None:
            return None
        if step.size is not None:
            size = _extent(step.size, values)
        elif self._is_about_size and max(self._hints, default=0) < _LONGEST_OPAQUE and self._rng.random() < 0.5:
            size = max(self._hints, default=0) + 1
        else:
            size = self._rng.randint(0, 2 if self._steer.lean else 40)
        if step.text and not self._is_defied(step):
            return bytes(self._rng.choices(b"0123456789", k=size))
        return Bits.from_int(self._rng.getrandbits(size), size) if step.granule == 1 else self._rng.randbytes(size)

    def _list(
        self, step: Repeat, layout: Layout, values: ChainMap[str, Any], target: type[Message] | None
    ) -> list[Any]:
        if step.count:
            count = _extent(step.count, values)
        elif step.counted_by and layout.fields.get(step.counted_by) is self._steer.pinned:
            count = self._steer.value
        else:
            fewest = self._fewest(step, target)
            count = self._rng.randint(fewest, max(fewest, 1) if self._steer.lean else 3)
        if isinstance(step.item, Number):
            return [legal_value(step.item, self._rng) for _ in range(count)]
        rules = [s for s in layout.steps if isinstance(s, Apart) and s.among == step.name]
        clashing = [kind for rule in rules if rule is self._steer.defied for kind in self._clashing(step, rule)]
        wanted = dict(enumerate(clashing or [target] * (target is not step.until)))
        rules = [rule for rule in rules if self._keeps(rule) and holds(rule.when, values)]
        items: list[Any] = []
        for index in range(count):
            items.append(self.record(step.item, values, wanted.get(index), step.until))
            if any(rule.offender([getattr(item, rule.name) for item in items]) is not None for rule in rules):
                items.pop()
        return items

    def _keeps(self, rule: Check) -> bool:
        return rule is not self._steer.defied and (self._quiet or rule.severity == "error")

    def _clashing(self, step: Repeat, rule: Apart) -> list[type[Message]]:
        """Two classes that may not be in one list."""
        assert isinstance(step.item, type)
        item: type[Message] = step.item
        kinds = _choices(self._layouts, item, None, self._steer.without)
        if not rule.groups:
            return [self._rng.choice(kinds)] * 2
        matched = [(kind, kind.declaration.match.get(rule.name, Legal())) for kind in kinds]
        groups = [[kind for kind, legal in matched if any(n in legal for n in group)] for group in rule.groups]
        groups = [group for group in groups if group]
        return [self._rng.choice(group) for group in self._rng.sample(groups, min(len(groups), 2))]

    def _repair(self, layout: Layout, values: ChainMap[str, Any]) -> None:
        """Change a field of a broken rule, mostly the one that it blames, until none is broken."""
        rules = [step for step in layout.steps if isinstance(step, Rule) and self._keeps(step)]
        fixed = _shaping_names(self._layouts, layout.message_type)
        pinned, defied = self._steer.pinned, self._steer.defied
        if pinned and layout.fields.get(pinned.name) is pinned:
            fixed |= {pinned.name}
        if isinstance(defied, Rule) and defied in layout.steps and names_read(defied) - fixed:
            rules.append(_opposite(defied))
        for _ in range(_REPAIRS):
            flat = {name: value for scope in reversed(values.maps) for name, value in scope.items()}
            broken = [rule for rule in rules if breaks(rule)(flat)]
            if not broken:
                return
            for rule in broken:
                read, hints = _repairs(rule)
                names = [rule.name] * 6 + read
                steps = [
                    layout.fields.get(name) for name in names if name not in fixed and values.get(name) is not None
                ]
                free = [step for step in steps if isinstance(step, Number) and not isinstance(step, Derived)]
                free = [step for step in free if step.allowed is None or step.allowed.size > 1]
                if not free or not _tested_names(rule):
                    raise DeadEnd
                others = [values[name] for name in read if isinstance(values.get(name), int)]
                step = self._rng.choice(free)
                values[step.name] = self._candidate(step, [*hints, *others])
        raise DeadEnd
