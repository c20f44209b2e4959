"""Events as one HTML page: a timeline in which each event opens to its changes."""

import heapq
import json
from datetime import UTC, datetime
from html import escape
from typing import Any

from railgram.analysis.changes.model import UNEXPLAINED, Event, Vocabulary, is_date
from railgram.analysis.changes.wording import Wording
from railgram.support.charts import HINT, Chart, Panel
from railgram.support.findings import Text
from railgram.support.html_page import asset, page

MAX_EVENTS = 10_000
_MAX_CHANGES = 100
_WEIGHT = {"info": 0, "warning": 2, "error": 4}
_WORDS = {
    "title": Text("Events in {}", "{} 中的事件"),
    "all": Text("all events", "全部事件"),
    "attention": Text("only what needs attention", "仅显示需关注的事件"),
    "search": Text("Search: a section, a train, a field", "搜索：区段、列车、字段"),
    "more": Text("Show more", "显示更多"),
    "hint": Text(
        "Click a mark to open its event. Hollow marks are incomplete or unexplained. ",
        "点击标记可展开事件。空心标记表示不完整或未解释。",
    ),
    "left_out": Text(
        "This page holds {:,} of {:,} events, the gravest first. Text and JSON output have them all.",
        "本页按严重程度保留了 {1:,} 个事件中的 {0:,} 个；文本和 JSON 输出包含全部事件。",
    ),
}
_STYLE = """
#filters { display: flex; flex-wrap: wrap; gap: .75rem; align-items: center; } #search { flex: 1; min-width: 14rem; }
details { border-bottom: 1px solid var(--rule); padding: .3rem 0; } details[open] { background: var(--ground); }
summary b { margin: 0 .6rem; } details div { margin: .3rem 0 0 1.2rem; } details code { display: block; }
details code.faint { margin-left: 2rem; } #more { margin-top: .75rem; }
"""


class Timeline:
    """Collects events; of more than MAX_EVENTS it keeps the gravest, and of those the earliest."""

    def __init__(self, wording: Wording) -> None:
        self._wording = wording
        self._kept: list[tuple[int, int, Event]] = []
        self._count = 0

    def add(self, event: Event) -> None:
        self._count += 1
        entry = (_WEIGHT[event.severity] + (event.name != UNEXPLAINED), -self._count, event)
        (heapq.heappush if len(self._kept) < MAX_EVENTS else heapq.heappushpop)(self._kept, entry)

    def html(self, source: str, summary: str) -> str:
        words = {name: text.say(self._wording.lang) for name, text in _WORDS.items()}
        title = words["title"].format(source)
        left_out = words["left_out"].format(len(self._kept), self._count) if self._count > len(self._kept) else ""
        events = [event for *_, event in sorted(self._kept, key=lambda entry: -entry[1])]
        vocabulary, lang = self._wording.vocabulary, self._wording.lang
        start, end = (pick((event.time for event in events), default=0.0) for pick in (min, max))
        shift = _shift(vocabulary, start)
        # The page's script fills the panel with the events that pass its filters.
        chart = Chart(
            [Panel(rows=[""])],
            span=(start + shift, end + shift),
            zone=vocabulary.zone_label(start),
            dated=is_date(start),
        )
        body = f"""<h1>{escape(title)}</h1>
<p>{escape(summary)} <span class="warning">{left_out}</span></p>
<section id="filters"><select id="name"><option value="">{words["all"]}</option></select>
<input id="search" type="search" placeholder="{words["search"]}">
<label><input id="attention" type="checkbox"> {words["attention"]}</label></section>
<section id="chart">{chart.html(lang)}<span class="faint">{words["hint"]}{HINT.say(lang)}</span></section>
<section><div id="events"></div><button id="more">{words["more"]}</button></section>"""
        data, script = [self._entry(event, start) for event in events], asset(__package__, "timeline.js")
        return page(title, body, lang=lang, style=_STYLE, data=data, scripts=[script], charts=True)

    def _entry(self, event: Event, start: float) -> dict[str, Any]:
        wording = self._wording
        changes = [
            [wording.change_line(c), json.dumps(c.source["record"], ensure_ascii=False) if "record" in c.source else ""]
            for c in [*event.changes[:_MAX_CHANGES], *(context.change for context in event.context)]
        ]
        if len(event.changes) > _MAX_CHANGES:
            changes.insert(_MAX_CHANGES, [f"... ({len(event.changes)})", ""])
        return {
            "time": round(event.time * 1000) - round(start * 1000),
            "when": wording.vocabulary.clock(event.time),
            "title": event.title.say(wording.lang),
            "lane": " ".join(filter(None, (wording.system(event), wording.subject(event, brief=True)))),
            "severity": event.severity,
            "complete": event.complete,
            "message": wording.message(event),
            "changes": changes,
        }


def _shift(vocabulary: Vocabulary, time: float) -> float:
    """By how much the times in the list are ahead of UTC, so that the axis agrees with them."""
    if not is_date(time):
        return 0.0
    return round(datetime.fromisoformat(vocabulary.clock(time)).replace(tzinfo=UTC).timestamp() - time)
