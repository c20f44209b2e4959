"""Other people's captures against figures from tshark, sox and audioop."""

import struct
from collections import Counter
from contextlib import closing
from hashlib import sha256

import pytest

from railgram import captures
from railgram.analysis.voice import timeline
from railgram.analysis.voice.analysis import VoiceAnalysis
from railgram.analysis.voice.spool import Spool
from railgram.analysis.voice.streams import Stream
from railgram.protocols.voice import g711
from tests.support import json_lines, run, shared, shared_json
from tests.voice.making import read_wav

VECTORS = shared_json("vectors/voice.json")
FILES = VECTORS["files"]


def sample(name):
    return shared(VECTORS["base"] + name)


def digest(data):
    return sha256(bytes(data)).hexdigest()


@pytest.mark.parametrize(("law", "key"), [("PCMA", "alaw"), ("PCMU", "ulaw")])
def test_g711(law, key):
    assert digest(g711.decode(bytes(range(256)), law)) == VECTORS["g711"][f"{key}_decode_sha256"]
    every_sample = struct.pack("<65536h", *range(-32768, 32768))
    assert digest(g711.encode(every_sample, law)) == VECTORS["g711"][f"{key}_encode_sha256"]


@pytest.mark.parametrize("name", FILES)
def test_sip_counts(name):
    calls = json_lines(run("voice", "calls", sample(name), "--all", "--format", "json"))
    kinds = Counter(step["message"].split()[0] for call in calls for step in call["ladder"])
    assert {"messages": kinds.total(), "call_ids": len(calls), "by_method_or_status": kinds} == FILES[name]["sip"]


@pytest.mark.parametrize("name", FILES)
def test_stream_figures(name):
    wanted = {(s["src"], s["dst"], int(s["ssrc"], 16)): s for s in FILES[name]["rtp_streams"]}
    options = ["--payload-type", "101=telephone-event"] * any("needs_option" in s for s in wanted.values())
    lines = json_lines(run("voice", "streams", sample(name), "--format", "json", *options))
    assert sorted((line["source"], line["destination"], line["ssrc"]) for line in lines) == sorted(wanted)
    for line in lines:
        stream = wanted[line["source"], line["destination"], line["ssrc"]]
        figures = {"timestamp_jumps": 0, **stream["rfc3550"]}
        assert {key: line[key] for key in figures} == pytest.approx(figures, abs=0.002)
        for key in ("packets", "payload_types", "announced_in_sdp"):
            assert line[key] == stream[key]
        assert line["events"] == stream.get("events", [])


@pytest.mark.parametrize(("options", "key"), [([], "timeline"), (["--joined"], "pcm")])
@pytest.mark.parametrize("name", [name for name in FILES if FILES[name]["rtp_streams"]])
def test_audio(name, options, key, tmp_path):
    assert run("voice", "extract", sample(name), "--output", tmp_path, *options).exit_code == 0
    audible = [stream for stream in FILES[name]["rtp_streams"] if "audio" in stream]
    assert len(list(tmp_path.iterdir())) == len(audible)
    for stream in audible:
        samples = read_wav(tmp_path / f"{stream['src']}-{stream['dst']}-{stream['ssrc']}.wav".replace(":", "_"))
        if f"{key}_sha256" in stream["audio"]:
            assert (len(samples), digest(samples)) == (
                stream["audio"][f"{key}_samples"],
                stream["audio"][f"{key}_sha256"],
            )
        else:
            assert len(samples) / 8000 == pytest.approx(35.3, abs=0.1)  # its timestamp restarts; tshark's duration


def test_gateway():
    active = clipped = 0
    for name in (name for name in FILES if "gateway" in FILES[name]):
        wanted = FILES[name]["gateway"]
        [result] = json_lines(run("voice", "gateway", sample(name), "--format", "json"))
        assert (result["offsets_samples"], result["mix_samples"]) == (wanted["offsets_samples"], wanted["mix_samples"])
        assert [{key: spurt[key] for key in wanted["spurts"][0]} for spurt in result["spurts"]] == wanted["spurts"]
        with closing(Spool()) as spool:
            found = VoiceAnalysis(spool=spool).read(captures.read(sample(name)).batches())
            streams = [each for each in found if isinstance(each, Stream)]
            assert digest(b"".join(timeline.with_silence(timeline.mix([streams])))) == wanted["mix_sha256"]
        active, clipped = active + result["active_frames"], clipped + result["clipped_frames"]
    assert (active, clipped) == (1944, 3)


def test_the_gateways_wav_is_the_mix_between_the_key_times(tmp_path):
    run("voice", "extract", sample("voice/rtp-pcma-30ms.pcap"), "--output", tmp_path)
    [heard] = map(read_wav, tmp_path.iterdir())
    run("voice", "gateway", sample("voice/rtp-pcma-30ms.pcap"), "--output", tmp_path / "radio.wav")
    assert read_wav(tmp_path / "radio.wav").tobytes() == heard[48 * 160 : 354 * 160].tobytes()


def test_railway_and_other_captures_have_no_voice():
    samples = shared("samples")
    paths = [*samples.glob("*.pcap"), *samples.glob("bench/*.pcapng"), *samples.glob("public/containers/*.pcap*")]
    assert len(paths) > 40
    for path in paths:
        result = run("voice", "streams", path)
        assert (result.exit_code, result.stdout) == (2 * (" 0 UDP and 0 TCP" in result.stderr), ""), path.name


@pytest.mark.parametrize(
    ("name", "wanted"),
    [
        ("call-pcmu-dtmf.pcap", [("completed", 200, "PCMU", "204"), ("completed", 200, "G729", "")]),
        ("call-rejected-488.pcapng", [("rejected", 488, None, "")]),
        ("call-pcma-sip-tcp.pcap", [("completed", 200, "PCMA", "")]),
    ],
)
def test_calls(name, wanted):
    calls = json_lines(run("voice", "calls", sample(f"voice/{name}"), "--format", "json"))
    assert [(call["result"], call["status"], call["codec"], call["digits"]) for call in calls] == wanted


def test_both_legs_of_a_back_to_back_agent_know_whose_voice_is_whose():
    calls = json_lines(run("voice", "calls", sample("voice/call-pcmu-b2bua.pcapng"), "--format", "json"))
    voices = [{stream["voice"]: stream["source"] for stream in call["streams"]} for call in calls]
    assert voices == [{"caller": "172.16.98.1:8000", "callee": "172.16.98.145:8000"}] * 2


@pytest.mark.parametrize("lang", ["en", "zh"])
@pytest.mark.parametrize("command", [["calls", "--all"], ["streams"], ["gateway"]])
def test_every_sample_can_be_shown(command, lang):
    result = run("voice", *command, "--lang", lang, *(sample(name) for name in FILES))
    assert result.exit_code == 0
    assert result.stdout.isascii() == (lang == "en")
