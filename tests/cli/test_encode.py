import json

import pytest

from railgram.protocols import cbtc, rssp1, rssp2
from tests.cli.frames import KEYS, ec_data, position, rsd
from tests.support import json_lines, run

BRAKE = """
codec = "gal"

[fields]
interface_type = "ZC-VOBC"
source_id = 0x01000003
destination_id = "0x02000012"
sequence = 7
cycle_ms = 200

[[fields.messages]]
message_type = "special_control"
emergency_brake_command = "brake"
special_reason = 5
"""
BRAKE_HEX = (
    "0102 01000003 02000012 00000000 00000007 00c8 ffffffff ffffffff 14 000b 0009 0209 0000 55 00000005".replace(
        " ", ""
    )
)


def decoded(data):
    return json_lines(run("decode", data.hex(), "--format", "json"))[0]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "gb18030"])
@pytest.mark.parametrize(
    "text", [BRAKE, BRAKE.replace('"brake"', '"紧急制动"').replace('"special_control"', '"特殊控制报文"')]
)
def test_toml_with_names_in_place_of_numbers(text, encoding):
    assert run("encode", "-", stdin=text.encode(encoding)).stdout == BRAKE_HEX + "\n"


@pytest.mark.parametrize("layout", [json.dumps, lambda r: json.dumps(r, indent=2), lambda r: f"[\n{json.dumps(r)}\n]"])
def test_json_in_any_layout(layout):
    assert run("encode", "-", stdin=layout(decoded(rsd(position())))).stdout == rsd(position()).hex() + "\n"


def test_editing_the_inner_layer_renews_the_lengths_crc_and_safety_words():
    record = decoded(rsd(position(speed=100)))
    record["layers"][1]["fields"]["messages"][0]["speed"] = 200
    data = bytes.fromhex(run("encode", "-", stdin=json.dumps(record)).stdout)
    assert cbtc.decode(rssp1.decode(data, SID=(0x1234567C, 0x7654321E), T=(1, 1)).user_data).messages[0].speed == 200


def test_a_mac_is_renewed_with_keys_and_called_stale_without():
    record = decoded(ec_data(position(speed=100), **KEYS))
    record["layers"][1]["fields"]["messages"][0]["speed"] = 200
    assert "MAC is still the old one" in run("encode", "-", stdin=json.dumps(record)).stderr
    flags = [f"--option={name}={value.hex() if isinstance(value, bytes) else value}" for name, value in KEYS.items()]
    packet = rssp2.decode(bytes.fromhex(run("encode", "-", *flags, stdin=json.dumps(record)).stdout), **KEYS)
    assert packet.user_data == position(speed=200)


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        ('"brake"', "0x12", "emergency_brake_command at byte 37 is 0x12; wanted 0x55 (brake), 0xAA (none)"),
        ('"brake"', '"stop"', "one of brake, none"),
        ("cycle_ms = 200", "", "cycle_ms at byte 18 has no value"),
        ("cycle_ms = 200", "cycle_ms = 70000", "16 bits hold 0..65535"),
        ("cycle_ms = 200", "cycle_ms = 1.5", "wanted a whole number"),
        ("special_reason", "special_raeson", "did you mean special_reason"),
        ('"special_control"', '"party"', "no known type"),
        ('codec = "gal"', "", "give `codec` or --as"),
    ],
)
def test_a_refusal_names_the_field(old, new, says):
    result = run("encode", "-", stdin=BRAKE.replace(old, new))
    assert (result.exit_code, result.stdout[0]) == (1, "#")
    assert says in result.stderr


def test_a_tester_can_force_a_value_or_a_length():
    illegal = BRAKE.replace('"brake"', "0x12")
    assert run("encode", "-", "--force", stdin=illegal).stdout.strip() == BRAKE_HEX.replace("000055", "000012")
    longer = BRAKE + "message_length = { forced = 99 }\n"
    assert run("encode", "-", stdin=longer).stdout.strip() == BRAKE_HEX.replace("00090209", "00630209")


def test_a_bad_record_costs_only_its_own_line():
    good = json.dumps(decoded(rsd(b"a")))
    result = run(
        "encode",
        "-",
        stdin="\n".join([good, '{"layers": [', "[1]", '{"layers": [{"codec": "rssp1", "fields": 3}]}', good]),
    )
    assert [line[0] for line in result.stdout.splitlines()] == list("0###0")


def test_a_later_format_is_refused():
    assert run("encode", "-", stdin=json.dumps(decoded(rsd(b"a")) | {"format": 2})).exit_code == 2
