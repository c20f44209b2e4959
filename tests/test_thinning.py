import numpy as np
import pytest

from railgram.support.thinning import ThinLine, thin

DAY = 1.7e9 + np.arange(432_000) * 0.2


@pytest.mark.parametrize("piece", [1000, len(DAY)])
def test_every_spike_of_one_sample_is_kept_at_its_own_time(piece):
    values = np.random.default_rng(1).normal(50, 1, len(DAY))
    spikes = np.arange(17, len(DAY), 4001)
    values[spikes[::2]], values[spikes[1::2]] = 70, 30
    line = ThinLine()
    for start in range(0, len(DAY), piece):
        line.add(DAY[start : start + piece], values[start : start + piece])
    times, kept = line.points()
    assert times[abs(kept - 50) == 20].tolist() == DAY[spikes].tolist()
    assert times.tolist() == DAY[thin(DAY, values)].tolist()
    assert len(times) <= 20_000


def test_no_line_is_drawn_across_a_break():
    times, values = np.delete(DAY, np.s_[1001:9000]), np.ones(len(DAY) - 7999)
    values[[300, 1000]] = np.nan
    kept = thin(times, values)
    assert {300, 1000, 1001} <= set(kept)


def test_short_empty_and_instant_lines():
    assert thin(DAY[:50], np.ones(50)).tolist() == list(range(50))
    assert ThinLine().points()[0].size == 0
    assert thin(np.full(5000, DAY[0]), np.full(5000, np.nan)).tolist() == [0, 4999]


def test_a_state_between_two_others_is_kept():
    values = np.tile([1.0, 3.0], len(DAY) // 2)
    values[77_777] = 2
    assert 77_777 in thin(DAY, values, states=True)
