"""`railgram check`."""

from __future__ import annotations

import sys
from contextlib import ExitStack
from typing import TYPE_CHECKING

import click

from railgram.cli.inputs import Inputs, reading_options
from railgram.cli.options import format_option
from railgram.cli.terminal import json_text, printable
from railgram.support.outputs import text_output

if TYPE_CHECKING:
    from railgram.analysis.check.ledger import Entry
    from railgram.analysis.check.result import Wording

_COLOURS = {"error": "red", "warning": "yellow"}


@click.command("check")
@click.argument("captures", metavar="CAPTURE...", nargs=-1)
@format_option("form")
@click.option("--html", metavar="FILE", help="Also write a report that opens in a browser, with no network.")
@click.option("--junit", metavar="FILE", help="Also write JUnit XML, with a test case for each link.")
@click.option("--figures", is_flag=True, help="Also print the loss, delay and outages of each link and network.")
@click.option("--all", "everything", is_flag=True, help="List every finding and link, however many are alike.")
@reading_options
def command(
    captures: tuple[str, ...],
    form: str,
    html: str | None,
    junit: str | None,
    figures: bool,
    everything: bool,
    inputs: Inputs,
) -> None:
    """Find what went wrong in a capture: when, on which link, and why.

    Several files, rotated or one for each network, are read as one. From a pipe (-) or --interface, findings are
    printed as they happen. The exit status is 1 if there is an error, and 2 if nothing could be checked.

    \b
    Examples:
      railgram check line.pcapng
      railgram check a.pcapng b.pcapng --site line.toml --html report.html
      railgram check line.pcapng --option kmac=KEY --format json --junit results.xml
    """
    from railgram.analysis.check import check
    from railgram.analysis.check.junit import result_cases
    from railgram.analysis.check.text import text_lines
    from railgram.support.html_page import require_charts
    from railgram.support.junit import junit_xml

    def on_live(entry: Entry, wording: Wording) -> None:
        click.secho(printable(wording.line(entry)), fg=_COLOURS.get(entry.severity), err=form == "json")

    if html:
        require_charts()
    if html and html == junit:
        raise click.UsageError("--html and --junit name the same file.")
    protected = inputs.protected(captures) if html or junit else []
    with ExitStack() as outputs:
        page, xml = (outputs.enter_context(text_output(path, protected)) if path else None for path in (html, junit))
        reading = inputs.open(captures)
        batches = inputs.watched(reading, reading.batches(ahead=True))
        result = check(reading, inputs.lang, report=bool(html), batches=batches, on_live=on_live)
        if page:
            from railgram.analysis.check.report import report_page

            page.write(report_page(result, captures))
        if xml:
            xml.write(junit_xml("railgram check", list(result_cases(result))))
    if form == "json":
        click.echo(json_text(result.to_json()))
    else:
        for style, line in text_lines(result, figures=figures, everything=everything):
            click.secho(printable(line), fg=_COLOURS.get(style), bold=style == "verdict" or None)
    sys.exit(result.exit_status if reading.decoded else 2)
