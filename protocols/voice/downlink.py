"""Wired speech to the radio: voice detection, pre-roll, conversion, key up and key down."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal, Protocol

from railgram.protocols.voice import pcm
from railgram.protocols.voice.pcm import Samples
from railgram.protocols.voice.settings import GatewaySettings

Detector = Callable[[Samples], bool]
"""Says whether one frame is active. It is given every frame of a call in order, so it may keep state."""

KeyDownReason = Literal["silence", "max_transmit", "preempted", "forced_release", "ended"]
ClipReason = Literal["undetected", "blocked", "max_transmit", "forced_release"]


class Vocoder(Protocol):
    """Converts between one block of 8 kHz samples and whatever the base station takes."""

    def encode(self, block: Samples) -> bytes:
        """One block of samples as the base station takes it."""

    def decode(self, data: bytes) -> Samples:
        """The samples of one block from the base station."""


class PcmVocoder:
    """Passes 16-bit little-endian samples through."""

    def encode(self, block: Samples) -> bytes:
        return pcm.to_bytes(block)

    def decode(self, data: bytes) -> Samples:
        return pcm.from_bytes(data)


@dataclass(frozen=True)
class KeyUp:
    """The radio's transmitter is keyed."""

    first_frame: int
    """Where the pre-roll starts."""
    key_frame: int


@dataclass(frozen=True)
class Block:
    """One block of encoded speech for the radio."""

    data: bytes


@dataclass(frozen=True)
class KeyDown:
    """The radio's transmitter is released at the end of a stretch of speech."""

    first_frame: int
    key_frame: int
    end_frame: int
    """The first frame that was not sent."""
    reason: KeyDownReason


@dataclass(frozen=True)
class Clipped:
    """Active frames in a row that the radio did not send."""

    first_frame: int
    end_frame: int
    reason: ClipReason


DownlinkEvent = KeyUp | Block | KeyDown | Clipped


class Downlink:
    """One call's transmitter. Frames are numbered from 0."""

    def __init__(
        self, settings: GatewaySettings, detector: Detector | None = None, vocoder: Vocoder | None = None
    ) -> None:
        self.settings = settings
        self.vocoder = vocoder or PcmVocoder()
        self._detector = detector or partial(pcm.is_loud, threshold=settings.threshold)
        self._window: deque[bool] = deque(maxlen=settings.window)
        self._preroll: deque[tuple[int, Samples, bool]] = deque()
        self._spurt: KeyUp | None = None
        self._locked_out: ClipReason | None = None
        self._quiet_frames = 0
        self._unsent = bytearray()
        self._clipped: Clipped | None = None
        self._events: list[DownlinkEvent] = []
        self.frames = 0
        self.active_frames = 0

    @property
    def keyed(self) -> bool:
        """Whether the transmitter is keyed."""
        return self._spurt is not None

    @property
    def hanging(self) -> bool:
        """Keyed, and only waiting for speech to resume."""
        return self.keyed and self._quiet_frames > 0

    def push(self, frame: Samples, *, blocked: bool = False) -> list[DownlinkEvent]:
        """Take the next frame. While `blocked`, the channel is another's and nothing is kept for later."""
        number, active = self.frames, bool(self._detector(frame))
        self.frames += 1
        self.active_frames += active
        self._quiet_frames = 0 if active else self._quiet_frames + 1
        if self._spurt:
            self._send(frame)
            self._key_down_if_due(self._spurt)
        elif self._locked_out or blocked:
            self._forget("blocked")
            self._drop(number, active, self._locked_out or "blocked")
            if self._quiet_frames >= self.settings.hang:
                self._locked_out = None
        else:
            self._listen(number, frame, active)
        return self._take_events()

    def skip(self, frames: int) -> list[DownlinkEvent]:
        """Take a stretch of silence of any length, in a time that does not depend on the length."""
        settling = min(frames, self.settings.hang + self.settings.window + self.settings.preroll)
        silence = pcm.silence(self.settings.frame_samples)
        events = [event for _ in range(settling) for event in self.push(silence)]
        if frames > settling:
            events += self.stop("silence")
            self.frames += frames - settling
            # The silence just before the next speech is its pre-roll.
            numbers = range(self.frames - self.settings.preroll, self.frames)
            self._preroll.extend((number, silence, False) for number in numbers)
        return events

    def stop(self, reason: KeyDownReason) -> list[DownlinkEvent]:
        """Key down now. After a forced release, the talker must fall silent before keying up again."""
        if self._spurt:
            self._key_down(self._spurt, reason)
        self._forget("undetected")
        self._end_clipped_run()
        return self._take_events()

    def _listen(self, number: int, frame: Samples, active: bool) -> None:
        self._window.append(active)
        self._preroll.append((number, frame, active))
        if len(self._preroll) > self.settings.preroll:
            oldest, _, was_active = self._preroll.popleft()
            self._drop(oldest, was_active, "undetected")
        if sum(self._window) >= self.settings.window_active:
            self._end_clipped_run()
            self._spurt = KeyUp(self._preroll[0][0], number)
            self._events.append(self._spurt)
            while self._preroll:
                self._send(self._preroll.popleft()[1])
            self._window.clear()

    def _key_down_if_due(self, spurt: KeyUp) -> None:
        if self._quiet_frames >= self.settings.hang:
            self._key_down(spurt, "silence")
        elif self.settings.seconds(self.frames - spurt.first_frame) >= self.settings.max_transmit_s:
            self._key_down(spurt, "max_transmit")

    def _key_down(self, spurt: KeyUp, reason: KeyDownReason) -> None:
        self._send(pcm.silence(-(len(self._unsent) // 2) % self.settings.block_samples))
        self._events.append(KeyDown(spurt.first_frame, spurt.key_frame, self.frames, reason))
        self._spurt = None
        if reason == "max_transmit" or reason == "forced_release":
            self._locked_out, self._quiet_frames = reason, 0

    def _send(self, samples: Samples) -> None:
        self._unsent += pcm.to_bytes(samples)
        size = 2 * self.settings.block_samples
        while len(self._unsent) >= size:
            self._events.append(Block(self.vocoder.encode(pcm.from_bytes(bytes(self._unsent[:size])))))
            del self._unsent[:size]

    def _forget(self, reason: ClipReason) -> None:
        self._window.clear()
        while self._preroll:
            number, _, active = self._preroll.popleft()
            self._drop(number, active, reason)

    def _drop(self, number: int, active: bool, reason: ClipReason) -> None:
        run = self._clipped
        if active and run and (run.end_frame, run.reason) == (number, reason):
            self._clipped = Clipped(run.first_frame, number + 1, reason)
        else:
            self._end_clipped_run()
            self._clipped = Clipped(number, number + 1, reason) if active else None

    def _end_clipped_run(self) -> None:
        if self._clipped:
            self._events.append(self._clipped)
            self._clipped = None

    def _take_events(self) -> list[DownlinkEvent]:
        events, self._events = self._events, []
        return events
