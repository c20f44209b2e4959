"""`track-circuit measure` and `generate`, on files."""

import struct
import tracemalloc
import wave

import numpy as np
import pytest
import soundfile

from railgram.telegrams.track_circuit.measure import measure
from tests.support import json_lines, run


def keyed(steps, rate=8000):
    """FSK made without our generator: the phase is the running sum of a switched frequency, oversampled."""
    fine = 16 if rate < 20000 else 2
    hertz = np.concatenate(
        [
            carrier + np.where(np.arange(round(seconds * rate) * fine) * low / (rate * fine) % 1 < 0.5, 11, -11)
            for carrier, low, seconds in steps
        ]
    )
    return 0.4 * np.sin(2 * np.pi * np.cumsum(hertz) / (rate * fine))[::fine]


def save(path, samples, rate=8000, width=2):
    """Written by the standard library, not by the library that reads it."""
    frames = np.asarray(samples).reshape(len(samples), -1)
    whole = (frames * (2**31 - 1)).astype("<i4").view(np.uint8).reshape(-1, 4)[:, 4 - width :]
    with wave.open(str(path), "wb") as file:
        file.setparams((frames.shape[1], width, rate, 0, "NONE", ""))
        file.writeframes((whole ^ (0x80 if width == 1 else 0)).tobytes())
    return path


def measured(path, *options):
    result = run("track-circuit", "measure", path, "--format", "json", *options)
    assert result.exit_code == 0, result.output
    return json_lines(result)


def codes(path, *options):
    return [(line["carrier"], line["code"]) for line in measured(path, *options)]


def generate(tmp_path, *arguments):
    assert run("track-circuit", "generate", *arguments, "--output", tmp_path / "made.wav").exit_code == 0
    return tmp_path / "made.wav"


def test_stretches_of_a_foreign_signal(tmp_path):
    steps = [(1701.4, 11.4, 4.1), (1701.4, 25.7, 2), (2298.7, 26.8, 3)]
    lines = measured(save(tmp_path / "a.wav", keyed(steps)))
    assert [line["code"] for line in lines] == ["L", "ZP", "HU"]
    assert [line["start"] for line in lines] == pytest.approx([0, 4.1, 6.1], abs=0.3)
    assert [line["end"] for line in lines] == pytest.approx([4.1, 6.1, 9.1], abs=0.3)
    assert [(line["carrier_hz"], line["low_hz"]) for line in lines] == [pytest.approx(s[:2], abs=0.003) for s in steps]
    assert [line["level"] for line in lines] == pytest.approx([0.4 / 2**0.5] * 3, rel=0.005)


def test_changes_of_code_do_not_spoil_the_accuracy(tmp_path):
    random = np.random.default_rng(4)
    steps = [
        (1698.7 if i % 5 else 2601.4, round(10.3 + 1.1 * (i * 7 % 18), 1), random.uniform(2, 3)) for i in range(36)
    ]
    lines = measured(generate(tmp_path, *(":".join(map(str, step)) for step in steps)))
    assert [line["carrier_hz"] for line in lines] == pytest.approx([step[0] for step in steps], abs=0.00032)
    assert [line["low_hz"] for line in lines] == pytest.approx([step[1] for step in steps], abs=0.00263)


@pytest.mark.parametrize(("rate", "width"), [(8000, 1), (11025, 2), (44100, 3), (96000, 4)])
def test_rates_and_widths(tmp_path, rate, width):
    assert codes(save(tmp_path / "a.wav", keyed([(2601.4, 29, 2)], rate), rate, width)) == [("2600-1", "H")]


@pytest.mark.parametrize(
    ("container", "subtype"),
    [
        ("WAV", "FLOAT"),
        ("WAV", "DOUBLE"),
        ("WAV", "ALAW"),
        ("WAV", "IMA_ADPCM"),
        ("WAVEX", "PCM_24"),
        ("RF64", "PCM_16"),
    ],
)
def test_other_kinds_of_wav(tmp_path, container, subtype):
    samples = keyed([(1998.7, 16.9, 2)])
    if subtype == "FLOAT":
        samples[[100, 9000]] = np.nan, np.inf
    soundfile.write(tmp_path / "轨道.wav", samples, 8000, subtype, format=container)
    assert codes(tmp_path / "轨道.wav") == [("2000-2", "U")]


@pytest.mark.parametrize("stated", [0, 0xFFFFFFFF, 10**6])
def test_a_recorder_that_never_finished_the_header(tmp_path, stated):
    data = bytearray(save(tmp_path / "a.wav", keyed([(1701.4, 11.4, 3)])).read_bytes())
    data[4:8], data[40:44] = struct.pack("<I", min(stated + 36, 0xFFFFFFFF)), struct.pack("<I", stated)
    (tmp_path / "a.wav").write_bytes(data)
    assert [(line["code"], line["end"]) for line in measured(tmp_path / "a.wav")] == [("L", 3)]


def test_the_channel_with_the_signal_is_found(tmp_path):
    hum = 0.9 * np.sin(2 * np.pi * 50 * np.arange(16000) / 8000)
    path = save(tmp_path / "a.wav", np.column_stack([hum, keyed([(2301.4, 13.6, 2)])]))
    assert codes(path) == [("2300-1", "LU")]
    assert codes(path, "--channel", 1) == []


def test_several_carriers_and_interference(tmp_path):
    path = generate(tmp_path, "1700-1:L:3:0.3", "1700-1:U:3:0.3", "--with", "2300-2:HU:6:0.1", "--with", "1750:0:6:0.2")
    lines = measured(path)
    assert sorted((line["carrier"], line["code"]) for line in lines) == [
        ("1700-1", "L"),
        ("1700-1", "U"),
        ("2300-2", "HU"),
    ]
    assert [line["start"] for line in lines] == sorted(line["start"] for line in lines)
    assert all([other["hz"] for other in line["interference"]] == [pytest.approx(1750, abs=0.1)] for line in lines)


def test_a_lost_code_splits_the_stretch_and_is_reported(tmp_path):
    path = generate(tmp_path, "1700-1:L:3", "silence:1", "1700-1:L:3", "1700-1:0:3", "1700-1:L:3")
    assert codes(path) == [("1700-1", "L")] * 3
    assert "a carrier without a code" in run("track-circuit", "measure", path).stderr
    assert "有载频，无低频" in run("track-circuit", "measure", path, "--lang", "zh").stderr


def test_noise_alone_gives_no_code(tmp_path):
    result = run("track-circuit", "measure", generate(tmp_path, "silence:60", "--snr", 0))
    assert (result.exit_code, result.stdout, result.stderr) == (0, "", "railgram: no code in 60.0 s of signal\n")


@pytest.mark.parametrize("seconds", [0.5, 1, 1.2])
def test_a_recording_of_one_frame(tmp_path, seconds):
    assert codes(generate(tmp_path, f"2000-1:HU:{seconds}")) == [("2000-1", "HU")]


def test_names_volts_and_frames(tmp_path):
    path = generate(tmp_path, "2000-1:22.4:2")
    assert codes(path) == [("2000-1", None)]
    frames = measured(path, "--frames", "--code", "22.4=U3", "--full-scale", 2)
    assert [(frame["time"], frame["code"]) for frame in frames] == [(t, "U3") for t in (0.5, 0.75, 1, 1.25, 1.5)]
    assert frames[0]["level_volts"] == pytest.approx(2**-0.5, rel=0.001)


@pytest.mark.parametrize(
    ("segment", "name", "mark"), [("1700-1:L:3", "a.png", b"PNG"), ("silence:1", "a.svg", b"<svg")]
)
def test_plot(tmp_path, segment, name, mark):
    measured(generate(tmp_path, segment), "--plot", tmp_path / name)
    assert mark in (tmp_path / name).read_bytes()[:500]


def test_memory_does_not_grow_with_the_recording(tmp_path):
    peaks = []
    for seconds in (100, 300):
        path = generate(tmp_path, f"1700-1:L:{seconds}")
        tracemalloc.start()
        assert [stretch.end for stretch in measure(path)] == [seconds]
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


def test_bad_input_is_refused_clearly(tmp_path):
    (tmp_path / "text.wav").write_text("time,level\n" * 10)
    (tmp_path / "empty.wav").touch()
    good = generate(tmp_path, "1700-1:L:1")
    cases = {
        "not a readable WAV": [tmp_path / "text.wav"],
        "empty.wav: not a readable": [tmp_path / "empty.wav"],
        "No such file": [tmp_path / "absent.wav"],
        "sample rate is 4000 Hz": [save(tmp_path / "slow.wav", np.zeros(8000), 4000)],
        "needs 0.5 s": [save(tmp_path / "short.wav", np.zeros(800))],
        "no channel 2": [good, "--channel", 2],
        "a frame must last": [good, "--frame-length", "nan"],
        "must end in .png": [good, "--plot", good],
        "18 low frequencies": [good, "--code", "22=U3"],
    }
    for message, arguments in cases.items():
        result = run("track-circuit", "measure", *arguments)
        assert (result.exit_code, message in result.stderr) == (2, True), result.stderr


@pytest.mark.parametrize(
    "segment", ["1700-3:L:1", "1700-1:Q:1", "1700-1:L", "1700-1:L:-1", "1700-1:L:1e9", "1700-1:L:1:2"]
)
def test_a_bad_segment_writes_nothing(tmp_path, segment):
    assert run("track-circuit", "generate", segment, "--output", tmp_path / "a.wav").exit_code == 2
    assert not list(tmp_path.iterdir())
