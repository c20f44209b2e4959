"""What the radio would have sent, had a capture's streams been the gateway's wired side."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from railgram.analysis.voice import timeline
from railgram.analysis.voice.streams import Stream
from railgram.captures.records import utc_text
from railgram.protocols.voice.downlink import Block, Clipped, Downlink, DownlinkEvent, KeyDown
from railgram.protocols.voice.settings import GatewaySettings

_FRAMES_AT_ONCE = 50


@dataclass
class Playout:
    settings: GatewaySettings
    start_ns: int
    offsets: list[int]
    mix_samples: int = 0
    active_frames: int = 0
    spurts: list[KeyDown] = field(default_factory=list)
    clipped: list[Clipped] = field(default_factory=list)

    @property
    def clipped_frames(self) -> int:
        return sum(run.end_frame - run.first_frame for run in self.clipped)

    def to_json(self) -> dict[str, Any]:
        seconds = self.settings.seconds
        return {
            "start": utc_text(self.start_ns),
            "frame_ms": self.settings.frame_ms,
            "offsets_samples": self.offsets,
            "mix_samples": self.mix_samples,
            "active_frames": self.active_frames,
            "clipped_frames": self.clipped_frames,
            "spurts": [
                vars(spurt) | {"key_up_s": seconds(spurt.key_frame), "key_down_s": seconds(spurt.end_frame)}
                for spurt in self.spurts
            ],
            "clipped": [vars(run) | {"start_s": seconds(run.first_frame)} for run in self.clipped],
        }


def play_out(streams: Sequence[Stream], downlink: Downlink, on_block: Callable[[bytes], None] | None = None) -> Playout:
    """Mix the streams and pass them through `downlink`. `on_block` gets what it transmits."""
    settings = downlink.settings
    result = Playout(settings, min(map(timeline.start_ns, streams), default=0), timeline.offsets(streams))
    pieces = timeline.mix([streams], _FRAMES_AT_ONCE * settings.frame_samples)
    for event in _events(pieces, downlink, result):
        if isinstance(event, Block) and on_block:
            on_block(event.data)
        elif isinstance(event, KeyDown):
            result.spurts.append(event)
        elif isinstance(event, Clipped):
            result.clipped.append(event)
    result.active_frames = downlink.active_frames
    return result


def _events(pieces: Iterable[timeline.Piece], downlink: Downlink, result: Playout) -> Iterator[DownlinkEvent]:
    size = downlink.settings.frame_samples
    for start, samples in pieces:
        yield from downlink.skip(start // size - downlink.frames)
        result.mix_samples = start + len(samples)
        for frame in np.pad(samples[:, 0], (0, -len(samples) % size)).reshape(-1, size):
            yield from downlink.push(frame)
    yield from downlink.stop("ended")
