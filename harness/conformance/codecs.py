"""The suite for a decoder: every fault of the schema, gathered into a check for each message and requirement."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from railgram.harness.conformance import requirements
from railgram.harness.conformance.report import Check, Report, Requirement, Verdict
from railgram.harness.fuzzing.cases import Generator
from railgram.harness.fuzzing.judge import EITHER, NO_CONTROL, Judge, Judgement
from railgram.harness.fuzzing.results import Failure
from railgram.harness.fuzzing.run import Decoder, as_target
from railgram.harness.fuzzing.selection import selected
from railgram.harness.fuzzing.subjects import subject_named
from railgram.harness.fuzzing.values import not_confirmed
from railgram.schema import Message, Schema
from railgram.schema.generate.mutations import Fault
from railgram.support.findings import Language, Text

_MOST_HANGS, _MOST_DEATHS, _MOST_SHRUNK = 3, 50, 20
_ROUNDS = 2
"""Each fault alone, and then among other messages and longer lists."""
_CUT_SHORT = Text("the run was cut short: the target kept hanging or dying", "被测对象多次无响应或退出，测试提前结束")
_UNREACHED = Text("no message was found that has this fault alone", "未找到只含此故障的报文")

_Key = tuple[str, Requirement]


@dataclass
class _Evidence:
    """What the cases of one check have shown."""

    cases: int = 0
    failure: Failure | None = None
    proven: set[str] = field(default_factory=set)
    doubts: dict[str, Text] = field(default_factory=dict)
    """By fault, why its first answer that proved nothing did so."""

    def add(self, judgement: Judgement) -> None:
        case = judgement.case
        self.cases += 1
        if judgement.doubt:
            self.doubts.setdefault(case.name, judgement.doubt)
        elif case.expected != "either":
            self.proven.add(case.name)

    def verdict(self, lang: Language, *, cut_short: bool) -> tuple[Verdict, str]:
        if self.failure:
            return "fail", self.failure.describe(lang)
        if cut_short:
            return "not observable", _CUT_SHORT.say(lang)
        for name, doubt in self.doubts.items():
            # A fault that has no control is like one that was not reached: no fault of the target's.
            if name not in self.proven and (doubt != NO_CONTROL or not self.proven):
                return "not observable", f"{name}: {doubt.say(lang)}"
        if self.proven:
            return "pass", ""
        return "not observable", (EITHER if self.cases else _UNREACHED).say(lang)


def conform(
    codec: str | Schema[Any],
    decoder: Decoder,
    *,
    only: Collection[str] = (),
    wrap: str | None = None,
    lang: Language = "en",
    ignore_values: bool = False,
    require_values: bool = False,
    **options: Any,
) -> Report:
    """The same cases every time. `options` are the codec's, such as `profile`."""
    generator, target = Generator(subject_named(codec, options, wrap)), as_target(decoder)
    names = selected(generator.faults, only)

    def key_of(name: str, fault: Fault) -> _Key:
        kind, requirement = requirements.of_fault(fault, generator.subject.options.get("profile"))
        return f"{name.partition('/')[0]}/{kind}", requirement

    keys = {name: key_of(name, generator.faults[name]) for name in names}
    evidence = defaultdict(_Evidence, {key: _Evidence() for key in keys.values()})
    judge, failures = Judge(generator, target, ignore_values=ignore_values, require_values=require_values), 0

    def is_given_up() -> bool:
        return judge.stops["hang"] >= _MOST_HANGS or judge.stops["crash"] >= _MOST_DEATHS

    def blamed_for(failure: Failure) -> _Key:
        case, message = failure.case, failure.case.name.partition("/")[0]
        if failure.outcome == "wrong_values":
            return f"{generator.owner(case, failure.field)}/fields", requirements.FIELDS
        if case.is_control:
            return key_of(message, generator.faults.get(f"{message}/valid") or Fault(kind=Message))
        return keys[case.name]

    with target:
        stream = generator.stream(0, only, _ROUNDS)
        for judgement in judge.judged(stream, lambda case: is_given_up() or bool(evidence[keys[case.name]].failure)):
            evidence[keys[judgement.case.name]].add(judgement)
            if (failure := judgement.failure) and not (blamed := evidence[blamed_for(failure)]).failure:
                failures += 1
                blamed.failure = judge.shrunk(failure) if failures <= _MOST_SHRUNK else failure

    values = judge.values
    for message in values.sent if values.compared else ():
        shown = evidence[f"{message}/fields", requirements.FIELDS]
        if unconfirmed := values.unconfirmed(message):
            shown.doubts[message] = not_confirmed(unconfirmed)
        else:
            shown.proven.add(message)
    checks = [Check(*key, *each.verdict(lang, cut_short=is_given_up()), each.cases) for key, each in evidence.items()]
    if missing := judge.missing_values():
        checks.append(Check("fields", requirements.FIELDS, "fail", missing.describe(lang)))
    elif values.accepted and not values.compared:
        checks.append(Check("fields", requirements.FIELDS, "not observable", values.notes[0].say(lang)))
    notes = values.notes if values.compared else []
    return Report(generator.subject.name, target.name, checks, notes, generator.left_out(names))
