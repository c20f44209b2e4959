"""Messages as plain data, the `fields` of a JSON record, and back."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NoReturn

from railgram.schema.expressions import evaluate, known
from railgram.schema.layout import Layouts
from railgram.schema.message import PADDING, UNDECODED, Message, lineage, unknown_variant
from railgram.schema.steps import Derived, Field, Nested, Number, Opaque, Repeat, Reserved
from railgram.schema.values import Forced
from railgram.support.findings import COMMA, NOTHING, EncodeError, Finding, Text
from railgram.support.typed_text import find_name, fold_word
from railgram.support.typed_values import UnclearValueError, is_unit, raw_quantity, to_id, to_integer, to_number


def to_fields(layouts: Layouts, message: Message) -> dict[str, Any]:
    """Raw values in wire order. Absent fields, and reserved ones that hold their default, are left out."""
    fields: dict[str, Any] = {}
    for name, step in layouts.layout(type(message)).fields.items():
        value = getattr(message, name)
        if value is None or (isinstance(step, Reserved) and value == step.default):
            continue
        if isinstance(step, Number):
            fields[name] = int(value)
        elif isinstance(step, Opaque):
            fields[name] = value.hex()
        elif isinstance(step, Repeat):
            fields[name] = [to_fields(layouts, item) if isinstance(item, Message) else int(item) for item in value]
            if step.packed and getattr(message, PADDING) is not None:
                fields[PADDING] = getattr(message, PADDING)
        else:
            fields[name] = to_fields(layouts, value)
    return fields


def named_value(step: Number, value: Any) -> int | None:
    value = value.get("forced") if isinstance(value, Mapping) else value
    number = to_integer(value)
    # `1.0` may be a name, as of a version.
    if not isinstance(value, str) or (number is not None and "." not in value):
        return number
    names = {name: int(code) for code in step.codes or () for name in code.spellings}
    names |= {label: raw for raw, text in reversed(step.labels.items()) for label in text if label}
    name = find_name(value, names) or next((name for name in names if fold_word(name) == fold_word(value)), None)
    return names[name] if name else number


def _is_required(step: Field) -> bool:
    if isinstance(step, Opaque):
        return step.default is None
    return isinstance(step, Number) and not isinstance(step, Derived) and step.fallback is None


class FieldReader:
    """Makes a message from plain data. A coded value, or the type of a message, may be given by name."""

    def __init__(self, layouts: Layouts, codec: str) -> None:
        self._layouts, self._codec = layouts, codec

    def _refuse(self, path: str, reason: Text) -> NoReturn:
        subject = path or "fields"
        name = subject.rpartition(".")[2].partition("[")[0]
        text = Text(f"{subject} {reason.en}", f"{subject}{reason.zh}")
        raise EncodeError(Finding(f"{self._codec}.cannot_encode", "error", *text, name, path))

    def record(self, base: type[Message], fields: Any, path: str = "") -> Message:
        if not isinstance(fields, Mapping):
            self._refuse(path, Text("must be a table of fields", "应为字段表"))
        prefix = path and path + "."
        message_type, given = self.choose(base, fields, prefix)
        steps = self._layouts.layout(message_type).fields
        values = {
            name: self._value(steps[name], value, prefix + name) if name in steps else to_integer(value)
            for name, value in given.items()
        }
        return message_type(**values)

    def choose(
        self, base: type[Message], fields: Mapping[str, Any], prefix: str = ""
    ) -> tuple[type[Message], dict[str, Any]]:
        """The class that has these fields, and the fields less those that only name it."""
        message_type, given = self._best_class(base, dict(fields), prefix)
        steps = self._layouts.layout(message_type).fields
        for name in given:
            if name not in steps and not (name == PADDING and name in message_type.declaration.attributes):
                from difflib import get_close_matches

                close = get_close_matches(name, steps, 1)
                hint = Text(f"; did you mean {close[0]}?", f"；是否想写{close[0]}？") if close else NOTHING
                if name in message_type.declaration.attributes:
                    hint = Text("; it belongs to another profile or version", "；它属于其他协议配置或版本")
                title = message_type.message_title
                self._refuse(
                    prefix + name, Text(f"is not a field of {title.en}", f"不是{title.say('zh')}的字段").then(hint)
                )
        return message_type, given

    def _best_class(
        self, base: type[Message], given: dict[str, Any], prefix: str
    ) -> tuple[type[Message], dict[str, Any]]:
        variants = base.declaration.variants
        if variants is None:
            return base, given
        candidates = list(self._unknowns(base) if UNDECODED in given else self._layouts.concrete(base))
        keys = {name for candidate in candidates for c in lineage(candidate) for name in c.declaration.match}
        for name in [name for name in given if name in keys]:
            named = [c for c in candidates if self._is_named(c, name, given[name])]
            if named:
                del given[name]
            candidates = named or [c for c in candidates if self._accepts(c, name, given[name])]
            if not candidates:
                self._refuse(
                    prefix + name, Text(f"is {given[name]!r}, which is no known type", f"为{given[name]!r}，类型未知")
                )
        # A length may be stale after an edit, so it only breaks ties.
        ranks = {candidate: self._rank(candidate, given) for candidate in candidates}
        lowest = min(ranks.values(), default=None)
        best = [candidate for candidate in candidates if ranks[candidate] == lowest]
        matches = {repr([c.declaration.match for c in lineage(candidate)]) for candidate in best}
        if not best or (len(matches) > 1 and any(self._unmatched(candidate, given) for candidate in best)):
            name = next((name for candidate in best for name in self._unmatched(candidate, given)), variants.name)
            self._refuse(prefix + name, Text("is needed to tell which message this is", "缺失，无法确定消息类型"))
        return best[0], given

    def _unknowns(self, base: type[Message]) -> Iterator[type[Message]]:
        if base.declaration.variants:
            for branch in self._layouts.branches(base):
                yield from self._unknowns(branch.message_type)
            yield unknown_variant(base)

    @staticmethod
    def _is_named(candidate: type[Message], name: str, value: Any) -> bool:
        titles = (
            t for c in lineage(candidate) if name in c.declaration.match for t in (c.message_name, *c.message_title)
        )
        return isinstance(value, str) and fold_word(value) in [fold_word(title) for title in titles if title]

    @staticmethod
    def _unmatched(candidate: type[Message], given: Mapping[str, Any]) -> list[str]:
        return [name for c in lineage(candidate) for name in c.declaration.match if name not in given]

    def _accepts(self, candidate: type[Message], name: str, value: Any) -> bool:
        step = self._layouts.layout(candidate).fields.get(name)
        number = named_value(step, value) if isinstance(step, Number) else None
        matches = [c.declaration.match[name] for c in lineage(candidate) if name in c.declaration.match]
        return number is not None and all(number in legal for legal in matches)

    def _rank(self, candidate: type[Message], given: Mapping[str, Any]) -> tuple[int, ...]:
        steps = self._layouts.layout(candidate).fields
        numbers = {
            name: named_value(s, given[name]) for name, s in steps.items() if isinstance(s, Number) and name in given
        }
        conditions = [
            branch.condition
            for base, sub in zip(lineage(candidate), lineage(candidate)[1:], strict=False)
            for branch in self._layouts.branches(base)
            if branch.message_type is sub
        ]
        broken = sum(known(c, numbers) and not evaluate(c, numbers) for c in conditions)
        missing = any(name not in given and _is_required(step) for name, step in steps.items())
        return len(given.keys() - steps.keys() - {PADDING}), broken, missing

    def _typed_number(self, step: Number, text: str, path: str, number: int | None) -> int | None:
        """Refuses an id that may be hex, and gives the raw value of a quantity such as `200 ms`."""
        try:
            if step.kind and (number is None or text.strip().isdigit()):
                to_id(text, step.bits)
            if number is None and is_unit(step.unit) and to_number(text) is None:
                return raw_quantity(text, step.unit, step.scale)
        except UnclearValueError as error:
            self._refuse(path, Text(f"is {text!r}; {error.text.en}", f"为{text!r}，{error.text.zh}"))
        return number

    def _value(self, step: Field, value: Any, path: str) -> Any:
        if isinstance(step, Number) and isinstance(value, Mapping) and list(value) == ["forced"]:
            return Forced(self._value(step, value["forced"], path))
        if isinstance(step, Number):
            number = named_value(step, value)
            if isinstance(value, str) and (step.kind or number is None):
                number = self._typed_number(step, value, path, number)
            if number is None:
                wanted = Text(f"is {value!r}; wanted a whole number", f"为{value!r}，应为整数")
                if step.labels:
                    wanted = wanted.then(Text(" or one of ", "或下列名称之一："), COMMA.join(step.labels.values()))
                self._refuse(path, wanted)
            return step.members.get(number, number)
        if isinstance(step, Nested):
            return self.record(step.item, value, path)
        if isinstance(step, Repeat):
            if not isinstance(value, list):
                self._refuse(path, Text("must be a list", "应为列表"))
            if isinstance(step.item, Number):
                return [self._value(step.item, item, f"{path}[{index}]") for index, item in enumerate(value)]
            return [self.record(step.item, item, f"{path}[{index}]") for index, item in enumerate(value)]
        if isinstance(step, Opaque) and step.text and isinstance(value, Mapping) and isinstance(value.get("text"), str):
            return value["text"].encode(errors="replace")
        try:
            return value if isinstance(value, bytes) else bytes.fromhex(value)
        except (TypeError, ValueError):
            self._refuse(path, Text("must be a string of hex digits, two a byte", "应为十六进制字符串，每字节两位"))
