"""One direction of a TCP connection to frames, of whichever protocol it turns out to carry."""

from __future__ import annotations

from collections import deque
from functools import cache
from typing import NamedTuple, Protocol

from railgram.captures.net.packets import Segment
from railgram.captures.net.tcp import Chunk, Gap
from railgram.captures.registry import codec_named
from railgram.schema import Finding, Text
from railgram.schema.cutting import Cutter, Framing, Piece

GIVE_UP_BYTES = 256 << 10
_MAX_UNDECIDED = 64
_MAX_CHUNKS_REMEMBERED = 1 << 17
_FARTHEST_END = 256 << 10  # a cutter holds two frames at most, so none that it has yet to give ends further back


class PieceCutter(Protocol):
    def feed(self, data: bytes) -> list[Piece]: ...
    def flush(self) -> list[Piece]: ...


@cache
def _framings() -> dict[str, Framing]:
    from railgram.protocols.cbtc import ats_stream
    from railgram.protocols.rssp2 import stream

    return {"rssp2": stream.FRAMING, "ats-ats": ats_stream.FRAMING}


def _cutters(from_start: bool) -> dict[str, PieceCutter]:
    from railgram.protocols.voice.sip_stream import SipCutter

    return {
        **{name: Cutter(framing, from_start=from_start) for name, framing in _framings().items()},
        "sip": SipCutter(),
    }


class StreamFrame(NamedTuple):
    codec: str
    data: bytes
    missing: int
    segment: Segment
    findings: list[Finding]
    """What the capture lacks just before this frame."""
    first: bool = False
    """Of its stream, so that what was known of an earlier connection between these ports no longer holds."""


class StreamFollower:
    """Every protocol's cutter sees the bytes until one of them finds a frame."""

    def __init__(self, codec: str | None = None, *, from_start: bool = False) -> None:
        self._cutters, self._from_start = _cutters(from_start), from_start
        self._undecided: dict[str, list[tuple[Piece, Segment, Gap | None]]] = {name: [] for name in self._cutters}
        self._first = True
        self.codec = codec if codec in self._cutters else None
        if self.codec:
            self._cutters = {self.codec: self._cutters[self.codec]}
        self.size = 0
        self.pending: list[Finding] = []
        """Findings that wait for the next frame."""
        self._chunks: deque[tuple[int, Segment]] = deque(maxlen=_MAX_CHUNKS_REMEMBERED)
        self._after_gap = False

    @property
    def hopeless(self) -> bool:
        return self.codec is None and self.size > GIVE_UP_BYTES

    def feed(self, chunk: Chunk) -> list[StreamFrame]:
        self.size += len(chunk.data)
        self._chunks.append((self.size, chunk.segment))
        frames = self._frames({name: cutter.feed(chunk.data) for name, cutter in self._cutters.items()}, None)
        if not frames:
            # Only where and when a segment was seen is needed later.
            self._chunks[-1] = self.size, chunk.segment._replace(payload=b"")
            while self._chunks[0][0] < self.size - _FARTHEST_END:
                self._chunks.popleft()
        return frames

    def interrupt(self, gap: Gap | None) -> list[StreamFrame]:
        """A hole, or with None the end."""
        frames = self._frames({name: cutter.flush() for name, cutter in self._cutters.items()}, gap)
        self._chunks.clear()
        if gap and not gap.snapped:
            self._note(_gap_finding(gap))
        self._after_gap = gap is not None
        return frames

    def _note(self, finding: Finding) -> None:
        if len(self.pending) < 8:
            self.pending.append(finding)

    def _frames(self, cut: dict[str, list[Piece]], gap: Gap | None) -> list[StreamFrame]:
        if self.codec:
            placed = self._placed(cut[self.codec], gap)
        else:
            for name, pieces in cut.items():
                self._undecided[name] = self._undecided[name][-_MAX_UNDECIDED:] + self._placed(pieces, gap)
            self.codec = next((name for name in cut if cut[name] and self._proves(name)), None)
            if self.codec is None:
                return []
            placed, self._cutters = self._undecided[self.codec], {self.codec: self._cutters[self.codec]}
            self._undecided = {}
        frames = []
        for (kind, data, size, _), segment, ending in placed:
            snapped = kind == "part" and ending is not None and ending.snapped
            if kind in ("frame", "damaged") or snapped:
                missing = max(size - len(data), 0 if size else ending.size) if snapped and ending else 0
                frames.append(StreamFrame(self.codec, data, missing, segment, self.pending, self._first))
                self.pending, self._first = [], False
            else:
                self._note(_part_finding(len(data)) if kind == "part" else _skipped_finding(size, self._after_gap))
        return frames

    def _placed(self, pieces: list[Piece], gap: Gap | None) -> list[tuple[Piece, Segment, Gap | None]]:
        """Each piece with the segment that held its last byte."""
        placed, chunks = [], self._chunks if self.codec or not pieces else self._chunks.copy()
        for piece in pieces:
            while len(chunks) > 1 and chunks[0][0] < piece.end:
                chunks.popleft()
            placed.append((piece, chunks[0][1], gap))
        return placed

    def _proves(self, name: str) -> bool:
        """In mid-stream a lone header could be someone's data, so it needs a sound body or a second header."""
        pieces = [piece for piece, _, _ in self._undecided[name] if piece.kind != "skipped"]
        if name not in _framings():
            return any(piece.kind != "damaged" for piece in pieces)
        codec = codec_named(name)
        likely = [piece for piece in pieces if codec.recognise(piece.data)]
        if len(likely) != 1:
            return bool(likely)
        return self._from_start or likely[0].kind == "part" or codec.inspect(likely[0].data, {}).valid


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
