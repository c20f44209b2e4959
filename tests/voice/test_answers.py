"""The voice captures of `cases/answers`, each of which release 0.1.0 gets wrong."""

import json

import pytest

from railgram import captures
from railgram.protocols.voice import g711
from tests.support import json_lines, run, shared
from tests.voice.making import read_wav


def case(name):
    return shared(f"cases/answers/{name}.pcap")


def voice(command, name, *options):
    return json_lines(run("voice", command, case(name), "--format", "json", *options))


def sent_in(name):
    layers = filter(None, (record.layer("rtp") for record in captures.read(case(name))))
    return [g711.decode(layer.message.payload, "PCMA") for layer in layers]


def heard_in(lines):
    return [(samples := read_wav(line["file"]))[samples != 0].tobytes() for line in lines]


@pytest.mark.parametrize("options", [[], ["--joined"], ["--mixed"]])
@pytest.mark.parametrize(
    "name", ["second-call-same-ssrc-audio", "sequence-restarts-audio", "timestamp-steps-back-audio"]
)
def test_all_200_packets_are_in_the_audio(tmp_path, name, options):
    lines, sent = voice("extract", name, "--output", tmp_path, *options), sent_in(name)
    assert (len(sent), b"".join(heard_in(lines))) == (200, b"".join(sent))


def test_the_second_call_has_its_own_audio(tmp_path):
    name = "second-call-same-ssrc-audio"
    assert heard_in(voice("extract", name, "--output", tmp_path, "--call", "2")) == [b"".join(sent_in(name)[100:])]


def test_the_figures_say_what_happened():
    [restarted], [stepped] = voice("streams", "sequence-restarts-audio"), voice("streams", "timestamp-steps-back-audio")
    keys = "sequence_restarts", "timestamp_jumps", "missing", "duplicates", "reordered"
    assert ([restarted[key] for key in keys[::2]], [stepped[key] for key in keys]) == ([1, 0, 0], [0, 1, 0, 0, 0])


def test_the_gateway_hears_both_halves():
    [result] = voice("gateway", "sequence-restarts-gateway")
    assert (result["active_frames"], result["clipped_frames"]) == (200, 0)


@pytest.mark.parametrize(
    ("name", "key", "values"),
    [
        ("fork-two-answers", "duration_s", [60.0]),
        ("call-id-used-again", "result", ["completed", "rejected"]),
        ("dtmf-end-restamped", "digits", ["1"]),
    ],
)
def test_calls(name, key, values):
    assert [call[key] for call in voice("calls", name)] == values


def test_a_call_with_both_addresses_translated_has_its_streams():
    [call] = voice("calls", "both-sdp-addresses-translated")
    assert [stream["voice"] for stream in call["streams"]] == ["caller", "callee"]


def test_hold_is_not_one_way_audio():
    assert json.loads(run("check", case("sendonly-hold"), "--format", "json").stdout)["findings"] == []
