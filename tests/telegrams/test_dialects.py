import pytest

from railgram import telegrams
from tests.support import json_lines, run, vectors
from tests.telegrams.samples import CTCS, ETCS, build, sections
from tests.telegrams.test_decoding import TSR, V1_0, meanings

LEVEL_1 = "9000002c220d431024a8007fe007081".ljust(207, "f") + "c"
TEXT = {"packet": 72, "D_TEXTDISPLAY": 0, "L_TEXTDISPLAY": 1, "T_TEXTDISPLAY": 1}
TO_LEVEL_2 = {"packet": 41, "D_LEVELTR": 0, "entries": [{"M_LEVELTR": 3, "L_ACKLEVELTR": 0}]}
HINTS = {
    "an infill reference": (build(V1_0, {"packet": 136, "NID_BG": 9}), "etcs", "inferred"),
    "an ETCS restriction": (build(V1_0, TSR), "etcs", "inferred"),
    "a packet of version 1.1": (build(V1_0, {"packet": 145}), "etcs", "inferred"),
    "a CTCS packet outweighs it": (build(CTCS, TSR, sections(1)), "ctcs", "inferred"),
    "Chinese text": (build(CTCS, TEXT | {"text": "*南宁东"}, M_MCOUNT=7), "ctcs", "inferred"),
    "German text": (build(V1_0, TEXT | {"text": "Zürich"}), "etcs", "inferred"),
    "plain text": (build(V1_0, TEXT | {"text": "Bern"}), "ctcs", "assumed"),
    "a short telegram": (build(V1_0, length="short"), "etcs", "assumed"),
    "a plain counter": (build(V1_0, M_MCOUNT=103), "etcs", "assumed"),
    "a guess makes no error": (build(CTCS, M_MCOUNT=103, M_DUP=3), "ctcs", "assumed"),
    "another user 202": (
        build(V1_0, TSR, {"packet": 44, "NID_XUSER": 202, "other_data": "ffffff"}),
        "etcs",
        "inferred",
    ),
}


@pytest.mark.parametrize("name", HINTS)
def test_hint(name):
    data, dialect, basis = HINTS[name]
    layer = telegrams.inspect(data)
    assert (layer.options["dialect"], layer.notes["dialect_basis"], layer.valid) == (dialect, basis, True)


def test_a_proceed_authority_is_no_default_telegram():
    result = run("decode", LEVEL_1)
    assert "read as etcs: CTCS does not use packet 12" in result.stdout
    assert "default" not in result.stdout and "warning" not in result.stdout


def test_no_vector_is_surely_put_in_another_dialect():
    for case in (case for name in ("etcs", "etcs-peer", "ctcs") for case in vectors(name) if "reject" not in case):
        layer = telegrams.inspect(bytes.fromhex(case["hex"]))
        assert layer.options["dialect"] == case["options"]["dialect"] or layer.notes["dialect_basis"] == "assumed"


def test_nothing_is_claimed_on_an_assumed_dialect():
    data = build(V1_0, TO_LEVEL_2, M_MCOUNT=0)
    assert [finding.code for finding in telegrams.inspect(data).findings] == ["balise.dialect_chosen"]
    assert "only if this is CTCS" in run("decode", data.hex(), "--format", "line").stdout
    assert meanings(data, "M_LEVELTR") == ["CTCS-3 if CTCS; level 2 if ETCS"]
    assert meanings(data, "NID_C") == [""]
    given = {finding.code for finding in telegrams.inspect(data, dialect="ctcs").findings}
    assert given == {"balise.unusual_number", "balise.default_telegram"}


def chosen(*data):
    result = run("balise", "check", "-", "--format", "json", stdin="\n".join(item.hex() for item in data))
    return [(f["code"].removeprefix("balise."), f.get("found")) for f in json_lines(result)[0]["findings"]]


def test_a_telegram_with_no_hint_follows_its_group_and_then_the_input():
    pair = V1_0 | {"N_TOTAL": 1}
    european = [build(pair, M_MCOUNT=0), build(pair, TSR, N_PIG=1)]
    chinese, default = build(CTCS, sections(1)), build(CTCS, balise="076-2-12-003", M_MCOUNT=252)
    assert chosen(*european, chinese) == [("dialect_chosen", name) for name in ("etcs", "etcs", "ctcs")]
    assert ("default_telegram", 252) in chosen(default, chinese)
    assert ("default_telegram", 252) not in chosen(default, chinese, build(ETCS))


def test_a_group_of_two_dialects_is_still_checked():
    pair = {"N_TOTAL": 1, "NID_C": 610, "NID_BG": 3073}
    found = chosen(build({"dialect": "ctcs"} | pair, sections(1)), build(ETCS | pair, TSR, N_PIG=1))
    assert ("headers_differ", None) in found


def test_diff_reads_both_telegrams_in_one_dialect():
    result = run("balise", "diff", build(V1_0, M_MCOUNT=0).hex(), build(V1_0, TSR).hex())
    assert "header M_MCOUNT: 0 -> 255 (fits every telegram of the group)" in result.stdout
