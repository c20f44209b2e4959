"""Each cause of a brake, as the decoded capture shows it, beside what the simulator says truly happened."""

from functools import cache
from itertools import pairwise

import pytest

from railgram.harness.scenario import shipped_table
from railgram.protocols import rssp2
from railgram.protocols.cbtc import ci_ci
from railgram.protocols.cbtc.ats_vobc import DoorState, Health
from railgram.protocols.cbtc.codes import (
    BrakeCommand,
    BrakeState,
    Button,
    DrivingMode,
    Integrity,
    PsdState,
    SwitchPosition,
    WheelDirection,
    YesNo,
)
from tests.harness.traffic import Traffic, changes

TRAIN, ZC = 0x02020000, 0x01010000


@cache
def shipped(name):
    return Traffic(**shipped_table(name))


def truth(line):
    return {b["train_id"] - TRAIN: (b["cause"], *(b["root"] or {}).values()) for b in line.run.brakes}


def reports(line, train, name="train_info"):
    """Those before the brake, and the first with it."""
    sent = line.messages(f"Train {train}", "ATS" if name == "train_info" else "ZC", name)
    first = next(n for n, (_, message) in enumerate(sent) if message.emergency_brake_state == BrakeState.APPLIED)
    return [message for _, message in sent[:first]], sent[first][1], sent[first][0]


def authorities(line, train, until):
    return [m for time, m in line.messages("ZC", f"Train {train}", "train_control") if time < until]


def test_the_truth_of_the_shipped_scenarios():
    assert truth(shipped("trackside")) == {
        1: ("authority_shortened", "switch", 0x8101),
        2: ("authority_shortened", "psd", 0x6103),
        3: ("platform_hazard", "esb", 0x7204),
        4: ("authority_shortened", "signal", 0x5202),
        6: ("authority_shortened", "train_ahead", TRAIN + 5),
        7: ("authority_shortened", "ci_lost", None),
    }
    roots = ("radio_lost", "uplink_lost", "downlink_lost", "stale_packets", "illegal_packets")
    assert truth(shipped("timeouts")) == {n: ("link_timeout", root, None) for n, root in enumerate(roots, 1)}
    assert truth(shipped("standby")) == {
        1: ("authority_shortened", "zc_down", ZC + 2),
        2: ("link_timeout", "zc_down", ZC + 2),
    }
    assert truth(shipped("onboard")) == {
        1: ("overspeed", "tsr", 35),
        2: ("obstacle_passed",),
        3: ("doors",),
        4: ("onboard_fault", "alarm", "fault_atp"),
        5: ("position_lost",),
        6: ("integrity_lost",),
        7: ("rollback",),
        8: ("reversing",),
        9: ("ordered_by_zc", "special_reason", 6),
        10: ("ordered_by_zc",),
        11: ("unexplained",),
    }


@pytest.mark.parametrize("name", ["trackside", "timeouts", "onboard", "standby"])
def test_each_brake_is_first_reported_when_the_truth_says_and_no_rule_is_broken(name):
    line, first = shipped(name), {}
    for seen in line.frames:
        for message in seen.packet.messages if seen.packet and seen.source.startswith("Train") else ():
            if getattr(message, "emergency_brake_state", None) == BrakeState.APPLIED:
                first.setdefault(seen.packet.source_id, seen.record.time.timestamp())
            assert getattr(message, "driving_mode", None) != DrivingMode.RM, "the capture begins too early"
    waits = [brake["first_reported"] - first.pop(brake["train_id"]) for brake in line.run.brakes]
    assert not first
    assert all(0 <= wait <= 1 for wait in waits), "a receiver takes a packet in its next cycle"
    codes = {code for seen in line.frames for code in seen.codes}
    assert codes == ({"gal.illegal_value"} if name == "timeouts" else set())


@pytest.mark.parametrize("train", [1, 2, 4, 6, 7])
def test_a_shortened_authority_puts_the_train_over_its_curve(train):
    before, braked, _ = reports(shipped("trackside"), train)
    assert before[-1].speed <= before[-1].ebi_speed
    assert braked.speed > braked.ebi_speed
    assert braked.protection_section != before[-1].protection_section


def test_the_roots_on_the_track_show_where_the_standard_has_them():
    line = shipped("trackside")

    def states(source, destination, name, read):
        return changes(read(message) for _, message in line.messages(source, destination, name))

    lost = [SwitchPosition.NORMAL, SwitchPosition.NEITHER]
    assert states("ZC 1", "ZC 2", "switch_status", lambda m: m.switch_position[0]) == lost
    assert states("CI 1", "CI 2", "switch_status", lambda m: m.switches[0].switch_position) == lost
    assert changes([s.switch_id for s in ma.switches] for ma in authorities(line, 1, 9))[-2:] == [[0x8101], []]
    doors = changes([psd.psd_state for psd in ma.psds] for ma in authorities(line, 2, 16))
    assert doors == [[PsdState.CLOSED], [PsdState.OPEN], []]
    buttons = authorities(line, 3, 13)
    assert changes(ma.esbs[0].esb_state for ma in buttons) == [Button.NOT_PRESSED, Button.PRESSED]
    assert len({(ma.protection_section, ma.protection_offset) for ma in buttons}) == 1
    assert states("CI 4", "CI 3", "esb_status", lambda m: m.esb_state[0])[-1] == ci_ci.ButtonState.PRESSED
    assert states("CI 2", "CI 1", "signal_status", lambda m: m.signals[0].aspect) == [
        ci_ci.Aspect.GREEN,
        ci_ci.Aspect.RED,
    ]
    assert states("ZC 6", "ZC 5", "yard_data_age", lambda m: m.yard_data_age_ms) == [200, 0xFFFF]


def test_each_timeout_looks_like_its_root():
    line = shipped("timeouts")

    def packets(source, destination, start, end):
        return [seen for seen in line.on(source, destination) if seen.packet and start < seen.time < end]

    assert not packets("Train 1", "", 9.1, 17)
    assert not packets("Train 2", "ZC", 12.1, 32)
    assert len(packets("ZC", "Train 2", 12.1, 17.5)) > 10
    assert len(packets("Train 2", "ATS", 12.1, 18)) > 15
    unheard = packets("Train 3", "ZC", 15.5, 21)
    assert len(unheard) > 15
    assert len({seen.packet.peer_sequence for seen in unheard}) == 1
    late = packets("ZC", "Train 4", 17, 32)
    assert max(b.time - a.time for a, b in pairwise(late)) < 1.5
    assert late[-1].time - late[0].time - (late[-1].packet.sequence - late[0].packet.sequence) * 0.4 > 6
    refused = [s for s in line.on("ZC", "Train 5") if isinstance(s.frame, rssp2.EcData) and 6.1 < s.time < 11.5]
    assert {seen.record.findings[0].field for seen in refused} == {"ma_direction"}


def test_what_goes_wrong_on_board_shows_in_the_reports():
    line = shipped("onboard")
    before, _, time = reports(line, 1)
    assert (before[-1].driving_mode, before[-1].ebi_speed) == (DrivingMode.CM, (35 + 7) * 1000 // 36)
    assert before[-2].speed <= before[-2].ebi_speed < before[-1].speed
    assert [tsr.tsr_speed for tsr in authorities(line, 1, time)[-1].tsrs] == [35]
    before, braked, _ = reports(line, 2)
    assert before[-1].max_front_section == braked.obstacle_section != braked.max_front_section
    assert braked.speed < braked.ebi_speed
    assert (reports(line, 3)[0][-1].door_state, reports(line, 3)[1].door_state) == (DoorState.CLOSED, DoorState.OPEN)
    alarms = line.messages("Train 4", "ATS", "onboard_alarm")
    assert next(time for time, alarm in alarms if alarm.fault_hmi == Health.FAULTY) < 6
    assert next(time for time, alarm in alarms if alarm.fault_atp == Health.FAULTY) == reports(line, 4)[2]
    assert (reports(line, 5)[1].located, reports(line, 5, "train_position")[1].max_front_section) == (YesNo.NO, 0)
    assert line.messages("ZC", "Train 5", "special_control")[0][0] > reports(line, 5)[2]
    assert reports(line, 6)[1].integrity == Integrity.LOST
    assert line.messages("ZC", "Train 9", "special_control")[0][1].special_reason == 6
    assert authorities(line, 10, reports(line, 10)[2])[-1].emergency_brake_command == BrakeCommand.BRAKE


@pytest.mark.parametrize(("train", "limit"), [(7, 50), (8, 500)])
def test_a_train_brakes_in_the_cycle_after_it_has_run_back_too_far(train, limit):
    before, _, _ = reports(shipped("onboard"), train)
    run = [abs(report.max_front_offset - before[0].max_front_offset) for report in before]
    assert run[-2] <= limit < run[-1]
    assert before[-1].wheel_direction == WheelDirection.BACKWARD


def running(events, speed=50, distance=100, **more):
    start = {"device": "Train 1", "station": 1, "distance": distance, "speed": speed}
    line = {"trains": 1, "zones": 1, "stations_per_zone": 2, "duration": 12, "starts": [start], "events": events}
    return Traffic(**line | more)


def event(kind, **keys):
    return {"kind": kind, "at": 5, **({} if "station" in keys else {"device": "Train 1"}), **keys}


@pytest.mark.parametrize(
    ("events", "start", "expected"),
    [
        ([event("doors")], {}, None),
        ([event("alarm", field="fault_ato")], {}, None),
        ([event("psd", station=2)], {}, None),
        ([event("drive", speed=15, at=0), event("doors")], {"speed": 15, "distance": -100}, None),
        ([event("drive", speed=100, at=4)], {"speed": 70}, ("overspeed",)),
        ([event("drive", speed=60, at=0)], {"speed": 60, "distance": -150}, ("overspeed",)),
        ([event("psd", station=1)], {"distance": -200}, ("platform_hazard", "psd", 0x6101)),
        ([event("esb", station=1)], {"distance": -280}, ("authority_shortened", "esb", 0x7101)),
        ([event("reverse", speed=10, at=0)], {"speed": 0, "distance": 5}, ("reversing",)),
        ([event("drive", speed=0, at=0), event("button")], {"speed": 0}, None),
    ],
)
def test_only_what_endangers_a_moving_train_brakes_it(events, start, expected):
    assert truth(running(events, **start)).get(1) == expected


def test_a_train_goes_on_once_the_hazard_is_gone():
    line = running([event("esb", station=1, duration=20)], distance=-200, duration=32, capture="zc-vobc")
    speeds = {round(time): position.speed for time, position in line.messages("Train", "ZC", "train_position")}
    assert (speeds[20], speeds[24]) == (0, 0)
    assert speeds[31] > 0
    assert len(line.run.brakes) == 1


def test_a_brake_that_no_captured_packet_reports_has_no_time_of_report():
    line = running([], faults=[{"kind": "fade", "at": 4}])
    assert [(brake["root"]["kind"], brake["first_reported"]) for brake in line.run.brakes] == [("radio_lost", None)]


@pytest.mark.parametrize("order", ["falling", "shuffled"])
def test_section_ids_change_nothing_but_the_ids(order):
    def route(line):
        ids = changes(position.max_front_section for _, position in line.messages("Train", "ZC", "train_position"))
        return ids, [line.site.section_name(id_) for id_ in ids]

    (rising, names), (ids, same_names) = (
        route(running([], 70, duration=42, section_ids=each, capture="zc-vobc")) for each in ("rising", order)
    )
    assert names == same_names == ["U05", "U06", "U07", "U08", "Station 2 up"]
    assert rising == sorted(rising)
    assert ids != sorted(ids)
    assert (ids == sorted(ids, reverse=True)) == (order == "falling")
