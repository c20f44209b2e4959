"""Simulated ZPW-2000 signals: continuous-phase FSK, in closed form so that no edge snaps to a sample."""

from collections.abc import Iterator, Sequence
from math import inf, sqrt, tau
from typing import BinaryIO, NamedTuple

import numpy as np
import soundfile
from numpy.typing import NDArray

from railgram.support.findings import NOTHING, InputError, Text
from railgram.telegrams.track_circuit.codes import CARRIER_HZ_BY_NAME, DEVIATION_HZ, LOW_HZ_BY_NAME, frequency

__all__ = ["Segment", "signal", "write_wav"]

Samples = NDArray[np.float64]

_BLOCK = 1 << 16
_MAX_WAV_SAMPLES = 2**31 - 64
_PEAK = 0.9
_NOISE_CREST = 5


class Segment(NamedTuple):
    """One code for some time. `low_hz` 0 is a bare carrier; `amplitude` 0 is silence."""

    carrier_hz: float
    low_hz: float
    seconds: float
    amplitude: float = 0.5

    @classmethod
    def parse(cls, text: str) -> "Segment":
        """Read `CARRIER:CODE:SECONDS[:AMPLITUDE]` or `silence:SECONDS`."""
        parts = text.split(":")
        if parts[0].lower() == "silence" and len(parts) == 2:
            parts = ["1700", "0", parts[1], "0"]
        if len(parts) not in (3, 4):
            raise InputError(
                Text(
                    f"{text!r} is not CARRIER:CODE:SECONDS[:AMPLITUDE], such as 1700-1:HU:5",
                    f"{text!r}不是CARRIER:CODE:SECONDS[:AMPLITUDE]（载频:低频码:秒数[:幅度]）的形式，例如1700-1:HU:5",
                )
            )
        rules: tuple[tuple[Text, dict[str, float], float, float], ...] = (
            (Text("carrier", "载频"), CARRIER_HZ_BY_NAME, 100, 3900),
            (Text("code", "低频码"), LOW_HZ_BY_NAME, 0, 100),
            (Text("duration", "时长"), {}, 0.001, inf),
            (Text("amplitude", "幅度"), {}, 0, 1),
        )
        numbers = []
        for part, (what, names, least, most) in zip(parts, rules, strict=False):
            number = frequency(part, names)
            if number is None or not least <= number <= most:
                choices = Text(f", or one of {', '.join(names)}", f"，或{', '.join(names)}之一") if names else NOTHING
                raise InputError(
                    Text(
                        f"{text!r}: the {what.en} must be a number from {least} to {most}{choices.en}",
                        f"{text!r}：{what.zh}应为{least}至{most}的数值{choices.zh}",
                    )
                )
            numbers.append(number)
        return cls(*numbers)


def signal(
    carrier_hz: float, low_hz: float, times: Samples, *, phase: float = 0.0, modulation_phase: float = 0.0
) -> Samples:
    """The signal of amplitude 1 at `times` (seconds). `phase` is in radians, `modulation_phase` in periods."""
    angle = tau * carrier_hz * times + phase
    if low_hz:
        position = (low_hz * times + modulation_phase + 0.25) % 1
        angle += tau * DEVIATION_HZ / low_hz * (0.25 - np.abs(position - 0.5))
    return np.cos(angle)


def write_wav(
    file: BinaryIO,
    tracks: Sequence[Sequence[Segment]],
    *,
    rate: int = 8000,
    snr_db: float | None = None,
    seed: int = 0,
) -> float:
    """Write 16-bit mono. A track's segments follow each other; tracks sound together.

    `snr_db` adds white noise over the whole band, against the strongest segment. Returns the gain, which is
    below 1 if the sum had to be scaled down to fit.
    """
    seconds = max(sum(segment.seconds for segment in track) for track in tracks)
    if seconds * rate > _MAX_WAV_SAMPLES:
        raise InputError(
            Text(
                f"{seconds:g} s at {rate} Hz is more than the 4 GiB that a WAV file holds",
                f"{seconds:g} s、{rate} Hz的信号超过了WAV文件4 GiB的容量",
            )
        )
    if snr_db is not None and not -100 <= snr_db <= 200:
        raise InputError(Text("the signal-to-noise ratio must be from -100 to 200 dB", "信噪比应为-100至200 dB"))
    peaks = [max(segment.amplitude for segment in track) for track in tracks]
    noise = 0.0 if snr_db is None else (max(peaks) or 0.5) / sqrt(2) * 10 ** (-snr_db / 20)
    reach = sum(peaks) + _NOISE_CREST * noise
    gain = _PEAK / reach if reach > 1 else 1.0
    random = np.random.default_rng(seed)
    with soundfile.SoundFile(file, "w", rate, 1, "PCM_16", format="WAV") as wav:
        for block in _mix(tracks, rate, round(seconds * rate)):
            if noise:
                block += random.normal(0, noise, len(block))
            wav.write(np.rint(np.clip(block * gain, -1, 1) * 32767).astype(np.int16))
    return gain


def _mix(tracks: Sequence[Sequence[Segment]], rate: int, count: int) -> Iterator[Samples]:
    placed = [entry for track in tracks for entry in _place(track, rate)]
    for first in range(0, count, _BLOCK):
        block = np.zeros(min(_BLOCK, count - first))
        for start, stop, phase, segment in placed:
            begin, end = max(start, first), min(stop, first + len(block))
            if begin < end:
                times = np.arange(begin - start, end - start, dtype=np.float64) / rate
                wave = signal(segment.carrier_hz, segment.low_hz, times, phase=phase)
                block[begin - first : end - first] += segment.amplitude * wave
        yield block


def _place(track: Sequence[Segment], rate: int) -> Iterator[tuple[int, int, float, Segment]]:
    """Each segment with its sample range and the phase at which its carrier takes over."""
    elapsed = phase = 0.0
    for segment in track:
        start, stop = round(elapsed * rate), round((elapsed + segment.seconds) * rate)
        yield start, stop, phase, segment
        elapsed += segment.seconds
        phase = (phase + tau * segment.carrier_hz * (stop - start) / rate) % tau
