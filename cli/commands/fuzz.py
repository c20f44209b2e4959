"""`railgram fuzz`."""

from typing import Any

import click

from railgram.cli.commands._targets import TargetOptions, target_options
from railgram.cli.terminal import progress
from railgram.harness.fuzzing import FuzzResult, fuzz, fuzz_peer
from railgram.harness.fuzzing.run import DEFAULT_CASES, DEFAULT_MAX_FAILURES, own_target, write_cases
from railgram.harness.fuzzing.subjects import subject_named


@click.command("fuzz")
@click.argument("subject")
@click.option("--cases", type=click.IntRange(1, 10**12), help="How many. Default: 10,000, or 100 on a live link.")
@click.option("--duration", type=click.FloatRange(0, 1e9, min_open=True), metavar="SECONDS", help="Stop after this.")
@click.option("--seed", type=click.IntRange(0, 2**64), default=0, help="Another seed gives other cases. Default: 0.")
@click.option("--case", "rerun", metavar="NAME@SEED", multiple=True, help="Run just this case. Repeatable.")
@click.option(
    "--max-failures", type=click.IntRange(1), default=DEFAULT_MAX_FAILURES, help="Stop after these. Default: 10."
)
@click.option("-o", "--output", metavar="FILE", help="Only write the cases, as .jsonl, .hex or .pcapng.")
@target_options
def command(
    subject: str,
    cases: int | None,
    duration: float | None,
    seed: int,
    rerun: tuple[str, ...],
    max_failures: int,
    output: str | None,
    **given: Any,
) -> None:
    """Try a decoder or a live device with valid messages and ones with exactly one fault.

    SUBJECT is a layout or any codec with a schema, such as rssp1, gal or balise; or with addresses a device (zc, vobc,
    ci, ats). With no target, railgram's own decoder is tried. The exit status is 1 if a case fails.

    \b
    Examples:
      railgram fuzz gal --call mydecoder:decode --junit fuzz.xml
      railgram fuzz rssp1 --command ./decoder --duration 60
      railgram fuzz zc --connect 20001,20011 --cases 50
      railgram fuzz gal --wrap rssp1 -o cases.pcapng
    """
    options = TargetOptions(**given)
    target, peer = options.target(), options.peer(subject)
    if output and (target or peer or duration):
        raise click.UsageError("--output writes --cases cases and runs none; give no target or --duration with it")
    settings: dict[str, Any] = {"cases": cases, "seconds": duration, "seed": seed, "only": options.only}
    settings |= {"rerun": rerun, "max_failures": max_failures}

    def run() -> FuzzResult:
        with progress("fuzz", cases, "cases") as update:
            if peer:
                return fuzz_peer(peer, patience=options.patience, progress=update, **settings)
            codec = options.codec_options()
            chosen = subject_named(subject, codec, options.wrap)
            if output:
                return write_cases(chosen, output, cases or DEFAULT_CASES, seed, options.only, rerun, options.inputs)
            decoder = target or own_target(subject, codec, options.wrap)
            return fuzz(
                subject,
                decoder,
                wrap=options.wrap,
                progress=update,
                ignore_values=options.ignore_values,
                require_values=options.require_values,
                **settings,
                **codec,
            )

    options.deliver(run)
