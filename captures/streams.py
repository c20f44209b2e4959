"""One direction of a TCP connection to frames, of whichever protocol it turns out to carry."""

from __future__ import annotations

from collections import deque
from functools import cache
from typing import NamedTuple, Protocol

from railgram.captures.packets import Segment
from railgram.captures.tcp import Chunk, Gap
from railgram.protocols.cutting import Cutter, Framing, Piece
from railgram.schema import Finding, Text

GIVE_UP_BYTES = 256 << 10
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


def _cutters() -> dict[str, PieceCutter]:
    from railgram.protocols.voice.sip_stream import SipCutter

    return {**{name: Cutter(framing) for name, framing in _framings().items()}, "sip": SipCutter()}


class StreamFrame(NamedTuple):
    codec: str
    data: bytes
    missing: int
    segment: Segment
    findings: list[Finding]
    """What the capture lacks just before this frame."""


class StreamFollower:
    """Every protocol's cutter sees the bytes until one of them finds a frame."""

    def __init__(self, codec: str | None = None) -> None:
        self._cutters = _cutters()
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
        if self.codec is None:
            found = (name for name, pieces in cut.items() if any(piece.kind in ("frame", "part") for piece in pieces))
            self.codec = next(found, None)
            if self.codec is None:
                return []
            self._cutters = {self.codec: self._cutters[self.codec]}
        frames = []
        for kind, data, size, end in cut[self.codec]:
            while len(self._chunks) > 1 and self._chunks[0][0] < end:
                self._chunks.popleft()
            snapped = kind == "part" and gap is not None and gap.snapped
            if kind in ("frame", "damaged") or snapped:
                missing = max(size - len(data), 0 if size else gap.size) if snapped and gap else 0
                frames.append(StreamFrame(self.codec, data, missing, self._chunks[0][1], self.pending))
                self.pending = []
            else:
                self._note(_part_finding(len(data)) if kind == "part" else _skipped_finding(size, self._after_gap))
        return frames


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
