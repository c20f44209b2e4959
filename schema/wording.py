"""How values and faults are put into words, in both languages."""

from __future__ import annotations

import json
from typing import Any, NamedTuple

from railgram.schema.steps import Check, Field, Number
from railgram.support.findings import Finding, Language, Severity, Text

TEXT_ENCODINGS = ("utf-8", "gb18030")
SEVERITIES = {"error": Text("error", "错误"), "warning": Text("warning", "警告"), "info": Text("note", "提示")}
_MOST_LISTED = 12
_UNITS_ZH = {"bytes": "字节", "bits": "位", "words": "字"}


class Span(NamedTuple):
    """Where one field lies: from bit `start` up to bit `end`."""

    path: str
    step: Field
    value: Any
    start: int
    end: int


def raw_text(step: Field, value: Any) -> str:
    if isinstance(value, bytes):
        return value.hex() or '""'
    if isinstance(value, list):
        return f"[{len(value)}]"
    if isinstance(step, Number) and (step.hex or (step.bits >= 16 and value >= step.limits[1] - 1)) and value >= 0:
        return f"0x{value:0{(step.bits + 3) // 4}X}"
    return str(int(value))


def unit_text(step: Number) -> Text:
    return Text(step.unit, _UNITS_ZH.get(step.unit, step.unit))


def meaning(step: Number, value: int, lang: Language) -> str:
    """The name of a value, or else the value in its unit; empty if it has neither."""
    if value in step.labels:
        return step.labels[value].say(lang)
    unit = unit_text(step).say(lang)
    if step.floating:
        return f"{step.quantity(value):.7g} {unit}".strip()
    return f"{value * step.scale:.10g} {unit}" if unit else ""


def readable_text(data: bytes) -> str | None:
    """Bytes as text, if they are UTF-8 or GB18030 and can be shown."""
    if 0 in data:  # Much quicker than failing to decode.
        return None
    for encoding in TEXT_ENCODINGS:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if text.isprintable():
            return text
    return None


def finding_line(finding: Finding, lang: Language) -> str:
    return f"{SEVERITIES[finding.severity].say(lang)}: {finding.say(lang)}"


def json_text(value: object) -> str:
    """One line of JSON. Chinese stays readable; whatever could steer a terminal is escaped."""
    text = json.dumps(value, ensure_ascii=False)
    return (
        text
        if text.isprintable()
        else "".join(c if c.isprintable() else json.dumps(c)[1:-1].replace("\x7f", "\\u007f") for c in text)
    )


def legal_text(step: Number, lang: Language = "en") -> str:
    parts = []
    for first, last in step.allowed.spans if step.allowed else ():
        if last - first < _MOST_LISTED and all(value in step.labels for value in range(first, last + 1)):
            parts += [f"{raw_text(step, v)} ({step.labels[v].say(lang)})" for v in range(first, last + 1)]
        else:
            parts.append(raw_text(step, first) + (f"..{raw_text(step, last)}" if last > first else ""))
    return ", ".join(parts)


def amount(bits: int, granule: int) -> Text:
    """A size, in bits where the format counts in bits."""
    if granule == 1 or bits % 8:
        return Text(f"{bits} bit{'s' * (bits != 1)}", f"{bits}位")
    return bytes_text(bits // 8)


def bytes_text(count: int) -> Text:
    return Text(f"{count} byte{'s' * (count != 1)}", f"{count}字节")


def finding_at(
    span: Span,
    code: str,
    reason: Text,
    wanted: str,
    *,
    severity: Severity = "error",
    clause: str = "",
    bit_level: bool = False,
) -> Finding:
    """A finding in the one sentence form: the field, where it is, what it holds, and what is wrong with that."""
    step, value = span.step, span.value
    where = Text(f"bit {span.start}", f"第{span.start}位")
    if not bit_level:
        where = Text(f"byte {span.start // 8}", f"第{span.start // 8}字节")
    subject = Text(f"{step.name} at {where.en}", f"{where.zh}处的{step.zh}（{step.name}）")
    if value is None:
        text = Text(f"{subject.en} {reason.en}", f"{subject.zh}{reason.zh}")
    else:
        shown = raw_text(step, value)
        shown = shown if len(shown) <= 40 else shown[:36] + "..."
        text = Text(f"{subject.en} is {shown}; {reason.en}", f"{subject.zh}为{shown}；{reason.zh}")
    found = value.hex() if isinstance(value, bytes) else int(value) if isinstance(value, int) else None
    bits = (span.start, span.end)
    return Finding(code, severity, *text, step.name, span.path, bits, found, wanted, clause or step.clause or None)


def illegal_value(codec: str, span: Span, bit_level: bool) -> Finding:
    assert isinstance(span.step, Number)
    wanted = legal_text(span.step)
    reason = Text(f"wanted {wanted}", f"应为{legal_text(span.step, 'zh')}")
    return finding_at(span, f"{codec}.illegal_value", reason, wanted, severity=span.step.severity, bit_level=bit_level)


def broken_rule(codec: str, span: Span, rule: Check, bit_level: bool) -> Finding:
    code = f"{codec}.{rule.code}"
    return finding_at(
        span, code, rule.text, rule.text.en, severity=rule.severity, clause=rule.clause, bit_level=bit_level
    )
