"""`railgram map show`, `check`, `build` and `plot`."""

import sys
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from pathlib import PurePath
from typing import TYPE_CHECKING

import click

from railgram.cli import declare
from railgram.cli.commands._balise_options import echo_json, echo_lines
from railgram.cli.language import language, say
from railgram.cli.options import format_option, site_option
from railgram.cli.terminal import warn
from railgram.schema.wording import finding_line
from railgram.support.findings import Finding, InputError, Text
from railgram.support.outputs import binary_output, refuse_input
from railgram.support.typed_values import to_integer
from railgram.support.userfiles import display_name, read_bytes, read_toml
from railgram.telegrams.line_map import document
from railgram.telegrams.line_map.onboard import to_line_map
from railgram.telegrams.line_map.reading import is_table, line_map_from
from railgram.telegrams.line_map.rules import MOST_OF_A_KIND, CheckedMap, check_map

if TYPE_CHECKING:
    from railgram.captures.site import Site

_MOST_REPEATS = 20
_A_TABLE = Text(
    "this is text or a workbook, not an on-board map. Only map plot reads a table of sections",
    "这是文本或工作簿，不是车载电子地图。只有 map plot 能读取区段表",
)
_MORE = Text(
    "{more} more × {code}; --format json lists up to {most}", "另有 {more} 个 {code}，--format json 最多列出 {most} 个"
)
_TOTAL = Text(
    "sections: {sections}, errors: {error}, warnings: {warning}",
    "区段 {sections} 个，错误 {error} 个，警告 {warning} 个",
)
_HAS_ERRORS = Text(
    "the map has errors: {count}. railgram map check lists them", "地图有{count}个错误，可用 railgram map check 查看"
)
_NO_SECTION = Text("the map has no section {wanted}", "地图中没有区段{wanted}")
_AS_READ = Text("{size:,} bytes, the same as the file that was shown", "{size:,}字节，与原文件完全相同")
_COMPUTED = Text("{size:,} bytes, with counts and CRCs computed", "{size:,}字节，数量和CRC均已重新计算")
_DROPPED = Text(
    "{count:,} bytes of the original file were never read as records, and are left out",
    "原文件中有{count:,}字节未能读成记录，已舍去",
)
_TITLE = Text("Line {line}, {version} ({name})", "{line}号线，{version}（{name}）")

_map_argument = click.argument("source", metavar="FILE")


def _checked(data: bytes, source: str) -> CheckedMap:
    if is_table(data):
        raise InputError(_A_TABLE.at(display_name(source)))
    return check_map(data, display_name(source))


def _names(site_file: str | None) -> "Site":
    """Its own map is left unread, since that may be the faulty one that is being looked at."""
    from railgram.captures.site import Site

    if site_file is None:
        return Site()
    return Site({key: value for key, value in read_toml(site_file).items() if key != "map"}, display_name(site_file))


def _finding_lines(checked: CheckedMap) -> Iterator[str]:
    seen: Counter[tuple[str, str]] = Counter()
    for finding in checked.findings:
        seen[finding.code, finding.severity] += 1
        if seen[finding.code, finding.severity] <= _MOST_REPEATS:
            yield _finding_line(finding)
    for (code, _), count in checked.counts.items():
        if (more := count - _MOST_REPEATS) > 0:
            yield say(_MORE.filled(more=more, code=code, most=MOST_OF_A_KIND))
    sections = len(checked.map_file.sections)
    yield say(_TOTAL.filled(sections=sections, error=checked.total("error"), warning=checked.total("warning")))


def _finding_line(finding: Finding) -> str:
    return f"{finding_line(finding, language())} [{', '.join(filter(None, (finding.code, finding.clause)))}]"


def _as_json(findings: Sequence[Finding]) -> list[object]:
    return [finding.to_json(language()) for finding in findings]


def _leave(checked: CheckedMap) -> None:
    if checked.total("error"):
        raise click.exceptions.Exit(1)


@declare.command(
    "show",
    help=Text(
        "Print an on-board map, and any faults in it.\n\nWith --format json it is one document, which map build reads.",
        "显示车载电子地图及其中的问题。\n\n--format json 输出一个完整的文档，可交给 map build。",
    ),
    examples=["railgram map show line.bin", "railgram map show line.bin --format json --output line.json"],
)
@_map_argument
@declare.option(
    "--section",
    "wanted",
    metavar="ID",
    help=Text("Print every field of this section alone.", "只显示此区段的全部字段。"),
)
@site_option
@format_option("output_format")
def show(source: str, wanted: str | None, site: str | None, output_format: str) -> None:
    if wanted is not None and output_format == "json":
        raise declare.UsageError(
            Text("--section and --format json cannot go together", "--section不能与--format json同用")
        )
    checked = _checked(data := read_bytes(source), source)
    if output_format == "json":
        whole = document.to_document(checked.map_file, data) | {"findings": _as_json(checked.findings)}
        click.echo("\n".join(document.document_lines(whole)))
    else:
        _print_tables(checked, source, wanted, _names(site))
    _leave(checked)


def _print_tables(checked: CheckedMap, source: str, wanted: str | None, site: "Site") -> None:
    from railgram.analysis.display import columns, site_audience
    from railgram.telegrams.line_map.view import View

    view = View(site_audience(site, language()))
    if wanted is None:
        blocks = list(view.overview(checked.map_file))
    else:
        named = [number for number, name in site.sections.items() if wanted and wanted in name]
        ids: Collection[int | None] = named or [to_integer(wanted)]
        blocks = [view.record(section) for section in checked.map_file.sections if section.section_id in ids]
        if not blocks:
            raise InputError(_NO_SECTION.filled(wanted=wanted[:80]).at(display_name(source)))
    for title, rows in blocks:
        echo_lines([title, *(f"  {line}" for line in columns(rows)), ""])
    echo_lines(_finding_lines(checked))


@declare.command(
    "check",
    help=Text(
        "Check an on-board map: its size, CRCs and values, and the rules E1 to E13.",
        "检查车载电子地图的长度、CRC、取值以及规则E1至E13。",
    ),
    examples=["railgram map check line.bin"],
)
@_map_argument
@format_option("output_format")
def check(source: str, output_format: str) -> None:
    checked = _checked(read_bytes(source), source)
    if output_format == "json":
        line = checked.map_file.line
        about = {"line_id": line.line_id, "version": line.version, "sections": len(checked.map_file.sections)}
        echo_json(about | {"crc32": checked.map_file.crc32, "findings": _as_json(checked.findings)})
    else:
        echo_lines(_finding_lines(checked))
    _leave(checked)


@declare.command(
    "build",
    help=Text(
        "Make an on-board map from the document that map show --format json prints.\n\n"
        "An unedited document gives back the same bytes, faults included. An edited one gets right counts and CRCs.",
        "由 map show --format json 输出的文档生成车载电子地图。\n\n"
        "未修改的文档会还原出完全相同的字节，包括其中的错误；修改过的文档会重新计算数量和CRC。",
    ),
    examples=["railgram map build line.json --output line.bin"],
)
@_map_argument
@declare.option(
    "--output",
    "-o",
    default="-",
    metavar="FILE",
    help=Text("The map, in place of standard output.", "生成的地图文件，不写到标准输出。"),
)
@declare.option(
    "--recompute",
    is_flag=True,
    help=Text("Compute counts and CRCs even if nothing was edited.", "即使未作修改，也重新计算数量和CRC。"),
)
def build(source: str, output: str, recompute: bool) -> None:
    if output == "-" and sys.stdout.isatty():
        raise declare.UsageError(
            Text("A map is binary; give --output FILE.", "地图是二进制文件，请给出 --output FILE。")
        )
    data, is_as_read, dropped = document.build_file(source, recompute=recompute)
    if output == "-":
        click.echo(data, nl=False)
    else:
        with binary_output(output, [source]) as file:
            file.write(data)
    warn((_AS_READ if is_as_read else _COMPUTED).filled(size=len(data)))
    if dropped:
        warn(_DROPPED.filled(count=dropped))
    try:
        if errors := check_map(data, output).total("error"):
            warn(_HAS_ERRORS.filled(count=errors))
    except InputError as error:  # Forced counts and CRCs can make it no map at all.
        warn(error.text)


@declare.command(
    "plot",
    help=Text(
        "Draw a track diagram with platforms, signals, balises, switches and speeds.\n\n"
        "FILE is an on-board map, or a table of sections in CSV or a workbook.",
        "绘制线路示意图，含站台、信号机、应答器、道岔和限速。\n\nFILE是车载电子地图，或区段表（CSV或工作簿）。",
    ),
    examples=["railgram map plot line.bin --output line.png --lang zh"],
)
@_map_argument
@declare.option(
    "--output", "-o", required=True, metavar="FILE", help=Text("A .png, .svg or .pdf file.", ".png、.svg或.pdf文件。")
)
@site_option
def plot(source: str, output: str, site: str | None) -> None:
    from railgram.support import pictures
    from railgram.telegrams.line_map.diagram.drawing import Diagram

    pictures.picture_format(output)
    refuse_input(output, inputs := [source, *filter(None, [site])])
    data, name, names = read_bytes(source), display_name(source), _names(site)
    checked = None if is_table(data) else check_map(data, name)
    line_map = to_line_map(checked.map_file, name) if checked else line_map_from(data, name)
    diagram = Diagram(
        line_map,
        lambda section: names.section_name(section.id, language()) or section.name or str(section.id),
        checked.faulty_sections if checked else (),
    )
    title = PurePath(name).name
    if checked:
        title = say(_TITLE.filled(line=line_map.line_id, version=line_map.version, name=title))
    with pictures.picture(output, inputs, warn) as figure:
        diagram.draw(figure, title, language())
    for remark in diagram.remarks:
        warn(remark)
    if checked and (errors := checked.total("error")):
        warn(_HAS_ERRORS.filled(count=errors))
        _leave(checked)


@declare.group(
    "map",
    commands=[show, check, build, plot],
    help=Text(
        "Show, check, build and plot the on-board map of a CBTC line.\n\n"
        "The format is that of T/CAMET 04010.3. It is known from the standard's text alone.",
        "显示、检查、生成和绘制CBTC线路的车载电子地图。\n\n格式依据T/CAMET 04010.3，仅按标准文本实现。",
    ),
    examples=["railgram map check line.bin"],
)
def command() -> None:
    pass
