"""Random messages that obey their schema: the raw material of property tests and fuzz cases."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Iterator
from functools import cache
from random import Random
from typing import Any, TypeVar

from railgram.schema.expressions import Node, evaluate, field_names, holds, known
from railgram.schema.findings import EncodeError
from railgram.schema.layout import Layout, Layouts, names_read
from railgram.schema.message import Message, lineage
from railgram.schema.schema import Schema, walk
from railgram.schema.steps import Apart, Count, Derived, Field, Nested, Number, Opaque, Repeat, Reserved, Rule
from railgram.schema.values import Bits, Legal, SchemaError

M = TypeVar("M", bound=Message)

_ATTEMPTS = 200
_REPAIRS = 120
_TEXT_SIZES = (0, 2, 3, 4, 4, 3)


class _DeadEnd(Exception):
    """These draws cannot be made legal; start the record again."""


def kinds(schema: Schema[Any]) -> list[type[Message]]:
    """Every class that a variant choice can give, at any depth; the root alone if there is none."""
    root: type[Message] = schema.root
    return [kind for kind in _reachable(schema.layouts, root) if len(lineage(kind)) > 1] or [root]


@cache
def _reachable(layouts: Layouts, base: type[Message]) -> tuple[type[Message], ...]:
    found: dict[type[Message], None] = {}
    for kind in layouts.concrete(base):
        found[kind] = None
        for step in layouts.layout(kind).fields.values():
            if isinstance(step, Nested | Repeat) and not isinstance(step.item, Number):
                found |= dict.fromkeys(_reachable(layouts, step.item))
    return tuple(found)


def example(
    schema: Schema[M], rng: Random, kind: type[Message] | None = None, *, quiet: bool = True, size: int | None = None
) -> tuple[M, bytes]:
    """A legal message as it decodes, and its bytes. It is, or holds, a `kind` if one is given.

    With `quiet` it raises no warning either. `size` is as for `Schema.encode`.
    """
    if kind and kind not in _reachable(schema.layouts, schema.root):
        raise SchemaError(f"{schema.root.__name__} cannot hold {kind.__name__} under these options")
    for _ in range(_ATTEMPTS):
        try:
            drawn: Any = _Drawer(schema.layouts, rng, quiet).record(schema.root, ChainMap(), kind)
            data = schema.encode(drawn, size=size)
        except (_DeadEnd, EncodeError):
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


def _constants(node: Node) -> Iterator[int]:
    if node.op == "const" and isinstance(node.args[0], Legal):
        yield from (edge for span in node.args[0].spans for edge in span)
    elif node.op == "const" and isinstance(node.args[0], int):
        yield node.args[0]
    elif node.op not in ("const", "field"):
        for arg in node.args:
            yield from _constants(arg)


@cache
def _shaping_names(layouts: Layouts, kind: type[Message]) -> frozenset[str]:
    """The fields that decide what else is in the record, and so cannot be changed afterwards."""
    layout = layouts.layout(kind)
    inner = (step.item for step in layout.fields.values() if isinstance(step, Nested | Repeat))
    names = {name for step in layout.fields.values() for name in names_read(step)}
    names |= {name for base in lineage(kind) for name in field_names(base.declaration.condition)}
    return frozenset(names).union(*(_shaping_names(layouts, item) for item in inner if not isinstance(item, Number)))


class _Drawer:
    def __init__(self, layouts: Layouts, rng: Random, quiet: bool) -> None:
        self._layouts, self._rng, self._quiet = layouts, rng, quiet

    def record(
        self, base: type[Message], outer: ChainMap[str, Any], target: type[Message] | None = None, avoid: Any = None
    ) -> Message:
        choices = [
            k for k in self._layouts.concrete(base) if k is not avoid and (not target or self._leads_to(k, target))
        ]
        for _ in range(8):
            kind = self._rng.choice(choices)
            layout, values = self._layouts.layout(kind), outer.new_child()
            try:
                chosen = self._selectors(base, layout)
                for step in layout.fields.values():
                    values[step.name] = (
                        chosen[step.name] if step.name in chosen else self._field(step, layout, values, target)
                    )
                self._repair(layout, values)
            except _DeadEnd:
                continue
            return kind(**values.maps[0])
        raise _DeadEnd

    def _leads_to(self, base: type[Message], target: type[Message]) -> bool:
        return target in _reachable(self._layouts, base)

    def _selectors(self, start: type[Message], layout: Layout) -> dict[str, int]:
        """Values that choose this class. One that depends on a length is left to chance."""
        bases = [base for base in lineage(layout.message_type) if issubclass(base, start)]
        conditions = [b.condition for base in bases for b in self._layouts.branches(base) if b.message_type in bases]
        names = {step.name for base in bases[:-1] for step in self._layouts.selectors(base)}
        steps = [
            s
            for s in layout.fields.values()
            if s.name in names and isinstance(s, Number) and not isinstance(s, Derived)
        ]
        hints = [constant for condition in conditions for constant in _constants(condition)]
        for _ in range(_ATTEMPTS):
            values = {step.name: self._selector(step, bases, hints) for step in steps}
            selected = self._layouts.select(bases[0], values)
            if selected in bases and all(not known(c, values) or evaluate(c, values) for c in conditions):
                return values
        raise _DeadEnd

    def _selector(self, step: Number, bases: list[type[Message]], hints: list[int]) -> int:
        matched = [base.declaration.match[step.name] for base in bases if step.name in base.declaration.match]
        if matched:
            return self._rng.randint(*self._rng.choice(matched[-1].spans))
        return self._candidate(step, hints)

    def _candidate(self, step: Number, hints: list[int]) -> int:
        fitting = [
            v
            for v in (*hints, step.fallback)
            if v is not None and v in (step.allowed or Legal(range(step.limits[0], step.limits[1] + 1)))
        ]
        return self._rng.choice(fitting) if fitting and self._rng.random() < 0.6 else legal_value(step, self._rng)

    def _field(self, step: Field, layout: Layout, values: ChainMap[str, Any], target: type[Message] | None) -> Any:
        if not holds(step.when, values):
            return None
        if isinstance(step, Count):
            return self._count(step, layout, target)
        if isinstance(step, Reserved | Derived):
            return step.default
        if isinstance(step, Number):
            return legal_value(step, self._rng)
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
        item = getattr(step, "item", None)
        return target is not None and isinstance(item, type) and self._leads_to(item, target)

    def _count(self, step: Count, layout: Layout, target: type[Message] | None) -> int:
        counted, rng = layout.counted[step.name].target, self._rng
        first, last = step.allowed.spans[0] if step.allowed else (0, step.limits[1])
        first = max(first, self._holds_target(counted, target))
        if isinstance(counted, Opaque) and counted.text and not step.allowed:
            return rng.choice(_TEXT_SIZES)
        return last if last <= 32 and rng.random() > 0.95 else rng.randint(first, min(first + 3, last))

    def _opaque(self, step: Opaque, values: ChainMap[str, Any]) -> bytes | None:
        if step.fill is not None:
            return None
        size = self._rng.randint(0, 40) if step.size is None else evaluate(step.size, values)
        if step.text:
            return bytes(self._rng.choices(b"0123456789", k=size))
        return Bits.from_int(self._rng.getrandbits(size), size) if step.granule == 1 else self._rng.randbytes(size)

    def _list(
        self, step: Repeat, layout: Layout, values: ChainMap[str, Any], target: type[Message] | None
    ) -> list[Any]:
        count = evaluate(step.count, values) if step.count else self._rng.randint(target is not None, 3)
        if isinstance(step.item, Number):
            return [legal_value(step.item, self._rng) for _ in range(count)]
        rules = [s for s in layout.steps if isinstance(s, Apart) and s.among == step.name and self._binds(s, values)]
        items: list[Any] = []
        for index in range(count):
            items.append(self.record(step.item, values, None if index or target is step.until else target, step.until))
            if any(rule.offender([getattr(item, rule.name) for item in items]) is not None for rule in rules):
                items.pop()
        return items

    def _binds(self, rule: Rule | Apart, values: ChainMap[str, Any]) -> bool:
        return (self._quiet or rule.severity == "error") and holds(rule.when, values)

    def _repair(self, layout: Layout, values: ChainMap[str, Any]) -> None:
        """Change a field of a broken rule, mostly the one that it blames, until none is broken."""
        rules = [step for step in layout.steps if isinstance(step, Rule)]
        fixed = _shaping_names(self._layouts, layout.message_type)
        for _ in range(_REPAIRS):
            broken = [
                r for r in rules if self._binds(r, values) and known(r.test, values) and not evaluate(r.test, values)
            ]
            if not broken:
                return
            for rule in broken:
                names = [rule.name] * 6 + sorted(names_read(rule))
                steps = [
                    layout.fields.get(name) for name in names if name not in fixed and values.get(name) is not None
                ]
                free = [step for step in steps if isinstance(step, Number) and not isinstance(step, Derived)]
                if not free:
                    raise _DeadEnd
                others = [values[name] for name in sorted(names_read(rule)) if isinstance(values.get(name), int)]
                step = self._rng.choice(free)
                values[step.name] = self._candidate(step, [*_constants(rule.test), *others])
        raise _DeadEnd
