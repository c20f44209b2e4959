"""Subset-026 4.0.0. The bits are put together here from the tables of chapter 7, without our encoder."""

import pytest

from railgram import telegrams
from railgram.schema import Bits
from railgram.telegrams.codec import CODEC
from tests.support import leaves, run
from tests.telegrams.samples import ETCS, build, build_toml
from tests.telegrams.test_decoding import meanings

SHUNTING = "b0007f802003e1100c3".ljust(207, "f") + "c"


def telegram(number, *fields, version=48):
    """One packet of these (name, bits, value)."""
    body = "".join(f"{value:0{bits}b}" for _, bits, value in fields)
    header = f"1{version:07b}{0:09b}{255:08b}{1:010b}{7:014b}1"
    text = f"{header}{number:08b}01{23 + len(body):013b}{body}".ljust(830, "1")
    return bytes(Bits.from_int(int(text, 2), 830))


def text_packet(mode=15, level=4):
    condition = ("M_MODETEXTDISPLAY", 4, mode), ("M_LEVELTEXTDISPLAY", 3, level)
    start = ("Q_SCALE", 2, 1), ("Q_TEXTCLASS", 2, 0), ("Q_TEXTDISPLAY", 1, 0), ("D_TEXTDISPLAY", 15, 0), *condition
    end = ("L_TEXTDISPLAY", 15, 9), ("T_TEXTDISPLAY", 10, 9), *condition
    return (*start, *end, ("Q_TEXTCONFIRM", 2, 0), ("L_TEXT", 8, 1), ("X_TEXT", 8, 65))


def suitability(categories):
    start = ("Q_SCALE", 2, 1), ("Q_TRACKINIT", 1, 0), ("D_SUITABILITY", 15, 70), ("Q_SUITABILITY", 2, 1)
    return (*start, ("M_LINEAXLELOADCAT", 16, categories), ("N_ITER", 5, 0))


@pytest.mark.parametrize(
    ("number", "fields"),
    [
        (45, [("Q_NETWORKTYPE", 2, 0)]),
        (45, [("Q_NETWORKTYPE", 2, 1), ("NID_MN", 24, 0x26210F)]),
        (45, [("Q_NETWORKTYPE", 2, 2), ("NID_MN", 24, 0x26210F)]),
        (70, suitability(0x1005)),
        (73, text_packet(mode=5)),
        (32, [("Q_RBC", 1, 1), ("NID_C", 10, 3), ("NID_RBC", 14, 9), ("Q_SLEEPSESSION", 1, 0)]),
    ],
)
def test_layout(number, fields):
    data = telegram(number, *fields)
    layer = telegrams.inspect(data)
    assert [finding.code for finding in layer.findings] == ["balise.dialect_chosen"]
    assert leaves(layer.fields)[13:-1] == [[name, value] for name, _, value in fields]
    assert telegrams.encode(layer.message) == data


@pytest.mark.parametrize(
    ("number", "fields", "fault"),
    [
        (45, [("Q_NETWORKTYPE", 2, 3)], "Q_NETWORKTYPE"),
        (70, suitability(0), "M_LINEAXLELOADCAT"),
        (70, suitability(0x2001), "M_LINEAXLELOADCAT"),
        (46, [("M_LEVELTR", 3, 4), ("N_ITER", 5, 0)], "M_LEVELTR"),
        (73, text_packet(level=5), "M_LEVELTEXTDISPLAY"),
        (73, text_packet(mode=11), "M_MODETEXTDISPLAY"),
        (72, text_packet(), "NID_PACKET"),
        (245, [("Q_NETWORKTYPE", 2, 0)], "NID_PACKET"),
    ],
)
def test_rejected(number, fields, fault):
    findings = telegrams.inspect(telegram(number, *fields)).findings
    assert next(finding.field for finding in findings if finding.severity == "error") == fault


def test_the_same_value_has_another_meaning_than_in_version_2():
    levels = [meanings(telegram(73, *text_packet(), version=v), "M_LEVELTEXTDISPLAY")[0] for v in (35, 48)]
    assert levels == ["level 3", "any"]
    assert meanings(telegram(70, *suitability(0x1005)), "M_LINEAXLELOADCAT") == ["A+B1+E5"]


def test_an_old_packet_number_in_2_2_and_an_unknown_one_in_3_1_are_warnings():
    for data, code in (
        (telegram(72, *text_packet(), version=34), "packet_renumbered"),
        (telegram(99, version=49), "unknown_packet"),
    ):
        assert [(f.code, f.severity) for f in telegrams.inspect(data).findings[1:]] == [(f"balise.{code}", "warning")]


def test_danger_for_shunting():
    assert "etcs 1/7-1; ETCS-132" in run("decode", SHUNTING, "--format", "line").stdout


def test_the_default_level_of_a_text_is_any():
    text = {"packet": 73, "D_TEXTDISPLAY": 0, "L_TEXTDISPLAY": 9, "T_TEXTDISPLAY": 9, "text": "A"}
    assert build(ETCS, text, M_VERSION="3.0", NID_C=1) == telegram(73, *text_packet())


def test_what_release_0_1_0_stored_undecoded_gives_the_same_bits():
    data = bytes.fromhex(SHUNTING)
    rest = Bits.from_int(int(SHUNTING, 16) >> 2 & (1 << 780) - 1, 780).hex()
    fields = {"M_VERSION": 48, "NID_C": 1, "NID_BG": 7, "other_data": rest}
    assert CODEC.build(fields, {"dialect": "etcs", "bits": 830}, strict=True) == data
    assert build_toml(f'dialect = "etcs"\nM_VERSION = "3.0"\nNID_C = 1\nNID_BG = 7\nother_data = "{rest}"') == data
