"""Steady RTP is read by kernels. That must change no record, figure or sample."""

from contextlib import closing
from random import Random

import pytest

from railgram import captures
from railgram.analysis.voice import timeline
from railgram.analysis.voice.analysis import VoiceAnalysis
from railgram.analysis.voice.findings import findings_of
from railgram.analysis.voice.spool import Spool
from railgram.analysis.voice.streams import Stream
from railgram.support.datagrams import Endpoint
from tests.support import kernel_mode
from tests.voice.making import (
    CONSOLE,
    CONSOLE_SIP,
    RADIO,
    RADIO_SIP,
    call_setup,
    rtp_bytes,
    sdp_text,
    sip_bytes,
    steady,
    write_capture,
)


def later(ms, datagrams):
    return [(ms, *rest) for _, *rest in datagrams]


def troubled(seed):
    """Four streams with losses, jumps, and changes of type, size and header, while SDP changes what the types mean."""
    rng, datagrams = Random(seed), call_setup(formats="8 0 13 101", extra="a=rtpmap:101 telephone-event/8000\r\n")
    for ssrc in range(4):
        number, timestamp, (payload_type, size, first) = 65000, 2**32 - 9000, (8, 160, 0x80)
        for tick in range(1000):
            number += rng.choice([1] * 60 + [0, -2, 5])
            timestamp += rng.choice([160] * 200 + [8000, 10**6])
            if rng.random() < 0.03:
                payload_type = rng.choice([8, 8, 0, 13, 101, 96, 97, 72])
            if rng.random() < 0.03:
                size = rng.choice([160, 160, 170, 4, 0])
            if rng.random() < 0.03:
                first = rng.choice([0x80, 0x80, 0x80, 0x81, 0xA0, 0x90])
            payload = (rng.choice([bytes(4), b"\0\0\0\1"]) + rng.randbytes(size))[: max(size - 1, 0)] + b"\1"[:size]
            packet = rtp_bytes(number, timestamp, payload, payload_type | (rng.random() < 0.05) << 7, ssrc, first)
            datagrams.append((100 + 20 * tick + rng.random() * 30, CONSOLE, RADIO, packet))
    datagrams += later(6000, call_setup(formats="96 97", extra="a=rtpmap:96 opus/48000\r\na=rtpmap:97 PCMU/8000\r\n"))
    datagrams += later(12000, call_setup("c2", formats="97", extra="a=rtpmap:97 telephone-event/8000\r\n"))
    datagrams += later(17000, call_setup("c2", protocol="RTP/SAVP"))
    return sorted(datagrams)


def everything_in(path):
    with closing(Spool()) as spool:
        found = list(VoiceAnalysis(spool=spool).read(captures.read(path).batches()))
        streams = [each for each in found if isinstance(each, Stream)]
        audio = [(b"".join(timeline.with_silence(timeline.on_timeline(each))), each.left_out) for each in streams]
    records = [record.to_json() for record in captures.read(path)]
    return [each.to_json() for each in found], [list(findings_of(each)) for each in found], audio, records


@pytest.fixture
def packets_in_python(monkeypatch):
    frames, add = [], Stream.add
    monkeypatch.setattr(Stream, "add", lambda stream, arrival: (frames.append(arrival.frame), add(stream, arrival)))
    return frames


@pytest.mark.parametrize(("seed", "mode"), [(1, "compiled"), (2, "compiled"), (3, "interpreted")])
def test_both_lanes_give_one_answer(tmp_path, packets_in_python, seed, mode):
    path = write_capture(tmp_path / "in.pcapng", troubled(seed))
    with kernel_mode("slow"):
        wanted = everything_in(path)
    packets = len(packets_in_python)
    packets_in_python.clear()
    with kernel_mode(mode):
        assert everything_in(path) == wanted
    assert packets - len(packets_in_python) > packets / 4


def test_a_payload_type_means_to_each_stream_what_its_own_call_says(tmp_path):
    datagrams = []
    for port, name in ((6000, "PCMA"), (6002, "opus"), (6004, "telephone-event")):
        place = Endpoint(RADIO.address, port)
        offer = sdp_text(*place, formats="8 97", extra=f"a=rtpmap:97 {name}/8000\r\n")
        datagrams.append((0, RADIO_SIP, CONSOLE_SIP, sip_bytes("INVITE", call_id=name, body=offer)))
        datagrams += [(0, CONSOLE, place, rtp_bytes(n, 160 * n, payload_type=8 if n < 5 else 97)) for n in range(10)]
    with kernel_mode("compiled"):
        records = list(captures.read(write_capture(tmp_path / "in.pcapng", datagrams)))
    formats = [layer.notes["format"].removesuffix("/8000") for record in records if (layer := record.layer("rtp"))]
    assert formats == ["PCMA"] * 15 + ["OPUS"] * 5 + ["PCMA"] * 5 + ["telephone-event"] * 5


def test_snapped_packets_give_one_answer(tmp_path):
    path = write_capture(tmp_path / "in.pcapng", troubled(4), snap=60)
    with kernel_mode("slow"):
        wanted = everything_in(path)
    with kernel_mode("compiled"):
        assert everything_in(path) == wanted


def test_other_calls_leave_a_steady_stream_in_the_fast_lane(tmp_path, packets_in_python):
    other = Endpoint("192.0.2.9", 6000)
    invites = [
        (200 + 100 * n, CONSOLE_SIP, RADIO_SIP, sip_bytes("INVITE", call_id=f"other{n}", body=sdp_text(*other)))
        for n in range(100)
    ]
    path = write_capture(tmp_path / "in.pcapng", sorted(call_setup() + steady(1000) + invites))
    with kernel_mode("compiled"):
        batches = list(captures.read(path).batches())
        [stream] = (each for each in VoiceAnalysis().read(batches) if isinstance(each, Stream))
    assert (stream.numbers.packets, stream.audio_packets, stream.call_ids) == (1000, 1000, ["c1"])
    assert sum(record.layer("rtp") is not None for batch in batches for record in batch.kept.values()) < 5
    assert len(packets_in_python) < 5
