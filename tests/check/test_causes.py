"""Why trains braked: on simulated lines that share no code with railgram, and on captures built to mislead."""

import gzip
import json
from datetime import datetime

import dpkt
import pytest

import railgram
from railgram.analysis.check import ledger
from railgram.protocols import cbtc
from railgram.protocols.cbtc import ats_vobc, ci_ci, zc_vobc, zc_zc
from railgram.protocols.cbtc.terms import Esb, Psd, Switch
from tests.changes.line import (
    APPLIED,
    ATS,
    START,
    TRAIN,
    ZC,
    Flow,
    authority,
    by_time,
    down,
    frames,
    info,
    position,
    to_ats,
    up,
    write,
)
from tests.check.spoiling import paused
from tests.support import run, shared

INCIDENTS = [
    *("radio-lost", "downlink-lost", "stale-packets", "zc-orders-brake", "switch-lost-detection", "psd-opened"),
    *("leader-lost", "tsr-overspeed", "position-lost", "doors-opened", "zc-restart", "decoy-blip"),
]
HEALTHY = [
    *("ntp-step-forward", "capture-pause", "capture-drops", "two-laptops", "depot-power-down", "standing-brake"),
    *("mixed-cycles", "lte-jitter"),
]


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def brakes_in(document):
    return [f for f in document["findings"] if f["code"] == "train.emergency_brake" and f["severity"] == "error"]


def truth_and_document(name):
    folder = shared("cases/incidents")
    truths = json.loads((folder / "truth.json").read_text("utf-8"))
    assert {*truths} == {*INCIDENTS, *HEALTHY}
    return truths[name], railgram.check(*(folder / file for file in truths[name]["files"])).to_json()


@pytest.mark.parametrize("name", INCIDENTS)
def test_every_brake_has_its_cause_and_root(name):
    truth, document = truth_and_document(name)
    told = {brake["train_id"]: brake for brake in brakes_in(document)}
    assert len(brakes_in(document)) == len(truth["brakes"])
    for brake in truth["brakes"]:
        found = told[brake["train_id"]]
        assert (found["cause"], found["root"]) == (brake["cause"], brake["root"])
        assert abs(seconds(found["time"]) - brake["first_reported"]) < 0.1
        for key in ("time", "frame"):
            assert (steps := [step[key] for step in found["evidence"]]) == sorted(steps)
    (incident,) = (each for each in document["incidents"] if each["severity"] == "error")
    errors = {n for n, finding in enumerate(document["findings"]) if finding["severity"] == "error"}
    assert errors <= {*incident["findings"]}


@pytest.mark.parametrize("name", HEALTHY)
def test_a_healthy_line_raises_no_alarm(name):
    _, document = truth_and_document(name)
    assert [f for f in document["findings"] if f["severity"] != "info" and not f["code"].startswith("capture.")] == []
    assert not document["counts"]["error"]
    notes = [f["code"] for f in document["findings"] if f["code"].startswith("train.")]
    expected = {"depot-power-down": ["train.switched_off"], "standing-brake": ["train.emergency_brake"]}
    assert notes == expected.get(name, [])


@pytest.fixture
def told(tmp_path):
    """The brakes of a built capture."""
    return lambda length, *flows, **options: brakes_in(
        railgram.check(write(tmp_path / "built.pcap", frames(length, *flows)), **options).to_json()
    )


@pytest.fixture
def why(told):
    def cause_and_root(*arguments, **options):
        (brake,) = told(*arguments, **options)
        return (brake["cause"], *(brake["root"] or {}).values())

    return cause_and_root


def braking_at(time, **changes):
    return up(by_time(position(**changes), time, position(APPLIED, **changes)))


def until(end):
    return lambda time, network: time < end


def from_ats(**more):
    beat = ats_vobc.AtsHeartbeat(year=23, month=11, day=14, hour=1, minute=1, second=1)
    return Flow(cbtc.AtsVobcPacket, ATS, TRAIN, lambda time: [beat], **more)


def telling_the_ats(time):
    return to_ats(by_time(info(), time, info(APPLIED)))


def with_header(flow, changes):
    """`changes(sequence)` gives other values for a packet's header."""
    kind, flow.packet = flow.packet, lambda **fields: kind(**fields | changes(fields["sequence"]))
    return flow


def test_an_echo_that_stands_still_shows_a_lost_downlink(why):
    train = up(by_time(position(), 9.2, position(APPLIED)), echo=lambda time: min(time, 3))
    assert why(12, train, down()) == ("link_timeout", "downlink_lost", None)


def test_a_lost_uplink_needs_another_link_that_lives(why):
    flows = up(carried=until(3)), down(echo=lambda time: min(time, 3)), from_ats()
    assert why(12, *flows, telling_the_ats(9.4)) == ("link_timeout", "uplink_lost", None)


def test_a_zc_that_stops_for_a_train_that_it_cannot_hear_is_no_lost_downlink(why):
    zc = down(echo=lambda time: min(time, 2), carried=until(8))
    zc = with_header(zc, lambda sequence: {"own_sequence_at_receipt": min(sequence, 1010)})
    train = up(by_time(position(), 14.2, position(APPLIED)), echo=lambda time: min(time, 8))
    assert why(17, train, zc, Flow(cbtc.ZcVobcPacket, ZC, 13, by_time(authority()))) == ("link_timeout",)


def test_a_train_may_take_long_to_register_again(why):
    request, gap = zc_vobc.RegistrationRequest(request=0x55), {"carried": lambda time, network: not 2 < time < 40}
    train = up(by_time(position(), 30, request, 43, position(APPLIED, speed=0)), **gap)
    assert why(47, train, down(**gap), Flow(cbtc.ZcVobcPacket, ZC, 13, by_time(authority())))[0] == "link_timeout"


def test_a_gap_that_ended_before_the_timeout_explains_nothing(why):
    gap = {"carried": lambda time, network: not 2 < time < 7}
    assert why(12, up(by_time(position(), 8, position(APPLIED)), **gap), down(**gap)) == ("unexplained",)


def test_packets_of_another_version_are_illegal_and_not_lost(why):
    train = up(by_time(position(), 9.2, position(APPLIED)), echo=lambda time: min(time, 3))
    zc = with_header(down(), lambda sequence: {"data_version": 7 * (sequence > 1015)})
    assert why(12, train, zc) == ("link_timeout", "illegal_packets", None)


@pytest.mark.parametrize("ends", [(14, 12), (12, 14), (900, 31)])
def test_the_numbers_of_sections_say_nothing_of_a_cut(why, ends):
    assert why(8, braking_at(4.6), down(by_time(authority(ends[0]), 4, authority(ends[1])))) == ("unexplained",)


def cut_at_4(old=14, new=12, **lists):
    """The flows of a train whose authority loses all these lists, and whose brake speed falls with it."""
    far, near = ({"protection_section": section, "protection_offset": 5000} for section in (old, new))
    limits = by_time(info(ebi_speed=2300, **far), 4.2, info(ebi_speed=900, **near), 4.8, info(APPLIED, **near))
    return braking_at(4.8), down(by_time(authority(old, **lists), 4, authority(new))), to_ats(limits)


def between_cis(*steps):
    return Flow(cbtc.CiCiPacket, 61, 62, by_time(*steps))


def switches(*positions):
    return ci_ci.SwitchStatus(switches=[ci_ci.Switch(switch_position=each) for each in positions])


def buttons(state):
    return ci_ci.EsbStatus(esb_state=[state])


NORMAL, NEITHER = ci_ci.SwitchPosition.NORMAL, ci_ci.SwitchPosition.NEITHER
PRESSED, FREE = ci_ci.ButtonState.PRESSED, ci_ci.ButtonState.NOT_PRESSED
SWITCHES = [Switch(switch_id=71, switch_state=0x55), Switch(switch_id=70, switch_state=0x55)]
DOORS, BUTTONS = [Psd(psd_id=81, psd_state=0xAA)], [Esb(esb_id=each, esb_state=0xAA) for each in (91, 92)]


@pytest.mark.parametrize("ends", [(14, 12), (12, 14)])
def test_a_switch_is_the_nearest_that_dropped_out(why, ends):
    yard = between_cis(switches(NORMAL), 3.6, switches(NEITHER))
    assert why(8, *cut_at_4(*ends, switches=SWITCHES), yard) == ("authority_shortened", "switch", 71)


@pytest.mark.parametrize(
    ("lists", "yard"),
    [
        ({"switches": SWITCHES}, (switches(NORMAL), 0.6, switches(NEITHER))),
        ({"switches": SWITCHES}, (switches(NORMAL), 5, switches(NEITHER))),
        ({"psds": DOORS}, (switches(NORMAL), 3.6, switches(NEITHER))),
        (
            {"switches": SWITCHES, "esbs": BUTTONS[:1]},
            ([switches(NORMAL), buttons(FREE)], 3.6, [switches(NEITHER), buttons(PRESSED)]),
        ),
    ],
    ids=["long before", "after the cut", "not in the authority", "two at once"],
)
def test_a_root_that_does_not_fit_the_cut_is_not_given(why, lists, yard):
    assert why(8, *cut_at_4(**lists), between_cis(*yard)) == ("authority_shortened",)


def test_a_button_that_another_train_was_told_of_is_not_the_root(why):
    told = (authority(30, esbs=[Esb(esb_id=95, esb_state=state)]) for state in (0xAA, 0x55))
    other = Flow(cbtc.ZcVobcPacket, ZC, TRAIN + 1, by_time(next(told), 3.8, next(told)))
    yard = between_cis([switches(NORMAL), buttons(FREE)], 3.6, [switches(NEITHER), buttons(PRESSED)])
    assert why(8, *cut_at_4(esbs=BUTTONS[:1]), yard, other) == ("authority_shortened",)
    both = cut_at_4(switches=SWITCHES, esbs=BUTTONS[:1])
    assert why(8, *both, yard, other) == ("authority_shortened", "switch", 71)


def test_of_two_buttons_on_one_platform_neither_is_named(why):
    yard = between_cis(buttons(FREE), 3.6, buttons(PRESSED))
    assert why(8, *cut_at_4(psds=DOORS, esbs=BUTTONS), yard) == ("authority_shortened", "esb", None)
    assert why(8, *cut_at_4(psds=DOORS, esbs=BUTTONS[:1]), yard) == ("authority_shortened", "esb", 91)


def test_a_door_that_opens_far_ahead_is_no_hazard_at_the_platform(why):
    opened = authority(psds=[Psd(psd_id=81, psd_state=0x55)])
    limits = to_ats(by_time(info(ebi_speed=2300, protection_section=12, protection_offset=5000)))
    assert why(8, braking_at(4.6), down(by_time(authority(psds=DOORS), 4, opened))) == ("platform_hazard", "psd", 81)
    zc = down(by_time(authority(psds=DOORS), 3.6, opened, 4, authority(12)))
    assert why(8, braking_at(4.6), zc, limits) == ("unexplained",)


def restriction(speed, start=(10, 0), end=(11, 9000)):
    ends = dict(
        zip(("tsr_start_section", "tsr_start_offset", "tsr_end_section", "tsr_end_offset"), (*start, *end), strict=True)
    )
    return down(by_time(authority(tsrs=[zc_vobc.Tsr(**ends, tsr_speed=speed)])))


def test_a_restriction_that_comes_as_the_end_moves_on_is_no_cut(why):
    train, _, limits = cut_at_4()
    tsr = zc_vobc.Tsr(tsr_start_section=10, tsr_start_offset=0, tsr_end_section=11, tsr_end_offset=9000, tsr_speed=30)
    assert why(8, train, down(by_time(authority(14), 4, authority(12, tsrs=[tsr]))), limits) == ("overspeed", "tsr", 30)


def speeding_up(to, ebi_speed):
    """By 20 cm/s a cycle, until it brakes at 4 s."""

    def state(time):
        return {"brake": APPLIED if time >= 4 else 0x55, "speed": to - round(100 * abs(4 - time))}

    return up(lambda time: [position(**state(time))]), to_ats(lambda time: [info(**state(time), ebi_speed=ebi_speed)])


@pytest.mark.parametrize(
    ("to", "ebi_speed", "zc", "expected"),
    [
        (1420, 1390, restriction(45), ("overspeed", "tsr", 45)),
        (1420, 1390, restriction(45, start=(77, 0), end=(78, 0)), ("overspeed", "tsr", 45)),
        (1300, 1390, restriction(45), ("unexplained",)),
        (2420, 2390, restriction(45, start=(77, 0), end=(78, 0)), ("overspeed",)),
        (2420, 2390, restriction(45, end=(10, 50)), ("overspeed",)),
    ],
    ids=["inside", "shown by the brake speed", "under the brake speed", "somewhere else", "behind the train"],
)
def test_overspeed_and_restrictions(why, to, ebi_speed, zc, expected):
    assert why(7, *speeding_up(to, ebi_speed), zc) == expected


@pytest.mark.parametrize(
    ("mode", "gain", "top", "lasts", "cause"),
    [
        (1, 20, 100, 3, "rollback"),
        (2, 20, 100, 3, "rollback"),
        (2, 500, 50, 1.6, "rollback"),
        (2, 50, 100, 6.6, "reversing"),
        (2, 80, 250, 2.6, "reversing"),
        (2, 100, 110, 1.4, "unexplained"),
    ],
)
def test_moving_backwards(why, mode, gain, top, lasts, cause):
    def say(time):
        speed = round(min(max(time - 1, 0) * gain, top))
        brake = APPLIED if time >= 1 + lasts else 0x55
        return [position(brake, speed=speed, wheel_direction=0xAA if speed else 0x55, driving_mode=mode)]

    assert why(lasts + 4, up(say), down()) == (cause,)


def test_an_order_that_answers_a_fault_is_not_its_cause(why):
    train = up(by_time(position(), 4, position(integrity=0xAA), 4.6, position(APPLIED, integrity=0xAA)))
    order = zc_vobc.SpecialControl(emergency_brake_command=0x55, special_reason=9)
    assert why(8, train, down(by_time(authority(), 4.2, order))) == ("integrity_lost",)
    assert why(8, train, down(by_time(authority(), 3.4, order))) == ("ordered_by_zc", "special_reason", 9)


def test_a_brake_from_before_the_capture_is_told_and_not_explained(told):
    (brake,) = told(4, up(by_time(position(APPLIED))), down(by_time(authority(emergency_brake_command=0x55))))
    assert brake["cause"] == "unexplained" and "had braked by" in brake["message"]
    assert told(4, up(by_time(position(APPLIED, speed=0))), down()) == []


def test_a_brake_that_came_on_in_a_pause_of_the_capture_is_not_explained(tmp_path):
    whole = shared("cases/incidents/standing-brake.pcap.gz")
    with gzip.open(whole) as file:
        recorded = list(dpkt.pcap.Reader(file))
    findings = railgram.check(write(tmp_path / "paused.pcap", paused(recorded, 12.8, 21.7))).to_json()["findings"]
    assert [(each["severity"], each["cause"]) for each in findings if "cause" in each] == [("info", "unexplained")]


def test_a_brake_that_only_two_zcs_tell_of(told):
    def listed(brake):
        names = set(position().declaration.attributes) & set(zc_zc.Train.declaration.attributes)
        own = {"train_id": TRAIN, "train_sequence": 1, "train_cycle_ms": 200, "train_link_delay_ms": 1}
        state = {name: getattr(position(brake), name) for name in names - {"stop_guarantee_response"}}
        return zc_zc.HandoverTrains(trains=[zc_zc.Train(**state, **own, front_screened=3, rear_screened=3)])

    relay = Flow(cbtc.ZcZcPacket, ZC, 4, by_time(listed(0x55), 3.2, listed(APPLIED)))
    (brake,) = told(7, relay)
    assert (brake["train_id"], brake["cause"]) == (TRAIN, "unexplained")
    assert seconds(brake["time"]) == pytest.approx(START + 3.2, abs=0.01)
    assert len(told(7, relay, braking_at(3), down())) == 1


def ordered_again_and_again(times):
    train = up(lambda time: [position(APPLIED if 3.5 < time % 6 < 5 else 0x55)])
    return 6 * times, train, down(lambda time: [authority(emergency_brake_command=0x55 if 3 < time % 6 < 4 else 0xAA)])


def test_every_brake_is_explained_however_many_there_are(told, monkeypatch):
    assert [brake["cause"] for brake in told(*ordered_again_and_again(30))] == ["ordered_by_zc"] * 30
    monkeypatch.setattr(ledger, "MAX_BRAKES", 2)
    assert [(each["cause"], each["count"]) for each in told(*ordered_again_and_again(5))][2:] == [("ordered_by_zc", 3)]


OWN_RULE = """
[[causes.rule]]
name = "driver"
say = "the driver pressed the button (reason {new})"
root = "reason"
root_id = "emergency_brake_reason"
when = { class = "train_info", field = "emergency_brake_reason", to = 7 }
"""


def test_a_site_file_adds_and_removes_rules(why, tmp_path):
    site = tmp_path / "site.toml"
    flows = braking_at(4), down(), to_ats(by_time(info(), 4, info(APPLIED, emergency_brake_reason=7)))
    site.write_text(OWN_RULE)
    assert why(8, *flows) == ("unexplained",)
    assert why(8, *flows, site=site) == ("driver", "reason", 7)
    site.write_text('[causes]\nremove = ["ordered_by_zc"]\n')
    assert why(*ordered_again_and_again(1), site=site) == ("unexplained",)


@pytest.mark.parametrize(
    ("old", "new", "hint"),
    [
        ('field = "emergency_brake_reason"', 'field = "emergency_brake_raeson"', "emergency_brake_reason"),
        ("train_info", "train_inf", "train_info"),
        ("to = 7", 'to = "seven"', "give a number"),
        ("causes.rule", "causes.rules", "rule"),
    ],
)
def test_a_mistake_in_a_rule_is_told_though_no_train_brakes(tmp_path, old, new, hint):
    (site := tmp_path / "site.toml").write_text(OWN_RULE.replace(old, new))
    result = run("check", write(tmp_path / "a.pcap", frames(1, up())), "--site", site)
    assert result.exit_code == 2
    assert "site.toml" in result.stderr and hint in result.stderr
