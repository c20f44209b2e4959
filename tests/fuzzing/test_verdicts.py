"""A pass rests on evidence: a refusal has a control, and a report says what it did not try."""

import json
import os
import shutil
import subprocess
import sys
from functools import partial
from itertools import islice

import pytest

from railgram.harness.conformance import conform
from railgram.harness.conformance.vectors import run_vectors
from railgram.harness.fuzzing import FuzzResult, Target, fuzz, generate
from railgram.harness.fuzzing.cases import Generator
from railgram.harness.fuzzing.subjects import subject_named
from railgram.protocols import rssp1
from railgram.protocols.cbtc import zc_vobc
from railgram.protocols.cbtc.codec import GAL_CODEC
from railgram.schema.generate.mutations import Value
from railgram.schema.steps import Number
from tests.fuzzing.test_faulty_decoders import brake_commands, fussy
from tests.support import run, shared


@pytest.fixture(scope="module")
def gal():
    """The generator, and the round in which each fault is alone."""
    generator = Generator(subject_named("gal"))
    return generator, list(generator.stream(rounds=1))


def verdicts(report):
    return {check.name: check.verdict for check in report.checks}


@pytest.fixture
def answers(tmp_path, monkeypatch):
    for name in ("mydec.py", "accept_only.py", "only_string.py", "value-vectors.jsonl"):
        shutil.copy(shared(f"cases/answers/{name}"), tmp_path)
    monkeypatch.chdir(tmp_path)


def test_the_reported_decoder_fails_for_both_its_bugs(answers):
    target = ["gal", "--only", "special_control", "--call", "mydec.py:decode", "--format", "json"]
    checks = json.loads(run("conform", *target).stdout)["checks"]
    failed = {check["name"] for check in checks if check["verdict"] == "fail"}
    assert failed == {"special_control/values", "special_control/sizes"}
    failures = json.loads(run("fuzz", *target, "--cases", 1000).stdout)["failures"]
    assert {(f["outcome"], f["rule"]) for f in failures} == {
        ("accepted_illegal", "illegal_value"),
        ("crash", "cut_short"),
    }
    assert subprocess.run([sys.executable, "only_string.py"], check=False).returncode == 0


def test_the_reported_vectors_do_not_pass_a_target_that_gives_no_values(answers):
    result = run(
        "conform", "gal", "--vectors", "value-vectors.jsonl", "--command", f'"{sys.executable}" accept_only.py'
    )
    assert (
        result.exit_code == 1 and ": 4 not observable" in result.stdout and "no values were compared" in result.stdout
    )
    assert ": 4 pass" in run("conform", "gal", "--vectors", "value-vectors.jsonl", "--call", "mydec.py:decode").stdout


def test_the_first_thousand_cases_try_every_message_field_and_rule(gal):
    generator, cases = gal
    result = FuzzResult("gal", "", 0, {case.name: case.rule for case in cases})
    for case in cases[:1000]:
        result.note(case)
    assert [result.coverage()[group]["missed"] for group in ("messages", "fields", "rules")] == [[], [], []]
    assert len(cases) == len(result.rules) >= len(generator.faults) - 3


def test_every_illegal_case_has_a_legal_control_that_differs_in_its_field_alone(gal):
    generator, alone = gal
    among_others = islice(generator.stream(only=["train_control", "ci_status"]), 1500)
    for case in (case for case in (*alone, *among_others) if case.expected == "reject"):
        control = generator.control(case)
        assert GAL_CODEC.inspect(control.data, {}).valid, case.id
        fault, place = case.recipe.fault, case.recipe.mutant.place
        if isinstance(fault, Value) and type(fault.step) is Number:
            changed = {at for at, (a, b) in enumerate(zip(case.data, control.data, strict=True)) if a != b}
            assert changed and changed <= set(range(place.start // 8, (place.end + 7) // 8)), case.id


def test_a_fault_alone_comes_with_no_other_message(gal):
    _, cases = gal
    assert all(len(case.variants) <= 2 or case.rule in ("forbidden_combination", "mixed_directions") for case in cases)


def test_a_decoder_that_refuses_everything_passes_no_check():
    report = conform("rssp1", lambda data: False)
    assert "pass" not in verdicts(report).values() and verdicts(report)["sse/checksum"] == "not observable"
    result = fuzz("rssp1", lambda data: False, only="CRC16", cases=20)
    assert not result.passed and result.coverage()["faults"]["covered"] == []
    assert all(failure.case.is_control and rssp1.decode(failure.case.data) for failure in result.failures)


def test_a_refused_message_fails_its_own_check_and_not_those_of_its_neighbours():
    decoder = fussy(lambda message: not isinstance(message, zc_vobc.SpecialControl))
    report = conform("gal", decoder, only=["special_control", "train_control/valid", "zc_vendor"])
    assert {check.name for check in report.failures} == {"train_control/legal", "zc_vendor/legal"}
    assert verdicts(report)["special_control/values"] == "pass"
    assert verdicts(report)["zc_vendor/sizes"] == "not observable"


def test_two_messages_that_may_not_meet_prove_nothing_if_one_is_refused_alone():
    generator, name = Generator(subject_named("gal")), "zc_vobc.ZcVobcPacket/message_type/forbidden_combination"
    case = next(generator.stream(only=name))
    (dropped,) = case.variants - generator.control(case).variants
    assert fuzz("gal", fussy(lambda message: False), rerun=case.id).passed
    result = fuzz("gal", fussy(lambda message: isinstance(message, dropped)), rerun=case.id)
    assert not result.passed and "cases that prove nothing (1)" in result.describe()


def dies_on_what_is_legal(data):
    return GAL_CODEC.inspect(data, {}).valid and os._exit(3)


def test_deaths_on_controls_count_towards_giving_up(monkeypatch):
    monkeypatch.setattr("railgram.harness.conformance.codecs._MOST_DEATHS", 3)
    monkeypatch.setattr("railgram.harness.conformance.codecs._MOST_SHRUNK", 0)
    report = conform("gal", Target.function(dies_on_what_is_legal), only="unknown")
    assert 1 <= len(report.failures) <= 3 and "cut short" in report.to_json()["checks"][0]["detail"]


@pytest.mark.parametrize("command", [["fuzz", "--cases", 30], ["conform"]])
def test_only_says_what_it_leaves_out(command, tmp_path):
    arguments = [*command, "gal", "--only", "train_control", "--only", "special_control"]
    left_out = json.loads(run(*arguments, "--format", "json").stdout)["left_out"]
    assert {"zc_vobc.ZcVobcPacket", "terms.switch"} <= set(left_out["names"][:12])  # around and inside them
    assert "special_control" not in left_out["names"] and 0 < left_out["number"] < left_out["total"]
    text = run(*arguments, "--junit", tmp_path / "r.xml").stdout
    assert all("not tested at all: " in each for each in (text, (tmp_path / "r.xml").read_text(encoding="utf-8")))
    assert json.loads(run(*command, "rssp1", "--format", "json").stdout)["left_out"] is None


def test_one_string_is_one_pattern_or_id():
    assert {case.name.partition("/")[0] for case in islice(generate("rssp1", only="sse"), 50)} == {"sse"}
    assert fuzz("rssp1", rssp1.decode, rerun="sse/CRC16/wrong@0").cases == 1


def test_a_case_of_the_first_release_has_the_same_bytes(gal):
    for line in shared("released/0.1.0/stored/fuzz-cases.jsonl").read_text(encoding="utf-8").splitlines():
        assert gal[0].case(json.loads(line)["id"]).data.hex() == json.loads(line)["hex"]


def test_a_saved_case_is_held_to_its_control(tmp_path):
    """With the fault, this case carries a message that the decoder does not know. Release 0.1.0 saved no control."""
    name, path = "special_control/emergency_brake_command/illegal=0xFF", tmp_path / "cases.jsonl"
    run("fuzz", "gal", "--case", f"{name}@0", "-o", path)
    saved = json.loads(path.read_text(encoding="utf-8"))
    earlier = {key: value for key, value in saved.items() if key != "control"}
    path.write_text("\n".join(map(json.dumps, (saved, earlier, earlier | {"id": "mine@1"}))))
    with Target.function(partial(brake_commands, "takes command 0xFF")) as target:
        report = run_vectors([path], target, "gal", {"profile": "dbj50"})
    assert [check.verdict for check in report.checks] == ["not observable", "not observable", "pass"]
    assert "have no control, and may have been refused for another reason: 1" in report.describe()
