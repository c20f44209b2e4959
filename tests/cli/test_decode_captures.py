"""Captures as they come from the field: damaged, snapped, joined in mid-stream, in either profile."""

import gzip
import json
import signal
import struct
import subprocess
import sys
from functools import partial
from itertools import pairwise
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from railgram import captures
from railgram.captures import Endpoint
from railgram.captures.io.writer import TcpConnection
from railgram.harness.simulator import TEST_KMAC
from railgram.protocols import cbtc, rssp2
from railgram.protocols.cbtc import ats_ats, ats_records, ats_stream, zc_vobc
from railgram.protocols.cbtc.codec import ATS_CODEC
from railgram.protocols.rssp2 import stream as rssp2_stream
from railgram.protocols.rssp2.packets import SCHEMA as RSSP2
from railgram.schema.cutting import Cutter
from railgram.schema.generate.examples import example
from railgram.schema.generate.strategies import damaged, encoded
from tests.cli.frames import (
    KEYS,
    START_NS,
    TRAIN,
    ZC,
    datagrams,
    ec_data,
    gal,
    handshake,
    message_of,
    position,
    rsd,
    segments,
    write_capture,
)
from tests.support import RAILGRAM, ROOT, complaints, json_lines, kernel_mode, run


@pytest.fixture
def read(tmp_path):
    return lambda frames, **options: list(captures.read(write_capture(tmp_path / "c.pcapng", frames), **options))


def codes(records):
    return [[finding.code for finding in record.findings] for record in records]


def test_a_damaged_frame_is_reported_and_the_rest_decoded(read):
    good = rsd(position())
    records = read(datagrams(good, good[:-1] + b"\0", b"\x07" + good[1:], good[:40], good))
    assert [record.findings[0].field if record.findings else None for record in records] == [
        None,
        "CRC16",
        "interaction_class",
        "safety_data_length",
        None,
    ]
    assert records[1].layers[1].codec == "gal"


def test_frames_joined_in_a_datagram_each_give_a_record(read):
    records = read(datagrams(rsd(b"ab", 1) + rsd(b"cd", 2) + rsd(b"ef", 3)[:-1] + b"?"))
    assert [(r.frame, r.layers[0].message.user_data, r.has_error) for r in records] == [
        (1, b"ab", False),
        (1, b"cd", False),
        (1, b"ef", True),
    ]


def test_private_user_data_is_no_error_even_if_it_starts_like_gal(read):
    records = read(datagrams(rsd(b"\x01\x02" + bytes(range(60)))))
    assert ([layer.codec for layer in records[0].layers], records[0].findings) == (["rssp1"], [])


def test_a_payload_of_one_byte_is_called_so():
    assert "| 1 byte 61" in run("decode", rsd(b"a").hex(), "--format", "line").stdout


def test_a_wrong_gal_length_on_a_known_link_is_an_error(read):
    assert read(datagrams(rsd(position()), rsd(position() + b"\0")))[1].findings[0].field == "data_length"


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_a_snapped_frame_is_never_called_bad(tmp_path, transport):
    payloads = [(rsd if transport == "udp" else ec_data)(position(sequence=n), n) for n in (1, 2, 3)]
    frames = (datagrams if transport == "udp" else segments)(*payloads)
    body = b"".join(struct.pack("<IIII", n, 0, 130, len(frame)) + frame[:130] for n, frame in enumerate(frames))
    (tmp_path / "s.pcap").write_bytes(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 130, 1) + body)
    records = list(captures.read(tmp_path / "s.pcap"))
    assert codes(records) == [["capture.snapped"]] * 3
    assert [record.layer("gal").message.sequence for record in records] == [1, 2, 3]
    for form in ("line", "tree", "json"):
        result = run("decode", tmp_path / "s.pcap", "--format", form)
        assert (result.exit_code, result.stdout.count("cut by snap length")) == (0, 3)


def test_each_link_gets_its_own_profile(read, tmp_path):
    hello = gal(zc_vobc.RegistrationRequest(request=0x55))
    records = read(datagrams(*map(rsd, (hello, position("camet"), position("dbj50", source_id=9), hello))))
    chosen = [(r.layers[1].options["profile"], r.layers[1].notes["profile_basis"]) for r in records]
    assert chosen == [("dbj50", "assumed"), ("camet", "inferred"), ("dbj50", "inferred"), ("camet", "inferred")]
    assert codes(records) == [[]] * 4
    assert "camet (inferred)" in run("info", tmp_path / "c.pcapng").stdout


def test_one_packet_of_the_other_layout_is_a_fault_but_three_are_a_change(read):
    records = read(datagrams(*(rsd(position(p)) for p in ["camet", "dbj50", "camet", *["dbj50"] * 4])))
    assert [record.has_error for record in records] == [False, True, False, True, True, False, False]


def test_a_given_profile_is_not_second_guessed(read):
    assert read(datagrams(rsd(position("camet"))), profile="dbj50")[0].findings[0].field == "message_length"


def test_a_stream_joined_in_mid_packet_is_not_fooled_by_a_look_alike(read):
    decoy = ec_data(b"decoy", 99)
    stream = b"".join(ec_data(b"x" + decoy + b"y", n) for n in (1, 2, 3))
    records = read(segments(stream[12:60], stream[60:]))
    assert [record.layers[0].message.SN for record in records] == [2, 3]
    assert codes(records) == [["capture.skipped_bytes"], []]


def test_a_hole_loses_only_the_packets_that_it_touches(read):
    stream = b"".join(ec_data(bytes(22), n) for n in range(1, 6))
    frames = segments(*(stream[at : at + 45] for at in range(0, len(stream), 45)))
    records = read([frames[0], frames[1], frames[1], *frames[3:]])
    assert [record.layers[0].message.SN for record in records] == [1, 4, 5]
    assert codes(records)[1] == ["capture.partial_frame", "capture.gap", "capture.skipped_bytes"]


def test_a_damaged_header_in_a_stream_is_reported_and_passed(read):
    bad = bytearray(ec_data(b"two", 2))
    bad[4] ^= 1
    records = read(segments(ec_data(b"one", 1), bytes(bad), ec_data(b"three", 3), ec_data(b"four", 4)))
    assert [record.findings[0].field if record.findings else None for record in records] == [
        None,
        "checksum",
        None,
        None,
    ]


def test_macs_verify_when_the_capture_missed_the_syn_or_a_links_handshake(read):
    request, confirm = handshake()
    outward = segments(request, *(ec_data(b"data", n, **KEYS) for n in range(1, 40)))
    second_link = segments(ec_data(b"data", 39, **KEYS), source=Endpoint("198.51.100.1", 40124))
    stranger = segments(ec_data(b"data", 1), source=Endpoint("198.51.100.9", 40125))
    frames = [outward[0], *segments(confirm, source=ZC, destination=TRAIN), *outward[1:], *second_link, *stranger]
    records = read(frames, kmac=KEYS["kmac"])
    assert [record.frame for record in records] == list(range(1, 44))
    assert [record.layers[0].notes["mac"] for record in records[1:]] == ["valid"] * 41 + ["unverified"]


def test_a_site_file_names_devices_and_holds_keys(tmp_path):
    request, confirm = handshake()
    report = position(max_front_section=0x1001, max_front_offset=1250, speed=1000)
    outward = segments(request, ec_data(report, 1, **KEYS))
    capture = write_capture(
        tmp_path / "c.pcapng", [outward[0], *segments(confirm, source=ZC, destination=TRAIN), outward[1]]
    )
    site = f"""[keys]\nkmac = "{KEYS["kmac"]}"\n[sections]\n0x1001 = "T1"
        [[devices]]\nname = "train\\u001b[2J 12"\nname_zh = "12号车"\nid = 0x02000012\n"""
    (tmp_path / "site.toml").write_text(site, encoding="gb18030")
    english = run("decode", capture, "--site", tmp_path / "site.toml").stdout
    assert (
        "MAC valid | ZC-VOBC train\\x1b[2J 12->0x01000003 seq=1 train_position (front T1+12.50m, 36.0 km/h" in english
    )
    assert "12号车" in run("decode", capture, "--site", tmp_path / "site.toml", "--lang", "zh").stdout


def ats_frame(profile, *messages):
    cycle = {"cycle_ms": 500} if profile == "camet" else {"cycle_50ms": 10}
    frame = cbtc.AtsFrame(
        dual_net_sequence=0,
        source_id=0x03010001,
        destination_id=0x03020002,
        sequence=1,
        messages=list(messages),
        **cycle,
    )
    return cbtc.encode(frame, profile=profile)


@pytest.mark.parametrize("profile", ["dbj50", "camet"])
def test_ats_fragments_are_joined_beyond_the_size_of_a_frame(read, profile):
    time = ats_records.Time(year=2026, month=3, day=1, hour=8, minute=0, second=0)
    devices = [ats_records.Device(device_type=0x21, device_id=n, colour_code=b"\xc8\0\0") for n in range(2000)]
    station = ats_records.DisplayStation(station_id=1, devices=devices)
    whole = ats_frame(profile, ats_ats.YardDisplay(line_id=1, time=time, stations=[station]))
    opening, body = whole[-2 - 18006 - 14 : -2 - 18006], whole[-2 - 18006 : -2]
    content = opening[:-1] + b"\x05" + body * 5
    slices = [content[at : at + 40000] for at in range(0, len(content), 40000)]
    fragments = [
        ats_ats.Fragment(message_type=0x0201, fragment_total=3, fragment_index=n, fragment_data=data)
        for n, data in enumerate(slices, 1)
    ]
    stream = b"".join(ats_frame(profile, fragment) for fragment in [fragments[0], *fragments])
    records = read(segments(*(stream[at : at + 1400] for at in range(0, len(stream), 1400))))
    assert codes(records) == [[], ["ats-ats.fragment_missing"], [], []]
    joined = records[-1].layers[1].message
    assert [len(station.devices) for station in joined.stations] == [2000] * 5
    assert cbtc.colour_state(joined.stations[4].devices[9])["low_colour"] == 4


STREAMS = {
    "rssp2": (rssp2_stream.FRAMING, RSSP2),
    "dbj50": (ats_stream.FRAMING, ATS_CODEC.schema({"profile": "dbj50"})),
    "camet": (ats_stream.FRAMING, ATS_CODEC.schema({"profile": "camet"})),
}


def cut(framing, stream, places):
    cutter = Cutter(framing)
    pieces = [
        piece for start, end in pairwise([0, *sorted(places), len(stream)]) for piece in cutter.feed(stream[start:end])
    ]
    return pieces + cutter.flush()


@pytest.mark.parametrize(("framing", "schema"), STREAMS.values(), ids=STREAMS)
@given(data=st.data())
def test_any_split_of_any_stream_gives_the_same_pieces(framing, schema, data):
    parts = st.one_of(encoded(schema), damaged(encoded(schema)), st.binary(max_size=20))
    stream = b"".join(data.draw(st.lists(parts, max_size=4)))
    whole = cut(framing, stream, [])
    assert cut(framing, stream, data.draw(st.lists(st.integers(0, len(stream))))) == whole
    assert cut(framing, stream, range(len(stream))) == whole
    assert b"".join(piece.data for piece in whole) == stream


@pytest.mark.parametrize("schema", [schema for _, schema in STREAMS.values()], ids=STREAMS)
@given(seed=st.integers(0, 999), data=st.data())
def test_any_split_of_a_tcp_stream_gives_the_same_messages(tmp_path_factory, schema, seed, data):
    rng = Random(seed)
    frames = [example(schema, rng)[1] for _ in range(4)]
    frames = [ec_data(b"first"), *frames] if schema is RSSP2 else frames
    stream = b"".join(frames)
    places = sorted(data.draw(st.sets(st.integers(1, len(stream) - 1), max_size=12)))
    pieces = segments(*(stream[start:end] for start, end in pairwise([0, *places, len(stream)])))
    capture = write_capture(
        tmp_path_factory.getbasetemp() / "split.pcapng", data.draw(st.permutations(pieces)), step_ns=1000
    )
    assert [record.layers[0].data for record in captures.read(capture)] == frames


def test_several_files_are_read_as_one_in_time_order(tmp_path):
    stream = ec_data(b"one", 1) + ec_data(b"two", 2)
    halves = segments(stream[:50], stream[50:])
    later = write_capture(tmp_path / "a.pcapng", halves[1:], START_NS + 10**9)
    earlier = write_capture(tmp_path / "b.pcapng", halves[:1])
    records = json_lines(run("decode", later, earlier, "--format", "json"))
    assert [(r["file"], r["frame"], r["layers"][0]["fields"]["SN"]) for r in records] == [
        (str(earlier), 1, 1),
        (str(later), 1, 2),
    ]


def test_a_cut_gzip_file_gives_its_whole_frames_and_one_warning(tmp_path):
    whole = write_capture(tmp_path / "c.pcapng", datagrams(rsd(b"a", 1), rsd(b"b", 2), rsd(b"c", 3))).read_bytes()
    result = run("decode", "-", stdin=gzip.compress(whole[:-9]))
    assert (result.exit_code, len(result.stdout.splitlines()), result.stderr.count("standard input")) == (0, 2, 1)


def test_mirror_duplicates_are_marked_and_can_be_dropped(tmp_path):
    capture = write_capture(tmp_path / "c.pcapng", datagrams(rsd(b"a")) * 2, step_ns=5000)
    assert [record.get("duplicate") for record in json_lines(run("decode", capture, "--format", "json"))] == [
        None,
        True,
    ]
    assert len(run("decode", capture, "--drop-duplicates").stdout.splitlines()) == 1


def test_info_lists_links_devices_and_what_was_skipped(tmp_path):
    authority = gal(message_of(zc_vobc.TrainControl), source_id=0x01000003, destination_id=0x02000012)
    frames = datagrams(rsd(position())) + datagrams(rsd(authority), source=ZC, destination=TRAIN)
    frames += datagrams(b"hello", destination=Endpoint("192.0.2.9", 514))
    facts = json.loads(run("info", write_capture(tmp_path / "c.pcapng", frames), "--format", "json").stdout)
    assert (facts["frames"], facts["duration_s"], facts["first_time"]) == (3, 0.2, "2026-03-01T08:00:00.000000000Z")
    assert [(device["role"], device["addresses"]) for device in facts["devices"]] == [
        ("ZC", ["192.0.2.2"]),
        ("VOBC", ["192.0.2.1"]),
    ]
    assert [link["protocol"] for link in facts["links"]] == ["rssp1 ZC-VOBC"] * 2
    assert "port 514" in facts["skipped"][0]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("ending", ["head", "interrupt"])
def test_stopping_early_is_quiet(tmp_path, ending):
    capture = write_capture(tmp_path / "c.pcapng", datagrams(*[rsd(position())] * 5000))
    # A test run that was started in the background ignores SIGINT, and its children would too.
    hear_interrupts = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(
        [*RAILGRAM, "decode", capture], stdout=subprocess.PIPE, stderr=subprocess.PIPE, preexec_fn=hear_interrupts
    ) as process:
        assert b"train_position" in process.stdout.readline()
        if ending == "head":
            process.stdout.close()
        else:
            process.send_signal(signal.SIGINT)
            process.stdout.read()
        assert (complaints(process.stderr.read().decode()), process.wait()) == ("", 0 if ending == "head" else 130)


@pytest.mark.parametrize("scenario", ["threats", "equipment"])
def test_json_in_bulk_equals_json_record_by_record(tmp_path, scenario):
    capture = tmp_path / "100%s.pcapng"
    run("simulate", scenario, "--output", capture)
    empty = write_capture(tmp_path / "empty.pcapng", [])
    arguments = (
        "decode",
        capture,
        empty,
        "--format=json",
        "--lang=zh",
        "--site",
        capture.with_suffix(".site.toml"),
        f"--option=kmac={TEST_KMAC}",
    )
    results = []
    for mode in ("compiled", "slow"):
        with kernel_mode(mode):
            results.append(run(*arguments))
    assert results[0].exit_code == results[1].exit_code
    assert results[0].stdout.splitlines() == results[1].stdout.splitlines()
    assert json_lines(results[0])[0]["file"] == str(capture)


def connection(*payloads):
    """From its SYN to its FIN. A payload in a list comes from the server."""
    tcp = TcpConnection(TRAIN, ZC)
    frames = tcp.open()
    for payload in payloads:
        frames += tcp.send(ZC, payload[0]) if isinstance(payload, list) else tcp.send(TRAIN, payload)
    return frames + tcp.close(TRAIN)


def spoilt(data, place):
    return data[:place] + bytes([data[place] ^ 0x40]) + data[place:][1:]


def first_faults(records):
    return [record.findings[0].field if record.findings else None for record in records]


@pytest.mark.parametrize("bad", ["01010", "10010", "01100", "00001"])
@pytest.mark.parametrize("protocol", ["rssp2", "dbj50", "camet"])
def test_each_bad_frame_of_a_stream_costs_only_itself(read, protocol, bad):
    good, place, field = (
        (ec_data(b"x"), 4, "checksum") if protocol == "rssp2" else (ats_frame(protocol), -1, "frame_end")
    )
    records = read(connection(b"".join(spoilt(good, place) if flag == "1" else good for flag in bad)))
    assert first_faults(records) == [field if flag == "1" else None for flag in bad]


@pytest.mark.parametrize("frames", [connection, segments])
def test_a_link_that_carries_only_keep_alives_is_decoded(read, frames):
    assert first_faults(read(frames(*[rssp2.encode(rssp2.KeepAlive())] * 3))) == [None] * 3


def test_a_later_connection_on_the_same_ports_is_not_judged_by_the_old_key(read):
    request, confirm = handshake()
    later = ec_data(b"x", **KEYS | {"RB": b"C" * 8})
    records = read(connection(request, [confirm], ec_data(b"x", **KEYS)) + connection(later, later), kmac=KEYS["kmac"])
    assert [record.layers[0].notes["mac"] for record in records[1:]] == ["valid", "valid", "unverified", "unverified"]


def test_one_connections_randoms_do_not_condemn_another(read):
    other = segments(ec_data(b"x"), source=Endpoint("192.0.2.7", 40001))
    records = read(segments(ec_data(b"x", **KEYS), ec_data(b"x")) + other, **KEYS)
    assert [record.layers[0].notes["mac"] for record in records] == ["valid", "invalid", "unverified"]


def test_fragments_are_not_joined_across_a_reconnection(read):
    first, second = (
        ats_frame(
            "dbj50", ats_ats.Fragment(message_type=0x020A, fragment_total=2, fragment_index=n, fragment_data=b"x")
        )
        for n in (1, 2)
    )
    records = read(connection(first) + connection(second))
    assert ([len(record.layers) for record in records], codes(records)) == ([1, 1], [[], ["ats-ats.fragment_missing"]])


def test_a_bad_frame_in_a_packed_datagram_is_blamed_for_its_own_fault(read):
    assert first_faults(read(datagrams(spoilt(rsd(b"ab"), -1) + rsd(b"cd")))) == ["CRC16", None]


@pytest.mark.parametrize("noise", [b"\x01\x90" + bytes(range(18)), b"\x00\x08abcde\xffgh"])
def test_a_weak_likeness_gives_no_record(read, noise):
    assert read(datagrams(noise, b"hello world 123")) == []


def test_overlapping_files_stay_in_time_order_while_tcp_waits(tmp_path):
    one = write_capture(tmp_path / "a.pcapng", segments(*(ec_data(b"x", n) for n in (1, 3, 5))), step_ns=2000)
    other = write_capture(tmp_path / "b.pcapng", datagrams(rsd(b"x", 2), rsd(b"x", 4)), START_NS + 1000, 2000)
    assert [record.time_ns - START_NS for record in captures.read(one, other)] == [0, 1000, 2000, 3000, 4000]


def test_a_warning_names_standard_input_and_an_argument_in_chinese():
    cut = (ROOT / "captures" / "samples" / "line.pcapng").read_bytes()[:1001]
    log = b"08:00:00.100 " + b"00" * 8 + b"\n"
    for data in (cut, log):
        told = run("decode", "-", "--lang", "zh", stdin=data).stderr
        assert "标准输入：" in told and "standard input" not in told
    assert run("balise", "check", "ff" * 104, "--lang", "zh").stdout.startswith("命令行参数: ")
