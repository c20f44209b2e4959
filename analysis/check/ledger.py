"""Events as findings, with repeats folded into one."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Hashable, Mapping

from railgram.analysis.links.events import Event, Fault, FrameFault, Value
from railgram.analysis.links.frames import Moment
from railgram.analysis.links.link import Link
from railgram.analysis.links.networks import Network, Stretch
from railgram.analysis.rules.catalogue import BY_THE_MAP, RULES, Clock
from railgram.analysis.rules.causes.evidence import Explanation
from railgram.analysis.rules.link_faults import fault_of, ongoing_fault
from railgram.support.findings import Language, Severity, Text

MAX_FINDINGS = 20_000
MAX_BRAKES = 20_000
"""Further brakes are folded by train, cause and root."""
MAX_OCCURRENCES = 100
SEVERITIES: tuple[Severity, ...] = ("error", "warning", "info")


@dataclasses.dataclass(slots=True, eq=False)
class Entry:
    """One finding, with the place and the wording of the first time that it shows."""

    code: str
    severity: Severity
    sentence: Text
    values: Mapping[str, Value] | None
    """What fills the sentence; None if it is complete."""
    link: Link | None
    at: Moment
    count: int
    threat: str | None
    clause: str | None
    field: str | None
    network: Network | None = None
    worst: float = 0.0
    """The greatest of its `seconds`."""
    occurrences: list[Moment] = dataclasses.field(default_factory=list)
    stretches: list[Stretch] = dataclasses.field(default_factory=list)
    """From when until when each of those lasted."""
    explanation: Explanation | None = None
    """Of an emergency brake."""

    @classmethod
    def of(cls, fault: Fault | FrameFault) -> Entry:
        link, at, count = fault.link, fault.at, fault.count
        if isinstance(fault, FrameFault):
            found = fault.finding
            text = Text(found.message, found.message_zh)
            return cls(found.code, found.severity, text, None, link, at, count, fault.threat, found.clause, found.field)
        (severity, threat, clause, sentence), values = RULES[fault.code], fault.values
        field = str(values["field"]) if "field" in values else None
        code = fault.code.partition("/")[0]
        entry = cls(code, fault.severity or severity, sentence, values, link, at, count, threat, clause, field)
        entry.network, entry.worst = fault.network, _seconds(values)
        return entry

    @property
    def time(self) -> float:
        return self.at.time

    @property
    def stretch(self) -> Stretch:
        if self.explanation:
            return Stretch(self.explanation.began, self.time)
        since = self.values.get("since") if self.values else None
        if self.values and isinstance(since, float):
            return Stretch(since, since + _seconds(self.values))
        return Stretch(self.time, self.time)

    def during(self, stretch: Stretch) -> Entry:
        """The same, worded for a later time that it lasted."""
        if self.values is None or "since" not in self.values or stretch == self.stretch:
            return self
        times = {"since": Clock(stretch.start), "seconds": stretch.end - stretch.start}
        return dataclasses.replace(self, values={**self.values, **times, "remark": "", "doubt": ""}, worst=0.0)

    def say(self, lang: Language) -> str:
        if self.values is None:
            return self.sentence.say(lang)
        values = {"network": self.network.name if self.network else None, **self.values}
        text = self.sentence.filled(**values).say(lang)
        if self.worst > _seconds(self.values) + 0.05:
            text += Text(" (at worst {:.1f} s)", "（最长 {:.1f} s）").say(lang).format(self.worst)
        return text


def link_of(entry: Entry) -> Link | None:
    return entry.link.merged if entry.link else None


def _seconds(values: Mapping[str, Value]) -> float:
    seconds = values.get("seconds")
    return seconds if isinstance(seconds, int | float) else 0.0


class Ledger:
    def __init__(self) -> None:
        self.entries: dict[Hashable, Entry] = {}
        self.on_notice: Callable[[Entry], None] | None = None
        """Told of every occurrence as soon as it is known, and of silences while they last."""
        self.on_occurrence: list[Callable[[Entry, Hashable], None]] = []
        """Each is told of every occurrence, with its `apart`, before it is folded."""
        self._brakes = 0

    def take(self, event: Event) -> None:
        if fault := fault_of(event):
            self.add(Entry.of(fault), (fault.code, fault.apart) if isinstance(fault, Fault) else fault.threat)
        elif self.on_notice and (ongoing := ongoing_fault(event)):
            self.on_notice(Entry.of(ongoing))

    def add_brake(self, brake: Explanation) -> None:
        severity: Severity | None = None if brake.moving else "info"
        entry = Entry.of(Fault(brake.at, brake.link, "train.emergency_brake", {"story": brake.message}, 1, severity))
        entry.explanation, self._brakes = brake, self._brakes + 1
        self.add(entry, self._brakes if self._brakes <= MAX_BRAKES else (brake.cause, brake.root))

    def forget_map(self) -> None:
        """Take back all that rests on the map."""
        for key, entry in list(self.entries.items()):
            if entry.code.startswith(BY_THE_MAP):
                del self.entries[key]
            elif entry.explanation and (brake := entry.explanation.unmapped):
                entry.explanation, entry.values = brake, {"story": brake.message}
                entry.stretches[:1] = [entry.stretch]

    def add(self, entry: Entry, apart: Hashable = None) -> None:
        """Findings that differ in `apart` are not folded."""
        if entry.link and entry.link.merged_into and entry.code.startswith("link."):
            return
        if self.on_notice:
            self.on_notice(entry)
        for listener in self.on_occurrence:
            listener(entry, apart)
        key = entry.code, entry.severity, entry.link, entry.network, entry.field, apart
        first = self.entries.get(key)
        if first is None and len(self.entries) >= MAX_FINDINGS + (2 * MAX_BRAKES if entry.explanation else 0):
            # The kind of finding, and so the exit status, must survive; only its link is given up.
            key, entry.link = (entry.code, entry.severity, None, None, None, None), None
            first = self.entries.get(key)
        if first is None:
            first = self.entries[key] = entry
        else:
            first.count += entry.count
            first.worst = max(first.worst, entry.worst)
            if entry.at < first.at:
                first.at, first.sentence, first.values = entry.at, entry.sentence, entry.values
        if len(first.occurrences) < MAX_OCCURRENCES:
            first.occurrences.append(entry.at)
            first.stretches.append(entry.stretch)
