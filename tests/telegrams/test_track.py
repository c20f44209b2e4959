"""What `check` and `diff` say of places on the track."""

import pytest

from railgram import telegrams
from tests.support import json_lines, run
from tests.telegrams.samples import CTCS, ETCS, build, link, restrictions, sections
from tests.telegrams.test_audit import check


def tsr(number, start, length, speed="80 km/h", **changes):
    return {"packet": 65, "NID_TSR": number, "D_TSR": start, "L_TSR": length, "V_TSR": speed, **changes}


def limits(*entries):
    return restrictions() | {"entries": [{"D_TSR": d, "L_TSR": n, "V_TSR": f"{v} km/h"} for d, n, v in entries]}


AXLE_LOAD = {"packet": 51, "entries": [{"D_AXLELOAD": 10, "L_AXLELOAD": 0}]}
OVERLAP, EMPTY, SLOW = (
    (("restrictions_overlap", "warning"),),
    (("empty_restriction", "warning"),),
    (("restriction_too_slow", "warning"),),
)
RESTRICTIONS = {
    "inside another": (CTCS, [restrictions((3000, 500), (200, 100))], OVERLAP),
    "over its end": (CTCS, [restrictions((3000, 500), (499, 100))], OVERLAP),
    "end to end": (CTCS, [restrictions((3000, 500), (500, 100))], ()),
    "inside the last but one": (CTCS, [restrictions((0, 5000), (10, 10), (100, 10))], OVERLAP * 2),
    "two packets, two scales": (
        CTCS,
        [restrictions((3000, 500)), restrictions((310, 5), Q_SCALE="10 m", Q_DIR=2)],
        OVERLAP,
    ),
    "two directions": (CTCS, [restrictions((3000, 500)), restrictions((3000, 500), Q_DIR=0)], ()),
    "ETCS allows it": (ETCS, [tsr(1, 0, 500), tsr(2, 100, 500)], (("restrictions_overlap", "info"),)),
    "infill counts from elsewhere": (ETCS, [tsr(1, 0, 500), {"packet": 136, "NID_BG": 9}, tsr(2, 0, 500)], ()),
    "no length": (CTCS, [restrictions((3000, 0), (16900, 100))], EMPTY),
    "no length in ETCS": (ETCS, [tsr(1, 10, 0)], EMPTY),
    "no length for an axle load": (ETCS, [AXLE_LOAD], EMPTY),
    "no area": (CTCS, [restrictions((0, 1), L_TSRarea=0)], (*EMPTY, ("past_tsr_area", "warning"))),
    "no speed": (ETCS, [tsr(1, 0, 10, "0 km/h")], SLOW),
    "under the lowest grade": (CTCS, [limits((0, 10, 40))], SLOW),
    "slow, in ETCS": (ETCS, [tsr(1, 0, 10, "10 km/h")], ()),
}


@pytest.mark.parametrize("name", RESTRICTIONS)
def test_restrictions(name):
    header, content, expected = RESTRICTIONS[name]
    findings = telegrams.inspect(build(header, *content), dialect=header["dialect"]).findings
    assert tuple((finding.code.removeprefix("balise."), finding.severity) for finding in findings) == expected


def test_an_overlap_names_both_places_and_follows_the_increment():
    data = build(CTCS, limits((3000, 500, 160), (200, 100, 45))).hex()
    assert "3200-3300 m (45 km/h) lies inside 3000-3500 m (160 km/h)" in run("balise", "check", data).stdout
    assert "warnings: 0" in run("balise", "check", data, "--tsr-increment", "end").stdout


def test_restrictions_overlap_across_a_group_but_not_between_duplicates():
    def pair(first, second):
        headers = ({"M_DUP": first}, {"M_DUP": second, "balise": "076-2-12-001-2"})
        return [build(CTCS | {"N_TOTAL": 1} | header, restrictions((3000, 500))) for header in headers]

    assert check(*pair(0, 0)) == ["restrictions_overlap"]
    assert check(*pair(1, 2)) == []


def gradients(*steps):
    return {"packet": 21, "entries": [{"D_GRADIENT": d, "Q_GDIR": 1, "G_A": slope} for d, slope in steps]}


def links(*distances):
    return {"packet": 5, "entries": [link(d, f"076-2-12-00{3 + 2 * n}") for n, d in enumerate(distances)]}


MOVES = {
    "an increment moves what follows": (
        [limits((3000, 500, 160), (16900, 100, 45))],
        [limits((2000, 500, 160), (16900, 100, 45))],
        "the 160 km/h restriction moved from 3000-3500 m to 2000-2500 m",
        "the 45 km/h restriction moved from 19900-20000 m to 18900-19000 m (tsr_increment start)",
    ),
    "an entry is put in, and the rest stays": (
        [limits((3000, 500, 45), (16900, 100, 45))],
        [limits((3000, 500, 45), (2000, 10, 45), (14900, 100, 45))],
        "the 45 km/h restriction at 5000-5010 m is new (tsr_increment start)",
    ),
    "only the scale": (
        [restrictions((300, 50), L_TSRarea=2000)],
        [restrictions((300, 50), L_TSRarea=2000, Q_SCALE="10 m")],
        "the TSR area covers 0-20000 m, no longer 0-2000 m",
        "the 45 km/h restriction moved from 300-350 m to 3000-3500 m",
    ),
    "another scale, the same track": (
        [restrictions((300, 50))],
        [restrictions((30, 5), L_TSRarea=2000, Q_SCALE="10 m")],
    ),
    "links": (
        [links(900, 800)],
        [links(950, 800)],
        "the linked group 076-2-12-003 moved from 900 m to 950 m",
        "the linked group 076-2-12-005 moved from 1700 m to 1750 m",
    ),
    "gradients": (
        [gradients((0, 3), (500, 7), (500, 255))],
        [gradients((0, 3), (600, 7), (500, 255))],
        "the gradient of +3 ‰ covers 0-600 m, no longer 0-500 m",
        "the gradient of +7 ‰ moved from 500-1000 m to 600-1100 m",
    ),
    "a signal": (
        [sections(1, "home")],
        [sections(1, "home") | {"D_SIGNAL": 30}],
        "the track section (1700 Hz) moved from 20-720 m to 30-730 m",
        "the signal (home) moved from 720 m to 730 m",
    ),
    "a direction": (
        [links(900) | {"Q_DIR": "both"}],
        [links(900)],
        "the linked group 076-2-12-003 at 900 m is gone (reverse direction)",
    ),
    "infill": (
        [{"packet": 136, "NID_BG": 9}, tsr(1, 0, 500)],
        [{"packet": 136, "NID_BG": 9}, tsr(1, 10, 500)],
        "the 80 km/h restriction moved from 0-500 m to 10-510 m (from the infill group)",
    ),
}


@pytest.mark.parametrize("name", MOVES)
def test_diff_says_what_moved(name):
    before, after, *expected = MOVES[name]
    lines = run("balise", "diff", build(CTCS, *before).hex(), build(CTCS, *after).hex()).stdout.splitlines()
    assert len(lines) > len(expected)
    assert [line.removeprefix("on the track: ") for line in lines if line.startswith("on the track")] == expected


def test_a_move_in_json_and_in_chinese():
    before, after = (build(CTCS, restrictions((start, 500))).hex() for start in (3000, 2000))
    field, move = json_lines(run("balise", "diff", before, after, "--format", "json", "--lang", "zh"))
    assert field.keys() < move.keys()
    assert (move["field"], move["before"]["start"], move["after"]["end"]) == ("track", 3000, 2500)
    assert move["message"] == "45 km/h 限速由 3000-3500 m 移至 2000-2500 m"
