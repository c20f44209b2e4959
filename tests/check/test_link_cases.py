"""The cases of ../shared/cases/links, and standby units, refusals and handovers beyond them."""

from datetime import datetime

import pytest

from railgram.protocols import cbtc
from railgram.protocols.cbtc import ats_vobc
from tests.changes import line
from tests.check.building import Capture, Node, Outcome
from tests.check.spoiling import frames_of, outcome_of
from tests.support import run, shared

BEGAN = 40
"""The second of its minute in which each case begins."""


def case(name):
    return Outcome(shared(f"cases/links/{name}"))


def changes_in(name):
    return line.changes(shared(f"cases/links/{name}"))


def second(finding):
    time = datetime.fromisoformat(finding["time"])
    return round(time.second + time.microsecond / 1e6 - BEGAN, 2)


def test_a_link_that_dies_is_dated_when_its_timeout_ran_out():
    assert second(case("dies-then-quiet.pcap").one("link.timeout")) == 12
    assert [(e["event"], e["when"][-6:]) for e in changes_in("dies-then-quiet.pcap")] == [
        ("link_silent", "50.000"),
        ("link_loss", "52.000"),
    ]


@pytest.mark.parametrize("name", ["all-silent-32s.pcap", "one-frame-then-32s.pcap"])
def test_the_receiver_loses_the_sender_while_other_frames_go_on(name):
    silent, lost, back = (event["message"] for event in changes_in(name))
    assert silent == "both networks from RSSP-I 0x0101 to RSSP-I 0x0201 fell silent"
    assert lost == "RSSP-I 0x0201 lost RSSP-I 0x0101 after 2.0 s of silence"
    assert back.endswith("came back after 32.0 s")
    assert "capture.paused" not in case(name).notes


def test_refused_frames():
    outcome = case("port-unreachable.pcap")
    assert (outcome.codes, outcome.one("link.refused")["count"]) == ({"link.refused"}, 160)
    assert "160 of its 160 frames were refused: ICMP port unreachable" in outcome.one("link.refused")["message"]


def test_a_refusal_while_the_peer_starts_is_a_note(tmp_path):
    frames = [
        (time, bytes(12) + b"\x08\x00" + packet) for time, packet in frames_of("cases/links/port-unreachable.pcap")
    ]
    outcome = outcome_of(tmp_path, frames[:8] + [frame for frame in frames[8:] if frame[1][23] != 1])
    assert (outcome.faults, outcome.one("link.refused")["count"]) == ([], 4)


def test_the_real_bench_refuses_every_frame():
    findings = Outcome(shared("samples/bench/six-nodes-long.pcapng")).findings
    assert sum(each["count"] for each in findings if each["code"] == "link.refused") == 8984
    assert [each["severity"] for each in findings if each["code"] == "link.one_way"] == ["info"] * 6


def test_a_changeover():
    outcome = case("changeover.pcap")
    assert outcome.faults == []
    assert "from unit A to unit B, at sequence number 60" in outcome.one("unit.changeover")["message"]
    assert [e["message"] for e in changes_in("changeover.pcap")] == ["RSSP-I 0x0101 changed over from unit A to unit B"]


def test_a_standby_that_dies():
    found = case("standby-dies.pcap").one("unit.standby_lost")
    assert (found["severity"], second(found)) == ("warning", 12.03)
    assert "standby unit B was silent for 50.0 s" in found["message"]
    assert [event["event"] for event in changes_in("standby-dies.pcap")] == ["standby_loss"]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("cases/links/standby-loses-a-third.pcap", "0x0101 > 0x0201: standby unit B missed 39 of 119 cycles"),
        ("samples/bench/mixed-fsfb2.pcapng", "0x002A > 0x0002: standby unit B missed 7 of 26 cycles"),
    ],
)
def test_a_standby_that_misses_cycles(name, words):
    outcome = Outcome(shared(name))
    assert outcome.one("unit.standby_lost")["message"] == words
    assert {len(link["networks"]) for link in outcome.links} == {2}


@pytest.mark.parametrize(
    ("name", "links", "unit"),
    [("cases/links/standby-frozen.pcap", 1, "B"), ("samples/bench/stuck-timestamp.pcapng", 6, "A")],
)
def test_a_frozen_standby_is_named(name, links, unit):
    findings = Outcome(shared(name)).findings
    for code, words in (("unit.no_takeover", "with its counter frozen"), ("link.repetition", "came again")):
        messages = [each["message"] for each in findings if each["code"] == code]
        assert [f"standby unit {unit}" in each and words in each for each in messages] == [True] * links


@pytest.mark.parametrize("name", ["prp-lans-3ms-apart", "one-stamp-an-hour-late", "clock-steps-back"])
def test_nothing_but_the_capture_is_blamed(name):
    outcome = case(f"{name}.pcap")
    assert outcome.codes <= {"capture.clock_step"}
    assert {link["cycle_ms"] for link in outcome.links} == {200}


def test_sound_links_past_the_limit_give_only_the_warning_of_that():
    assert [finding["code"] for finding in case("links-10001.pcap.gz").findings] == ["capture.limit"]


def test_an_empty_file_is_not_a_pass():
    assert run("check", shared("cases/links/empty.pcap")).exit_code == 2


def units(roles):
    """`roles(n)` gives those of units A and B in a cycle: 1 for active, 2 for standby, or None."""
    capture, node = Capture(), Node(41)
    for n in range(1, 120):
        for unit, role in enumerate(roles(n)):
            if role:
                capture.udp(n / 4 + unit / 20, 41 + unit, 1, node.rsd(1, n, role=role, unit=0x80 + unit))
    return capture


@pytest.mark.parametrize(
    ("roles", "codes", "events"),
    [
        (lambda n: (1, None if 40 < n < 60 else 2), {"unit.standby_lost"}, ["standby_loss", "standby_recovery"]),
        (lambda n: (1, 2) if n < 40 else (None, 1), {"unit.standby_lost"}, ["standby_loss", "changeover"]),
        (lambda n: (1, 2) if n < 40 else (None, 2), {"link.timeout", "unit.no_takeover"}, ["link_silent", "link_loss"]),
        (lambda n: (1, 2) if n < 40 else (None, None), set(), []),
        (lambda n: (None, 2), {"unit.standby_only"}, []),
    ],
)
def test_units(tmp_path, roles, codes, events):
    path = units(roles).write(tmp_path / "a.pcap")
    assert Outcome(path).codes == codes
    assert [event["event"] for event in line.changes(path)] == events


def test_a_standby_is_not_blamed_for_an_outage_of_both_units(checked):
    outcome = checked(units(lambda n: (None, None) if 40 < n < 60 else (1, 2)))
    assert outcome.codes == {"link.timeout", "link.deletion"}


def with_ats(number, until=99, answers_until=99, since=0, back=99):
    """The train's two directions with one ATS."""

    def flow(source, destination, message, own_end, other_end):
        def echo(time):
            return min(time, other_end) if time < back else time

        def carried(time, network):
            return since <= time < own_end or time > back

        return line.Flow(cbtc.AtsVobcPacket, source, destination, lambda time: [message], carried, echo)

    heartbeat = ats_vobc.AtsHeartbeat(year=24, month=1, day=1, hour=0, minute=0, second=0)
    return (
        flow(line.TRAIN, number, line.info(), until, answers_until),
        flow(number, line.TRAIN, heartbeat, answers_until, until),
    )


@pytest.mark.parametrize(
    ("flows", "has_left"),
    [
        ((*with_ats(200, 5, 8), *with_ats(201, since=3)), True),
        ((*with_ats(200, 8, 5), *with_ats(201, since=3)), False),
        ((*with_ats(200, 5, 5, back=14), *with_ats(201, since=3)), False),
        ((*with_ats(200, 5, 5), line.up(), line.down()), False),
    ],
    ids=["goes on to the next", "the ATS stops first", "it comes back", "there is no next"],
)
def test_a_train_may_leave_an_ats_without_a_word(tmp_path, flows, has_left):
    path = line.write(tmp_path / "line.pcap", line.frames(18, *flows))
    outcome, events = Outcome(path), {event["event"] for event in line.changes(path)}
    assert ("link.left" in outcome.notes, "link.timeout" in outcome.codes) == (has_left, not has_left)
    assert ("link_loss" in events) != has_left
