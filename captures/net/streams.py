"""One direction of a TCP connection to frames, of whichever protocol it turns out to carry."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

from railgram.captures.net.packets import Segment, Tally
from railgram.captures.net.tcp import Chunk, Close, Event, Gap, Start, Stream
from railgram.captures.registry import families, family_named
from railgram.captures.site import Site
from railgram.schema import Finding, Text
from railgram.schema.cutting import Cutter, Piece, PieceCutter
from railgram.schema.family import Family

GIVE_UP_BYTES = 256 << 10
_MAX_UNDECIDED = 64
_MAX_CHUNKS_REMEMBERED = 1 << 17
_FARTHEST_END = 256 << 10  # a cutter holds two frames at most, so none that it has yet to give ends further back


class StreamFrame(NamedTuple):
    family: Family
    data: bytes
    missing: int
    segment: Segment
    findings: list[Finding]
    """What the capture lacks just before this frame."""
    sequence: int
    """Of its first byte."""
    first: bool = False
    """Of its stream, so that what was known of an earlier connection between these ports no longer holds."""


class _Placed(NamedTuple):
    piece: Piece
    segment: Segment
    """That which held its last byte."""
    gap: Gap | None
    sequence: int


class StreamFollower:
    """Every protocol's cutter sees the bytes until one of them finds a frame."""

    def __init__(self, candidates: list[Family], named: Family | None = None, *, from_start: bool = False) -> None:
        self.family, self._from_start, self._first = named, from_start, True
        self._cutters = {each: _cutter(each, from_start) for each in ([named] if named else candidates)}
        self._undecided: dict[Family, list[_Placed]] = {each: [] for each in self._cutters}
        self.size = 0
        self._origin = 0
        """What makes a sequence number of a count of bytes fed."""
        self.pending: list[Finding] = []
        """Findings that wait for the next frame."""
        self._chunks: deque[tuple[int, Segment]] = deque(maxlen=_MAX_CHUNKS_REMEMBERED)
        self._after_gap = False

    @property
    def hopeless(self) -> bool:
        return self.family is None and self.size > GIVE_UP_BYTES

    @property
    def unfinished(self) -> bytes | None:
        """The start of the next frame. None unless others could cut the stream from here on, until `resume`."""
        cutter = self._cutters[self.family] if self.family and not (self._first or self.pending) else None
        return cutter.unfinished if isinstance(cutter, Cutter) else None

    def resume(self, unfinished: bytes, last: Segment) -> None:
        (cutter,) = self._cutters.values()
        assert isinstance(cutter, Cutter)
        cutter.resume(unfinished)
        self._chunks.clear()
        self._chunks.append((self.size, last))

    def feed(self, chunk: Chunk) -> list[StreamFrame]:
        self._origin = chunk.position - self.size
        self.size += len(chunk.data)
        self._chunks.append((self.size, chunk.segment))
        frames = self._frames({each: cutter.feed(chunk.data) for each, cutter in self._cutters.items()}, None)
        if not frames:
            # Only where and when a segment was seen is needed later.
            self._chunks[-1] = self.size, chunk.segment._replace(payload=b"")
            while self._chunks[0][0] < self.size - _FARTHEST_END:
                self._chunks.popleft()
        return frames

    def interrupt(self, gap: Gap | None) -> list[StreamFrame]:
        """A hole, or with None the end."""
        frames = self._frames({each: cutter.flush() for each, cutter in self._cutters.items()}, gap)
        self._chunks.clear()
        if gap and not gap.snapped:
            self._note(_gap_finding(gap))
        self._after_gap = gap is not None
        return frames

    def _note(self, finding: Finding) -> None:
        if len(self.pending) < 8:
            self.pending.append(finding)

    def _frames(self, cut: dict[Family, list[Piece]], gap: Gap | None) -> list[StreamFrame]:
        if self.family:
            placed = self._placed(cut[self.family], gap)
        else:
            for each, pieces in cut.items():
                self._undecided[each] = self._undecided[each][-_MAX_UNDECIDED:] + self._placed(pieces, gap)
            self.family = next((each for each in cut if cut[each] and self._proves(each)), None)
            if self.family is None:
                return []
            placed, self._cutters = self._undecided[self.family], {self.family: self._cutters[self.family]}
            self._undecided = {}
        frames = []
        for (kind, data, size, _), segment, ending, sequence in placed:
            snapped = kind == "part" and ending is not None and ending.snapped
            if kind in ("frame", "damaged") or snapped:
                missing = max(size - len(data), 0 if size else ending.size) if snapped and ending else 0
                frames.append(StreamFrame(self.family, data, missing, segment, self.pending, sequence, self._first))
                self.pending, self._first = [], False
            else:
                self._note(_part_finding(len(data)) if kind == "part" else _skipped_finding(size, self._after_gap))
        return frames

    def _placed(self, pieces: list[Piece], gap: Gap | None) -> list[_Placed]:
        placed, chunks = [], self._chunks if self.family or not pieces else self._chunks.copy()
        for piece in pieces:
            while len(chunks) > 1 and chunks[0][0] < piece.end:
                chunks.popleft()
            size = len(piece.data) if piece.kind == "part" else piece.size
            placed.append(_Placed(piece, chunks[0][1], gap, self._origin + piece.end - size))
        return placed

    def _proves(self, family: Family) -> bool:
        """In mid-stream a lone header could be someone's data, so it needs a sound body or a second header."""
        pieces = [piece for piece, *_ in self._undecided[family] if piece.kind != "skipped"]
        if not family.framing:
            return any(piece.kind != "damaged" for piece in pieces)
        likely = [piece for piece in pieces if family.codec.recognise(piece.data)]
        if len(likely) != 1:
            return bool(likely)
        return self._from_start or likely[0].kind == "part" or family.codec.inspect(likely[0].data, {}).valid


def _cutter(family: Family, from_start: bool) -> PieceCutter:
    if family.cutter:
        return family.cutter()
    assert family.framing
    return Cutter(family.framing, from_start=from_start)


class StreamFollowers:
    """A follower for each open stream that may hold frames."""

    def __init__(self, site: Site, forced: Family | None, tally: Tally, warn: Callable[[Finding], None]) -> None:
        self._site, self._forced, self._tally, self._warn = site, forced, tally, warn
        self._followers: dict[Stream, StreamFollower] = {}
        self.families: list[Family] = []
        """Those that have been cut out of a stream."""

    @cached_property
    def _candidates(self) -> list[Family]:
        return [family for family in families() if family.framing or family.cutter]

    def of(self, stream: Stream) -> StreamFollower | None:
        return self._followers.get(stream)

    def number_of(self, family: Family) -> int:
        """Its `Entry.cut_as`."""
        if family not in self.families:
            self.families.append(family)
        return self.families.index(family) + 1

    def follow(self, event: Event) -> list[StreamFrame]:
        """A stream loses its follower when it closes, or has held nothing known for too long."""
        stream = event.stream
        if isinstance(event, Start):
            port = self._site.port("tcp", stream.source.port, stream.destination.port)
            named = self._forced or (family_named(port.codec) if port else None)
            named = named if named and (named.framing or named.cutter) else None
            self._followers[stream] = StreamFollower(self._candidates, named, from_start=stream.from_syn)
        if isinstance(event, Start) or not (follower := self._followers.get(stream)):
            return []
        if isinstance(event, Chunk):
            frames = follower.feed(event)
        else:
            frames = follower.interrupt(event if isinstance(event, Gap) else None)
        if isinstance(event, Close) or follower.hopeless:
            self._close(stream, self._followers.pop(stream))
        return frames

    def _close(self, stream: Stream, follower: StreamFollower) -> None:
        if follower.family is None and follower.size:
            self._tally.count_undecoded("tcp", stream.source, stream.destination)
        where = f"{stream.source} > {stream.destination}"
        for finding in follower.pending if follower.family else ():
            en, zh = finding.text.at(where)
            self._warn(finding._replace(message=en, message_zh=zh))


def _gap_finding(gap: Gap) -> Finding:
    text = Text(f"{gap.size} bytes of this TCP stream are not in the capture", f"该TCP流有{gap.size}字节不在抓包中")
    if gap.acknowledged:
        text = Text(f"{text.en}, though the peer acknowledged them", f"{text.zh}，但对方已确认收到")
    return Finding("capture.gap", "warning", *text, found=gap.size)


def _part_finding(size: int) -> Finding:
    text = Text(f"only the first {size} bytes of a frame are in the capture", f"某一帧仅有前{size}字节在抓包中")
    return Finding("capture.partial_frame", "warning", *text, found=size)


def _skipped_finding(size: int, after_gap: bool) -> Finding:
    where = Text("after the gap", "缺口之后") if after_gap else Text("at the start of the stream", "流的开头")
    text = Text(f"{size} bytes {where.en} belong to no whole frame", f"{where.zh}有{size}字节不属于任何完整的帧")
    return Finding("capture.skipped_bytes", "info", *text, found=size)
