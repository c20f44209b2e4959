"""Findings as packet comments. Which frames will be cut is not known yet, so they wait in temporary files."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import IO

import numpy as np

from railgram.analysis.check.ledger import Entry
from railgram.analysis.check.narrowing import own_findings
from railgram.analysis.check.result import Result, Wording
from railgram.analysis.cut.frame_keys import entry_keys
from railgram.analysis.line.devices import end_name
from railgram.analysis.links.context import TOLD_ONE_BY_ONE
from railgram.analysis.links.events import FrameFault
from railgram.analysis.links.frames import Moment
from railgram.analysis.links.link import SOURCE, Link
from railgram.analysis.links.rows import NONE
from railgram.analysis.rules.causes.evidence import Explanation, identify
from railgram.captures.batch import Batch
from railgram.schema.wording import SEVERITIES
from railgram.support.escaping import printable
from railgram.support.findings import Text
from railgram.support.kernels import Ints

_EVIDENCE = Text(
    "incident {number}, brake of {train}, evidence {step} of {steps}: {text}",
    "故障事件{number}，{train}紧急制动的证据{step}/{steps}：{text}",
)
_INFERRED = Text(" (inferred)", "（推断）")
_MOST_ON_A_FRAME, _LONGEST = 32, 2000
_ROWS_AT_ONCE = 1 << 20


class Comments:
    """Give it every occurrence of a finding and every batch of the tracker, and then the result."""

    def __init__(self, wording: Wording, texts: IO[bytes], index: Path) -> None:
        self._wording, self._texts, self._index = wording, texts, index
        self._waiting: list[tuple[int, int, int]] = []
        """For the index: a frame's key, the number of a link whose name goes first, and where the text is."""
        self._links: dict[int, Link] = {}
        self._told = Counter[tuple[int, str]]()
        self._chunks: list[tuple[int, int, int]] = []
        """Of each part of the index, its rows and its lowest and highest key."""

    def take(self, entry: Entry, _: Hashable) -> None:
        if entry.link:
            self._links[entry.link.number] = entry.link
            self._told[entry.link.number, entry.code] += entry.values is None
        named = entry.link.number if entry.link and not entry.code.startswith("train.") else NONE
        self._waiting.append((entry.at.file_and_frame, named, self._stored(self._sentence(entry))))

    def take_batch(self, batch: Batch, links: Ints) -> None:
        """The tracker only counts a finding that a link has very often, so those are taken from the frames."""
        for rows, link, finding in own_findings(batch, links):
            if self._told[link, finding.code] >= TOLD_ONE_BY_ONE:
                at = self._stored(self._sentence(Entry.of(FrameFault(Moment(0, 0, 0), None, finding))))
                self._flush(np.column_stack(np.broadcast_arrays(entry_keys(batch.rows.take(rows)), link, at)))
        self._flush()

    def finish(self, result: Result) -> None:
        brakes = ((incident, entry.explanation) for incident in result.incidents for entry in incident.brakes)
        for incident, brake in brakes:
            assert brake
            about = {"number": incident.number, "train": _train_name(result, brake)}
            for place, step in enumerate(brake.evidence, 1):
                text = step.text.then(_INFERRED) if step.inferred else step.text
                said = _EVIDENCE.filled(**about, step=place, steps=len(brake.evidence), text=text).say(result.lang)
                self._waiting.append((step.at.file_and_frame, NONE, self._stored(printable(said))))
        self._flush()

    def on(self, keys: Ints, where: Callable[[int], str]) -> dict[int, list[str]]:
        """By place among the keys. `where` says which frame of the input a key is."""
        found: dict[int, dict[str, None]] = defaultdict(dict)
        order = np.argsort(keys)
        for rows in self._rows_between(int(keys.min()), int(keys.max())):
            places = order[np.searchsorted(keys, rows[:, 0], sorter=order).clip(max=len(keys) - 1)]
            own = keys[places] == rows[:, 0]
            for place, (key, link, at) in zip(places[own].tolist(), rows[own].tolist(), strict=True):
                if (link == NONE or not self._links[link].merged.foreign) and len(found[place]) < _MOST_ON_A_FRAME:
                    found[place][f"{self._read(link, at)[:_LONGEST]} {where(key)}"] = None
        return {place: list(texts) for place, texts in found.items()}

    def _sentence(self, entry: Entry) -> str:
        """A tab stands where the link's name goes, which may not be known yet."""
        lang, colon = self._wording.lang, self._wording.say(": ", "：")
        return f"{SEVERITIES[entry.severity].say(lang)}{colon}\t{printable(entry.say(lang))} [{entry.code}]"

    def _stored(self, text: str) -> int:
        at = self._texts.seek(0, 2)
        self._texts.write(text.encode(errors="backslashreplace") + b"\n")
        return at

    def _read(self, link: int, at: int) -> str:
        self._texts.seek(at)
        name = self._links[link].merged.name(self._wording.lang) + self._wording.say(": ", "：") if link != NONE else ""
        return self._texts.readline().decode().rstrip("\n").replace("\t", printable(name))

    def _flush(self, rows: Ints | None = None) -> None:
        if rows is None:
            rows, self._waiting = np.array(self._waiting, np.int64), []
        if len(rows):
            with self._index.open("ab") as index:
                rows.tofile(index)
            count, low, high = len(rows), int(rows[:, 0].min()), int(rows[:, 0].max())
            if self._chunks and self._chunks[-1][0] < _ROWS_AT_ONCE:
                before = self._chunks.pop()
                count, low, high = count + before[0], min(low, before[1]), max(high, before[2])
            self._chunks.append((count, low, high))

    def _rows_between(self, lowest: int, highest: int) -> Iterator[Ints]:
        first = 0
        for count, low, high in self._chunks:
            if low <= highest and lowest <= high:
                yield np.fromfile(self._index, np.int64, 3 * count, offset=24 * first).reshape(-1, 3)
            first += count


def _train_name(result: Result, brake: Explanation) -> Text | str:
    if brake.train_id is None:
        return end_name(brake.link, SOURCE)
    train = result.model.devices.find("VOBC", brake.train_id)
    return train.name if train else identify(brake.train_id)
