"""Faults of the recording are told as that, and change nothing that is said of the line."""

import gc
import weakref
from collections import Counter
from datetime import datetime
from random import Random

import pytest

from railgram import captures
from railgram.analysis.links.events import Late
from railgram.analysis.links.tracker import LinkTracker
from tests.check.building import PEER_SID, START, Capture, Node, Outcome, Session
from tests.check.spoiling import (
    by_network,
    dropping,
    frames_of,
    outcome_of,
    paused,
    stepped,
    with_wild_time,
    written,
)
from tests.check.test_gaps import TRAIN, ZC
from tests.check.test_lanes import agreed, verdict
from tests.check.test_rssp1 import steady
from tests.support import json_lines, run, shared, shared_json

BENCH = "samples/bench/six-nodes-long.pcapng"


@pytest.fixture
def line():
    """The first 25 s of a healthy line."""
    frames = frames_of("cases/incidents/mixed-cycles.pcap.gz")
    return [frame for frame in frames if frame[0] < frames[0][0] + 25]


def time_of(finding):
    return datetime.fromisoformat(finding["time"]).timestamp()


def seconds_of(finding):
    return next(float(word) for word in finding["message"].split() if word.replace(".", "").isdigit())


@pytest.mark.parametrize(
    ("name", "code", "seconds"),
    [
        ("capture-pause", "capture.paused", 10),
        ("ntp-step-forward", "capture.clock_step", 2),
        ("two-laptops", "capture.clock_offset", 3),
        ("capture-drops", "capture.drops", None),
        ("lte-jitter", None, None),
    ],
)
def test_the_healthy_lines(name, code, seconds):
    files = shared_json("cases/incidents/truth.json")[name]["files"]
    outcome = Outcome(*(shared(f"cases/incidents/{file}") for file in files))
    assert (outcome.status, outcome.codes, outcome.threats) == (0, {code} - {None}, set())
    if seconds:
        assert seconds_of(outcome.one(code)) == pytest.approx(seconds, abs=0.05)


@pytest.mark.parametrize(("at", "seconds"), [(0.8, 3), (7.3, 1.4), (5, 17)])
def test_a_pause(tmp_path, line, at, seconds):
    outcome = outcome_of(tmp_path, paused(line, at, seconds))
    assert outcome.codes == {"capture.paused"}
    assert seconds_of(outcome.one("capture.paused")) == pytest.approx(seconds, abs=0.2)


def between_cis(data):
    return data[23] == 17 and data[29] in (30, 32)


def test_an_overloaded_capture_is_not_held_against_links_without_tcp(tmp_path, line):
    start = line[0][0] + 10
    whole = [frame for frame in line if not (start < frame[0] < start + 2.2 and between_cis(frame[1]))]
    burst = [frame for frame in whole if start - 1 < frame[0] < start + 3]
    dropped = set(burst) - set(dropping(burst, 0.6))
    overloaded = outcome_of(tmp_path, [frame for frame in whole if frame not in dropped])
    assert (overloaded.status, overloaded.threats) == (0, set())
    assert {"link.deletion", "link.timeout"} <= outcome_of(tmp_path, dropping(whole, 0.05)).codes


def test_a_segment_that_was_first_sent_in_a_pause_is_not_late(tmp_path):
    """The wayside sends it again to a train that was switched off in the pause."""
    frames = frames_of("cases/incidents/depot-power-down.pcap.gz")
    assert outcome_of(tmp_path, paused(frames, 25.9, 1.2)).codes == {"capture.paused"}


def test_a_pause_is_judged_alike_while_tcp_holds_frames_back(tmp_path, monkeypatch, line):
    """One host is gone after the pause, so the holes in what it is sent are never acknowledged."""
    end, gone = line[0][0] + 8, next(data[26:30] for _, data in line if data[23] == 6)
    frames = [(time, data) for time, data in paused(line, 5, 3) if time < end or data[26:30] != gone]
    document = agreed(monkeypatch, verdict, *written(tmp_path, frames))
    codes = {finding["code"] for finding in document["findings"]}
    assert "capture.paused" in codes
    assert "link.deletion" not in codes


def test_a_pause_does_not_hide_an_outage_that_goes_on_after_it(tmp_path):
    outcome = outcome_of(tmp_path, paused(frames_of("cases/incidents/zc-restart.pcap.gz"), 18, 4))
    assert {"capture.paused", "link.timeout", "train.emergency_brake"} <= outcome.codes


def test_a_gap_that_nothing_explains_is_an_outage_and_says_so(checked):
    outcome = checked(steady(skip=range(20, 40)))
    assert (outcome.status, outcome.one("capture.paused")["severity"]) == (1, "info")
    assert "the capture may have paused" in outcome.one("link.timeout")["message"]


def test_a_request_for_alignment_shows_that_a_gap_was_an_outage(checked):
    capture, peer = steady(skip=range(20, 40)), Node(1, PEER_SID)
    for n in (*range(1, 21), *range(41, 61)):
        capture.udp(n / 4 - 0.1, 1, 41, peer.sse(41, n) if n == 41 else peer.rsd(41, n))
    outcome = checked(capture)
    assert (outcome.status, outcome.notes) == (1, set())


def test_an_outage_of_everything_is_no_pause(tmp_path):
    fault = 'kind = "outage"\nat = 6\nduration = 8'
    (tmp_path / "s.toml").write_text(f"duration = 20\ntrains = 1\n[[faults]]\n{fault}\n")
    run("simulate", tmp_path / "s.toml", "--output", tmp_path / "c.pcapng")
    outcome = Outcome(tmp_path / "c.pcapng")
    assert "link.timeout" in outcome.codes
    assert "capture.paused" not in outcome.codes | outcome.notes


@pytest.mark.parametrize("share", [0.01, 0.1])
def test_drops(tmp_path, line, share):
    outcome = outcome_of(tmp_path, dropping(line, share))
    assert outcome.codes == {"capture.drops"}


def test_drops_do_not_hide_a_network_that_loses_much_more(tmp_path, line):
    one, two = by_network(line)
    lossy = [frame for frame in two if frame[1][23] != 17] + dropping([f for f in two if f[1][23] == 17], 0.4, 1)
    assert "link.loss" in outcome_of(tmp_path, dropping(sorted(one + lossy), 0.02)).codes


@pytest.mark.parametrize("seconds", [0.7, -0.7, 9, -3600, 28800])
def test_a_clock_step_changes_no_finding(tmp_path, seconds):
    frames = frames_of(BENCH)[:1200]
    before, after = outcome_of(tmp_path, frames), outcome_of(tmp_path, stepped(frames, 5, seconds))
    assert after.codes == before.codes | {"capture.clock_step"}
    assert seconds_of(after.one("capture.clock_step")) == pytest.approx(abs(seconds), abs=0.05)
    assert [link["cycle_ms"] for link in after.links] == pytest.approx([250] * 6, abs=1)


def test_a_retransmission_after_a_step_of_hours_is_no_repetition(tmp_path):
    capture, session = Capture(), Session()
    for n in range(1, 40):
        capture.tcp(n / 4, TRAIN, ZC, session.ec(0, n, n, b"up"), **({"again": 0.2} if n == 20 else {}))
        capture.tcp(n / 4 + 0.05, ZC, TRAIN, session.ec(1, n, n, b"down"))
    frames = [(START + time, data) for time, _, data in capture.frames()]
    assert outcome_of(tmp_path, stepped(frames, 4.85, 7200)).codes == {"capture.clock_step"}


def test_a_step_of_the_only_link_may_be_a_delay(checked):
    outcome = checked(steady(30, start=10.5, first=31, capture=steady(30)))
    assert {"link.timeout", "link.delay"} == outcome.codes
    assert "either" in outcome.one("capture.clock_step")["message"]


@pytest.mark.parametrize(("place", "seconds"), [(0, -1e6), (500, 4), (500, -1e9), (-1, 86400)])
def test_a_wild_time(tmp_path, line, place, seconds):
    outcome = outcome_of(tmp_path, with_wild_time(line, place % len(line), seconds))
    assert (outcome.faults, outcome.one("capture.clock_step")["frame"]) == ([], place % len(line) + 1)


@pytest.mark.parametrize("seconds", [0.4, -28800])
def test_two_clocks(tmp_path, line, seconds):
    one, two = by_network(line)
    outcome = outcome_of(tmp_path, one, stepped(two[len(two) // 4 :], -1, seconds))
    assert outcome.codes == {"capture.clock_offset"}
    assert seconds_of(outcome.one("capture.clock_offset")) == pytest.approx(abs(seconds), abs=0.02)


def test_rotated_files_are_on_one_clock(tmp_path, line):
    assert outcome_of(tmp_path, line[:2000], line[2000:]).findings == outcome_of(tmp_path, line).findings == []


def test_a_link_that_the_next_file_lacks_has_timed_out_whatever_that_holds(tmp_path):
    later = Capture()
    for n in range(40):
        later.udp(15 + n / 4, 77, 78, Node(77).rsd(78, n))
    outcome = Outcome(steady().write(tmp_path / "a.pcap"), later.write(tmp_path / "b.pcap"))
    assert (outcome.codes, outcome.notes) == ({"link.timeout"}, {"link.one_way"})


def test_one_of_two_machines_pauses(tmp_path, line):
    one, two = by_network(line)
    assert outcome_of(tmp_path, one, paused(two, 4, 14)).codes == {"capture.paused"}


@pytest.mark.parametrize(("kept", "codes"), [(0.8, set()), (0.3, {"link.network_down"})])
def test_one_of_two_files_ends_early(tmp_path, line, kept, codes):
    one, two = by_network(line)
    outcome = outcome_of(tmp_path, one, two[: int(kept * len(two))])
    assert (outcome.codes, outcome.one("capture.paused")["severity"]) == (codes, "info")


def test_changes_corrects_the_same_and_says_so(tmp_path, line):
    whole = json_lines(run("changes", *written(tmp_path, line), "--format", "json"))
    result = run("changes", *written(tmp_path, stepped(line, 9, 7)), "--format", "json")
    assert Counter(each["event"] for each in json_lines(result)) == Counter(each["event"] for each in whole)
    assert "the capture's clock jumped forward by 7.0 s" in result.stderr


@pytest.mark.parametrize("cycle", [0.1, 0.25, 0.3, 0.45, 0.9])
def test_a_log_with_whole_seconds_has_no_delay(tmp_path, cycle):
    node, lines = Node(41), []
    for n in range(600):
        when = datetime.fromtimestamp(int(START + 0.7 + n * cycle))
        lines.append(f"{when:%Y-%m-%d %H:%M:%S} {node.rsd(1, n).hex(' ')}\n")
    (tmp_path / "log.txt").write_text("".join(lines))
    outcome = Outcome(tmp_path / "log.txt")
    assert (outcome.faults, outcome.notes) == ([], set())
    assert (outcome.links[0]["cycle_ms"], outcome.links[0]["delay_ms"]) == (pytest.approx(cycle * 1000, rel=0.05), None)


@pytest.mark.parametrize("seed", range(12))
def test_a_cycle_guessed_from_the_first_live_frames_is_not_held_on_to(tmp_path, seed):
    capture, node, chance = Capture(), Node(41), Random(seed).random
    for n in range(300):
        capture.udp(n / 4 + 0.2 * chance(), 41, 1, node.rsd(1, n), [1])
    tracker = LinkTracker()
    tracker.live = True
    told = [
        event for batch in captures.read(capture.write(tmp_path / "a.pcap")).batches() for event in tracker.feed(batch)
    ]
    assert [event for event in told + tracker.finish() if isinstance(event, Late)] == []


def test_a_delay_that_grows_for_half_the_connection_is_measured_in_full():
    assert Outcome(shared("cases/incidents/stale-packets.pcap.gz")).one("link.delay")["severity"] == "error"


def test_batches_without_times_are_not_held(tmp_path):
    (tmp_path / "a.txt").write_text(Node(41).rsd(1, 1).hex())
    tracker, (batch,) = LinkTracker(), captures.read(tmp_path / "a.txt").batches()
    tracker.feed(batch)
    data = weakref.ref(batch.data)
    del batch
    gc.collect()
    assert data() is None


def test_a_queue_that_empties_at_the_start_sets_no_cycle(checked):
    capture, node = Capture(), Node(41)
    for n in range(700):
        capture.udp(n / 100 if n < 70 else 0.7 + (n - 70) / 4, 41, 1, node.rsd(1, n), [1])
    outcome = checked(capture)
    assert (outcome.faults, outcome.links[0]["cycle_ms"]) == ([], 250)


def test_old_trackers_do_not_pile_up():
    gc.disable()
    try:
        trackers = [weakref.ref(LinkTracker()) for _ in range(14)]
        assert sum(each() is not None for each in trackers) <= 6
    finally:
        gc.enable()
