"""The list of faults for a schema, each with a name that stays the same from run to run."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import Any

from railgram.schema.expressions import field_names, to_text
from railgram.schema.generate.examples import reachable
from railgram.schema.generate.mutations import (
    BrokenRule,
    CutRecord,
    Fault,
    Spans,
    Stretched,
    UnknownType,
    Value,
    WrongBody,
    WrongChecksum,
    WrongCount,
    WrongLength,
    WrongSize,
    complement,
)
from railgram.schema.layout import Layout, Layouts
from railgram.schema.message import Message, lineage
from railgram.schema.readers.source import fixed_bits
from railgram.schema.schema import Schema
from railgram.schema.steps import Apart, Check, Checksum, Count, Length, Number, Opaque, Repeat, Reserved, Rule
from railgram.schema.wording import raw_text

_MOST_EDGES = 12
_LONGEST_LIST = 300
_LONGEST_STRETCH = 4096
_CHANGES = {"one-more": 1, "one-less": -1, "highest": None}


def kinds_in(schema: Schema[Any], without: frozenset[type[Message]] = frozenset()) -> tuple[type[Message], ...]:
    root: type[Message] = schema.root
    return reachable(schema.layouts, root, without)


class Catalogue:
    def __init__(self, schemas: Sequence[Schema[Any]], size: int | None, without: frozenset[type[Message]]) -> None:
        self._size = size
        held = [(kind, schema) for schema in schemas for kind in kinds_in(schema, without)]
        self.kinds = tuple(dict(held))
        self.schemas: dict[type[Message], Schema[Any]] = {
            base: schema for kind, schema in reversed(held) for base in lineage(kind)
        }
        """For each record and each of its bases, the first that has it."""
        self.titles = _unique_names(set(self.schemas))
        self.faults: dict[str, Fault] = {}
        clauses = self._clauses()
        for fault in (*(fault for kind in self.kinds for fault in self._of_kind(kind)), *self._rules()):
            fault.clause = fault.clause or clauses.get(fault.kind, "")
            name = stem = "/".join(filter(None, (self.titles[fault.kind], fault.field, fault.label)))
            for number in range(2, len(self.faults) + 3):
                if name not in self.faults:
                    break
                name = f"{stem}-{number}"
            self.faults[name] = fault

    def _layouts(self, kind: type[Message]) -> Layouts:
        layouts: Layouts = self.schemas[kind].layouts
        return layouts

    def _layout(self, kind: type[Message]) -> Layout:
        return self._layouts(kind).layout(kind)

    def _clauses(self) -> dict[type[Message], str]:
        """A record with no clause of its own takes that of the first message that holds it."""
        clauses = {kind: self._layouts(kind).resolve(kind.declaration.clause) for kind in self.titles}
        for kind in self.kinds:
            for record in self._layout(kind).record_types:
                clauses[record] = clauses.get(record) or clauses[kind]
        return clauses

    def _of_kind(self, kind: type[Message]) -> Iterator[Fault]:
        schema = self.schemas[kind]
        yield Fault(kind=kind)
        if self._size is None and (issubclass(kind, schema.root) or len(lineage(kind)) > 1):
            yield WrongSize(kind=kind, label="cut", rule="cut_short", change=None, varies=True)
            if issubclass(kind, schema.root):
                yield WrongSize(kind=kind, label="first-byte-only", rule="cut_short", change=None, kept=1)
            yield WrongSize(kind=kind, label="last-byte-cut", rule="cut_short", change=-1)
            yield WrongSize(kind=kind, label="extra-byte", rule="surplus_data", change=1)
            if not issubclass(kind, schema.root):
                yield from self._of_cut_record(kind)
        for field in self._layout(kind).fields.values():
            step = field.item if isinstance(field, Repeat) else field
            if isinstance(step, Number):
                yield from self._of_number(kind, step, {"kind": kind, "field": field.name, "clause": step.clause})

    def _of_cut_record(self, kind: type[Message]) -> Iterator[Fault]:
        """Its header is the fields that it shares with the other kinds, before their own."""
        base = self._layout(lineage(kind)[0])
        header = max((at + (fixed_bits(base.fields[name]) or 0) for name, at in base.offsets.items()), default=0) // 8
        smallest = self._layout(kind).size[0] // 8
        cuts = {"first-byte-only": (1, 1), "cut-header": (2, header - 1), "cut-body": (header, smallest - 1)}
        for label, (fewest, most) in cuts.items():
            if 0 < fewest <= most < smallest:
                yield CutRecord(
                    kind=kind, label=label, rule="cut_short", fewest=fewest, most=most, varies=fewest < most
                )

    def related(self, chosen: Collection[type[Message]]) -> list[str]:
        """The titles of the records that lie around or inside these."""
        inside = {kind: reachable(self._layouts(kind), kind) for kind in self.kinds}
        return [
            self.titles[kind]
            for kind in self.kinds
            if any(one in inside[kind] or kind in inside.get(one, ()) for one in chosen)
        ]

    def _of_number(self, kind: type[Message], step: Number, about: dict[str, Any]) -> Iterator[Fault]:
        if isinstance(step, Checksum):
            yield WrongChecksum(step=step, label="wrong", rule="bad_checksum", varies=True, **about)
        elif isinstance(step, Length):
            yield from self._of_length(kind, step, about)
        elif isinstance(step, Count):
            yield from self._of_count(kind, step, about)
        elif isinstance(step, Reserved):
            spans = complement(((step.default or 0,) * 2,), step.limits)
            yield Value(step=step, spans=spans, label="set", rule="reserved", **about)
        elif any(step.name in base.declaration.match for base in lineage(kind)):
            yield from self._of_selector(kind, step, about)
        else:
            for fault in _legal_values(step, step.allowed.spans if step.allowed else (step.limits,), about):
                if not self._chooses_another(kind, step, fault.spans[-1][1]):
                    yield fault
            yield from _illegal_values(step, about)

    def _chooses_another(self, kind: type[Message], step: Number, value: int) -> bool:
        """Such a value is tried with the class that it chooses."""
        for base in lineage(kind):
            if any(step.name in field_names(branch.condition) for branch in self._layouts(kind).branches(base)):
                chosen = self._layouts(kind).select(base, {step.name: value})
                if not issubclass(kind, chosen):
                    return True
        return False

    def _of_selector(self, kind: type[Message], step: Number, about: dict[str, Any]) -> Iterator[Fault]:
        matched = [base for base in lineage(kind) if step.name in base.declaration.match]
        yield from _legal_values(step, matched[-1].declaration.match[step.name].spans, about)
        siblings = [branch.message_type for branch in self._layouts(kind).branches(matched[0].__mro__[1])]
        if all(sibling.declaration.match or sibling.declaration.condition.op != "const" for sibling in siblings):
            known = sorted(s for b in siblings if (m := b.declaration.match.get(step.name)) for s in m.spans)
            if unknown := complement(tuple(known), step.limits):
                yield UnknownType(step=step, spans=unknown, label="unknown", rule="unknown_type", varies=True, **about)

    def _of_length(self, kind: type[Message], step: Length, about: dict[str, Any]) -> Iterator[Fault]:
        layout = self._layout(kind)
        fewest, most = layout.covered[step]
        for label, change in _CHANGES.items():
            if change != -1 or most != 0 or step.plus:
                yield WrongLength(step=step, change=change, label=label, rule="bad_length", **about)
        inside = layout.steps[layout.steps.index(step) : layout.ends[step]]
        is_open = any(
            (isinstance(s, Opaque) and s.size is None) or (isinstance(s, Repeat) and not (s.count or s.counted_by))
            for s in inside
        )
        if not is_open:
            yield WrongBody(step=step, change=1, label="long-body", rule="bad_length", **about)
            if fewest > step.plus * step.granule:
                yield WrongBody(step=step, change=-1, label="short-body", rule="bad_length", **about)
        elif step.allowed and (last := step.allowed.spans[-1][1]) < min(step.limits[1], _LONGEST_STRETCH):
            yield Stretched(step=step, value=last, label=f"legal={last}", rule="legal_value", **about)
            yield Stretched(step=step, value=last + 1, label=f"illegal={last + 1}", rule="illegal_value", **about)

    def _of_count(self, kind: type[Message], step: Count, about: dict[str, Any]) -> Iterator[Fault]:
        for label, change in _CHANGES.items():
            yield WrongCount(step=step, change=change, label=label, rule="bad_count", **about)
        target, factor, _ = self._layout(kind).counted[step.name]
        bits = (
            self._layouts(kind).item_size(target.item)[0]
            if isinstance(target, Repeat)
            else getattr(target, "granule", 8)
        )
        spans = step.allowed.spans if step.allowed else (step.limits,)
        first, last = spans[0][0], spans[-1][1]
        for value in sorted({first - 1, first, last, last + 1}):
            fits = self._size is None or value * factor * bits < self._size // 2
            if fits and 0 <= value <= min(step.limits[1], _LONGEST_LIST):
                word = "legal" if first <= value <= last else "illegal"
                yield Value(step=step, spans=((value, value),), label=f"{word}={value}", rule=f"{word}_value", **about)

    def _rules(self) -> Iterator[Fault]:
        found: dict[tuple[Any, ...], BrokenRule] = {}
        for kind in self.kinds:
            for step in self._layout(kind).steps:
                if isinstance(step, Check):
                    owner = next((base for base in lineage(kind) if _declares(base, step)), kind)
                    test = to_text(step.test) if isinstance(step, Rule) else None
                    key = (owner, step.code, step.name, test, to_text(step.when), getattr(step, "groups", None))
                    fault = BrokenRule(
                        kind=owner, field=step.name, label=step.code, rule=step.code, clause=step.clause, copies={}
                    )
                    found.setdefault(key, fault).copies[kind] = step
        yield from found.values()


def _declares(base: type[Message], rule: Check) -> bool:
    steps = (step for step in base.declaration.steps if isinstance(step, Rule | Apart))
    return any((step.code, step.name) == (rule.code, rule.name) for step in steps)


def _edges(spans: Spans, *more: int | None) -> list[int]:
    edges = sorted({edge for span in spans for edge in span})
    if len(edges) > _MOST_EDGES:
        edges = edges[: _MOST_EDGES // 2] + edges[-_MOST_EDGES // 2 :]
    return sorted({*edges, *(value for value in more if value is not None)})


def _values(step: Number, spans: Spans, edges: list[int], word: str, about: dict[str, Any]) -> Iterator[Value]:
    for value in edges:
        label = f"{word}={raw_text(step, value)}"
        yield Value(step=step, spans=((value, value),), label=label, rule=f"{word}_value", **about)
    if sum(last - first + 1 for first, last in spans) > len(edges) and step.allowed:
        yield Value(step=step, spans=spans, label=word, rule=f"{word}_value", varies=True, **about)


def _legal_values(step: Number, spans: Spans, about: dict[str, Any]) -> Iterator[Value]:
    return _values(step, spans, _edges(spans, step.unset), "legal", about)


def _illegal_values(step: Number, about: dict[str, Any]) -> Iterator[Fault]:
    spans = complement(step.allowed.spans, step.limits) if step.allowed else ()
    return _values(step, spans, _edges(spans), "illegal", about)


def _unique_names(kinds: set[type[Message]]) -> dict[type[Message], str]:
    """A message's own name, with its module in front, or else its class, where two would be alike."""
    names = {kind: kind.message_name for kind in kinds}
    for longer in ("{module}.{name}", "{module}.{cls}"):
        counts = Counter(names.values())
        for kind in (kind for kind in kinds if counts[names[kind]] > 1):
            module = kind.__module__.rpartition(".")[2]
            names[kind] = longer.format(module=module, name=kind.message_name, cls=kind.__name__)
    return names
