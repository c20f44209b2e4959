"""The incidents: each with its chains of causes, its findings and frames, and its charts."""

from __future__ import annotations

from collections.abc import Iterator

from railgram.analysis.check.incidents import Incident
from railgram.analysis.check.ledger import Entry, link_of
from railgram.analysis.check.report.findings import finding_rows
from railgram.analysis.check.report.frames import evidence
from railgram.analysis.check.report.links import lanes_chart
from railgram.analysis.check.report.markup import Writer, clock, details, note, plain, section
from railgram.analysis.check.report.speed import speed_chart
from railgram.analysis.line.closeups import AFTER_S, BEFORE_S, TRAIN
from railgram.analysis.links.frames import nanoseconds
from railgram.analysis.rules.causes.evidence import Explanation
from railgram.captures.records import local_text
from railgram.support.charts import Mark

MAX_INCIDENTS = 100
_OPEN, _OPEN_BRAKES, _MOST_BRAKES, _MOST_LINKS, _IN_INDEX = 10, 3, 200, 8, 10
_LEAD_IN_S, _LONGEST_CHART_S = 10.0, 300.0


def index(writer: Writer) -> str:
    """The first incidents in a line each, and under each, why its first trains braked."""
    rows, incidents = [], writer.result.incidents
    for incident in incidents[:_IN_INDEX]:
        summary = writer.result.summary(incident)
        brakes = [writer.result.message(entry) for entry in _brakes(incident)[:_OPEN_BRAKES]]
        whys = "".join(f"<li>{plain(text)}</li>" for text in brakes if text not in summary)
        link = f'<a href="#incident-{incident.number}">{_name(writer, incident)}</a>'
        said = f"<div>{plain(summary)}<ul>{whys}</ul></div>"
        rows.append(f'<div class="headline">{link}{writer.badge(incident.severity)}{said}</div>')
    more = len(incidents) - len(rows)
    return "".join(rows) + note(
        writer.say(f"{more:,} more incidents follow.", f"另有{more:,}个故障事件。") * bool(more)
    )


def incidents_section(writer: Writer) -> str:
    incidents = writer.result.incidents
    shown = [_incident(writer, each, place < _OPEN) for place, each in enumerate(incidents[:MAX_INCIDENTS])]
    hint = writer.say(
        "To send on the original frames of incident N, run railgram cut with the same inputs and --incident N.",
        "如需提取故障事件 N 的原始帧，请对同样的输入运行 railgram cut 并加上 --incident N。",
    )
    body = "".join(shown) + writer.left_out(len(incidents) - len(shown)) + note(hint)
    return section("incidents", writer.say("Incidents", "故障事件"), body) if shown else ""


def _brakes(incident: Incident) -> list[Entry]:
    return sorted(incident.brakes, key=lambda entry: incident.occurrences[entry].end)


def _day(writer: Writer, time: float) -> str:
    """Only in a capture that runs past midnight."""
    day, *ends = (local_text(nanoseconds(each)).partition(" ")[0] for each in (time, *(writer.span or ())))
    return f"<time>{day}</time> " * (len(set(ends)) > 1)


def _name(writer: Writer, incident: Incident) -> str:
    return writer.say(f"Incident {incident.number}", f"故障事件{incident.number}")


def _incident(writer: Writer, incident: Incident, opened: bool) -> str:
    seconds = incident.end - incident.start
    when = _day(writer, incident.start) + clock(incident.start)
    when += f" – {clock(incident.end)} ({seconds:,.1f} s)" * (seconds >= 0.05)
    head = (
        f"<h3>{_name(writer, incident)} {writer.badge(incident.severity)} <small>{when}</small></h3>"
        f"<p>{plain(writer.result.summary(incident))}</p>"
    )
    body = "".join(_parts(writer, incident))
    return details(f"incident {incident.severity}-edge", head, body, opened=opened, id_=f"incident-{incident.number}")


def _parts(writer: Writer, incident: Incident) -> Iterator[str]:
    findings = incident.findings
    brakes = [entry for entry in _brakes(incident) if writer.affords("brakes", 1, _MOST_BRAKES)]
    for place, entry in enumerate(brakes):
        if entry.explanation:
            yield _brake(writer, entry, entry.explanation, place < _OPEN_BRAKES)
    device = incident.device
    if not brakes and device and device.role == TRAIN and device.id in writer.exhibits.closeups.of_train:
        mark = Mark(incident.start, writer.result.summary(incident), incident.severity, label=_name(writer, incident))
        yield speed_chart(writer, device.id, writer.within(mark.time - BEFORE_S, mark.time + AFTER_S), [mark])
    if others := {entry: incident.occurrences[entry] for entry in findings if entry not in brakes}:
        yield f"<h4>{writer.say('Findings, in the order in which they began', '相关问题（按开始的先后排列）')}</h4>"
        yield finding_rows(writer, others, opened=findings[0])
    links = list(dict.fromkeys(filter(None, map(link_of, others))))
    if links and writer.span:
        room = max(_LEAD_IN_S, (incident.end - incident.start) / 10)
        title = writer.say("Its links at that time", "当时的链路状态")
        if len(links) > _MOST_LINKS:
            title += writer.say(
                f" (the first {_MOST_LINKS} of {len(links)})", f"（共{len(links)}条，列出前{_MOST_LINKS}条）"
            )
        span = writer.within(incident.start - room, incident.end + room)
        yield f'<div class="together"><h4>{title}</h4>{lanes_chart(writer, links[:_MOST_LINKS], span)}</div>'


def _brake(writer: Writer, entry: Entry, brake: Explanation, opened: bool) -> str:
    steps, marks, cited = [], [], set()
    for number, step in enumerate(brake.evidence, 1):
        text = step.text.say(writer.lang)
        facts = writer.result.place_text(step.at) + writer.say(" · inferred", " · 推断") * step.inferred
        frame = "" if step.at.file_and_frame in cited else evidence(writer, step.at)
        cited.add(step.at.file_and_frame)
        said = f"<div>{plain(text)} <small>{plain(facts)}</small>{frame}</div>"
        steps.append(f"<li><b>{number}</b>{clock(step.at.time)}{said}</li>")
        marks.append(Mark(step.at.time, text, "error" if step.at.time >= brake.at.time else "plain", label=str(number)))
    first = max(min(step.at.time for step in brake.evidence) - _LEAD_IN_S, entry.time - _LONGEST_CHART_S)
    span = writer.within(min(first, entry.time - BEFORE_S), entry.time + AFTER_S)
    chart = speed_chart(writer, brake.train_id, span, marks) if writer.span else ""
    head = f"<h4>{plain(writer.result.message(entry))}</h4>"
    id_ = writer.anchors.setdefault(entry, f"finding-{len(writer.anchors)}")
    return details("brake", head, f'<ol class="chain">{"".join(steps)}</ol>{chart}', opened=opened, id_=id_)
