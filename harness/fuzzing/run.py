"""Giving cases to a decoder, and shrinking those that it fails."""

from __future__ import annotations

import json
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from math import inf
from time import monotonic
from typing import Any

from railgram.harness.fuzzing.cases import Case, Generator, selected
from railgram.harness.fuzzing.results import Failure, FuzzResult, Outcome, outcome_of
from railgram.harness.fuzzing.subjects import Subject, own_decoder, subject_named
from railgram.harness.fuzzing.targets import Answer, Target
from railgram.schema import DecodeError, InputError, Schema
from railgram.schema.codec import Options
from railgram.support.outputs import binary_output, text_output

Decoder = Target | Callable[[bytes], Any] | str
DEFAULT_CASES, DEFAULT_MAX_FAILURES = 10_000, 10
_BATCH, _BATCH_SECONDS = 256, 0.25
_SHRINK_TRIES, _SHRINK_TRIES_FOR_A_HANG = 400, 4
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
    **options: Any,
) -> FuzzResult:
    """Run `cases` cases, or for `seconds`, or just the ids in `rerun`. `options` are the codec's, such as `profile`."""
    generator, target = Generator(subject_named(codec, options, wrap)), as_target(decoder)
    started = monotonic()
    result, stream = plan(generator, target.name, seed, only, rerun, cases or (None if seconds else DEFAULT_CASES))
    alike: dict[tuple[Outcome, str, str], Failure] = {}
    failed: set[str] = set()
    with target:
        # A fault that has failed once would only do so again, and a hang is slow.
        for case, answer in answered(target, stream, lambda case: case.name in failed):
            result.note(case, answer)
            if progress:
                progress(result.expected.total())
            if outcome := outcome_of(case, answer):
                failed.add(case.name)
                key = outcome, case.name.rpartition("/")[0], case.rule
                if key in alike:
                    alike[key].count += 1
                else:
                    alike[key] = shrink(generator, target, Failure(outcome, case, answer.detail))
                if len(alike) >= max_failures or len(failed) + len(generator.unreached) == len(result.rules):
                    break
            if monotonic() > started + (seconds or inf):
                break
    result.failures, result.unreached = list(alike.values()), sorted(generator.unreached)
    result.seconds = monotonic() - started
    return result


def plan(
    generator: Generator, target: str, seed: int, only: Collection[str], rerun: Sequence[str], count: int | None
) -> tuple[FuzzResult, Iterator[Case]]:
    if seed < 0 or (count is not None and count < 1):
        raise InputError("the seed must be 0 or more, and the number of cases 1 or more")
    again = [generator.case(case_id) for case_id in rerun]
    names = [case.name for case in again] or selected(generator.faults, only)
    result = FuzzResult(generator.subject.name, target, seed, {name: generator.faults[name].rule for name in names})
    return result, iter(again) if again else islice(generator.stream(seed, only), count)


def answered(target: Target, stream: Iterable[Case], skip: Callable[[Case], bool]) -> Iterator[tuple[Case, Answer]]:
    source, size = iter(stream), 1
    while batch := list(islice(source, size)):
        while batch := [case for case in batch if not skip(case)]:
            started = monotonic()
            answers = target.ask([case.data for case in batch])
            # Small batches for a slow target, so that a limit on the run's time is kept.
            size = min(size * 2, _BATCH) if monotonic() < started + _BATCH_SECONDS else max(size // 2, 1)
            yield from zip(batch, answers, strict=False)
            batch = batch[len(answers) :]


def shrink(generator: Generator, target: Target, failure: Failure) -> Failure:
    """The simplest case found that has the same fault and fails in the same way."""
    tries = _SHRINK_TRIES_FOR_A_HANG if failure.outcome == "hang" else _SHRINK_TRIES
    seen = {failure.case.data}
    while len(seen) <= tries:
        for case in generator.smaller(failure.case):
            if case.data not in seen and len(seen) <= tries:
                seen.add(case.data)
                answer = target.ask([case.data])[0]
                if outcome_of(case, answer) == failure.outcome:
                    failure.case, failure.detail = case, answer.detail
                    break
        else:
            break
    return failure


def write_cases(
    subject: Subject, path: str, count: int, seed: int, only: Collection[str], rerun: Sequence[str], inputs: list[str]
) -> FuzzResult:
    """By its name: a capture with a datagram a case, hex lines, or else JSON Lines that `conform` reads as vectors."""
    from railgram.captures.io.writer import PcapngWriter, udp_frame
    from railgram.support.datagrams import Endpoint

    generator, started = Generator(subject), monotonic()
    result, stream = plan(generator, path, seed, only, rerun, count)
    result.was_run = False
    if path.lower().endswith(".pcapng"):
        ends = Endpoint("192.0.2.1", 50000), Endpoint("192.0.2.2", 50000)
        with binary_output(path, inputs) as capture:
            writer = PcapngWriter(capture, comment=f"Fuzz cases for {subject.name} by railgram, with seed {seed}.")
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
                text.write((case.data.hex() if is_hex else json.dumps(about | case.to_json())) + "\n")
                result.note(case)
    result.unreached, result.seconds = sorted(generator.unreached), monotonic() - started
    return result


def own_target(codec: str, options: Options, wrap: str | None = None) -> Target:
    """railgram's own decoder, set up as the cases are."""
    settled = subject_named(codec, options, wrap).options
    target = Target.function(partial(own_decoder, codec, settled, wrap), rejects=(DecodeError,))
    target.name = "railgram"
    return target
