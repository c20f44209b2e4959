"""The flows of DBJ50/T-432-2022 chapter 7 and T/CAMET 04011, judged from the simulated capture alone."""

import re
from functools import cache
from itertools import pairwise

import pytest

from railgram.protocols import rssp2
from railgram.protocols.cbtc.codes import BrakeState, Direction, PsdState, StopState, YesNo
from railgram.protocols.cbtc.zc_zc import HandoverState
from tests.harness.traffic import Traffic, changes

SLOW = {"vobc_ms": 600, "zc_ms": 600, "ci_ms": 1000}
SECTION = 20_000
BOUNDARY = 7 * SECTION


@cache
def _there_and_back(profile):
    orders = [
        {"kind": "hold", "station": 2, "direction": "up", "duration": 90},
        {"kind": "skip", "station": 1, "direction": "down", "at": 100},
        {"kind": "restrict", "station": 2, "direction": "down", "speed": 40},
    ]
    return Traffic(profile=profile, trains=1, trips=2, dwell=5, speed=100, duration=370, cycles=SLOW, orders=orders)


@pytest.fixture(params=["dbj50", "camet"])
def line(request):
    return _there_and_back(request.param)


def chainage(message, point):
    """Centimetres from the west end, as the documented section ids give it."""
    return (getattr(message, f"{point}_section") & 0xFFF) * SECTION + getattr(message, f"{point}_offset")


def test_no_rule_of_the_decoder_is_broken_and_every_mac_verifies(line):
    assert [seen.record.findings for seen in line.frames if seen.codes] == []
    signed = [seen.record.layers[0].notes for seen in line.frames if isinstance(seen.frame, rssp2.EcData)]
    assert len(signed) > 1000
    assert {notes["mac"] for notes in signed} == {"valid"}


def test_both_networks_carry_every_packet(line):
    a, b = (
        {seen.record.layers[-1].data for seen in line.on(network=n) if seen.packet and 3 < seen.time < 360}
        for n in "AB"
    )
    assert a == b


def test_sequences_count_cycles_and_echoes_name_packets_that_were_sent(line):
    sent, last = set(), {}
    for seen in line.frames:
        if packet := seen.packet:
            link = packet.source_id, packet.destination_id
            sent.add((link, packet.sequence))
            assert packet.peer_sequence == 0xFFFFFFFF or (link[::-1], packet.peer_sequence) in sent
            first = last.setdefault(link, seen)
            cycle_ms = packet.cycle_ms or packet.cycle_50ms * 50
            assert abs((packet.sequence - first.packet.sequence) * cycle_ms / 1000 - (seen.time - first.time)) < 0.05


def test_only_trains_call_and_each_registration_runs_its_course(line):
    assert {seen.source for seen in line.frames if isinstance(seen.frame, rssp2.ConnectRequest)} == {"Train 1"}

    def words(source, destination):
        messages = line.messages(source, destination)
        return changes(str(getattr(m, "request", None) or getattr(m, "response", m.message_name)) for _, m in messages)

    assert words("Train 1", "ZC 1") == ["register", "train_position", "deregister"] * 2
    answers = [word for word in words("ZC 1", "Train 1") if word != "special_control"]
    assert answers == ["registered", "train_control", "deregistered"] * 2
    reasons = changes(m.deregistration_reason for _, m in line.messages("Train 1", "ZC 1", "registration_request"))
    assert reasons == [0xFF, 0x01, 0xFF, 0x02]
    assert line.on("Train 1")[-1].frame.packet_type == rssp2.PacketType.DI


def test_the_train_keeps_within_an_authority_that_never_shrinks(line):
    positions = line.messages("Train 1", "ATS", "train_info")
    assert changes(m.direction for _, m in positions) == [Direction.UP, Direction.DOWN]
    assert {m.emergency_brake_state for _, m in positions} == {BrakeState.NOT_APPLIED}
    assert 2500 < max(m.speed for _, m in positions) <= 100 * 1000 / 36
    for direction, sign in ((Direction.UP, 1), (Direction.DOWN, -1)):
        reports = [m for _, m in positions if m.direction == direction and m.protection_section]
        assert all(sign * chainage(m, "max_front") < sign * chainage(m, "protection") for m in reports)
        assert all(sign * chainage(a, "protection") <= sign * chainage(b, "protection") for a, b in pairwise(reports))


def test_handover(line):
    def up_boundary(source, destination):
        return [(time, m.boundaries[0]) for time, m in line.messages(source, destination, "handover_status")]

    handing, taking = up_boundary("ZC 1", "ZC 2"), up_boundary("ZC 2", "ZC 1")
    assert changes(b.handover_state for _, b in handing) == [0, HandoverState.HANDING_OVER, 0]
    assert changes(b.handover_state for _, b in taking) == [0, HandoverState.TAKING_OVER, 0]
    assert {chainage(b.ma, "protection") for _, b in handing if b.ma} == {BOUNDARY}
    assert {chainage(b.ma, "ma_start") for _, b in taking if b.ma} == {BOUNDARY}

    agreed = next(time for time, b in taking if b.ma)
    beyond = [
        (t, m)
        for t, m in line.messages("ZC 1", "Train 1", "train_control")
        if t < 100 and chainage(m, "protection") > BOUNDARY
    ]
    assert beyond[0][0] > agreed
    assert {m.next_zc_id for _, m in beyond} == {line.site.device_named("ZC 2").id}

    listed = {time: [t.train_id for t in m.trains] for time, m in line.messages("ZC 1", "ZC 2", "handover_trains")}
    assert all(listed[time] == [b.handover_train_id] for time, b in handing if b.ma)

    to_each = [
        {s.packet.sequence: s.packet.messages for s in line.on("Train 1", zc) if s.packet} for zc in ("ZC 1", "ZC 2")
    ]
    both = [[each[n][0] for each in to_each] for n in to_each[0].keys() & to_each[1].keys()]
    positions = [pair for pair in both if {m.message_name for m in pair} == {"train_position"}]
    assert len(positions) > 20
    assert all(one == other for one, other in positions)


def test_an_envelope_is_cut_at_the_edge_of_the_overlap_area(line):
    trains = [t for time, m in line.messages("ZC 1", "ZC 2", "handover_trains") for t in m.trains if time < 100]
    assert chainage(trains[0], "min_rear") == chainage(trains[0], "max_rear") == BOUNDARY - 2 * SECTION
    assert chainage(trains[0], "min_front") == chainage(trains[0], "max_front")
    assert chainage(trains[-1], "max_front") - chainage(trains[-1], "min_rear") == 12_200


def test_doors(line):
    asked = [m for time, m in line.messages("Train 1", "CI 2") if time < 130]
    assert changes(getattr(m, "NC_PSD_1", m.message_name) for m in asked) == [
        *("vobc_heartbeat", 0xFF, 0x55, 0xFF, 0xAA, 0xFF, "deregistration_request")
    ]
    assert {m.N_PSD_CMD_CODE for m in asked if getattr(m, "NC_PSD_1", 0) == 0x55} == {0xA6}
    answers = [m for time, m in line.messages("CI 2", "Train 1") if time < 130]
    assert changes(getattr(m, "Q_PSD_1", m.message_name) for m in answers) == [
        *("ci_heartbeat", 0xAA, 0x55, 0xAA, "deregistration_reply")
    ]
    opened = [
        t
        for t, m in line.messages("ZC", "Train 1", "train_control")
        if any(p.psd_state == PsdState.OPEN for p in m.psds)
    ]
    states = [
        m.stop_state
        for t, m in line.messages("Train 1", "ZC", "train_position")
        if any(abs(t - o) < 0.6 for o in opened)
    ]
    assert set(states) == {StopState.ON_THE_MARK}


def test_hold_skip_and_speed_restriction(line):
    positions = line.messages("Train 1", "ATS", "train_info")
    held = [time for time, m in line.messages("ATS", "Train 1", "ato_command") if m.hold_command == YesNo.YES]
    assert 88 < held[-1] < 90.1
    assert {m.speed for time, m in positions if 80 < time < 92} == {0}

    def speeds_in(section):
        return [m.speed for _, m in positions if m.max_front_section == section]

    assert min(speeds_in(0x2004)) > 1000  # the down platform of station 1
    assert max(speeds_in(0x200A)) <= 40 * 1000 / 36  # the section before that of station 2
    assert YesNo.YES in {m.skip_state for _, m in line.messages("Train 1", "ATS", "ato_status")}


def test_each_skip_stop_message_between_lines_is_answered(line):
    asked, answered = (
        {m.operation_id for time, m in line.messages("ATS", "ATS", "skip_stop") if re.search(kinds, m.message_name)}
        for kinds in ("query|command", "reply|receipt")
    )
    assert asked
    assert asked == answered


def test_trains_of_a_full_line_keep_apart():
    orders = [{"kind": "hold", "station": 2, "direction": "up"}]
    line = Traffic(trains=4, dwell=2, duration=110, cycles=SLOW, orders=orders, capture=["zc-vobc"])
    assert not any(seen.codes for seen in line.frames)
    last = {n: line.messages(f"Train {n}", "ZC", "train_position")[-1][1] for n in (1, 4)}
    assert last[1].speed == last[4].speed == 0
    assert 30_00 <= chainage(last[4], "min_rear") - chainage(last[1], "max_front") < 45_00
    brakes = {m.emergency_brake_state for _, m in line.messages("Train", "ZC", "train_position")}
    assert brakes == {BrakeState.NOT_APPLIED}


@pytest.mark.parametrize("silence, timeout, brakes", [(4, 6, False), (7, 6, True), (4, 3, True)])
def test_a_train_brakes_when_its_zc_is_silent_for_the_timeout_and_recovers(silence, timeout, brakes):
    outage = {"kind": "outage", "link": "zc-vobc", "at": 5, "duration": silence}
    line = Traffic(trains=1, zones=1, duration=30, timers={"zc_vobc_timeout": timeout}, faults=[outage])
    reports = line.messages("Train 1", "ATS", "train_info")
    applied = [time for time, m in reports if m.emergency_brake_state == BrakeState.APPLIED]
    assert bool(applied) == brakes
    if brakes:
        last_heard = max(time for time, _ in line.messages("ZC 1", "Train 1") if time < 5.1)
        assert timeout <= applied[0] - last_heard < timeout + 0.7
        assert min(m.speed for time, m in reports if time > applied[0]) == 0
    assert reports[-1][1].speed > 500


def test_a_false_occupancy_shortens_the_authority():
    line = Traffic(trains=1, duration=20, orders=[{"kind": "obstruct", "station": 2, "at": 15}], capture="zc-vobc")
    ends = changes(chainage(m, "protection") for _, m in line.messages("ZC 1", "Train 1", "train_control"))
    assert ends[-2:] == [10 * SECTION + 50_00, 8 * SECTION]
