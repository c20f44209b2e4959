"""Findings as they are made, with repeats folded into one."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any

from railgram.analysis.check.facts import Fact
from railgram.analysis.check.rules import RULES
from railgram.captures.records import local_text
from railgram.support.findings import Finding, Language, Severity, Text

if TYPE_CHECKING:
    from railgram.analysis.check.link import Link, Network

MAX_FINDINGS = 20_000
MAX_OCCURRENCES = 100
SEVERITIES: tuple[Severity, ...] = ("error", "warning", "info")
Place = Fact | tuple[int, float]


class Clock(float):
    """A time of day in a sentence."""

    def __format__(self, spec: str) -> str:
        return local_text(nanoseconds(self))[11:] or "?"


def seconds(time_ns: int) -> float:
    return time_ns // 1000 / 1e6


def nanoseconds(time: float) -> int:
    """To the microsecond, which is all that a float holds of a date."""
    return round(time * 1e6) * 1000


@dataclasses.dataclass(slots=True, eq=False)
class Entry:
    """One finding, with the place and the wording of the first time that it shows."""

    code: str
    severity: Severity
    sentence: Text
    values: dict[str, Any] | None
    """What fills the sentence; None if it is complete."""
    link: Link | None
    frame: int
    time: float
    threat: str | None = None
    clause: str | None = None
    field: str | None = None
    network: Network | None = None
    count: int = 0
    worst: float = 0.0
    """The greatest of its `seconds`."""
    occurrences: list[tuple[int, float]] = dataclasses.field(default_factory=list)
    around: list[Fact] = dataclasses.field(default_factory=list)

    def say(self, lang: Language) -> str:
        if self.values is None:
            return self.sentence.say(lang)
        values = {name: value.say(lang) if isinstance(value, Text) else value for name, value in self.values.items()}
        text = self.sentence.say(lang).format(network=self.network and self.network.name, **values)
        if self.worst > self.values.get("seconds", 0) + 0.05:
            text += Text(" (at worst {:.1f} s)", "（最长 {:.1f} s）").say(lang).format(self.worst)
        return text


class Ledger:
    def __init__(self) -> None:
        self.entries: dict[Hashable, Entry] = {}
        self.on_new: list[Callable[[Entry], None]] = []
        self.on_notice: Callable[[Entry], None] | None = None
        """Told of every occurrence as soon as it is known, and of silences while they last."""

    def add(
        self,
        code: str,
        link: Link | None,
        place: Place,
        /,
        *,
        count: int = 1,
        severity: Severity | None = None,
        network: Network | None = None,
        apart: Hashable = None,
        ongoing: bool = False,
        **values: Any,
    ) -> Entry:
        """One of RULES. Findings that differ in `apart` are not folded; an `ongoing` one will be added again later."""
        rule = RULES[code]
        entry = Entry(code, severity or rule.severity, rule.sentence, values, link, place[0], place[1], rule.threat)
        entry.clause, entry.network, entry.field = rule.clause, network, values.get("field")
        entry.count, entry.worst = count, values.get("seconds", 0.0)
        if ongoing and self.on_notice:
            self.on_notice(entry)
        return entry if ongoing else self._fold(entry, apart)

    def adopt(
        self,
        finding: Finding,
        link: Link | None,
        place: Place,
        threat: str | None = None,
        count: int = 1,
        apart: Hashable = None,
    ) -> None:
        """A finding that a decoder made."""
        sentence = Text(finding.message, finding.message_zh)
        entry = Entry(finding.code, finding.severity, sentence, None, link, place[0], place[1], threat, finding.clause)
        entry.field, entry.count = finding.field, count
        self._fold(entry, (threat, apart))

    def _fold(self, entry: Entry, apart: Hashable) -> Entry:
        if entry.link and entry.link.muted(entry):
            return entry
        if self.on_notice:
            self.on_notice(entry)
        key = entry.code, entry.severity, entry.link, entry.network, entry.field, apart
        first = self.entries.get(key)
        if first is None and len(self.entries) >= MAX_FINDINGS:
            # The kind of finding, and so the exit status, must survive; only its link is given up.
            key, entry.link = (entry.code, entry.severity, None, None, None, None), None
            first = self.entries.get(key)
        if first is None:
            first = self.entries[key] = entry
            for listener in self.on_new:
                listener(entry)
        else:
            first.count += entry.count
            first.worst = max(first.worst, entry.worst)
            if (entry.time, entry.frame) < (first.time, first.frame):
                first.frame, first.time, first.sentence, first.values = (
                    entry.frame,
                    entry.time,
                    entry.sentence,
                    entry.values,
                )
        if len(first.occurrences) < MAX_OCCURRENCES:
            first.occurrences.append((entry.frame, entry.time))
        return first
