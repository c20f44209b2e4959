"""The pipeline, frame by frame, with no clock."""

import struct
from random import Random

import numpy as np
import pytest

from railgram.protocols.voice import g711, rtp
from railgram.protocols.voice.gateway import (
    Block,
    Clipped,
    Downlink,
    Gateway,
    GatewaySettings,
    KeyDown,
    KeyUp,
    RtpOut,
    UplinkEnd,
    UplinkStart,
)
from railgram.protocols.voice.keypresses import KeyPresses
from railgram.protocols.voice.reorder import ReorderBuffer
from tests.voice.making import rtp_bytes, tone

QUIET = np.zeros(160, np.int16)
SPEECH = b"\xaa\x2a" * 80


def through(pattern, detector=None, vocoder=None, **settings):
    downlink = Downlink(GatewaySettings(**settings), detector, vocoder)
    frames = [tone(1000 + n) if mark == "x" else QUIET for n, mark in enumerate(pattern)]
    events = [event for frame in frames for event in downlink.push(frame)] + downlink.stop("ended")
    audio = b"".join(event.data for event in events if isinstance(event, Block))
    return [event for event in events if not isinstance(event, Block)], audio, frames


def test_preroll_sends_what_came_before_the_detection():
    events, audio, frames = through("." * 20 + "x.x.x" + "." * 40)
    assert events == [KeyUp(16, 24), KeyDown(16, 24, 55, "silence")]
    assert audio == np.concatenate(frames[16:55]).tobytes()


def test_a_click_is_reported_and_not_sent():
    assert through("..xx" + "." * 20)[:2] == ([Clipped(2, 4, "undetected")], b"")


def test_the_last_block_is_filled_with_zeros():
    _, audio, frames = through("xxxx")
    assert audio == np.concatenate([*frames, QUIET, QUIET]).tobytes()


def test_the_threshold_is_exact_and_ignores_dc():
    for frame, active in [(tone(328), 1), (tone(327), 0), (tone(327) + 20000, 0), (tone(32767), 1)]:
        downlink = Downlink(GatewaySettings())
        downlink.push(frame)
        assert downlink.active_frames == active


def test_a_noisy_line_is_cut_off_until_it_falls_silent():
    events, _, _ = through("x" * 70 + "." * 29 + "xxx" + "." * 30 + "xxx", max_transmit_s=1)
    assert events == [
        KeyUp(0, 2),
        KeyDown(0, 2, 50, "max_transmit"),
        Clipped(50, 70, "max_transmit"),
        Clipped(99, 102, "max_transmit"),
        KeyUp(132, 134),
        KeyDown(132, 134, 135, "ended"),
    ]


def test_detector_and_vocoder_are_plug_ins():
    class FirstSample:
        def encode(self, block):
            return struct.pack("<h", block[0])

    events, audio, _ = through("xxx...", detector=lambda frame: not frame.any(), vocoder=FirstSample())
    assert (events[0], audio) == (KeyUp(0, 5), struct.pack("<hh", 1000, 0))


def test_skipping_equals_pushing_silence():
    for length in (1, 29, 44, 45, 46, 200):
        downlink = Downlink(GatewaySettings())
        events = [event for _ in range(4) for event in downlink.push(tone())] + downlink.skip(length)
        events += [event for _ in range(3) for event in downlink.push(tone())] + downlink.stop("ended")
        assert [e for e in events if not isinstance(e, Block)] == through("xxxx" + "." * length + "xxx")[0]


def played(arrivals, frames=14, size=160):
    """`arrivals` maps a frame to the (number, timestamp) that come before it. Each packet is filled with number + 1."""
    buffer, heard = ReorderBuffer(GatewaySettings()), []
    for frame in range(frames):
        for number, timestamp in arrivals.get(frame, ()):
            buffer.push(
                1, (65534 + number) & 0xFFFF, (timestamp - 200) & 0xFFFFFFFF, np.full(size, number + 1, np.int16)
            )
        samples = buffer.pull()
        heard.append(None if samples is None else int(samples[-1]))
    return heard, buffer.late


def test_reordering_loss_duplicates_and_lateness():
    order = {0: [0], 2: [2], 3: [1, 2], 4: [4], 5: [5], 8: [3]}
    heard, late = played({frame: [(n, 160 * n) for n in numbers] for frame, numbers in order.items()}, 10)
    assert (heard, late) == ([None] * 3 + [1, 2, 3, None, 5, 6, None], 1)


def test_other_packet_lengths_are_cut_into_frames():
    assert played({0: [(0, 0)], 2: [(1, 240)]}, 7, 240)[0] == [None] * 3 + [1, 2, 2, None]


@pytest.mark.parametrize("timestamp", [2**31 - 5, -(10**6), 0])
def test_a_wild_timestamp_loses_no_speech(timestamp):
    heard, _ = played({0: [(0, 0)], 1: [(1, timestamp)], 2: [(2, timestamp + 160)]})
    assert heard[3:6] == [1, 2, 3]


@pytest.mark.parametrize("first_number", [0, 5, 8, 9, -200, 20000])
@pytest.mark.parametrize("first_timestamp", [0, 1440, 1600, 10**6])
def test_a_sender_that_restarts_loses_no_speech_unseen(first_number, first_timestamp):
    """Only the one or two packets before the numbers pass their old mark can be taken for late ones."""
    buffer, heard = ReorderBuffer(GatewaySettings()), []
    for frame in range(30):
        number, timestamp = (first_number + frame - 10, first_timestamp + 160 * (frame - 10))
        if frame < 10:
            number, timestamp = frame, 160 * frame
        if frame < 20:
            buffer.push(1, number & 0xFFFF, timestamp, np.full(160, frame + 1, np.int16))
        if (samples := buffer.pull()) is not None:
            heard.append(int(samples[0]))
    late = 10 - first_number if first_number in (8, 9) and first_timestamp == 0 else 0
    assert (heard, buffer.late) == ([*range(1, 11), *range(11 + late, 21)], late)


def test_a_stalled_sender_loses_no_speech():
    heard, late = played({0: [(0, 0)], 8: [(n, 160 * n) for n in (1, 2, 3)]})
    assert ([value for value in heard if value], late) == ([1, 2, 3, 4], 1)


class Bench:
    def __init__(self, **settings):
        self.gateway = Gateway(GatewaySettings(reorder_ms=0, **settings), random=Random(1))
        self.frame, self.events, self.packets = 0, [], {}

    def run(self, frames, **talkers):
        parties = {party.name: party for call in self.gateway.calls for party in call.parties}
        for _ in range(frames):
            for name, payload in talkers.items():
                parties[name].receive(rtp_bytes(self.frame, 160 * self.frame, payload, ssrc=ord(name)))
            self.frame += 1
            for call, event in self.gateway.tick():
                if isinstance(event, RtpOut):
                    self.packets.setdefault(event.party.name, []).append(event.datagram)
                elif not isinstance(event, Block):
                    self.events.append((call.name, event))

    def call(self, name, channel, **priorities):
        call = self.gateway.open(name, channel)
        for party, priority in priorities.items():
            call.join(party, priority)
        return call


def content(datagram):
    count = datagram[0] & 15
    first_sample = struct.unpack_from("<h", g711.decode(datagram[12 + 4 * count :], "PCMA"))[0]
    return bytes(datagram[15 : 12 + 4 * count : 4]).decode(), first_sample


def test_each_party_hears_the_others_but_not_itself_or_another_call():
    bench = Bench()
    bench.call("group", "1", a=0, b=0, c=0)
    bench.call("other", "2", d=0)
    bench.run(1, a=b"\xaa" * 160, b=b"\xd5" * 160, d=SPEECH)
    heard = {name: content(packet) for name, [packet] in bench.packets.items()}
    assert heard == {"a": ("b", 8), "b": ("a", 32256), "c": ("ab", 32256)}


def test_the_mix_is_clipped_once():
    bench = Bench(own_voice=True)
    bench.call("group", "1", a=0, b=0, c=0)
    bench.run(1, a=b"\xaa" * 160, b=b"\xaa" * 160, c=b"\x2a" * 160)
    assert content(bench.packets["a"][0]) == ("abc", 32256)


def test_uplink_packets_are_paced_and_marked():
    bench = Bench()
    call = bench.call("x", "1", a=0)
    for _ in range(2):
        assert bench.gateway.press(call)
        bench.gateway.speak(call, tone(count=480).tobytes())
        bench.gateway.release(call)
        bench.run(1)
        assert len(bench.packets["a"]) % 3 == 1
        bench.run(9)
    headers = np.array([struct.unpack_from("!BBHII", packet) for packet in bench.packets["a"]])
    assert headers[:, 1].tolist() == [0x88, 8, 8] * 2
    assert (headers - headers[0])[:, 2:].tolist() == [[n, 160 * f, 0] for n, f in enumerate([0, 1, 2, 10, 11, 12])]


def test_wired_speech_is_blocked_by_a_mobile_and_not_queued():
    bench = Bench()
    call = bench.call("x", "1", a=0, b=0)
    assert bench.gateway.press(call)
    bench.run(10, a=SPEECH)
    assert (bench.gateway.state(call), len(bench.packets["b"])) == ("uplink", 10)
    bench.gateway.release(call)
    bench.run(3, a=SPEECH)
    wanted = [UplinkStart(0), UplinkEnd(10, "released"), Clipped(0, 10, "blocked"), KeyUp(10, 12)]
    assert ([event for _, event in bench.events], bench.gateway.state(call)) == (wanted, "downlink")


def test_a_mobile_needs_priority_or_hang_time():
    bench = Bench()
    call = bench.call("x", "1", a=2)
    bench.run(5, a=SPEECH)
    assert not bench.gateway.press(call, 2)
    assert not bench.gateway.speak(call, bytes(960))
    bench.run(1)
    assert bench.gateway.press(call, 0)
    bench.run(3, a=SPEECH)
    assert not bench.gateway.speak(call, bytes(960))
    assert bench.gateway.press(call, 3)
    bench.run(1)
    assert [event for _, event in bench.events] == [
        KeyUp(0, 2),
        KeyDown(0, 2, 6, "preempted"),
        UplinkStart(6),
        UplinkEnd(9, "preempted"),
        KeyUp(6, 8),
        KeyDown(6, 8, 9, "preempted"),
        UplinkStart(9),
    ]


def test_a_listening_dispatcher_lends_no_priority():
    bench = Bench()
    call = bench.call("x", "1", a=9, b=1)
    bench.run(5, a=b"\xd5" * 160, b=SPEECH)
    assert bench.gateway.press(call, 2)


def test_calls_contend_only_for_their_own_channel_and_an_all_call_for_all():
    bench = Bench()
    for name, channel, priority in [("a", "1", 0), ("b", "1", 0), ("c", "2", 0), ("d", None, 1)]:
        bench.call(name, channel, **{name: priority})
    bench.run(5, a=SPEECH, b=SPEECH, c=SPEECH)
    assert bench.events == [("a", KeyUp(0, 2)), ("c", KeyUp(0, 2))]
    bench.run(3, a=SPEECH, c=SPEECH, d=SPEECH)
    assert bench.events[-3:] == [
        ("a", KeyDown(0, 2, 8, "preempted")),
        ("c", KeyDown(0, 2, 8, "preempted")),
        ("d", KeyUp(0, 7)),
    ]


def test_forced_release_keeps_the_talker_off():
    bench = Bench()
    call = bench.call("x", "1", a=9)
    bench.run(5, a=SPEECH)
    bench.gateway.force_release(call)
    bench.run(50, a=SPEECH)
    assert (bench.events[-1][1], bench.gateway.state(call)) == (KeyDown(0, 2, 5, "forced_release"), "idle")


def pressed(*reports):
    """Each is a timestamp, an event, a duration, and `M` for the marker or `E` for the end bit."""
    keys = KeyPresses()
    for number, (timestamp, event, duration, flags) in enumerate(reports):
        payload = struct.pack("!BBH", event, 10 | ("E" in flags) << 7, duration)
        keys.add(rtp.decode(rtp_bytes(number, timestamp, payload, 101 | ("M" in flags) << 7)))
    keys.add(rtp.decode(rtp_bytes(99, 90000, b"\1\2", 101)))
    return [(press.digit, press.duration) for press in keys.presses]


@pytest.mark.parametrize(
    ("reports", "presses"),
    [
        ([(0, 1, 160, ""), (0, 1, 800, ""), (0, 1, 320, ""), (900, 1, 160, "")], [("1", 800), ("1", 160)]),
        ([(2000, 11, 65535, ""), (67535, 11, 5, "")], [("#", 65540)]),
        # The end, or every packet, is stamped anew.
        ([(0, 1, 160, "M"), (0, 1, 800, "E"), (160, 1, 800, "E"), (320, 1, 800, "E")], [("1", 800)]),
        ([(0, 1, 160, "M"), (800, 1, 800, "E"), (800, 1, 800, "E")], [("1", 800)]),
        ([(0, 1, 160, "M"), (0, 1, 800, "E"), (800, 1, 800, "E"), (960, 1, 800, "E")], [("1", 800)]),
        ([(0, 1, 160, "M"), (160, 1, 320, ""), (320, 1, 480, ""), (480, 1, 640, "E")], [("1", 640)]),
        # The key is pressed twice: at once, under one timestamp, and with all but the second end lost.
        ([(0, 1, 160, "M"), (0, 1, 320, "E"), (320, 1, 160, "M"), (320, 1, 320, "E")], [("1", 320)] * 2),
        ([(0, 1, 160, "M"), (0, 1, 320, "E"), (0, 1, 160, "M"), (0, 1, 320, "E")], [("1", 320)] * 2),
        ([(0, 1, 160, "M"), (0, 1, 800, "E"), (1600, 1, 800, "E")], [("1", 800)] * 2),
    ],
)
def test_key_presses(reports, presses):
    assert pressed(*reports) == presses
