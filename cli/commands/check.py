"""`railgram check`."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import chain
from typing import TYPE_CHECKING

import click

from railgram.cli.inputs import Inputs, reading_options
from railgram.cli.options import format_option
from railgram.cli.terminal import json_text, printable
from railgram.support.outputs import text_output

if TYPE_CHECKING:
    from railgram.analysis.check.ledger import Entry
    from railgram.analysis.check.result import Wording
    from railgram.captures.batch import Batch
    from railgram.captures.reading import Reading

_COLOURS = {"error": "red", "warning": "yellow"}


def _by_name(_context: click.Context, _option: click.Parameter, given: Sequence[str]) -> dict[str, list[str]]:
    points: dict[str, list[str]] = {}
    for each in given:
        if not (found := re.fullmatch(r"\s*([^=＝]+?)\s*[=＝]\s*(.+)", each)):
            raise click.BadParameter("it takes NAME=FILE, such as train=onboard.pcapng")
        points.setdefault(found[1], []).append(found[2])
    return points


@click.command("check")
@click.argument("captures", metavar="CAPTURE...", nargs=-1)
@format_option("form")
@click.option("--html", metavar="FILE", help="Also write a report that opens in a browser, with no network.")
@click.option("--junit", metavar="FILE", help="Also write JUnit XML, with a test case for each link.")
@click.option(
    "--point",
    "points",
    metavar="NAME=FILE",
    multiple=True,
    callback=_by_name,
    help="A capture taken at one place. Give two or more places to measure the loss and delay between them.",
)
@click.option("--figures", is_flag=True, help="Also print the loss, delay and outages of each link and network.")
@click.option("--all", "everything", is_flag=True, help="List every finding and link, however many are alike.")
@reading_options
def command(
    captures: tuple[str, ...],
    form: str,
    html: str | None,
    junit: str | None,
    points: dict[str, list[str]],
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
      railgram check --point wayside=zc.pcapng --point train=vobc.pcapng
    """
    from railgram.analysis.check import check
    from railgram.analysis.check.junit import result_cases
    from railgram.analysis.check.paths.points import compare
    from railgram.analysis.check.text import text_lines
    from railgram.support.junit import junit_xml

    def on_live(entry: Entry, wording: Wording) -> None:
        click.secho(printable(wording.line(entry)), fg=_COLOURS.get(entry.severity), err=form == "json")

    def watched(reading: Reading) -> Iterator[Batch]:
        return inputs.watched(reading, reading.batches(ahead=True))

    if html and html == junit:
        raise click.UsageError("--html and --junit name the same file.")
    protected = inputs.protected(chain(captures, *points.values())) if html or junit else []
    with ExitStack() as outputs:
        page, xml = (outputs.enter_context(text_output(path, protected)) if path else None for path in (html, junit))
        legs, judged = compare(points, captures, inputs.open, watched) if points else (None, captures)
        reading = inputs.open(judged)
        result = check(reading, inputs.lang, report=bool(html), batches=watched(reading), on_live=on_live, legs=legs)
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
    sys.exit(max(result.exit_status, inputs.status(reading, failed=False)))
