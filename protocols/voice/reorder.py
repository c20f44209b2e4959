"""The reorder buffer: RTP audio of any packet length and order in, steady frames out."""

from railgram.protocols.voice import pcm
from railgram.protocols.voice.g711 import SAMPLE_RATE
from railgram.protocols.voice.pcm import Samples
from railgram.protocols.voice.rtp import MAX_MISORDER
from railgram.protocols.voice.settings import SAMPLES_PER_MS, GatewaySettings
from railgram.support.wrapping import distance_16, distance_32

_MAX_AHEAD = 2 * SAMPLE_RATE
_MAX_PACKETS = 512
_RUN_OF_A_RESTART = 3
"""So many old numbers in a row, with no newer packet between them, are a sender that restarted."""


class ReorderBuffer:
    """Positions are samples since the buffer was made; each `pull` moves on by one frame."""

    def __init__(self, settings: GatewaySettings) -> None:
        self._frame = settings.frame_samples
        self._depth = settings.reorder_ms * SAMPLES_PER_MS
        self._waiting: dict[int, Samples] = {}
        self._cursor = 0
        self._sequence = self._timestamp = self._start = self._end = 0  # of the newest packet
        self._set_aside: list[tuple[int, int, Samples]] = []
        self.ssrc: int | None = None
        self.late = 0
        """Packets that came after their turn."""
        self.overflowed = 0

    def push(self, ssrc: int, sequence: int, timestamp: int, samples: Samples) -> None:
        start = self._start + distance_32(timestamp, self._timestamp)
        step = distance_16(sequence, self._sequence)
        # An old number with newer audio, or with other audio than it had, is no late packet and no copy.
        is_new_audio = step <= 0 and (start >= self._end or self._is_taken(start, samples))
        restarted = ssrc != self.ssrc or step < -MAX_MISORDER or is_new_audio
        if restarted or step > 0:
            self._set_aside.clear()
            if restarted or not self._fits(start):
                # Newer speech is moved rather than dropped: a gap is better than a lost syllable.
                start = max(self._cursor + self._depth, self._end)
            if start > self._cursor + _MAX_AHEAD:
                self.overflowed += 1
                return
            self.ssrc, self._sequence, self._timestamp = ssrc, sequence, timestamp
            self._start, self._end = start, start + len(samples)
        elif start + len(samples) <= self._cursor or start > self._start:
            self._put_aside(ssrc, sequence, timestamp, samples)
            return
        if len(self._waiting) < _MAX_PACKETS:
            self._waiting.setdefault(start, samples)
        else:
            self.overflowed += 1

    def _is_taken(self, start: int, samples: Samples) -> bool:
        return start in self._waiting and self._waiting[start].tobytes() != samples.tobytes()

    def _put_aside(self, ssrc: int, sequence: int, timestamp: int, samples: Samples) -> None:
        """It counts as late, unless the next ones show that it was the first after a restart."""
        self.late += 1
        step = distance_16(sequence, self._set_aside[-1][0]) if self._set_aside else 1
        if step == 0:
            return
        if not 0 < step <= _RUN_OF_A_RESTART:
            self._set_aside.clear()
        self._set_aside.append((sequence, timestamp, samples))
        if len(run := self._set_aside) == _RUN_OF_A_RESTART:
            self.late, self.ssrc, self._set_aside = self.late - len(run), None, []
            for packet in run:
                self.push(ssrc, *packet)

    def _fits(self, start: int) -> bool:
        if start < self._cursor:
            self.late += self._end <= start
            return False
        if not self._waiting:
            # Between talk spurts, delay that has built up is given back.
            return start <= self._cursor + self._depth + self._frame
        return self._end <= start <= self._cursor + _MAX_AHEAD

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
