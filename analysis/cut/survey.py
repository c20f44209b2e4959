"""The first reading of a cut's input: a check, and all else that the copying must know beforehand."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import IO

import numpy as np

from railgram.analysis.check import check
from railgram.analysis.check.ledger import Ledger
from railgram.analysis.check.result import Wording
from railgram.analysis.cut.clock import CorrectedClock
from railgram.analysis.cut.comments import Comments
from railgram.analysis.cut.frame_keys import FrameSet, entry_keys, frame_keys
from railgram.analysis.cut.lead_in import LeadIns
from railgram.analysis.links.tracker import LinkTracker
from railgram.analysis.where import Filter
from railgram.captures.batch import Batch
from railgram.captures.kernels.rows import NO_TIME
from railgram.captures.reading import Reading
from railgram.support.findings import Language
from railgram.support.kernels import Ints


class Survey:
    def __init__(
        self,
        reading: Reading,
        batches: Iterable[Batch],
        lang: Language,
        scratch: tuple[IO[bytes], Path],
        where: Filter | None,
        anchor: int | None,
    ) -> None:
        """`anchor` is the key of a frame whose time is wanted."""
        self.reading, self.clock, self.lead_ins = reading, CorrectedClock(), LeadIns()
        self.comments = Comments(Wording(lang, reading.files), *scratch)
        self.chosen = FrameSet()
        """The frames in which those that fit the filter end."""
        self.anchor_ns: int | None = None
        self.shifts: dict[int, int] = {}
        """By file, what puts its times on the clock of the first."""
        self._where, self._anchor, ledger = where, anchor, Ledger()
        ledger.on_occurrence.append(self.comments.take)
        self.result = check(reading, lang, batches=map(self._choose, batches), ledger=ledger, follower=self._listen)
        self.comments.finish(self.result)

    def _choose(self, batch: Batch) -> Batch:
        """By the times as recorded, as in `decode`."""
        if self._where and self._where.needs_no_content:
            if batch.captured:
                self.chosen.add(frame_keys(batch.captured.rows)[self._where.captured(batch.captured.rows)])
        elif self._where:
            self.chosen.add(entry_keys(batch.rows)[self._where.rows(batch)])
        return batch

    def _listen(self, tracker: LinkTracker) -> None:
        def note_times(batch: Batch, _: Ints) -> None:
            if batch.captured:
                frames, times = batch.captured.rows, tracker.corrected_times(batch.captured)
                self.clock.add(frames, times)
                self.shifts = dict(batch.captured.shifts)
                for place in np.flatnonzero(frame_keys(frames) == self._anchor).tolist():
                    self.anchor_ns = frames[place].clock if times[place] == NO_TIME else times.item(place)

        tracker.on_batch += [note_times, self.lead_ins.take, self.comments.take_batch]
