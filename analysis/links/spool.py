"""The payloads of new frames, set down in order for a reader that takes many at once."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from railgram.analysis.links.frames import LinkFrame
from railgram.analysis.links.link import Link
from railgram.support.kernel_bytes import copy_bytes
from railgram.support.kernel_tables import Table
from railgram.support.kernels import Bytes, Row, inner, row

_ENTRIES, _BYTES = 1 << 14, 1 << 21
LONGEST = 1 << 16
"""Of a longer payload, only so much is set down."""


@row
class Spooled(Row):
    channel: int
    frame: int
    time: float
    frames: int
    """How many of its sender's frames it stands for."""
    start: int
    size: int


@row
class Filled(Row):
    entries: int
    bytes: int


class Spool(NamedTuple):
    filled: Table[Filled]
    entries: Table[Spooled]
    data: Bytes

    @classmethod
    def blank(cls) -> Spool:
        return cls(Table(Filled, 1), Table(Spooled, _ENTRIES), np.empty(_BYTES + LONGEST, np.uint8))


class PayloadReader(Protocol):
    spool: Spool

    def channel(self, link: Link, frame: LinkFrame) -> int:
        """The number under which payloads of frames like this one are to be set down, or `NONE`."""

    def add(self, channel: int, frame: int, time: float, payload: bytes) -> None:
        """From the slow lane."""

    def drain(self) -> None:
        """Read the spool and empty it."""


@inner
def is_spool_full(spool: Spool) -> bool:
    return spool.filled[0].entries >= len(spool.entries) or spool.filled[0].bytes + LONGEST > len(spool.data)


@inner
def set_down(spool: Spool, channel: int, frame: int, time: float, data: Bytes, start: int, end: int) -> None:
    """The spool must not be full."""
    filled = spool.filled[0]
    entry = spool.entries[filled.entries]
    entry.channel, entry.frame, entry.time, entry.frames = channel, frame, time, 1
    entry.start, entry.size = filled.bytes, min(end - start, LONGEST)
    copy_bytes(spool.data, entry.start, data, start, entry.size)
    filled.entries += 1
    filled.bytes += entry.size
