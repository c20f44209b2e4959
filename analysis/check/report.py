"""The HTML report: the verdict and the incidents first, then the findings, the timeline, the trains and the figures."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from html import escape
from importlib.resources import files
from pathlib import PurePath

from railgram.analysis.check.charts import chart_data
from railgram.analysis.check.ledger import Entry, link_of
from railgram.analysis.check.paths.wording import LEG_COLUMNS, MEASURED_NOTE
from railgram.analysis.check.result import COLUMNS, ESTIMATE_NOTE, UNCHECKED, Result
from railgram.analysis.display import Display
from railgram.analysis.links.frames import LinkFrame, nanoseconds
from railgram.analysis.links.link import DESTINATION, SOURCE, Link
from railgram.analysis.rules.catalogue import Clock
from railgram.captures.records import local_text
from railgram.schema.wording import SEVERITIES
from railgram.support.findings import Severity, Text
from railgram.support.html_page import page

MAX_LISTED, MAX_ROWS, MAX_INCIDENTS = 1000, 1000, 100
_ALIKE_SHOWN, _TREES, _TREE_LINES, _CONSEQUENCES = 3, 3, 150, 50


def report_page(result: Result, inputs: Sequence[str] = ()) -> str:
    say, line = result.say, result.model
    names = ", ".join(PurePath(name).name for name in inputs[:6]) + (", ..." if len(inputs) > 6 else "")
    title = say("Diagnosis", "诊断报告") + (say(": ", "：") + names if names else "")
    span = " – ".join(local_text(nanoseconds(time)) for time in (line.tracker.start, line.tracker.end.time) if time)
    about = " · ".join(filter(None, (line.site.name, span)))
    listed = _chosen(result.findings)
    data = chart_data(result, listed)
    style, scripts = _asset("report.css"), [_asset("report.js")]
    body = [
        f'<h1>{escape(title)}</h1><p class="faint">{escape(about)}</p>',
        _verdict(result, listed),
        _incidents(result, listed),
        _findings(result, listed),
        _timeline(result) if data["lanes"] else "",
        _trains(result) if data["trains"] else "",
        _legs(result),
        _figures(result),
    ]
    if result.calls:
        from railgram.analysis.voice import report as voice

        body.append(result.calls.html())
        style, scripts = style + voice.STYLE, [*scripts, voice.SCRIPT]
    from plotly.offline import get_plotlyjs

    return page(title, "\n".join(body), lang=result.lang, style=style, data=data, scripts=[get_plotlyjs(), *scripts])


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _chosen(findings: list[Entry]) -> dict[Entry, int]:
    """With their numbers. If there are too many, every kind keeps its first."""
    firsts = {(entry.severity, entry.code): entry for entry in reversed(findings)}
    kept = {*firsts.values(), *findings[:MAX_LISTED]}
    return {entry: number for number, entry in enumerate(entry for entry in findings if entry in kept)}


def _items(items: Iterable[str]) -> str:
    return "".join(f"<li>{item}</li>" for item in items)


def _pointer(text: str, number: int | None) -> str:
    return escape(text) if number is None else f'<a class="to-finding" href="#finding-{number}">{escape(text)}</a>'


def _verdict(result: Result, listed: dict[Entry, int]) -> str:
    """It is green only if everything was checked."""
    clean = "info" if result.unchecked else "good"
    grade = "error" if result.failed else "warning" if result.counts["warning"] or not result.frames else clean
    lines = "".join(
        f'<p class="headline">{_pointer(text, listed.get(entry))}</p>' for entry, text in result.headlines()
    )
    if result.unchecked:
        title = UNCHECKED.say(result.lang)
        lines += f'<div id="unchecked">{title}<ul>{_items(map(escape, result.unchecked))}</ul></div>'
    return f'<section id="verdict" class="{grade}"><h2>{escape(result.verdict())}</h2>{lines}</section>'


def _incidents(result: Result, listed: dict[Entry, int]) -> str:
    parts = []
    for incident in result.incidents[:MAX_INCIDENTS]:
        entries = incident.findings
        shown = [_pointer(result.message(entry), listed.get(entry)) for entry in entries[:_CONSEQUENCES]]
        rest = [_left_out(result, len(entries) - len(shown))] if len(entries) > len(shown) else []
        head = _head(result, incident.severity, incident.start, escape(result.summary(incident)))
        parts.append(f'<details class="incident"><summary>{head}</summary><ul>{_items(shown + rest)}</ul></details>')
    if len(result.incidents) > len(parts):
        parts.append(f'<p class="faint">{_left_out(result, len(result.incidents) - len(parts))}</p>')
    title = result.say("Incidents", "事件")
    return f'<section id="incidents"><h2>{title}</h2>{"".join(parts)}</section>' if parts else ""


def _left_out(result: Result, count: int) -> str:
    return result.say(f"{count} more are in the JSON output.", f"另有{count}项，见JSON输出。")


def _head(result: Result, severity: Severity, time: float, markup: str) -> str:
    name = SEVERITIES[severity].say(result.lang)
    return f'<b class="{severity}">{name}</b><time>{Clock(time) if time else ""}</time><span>{markup}</span>'


def _findings(result: Result, listed: dict[Entry, int]) -> str:
    groups: dict[tuple[str, str], list[str]] = {}
    for entry, number in listed.items():
        groups.setdefault((entry.severity, entry.code), []).append(_finding(result, entry, number))
    parts = []
    for (_, code), items in groups.items():
        parts += items[:_ALIKE_SHOWN]
        if rest := items[_ALIKE_SHOWN:]:
            more = result.say(f"{len(rest)} more of {code}", f"另有{len(rest)}项 {code}")
            parts.append(f'<details class="more"><summary>{escape(more)}</summary>{"".join(rest)}</details>')
    if left_out := len(result.findings) - len(listed):
        parts.append(f'<p class="faint">{_left_out(result, left_out)}</p>')
    return (
        f'<section id="findings"><h2>{result.say("Findings", "问题")}</h2>{"".join(parts)}</section>' if parts else ""
    )


def _finding(result: Result, entry: Entry, number: int) -> str:
    count = f' <span class="count">×{entry.count:,}</span>' if entry.count > 1 else ""
    head = _head(result, entry.severity, entry.time, escape(result.message(entry)) + count)
    facts = " · ".join(filter(None, (result.kind(entry), result.place_text(entry.at), entry.clause)))
    again = [f"{Clock(at.time)} ({result.place_text(at)})" for at in sorted(entry.occurrences)[1:11]]
    if again:
        facts += result.say(". Also at ", "。另见 ") + ", ".join(again)
    steps = entry.explanation.evidence if entry.explanation else ()
    evidence = f'<ol class="evidence">{_items(escape(result.step_line(step)) for step in steps)}</ol>' if steps else ""
    link = link_of(entry)
    ladder = "".join(_ladder(result, entry, link)) if link and entry.around else ""
    return (
        f'<details class="finding" id="finding-{number}"><summary>{head}</summary>'
        f'<p class="faint">{escape(facts)}</p>{evidence}{ladder}</details>'
    )


def _ladder(result: Result, entry: Entry, link: Link) -> Iterator[str]:
    """Each arrow is a frame. Those nearest the finding open into their fields."""
    display = Display(result.model.site, result.lang)
    sides = {
        flow: (side, network.name)
        for side, each in (("back", link.reverse), ("there", link))
        for network in (each.networks if each else ())
        for flow in network.flows
    }
    ends = "".join(f"<b>{escape(link.end_name(end, result.lang))}</b>" for end in (SOURCE, DESTINATION))
    yield f'<div class="ladder"><div class="rung"><span></span><div class="ends">{ends}</div></div>'
    at = sum(frame.at < entry.at for frame in entry.around)
    nearest = entry.around[max(at - _TREES + 1, 0) : at + 2]
    before = entry.around[0].time
    for frame in entry.around:
        if frame.time - before > max(1.0, 2.5 * link.interval()):
            pause = result.say(f"nothing for {frame.time - before:.1f} s", f"{frame.time - before:.1f} s 内没有帧")
            yield f'<div class="rung"><span></span><div class="pause">{pause}</div></div>'
        before = frame.time
        side, network = sides.get(frame.flow, ("there", ""))
        yield _rung(display, frame, f"{side} {'marked' * (frame.at == entry.at)}", network, frame in nearest)
    yield "</div>"


def _rung(display: Display, frame: LinkFrame, classes: str, network: str, opens: bool) -> str:
    record = frame.record()
    where = f"{Clock(frame.time) if frame.time else ''} #{record.frame} {network}"
    row = f'<time>{escape(where)}</time><div class="arrow">{escape(display.summary(record))}</div>'
    if not opens:
        return f'<div class="rung {classes}">{row}</div>'
    tree = "\n".join(list(display.tree(record))[:_TREE_LINES])
    return f'<details><summary class="rung {classes}">{row}</summary><pre>{escape(tree)}</pre></details>'


def _timeline(result: Result) -> str:
    note = result.say(
        "A line for each link and network. Amber: that network was down. Red: the link was silent. "
        "Click a mark for its finding; drag to zoom.",
        "每条链路的每个网络各占一行。橙色：该网络中断；红色：链路静默。点击标记查看问题，拖动可放大。",
    )
    search = f'<input id="filter" type="search" placeholder="{result.say("Filter by device", "按设备筛选")}">'
    return (
        f'<section><h2>{result.say("Links over time", "链路时间线")} {search}</h2><p class="faint">{note} '
        '<span id="shown"></span></p><div id="timeline"></div></section>'
    )


def _trains(result: Result) -> str:
    note = result.say(
        "There is no map, so sections are drawn equally long, in the order in which the train met them.",
        "由于没有线路地图，各区段按列车经过的顺序等长绘制。",
    )
    title = result.say("Trains", "列车")
    return (
        f'<section><h2>{title} <select id="train" aria-label="{title}"></select></h2><p class="faint">{note}</p>'
        '<div id="run"></div></section>'
    )


def _figures(result: Result) -> str:
    title = result.say("Figures", "链路指标")
    return _table(result, "figures", title, COLUMNS, result.table(), ESTIMATE_NOTE)


def _legs(result: Result) -> str:
    title, groups = (
        result.say("Between the points", "抓包点之间"),
        result.paths.table(result.lang) if result.paths else [],
    )
    return _table(result, "paths", title, LEG_COLUMNS, groups, MEASURED_NOTE)


def _table(
    result: Result, id_: str, title: str, columns: Sequence[Text], groups: list[list[list[str]]], note: Text
) -> str:
    head = "".join(f"<th>{column.say(result.lang)}</th>" for column in columns)
    rows = [row for group in groups for row in group][:MAX_ROWS]
    cells = (
        "".join(
            f'<td class="{"error" * (n > 3 and cell.endswith("*"))}">{escape(cell)}</td>' for n, cell in enumerate(row)
        )
        for row in rows
    )
    table = f"<table><tr>{head}</tr>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>"
    remark = f'<p class="faint">{note.say(result.lang)}</p>'
    return f'<section id="{id_}"><h2>{title}</h2>{remark}{table}</section>' if rows else ""
