"""A label says what the standard says, and nothing of what was not sent."""

import pytest

from railgram import captures
from railgram.protocols import cbtc
from railgram.protocols.cbtc import ats_records, ats_vobc
from railgram.protocols.cbtc.codec import ATS_CODEC, GAL_CODEC
from railgram.schema import DecodeError
from railgram.schema.summaries import Audience
from tests.dissectors.support import datagram, in_rsd, stream_frames, write_frames
from tests.support import json_lines, kernel_mode, run, vectors

DISPLAY = bytes.fromhex(
    "dfdf00000000000000019009030100010302000101ffffffff00000001140000000100000001010100220201000100013030303107e8"
    "01020304050006010000000100081800000001020000fdfd"
)
WIDE_DWELL = bytes.fromhex(
    "02040000000100000002000000000000000100c8ffffffffffffffff010044004202030000000100010000000000000000000000000001"
    "000100010001000120204142550000000000000005000000050000001eaa0000aa0000000033aaff00000000"
)


def display(device_type, code, profile="dbj50"):
    frame = cbtc.decode(DISPLAY).replace(interface_type=None, cycle_ms=1000)
    device = ats_records.Device(device_type=device_type, device_id=1, colour_code=bytes.fromhex(code))
    frame.messages[0].stations[0].devices = [device]
    return cbtc.encode(frame, profile=profile)


def meaning(codec, data, name, **options):
    return next(row.meaning for row in codec.rows(codec.inspect(data, options), Audience()) if row.name == name)


@pytest.mark.parametrize(
    ("device_type", "code", "profile", "words"),
    [
        (0x18, "0000", "dbj50", "not valid: the restriction's state is unknown"),
        (0x18, "b005", "camet", "not valid: the restriction's state is unknown"),
        (0x18, "0100", "dbj50", "valid, atp_tsr_state=none, tsr_speed=no value"),
        (0x18, "b505", "camet", "valid, ci_tsr_state=in force, atp_tsr_state=in force, tsr_speed=45 km/h"),
        (0x18, "b1", "dbj50", "valid, atp_tsr_state=in force, not sent: tsr_speed"),
        (0x11, "04", "dbj50", "locked, not sent: axle_counter_reset arb_fault od_occupancy"),
        (0x11, "00000001", "camet", "axle_counter_reset=not reset or default, od_occupancy=illegal"),
        (0x14, "10000080", "dbj50", "position=normal, not sent: od_occupancy"),
        (0x54, "", "dbj50", "not sent: comm_fault door_state"),
        (0x41, "18", "dbj50", "colour=12 (reserved)"),
    ],
)
def test_colour_code(device_type, code, profile, words):
    assert meaning(ATS_CODEC, display(device_type, code, profile), "colour_code") == words


@pytest.mark.parametrize("order", ["little", "big"])
@pytest.mark.parametrize("device_type", [0x11, 0x14])
def test_only_occupancy_01_is_warned_of(device_type, order):
    for value in range(4):
        code = cbtc.colour_code(device_type, order, od_occupancy=value, locked=1, comm_fault=1, arb_fault=1)
        findings = ATS_CODEC.inspect(display(device_type, code.hex()), {"colour_order": order}).findings
        assert [(f.code, f.severity) for f in findings] == [("ats-ats.illegal_value", "warning")] * (value == 1)


def test_dwell_time_is_as_wide_as_the_length_shows():
    result = run("decode", "--profile", "dbj50", WIDE_DWELL.hex(), "--format", "json")
    (record,) = json_lines(result)
    assert (record["layers"][0]["fields"]["messages"][0]["dwell_time"], record["findings"]) == (30, [])
    assert run("encode", "-", stdin=result.stdout).stdout.strip() == WIDE_DWELL.hex()
    assert cbtc.decode(WIDE_DWELL, dwell_bytes=None).messages[0].dwell_time == 30
    with pytest.raises(DecodeError, match="message_length"):
        cbtc.decode(WIDE_DWELL, dwell_bytes=2)


def test_two_stray_bytes_are_not_a_wide_dwell_time():
    narrow = cbtc.encode(cbtc.decode(WIDE_DWELL, dwell_bytes=4))
    layer = GAL_CODEC.inspect(WIDE_DWELL[:33] + narrow[33:] + bytes(2), {})
    assert ([finding.field for finding in layer.findings], layer.message.messages[0].dwell_time) == (
        ["message_length"],
        30,
    )


@pytest.mark.parametrize("mode", ["slow", "interpreted"])
def test_kernels_read_both_widths_and_the_illegal_occupancy(tmp_path, mode):
    narrow = cbtc.encode(cbtc.decode(WIDE_DWELL, dwell_bytes=4))
    frames = [datagram(in_rsd(data)) for data in (WIDE_DWELL, WIDE_DWELL, narrow, narrow) * 2]
    frames += stream_frames([display(0x11, code) for code in ("00000002", "00000002", "00000001") * 2])
    with kernel_mode(mode):
        records = list(captures.read(write_frames(tmp_path / "a.pcapng", frames)))
    assert [record.layers[-1].message.messages[0].dwell_time for record in records[:8]] == [30] * 8
    assert [len(record.layers[-1].findings) for record in records] == [0] * 8 + [0, 0, 1] * 2


@pytest.mark.parametrize(("alarms", "codes"), [(20, []), (21, ["gal.many_alarms"]), (200, ["gal.many_alarms"])])
def test_dbj50_has_no_limit_on_alarms(alarms, codes):
    faults = dict.fromkeys(("ato", "btm", "hmi", "radar", "tims", "speed_sensor", "accelerometer"), 0xAA) | {
        "atp": 0x55
    }
    alarm = ats_vobc.OnboardAlarm(vid=1, fault_extra=[0] * (alarms - 8), **{f"fault_{n}": v for n, v in faults.items()})
    layer = GAL_CODEC.inspect(cbtc.encode(cbtc.decode(WIDE_DWELL, dwell_bytes=4).replace(messages=[alarm])), {})
    assert (layer.valid, [f.code for f in layer.findings], layer.message.messages[0].fault_atp) == (True, codes, 0x55)


def first_with(name, codec="ats-ats"):
    """A dbj50 vector that has this field, decoded."""
    cases = (case for file in ("cbtc-wayside", "cbtc-train-ground") for case in vectors(file))
    fitting = (c for c in cases if c["codec"] == codec and c.get("options", {}).get("profile", "dbj50") == "dbj50")
    return cbtc.decode(bytes.fromhex(next(c["hex"] for c in fitting if name in dict(c.get("fields", ())))))


@pytest.mark.parametrize(
    ("name", "value", "former", "words"),
    [
        (
            "stop_state",
            0xCC,
            "stopped off the mark",
            "on the mark, not at rest (as printed; probably at rest off the mark)",
        ),
        ("wheel_direction", 1, "forward", "forward or standing"),
        ("atp_cut_out", 0, "否", "no, or not reported"),
        ("comm_state", 2, "通信中断", "not communicating"),
    ],
)
def test_a_train_state_and_the_label_that_older_files_have(name, value, former, words):
    fields = ATS_CODEC.inspect(cbtc.encode(first_with("atp_cut_out")), {}).fields
    train = next(train for station in fields["messages"][0]["stations"] for train in station["trains"])
    train[name] = value
    data = ATS_CODEC.build(fields, {}, strict=True)
    train[name] = former
    assert (meaning(ATS_CODEC, data, name), ATS_CODEC.build(fields, {}, strict=True)) == (words, data)


def test_no_plan_needs_all_seven_bytes():
    frame = first_with("expected_year")
    train = next(train for station in frame.messages[0].stations for train in station.trains)
    train.expected_year, train.expected_month = 0xFFFF, 5
    assert [finding.field for finding in ATS_CODEC.inspect(cbtc.encode(frame), {}).findings] == ["expected_year"]


def test_a_default_or_illegal_value_is_no_quantity():
    packet = cbtc.decode(WIDE_DWELL, dwell_bytes=4)
    command = packet.messages[0]
    command.trip_number = command.next_stop_platform_id = command.arrival_platform_id = command.dwell_time = 0
    data = cbtc.encode(packet, strict=False)
    assert meaning(GAL_CODEC, data, "dwell_time") == "illegal"
    summary = GAL_CODEC.summary(GAL_CODEC.inspect(data, {}), Audience())
    assert "ato command" in summary.lower().replace("_", " ") and "trip" not in summary and "next stop" not in summary
