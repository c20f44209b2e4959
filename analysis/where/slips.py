"""A mistyped device or time is a legal condition, and only the input can show that it chooses nothing."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from railgram.analysis.where.conditions import Condition
from railgram.captures.batch import Batch
from railgram.captures.kernels.rows import NO_TIME, SECOND_NS
from railgram.captures.records import Record, local_text
from railgram.support.findings import NOTHING, Text
from railgram.support.local_time import zone_label

_UNMET = Text("no decoded frame has {words}{span}", "没有任何已解码的帧符合 {words}{span}")
_SPAN = Text("; they run from {first} to {last} ({zone})", "；这些帧自 {first} 至 {last}（{zone}）")


class Part(NamedTuple):
    """One device, end or stretch of time that a filter names."""

    words: str
    condition: Condition
    is_time: bool = False


class Slips:
    """A part costs nothing once one frame has met it."""

    def __init__(self, parts: Iterable[Part]) -> None:
        self._unmet = list({part.words: part for part in parts}.values())
        self._span: list[int] = []
        self._has_frames = False

    def feed(self, item: object) -> None:
        """Of what a reading gives, a batch or a record."""
        if not self._unmet:
            return
        batch = Batch.of([item]) if isinstance(item, Record) else item
        if not isinstance(batch, Batch) or not len(batch):
            return
        self._has_frames = True
        self._unmet = [part for part in self._unmet if not part.condition.passing(batch).any()]
        times = batch.rows.column("time")
        if len(times := times[times != NO_TIME]):
            self._span = [min([int(times.min()), *self._span]), max([int(times.max()), *self._span])]

    def warnings(self) -> Iterator[Text]:
        for part in self._unmet if self._has_frames else ():
            yield _UNMET.filled(words=part.words, span=self._span_text() if part.is_time else NOTHING)

    def _span_text(self) -> Text:
        if not self._span:
            return NOTHING
        first, last = self._span
        return _SPAN.filled(first=local_text(first), last=local_text(last), zone=zone_label(first / SECOND_NS))
