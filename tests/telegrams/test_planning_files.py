import json

import pytest

from railgram import telegrams
from railgram.telegrams import packets, track
from railgram.telegrams.planning.transition import Braking
from tests.support import json_lines, run
from tests.telegrams.samples import CTCS, sections

SIDE = {"route": "side", "exit_distance": 900, "area_end": 20000, "L1": 500, "L2": 8000, "line_speed": 250}
SLOW_BEYOND_EXIT = SIDE | {"restrictions": [{"start": 1100, "end": 1400, "speed": 45}]}

POSITIONS = [
    ("zc_call", -900),
    ("zc_call", -400),
    ("cbtc_c2_execute", 500),
    ("cbtc_c2_announce", 800),
    ("c2_cbtc_announce", 1100),
    ("c2_cbtc_execute", 1400),
    ("line_data", 1700),
    ("metro_exit", 1980),
]
LAYOUT = {
    "SF": 0,
    "X": 2000,
    "v_cbtc": 80,
    "line_speed": 80,
    "braking": {"deceleration": 0.8, "reaction_time": 2},
    "groups": [
        {"role": role, "position": at, "number": f"076-2-12-{2 * n + 1:03}"} for n, (role, at) in enumerate(POSITIONS)
    ],
}
TELEGRAMS = {
    "NID_STM_CBTC": 40,
    "L_ACKLEVELTR": 120,
    "zc_call": {"NID_XUSER": 300, "data": "0102"},
    "sections": [
        {"start": 0, "end": 900, "carrier": 2300, "signal": "home"},
        {"start": 900, "end": 1650, "carrier": "1700-1"},
        {"start": 1650, "end": 1950, "carrier": "2300 Hz"},
    ],
}
ORDER = {"start": 200, "end": 600, "speed": 45, "sent_to": ["TCC", "ZC"]}


def plan(command, content, *options):
    return run("balise", command, "-", "--format", "json", *options, stdin=json.dumps(content))


def test_tsr_record():
    (record,) = json_lines(plan("plan-tsr", SIDE | {"restrictions": [[300, 500, 45]]}))
    assert {key: record[key] for key in ("rule", "mark", "downgrade", "L_TSRarea", "entries", "packet")} == {
        "rule": "C1",
        "mark": "ruling",
        "downgrade": True,
        "L_TSRarea": 900,
        "entries": [{"D_TSR": 0, "L_TSR": 900, "V_TSR": 9}],
        "packet": "2c40d60240a8838400000e102400",
    }


def test_policies_side_by_side():
    assert [record["rule"] for record in json_lines(plan("plan-tsr", SLOW_BEYOND_EXIT, "--compare"))] == ["C2", "P4"]
    text = run("balise", "plan-tsr", "-", "--compare", stdin=json.dumps(SLOW_BEYOND_EXIT)).stdout
    assert any("C2 (today's practice)" in line and "P4 (a proposal" in line for line in text.splitlines())


def test_tsr_refusals():
    impossible = plan("plan-tsr", SIDE | {"L1": 9000})
    assert (impossible.exit_code, json_lines(impossible)[0]["findings"][0]["field"]) == (1, "L1")
    misspelt = plan("plan-tsr", SIDE | {"restriction": []})
    assert (misspelt.exit_code, "did you mean restrictions" in misspelt.stderr) == (2, True)


def sections_after(result):
    telegram = telegrams.decode(bytes.fromhex(json_lines(result)[0]["telegram"]["user_hex"]))
    assert isinstance(telegram.packets[1], packets.Ctcs2)
    return [(s.NID_SIGNAL, s.NID_FREQUENCY, s.L_SECTION) for s in packets.entries(telegram.packets[0].content)]


def with_sections(entries, **changes):
    return SIDE | {"telegram": CTCS | {"packets": [sections(1) | {"entries": entries}]}} | changes


def test_the_farthest_sections_are_merged_until_the_telegram_fits():
    block = sections(1)["entries"] + sections(1, "block")["entries"]
    result = plan("plan-tsr", with_sections(block * 13))
    assert sections_after(result) == [(0, 1, 700), (3, 1, 700)] * 11 + [(3, 1, 1400)] * 2
    assert [finding["code"] for finding in json_lines(result)[0]["findings"]] == ["tsr.sections_merged"] * 2
    assert len(sections_after(plan("plan-tsr", with_sections(block * 20)))) == 24


def test_merging_needs_a_carrier_and_may_not_be_enough():
    mixed = (sections(1)["entries"] + sections(1, "block", "2300 Hz")["entries"]) * 13
    assert "merged_carrier" in plan("plan-tsr", with_sections(mixed)).stderr
    assert sections_after(plan("plan-tsr", with_sections(mixed, merged_carrier=2000)))[-1] == (3, 2, 1400)
    assert "28 bits too long" in plan("plan-tsr", with_sections(sections(26, "block")["entries"])).stderr


def test_braking_distances_of_the_worked_example():
    assert [Braking(0.8, 2).distance(80, low, 0) for low in (0, 45)] == [354, 256]


def moved(role, position=None, **changes):
    """The last group of this role is moved or changed, or else taken away."""
    groups = [dict(group) for group in LAYOUT["groups"]]
    group = [group for group in groups if group["role"] == role][-1]
    group.update(changes, **({} if position is None else {"position": position}))
    return {"groups": groups if changes or position is not None else [other for other in groups if other is not group]}


def verdicts(changes):
    result = plan("plan-transition", LAYOUT | changes)
    rules = {rule["rule"]: rule for rule in json_lines(result)[0]["rules"]}
    assert result.exit_code == any(rule["status"] == "fail" for rule in rules.values())
    return rules


@pytest.mark.parametrize(
    ("changes", "failing"),
    [
        ({"restrictions": [ORDER], "t_register": 30, "dispatch_boundary": 2000, "tsrs_end": 2000}, ""),
        (moved("c2_cbtc_execute", 1646), ""),
        (moved("cbtc_c2_execute", 354), ""),
        (moved("c2_cbtc_announce", 1400), "T1"),
        (moved("cbtc_c2_announce", 400), "T2"),
        (moved("zc_call"), "T3"),
        (moved("zc_call", 1100), "T3"),
        (moved("line_data"), "T4"),
        (moved("metro_exit", switchable=False), "T4"),
        (moved("metro_exit", 2001), "T4"),
        ({"line_speed": 85}, "T5"),
        (moved("c2_cbtc_execute", 1647), "T6"),
        ({"eoa_c2": 1700}, "T6"),
        (moved("cbtc_c2_execute", 353), "T7"),
        ({"gradient": 30}, "T7"),
        ({"gradient": -90}, "T6 T8"),
        ({"tsrs_end": 1900}, "T8"),
        ({"restrictions": [ORDER | {"sent_to": ["TCC"]}]}, "T9"),
        ({"t_register": 68}, "T10"),
        (moved("c2_cbtc_execute"), "T1 T5 T6 T8"),
    ],
)
def test_each_rule_can_fail(changes, failing):
    assert [name for name, rule in verdicts(changes).items() if rule["status"] == "fail"] == failing.split()


def test_the_worked_example_fails_by_54_metres():
    rules = verdicts(moved("c2_cbtc_execute", 1700))
    assert (rules["T6"]["margin_m"], rules["T8"]["status"], rules["T10"]["status"]) == (-54, "pass", "not checked")


def test_transition_telegrams(tmp_path):
    content = LAYOUT | {"gradient": 2, "restrictions": [ORDER], "telegrams": TELEGRAMS}
    written = json_lines(plan("plan-transition", content, "--output", tmp_path))[0]["telegrams"]
    first = {
        item["role"]: telegrams.decode(bytes.fromhex(item["user_hex"]), dialect="ctcs") for item in reversed(written)
    }
    orders = [first[f"{way}_{step}"].packets[0] for way in ("c2_cbtc", "cbtc_c2") for step in ("announce", "execute")]
    assert [(p.Q_DIR, p.D_LEVELTR, p.first.NID_STM) for p in orders] == [
        (1, 300, 40),
        (1, 0, 40),
        (0, 300, 3),
        (0, 0, 3),
    ]
    assert first["zc_call"].packets[0].other_data == b"\1\2"
    assert [(f.kind, f.start, f.end, f.value) for f in track.features(first["metro_exit"], "ctcs")] == [
        *[("link", distance, distance, 0) for distance in (280, 1180, 1480)],
        ("gradient", 0, 1980, -2),
        ("speed", 0, 1980, 80),
        ("section", 30, 330, 3),
        ("section", 330, 1080, 5),
        ("section", 1080, 1980, 3),
        ("signal", 1980, 1980, 0),
        ("tsr_area", 0, 1980, 0),
        ("restriction", 1380, 1780, 45),
        ("restriction", 1880, 1980, 45),
    ]
    assert "telegrams: 15, errors: 0, warnings: 2" in run("balise", "check", tmp_path, "--dialect", "ctcs").stdout


def test_no_telegram_for_a_failing_or_incomplete_layout():
    failing = plan("plan-transition", LAYOUT | {"gradient": 0, "line_speed": 85, "telegrams": TELEGRAMS})
    assert (failing.exit_code, json_lines(failing)[0]["telegrams"]) == (1, [])
    no_gradients = plan("plan-transition", LAYOUT | {"telegrams": TELEGRAMS})
    assert (no_gradients.exit_code, json_lines(no_gradients)[0]["findings"][0]["field"]) == (1, "gradients")
    no_level = {key: value for key, value in TELEGRAMS.items() if key != "NID_STM_CBTC"}
    assert "NID_STM_CBTC: missing" in plan("plan-transition", LAYOUT | {"telegrams": no_level}).stderr


def test_saved_telegrams_are_replaced_only_while_nobody_has_edited_them(tmp_path):
    def save(gradient):
        return plan("plan-transition", LAYOUT | {"gradient": gradient, "telegrams": TELEGRAMS}, "--output", tmp_path)

    def saved():
        return {path: path.read_bytes() for path in sorted(tmp_path.glob("*.toml"))}

    assert save(2).exit_code == 0
    first = saved()
    assert (save(3).exit_code, saved().keys(), saved() == first) == (0, first.keys(), False)
    edited = max(first)
    for text in (b"# checked\n" + edited.read_bytes(), edited.read_bytes() + b"# checked\n", b"NID_BG = 1\n"):
        edited.write_bytes(text)
        before, result = saved(), save(2)
        assert (result.exit_code, saved()) == (2, before)
        assert f"{edited.name}: this file was edited" in result.stderr
