"""Maintenance reports as evidence for a brake."""

import socket

import dpkt
import pytest

import railgram
from railgram.captures.site import Site
from railgram.protocols import mss
from railgram.protocols.cbtc import zc_vobc
from railgram.protocols.mss import wayside
from tests.changes.line import (
    APPLIED,
    START,
    TRAIN,
    ZC,
    authority,
    by_time,
    down,
    frames,
    position,
    up,
    write,
)
from tests.support import run

NUMBER, SECONDS = 305, 26
TIME = mss.Time(year=23, month=11, day=15, hour=6, minute=13, second=20)
BITS = {"bit_names": {"emergency_brake_causes": {"3": "Overspeed", "4": "driver's button", "5": "其他"}}}


def datagram(host, frame):
    data = mss.encode(frame)
    udp = dpkt.udp.UDP(sport=5000, dport=5000, ulen=8 + len(data), data=data)
    ends = {"src": socket.inet_aton(f"10.9.0.{host}"), "dst": socket.inet_aton("10.9.0.250")}
    return bytes(dpkt.ethernet.Ethernet(data=dpkt.ip.IP(**ends, p=17, data=udp)))


def reports(*steps, host=TRAIN, number=NUMBER, period=1):
    """Steps are as for `by_time`, each a dictionary of the fields that are not the usual ones."""
    for count, second in enumerate(range(0, SECONDS, period), 1):
        changes = steps[2 * sum(second + 0.5 >= start for start in steps[1::2])]
        report = mss.Report(time=TIME, **{"speed_kmh": 54, "zc_id": ZC, "zc_link": 1} | changes)
        yield (
            START + second + 0.5,
            datagram(host, mss.VobcFrame(train_number=number, sequence=count, messages=[report])),
        )


def statuses(at, redundancy_state=0xAA, ci_link=0xAA, train_link=0xAA):
    for second in range(SECONDS):
        states = (redundancy_state, ci_link, train_link) if second >= at else (0xAA,) * 3
        cis, trains = (
            [wayside.CiLink(ci_id=6, ci_link=states[1])],
            [wayside.ZcTrain(train_id=NUMBER, train_link=states[2])],
        )
        links = {"dsu_link": 0xFF, "ats_link": 0xAA, "cis": cis, "trains": trains}
        status = mss.ZcStatus(time=TIME, zc_id=ZC, sequence=second + 1, redundancy_state=states[0], **links)
        yield START + second + 0.3, datagram(ZC, status)


def braking(causes=0, **more):
    return {}, 10, {"emergency_brake": 1, "emergency_brake_causes": causes, **more}


BRAKES = up(by_time(position(), 10, position(APPLIED))), down()


@pytest.fixture
def brakes(tmp_path):
    def found(flows, *others, site=BITS):
        path = write(tmp_path / "line.pcap", sorted([*frames(SECONDS, *flows), *(f for each in others for f in each)]))
        english, chinese = (railgram.check(path, site=Site(site), lang=lang).to_json() for lang in ("en", "zh"))
        assert "maintenance" not in str([(f["message"], f.get("evidence")) for f in chinese["findings"]])
        told = [finding for finding in english["findings"] if finding["code"] == "train.emergency_brake"]
        for brake in told:
            assert (times := [step["time"] for step in brake["evidence"]]) == sorted(times)
            brake["steps"] = " / ".join(step["message"] for step in brake["evidence"])
        found.notes = [finding["message"] for finding in english["findings"] if finding["code"] == "mss.untied_brake"]
        return told

    return found


@pytest.mark.parametrize(
    ("bits", "cause", "root", "words"),
    [
        (1 << 3, "overspeed", None, "for: Overspeed"),
        (1 << 4, "reported_by_train", {"kind": "cause_bit", "id": 4}, "for: driver's button"),
        (3 << 3, "reported_by_train", {"kind": "cause_bit", "id": None}, "for: Overspeed, driver's button"),
        (1 << 5, "unexplained", None, "for: 其他"),
        (1 << 9, "unexplained", None, "for: bit 9"),
    ],
)
def test_only_a_named_bit_decides_a_cause(brakes, bits, cause, root, words):
    (brake,) = brakes(BRAKES, reports(*braking(bits)))
    assert (brake["train_id"], brake["train_number"], brake["cause"], brake["root"]) == (TRAIN, NUMBER, cause, root)
    assert words in brake["steps"] and "contradicts" not in brake["steps"]


def test_a_slow_report_is_waited_for(brakes):
    (brake,) = brakes(BRAKES, reports(*braking(1 << 3), period=8))
    assert brake["cause"] == "overspeed"


LISTED = {**BITS, "devices": [{"name": "Train A", "id": TRAIN, "train_number": NUMBER}]}


@pytest.mark.parametrize(
    ("sender", "site", "is_tied"),
    [
        ({"host": 99, "number": TRAIN}, BITS, True),
        ({"host": 99}, LISTED, True),
        ({"host": 99}, BITS, False),
    ],
)
def test_a_train_number_is_tied_to_an_id_only_on_evidence(brakes, sender, site, is_tied):
    told = brakes(BRAKES, reports(*braking(1 << 3), **sender), site=site)
    assert [(each["train_id"], each["cause"]) for each in told] == [(TRAIN, "overspeed" if is_tied else "unexplained")]
    assert ["for: Overspeed" in note for note in brakes.notes] == [True] * (not is_tied)


def test_one_brake_in_the_traffic_stands_for_one_untied_report_only(brakes):
    told = brakes(BRAKES, reports(*braking(), host=98, number=7), reports(*braking(), host=99))
    assert ([each["train_id"] for each in told], len(brakes.notes)) == ([TRAIN, None], 1)


def test_an_address_that_two_trains_report_from_ties_neither(brakes):
    told = brakes(BRAKES, reports(*braking(1 << 3)), reports({}, number=7))
    assert [(each["cause"], each.get("train_number")) for each in told] == [("unexplained", None)]


def test_a_capture_of_reports_alone_shows_the_brake(brakes):
    (brake,) = brakes((), reports(*braking(position_lost=1, position_lost_causes=4)))
    assert (brake["severity"], brake["train_id"], brake["cause"]) == ("error", None, "position_lost")
    assert "position lost, for: bit 2" in brake["steps"]
    assert [each["severity"] for each in brakes((), reports(*braking(speed_kmh=0)))] == ["info"]
    assert brakes((), reports(braking(speed_kmh=0)[2])) == []


@pytest.mark.parametrize("flows", [(), (up(by_time(position(), 10, None)),)])
def test_a_cause_of_the_table_comes_before_a_bit_that_has_only_a_name(brakes, flows):
    (brake,) = brakes(flows, reports(*braking(1 << 4, position_lost=1)))
    assert (brake["cause"], brake["root"]) == ("position_lost", None)
    assert "driver's button" in brake["steps"]


def test_the_html_report_takes_a_brake_of_no_known_train(tmp_path):
    path = write(tmp_path / "line.pcap", sorted([*frames(SECONDS, up(), down()), *reports(*braking(), host=99)]))
    assert run("check", path, "--html", tmp_path / "line.html").exit_code == 1
    assert "nothing ties this train number" in (tmp_path / "line.html").read_text("utf-8")


@pytest.mark.parametrize("back", [24, 99])
def test_a_train_that_is_cut_off_from_its_zc_brakes_once_when_its_report_says(brakes, back):
    lost = {"carried": lambda time, network: not 3.8 < time < back}
    flows = up(by_time(position(), 10, position(APPLIED)), **lost), down(**lost)
    (brake,) = brakes(flows, reports(*braking(zc_link=0)), statuses(10, train_link=0x55))
    assert (brake["cause"], brake["time"][17:21]) == ("link_timeout", "30.5")
    assert "its link to the ZC faulty" in brake["steps"] and "its link to the train faulty" in brake["steps"]
    assert "contradicts" not in brake["steps"]


ORDER = zc_vobc.SpecialControl(emergency_brake_command=0x55, special_reason=6)


@pytest.mark.parametrize(
    ("flows", "steps", "cause", "words"),
    [
        ((up(), down()), braking(1 << 3), "overspeed", "in which it reported no emergency brake"),
        (BRAKES, ({},), "unexplained", "showed no emergency brake; this contradicts"),
        (BRAKES, braking(position_lost=1), "unexplained", "went on giving its position"),
        (BRAKES, braking(zc_link=0), "unexplained", "still heard each other"),
        ((BRAKES[0], down(by_time(authority(), 9.6, ORDER))), braking(1 << 3), "ordered_by_zc", "shows another cause"),
    ],
)
def test_a_report_that_contradicts_the_traffic_is_shown_as_such(brakes, flows, steps, cause, words):
    (brake,) = brakes(flows, reports(*steps))
    assert (brake["severity"], brake["train_id"], brake["cause"]) == ("error", TRAIN, cause)
    assert words in brake["steps"] and brake["message"].endswith("contradicts the traffic")


def test_a_brake_that_is_over_before_the_next_report_is_no_contradiction(brakes):
    flows = up(by_time(position(), 9.6, position(APPLIED), 10.4, position())), down()
    (brake,) = brakes(flows, reports({}))
    assert "contradicts" not in brake["steps"]


@pytest.mark.parametrize(("ci_link", "root"), [(0x55, {"kind": "ci_lost", "id": None}), (0xAA, None)])
def test_a_zcs_report_gives_the_root_of_a_cut(brakes, ci_link, root):
    flows = BRAKES[0], down(by_time(authority(10, 900_00), 9.6, authority(10, 50_00)))
    (brake,) = brakes(flows, statuses(10, 0x77, ci_link))
    assert (brake["cause"], brake["root"]) == ("authority_shortened", root)
    assert "system 1 active, 2 failed" in brake["steps"]
    assert ("its link to CI 6 faulty" in brake["steps"]) == bool(root)


def test_a_zc_that_reports_both_systems_failed_is_down(brakes):
    lost = {"carried": lambda time, network: not 3.8 < time < 13}
    flows = up(by_time(position(), 10, position(APPLIED)), **lost), down(**lost)
    roots = [brakes(flows, statuses(4, state))[0]["root"] for state in (0xFF, 0xAA)]
    assert roots == [{"kind": "zc_down", "id": ZC}, None]
