"""What all parts of the report share. A function that takes `markup` does not escape it; `plain` does."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from html import escape

from railgram.analysis.check.ledger import Entry, link_of
from railgram.analysis.check.result import Result
from railgram.analysis.display import Display
from railgram.analysis.links.link import Link
from railgram.analysis.links.networks import Stretch
from railgram.analysis.rules.catalogue import Clock
from railgram.schema.summaries import Audience
from railgram.schema.wording import SEVERITIES
from railgram.support.charts import Band
from railgram.support.escaping import printable
from railgram.support.findings import Severity, Text
from railgram.support.short_names import ShortNames

_MAX_PAUSES = 100


class Writer:
    """One page while it is written."""

    def __init__(self, result: Result, inputs: Iterable[str]) -> None:
        if result.exhibits is None:
            raise ValueError("the report needs a result of check(report=True)")
        self.names = ShortNames([*inputs, *filter(None, result.files)])
        self.result, self.line, self.exhibits = result.without_folders(self.names), result.model, result.exhibits
        self.lang, self.say = result.lang, result.say
        self.display = Display(self.line.site, self.lang)
        self.anchors: dict[Entry, str] = {}
        """The id of the element that first shows each finding."""
        self.findings_on: dict[Link | None, list[Entry]] = defaultdict(list)
        """Errors and warnings."""
        for entry in result.findings:
            if entry.severity != "info":
                self.findings_on[link_of(entry)].append(entry)
        self._spent: dict[str, int] = {}
        start, end = self.line.tracker.start, self.line.tracker.end.time
        self.span = Stretch(start, max(start, end)) if start else None
        """None if the input has no times."""
        self.pauses = [
            Band(*stretch, entry.during(stretch).say(self.lang))
            for entry in result.findings
            if entry.code == "capture.paused"
            for stretch in entry.stretches
        ][:_MAX_PAUSES]

    def affords(self, what: str, size: int, most: int) -> bool:
        """What is bulky is given out in the order of the page, which has the worst first."""
        self._spent[what] = self._spent.get(what, 0) + size
        return self._spent[what] <= most

    def within(self, start: float, end: float) -> Stretch:
        """As much of that time as the capture covers."""
        first, last = self.span or (start, end)
        return Stretch(max(start, min(first, end)), min(end, max(last, start)))

    def badge(self, severity: Severity) -> str:
        return f'<b class="badge {severity}">{SEVERITIES[severity].say(self.lang)}</b>'

    def section(self, number: int) -> str:
        return self.line.site.section_name(number, self.lang) or Audience().identify("", number)

    def left_out(self, count: int) -> str:
        text = self.say(f"{count:,} more are listed by --format json.", f"另有{count:,}项，可用 --format json 列出。")
        return note(text) if count > 0 else ""

    def table(self, columns: Sequence[Text], rows: Iterable[Sequence[str]]) -> str:
        """Of figures. A cell that ends in `*` is outside its limit."""
        head = "".join(f"<th>{plain(column.say(self.lang))}</th>" for column in columns)
        body = "".join(f"<tr>{''.join(map(_cell, row))}</tr>" for row in rows)
        return f'<div class="figures"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'


def _cell(text: str) -> str:
    return f'<td class="error">{plain(text)}</td>' if text.endswith("*") else f"<td>{plain(text)}</td>"


def plain(text: str) -> str:
    return escape(printable(text, keep_newlines=True))


def clock(time: float) -> str:
    return f"<time>{Clock(time) if time else ''}</time>"


def note(*sentences: str) -> str:
    text = "".join(each if each.endswith("。") else each + " " for each in sentences if each).rstrip()
    return f'<p class="note">{plain(text)}</p>' if text else ""


def section(id_: str, title: str, markup: str) -> str:
    return f'<section id="{id_}"><h2>{plain(title)}</h2>{markup}</section>'


def details(kind: str, summary: str, markup: str, *, opened: bool = False, id_: str = "") -> str:
    attributes = f' id="{id_}"' * bool(id_) + " open" * opened
    return f'<details class="{kind}"{attributes}><summary>{summary}</summary>{markup}</details>'
