"""Findings as rows that open into their frames."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

from railgram.analysis.check.ledger import Entry
from railgram.analysis.check.report.frames import ladder
from railgram.analysis.check.report.markup import Writer, clock, details, note, plain, section
from railgram.analysis.links.frames import Moment
from railgram.analysis.links.networks import Stretch
from railgram.analysis.rules.catalogue import Clock

MAX_ROWS = 1500
_ALIKE_SHOWN, _MOST_ALIKE, _REPEATS_TOLD = 3, 50, 10


def moment_of(entry: Entry, stretch: Stretch) -> Moment:
    """Where that occurrence of a finding shows."""
    return next((at for at, each in zip(entry.occurrences, entry.stretches, strict=True) if each == stretch), entry.at)


def finding_rows(writer: Writer, occurrences: Mapping[Entry, Stretch], opened: Entry | None = None) -> str:
    """In the order given. One fault that strikes many links would bury the others, so what is alike is folded away."""
    seen, rows, folded, left_out = Counter[str](), list[str](), dict[str, list[str]](), 0
    for entry, stretch in occurrences.items():
        seen[entry.code] += 1
        if seen[entry.code] > 1 and (seen[entry.code] > _MOST_ALIKE or not writer.affords("rows", 1, MAX_ROWS)):
            left_out += 1
            continue
        place = rows if seen[entry.code] <= _ALIKE_SHOWN else folded.setdefault(entry.code, [])
        place.append(_row(writer, entry, stretch, entry is opened))
    for code, alike in folded.items():
        more = writer.say(f"{len(alike)} more of {code}", f"另有{len(alike)}项 {code}")
        rows.append(details("more", plain(more), "".join(alike)))
    return "".join(rows) + writer.left_out(left_out)


def other_findings(writer: Writer) -> str:
    """Notes, and whatever the incidents had no room for."""
    placed = {entry for incident in writer.result.incidents for entry in incident.occurrences}
    shown = {entry.code for entry in writer.anchors}
    rest = {entry: entry.stretch for entry in writer.result.findings if entry not in placed or entry.code not in shown}
    only_notes = all(entry.severity == "info" for entry in rest)
    title = writer.say("Notes", "提示") if only_notes else writer.say("Other findings", "其他问题")
    return section("findings", title, finding_rows(writer, rest)) if rest else ""


def _row(writer: Writer, entry: Entry, stretch: Stretch, opened: bool) -> str:
    result, at = writer.result, moment_of(entry, stretch)
    id_ = "" if entry in writer.anchors else writer.anchors.setdefault(entry, f"finding-{len(writer.anchors)}")
    times = writer.say(f"{entry.count:,} times in all", f"共{entry.count:,}次") if entry.count > 1 else ""
    facts = " · ".join(filter(None, (result.place_text(at), result.kind(entry), entry.clause, times)))
    said = f"<span>{plain(result.message(entry.during(stretch)))} <small>{plain(facts)}</small></span>"
    others = [f"{Clock(each.time)} ({result.place_text(each)})" for each in sorted(entry.occurrences) if each != at]
    listed = ", ".join(others[:_REPEATS_TOLD] + ["…"] * (len(others) > _REPEATS_TOLD))
    body = note(writer.say("Also at ", "另见 ") + listed) if others else ""
    if entry.explanation:
        body += "".join(note(result.step_line(step)) for step in entry.explanation.evidence)
    if entry.link and entry.severity != "info":
        body += ladder(writer, entry.link, at)
    head = clock(at.time) + writer.badge(entry.severity) + said
    return details("finding" + " bare" * (not body), head, body, opened=opened and 'class="ladder"' in body, id_=id_)
