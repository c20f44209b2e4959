"""The reorder buffer: RTP audio of any packet length and order in, steady frames out."""

from railgram.protocols.voice import pcm
from railgram.protocols.voice.g711 import SAMPLE_RATE
from railgram.protocols.voice.pcm import Samples
from railgram.protocols.voice.serial import sequence_step, timestamp_step
from railgram.protocols.voice.settings import SAMPLES_PER_MS, GatewaySettings

_MAX_AHEAD = 2 * SAMPLE_RATE
_MAX_PACKETS = 512
# Further back than this, a sequence number is a sender that restarted (RFC 3550 appendix A.1).
_MAX_MISORDER = 100


class ReorderBuffer:
    """Positions are samples since the buffer was made; each `pull` moves on by one frame."""

    def __init__(self, settings: GatewaySettings) -> None:
        self._frame = settings.frame_samples
        self._depth = settings.reorder_ms * SAMPLES_PER_MS
        self._waiting: dict[int, Samples] = {}
        self._cursor = 0
        self._sequence = self._timestamp = self._start = self._end = 0  # of the newest packet
        self.ssrc: int | None = None
        self.late = 0
        """Packets that came after their turn."""
        self.overflowed = 0

    def push(self, ssrc: int, sequence: int, timestamp: int, samples: Samples) -> None:
        start = self._start + timestamp_step(timestamp, self._timestamp)
        step = sequence_step(sequence, self._sequence)
        restarted = ssrc != self.ssrc or step < -_MAX_MISORDER
        if restarted or step > 0:
            if restarted or not self._fits(start):
                # Newer speech is moved rather than dropped: a gap is better than a lost syllable.
                start = max(self._cursor + self._depth, self._end)
            if start > self._cursor + _MAX_AHEAD:
                self.overflowed += 1
                return
            self.ssrc, self._sequence, self._timestamp = ssrc, sequence, timestamp
            self._start, self._end = start, start + len(samples)
        elif start + len(samples) <= self._cursor or start > self._start:
            self.late += 1
            return
        if len(self._waiting) < _MAX_PACKETS:
            self._waiting.setdefault(start, samples)
        else:
            self.overflowed += 1

    def _fits(self, start: int) -> bool:
        if start < self._cursor:
            self.late += self._end <= start
            return False
        if not self._waiting:
            # Between talk spurts, delay that has built up is given back.
            return start <= self._cursor + self._depth + self._frame
        return self._start < start <= self._cursor + _MAX_AHEAD

    def pull(self) -> Samples | None:
        """The next frame, with zeros for what is missing; None if all of it is."""
        first, frame = self._cursor, None
        self._cursor = last = first + self._frame
        # Latest first, so that where packets overlap the earlier stays.
        for start in sorted((start for start in self._waiting if start < last), reverse=True):
            samples = self._waiting[start]
            if frame is None:
                frame = pcm.silence(self._frame)
            piece = samples[max(first - start, 0) : last - start]
            offset = max(start - first, 0)
            frame[offset : offset + len(piece)] = piece
            if start + len(samples) <= last:
                del self._waiting[start]
        return frame
