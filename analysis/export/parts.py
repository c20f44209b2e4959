"""Cutting an export into parts that can be made in any order, and decoding one.

A part is the time from the start of one file to the start of the next, in all files. Its decoder first reads a lead-in
from before that time and drops the records, so that it meets the border in the state that one long run would.
"""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from railgram.analysis.export.catalog import FINDINGS, Catalog
from railgram.analysis.export.folder import MANIFEST
from railgram.analysis.export.memory import Memory, WatchedDecoder
from railgram.analysis.export.tables import BatchTables, input_findings
from railgram.captures.bulk.batch import Batch
from railgram.captures.bulk.cutting import FrameCutter
from railgram.captures.bulk.files import ColumnReader, merged_columns
from railgram.captures.bulk.reading import batch_decoder, batches, in_batches
from railgram.captures.bulk.tables import LATEST_TIME, NO_TIME, Frames, Packets
from railgram.captures.io.sources import Source, _is_capture_file, _is_file, _name
from railgram.captures.kernels.rows import SECOND_NS
from railgram.captures.net.tcp import HOLE_WAIT_NS
from railgram.captures.reading import Reading
from railgram.captures.site import Site
from railgram.schema import Finding, InputError
from railgram.support.userfiles import FilePath

LEAD_NS = HOLE_WAIT_NS + 5 * SECOND_NS
LEAD_FRAMES = 4096
RECORDS_IN_A_PART = 10**10
_END_OF_TIME = LATEST_TIME + 1


@dataclass(frozen=True, repr=False)
class Job:
    """What to read and how. It may hold keys, so it has no repr for a cluster's logs to show."""

    sources: Sequence[Source]
    site: Site
    options: dict[str, Any]
    codec: str | None = None
    drop_duplicates: bool = False
    folder: str = field(default_factory=os.getcwd)
    """Relative paths start here, on any worker."""
    empty: tuple[str, ...] = ()
    """Files of no bytes, which are not among the sources."""

    @classmethod
    def of(
        cls,
        sources: Sequence[Source],
        site: Site | FilePath | None = None,
        codec: str | None = None,
        drop_duplicates: bool = False,
        **options: Any,
    ) -> Job:
        """The newest of a set of rotated files is often empty, and is no reason to refuse the others."""
        empty = tuple(_name(source) for source in sources if _is_file(source) and not os.path.getsize(_name(source)))
        if not (sources := [source for source in sources if _name(source) not in empty]):
            raise InputError(f"{empty[0]}: empty, so not a capture" if empty else "no capture was given")
        site = site if isinstance(site, Site) else Site.load(site)
        return cls(sources, site, options, codec, drop_duplicates, empty=empty)

    def reading(self) -> Reading:
        return Reading(self.sources, self.site, self.options, self.codec, self.drop_duplicates)

    @property
    def names(self) -> list[str]:
        return [_name(source) for source in self.sources]

    def path(self, index: int) -> str:
        return os.path.join(self.folder, _name(self.sources[index]))

    def files(self) -> list[FilePath]:
        """Every file that is read, so must not be written."""
        settings = self.site.source, *(file.name for file in self.site.layout_files)
        folders = (Path(name) for name in self.names if os.path.isdir(name))
        tables = (path for folder in folders for path in (folder / MANIFEST, *folder.glob("*/part-*.parquet")))
        return [*(self.path(n) for n, source in enumerate(self.sources) if _is_file(source)), *settings, *tables]

    @property
    def is_divisible(self) -> bool:
        return len(self.sources) > 1 and all(map(_is_capture_file, self.sources))


class Survey(NamedTuple):
    """A file's clock at its first frame, `LEAD_FRAMES` before its end, and at its end."""

    first: int
    tail: int
    last: int


def survey(path: str) -> Survey:
    first, tail = None, np.zeros(1, np.int64)
    for frames in ColumnReader(path).columns():
        tail = (frames.clock if first is None else np.append(tail, frames.clock))[-LEAD_FRAMES:]
        first = int(frames.clock[0]) if first is None else first
    return Survey(first or 0, int(tail[0]), int(tail[-1]))


class Part(NamedTuple):
    """The records from `start` up to `end`. With no `files`, all the records of the job."""

    number: int = 0
    lead: int = NO_TIME
    start: int = NO_TIME
    end: int = _END_OF_TIME
    files: tuple[tuple[int, Survey], ...] = ()


def plan(surveys: Sequence[Survey]) -> list[Part]:
    borders = sorted({file.first for file in surveys if file.first})[1:]
    parts = []
    for number, (start, end) in enumerate(zip([NO_TIME, *borders], [*borders, _END_OF_TIME], strict=True)):
        previous = max((file for file in surveys if file.last <= start), key=lambda file: file.last, default=None)
        lead = max(min(start - LEAD_NS, previous.tail if previous else start), NO_TIME)
        files = tuple((n, file) for n, file in enumerate(surveys) if file.last >= lead and file.first <= end + LEAD_NS)
        parts.append(Part(number, lead, start, end, files))
    return parts


class PartReader:
    """Iterate over `tables` once. `on_progress` is told the share that is done."""

    def __init__(self, job: Job, part: Part, memory: Memory, whole_memory: bool) -> None:
        self._job, self._part, self._memory, self._whole_memory = job, part, memory, whole_memory
        self.reading = job.reading()
        self.catalog = Catalog(self.reading.layering)
        self.on_progress: Callable[[float], None] = lambda share: None
        self.records = 0
        self.has_error = False
        self.decoder: WatchedDecoder | None = None
        self._inside = False

    def tables(self, wanted: Callable[[str], bool] = lambda name: True) -> Iterator[tuple[str, pa.Table]]:
        names, first = self._job.names, self._part.number * RECORDS_IN_A_PART + 1
        for batch in self._window() if self._part.files else self._everything():
            files = [name or names[0] for name in batch.files]
            yield from BatchTables(batch, self.catalog, first + self.records, files).tables(wanted)
            self.records += len(batch)
            self.has_error = self.has_error or bool(batch.has_error.any())
            del batch  # or it would stay while the next is made
        for name in self._job.empty if self._part.number == 0 else ():
            self.reading._warn(Finding("capture.empty", "warning", f"{name}: the file is empty", f"{name}：文件为空"))
        if self.reading.warnings or self._part.number == 0:
            yield FINDINGS.name, input_findings(self.reading.warnings)

    def _everything(self) -> Iterator[Batch]:
        size = self.reading.size
        self.reading.on_progress = lambda done: self.on_progress(done / size if size else 0)
        return batches(self.reading)

    def _window(self) -> Iterator[Batch]:
        part, reading = self._part, self.reading
        decoder = self.decoder = WatchedDecoder(reading.layering, codec=reading._codec, warn=self._warn)
        vars(reading)["decoder"] = decoder
        cutter, columns = FrameCutter(decoder), batch_decoder(reading, self._job.names)
        decoder.replay(self._memory)
        begun = False
        for packets, last in self._cut(cutter):
            start, end = (
                int(np.searchsorted(packets.clock, t)) if t <= LATEST_TIME else None for t in (part.start, part.end)
            )
            if start:
                deque(columns.decode(packets.take(slice(start))), maxlen=0)
            inside = packets.take(slice(start, end))
            if len(inside) or last:
                if not begun:
                    decoder.begin(self._memory, self._whole_memory)
                begun = True
                for batch in columns.decode(inside, last=last and part.end == _END_OF_TIME):
                    decoder.see(batch)
                    yield batch

    def _warn(self, finding: Finding) -> None:
        if self._inside:
            self.reading._warn(finding)

    def _cut(self, cutter: FrameCutter) -> Iterator[tuple[Packets, bool]]:
        """Read on past the end for as long as TCP holds back something from before it."""
        part = self._part
        first = max(part.lead, min(file.first for _, file in part.files))
        last = min(part.end, max(file.last for _, file in part.files))
        for frames in in_batches(self._frames()):
            for piece in _split(frames, part.start, part.end):
                clock = int(piece.clock[0])
                if clock >= part.end and not cutter.waits_before(part.end):
                    yield cutter.rest(), True
                    return
                self._inside = part.start <= clock < part.end
                yield cutter.feed(piece), False
            self.on_progress(min((int(frames.clock[-1]) - first) / max(last - first, 1), 1))
        self._inside = part.end == _END_OF_TIME
        yield cutter.finish(), True

    def _frames(self) -> Iterator[Frames]:
        part, job, indexes = self._part, self._job, {}
        surveys = dict(part.files)

        def opener(index: int) -> ColumnReader:
            reader = ColumnReader(job.path(index), _name(job.sources[index]))
            indexes[reader] = index
            return reader

        def done(reader: ColumnReader) -> None:
            if part.start <= surveys[indexes.pop(reader)].last < part.end:
                self.reading._finished(reader)

        for frames in merged_columns([(file.first, index) for index, file in part.files], opener, done):
            yield frames.take(slice(int(np.searchsorted(frames.clock, part.lead)), None))


def _split(frames: Frames, *times: int) -> Iterator[Frames]:
    borders = [int(np.searchsorted(frames.clock, time)) for time in times if time <= LATEST_TIME]
    for start, stop in zip([0, *borders], [*borders, len(frames)], strict=True):
        if start < stop:
            yield frames.take(slice(start, stop))
