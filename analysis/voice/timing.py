"""What the times and timestamps of a stream show: jitter (RFC 3550 appendix A.8), jumps, and a hint of SRTP."""

from railgram.support.kernels import Row, inner, row
from railgram.support.wrapping import distance_32

JUMP_MS = 10_000
"""A timestamp that disagrees with the arrival time by more than this has jumped."""
SLACK_MS = 200
"""One that goes back by more than this has jumped too. After a restart or a hold, one so far off starts anew."""
PAUSE_NS = 2 * 10**9
"""A stream that is silent for longer may have ended."""
_SRTP_TAG_BYTES = (4, 10, 16)


@row
class Timing(Row):
    clock_rate: int
    last_time: int
    last_timestamp: int
    """These three are of the last packet that had a time and a known clock rate."""
    jitter_ms: float
    jitter_sum: float
    jitter_count: int
    max_jitter_ms: float
    max_jitter_frame: int
    max_jitter_time: int
    audio_end: int
    """The timestamp that follows the last packet of G.711."""
    tagged: int
    """Packets of G.711 that were longer than their audio by the size of an authentication tag."""


@inner
def transit_change_ms(timing: Timing, time: int, timestamp: int) -> float:
    """How much longer or shorter this packet was under way than the last one."""
    sent_ms = distance_32(timestamp, timing.last_timestamp) * (1000 / timing.clock_rate)
    return abs((time - timing.last_time) / 1e6 - sent_ms)


@inner
def goes_back(timing: Timing, timestamp: int) -> bool:
    return distance_32(timestamp, timing.last_timestamp) * 1000 < -SLACK_MS * timing.clock_rate


@inner
def add_jitter(timing: Timing, change_ms: float, frame: int, time: int) -> None:
    timing.jitter_ms += (change_ms - timing.jitter_ms) / 16
    timing.jitter_sum += timing.jitter_ms
    if timing.jitter_ms > timing.max_jitter_ms or timing.jitter_count == 0:
        timing.max_jitter_ms, timing.max_jitter_frame, timing.max_jitter_time = timing.jitter_ms, frame, time
    timing.jitter_count += 1


@inner
def add_samples(timing: Timing, timestamp: int, samples: int) -> None:
    if timing.audio_end - timestamp in _SRTP_TAG_BYTES:
        timing.tagged += 1
    timing.audio_end = timestamp + samples
