"""Declarations with the options put in: one flat list of steps for each class."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import fields, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

from railgram.schema.expressions import FALSE, TRUE, Node, evaluate, field_names, fold, known
from railgram.schema.message import Message, declared_steps, lineage, unknown_variant
from railgram.schema.steps import (
    Apart,
    Check,
    EndOfLength,
    Field,
    Length,
    Nested,
    Number,
    Opaque,
    Repeat,
    Rule,
    Step,
    Variants,
)
from railgram.schema.values import Choice, SchemaError
from railgram.support.findings import Text

Size = tuple[int, int | None]
"""Fewest and most bits; None if there is no fixed bound."""


class Branch(NamedTuple):
    message_type: type[Message]
    condition: Node


class Counted(NamedTuple):
    """The list or bytes `target` has `count * factor + extra` items."""

    target: Field
    factor: int
    extra: int


class Layout:
    """Every step of one class, those of its bases included, in wire order."""

    def __init__(self, layouts: Layouts, message_type: type[Message], steps: list[Step]) -> None:
        self._layouts = layouts
        self.message_type = message_type
        self.steps = steps
        self.fields = {step.name: step for step in steps if isinstance(step, Field)}
        self.abstract = message_type.declaration.variants is not None
        if len(self.fields) != sum(isinstance(step, Field) for step in steps):
            raise SchemaError(f"{message_type.__name__} has two fields of one name; nest one of them")

    @cached_property
    def size(self) -> Size:
        return self._layouts.size(self.steps)

    @cached_property
    def offsets(self) -> dict[str, int]:
        """The bit offset of each field that comes before the first one of varying size."""
        offsets, position = {}, 0
        for step in self.steps:
            fewest, most = self._layouts.size([step])
            if fewest != most:
                break
            if isinstance(step, Field):
                offsets[step.name] = position
            position += fewest
        return offsets

    @cached_property
    def message_list(self) -> str | None:
        """The list whose records are of several types, as the messages in a packet are."""
        lists = (step for step in self.fields.values() if isinstance(step, Repeat))
        return next((s.name for s in lists if isinstance(s.item, type) and s.item.declaration.variants), None)

    @cached_property
    def ends(self) -> dict[Length, int]:
        """The index of the `EndOfLength` of each length."""
        return {step.length: index for index, step in enumerate(self.steps) if isinstance(step, EndOfLength)}

    @cached_property
    def covered(self) -> dict[Length, Size]:
        return {s: self._layouts.size(self.steps[self.steps.index(s) + 1 : end]) for s, end in self.ends.items()}

    @cached_property
    def tails(self) -> dict[Step, int]:
        """The fewest bits after each step, up to the end of the length around it, or of the record."""
        tails: dict[Step, int] = {}
        around = [0]
        for step in reversed(self.steps):
            tails[step] = around[-1]
            if isinstance(step, EndOfLength):
                around.append(0)
                continue
            if isinstance(step, Length):
                inside = around.pop()
                around[-1] += inside
            around[-1] += self._layouts.size([step])[0]
        return tails

    def trailer(self, length: Length) -> int:
        """The fewest bits that follow what a length covers."""
        return self.tails[self.steps[self.ends[length]]]

    @cached_property
    def record_types(self) -> list[type[Message]]:
        """Of its nested records and its lists of records."""
        return [step.record_type for step in self.fields.values() if step.record_type]

    @cached_property
    def counted(self) -> dict[str, Counted]:
        """For each `Count`, by name, what it counts."""
        counted = {}
        for step in self.fields.values():
            if extent := step.extent:
                for name in field_names(extent):
                    extra = evaluate(extent, {name: 0})
                    counted[name] = Counted(step, evaluate(extent, {name: 1}) - extra, extra)
            if isinstance(step, Repeat) and step.counted_by:
                counted[step.counted_by] = Counted(step, 1, 0)
        return counted


class Layouts:
    """The layouts and variant choices of any class, under one set of options."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        self.options = options
        self._layouts: dict[type[Message], Layout] = {}
        self._branches: dict[type[Message], list[Branch]] = {}
        self._selectors: dict[type[Message], list[Number]] = {}
        self._selected = lru_cache(maxsize=4096)(lambda base, values: self.select(base, dict(values)))

    def layout(self, message_type: type[Message]) -> Layout:
        if message_type not in self._layouts:
            dropped: set[str] = set()
            steps = self._flatten(lineage(message_type), message_type, dropped)
            dropped -= {step.name for step in steps if isinstance(step, Field)}
            steps = [step for step in steps if dropped.isdisjoint(names_read(step))]
            self._layouts[message_type] = Layout(self, message_type, steps)
        return self._layouts[message_type]

    def _flatten(self, bases: list[type[Message]], message_type: type[Message], dropped: set[str]) -> list[Step]:
        steps: list[Step] = []
        ends: list[Step] = []
        for declared in declared_steps(bases[0], message_type):
            if isinstance(declared, Variants) and len(bases) > 1:
                steps += self._flatten(bases[1:], message_type, dropped)
                continue
            if fold(declared.when, self.options) == FALSE:
                dropped.update([declared.name] if isinstance(declared, Field) else [])
                continue
            step = self._settle(declared, bases[0])
            if isinstance(step, Rule) and step.test == TRUE:
                continue
            steps.append(step)
            if isinstance(step, Length):
                if step.when is not TRUE:
                    raise SchemaError(f"length {step.name} cannot depend on a field; use variants")
                ends.insert(0, EndOfLength(length=step))
        # A wrong size is reported before the rules that close the record.
        place = len(steps)
        while place and isinstance(steps[place - 1], Check):
            place -= 1
        return steps[:place] + ends + steps[place:]

    def _settle(self, step: Any, owner: type[Message]) -> Any:
        changes: dict[str, Any] = {}
        for attribute in fields(step):
            value = self.resolve(getattr(step, attribute.name))
            if isinstance(value, Node):
                value = fold(value, self.options)
                value = TRUE if attribute.name == "when" and value == TRUE else value
            elif isinstance(value, Number):
                value = self._settle(replace(value, name=step.name), owner)
            changes[attribute.name] = value
        changes["clause"] = changes["clause"] or self.resolve(owner.declaration.clause)
        if isinstance(step, Check):
            changes["text"] = Text(*(text.format_map(self.options) for text in changes["text"]))
        if isinstance(step, Number):
            changes["little"] = owner.declaration.little and changes["bits"] % 8 == 0
        return type(step)(**changes)

    def resolve(self, value: Any) -> Any:
        """The value itself, or the case of a `choose` that the options select."""
        return self.resolve(value.cases[self.options[value.option]]) if isinstance(value, Choice) else value

    def branches(self, base: type[Message]) -> list[Branch]:
        """The direct subclasses of `base`; the first whose condition holds is chosen."""
        if base not in self._branches:
            found = [Branch(sub, fold(sub.declaration.condition, self.options)) for sub in base.declaration.subclasses]
            possible = [branch for branch in found if branch.condition != FALSE]
            self._branches[base] = sorted(possible, key=lambda branch: branch.condition == TRUE)
        return self._branches[base]

    def excludes(self, kind: type[Message]) -> bool:
        """Whether the options leave this class out, as a profile does with the other's messages."""
        return any(fold(base.declaration.condition, self.options) == FALSE for base in lineage(kind))

    def known_types(self, base: type[Message], name: str) -> list[int]:
        """The values of a field that choose a subclass of `base`, in rising order."""
        matches = (branch.message_type.declaration.match.get(name) for branch in self.branches(base))
        return sorted({value for legal in matches if legal for value in legal.values()})

    def concrete(self, base: type[Message]) -> Iterator[type[Message]]:
        """Every class that decoding `base` can give."""
        if base.declaration.variants is None:
            yield base
            return
        for branch in self.branches(base):
            yield from self.concrete(branch.message_type)

    def selectors(self, base: type[Message]) -> list[Number]:
        """The fields of `base`, all at fixed offsets, that choose among its subclasses at any depth."""
        if base not in self._selectors:
            layout = self.layout(base)
            names = set(self._condition_names(base))
            chosen = [step for name, step in layout.fields.items() if name in names and isinstance(step, Number)]
            if any(step.name not in layout.offsets for step in chosen):
                raise SchemaError(f"the fields that choose a variant of {base.__name__} must be at fixed offsets")
            self._selectors[base] = chosen
        return self._selectors[base]

    def _condition_names(self, base: type[Message]) -> Iterator[str]:
        for branch in self.branches(base):
            yield from field_names(branch.condition)
            yield from self._condition_names(branch.message_type)

    def select(self, base: type[Message], values: Mapping[str, int | None]) -> type[Message]:
        """Go down from `base` as far as `values` decide."""
        while base.declaration.variants is not None:
            for branch in self.branches(base):
                if not known(branch.condition, values):
                    return base
                if evaluate(branch.condition, values):
                    base = branch.message_type
                    break
            else:
                return unknown_variant(base)
        return base

    def look_ahead(self, base: type[Message], peek: Callable[[Number, int], int | None]) -> type[Message]:
        """The class of the record that comes next. It is abstract if the input ends too early to tell.

        `peek` gives the number at a bit offset of the record, or None if the input ends before it.
        """
        while (layout := self.layout(base)).abstract:
            ahead = [(step.name, peek(step, layout.offsets[step.name])) for step in self.selectors(base)]
            base = self._selected(base, tuple(ahead))
            if base is layout.message_type:
                break
        return base

    def item_size(self, item: Number | type[Message]) -> Size:
        return (item.bits, item.bits) if isinstance(item, Number) else self.layout(item).size

    def size(self, steps: Iterable[Step]) -> Size:
        sizes = [self._step_size(step) for step in steps]
        bounds = [most for _, most in sizes if most is not None]
        return sum(fewest for fewest, _ in sizes), sum(bounds) if len(bounds) == len(sizes) else None

    def _step_size(self, step: Step) -> Size:
        size: Size = (0, None) if isinstance(step, Field | Variants) else (0, 0)
        if isinstance(step, Number):
            size = step.bits, step.bits
        elif isinstance(step, Nested):
            size = self.layout(step.item).size
        elif isinstance(step, Opaque) and step.size and step.size.op == "const":
            size = (step.size.args[0] * step.granule,) * 2
        elif isinstance(step, Repeat) and step.at_most is not None:
            most = self.item_size(step.item)[1]
            size = 0, most and most * step.at_most
        return size if step.when is TRUE else (0, size[1])


@lru_cache(maxsize=16384)
def names_read(step: Step) -> frozenset[str]:
    """The fields that a step depends on."""
    names = {name for value in vars(step).values() if isinstance(value, Node) for name in field_names(value)}
    if isinstance(step, Check):
        names.add(step.among if isinstance(step, Apart) else step.name)
    return frozenset(names)
