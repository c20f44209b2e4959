"""One frame: the worked case, and the accuracy that the paper claims."""

import math

import numpy as np
import pytest

from railgram.telegrams.track_circuit import CARRIERS, CODES
from railgram.telegrams.track_circuit.generator import signal
from railgram.telegrams.track_circuit.spectrum import Spectrum, line_share

RATE = 8192
TIMES = np.arange(RATE) / RATE
PAIRS = [(carrier, code) for carrier in CARRIERS for code in CODES]


def random_signal(carrier_hz, low_hz, random):
    return signal(carrier_hz, low_hz, TIMES, phase=random.uniform(0, math.tau), modulation_phase=random.random())


def read(samples):
    return Spectrum.of(samples, RATE).readings()


def test_worked_case():
    samples = signal(1701.4, 26.8, TIMES)
    assert samples[:4] == pytest.approx([1, 0.25456898, -0.87038927, -0.69771720], abs=1e-8)
    spectrum = Spectrum.of(samples, RATE)
    assert spectrum.magnitudes[1700:1704] * RATE == pytest.approx([430.014, 1719.992, 1504.998, 231.515], abs=1e-3)
    assert spectrum.interpolate(1701) == pytest.approx((1701.400008, 0.932139), abs=1e-6)
    assert spectrum.interpolate(1728) == pytest.approx((1728.200036, 0.251170), abs=1e-6)
    assert spectrum.interpolate(1675) == pytest.approx((1674.599977, 0.251166), abs=1e-6)
    [reading] = spectrum.readings()
    assert (reading.status, reading.carrier.name, reading.nominal_low_hz) == ("ok", "1700-1", 26.8)
    assert (reading.low_hz, reading.level * math.sqrt(2)) == pytest.approx((26.800029, 0.999993), abs=1e-6)


@pytest.mark.parametrize(
    ("low", "centre", "side"), [(10.3, 0.5927, 0.5155), (18.0, 0.8533, 0.3562), (29, 0.9419, 0.2335)]
)
def test_line_shares_are_the_papers(low, centre, side):
    assert (line_share(0, low), line_share(1, low)) == pytest.approx((centre, side), abs=6e-5)


def test_clean_signals_are_within_the_papers_worst_errors():
    random = np.random.default_rng(1)
    for carrier, code in PAIRS * 3:
        [reading] = read(random_signal(carrier.hz, code.hz, random))
        assert (reading.status, reading.carrier, reading.nominal_low_hz) == ("ok", carrier, code.hz)
        assert abs(reading.carrier_hz - carrier.hz) <= 0.00032
        assert abs(reading.low_hz - code.hz) <= 0.00263
        assert reading.level == pytest.approx(math.sqrt(0.5), rel=0.00421)


def test_every_pair_decodes_at_0_db():
    random = np.random.default_rng(2)
    for carrier, code in PAIRS:
        samples = random_signal(carrier.hz, code.hz, random) + random.normal(0, math.sqrt(0.5), RATE)
        assert [(r.carrier, r.nominal_low_hz) for r in read(samples) if r.status == "ok"] == [(carrier, code.hz)]


def test_noise_and_silence_give_no_code():
    random = np.random.default_rng(3)
    assert not [r for _ in range(300) for r in read(random.normal(size=RATE)) if r.status == "ok"]
    assert read(np.zeros(RATE)) == []


@pytest.mark.parametrize(
    ("carrier_hz", "low_hz", "status"),
    [(2001.4, 0, "no_code"), (2000.2, 11.4, "off_carrier"), (2001.4, 11.85, "off_code"), (2001.55, 11.43, "ok")],
)
def test_status(carrier_hz, low_hz, status):
    assert [reading.status for reading in read(signal(carrier_hz, low_hz, TIMES))] == [status]
