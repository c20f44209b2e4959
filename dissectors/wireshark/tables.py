"""The layouts of one codec as the Lua tables that reader.lua and display.lua walk."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from railgram.captures.layouts.carriers import Carrier
from railgram.dissectors.wireshark.filters import Filters
from railgram.dissectors.wireshark.lua import Source, Untranslatable, condition, function, literal
from railgram.schema import Crc, Message, Schema, Text
from railgram.schema.expressions import INPUT_SIZE, TRUE, ZERO, Node, both
from railgram.schema.layout import Layout, Layouts, names_read
from railgram.schema.message import lineage, unknown_variant
from railgram.schema.steps import (
    Apart,
    Check,
    Checksum,
    Count,
    EndOfLength,
    Length,
    Nested,
    NoVariant,
    Number,
    Opaque,
    Repeat,
    Rule,
    Step,
    Variants,
)
from railgram.schema.summaries import SLOT, Phrase, Summaries, bit_kind
from railgram.schema.wording import legal_text, raw_text, unit_text

_STRUCTURAL = ("bad_length", "bad_count", "cut_short", "surplus_data", "unknown_type", "bad_checksum")
_WIDEST_CRC, _WIDEST_NUMBER = 32, 64


class CodecTables:
    """Writes `F` (filter fields), `S` (steps and other shared parts) and `L` (layouts) for one codec."""

    def __init__(self, name: str, summaries: Summaries, carried: Sequence[tuple[Carrier, Source]]) -> None:
        self._summaries, self._carried = summaries, carried
        self._filters = Filters(name)
        self._findings = {(code, "error") for code in _STRUCTURAL} | {("snapped", "info"), ("skipped", "info")}
        self._shared: dict[str, int] = {}
        self._places: dict[tuple[Layouts, type[Message]], int] = {}
        self._layouts: list[str] = []

    def root(self, schema: Schema[Any]) -> Source:
        return self._layout(schema.layouts, schema.root)

    def marks(self, layout: Layout, steps: Sequence[Number]) -> list[dict[str, Any]]:
        """Fields at fixed offsets, for reading ahead."""
        return [{"step": self._number(step, layout), "offset": layout.offsets[step.name]} for step in steps]

    @property
    def findings(self) -> list[tuple[str, str]]:
        return sorted(self._findings)

    def lines(self) -> list[str]:
        specs = self._filters.specs({code for code, _ in self._findings})
        return [
            "local F, S, L = {}, {}, {}",
            "local function define(layout, parts) for key, part in pairs(parts) do layout[key] = part end end",
            f"for index = 1, {len(self._places)} do L[index] = {{}} end",
            *(f"F[{place}] = {literal(spec)}" for place, spec in enumerate(specs, 1)),
            *(f"S[{place}] = {text}" for text, place in self._shared.items()),
            *self._layouts,
        ]

    def _share(self, value: Any) -> Source:
        return Source(f"S[{self._shared.setdefault(literal(value), len(self._shared) + 1)}]")

    def _layout(self, layouts: Layouts, message_type: type[Message]) -> Source:
        if (layouts, message_type) not in self._places:
            place = self._places[layouts, message_type] = len(self._places) + 1
            self._layouts.append(f"define(L[{place}], {literal(self._describe(layouts, message_type))})")
        return Source(f"L[{self._places[layouts, message_type]}]")

    def _describe(self, layouts: Layouts, message_type: type[Message]) -> dict[str, Any]:
        layout, bases, title = layouts.layout(message_type), lineage(message_type), message_type.message_title
        name = re.sub(r"[^A-Za-z0-9_]", "_", message_type.message_name)
        table: dict[str, Any] = {
            "title": title,
            "field": Source(f"F[{self._filters.add('record', name, title.zh)}]"),
            "base": self._layout(layouts, bases[-2]) if len(bases) > 1 else None,
            "surplus": message_type.declaration.surplus or None,
            "steps": [self._step(step, layout, layouts) for step in layout.steps],
            "tails": {
                place: layout.tails[step]
                for place, step in enumerate(layout.steps, 1)
                if isinstance(step, Opaque | Repeat)
            },
            "lengths": {layout.steps.index(step) + 1: _length_place(step, layout) for step in layout.ends},
            "phrases": [self._phrase(phrase) for phrase in self._summaries.phrases_of(message_type)] or None,
            "titled_by": self._summaries.title_field(message_type),
            "carries": [
                {"field": carrier.field, "when": condition(carrier.condition), "codec": codec}
                for carrier, codec in self._carried
                if issubclass(message_type, carrier.message_type)
            ]
            or None,
        }
        if layout.abstract:
            table["selectors"] = self.marks(layout, layouts.selectors(message_type))
            table["branches"] = [
                {"test": condition(branch.condition), "layout": self._layout(layouts, branch.message_type)}
                for branch in layouts.branches(message_type)
            ]
            table["unknown"] = self._layout(layouts, unknown_variant(message_type))
        return table

    def _phrase(self, phrase: Phrase) -> Source:
        """Left out unless all the fields that it names were read."""
        test = phrase.when
        for name in phrase.needs:
            test = both(test, Node("==", (Node("field", (name,)),) * 2))
        parts = [_phrase_parts(phrase, phrase.text.say(lang)) for lang in ("en", "zh")]
        names = self._share(phrase.names) if phrase.names else None
        return self._share({"parts": parts, "when": condition(test), "each": phrase.each or None, "names": names})

    def _step(self, step: Step, layout: Layout, layouts: Layouts) -> Source:
        if isinstance(step, Number):
            return self._number(step, layout)
        table = _common(step)
        if isinstance(step, Opaque):
            field = Source(f"F[{self._filters.add('bytes', step.name, step.zh)}]")
            table |= {"kind": "opaque", "field": field, "size": function(step.size), "granule": step.granule}
            table["text"] = step.text
        elif isinstance(step, Nested):
            table |= {"kind": "nested", "layout": self._layout(layouts, step.item)}
        elif isinstance(step, Repeat):
            table |= self._list(step, layout, layouts)
        elif isinstance(step, Check):
            table = self._check(step)
        elif isinstance(step, EndOfLength):
            table = {"kind": "close"}
        elif isinstance(step, Variants):
            table |= {"kind": "variants", "zh": layout.fields[step.name].zh}
        elif isinstance(step, NoVariant):
            base = lineage(layout.message_type)[-2]
            known = ", ".join(raw_text(layout.fields[step.name], v) for v in layouts.known_types(base, step.name))
            table = {"kind": "unknown", "name": step.name, "wanted": _wanted(f"one of {known}", f"{known}之一")}
        else:
            raise TypeError(f"the Wireshark plugin does not know {step!r}")
        return self._share(table)

    def _list(self, step: Repeat, layout: Layout, layouts: Layouts) -> dict[str, Any]:
        return {
            "kind": "list",
            "item": self._number(step.item, layout) if isinstance(step.item, Number) else None,
            "layout": None if isinstance(step.item, Number) else self._layout(layouts, step.item),
            "count": function(step.count),
            "last": step.until and self._layout(layouts, step.until),
            "width": layouts.item_size(step.item)[0],
            "packed": step.packed,
            "counted_by": step.counted_by or None,
        }

    def _check(self, step: Check) -> dict[str, Any]:
        self._findings.add((step.code, step.severity))
        table = _common(step) | {"zh": None, "code": step.code, "severity": step.severity, "text": step.text}
        if isinstance(step, Apart):
            groups = {value: number for number, group in enumerate(step.groups, 1) for value in sorted(group)}
            return table | {"kind": "apart", "among": step.among, "groups": groups or None}
        assert isinstance(step, Rule)
        try:
            test = condition(step.test)
        except Untranslatable:
            test = condition(TRUE)
        return table | {"kind": "rule", "test": test, "reads": sorted(names_read(step) - {INPUT_SIZE})}

    def _number(self, step: Number, layout: Layout) -> Source:
        labels = _type_names(step, layout.message_type) | step.labels
        if step.bits > _WIDEST_NUMBER:
            place = self._filters.add("bytes", step.name, step.zh)
        else:
            place = self._filters.add("number", step.name, step.zh, (step, labels))
        table = _common(step) | {
            "kind": "length" if isinstance(step, Length) else "number",
            "field": Source(f"F[{place}]"),
            "bits": step.bits,
            "little": step.little,
            "signed": step.signed,
            "hex": step.hex,
            "labels": self._share(labels) if labels else None,
            "unset": step.unset,
            "identifies": step.kind or None,
            "floating": step.floating or None,
            "flags": bit_kind(step.name) if step.flags else None,
            "counts": isinstance(step, Count),
        }
        if step.unit:
            table |= {"unit": unit_text(step), "scale": step.scale}
        if step.allowed is not None:
            self._findings.add(("illegal_value", step.severity))
            table["legal"] = [end for span in step.allowed.spans for end in span]
            table |= {"severity": step.severity, "wanted": _wanted(legal_text(step), legal_text(step, "zh"))}
        if isinstance(step, Length):
            table |= {"granule": step.granule, "plus": step.plus, "leaves": step.leaves}
        if isinstance(step, Checksum):
            table["status"] = Source(f"F[{self._filters.add('status', f'{step.name}.status', step.zh)}]")
            table["crc"] = self._share(_crc(step.crc)) if step.bits <= _WIDEST_CRC else None
            table |= {"skipped": step.start or None, "gap": None if step.gap == ZERO else function(step.gap)}
            table["checked"] = None if step.checked == TRUE else condition(step.checked)
        return self._share(table)


def _phrase_parts(phrase: Phrase, text: str) -> list[Any]:
    """Words, and a table for each slot."""
    parts: list[Any] = []
    end = 0
    for slot in SLOT.finditer(text):
        name, style = slot.groups()
        parts += [text[end : slot.start()], {"name": name, "style": style, "value": function(phrase.values.get(name))}]
        end = slot.end()
    return [part for part in (*parts, text[end:]) if part]


def _common(step: Step) -> dict[str, Any]:
    return {"name": step.name, "zh": step.zh, "when": None if step.when is TRUE else condition(step.when)}


def _wanted(en: str, zh: str) -> Text:
    return Text(f"wanted {en}", f"应为{zh}")


def _length_place(step: Length, layout: Layout) -> dict[str, Any]:
    fewest, most = layout.covered[step]
    return {"close": layout.ends[step] + 1, "trailer": layout.trailer(step), "fewest": fewest, "most": most}


def _type_names(step: Number, message_type: type[Message]) -> dict[int, Text]:
    """A field that chooses the message is named after the message, where it has no names of its own."""
    match = message_type.declaration.match.get(step.name)
    return dict.fromkeys(match.values(), message_type.message_title) if match and match.size == 1 else {}


def _crc(crc: Crc) -> dict[str, Any]:
    """The table for a byte at a time, taken from the library that computes the CRC in Python."""
    bare = Crc(crc.bits, crc.polynomial, reflected=crc.reflected)
    return {
        "bits": crc.bits,
        "reflected": crc.reflected,
        "initial": crc.initial,
        "final": crc.compute(b"") ^ crc.initial,
        "entries": [bare.compute(bytes([byte])) for byte in range(256)],
    }
