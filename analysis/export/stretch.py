"""A stretch of consecutive parts, read by one driver."""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pyarrow as pa

from railgram.analysis.export.catalog import FINDINGS, Catalog
from railgram.analysis.export.job import Job
from railgram.analysis.export.memory import Keeper, KnownFlows, Memories, changes, memories_of, recall
from railgram.analysis.export.parts import END_OF_TIME, RECORDS_IN_A_PART, Part
from railgram.analysis.export.tables import BatchTables, input_findings
from railgram.captures.batch import Batch
from railgram.captures.driver import Driver
from railgram.captures.io.containers import CaptureReader
from railgram.captures.io.frames import Frames
from railgram.captures.io.merging import merged_frames
from railgram.captures.kernels.rows import NO_TIME
from railgram.captures.registry import families, family_named
from railgram.schema import Finding
from railgram.support.ahead import ahead

_MOST_WARNINGS = 1000
_BYTES_AT_ONCE = 32 << 20
"""Of columns, by a rough guess: what a frame has beyond its headers may be a list, with a row for each byte."""
_HEADER_BYTES, _ROW_BYTES = 128, 32


def every_table(name: str) -> bool:
    return True


@dataclass
class Outcome:
    """What a part holds beside its tables."""

    records: int = 0
    decoded: bool = False
    has_error: bool = False
    warnings: list[Finding] = field(default_factory=list)
    learnt: Memories = field(default_factory=dict)


class Stretch:
    """Ask for the `tables` of the parts in turn, as far as they are wanted, and then `close` it.

    `memory` is what earlier parts have learnt. With `read_ahead` the driver has a thread, and its `keepers` stay empty.
    """

    def __init__(self, job: Job, parts: Sequence[Part], memory: Memories, *, read_ahead: bool) -> None:
        self.reading = job.reading()
        self.outcomes: dict[int, Outcome] = defaultdict(Outcome)
        self.keepers: dict[str, Keeper] = {}
        self._job, self._parts, self._memory, self._read_ahead = job, parts, memory, read_ahead
        self._catalog = Catalog(self.reading.layering)
        self._borders = [*(part.start for part in parts), parts[-1].end]
        self._crossed = 0
        """How many borders the frames have passed. The rows may lag behind, while TCP waits for a segment."""
        self._clock = NO_TIME
        self._rest: tuple[Batch, int] | None = None
        """A batch that reaches into the next part, and its first row there."""
        self._share = 0.0
        batches = self._fed() if parts[0].files else self._everything()
        self._batches = ahead(batches) if read_ahead and self.reading.size else batches

    def close(self) -> None:
        self._batches.close()

    def tables(
        self, part: Part, wanted: Callable[[str], bool], on_progress: Callable[[float], None]
    ) -> Iterator[tuple[str, pa.Table]]:
        """`on_progress` is told the share of the part that is done."""
        outcome = self.outcomes[part.number]
        for whole, span in self._rows(part):
            outcome.decoded |= bool(span) and (bool(whole.forms) or any(each.layers for each in whole.kept.values()))
            batch, rows = self._chosen(whole, span)
            for some in _in_portions(batch, rows):
                first = part.number * RECORDS_IN_A_PART + outcome.records + 1
                tables = BatchTables(batch, some, first, self._catalog, self._job.names[0])
                yield from tables.tables(wanted)
                outcome.records += len(some)
                outcome.has_error |= tables.has_error
            on_progress(part.share_until(self._clock) if part.files else self._share)
        outcome.warnings += self._job.warnings if part.number == 0 else ()
        if outcome.warnings or part.number == 0:
            yield FINDINGS.name, input_findings(outcome.warnings)

    def _chosen(self, batch: Batch, rows: range) -> tuple[Batch, range]:
        if self._job.where is None:
            return batch, rows
        chosen = self._job.where.condition.passing(batch)
        chosen[: rows.start] = chosen[rows.stop :] = False
        return batch.take(chosen), range(np.count_nonzero(chosen))

    def _rows(self, part: Part) -> Iterator[tuple[Batch, range]]:
        """A part ends at the first row that is past its end, so a row that comes late stays in its place."""
        while True:
            batch, first = self._rest or (next(self._batches, None), 0)
            if batch is None:
                return
            clocks = np.maximum.accumulate(np.maximum(batch.rows.column("clock")[first:], self._clock))
            start = first + int(np.searchsorted(clocks, part.start))
            end = first + int(np.searchsorted(clocks, part.end - 1, "right"))
            self._rest = (batch, end) if end < len(batch) else None
            self._clock = clocks.item(end - first - 1) if end > first else self._clock
            yield batch, range(start, end)
            if self._rest:
                return

    def _everything(self) -> Generator[Batch]:
        size = self.reading.size

        def note(done: int) -> None:
            self._share = done / size if size else 0

        self.reading.on_progress = note
        yield from self.reading.batches()
        self.outcomes[0].warnings += self.reading.warnings

    def _fed(self) -> Generator[Batch]:
        job, layering = self._job, self.reading.layering
        driver = Driver(
            layering,
            family_named(job.codec) if job.codec else None,
            drop_duplicates=job.drop_duplicates,
            warn=lambda finding: self._warn(finding, self._crossed),
            files=self.reading.files,
            tally=self.reading.tally,
        )
        keepers: dict[str, Keeper] = {each.reader.__name__: layering.reader(each.reader) for each in families()}
        keepers["flows"] = KnownFlows(driver)
        self.keepers = {} if self._read_ahead else keepers
        known: Memories = {}

        def cross(borders: int) -> None:
            nonlocal known
            while self._crossed < borders:
                if not self._crossed:
                    recall(keepers, self._memory)
                before, known = known, memories_of(keepers)
                if self._crossed:
                    self.outcomes[self._parts[self._crossed - 1].number].learnt = changes(before, known)
                self._crossed += 1

        with closing(self._frames()) as pieces:
            for frames in pieces:
                cross(bisect_right(self._borders, frames.rows[0].clock))
                yield from driver.feed(frames)
        cross(bisect_right(self._borders, END_OF_TIME - 1))
        yield from driver.finish()
        cross(len(self._borders))

    def _warn(self, finding: Finding, crossed: int) -> None:
        """What is found before the first border, or after the last, is for another stretch to report."""
        if 0 < crossed < len(self._borders):
            warnings = self.outcomes[self._parts[crossed - 1].number].warnings
            warnings += [finding] if len(warnings) < _MOST_WARNINGS else []

    def _frames(self) -> Generator[Frames]:
        """From the start of the lead-in, and cut at each border."""
        job, surveys = self._job, {index: file for part in self._parts for index, file in part.files}
        ends: dict[CaptureReader, int] = {}

        def opener(index: int) -> CaptureReader:
            capture = CaptureReader(job.path(index), job.names[index])
            ends[capture] = surveys[index].last
            return capture

        def done(capture: CaptureReader) -> None:
            crossed = bisect_right(self._borders, ends.pop(capture))
            if capture.warning:
                self._warn(capture.warning, crossed)

        for frames in merged_frames([(file.first, index) for index, file in surveys.items()], opener, done, {}):
            clock = frames.rows.column("clock")
            inside = self._borders[
                bisect_right(self._borders, clock.item(0)) : bisect_right(self._borders, clock.item(-1))
            ]
            cuts = np.searchsorted(clock, [self._parts[0].lead, *inside]).tolist()
            yield from (frames.take(slice(*cut)) for cut in pairwise([*cuts, len(frames)]) if cut[0] < cut[1])


def _in_portions(batch: Batch, rows: range) -> Iterator[range]:
    if rows:
        spans = batch.spans[rows.start : rows.stop, 0]
        sizes = spans[:, 1] - spans[:, 0]
        filled = np.cumsum(sizes + np.maximum(sizes - _HEADER_BYTES, 0) * _ROW_BYTES)
        count = filled.item(-1) // _BYTES_AT_ONCE + 1
        cuts = np.searchsorted(filled, np.arange(1, count) * filled.item(-1) // count).tolist()
        yield from (rows[start:stop] for start, stop in pairwise([0, *cuts, len(rows)]) if start < stop)
