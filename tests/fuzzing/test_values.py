"""The values that a decoder returns are compared with those that were sent, or the report says that they were not."""

import ctypes
import json
from collections import namedtuple
from dataclasses import make_dataclass
from functools import partial
from types import SimpleNamespace

import pytest

from railgram.harness.conformance import conform
from railgram.harness.conformance.vectors import run_vectors
from railgram.harness.fuzzing import Target, fuzz
from railgram.harness.fuzzing.cases import Generator
from railgram.harness.fuzzing.subjects import subject_named
from railgram.harness.fuzzing.values import compare_all, compare_returned
from railgram.protocols import rssp1
from railgram.schema.steps import Derived, Number
from tests.fuzzing.test_faulty_decoders import brake_commands
from tests.support import run

SENT = {
    "id": 258,
    "start": {"offset": 1},
    "end": {"offset": 2},
    "items": [{"q": 0, "v": 7}, {"q": 1, "v": 8, "d": 5}],
    "name": "20203132",
}
PAIRS = [["id", 258], ["offset", 1], ["offset", 2]]


@pytest.mark.parametrize(
    ("found", "names", "wrong"),
    [
        ({"id": 258, "mine": 1}, {"id"}, ""),
        ({"id": 513}, set(), "id"),
        ({"header": {"id": "0x0102"}}, {"id"}, ""),
        ({"header": {"id": "0x0201"}}, set(), "id"),
        ({"id": "ZC 1", "offset": 0.01, "q": True, "v": None}, set(), ""),
        ({"end": {"offset": 2}, "start": {"offset": 1}}, {"offset"}, ""),
        ({"start": {"offset": 2}, "end": {"offset": 1}}, set(), "offset"),
        ({"items": [{"q": 0, "d": 0}, {"q": 1, "d": 5}]}, {"q", "d"}, ""),
        ({"items": [{"v": 8}, {"v": 7}]}, set(), "v"),
        ({"items": []}, set(), "items"),
        ({"grouped": [{"v": 8}, {"v": 7}]}, {"v"}, ""),
        (PAIRS, {"id", "offset"}, ""),
        ([258, 1, 2], set(), ""),
        ({"name": "20 20 31 32"}, {"name"}, ""),
        ({"name": "12"}, {"name"}, ""),
        ({"name": "32312020"}, set(), "name"),
        ({"name": ""}, set(), "name"),
    ],
)
def test_what_a_decoder_returns_must_have_been_sent(found, names, wrong):
    comparison = compare_returned(SENT, found)
    assert (comparison.names, comparison.field) == (names, wrong)


@pytest.mark.parametrize(
    ("demanded", "found", "was_made", "wrong"),
    [
        (SENT, json.loads(json.dumps(SENT, sort_keys=True)), True, ""),
        (PAIRS, SENT, True, ""),
        (PAIRS, SENT | {"end": {"offset": 3}}, True, "offset"),
        (PAIRS, SENT | {"more": {"offset": 2}}, True, "offset"),
        ({"items": [{"v": 7}, {}]}, SENT, True, ""),
        ({"items": [{"v": 7}]}, SENT, True, "items"),
        ({"items": []}, SENT, True, "items"),
        ({"id": "0x102"}, SENT, True, ""),
        ({"id": 258}, {"id": "ZC 1"}, True, "id"),
        ({"id": 258}, {}, True, "id"),
        (PAIRS, [258, [1, 2]], True, ""),
        (PAIRS, [513, [1, 2]], True, "id"),
        (PAIRS, [258], False, ""),
        (PAIRS, None, False, ""),
    ],
)
def test_what_a_vector_demands_must_be_returned(demanded, found, was_made, wrong):
    comparison = compare_all(demanded, found)
    assert (comparison.was_made, comparison.field) == (was_made, wrong)


class Addresses(ctypes.Structure):
    _fields_ = (("source_address", ctypes.c_uint16),)


@pytest.mark.parametrize(
    "record",
    [
        dict,
        SimpleNamespace,
        Addresses,
        namedtuple("Frame", "source_address"),
        make_dataclass("Frame", ["source_address"]),
    ],
)
def test_records_of_the_usual_kinds_are_read(record):
    def decode(order, data):
        rssp1.decode(data)
        return record(source_address=int.from_bytes(data[2:4], order))

    assert fuzz("rssp1", partial(decode, "little"), only="sse/valid", cases=1).values.compared == 1
    assert fuzz("rssp1", partial(decode, "big"), only="sse/valid", cases=1).failures[0].field == "source_address"
    ignoring = fuzz("rssp1", partial(decode, "big"), only="sse/valid", cases=1, ignore_values=True)
    assert ignoring.passed and "as --ignore-values asks" in ignoring.describe()


@pytest.mark.parametrize("nothing", [None, True, [], {"mine": 1}, (1, 2)], ids=repr)
def test_a_decoder_that_returns_no_named_value_passes_no_check_of_values(nothing):
    def decode(data):
        rssp1.decode(data)
        return nothing

    result, report = fuzz("rssp1", decode, cases=30), conform("rssp1", decode, only="sse")
    assert [(c.name, c.verdict) for c in report.checks if "fields" in c.name] == [("fields", "not observable")]
    for text in (result.describe(), result.junit(), report.describe(), report.junit(), report.html()):
        assert "no values were compared" in text
    assert "未比较任何字段值" in result.describe("zh") and result.to_json()["values_compared"] == 0
    assert result.passed and report.passed


@pytest.mark.parametrize(("nothing", "required"), [({}, False), (None, True), ({"mine": 1}, True)], ids=repr)
def test_a_decoder_that_should_return_values_and_never_does_fails(nothing, required):
    def decode(data):
        rssp1.decode(data)
        return nothing

    result = fuzz("rssp1", decode, cases=30, require_values=required)
    assert [failure.outcome for failure in result.failures] == ["wrong_values"]
    assert [c.name for c in conform("rssp1", decode, only="sse", require_values=required).failures] == ["fields"]
    assert fuzz("rssp1", decode, cases=30, ignore_values=True).passed
    assert fuzz("rssp1", rssp1.decode, cases=30, require_values=required).passed


def test_a_field_under_another_name_is_not_passed_with_the_rest():
    def decode(data):
        messages = brake_commands("swaps the reason", data)["messages"]
        return {"messages": [{"why": message.pop("special_reason"), **message} for message in messages]}

    (check,) = (c for c in conform("gal", decode, only="special_control").checks if c.name.endswith("/fields"))
    assert check.verdict == "not observable" and check.detail.endswith("(1): special_reason")
    result = fuzz("gal", decode, only="special_control", cases=26)
    assert result.to_json()["unconfirmed_fields"] == ["special_control/special_reason"]


@pytest.mark.parametrize("codec", ["gal", "rssp1", "rssp2", "rtp"])
def test_the_suite_shows_the_byte_order_of_every_field(codec):
    generator, shown = Generator(subject_named(codec)), {}
    for case in (case for case in generator.stream(rounds=1) if case.expected == "accept"):
        for step, record, _, start, end, _ in case.recipe.source.places:
            if isinstance(step, Number) and not isinstance(step, Derived) and step.name in generator.own_fields(case):
                data, key = case.data[start // 8 : end // 8], (type(record.message), step.name)
                is_all_alike = step.allowed and all(first == last for first, last in step.allowed.spans)
                shown[key] = shown.get(key) or len(data) < 2 or data != data[::-1] or is_all_alike
    assert shown and [key for key in shown if not shown[key]] == []


@pytest.mark.parametrize(("fault", "verdict"), [(None, "pass"), ("swaps the reason", "fail")])
def test_a_users_vector_and_a_saved_case_hold_values(tmp_path, fault, verdict):
    path = tmp_path / "v.jsonl"
    run("fuzz", "gal", "--only", "special_control/valid", "--cases", 1, "-o", path)
    packet = "0102" + "00000001" * 4 + "00c8" + "ff" * 8 + "00" + "000b" + "000902090000" + "5500000102"
    vector = {"codec": "gal", "hex": packet, "fields": {"special_reason": 258}}
    path.write_text(path.read_text(encoding="utf-8") + json.dumps(vector))
    with Target.function(partial(brake_commands, fault)) as target:
        assert [check.verdict for check in run_vectors([path], target, "gal", {"profile": "dbj50"}).checks] == [
            verdict
        ] * 2


@pytest.mark.parametrize("subject", ["gal --only train_control", "rssp2", "rtcp", "balise --only speed_profile"])
def test_saved_cases_pass_with_our_own_decoder(tmp_path, subject):
    run("fuzz", *subject.split(), "--cases", 200, "-o", tmp_path / "v.jsonl")
    result = run("conform", "--vectors", tmp_path / "v.jsonl")
    assert result.exit_code == 0 and "values were compared in" in result.stdout
