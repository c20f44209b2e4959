"""The message reference, as Markdown, from a schema under one or more sets of options."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from railgram.schema.expressions import TRUE, ZERO, to_text
from railgram.schema.layout import Layouts
from railgram.schema.message import Message, lineage
from railgram.schema.schema import Schema
from railgram.schema.steps import (
    Check,
    Checksum,
    Count,
    Field,
    Length,
    Nested,
    Number,
    Opaque,
    Repeat,
    Reserved,
    Rule,
    Step,
)
from railgram.schema.wording import legal_text, raw_text

Cells = tuple[str, ...]


def reference(schemas: Mapping[str, Schema[Any]], start: type[Message]) -> str:
    """`start`, its bases, and all that can be inside it. A row that only some `schemas` have names them."""
    layouts = {label: schema.layouts for label, schema in schemas.items()}
    kinds: dict[type[Message], dict[str, Layouts]] = {}
    for label, own in layouts.items():
        for kind in _kinds(own, start):
            kinds.setdefault(kind, {})[label] = own
    return "\n".join(
        line for kind, having in kinds.items() for line in _section(kind, having, len(having) < len(layouts))
    )


def rules(schemas: Mapping[str, Schema[Any]], start: type[Message]) -> Iterator[Check]:
    """The rules of all that `reference` lists, some of them more than once."""
    for schema in schemas.values():
        for kind in dict.fromkeys(_kinds(schema.layouts, start)):
            yield from (step for step in schema.layouts.layout(kind).steps if isinstance(step, Check))


def _kinds(layouts: Layouts, start: type[Message]) -> Iterator[type[Message]]:
    for kind in layouts.concrete(start):
        yield from lineage(kind)
        for item in layouts.layout(kind).record_types:
            yield from _kinds(layouts, item)


def _section(kind: type[Message], having: Mapping[str, Layouts], partial: bool) -> Iterator[str]:
    declared, bases = kind.declaration, lineage(kind)
    own = {step.name for step in declared.steps if isinstance(step, Field)} | set(declared.refinements) - set(
        declared.match
    )
    codes = {(step.code, step.name) for step in declared.steps if isinstance(step, Check)}
    yield from (f"## {kind.__name__} {kind.message_title.zh}".rstrip(), "")
    about = [" ".join(declared.about.split())]
    if len(bases) > 1:
        steps = next(iter(having.values())).layout(kind).fields
        chosen = [
            f"`{name}` {', '.join(raw_text(steps[name], v) for v in legal.values())}"
            for name, legal in declared.match.items()
        ]
        if not chosen and declared.condition is not TRUE:
            chosen = [f"`{to_text(declared.condition)}`"]
        about.append(f"Continues {bases[-2].__name__}{' for ' * bool(chosen)}{' and '.join(chosen)}.")
    about.append(f"Only in {', '.join(having)}." * partial)
    clauses = "; ".join(dict.fromkeys(filter(None, (layouts.resolve(declared.clause) for layouts in having.values()))))
    yield from (" ".join(filter(None, [*about, clauses and f"Source: {clauses}."])), "")

    def rows(wanted: Callable[[Any], bool], cells: Callable[[Any], Cells]) -> dict[str, list[Cells]]:
        return {label: [cells(s) for s in layouts.layout(kind).steps if wanted(s)] for label, layouts in having.items()}

    fields = rows(lambda step: isinstance(step, Field) and step.name in own, _field_cells)
    yield from _table(("field", "bits", "Chinese name", "values"), fields)
    rules = rows(lambda step: isinstance(step, Check) and (step.code, step.name) in codes, _rule_cells)
    yield from _table(("rule", "severity", "field", "says"), rules)


def _table(heading: Cells, by_label: Mapping[str, list[Cells]]) -> Iterator[str]:
    merged: list[Cells] = []
    for rows in by_label.values():
        place = 0
        for row in rows:
            if row in merged[place:]:
                place = merged.index(row, place)
            else:
                place += place < len(merged) and merged[place][0] == row[0]
                merged.insert(place, row)
            place += 1
    if not merged:
        return
    yield from (f"| {' | '.join(heading)} |", "|" + "---|" * len(heading))
    for row in merged:
        labels = [label for label, rows in by_label.items() if row in rows]
        only = f" ({', '.join(labels)})" * (len(labels) < len(by_label))
        yield f"| `{row[0]}`{only} | {' | '.join(cell.replace('|', '&#124;') for cell in row[1:])} |"
    yield ""


def _condition(step: Step) -> str:
    return "" if step.when is TRUE else f"only if `{to_text(step.when)}`"


def _field_cells(step: Field) -> Cells:
    bits, values = "", []
    if isinstance(step, Number):
        bits, values = str(step.bits), _number_values(step)
    elif isinstance(step, Opaque):
        fixed = step.size is not None and step.size.op == "const"
        bits = str(step.size.args[0] * step.granule) if step.size and fixed else ""
        extent = "" if fixed else f"`{to_text(step.size)}` bytes" if step.size else "all that is left"
        values = [extent, "text" * step.text, step.note]
    elif isinstance(step, Nested):
        values = [f"one {step.item.__name__}"]
    elif isinstance(step, Repeat):
        extent = f"`{to_text(step.count)}` items" if step.count else "items to the end"
        extent = f"items up to {step.until.__name__}" if step.until else extent
        item = _number_values(step.item) if isinstance(step.item, Number) else [f"each a {step.item.__name__}"]
        bits = f"{step.item.bits} each" if isinstance(step.item, Number) else ""
        values = [
            extent,
            f"at most {step.at_most}" * bool(step.at_most),
            "packed from the low bits" * step.packed,
            f"one every {step.every:g} s" * bool(step.every),
            *item,
        ]
    return step.name, bits, step.zh, "; ".join(filter(None, [*values, _condition(step)]))


def _number_values(step: Number) -> list[str]:
    role = {Reserved: "reserved", Count: "count, computed", Length: "length, computed", Checksum: "CRC, computed"}
    legal = legal_text(step)
    named = (f"{raw_text(step, value)} ({label.en})" for value, label in step.labels.items())
    unit = f"{step.scale:g} {step.unit}" if step.scale != 1 else step.unit
    others = "others give a warning" * (bool(legal) and step.severity == "warning")
    return [
        role.get(type(step), ""),
        _range_of(step) if isinstance(step, Checksum) else "",
        "IEEE 754 single" * step.floating,
        "flags" * step.flags,
        unit,
        legal,
        ", ".join(name for name in named if name not in legal),
        others,
        step.note,
    ]


def _range_of(step: Checksum) -> str:
    parts = [f"from byte {step.start}" * bool(step.start), f"less the last `{to_text(step.gap)}`" * (step.gap != ZERO)]
    return ", ".join(filter(None, parts))


def _rule_cells(step: Check) -> Cells:
    test = f": `{to_text(step.test)}`" if isinstance(step, Rule) and len(to_text(step.test)) < 70 else ""
    return step.code, step.severity, f"`{step.name}`", step.text.en + test
