import pytest

from railgram import telegrams
from railgram.schema import EncodeError, Forced, InputError
from railgram.telegrams import packets
from railgram.telegrams.describe import describe
from tests.support import json_lines, leaves, run
from tests.telegrams.samples import CBTC, CTCS, ETCS, MAP, build, build_toml, link, restrictions, sections
from tests.telegrams.test_vectors import GOOD, data_of, each

STATION_NAME = """
balise = "076-2-13-013-1"
N_TOTAL = 1

[[packets]]
packet = 72
D_TEXTDISPLAY = 0
L_TEXTDISPLAY = "3 km"
T_TEXTDISPLAY = "unlimited"
text = "*南宁东"
"""


def fields_of(data, dialect):
    return leaves(telegrams.inspect(data, dialect=dialect).fields)


def test_a_short_file_gives_the_bits_of_an_independent_assembler():
    case = next(case for case in GOOD if case["id"] == "station-name-gb18030")
    assert build_toml(STATION_NAME).hex() == case["hex"]


@each(GOOD)
@pytest.mark.parametrize("lang", ["en", "zh"])
def test_described_and_built_again_bit_for_bit(case, lang):
    dialect = case["options"]["dialect"]
    text = "\n".join(describe(telegrams.decode(data_of(case), dialect=dialect), dialect, lang))
    assert build_toml(text) == data_of(case)


@pytest.mark.parametrize(
    "packet",
    [
        {"packet": 99, "L_PACKET": 23 + 13, "other_data": "a5f8"},
        {"packet": 44, "NID_XUSER": 14, "L_PACKET": 32 + 9, "other_data": "0180"},
        {"packet": 44, "NID_XUSER": 12, "other_data": "12345678"},
        {"packet": "CTCS-12", "content": {"L_PACKET": 137}, "L_PACKET": 137, "other_data": "ab" * 11 + "c0"},
        {"packet": "CTCS-5", "content": {"Q_DIR": "both"}},
    ],
    ids=[
        "unknown packet",
        "unknown user",
        "CTCS-12 of another length",
        "CTCS-12 of another inner length",
        "two directions",
    ],
)
def test_what_is_not_understood_is_kept_bit_for_bit(packet):
    if "L_PACKET" in packet.get("content", {}):
        packet = {**packet, "content": {**packet["content"], "other_data": packet["other_data"]}}
        del packet["other_data"]
    data = build(CTCS, packet, {"packet": 132, "Q_ASPECT": "go"})
    layer = telegrams.inspect(data, dialect="ctcs")
    assert [finding.severity for finding in layer.findings] == ["warning"]
    assert layer.message.packets[1].Q_ASPECT == 1
    assert packet.get("L_PACKET", layer.message.packets[0].L_PACKET) == layer.message.packets[0].L_PACKET
    assert telegrams.encode(layer.message) == data
    assert build_toml("\n".join(describe(layer.message, "ctcs"))) == data
    assert run("encode", "-", stdin=run("decode", data.hex(), "--format", "json").stdout).stdout.strip() == data.hex()


def test_units_follow_the_scale():
    found = fields_of(build(CTCS, restrictions(("1.2 km", "300 m"), Q_SCALE="10 m", L_TSRarea="41230 m")), "ctcs")
    assert found[-7:-2] == [["L_TSRarea", 4123], ["D_TSR", 120], ["L_TSR", 30], ["Q_FRONT", 0], ["V_TSR", 9]]


def test_one_direction_goes_to_both_headers_of_a_ctcs_packet():
    found = fields_of(build(CTCS, restrictions((0, 10), Q_DIR="reverse")), "ctcs")
    assert [value for name, value in found if name == "Q_DIR"] == [0, 0]


def test_a_link_into_another_region_gets_its_qualifier():
    entries = [link(900, "076-2-12-003"), link(900, "077-1-01-001"), link(900, "077-1-01-003")]
    found = fields_of(build(CTCS, {"packet": "linking", "entries": entries}), "ctcs")
    assert [value for name, value in found if name == "Q_NEWCOUNTRY"] == [0, 1, 0]
    assert [value for name, value in found if name == "NID_C"] == [76 * 8 + 2, 77 * 8 + 1]


def test_other_spellings_and_radio_numbers():
    level = {"packet": 46, "entries": [{"NID_STM": 20}]}
    session = {"packet": 42, "Q_RBC": "open", "NID_C": 1, "NID_RBC": 2, "NID_RADIO": "0092310202"}
    found = fields_of(build(ETCS, level, session), "etcs")
    assert all(leaf in found for leaf in (["M_LEVELTR", 1], ["NID_NTC", 20], ["NID_RADIO", 0x0092310202FFFFFF]))


def test_precise_stopping_has_its_listed_lengths():
    packet = {"packet": "CTCS-13", "Q_PLATFORM": "left", "Q_DOOR": "doors", "N_G": 3, "D_STOP": "120 m"}
    assert [value for name, value in fields_of(build(CTCS, packet), "ctcs") if name == "L_PACKET"] == [92, 69]


@pytest.mark.parametrize(("count", "excess"), [(30, 17), (40, 257)])
def test_overflow_is_refused_with_the_excess(count, excess):
    assert build(CTCS, sections(29))
    with pytest.raises(EncodeError, match=f"{excess} bits too long"):
        build(CTCS, sections(count))


def test_a_short_telegram_has_152_bits():
    assert len(build(ETCS, {"packet": 44, "NID_XUSER": 9, "other_data": "00" * 15}, length="short")) == 27
    with pytest.raises(EncodeError, match="8 bits too long"):
        build(ETCS, {"packet": 44, "NID_XUSER": 9, "other_data": "00" * 16}, length="short")


@pytest.mark.parametrize(
    ("header", "packet", "complaint"),
    [
        (CTCS, restrictions((0, 10), L_TSRaera=5), "did you mean L_TSRarea"),
        (CTCS, restrictions(("15 m", 10), Q_SCALE="10 m"), "not a multiple of 10 m"),
        (CTCS, restrictions(("40 km", 10)), "coarser Q_SCALE"),
        (CTCS, restrictions(("3 s", 10)), "its unit is m"),
        (CTCS, restrictions(), "at least one entry"),
        (CTCS, {"packet": "linkng"}, "did you mean linking"),
        (CTCS, {"packet": "CTCS-7", "D_TSR": 1}, "D_TSR"),
        (CTCS, {"Q_DIR": 1}, "packet is missing"),
        (CTCS, {"packet": 132}, "Q_ASPECT"),
        (CTCS, {"packet": 27, "entries": [{"D_STATIC": 0, "V_STATIC": "635 km/h"}]}, "more than the field can hold"),
        (CTCS, {"packet": 27, "entries": [{"D_STATIC": 0, "V_STATIC": 160}]}, "V_STATIC"),
        (CTCS | {"balise": "076-9-12-001"}, MAP, "CTCS number"),
        (CTCS | {"NID_BG": 1}, MAP, "disagrees with NID_BG"),
        (ETCS, {"packet": 72, "text": "南宁"}, "ISO-8859-1"),
        (ETCS, {"packet": "CTCS-2", "L_TSRarea": 5}, "L_TSRarea"),
        (ETCS, {"packet": 99}, "no such packet"),
        (CBTC | {"M_MCOUNT": 253}, MAP, "M_MCOUNT"),
    ],
)
def test_mistakes_are_named(header, packet, complaint):
    with pytest.raises(EncodeError, match=complaint):
        build(header, packet)


@pytest.mark.parametrize("wrong", [[], {}, [[]], [{"a": 1}], 1.5, True, -1, 1 << 70, "", "x"], ids=repr)
def test_a_value_of_the_wrong_kind_never_crashes(wrong):
    packet = {"packet": 5, "Q_DIR": 1, "Q_SCALE": 1, "entries": [link("5 m", "076-2-12-003")]}
    drafts = [{**CTCS, key: wrong} for key in ("balise", "M_VERSION", "N_TOTAL", "NID_L", "fill", "dialect")]
    drafts += [
        {**CTCS, "packets": [{**packet, key: wrong}]} for key in (*packet, "NID_PACKET", "first", "more", "L_PACKET")
    ]
    drafts += [{**CTCS, "packets": [restrictions((1, 1), **{key: wrong})]} for key in ("content", "NID_XUSER", "Q_DIR")]
    drafts += [{**CTCS, "packets": value} for value in (wrong, [wrong], [{"packet": 72, "text": wrong}])]
    refused = 0
    for draft in drafts:
        try:
            assert len(telegrams.encode(telegrams.from_mapping(draft))) == 104
        except (EncodeError, InputError):
            refused += 1
    assert refused > len(drafts) / 2


def test_a_later_file_format_is_refused():
    with pytest.raises(InputError, match="newer railgram"):
        telegrams.from_mapping({"format": 2})


def test_a_tester_can_write_a_wrong_length():
    telegram = telegrams.Telegram(NID_C=610, NID_BG=1, packets=[packets.DefaultInformation(L_PACKET=Forced(22))])
    assert telegrams.inspect(telegrams.encode(telegram), dialect="ctcs").findings[0].field == "L_PACKET"


def test_build_command(tmp_path):
    (tmp_path / "t.toml").write_text(STATION_NAME, encoding="gb18030")
    plain = run("balise", "build", tmp_path / "t.toml")
    assert "148 of 772 bits, 624 free" in plain.stderr
    assert (
        run("balise", "unshape", run("balise", "build", tmp_path / "t.toml", "--shape").stdout.strip()).stdout
        == plain.stdout
    )
    assert json_lines(run("balise", "build", tmp_path / "t.toml", "--format", "json"))[0]["bits_free"] == 624
    assert run("encode", tmp_path / "t.toml").stdout == plain.stdout
    too_long = run("balise", "build", "-", stdin=STATION_NAME.replace("*南宁东", "x" * 86))
    assert (too_long.exit_code, too_long.stdout) == (1, "")
    assert "8 bits too long" in too_long.stderr


def test_a_bare_speed_is_raw_and_build_says_so():
    text = 'balise = "076-2-13-013"\n[[packets]]\npacket = "CTCS-4"\nD_TURNOUT = 900\nV_TURNOUT = {}'
    assert (
        "V_TURNOUT = 45 is a raw value and means 225 km/h" in run("balise", "build", "-", stdin=text.format(45)).stderr
    )
    assert "warning" not in run("balise", "build", "-", stdin=text.format('"45 km/h"')).stderr
