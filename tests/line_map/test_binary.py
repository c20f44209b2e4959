"""The map file: its layout, its CRCs, and faulty files that must open and be written back."""

import json
import zlib
from itertools import accumulate

import pytest

from railgram.schema import InputError
from railgram.telegrams.line_map import check_map, decode_map, encode_map, records, used
from railgram.telegrams.line_map.onboard import line_map_of
from railgram.telegrams.line_map.tables import CRC16, TABLE_OF, TABLES
from tests.line_map.map_files import with_everything
from tests.support import run, shared

SECTION = 38
"""Where the first section starts."""


@pytest.fixture
def sample():
    return shared("samples/cbtc-map-minimal.bin").read_bytes()


def codes(data):
    return [(finding.code.removeprefix("cbtc-map."), finding.severity) for finding in check_map(data).findings]


def patched(data, at, new):
    return data[:at] + new + data[at + len(new) :]


def sample_tables(sample):
    """Cut by the standard's sizes, and not by ours."""
    sizes = (34, 1843, 22, 19, 53, 36)
    return [
        sample[at : at + size] for at, size in zip(accumulate((n + 4 for n in sizes), initial=0), sizes, strict=False)
    ]


def sealed(tables, crc32):
    *others, stack = tables
    data = b"".join(table + crc32(table).to_bytes(4) for table in others) + stack + CRC16.compute(stack).to_bytes(2)
    return data + crc32(data).to_bytes(4)


def bitwise(data, initial=0xFFFFFFFF):
    for byte in data:
        initial ^= byte << 24
        for _ in range(8):
            initial = initial << 1 ^ (0x104C11DB7 if initial >> 31 else 0)
    return initial


def shown(data):
    return json.loads(run("map", "show", "-", "--format", "json", stdin=data).stdout)


def built(document, *options):
    result = run("map", "build", "-", *options, stdin=json.dumps(document))
    assert result.exit_code == 0, result.stderr
    return result.stdout_bytes


def test_the_sample_decodes_and_encodes_to_its_bytes(sample):
    read = decode_map(sample)
    (section,) = read.sections
    assert (read.line.version, read.crcs["file_crc"], read.crcs["stacks_crc"]) == ("V1.0.1", 0xC7E972EA, 0xDF8B)
    assert (section.section_id, section.zc_id, section.length) == (101, 3, 20000)
    assert [piece.gradient for piece in used(section, "gradients")] == [-3]
    assert (read.balises[0].offset, read.signals[0].offset, read.zcs[0].network.address_b1.port) == (5000, 19500, 20001)
    assert encode_map(read) == built(shown(sample)) == built(shown(sample), "--recompute") == sample
    assert codes(sample) == []


def test_sizes_and_offsets_are_the_standards():
    assert [table.record_bytes for table in TABLES] == [34, 1843, 26, 22, 19, 13, 53, 49, 49, 45, 85, 36]
    offsets = {
        "ci_id": 29,
        "operating_direction": 57,
        "up_reverse_section_id": 74,
        "down_switch_id": 86,
        "balises[0].balise_id": 92,
        "destination_code": 139,
        "down_stop_1": 151,
        "down_reference_stop_1": 169,
        "station_name": 185,
        "door_side": 201,
        "esb_id[0]": 212,
        "air_shaft_offset[0]": 221,
        "flood_gate_id[0]": 254,
        "flood_gate_length[0]": 286,
        "flood_gate_offset[0]": 302,
        "speed_count": 334,
        "gradient_count": 623,
        "curve_count": 1040,
        "tunnels[0].offset": 1427,
        "neutral_count": 1714,
    }
    assert {path: TABLE_OF[records.Section].spans[path].start // 8 for path in offsets} == offsets


@pytest.mark.parametrize(
    ("crc32", "name"),
    [
        (zlib.crc32, "CRC-32/ISO-HDLC (zlib)"),
        (lambda data: bitwise(data) ^ 0xFFFFFFFF, "CRC-32/BZIP2"),
        (lambda data: bitwise(data, 0), "CRC-32/MPEG-2 with initial value 0"),
    ],
)
def test_another_crc_is_named_and_kept(sample, crc32, name):
    tables = sample_tables(sample)
    assert sealed(tables, bitwise) == sample
    data = sealed(tables, crc32)
    assert [(finding.severity, finding.found) for finding in check_map(data).findings] == [("warning", name)]
    document = shown(data)
    document["line"]["max_speed"] = 90
    assert built(document) == sealed([patched(tables[0], 11, bytes([90])), *tables[1:]], crc32)


def test_one_table_with_another_crc_is_an_error_that_names_it(sample):
    first = check_map(patched(sample, 34, zlib.crc32(sample[:34]).to_bytes(4))).findings[0]
    assert (first.field, first.offset, first.severity) == ("line_crc", 34, "error")
    assert "zlib" in first.message


def test_a_crc_for_each_empty_table_is_read_with_a_warning(sample):
    line, section, balise, signal, zc, stack = sample_tables(sample)
    data = sealed([line, section, b"", balise, signal, b"", zc, b"", b"", b"", b"", stack], bitwise)
    assert codes(data) == [("empty_table_crc", "warning")]
    assert decode_map(data).zcs == decode_map(sample).zcs
    assert encode_map(decode_map(data)) == data
    assert codes(sample + bytes(len(data) - len(sample))) == [("surplus_data", "error")]


FAULTS = {
    "a wrong CRC": lambda data: patched(data, 34, b"\0"),
    "a wrong file CRC": lambda data: data[:-1] + b"\0",
    "a count over its slots": lambda data: patched(data, SECTION + 334, b"\x21"),
    "a count over the pieces": lambda data: patched(data, SECTION + 334, b"\x03"),
    "a count of 0": lambda data: patched(data, SECTION + 334, b"\0"),
    "junk in unused slots": lambda data: patched(patched(data, SECTION + 400, b"junk"), SECTION + 290, b"\x01"),
    "odd bytes in a name": lambda data: patched(data, SECTION + 185, b"\xff\x1b[2J\n\x07"),
    "cut in a record": lambda data: data[:1000],
    "cut in a CRC": lambda data: data[:-2],
    "cut after the line": lambda data: data[:38],
    "too long": lambda data: data + b"\x1a" * 5,
    "a record left out": lambda data: data[:1885] + data[1907:],
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_map_opens_and_is_written_back_unchanged(sample, fault):
    data = FAULTS[fault](sample)
    assert run("map", "check", "-", stdin=data).exit_code == run("map", "show", "-", stdin=data).exit_code == 1
    assert encode_map(decode_map(data), recompute=False) == built(shown(data)) == data
    with pytest.raises(InputError, match=r"x\.bin: the map is damaged"):
        line_map_of(data, "x.bin")


@pytest.mark.parametrize("fault", FAULTS)
def test_once_edited_it_gets_right_counts_and_crcs(sample, fault):
    document = shown(FAULTS[fault](sample))
    document["line"]["version_z"] = 2
    data = built(document)
    assert decode_map(data).line.version == "V1.0.2"
    assert not {code for code, _ in codes(data)} & {"bad_checksum", "bad_count", "cut_short", "surplus_data"}


def test_a_cut_file_is_read_as_far_as_it_goes(sample):
    checked = check_map(sample[:1920])
    assert (len(checked.map_file.balises), checked.map_file.signals) == (1, [])
    assert "1920 bytes" in checked.findings[0].message
    assert "0 of 1 records of the table signals" in checked.findings[0].message
    assert codes(sample[:1920]) == [("cut_short", "error"), ("not_checked", "info")]


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (b"\x01\x02\x03", "too few for the line record"),
        (bytes(range(256)), "the CRC of its line record is wrong"),
        (b"id,length\n1,100\n", "Only map plot reads a table"),
        (bytes(17 << 20), "limit of 16 MiB"),
    ],
    ids=range(4),
)
def test_what_is_no_map_is_refused(data, reason):
    result = run("map", "check", "-", stdin=data)
    assert (result.exit_code, reason in result.stderr) == (2, True)


def test_junk_outlives_an_edit_and_a_list_may_grow_over_it(sample):
    data = patched(patched(sample, SECTION + 335 + 9, b"\x01"), SECTION + 335 + 5 * 9, b"\x02")
    document = shown(data)
    (section,) = document["sections"]
    assert list(section["unused_slots"]["speeds"]) == ["1", "5"]
    section["speeds"] = [{"offset": 0, "length": "50 m", "speed": 40}, {"offset": 5000, "length": 15000, "speed": 80}]
    (finding,) = check_map(built(document)).findings
    assert (finding.path, finding.offset) == ("sections[0].speeds[5].offset", SECTION + 335 + 5 * 9)


def test_records_and_text_may_be_added_and_faults_forced():
    document = shown(encode_map(with_everything()))
    document["sections"][2] |= {"station_name": "国际会展中心", "destination_code": {"text": "A1"}}
    document["signals"].append(document["signals"][0] | {"signal_id": 202, "direction": "下行"})
    document["msss"] = []
    document["zcs"][0]["network"]["address_a1"]["ip"] = "192.0.2.9"
    read, findings, *_ = check_map(built(document))
    assert (findings, read.line.signal_count, read.line.mss_count, read.signals[1].direction) == ([], 2, 0, 0xAA)
    assert (read.sections[2].station, read.sections[2].destination) == ("国际会展中心", "A1")
    assert read.zcs[0].network.address_a1.ip == 0xC0000209
    document["signals_crc"], document["sections"][0]["speed_count"] = {"forced": 7}, {"forced": 33}
    assert codes(built(document)) == [("bad_checksum", "error"), ("bad_count", "error")]


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"station_name": "七个汉字的站名"}, "sections[0]: station_name takes 14 bytes"),
        ({"lenght": 1}, "sections[0]: lenght is not a field of section; did you mean length?"),
        ({"line_id": 256}, "8 bits hold 0..255"),
        ({"air_shaft_offset": [1] * 9}, "sections[0].air_shaft_offset has 9 items, and there are 8 slots"),
        ({"unused_slots": {"speeds": {"32": {}}}}, "unused_slots must give"),
    ],
)
def test_build_names_what_it_cannot_write(sample, tmp_path, change, complaint):
    document = shown(sample)
    document["sections"][0] |= change
    result = run("map", "build", "-", "-o", tmp_path / "x.bin", stdin=json.dumps(document))
    assert (result.exit_code, list(tmp_path.iterdir())) == (1, [])
    assert complaint in result.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "gb18030"])
def test_the_document_may_be_saved_as_windows_does(sample, encoding):
    text = run("map", "show", "-", "--format", "json", "--lang", "zh", stdin=sample).stdout.replace("\n", "\r\n")
    assert run("map", "build", "-", stdin=text.encode(encoding)).stdout_bytes == sample


def test_names_end_as_the_standard_says():
    assert records.name_bytes("西站") == bytes.fromhex("cef7d5be0a") + bytes(7)
    assert b"\n" not in records.name_bytes("国际会展中心")
    names = (b"\xce\xf7\xd5\xbe" + bytes(8), b"\xce\xf7\xd5\xbe\nleft-on")
    assert [records.Section(station_name=name).station for name in names] == ["西站", "西站"]
    assert [records.Section(destination_code=code).destination for code in (b"0000", bytes(4), b"0012")] == [
        "",
        "",
        "0012",
    ]
    assert [records.Stack(ec_negative_limit=raw).ec_limit for raw in (3, 0xFFFFFFFD)] == [-3, -3]


def test_show_prints_every_table_in_both_languages():
    data = encode_map(with_everything())
    english, chinese = (
        " ".join(run("map", "show", "-", "--lang", lang, stdin=data).stdout.split()) for lang in ("en", "zh")
    )
    assert "7 200 m 5 (switch 3: 6) 8 (switch 4: 9) 80" in english
    assert all(f"{table.name} (" in english for table in TABLES[1:])
    assert all(word in chinese for word in ("人民广场", "普通上行轨道区段、站台", "上行折返换端", "车挡 (1)"))
    assert "up_stop_1 150 m" in " ".join(run("map", "show", "-", "--section", 3, stdin=data).stdout.split())
    assert run("map", "show", "-", "--section", 99, stdin=data).exit_code == 2
