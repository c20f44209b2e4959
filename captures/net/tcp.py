"""TCP segments back into one byte stream for each direction: every captured byte once, in order."""

from __future__ import annotations

import heapq
from bisect import bisect_right
from collections import OrderedDict
from collections.abc import Iterable
from operator import attrgetter
from typing import Literal, NamedTuple

from railgram.captures.kernels.rows import NO_TIME, SECOND_NS
from railgram.captures.kernels.streams import FARTHEST_BACK
from railgram.captures.net.packets import ACK, FIN, RST, SYN, Segment
from railgram.support.datagrams import Endpoint
from railgram.support.wrapping import distance_32

MAX_HELD_BYTES = 1 << 20
MAX_HELD_SEGMENTS = 8192
MAX_TOTAL_HELD_BYTES = 64 << 20
MAX_STREAMS = 65536
JOIN_SEGMENTS = 32
"""With no SYN in the capture, up to so many are held, and the stream starts at the lowest."""
HOLE_WAIT_NS = 30 * SECOND_NS
REORDER_WAIT_NS = SECOND_NS
LIVE_REORDER_WAIT_NS = SECOND_NS // 5
IDLE_NS = 3600 * SECOND_NS
_WINDOW_BYTES = 65535
"""The largest without scaling, whose option a capture that starts in mid-stream does not show."""
_LONGEST_BACKOFF_NS = 120 * SECOND_NS
_TICK_NS = SECOND_NS // 20
_EXPIRY_TICK_NS = IDLE_NS // 12
_PIECE_OVERHEAD_BYTES = 512

CloseReason = Literal["fin", "reset", "replaced", "expired", "end"]


class Start(NamedTuple):
    """A stream's first event. Unless `stream.from_syn`, its first byte may be in the middle of a message."""

    stream: Stream
    frame: int
    time_ns: int | None
    segment: Segment


class Chunk(NamedTuple):
    """The stream's next bytes, and the segment that carried them."""

    stream: Stream
    frame: int
    time_ns: int | None
    data: bytes
    segment: Segment
    position: int = 0
    """That of its first byte."""


class Gap(NamedTuple):
    """Bytes that are not in the capture. The frame is the one after the hole, or the snapped one."""

    stream: Stream
    frame: int
    time_ns: int | None
    size: int
    acknowledged: bool
    """The peer received them: the capture lost them, not the link."""
    snapped: bool
    segment: Segment


class Close(NamedTuple):
    """A stream's last event. The frame is that of the FIN or RST, or else the stream's last."""

    stream: Stream
    frame: int
    time_ns: int | None
    reason: CloseReason
    segment: Segment


class Resent(NamedTuple):
    """Old bytes again, after a pause: the sender has long lacked an acknowledgement. The frame cutter tells of it."""

    stream: Stream
    frame: int
    time_ns: int | None
    acknowledged: bool
    """The peer has answered these bytes, so it is the answer that does not get through."""
    segment: Segment


Event = Start | Chunk | Gap | Close
Notice = Start | Gap | Resent | Close
"""What a batch says of its streams."""


class _Piece(NamedTuple):
    start: int
    end: int
    data: bytes | None
    """None for the part of a segment that the snap length cut off."""
    segment: Segment
    arrived_ns: int


class StreamPosition(NamedTuple):
    """All that changes in a stream whose segments simply follow one another."""

    next: int
    acknowledged: int | None
    seen_ns: int


class Stream:
    """One direction of one connection. Positions are sequence numbers that do not wrap."""

    def __init__(self, segment: Segment, now_ns: int) -> None:
        self.source: Endpoint = segment.source
        self.destination: Endpoint = segment.destination
        self.from_syn = False
        self.initiator: bool | None = None
        """Whether this side opened the connection; None if its SYN was not seen."""
        self.retransmissions = 0
        """Segments that repeat bytes, not counting keep-alives and mirror duplicates."""
        self.ignored = False
        self._joining = True
        self.closed = False
        self._first = self._next = segment.sequence
        self._acknowledged: int | None = None
        self._held: list[_Piece] = []
        self._held_bytes = 0
        self._fin: _Piece | None = None
        self._reset: _Piece | None = None
        self.last = segment
        """The latest segment that had data, SYN or FIN."""
        self._seen_ns = self._moved_ns = now_ns

    @property
    def oldest(self) -> int:
        """The lowest position that a retransmission or keep-alive can have. What is lower is of another connection."""
        return self._first - (1 if self.from_syn else _WINDOW_BYTES)

    def is_acknowledged(self, segment: Segment) -> bool:
        """Whether the peer has said that it has the segment's first byte."""
        return self._peer_has(self._next + distance_32(segment.sequence, self._next) + 1)

    def _hold(self, start: int, end: int, data: bytes | None, segment: Segment, now_ns: int) -> int:
        """Keep what is new of these positions, and return how many that is."""
        held, added = self._held, 0
        at = start if self._joining else max(start, self._next)
        place = bisect_right(held, at, key=attrgetter("end"))
        while at < end:
            stop = min(end, held[place].start) if place < len(held) else end
            if at < stop:
                part = None if data is None else data[at - start : stop - start]
                held.insert(place, _Piece(at, stop, part, segment, now_ns))
                self._held_bytes += len(part or b"")
                added += stop - at
            at = held[place].end
            place += 1
        return added

    def _begin(self, position: int, segment: Segment, events: list[Event]) -> None:
        self._joining = False
        self._first = self._next = position
        events.append(Start(self, segment.frame, segment.time_ns, segment))

    def _deliver(self, events: list[Event]) -> None:
        """Hand over the held pieces that are next in order."""
        count = 0
        for piece in self._held:
            if piece.start != self._next:
                break
            if piece.data is None:
                self._skip_to(piece.end, piece.segment, events, snapped=True)
            else:
                segment = piece.segment
                events.append(Chunk(self, segment.frame, segment.time_ns, piece.data, segment, piece.start))
                self._held_bytes -= len(piece.data)
                self._next = piece.end
            count += 1
        del self._held[:count]

    def _skip_to(self, position: int, segment: Segment, events: list[Event], *, snapped: bool = False) -> None:
        size = position - self._next
        events.append(Gap(self, segment.frame, segment.time_ns, size, self._peer_has(position), snapped, segment))
        self._next = position

    def _peer_has(self, position: int) -> bool:
        return self._acknowledged is not None and distance_32(self._acknowledged, position) >= 0

    def _awaited(self) -> _Piece | None:
        """What comes after the first hole."""
        if self._held:
            return self._held[0]
        return self._fin if self._fin and (self._joining or self._fin.start > self._next) else None

    def _stop_waiting(self, piece: _Piece, events: list[Event]) -> None:
        if self._joining:
            self._begin(piece.start, piece.segment, events)
        else:
            self._skip_to(piece.start, piece.segment, events)
        self._deliver(events)


class TcpReassembler:
    """Feed it segments, of one file or of several in turn. Each call returns the events that are now certain.

    Time is capture time. Call `advance` when time passes with no segment, and `finish` after the last one.
    """

    def __init__(self, *, live: bool = False) -> None:
        self.retransmissions = 0
        self._reorder_wait_ns = LIVE_REORDER_WAIT_NS if live else REORDER_WAIT_NS
        self._streams: OrderedDict[tuple[Endpoint, Endpoint], Stream] = OrderedDict()  # least recently used first
        self._waiting: dict[Stream, int] = {}  # with the memory that each takes
        self._waiting_bytes = 0
        self._now_ns = self._ticked_ns = 0

    def feed(self, segment: Segment) -> list[Event]:
        frame, time_ns, source, destination, payload, length = segment[:6]
        sequence, acknowledgement, flags = segment.sequence, segment.acknowledgement, segment.flags
        events = self.advance(time_ns)
        key = (source, destination)
        stream, peer = self._streams.get(key), self._streams.get((destination, source))
        if peer and flags & ACK and not peer._peer_has(acknowledgement):
            peer._acknowledged = acknowledgement
        if stream:
            self._streams.move_to_end(key)
            stream._seen_ns = self._now_ns
            in_order = sequence == stream._next & 0xFFFFFFFF and not flags & (SYN | FIN | RST)
            if in_order and 0 < length == len(payload) and not (stream.closed or stream in self._waiting):
                stream._next += length
                stream.last = segment
                events.append(tuple.__new__(Chunk, (stream, frame, time_ns, payload, segment, stream._next - length)))
                return events
        if flags & RST:
            for side in (stream, peer) if _is_heeded(segment, stream, peer) else ():
                if side and not side.closed and not side._reset:
                    side._reset = _Piece(0, 0, None, segment, self._now_ns)
                    self._settle(side, events)
        elif length or flags & (SYN | FIN):
            self._take(self._stream_for(segment, stream, events), segment, events)
        return events

    def advance(self, time_ns: int | None) -> list[Event]:
        """Move the clock, and give up what has been awaited too long. Cheap enough to call for every frame."""
        if time_ns is None:
            return []
        self._now_ns = time_ns
        if time_ns // _TICK_NS == self._ticked_ns // _TICK_NS:
            return []
        expiring, before_ns, self._ticked_ns = self.expires_streams_at(time_ns), self._ticked_ns, time_ns
        batches: list[list[Event]] = []
        for stream in list(self._waiting):
            batches.append([])
            self._settle(stream, batches[-1])
        while expiring and self._streams:
            # One leap of the time may be the clock's, so a stream must be idle on both sides of it.
            oldest = next(iter(self._streams.values()))
            if min(abs(time_ns - oldest._seen_ns), abs(before_ns - oldest._seen_ns)) <= IDLE_NS:
                break
            batches.append(self._remove(oldest, "expired"))
        return _in_time_order(batches) if batches else []

    def finish(self) -> list[Event]:
        """Give up every hole and close every stream."""
        return _in_time_order([self._remove(stream, "end") for stream in list(self._streams.values())])

    def expires_streams_at(self, time_ns: int) -> bool:
        """Whether `advance` to this time would look for idle streams."""
        return time_ns // _EXPIRY_TICK_NS != self._ticked_ns // _EXPIRY_TICK_NS

    @property
    def calm_times(self) -> tuple[int, int]:
        """The first and the last time at which `advance` would do nothing."""
        tick = _TICK_NS if self._waiting else _EXPIRY_TICK_NS
        start = self._ticked_ns // tick * tick
        return max(start, NO_TIME), min(start + tick - 1, -NO_TIME - 1)

    @property
    def is_full(self) -> bool:
        return len(self._streams) >= MAX_STREAMS

    def earliest_held(self) -> int | None:
        """The lowest `Stamp.order` among the segments that are held back."""
        return min((stream._held[0].segment.stamp.order for stream in self._waiting if stream._held), default=None)

    def stream(self, source: Endpoint, destination: Endpoint) -> Stream | None:
        return self._streams.get((source, destination))

    def position(self, stream: Stream) -> StreamPosition | None:
        """None while it waits for something. Otherwise others may follow it for a time, and then call `catch_up`."""
        waits = stream._joining or stream in self._waiting
        return None if waits else StreamPosition(stream._next, stream._acknowledged, stream._seen_ns)

    def catch_up(self, stream: Stream, position: StreamPosition, last: Segment, retransmissions: int) -> None:
        if position.seen_ns != stream._seen_ns:
            self._streams.move_to_end((stream.source, stream.destination))
        stream._next, stream._acknowledged, stream._seen_ns = position
        stream.last = last
        stream.retransmissions += retransmissions
        self.retransmissions += retransmissions

    def ignore(self, stream: Stream) -> None:
        """Hold nothing more for this direction, and give no more events for it, until a new connection replaces it."""
        stream.ignored = stream.closed = True
        stream._joining, stream._held, stream._held_bytes = False, [], 0
        self._account(stream, waiting=False)

    def _stream_for(self, segment: Segment, stream: Stream | None, events: list[Event]) -> Stream:
        if stream and not _belongs(segment, stream):
            events += self._remove(stream, "replaced")
            stream = None
        if not stream:
            if self.is_full:
                events += self._remove(next(iter(self._streams.values())), "expired")
            stream = self._streams[segment.source, segment.destination] = Stream(segment, self._now_ns)
        return stream

    def _take(self, stream: Stream, segment: Segment, events: list[Event]) -> None:
        if stream.ignored or (stream.closed and segment.length <= 1):
            return
        now_ns, length, kept = self._now_ns, segment.length, len(segment.payload)
        start = stream._next + distance_32(segment.sequence, stream._next)
        if segment.flags & SYN:
            start += 1
            if stream._joining:
                stream.from_syn, stream.initiator = True, not segment.flags & ACK
                stream._begin(start, segment, events)
        added = stream._hold(start, start + kept, segment.payload, segment, now_ns)
        added += stream._hold(start + kept, start + length, None, segment, now_ns)
        keep_alive = length == 1 and start == stream._next - 1
        if added < length and not keep_alive and not segment.duplicate:
            stream.retransmissions += 1
            self.retransmissions += 1
        if stream.closed:
            return
        stream.last = segment
        if segment.flags & FIN and not stream._fin:
            stream._fin = _Piece(start + length, start + length, None, segment, now_ns)
        if not stream._joining and stream._held and stream._held[0].start == stream._next:
            stream._moved_ns = now_ns
            stream._deliver(events)
        self._settle(stream, events)
        while self._waiting_bytes > MAX_TOTAL_HELD_BYTES:
            self._settle(next(iter(self._waiting)), events, give_up=True)

    def _settle(self, stream: Stream, events: list[Event], *, give_up: bool = False) -> None:
        """Stop waiting where a limit says so, and close the stream if it is over."""
        while (piece := stream._awaited()) and (give_up or self._is_overdue(stream, piece)):
            stream._stop_waiting(piece, events)
        if not piece and not stream.closed:
            if stream._fin:
                _close(stream, stream._fin.segment, "fin", events)
            # Data that was under way when the other side reset the connection still comes.
            elif stream._reset and (give_up or abs(self._now_ns - stream._reset.arrived_ns) >= self._reorder_wait_ns):
                _close(stream, stream._reset.segment, "reset", events)
        self._account(stream, waiting=not stream.closed and bool(piece or stream._reset))

    def _is_overdue(self, stream: Stream, piece: _Piece) -> bool:
        if stream._held_bytes > MAX_HELD_BYTES:
            return True
        if stream._joining:
            return len(stream._held) >= JOIN_SEGMENTS or abs(self._now_ns - stream._moved_ns) >= self._reorder_wait_ns
        # What the peer has acknowledged will not be sent again, so only a reordered capture could still bring it.
        wait_ns = self._reorder_wait_ns if stream._peer_has(piece.start) else HOLE_WAIT_NS
        waited_ns = min(abs(self._now_ns - piece.arrived_ns), abs(self._now_ns - stream._moved_ns))
        return waited_ns >= wait_ns or len(stream._held) > MAX_HELD_SEGMENTS

    def _account(self, stream: Stream, *, waiting: bool) -> None:
        self._waiting_bytes -= self._waiting.get(stream, 0)
        if waiting:
            # Twice, since a trimmed piece keeps its whole segment too.
            self._waiting[stream] = 2 * stream._held_bytes + _PIECE_OVERHEAD_BYTES * len(stream._held)
            self._waiting_bytes += self._waiting[stream]
        else:
            self._waiting.pop(stream, None)

    def _remove(self, stream: Stream, reason: CloseReason) -> list[Event]:
        events: list[Event] = []
        del self._streams[stream.source, stream.destination]
        if not stream.closed:
            self._settle(stream, events, give_up=True)
        if not stream.closed:
            _close(stream, stream.last, reason, events)
        return events


def _belongs(segment: Segment, stream: Stream) -> bool:
    """Whether the segment is of this stream, and not of a later connection between the same ports."""
    if segment.flags & SYN:
        if stream._joining and (first := stream._awaited()):
            return 0 <= distance_32(first.start, segment.sequence + 1) <= MAX_HELD_BYTES
        # Some equipment starts every connection at the same number.
        after_data = stream._next > stream._first and _between(stream.last, segment) > SECOND_NS
        return distance_32(stream._first, segment.sequence + 1) == 0 and not (
            stream.closed or stream._reset or after_data
        )
    if stream.ignored:
        return True
    ahead = distance_32(segment.sequence, stream._next)
    if abs(ahead) > MAX_HELD_BYTES and abs(_between(stream.last, segment)) > IDLE_NS:
        return False
    if stream.closed and segment.length and ahead + segment.length > (1 if stream._fin else 0):
        return False
    if stream.closed and segment.length > 1 and _has_fallen_silent(stream, segment):
        return False
    return ahead > -FARTHEST_BACK and (stream._joining or stream._next + ahead >= stream.oldest)


def _has_fallen_silent(stream: Stream, segment: Segment) -> bool:
    """Whether the sender of a closed stream can no longer be repeating its bytes."""
    if reset := stream._reset and stream._reset.segment:
        return _between(reset, segment) > (REORDER_WAIT_NS if reset.source == stream.source else _LONGEST_BACKOFF_NS)
    return stream._peer_has(stream._next) and _between(stream.last, segment) > _LONGEST_BACKOFF_NS


def _is_heeded(reset: Segment, stream: Stream | None, peer: Stream | None) -> bool:
    """RFC 9293 3.5.3: a reset counts if it lies in the window, or answers a SYN."""
    if stream is None or stream.ignored:
        return True
    if peer and reset.flags & ACK and peer.last.flags & SYN and distance_32(reset.acknowledgement, peer._next) == 0:
        return True
    known = stream._next, stream._acknowledged, stream.last.sequence
    return any(abs(distance_32(reset.sequence, each)) <= _WINDOW_BYTES for each in known if each is not None)


def _between(earlier: Segment, later: Segment) -> int:
    return (later.time_ns or 0) - (earlier.time_ns or 0)


def _close(stream: Stream, segment: Segment, reason: CloseReason, events: list[Event]) -> None:
    stream.closed = True
    events.append(Close(stream, segment.frame, segment.time_ns, reason, segment))


def _in_time_order(batches: Iterable[list[Event]]) -> list[Event]:
    """Interleave the events of several streams, keeping each stream's own order."""
    return list(heapq.merge(*filter(None, batches), key=lambda event: (event.time_ns or 0, event.frame)))
