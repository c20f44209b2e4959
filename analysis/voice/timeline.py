"""Placing a stream's audio in time, and mixing streams. Silence is skipped over, never allocated."""

from __future__ import annotations

import heapq
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from railgram.analysis.voice.spool import AudioPacket
from railgram.analysis.voice.streams import Stream
from railgram.analysis.voice.timing import JUMP_MS
from railgram.protocols.voice import g711, pcm
from railgram.protocols.voice.g711 import SAMPLE_RATE
from railgram.protocols.voice.pcm import Samples
from railgram.protocols.voice.serial import timestamp_step

SAMPLE_NS = 10**9 // SAMPLE_RATE
_JUMP = JUMP_MS * SAMPLE_RATE // 1000
# A longer step of the capture's clock, against a timestamp that did not follow, is the clock's fault.
_LONGEST_PAUSE = 3600 * SAMPLE_RATE
_MAX_UNSORTED = 4096
_REMEMBERED_JUMPS = 4


class Piece(NamedTuple):
    start: int
    samples: Samples
    """With two dimensions from `mix`: time, then channel."""


class _Placed(NamedTuple):
    position: int
    packet: AudioPacket

    @property
    def end(self) -> int:
        return self.position + len(self.packet.payload)


def packets_of(stream: Stream) -> Iterator[AudioPacket]:
    return stream.track.in_sequence(stream.numbers.max_lateness) if stream.track else iter(())


def start_ns(stream: Stream) -> int:
    """When its first audio packet was captured."""
    return next((packet.time_ns for packet in packets_of(stream)), 0)


def joined(stream: Stream) -> Iterator[Piece]:
    """The payloads end to end."""
    position = 0
    for packet in packets_of(stream):
        yield Piece(position, _decoded(packet))
        position += len(packet.payload)


def on_timeline(stream: Stream) -> Iterator[Piece]:
    """Each packet at its timestamp, in order and never overlapping: where two do, the earlier stays."""
    end = 0
    for placed in _by_position(_place(packets_of(stream), timed=stream.first_time_ns is not None)):
        if placed.end > end:
            start = max(placed.position, end)
            yield Piece(start, _decoded(placed.packet)[start - placed.position :])
            end = placed.end


def _decoded(packet: AudioPacket) -> Samples:
    return pcm.from_bytes(g711.decode(packet.payload, packet.law))


def _place(packets: Iterator[AudioPacket], *, timed: bool) -> Iterator[_Placed]:
    first = next(packets, None)
    if first is None:
        return
    # The last packet, and the last before each recent jump: after one wild timestamp, the old line is found again.
    anchors = deque([_Placed(0, first)], maxlen=_REMEMBERED_JUMPS)
    yield anchors[0]
    for packet in packets:
        last = anchors[-1]
        # Many steps that are each too small to be a jump must not add up to silence that never was.
        furthest = max((packet.time_ns - first.time_ns) // SAMPLE_NS + (_JUMP if timed else _LONGEST_PAUSE), last.end)
        for anchor in reversed(anchors):
            step = timestamp_step(packet.timestamp, anchor.packet.timestamp)
            if abs(_arrival_step(packet, anchor) - step) <= _JUMP and anchor.position + step <= furthest:
                anchors.remove(anchor)
                position = anchor.position + step
                break
        else:
            pause = _arrival_step(packet, last)
            position = max(last.position + (pause if pause <= _LONGEST_PAUSE else 0), last.end)
        anchors.append(_Placed(position, packet))
        yield anchors[-1]


def _arrival_step(packet: AudioPacket, anchor: _Placed) -> int:
    return (packet.time_ns - anchor.packet.time_ns) // SAMPLE_NS


def _by_position(placed: Iterable[_Placed]) -> Iterator[_Placed]:
    """A timestamp that is wrong by less than a jump puts its packet early or late; the others must not suffer."""
    waiting: list[_Placed] = []
    for each in placed:
        heapq.heappush(waiting, each)
        while waiting[0].position < each.position - 2 * _JUMP or len(waiting) > _MAX_UNSORTED:
            yield heapq.heappop(waiting)
    yield from sorted(waiting)


def offsets(streams: Sequence[Stream]) -> list[int]:
    """The sample at which each stream starts in their mix."""
    starts = [start_ns(stream) for stream in streams]
    earliest = min(starts, default=0)
    return [(start - earliest) // SAMPLE_NS for start in starts]


def mix(channels: Sequence[Sequence[Stream]], chunk: int = SAMPLE_RATE) -> Iterator[Piece]:
    """Each channel's streams added up, in pieces that start at multiples of `chunk`; all but the last are full."""
    totals: dict[int, pcm.WideSamples] = {}
    end = 0
    for start, channel, samples in _merged(channels):
        for index in sorted(index for index in totals if index < start // chunk):
            yield Piece(index * chunk, pcm.clip(totals.pop(index)))
        end = max(end, start + len(samples))
        while len(samples):
            index, offset = divmod(start, chunk)
            if index not in totals:
                totals[index] = np.zeros((chunk, len(channels)), np.int64)
            part, samples = samples[: chunk - offset], samples[chunk - offset :]
            totals[index][offset : offset + len(part), channel] += part
            start += len(part)
    for index in sorted(totals):
        yield Piece(index * chunk, pcm.clip(totals[index][: end - index * chunk]))


def _merged(channels: Sequence[Sequence[Stream]]) -> Iterator[tuple[int, int, Samples]]:
    """Every piece of every stream by its start. A stream is not opened before its turn."""
    members = [(channel, stream) for channel, streams in enumerate(channels) for stream in streams]
    order = count()
    queue = [
        (offset, next(order), pcm.silence(0), offset, channel, on_timeline(stream))
        for offset, (channel, stream) in zip(offsets([stream for _, stream in members]), members, strict=True)
    ]
    heapq.heapify(queue)
    while queue:
        start, _, samples, offset, channel, pieces = heapq.heappop(queue)
        yield start, channel, samples
        if piece := next(pieces, None):
            heapq.heappush(queue, (offset + piece.start, next(order), piece.samples, offset, channel, pieces))


def with_silence(pieces: Iterable[Piece], channels: int = 1) -> Iterator[bytes]:
    """PCM from sample 0 to the last, with zeros in every gap."""
    end = 0
    for start, samples in pieces:
        for gap_start in range(end, start, 10 * SAMPLE_RATE):
            yield bytes(2 * channels * min(start - gap_start, 10 * SAMPLE_RATE))
        yield pcm.to_bytes(samples)
        end = start + len(samples)
