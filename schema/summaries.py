"""What one line says of each message. It is data, so that `decode`, scapy and the Wireshark plugin say the same."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from railgram.schema.expressions import Node, field_names, to_node, to_python
from railgram.schema.layout import Layouts
from railgram.schema.message import Message, lineage
from railgram.schema.steps import Field, Number, Opaque, Repeat
from railgram.schema.values import SchemaError
from railgram.schema.wording import meaning, raw_text, readable_text
from railgram.support.findings import COMMA, Language, Text

SLOT = re.compile(r"\{(\w+)(?::(id|\d*[dX]|\.\df))?\}")


class Audience(NamedTuple):
    """Whom a frame is shown to: the language, and the site's name, if any, for a (kind, number)."""

    lang: Language = "en"
    name: Callable[[str, int], str | None] = lambda kind, number: None

    def say(self, en: str, zh: str) -> str:
        return Text(en, zh).say(self.lang)

    def identify(self, kind: str, number: int) -> str:
        return self.name(kind, number) or (f"0x{number:08X}" if number > 0xFFFF else str(int(number)))


class Phrase:
    """A few words about a record. They are left out unless `when` holds and every field that they name was read.

    `{speed}` is a field as the tree shows it: by its name or in its unit. `{speed:d}`, `{speed:04X}` and `{speed:.1f}`
    are its number, and `{train_id:id}` is the site's name for it or else a short form. A slot may also be one of the
    keyword arguments, an expression such as `kmh=this.speed * 0.036`, which `names` may put into words. With `each`,
    the phrase is said of every record in that list.
    """

    def __init__(
        self,
        en: str,
        zh: str = "",
        *,
        when: Any = True,
        each: str = "",
        names: Mapping[int, Text] | None = None,
        **values: Any,
    ) -> None:
        self.text, self.when, self.each, self.names = Text(en, zh), to_node(when), each, names or {}
        self.values = {name: to_node(value) for name, value in values.items()}
        shown = [name for name, _ in SLOT.findall(en + zh) if name not in values]
        read = [name for node in (self.when, *self.values.values()) for name in field_names(node)]
        self.needs = tuple(dict.fromkeys(shown + read))


class Summaries(NamedTuple):
    """A message has the phrases of its base classes, and then its own."""

    phrases: Mapping[type[Message], Sequence[Phrase]] = {}
    label: str = ""
    """It goes in front of a frame's title."""
    titled_by: Mapping[type[Message], str] = {}
    """For a class that serves several types, the field whose name for its value is the better title."""

    def phrases_of(self, kind: type[Message]) -> list[Phrase]:
        return [phrase for base in lineage(kind) for phrase in self.phrases.get(base, ())]

    def title_field(self, kind: type[Message]) -> str | None:
        return next((self.titled_by[base] for base in lineage(kind) if base in self.titled_by), None)


class Summariser:
    """Puts the messages of one schema into words. They may have been read only in part."""

    def __init__(self, summaries: Summaries, layouts: Layouts) -> None:
        self._summaries, self._layouts = summaries, layouts
        self._plans: dict[tuple[type[Message], Language], _Plan] = {}

    def frame(self, frame: Message, audience: Audience) -> str:
        plan = self._plan(type(frame), audience.lang)
        words = [self._summaries.label, plan.title(frame), *plan.details(frame, audience)]
        if plan.message_list and (listed := getattr(frame, plan.message_list)):
            words.append("; ".join([self.message(message, audience) for message in listed]))
        return " ".join(filter(None, words))

    def message(self, message: Message, audience: Audience) -> str:
        """One of those that a frame lists."""
        plan = self._plan(type(message), audience.lang)
        details = ", ".join(plan.details(message, audience))
        return plan.title(message) + (details and f" ({details})")

    def _plan(self, kind: type[Message], lang: Language) -> _Plan:
        if (plan := self._plans.get((kind, lang))) is None:
            plan = self._plans[kind, lang] = _Plan(self._summaries, self._layouts, kind, lang)
        return plan


_Sayer = Callable[[Message, Audience], str | None]


class _Plan:
    """All that can be worked out once for a class and a language."""

    def __init__(self, summaries: Summaries, layouts: Layouts, kind: type[Message], lang: Language) -> None:
        layout = layouts.layout(kind)
        self.message_list, self._title = layout.message_list, kind.message_title.say(lang)
        self._title_field = summaries.title_field(kind)
        titling = layout.fields.get(self._title_field or "")
        self._titles = {n: t.say(lang) for n, t in titling.labels.items()} if isinstance(titling, Number) else {}
        self._phrases: list[tuple[str, _Sayer]] = []
        for phrase in summaries.phrases_of(kind):
            listed = layout.fields.get(phrase.each)
            if listed is None and phrase.each in kind.declaration.attributes:
                continue  # These options leave the list out.
            about = listed.item if isinstance(listed, Repeat) and isinstance(listed.item, type) else kind
            if unknown := set(phrase.needs) - set(about.declaration.attributes):
                raise SchemaError(f"the summary of {kind.__name__} names {min(unknown)}, which is not a field of it")
            steps = layouts.layout(about).fields
            if steps.keys() >= set(phrase.needs):  # Another profile's fields are missing.
                self._phrases.append((phrase.each, _compiled(phrase, steps, lang)))

    def title(self, message: Message) -> str:
        return self._titles.get(getattr(message, self._title_field), self._title) if self._title_field else self._title

    def details(self, message: Message, audience: Audience) -> list[str]:
        said = []
        for each, say in self._phrases:
            for record in (getattr(message, each) or ()) if each else (message,):
                if words := say(record, audience):
                    said.append(words)
        return said


def _compiled(phrase: Phrase, steps: Mapping[str, Field], lang: Language) -> _Sayer:
    """One Python expression for the whole phrase, since `decode` says it for every frame of a capture."""
    constants: dict[str, object] = {"value_meaning": value_meaning, "raw_text": raw_text}

    def constant(value: object) -> str:
        constants[name := f"constant_{len(constants)}"] = value
        return name

    def source(node: Node) -> str:
        return to_python(node, "message.{}".format, constant)

    def slot(name: str, style: str) -> str:
        value = source(phrase.values.get(name) or Node("field", (name,)))
        if style not in ("", "id"):
            return value
        if name in phrase.values:
            return f"{constant({n: text.say(lang) for n, text in phrase.names.items()})}.get({value}, {value})"
        step = constant(steps[name])
        if style == "id":
            return f"audience.identify({step}.kind, {value})"
        return f"(value_meaning({step}, {value}, audience) or raw_text({step}, {value}))"

    text = phrase.text.say(lang).replace("%", "%%")
    template = SLOT.sub(lambda found: "%s" if found[2] in (None, "id") else f"%{found[2]}", text)
    values = "".join(f"{slot(name, style)}, " for name, style in SLOT.findall(text))
    tests = " and ".join([*(f"message.{name} is not None" for name in phrase.needs), source(phrase.when)])
    say: _Sayer = eval(f"lambda message, audience: {constant(template)} % ({values}) if {tests} else None", constants)
    return say


def bit_kind(field: str) -> str:
    """The kind under which a site names the bits of a field."""
    return f"bits.{field}"


def flag_names(field: str, value: int, audience: Audience) -> list[str]:
    """Of the bits that are set, counted from the lowest."""
    unnamed = Text("bit {}", "第{}位").say(audience.lang)
    bits = (bit for bit in range(value.bit_length()) if value >> bit & 1)
    return [audience.name(bit_kind(field), bit) or unnamed.format(bit) for bit in bits]


def value_meaning(step: Field, value: Any, audience: Audience) -> str:
    """The site's name for a value, its own name, the value in its unit, or bytes as text. Empty if it has none."""
    if isinstance(step, Number) and step.flags:
        return COMMA.say(audience.lang).join(flag_names(step.name, value, audience))
    if isinstance(step, Number):
        named = step.kind and value != step.unset and audience.name(step.kind, value)
        return named or meaning(step, value, audience.lang)
    text = readable_text(value) if isinstance(step, Opaque) and step.text else None
    return f'"{text}"' if text else ""
