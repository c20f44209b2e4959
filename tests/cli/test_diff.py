"""`railgram diff`, and the bytes that `decode` shows."""

import pytest

from railgram.protocols import cbtc
from tests.changes.line import authority
from tests.changes.line import position as report
from tests.cli.frames import datagrams, ec_data, gal, rsd, segments, write_capture
from tests.support import json_lines, run, shared


def diff(*arguments, status=0):
    result = run("diff", *arguments, "--format", "json")
    assert result.exit_code == status, result.stderr
    return json_lines(result)


def brief(found, codec="gal"):
    return [(each["path"], each["old"], each["new"]) for each in found if each["codec"] == codec]


def test_real_frames_of_an_active_and_a_standby_unit():
    path = shared("samples/bench/stuck-timestamp.pcapng")
    found = {each["field"]: each for each in diff(f"{path}#50", f"{path}#66")}
    assert (found["sequence_number"]["old"], found["sequence_number"]["new"]) == (672, 671)
    assert found["interaction_class"]["new_meaning"] == "standby"
    assert (found["user_data"]["old"], found["user_data"]["new"]) == ("07", "00")
    assert [bit["bit"] for bit in found["user_data"]["bits"]] == [2, 1, 0]
    assert diff(f"{path}#50", f"{path}#52") == []


def test_meanings_and_units_in_both_languages():
    frames = rsd(gal(report())).hex(), rsd(gal(report(0xAA, speed=0))).hex()
    found = diff(*frames)
    assert sorted(brief(found)) == [("messages[0].emergency_brake_state", 0x55, 0xAA), ("messages[0].speed", 1500, 0)]
    assert "user_data" not in [each["field"] for each in found]
    assert "messages[0].speed: 1500 cm/s" in run("diff", *frames).stdout
    assert "速度 messages[0].speed：1500 cm/s" in run("diff", *frames, "--lang", "zh").stdout
    assert run("diff", *frames, "--exit-code").exit_code == 1


def test_one_record_more_shifts_no_other():
    def with_switches(*pairs):
        return gal(authority(switches=[cbtc.Switch(switch_id=n, switch_state=state) for n, state in pairs])).hex()

    found = diff(with_switches((21, 0x55), (22, 0x55)), with_switches((20, 0xAA), (21, 0x55), (22, 0xAA)))
    assert [each for each in brief(found) if "switches" in each[0]] == [
        ("messages[0].switches[1].switch_state", 0x55, 0xAA),
        ("messages[0].switches[0]", None, {"switch_id": 20, "switch_state": 0xAA}),
    ]
    [moved] = [each for each in found if each["field"] == "switch_state"]
    assert (moved["item"], moved["new_path"]) == ("switch_id 0x00000016", "messages[0].switches[2].switch_state")
    swapped = diff(with_switches((21, 0x55), (22, 0xAA)), with_switches((22, 0xAA), (21, 0x55)))
    assert brief(swapped) == [("messages[0].switches.order", [0, 1], [1, 0])]


def test_other_messages_and_other_protocols():
    found = [each for each in diff(gal(report()).hex(), gal(authority()).hex()) if each["field"] == "messages"]
    assert [(each.get("old_meaning"), each.get("new_meaning")) for each in found] == [
        ("train_position", None),
        (None, "train_control"),
    ]
    found = diff(rsd(gal(report())).hex(), ec_data(gal(report(speed=7))).hex())
    assert [(each["codec"], each["field"]) for each in found] == [
        ("rssp1", "layer"),
        ("gal", "speed"),
        ("rssp2", "layer"),
    ]


def test_a_damaged_frame_is_compared_as_far_as_it_goes_and_then_as_bytes():
    whole = rsd(bytes(8))
    found = {each["field"]: each for each in diff(whole.hex(), whole[:15].hex(), "--as", "rssp1", status=1)}
    assert (found["user_data"]["new"], found["bytes"]["new"]) == (None, whole[:15].hex())
    flipped = whole[:21] + b"\x10" + whole[22:]
    result = run("diff", whole.hex(), flipped.hex())
    assert result.exit_code == 1 and "CRC16" in result.stdout and "payload[1].4 0 -> 1" in result.stdout


def test_bytes_of_no_known_format():
    lines = run("diff", "00 ff 01", "00ff8155").stdout.splitlines()[2:]
    assert lines == [
        "  payload: 3 bytes -> 4 bytes",
        "  payload[2].7 0 -> 1 (hex 01 -> 81)",
        "  payload[3] absent -> 55",
    ]


def test_a_captured_frame_with_several_protocol_frames(tmp_path):
    first, second, third = (ec_data(bytes([n]), n) for n in (1, 2, 3))
    path = write_capture(tmp_path / "tcp.pcapng", segments(first + second, third))
    assert ("user_data", "02", "03") in brief(diff(f"{path}#1.2", f"{path}#2"), "rssp2")
    found = diff(f"{path}#1", f"{path}#2")
    assert ("user_data", "01", "03") in brief(found, "rssp2")
    assert (found[-1]["part"], found[-1]["field"], found[-1]["new"]) == (2, "frame", None)
    assert "only 2 protocol frames" in run("diff", f"{path}#1.3", f"{path}#2").stderr


@pytest.mark.parametrize("name", ["3#道岔 记录.pcapng", "C:\\抓包\\line#2", "a#1.2"])
def test_a_file_whose_name_has_a_hash(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    try:
        write_capture(name, datagrams(rsd(b"\1", 1), rsd(b"\3", 2)))
    except OSError:
        pytest.skip("no file can have this name here")
    assert ("user_data", "01", "03") in brief(diff(f"{name}#1", f"{name}＃2"), "rssp1")
    assert "choose one" in run("diff", name, f"{name}#1").stderr


def test_files_of_hex_and_standard_input(tmp_path):
    (one := tmp_path / "one.txt").write_text(rsd(b"\1").hex(" "), encoding="utf-16")
    lines = f"{rsd(b'1').hex()}\n{rsd(b'3').hex()}\n"
    found = json_lines(run("diff", "--format", "json", "--", one, "-#2", stdin=lines))
    assert ("user_data", "01", "33") in brief(found, "rssp1")


@pytest.mark.parametrize(
    ("suffix", "problem"),
    [
        ("#0", "from 1"),
        ("#9", "only 3 frames"),
        ("#2", "no frame of a known"),
        ("#x", "number"),
        ("x#1", "no such file"),
    ],
)
def test_a_frame_that_is_not_there(tmp_path, suffix, problem):
    frames = [*datagrams(rsd(b"\1")), bytes(60), *datagrams(rsd(b"\1", 2))]
    path = write_capture(tmp_path / "line.pcapng", frames)
    result = run("diff", f"{path}#1", f"{path}{suffix}")
    assert (result.exit_code, result.stdout) == (2, "") and problem in result.stderr


def test_a_key_in_a_text_protocol_is_not_shown():
    def invite(key, port):
        body = f"v=0\r\nm=audio {port} RTP/SAVP 8\r\na=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:{key}\r\n"
        head = f"INVITE sip:a@b SIP/2.0\r\nContent-Type: application/sdp\r\nContent-Length: {len(body)}\r\n\r\n"
        return (head + body).encode().hex()

    frames = invite("SECRETONE", 4000), invite("SECRETTWO", 4002)
    shown = (
        run("diff", *frames).stdout + run("diff", *frames, "--format", "json").stdout + run("decode", frames[0]).stdout
    )
    assert "audio 4002" in shown and "SECRET" not in shown and b"SECRET".hex() not in shown.replace(" ", "")


def test_the_tree_has_a_hex_pane_and_a_long_payload_has_its_own_offsets():
    frame = rsd(bytes(range(65, 105)))
    lines = [line.strip() for line in run("decode", frame.hex()).stdout.splitlines()]
    assert "32  61 62 63 64 65 66 67 68                           abcdefgh" in lines
    pane = lines[lines.index("bytes of rssp1") + 1 : -1]
    assert [line.split()[0] for line in pane] == ["0", "16", "32", "48"]
    assert bytes.fromhex("".join(line.split("  ", 1)[1][:48] for line in pane)) == frame
    assert "gal starts at byte 20" in run("decode", rsd(gal(report())).hex()).stdout


def test_a_line_that_cuts_a_payload_says_how_to_see_it_whole():
    payload = bytes(range(40))
    cut, whole = (run("decode", rsd(payload).hex(), "--format", "line", *more) for more in ([], ["--whole"]))
    assert "--whole" in cut.stderr and payload.hex() not in cut.stdout
    assert payload.hex() in whole.stdout and "--whole" not in whole.stderr
