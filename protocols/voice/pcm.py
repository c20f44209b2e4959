"""Arithmetic on 16-bit samples."""

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.int16]
WideSamples = NDArray[np.int64]


def from_bytes(pcm: bytes) -> Samples:
    return np.frombuffer(pcm, "<i2")


def to_bytes(samples: Samples) -> bytes:
    return samples.astype("<i2", copy=False).tobytes()


def silence(count: int) -> Samples:
    return np.zeros(count, np.int16)


def clip(total: WideSamples) -> Samples:
    """Voices are added as wide integers and clipped once, with no averaging."""
    return np.minimum(np.maximum(total, -32768), 32767).astype(np.int16)


def is_loud(frame: Samples, threshold: int) -> bool:
    """Whether the RMS without DC reaches `threshold`, exactly, in integers."""
    wide = frame.astype(np.int64)
    return len(wide) * int(wide @ wide) - int(wide.sum()) ** 2 >= (len(wide) * threshold) ** 2
