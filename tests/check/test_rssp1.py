"""RSSP-I as it is met in the field: real benches, units, restarts, alignment and gaps in the capture."""

from random import Random

import pytest

from tests.check.building import DATAVER, OTHER_SID, PEER_SID, SID, Capture, Node, Outcome, gal, message
from tests.support import shared, shared_json

BENCH_FAULTS = {
    "two-way-cut-short.pcapng": {"capture.cut_short"},
    "six-nodes.pcapng": {"capture.cut_short", "link.refused"},
    "mixed-fsfb2.pcapng": {"link.refused", "unit.standby_lost"},
    # The active units stop after a frame or two, and the standby units repeat one number for 77 s.
    "stuck-timestamp.pcapng": {
        "rssp1.timestamp_stuck",
        "link.repetition",
        "link.timeout",
        "unit.no_takeover",
        "link.refused",
    },
}


def steady(count=60, cycle=0.25, skip=(), node=None, capture=None, first=1, start=0.0, host=41, **frame):
    capture, node = capture or Capture(), node or Node(41)
    for n in range(count):
        if n not in skip:
            capture.udp(start + n * cycle, host, 1, node.rsd(1, first + n, **frame))
    return capture


@pytest.mark.parametrize("form", ["capture", "hex"])
def test_the_observations(tmp_path, form):
    for case in shared_json("vectors/rssp1-exchanges.json")["observations"]:
        capture, path = Capture(), tmp_path / case["id"]
        for n, frame in enumerate(case["frames"]):
            capture.udp(n / 20, 41, 1, bytes.fromhex(frame), [1 + (frame in case["frames"][:n])])
        capture.write(path) if form == "capture" else path.write_text("\n".join(case["frames"]))
        outcome = Outcome(path)
        for expected in case["expect"]:
            numbers = [
                n for n, link in enumerate(outcome.links) if link["source_address"] == expected["source_address"]
            ]
            for name in ("SID", "DATAVER", "seed"):
                assert {str(outcome.links[n][name]) for n in numbers} == {str(expected[name])}, (case["id"], name)
            bad = [f for f in outcome.findings if f["code"] == "rssp1.bad_safety_word" and f["link"] in numbers]
            assert [place["frame"] - 1 for f in bad for place in f["occurrences"]] == expected["bad"]
        assert ("rssp1.timestamp_stuck" in outcome.codes) == (case["id"] == "real-stuck-timestamp")
        assert outcome.threats == ({"corruption"} if case["id"] == "one-damaged-frame" else set())


def test_the_real_benches():
    for name, expected in shared_json("samples/bench/expected.json")["files"].items():
        outcome = Outcome(shared(f"samples/bench/{name}"))
        inferred = {str(link["source_address"]): link["SID"] for link in outcome.links}
        assert expected["SID"].items() <= inferred.items(), name
        assert outcome.codes == BENCH_FAULTS.get(name, {"link.refused"}), name
        assert outcome.document["frames"] == expected["rssp1_frames"] + expected["fsfb2_frames"]


def test_real_fsfb2_behind_its_prefix(tmp_path):
    (tmp_path / "site.toml").write_text('[[ports]]\nport = [40000, 40001]\ncodec = "rssp1"\nprefix = 30\n')
    outcome = Outcome(shared("samples/bench/fsfb2-alignment.pcapng"), "--site", tmp_path / "site.toml")
    assert outcome.threats == set(), outcome.faults
    assert [672932100, 1784348934] in [link["DATAVER"] for link in outcome.links]


@pytest.mark.parametrize("jump", [0, 3, -40, 5000])
def test_units_and_a_change_over(checked, jump):
    capture, node = Capture(), Node(41)
    for n in range(100, 200):
        active = int(n >= 150)
        for unit in (0, 1):
            role, data = (1, b"live") if unit == active else (2, bytes(4))
            for receiver in (1, 2):
                capture.udp(
                    n / 4 + unit / 20, 41 + unit, receiver, node.rsd(1, n + jump * unit, data, role, 0x80 + unit)
                )
    outcome = checked(capture)
    assert outcome.faults == []
    assert [(link["SID"], len(link["networks"])) for link in outcome.links] == [(list(SID), 2)]


def test_a_standby_unit_that_goes_is_no_fault_of_the_link(checked):
    outcome = checked(steady(20, capture=steady(), host=42, role=2, unit=0x81, start=0.05))
    assert (outcome.status, outcome.codes) == (0, {"unit.standby_lost"})


def test_two_active_units(checked):
    assert checked(steady(capture=steady(), host=42, unit=0x81, start=0.05)).codes == {"rssp1.two_active_units"}


@pytest.mark.parametrize(
    ("first", "seed", "pause"), [(1, None, 1.0), (700, None, 0.25), (700, (5, 6), 1.0), (1, None, 9)]
)
def test_a_restart_is_no_threat(checked, first, seed, pause):
    capture = steady(40, node=Node(41, seed=seed), start=9.75 + pause, capture=steady(40, first=first))
    outcome = checked(capture)
    assert (outcome.threats, outcome.codes) == (set(), {"link.timeout"} if pause > 2 else set())
    assert "link.restart" in outcome.notes


def test_a_frame_in_every_third_cycle(checked):
    for lost in ((), (30,)):
        outcome = checked(steady(90, 0.1, skip={*range(1, 90, 3), *range(2, 90, 3), *lost}))
        assert [finding["count"] for finding in outcome.faults] == [1] * len(lost)


def test_a_second_sender_with_the_same_sid(checked):
    outcome = checked(steady(20, node=Node(41, seed=(5, 6)), start=5.1, first=900, capture=steady(), host=66))
    assert "rssp1.second_sender" in outcome.codes
    assert outcome.threats == {"insertion"}


def test_a_copy_from_a_foreign_host(checked):
    capture = steady()
    capture.udp(6.02, 66, 1, Node(41).rsd(1, 25), [1])
    assert checked(capture).threats == {"insertion"}


def test_an_impostor_does_not_change_the_sid(checked):
    outcome = checked(steady(6, node=Node(41, OTHER_SID), start=5.1, first=7000, capture=steady()))
    assert (outcome.links[0]["SID"], outcome.one("masquerade")["count"]) == (list(SID), 6)


def test_a_timestamp_that_sticks_later(checked):
    frozen = Node(41)
    frozen.word = lambda n: Node(41).word(20)
    outcome = checked(steady(20, node=frozen, start=5, first=21, capture=steady(20)))
    assert outcome.codes == {"rssp1.timestamp_stuck"}


@pytest.mark.parametrize(("asking", "answered", "codes"), [
    ([5], True, set()),
    (range(5, 40, 3), True, {"rssp1.alignment_loop"}),
    (range(5, 60, 9), False, {"rssp1.sse_unanswered"}),
])  # fmt: skip
def test_alignment(checked, asking, answered, codes):
    capture, sender, receiver = Capture(), Node(41), Node(1, PEER_SID)
    for n in range(1, 60):
        capture.udp(n / 4, 41, 1, sender.ssr(receiver, n - 1, n) if answered and n - 1 in asking else sender.rsd(1, n))
        capture.udp(n / 4 + 0.1, 1, 41, receiver.sse(41, n) if n in asking else receiver.rsd(41, n))
    outcome = checked(capture)
    assert outcome.codes == codes
    assert outcome.links[0]["DATAVER"] == (list(DATAVER) if answered else None)


def zones(unseen=(), sequence=lambda n: n, lag=lambda n: 0, version=lambda n: 7):
    capture, one, two = Capture(), Node(41), Node(1, PEER_SID)
    for n in range(50, 130):
        if n not in unseen:
            packet = gal(0x0101, 1, 2, sequence(n), 250, message(0x020D), (n - 1 - lag(n), sequence(n) - 1), version(n))
            capture.udp(n / 4, 41, 1, one.rsd(1, n, packet))
        capture.udp(n / 4 + 0.1, 1, 41, two.rsd(41, n, gal(0x0101, 2, 1, n, 250, message(0x020D), (sequence(n), n), 7)))
    return capture


@pytest.mark.parametrize("unseen", [[70], range(70, 95)])
def test_the_echo_shows_that_only_the_capture_lost_them(checked, unseen):
    outcome = checked(zones(unseen))
    assert (outcome.faults, outcome.one("capture.missed_frames")["count"]) == ([], len(unseen))


@pytest.mark.parametrize(("sequences", "threats"), [
    ({70: 69}, {"insertion"}),
    ({70: 71, 71: 70}, {"resequencing"}),
    ({n: n + 5 for n in range(70, 130)}, set()),
    ({n: n - 69 for n in range(70, 130)}, set()),
])  # fmt: skip
def test_the_cbtc_sequence_inside_a_sound_safety_layer(checked, sequences, threats):
    assert checked(zones(sequence=lambda n: sequences.get(n, n))).threats == threats


def test_a_packet_repeated_under_a_new_safety_number(checked):
    capture, node = Capture(), Node(41)
    for n in range(1, 30):
        capture.udp(n / 4, 41, 1, node.rsd(1, n, gal(0x0101, 1, 2, n - (n == 15), 250, message(0x020D))))
    assert checked(capture).codes == {"link.repetition"}


@pytest.mark.parametrize(("cycles", "severity"), [(6, "warning"), (20, "error")])
def test_age_shows_a_delay_beyond_the_capture_point(checked, cycles, severity):
    outcome = checked(zones(lag=lambda n: cycles * (n > 90)))
    assert (outcome.codes, outcome.one("delay")["severity"]) == ({"cbtc.packet_age"}, severity)


def test_an_echo_of_what_was_never_sent(checked):
    assert checked(zones(lag=lambda n: -500 * (n == 60))).codes == {"cbtc.bad_echo"}


def test_versions(checked):
    found = checked(zones(version=lambda n: 7 + (60 <= n < 65))).one("cbtc.version_mismatch")
    assert (found["field"], found["count"], found["link"]) == ("data_version", 5, 0)


def test_a_cycle_that_is_not_the_announced_one(checked):
    assert checked(zones(sequence=lambda n: 2 * n)).codes == {"cbtc.cycle_mismatch"}


def test_figures_against_the_budget(checked):
    capture, node = Capture(), Node(41)
    for n in range(1000):
        capture.udp(n / 4, 41, 1, node.rsd(1, n), [1])
        if n % 50 != 25:
            capture.udp(n / 4 + 0.2 * (n % 10 == 3), 41, 1, node.rsd(1, n), [2])
    outcome = checked(capture)
    first, second = outcome.links[0]["networks"]
    assert (first["loss_percent"], second["loss_percent"], outcome.links[0]["cycle_ms"]) == (0, 2, 250)
    assert second["delay_ms"]["p98"] == pytest.approx(200, abs=2)
    assert list(first["within_limits"].values()) == [True] * 3
    assert second["within_limits"] == {"loss": False, "delay": False, "outage": True}
    assert (outcome.codes, outcome.notes) == ({"link.loss"}, {"link.slow_network", "link.one_way"})


def test_timers_of_the_site_file(checked, tmp_path):
    (tmp_path / "site.toml").write_text("[timers]\nlink_timeout = 4\n")
    capture = steady(skip=range(20, 32))
    assert checked(capture).codes == {"link.deletion", "link.timeout"}
    assert checked(capture, "--site", tmp_path / "site.toml").codes == {"link.deletion"}


def test_a_short_snap_length_is_no_threat(checked):
    assert checked(zones(), snap=96).codes == {"capture.snapped"}


def test_a_link_that_comes_back_after_a_long_rest(checked):
    outcome = checked(steady(capture=steady(1700, skip=range(40, 1650)), node=Node(42), count=1700, host=42))
    assert (outcome.codes, outcome.one("deletion")["count"]) == ({"link.deletion", "link.timeout"}, 1610)


def test_a_delay_that_grows_for_most_of_the_capture(checked):
    capture, node = Capture(), Node(41)
    for n in range(120):
        capture.udp(n / 4 + max(n - 40, 0) / 20, 41, 1, node.rsd(1, n))
    outcome = checked(capture)
    assert (outcome.codes, outcome.status) == ({"link.delay"}, 1)


@pytest.mark.parametrize("seed", range(10))
def test_jitter_and_a_drifting_clock_are_no_fault(checked, seed):
    capture, node, rng = Capture(), Node(41), Random(seed)
    cycle = rng.choice([0.15, 0.25, 0.5]) * rng.uniform(0.99, 1.01)
    for n in range(rng.choice([12, 40, 600])):
        capture.udp(n * cycle + rng.random() * 0.14, 41, 1, node.rsd(1, n))
    assert checked(capture).faults == []
