"""Whatever a sender does to its numbers, each captured sample is in its own call's audio, once."""

from contextlib import closing
from itertools import count
from random import Random

import numpy as np
import pytest

from railgram import captures
from railgram.analysis.voice import timeline
from railgram.analysis.voice.analysis import VoiceAnalysis
from railgram.analysis.voice.calls import Call
from railgram.analysis.voice.extract import voices
from railgram.analysis.voice.spool import Spool
from railgram.protocols.voice import g711
from railgram.protocols.voice.reorder import ReorderBuffer
from railgram.protocols.voice.settings import GatewaySettings
from tests.support import kernel_mode
from tests.voice.making import CONSOLE, CONSOLE_SIP, RADIO, RADIO_SIP, rtp_bytes, sdp_text, sip_bytes, write_capture

MISHAPS = (
    lambda rng, number, timestamp: (0, 0),
    lambda rng, number, timestamp: (0, timestamp),
    lambda rng, number, timestamp: (number, 0),
    lambda rng, number, timestamp: (rng.getrandbits(16), rng.getrandbits(32)),
    lambda rng, number, timestamp: (rng.getrandbits(16), timestamp),
    lambda rng, number, timestamp: (number, rng.getrandbits(32)),
    lambda rng, number, timestamp: (number - rng.randint(1, 120), timestamp),
    lambda rng, number, timestamp: (number - (back := rng.randint(1, 120)), timestamp - 160 * back),
    lambda rng, number, timestamp: (number, timestamp + rng.choice([-1, 1]) * rng.choice([1, 80, 160, 4000, 70000])),
)


class Sender:
    """One side's RTP. No two payloads are alike, and A-law has no zero, so the audio shows what became of each."""

    def __init__(self, rng, source, destination, calm_ms):
        self.rng, self.ends, self.calm_ms = rng, (source, destination), calm_ms
        self.number = self.timestamp = self.ssrc = 0

    def start_call(self, ms):
        self.captured, self.calm_until = [], ms + self.calm_ms
        if self.rng.random() < 0.7:
            self.number, self.timestamp = self.rng.choice([(0, 0), (65520, 2**32 - 999)])
        self.ssrc = self.rng.choice([7, 7, 7, 8])

    def stumble(self, ms):
        if ms >= self.calm_until:
            self.number, self.timestamp = self.rng.choice(MISHAPS)(self.rng, self.number, self.timestamp)
            self.calm_until = ms + self.calm_ms

    def talk(self, start_ms, end_ms, network):
        size = self.rng.choice([80, 160, 160, 240])
        for ms in range(start_ms, end_ms - size // 8 + 1, size // 8):
            if self.rng.random() < 0.02:
                self.stumble(ms)
            payload = self.rng.randbytes(size)
            packet = rtp_bytes(self.number, self.timestamp, payload, ssrc=self.ssrc)
            self.number, self.timestamp = self.number + 1, self.timestamp + size
            delays = network(self.rng)
            self.captured += [payload] * bool(delays)
            yield from ((ms + delay, *self.ends, packet) for delay in delays)


def clean(rng):
    return [rng.random()]


def rough(rng):
    """It loses, delays and repeats packets."""
    return rng.choices([[rng.random()], [], [45], [0, 0.1], [0, 30]], [90, 3, 3, 2, 2])[0]


def calls_on_one_port_pair(seed, network, calm_ms=0):
    """The datagrams, and for each call the payloads that were captured from its caller and its callee."""
    rng, datagrams, spoken, now, cseqs = Random(seed), [], [], 0, count(1)
    senders = Sender(rng, CONSOLE, RADIO, calm_ms), Sender(rng, RADIO, CONSOLE, calm_ms)
    hosts = rng.choice([(CONSOLE.address, RADIO.address), ("10.0.0.1", RADIO.address), ("10.0.0.1", "10.0.0.2")])

    def invite(call_id, tag, offered, answered, *, first=False):
        cseq = next(cseqs)
        offer, answer = (
            sdp_text(host, end.port, extra=f"a={direction}\r\n")
            for host, end, direction in zip(hosts, (CONSOLE, RADIO), (offered, answered), strict=True)
        )
        parts = {"call_id": call_id, "cseq": f"{cseq} INVITE"}
        yield now, CONSOLE_SIP, RADIO_SIP, sip_bytes("INVITE", to_tag="" if first else tag, body=offer, **parts)
        yield now + 10, RADIO_SIP, CONSOLE_SIP, sip_bytes("200 OK", to_tag=tag, body=answer, **parts)
        yield now + 15, CONSOLE_SIP, RADIO_SIP, sip_bytes("ACK", call_id=call_id, cseq=f"{cseq} ACK", to_tag=tag)

    for call in range(3):
        call_id, tag = rng.choice(["again", f"c{call}"]), f"b{call}"
        datagrams += invite(call_id, tag, "sendrecv", "sendrecv", first=True)
        for sender in senders:
            sender.start_call(now)
        for spell in range(rng.randint(1, 3)):
            if spell:
                datagrams += invite(call_id, tag, "sendonly", "recvonly")
                length = rng.choice([100, 3000, 20_000])
                datagrams += senders[0].talk(now + 20, now + min(length, 300), network)
                now += length
                datagrams += invite(call_id, tag, "sendrecv", "sendrecv")
                for sender in senders:
                    sender.timestamp += rng.choice([0, 8 * length])
                    if rng.random() < 0.5:
                        sender.stumble(now)
            start, now = now + 20, now + rng.randint(200, 1500)
            datagrams += [datagram for sender in senders for datagram in sender.talk(start, now, network)]
        # The last packets may cross the BYE, and the capture may miss that.
        if rng.random() < 0.8:
            bye = sip_bytes("BYE", call_id=call_id, cseq=f"{next(cseqs)} BYE", to_tag=tag)
            datagrams.append((now - rng.choice([0, 60]), CONSOLE_SIP, RADIO_SIP, bye))
        spoken.append([sender.captured for sender in senders])
        now += rng.choice([100, 1000, 30_000])
    return sorted(datagrams), spoken


def heard_in(path):
    """For each call, its two channels without their silence."""
    with closing(Spool()) as spool:
        found = list(VoiceAnalysis(spool=spool).read(captures.read(path).batches()))
        calls = [each for each in found if isinstance(each, Call)]
        assert all(len(each.call_ids) == 1 for each in found if not isinstance(each, Call))
        stereo = [np.concatenate([part for _, part in timeline.mix(voices(call, stereo=True))]) for call in calls]
    return [[channel[channel != 0].tobytes() for channel in both.T] for both in stereo]


@pytest.mark.parametrize("seed", range(20))
def test_each_call_has_its_own_samples_in_the_order_of_sending(tmp_path, seed):
    datagrams, spoken = calls_on_one_port_pair(seed, clean, calm_ms=1200)
    with kernel_mode("compiled" if seed % 2 else "slow"):
        heard = heard_in(write_capture(tmp_path / "in.pcapng", datagrams))
    assert heard == [[g711.decode(b"".join(side), "PCMA") for side in call] for call in spoken]


@pytest.mark.parametrize("seed", range(20))
def test_loss_lateness_and_copies_as_well(tmp_path, seed):
    """A late packet that crosses a restart may have no one right place, so the order is left open."""
    datagrams, spoken = calls_on_one_port_pair(seed, rough)
    with kernel_mode("compiled" if seed % 2 else "slow"):
        heard = heard_in(write_capture(tmp_path / "in.pcapng", datagrams))
    for channels, sides in zip(heard, spoken, strict=True):
        for channel, payloads in zip(channels, sides, strict=True):
            assert [channel.count(g711.decode(payload, "PCMA")) for payload in payloads] == [1] * len(payloads)
            assert len(channel) == 2 * sum(map(len, payloads))


@pytest.mark.parametrize("seed", range(40))
def test_the_live_gateway_plays_each_packet_once(seed):
    rng, buffer, heard = Random(seed), ReorderBuffer(GatewaySettings()), []
    number = timestamp = 0
    for frame in range(500):
        if frame < 300:
            if frame % 50 == 49 and frame < 290:
                number, timestamp = rng.choice(MISHAPS)(rng, number, timestamp)
            buffer.push(7, number & 0xFFFF, timestamp & 0xFFFF_FFFF, np.full(160, frame + 1, np.int16))
            number, timestamp = number + 1, timestamp + 160
        if (samples := buffer.pull()) is not None:
            heard += samples[samples != 0].tolist()
    assert heard == np.repeat(np.arange(1, 301), 160).tolist()
    assert buffer.overflowed == 0
