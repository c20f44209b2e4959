"""`railgram check`."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import chain
from typing import TYPE_CHECKING

import click

from railgram.cli import declare
from railgram.cli.inputs import Inputs, reading_options, where_option
from railgram.cli.options import format_option
from railgram.cli.terminal import ZoneTeller, json_text, printable
from railgram.support.findings import Text
from railgram.support.outputs import text_output

if TYPE_CHECKING:
    from railgram.analysis.check.ledger import Entry
    from railgram.analysis.check.result import Wording
    from railgram.analysis.where import Filter
    from railgram.captures.batch import Batch
    from railgram.captures.reading import Reading

_COLOURS = {"error": "red", "warning": "yellow"}


def _by_name(_context: click.Context, _option: click.Parameter, given: Sequence[str]) -> dict[str, list[str]]:
    points: dict[str, list[str]] = {}
    for each in given:
        if not (found := re.fullmatch(r"\s*([^=＝]+?)\s*[=＝]\s*(.+)", each)):
            raise declare.BadParameter(
                Text("it takes NAME=FILE, such as train=onboard.pcapng", "写法是NAME=FILE，例如train=onboard.pcapng")
            )
        points.setdefault(found[1], []).append(found[2])
    return points


@declare.command(
    "check",
    help=Text(
        "Find what went wrong in a capture: when, on which link, and why.\n\n"
        "Several files, rotated or one for each network, are read as one. From a pipe (-) or --interface, findings are "
        "printed as they happen. With --where, the whole capture is still judged, and the findings that fit are shown. "
        "The exit status is 1 if there is an error, and 2 if nothing could be checked.",
        "查找抓包文件中的故障：何时发生、在哪条链路上、原因是什么。\n\n"
        "多个文件（分段保存的，或每个网络一个）作为一个整体读取。输入来自管道（-）或--interface时，问题随发生随输出。"
        "给出--where时，仍对整个抓包文件进行判断，只显示符合条件的问题。有错误时退出码为1，无可检查的内容时为2。",
    ),
    examples=[
        "railgram check line.pcapng",
        "railgram check a.pcapng b.pcapng --site line.toml --html report.html",
        'railgram check line.pcapng --where "device = 0x02000012 and time = 08:14..08:20"',
        "railgram check line.pcapng --option kmac=KEY --format json --junit results.xml",
        "railgram check --point wayside=zc.pcapng --point train=vobc.pcapng",
    ],
)
@click.argument("captures", metavar="CAPTURE...", nargs=-1)
@format_option("form")
@declare.option(
    "--html",
    metavar="FILE",
    help=Text(
        "Also write a report that opens in a browser, with no network.",
        "另外写出一份报告，无需联网即可在浏览器中打开。",
    ),
)
@declare.option(
    "--junit",
    metavar="FILE",
    help=Text("Also write JUnit XML, with a test case for each link.", "另外写出JUnit XML，每条链路为一个测试用例。"),
)
@declare.option(
    "--point",
    "points",
    metavar="NAME=FILE",
    multiple=True,
    callback=_by_name,
    help=Text(
        "A capture taken at one place. Give two or more places to measure the loss and delay between them.",
        "在某一抓包点取得的文件。给出两个或更多抓包点，可测量其间的丢包和时延。",
    ),
)
@declare.option(
    "--figures",
    is_flag=True,
    help=Text(
        "Also print the loss, delay and outages of each link and network.", "另外列出各链路、各网络的丢包、时延和中断。"
    ),
)
@declare.option(
    "--all",
    "everything",
    is_flag=True,
    help=Text("List every finding and link, however many are alike.", "列出全部问题和链路，同类的也不省略。"),
)
@where_option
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
    from railgram.analysis.check import check
    from railgram.analysis.check.junit import result_cases
    from railgram.analysis.check.paths.points import compare
    from railgram.analysis.check.text import text_lines
    from railgram.support.junit import junit_xml

    zone = ZoneTeller()

    def on_live(entry: Entry, wording: Wording) -> None:
        if entry.time:
            zone.before(entry.time)
        click.secho(printable(wording.line(entry)), fg=_COLOURS.get(entry.severity), err=form == "json")

    def watched(reading: Reading, where: Filter | None = None) -> Iterator[Batch]:
        return inputs.watched(reading, reading.batches(ahead=True), where)

    protected = inputs.protected(chain(captures, *points.values())) if html or junit else []
    where = inputs.filter()
    with ExitStack() as outputs:
        page, xml = (outputs.enter_context(text_output(path, protected)) if path else None for path in (html, junit))
        legs, judged = compare(points, captures, inputs.open, watched) if points else (None, captures)
        reading = inputs.open(judged)
        batches = watched(reading, where)
        result = check(
            reading, inputs.lang, report=bool(html), batches=batches, on_live=on_live, legs=legs, where=where
        )
        if page:
            from railgram.analysis.check.report import report_page

            page.write(report_page(result, captures, points))
        if xml:
            xml.write(junit_xml("railgram check", list(result_cases(result))))
    if form == "json":
        click.echo(json_text(result.to_json()))
    else:
        for style, line in text_lines(result, figures=figures, everything=everything):
            click.secho(printable(line), fg=_COLOURS.get(style), bold=style == "verdict" or None)
    sys.exit(max(result.exit_status, inputs.status(reading, failed=False)))
