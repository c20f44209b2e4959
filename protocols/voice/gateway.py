"""The fixed radio's audio path: full-duplex RTP on one side, half-duplex channels on the other.

There is no socket or clock here. The owner calls `Gateway.tick` once a frame.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from random import Random, SystemRandom
from typing import Literal

from railgram.protocols.voice.conference import Conference, Party, RtpOut
from railgram.protocols.voice.downlink import (
    Block,
    Clipped,
    Detector,
    Downlink,
    DownlinkEvent,
    KeyDown,
    KeyUp,
    PcmVocoder,
    Vocoder,
)
from railgram.protocols.voice.settings import GatewaySettings

__all__ = [
    "Block",
    "Clipped",
    "Conference",
    "Detector",
    "Downlink",
    "Gateway",
    "GatewaySettings",
    "KeyDown",
    "KeyUp",
    "Party",
    "RtpOut",
    "UplinkEnd",
    "UplinkStart",
    "Vocoder",
]

_Cut = Literal["preempted", "forced_release", "ended"]


@dataclass(frozen=True)
class UplinkStart:
    """Speech from the radio has begun."""

    frame: int


@dataclass(frozen=True)
class UplinkEnd:
    """Speech from the radio has ended."""

    frame: int
    reason: _Cut | Literal["released"]


GatewayEvent = DownlinkEvent | RtpOut | UplinkStart | UplinkEnd


class Gateway:
    """`detector` and `vocoder` are called once for each call, to make its own."""

    def __init__(
        self,
        settings: GatewaySettings | None = None,
        *,
        detector: Callable[[], Detector] | None = None,
        vocoder: Callable[[], Vocoder] = PcmVocoder,
        random: Random | None = None,
    ) -> None:
        self.settings = settings or GatewaySettings()
        self.calls: list[Conference] = []
        self._detector, self._vocoder, self._random = detector, vocoder, random or SystemRandom()
        self._holders: list[Conference] = []
        self._events: list[tuple[Conference, GatewayEvent]] = []

    def open(self, name: str, channel: str | None) -> Conference:
        """Start a call on a radio channel, or on every channel if that is None. Its frames count from 0."""
        downlink = Downlink(self.settings, self._detector and self._detector(), self._vocoder())
        self.calls.append(Conference(name, channel, downlink, self._random))
        return self.calls[-1]

    def close(self, call: Conference) -> None:
        """End a call."""
        self._cut(call, "ended")
        self.calls.remove(call)

    def state(self, call: Conference) -> Literal["idle", "downlink", "uplink"]:
        """Of the channel that `call` is on, whichever call holds it."""
        holder = next((holder for holder in self._holders if holder.shares_channel(call)), None)
        return "idle" if holder is None else "downlink" if holder.downlink.keyed else "uplink"

    def tick(self) -> list[tuple[Conference, GatewayEvent]]:
        """Move every call on by one frame. Returns all that happened since events were last taken."""
        for call in self.calls:
            frame, packets = call.mix()
            self._events += [(call, packet) for packet in packets]
            was_keyed = call.downlink.keyed
            blocked = not was_keyed and any(_priority(rival) >= call.priority for rival in self._rivals(call))
            events = call.downlink.push(frame, blocked=blocked)
            if call.downlink.keyed and not was_keyed:
                self._take_channel(call)
            elif was_keyed and not call.downlink.keyed:
                self._holders.remove(call)
            self._events += [(call, event) for event in events]
        return self.take_events()

    def take_events(self) -> list[tuple[Conference, GatewayEvent]]:
        """What has happened since this was last asked, each with its call."""
        events, self._events = self._events, []
        return events

    def press(self, call: Conference, priority: int = 0) -> bool:
        """A mobile's push-to-talk. It gets a channel that is free, in its hang time, or held at a lower priority."""
        if any(_priority(rival) >= priority and not rival.downlink.hanging for rival in self._rivals(call)):
            return False
        for rival in self._rivals(call):
            self._cut(rival, "preempted")
        call.mobile_priority = priority
        self._holders.append(call)
        self._events.append((call, UplinkStart(call.downlink.frames)))
        return True

    def speak(self, call: Conference, block: bytes) -> bool:
        """One block from the mobile. False if it does not hold the channel, or no longer."""
        if call.mobile_priority is not None:
            call.queue_from_radio(call.downlink.vocoder.decode(block))
        return call.mobile_priority is not None

    def release(self, call: Conference) -> None:
        """The mobile lets go. What it has already said is still played."""
        self._end_uplink(call, "released")

    def force_release(self, call: Conference) -> None:
        """Clear the channel that `call` is on, whoever holds it."""
        for rival in self._rivals(call):
            self._cut(rival, "forced_release")

    def _rivals(self, call: Conference) -> list[Conference]:
        return [holder for holder in self._holders if holder.shares_channel(call)]

    def _take_channel(self, call: Conference) -> None:
        self._end_uplink(call, "preempted")
        for rival in self._rivals(call):
            self._cut(rival, "preempted")
        self._holders.append(call)

    def _cut(self, call: Conference, reason: _Cut) -> None:
        self._end_uplink(call, reason)
        if call.downlink.keyed:
            self._holders.remove(call)
        self._events += [(call, event) for event in call.downlink.stop(reason)]

    def _end_uplink(self, call: Conference, reason: _Cut | Literal["released"]) -> None:
        if call.mobile_priority is not None:
            call.mobile_priority = None
            self._holders.remove(call)
            self._events.append((call, UplinkEnd(call.downlink.frames, reason)))


def _priority(holder: Conference) -> int:
    return holder.priority if holder.mobile_priority is None else holder.mobile_priority
