"""`check --where`: the whole capture is judged, and then only the findings that the filter covers are shown."""

from __future__ import annotations

from collections import deque
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from railgram.analysis.check.incidents import Incident
from railgram.analysis.check.ledger import Entry, Ledger, link_of
from railgram.analysis.line.map_fit import MISFIT
from railgram.analysis.links.context import TOLD_ONE_BY_ONE
from railgram.analysis.links.frames import Moment, seconds
from railgram.analysis.links.link import Link
from railgram.analysis.links.networks import Stretch
from railgram.analysis.links.tracker import LinkTracker
from railgram.analysis.where import Filter
from railgram.analysis.where.findings import Found, Severe
from railgram.analysis.where.scope import NEAR_S, Scope, Subject
from railgram.captures.batch import Batch
from railgram.support.findings import Finding, Text
from railgram.support.kernels import Ints

_MOST_WAITING = 100_000
_LEFT_OUT = Text(
    "{note}. The whole capture was judged, and {count:,} of its errors and warnings are left out.",
    "{note}。判断基于整个抓包文件，其中{count:,}个错误和警告未列出。",
)
_WHOLE = Text("{note}. The whole capture was judged.", "{note}。判断基于整个抓包文件。")


@dataclass(slots=True)
class _Frames:
    """Those of one link that have one finding of their own."""

    count: int = 0
    chosen: int = 0
    first: tuple[Moment, Finding] | None = None


def subject_of(entry: Entry) -> Subject:
    links: list[Link] | None = [entry.link] if entry.link else None if entry.code.startswith("capture.") else []
    frames, train = [entry.at.frame], None
    if brake := entry.explanation:
        links, train = [brake.link, *brake.zc_links], brake.train_id
    start, end = entry.stretch
    return Subject(links, start, max(end, entry.time), frames, entry.severity, (entry.code, entry.threat), train)


class Narrowing:
    """Keeps a second ledger, of the chosen occurrences, since the first folds a day's repeats into one finding."""

    def __init__(self, where: Filter, tracker: LinkTracker, ledger: Ledger) -> None:
        self._where, self._tracker, self._whole, self._chosen = where, tracker, ledger, Ledger()
        self._scope = Scope(where, tracker)
        self._counts_frames = not any(isinstance(leaf, Found | Severe) for leaf in where.condition.leaves())
        self._waiting: deque[tuple[Entry, Hashable]] = deque()
        self._frames: dict[tuple[int, str, str | None], _Frames] = {}
        self._is_closed = False
        ledger.on_occurrence.append(self._take)
        tracker.on_batch.append(self._take_batch)

    def covers(self, entry: Entry) -> bool:
        return self._is_closed or entry.code == MISFIT or self._scope.covers(subject_of(entry))

    def close(self) -> None:
        """What is found from here on is about the input as a whole, such as a file cut short, and is always shown."""
        self._settle(inf)
        self._is_closed = True

    @property
    def frames(self) -> int:
        return self._scope.frames if self._counts_frames else self._tracker.frames

    def links(self, findings: Sequence[Entry]) -> list[Link]:
        named, chosen = set(map(link_of, findings)), self._scope.links
        return [
            link for link in self._tracker.links if not self._counts_frames or link.number in chosen or link in named
        ]

    def note(self, left_out: int) -> Text:
        note = self._where.note
        note = note._replace(en=note.en[0].upper() + note.en[1:])
        return (_LEFT_OUT if left_out else _WHOLE).filled(note=note, count=left_out)

    def narrowed(self, findings: Sequence[Entry], incidents: Sequence[Incident]) -> tuple[list[Entry], list[Incident]]:
        """An incident keeps its number, its summary, and whatever led to a chosen brake."""
        self._settle(inf)
        shown = {
            entry: part for key, entry in self._whole.entries.items() if (part := self._part(entry, key)) is not None
        }
        chosen = {incident: dict(_chosen_in(incident, shown)) for incident in incidents}
        for incident, occurrences in chosen.items():
            for cause in [each for each in _causes(incident, list(occurrences)) if each not in occurrences]:
                shown[cause], occurrences[cause] = cause, incident.occurrences[cause]
        kept = [
            replace(incident, occurrences={shown[entry]: stretch for entry, stretch in occurrences.items()})
            for incident, occurrences in chosen.items()
            if occurrences
        ]
        return [shown[entry] for entry in findings if entry in shown], kept

    def _part(self, entry: Entry, key: Hashable) -> Entry | None:
        """The finding as far as it was chosen."""
        frames = self._frames.get((entry.link.number, entry.code, entry.field)) if entry.link else None
        if frames and entry.count > TOLD_ONE_BY_ONE:  # The tracker has told no times for the later ones.
            if frames.first is None or frames.chosen == frames.count:
                return frames.first and entry
            at, finding = frames.first
            first = replace(entry, at=at, sentence=finding.text, count=frames.chosen)
            return replace(first, occurrences=[at], stretches=[first.stretch])
        part = self._chosen.entries.get(key)
        return entry if part and part.count == entry.count else part

    def _take(self, entry: Entry, apart: Hashable) -> None:
        self._waiting.append((replace(entry, occurrences=[], stretches=[]), apart))

    def _settle(self, now: float) -> None:
        waiting = self._waiting
        while waiting and (waiting[0][0].time + NEAR_S + 1 < now or len(waiting) > _MOST_WAITING):
            entry, apart = waiting.popleft()
            if self.covers(entry):
                self._chosen.add(entry, apart)

    def _take_batch(self, batch: Batch, links: Ints) -> None:
        self._settle(self._tracker.now)
        groups = [] if self._where.sought else list(own_findings(batch, links))
        passed = self._where.condition.passing(batch) if groups else np.zeros(0, bool)
        for rows, link, finding in groups:
            frames = self._frames.setdefault((link, finding.code, finding.field), _Frames())
            frames.count += len(rows)
            if len(chosen := rows[passed[rows]]):
                entry = batch.rows[chosen.item(0)]
                at = Moment(seconds(max(entry.time, 0)), entry.file, entry.frame)
                frames.chosen += len(chosen)
                frames.first = frames.first if frames.first and frames.first[0] <= at else (at, finding)


def own_findings(batch: Batch, links: Ints) -> Iterator[tuple[Ints, int, Finding]]:
    """Rows of one link that have one finding in their own bytes, with the number of that link."""
    groups = [(batch.rows_of([number]), form.findings) for number, form in batch.forms.items() if form.findings]
    groups += [(np.array([row]), tuple(record.findings)) for row, record in batch.kept.items() if record.findings]
    for rows, findings in groups:
        for link in np.unique(links[rows]).tolist():
            for finding in {(each.code, each.field): each for each in reversed(findings)}.values():
                yield rows[links[rows] == link], link, finding


def _chosen_in(incident: Incident, shown: dict[Entry, Entry]) -> Iterator[tuple[Entry, Stretch]]:
    for entry, first in incident.occurrences.items():
        stretches = shown[entry].stretches if entry in shown else ()
        if own := next((each for each in stretches if first.start <= each.start <= max(first.end, incident.end)), None):
            yield entry, own


def _causes(incident: Incident, chosen: Sequence[Entry]) -> Iterator[Entry]:
    brakes = [entry.explanation for entry in chosen if entry.explanation]
    links = {link.merged for brake in brakes for link in brake.follows}
    for place, entry in enumerate(incident.findings if brakes else ()):
        if not entry.explanation and (place == 0 or link_of(entry) in links):
            yield entry
