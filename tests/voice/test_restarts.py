"""Senders that number or stamp their packets anew, and speech that cannot be put in the audio."""

import pytest

from railgram.protocols.rssp2.codec import CODEC as RSSP2
from tests.support import kernel_mode, run
from tests.voice.making import LOUD, call_setup, packets, read_wav, rtp_bytes, steady, write_capture


def speech(n):
    return n.to_bytes(2) + b"\xaa" * 158


def figures(stream):
    return {key: stream[key] for key in ("sequence_restarts", "missing", "duplicates", "reordered") if stream[key]}


@pytest.mark.parametrize("first_number", [0, 1000, 1050, 1099, 20000, 50000])
def test_a_restart_is_neither_loss_nor_repetition(voice, codes, first_number):
    before = [(20 * n, 1000 + n, 160 * n, speech(n)) for n in range(100)]
    datagrams = packets(*before, *((2000 + 20 * n, first_number + n, 160 * n, speech(100 + n)) for n in range(100)))
    [stream], [line] = voice("streams", datagrams), voice("extract", datagrams)
    assert (figures(stream), stream["max_jitter_ms"], line["seconds"]) == ({"sequence_restarts": 1}, 0, 4)
    assert "rtp.sequence_restart" in codes(datagrams)


@pytest.mark.parametrize("lost", [99, 500, 5000, 30000])
def test_a_long_outage_is_still_loss(voice, lost):
    [stream] = voice("streams", packets(*((20 * n, n, 160 * n) for n in (*range(9), *range(9 + lost, 18 + lost)))))
    assert figures(stream) == {"missing": lost}


def test_a_burst_that_comes_twice_is_heard_once(voice):
    order = [*range(60), *range(20, 60), *range(60, 100)]
    datagrams = packets(*((20 * max(order[: i + 1]) + i / 100, n, 160 * n, speech(n)) for i, n in enumerate(order)))
    [stream], [line] = voice("streams", datagrams), voice("extract", datagrams)
    assert (figures(stream), line["seconds"]) == ({"duplicates": 40}, 2)


def test_a_recording_that_is_played_again_is_heard_again(voice):
    [line] = voice("extract", steady(50, 0) + steady(50, 5000))
    assert read_wav(line["file"]).tolist() == [LOUD] * 8000 + [0] * 32000 + [LOUD] * 8000


@pytest.mark.parametrize("mode", ["slow", "compiled"])
def test_a_header_that_has_the_checksum_of_rssp2_by_chance_is_still_voice(voice, mode):
    """For each SSRC, about one packet in 65,536 has it."""
    assert RSSP2.recognise(rtp_bytes(69, 11840, ssrc=8))
    for first in (0, 69):
        with kernel_mode(mode):
            datagrams = packets(*((20 * n, n, 800 + 160 * n, speech(n), 8, 8) for n in range(first, 100)))
            assert [stream["packets"] for stream in voice("streams", datagrams)] == [100 - first]


def test_speech_that_is_left_out_is_counted_with_its_reason(voice, tmp_path):
    kinds = [8] * 10 + [18] * 7 + [13] * 2 + [96] * 3 + [8] * 10
    media = packets(*((100 + 20 * n, n, 160 * n, speech(n), kind) for n, kind in enumerate(kinds)))
    datagrams, wanted = call_setup(formats="8 18 13") + media, "7, G729 is not decoded; 3, unknown payload type 96"
    for options in ([], ["--stereo"]):
        [line] = voice("extract", datagrams, *options)
        assert line["problem"] == f"packets that are not in the audio: {wanted}"
    assert wanted in run("voice", "streams", tmp_path / "in.pcapng").stdout
    assert wanted in run("voice", "gateway", tmp_path / "in.pcapng").stderr
    run("check", tmp_path / "in.pcapng", "--html", tmp_path / "report.html")
    assert wanted in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_packets_too_few_to_be_a_stream_are_counted(tmp_path):
    capture = write_capture(tmp_path / "in.pcapng", steady(10) + steady(3, 500, ssrc=8))
    result = run("voice", "extract", capture, "--output", tmp_path / "out")
    assert result.exit_code == 0 and "not recognised as RTP, and are left out: 3" in result.stderr


@pytest.mark.parametrize("command", ["calls", "streams", "gateway"])
def test_the_status_is_2_only_if_no_packet_could_be_read(tmp_path, command):
    assert run("voice", command, write_capture(tmp_path / "none.pcapng", [])).exit_code == 2
    assert run("voice", command, write_capture(tmp_path / "few.pcapng", steady(1))).exit_code == 0
