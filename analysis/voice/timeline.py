"""Placing a stream's audio in time, and mixing streams. Silence is skipped over, never allocated."""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, count, pairwise
from typing import NamedTuple

import numpy as np

from railgram.analysis.voice.spool import Passage
from railgram.analysis.voice.streams import Stream
from railgram.analysis.voice.timing import JUMP_MS, SLACK_MS
from railgram.protocols.voice import g711, pcm
from railgram.protocols.voice.g711 import SAMPLE_RATE
from railgram.protocols.voice.pcm import Samples
from railgram.support.wrapping import distance_32

SAMPLE_NS = 10**9 // SAMPLE_RATE
_JUMP, _SLACK, _JITTER = (ms * SAMPLE_RATE // 1000 for ms in (JUMP_MS, SLACK_MS, 60))
# A longer step of the capture's clock, against a timestamp that did not follow, is the clock's fault.
_LONGEST_PAUSE = 3600 * SAMPLE_RATE


class Piece(NamedTuple):
    start: int
    samples: Samples
    """With two dimensions from `mix`: time, then channel."""


def _passages(stream: Stream) -> Iterator[Passage]:
    return stream.track.in_sequence() if stream.track else iter(())


def start_ns(stream: Stream) -> int:
    """When its first audio packet was captured."""
    return next((passage.time_ns for passage in _passages(stream)), 0)


def joined(stream: Stream) -> Iterator[Piece]:
    """The payloads end to end."""
    position = 0
    for passage in _passages(stream):
        yield Piece(position, _decoded(passage))
        position += len(passage.payload)


def on_timeline(stream: Stream) -> Iterator[Piece]:
    """Each packet whole and in the order of sending: at its timestamp if that can be right, or else by its arrival."""
    clock = None
    for passage, following in pairwise(chain(_passages(stream), [None])):
        assert passage
        clock = clock or _Clock(passage, timed=stream.first_time_ns is not None)
        yield Piece(clock.place(passage, following), _decoded(passage))


def _decoded(passage: Passage) -> Samples:
    return pcm.from_bytes(g711.decode(passage.payload, passage.law))


class _Clock:
    """Ties a stream's timestamps to positions in its audio."""

    def __init__(self, first: Passage, *, timed: bool) -> None:
        self._first_ns, self._timed = first.time_ns, timed
        self._last, self._position = first, 0
        """The last passage that the clock followed, and where its timestamp put it."""
        self._end = 0

    def place(self, passage: Passage, following: Passage | None) -> int:
        if self._end and not (following and self._is_stray(passage, following)):
            position = self._by_timestamp(passage)
            self._last, self._position = passage, self._by_arrival(passage) if position is None else position
        start = max(self._position, self._end)
        self._end = start + len(passage.payload)
        return start

    def _by_timestamp(self, passage: Passage) -> int | None:
        position = self._position + distance_32(passage.timestamp, self._last.timestamp)
        tolerance = _SLACK if self._timed and self._starts_anew(passage) else _JUMP
        # Many steps that are each too small to be a jump must not add up to silence that never was.
        furthest = (passage.time_ns - self._first_ns) // SAMPLE_NS + (_JUMP if self._timed else _LONGEST_PAUSE)
        fits = self._end - _SLACK <= position <= max(furthest, self._end)
        return position if fits and abs(self._arrival(passage) - position) <= tolerance else None

    def _by_arrival(self, passage: Passage) -> int:
        position = self._arrival(passage)
        return position if _JITTER < position - self._end <= _LONGEST_PAUSE else self._end

    def _arrival(self, passage: Passage) -> int:
        last_packet = self._position + len(self._last.payload) - self._last.packet_size
        return last_packet + (passage.time_ns - self._last.last_time_ns) // SAMPLE_NS

    def _starts_anew(self, passage: Passage) -> bool:
        return passage.renegotiated or passage.series != self._last.series

    def _is_stray(self, passage: Passage, following: Passage) -> bool:
        """Whether it is one packet with a wrong timestamp, after which the stream goes on as before."""
        size = len(passage.payload)
        if size > passage.packet_size or distance_32(following.timestamp, passage.timestamp) == size:
            return False
        own, resumed = self._by_timestamp(passage), self._by_timestamp(following)
        if self._starts_anew(passage) or resumed is None or resumed < self._end + size:
            return False
        return own is None or own + size > resumed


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
