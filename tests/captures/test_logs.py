"""Text logs with times, raw dumps of a serial line, C arrays and `xxd -p`."""

import io
import json
import random
from datetime import datetime, timedelta
from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

import railgram
from railgram.captures import layouts
from railgram.captures.registry import family_named
from railgram.protocols import rssp1
from railgram.schema import InputError
from tests.support import run, shared

START = datetime(2025, 3, 3, 8)
ALE = "000b011a0003010457a0100000"
GAL = "01020100000302000012000000000000000700c8ffffffffffffffff14000b0009020900005500000000"


def frame(number, source=1, destination=2, data=b"\x07\0\0\0"):
    fields = {"source_address": source, "destination_address": destination, "sequence_number": number}
    return rssp1.encode(rssp1.RSD(**fields, SVC_1=1, SVC_2=2, user_data=data))


def read(text, **options):
    reading = railgram.read(io.BytesIO(text if isinstance(text, bytes) else text.encode()), **options)
    return list(reading), {finding.code: finding.message for finding in reading.warnings}


def frames_of(records):
    return [record.layers[0].data for record in records]


def moment(record):
    return record.time.astimezone().replace(tzinfo=None)


@pytest.mark.parametrize(
    ("form", "ends"),
    [
        ("2025-03-03 08:00:00.250 RX {spaced}", "remote local"),
        ("2025/3/3 8:00:00,250 [INFO] COM3 Send(26 bytes): {spaced}", "local COM3"),
        ("2025年3月3日 上午 8:00:00:250 接收：{spaced}", "remote local"),
        ("[2025-03-03T08:00:00.250] 发 len 26 {packed}", "local remote"),
        ("TX [20250303 08:00:00.250] {packed}  # 主机", "local remote"),
        ("2025-03-03 08:00:00.250 {spaced}", "None None"),
        ('17,"2025-03-03 08:00:00.250",收,26,"{spaced}",OK', "remote local"),
        ("17\t{packed}\t2025-03-03 08:00:00.250", "None None"),
        ("2025-03-03 08:00:00.250 192.0.2.1:50 -> 192.0.2.2:60 {spaced}", "192.0.2.1:50 192.0.2.2:60"),
        ("2025-03-03 08:00:00.250 [1234] DEBUG uart.c:88 Recv[26]: {spaced} CRC OK", "remote local"),
        ("2025-03-03 08:00:00.250 sent in time (26) {spaced}  |....ab..|", "local remote"),
        ('"2025-03-03","08:00:00.250",CH2,TX,{packed}', "local CH2"),
        ("2025年03月03日 08时00分00.250秒 B网 接收 {spaced}", "B网 local"),
        ("{spaced},2025-03-03 08:00:00.250,OK", "None None"),
        ("03-Mar-2025 08:00:00.250 \x1b[1;32mRX\x1b[0m {spaced}\x1b[K", "remote local"),
        ("Mar  3, 2025 08:00:00.250000000 {spaced}", "None None"),
        ("2025-03-03 08:00:00.250 RX {spaced}\0 the heartbeat, which the interlocking repeats", "remote local"),
        ("20250303080000250 {spaced}", "None None"),
        ("20250303_080000.250 RX {spaced}", "remote local"),
        ("{unix:.3f} RX {spaced}", "remote local"),
        ("{unix_ms},TX,{packed}", "local remote"),
        ("[2025-03-03 08:00:00.250]\nRX：{spaced}\n", "remote local"),
        ("2025-03-03 08:00:00.250 RX {start}\n      {rest}", "remote local"),
        ("[2025-03-03 08:00:00.250]# RECV HEX>\n\n{spaced} \n", "remote local"),
        ("[2025-03-03 08:00:00.250]# RECV HEX>\n{spaced} \n", "remote local"),
        ("[2025-03-03 08:00:00.250]# SEND HEX TO 192.0.2.7 :7788>\n{spaced}\n", "local 192.0.2.7:7788"),
        ("[2025-03-03 08:00:00.250]# RECV HEX FROM 192.0.2.7 :7788>\n{spaced}\n", "192.0.2.7:7788 local"),
        ("[2025-03-03 08:00:00.250]# RECV HEX/26 from SERVER <<<\n{spaced}\n", "remote local"),
        ("[2025-03-03 08:00:00.250]# SEND HEX/26 >>>\n{spaced}\n", "local remote"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "gb18030", "utf-16"])
def test_a_logged_line_gives_its_frame_time_and_direction(form, ends, encoding):
    data, unix = frame(1), START.timestamp() + 0.25
    parts = {"spaced": data.hex(" ").upper(), "packed": data.hex(), "start": data[:16].hex(), "rest": data[16:].hex()}
    (record,), warnings = read((form.format(**parts, unix=unix, unix_ms=round(unix * 1000)) + "\n").encode(encoding))
    assert (record.layers[0].data, record.findings, warnings) == (data, [], {})
    assert moment(record) == START + timedelta(seconds=0.25)
    assert f"{record.source} {record.destination}" == ends


@pytest.mark.parametrize(
    ("first", "second", "separator"),
    [
        ("0.000 RX", "1.000 RX", " "),
        ("0.250000,", "1.250000,", ""),
        ("[123456.5]", "[123457.5]", " "),
        ("08:00:59", "08:01:00", ":"),
    ],
)
def test_other_times_without_a_date(first, second, separator):
    lines = (f"{time} {frame(n).hex(' ').replace(' ', separator)}\n" for n, time in enumerate((first, second)))
    records, warnings = read("".join(lines))
    assert (frames_of(records), list(warnings)) == ([frame(0), frame(1)], ["log.no_dates"])
    assert records[1].time_ns - records[0].time_ns == 10**9
    assert ("read as seconds" in warnings["log.no_dates"]) == (":" not in first)


@pytest.mark.parametrize("time", ["59:58.0", "2025/3/3 8:00", "1.74099E+12", "45719.333449", "080059.250"])
def test_a_time_that_a_spreadsheet_has_spoilt_loses_no_frame(time):
    (record,), warnings = read(f"{time},RX,{frame(1).hex()}\n")
    assert (record.layers[0].data, record.time_ns, list(warnings)) == (frame(1), None, ["log.bad_time"])


def test_info_gives_the_time_span_of_a_log(tmp_path):
    (log := tmp_path / "line.log").write_text("".join(f"2025-03-03 08:00:0{n} RX {frame(n).hex()}\n" for n in range(3)))
    assert json.loads(run("info", log, "--format", "json").stdout)["duration_s"] == 2
    assert " 0 frames" not in run("info", log).stdout


def test_a_log_without_dates_runs_past_midnight():
    records, warnings = read(f"[23:59:59.900]收←◆{frame(1).hex(' ')} \n[00:00:00.150]发→◇{frame(2).hex(' ')} □\n")
    assert records[1].time_ns - records[0].time_ns == 250_000_000
    assert [str(record.source) for record in records] == ["remote", "local"]
    assert list(warnings) == ["log.no_dates"]


def test_seconds_since_a_start_and_a_direction_with_no_time():
    records, warnings = read(f"[   12.500] {frame(1).hex()}\n[   12.750] {frame(2).hex()}\nTX: {frame(3).hex()}\n")
    assert (records[1].time_ns - records[0].time_ns, list(warnings)) == (250_000_000, ["log.no_dates"])
    assert (records[2].time_ns, str(records[2].source), len(frames_of(records))) == (None, "local", 3)


def test_a_line_with_a_direction_and_little_or_no_hex_is_never_dropped():
    lines = ["RX timeout", f"RX {frame(1).hex()}", "TX 01 8O", "发→◇hello□", "# RECV HEX>"]
    (_, slip), warnings = read("".join(f"[2025-03-03 08:00:00.250] {line}\n" for line in lines).replace("] #", "]#"))
    assert slip.findings[0].code == "hex.bad_character"
    assert "no frame: 3 (the first is line 1)" in warnings["hex.no_frame"]


def test_titles_and_totals_of_a_log_are_no_errors():
    lines = [
        "sep=,",
        "Line 2 (depot)",
        ",,,",
        f"08:00:00.250,RX,{frame(1).hex()}",
        "-----",
        "Total,1",
        "frame 2: " + ALE,
    ]
    (_, other), warnings = read("\n".join(lines))
    assert ("no frame: 5 " in warnings["hex.no_frame"], other.findings[0].code) == (True, "hex.bad_character")


def test_two_channels_of_one_log_repeat_nothing():
    log = "".join(f"08:00:0{n}.000 CH{channel} RX {frame(n).hex()}\n" for n in range(5) for channel in (1, 2))
    assert "link.repetition" not in run("check", "-", stdin=log).stdout


@pytest.mark.parametrize("separator", ["", " ", ", 0x"])
def test_only_the_ends_of_a_long_line_are_searched_for_words(separator):
    frames = [frame(number) for number in range(99)]
    data = "".join(f"{separator}{byte:02x}" for byte in b"".join(frames))
    for form in ("08:00:00.250 RX {}", "08:00:00.250 RX {} # done", "{};08:00:00.250;RX")[
        : 2 if "," in separator else 3
    ]:
        assert frames_of(read(form.format(data))[0]) == frames
    (slip, _), _ = read(f"08:00:00.250 RX {data[:2000]}?{data[2000:]}\n{ALE}")
    assert "column 2017" in slip.findings[0].message


def test_noise_that_announces_long_frames_is_not_checked_at_every_byte():
    long, codec = frame(3, data=bytes(3000)), type(family_named("rssp1").codec)
    with mock.patch.object(codec, "recognise", autospec=True, side_effect=codec.recognise) as checks:
        records, _ = read(b"\x01\x80" * 30_000 + frame(1) + frame(2) + long)
    assert frames_of(records) == [frame(1), frame(2), long]
    assert sum(len(call.args[1]) for call in checks.call_args_list) < 100_000


def test_three_bytes_with_colons_are_no_time():
    data = bytes.fromhex("001122334455")
    records, _ = read("00:11:22 33:44:55\n00:11:22:33:44:55\n")
    assert [(record.time_ns, record.findings[0].found) for record in records] == [(None, data.hex())] * 2


@given(st.randoms(), st.integers(1, 60))
def test_each_direction_is_joined_and_cut_however_it_was_logged(chance, longest):
    sent = {
        way: [frame(n, *ends, chance.randbytes(n)) for n in range(1, 9)]
        for way, ends in (("RX", (1, 2)), ("TX", (2, 1)))
    }
    left, lines = {way: b"".join(frames) for way, frames in sent.items()}, []
    while ways := [way for way in left if left[way]]:
        way, size = chance.choice(ways), chance.randint(1, longest)
        lines.append(f"{START + timedelta(microseconds=len(lines) + 1)} {way} {left[way][:size].hex(' ')}")
        left[way] = left[way][size:]
    records, warnings = read("\n".join(lines))
    for way, source in (("RX", "remote"), ("TX", "local")):
        assert frames_of(record for record in records if str(record.source) == source) == sent[way]
    assert not warnings and [record.frame for record in records] == sorted(record.frame for record in records)


def test_text_slips_and_impossible_times_are_all_accounted_for():
    lines = [
        "时间,方向,数据",
        "2025-03-03 08:00:00.000 port opened, retry 10",
        f"2025-03-03 08:00:00.250 RX {frame(1).hex(' ')}",
        "[2025-03-03 08:00:00.300]# RECV ASCII>",
        "cafe",
        "",
        f"2025-03-03 08:00:00.500 RX {frame(2).hex(' ').replace('80', '8O', 1)}",
        f"2025-13-45 08:00:00.750 RX {frame(3).hex(' ')}",
    ]
    (first, slip, untimed), warnings = read("\n".join(lines))
    assert frames_of([first, untimed]) == [frame(1), frame(3)] and untimed.time_ns is None
    assert slip.findings[0].message == "line 7, column 32: 'O' is not a hex digit"
    assert "no frame: 3 (the first is line 1)" in warnings["hex.no_frame"]
    assert "line 8" in warnings["log.bad_time"]


def test_a_logged_datagram_or_damaged_frame_is_still_decoded():
    damaged = ALE.replace("57a0", "57a1")
    records, _ = read(f"{ALE}\n08:14:07.400 {damaged}\n{ALE}\n08:14:08.000 RX {GAL}\n")
    assert [(r.frame, r.layers[0].codec, r.has_error, r.time_ns is not None) for r in records] == [
        (1, "rssp2", False, False),
        (2, "rssp2", True, True),
        (3, "rssp2", False, False),
        (4, "gal", False, True),
    ]


@pytest.mark.parametrize("count", [40, 6000])
def test_a_raw_dump_may_start_inside_a_frame_and_hold_noise(count):
    frames = [frame(number) for number in range(count)]
    damaged = frames[20][:-1] + b"?"
    noise = b"\x01\x80" + random.Random(1).randbytes(300)
    dump = b"".join([frames[0][7:], *frames[1:10], noise, *frames[10:20], damaged, *frames[21:], frames[0][:9]])
    records, warnings = read(dump)
    assert frames_of(records) == [*frames[1:20], damaged, *frames[21:]]
    assert [record.frame for record in records if record.has_error] == [20]
    assert "28 bytes before the first frame or after the last" in warnings["serial.partial_frame"]
    assert "302 bytes between frames belong to none; places: 1 (first at byte 253)" in warnings["serial.noise"]


def test_other_binary_files_are_refused():
    with pytest.raises(InputError, match="dump of a serial line"):
        read(random.Random(2).randbytes(3_000_000))


def test_an_own_layout_is_found_in_a_dump(tmp_path):
    layout = tmp_path / "beacon.py"
    layout.write_text(
        "from railgram.captures import layouts\n"
        "from railgram.schema import Message, number\n"
        "class Beacon(Message):\n"
        '    start: int = number(16, "帧头", legal=0xAA55)\n'
        '    number: int = number(8, "序号")\n'
        "layouts.register(Beacon)\n",
        "utf-8",
    )
    dump = tmp_path / "line.bin"
    dump.write_bytes(b"\x55\0" + b"".join(b"\xaa\x55" + bytes([number]) for number in range(5)))
    result = run("decode", dump, "--layout", layout, "--as", "beacon", "--format", "json")
    layouts.unregister("beacon")
    assert [json.loads(line)["layers"][0]["fields"]["number"] for line in result.stdout.splitlines()] == [*range(5)]


def test_c_arrays_are_one_frame_each():
    rows = ", ".join(f"{byte:#04x}" for byte in bytes.fromhex(ALE)).replace("0x57", "/* ..#}.... */\n0x57")
    text = f"/* Frame (13 bytes) */\nstatic const unsigned char pkt1[13] = {{\n{rows} /* W.... */\n}};\n"
    text += f"char peer0_0[] = {{ /* Packet 4 */\n{rows} }};\nunsigned int peer_len = 13;\n{ALE}\n"
    records, _ = read(text)
    assert [(record.frame, record.layers[0].data.hex()) for record in records] == [(1, ALE), (2, ALE), (3, ALE)]


def xxd(data):
    return "".join(data[at : at + 30].hex() + "\n" for at in range(0, len(data), 30))


def test_lines_that_xxd_wrapped_are_joined():
    frames, thirty = [frame(number) for number in range(9)], frame(1, data=bytes(8))
    assert frames_of(read(xxd(bytes.fromhex(GAL)) * 2)[0]) == [bytes.fromhex(GAL)] * 2
    assert frames_of(read(xxd(b"".join(frames)))[0]) == frames
    lines = [thirty, thirty[:-1] + b"?", thirty[:-1] + b"!", thirty]
    assert frames_of(read(xxd(b"".join(lines)))[0]) == lines


@pytest.mark.parametrize("width", [16, 32, 1000])
@pytest.mark.parametrize("start", [0, 5])
def test_a_serial_line_that_was_saved_as_hex_without_times(width, start):
    frames = [frame(number) for number in range(9)]
    data = (b"".join(frames[:4]) + b"\x55" + b"".join(frames[4:]))[start:]
    records, warnings = read("\n".join(data[at : at + width].hex(" ") for at in range(0, len(data), width)))
    assert frames_of(records) == frames[bool(start) :] and "1 bytes between" in warnings["serial.noise"]


@pytest.mark.parametrize("name", ["time-dir-hex.txt", "sscom.txt", "netassist.log", "time-hex.txt"])
def test_check_finds_the_silence_in_a_log_and_nothing_else(name):
    path = shared(f"cases/inputs/{name}")
    assert [record.time_ns is not None for record in railgram.read(path)] == [True] * 40
    findings = railgram.check(path).to_json()["findings"]
    assert {each["code"] for each in findings if each["severity"] != "info"} == {"link.timeout", "link.deletion"}
