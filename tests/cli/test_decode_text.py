"""Frames as people paste them, and choosing among records."""

import base64

import pytest

from railgram.protocols.cbtc import zc_vobc
from tests.cli.frames import (
    KEYS,
    TRAIN,
    ZC,
    datagrams,
    ec_data,
    gal,
    handshake,
    message_of,
    position,
    rsd,
    write_capture,
)
from tests.support import json_lines, run

FRAME = rsd(position())


def dump(data):
    return "\n".join(f"{at:04x}   {data[at : at + 16].hex(' ')}" for at in range(0, len(data), 16))


FORMS = {
    "upper": FRAME.hex().upper(),
    "wide spaces": FRAME.hex(" ").replace(" ", "\u3000"),
    "c array": ", ".join(f"0x{byte:02X}" for byte in FRAME),
    "colons and comment": FRAME.hex(":") + "  # 列车位置",
    "base64": base64.b64encode(FRAME).decode(),
    "dump": dump(FRAME),
    "dump from the Ethernet header": dump(datagrams(FRAME)[0]),
    "dump from the IP header": dump(datagrams(FRAME)[0][14:]),
}


@pytest.mark.parametrize("text", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("encoding", [None, "utf-8-sig", "utf-16", "gb18030"])
def test_every_form_of_a_frame_reads_the_same(text, encoding, tmp_path):
    if encoding:
        (tmp_path / "frames.txt").write_text(f"# 注释\n{text}\n", encoding=encoding, newline="\r\n")
    [record] = json_lines(run("decode", tmp_path / "frames.txt" if encoding else text, "--format", "json"))
    assert record["layers"] == json_lines(run("decode", FRAME.hex(), "--format", "json"))[0]["layers"]


def test_a_bad_line_costs_only_itself():
    result = run("decode", "-", "--format", "json", stdin=f"{FRAME.hex()}\n01 zz\n0102030\nc0ffee\n\n{FRAME.hex()}\n")
    found = [(r["frame"], len(r["layers"]), [f["code"] for f in r["findings"]]) for r in json_lines(result)]
    assert found == [
        (1, 2, []),
        (2, 0, ["hex.bad_character"]),
        (3, 0, ["hex.odd_digits"]),
        (4, 0, ["decode.unknown_format"]),
        (5, 2, []),
    ]
    assert result.exit_code == 1


def test_a_key_follows_a_handshake_in_a_hex_file():
    lines = "\n".join(packet.hex() for packet in (*handshake(), ec_data(b"x", **KEYS), ec_data(b"x")))
    records = json_lines(run("decode", "-", "--format", "json", "--option", f"kmac={KEYS['kmac']}", stdin=lines))
    assert [record["layers"][0].get("mac") for record in records] == [None, "valid", "valid", "invalid"]


def test_the_tree_has_bit_ranges_meanings_and_marks_the_fault():
    data = bytearray(position(speed=1000))
    data[38] = 0x12
    lines = [" ".join(line.split()) for line in run("decode", data.hex()).stdout.splitlines()]
    assert "! 304-311 active_end 0x12" in lines
    assert any(line.endswith("speed 1000 1000 cm/s") for line in lines)
    assert any("active_end at byte 38 is 0x12; wanted 0x55 (active), 0xAA (inactive)" in line for line in lines)


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        (["no-such-file.pcap"], "no such file"),
        ([FRAME.hex(), "--option", "kmak=" + "ab" * 24], "did you mean kmac"),
        ([ec_data(b"x").hex(), "--option", "kmac=" + "ab" * 23], "48 hex digits"),
        ([ec_data(b"x").hex(), "--option", "ab" * 24], "KEY=VALUE"),
        ([FRAME.hex(), "--option", "dwell_bytes=3"], "2 or 4"),
        ([FRAME.hex(), "--option", "profile=[1]"], "profile"),
        ([FRAME.hex(), "--option", "SID=[1,2]"], "SID and T"),
        ([FRAME.hex(), "--where", "sped > 5"], "did you mean speed"),
        ([FRAME.hex(), "--where", "driving_mode = AN"], "no value called"),
        ([FRAME.hex(), "--where", "time > soon"], "not a time"),
        ([FRAME.hex(), "--where", "(speed > 5"], "not closed"),
        ([FRAME.hex(), "--where", "speed >"], "missing"),
    ],
)
def test_wrong_use_exits_with_2_and_never_shows_a_key(arguments, says):
    result = run("decode", *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert says in result.stderr.replace("'", "").replace("`", "")
    assert "abab" not in result.stderr


@pytest.mark.parametrize("content", [b"Dear colleague,\nhere is the capture.\n", bytes(range(256)) * 9])
def test_a_file_that_is_neither_capture_nor_hex_exits_with_2(tmp_path, content):
    (tmp_path / "notes").write_bytes(content)
    assert run("decode", tmp_path / "notes").exit_code == 2


@pytest.mark.parametrize(
    ("condition", "frames"),
    [
        ("speed > 500", [2, 3]),
        ("speed=100..600", [1, 2]),
        ("gal.sequence = 1, 3", [1, 3]),
        ("emergency_brake_state = applied", [3]),
        ("emergency_brake_state != 已施加", [1, 2]),
        ("emergency_brake_state = 0xAA or train_control", [3, 4]),
        ("not (train_position and speed >= 600)", [1, 4, 5]),
        ("device = train 12", [1, 2, 4]),
        ('source_id = "train 12"', [1, 2]),
        ("device = 9", [3]),
        ("device != 9", [1, 2, 4, 5]),
        ("source = 192.0.2.2", [4]),
        ("time = 2026-03-01T08:00:01Z..2026-03-01T08:00:02Z", [2, 3]),
        ("time >= 08:00:03Z", [4, 5]),
        ("time < 1772352000.5", [1]),
        ("user_data ~ hello", [5]),
        ("error", [5]),
        ("finding = rssp1.bad_checksum", [5]),
        ("frame <= 2 && codec == gal", [1, 2]),
    ],
)
def test_where_chooses_records(tmp_path, condition, frames):
    reports = [(100, 0x55, 0x02000012), (600, 0x55, 0x02000012), (900, 0xAA, 9)]
    payloads = [
        rsd(position(sequence=n, source_id=id_, speed=v, emergency_brake_state=b))
        for n, (v, b, id_) in enumerate(reports, 1)
    ]
    authority = gal(message_of(zc_vobc.TrainControl), sequence=4, source_id=3, destination_id=0x02000012)
    answer = datagrams(rsd(authority), source=ZC, destination=TRAIN)
    capture = write_capture(
        tmp_path / "c.pcapng", [*datagrams(*payloads), *answer, *datagrams(rsd(b"hello")[:-1] + b"!")], step_ns=10**9
    )
    (tmp_path / "site.toml").write_text('[[devices]]\nname = "train 12"\nid = 0x02000012\n')
    result = run("decode", capture, "--format", "json", "--site", tmp_path / "site.toml", "--where", condition)
    assert [record["frame"] for record in json_lines(result)] == frames


def test_bytes_pasted_without_quotes_are_one_frame():
    assert run("decode", *FRAME.hex(" ").split()).stdout == run("decode", FRAME.hex()).stdout
