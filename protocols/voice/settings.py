"""Every number of the gateway. None is a DRTD requirement: no public source gives any."""

from dataclasses import dataclass

from railgram.protocols.voice.g711 import SAMPLE_RATE
from railgram.support.findings import InputError, Text

SAMPLES_PER_MS = SAMPLE_RATE // 1000

_RANGES = {
    "frame_ms": (5, 120),
    "block_ms": (5, 1000),
    "reorder_ms": (0, 1000),
    "threshold": (0, 32767),
    "window": (1, 1000),
    "window_active": (1, 1000),
    "preroll": (1, 1000),
    "hang": (1, 100_000),
    "max_transmit_s": (0.001, 86_400),
}


@dataclass(frozen=True)
class GatewaySettings:
    """The gateway's timers and levels."""

    frame_ms: int = 20
    """The unit of mixing and detection, and the length of each RTP packet sent."""
    block_ms: int = 60
    """The unit of the radio side."""
    reorder_ms: int = 60
    threshold: int = 328
    """The RMS, without DC, from which a frame is active. 328 is -40 dBov."""
    window: int = 5
    window_active: int = 3
    """Key up when this many of the last `window` frames are active."""
    preroll: int = 9
    """Frames sent at key-up, the one that caused it included."""
    hang: int = 30
    """Key down after this many inactive frames in a row."""
    max_transmit_s: float = 60
    own_voice: bool = False
    """Send each party the full mix, which it hears as an echo."""

    def __post_init__(self) -> None:
        for name, (lowest, highest) in _RANGES.items():
            if not lowest <= getattr(self, name) <= highest:
                raise InputError(
                    Text(
                        f"{name} must be {lowest} to {highest}, not {getattr(self, name)}",
                        f"{name}应为{lowest}至{highest}，实为{getattr(self, name)}",
                    )
                )
        if self.window_active > self.window:
            raise InputError(
                Text(
                    f"window_active ({self.window_active}) cannot be more than window ({self.window})",
                    f"window_active（{self.window_active}）不能大于window（{self.window}）",
                )
            )

    @property
    def frame_samples(self) -> int:
        """The samples in one frame."""
        return self.frame_ms * SAMPLES_PER_MS

    @property
    def block_samples(self) -> int:
        """The samples in one block."""
        return self.block_ms * SAMPLES_PER_MS

    def seconds(self, frames: int) -> float:
        """How long so many frames last."""
        return frames * self.frame_ms / 1000
