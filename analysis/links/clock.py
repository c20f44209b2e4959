"""The tracker's clock, which only the frames of links move. The kernel and the slow lane both keep it with these."""

from __future__ import annotations

from railgram.analysis.links.rows import ClockRow
from railgram.support.kernels import inner

IDLE_S = 120.0
"""After so long without a frame, a link is put to rest."""
_SWEEP_S = 30.0


@inner
def is_tick(clock: ClockRow, time: float) -> bool:
    return time >= clock.next_tick


@inner
def is_sweep_due(clock: ClockRow, time: float) -> bool:
    return abs(time - clock.swept) >= _SWEEP_S


@inner
def start_tick(clock: ClockRow, time: float) -> None:
    clock.tick, clock.next_tick = time, time // 1.0 + 1.0


@inner
def pass_time(clock: ClockRow, frame: int, time: float) -> None:
    clock.now, clock.frame = time, frame
    clock.frames += 1
