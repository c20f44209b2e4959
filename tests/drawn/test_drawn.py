"""`check` on 320 simulated scenarios, with no site file. `python -m tests.drawn FOLDER NUMBER` looks into one."""

import pytest

from tests.drawn.drawing import STORIES
from tests.drawn.scoring import score, scored, simulated

EACH = 2 * len(STORIES)


@pytest.mark.parametrize("first", range(0, 320, EACH))
def test_nine_in_ten_are_fully_right_and_none_is_wrong(first, tmp_path):
    scores = {number: scored(simulated(number, tmp_path), tmp_path) for number in range(first, first + EACH)}
    assert {number: each.wrong for number, each in scores.items() if each.wrong} == {}
    short = {number: each.short for number, each in scores.items() if each.short}
    assert len(short) <= EACH // 10, short


def told(cause, kind=None, id_=None, train=1):
    root = kind and {"kind": kind, "id": id_}
    return {"code": "train.emergency_brake", "severity": "error", "message": "", "train_id": train} | {
        "cause": cause,
        "root": root,
    }


SWITCH = told("authority_shortened", "switch", 7)


@pytest.mark.parametrize(
    ("findings", "wrong", "short"),
    [
        ([SWITCH], 0, 0),
        ([told("unexplained")], 0, 1),
        ([told("authority_shortened")], 0, 1),
        ([told("authority_shortened", "switch")], 0, 1),
        ([told("authority_shortened", "switch", 8)], 1, 0),
        ([told("authority_shortened", "psd")], 1, 0),
        ([told("overspeed")], 1, 0),
        ([], 1, 0),
        ([SWITCH, told("doors", train=2)], 1, 0),
    ],
)
def test_saying_less_is_short_and_saying_otherwise_is_wrong(findings, wrong, short):
    truth = {"profile": "camet", "brakes": [SWITCH | {"first_reported": 1.0}]}
    assert [len(each) for each in score(truth, findings)] == [wrong, short]


@pytest.mark.parametrize(
    ("code", "severity", "wrong"),
    [("link.delay", "warning", 1), ("unit.no_takeover", "error", 1), ("capture.paused", "warning", 0)],
)
def test_a_healthy_line_may_have_no_error_and_no_warning_of_a_link(code, severity, wrong):
    assert len(score({"brakes": []}, [{"code": code, "severity": severity, "message": ""}]).wrong) == wrong
