"""Gaps in a count: which numbers are missing, what proves that they arrived, and what the figures make of them."""

import re

from railgram.analysis.links.count import Count
from tests.check.building import Capture, Node, Outcome, Session
from tests.support import run, shared

TRAIN, ZC = (12, 40001), (3, 9900)


def connection(unseen=(), unsent=(), networks=(1,)):
    """The train's messages `unseen` are acknowledged but not in the capture, and those `unsent` never left it."""
    capture, session = Capture(), Session()
    for n in range(1, 100):
        if n not in unsent:
            capture.tcp(n / 4, TRAIN, ZC, session.ec(0, n, n, b"up"), networks, unseen=n in unseen)
        capture.tcp(n / 4 + 0.1, ZC, TRAIN, session.ec(1, n, n, b"down"), networks)
    return capture


def test_a_hole_explains_a_silence_of_its_own_length(checked):
    outcome = checked(connection(unseen=range(30, 70)))
    assert (outcome.faults, outcome.one("capture.missed_frames")["count"]) == ([], 40)


def test_one_dropped_segment_does_not_hide_an_outage(checked):
    assert checked(connection(unseen=[29], unsent=range(30, 70))).codes == {"link.timeout", "link.deletion"}


def test_one_dropped_segment_does_not_hide_a_dead_network(checked):
    capture = connection(unseen=[29], unsent=range(30, 70))
    capture.items += connection(networks=(2,)).items
    assert "link.network_down" in checked(capture).codes


def test_a_number_that_came_late_is_not_among_the_missing_and_an_outage_is_not_loss():
    outcome = Outcome(shared("cases/links/late-after-gap.pcap"))
    assert "41..166" in outcome.one("link.deletion")["message"]
    (link,) = outcome.links
    assert (link["deleted"], [network["lost"] for network in link["networks"]]) == (126, [0, 0])


def test_a_counter_that_stands_still_has_not_restarted(checked):
    capture, node = Capture(), Node(41)
    for n in range(1, 31):
        capture.udp(n / 4, 41, 1, node.rsd(1, min(n, 5)))
    outcome = checked(capture)
    assert "link.restart" not in outcome.notes
    assert outcome.one("link.repetition")["count"] == 25


def test_a_ladder_shows_no_pause_where_frames_came(tmp_path):
    run("check", shared("cases/links/ladder-false-gap.pcap"), "--html", tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert page.count('class="ladder"') >= 6
    assert re.findall(r"nothing for [\d.]+ s", page) == []


def test_finding_a_second_network_is_not_quadratic_in_connections(checked, monkeypatch):
    asked, capture, pairs = [], Capture(), 240
    monkeypatch.setattr(Count, "has", lambda *arguments, has=Count.has: (asked.append(1), has(*arguments))[1])
    for number in range(pairs):
        session = Session(seed=number)
        for n in (1, 2):
            payload = session.ec(0, n, n, b"up")
            capture.tcp(n / 4, (1 + number, 40001), (250, 9900), payload, (1,))
            capture.tcp(n / 4 + 0.1, (1 + number, 40001), (250, 9900), payload, (2,))
    assert [len(link["networks"]) for link in checked(capture).links] == [2] * pairs
    assert len(asked) < 250 * pairs
