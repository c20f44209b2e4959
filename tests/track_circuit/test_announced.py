"""Measured carriers against a balise's CTCS-1 packet."""

import pytest

from tests.support import json_lines, run, vectors
from tests.track_circuit.test_measure import generate

TELEGRAM = """dialect = "ctcs"
NID_C = 1
NID_BG = 1
[[packets]]
NID_PACKET = 44
NID_XUSER = 1
Q_DIR = 1
[packets.content]
D_SIGNAL = 100
first = { NID_SIGNAL = 3, NID_FREQUENCY = 1, L_SECTION = 900 }
more = [
    { NID_SIGNAL = 3, NID_FREQUENCY = 0, L_SECTION = 50 },
    { NID_SIGNAL = 3, NID_FREQUENCY = 9, L_SECTION = 900 },
    { NID_SIGNAL = 3, NID_FREQUENCY = 9, L_SECTION = 900 },
    { NID_SIGNAL = 3, NID_FREQUENCY = 6, L_SECTION = 900 },
]
"""


def verdicts(wav, telegram, *options):
    result = run("track-circuit", "measure", wav, "--balise", telegram, "--format", "json", *options)
    found = [line.get("balise") for line in json_lines(result)]
    return result.exit_code, [verdict and (verdict["section"], verdict["agrees"]) for verdict in found]


@pytest.mark.parametrize(
    ("segments", "options", "expected"),
    [
        (
            ["1700-2:L:2", "1700-2:U:2", "2300-1:U:2", "1700-2:H:2", "2600-1:H:2"],
            [],
            (0, [(1, True), (1, True), (3, True), (5, True), None]),
        ),
        (["1700-1:L:2", "2300-2:L:2"], [], (1, [(1, True), (3, False)])),
        (["2300-1:L:2", "1700-1:L:2"], ["--section", 0], (0, [None, (1, True)])),
        (["1700-2:L:2"], ["--section", 5], (0, [(5, True)])),
        (["1700-1:L:3", "--with", "silence:1,2000-1:H:2:0.1"], [], (0, [(1, True), None])),
        (["1700-1:L:2"], ["--section", 6], (2, [])),
    ],
)
def test_sections_in_turn(tmp_path, segments, options, expected):
    (tmp_path / "balise.toml").write_text(TELEGRAM)
    assert verdicts(generate(tmp_path, *segments), tmp_path / "balise.toml", *options) == expected


def test_every_vector_with_a_ctcs_1_packet(tmp_path):
    wav = generate(tmp_path, "2300-1:L:1")
    outcomes = set()
    for case in vectors("ctcs"):
        announced = [value for name, value in case.get("fields", []) if name == "NID_FREQUENCY"]
        if "reject" in case or not announced:
            assert verdicts(wav, case["hex"]) == (2, []), case["name"]
        elif announced[0]:
            agrees = announced[0] in (3, 9)
            outcomes.add(agrees)
            assert verdicts(wav, case["hex"]) == (int(not agrees), [(1, agrees)]), case["name"]
    assert outcomes
