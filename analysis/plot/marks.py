"""What `check` found, as a strip of lanes above the lines."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

from railgram.analysis.check.ledger import MAX_OCCURRENCES, Entry
from railgram.analysis.check.result import Result
from railgram.support.charts import Band, Mark, Panel
from railgram.support.findings import Text

_MOST_LANES, _MOST_MARKS, _MOST_RULES, _MOST_TOLD = 8, 3000, 30, 8
_TELLING_NOTES = ("train.", "unit.", "capture.")
_BEYOND_S = 15.0
"""A timeout comes a little after the last frame, and is still shown."""
_TITLE = Text("findings of check", "check 发现的问题")
_OTHERS = Text("others", "其他")
_INCIDENT = Text("Incident {number}: {summary}", "故障事件{number}：{summary}")
_MORE = Text("Further incidents, which check lists: {count}", "另有{count}个故障事件，可用 check 查看。")
_FIRST_ONLY = Text(
    "Only the first times of {codes} are marked. A time range in --where shows later ones.",
    "{codes} 次数较多，只标出了最初的一部分；用 --where 指定时间范围可查看之后的。",
)


class Marks(NamedTuple):
    panel: Panel | None
    rules: list[Mark]
    """Where incidents and brakes are, across all panels."""
    span: tuple[float, float]
    notes: list[str]


def marks_of(result: Result, start: float, end: float) -> Marks:
    """Of errors and warnings, and of the notes that can explain the shape of a line."""
    lanes: dict[str, list[tuple[Entry, int]]] = defaultdict(list)
    for entry in result.findings:
        if entry.severity != "info" or entry.code.startswith(_TELLING_NOTES):
            for place, (at, stretch) in enumerate(zip(entry.occurrences, entry.stretches, strict=True)):
                if at.time and max(at.time, stretch.end) >= start and min(at.time - _BEYOND_S, stretch.start) <= end:
                    lanes[entry.code].append((entry, place))
    times = [entry.occurrences[place].time for lane in lanes.values() for entry, place in lane]
    end = max([end, *(time for time in times if time <= end + _BEYOND_S)])
    rows, marks, bands, partial = [*lanes], list[Mark](), list[Band](), dict[str, None]()
    if len(rows) > _MOST_LANES:
        rows[_MOST_LANES - 1 :] = [_OTHERS.say(result.lang)]
    for number, (code, lane) in enumerate(lanes.items()):
        row, most = min(number, len(rows) - 1), _MOST_MARKS // len(lanes)
        for entry, place in sorted(lane, key=lambda each: each[0].occurrences[each[1]])[:most]:
            time, stretch = entry.occurrences[place].time, entry.stretches[place]
            text = result.message(entry.during(stretch))
            marks += [Mark(time, text, entry.severity, row)] * (start <= time <= end)
            if stretch.end > stretch.start and not entry.explanation:
                bands.append(Band(max(stretch.start, start), min(stretch.end, end), text, entry.severity, row))
            if len(lane) > most or (len(entry.occurrences) == MAX_OCCURRENCES < entry.count):
                partial[code] = None

    shown = {entry for lane in lanes.values() for entry, _ in lane}
    incidents = [incident for incident in result.incidents if not shown.isdisjoint(incident.findings)]
    rules = [
        Mark(entry.time, result.message(entry), entry.severity, label=str(incident.number))
        for incident in incidents
        for entry in incident.brakes or [incident.lead]
        if start <= entry.time <= end
    ]
    notes = [_INCIDENT.filled(number=each.number, summary=result.summary(each)) for each in incidents[:_MOST_TOLD]]
    notes += [_MORE.filled(count=len(incidents) - _MOST_TOLD)] * (len(incidents) > _MOST_TOLD)
    notes += [_FIRST_ONLY.filled(codes=", ".join(partial))] * bool(partial)
    panel = Panel(_TITLE.say(result.lang), marks=marks, bands=bands, rows=rows) if rows else None
    return Marks(panel, rules[:_MOST_RULES], (start, end), [note.say(result.lang) for note in notes])
