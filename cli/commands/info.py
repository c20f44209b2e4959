"""`railgram info`."""

import sys

import click

from railgram.analysis.info import Overview
from railgram.cli import declare
from railgram.cli.inputs import Inputs, reading_options, where_option
from railgram.cli.options import format_option
from railgram.cli.terminal import json_text, printable
from railgram.support.findings import Text


@declare.command(
    "info",
    help=Text(
        "Say what a capture holds: time span, links, protocols, devices, and what was skipped.",
        "概述抓包文件的内容：时间范围、链路、协议、设备和被跳过的部分。",
    ),
    examples=["railgram info line.pcapng --site line.toml"],
)
@click.argument("captures", metavar="CAPTURE...", nargs=-1)
@format_option("form")
@where_option
@reading_options
def command(captures: tuple[str, ...], form: str, inputs: Inputs) -> None:
    reading = inputs.open(captures)
    overview = Overview(reading, where := inputs.filter(captures))
    for batch in inputs.watched(reading, reading.batches(), where):
        overview.add(batch)
    overview.finish()
    if form == "json":
        click.echo(json_text(overview.to_json(inputs.lang)))
    else:
        click.echo("\n".join(map(printable, overview.lines(inputs.lang))))
    failed = any(severity == "error" for severity, _ in overview.findings)
    sys.exit(int(failed) if reading.tally.frames else inputs.status(reading, failed))
