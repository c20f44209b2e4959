"""A run of cases against a decoder, or into a file."""

from __future__ import annotations

import json
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from itertools import islice, takewhile
from math import inf
from time import monotonic
from typing import Any

from railgram.harness.fuzzing.cases import Case, Generator
from railgram.harness.fuzzing.judge import Judge
from railgram.harness.fuzzing.results import Failure, FuzzResult
from railgram.harness.fuzzing.selection import as_list, selected
from railgram.harness.fuzzing.subjects import Subject, own_decoder, subject_named
from railgram.harness.fuzzing.targets import Target
from railgram.schema import DecodeError, InputError, Schema
from railgram.schema.codec import Options
from railgram.support.findings import Language, Text
from railgram.support.outputs import binary_output, text_output

Decoder = Target | Callable[[bytes], Any] | str
DEFAULT_CASES, DEFAULT_MAX_FAILURES = 10_000, 10
_CAPTURE_START_NS, _LONGEST_DATAGRAM = 1_700_000_000 * 10**9, 65_507


def as_target(decoder: Decoder) -> Target:
    return decoder if isinstance(decoder, Target) else Target.function(decoder)


def generate(
    codec: str | Schema[Any], *, seed: int = 0, only: Collection[str] = (), wrap: str | None = None, **options: Any
) -> Iterator[Case]:
    """Cases without end. `options` are the codec's, such as `profile`."""
    return Generator(subject_named(codec, options, wrap)).stream(seed, only)


def fuzz(
    codec: str | Schema[Any],
    decoder: Decoder,
    *,
    cases: int | None = None,
    seconds: float | None = None,
    seed: int = 0,
    only: Collection[str] = (),
    rerun: Sequence[str] = (),
    wrap: str | None = None,
    max_failures: int = DEFAULT_MAX_FAILURES,
    progress: Callable[[int], None] | None = None,
    ignore_values: bool = False,
    require_values: bool = False,
    **options: Any,
) -> FuzzResult:
    """Run `cases` cases, or for `seconds`, or just the ids in `rerun`. `options` are the codec's, such as `profile`."""
    generator, target = Generator(subject_named(codec, options, wrap)), as_target(decoder)
    started = monotonic()
    result, stream = plan(generator, target.name, seed, only, rerun, cases or (None if seconds else DEFAULT_CASES))
    judge = Judge(generator, target, ignore_values=ignore_values, require_values=require_values)
    deadline = started + (seconds or inf)
    stream = takewhile(lambda case: not result.cases or monotonic() < deadline, stream)
    alike: dict[tuple[str, ...], Failure] = {}
    failed: set[str] = set()
    with target:
        # A fault that has failed once would only do so again, and a hang is slow.
        for case, failure, doubt, _ in judge.judged(stream, lambda case: case.name in failed):
            result.note(case, doubt=doubt)
            if progress:
                progress(result.cases)
            if failure:
                # With a wrong value or a refused control, the fault itself has not been seen to fail.
                if failure.outcome != "wrong_values" and (failure.outcome != "refused_legal" or not doubt):
                    failed.add(case.name)
                if (key := _likeness(failure)) in alike:
                    alike[key].count += 1
                else:
                    alike[key] = judge.shrunk(failure)
                if len(alike) >= max_failures or len(failed) + len(generator.unreached) == len(result.rules):
                    break
            if monotonic() > deadline:
                break
    result.failures = [*alike.values(), *filter(None, [judge.missing_values()])]
    result.unreached = sorted(generator.unreached)
    result.values, result.seconds = judge.values, monotonic() - started
    return result


def _likeness(failure: Failure) -> tuple[str, ...]:
    case = failure.case
    if failure.outcome == "wrong_values":
        return failure.outcome, failure.field
    return failure.outcome, case.name.partition("/")[0] if case.is_control else case.name.rpartition("/")[0], case.rule


def plan(
    generator: Generator, target: str, seed: int, only: Collection[str], rerun: Sequence[str], count: int | None
) -> tuple[FuzzResult, Iterator[Case]]:
    if seed < 0 or (count is not None and count < 1):
        raise InputError(
            Text("the seed must be 0 or more, and the number of cases 1 or more", "种子应不小于0，用例数应不小于1")
        )
    again = [generator.case(case_id) for case_id in as_list(rerun)]
    names = [case.name for case in again] or selected(generator.faults, only)
    result = FuzzResult(generator.subject.name, target, seed, {name: generator.faults[name].rule for name in names})
    result.left_out = None if again else generator.left_out(names)
    return result, iter(again) if again else islice(generator.stream(seed, only), count)


def write_cases(
    subject: Subject,
    path: str,
    count: int,
    seed: int,
    only: Collection[str],
    rerun: Sequence[str],
    inputs: list[str],
    lang: Language,
) -> FuzzResult:
    """By its name: a capture with a datagram a case, hex lines, or else JSON Lines that `conform` reads as vectors."""
    from railgram.captures.io.writer import PcapngWriter, udp_frame
    from railgram.support.datagrams import Endpoint

    generator, started = Generator(subject), monotonic()
    result, stream = plan(generator, path, seed, only, rerun, count)
    result.was_run = False
    if path.lower().endswith(".pcapng"):
        ends = Endpoint("192.0.2.1", 50000), Endpoint("192.0.2.2", 50000)
        comment = Text(
            f"Fuzz cases for {subject.name} by railgram, with seed {seed}.",
            f"railgram为{subject.name}生成的模糊测试用例，种子为{seed}。",
        )
        with binary_output(path, inputs) as capture:
            writer = PcapngWriter(capture, comment=comment.say(lang))
            for number, case in enumerate(case for case in stream if len(case.data) <= _LONGEST_DATAGRAM):
                writer.write(_CAPTURE_START_NS + number * 10**6, udp_frame(*ends, case.data, ip_id=number))
                result.note(case)
    else:
        is_hex = path.lower().endswith((".hex", ".txt"))
        about = {"format": 1, "codec": subject.name, "options": subject.edition} | (
            {"wrap": subject.wrap} if subject.wrap else {}
        )
        with text_output(path, inputs) as text:
            for case in stream:
                text.write((case.data.hex() if is_hex else json.dumps(about | _vector(generator, case))) + "\n")
                result.note(case)
    result.unreached, result.seconds = sorted(generator.unreached), monotonic() - started
    return result


def _vector(generator: Generator, case: Case) -> dict[str, object]:
    if case.expected == "reject":
        control = generator.control(case)
        return case.to_json() | {"control": control and control.data.hex()}
    values = {"compare": "returned", "fields": generator.fields(case)} if case.expected == "accept" else {}
    return case.to_json() | values


def own_target(codec: str, options: Options, wrap: str | None = None) -> Target:
    """railgram's own decoder, set up as the cases are."""
    settled = subject_named(codec, options, wrap).options
    target = Target.function(partial(own_decoder, codec, settled, wrap), rejects=(DecodeError,))
    target.name = "railgram"
    return target
