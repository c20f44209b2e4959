"""One frame of signal: Hann window, four-line interpolation, and the decision on each carrier family."""

from collections.abc import Sequence
from functools import lru_cache
from math import floor, sqrt, tau
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from railgram.telegrams.track_circuit.codes import CARRIERS, CODES, DEVIATION_HZ, FAMILIES, Carrier

Status = Literal["ok", "off_carrier", "no_code", "off_code"]

BAND_HZ = (1600, 2700)
_KEPT_HZ = 2800
_LOWS = np.array([code.hz for code in CODES])
_CARRIER_TOLERANCE_HZ = 0.5
_LOW_TOLERANCE_HZ = 0.3
# Without this share of the strongest line, far sidebands of a clean signal read as a second carrier.
_LEAST_SHARE = 0.01


class Line(NamedTuple):
    hz: float
    amplitude: float


class Reading(NamedTuple):
    """One carrier family in one frame. `level` is RMS, as a share of full scale."""

    status: Status
    carrier: Carrier
    nominal_low_hz: float | None
    carrier_hz: float
    low_hz: float | None
    level: float


@lru_cache(maxsize=4096)
def line_share(order: int, low_hz: float) -> float:
    """The amplitude of the line at carrier + order * low, for a signal of amplitude 1."""
    index = DEVIATION_HZ / low_hz
    return float(abs(np.sinc((index - order) / 2) + (-1) ** order * np.sinc((index + order) / 2)) / 2)


@lru_cache(maxsize=2)
def _hann(size: int) -> NDArray[np.float64]:
    # The periodic form; numpy.hanning is the symmetric one, for which the coefficients below do not hold.
    return 0.5 - 0.5 * np.cos(tau * np.arange(size) / size)


class Spectrum:
    """Magnitudes of a windowed frame, divided by the frame's length."""

    def __init__(self, magnitudes: NDArray[np.float64], bin_hz: float) -> None:
        self.magnitudes = magnitudes
        self.bin_hz = bin_hz

    @classmethod
    def of(cls, samples: NDArray[np.float64], rate: float) -> "Spectrum":
        size = len(samples)
        bin_hz = rate / size
        return cls(np.abs(np.fft.rfft(samples * _hann(size))[: int(_KEPT_HZ / bin_hz)]) / size, bin_hz)

    def bin(self, hz: float) -> int:
        return floor(hz / self.bin_hz + 0.5)

    def between(self, low_hz: float, high_hz: float) -> NDArray[np.float64]:
        return self.magnitudes[self.bin(low_hz) : self.bin(high_hz) + 1]

    def interpolate(self, peak: int) -> Line:
        """The tone behind the four bins around `peak`."""
        second = peak if self.magnitudes[peak + 1] >= self.magnitudes[peak - 1] else peak - 1
        x1, x2, x3, x4 = self.magnitudes[second - 1 : second + 3].tolist()
        total = x1 + 2 * x2 + 2 * x3 + x4
        eta = (2 * x3 + x4 - 2 * x2 - x1) / total if total else 0.0
        alpha = 1.130 * eta + 0.183 * eta**3 + 0.086 * eta**5
        gain = 1.071 + 0.276 * alpha**2 + 0.047 * alpha**4
        return Line((second + 0.5 + alpha) * self.bin_hz, total * gain)

    def readings(self) -> list[Reading]:
        """One reading for each family that has a signal."""
        least = _LEAST_SHARE * float(self.between(*BAND_HZ).max())
        return [reading for family in FAMILIES if (reading := self._read(family, least))]

    def foreign_lines(self, signals: Sequence[Reading], least: float) -> list[Line]:
        """The lines of at least that amplitude which are no part of the signals."""
        first = self.bin(BAND_HZ[0])
        band = self.between(*BAND_HZ)
        inner = band[1:-1]
        threshold = max(least / 4, 5 * float(np.median(band)))
        peaks = np.flatnonzero((inner > threshold) & (inner > band[:-2]) & (inner >= band[2:]))
        lines = (self.interpolate(first + 1 + int(peak)) for peak in peaks)
        return [line for line in lines if not any(self._is_part(line, signal) for signal in signals)]

    def _is_part(self, line: Line, signal: Reading) -> bool:
        offset, low_hz = line.hz - signal.carrier_hz, signal.low_hz or 0.0
        order = round(offset / low_hz) if low_hz else 0
        if abs(offset - order * low_hz) >= self.bin_hz:
            return False
        return not order or line.amplitude < 2 * signal.level * sqrt(2) * line_share(order, round(low_hz, 1))

    def _peak(self, first: int, last: int) -> int:
        return first + int(self.magnitudes[first : last + 1].argmax())

    def _sideband(self, hz: float) -> Line:
        return self.interpolate(self._peak(self.bin(hz) - 1, self.bin(hz) + 1))

    def _read(self, family: int, least: float) -> Reading | None:
        peak = self._peak(self.bin(family - 3), self.bin(family + 3))
        if not self.magnitudes[peak] or self.magnitudes[peak] < least:
            return None
        centre = self.interpolate(peak)
        noise = 4 * float(np.median(self.between(family - 100, family + 100)))
        if centre.amplitude < 5 * noise:
            return None

        below, above = (np.floor((centre.hz + side * _LOWS) / self.bin_hz + 0.5).astype(int) for side in (-1, 1))
        guess = float(_LOWS[np.minimum(self.magnitudes[below], self.magnitudes[above]).argmax()])
        lower, upper = self._sideband(centre.hz - guess), self._sideband(centre.hz + guess)
        low_hz = (upper.hz - lower.hz) / 2
        nominal = float(_LOWS[np.abs(_LOWS - low_hz).argmin()])
        carrier = min(CARRIERS, key=lambda candidate: abs(candidate.hz - centre.hz))

        expected = centre.amplitude * line_share(1, nominal) / line_share(0, nominal)
        modulated = all(max(3 * noise, 0.6 * expected) <= side.amplitude <= 1.5 * expected for side in (lower, upper))
        status: Status = "ok"
        if abs(centre.hz - carrier.hz) > _CARRIER_TOLERANCE_HZ:
            status = "off_carrier"
        elif not modulated:
            status = "no_code"
        elif max(abs(low_hz - nominal), abs((upper.hz + lower.hz) / 2 - centre.hz)) > _LOW_TOLERANCE_HZ:
            status = "off_code"
        level = centre.amplitude / (line_share(0, nominal) if modulated else 1) / sqrt(2)
        return Reading(
            status, carrier, nominal if status == "ok" else None, centre.hz, low_hz if modulated else None, level
        )
