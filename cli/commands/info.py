"""`railgram info`."""

import sys

import click

from railgram.analysis.info import Overview
from railgram.cli.inputs import Inputs, reading_options, where_option
from railgram.cli.options import format_option
from railgram.cli.terminal import json_text, printable


@click.command("info")
@click.argument("captures", metavar="CAPTURE...", nargs=-1)
@format_option("form")
@where_option
@reading_options
def command(captures: tuple[str, ...], form: str, inputs: Inputs) -> None:
    """Say what a capture holds: time span, links, protocols, devices, and what was skipped.

    \b
    Example:
      railgram info line.pcapng --site line.toml
    """
    reading = inputs.open(captures)
    overview = Overview(reading, inputs.filter(captures))
    for batch in inputs.watched(reading, reading.batches()):
        overview.add(batch)
    overview.finish()
    if form == "json":
        click.echo(json_text(overview.to_json(inputs.lang)))
    else:
        click.echo("\n".join(map(printable, overview.lines(inputs.lang))))
    failed = any(severity == "error" for severity, _ in overview.findings)
    sys.exit(int(failed) if reading.tally.frames else inputs.status(reading, failed))
