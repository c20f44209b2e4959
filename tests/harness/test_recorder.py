"""Capture points, files and faults of the capture. None of them changes the line."""

import io
from functools import cache

import dpkt
import pytest

from railgram.harness.simulator import Scenario, simulate

LINE = {"duration": 10, "trains": 1, "lines": 1, "start": "2020-01-01T00:00:00Z"}
START = 1577836800
TRAIN = (bytes([192, 0, 2, 101]), bytes([198, 51, 100, 101]))


def files(*faults, **keys):
    """The times and frames of each file, as a reader that is not ours gives them."""
    scenario = Scenario.from_mapping(LINE | keys | {"faults": faults})
    streams = [io.BytesIO() for _ in scenario.recording.files]
    simulate(scenario, streams[0], others=streams[1:])
    readers = (dpkt.pcapng.Reader(io.BytesIO(stream.getvalue())) for stream in streams)
    return [[(float(time) - START, frame) for time, frame in reader] for reader in readers]


@cache
def perfect():
    return files()[0]


def errors(frames):
    """By how much each frame's time is wrong."""
    assert [frame for _, frame in frames] == [frame for _, frame in perfect()]
    return [(true, round(time - true, 3)) for (time, _), (true, _) in zip(frames, perfect(), strict=True)]


def test_a_pause_and_a_late_start_leave_out_their_frames():
    [frames] = files({"kind": "capture_pause", "at": 4, "duration": 3}, capture_from=1)
    assert frames == [(time, frame) for time, frame in perfect() if time >= 1 and not 4 <= time < 7]


def test_drops_take_their_share_at_random():
    [frames] = files({"kind": "capture_drops", "at": 0, "rate": 0.2})
    assert set(frames) < set(perfect())
    assert len(frames) / len(perfect()) == pytest.approx(0.8, abs=0.04)


def test_clock_steps_add_up_and_a_wild_time_is_over_at_once():
    steps = [{"kind": "clock_step", "at": 3, "seconds": 2}, {"kind": "clock_step", "at": 6, "seconds": -5}]
    assert all(error == (0 if true < 3 else 2 if true < 6 else -3) for true, error in errors(files(*steps)[0]))
    [frames] = files({"kind": "wild_time", "at": 5, "seconds": 3600, "count": 2})
    assert [(true >= 5, error) for true, error in errors(frames) if error] == [(True, 3600)] * 2


def test_each_network_has_its_own_file_and_clock():
    a, b = files({"kind": "clock_step", "network": "B", "at": 0, "seconds": 3}, file_per_network=True)
    assert a == [(time, frame) for time, frame in perfect() if frame[26] == 192]
    true = [(time, frame) for time, frame in perfect() if frame[26] == 198]
    assert [frame for _, frame in b] == [frame for _, frame in true]
    assert [time - 3 for time, _ in b] == pytest.approx([time for time, _ in true], abs=1e-5)


def test_a_second_point_sees_the_train_s_frames_one_radio_delay_away():
    wayside, train = files(points=["wayside", "Train 1"])
    assert wayside == perfect()
    seen = {frame: time for time, frame in wayside if frame[26:30] in TRAIN or frame[30:34] in TRAIN}
    assert {frame for time, frame in train if time < 9.9} <= set(seen)
    assert {frame for frame, time in seen.items() if time < 9.9} <= {frame for _, frame in train}
    legs = [(seen[frame] - time) * (1 if frame[26:30] in TRAIN else -1) for time, frame in train if frame in seen]
    assert 0.0149 < min(legs) < max(legs) < 0.0352
    assert [time for time, _ in train] == sorted(time for time, _ in train)


def test_what_the_radio_loses_is_seen_only_where_it_was_sent():
    captures = files({"kind": "fade", "at": 5}, points=["wayside", "Train 1"], capture="zc-vobc")
    wayside, train = ({frame[26:30] in TRAIN for time, frame in frames if time > 5.1} for frames in captures)
    assert (wayside, train) == ({False}, {True})


def test_both_ends_of_a_trunk_show_the_loss_between_them():
    loss = {"kind": "loss", "from": "ZC 1", "to": "ZC 2", "rate": 0.3, "at": 2}
    captures = files(loss, points=["ZC 1", "ZC 2"], capture="zc-zc", duration=30)
    sent, arrived = ({frame for _, frame in frames if frame[29] == 11} for frames in captures)
    assert arrived < sent
    assert len(arrived) / len(sent) == pytest.approx(0.72, abs=0.1)
