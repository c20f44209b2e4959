"""The page: the verdict, the incidents, the trains, the links, what was not checked, and what it was made from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import chain

from railgram.analysis.check.paths.wording import LEG_COLUMNS, MEASURED_NOTE
from railgram.analysis.check.report.about import about_section, period, unchecked, unchecked_section
from railgram.analysis.check.report.diagram import diagram_section
from railgram.analysis.check.report.findings import other_findings
from railgram.analysis.check.report.incidents import incidents_section, index
from railgram.analysis.check.report.links import links_section
from railgram.analysis.check.report.markup import Writer, note, plain, section
from railgram.analysis.check.result import Result
from railgram.support.charts import HINT
from railgram.support.html_page import asset, page

_NAMED_IN_TITLE, _MOST_LEGS = 3, 1000


def report_page(result: Result, inputs: Sequence[str] = (), points: Mapping[str, Sequence[str]] | None = None) -> str:
    """`inputs` are the captures as they were named, and `points` those of each capture point."""
    writer, say = Writer(result, chain(inputs, *(points or {}).values())), result.say
    names = [writer.names.name(name) for name in inputs] or list(points or ())
    title = say("Diagnosis", "诊断报告")
    if names:
        title += say(": ", "：") + ", ".join(names[:_NAMED_IN_TITLE] + ["…"] * (len(names) > _NAMED_IN_TITLE))
    # Findings are written first, so that the marks of the charts below can point at them.
    incidents, findings = incidents_section(writer), other_findings(writer)
    sections = [
        *(incidents, diagram_section(writer), _legs(writer), links_section(writer), findings),
        result.calls.html() if result.calls else "",
        *(unchecked_section(writer), about_section(writer, inputs, points or {})),
    ]
    about = " · ".join(filter(None, (writer.line.site.name, period(writer))))
    hint = f'<p class="note hint">{HINT.say(result.lang)}</p>' * any('class="chart"' in each for each in sections)
    head = f'<header><h1>{plain(title)}</h1><p class="faint">{plain(about)}</p></header><nav></nav>'
    style, scripts = asset(__package__, "report.css"), [asset(__package__, "report.js")]
    if result.calls:
        from railgram.analysis.voice import report as voice

        style, scripts = style + voice.STYLE, [*scripts, voice.SCRIPT]
    body = "\n".join([head, _verdict(writer), hint, *sections])
    return page(title, body, lang=result.lang, style=style, scripts=scripts, charts=True)


def _verdict(writer: Writer) -> str:
    """It is green only if everything was checked."""
    result = writer.result
    clean = "info" if unchecked(result) else "good"
    grade = "error" if result.failed else "warning" if result.counts["warning"] or not result.frames else clean
    caveat = writer.say("Part of the input was not checked.", "部分内容未检查。")
    pointer = f'<p class="caveat"><a href="#unchecked">{caveat}</a></p>' * bool(unchecked(result))
    verdict = f'<h2 class="{grade}">{plain(result.verdict())}</h2>'
    return f'<section id="verdict" class="{grade}-edge">{verdict}{index(writer)}{pointer}</section>'


def _legs(writer: Writer) -> str:
    groups = writer.result.paths.table(writer.lang) if writer.result.paths else []
    groups.sort(key=lambda rows: not any(cell.endswith("*") for row in rows for cell in row))
    table = writer.table(LEG_COLUMNS, (row for rows in groups[:_MOST_LEGS] for row in rows))
    body = note(MEASURED_NOTE.say(writer.lang)) + table + writer.left_out(len(groups) - _MOST_LEGS)
    return section("paths", writer.say("Between the points", "抓包点之间"), body) if groups else ""
