"""The rules for causes: `causes.toml`, and the table `[causes]` of a site file."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from railgram.analysis.rules.causes import cuts, link_loss, speed
from railgram.analysis.rules.causes.case import BEFORE_S, Case
from railgram.analysis.rules.causes.evidence import Chain
from railgram.analysis.rules.causes.fields import FIELD_NAME, FieldRule, FieldTest
from railgram.analysis.rules.tables import merged, sentence_of
from railgram.protocols.cbtc import ats_vobc, vobc_ci, zc_vobc
from railgram.schema import Message
from railgram.schema.layout import Layouts
from railgram.schema.readers.mapping import named_value
from railgram.schema.steps import Number, Repeat
from railgram.support.findings import Text
from railgram.support.settings import Settings
from railgram.support.userfiles import did_you_mean, parse_toml

UNEXPLAINED = "unexplained"
MAX_CAUSES = 200
_WITHIN_S = 2.0
_FIELD_KEYS = ("when", "say", "say_zh", "root", "root_id", "moving")

_NO_CAUSE = Text("there is no cause {name}; {hint}", "没有原因{name}；{hint}")
_UNKNOWN = Text("{name} is unknown; {hint}", "{name}未知；{hint}")
_NO_VALUE = Text("{value} is no value of {field}; {hint}", "{value}不是{field}的取值；{hint}")

Test = Callable[[Case, float], Chain | None]
_TESTS: Mapping[str, Test] = {
    "link_lost": link_loss.link_lost,
    "authority_cut": cuts.authority_cut,
    "platform_hazard": cuts.platform_hazard,
    "obstacle_passed": speed.obstacle_passed,
    "rolled_back": speed.rolled_back,
    "reversed_too_far": speed.reversed_too_far,
    "overspeed": speed.overspeed,
}
_MESSAGES: Mapping[str, type[Message]] = {
    kind.message_name: kind
    for kind in (
        *(zc_vobc.TrainPosition, zc_vobc.TrainControl, zc_vobc.SpecialControl, zc_vobc.ZcDeregistration),
        *(ats_vobc.TrainInfo, ats_vobc.OnboardAlarm, ats_vobc.AtoStatus, ats_vobc.AtoCommand),
        *(vobc_ci.CiControl, vobc_ci.CiStatus),
    )
}


class Cause(NamedTuple):
    name: str
    test: Test
    within: float
    """A train that runs on for longer than this after the condition came true did not brake for it."""


def load_causes(own: Settings) -> list[Cause]:
    """The shipped ones, with those of the site file's table `[causes]`."""
    shipped = files(__package__).joinpath("causes.toml").read_text(encoding="utf-8")
    causes: list[Cause] = []
    for base in (
        Settings(parse_toml(shipped, "causes"), Text("the shipped causes", "自带的原因规则")),
        own.only("remove", "rule"),
    ):
        for name in base.texts("remove"):
            if name not in (names := [cause.name for cause in causes]):
                raise base.error("remove", _NO_CAUSE.filled(name=name, hint=did_you_mean(name, names)))
            causes = [cause for cause in causes if cause.name != name]
        causes = merged(causes, [_cause(table) for table in base.tables("rule")])
        if len(causes) > MAX_CAUSES:
            raise base.error(
                "rule", Text(f"more than the limit of {MAX_CAUSES} rules", f"超过{MAX_CAUSES}条规则的上限")
            )
    return causes


def _cause(table: Settings) -> Cause:
    table.only("name", "within", "test", *(() if "test" in table else _FIELD_KEYS))
    name, within = table.text("name").strip(), table.number("within", _WITHIN_S, low=0, high=BEFORE_S)
    if name in ("", UNEXPLAINED):
        raise table.error("name", Text(f"must not be empty or {UNEXPLAINED}", f"不能为空，也不能是{UNEXPLAINED}"))
    if "test" in table:
        return Cause(name, _TESTS[table.choice("test", _TESTS)], within)
    tests = tuple(test for pattern in table.tables("when") for test in _field_tests(pattern))
    if not tests:
        raise table.error(
            "when",
            Text("missing; give a class and a field, or else a test", "缺少此项；请给出class和field，或给出test"),
        )
    root, root_id = table.text("root", None), table.text("root_id", None)
    for known in ([FIELD_NAME, *_numbers(test.kind)] for test in tests):
        if root_id is not None and root_id not in known:
            raise table.error("root_id", _UNKNOWN.filled(name=root_id, hint=did_you_mean(root_id, known)))
    sentence = sentence_of(table, "say") or Text("{field} became {new}", "{field}变为{new}")
    return Cause(name, FieldRule(tests, sentence, root, root_id, table.boolean("moving", False)), within)


def _field_tests(pattern: Settings) -> Iterator[FieldTest]:
    kind = _MESSAGES[pattern.only("class", "field", "to", "not_to").choice("class", _MESSAGES)]
    if not pattern.texts("field") or not (pattern.values("to") or pattern.values("not_to")):
        raise pattern.error("", Text("needs a field, and to or not_to", "需要field，以及to或not_to"))
    for name in pattern.texts("field"):
        if (field := _numbers(kind).get(name)) is None:
            raise pattern.error("field", _UNKNOWN.filled(name=name, hint=did_you_mean(name, _numbers(kind))))
        yield FieldTest(kind, field, _values(pattern, "to", field), _values(pattern, "not_to", field))


def _values(pattern: Settings, key: str, field: Number) -> frozenset[int]:
    found = set()
    for written in pattern.values(key):
        if (value := named_value(field, written)) is None:
            names = [text.en for text in field.labels.values()]
            hint = did_you_mean(str(written), names) if names else Text("give a number", "请给出数字")
            raise pattern.error(key, _NO_VALUE.filled(value=written, field=field.name, hint=hint))
        found.add(value)
    return frozenset(found)


@cache
def _numbers(kind: type[Message]) -> dict[str, Number]:
    """Its own numbers and lists of numbers, in either profile."""
    layouts = (Layouts({"profile": profile, "dwell_bytes": 2}).layout(kind) for profile in ("dbj50", "camet"))
    steps = (step for layout in layouts for step in layout.fields.values())
    items = ((step.name, step.item if isinstance(step, Repeat) else step) for step in steps)
    return {name: replace(item, name=name) for name, item in items if isinstance(item, Number)}
