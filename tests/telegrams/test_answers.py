"""The telegrams of ../shared/cases/answers, on which release 0.1.0 gave a wrong answer that looked right."""

import pytest

from tests.support import run, shared
from tests.telegrams.samples import CTCS, ETCS, build, restrictions


@pytest.mark.parametrize(
    ("command", "words", "absent"),
    [
        ("decode level1.hex", "read as etcs: CTCS does not use packet 12", "default telegram"),
        ("decode v3.hex", "ETCS-132", "warning"),
        ("balise diff before.toml moved.toml", "45 km/h restriction moved from 19900-20000 m to 18900-19000 m", "gone"),
        ("balise check overlap.toml", "3200-3300 m (45 km/h) lies inside 3000-3500 m", "warnings: 0"),
        ("balise check empty.toml", "warning: L_TSR: the restriction at 3000 m has no length", "warnings: 0"),
        ("balise check duplicate.txt --dialect etcs", "1/8: warning: M_DUP: no telegram for balise 2", "1/7: warning"),
    ],
)
def test_cases(monkeypatch, command, words, absent):
    monkeypatch.chdir(shared("cases/answers"))
    result = run(*command.split())
    assert (result.exit_code, words in result.stdout, absent in result.stdout) == (0, True, False)


def test_a_telegram_of_no_known_version_shows_no_dialect_for_the_others():
    assert "with no hint" in run("balise", "check", build(CTCS).hex(), build(ETCS, M_VERSION=0).hex()).stdout


def test_telegrams_of_another_region_are_no_ground_for_a_warning():
    chinese = build(CTCS, restrictions((3000, 500))).hex()
    elsewhere, near = (build(ETCS, M_VERSION="1.0", NID_C=region).hex() for region in (472, 610))
    assert "warnings: 0" in run("balise", "check", chinese, elsewhere).stdout
    assert "outside the design range" in run("balise", "check", chinese, near).stdout
