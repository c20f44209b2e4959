"""The result as the terminal shows it. The verdict comes last, where it stays on the screen."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from railgram.analysis.check.incidents import Incident
from railgram.analysis.check.ledger import Entry
from railgram.analysis.check.paths.wording import LEG_COLUMNS, MEASURED_NOTE
from railgram.analysis.check.result import COLUMNS, ESTIMATE_NOTE, UNCHECKED, Result
from railgram.analysis.display import columns
from railgram.schema.wording import SEVERITIES
from railgram.support.findings import COMMA, Text
from railgram.support.local_time import zone_label

_SAME_CODE_SHOWN, _CONSEQUENCES_SHOWN, _LINKS_SHOWN, _CHAINS_SHOWN = 5, 2, 40, 10


class Printed(NamedTuple):
    style: str
    """A severity, `verdict`, or nothing."""
    text: str


def text_lines(result: Result, *, figures: bool, everything: bool) -> Iterator[Printed]:
    page = _Page(result, everything)
    blocks = [
        page.table(COLUMNS, result.table(), ESTIMATE_NOTE) if figures or everything else [],
        page.table(LEG_COLUMNS, result.paths.table(result.lang), MEASURED_NOTE) if result.paths else [],
        *page.incidents(),
        page.notes(),
        page.unchecked(),
        page.zone(),
    ]
    for block in filter(None, map(list, blocks)):
        yield from (*block, Printed("", ""))
    yield Printed("verdict", result.verdict())
    told = [text for entry, text in result.headlines() if entry.explanation]
    yield from (Printed("verdict", text) for text in told)
    if more := len({entry for incident in result.incidents for entry in incident.brakes}) - len(told):
        yield Printed("verdict", result.say(f"and {more} more, listed above", f"另有{more}次紧急制动，见上文"))


class _Page:
    """One fault that strikes many links would bury the others, so what is alike is cut short. A brake never is."""

    def __init__(self, result: Result, everything: bool) -> None:
        self._result, self._everything, self._chains = result, everything, 0

    def incidents(self) -> Iterator[Iterable[Printed]]:
        seen = Counter[tuple[str, str]]()
        for incident in self._result.incidents:
            kind = incident.severity, "" if incident.brakes else incident.findings[0].code
            seen[kind] += 1
            if self._everything or incident.brakes or seen[kind] <= _SAME_CODE_SHOWN:
                yield self._incident(incident)
        left_out = ((code, count - _SAME_CODE_SHOWN) for (_, code), count in seen.items() if code)
        yield [Printed("", self._more(count, code)) for code, count in left_out if count > 0 and not self._everything]

    def _incident(self, incident: Incident) -> Iterator[Printed]:
        result, severity = self._result, SEVERITIES[incident.severity].say(self._result.lang)
        title = result.say(f"Incident {incident.number} ({severity})", f"故障事件{incident.number}（{severity}）")
        if len(incident.findings) > 1 or incident.summary or incident.lead is not incident.findings[0]:
            title += result.say(": ", "：") + result.summary(incident)
        yield Printed(incident.severity, title)
        yield from self._findings(incident.findings, _CONSEQUENCES_SHOWN, "  ")

    def notes(self) -> Iterator[Printed]:
        placed = {entry for incident in self._result.incidents for entry in incident.findings}
        return self._findings([entry for entry in self._result.findings if entry not in placed], _SAME_CODE_SHOWN, "")

    def _findings(self, entries: list[Entry], most: int, indent: str) -> Iterator[Printed]:
        totals, shown = Counter((entry.severity, entry.code) for entry in entries), Counter[tuple[str, str]]()
        for entry in entries:
            key, brake = (entry.severity, entry.code), entry.explanation if entry.severity != "info" else None
            shown[key] += 1
            limit = totals[key] if self._everything or brake else most
            if shown[key] <= limit:
                yield Printed(entry.severity, indent + self._result.line(entry))
            if shown[key] == limit < totals[key]:
                yield Printed("", f"{indent}  {self._more(totals[key] - limit, entry.code)}")
            self._chains += brake is not None
            if brake and (self._everything or self._chains <= _CHAINS_SHOWN):
                yield from (Printed("", f"{indent}    {self._result.step_line(step)}") for step in brake.evidence)

    def _more(self, count: int, code: str) -> str:
        return self._result.say(
            f"and {count} more of {code} (--all lists them)", f"另有{count}项 {code}（用 --all 列出）"
        )

    def zone(self) -> Iterator[Printed]:
        labels = dict.fromkeys(zone_label(entry.time) for entry in self._result.findings if entry.time)
        if labels:
            text = Text("Times are in {zones}.", "时区为{zones}。").filled(zones=COMMA.join(labels))
            yield Printed("", text.say(self._result.lang))

    def unchecked(self) -> Iterator[Printed]:
        if self._result.unchecked:
            yield Printed("", UNCHECKED.say(self._result.lang))
            yield from (Printed("", f"  {message}") for message in self._result.unchecked)

    def table(self, headings: Sequence[Text], groups: list[list[list[str]]], note: Text) -> Iterator[Printed]:
        """A group of rows for each link. If there are too many, those outside a limit come first."""
        result, total = self._result, len(groups)
        if not self._everything and total > _LINKS_SHOWN:
            groups.sort(key=lambda rows: not any("*" in cell for row in rows for cell in row[3:]))
            del groups[_LINKS_SHOWN:]
        lines = columns([[each.say(result.lang) for each in headings], *(row for rows in groups for row in rows)])
        if more := total - len(groups):
            lines.append(result.say(f"and {more} more links (--all lists them)", f"另有{more}条链路（用 --all 列出）"))
        return (Printed("", line) for line in (*lines, note.say(result.lang)) if groups)
