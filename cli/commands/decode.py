"""`railgram decode`."""

import sys
from collections.abc import Callable

import click

from railgram.analysis.display import Display
from railgram.captures.io.sources import argument_sources
from railgram.captures.reading import Reading
from railgram.captures.records import Record, json_line
from railgram.cli.inputs import Inputs, reading_options
from railgram.cli.options import Formats
from railgram.cli.terminal import printable

# Below this, loading NumPy costs more than it saves.
_BULK_BYTES = 1 << 20


@click.command("decode")
@click.argument("arguments", metavar="INPUT...", nargs=-1)
@click.option(
    "--format",
    "form",
    type=Formats(["line", "tree", "json"]),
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
        from railgram.analysis.where import record_filter

        wanted = record_filter(conditions, inputs.site)
    reading = inputs.open(argument_sources(arguments))
    in_bulk = form == "json" and not wanted and (reading.size or 0) >= _BULK_BYTES
    sys.exit(int(_print_batches(reading, inputs) if in_bulk else _print_records(reading, inputs, form, wanted)))


def _print_batches(reading: Reading, inputs: Inputs) -> bool:
    from railgram.analysis.json_lines import json_chunks
    from railgram.captures.bulk import batches

    failed = False
    for batch in inputs.watched(reading, filter(len, batches(reading))):
        failed = failed or bool(batch.has_error.any())
        sys.stdout.writelines(json_chunks(batch, inputs.lang))
    return failed


def _print_records(reading: Reading, inputs: Inputs, form: str | None, wanted: Callable[[Record], bool] | None) -> bool:
    display, write, coloured = Display(inputs.site, inputs.lang), sys.stdout.write, sys.stdout.isatty()
    failed = False
    for record in inputs.records(reading):
        failed = failed or (bool(record.findings) and record.has_error)
        if wanted and not wanted(record):
            continue
        if form == "json":
            write(json_line(record, inputs.lang) + "\n")
        elif form == "tree" or (form is None and record.transport is None):
            write("\n".join(map(printable, display.tree(record))) + "\n\n")
        elif coloured and record.findings:
            click.secho(printable(display.line(record)), fg="red" if record.has_error else "yellow")
        else:
            write(printable(display.line(record)) + "\n")
        if reading.live:
            sys.stdout.flush()
    return failed
