"""Accuracy, speed and memory of the track-circuit tools, on simulated input.

Run: python -m benchmarks.track_circuit
"""

import json
import math
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from railgram.analysis.changes.knowledge import load_knowledge
from railgram.analysis.changes.track_circuit.files import RecordFiles
from railgram.analysis.changes.track_circuit.vocabulary import TrackCircuitVocabulary
from railgram.telegrams.track_circuit import CARRIERS, CODES
from railgram.telegrams.track_circuit.generator import Segment, signal, write_wav
from railgram.telegrams.track_circuit.measure import measure
from railgram.telegrams.track_circuit.spectrum import Spectrum

RATE = 8000
DRAWS = 10
HOUR_LIMIT_S = 60
PAPER_HZ = (0.00032, 0.00263)


def cpu_seconds(work):
    started = time.process_time()
    result = work()
    return time.process_time() - started, result


def accuracy(snr_db):
    """Over single frames of all 144 pairs: how many are right and wrong, and the worst errors of the right ones."""
    random, times = np.random.default_rng(1), np.arange(RATE) / RATE
    errors, wrong = [], 0
    for carrier, code in [(carrier, code) for carrier in CARRIERS for code in CODES] * DRAWS:
        samples = signal(
            carrier.hz, code.hz, times, phase=random.uniform(0, math.tau), modulation_phase=random.random()
        )
        samples += random.normal(0, math.sqrt(0.5) * 10 ** (-snr_db / 20), RATE)
        for reading in Spectrum.of(samples, RATE).readings():
            if (reading.carrier, reading.nominal_low_hz) == (carrier, code.hz):
                level = reading.level * math.sqrt(2)
                errors.append(np.abs([reading.carrier_hz - carrier.hz, reading.low_hz - code.hz, level - 1]))
            else:
                wrong += reading.status == "ok"
    worst = np.max(errors, axis=0)
    print(
        f"SNR {snr_db:>4} dB: {len(errors)} of {144 * DRAWS} right, {wrong} wrong; "
        f"worst carrier {worst[0]:.5f} Hz, low {worst[1]:.5f} Hz, level {worst[2]:.3%}"
    )
    return worst


def noise_alone():
    random = np.random.default_rng(2)
    frames = (Spectrum.of(random.normal(size=RATE), RATE) for _ in range(10_000))
    print(f"noise alone: {sum(r.status == 'ok' for frame in frames for r in frame.readings())} codes in 10,000 frames")


def an_hour(folder):
    path = folder / "hour.wav"
    tracks = [
        [Segment(CARRIERS[first + step // 3 % 2 * 4].hz, CODES[step % 18].hz, 20, amplitude) for step in range(180)]
        for first, amplitude in ((0, 0.3), (2, 0.1))
    ]
    with path.open("wb") as file:
        write_wav(file, tracks, rate=RATE, snr_db=10)
    seconds, found = cpu_seconds(lambda: list(measure(path)))
    frame = np.random.default_rng(3).normal(size=RATE)
    bare, _ = cpu_seconds(lambda: sum(len(np.fft.rfft(frame)) for _ in range(4 * 3600)))
    tracemalloc.start()
    sum(1 for _ in measure(path))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(
        f"an hour at 8 kHz with two carriers: {len(found)} of 360 stretches in {seconds:.1f} CPU s "
        f"({seconds / bare:.0f} times its bare FFTs), peak {peak / 1e6:.0f} MB allocated"
    )
    return seconds


def records(folder):
    path = folder / "log.jsonl"
    with path.open("w", encoding="utf-8") as file:
        for step in range(100_000):
            state, low = (("clear", 11.4), ("occupied", None))[step // 40 % 2]
            common = {"time": step / 2, "section": step % 40}
            print(json.dumps(common | {"class": "rx_status", "gj": state, "low": low}), file=file)
            print(json.dumps(common | {"class": "tcc_out", "state": state}), file=file)
    vocabulary = TrackCircuitVocabulary()
    events = RecordFiles(vocabulary, print).events([path], load_knowledge(vocabulary))
    seconds, complete = cpu_seconds(lambda: sum(event.complete for event in events))
    bare, _ = cpu_seconds(lambda: sum(len(json.loads(line)) for line in path.read_text(encoding="utf-8").splitlines()))
    print(f"200,000 records: {complete:,} events in {seconds:.1f} CPU s ({seconds / bare:.0f} times json.loads alone)")


def main():
    clean = accuracy(math.inf)
    for snr_db in (20, 0, -10):
        accuracy(snr_db)
    noise_alone()
    with tempfile.TemporaryDirectory() as folder:
        seconds = an_hour(Path(folder))
        records(Path(folder))
    if seconds > HOUR_LIMIT_S or any(clean[:2] > PAPER_HZ):
        raise SystemExit("missed: the paper's accuracy, or a minute for an hour of signal")


if __name__ == "__main__":
    main()
