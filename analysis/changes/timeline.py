"""Events as one HTML page: a timeline in which each event opens to its changes."""

import heapq
import json
from html import escape
from importlib.resources import files
from typing import Any

from railgram.analysis.changes.model import UNEXPLAINED, Event
from railgram.analysis.changes.wording import Wording
from railgram.support.findings import Text
from railgram.support.html_page import page, require_charts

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
        "Click a mark to open its event; drag to zoom. Hollow marks are incomplete or unexplained.",
        "点击标记可展开事件，拖动可放大。空心标记表示不完整或未解释。",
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
        require_charts()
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
        body = f"""<h1>{escape(title)}</h1>
<p>{escape(summary)} <span class="warning">{left_out}</span></p>
<section id="filters"><select id="name"><option value="">{words["all"]}</option></select>
<input id="search" type="search" placeholder="{words["search"]}">
<label><input id="attention" type="checkbox"> {words["attention"]}</label></section>
<section><div id="chart"></div><span class="faint">{words["hint"]}</span></section>
<section><div id="events"></div><button id="more">{words["more"]}</button></section>"""
        events = [self._entry(event) for *_, event in sorted(self._kept, key=lambda entry: -entry[1])]
        script = files(__package__).joinpath("timeline.js").read_text(encoding="utf-8")
        return page(title, body, lang=self._wording.lang, style=_STYLE, data=events, scripts=[script], charts=True)

    def _entry(self, event: Event) -> dict[str, Any]:
        wording = self._wording
        changes = [
            [wording.change_line(c), json.dumps(c.source["record"], ensure_ascii=False) if "record" in c.source else ""]
            for c in [*event.changes[:_MAX_CHANGES], *(context.change for context in event.context)]
        ]
        if len(event.changes) > _MAX_CHANGES:
            changes.insert(_MAX_CHANGES, [f"... ({len(event.changes)})", ""])
        return {
            "time": event.time,
            "when": wording.vocabulary.clock(event.time),
            "title": event.title.say(wording.lang),
            "lane": " ".join(filter(None, (wording.system(event), wording.subject(event, brief=True)))),
            "severity": event.severity,
            "complete": event.complete,
            "message": wording.message(event),
            "changes": changes,
        }
