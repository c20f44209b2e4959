"""`railgram decode`."""

import sys
from collections.abc import Callable

import click

from railgram.captures.display import Display
from railgram.captures.records import Record, json_line
from railgram.captures.sources import argument_source
from railgram.cli.inputs import Inputs, reading_options
from railgram.cli.terminal import printable

_COLOURS = {"error": "red", "warning": "yellow"}


@click.command("decode")
@click.argument("arguments", metavar="INPUT...", nargs=-1)
@click.option(
    "--format",
    "form",
    type=click.Choice(["line", "tree", "json"]),
    help="By default, line for a capture and tree for hex.",
)
@click.option(
    "--where", "conditions", metavar="CONDITION", multiple=True, help="Show only records that fit. Repeatable."
)
@reading_options
def command(arguments: tuple[str, ...], form: str | None, conditions: tuple[str, ...], inputs: Inputs) -> None:
    """Decode captures, files of hex, hex or base64 arguments, or - for standard input.

    \b
    Examples:
      railgram decode line.pcapng
      railgram decode line.pcapng --where "speed > 500 and time = 08:14..08:15"
      railgram decode line.pcapng --option kmac=KEY --where "mac = invalid"
      railgram decode --interface eth0 --capture-filter "udp port 50000"
      railgram decode 000b011a0003010457a0100000
    """
    wanted: Callable[[Record], bool] | None = None
    if conditions:
        from railgram.captures.where import record_filter

        wanted = record_filter(conditions, inputs.site)
    reading = inputs.open([argument_source(argument) for argument in arguments])
    display, write, colour = Display(inputs.site, inputs.lang), sys.stdout.write, sys.stdout.isatty()
    failed = False
    for record in inputs.records(reading):
        failed = failed or (bool(record.findings) and record.has_error)
        if wanted and not wanted(record):
            continue
        if form == "json":
            write(json_line(record, inputs.lang) + "\n")
        elif form == "tree" or (form is None and record.transport is None):
            write("\n".join(map(printable, display.tree(record))) + "\n\n")
        else:
            line = printable(display.line(record))
            shade = (
                _COLOURS.get("error" if record.has_error else record.findings[0].severity)
                if colour and record.findings
                else None
            )
            click.echo(click.style(line, fg=shade)) if shade else write(line + "\n")
        if reading.live:
            sys.stdout.flush()
    sys.exit(int(failed))
