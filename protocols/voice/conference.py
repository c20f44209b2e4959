"""The wired side of one call: each party's RTP in, the mix, and each party's RTP out."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from random import Random

import numpy as np

from railgram.protocols.voice import g711, pcm, rtp
from railgram.protocols.voice.downlink import Downlink
from railgram.protocols.voice.g711 import Law
from railgram.protocols.voice.keypresses import KeyPresses
from railgram.protocols.voice.pcm import Samples
from railgram.protocols.voice.reorder import ReorderBuffer
from railgram.protocols.voice.sdp import STATIC_FORMATS, TELEPHONE_EVENT, Format
from railgram.protocols.voice.settings import SAMPLES_PER_MS, GatewaySettings
from railgram.support.findings import DecodeError

_MAX_CSRC = 15


class Party:
    """One console in a call. Until `agree` is called, it is heard in either law and is sent A-law."""

    def __init__(self, name: str, priority: int, settings: GatewaySettings, ssrc: int, random: Random) -> None:
        self.name = name
        self.priority = priority
        self.buffer = ReorderBuffer(settings)
        self.keys = KeyPresses()
        self.received = self.sent = self.unusable = 0
        self._ssrc, self._sequence, self._timestamp = ssrc, random.getrandbits(15), random.getrandbits(31)
        self._frame_samples = settings.frame_samples
        self._in_spurt = False
        self.agree("PCMA", 8, {})

    def agree(self, law: Law, payload_type: int, formats: Mapping[int, Format], *, listening: bool = True) -> None:
        """Set what it is sent, and the payload types that it may send besides the static ones."""
        self._law, self._payload_type, self._listening = law, payload_type, listening
        self._formats = {**STATIC_FORMATS, **formats}

    def receive(self, datagram: bytes) -> None:
        """Take one datagram from its RTP port. What is neither G.711 nor an event is passed over."""
        if rtp.is_rtcp(datagram):
            return
        try:
            packet = rtp.decode(datagram)
        except DecodeError:
            self.unusable += 1
            return
        self.received += 1
        meaning = self._formats.get(packet.payload_type)
        if meaning is None:
            self.unusable += 1
        elif law := g711.LAWS.get(meaning.name):
            samples = pcm.from_bytes(g711.decode(packet.payload, law))
            self.buffer.push(packet.ssrc, packet.sequence_number, packet.timestamp, samples)
        elif meaning.name == TELEPHONE_EVENT:
            self.keys.add(packet)

    def packet(self, frame: Samples | None, talkers: list[int]) -> bytes | None:
        """Call once a frame. In a pause the timestamp runs on and the sequence number does not."""
        timestamp, self._timestamp = self._timestamp, (self._timestamp + self._frame_samples) & 0xFFFF_FFFF
        if frame is None or not self._listening:
            self._in_spurt = False
            return None
        packet = rtp.Packet(
            marker=int(not self._in_spurt),
            payload_type=self._payload_type,
            sequence_number=(self._sequence + self.sent) & 0xFFFF,
            timestamp=timestamp,
            ssrc=self._ssrc,
            csrc=talkers[:_MAX_CSRC],
            payload=g711.encode(pcm.to_bytes(frame), self._law),
        )
        self.sent, self._in_spurt = self.sent + 1, True
        return rtp.encode(packet)


@dataclass(frozen=True)
class RtpOut:
    """An RTP packet to send to one party."""

    party: Party
    datagram: bytes


class Conference:
    """One call. A `channel` of None is every channel, as an all-call needs."""

    def __init__(self, name: str, channel: str | None, downlink: Downlink, random: Random) -> None:
        self.name = name
        self.channel = channel
        self.downlink = downlink
        self.parties: list[Party] = []
        self.priority = 0
        """Of the wired party that spoke last."""
        self.mobile_priority: int | None = None
        """Set while a mobile holds the channel."""
        self._settings = downlink.settings
        self._random = random
        self._ssrc = random.getrandbits(32)
        self._from_radio = bytearray()

    def join(self, name: str, priority: int = 0) -> Party:
        """Add a party. The first one sets the conference's priority."""
        party = Party(name, priority, self._settings, self._ssrc, self._random)
        if not self.parties:
            self.priority = priority
        self.parties.append(party)
        return party

    def leave(self, party: Party) -> None:
        """Remove a party."""
        self.parties.remove(party)

    def shares_channel(self, other: Conference) -> bool:
        """Whether both use one radio channel. A conference with no channel shares with all."""
        return self.channel == other.channel or self.channel is None or other.channel is None

    def queue_from_radio(self, samples: Samples) -> None:
        """Queue radio speech for the parties. It is dropped while twice `max_transmit_s` is waiting."""
        if len(self._from_radio) < 2000 * SAMPLES_PER_MS * self._settings.max_transmit_s:
            self._from_radio += pcm.to_bytes(samples)

    def mix(self) -> tuple[Samples, list[RtpOut]]:
        """One frame: the wired voices together, for the radio, and a packet for each party that has one to hear."""
        voices = {party: frame for party in self.parties if (frame := party.buffer.pull()) is not None}
        self._follow_priority(voices)
        total = np.zeros(self._settings.frame_samples, np.int64)
        for frame in voices.values():
            total += frame
        return pcm.clip(total), list(self._packets(voices, total, self._next_from_radio()))

    def _follow_priority(self, voices: dict[Party, Samples]) -> None:
        # A dispatcher who only listens must not lend a priority to whoever speaks.
        if any(party.priority != self.priority for party in voices):
            loud = [party.priority for party, frame in voices.items() if pcm.is_loud(frame, self._settings.threshold)]
            self.priority = max(loud, default=self.priority)

    def _next_from_radio(self) -> Samples | None:
        size = 2 * self._settings.frame_samples
        if not self._from_radio or (len(self._from_radio) < size and self.mobile_priority is not None):
            return None
        frame = bytes(self._from_radio[:size]).ljust(size, b"\0")
        del self._from_radio[:size]
        return pcm.from_bytes(frame)

    def _packets(
        self, voices: dict[Party, Samples], wired: pcm.WideSamples, mobile: Samples | None
    ) -> Iterator[RtpOut]:
        everyone = wired if mobile is None else wired + mobile
        for party in self.parties:
            own = None if self._settings.own_voice else voices.get(party)
            talkers = [talker.buffer.ssrc or 0 for talker in voices if own is None or talker is not party]
            heard = pcm.clip(everyone if own is None else everyone - own) if talkers or mobile is not None else None
            if datagram := party.packet(heard, talkers):
                yield RtpOut(party, datagram)
