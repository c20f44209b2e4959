"""Every field of every message, by name, place and width, as a second reading of the standard's tables has them."""

from itertools import count, product

import pytest

from railgram import captures
from railgram.protocols import mss
from tests.mss import building as b
from tests.support import json_lines, leaves, run

# NAME:BYTES gets a value that no neighbour has, NAME:BYTES=HEX that value, and NAME#BYTES is opaque.
TIME = "year:1=19 month:1=c day:1=1f hour:1=17 minute:1=3b second:1=3a"
DEVICES = "sequence:4 device_count:1=2 device_state:1=aa device_state:1=ff redundancy_state:1=99"
SOFTWARE = "software_count:1=2 software_version:4 software_version:4"
VERSIONS = "version_count:2=2 device_id:4 device_version:4 device_id:4 device_version:4 private#3"
YARD = ("yard_state", "yard_sync", "train_tracking", "tsr_state", "traction_power")
ACK, BEAT = "acknowledged_sequence:4", "heartbeat_reserved:4"
FROM_TYPE = {
    "zc_status 20": f"""zc_id:4 {DEVICES} dsu_link:1=ff ats_link:1=33 ci_count:1=1 ci_id:4 ci_link:1=55
        neighbour_count:1=1 neighbour_id:4 neighbour_link:1=aa {SOFTWARE} section_count:1=1 section_id:4
        section_state:1=55 train_count:1=2 train_id:4 train_link:1=aa train_id:4 train_link:1=55 private#2""",
    "dsu_status 90": f"dsu_id:4 {DEVICES} {SOFTWARE} vote_a:1=55 vote_b:1=33 private#1",
    "power_status 30": """station_id:1 sequence:4 input_count:2=2 input_value:2 input_value:2 breaker_count:2=1
        breaker_state:1=1 alarm_count:2=0 output_count:2=1 output_value:2 module_type_count:1=1 module_type:1
        module_count:1=1 module_id:1 module_output_count:2=1 module_output:2 module_state_count:2=2 module_state:1
        module_state:1 module_alarm_count:2=0 private#2""",
    "ups_status 33": """station_id:1 sequence:4 ups_count:1=2 ups_id:1 value_count:2=1 value:4 alarm_count:2=0
        ups_id:1 value_count:2=0 alarm_count:2=0 private#2""",
    "leu_status 80": """station_id:1 sequence:4 leu_count:1=1 leu_id:4 leu_state:1=55 device_state:1 device_state:1
        software_count:1=2 software_version:3 software_version:3 private#2""",
    **dict.fromkeys(("zc_ack 21", "dsu_ack 91", "axle_ack 78", "power_ack 36", "ups_ack 39", "leu_ack 88"), ACK),
}
FROM_LENGTH = {
    "ats_alarms 51": "sequence:4 alarm_count:2=1 device_id:4 alarm_type:1 alarm_parameter:2 private#3",
    "ats_versions 52": f"sequence:4 ats_id:4 {VERSIONS}",
    "ats_yard 53": f"sequence:4 {' '.join(f'{x}_length:2={n} {x}#{n}' for n, x in enumerate(YARD, 1))} private#6",
    "ats_operations 54": """sequence:4 record_count:2=1 record_length:2=8 source_id:4 operation_type:1
        operation_parameters#3 private#2""",
    "ci_status 40": "sequence:4 ci_id:4 yard_data#3 io_data#2 private#1",
    "ci_versions 41": f"sequence:4 ci_id:4 {VERSIONS}",
    **dict.fromkeys(("ats_heartbeat 50", "mss_ats_heartbeat 57", "mss_ci_heartbeat 42"), BEAT),
}
MONITOR = {
    "monitor_heartbeat 10": f"{TIME} {BEAT}",
    "monitor_alarms 20": f"""{TIME} sequence:4 alarm_count:2=1 alarm_type:1=21 device_id:1 {TIME}
        year:1 month:1 day:1 hour:1 minute:1 second:1 alarm_state:1=55 private#2""",
    "track_voltages 30": f"analog_type:1=43 {TIME} sequence:4 voltage_count:2=2 voltage:2 voltage:2 private#4",
    "cable_insulation 40": f"analog_type:1=41 {TIME} sequence:4 device_id:2 insulation:2 private#4",
}
THROW = f"""station_code:2 message_type:1=40 analog_type:1=42 {TIME} sequence:4 device_id:2 {TIME} movement:1=5
    curve_type:1=0 curve_count:1=3 point_count:2=2 current:2 current:2 point_count:2=0 point_count:2=1 current:2
    throw_count:4"""
AXLE = f"""message_type:1=70 {TIME} sequence:4 station_id:2 section_state:1 section_state:1 sensor_state:1
    sensor_state:1 sensor_state:1 device_type_count:2=1 device_state:1 private#2 frame_end:1=aa"""
UNFINISHED = f"""station_code:2 message_type:1=50 {TIME} sequence:4 version_count:2=1 device_id:2 device_version:4
    unread#7"""
REPORT = f"""protocol_version:2 {TIME} driver_number:2 highest_mode:1=4 control_level:1=2 driving_mode:1=1 speed_kmh:2
    brake_trigger_speed_kmh:2 atp_faults:4 atp_self_test:1 device_faults:2 ato_faults:4 platform_id:4
    ato_operation_faults:1 traction_cut:1=1 traction_cut_causes:8 service_brake:1=0 service_brake_causes:4
    emergency_brake:1=1 emergency_brake_causes:4 position_lost:1=0 position_lost_causes:4 brake_fault:1=1
    load_percent:1 map_version:4 atp_version:4 ato_version:4 mmi_version:4 atp_stop_error:1=7e ato_stop_error:1=7f
    check_result#6 zc_id:4 zc_link:1=1 next_zc_id:4 next_zc_link:1=ff ats_id:4 ats_link:1=0 next_ats_id:4
    next_ats_link:1=1 ci_id:4 ci_link:1=0 head_tail_fault:1=1 tms_fault:1=0 active_cab:1=2 train_reserved:10"""
END = "frame_end:1=55"


def laid(table):
    """As (name, value, bytes)."""
    rows, fill = [], count(0x81)
    for word in table.split():
        name, _, rest = word.replace("#", ":").partition(":")
        size, _, value = rest.partition("=")
        data = int(value, 16).to_bytes(int(size)) if value else bytes(next(fill) % 256 for _ in range(int(size)))
        rows.append((name, data.hex() if "#" in word else int.from_bytes(data), data))
    return rows


def packed(rows):
    return b"".join(data for *_, data in rows)


def framed(rows, uncounted, start="aa"):
    return laid(f"frame_start:1={start} frame_length:2={len(packed(rows)) + uncounted:x}") + rows


def crc_row(data, crc, name="crc"):
    return laid(f"{name}:4={crc(data):x}")


def sealed(rows, first, crc, start="aa"):
    rows = framed(rows, 4, start)
    return rows + crc_row(packed(rows)[first:], crc)


def throw_as_printed(crc):
    *covered, private = framed(laid(f"{THROW} private#3"), 4)
    return [*covered, private, *crc_row(packed(covered)[1:], crc), *laid(END)]


def from_train(crc, first, *, short):
    """`first` is None for a CRC of the report's type and content."""
    report = laid(f"report_type:1=ca {REPORT}")
    assert len(packed(report)) == 122
    content = report[1:] if short else report + crc_row(packed(report), crc, "report_crc")
    train = [("source_reserved", 3, b""), ("train_number", 0xABC, b""), ("cab", 2, b"\xea\xf2")]
    rest = "destination_type:1=20 destination_vendor:1 destination_id:2 sequence:4=7fffffff message_count:1=1"
    rows = [*laid("source_type:1=1 source_vendor:1=9"), *train, *laid(rest)]
    rows += laid(f"message_type:1=ca message_length:2={121 if short else 126:x}") + content
    if first is None:
        return framed(rows, 4, "ff") + crc_row(packed(report), crc)
    return sealed(rows, first, crc, "ff")


def every_frame():
    """As (message, rows, the options that are not the usual ones)."""
    monitor = {"mss_layout": "monitor"}
    yield "axle_status", framed(laid(AXLE), 3), {}
    yield "monitor_versions", framed(laid(UNFINISHED), 0), monitor
    groups = (FROM_TYPE, (3, 1), {}), (FROM_LENGTH, (1, 3), {}), (MONITOR, (1, 5), monitor)
    for crc_name, crc in {None: b.mpeg2, **b.CRCS}.items():
        how = {"mss_crc": crc_name} if crc_name else {}
        for (tables, starts, layout), other in product(groups, (False, True)):
            for title, body in tables.items():
                name, code = title.split()
                head = f"station_code:2 message_type:1={code}" if layout else f"message_type:1={code} {TIME}"
                rows = sealed(laid(f"{head} {body} {END}"), starts[other], crc)
                yield name, rows, how | layout | ({"mss_crc_range": "other"} if other else {})
        yield "switch_current", throw_as_printed(crc), how | monitor
        ordinary = sealed(laid(f"{THROW} private#3 {END}"), 1, crc)
        yield "switch_current", ordinary, how | monitor | {"mss_trailer": "ordinary"}
        for (start, first), short in product({None: 15, "start": 0, "source": 3}.items(), (False, True)):
            options = ({"mss_vobc_crc": start} if start else {}) | ({"mss_report": "short"} if short else {})
            yield "vobc", from_train(crc, first, short=short), how | options
        yield "vobc", from_train(crc, None, short=True), how | {"mss_report": "short", "mss_vobc_crc": "report"}


FRAMES = list(every_frame())
USUAL = {name: packed(rows) for name, rows, options in FRAMES if not options.keys() - {"mss_layout"}}


@pytest.mark.parametrize("sizes", [{}, b.SIZES], ids=["unsized", "sized"])
def test_every_field_is_where_its_table_puts_it_in_every_reading(tmp_path, sizes):
    assert len(USUAL) == 28
    path = b.capture(tmp_path / "all.pcapng", b.from_peer(packed(rows) for _, rows, _ in FRAMES))
    given = [word for name, size in sizes.items() for word in ("--option", f"{name}={size}")]
    result = run("decode", path, "--format", "json", *given)
    for (name, rows, options), record in zip(FRAMES, json_lines(result), strict=True):
        assert (mss.decode(packed(rows)).message_name, mss.reading(packed(rows))) == (name, options)
        assert {finding["code"] for finding in record["findings"]} <= {"mss.other_reading"}
        if sizes or name not in ("ci_status", "axle_status", "leu_status"):
            assert list(leaves(record["layers"][0]["fields"])) == [list(row[:2]) for row in rows]
    assert run("encode", "-", stdin=result.stdout).stdout.split() == [packed(rows).hex() for _, rows, _ in FRAMES]


def test_an_operation_too_short_for_its_source_and_type_is_refused():
    body = "sequence:4 record_count:2=1 record_length:2=4 source_id:4 private#2"
    (record,) = captures.read(packed(sealed(laid(f"message_type:1=54 {TIME} {body} {END}"), 1, b.mpeg2)))
    assert (record.findings[0].severity, record.findings[0].field) == ("error", "record_length")


def test_no_damaged_frame_on_a_known_flow_vanishes_or_passes(tmp_path):
    sound = [data for name, data in USUAL.items() if name not in ("axle_status", "monitor_versions", "vobc")]
    sound.append(packed(from_train(b.mpeg2, 0, short=False)))  # In the usual reading no CRC covers a train's header.
    damaged = [
        spoilt
        for data in sound
        for spoilt in (
            *(data[:at] + bytes([data[at] ^ 0x40]) + data[at + 1 :] for at in (*range(8), len(data) - 1)),
            *(data[:2], data[:-1], data + b"\0"),
        )
    ]
    path = b.capture(tmp_path / "damaged.pcapng", b.from_peer([sound[0], *damaged]))
    faulted = {record.frame for record in captures.read(path) if {f.severity for f in record.findings} - {"info"}}
    assert [data.hex() for frame, data in enumerate(damaged, 2) if frame not in faulted] == []
