"""Findings grouped into incidents, and the trains that are switched off."""

from datetime import datetime

import pytest

import railgram
from railgram.protocols import cbtc
from tests.changes.line import APPLIED, START, ZC, Flow, authority, by_time, down, frames, info, position, to_ats, up
from tests.changes.line import write as write_pcap
from tests.check.building import Outcome
from tests.support import ROOT, run, shared

SAMPLE = ROOT / "captures/samples/line.pcapng"


def offset(text):
    return round(datetime.fromisoformat(text).timestamp() - START, 1)


def codes(document, incident):
    return [document["findings"][index]["code"] for index in incident["findings"]]


def but_not(*gaps):
    return {"carried": lambda time, network: not any(start < time < end for start, end in gaps)}


@pytest.fixture
def document(tmp_path):
    return lambda length, *flows: railgram.check(write_pcap(tmp_path / "a.pcap", frames(length, *flows))).to_json()


def of_timeouts(document):
    return [each for each in document["incidents"] if "link.timeout" in codes(document, each)]


def to_train(number, **more):
    return Flow(cbtc.ZcVobcPacket, ZC, number, by_time(authority()), **more)


def test_a_dead_zc_is_one_incident_each_time(document):
    gaps = but_not((2, 10), (24, 34))
    found = of_timeouts(document(36, *(to_train(number, **gaps) for number in (12, 13, 14)), up()))
    assert [(each["device_id"], offset(each["start"]), offset(each["end"])) for each in found] == [
        (ZC, 2, 10),
        (ZC, 24, 34),
    ]
    assert all(each["message"].startswith("ZC 3 fell silent on all its links") for each in found)


def test_a_zc_that_still_sends_to_one_train_is_not_dead(document):
    gap = but_not((10, 18))
    (incident,) = of_timeouts(document(20, to_train(12, **gap), to_train(13, **gap), to_train(14)))
    assert "all its links" not in incident["message"] and "1 more link" in incident["message"]


def test_a_second_outage_of_one_link_is_told_with_its_own_time(document):
    first, second = of_timeouts(document(38, down(**but_not((10, 18), (26, 36))), to_train(13)))
    assert "for 8.0 s" in first["message"] and "for 10.0 s" in second["message"]


def test_a_dead_network_is_apart_from_the_outage_that_it_leads_to():
    document = Outcome(SAMPLE).document
    outage, network = document["incidents"]
    assert codes(document, outage) == ["link.timeout", "link.timeout", "train.emergency_brake"]
    assert codes(document, network) == ["link.network_down"] * 12
    assert network["device_id"] is None and network["message"].startswith("network B was down on 12 links")


def test_the_dead_unit_of_the_bench_is_one_incident():
    document = Outcome(shared("samples/bench/stuck-timestamp.pcapng")).document
    unit, refused = document["incidents"]
    assert "did not take over" in unit["message"] and "frozen" in unit["message"]
    assert (len(unit["findings"]), codes(document, refused)) == (22, ["link.refused"] * 6)


def test_the_terminal_leads_with_incidents_and_gives_figures_on_request():
    assert run("check", SAMPLE).stdout.startswith("Incident 1 (error)")
    assert ["jitter p98" in run("check", SAMPLE, *flags).stdout for flags in ([], ["--figures"])] == [False, True]


STABLED = {"brake": APPLIED, "speed": 0, "control_level": 3, "driving_mode": 3}


@pytest.mark.parametrize(
    ("state", "ats_ends", "is_note"),
    [(STABLED, 4, True), (STABLED, 99, False), (STABLED | {"speed": 300}, 4, False), ({"speed": 0}, 4, False)],
    ids=["stabled", "one link lives", "moving", "standing in service"],
)
def test_only_a_stabled_train_may_fall_silent(document, state, ats_ends, is_note):
    flows = up(by_time(position(**state), 4, None)), to_ats(by_time(info(**state), ats_ends, None))
    found = {
        each["code"] for each in document(20, *flows, down(by_time(authority(), 10, None)), to_train(13))["findings"]
    }
    assert ("train.switched_off" in found, "link.timeout" in found) == (is_note, not is_note)
