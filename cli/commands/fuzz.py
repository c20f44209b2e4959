"""`railgram fuzz`."""

from typing import Any

import click

from railgram.cli import declare
from railgram.cli.commands._targets import TargetOptions, target_options
from railgram.cli.language import language
from railgram.cli.terminal import progress
from railgram.harness.fuzzing import FuzzResult, fuzz, fuzz_peer
from railgram.harness.fuzzing.run import DEFAULT_CASES, DEFAULT_MAX_FAILURES, own_target, write_cases
from railgram.harness.fuzzing.subjects import subject_named
from railgram.support.findings import Text


@declare.command(
    "fuzz",
    help=Text(
        "Try a decoder or a live device with valid messages and ones with exactly one fault.\n\n"
        "SUBJECT is a layout or any codec with a schema, such as rssp1, gal or balise; or with addresses a "
        "device (zc, vobc, ci, ats). With no target, railgram's own decoder is tried. The exit status is 1 if a "
        "case fails.",
        "用合法消息和只含一处错误的消息测试解码器或在线设备。\n\n"
        "SUBJECT是布局，或任何带模式的编解码器，如rssp1、gal、balise；给出地址时则是设备（zc、vobc、ci、ats）。"
        "不指定被测对象时，测试railgram自带的解码器。有用例失败时退出码为1。",
    ),
    examples=[
        "railgram fuzz gal --call mydecoder:decode --junit fuzz.xml",
        "railgram fuzz rssp1 --command ./decoder --duration 60",
        "railgram fuzz zc --connect 20001,20011 --cases 50",
        "railgram fuzz gal --wrap rssp1 -o cases.pcapng",
    ],
)
@click.argument("subject")
@declare.option(
    "--cases",
    type=click.IntRange(1, 10**12),
    help=Text("How many. Default: 10,000, or 100 on a live link.", "用例数。默认为10,000；在线链路上为100。"),
)
@declare.option(
    "--duration",
    type=click.FloatRange(0, 1e9, min_open=True),
    metavar="SECONDS",
    help=Text("Stop after this.", "运行这么长时间后停止。"),
)
@declare.option(
    "--seed",
    type=click.IntRange(0, 2**64),
    default=0,
    help=Text("Another seed gives other cases. Default: 0.", "种子不同则用例不同。默认为0。"),
)
@declare.option(
    "--case",
    "rerun",
    metavar="NAME@SEED",
    multiple=True,
    help=Text("Run just this case. Repeatable.", "只运行此用例。可多次给出。"),
)
@declare.option(
    "--max-failures",
    type=click.IntRange(1),
    default=DEFAULT_MAX_FAILURES,
    help=Text("Stop after these. Default: 10.", "失败这么多次后停止。默认为10。"),
)
@declare.option(
    "-o",
    "--output",
    metavar="FILE",
    help=Text("Only write the cases, as .jsonl, .hex or .pcapng.", "只把用例写成.jsonl、.hex或.pcapng文件，不运行。"),
)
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
    options = TargetOptions(**given)
    target, peer = options.target(), options.peer(subject)
    if output and (target or peer or duration):
        raise declare.UsageError(
            Text(
                "--output writes --cases cases and runs none; give no target or --duration with it",
                "--output只写出--cases个用例而不运行；不能同时给出被测对象或--duration",
            )
        )
    settings: dict[str, Any] = {"cases": cases, "seconds": duration, "seed": seed, "only": options.only}
    settings |= {"rerun": rerun, "max_failures": max_failures}

    def run() -> FuzzResult:
        with progress(Text("fuzz", "模糊测试"), cases, "cases") as update:
            if peer:
                return fuzz_peer(peer, patience=options.patience, progress=update, **settings)
            codec = options.codec_options()
            chosen = subject_named(subject, codec, options.wrap)
            if output:
                return write_cases(
                    chosen, output, cases or DEFAULT_CASES, seed, options.only, rerun, options.inputs, language()
                )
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
