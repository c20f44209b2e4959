import json

import pytest

from tests.mss import building as b
from tests.mss.building import MSS, PEER, from_peer, on_both
from tests.support import batches_of, json_lines, kernel_mode, run


@pytest.fixture
def judged(tmp_path):
    """The findings of `check`, which must not depend on the lane or on where batches end."""

    def judge(sent, site=""):
        path = b.capture(tmp_path / "mss.pcapng", sent)
        (tmp_path / "site.toml").write_text(site)
        results = []
        for mode, size in (("slow", 10_000), ("compiled", 10_000), ("compiled", 17)):
            with kernel_mode(mode), batches_of(size):
                result = run("check", path, "--site", tmp_path / "site.toml", "--format", "json")
            assert result.exit_code == 0
            findings = json.loads(result.stdout)["findings"]
            results.append(sorted((each["code"], each["severity"], each["count"]) for each in findings))
        assert results[0] == results[1] == results[2]
        return [each for each in results[0] if each[0] != "link.one_way"]

    return judge


@pytest.fixture
def told(tmp_path):
    def tell(sent, site="", *more):
        path = b.capture(tmp_path / "mss.pcapng", sent)
        (tmp_path / "site.toml").write_text(site, encoding="utf-8")
        results = []
        for mode, size in (("slow", 10_000), ("compiled", 10_000), ("compiled", 17)):
            with kernel_mode(mode), batches_of(size):
                events = json_lines(run("changes", path, "--site", tmp_path / "site.toml", "--format", "json", *more))
            results.append([(int(each["time"]) - b.START_S, each["event"], each["message"]) for each in events])
        assert results[0] == results[1] == results[2]
        return results[0]

    return tell


def zc(seconds, number=lambda second: second + 1, answer=lambda n: n, **state):
    sent = [(second, PEER, MSS, b.zc_status(number(second), **state)) for second in seconds]
    answers = ((second, answer(number(second))) for second in seconds)
    return sent + [(second + 0.01, MSS, PEER, b.ack(0x21, n)) for second, n in answers if n is not None]


def ats(seconds, first=lambda second: 2 * second + 1):
    """Alarms and then the yard in two parts, with one counter."""
    cycles = ((s, b.ats_alarms(n := first(s)), b.ats_yard(n + 1, b"a"), b.ats_yard(n + 1, b"b")) for s in seconds)
    return [(s + place / 200, PEER, MSS, data) for s, *cycle in cycles for place, data in enumerate(cycle)] + [
        (second + 0.5, PEER, MSS, b.ats_heartbeat()) for second in seconds
    ]


def without_two_cycles(sent):
    """Of the first network. That is more numbers than the heartbeats between could have used."""
    return [each for each in sent if not (20 <= each[0] < 22 and each[0] % 1 < 0.02)]


HEALTHY = {
    "zc on two networks": on_both(zc(range(60))),
    "one network loses frames": on_both(zc(range(60)))[:120] + on_both(zc(range(0, 60, 3)))[40:],
    "wrap to 1": zc(range(30), lambda second: (0xFFFFFFF0 + second) % 0xFFFFFFFF + 1),
    "wrap to 0": zc(range(30), lambda second: (0xFFFFFFF0 + second) % 2**32),
    "zc learns its id": on_both(zc(range(20), zc=0) + zc(range(20, 60))),
    "slow period": zc(range(0, 1800, 60), lambda second: second // 60 + 1),
    "shared and repeated numbers": on_both(ats(range(60))),
    "one network of an ATS loses frames": without_two_cycles(on_both(ats(range(40)))),
    "heartbeats use numbers": ats(range(60), lambda second: 3 * second + 1),
    "a counter for each type": from_peer(
        f(n + k) for n in range(30) for f, k in ((b.power_status, 1), (b.ups_status, 500))
    ),
    "a train counts cycles": on_both(from_peer(b.vobc(5 * n + 1 + n % 2) for n in range(60))),
    "a train changes ends": from_peer(b.vobc(n + 1 + 900 * (n < 30), cab=1 + n // 30) for n in range(60)),
    "a train reports to two lines for a while": [
        *((n, PEER, MSS, b.vobc(n + 1)) for n in range(40)),
        *((n + 0.1, PEER, "203.0.113.5", b.vobc(n + 1)) for n in range(20, 80)),
    ],
    "a train moves to another MSS": [(n, PEER, MSS if n < 30 else "192.0.2.6", b.vobc(n + 1)) for n in range(60)],
}


@pytest.mark.parametrize("sent", HEALTHY.values(), ids=HEALTHY)
def test_what_the_standard_allows_raises_nothing(judged, sent):
    assert judged(sent) == []


def test_another_ats_with_the_same_numbers_hides_no_loss(judged):
    other = [(time + 0.03, "192.0.2.12", to, data) for time, _, to, data in ats(range(40))]
    site = "".join(f'[[devices]]\nname = "{address}"\naddresses = ["{address}"]\n' for address in (PEER, "192.0.2.12"))
    assert judged(without_two_cycles(ats(range(40))) + other, site) == [("mss.lost_frames", "warning", 1)]


def test_a_silence_is_a_warning_and_its_numbers_are_not_told_again(judged, told):
    sent = on_both(zc([*range(30), *range(50, 70)]))
    assert judged(sent) == [("mss.silent", "warning", 1)]
    assert told(sent) == [
        (39, "reports_stopped", "ZC 3 has sent MSS no maintenance frame for 10 s"),
        (50, "reports_resumed", "ZC 3 sends MSS maintenance frames again, after 21.0 s"),
    ]


@pytest.mark.parametrize("lost", [range(25, 45), range(25, 99), range(3, 99)], ids=str)
def test_the_loss_of_one_network_is_told_once(judged, lost):
    for sent in (zc(range(60)), from_peer(b.vobc(n + 1) for n in range(60))):
        kept = [each for each in on_both(sent) if "198" not in each[1] or int(each[0]) not in lost]
        assert judged(kept) == [("link.network_down", "warning", 1)]


def test_the_site_file_sets_the_limit_and_the_vital_timeout_does_not(judged):
    sent = zc([*range(30), *range(34, 50)], lambda second: second + 1 - 4 * (second > 30))
    assert judged(sent, "[timers]\nlink_timeout = 2") == []
    assert judged(sent, "[timers]\nmss_silence = 3") == [("mss.silent", "warning", 1)]


def test_the_limit_is_refused_on_one_link_where_it_would_do_nothing(tmp_path):
    (tmp_path / "site.toml").write_text("[[links]]\nbetween = [1, 2]\ntimers = { mss_silence = 3 }")
    result = run("check", b.capture(tmp_path / "mss.pcapng", []), "--site", tmp_path / "site.toml")
    assert result.exit_code == 2
    assert "mss_silence: holds for the whole site" in result.stderr


def test_a_train_that_stays_silent_may_be_switched_off_but_a_zc_may_not(judged):
    train = [(n, "192.0.2.101", MSS, b.vobc(n + 1)) for n in range(60)]
    assert judged(zc(range(60)) + train[:30]) == [("mss.silent", "info", 1)]
    assert judged(zc(range(30)) + train) == [("mss.silent", "warning", 1)]


def test_frames_that_no_network_carried_are_counted_once(judged):
    assert judged(on_both(zc([*range(20), *range(23, 40)]))) == [("mss.lost_frames", "warning", 3)]
    assert judged(ats(range(40), lambda s: 4 * s + 1)[:9]) == [("mss.lost_frames", "warning", 4)]


def test_an_acknowledgement_shows_that_only_the_capture_lacks_a_frame(judged):
    assert judged([each for each in zc(range(40)) if each[0] != 20]) == []


def test_a_restart_and_a_repeated_frame_are_notes(judged):
    assert judged(on_both(zc(range(60), lambda second: second % 40 + 1))) == [("mss.restart", "info", 1)]
    assert judged([*ats(range(30)), (20.1, PEER, MSS, b.ats_yard(42, b"b"))]) == [("mss.repeated", "info", 1)]


def test_acknowledgements(judged):
    assert judged(zc(range(40), answer=lambda n: None if n == 20 else n)) == [("mss.unanswered", "info", 1)]
    assert judged(zc(range(60), answer=lambda n: None if 20 < n <= 40 else n)) == [("mss.unanswered", "warning", 20)]
    assert judged(zc(range(40), answer=lambda n: 999 if n == 20 else n)) == [
        ("mss.unanswered", "info", 1),
        ("mss.wrong_acknowledgement", "warning", 1),
    ]
    assert judged(zc(range(40), answer=lambda n: None)) == []


def test_versions_are_due_after_a_silence(judged):
    sent = ats([*range(20), *range(40, 80)])
    assert judged(sent) == [("mss.no_versions", "info", 1), ("mss.silent", "warning", 1)]
    assert judged([*sent, (40.4, PEER, MSS, b.ats_versions(82))]) == [("mss.silent", "warning", 1)]


def test_a_sender_of_events_alone_is_never_silent(judged):
    sent = [(second, PEER, MSS, b.switch_current(n + 1)) for n, second in enumerate([*range(20), 60, 110])]
    assert judged(sent) == []


def test_an_ats_should_send_heartbeats(judged):
    assert judged(from_peer(b.ats_alarms(n + 1) for n in range(130))) == [("mss.no_heartbeat", "info", 1)]


def test_a_damaged_frame_is_no_error_and_is_put_on_its_link(judged):
    sent = on_both(zc(range(30)))
    second, *ends, data = sent[10]
    sent[10] = second, *ends, data[:-1] + bytes([data[-1] ^ 1])
    assert judged(sent) == [("mss.bad_checksum", "warning", 1)]


def test_a_failed_system_is_told_once_with_its_recovery(judged, told):
    sent = zc(range(10)) + zc(range(10, 20), redundancy=0x77, trains=[(18, 0x55)]) + zc(range(20, 30), trains=[])
    assert judged(on_both(sent)) == [("mss.reported_fault", "warning", 1)]
    assert [message for *_, message in told(on_both(sent))] == [
        "ZC 3 reports a fault: redundancy_state: system 1 active, 2 standby -> system 1 active, 2 failed",
        "ZC 3 reports a fault: train 18 train_link: normal -> faulty",
        "ZC 3 reports a recovery: redundancy_state: system 1 active, 2 failed -> system 1 active, 2 standby",
        "ZC 3 reports a recovery: train 18 train_link: faulty -> none",
    ]


def test_a_slow_second_network_does_not_undo_a_change(told):
    sent = from_peer(b.vobc(n + 1, zc_link=int(n != 10)) for n in range(20))
    late = [(second + 2.5, "198.51.100.11", "198.51.100.5", data) for second, _, _, data in sent]
    assert [event[:2] for event in told(sent + late)] == [(10, "reported_fault"), (11, "reported_recovery")]


SITE = """
[[devices]]
name = "T18"
name_zh = "18车"
role = "VOBC"
train_number = 18
[bit_names]
emergency_brake_causes = { 2 = { name = "overspeed", name_zh = "超速" } }
power_alarm = { 1 = "mains lost" }
"""


def test_the_site_file_names_trains_and_bits(told):
    sent = from_peer(b.vobc(n + 1, causes=0b1100 * (n > 2)) for n in range(6))
    assert told(sent, SITE)[1][2] == "T18 reports cab 1 emergency_brake_causes: none -> overspeed, bit 3"
    assert told(sent, SITE, "--lang", "zh")[1][2] == "18车报告1端 列车紧急制动原因：无 -> 超速、第3位"
    power = from_peer(b.power_status(n + 1, 0b010 * (n > 2)) for n in range(6))
    assert told(power, SITE)[-1][1:] == (
        "reported_fault",
        "power supply 5 reports a fault: mains lost: normal -> alarm",
    )


def test_alarms_that_come_in_parts_do_not_flicker(told):
    parts = [(n, [(41, 1, 0)], [(42, 1, 0)] * (n < 10)) for n in range(20)]
    sent = [(n + k / 10, PEER, MSS, b.ats_alarms(n + 1, *each)) for n, *both in parts for k, each in enumerate(both)]
    assert [event[:2] for event in told(sent)] == [(0, "reported_fault")] * 2 + [(11, "reported_recovery")]


def test_a_throw_that_fails_is_a_fault(told):
    sent = from_peer(b.switch_current(n + 1, movement=movement) for n, movement in enumerate([0, 1, 4, 0]))
    assert [event[:2] for event in told(sent)] == [(2, "reported_fault"), (3, "reported_recovery")]


def test_info_lists_one_link_for_both_networks(tmp_path):
    path = b.capture(tmp_path / "mss.pcapng", on_both(zc(range(10))))
    links = json.loads(run("info", path, "--format", "json").stdout)["links"]
    assert [(link["source"], link["destination"], link["frames"], len(link["paths"])) for link in links] == [
        ("ZC 3", "MSS", 20, 2),
        ("MSS", "ZC 3", 20, 2),
    ]
