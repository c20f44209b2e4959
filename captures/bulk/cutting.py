"""Captured frames to protocol frames, still as bytes, in the order in which their records come."""

from __future__ import annotations

import heapq
from bisect import bisect_left
from typing import Any

import numpy as np

from railgram.captures.bulk.network import BulkNetwork
from railgram.captures.bulk.runs import Runs
from railgram.captures.bulk.tables import LATEST_TIME, NO_TIME, Frames, Kind, Packets, objects
from railgram.captures.decoder import _MAX_QUEUED, CaptureDecoder
from railgram.captures.net.network import Packet
from railgram.captures.net.packets import Segment
from railgram.captures.net.streams import StreamFrame
from railgram.captures.net.tcp import _TICK_NS, IDLE_NS, Chunk, Event, Stream
from railgram.schema.readers.columns.arrays import Array

# A run is stepped over at its start, so it must be much shorter than the time after which a stream expires.
_EPOCH_NS = IDLE_NS // 12

_Place = tuple[int, int]
"""A frame's ordinal in the input, and its clock."""


class _StreamCutter(CaptureDecoder):
    """The general decoder, stopped short of decoding."""

    def _stream_record(self, frame: StreamFrame) -> Any:
        return frame


class FrameCutter:
    def __init__(self, decoder: CaptureDecoder) -> None:
        self._network = decoder.network = BulkNetwork(decoder.site)
        self._tcp = decoder.tcp
        self._general = _StreamCutter(decoder.layering, codec=decoder._forced, warn=decoder._warn)
        self._general.tcp, self._general.undecoded = decoder.tcp, decoder.undecoded
        self._general.tcp_observers = [self._observe]
        self._frames_seen = self._ticked_ns = 0
        self._waiting: Packets | None = None
        self._cut: list[tuple[_Place, Packet, StreamFrame | Event]] = []
        self._place: _Place = (0, 0)
        self._segment_places: dict[int, _Place] = {}
        self._stream_places: dict[Stream, _Place] = {}

    def feed(self, frames: Frames) -> Packets:
        """What is now certain. While TCP holds a segment back, later frames wait with it."""
        packets = self._network.columns(frames)
        segments = packets.kind == Kind.SEGMENT
        parts = [packets.take(np.flatnonzero(~segments)) if segments.any() else packets]
        if segments.any() or self._tcp._streams:
            parts += self._follow(frames, packets if segments.all() else packets.take(np.flatnonzero(segments)))
        else:
            self._ticks(frames.time)
        self._frames_seen += len(frames)
        return self._release(parts)

    def finish(self) -> Packets:
        self._network.finish()
        held = self._earliest_held()
        if held and self._waiting:
            # What the end of a stream sets free goes in after its last segment, if that still waits.
            places = zip(self._waiting.place.tolist(), self._waiting.clock.tolist(), strict=True)
            self._segment_places = dict(zip(self._waiting.number.tolist(), places, strict=True)) | self._segment_places
        self._take(self._tcp.finish(), held or (self._frames_seen, LATEST_TIME), held is not None)
        return self._release([])

    def rest(self) -> Packets:
        """What waits, for a caller that stops before the end of the input."""
        return self._waiting or self._general_frames()

    def waits_before(self, clock: int) -> bool:
        """Whether records from before this time may still come."""
        held = self._earliest_held()
        return held is not None and held[1] < clock

    def _ticks(self, times: Array) -> list[int]:
        """The frames at which the reassembler looks at its timers."""
        ticks, last = [], self._ticked_ns
        latest = np.maximum.accumulate(np.maximum(times, last))
        if times.min() > NO_TIME and (times > latest - _TICK_NS).all():
            row, rising = 0, latest.data
            while (row := bisect_left(rising, last + _TICK_NS, row)) < len(times):
                ticks.append(row)
                last = rising[row]
        else:
            for row, time in enumerate(times.tolist()):
                if abs(time - last) >= _TICK_NS and time != NO_TIME:
                    ticks.append(row)
                    last = time
        self._ticked_ns = self._tcp._ticked_ns = last
        return ticks

    def _follow(self, frames: Frames, segments: Packets) -> list[Packets]:
        tcp, ticked = self._tcp, self._ticked_ns
        due = [(row, -1) for row in self._ticks(frames.time)]
        tcp._ticked_ns = ticked
        frame_rows, runs = segments.place - self._frames_seen, None
        if len(segments):
            epoch = np.cumsum(np.diff(frames.time // _EPOCH_NS, prepend=0) != 0)
            runs = Runs(tcp, segments, epoch[frame_rows])
            frame_rows = frame_rows[runs.rows]
            due += zip(frame_rows[runs.firsts].tolist(), runs.firsts.tolist(), strict=True)
        heapq.heapify(due)
        while due:
            row, position = heapq.heappop(due)
            holding, here = tcp.holding, (self._frames_seen + row, frames.clock.item(row))
            if runs is None or position < 0:
                self._take(tcp.advance(frames.time.item(row)), here, holding)
                continue
            if (following := runs.skip(position)) == position:
                segment, following = segments.packet(runs.rows[position]), position + 1
                assert isinstance(segment, Segment)
                self._segment_places[segment.frame] = here
                self._take(tcp.feed(segment), here, holding)
            if not runs.is_last[following - 1]:
                heapq.heappush(due, (frame_rows.item(following), following))
        return [runs.taken()] if runs else []

    def _take(self, events: list[Event], here: _Place, was_holding: bool) -> None:
        for event in events:
            self._place = here
            if was_holding:
                # A late segment that fills a hole must still come before what follows it in the stream.
                own = self._segment_places.get(event.frame, here)
                self._place = max(own, self._stream_places.get(event.stream, own))
            self._stream_places[event.stream] = self._place
            frames: list[Any] = self._general._tcp_event(event)
            self._cut += [(self._place, frame.segment._replace(payload=frame.data), frame) for frame in frames]

    def _observe(self, event: Event) -> None:
        if not isinstance(event, Chunk):
            self._cut.append((self._place, event.stream._last._replace(payload=b""), event))

    def _earliest_held(self) -> _Place | None:
        pieces = (piece for stream in self._tcp._waiting for piece in stream._held)
        return min((self._segment_places[piece.segment.frame] for piece in pieces), default=None)

    def _general_frames(self) -> Packets:
        cut, self._cut = self._cut, []
        places, clocks = np.array([place for place, _, _ in cut], np.int64).reshape(-1, 2).T.copy()
        packets = self._network.of([packet for _, packet, _ in cut], clocks, places)
        packets.extra = objects([None if _is_plain_ale(item) else item for _, _, item in cut])
        packets.kind[:] = [Kind.ALE_PACKET if item is None else Kind.OTHER for item in packets.extra]
        return packets

    def _release(self, parts: list[Packets]) -> Packets:
        general = self._general_frames()
        parts = [part for part in (self._waiting, general, *parts) if part]
        packets = Packets.join(parts or [general])
        if (np.diff(packets.place) < 0).any():
            packets = packets.take(np.argsort(packets.place, kind="stable"))
        held = self._earliest_held()
        self._segment_places = {frame: place for frame, place in self._segment_places.items() if held and place >= held}
        self._stream_places = {s: place for s, place in self._stream_places.items() if s in self._tcp._waiting}
        ready = max(int(np.searchsorted(packets.place, held[0])), len(packets) - _MAX_QUEUED) if held else len(packets)
        self._waiting = packets.take(slice(ready, None)) if ready < len(packets) else None
        return packets.take(slice(ready))


def _is_plain_ale(item: StreamFrame | Event) -> bool:
    return isinstance(item, StreamFrame) and item.codec == "rssp2" and not (item.missing or item.findings or item.first)
