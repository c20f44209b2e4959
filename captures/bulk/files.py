"""Capture files as columns of frames. Whatever is not a plain packet record goes to the general reader."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import islice, pairwise
from struct import Struct
from struct import error as StructError

import numpy as np

from railgram.captures.bulk.tables import LATEST_TIME, Frames, time_cell
from railgram.captures.io.containers import (
    _PCAP,
    _PCAPNG,
    PACKET_BLOCK,
    SECOND_NS,
    CaptureReader,
    Frame,
    _Damage,
)
from railgram.captures.io.merging import FILE_SHIFT
from railgram.schema.readers.columns import Slices
from railgram.schema.readers.columns.arrays import Array, window

_READ_BYTES = 1 << 20
_FRAMES_AT_ONCE = 64
_PCAP_HEADER_BYTES = 24
_LITTLE_ENDIAN_MARK = b"\x4d\x3c\x2b\x1a"


def _raising(damage: _Damage) -> Iterator[bytes]:
    yield from ()
    raise damage


class ColumnReader(CaptureReader):
    """Iterate over `columns()` in place of the reader itself."""

    _number = 0
    _last_numbered = 0
    _lent = False

    def _pcap(self, buffer: bytes) -> Iterator[Frame]:
        self._head = buffer
        return iter(())

    _pcapng = _pcap

    def columns(self) -> Iterator[Frames]:
        clock = 0
        try:
            for frames in self._pcapng_columns() if self.format == "pcapng" else self._pcap_columns():
                frames.clock = np.maximum.accumulate(np.maximum(frames.time, clock))
                clock = int(frames.clock[-1])
                yield frames
        finally:
            self._lent = False
            self.close()

    def close(self) -> None:
        if not self._lent:
            super().close()

    def _warn(self, damage: _Damage, number: int, unread: int) -> None:
        super()._warn(damage, self._number + number, unread)

    def _other_block(self, kind: int, body: bytes, order: str, number: int) -> Iterator[Frame]:
        self._last_numbered = number
        return super()._other_block(kind, body, order, number)

    def _topped_up(self, rest: bytes) -> bytes:
        parts, size = [rest], 0
        try:
            while size < _READ_BYTES and (chunk := next(self._chunks, b"")):
                parts.append(chunk)
                size += len(chunk)
        except _Damage as damage:
            self._chunks = _raising(damage)
        self._fetched += size
        return b"".join(parts)

    def _general(self, frames: Iterator[Frame]) -> Iterator[Frames]:
        """The general reader counts from 1 wherever it starts."""
        self._last_numbered = last = 0
        while some := list(islice(frames, _FRAMES_AT_ONCE)):
            last, columns = some[-1].number, Frames.of(some)
            columns.number += self._number
            yield columns
        self._number += max(last, self._last_numbered)

    def _plain(self, data: Slices, time: Array, link_type: Array, interface: Array, wire_length: Array) -> Frames:
        self._number += len(data)
        number = np.arange(self._number - len(data), self._number) + 1
        return Frames(data, number, time, time, link_type, interface, wire_length)

    def _pcap_columns(self) -> Iterator[Frames]:
        buffer = self._topped_up(self._head)
        header, buffer = buffer[:_PCAP_HEADER_BYTES], buffer[_PCAP_HEADER_BYTES:]
        order, scale = _PCAP[header[:4]]
        if len(header) == _PCAP_HEADER_BYTES:
            yield from self._lend(super()._pcap, header, len(buffer))
        while len(starts := _pcap_records(buffer, order)):
            data = np.frombuffer(buffer, np.uint8)
            seconds, fraction, captured, wire = window(data, starts, 16).view(order + "u4").T.astype(np.int64)
            ends = starts + 16 + captured
            if not (count := _leading((ends <= len(buffer)) & (captured > 0))):
                break
            time = (seconds * SECOND_NS + fraction * scale)[:count]
            link_type, interface = np.full(count, self.interfaces[0].link_type), np.zeros(count, np.int64)
            yield self._plain(Slices(data, starts[:count] + 16, ends[:count]), time, link_type, interface, wire[:count])
            buffer = self._topped_up(buffer[ends[count - 1] :])
        yield from self._general(super()._pcap(header + buffer))

    def _lend(self, read: Callable[[bytes], Iterator[Frame]], part: bytes, after: int) -> Iterator[Frames]:
        """Have the general reader read `part`, which `after` bytes of the buffer follow, as if it were all."""
        chunks, self._chunks, self._lent = self._chunks, iter(()), True
        self._fetched -= after
        yield from self._general(read(part))
        self._fetched += after
        self._chunks, self._lent = chunks, False

    def _pcapng_columns(self) -> Iterator[Frames]:
        buffer = self._topped_up(self._head)
        while sys.byteorder == "little" and len(starts := _pcapng_blocks(buffer)):
            data = np.frombuffer(buffer, np.uint8)
            ends = starts + window(data, starts + 4, 4).view("<u4")[:, 0]
            heads = window(data, starts, 28).view("<u4").T.astype(np.int64)
            plain = (ends - starts >= 32) & (heads[0] == PACKET_BLOCK) & (heads[5] <= ends - starts - 32)
            borders = [0, *(np.flatnonzero(plain[1:] != plain[:-1]) + 1).tolist(), len(starts)]
            for first, stop in pairwise(borders):
                start, end = starts[first], ends[stop - 1]
                if plain[first] and heads[2, first:stop].max() < len(self.interfaces):
                    yield self._packet_blocks(data, starts[first:stop], heads[:, first:stop])
                    continue
                yield from self._lend(super()._pcapng, buffer[start:end], int(len(buffer) - end))
                if self.warning:
                    return
            buffer = self._topped_up(buffer[ends[-1] :])
        yield from self._general(super()._pcapng(buffer))

    def _packet_blocks(self, data: Array, starts: Array, heads: Array) -> Frames:
        _, _, interface, high, low, captured, wire = heads
        time, link_type = np.empty(len(starts), np.int64), np.empty(len(starts), np.int64)
        ticks = (high << 32 | low).view(np.uint64)
        for number in np.flatnonzero(np.bincount(interface)).tolist():
            rows, described = interface == number, self.interfaces[number]
            link_type[rows] = described.link_type
            time[rows] = _nanoseconds(ticks[rows], described.ticks_per_second, described.offset_ns)
        return self._plain(Slices(data, starts + 28, starts + 28 + captured), time, link_type, interface, wire)


def _nanoseconds(ticks: Array, rate: int, offset_ns: int) -> Array:
    scale, rest = divmod(SECOND_NS, rate)
    if rest or int(ticks.max()) * scale + abs(offset_ns) >= LATEST_TIME:
        return np.array([time_cell(tick * SECOND_NS // rate + offset_ns) for tick in ticks.tolist()])
    return ticks.view(np.int64) * scale + offset_ns


def _leading(mask: Array) -> int:
    """How many entries are true before the first that is not."""
    return len(mask) if mask.all() else int(mask.argmin())


def _pcap_records(buffer: bytes, order: str) -> Array:
    starts: list[int] = []
    at, add, captured_at = 0, starts.append, Struct(order + "8xI4x").unpack_from
    with suppress(StructError):
        while True:
            size = captured_at(buffer, at)[0]
            add(at)
            at += size + 16
    return np.array(starts, np.int64)


def _packet_chain(words: Array) -> Array:
    """The packet blocks that follow one another from the start, found without walking from each to the next."""
    firsts = np.flatnonzero(words[:-1] == PACKET_BLOCK)
    length = words[firsts + 1]
    afters = firsts + (length >> 2)
    framed = (length >= 32) & (words.take(afters - 1, mode="clip") == length)
    firsts, afters = firsts[framed], afters[framed]
    return np.asarray(firsts[: _leading(firsts == np.append(0, afters)[:-1])])


def _block_chain(words: Array) -> Array:
    places: list[int] = []
    at, add, view = 1, places.append, words.data
    with suppress(IndexError):
        while step := view[at] >> 2:
            add(at)
            at += step
    return np.array(places, np.int64) - 1


def _pcapng_blocks(buffer: bytes) -> Array:
    """Where the blocks start, up to the first that is not whole, sound and little-endian."""
    array = np.frombuffer(buffer, np.uint32, len(buffer) // 4)
    firsts = _packet_chain(array)
    if not len(firsts) or firsts[-1] < len(array) // 2:
        firsts = _block_chain(array)
    length = array[firsts + 1]
    lasts = firsts + (length >> 2) - 1
    sound = (length >= 12) & (length & 3 == 0) & (lasts < len(array)) & (array.take(lasts, mode="clip") == length)
    mark = array.take(firsts + 2, mode="clip") == int.from_bytes(_LITTLE_ENDIAN_MARK, "little")
    return firsts[: _leading(sound & (mark | (array[firsts] != int.from_bytes(_PCAPNG))))] * 4


def first_clock(reader: ColumnReader) -> int:
    with reader:
        return next((int(frames.clock[0]) for frames in reader.columns()), 0)


def merged_columns(
    starts: Sequence[tuple[int, int]], opener: Callable[[int], ColumnReader], done: Callable[[ColumnReader], None]
) -> Iterator[Frames]:
    """In the order of `merging.merged_frames`. `starts` has the first clock and the index of each file."""
    waiting = sorted(starts, reverse=True)
    readers: dict[int, tuple[ColumnReader, Iterator[Frames]]] = {}
    heads: dict[int, Frames] = {}

    def refill(index: int) -> None:
        if (frames := next(readers[index][1], None)) is None:
            heads.pop(index, None)
            done(readers.pop(index)[0])
        else:
            frames.number |= index << FILE_SHIFT
            heads[index] = frames

    try:
        while waiting or heads:
            limit = min(((int(frames.clock[-1]), index) for index, frames in heads.items()), default=None)
            if limit is None or (waiting and waiting[-1] < limit):
                index = waiting.pop()[1]
                reader = opener(index)
                readers[index] = reader, reader.columns()
                refill(index)
                continue
            parts = []
            for index, frames in sorted(heads.items()):
                count = int(np.searchsorted(frames.clock, limit[0], "right" if index <= limit[1] else "left"))
                parts += [frames.take(slice(count))] if count else []
                heads[index] = frames.take(slice(count, None))
            joined = Frames.join(parts)
            yield joined.take(np.argsort(joined.clock, kind="stable")) if len(parts) > 1 else joined
            refill(limit[1])
    finally:
        for reader, _ in readers.values():
            reader.close()
