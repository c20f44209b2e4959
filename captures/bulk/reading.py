"""A `Reading` as batches."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from typing import Any

from railgram.captures.bulk.batch import Batch
from railgram.captures.bulk.cutting import FrameCutter
from railgram.captures.bulk.files import ColumnReader, first_clock, merged_columns
from railgram.captures.bulk.layers import BatchDecoder
from railgram.captures.bulk.tables import Frames
from railgram.captures.net.tcp import Chunk, Event
from railgram.captures.records import Record
from railgram.captures.sources import Reading, _is_capture_file

BATCH_FRAMES = 1 << 16
_BATCH_BYTES = 16 << 20
_BATCH_RECORDS = 4096


def capture_paths(reading: Reading) -> list[str] | None:
    """None unless every source is a capture file."""
    sources: Any = reading._sources
    return [os.fspath(source) for source in sources] if all(map(_is_capture_file, sources)) else None


def batches(reading: Reading, *, size: int = BATCH_FRAMES) -> Iterator[Batch]:
    """The records of a reading that has not been iterated, about `size` captured frames at a time.

    Only capture files gain by it: pipes, live input and hex are decoded one by one.
    """
    paths = capture_paths(reading)
    if paths is None or reading.on_frame:
        yield from _from_records(reading, min(size, _BATCH_RECORDS))
        return
    starts = [(first_clock(ColumnReader(path)) if len(paths) > 1 else 0, n) for n, path in enumerate(paths)]
    cutter, decoder = FrameCutter(reading.decoder), batch_decoder(reading, paths)
    for frames in in_batches(read_frames(reading, paths, starts), size):
        if len(packets := cutter.feed(frames)):
            yield from decoder.decode(packets)
    yield from decoder.decode(cutter.finish(), last=True)


def batch_decoder(reading: Reading, paths: list[str]) -> BatchDecoder:
    return BatchDecoder(reading.decoder, list(paths) if len(paths) > 1 else [None], reading._drop_duplicates)


def read_frames(reading: Reading, paths: list[str], starts: list[tuple[int, int]]) -> Iterator[Frames]:
    """`starts` has the first clock and the index of each file to read."""

    def opener(index: int) -> ColumnReader:
        reading.captures.append(reader := ColumnReader(paths[index]))
        return reader

    for frames in merged_columns(starts, opener, reading._finished):
        yield frames
        reading.on_progress(sum(capture.bytes_read for capture in reading.captures))


def in_batches(pieces: Iterable[Frames], size: int = BATCH_FRAMES) -> Iterator[Frames]:
    parts: list[Frames] = []
    count = held_bytes = 0
    for piece in pieces:
        while len(piece):
            parts.append(piece.take(slice(size - count)))
            piece = piece.take(slice(size - count, None))
            count, held_bytes = count + len(parts[-1]), held_bytes + int(parts[-1].data.sizes.sum())
            if count == size or held_bytes >= _BATCH_BYTES:
                joined, parts, count, held_bytes = Frames.join(parts), [], 0, 0
                yield joined
    if parts:
        yield Frames.join(parts)


def _from_records(reading: Reading, size: int) -> Iterator[Batch]:
    records: list[Record] = []
    events: list[tuple[int, Event]] = []
    files: dict[str | None, int] = {}

    def observe(event: Event) -> None:
        if not isinstance(event, Chunk):
            events.append((len(records), event))

    def batch() -> Batch:
        indexes = [files.setdefault(record.file, len(files)) for record in records]
        made = Batch(len(records), list(files))
        made.keep(dict(enumerate(records)), indexes)
        made.tcp_events = events.copy()
        records.clear()
        events.clear()
        return made

    for record in reading:
        # The decoder is made when the first source is open, and knows by then whether that is live.
        if "decoder" in vars(reading) and observe not in reading.decoder.tcp_observers:
            reading.decoder.tcp_observers.append(observe)
        records.append(record)
        if len(records) == size:
            yield batch()
    yield batch()
