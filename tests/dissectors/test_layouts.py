"""A project's own layouts: the TOML format, Python schemas, and where they apply."""

import json
import pickle
import random
import struct
import zlib

import pytest

from railgram import captures
from railgram.captures import Site, layouts
from railgram.captures.layouts.loading import own_codecs
from railgram.captures.layouts.toml_fields import CRCS
from railgram.schema import InputError, Message, number, this
from railgram.schema.family import LinkFields
from railgram.schema.summaries import Audience
from tests.dissectors.support import (
    DOOR_ALARM,
    datagram,
    documented_layout,
    door_capture,
    door_status,
    in_rsd,
    vendor_packet,
    write_frames,
)
from tests.support import json_lines, run


def codec_of(tmp_path, text):
    path = tmp_path / "own.toml"
    path.write_text('name = "own"\n' + text, encoding="utf-8")
    return own_codecs(Site(layouts=[path]))[0]


def test_documented_layout_decodes_in_user_data_and_in_vendor_messages(tmp_path):
    result = run("decode", door_capture(tmp_path), "--layout", documented_layout(tmp_path), "--format", "json")
    records = json_lines(result)
    assert result.exit_code == 0
    assert [[layer["codec"] for layer in record["layers"]] for record in records] == [
        ["rssp1", "doors"],
        ["rssp1", "doors"],
        ["rssp1", "gal", "doors"],
        ["rssp1"],
        ["rssp1", "gal"],
    ]
    status, alarm = (record["layers"][1]["fields"] for record in records[:2])
    assert (status["platform"], status["temperature"]) == (3, -25)
    assert status["doors"] == [{"door_id": 1, "door_state": 2}, {"door_id": 2, "door_state": 1}]
    assert (alarm["fault_code"], alarm["note"]) == (0xBEEF, b"jam".hex())


def test_names_units_and_where(tmp_path):
    arguments = "decode", door_capture(tmp_path), "--layout", documented_layout(tmp_path)
    assert "status platform=3 temperature=-2.5 °C" in run(*arguments).stdout
    assert "门状态" in run(*arguments, "--format", "tree", "--lang", "zh").stdout
    assert len(run(*arguments, "--where", "door_state = open and platform > 3").stdout.splitlines()) == 1


def test_site_file_finds_layouts_beside_itself_and_maps_ports(tmp_path):
    documented_layout(tmp_path)
    (site := tmp_path / "site.toml").write_text('layouts = ["doors.toml"]\n[[ports]]\nport = 7000\ncodec = "doors"')
    capture = write_frames(tmp_path / "bare.pcapng", [datagram(DOOR_ALARM, port=7000)])
    sent_elsewhere = pickle.loads(pickle.dumps(Site.load(site)))
    (tmp_path / "doors.toml").unlink()
    assert [record.layer("doors").message.level for record in captures.read(capture, site=sent_elsewhere)] == [2]


def test_a_fault_in_a_claimed_payload_is_a_finding(tmp_path):
    result = run("decode", in_rsd(door_status(doors=[(1, 3)])).hex(), "--layout", documented_layout(tmp_path))
    assert result.exit_code == 1
    assert "door_state at byte 8 is 3; wanted 1 (open), 2 (closed)" in result.stdout


def test_encode_puts_an_edited_layer_back_into_its_carrier(tmp_path):
    layout = documented_layout(tmp_path)
    for wrap in (lambda data: data, lambda data: vendor_packet(b"?", data)):
        (record,) = json_lines(run("decode", in_rsd(wrap(door_status())).hex(), "--layout", layout, "--format", "json"))
        record["layers"][-1]["fields"]["doors"].append({"door_id": 5, "door_state": "open"})
        encoded = run("encode", "-", "--layout", layout, stdin=json.dumps(record))
        (again,) = captures.read(bytes.fromhex(encoded.stdout))
        assert again.layers[0].message.user_data == wrap(door_status(doors=[(1, 2), (2, 1), (5, 1)]))


def test_force_writes_a_damaged_inner_layer_as_it_was_captured(tmp_path):
    layout, cut = documented_layout(tmp_path), door_status()[:-3]
    for frame in (in_rsd(cut), in_rsd(vendor_packet(cut)), in_rsd(vendor_packet(b"x").replace(b"\0\5\2", b"\0\x09\2"))):
        record = run("decode", frame.hex(), "--layout", layout, "--format", "json")
        assert record.exit_code == 1
        assert run("encode", "-", "--layout", layout, "--force", stdin=record.stdout).stdout.strip() == frame.hex()


def test_when_tests_the_carrier_and_its_packet(tmp_path):
    path = tmp_path / "own.toml"
    for place, when, data, claimed in [
        ("rssp1", "source_address in (7, 8)", in_rsd(b"\1", 7), True),
        ("rssp1", "source_address in (7, 8)", in_rsd(b"\1", 9), False),
        ("rssp1", "1", in_rsd(vendor_packet(b"\1")), False),
        ("zc_vobc.zc_vendor", "source_id == 0x101 and message_length == 5", vendor_packet(b"\1"), True),
        ("zc_vobc.zc_vendor", "source_id != 0x101", vendor_packet(b"\1"), False),
        ("zc_vobc.zc_city", "1", vendor_packet(b"\1"), False),
    ]:
        path.write_text(f'name="own"\ncarried_in="{place}"\nwhen="{when}"\nfields=[{{name="x", bits=8}}]')
        (record,) = captures.read(data, site=Site(layouts=[path]))
        assert (record.layer("own") is not None) == claimed, (place, when)


RICH = """
byte_order = "little"
fields = [
    { name = "size", length = 16, plus = 2 },
    { name = "big", bits = 64 }, { name = "debt", bits = 40, signed = true },
    { name = "flag", bits = 1 }, { name = "spare", reserved = 3 }, { name = "pairs", bits = 4 },
    { name = "words", bits = 16, count = "2 * pairs" },
    { name = "lamps", bits = 2, count = 3 },
    { name = "point", record = "point", when = "flag" },
    { name = "name_size", bits = 8 }, { name = "label", bytes = "name_size", text = true },
    { name = "tail", bits = 24, signed = true, count = "rest" },
    { name = "crc", crc = { bits=32, polynomial=0x04C11DB7, initial=0xFFFFFFFF, reflected=true, final=0xFFFFFFFF } },
]
rules = [{ require = "pairs & 8 == 0", message = "too many {pairs}", severity = "warning" }]
[records.point]
byte_order = "big"
fields = [{ name = "x", bits = 12, signed = true }, { name = "y", bits = 12 }]
"""


def rich_payload():
    body = (
        struct.pack("<Q5sB2HB", 2**64 - 2, b"\xfd\xff\xff\xff\xfe", 0x81, 5, 6, 0b11_10_01_00)
        + bytes.fromhex("fff005")
        + b"\2hi\xfe\xff\xff"
    )
    start = struct.pack("<H", len(body) + 6) + body
    return start + struct.pack("<I", zlib.crc32(start))


def test_every_kind_of_field(tmp_path):
    codec, data = codec_of(tmp_path, RICH), rich_payload()
    layer = codec.inspect(data, {})
    assert layer.findings == []
    wanted = {
        "big": 2**64 - 2,
        "debt": -(2**32) - 3,
        "words": [5, 6],
        "lamps": [0, 1, 2],
        "point": {"x": -1, "y": 5},
        "tail": [-2],
    }
    assert {name: layer.fields[name] for name in wanted} == wanted
    given = {name: value for name, value in layer.fields.items() if name not in ("size", "pairs", "name_size", "crc")}
    assert codec.build(given, {}, strict=True) == data


def test_damaged_payloads_never_raise(tmp_path):
    rng = random.Random(8)
    doors = own_codecs(Site(layouts=[documented_layout(tmp_path)]))[0]
    for codec, data in ((codec_of(tmp_path, RICH), rich_payload()), (doors, door_status()), (doors, DOOR_ALARM)):
        for _ in range(300):
            damaged = bytearray(data[: rng.randint(0, len(data))] if rng.random() < 0.3 else data)
            for place in rng.sample(range(len(damaged)), min(2, len(damaged))):
                damaged[place] = rng.randrange(256)
            layer = codec.inspect(bytes(damaged), {})
            assert layer.valid == (codec.schema().accept(bytes(damaged)) is not None)
            assert codec.summary(layer, Audience())


def test_named_crcs_give_their_catalogue_check_values():
    checks = [0xF4, 0xBB3D, 0x29B1, 0x2189, 0x4B37, 0x906E, 0x31C3, 0xCBF43926, 0x0376E6E7, 0xE3069283]
    assert [crc.compute(b"123456789") for crc in CRCS.values()] == checks


BYTE = '{name="a", bits=8}'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "fields: missing"),
        ("format = 2", "needs a newer railgram"),
        (f"feilds = [{BYTE}]", "did you mean fields?"),
        ('fields = [{name="a", bitz=8}]', r"fields\[1\].bitz: unknown key; did you mean bits"),
        ('fields = [{name="a"}]', "give its size"),
        ('fields = [{name="a", bits=65}]', "from 1 to 64"),
        ('fields = [{name="速度", bits=8}]', "put Chinese in zh"),
        ('fields = [{name="class", bits=8}]', "reserved word"),
        (f'fields = [{BYTE}, {{name="A", bits=8}}]', "name of another field"),
        ('fields = [{name="a", bits=3}]', "reserved = 5 after it"),
        ('fields = [{name="a", bits=3}, {name="b", bytes=1}]', "must start on a byte"),
        ('fields = [{name="a", bits=8, values={256="x"}}]', "from 0 to 255"),
        ('fields = [{name="a", bits=8, legal="9..1"}]', "ranges such as"),
        ('fields = [{name="a", bits=8, zh="\\u001b[2J"}]', "no control characters"),
        ('fields = [{name="a", bytes="n"}]', "n is not a number that is read before this"),
        (f'fields = [{BYTE}, {{name="b", bytes="a * a"}}]', "one earlier field"),
        (f'fields = [{BYTE}, {{name="b", bits=8, when="a % 0"}}]', "above 0"),
        (f"""fields = [{BYTE}, {{name="b", bits=8, when="__import__('os')"}}]""", "write field names"),
        ('fields = [{name="a", bytes="rest"}, {name="b", bytes="rest"}]', "only fields of fixed size may follow a"),
        ('fields = [{name="a", record="r"}]\n[records.r]\nfields = [{name="b", record="r"}]', "hold itself"),
        ('fields = [{name="a", record="r"}]\n[records.r]\nfields = [{name="b", bytes="rest"}]', "needs a length"),
        ('fields = [{name="a", record="dor"}]\n[records.door]\nfields = []', "did you mean door"),
        (f'fields = [{BYTE}, {{messages="a"}}]', "go together"),
        (f'fields = [{BYTE}, {{messages="a"}}]\n[messages.x]\nmatch=1\n[messages.y]\nmatch=1', "another message"),
        (f'carried_in = "zc_vobc.zc_vender"\nfields = [{BYTE}]', "did you mean zc_vobc.zc_vendor"),
        (f'carried_in = "rssp1"\nwhen = "source_id == 1"\nfields = [{BYTE}]', "source_id is not a number"),
        (f'summary = ["b"]\nfields = [{BYTE}]', "b is not one of its fields"),
        ('fields = [{name="a", length=8}, {name="b", bits=8, when="a > 1"}]', "cannot test a length"),
        ('fields = [{name="a", bits=64}, {name="b", bytes="a"}]', "up to 32 bits"),
        (
            f'fields = [{BYTE}, {{messages="a"}}, {{name="b", bits=8, when="a"}}]\n'
            '[messages.x]\nmatch = 1\nfields = [{name="c", length=8}]',
            "must be of fixed size",
        ),
        ('byte_order = "little"\nfields = [{name="a", bits=12}, {name="b", bits=4}]', "little-endian number"),
    ],
)
def test_mistakes_are_refused_with_their_key(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as caught:
        codec_of(tmp_path, text)
    assert "own.toml" in str(caught.value)


def test_records_that_multiply_are_refused_at_once(tmp_path):
    def fields(level):
        return ", ".join(f'{{name="f{n}", record="r{level}"}}' for n in range(30))

    records = "".join(f"[records.r{level}]\nfields = [{fields(level + 1)}]\n" for level in range(5))
    with pytest.raises(InputError, match="past the limit"):
        codec_of(tmp_path, f"fields = [{fields(0)}]\n{records}[records.r5]\nfields = [{BYTE}]")


PYTHON = """
from railgram.captures import layouts
from railgram.schema import Message, number
class Weather(Message):
    wind: int = number(8, "风速")
layouts.register(Weather, carried_in="rssp1")
"""


def test_python_file_runs_only_when_named_on_the_command_line(tmp_path):
    (path := tmp_path / "weather.py").write_text(PYTHON, encoding="utf-8")
    frame = in_rsd(b"\x0c").hex()
    assert "weather wind=12" in run("decode", frame, "--layout", path).stdout
    assert "weather" not in run("decode", frame).stdout

    (site := tmp_path / "site.toml").write_text('layouts = "weather.py"')
    assert "never runs code" in run("decode", frame, "--site", site).stderr

    path.write_text(PYTHON.replace("number(8", "nomber(8"), encoding="utf-8")
    broken = run("decode", frame, "--layout", path)
    assert (broken.exit_code, "weather.py, line 5: NameError" in broken.stderr) == (2, True)


def test_register_and_unregister():
    class Tide(Message):
        height: int = number(8, "")

    with pytest.raises(InputError, match="taken"):
        layouts.register(Tide, "gal")
    layouts.register(Tide, carried_in="rssp1", when=this.source_address == 7)
    try:
        assert [len(record.layers) for record in captures.read(in_rsd(b"\1", 7), in_rsd(b"\1", 8))] == [2, 1]
    finally:
        layouts.unregister("tide")
    assert [len(record.layers) for record in captures.read(in_rsd(b"\1", 7))] == [1]


def test_documented_layout_is_exported_by_workers_too(tmp_path):
    layout, folder = documented_layout(tmp_path), tmp_path / "tables"
    assert run("export", door_capture(tmp_path), "--layout", layout, "--output", folder, "--jobs", 2).exit_code == 0
    rows = run("query", "select frame, platform, temperature from doors order by frame", folder, "--format", "csv")
    assert rows.stdout.split() == ["frame,platform,temperature", "1,3,-25", "2,,", "3,9,-25"]


def test_documented_layout_can_be_fuzzed(tmp_path):
    arguments = "fuzz", "doors", "--layout", documented_layout(tmp_path), "--cases", 200
    assert run(*arguments).exit_code == 0
    assert run(*arguments, "--output", tmp_path / "cases.jsonl").exit_code == 0
    assert "door_state" in (tmp_path / "cases.jsonl").read_text(encoding="utf-8")


LINKED = """fields = [
    { name = "sender", bits = 8 }, { name = "receiver", bits = 8 }, { name = "counter", bits = 16 },
    { name = "warmth", bits = 8, signed = true }, { name = "n", bits = 8 }, { name = "note", bytes = "n" },
    { name = "late", bits = 8 },
]
"""
LINK = {"source": "sender", "destination": "receiver", "sequence": "counter", "timeout": 1.5}


def link_table(**changes):
    return "[link]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in (LINK | changes).items() if value)


def test_link_table_and_link_argument_make_the_familys_link(tmp_path):
    codec = codec_of(tmp_path, LINKED + link_table())
    assert codec.family.link == LinkFields("sender", "receiver", "counter", 1.5)
    try:
        assert layouts.register(codec.schema(), "again", link=LINK).family.link == codec.family.link
    finally:
        layouts.unregister("again")


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"source": "sendr"}, "link.source: sendr is not a field that every message has; did you mean sender"),
        ({"sequence": None}, "link.sequence: missing"),
        ({"timeout": None}, "link.timeout: missing"),
        ({"timeout": -1}, "link.timeout: must be a number from"),
        ({"sequence": "note"}, "link.sequence: note must be a plain unsigned number"),
        ({"sequence": "warmth"}, "link.sequence: warmth must be a plain unsigned number"),
        ({"sequence": "late"}, "link.sequence: late must have no `when`, and no field before it may vary"),
        ({"destination": "sender"}, "link.destination: sender is already the link's source"),
        ({"period": 1}, "link.period: unknown key"),
    ],
)
def test_a_wrong_link_table_names_its_key(changes, said, tmp_path):
    with pytest.raises(InputError) as raised:
        codec_of(tmp_path, LINKED + link_table(**changes))
    assert said in str(raised.value)


def test_a_name_with_braces_or_a_percent_sign_stays_text_in_the_summary(tmp_path):
    codec = codec_of(tmp_path, 'fields = [{ name = "load", bits = 8, zh = "{{a}b}%d" }]')
    assert codec.summary(codec.inspect(b"\x07", {}), Audience("zh")) == "own ((a)b)%d=7"
