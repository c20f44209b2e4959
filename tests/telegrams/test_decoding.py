import base64
import random
import subprocess
import sys

import pytest

from railgram import telegrams
from railgram.schema import EncodeError
from railgram.schema.generate.examples import example
from railgram.schema.summaries import Audience
from railgram.telegrams import track
from railgram.telegrams.codec import CODEC
from railgram.telegrams.describe import describe
from railgram.telegrams.schemas import DIALECTS, VERSIONS, schema_for
from railgram.telegrams.shaping import code
from tests.support import json_lines, leaves, run
from tests.telegrams.samples import CBTC, CTCS, ETCS, MAP, build, build_toml, link, restrictions, sections
from tests.telegrams.test_vectors import CASES, GOOD, data_of, each

SIGNAL = {"packet": "CBTC-203", "Q_SIGNAL_ASPECT": 2, "D_DIS": "915 m"}
V1_0, V1_1 = ETCS | {"M_VERSION": 16}, ETCS | {"M_VERSION": 17}


def meanings(data, name, lang="en", **options):
    layer = CODEC.inspect(data, options)
    return [row.meaning for row in CODEC.rows(layer, Audience(lang)) if row.path.rpartition(".")[2] == name]


@each(CASES)
def test_command_line(case):
    result = run("decode", case["hex"], "--as", "balise", "--dialect", case["options"]["dialect"], "--format", "json")
    (record,) = json_lines(result)
    errors = [finding["field"] for finding in record["findings"] if finding["severity"] == "error"]
    assert (result.exit_code, errors[:1]) == ((1, [case["reject"]]) if "reject" in case else (0, []))
    if "reject" not in case:
        assert leaves(record["layers"][0]["fields"]) == case["fields"]
        assert run("encode", "-", stdin=result.stdout).stdout.strip() == data_of(case).hex()


@pytest.mark.parametrize("length", ["long", "short"])
def test_every_form_is_told_apart_by_length(tmp_path, length):
    user = build(ETCS, {"packet": 137, "Q_SRSTOP": "go"}, length=length)
    expected = telegrams.inspect(user).fields
    for data in (user, telegrams.shape(user)):
        (tmp_path / "raw.tlg").write_bytes(data)
        for argument in (data.hex(), base64.b64encode(data).decode(), tmp_path / "raw.tlg"):
            assert json_lines(run("decode", argument, "--format", "json"))[0]["layers"][0]["fields"] == expected


def test_exactly_one_repetition_may_start_anywhere_and_be_inverted():
    user = build(CTCS, sections(3))
    turned = code.rotate_right(code.from_bytes(telegrams.shape(user), 1023), -100, 1023) ^ (1 << 1023) - 1
    layer = telegrams.inspect(code.to_bytes(turned, 1023), dialect="ctcs")
    assert (layer.data, [(f.code, f.found) for f in layer.findings]) == (
        user,
        [("balise.rotated", 100), ("balise.inverted", None)],
    )
    assert telegrams.inspect(code.to_bytes(turned ^ 1, 1023)).findings[0].field == "check_bits"


@pytest.mark.parametrize(
    ("data", "dialect"),
    [
        (build(CBTC, MAP), "cbtc"),
        (build(CTCS, sections(1), M_VERSION=17), "ctcs"),
        (build(V1_0), "ctcs"),
        (build(V1_1), "etcs"),
        (build(V1_1, {"packet": 44, "NID_XUSER": 2, "other_data": "ffff"}), "etcs"),
        (build(ETCS), "etcs"),
    ],
    ids=["map version", "CTCS packet", "1.0", "1.1", "another user 2", "2.0"],
)
def test_dialect_is_chosen_and_said(data, dialect):
    layer = telegrams.inspect(data)
    assert layer.options["dialect"] == dialect
    assert layer.findings[0].message.startswith(f"read as {dialect}")


def test_distances_are_scaled_and_summed():
    data = build(
        CTCS,
        {"packet": 5, "Q_SCALE": "10 m", "entries": [link(90, "076-2-12-003"), link(85, "077-1-01-001")]},
        sections(2),
    )
    assert meanings(data, "D_LINK") == ["900 m", "850 m, at 1750 m"]
    assert meanings(data, "NID_BG") == ["076-2-12-001-1", "076-2-12-003", "077-1-01-001"]
    assert meanings(data, "L_SECTION", "zh") == ["700 m，至 720 m", "700 m，至 1420 m"]


def test_the_increment_of_a_restriction_is_an_option_and_is_shown():
    data = build(CTCS, restrictions((3000, 500), (2000, 100)))
    assert meanings(data, "D_TSR")[1] == "2000 m, at 5000 m (tsr_increment start)"
    assert meanings(data, "D_TSR", tsr_increment="end")[1] == "2000 m, at 5500 m (tsr_increment end)"


def test_special_values_and_kilometre_posts():
    order = {"packet": 41, "Q_SCALE": "10 m", "D_LEVELTR": "now", "entries": [{"M_LEVELTR": 3, "L_ACKLEVELTR": 0}]}
    post = {
        "packet": 79,
        "Q_SCALE": "10 m",
        "entries": [{"NID_BG": 1, "D_POSOFF": 0, "Q_MPOSITION": 1, "M_POSITION": 146405}],
    }
    data = build(CTCS, order, post)
    assert meanings(data, "D_LEVELTR") == ["now"]
    assert [meanings(data, "M_LEVELTR", dialect=name) for name in ("ctcs", "etcs")] == [["CTCS-3"], ["level 2"]]
    assert [meanings(data, "M_POSITION", dialect=name) for name in ("ctcs", "etcs")] == [["K1464+050"], ["146405 m"]]


def test_text_is_decoded_whole_and_bad_bytes_are_kept():
    text = {"packet": 72, "D_TEXTDISPLAY": 0, "L_TEXTDISPLAY": 1, "T_TEXTDISPLAY": 1}
    assert meanings(build(CTCS, text | {"text": "南宁𠀀"}), "X_TEXT") == ['"南宁𠀀"']
    assert meanings(build(ETCS, text | {"text": "Zürich"}), "X_TEXT") == ['"Zürich"']
    assert meanings(build(CTCS, text | {"X_TEXT": [0xC4]}), "X_TEXT") == ["not valid GB18030"]
    assert "\x1b" not in run("decode", build(CTCS, text | {"text": "\x1b[2J"}).hex()).output


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (build(CTCS, M_MCOUNT=252), "no signal from the LEU"),
        (build(CTCS, M_MCOUNT=0), "LEU has lost the train control centre"),
        (build(CTCS, M_MCOUNT=253), "cannot give valid data"),
        (
            build(CBTC, MAP, {"packet": "CBTC-203", "Q_SIGNAL_ASPECT": 1, "C_CI_LEU": 1}, M_MCOUNT=0),
            "lost the interlocking",
        ),
        (build(ETCS, {"packet": 254}, M_MCOUNT=252), "trackside fault"),
    ],
    ids=["252", "0", "253", "cbtc", "etcs"],
)
def test_a_default_telegram_names_the_failed_link(data, cause):
    assert cause in run("decode", data.hex(), "--format", "line").stdout


def test_aspects():
    data = build(CBTC, MAP, SIGNAL | {"Q_SIGNAL_ASPECT": 21, "D_DIS_OVERLAP": 100})
    assert meanings(data, "Q_SIGNAL_ASPECT") == ["yellow U5 (facing switches reversed: 1, 3), with overlap"]


TSR = {"packet": 65, "NID_TSR": 1, "D_TSR": 0, "L_TSR": 1, "V_TSR": 1}
SWITCH = {"NID_SWITCH": 1, "S_SWITCH_STATE": "normal"}
TRIP = {"packet": 12, "V_MAIN": 0, "V_LOA": 0, "T_LOA": 0, "L_ENDSECTION": 0, "sections": [{"L_SECTION": 5}]}
WARNINGS = [
    (ETCS | {"Q_UPDOWN": 0}, [], "illegal_value", "Q_UPDOWN"),
    (ETCS | {"Q_MEDIA": 1}, [], "illegal_value", "Q_MEDIA"),
    (ETCS | {"N_PIG": 1}, [], "outside_group", "N_PIG"),
    (ETCS | {"NID_BG": 16383}, [], "illegal_value", "NID_BG"),
    (ETCS | {"fill": "00" * 97}, [], "fill_not_ones", "fill"),
    (V1_0, [{"packet": 145}], "packet_too_new", "NID_PACKET"),
    (ETCS, [{"packet": 13}], "not_for_balises", "NID_PACKET"),
    (ETCS | {"M_VERSION": 40}, [{"packet": 99}], "unknown_packet", "NID_PACKET"),
    (ETCS, [{"packet": 145}, {"packet": 0, "NID_VBCMK": 1}], "marker_not_first", "NID_PACKET"),
    (ETCS, [TSR | {"NID_TSR": 127}], "illegal_value", "NID_TSR"),
    (ETCS, [{"packet": 45, "NID_MN": 0x12AFFF}], "not_decimal", "NID_MN"),
    (ETCS, [TRIP], "trip_with_sections", "V_MAIN"),
    (CTCS | {"M_VERSION": 32}, [], "illegal_value", "M_VERSION"),
    (CTCS | {"M_DUP": 3}, [], "illegal_value", "M_DUP"),
    (CTCS | {"balise": "076-0-12-001"}, [], "unusual_number", "NID_C"),
    (CTCS, [sections(1, signal=9)], "illegal_value", "NID_SIGNAL"),
    (CTCS, [restrictions((19000, 1001))], "past_tsr_area", "L_TSR"),
    (CTCS, [MAP], "foreign_packet", "NID_XUSER"),
    (CTCS, [TSR], "foreign_packet", "NID_PACKET"),
    (CBTC | {"Q_LINK": 1}, [MAP], "illegal_value", "Q_LINK"),
    (CBTC, [SIGNAL], "no_map_version", "packets"),
    (CBTC, [MAP, {"packet": 254}], "foreign_packet", "NID_PACKET"),
    (CBTC, [MAP, sections(1)], "foreign_packet", "NID_XUSER"),
    (CBTC | {"M_MCOUNT": 252}, [MAP, SIGNAL], "counter_mismatch", "M_MCOUNT"),
    (CBTC | {"M_MCOUNT": 0}, [MAP, SIGNAL | {"C_CI_LEU": 1}], "default_with_authority", "Q_SIGNAL_ASPECT"),
    (CBTC, [MAP, SIGNAL | {"Q_SIGNAL_ASPECT": 0x20002}], "reserved_bits", "Q_SIGNAL_ASPECT"),
    (
        CBTC,
        [MAP, SIGNAL | {"Q_SIGNAL_ASPECT": 1, "Q_SIGNAL_ASPECT_PRE": 2}],
        "red_with_prediction",
        "Q_SIGNAL_ASPECT_PRE",
    ),
    (CBTC, [MAP, SIGNAL | {"Q_SIGNAL_ASPECT": 3, "D_DIS_OVERLAP": "915 m"}], "overlap_past_end", "D_DIS_OVERLAP"),
    (CBTC, [MAP, SIGNAL | {"Q_SIGNAL_ASPECT": 3}], "overlap_mismatch", "D_DIS_OVERLAP"),
    (CBTC, [MAP, SIGNAL | {"switches": [SWITCH, SWITCH]}], "switch_twice", "NID_SWITCH"),
]


@pytest.mark.parametrize(("header", "content", "rule", "field"), WARNINGS, ids=[f"{w[2]} {w[3]}" for w in WARNINGS])
def test_warning(header, content, rule, field):
    findings = telegrams.inspect(build(header, *content), dialect=header["dialect"]).findings
    assert [(f.code, f.severity, f.field) for f in findings if f.severity != "info"] == [
        (f"balise.{rule}", "warning", field)
    ]


@pytest.mark.parametrize("version", [0, 15, 64, 127])
def test_a_version_without_layouts_keeps_its_bits(version):
    data = bytes([0x80 | version]) + build(ETCS, TSR)[1:]
    layer = telegrams.inspect(data)
    assert (layer.valid, layer.findings[-1].code, layer.message.NID_BG) == (True, "balise.unknown_version", 7)
    assert telegrams.encode(layer.message) == CODEC.build(layer.fields, layer.options, strict=True) == data


def test_a_version_without_layouts_is_filled_and_takes_no_packets():
    assert build(ETCS, M_VERSION=0)[7:] == b"\xff" * 96 + b"\xfc"
    with pytest.raises(EncodeError, match="no known packets"):
        telegrams.encode(telegrams.decode(build(ETCS, TSR)).replace(M_VERSION=64))


def test_packets_of_later_versions():
    session = {"packet": 32, "Q_RBC": 1, "NID_C": 1, "NID_RBC": 2}
    data = build(ETCS | {"M_VERSION": "2.3"}, session, {"packet": 245, "Q_NETWORKTYPE": "FRMCS"})
    assert [packet.L_PACKET for packet in telegrams.decode(data).packets[:2]] == [49, 25]
    assert telegrams.inspect(bytes([0xA1]) + data[1:]).findings[1].field == "NID_PACKET"


def test_damaged_telegrams_are_explained_and_never_crash():
    chance = random.Random(5)
    valid = 0
    for _ in range(700):
        case = chance.choice(GOOD)
        value = code.from_bytes(data_of(case), case["bits"])
        for _ in range(chance.randint(1, 3)):
            value ^= 1 << case["bits"] - 1 - min(chance.randrange(case["bits"]), chance.randrange(case["bits"]))
        data, dialect = code.to_bytes(value, case["bits"]), chance.choice([*DIALECTS, case["options"]["dialect"], None])
        layer = telegrams.inspect(data, dialect=dialect)
        assert list(CODEC.rows(layer, Audience())) and CODEC.summary(layer, Audience("zh"))
        if layer.valid:
            valid += 1
            used = layer.options["dialect"]
            track.features(layer.message, used)
            assert CODEC.build(layer.fields, layer.options, strict=True) == data
            assert build_toml("\n".join(describe(layer.message, used))) == data
    assert 200 < valid < 650


def test_reading_one_telegram_does_not_load_numpy():
    script = (
        "import sys; from railgram import telegrams as t; t.decode(t.shape(t.encode(t.Telegram(NID_C=1, NID_BG=1))))"
    )
    subprocess.run([sys.executable, "-c", script + "; sys.exit('numpy' in sys.modules)"], check=True)


@pytest.mark.parametrize(
    ("dialect", "version"), [*(("etcs", version) for version in VERSIONS), ("ctcs", 16), ("cbtc", 16)]
)
def test_random_telegrams_of_every_layout_are_shown_described_and_built(dialect, version):
    chance, schema = random.Random(version), schema_for(dialect, version)
    for _ in range(40):
        data = bytes(example(schema, chance, quiet=False, size=830)[1])
        layer = telegrams.inspect(data, dialect=dialect)
        assert layer.valid
        assert list(CODEC.rows(layer, Audience()))
        assert build_toml("\n".join(describe(layer.message, dialect))) == data


def test_a_label_says_no_more_than_was_sent():
    def says(name, counter=255, **changes):
        return meanings(build(CBTC, MAP, SIGNAL | changes, M_MCOUNT=counter), name)[0]

    assert says("Q_SIGNAL_ASPECT") == "green or yellow (no facing switch reversed), no overlap"
    assert says("Q_SIGNAL_ASPECT", Q_SIGNAL_ASPECT=1) == "red (or calling-on, dark or failed)"
    assert says("C_CI_LEU") == "healthy"
    assert says("C_CI_LEU", C_LEU_BALISE=1).startswith("not known")
    assert says("D_DIS_OVERLAP") == "no overlap"
    assert says("M_MCOUNT", 252) == says("M_MCOUNT", C_LEU_BALISE=1) == ""
    assert says("M_MCOUNT", 252, C_LEU_BALISE=1).startswith("default telegram")
    assert "on-board unit decides" in meanings(build(CTCS, restrictions((0, 1))), "Q_FRONT")[0]
    assert meanings(build(ETCS, TSR | {"V_TSR": 125}, strict=False), "V_TSR") == ["spare value"]
    assert "normal" not in meanings(build(CTCS, {"packet": 254}), "M_MCOUNT", dialect="ctcs")[0]


def test_a_file_may_hold_a_former_label():
    def profile(kind):
        category = {"Q_DIFF": kind, "NC_DIFF": 0, "V_DIFF": 1}
        return build(ETCS, {"packet": 27, "entries": [{"D_STATIC": 0, "V_STATIC": 1, "categories": [category]}]})

    assert profile("other, adds") == profile("other, does not replace") == profile(2)
