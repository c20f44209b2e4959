"""What the link tracker tells, and that `check` reports the same silences."""

import pytest

from railgram import captures
from railgram.analysis.links import events, tracker
from railgram.analysis.links.tracker import LinkTracker
from railgram.analysis.links.watch import Watch
from tests.check.building import SID, START, Capture, Node, Outcome
from tests.support import shared

NODE = Node(0x29, SID)
DATA = Watch(lambda kind, name: name == "user_data")


def sending(numbers, data=lambda n: b"plain data", networks=lambda n: (1, 2)):
    """Four cycles a second, from one second on."""
    capture = Capture()
    for n in numbers:
        capture.udp(1 + n / 4, 12, 3, NODE.rsd(1, n, data(n)), networks(n))
    return capture


def told(path, kinds, watch=None):
    following = LinkTracker(watch=watch)
    found = [event for batch in captures.read(path).batches() for event in following.feed(batch)]
    return [event for event in found + following.finish() if isinstance(event, kinds)]


def since_start(time):
    return pytest.approx(time - START, abs=0.002)


def test_a_silence_is_told_in_steps_and_check_reports_the_same(tmp_path):
    path = sending([*range(20), *range(40, 60)]).write(tmp_path / "a.pcap")
    silent, timed_out, outage, resumed = told(path, events.Silent | events.TimedOut | events.Outage | events.Resumed)
    assert [type(each).__name__ for each in (silent, timed_out, outage)] == ["Silent", "TimedOut", "Outage"]
    assert {silent.since, timed_out.since, outage.since, resumed.since} == {silent.last_valid.time}
    assert (since_start(silent.since), since_start(outage.until), timed_out.timeout) == (5.75, 11, 2)
    assert Outcome(path).one("link.timeout")["frame"] == outage.frame == silent.last_valid.frame
    assert since_start(outage.time) == 7.75
    (missing,) = told(path, events.Missing)
    assert (missing.first, missing.last, missing.count, missing.arrived_by) == (20, 39, 20, None)


def test_a_network_goes_down_and_comes_back(tmp_path):
    path = sending(range(80), networks=lambda n: (1,) if 20 <= n < 40 else (1, 2)).write(tmp_path / "a.pcap")
    down, back = told(path, events.NetworkDown | events.NetworkBack)
    assert (down.network.name, since_start(down.since), since_start(back.time)) == ("B", 5.75, 11)
    assert back.network is down.network


def test_content_is_told_only_when_what_is_watched_changes(tmp_path):
    path = sending(range(60), lambda n: b"dark" if n < 30 else b"lit!").write(tmp_path / "a.pcap")
    changes = [(each.frame, each.layer.message.user_data) for each in told(path, events.Content, DATA)]
    assert changes == [(1, b"dark"), (61, b"lit!")]
    assert told(path, events.Content, Watch(lambda kind, name: False)) == []


def test_the_other_unit_takes_over():
    (event,) = told(shared("cases/links/changeover.pcap"), events.TookOver)
    assert event.unit == "B"


def test_one_wild_time_times_nothing_out():
    assert Outcome(shared("cases/links/one-stamp-an-hour-late.pcap")).faults == []


def test_files_joined_out_of_order_are_told(tmp_path):
    early, late = sending(range(400, 420)), Capture()
    for n in range(176, 196):
        late.udp(1 + n / 4, 12, 3, NODE.rsd(1, n))
    path = early.write(tmp_path / "a.pcap")
    path.write_bytes(path.read_bytes() + late.write(tmp_path / "b.pcap").read_bytes()[24:])
    (event,) = told(path, events.ClockSteppedBack)
    assert (event.frame, since_start(event.before), since_start(event.time)) == (41, 105.75, 45)


def test_links_past_the_limit_give_no_false_fault(tmp_path, monkeypatch):
    capture = Capture()
    for address in range(1, 9):
        node = Node(address, (address, address))
        for n in range(12):
            capture.udp(1 + n / 4, address, 100, node.rsd(100 + address, n))
    monkeypatch.setattr(tracker, "MAX_LINKS", 5)
    outcome = Outcome(capture.write(tmp_path / "a.pcap"))
    assert (outcome.codes, len(outcome.links), outcome.document["frames"]) == ({"capture.limit"}, 5, 192)
