"""Reading what the user points at, as batches or as records."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import IO, TYPE_CHECKING

from railgram.captures.io.feeds import Feed
from railgram.captures.io.formats import as_stream, is_capture, sniff
from railgram.captures.io.gathering import Gathered, Skipped, gather, nothing_in, skipped_files
from railgram.captures.io.members import Member, PlainFile
from railgram.captures.io.sources import HalfByte, Source, is_capture_file, opened_source, source_name, source_size
from railgram.captures.layering import Layering
from railgram.captures.net.packets import Tally
from railgram.captures.pasted import file_records, pasted_records
from railgram.captures.plain_files import Unreadable, in_time_order, sound_part, unless_unreadable
from railgram.captures.records import Record
from railgram.captures.registry import families, family_named, family_of_file
from railgram.captures.site import Site
from railgram.captures.texts import TextRecords
from railgram.schema import Finding, InputError, Text
from railgram.schema.codec import Options
from railgram.support.hextext import HexFrame
from railgram.support.pipes import can_seek
from railgram.support.userfiles import FilePath, looks_like_text, peek, text_lines
from railgram.support.workbooks import MAX_WORKBOOK_BYTES, is_workbook, workbook_lines

# These need NumPy, which a pasted frame is decoded without.
if TYPE_CHECKING:
    from railgram.captures.batch import Batch
    from railgram.captures.driver import Driver
    from railgram.captures.io.arriving import LiveFrames
    from railgram.captures.io.containers import CaptureReader
    from railgram.captures.io.frames import Frames

_MAX_WARNINGS_KEPT = 1000
_PASTED_IN_A_BATCH = 4096
_FILTERED = Text(
    "it was made by cut --where, so a frame that is missing may have been left out by the filter",
    "此文件由cut --where生成，缺少的帧可能是被筛选掉的",
)


class Reading:
    """Iterate once, for records or over `batches()`. Captures given together are read as one, in time order."""

    def __init__(
        self,
        sources: Sequence[Source] | Gathered,
        site: Site,
        options: Options,
        codec: str | None = None,
        drop_duplicates: bool = False,
    ) -> None:
        self._gathered = sources if isinstance(sources, Gathered) else gather(sources)
        sources, lone = self._gathered.sources, self._gathered.lone
        self.warnings: list[Finding] = []
        """What is wrong with the input as a whole, such as a file that is cut short."""
        self.on_warning: Callable[[Finding], None] = lambda finding: None
        self.on_idle: Callable[[int], None] = lambda time_ns: None
        """While records are iterated and live input is silent: no frame came up to this capture time."""
        self.on_progress: Callable[[int], None] = lambda bytes_read: None
        self.site, self.layering, self.tally = site, Layering(site, options), Tally()
        self.captures: list[CaptureReader] = []
        """Each capture that has been opened."""
        self.align_clocks = False
        """Set it before reading, to put files that hold copies of the same messages on one clock."""
        self.live = False
        """The input is a pipe, so output should not wait in a buffer."""
        self.names = [source_name(each) for each in sources]
        self.files = [None if lone or isinstance(each, bytes) else source_name(each) for each in sources]
        """What records call each source."""
        self.decoded = False
        """Some record has had a layer."""

        self.sources, self._codec, self._drop_duplicates = sources, codec, drop_duplicates
        self.family = family_named(codec) if codec else None
        """That which every frame is taken to be of."""
        self._frames_given = self._bytes_done = 0
        self._arriving: LiveFrames | None = None
        self._skipped: list[Skipped] = []

    @property
    def size(self) -> int | None:
        """Bytes in all the files; None if one is a pipe."""
        sizes = [size for size in map(source_size, self.sources) if size is not None]
        return sum(sizes) if len(sizes) == len(self.sources) else None

    def __iter__(self) -> Iterator[Record]:
        for item in self.items():
            if isinstance(item, Record):
                yield item
            elif len(item):
                yield from item.records()
            elif item.is_idle and item.now_ns is not None:
                self.on_idle(item.now_ns)

    def batches(self, *, ahead: bool = False) -> Iterator[Batch]:
        """With `ahead`, a thread reads files one batch ahead, so the caller must leave `layering` alone meanwhile."""
        from railgram.support import ahead as threads

        return threads.ahead(self._batches()) if ahead and self.size else self._batches()

    def stop(self) -> bool:
        """End live input as if it had run out. Safe in a signal handler or another thread. False if none is running."""
        return self._arriving is not None and self._arriving.stop()

    def warn(self, finding: Finding) -> None:
        if len(self.warnings) < _MAX_WARNINGS_KEPT:
            self.warnings.append(finding)
        self.on_warning(finding)

    def describe_skipped(self) -> list[Text]:
        """What the captures hold that gave no record, the commonest first."""
        return self.tally.describe_skipped()

    @cached_property
    def _driver(self) -> Driver:
        from railgram.captures.driver import Driver

        return Driver(
            self.layering,
            self.family,
            live=self.live,
            drop_duplicates=self._drop_duplicates,
            warn=self.warn,
            files=self.files,
            tally=self.tally,
        )

    def _batches(self) -> Iterator[Batch]:
        from railgram.captures.batch import Batch

        pasted: list[Record] = []
        for item in self.items():
            if isinstance(item, Record):
                pasted.append(item)
            if pasted and (self.live or len(pasted) == _PASTED_IN_A_BATCH or not isinstance(item, Record)):
                yield Batch.of(pasted, self.files)
                pasted = []
            if not isinstance(item, Record):
                yield item
        if pasted:
            yield Batch.of(pasted, self.files)

    def items(self) -> Iterator[Batch | Record]:
        """Batches of captured frames, and a record for each pasted frame, which goes straight to its codec."""
        for finding in self._gathered.warnings:
            self.warn(finding)
        captures = {index: source for index, source in enumerate(self.sources) if is_capture_file(source)}
        logs = self._log_starts([index for index in range(len(self.sources)) if index not in captures])
        for index in range(len(self.sources)):
            if index in captures and len(captures) > 1:
                yield from self._merged(captures) if index == next(iter(captures)) else ()
            elif index in logs and len(logs) > 1:
                yield from in_time_order(logs, self._records_of) if index == next(iter(logs)) else ()
            else:
                yield from self._items_of(index)
        if self._skipped and not (self.decoded or self.captures):
            raise nothing_in(self._gathered.name, [*self._gathered.warnings, *skipped_files(self._skipped)])
        for finding in skipped_files(self._skipped):
            self.warn(finding)

    def _log_starts(self, others: list[int]) -> dict[int, int]:
        """The first time of each file that has times. A reading of its own looks, so this one learns nothing."""
        starts: dict[int, int] = {}
        for index in others if len(others) > 1 else ():
            with suppress(InputError):
                if source_size(source := self.sources[index]):
                    records = Reading(Gathered([source]), self.site, self.layering.options, self._codec)
                    first = next((record for record in records if record.layers), None)
                    starts |= {index: first.time_ns} if first and first.time_ns is not None else {}
        return starts

    def _records_of(self, index: int) -> Iterator[Record]:
        return (item for item in self._items_of(index) if isinstance(item, Record))

    def _items_of(self, index: int) -> Iterator[Batch | Record]:
        source, nothing = self.sources[index], True
        try:
            for item in self._one(source, index):
                if isinstance(item, Record):
                    item.file, self.decoded = self.files[index], self.decoded or bool(item.layers)
                nothing = False
                yield item
        except InputError as error:
            if not isinstance(source, PlainFile) or source.named:
                raise
            problem = Text(*(words.removeprefix(source.name).lstrip(":, ：，") for words in error.text))
            why = error.what if isinstance(error, Unreadable) else problem
            self._skipped.append(Skipped(source.name, why, lost=not nothing))
        else:
            if nothing and self.files[index]:
                self._skipped.append(Skipped(source_name(source), Text("it holds no frame", "其中没有帧")))

    def _one(self, source: Source, index: int) -> Iterator[Batch | Record]:
        name = source_name(source)
        if isinstance(source, bytes):
            self._frames_given += 1
            frame = HexFrame(self._frames_given, 1, bytes(source), None, isinstance(source, HalfByte))
            yield from pasted_records(frame, self.layering, self.family)
        elif isinstance(source, Feed):
            with source.open(self.warn) as opened:
                self.live = source.live
                for batch in self._capture(opened, name, index, source if source.live else None, source.live):
                    yield batch.where(source.keeps) if source.filters else batch
        elif isinstance(source, Member):
            self.live = False
            yield from self._capture(source, name, index, None, False)
        elif isinstance(source, PlainFile):
            self.live = False
            yield from self._plain(*sniff(as_stream(sound_part(source, self.warn))), name, named=source.named)
        else:
            with opened_source(source) as opened:
                self.live = not can_seek(opened)
                head, stream = sniff(opened)
                if is_capture(head):
                    yield from self._capture(stream, name, index, None, self.live and opened is not source)
                else:
                    yield from self._plain(head, stream, name, named=True)

    def _plain(self, head: bytes, stream: IO[bytes], name: str, *, named: bool) -> Iterator[Record]:
        text = TextRecords(name, self.layering, self.family, self.warn)
        if is_workbook(head):
            head, stream = peek(stream, MAX_WORKBOOK_BYTES)
        if (family := family_of_file(head)) and self.family in (None, family):
            records = file_records(stream, name, self.layering, family)
        elif is_workbook(head):
            records = text.of_lines(head, workbook_lines(stream, name))
        elif looks_like_text(head) and not _is_raw_frame(head):
            records = text.of_lines(head, text_lines(stream, name))
        else:
            records = text.of_bytes(stream)
        return records if self.live else unless_unreadable(records, name, head, named=named)

    def _capture(
        self, stream: IO[bytes] | Member, name: str, index: int, feed: Feed | None, piped: bool
    ) -> Iterator[Batch]:
        from railgram.captures.io.arriving import LiveFrames
        from railgram.captures.io.containers import CaptureReader

        arriving = self._arriving = LiveFrames(stream, name, feed) if piped and not isinstance(stream, Member) else None
        capture = (
            arriving.capture if arriving else CaptureReader(stream, name, prompt=self.live, aligned=self.align_clocks)
        )
        self.captures.append(capture)

        def numbered() -> Iterator[Frames | int]:
            for frames in arriving or capture.batches():
                if not isinstance(frames, int):
                    frames.rows.column("file")[:] = index
                    self._driver.lead_in = capture.lead_in if len(self.sources) == 1 else None
                yield frames

        try:
            yield from self._decoded(numbered(), [capture])
        finally:
            if arriving:
                arriving.close()
            self._arriving = None
        self._finished(capture)

    def _merged(self, paths: dict[int, FilePath | Member]) -> Iterator[Batch]:
        from railgram.captures.io.containers import CaptureReader
        from railgram.captures.io.merging import first_clock, merged_frames
        from railgram.captures.io.recorders import find_recorders

        reading: list[CaptureReader] = []

        def opener(index: int) -> CaptureReader:
            reading.append(CaptureReader(paths[index], aligned=self.align_clocks))
            self.captures.append(reading[-1])
            return reading[-1]

        def done(capture: CaptureReader) -> None:
            reading.remove(capture)
            self._finished(capture)

        starts = [(first_clock(CaptureReader(path, aligned=self.align_clocks)), index) for index, path in paths.items()]
        if self.align_clocks:
            found = find_recorders([index for _, index in sorted(starts)], lambda index: CaptureReader(paths[index]))
            self._driver.recorders[list(found.of_files)] = list(found.of_files.values())
            self._driver.shifts = found.shifts
        return self._decoded(merged_frames(starts, opener, done, self._driver.shifts), reading)

    def _decoded(self, pieces: Iterable[Frames | int], reading: list[CaptureReader]) -> Iterator[Batch]:
        """An integer among the frames is the capture's time during a silence."""
        for frames in pieces:
            if not isinstance(frames, int):
                yield from map(self._noted, self._driver.feed(frames))
                self.on_progress(self._bytes_done + sum(capture.bytes_read for capture in reading))
                continue
            for batch in map(self._noted, self._driver.advance(frames)):
                if len(batch) or batch.tcp_events:
                    yield batch
                elif self._arriving and self._arriving.is_current:
                    yield replace(batch, now_ns=self._arriving.settled_ns, is_idle=True)
        yield from map(self._noted, self._driver.finish())

    def _noted(self, batch: Batch) -> Batch:
        self.decoded = self.decoded or len(batch) > 0
        return batch

    def _finished(self, capture: CaptureReader) -> None:
        self._bytes_done += capture.bytes_read
        if capture.is_thinned:
            self.warn(Finding("capture.filtered", "info", *_FILTERED.at(capture.name)))
        if capture.warning:
            self.warn(capture.warning)


def read(
    *sources: Source,
    site: Site | FilePath | None = None,
    codec: str | None = None,
    drop_duplicates: bool = False,
    **options: object,
) -> Reading:
    """The records of captures or hex files, in bounded memory. `options` are codec options, such as `profile`.

    After the last record, `.warnings` of the result says whether a file was cut short or damaged.
    """
    return Reading(sources, site if isinstance(site, Site) else Site.load(site), options, codec, drop_duplicates)


def _is_raw_frame(head: bytes) -> bool:
    """A balise telegram is mostly 0xFF, which can pass for text."""
    return b"\xff" in head and any(family.codec.fills_a_file(head) for family in families())
