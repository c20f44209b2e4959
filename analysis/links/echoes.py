"""What a packet's echo fields say. The kernel and the slow lane both ask here."""

from __future__ import annotations

from railgram.analysis.links.rows import NONE, LinkRow, ReceiverRow
from railgram.support.kernels import inner

NO_ECHO = 0xFFFFFFFF
"""Until the sender has heard its peer."""
AGE_EVERY = 16
"""One packet in so many has its age put into the figures."""
BAD_ECHO = -2


@inner
def packet_age(
    link: LinkRow,
    own: ReceiverRow,
    peer: ReceiverRow,
    time: float,
    sampled: bool,
    sequence: int,
    echo: int,
    at_receipt: int,
) -> int:
    """In ms: the round trip less the time that the sender held the peer's packet.

    `NONE` if it cannot be known or need not be, and `BAD_ECHO` if the peer cannot have sent what is echoed.
    """
    if 0 <= (peer.sequence - echo) * peer.cycle_ms < link.delay_warning * 1000 and not sampled:
        return NONE
    if peer.sequence == NONE or peer.held != 0 or peer.in_doubt != 0 or peer.cycle_ms == 0:
        return NONE
    # A frame from before the peer's last was held until its sender's restart was certain.
    if echo == NO_ECHO or at_receipt == NO_ECHO or peer.time > time:
        return NONE
    # An echo from before the peer's restart says nothing of this packet.
    restarted = peer.began > link.first + link.timeout and time - max(own.began, peer.began) <= 2 * link.timeout
    if echo > peer.sequence:
        reached = peer.sequence + (time - peer.time) * 1000 / peer.cycle_ms + 2
        return BAD_ECHO if echo > reached and not restarted else NONE
    if (restarted and echo < peer.first_sequence) or at_receipt > sequence:
        return NONE
    return max((peer.sequence - echo) * peer.cycle_ms - (sequence - at_receipt) * own.cycle_ms, 0)


@inner
def is_old(link: LinkRow, own: ReceiverRow, peer: ReceiverRow, age: int) -> bool:
    """Both counters move in whole cycles, so that much of an age is no delay."""
    return age / 1000 >= min(link.delay_warning + (peer.cycle_ms + own.cycle_ms) / 1000, link.timeout)


@inner
def echo_lag(link: LinkRow, own: ReceiverRow, peer: ReceiverRow, echo: int) -> float:
    """By how many seconds the echo has fallen behind, or 0 if that is no more than usual."""
    lag, cycles = (peer.sequence - echo) * peer.cycle_ms / 1000, (own.cycle_ms + peer.cycle_ms) / 1000
    return lag if echo != NO_ECHO and lag > longest_wait(link, own, peer) / 2 + cycles else 0.0


@inner
def longest_wait(link: LinkRow, own: ReceiverRow, peer: ReceiverRow) -> float:
    """For a packet, before its absence is a silence."""
    return max(link.network_limit, 3 * min(max(own.cycle_ms, peer.cycle_ms) / 1000, 3.0))
