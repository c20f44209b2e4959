"""The suite for a decoder: every fault of the schema, gathered into a check for each message and requirement."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from typing import Any

from railgram.harness.conformance import requirements
from railgram.harness.conformance.report import Check, Report, Requirement
from railgram.harness.fuzzing.cases import Generator, selected
from railgram.harness.fuzzing.results import Failure, outcome_of
from railgram.harness.fuzzing.run import Decoder, answered, as_target, shrink
from railgram.harness.fuzzing.subjects import subject_named
from railgram.schema import Schema
from railgram.support.findings import Language

_MOST_HANGS, _MOST_DEATHS, _MOST_SHRUNK = 3, 50, 20


def conform(
    codec: str | Schema[Any],
    decoder: Decoder,
    *,
    only: Collection[str] = (),
    wrap: str | None = None,
    lang: Language = "en",
    **options: Any,
) -> Report:
    """The same cases every time. `options` are the codec's, such as `profile`."""
    generator, target = Generator(subject_named(codec, options, wrap)), as_target(decoder)
    groups: dict[str, tuple[str, Requirement]] = {}
    for name in selected(generator.faults, only):
        kind, requirement = requirements.of_fault(generator.faults[name], generator.subject.options.get("profile"))
        groups[name] = f"{name.partition('/')[0]}/{kind}", requirement

    failures: dict[tuple[str, Requirement], Failure] = {}
    run, decisive, stops = Counter[Any](), Counter[Any](), Counter[str]()

    def is_given_up() -> bool:
        return stops["hang"] >= _MOST_HANGS or stops["death"] >= _MOST_DEATHS

    with target:
        stream = generator.stream(0, only, rounds=1)
        for case, answer in answered(target, stream, lambda case: is_given_up() or groups[case.name] in failures):
            group = groups[case.name]
            run[group] += 1
            decisive[group] += case.expected != "either"
            if (outcome := outcome_of(case, answer)) and group not in failures:
                stops["death" if outcome == "crash" and not target.is_running else outcome] += 1
                failure = Failure(outcome, case, answer.detail)
                failures[group] = shrink(generator, target, failure) if len(failures) < _MOST_SHRUNK else failure

    report = Report(generator.subject.name, target.name)
    for group in dict.fromkeys(groups.values()):
        if group in failures:
            check = Check(*group, "fail", failures[group].describe(lang), run[group])
        elif is_given_up():
            check = Check(
                *group, "not observable", "the run was cut short: the target kept hanging or dying", run[group]
            )
        elif decisive[group]:
            check = Check(*group, "pass", "", run[group])
        elif run[group]:
            check = Check(*group, "not observable", "a decoder may take or refuse these cases", run[group])
        else:
            check = Check(*group, "not observable", "no message was found that has this fault alone")
        report.checks.append(check)
    return report
