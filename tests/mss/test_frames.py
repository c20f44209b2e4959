import json
import random
import re
from struct import pack

import pytest

from railgram import captures
from railgram.captures.encoding import encode_record
from railgram.protocols import mss
from railgram.protocols.mss.codec import CODEC
from railgram.schema import DecodeError, EncodeError, InputError
from tests.fuzz.promises import can_be_shown
from tests.mss import building as b
from tests.support import run, shared

every_message = pytest.mark.parametrize(("name", "data"), b.EVERY_MESSAGE.items(), ids=b.EVERY_MESSAGE)


def only_record(data, **options):
    (record,) = captures.read(data, **options)
    return record


def codes(data, **options):
    return [(finding.code, finding.severity, finding.field) for finding in CODEC.inspect(data, options).findings]


def test_the_crc_is_that_of_mpeg_2():
    assert b.mpeg2(b"123456789") == mss.terms.CRCS["mpeg-2"].compute(b"123456789") == 0x0376E6E7


def test_the_examples_of_the_note_encode_to_their_bytes():
    examples = re.findall(r"`((?:aa|ff)[0-9a-f]{30,})`", shared("spec/cbtc-maintenance.md").read_text("utf-8"))
    assert len(examples) == 8
    for data in map(bytes.fromhex, examples):
        assert codes(data) == []
        assert mss.encode(mss.decode(data)) == data


@every_message
@pytest.mark.parametrize("options", [{}, b.SIZES], ids=["unsized", "sized"])
def test_every_message_is_found_and_written_back(name, data, options):
    assert len(b.EVERY_MESSAGE) == 28
    record = only_record(data, **options)
    assert (record.layers[0].message.message_name, record.findings) == (name, [])
    can_be_shown(record)
    assert encode_record(json.loads(json.dumps(record.to_json())), {}).data == data
    assert mss.encode(mss.decode(data, **options)) == data
    tree = mss.as_construct(**options)
    assert tree.build(tree.parse(data)) == data


def test_values_lie_where_the_tables_put_them():
    frame = mss.decode(b.vobc(9, train=0xABC, cab=2, causes=0x10, other=b"own"))
    report, own = frame.messages
    assert (frame.train_number, frame.cab, frame.sequence, own.content) == (0xABC, 2, 9, b"own")
    assert (report.speed_kmh, report.emergency_brake, report.emergency_brake_causes) == (60, 1, 0x10)
    assert (report.atp_stop_error, report.ato_stop_error, report.ats_id, report.ci_id) == (-12, 127, 4, 6)
    (ups,) = mss.decode(b.ups_status(1)).upses
    assert [place + 1 for place, alarm in enumerate(ups.alarm) if alarm] == [1, 4, 5, 8, 9]
    assert "220.5" in run("decode", b.ups_status(1).hex()).stdout
    power = mss.decode(b.power_status(1))
    assert (power.input_value, power.alarm, power.module_types[0].modules[0].module_alarm) == (
        [22000],
        [1, 0, 1],
        [0, 1],
    )
    assert mss.decode(b.switch_current(1)).curves[0].current == [450, 120, 0]


def test_padding_of_a_bit_list_is_kept_and_not_checked():
    data = b.power_status(1, alarms=0b11000101)
    assert (codes(data), mss.decode(data).alarm, mss.encode(mss.decode(data))) == ([], [1, 0, 1], data)


ALTERNATIVES = [
    *((b.zc_status(1, crc=crc), {"mss_crc": name}) for name, crc in b.CRCS.items()),
    (b.zc_status(1, first=1), {"mss_crc_range": "other"}),
    (b.wayside(0x50, bytes(4), b.CRCS["zlib"], 3), {"mss_crc": "zlib", "mss_crc_range": "other"}),
    (b.monitor(b"\x10", bytes(4), first=5), {"mss_layout": "monitor", "mss_crc_range": "other"}),
    (b.switch_current(1, b"\7", ordinary=True), {"mss_layout": "monitor", "mss_trailer": "ordinary"}),
    (b.switch_current(1, b"\7", crc=b.CRCS["bzip2"]), {"mss_layout": "monitor", "mss_crc": "bzip2"}),
    (b.vobc(1, first=0), {"mss_vobc_crc": "start"}),
    (b.vobc(1, first=3, crc=b.CRCS["zlib"]), {"mss_crc": "zlib", "mss_vobc_crc": "source"}),
    (b.vobc(1, short=True), {"mss_report": "short", "mss_vobc_crc": "report"}),
    (b.vobc(1, short=True, crc=b.CRCS["zlib"]), {"mss_crc": "zlib", "mss_report": "short", "mss_vobc_crc": "report"}),
]


@pytest.mark.parametrize(("data", "options"), ALTERNATIVES)
def test_an_alternative_is_named_and_written_back(data, options):
    record = only_record(data)
    (finding,) = record.findings
    assert (finding.code, finding.severity, mss.reading(data)) == ("mss.other_reading", "info", options)
    assert all(f"{name}={value}" in finding.message for name, value in options.items() if name != "mss_layout")
    assert encode_record(record.to_json(), {}).data == mss.encode(mss.decode(data)) == data
    assert codes(data, **options) == []


def test_a_selected_reading_is_the_only_one():
    assert codes(b.zc_status(1), mss_crc="zlib") == [("mss.bad_checksum", "error", "crc")]
    assert codes(b.vobc(1, first=0), mss_vobc_crc="count") == [("mss.bad_checksum", "error", "crc")]
    with pytest.raises(DecodeError):
        mss.decode(b.EVERY_MESSAGE["monitor_heartbeat"], mss_layout="wayside")


def test_an_edited_frame_takes_the_reading_that_it_is_given():
    data = b.zc_status(1, crc=b.CRCS["zlib"])
    edited = mss.decode(data).replace(sequence=2)
    assert mss.encode(edited) == b.zc_status(2)
    assert mss.encode(edited, **mss.reading(data)) == b.zc_status(2, crc=b.CRCS["zlib"])


def test_a_last_crc_of_no_known_range_warns_only_if_the_reports_own_is_right():
    data = b.vobc(1, first=7)
    assert codes(data) == [("mss.unchecked_crc", "warning", "crc")]
    assert encode_record(only_record(data).to_json(), {}).data == data
    spoilt = data[:40] + b"\1" + data[41:]
    assert {field for _, severity, field in codes(spoilt) if severity == "error"} == {"report_crc", "crc"}


@pytest.mark.parametrize("station", [0x2000, 0x4019, 0x5000, 0x7001, 0x9100])
@pytest.mark.parametrize("kind", [b"\x10", b"\x50"])
def test_a_station_code_that_looks_like_a_type_is_still_the_monitors(station, kind):
    data = b.monitor(kind, bytes(4) if kind == b"\x10" else pack(">IH", 1, 0), station)
    assert (mss.decode(data).station_code, codes(data)) == (station, [])


def test_unlisted_values_and_impossible_dates_warn():
    assert codes(b.zc_status(1, redundancy=1)) == [("mss.illegal_value", "warning", "redundancy_state")]
    assert codes(b.zc_status(1, time=bytes([25, 2, 29, 0, 0, 0]))) == [("mss.impossible_date", "warning", "day")]
    assert codes(b.zc_status(1, time=bytes([24, 2, 29, 23, 59, 59]))) == []
    assert codes(b.zc_status(1, time=bytes([24, 4, 31, 0, 0, 0]))) == [("mss.impossible_date", "warning", "day")]
    three_for_dc = b.monitor(b"\x40\x42", pack(">IH", 1, 2) + b.TIME + pack(">BBB3HI", 0, 1, 3, 0, 0, 0, 1))
    assert ("mss.curve_mismatch", "warning", "curve_count") in codes(three_for_dc)


def test_an_unknown_type_is_refused_unless_it_is_registered():
    data = b.wayside(0x61, b"own")
    assert [finding.code for finding in only_record(data).findings] == ["mss.unknown_type"]
    record = only_record(data, mss_extension_types=[0x61])
    assert (record.layers[0].message.content, encode_record(record.to_json(), {}).data) == (b"own", data)


def test_sizes_may_be_given_for_each_device():
    sizes = {"mss_yard_bytes": {"6": 4, "0x07": 1}, "mss_io_bytes": 2}
    six, seven, other = (mss.decode(b.ci_status(1, ci), **sizes) for ci in (6, 7, 8))
    assert (six.yard_data, six.private, seven.io_data, seven.private) == (b"\1\2\3\4", b"", b"\2\3", b"\4\5\6")
    assert (other.yard_data, other.data) == (None, b"\1\2\3\4\5\6")
    assert codes(b.ci_status(1), mss_yard_bytes=7, mss_io_bytes=0)[0] == ("mss.bad_length", "error", "frame_length")


@pytest.mark.parametrize(
    "options",
    [
        {"mss_crc": "crc32"},
        {"mss_yard_bytes": 3},
        {"mss_leu_devices": -1},
        {"mss_leu_devices": {"five": 1}},
        {"mss_extension_types": [256]},
    ],
)
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(InputError, match=next(iter(options))):
        list(captures.read(b.ack(0x21, 1), **options))


def test_what_the_standard_does_not_show_is_not_made_up():
    frame = mss.decode(b.EVERY_MESSAGE["monitor_versions"])
    with pytest.raises(EncodeError, match="unread"):
        mss.encode(frame.replace(unread=None))
    assert mss.encode(mss.wayside.AtsAlarms(time=frame.time)) == b.ats_alarms(1)


def test_frames_that_share_a_datagram_are_parted_even_if_one_is_damaged():
    frames = list(b.EVERY_MESSAGE.values())
    assert mss.split(b"".join(frames)) == frames
    frames[1] = frames[1][:20] + b"\x77" + frames[1][21:]
    assert mss.split(b"".join(frames)) == frames


@every_message
def test_a_snapped_frame_has_no_finding(name, data):
    for kept in range(14, len(data), 5):
        assert CODEC.inspect_start(data[:kept], len(data) - kept, {}).findings == []


def test_other_traffic_with_the_same_marker_and_length_is_left_alone(tmp_path):
    rng, sent = random.Random(1), []
    for number in range(3000):
        body = rng.choice([b"", b"\x20", b"\x70", b"\0\5\x50", b"\1"]) + rng.randbytes(rng.randrange(14, 60))
        head = pack(">BH", rng.choice([0xAA, 0xFF]), len(body) + rng.choice([1, 4]))
        sent.append((number, f"192.0.2.{number % 250 + 1}", b.MSS, head + body + rng.choice([b"\x55", b"\xaa"])))
    found = [record for record in captures.read(b.capture(tmp_path / "other.pcapng", sent)) if record.layer("mss")]
    assert found == []
