"""Streams, calls and audio from captures made to hold one difficulty each."""

import random
import struct
import tracemalloc

import numpy as np
import pytest

from railgram.analysis.voice import analysis
from railgram.analysis.voice.sequence import SequenceCounter
from railgram.captures.io.writer import PcapngWriter, TcpConnection
from railgram.support.datagrams import Endpoint
from tests.support import json_lines, run
from tests.voice.making import (
    CONSOLE,
    CONSOLE_SIP,
    LOUD,
    RADIO,
    RADIO_SIP,
    START_NS,
    call_setup,
    packets,
    read_wav,
    rtp_bytes,
    sdp_text,
    sip_bytes,
    steady,
    write_capture,
)


def test_a_late_packet_across_the_wrap_is_not_loss(voice):
    order = [65530, 65531, 65532, 65533, 65534, 65536, 65535, 65537, 65537, 65540]
    [stream] = voice("streams", packets(*((20 * i, n, 2**32 - 65533 * 160 + 160 * n) for i, n in enumerate(order))))
    wanted = {"expected": 11, "lost": 1, "missing": 2, "duplicates": 1, "reordered": 1, "timestamp_jumps": 0}
    assert {key: stream[key] for key in wanted} == wanted
    assert stream["losses"] == [{"sequence_number": 2, "packets": 2, "frame": 10}]


@pytest.mark.parametrize(("seed", "count"), [(1, 300), (2, 300), (3, 200_000)])
def test_sequence_counts_equal_those_from_a_set_of_every_number(seed, count):
    rng = random.Random(seed)
    kept = [n for n in range(65400, 65400 + count) for _ in range(rng.choice([0, 1, 1, 2]))]
    kept.sort(key=lambda n: n + rng.choice([0, 0, 9]))
    counter = SequenceCounter(kept[0])
    new = [counter.add(number & 0xFFFF, 0, None) is not None for number in kept]
    gaps = np.diff(sorted(set(kept))) - 1
    assert (counter.expected, sum(new)) == (gaps.sum() + len(set(kept)), len(set(kept)))
    assert sorted(counter.run_lengths.elements()) == sorted(gaps[gaps > 0])


def test_look_alikes_are_no_stream(voice):
    rng = random.Random(1)
    noise = [b"\x80" + rng.randbytes(60) for _ in range(2000)]
    constant = [rtp_bytes(5, 5, ssrc=1)] * 20
    by_two = [rtp_bytes(2 * n, 160 * n, ssrc=2) for n in range(20)]
    changing_type = [rtp_bytes(n, 160 * n, payload_type=n, ssrc=3) for n in range(20)]
    bad_padding = [rtp_bytes(n, 160 * n, bytes(160), ssrc=4, first=0xA0) for n in range(20)]
    three = [rtp_bytes(n, 160 * n, ssrc=5) for n in range(3)]
    payloads = noise + constant + by_two + changing_type + bad_padding + three
    assert voice("streams", [(n, CONSOLE, RADIO, payload) for n, payload in enumerate(payloads)]) == []


def test_packets_before_the_proof_count_and_so_do_a_mirrors_copies(voice):
    [stream] = voice("streams", packets(*((20 * n, n, 160 * n) for n in (0, 2, 4, 4, 5, 5, 6, 6, 7, 7))))
    assert (stream["packets"], stream["missing"], stream["duplicates"], stream["first_frame"]) == (10, 2, 4, 1)


def test_csrc_extension_and_padding_are_not_audio(voice):
    wrapped = bytes(8) + struct.pack("!HH", 1, 1) + bytes(4) + b"\xaa" * 160 + b"\0\0\3"
    [line] = voice("extract", steady(5, payload=wrapped, first=0xB2))
    assert read_wav(line["file"]).tolist() == [LOUD] * 800


def test_loss_is_silence_and_late_packets_find_their_place(voice):
    [line] = voice(
        "extract",
        packets(*((20 * i, n, 160 * n, bytes([0xAA + n % 2]) * 160) for i, n in enumerate([0, 1, 2, 3, 7, 6, 4, 6]))),
    )
    assert read_wav(line["file"])[::160].tolist() == [LOUD, 31232, LOUD, 31232, LOUD, 0, LOUD, 31232]


@pytest.mark.parametrize(
    "timestamp",
    [
        lambda n: 160 * n + (2**31 - 999 if n == 50 else 0),
        lambda n: 160 * n + (2**30 if n >= 50 else 0),
        lambda n: 160 * n if n < 50 else 160 * n - 10**6,
        lambda n: n * 0x3000_0001,
    ],
)
def test_a_wild_timestamp_is_placed_by_arrival(voice, timestamp):
    tracemalloc.start()
    [line] = voice("extract", packets(*((20 * n, n, timestamp(n)) for n in range(100))))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert read_wav(line["file"]).tolist() == [LOUD] * 16000
    assert peak < 50e6


def test_a_timestamp_a_little_ahead_moves_nothing(voice):
    [line] = voice("extract", packets(*((20 * n, n, 160 * n + 4000 * (n == 10)) for n in range(100))))
    assert read_wav(line["file"]).tolist() == [LOUD] * 16000


def test_many_small_leaps_and_a_wild_clock_make_no_long_file(voice):
    [creeping] = voice("extract", packets(*((20 * n, n, 72000 * n) for n in range(500))))
    assert creeping["seconds"] < 21
    [stepped] = voice("extract", packets(*((20 * n + 3e11 * (n > 50), n, 160 * n) for n in range(100))))
    assert stepped["seconds"] == 2


def test_the_gateway_skips_years_between_streams(voice):
    speech = {"payload": b"\xaa\x2a" * 80}
    [result] = voice("gateway", steady(10, 0, **speech) + steady(10, 10**11, ssrc=8, **speech))
    later = 10**11 // 20
    spurts = [(spurt["first_frame"], spurt["key_frame"], spurt["end_frame"]) for spurt in result["spurts"]]
    assert spurts == [(0, 2, 40), (later - 6, later + 2, later + 10)]


@pytest.mark.parametrize(
    ("datagrams", "snap", "reason"),
    [
        (call_setup(protocol="RTP/SAVP") + steady(20, payload=bytes(170), first=0xA0), None, "is encrypted"),
        (steady(20, payload=bytes(170)), None, "looks encrypted"),
        (call_setup(formats="18") + steady(20, payload_type=18), None, "G729"),
        (steady(20, payload_type=96), None, "payload type 96"),
        (steady(20), 64, "snap length"),
        (steady(20, payload=bytes(159) + b"\4", first=0xA0), 64, "snap length"),
    ],
)
def test_figures_are_given_with_the_reason_for_no_audio(voice, tmp_path, datagrams, snap, reason):
    [stream] = voice("streams", datagrams, snap=snap)
    assert (stream["packets"], stream["lost"]) == (20, 0)
    assert reason in stream["no_audio"]
    [line] = voice("extract", datagrams, snap=snap)
    assert (line["file"], reason in line["problem"], list(tmp_path.glob("out/*"))) == (None, True, [])


def test_g711_on_a_dynamic_type(voice, tmp_path):
    media = steady(5, payload_type=97)
    (tmp_path / "site.toml").write_text('[voice.payload_types]\n97 = "pcma"\n')
    for datagrams, options in [
        (call_setup(formats="97", extra="a=rtpmap:97 pcma/8000\r\n") + media, []),
        (media, ["--payload-type", "97=PCMA/8000"]),
        (media, ["--option", 'payload_types={"97": "PCMA"}']),
        (media, ["--site", tmp_path / "site.toml"]),
    ]:
        [line] = voice("extract", datagrams, *options)
        assert read_wav(line["file"]).tolist() == [LOUD] * 800


def test_a_call_in_stereo_and_mixed_whatever_its_call_id(voice, tmp_path):
    both = steady(10, 100) + steady(10, 200, RADIO, CONSOLE, ssrc=9, payload=b"\xab" * 160)
    datagrams = call_setup("../../evil\x1b[2J") + sorted(both)
    [line] = voice("extract", datagrams, "--stereo")
    assert read_wav(line["file"])[::800].tolist() == [[LOUD, 0], [LOUD, 31232], [0, 31232]]
    [line] = voice("extract", datagrams, "--mixed", "--call", "1")
    assert read_wav(line["file"])[::800].tolist() == [LOUD, 32767, 31232]
    assert sorted(path.name for path in tmp_path.rglob("*.wav")) == ["call-0001-mixed.wav", "call-0001-stereo.wav"]
    assert "\x1b" not in run("voice", "calls", tmp_path / "in.pcapng").stdout
    assert [s["ssrc"] for s in voice("streams", datagrams, "--ssrc", "0x9")] == [9]
    assert voice("streams", datagrams, "--call", "2") == []


def exchange(*messages):
    ends = (CONSOLE_SIP, RADIO_SIP)
    return [(1000 * n, *(ends[::-1] if m.startswith(b"SIP") else ends), m) for n, m in enumerate(messages)]


INVITE, BYE = sip_bytes("INVITE"), sip_bytes("BYE", cseq="9 BYE", to_tag="b")


@pytest.mark.parametrize(
    ("messages", "wanted"),
    [
        ([INVITE, INVITE], {"result": "no_response", "retransmissions": 1}),
        ([INVITE, sip_bytes("180 Ringing")], {"result": "unanswered", "ring_after_s": 1}),
        ([INVITE, sip_bytes("486 Busy")], {"result": "rejected", "status": 486, "answer_after_s": None}),
        ([INVITE, sip_bytes("CANCEL", cseq="1 CANCEL"), sip_bytes("200 OK", cseq="1 CANCEL")], {"result": "cancelled"}),
        (
            [INVITE, sip_bytes("407 x"), sip_bytes("INVITE", cseq="2 INVITE"), sip_bytes("200 ", cseq="2 INVITE"), BYE],
            {"result": "completed", "answer_after_s": 3, "duration_s": 1, "ended_by": "caller"},
        ),
        (
            [
                INVITE,
                sip_bytes("200 OK"),
                sip_bytes("INVITE", cseq="2 INVITE", to_tag="b"),
                sip_bytes("488 No", cseq="2 INVITE"),
            ],
            {"result": "answered", "status": 200},
        ),
        ([BYE], {"result": "completed", "duration_s": None}),
        ([sip_bytes("INVITE", extra="Resource-Priority: q735.1\r\n")], {"priority": {"Resource-Priority": "q735.1"}}),
        (
            [
                INVITE,
                sip_bytes(
                    "INFO", cseq="2 INFO", extra="c: application/dtmf-relay\r\n", body="Signal=5\r\nDuration=160"
                ),
            ],
            {"digits": "5"},
        ),
    ],
)
def test_call_results(voice, messages, wanted):
    [call] = voice("calls", exchange(*messages))
    assert {key: call[key] for key in wanted} == wanted


def test_calls_that_share_one_port_keep_their_own_streams(voice):
    datagrams = []
    for n in (1, 2, 3):
        datagrams += exchange(
            sip_bytes("INVITE", call_id=f"c{n}", body=sdp_text(*CONSOLE)),
            sip_bytes("200 OK", call_id=f"c{n}", to_tag="b", body=sdp_text(RADIO.address, 6000 + n)),
        )
    for n in (1, 2, 3):
        datagrams += steady(2, 5000, Endpoint(RADIO.address, 6000 + n), CONSOLE, ssrc=n)
    calls = voice("calls", datagrams)
    assert [[(s["ssrc"], s["voice"]) for s in call["streams"]] for call in calls] == [
        [(n, "callee")] for n in (1, 2, 3)
    ]


def test_tcp_is_framed_by_length_and_recovers_after_a_hole(tmp_path):
    connection = TcpConnection(CONSOLE_SIP, RADIO_SIP, segment_size=100)
    messages = [sip_bytes("INVITE", call_id=f"c{n}", body=sdp_text()) for n in range(4)]
    frames = connection.send(CONSOLE_SIP, b"end of a body" + b"\r\n\r\n".join(messages))
    del frames[4]
    with open(tmp_path / "tcp.pcapng", "wb") as stream:
        writer = PcapngWriter(stream)
        for frame in frames:
            writer.write(START_NS, frame)
    calls = json_lines(run("voice", "calls", tmp_path / "tcp.pcapng", "--format", "json"))
    assert [call["call_id"] for call in calls] == ["c0", "c2", "c3"]


def test_tables_are_bounded_and_nothing_is_lost(voice, monkeypatch):
    monkeypatch.setattr(analysis, "MAX_OPEN", 10)
    monkeypatch.setattr(analysis, "_SWEEP_ROWS", 16)
    open_streams, sweep = [], analysis.VoiceAnalysis._sweep

    def watched_sweep(self, time_ns):
        closed = sweep(self, time_ns)
        open_streams.append(len(self._streams))
        return closed

    monkeypatch.setattr(analysis.VoiceAnalysis, "_sweep", watched_sweep)
    streams = voice("streams", [packet for n in range(100) for packet in steady(5, 1000 * n, ssrc=n)])
    assert [(stream["ssrc"], stream["packets"]) for stream in streams] == [(n, 5) for n in range(100)]
    assert max(open_streams) == 10


@pytest.mark.parametrize(
    ("site", "options", "message"),
    [
        ("[voice]\nmax_call = 1", [], "did you mean max_calls"),
        ("[voice.gateway]\nwindow = 2", [], "window_active"),
        ('[[voice.calls]]\nnumber = 1\ntype = "party"', [], "one of individual, group, all"),
        ("", ["--option", "hang=0"], "hang must be"),
        ("", ["--payload-type", "200=PCMA"], "0 to 127"),
        ("", ["--payload-type", "96=opus"], "NAME/CLOCK_RATE"),
        ("", ["--ssrc", "abc"], "0x"),
    ],
)
def test_bad_settings(tmp_path, site, options, message):
    (tmp_path / "site.toml").write_text(site)
    result = run("voice", "gateway", write_capture(tmp_path / "in", []), "--site", tmp_path / "site.toml", *options)
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr


def test_a_stream_that_is_idle_for_an_hour_is_listed_anew(voice):
    others = steady(9000, 3_700_000, ssrc=8)
    streams = voice("streams", steady(10) + others + steady(10, 4_000_000))
    assert [(stream["ssrc"], stream["packets"]) for stream in streams] == [(7, 10), (8, 9000), (7, 10)]


def test_packets_that_come_before_their_sdp_get_its_meaning(voice):
    setup = [(200 + ms, *rest) for ms, *rest in call_setup(formats="97", extra="a=rtpmap:97 PCMA/8000\r\n")]
    media = steady(8, 150, payload_type=97)
    [line] = voice("extract", sorted(setup + media))
    assert read_wav(line["file"]).tolist() == [LOUD] * 8 * 160


@pytest.mark.parametrize("text", ["hello", rtp_bytes(1, 2).hex()])
def test_what_is_no_capture_is_refused(tmp_path, text):
    (tmp_path / "in.txt").write_text(text)
    result = run("voice", "streams", write_capture(tmp_path / "in.pcapng", steady(5)), tmp_path / "in.txt")
    assert (result.exit_code, result.stdout, "in.txt" in result.stderr) == (2, "", True)


def test_check_says_when_it_lists_no_more_findings_of_voice(codes, monkeypatch):
    lossy = sorted(each for ssrc in (1, 2, 3) for n, each in enumerate(steady(20, ssrc=ssrc)) if n != 10)
    monkeypatch.setattr("railgram.analysis.voice.check.MAX_FINDINGS", 3)
    assert codes(lossy) == ["rtp.loss"] * 3
    monkeypatch.setattr("railgram.analysis.voice.check.MAX_FINDINGS", 1)
    assert codes(lossy) == ["capture.limit", "rtp.loss"]
