"""The batched path against the record path."""

import gzip
import struct
from random import Random

import pytest

from railgram import captures
from railgram.captures import Site
from railgram.captures.bulk import batches, files
from railgram.captures.io.writer import TcpConnection, udp_frame
from railgram.captures.net.network import NetworkDecoder
from railgram.harness.simulator import TEST_KMAC
from railgram.protocols import cbtc
from railgram.protocols.cbtc import zc_vobc
from railgram.schema import InputError
from railgram.support.datagrams import Datagram
from tests.export.making import (
    ONE,
    OTHER,
    assert_same_records,
    in_line,
    over_rssp1,
    position_report,
    rotate,
    simulated,
    spoilt,
    write,
)
from tests.support import run, shared


@pytest.mark.parametrize(("profile", "service_class"), [("dbj50", "D"), ("camet", "A")])
@pytest.mark.parametrize("options", [{}, {"kmac": TEST_KMAC}, {"kmac": "11" * 24}, {"profile": "camet"}])
def test_simulated_line(tmp_path, profile, service_class, options):
    share = assert_same_records(write(tmp_path / "line.pcapng", simulated(profile, service_class)), **options)
    assert share > (0.5 if options in ({}, {"kmac": TEST_KMAC}) else 0.1)


@pytest.mark.parametrize("seed", range(8))
def test_spoilt_line(tmp_path, seed):
    rng = Random(seed)
    path = write(tmp_path / "line.pcapng", spoilt(simulated()[rng.choice([0, 300]) :], rng))
    options = rng.choice([{}, {"kmac": TEST_KMAC}, {"drop_duplicates": True}])
    assert assert_same_records(path, size=rng.choice([100, 400, 5000]), **options) > 0.3


def test_frames_that_only_the_end_of_the_capture_sets_free(tmp_path):
    frames = list(simulated()[:600])
    data = [n for n, frame in enumerate(frames) if frame.data[56:58] == b"\x01\x1a"]
    last = data[-8]
    earlier = max(n for n in data if n < last and frames[n].data[26:38] == frames[last].data[26:38])
    frames[earlier] = frames[earlier]._replace(data=frames[earlier].data[:62] + b"??" + frames[earlier].data[64:])
    del frames[data[-30]]
    assert_same_records(write(tmp_path / "line.pcapng", frames), size=50)


def test_mirror_duplicates_stay_in_columns(tmp_path):
    frames = [copy for frame in simulated() for copy in (frame, frame)]
    assert assert_same_records(write(tmp_path / "line.pcapng", frames), size=333) > 0.6


def test_clock_that_jumps(tmp_path):
    frames = list(simulated())
    frames[500:] = [frame._replace(time_ns=frame.time_ns + 7200 * 10**9) for frame in frames[500:]]
    frames[300] = frames[300]._replace(time_ns=5)
    assert_same_records(write(tmp_path / "line.pcapng", frames), size=5000)


def test_time_beyond_64_bits_is_no_time(tmp_path):
    frames = [frame._replace(time_ns=2**63 + 5) for frame in over_rssp1([b"x"] * 3)]
    records = [r for batch in batches(captures.read(write(tmp_path / "a.pcapng", frames))) for r in batch.records()]
    assert [record.time_ns for record in records] == [None] * 3


@pytest.mark.parametrize("segment_size", [7, 100, 1460])
def test_packets_split_and_joined_by_tcp(tmp_path, segment_size):
    segments = [p for p in NetworkDecoder().packets(simulated()) if p.payload[2:4] == b"\x01\x1a"]
    payloads = [segment.payload for segment in segments if segment[2:4] == segments[0][2:4]] * 3
    connection = TcpConnection(ONE, OTHER, client_sequence=2**32 - 900, segment_size=segment_size)
    sent = connection.open()
    for at in range(0, len(payloads), 3):
        sent += connection.send(ONE, b"".join(payloads[at : at + 3])) + connection.acknowledge(OTHER)
    assert assert_same_records(write(tmp_path / "line.pcapng", in_line(sent + connection.close(ONE)))) > 0.7


def test_rotated_files_and_a_file_for_each_network(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_READ_BYTES", 1)
    monkeypatch.setattr("railgram.captures.io.containers._CHUNK_BYTES", 9000)
    frames = simulated()
    assert_same_records(*reversed(rotate(tmp_path, frames, 4)))
    networks = [write(tmp_path / f"{n}.pcapng", [f for f in frames if (f.data[26] == 192) == n]) for n in (0, 1)]
    assert_same_records(*networks, write(tmp_path / "empty.pcapng", []))


def test_link_that_changes_profile(tmp_path):
    first, second = (cbtc.encode(position_report(name), profile=name) for name in ("dbj50", "camet"))
    empty = cbtc.encode(position_report("dbj50").replace(messages=[]))
    payloads = [empty] * 9 + [first] * 9 + [second, empty, first] + [second, empty] * 9 + [first[:-1]] + [first] * 9
    for size in (7, 500):
        assert assert_same_records(write(tmp_path / "line.pcapng", over_rssp1(payloads)), size=size) > 0.4


def test_warnings_and_illegal_values_stay_in_columns(tmp_path):
    packet, payloads = position_report("dbj50"), []
    for n in range(200):
        packet.cycle_ms, packet.own_sequence_at_receipt = 0, packet.sequence + n % 3
        packet.messages[0].speed = 20000 + n if n % 5 == 4 else n
        payloads.append(cbtc.encode(packet, strict=False))
    path = write(tmp_path / "line.pcapng", over_rssp1(payloads))
    assert assert_same_records(path) > 0.98
    batch = next(batches(captures.read(path)))
    reports = batch.block(zc_vobc.TrainPosition)
    assert reports["speed"].tolist() == [20000 + n if n % 5 == 4 else n for n in range(200)]
    assert reports.valid.tolist() == [n % 5 != 4 for n in range(200)]
    assert not reports.has("signal_id").any()


def test_datagrams_of_every_sort_on_one_flow(tmp_path):
    packet = cbtc.encode(position_report("dbj50"))
    sound = [p.payload for p in NetworkDecoder().packets(over_rssp1([packet, b"private", b"", bytes(600)]))]
    odd = [sound[0] + sound[1], packet, sound[0][:-1], b"noise", b"", sound[1][:-1] + b"?"]
    rng = Random(1)
    payloads = [rng.choice(odd if rng.random() < 0.2 else sound) for _ in range(300)]
    path = write(
        tmp_path / "a.pcapng", in_line(udp_frame(ONE, OTHER, data, ip_id=n) for n, data in enumerate(payloads))
    )
    assert assert_same_records(path, size=64) > 0.5
    for options in ({"codec": "rssp1"}, {"codec": "gal"}, {"SID": [1, 2], "T": [3, 4]}):
        assert_same_records(path, **options)


def test_site_ports_and_networks(tmp_path):
    datagrams = [p for p in NetworkDecoder().packets(simulated()) if isinstance(p, Datagram)]
    frames = in_line(udp_frame(ONE, OTHER, bytes(30) + datagram.payload) for datagram in datagrams)
    site = {
        "ports": [{"port": 50001, "codec": "rssp1", "prefix": 30}],
        "networks": {"A": {"subnets": ["192.0.2.0/24"]}},
    }
    assert assert_same_records(write(tmp_path / "line.pcapng", frames), site=Site(site)) > 0.9


def as_pcap(frames, order):
    records = (
        struct.pack(order + "4I", *divmod(f.time_ns // 1000, 10**6), len(f.data), len(f.data)) + f.data for f in frames
    )
    return struct.pack(order + "IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1) + b"".join(records)


@pytest.mark.parametrize("form", ["pcapng", "<", ">", "gzip"])
def test_files_cut_short_or_damaged(tmp_path, form, monkeypatch):
    monkeypatch.setattr(files, "_READ_BYTES", 1)
    monkeypatch.setattr("railgram.captures.io.containers._CHUNK_BYTES", 3000)
    frames, path, rng = simulated()[:60], tmp_path / "line", Random(4)
    data = as_pcap(frames, form) if form in "<>" else write(path, frames).read_bytes()
    data = gzip.compress(data, mtime=0) if form == "gzip" else data
    cuts = [rng.randrange(200, len(data)) for _ in range(3)]
    versions = [data, data * 2, data + bytes(500), *(data[:at] for at in cuts)]
    for version in versions + [data[:at] + b"\xff" * 300 + data[at + 300 :] for at in cuts]:
        path.write_bytes(version)
        assert_same_records(path)


def test_captures_that_others_made():
    paths = sorted(path for path in shared("samples").rglob("*") if ".pcap" in path.name or path.suffix == ".cap")
    compared = 0
    for path in (path for path in paths if path.stat().st_size < 600_000):
        try:
            next(iter(captures.read(path)), None)
        except InputError:
            continue
        assert_same_records(path, size=100_000, in_order="voice" not in path.parts)
        compared += 1
    assert compared > 20


def test_hex_text_gives_batches_too(tmp_path):
    path = tmp_path / "frames.txt"
    path.write_text("000b011a0003010457a0100000\nnot hex\n")
    (batch,) = batches(captures.read(path))
    assert (batch.frame.tolist(), batch.has_error.tolist()) == ([1, 2], [False, True])


def test_changes_tells_the_same_from_batches(tmp_path, monkeypatch):
    path = write(tmp_path / "line.pcapng", simulated())
    expected = run("changes", path, "--format", "json")
    monkeypatch.setattr("railgram.cli.commands.changes._BULK_BYTES", 1)
    found = run("changes", path, "--format", "json")
    assert "registration" in expected.stdout
    assert (found.stdout, found.exit_code) == (expected.stdout, expected.exit_code)
