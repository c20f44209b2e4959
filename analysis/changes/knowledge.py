"""Knowledge bases: which changes, in which order, make which event. They are TOML files."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib.resources import files
from typing import get_args

from railgram.analysis.changes.model import UNEXPLAINED, Change, Value, Vocabulary
from railgram.analysis.rules.tables import merged, sentence_of
from railgram.support.findings import NOTHING, InputError, Severity, Text
from railgram.support.foreign_errors import explain
from railgram.support.settings import Settings
from railgram.support.userfiles import FilePath, did_you_mean, display_name, parse_toml, read_toml

MAX_WINDOW_S = 3600.0
_MAX_EVENTS = 500
_PATTERN_KEYS = ("class", "field", "from", "to", "not_from", "not_to", "where")
_EVENT_KEYS = (
    *("name", "title", "title_zh", "say", "say_zh", "if_incomplete", "if_incomplete_zh", "severity"),
    *("if_no_context", "if_no_context_zh"),
    *("window", "closes_after", "same", "every", "alone", "fallback", "trigger", "step", "context"),
)
_TRIGGERS_FIELD = "$field"


@dataclass(frozen=True)
class Pattern:
    """Which changes fit. Text that starts with `$` stands for a value or key of the trigger."""

    places: tuple[tuple[str, str], ...]
    """Data class and field."""
    old: tuple[Value, ...] = ()
    new: tuple[Value, ...] = ()
    not_old: tuple[Value, ...] = ()
    not_new: tuple[Value, ...] = ()
    where: tuple[tuple[str, tuple[Value, ...]], ...] = ()
    any_field: bool = False

    def places_for(self, trigger: Change) -> frozenset[tuple[str, str]]:
        known = self._places_by_field
        if trigger.field not in known:
            places = ((name, trigger.field if field == _TRIGGERS_FIELD else field) for name, field in self.places)
            known[trigger.field] = frozenset(places)
        return known[trigger.field]

    @cached_property
    def _places_by_field(self) -> dict[str, frozenset[tuple[str, str]]]:
        return {}

    def fits_key(self, change: Change, trigger: Change) -> bool:
        return not self.where or all(_among(change.get(name), wanted, trigger) for name, wanted in self.where)

    def fits_values(self, change: Change, trigger: Change) -> bool:
        return (
            (not self.old or _among(change.old, self.old, trigger))
            and (not self.new or _among(change.new, self.new, trigger))
            and not (self.not_old and _among(change.old, self.not_old, trigger))
            and not (self.not_new and _among(change.new, self.not_new, trigger))
        )


def _among(value: Value, choices: tuple[Value, ...], trigger: Change) -> bool:
    for choice in choices:
        if isinstance(choice, str) and choice.startswith("$"):
            choice = trigger.old if choice == "$old" else trigger.new if choice == "$new" else trigger.get(choice[1:])
        if value == choice:
            return True
    return False


@dataclass(frozen=True)
class Step:
    name: str
    pattern: Pattern
    same: tuple[str, ...]
    stage: int | None
    """None for a companion, which may come before the trigger."""
    optional: bool


@dataclass(frozen=True)
class ContextRule:
    name: str
    pattern: Pattern
    same: tuple[str, ...]
    before: float
    after: float
    lasting: bool
    sentence: Text


@dataclass(frozen=True)
class Rule:
    name: str
    title: Text
    sentence: Text | None
    if_incomplete: Text | None
    if_no_context: Text | None
    severity: Severity
    window: float
    closes_after: float | None
    same: tuple[str, ...]
    every: str | None
    alone: bool
    fallback: bool
    trigger: Pattern
    steps: tuple[Step, ...]
    context: tuple[ContextRule, ...]


@dataclass(frozen=True)
class Knowledge:
    rules: tuple[Rule, ...]
    windows: Mapping[str, float]
    ignored: frozenset[tuple[str, str]]

    def named_places(self) -> set[tuple[str, str]]:
        """Every data class and field that some event mentions."""
        patterns = [rule.trigger for rule in self.rules]
        patterns += [step.pattern for rule in self.rules for step in rule.steps]
        patterns += [context.pattern for rule in self.rules for context in rule.context]
        return {place for pattern in patterns if not pattern.any_field for place in pattern.places}


def shipped_text(vocabulary: Vocabulary) -> str:
    return files(__package__).joinpath(vocabulary.name).joinpath("events.toml").read_text(encoding="utf-8")


def no_event(name: str, known: Collection[str]) -> Text:
    return Text(f"there is no event {name}; ", f"没有事件{name}；").then(did_you_mean(name, known))


def load_knowledge(
    vocabulary: Vocabulary, paths: Iterable[FilePath] = (), windows: Mapping[str, float | None] | None = None
) -> Knowledge:
    """The shipped events, extended by the site file's and then by each file in turn. `windows` overrides them all."""
    bases = [
        Settings(
            parse_toml(shipped_text(vocabulary), vocabulary.name), Text("the shipped knowledge base", "自带的知识库")
        ),
        *vocabulary.extensions,
        *(Settings(read_toml(path), display_name(path)) for path in paths),
    ]
    lengths: dict[str, float] = {}
    for base in bases:
        base.check_format().only("format", "windows", "ignore", "watch", "remove", "event")
        given = base.table("windows")
        lengths |= {name: given.number(name, low=0, high=MAX_WINDOW_S, unit="s") for name in given}
    for name, seconds in (windows or {}).items():
        if seconds is not None:
            if not 0 <= seconds <= MAX_WINDOW_S:
                raise InputError(
                    Text(
                        f"the {name} window must be from 0 to {MAX_WINDOW_S:g} seconds",
                        f"{name}时间窗应为0至{MAX_WINDOW_S:g}秒",
                    )
                )
            lengths[name] = seconds

    rules: list[Rule] = []
    ignored: set[tuple[str, str]] = set()
    for base in bases:
        for name in base.texts("remove"):
            if name not in (names := [rule.name for rule in rules]):
                raise base.error("remove", no_event(name, names))
            rules = [rule for rule in rules if rule.name != name]
        rules = merged(rules, [_rule(event, vocabulary, lengths) for event in base.tables("event")])
        if len(rules) > _MAX_EVENTS:
            raise base.error(
                "event", Text(f"more than the limit of {_MAX_EVENTS} events", f"超过{_MAX_EVENTS}个事件的上限")
            )
        ignored = (ignored | _listed(base, "ignore", vocabulary)) - _listed(base, "watch", vocabulary)
    knowledge = Knowledge(tuple(rules), lengths, frozenset())
    return Knowledge(knowledge.rules, lengths, frozenset(ignored - knowledge.named_places()))


def _listed(base: Settings, key: str, vocabulary: Vocabulary) -> set[tuple[str, str]]:
    """`FIELD`, `CLASS.FIELD` or `CLASS.*` entries."""
    places = [(name, field) for name, fields in vocabulary.classes().items() for field in fields]
    found = set()
    for entry in base.texts(key):
        meant = {(name, field) for name, field in places if entry in (field, f"{name}.{field}", f"{name}.*")}
        if not meant:
            known = [".".join(place) if "." in entry else place[1] for place in places]
            raise base.error(
                key, Text(f"there is no field {entry}; ", f"没有字段{entry}；").then(did_you_mean(entry, known))
            )
        found |= meant
    return found


def _names(table: Settings, key: str, known: Iterable[str], default: tuple[str, ...] | None = None) -> tuple[str, ...]:
    if key not in table:
        if default is None:
            raise table.error(key, Text("missing", "缺少此项"))
        return default
    choices = list(known)
    names = tuple(table.texts(key))
    for name in names:
        if name not in choices:
            raise table.error(key, Text(f"{name} is unknown; ", f"{name}未知；").then(did_you_mean(name, choices)))
    return names


def _rule(event: Settings, vocabulary: Vocabulary, windows: Mapping[str, float]) -> Rule:
    event.only(*_EVENT_KEYS)
    name = event.text("name").strip()
    if name in ("", UNEXPLAINED):
        raise event.error("name", Text(f"must not be empty or {UNEXPLAINED}", f"不能为空，也不能是{UNEXPLAINED}"))
    if isinstance(written := event.raw.get("window", "normal"), str) and not written.strip()[:1].isdigit():
        window = windows[_names(event, "window", windows, ("normal",))[0]]
    else:
        window = event.number("window", low=0, high=MAX_WINDOW_S, unit="s")
    same = _names(event, "same", vocabulary.keys, vocabulary.subject)
    trigger = _pattern(event.table("trigger").only(*_PATTERN_KEYS), vocabulary, is_trigger=True)

    steps = []
    stage = 0
    for table in event.tables("step"):
        table.only(*_PATTERN_KEYS, "name", "same", "stage", "companion", "optional")
        pattern = _pattern(table, vocabulary)
        companion = table.boolean("companion", False)
        if companion and "stage" in table:
            raise table.error("stage", Text("a companion has no stage", "伴随变化不能有stage"))
        if not companion:
            stage = table.integer("stage", stage + 1, low=max(stage, 1))
        step_name = table.text("name", pattern.places[0][0])
        step_same = _names(table, "same", vocabulary.keys, same)
        steps.append(
            Step(step_name, pattern, step_same, None if companion else stage, table.boolean("optional", False))
        )

    return Rule(
        name,
        Text(event.text("title", name.replace("_", " ")), event.text("title_zh", "")),
        sentence_of(event, "say"),
        sentence_of(event, "if_incomplete"),
        sentence_of(event, "if_no_context"),
        event.choice("severity", get_args(Severity), "info"),
        window,
        event.number("closes_after", None, low=0, high=MAX_WINDOW_S, unit="s"),
        same,
        next(iter(_names(event, "every", vocabulary.keys, ())), None),
        event.boolean("alone", False),
        event.boolean("fallback", False),
        trigger,
        tuple(steps),
        tuple(_context(table, vocabulary, same, window) for table in event.tables("context")),
    )


def _context(table: Settings, vocabulary: Vocabulary, same: tuple[str, ...], window: float) -> ContextRule:
    table.only(*_PATTERN_KEYS, "name", "same", "before", "after", "lasting", "say", "say_zh")
    pattern = _pattern(table, vocabulary)
    return ContextRule(
        table.text("name", pattern.places[0][1]),
        pattern,
        _names(table, "same", vocabulary.keys, same),
        table.number("before", window, low=0, high=MAX_WINDOW_S, unit="s"),
        table.number("after", 0.0, low=0, high=MAX_WINDOW_S, unit="s"),
        table.boolean("lasting", False),
        sentence_of(table, "say") or Text("{field} had become {new}", "{field}已变为{new}"),
    )


def _pattern(table: Settings, vocabulary: Vocabulary, *, is_trigger: bool = False) -> Pattern:
    classes = vocabulary.classes()
    names = _names(table, "class", classes)
    relative = [] if is_trigger else [_TRIGGERS_FIELD]
    known = tuple(dict.fromkeys(field for name in names for field in classes[name]))
    any_field = table.raw.get("field") == "*"
    fields = known if any_field else _names(table, "field", [*known, *relative])
    places = tuple((name, field) for name in names for field in fields if field in classes[name] or field in relative)
    if not places:
        raise table.error("", Text("needs at least one class and one field", "至少需要一个class和一个field"))
    references = [] if is_trigger else ["$old", "$new", *(f"${key}" for key in vocabulary.keys)]

    def values(source: Settings, key: str, about: Iterable[tuple[str, str]]) -> tuple[Value, ...]:
        found: list[Value] = []
        for item in source.values(key):
            if isinstance(item, bool) or not isinstance(item, int | float | str):
                raise source.error(
                    key,
                    Text(
                        "must be a number, text in quotes, or a list of those",
                        "应为数字、加引号的文本，或由它们组成的列表",
                    ),
                )
            if isinstance(item, str) and item.startswith("$"):
                if item not in references:
                    raise source.error(
                        key,
                        Text(f"{item} cannot be used here; ", f"此处不能使用{item}；").then(
                            did_you_mean(item, references)
                        ),
                    )
                found.append(item)
            else:
                found += [None] if item == "null" else _parsed(source, key, item, about, vocabulary)
        return tuple(found)

    where = table.table("where").only(*vocabulary.keys)
    old, new, not_old, not_new = (values(table, key, places) for key in ("from", "to", "not_from", "not_to"))
    keys = tuple((key, values(where, key, [(names[0], key)])) for key in where)
    return Pattern(places, old, new, not_old, not_new, keys, any_field)


def _parsed(
    table: Settings, key: str, written: Value, places: Iterable[tuple[str, str]], vocabulary: Vocabulary
) -> list[Value]:
    """What the value means in each of the fields. It must mean something in one."""
    found, hint = [], NOTHING
    for data_class, field in places:
        try:
            found.append(vocabulary.parse(data_class, field, written))
        except ValueError as error:
            hint = Text(
                f"{written} is no value of {field}; {error}", f"{written}不是{field}的取值；{explain(error).zh}"
            )
    if not found:
        raise table.error(key, hint)
    return list(dict.fromkeys(found))
