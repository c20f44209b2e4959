"""A picture of a measurement: code, carrier and level over time, and the mean spectrum."""

from __future__ import annotations

from collections.abc import Sequence
from math import ceil
from typing import TYPE_CHECKING

import numpy as np

from railgram.support.findings import Language, Text
from railgram.support.pictures import COLOURS
from railgram.telegrams.track_circuit.codes import CARRIERS, FAMILIES, Code
from railgram.telegrams.track_circuit.measure import Frame, Stretch
from railgram.telegrams.track_circuit.output import decibels
from railgram.telegrams.track_circuit.recording import Recording
from railgram.telegrams.track_circuit.spectrum import BAND_HZ, Spectrum

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = 2000
_COLOURS = dict(zip(FAMILIES, COLOURS, strict=False))


class Plot:
    """Watches the frames of a recording, and keeps a fixed amount however long that is."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._columns = min(_COLUMNS, ceil(recording.seconds / recording.hop_seconds / 1.01))
        # The lowest and highest level of each column, so that a short dip still shows in a long recording.
        self._levels = {family: np.full((2, self._columns), np.nan) for family in FAMILIES}
        self._sum: Spectrum | None = None
        self._frames = 0

    def watch(self, frame: Frame) -> None:
        column = min(int(frame.time / self._recording.seconds * self._columns), self._columns - 1)
        for reading in frame.readings:
            levels, level = self._levels[reading.carrier.family], decibels(reading.level)
            levels[:, column] = np.fmin(levels[0, column], level), np.fmax(levels[1, column], level)
        power = frame.spectrum.magnitudes**2
        self._sum = Spectrum(power + (self._sum.magnitudes if self._sum else 0), frame.spectrum.bin_hz)
        self._frames += 1

    def draw(self, figure: Figure, stretches: Sequence[Stretch], codes: Sequence[Code], lang: Language) -> None:
        seconds = self._recording.seconds
        figure.set_size_inches(11, 10)
        code_axes, carrier_axes, level_axes, spectrum_axes = figure.subplots(4, height_ratios=(4, 2, 2, 2))
        times = (np.arange(self._columns) + 0.5) * seconds / self._columns
        for family, colour in _COLOURS.items():
            coded = [(s, s.code) for s in stretches if s.carrier.family == family and s.code]
            starts, ends = [s.start for s, _ in coded], [s.end for s, _ in coded]
            code_axes.hlines([code.hz for _, code in coded], starts, ends, colors=colour, linewidth=5, alpha=0.8)
            rows = [CARRIERS.index(stretch.carrier) for stretch, _ in coded]
            carrier_axes.hlines(rows, starts, ends, colors=colour, linewidth=5)
            lowest, highest = self._levels[family]
            if not np.isnan(lowest).all():
                level_axes.fill_between(times, lowest, highest, color=colour, linewidth=1.5, label=f"{family} Hz")

        labels = [f"{code.name or ''}  {code.hz}" for code in codes]
        code_axes.set_yticks([code.hz for code in codes], labels)
        code_axes.set(ylabel=Text("code, low frequency (Hz)", "码序，低频 (Hz)").say(lang), ylim=(9.5, 29.8))
        carrier_axes.set_yticks(range(len(CARRIERS)), [carrier.name for carrier in CARRIERS])
        carrier_axes.set(ylabel=Text("carrier", "载频").say(lang), ylim=(-0.7, len(CARRIERS) - 0.3))
        bottom, top = level_axes.get_ylim()
        level_axes.set(
            ylabel=Text("level (dBFS)", "电平 (dBFS)").say(lang),
            xlabel=Text("time (s)", "时间 (s)").say(lang),
            ylim=(bottom - 3, top + 3),
        )
        if level_axes.collections:
            level_axes.legend(loc="lower right", ncols=len(FAMILIES))
        for axes in (code_axes, carrier_axes, level_axes):
            axes.set_xlim(0, seconds)
        if self._sum:
            amplitudes = 4 * np.sqrt(self._sum.between(*BAND_HZ) / self._frames)
            hz = (self._sum.bin(BAND_HZ[0]) + np.arange(len(amplitudes))) * self._sum.bin_hz
            spectrum_axes.plot(hz, 20 * np.log10(np.maximum(amplitudes, 1e-6)), color="#444444", linewidth=0.7)
        spectrum_axes.set(
            ylabel=Text("mean spectrum (dBFS)", "平均频谱 (dBFS)").say(lang),
            xlabel=Text("frequency (Hz)", "频率 (Hz)").say(lang),
            xlim=BAND_HZ,
        )
        for axes in figure.axes:
            axes.grid(alpha=0.3)
