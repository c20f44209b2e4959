"""`railgram conform`."""

from contextlib import nullcontext
from typing import Any

import click

from railgram.cli.commands._targets import TargetOptions, target_options
from railgram.cli.terminal import progress
from railgram.harness.conformance import Report, conform, conform_peer
from railgram.harness.conformance.vectors import run_vectors
from railgram.harness.fuzzing.run import own_target
from railgram.harness.fuzzing.subjects import subject_named


@click.command("conform")
@click.argument("subject", required=False)
@click.option("--vectors", metavar="FILE.jsonl", multiple=True, help="Run these in place of the suite. Repeatable.")
@click.option("--html", metavar="FILE.html", help="Also write the report as one page.")
@target_options
def command(subject: str | None, vectors: tuple[str, ...], html: str | None, **given: Any) -> None:
    """Give a decoder or a live device a verdict for each clause: pass, fail or not observable.

    SUBJECT is a layout or any codec with a schema, such as rssp1, gal or balise; or with addresses a device (zc, vobc,
    ci, ats). With no target, railgram's own decoder is tried. The exit status is 1 if a check fails, or if none
    passes.

    \b
    Examples:
      railgram conform gal --profile camet --command ./decoder --junit conform.xml
      railgram conform zc --connect 20001,20011 --html report.html
      railgram conform --vectors vectors.jsonl
    """
    options = TargetOptions(**given)
    target, peer = options.target(), options.peer(subject or "")
    if not subject and (target or peer or not vectors):
        raise click.UsageError("name the codec or the device to test")
    if vectors and (peer or options.only):
        raise click.UsageError("--vectors runs whole files, on a decoder")
    if vectors and options.require_values:
        raise click.UsageError("a vector's own `fields` say which values are required; leave out --require-values")

    def run() -> Report:
        if peer:
            with progress("conform", None, "checks") as update:
                return conform_peer(peer, only=options.only, patience=options.patience, progress=update)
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
