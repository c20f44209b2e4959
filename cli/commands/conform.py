"""`railgram conform`."""

from contextlib import nullcontext
from typing import Any

import click

from railgram.cli import declare
from railgram.cli.commands._targets import TargetOptions, target_options
from railgram.cli.terminal import progress
from railgram.harness.conformance import Report, conform, conform_peer
from railgram.harness.conformance.vectors import run_vectors
from railgram.harness.fuzzing.run import own_target
from railgram.harness.fuzzing.subjects import subject_named
from railgram.support.findings import Text


@declare.command(
    "conform",
    help=Text(
        "Give a decoder or a live device a verdict for each clause: pass, fail or not observable.\n\n"
        "SUBJECT is a layout or any codec with a schema, such as rssp1, gal or balise; or with addresses a "
        "device (zc, vobc, ci, ats). With no target, railgram's own decoder is tried. The exit status is 1 if a "
        "check fails, or if none passes.",
        "逐条款判定解码器或在线设备：通过、不通过或无法观察。\n\n"
        "SUBJECT是布局，或任何带模式的编解码器，如rssp1、gal、balise；给出地址时则是设备（zc、vobc、ci、ats）。"
        "不指定被测对象时，测试railgram自带的解码器。有检查不通过，或没有一项通过时，退出码为1。",
    ),
    examples=[
        "railgram conform gal --profile camet --command ./decoder --junit conform.xml",
        "railgram conform zc --connect 20001,20011 --html report.html",
        "railgram conform --vectors vectors.jsonl",
    ],
)
@click.argument("subject", required=False)
@declare.option(
    "--vectors",
    metavar="FILE.jsonl",
    multiple=True,
    help=Text("Run these in place of the suite. Repeatable.", "运行这些测试向量，不运行自带的测试集。可多次给出。"),
)
@declare.option(
    "--html", metavar="FILE.html", help=Text("Also write the report as one page.", "同时把报告写成单个网页。")
)
@target_options
def command(subject: str | None, vectors: tuple[str, ...], html: str | None, **given: Any) -> None:
    options = TargetOptions(**given)
    target, peer = options.target(), options.peer(subject or "")
    if not subject and (target or peer or not vectors):
        raise declare.UsageError(Text("name the codec or the device to test", "请指定要测试的编解码器或设备"))
    if vectors and (peer or options.only):
        raise declare.UsageError(
            Text("--vectors runs whole files, on a decoder", "--vectors只能对解码器运行，且运行整个文件")
        )
    if vectors and options.require_values:
        raise declare.UsageError(
            Text(
                "a vector's own `fields` say which values are required; leave out --require-values",
                "测试向量自身的`fields`已规定哪些值必须给出；请去掉--require-values",
            )
        )

    def run() -> Report:
        if peer:
            with progress(Text("conform", "一致性测试"), None, "checks") as update:
                return conform_peer(
                    peer, only=options.only, patience=options.patience, progress=update, lang=options.lang
                )
        codec = options.codec_options()
        if subject and target:
            codec |= subject_named(subject, codec, options.wrap).options
        settings: dict[str, Any] = {"lang": options.lang, "ignore_values": options.ignore_values}
        if vectors:
            name = subject and subject + f" in {options.wrap}" * bool(options.wrap)
            with target or nullcontext():
                return run_vectors(vectors, target, name, codec, **settings)
        assert subject
        decoder = target or own_target(subject, codec, options.wrap)
        settings["require_values"] = options.require_values
        return conform(subject, decoder, only=options.only, wrap=options.wrap, **settings, **codec)

    options.deliver(run, html, vectors)
