"""The kernels against the slow lanes, at any size of batch, and both against release 0.1.0."""

import gzip
import json
import struct
import subprocess
import sys
from hashlib import sha256
from random import Random

import pytest
from scapy.layers.inet import IP, UDP, fragment
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import GRE, Ether

from railgram import captures
from railgram.captures import Site, driver, lessons
from railgram.captures.io.writer import TcpConnection, udp_frame
from railgram.captures.net import lending
from railgram.captures.net.tcp import Close
from railgram.captures.records import json_line
from railgram.harness.simulator import TEST_KMAC
from railgram.protocols import cbtc, rssp1
from railgram.protocols.cbtc import zc_vobc
from railgram.schema import InputError
from railgram.support.datagrams import Datagram
from tests.export.making import (
    ONE,
    OTHER,
    in_line,
    over_rssp1,
    position_report,
    records_of,
    rotate,
    simulated,
    spoilt,
    write,
)
from tests.support import ROOT, batches_of, kernel_mode, packets_in, shared


def read_all(paths, options):
    reading, lines, events, formed = captures.read(*paths, **options), [], [], 0
    for batch in reading.batches():
        for row, event in batch.tcp_events:
            # A stream's count is final only when it closes.
            repeats = isinstance(event, Close) and event.stream.retransmissions
            events.append((len(lines) + row, type(event), event.frame, event.stream.source, repeats))
        lines += [json_line(record, "en") for record in batch.records()]
        formed += len(batch) - len(batch.kept)
        assert list(batch.kept) == sorted(batch.kept)
        assert batch.has_error == any(record.has_error for record in batch.records())
    return lines, (events, reading.warnings, reading.tally), formed / max(len(lines), 1)


def assert_same_records(*paths, size=257, **options):
    """Returns the share of the records that the kernel gave a form."""
    with kernel_mode("slow"):
        lines, facts, share = read_all(paths, options)
    assert share == 0
    with kernel_mode("compiled"), batches_of(size):
        found, found_facts, share = read_all(paths, options)
    assert found == lines
    assert found_facts == facts
    return share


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


def test_mirror_duplicates_keep_their_forms(tmp_path):
    frames = [copy for frame in simulated() for copy in (frame, frame)]
    assert assert_same_records(write(tmp_path / "line.pcapng", frames), size=333) > 0.6


def test_clock_that_jumps(tmp_path):
    frames = list(simulated())
    frames[500:] = [frame._replace(time_ns=frame.time_ns + 7200 * 10**9) for frame in frames[500:]]
    frames[300] = frames[300]._replace(time_ns=5)
    assert_same_records(write(tmp_path / "line.pcapng", frames), size=5000)


def test_time_beyond_64_bits_is_no_time(tmp_path):
    frames = [frame._replace(time_ns=2**63 + 5) for frame in over_rssp1([b"x"] * 3)]
    records = captures.read(write(tmp_path / "a.pcapng", frames))
    assert [record.time_ns for record in records] == [None] * 3


@pytest.mark.parametrize("segment_size", [7, 100, 1460])
def test_packets_split_and_joined_by_tcp(tmp_path, segment_size):
    segments = [p for p in packets_in(simulated()) if p.payload[2:4] == b"\x01\x1a"]
    payloads = [segment.payload for segment in segments if segment[2:4] == segments[0][2:4]] * 3
    connection = TcpConnection(ONE, OTHER, client_sequence=2**32 - 900, segment_size=segment_size)
    sent = connection.open()
    for at in range(0, len(payloads), 3):
        sent += connection.send(ONE, b"".join(payloads[at : at + 3])) + connection.acknowledge(OTHER)
    assert assert_same_records(write(tmp_path / "line.pcapng", in_line(sent + connection.close(ONE)))) > 0.7


def test_rotated_files_and_a_file_for_each_network(tmp_path, monkeypatch):
    monkeypatch.setattr("railgram.captures.io.containers.BATCH_BYTES", 1)
    monkeypatch.setattr("railgram.captures.io.merging.BATCH_BYTES", 1)
    monkeypatch.setattr("railgram.captures.io.containers.CHUNK_BYTES", 9000)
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


def test_warnings_and_illegal_values_keep_their_forms(tmp_path):
    packet, payloads = position_report("dbj50"), []
    for n in range(200):
        packet.cycle_ms, packet.own_sequence_at_receipt = 0, packet.sequence + n % 3
        packet.messages[0].speed = 20000 + n if n % 5 == 4 else n
        payloads.append(cbtc.encode(packet, strict=False))
    path = write(tmp_path / "line.pcapng", over_rssp1(payloads))
    assert assert_same_records(path) > 0.98


def test_datagrams_of_every_sort_on_one_flow(tmp_path):
    packet = cbtc.encode(position_report("dbj50"))
    sound = [p.payload for p in packets_in(over_rssp1([packet, b"private", b"", bytes(600)]))]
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
    datagrams = [p for p in packets_in(simulated()) if isinstance(p, Datagram)]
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
    monkeypatch.setattr("railgram.captures.io.containers.BATCH_BYTES", 1)
    monkeypatch.setattr("railgram.captures.io.merging.BATCH_BYTES", 1)
    monkeypatch.setattr("railgram.captures.io.containers.CHUNK_BYTES", 3000)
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
        assert_same_records(path, size=100_000)
        compared += 1
    assert compared > 20


def test_hex_text_gives_batches_too(tmp_path):
    path = tmp_path / "frames.txt"
    path.write_text("000b011a0003010457a0100000\nnot hex\n")
    (batch,) = captures.read(path).batches()
    assert [(record.frame, record.has_error) for record in batch.records()] == [(1, False), (2, True)]


@pytest.mark.parametrize("wrapping", ["gre", "ipv6", "fragments"])
def test_wrapped_frames_get_forms_too(tmp_path, wrapping):
    def wrapped(number, payload):
        ether, udp = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02"), UDP(sport=7, dport=8) / payload
        inner = IP(src="192.0.2.1", dst="192.0.2.2", id=number) / udp
        if wrapping == "gre":
            return [ether / IP(src="198.51.100.1", dst="198.51.100.2") / GRE() / inner]
        return (
            [ether / IPv6(src="::1", dst="::2") / udp]
            if wrapping == "ipv6"
            else [ether / f for f in fragment(inner, 24)]
        )

    payloads = [packet.payload for packet in packets_in(over_rssp1([bytes([16 + n]) * 30 for n in range(40)]))]
    path = write(tmp_path / "a.pcapng", in_line(bytes(f) for each in enumerate(payloads) for f in wrapped(*each)))
    assert assert_same_records(path, size=7) == 1
    assert [record.layers[0].data for record in captures.read(path)] == payloads


@pytest.mark.parametrize("profile", ["dbj50", "camet"])
@pytest.mark.parametrize("seed", range(3))
def test_ats_frames_split_anyhow_and_damaged(tmp_path, profile, seed):
    rng = Random(seed)
    frames = [r.layers[0] for r in records_of(simulated(profile)) if r.layers[0].codec == "ats-ats"]
    stream = bytearray(b"".join(layer.data for layer in frames * 8))
    for _ in range(seed):
        stream[rng.randrange(len(stream))] ^= 0x55
    connection = TcpConnection(ONE, OTHER, segment_size=(5, 33, 500)[seed])
    sent = [*connection.open(), *connection.send(ONE, bytes(stream[:-3]))]
    assert assert_same_records(write(tmp_path / "a.pcapng", in_line(sent)), size=90) > 0.8


@pytest.mark.parametrize(("carrier", "claimed"), [("rssp1", 30), ("zc_vobc.vobc_vendor", 60)])
def test_a_users_layout_gets_forms_where_it_is_claimed(tmp_path, carrier, claimed):
    layout, payloads = tmp_path / "probe.toml", [bytes([7 + (n % 3 == 0), n]) for n in range(90)]
    fields = 'fields = [{ name = "marker", bits = 8, value = 7 }, { name = "level", bits = 8 }]'
    when = "source_address == 1" if carrier == "rssp1" else "source_id > 0"
    layout.write_text(f'name = "probe"\ncarried_in = "{carrier}"\nwhen = "{when}"\n{fields}')
    if carrier != "rssp1":
        report = position_report("dbj50")
        payloads = [cbtc.encode(report.replace(messages=[zc_vobc.VobcVendor(payload=each)])) for each in payloads]
    frames = [
        rssp1.RSD(source_address=1 + n % 2, destination_address=9, sequence_number=n, SVC_1=0, SVC_2=0, user_data=data)
        for n, data in enumerate(payloads)
    ]
    path = write(tmp_path / "a.pcapng", in_line(udp_frame(ONE, OTHER, rssp1.encode(frame)) for frame in frames))
    site = Site(layouts=[layout])
    assert assert_same_records(path, site=site) > 0.9
    assert sum(bool(record.layer("probe")) for record in captures.read(path, site=site)) == claimed


def test_tables_that_fill_up_change_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(lessons, "MAX_FORMS", 3)
    monkeypatch.setattr(lending, "MAX_LENT_CONNECTIONS", 2)
    monkeypatch.setattr(driver, "_MOST_KEPT_BYTES", 200_000)
    assert 0 < assert_same_records(write(tmp_path / "line.pcapng", simulated()), kmac=TEST_KMAC) < 0.9


def test_a_second_core_changes_nothing(tmp_path):
    path = write(tmp_path / "line.pcapng", simulated())
    with batches_of(100):
        ahead = [json_line(r, "en") for batch in captures.read(path).batches(ahead=True) for r in batch.records()]
    assert ahead == [json_line(record, "en") for record in captures.read(path)]


DECODED = json.loads((ROOT / "tests" / "captures" / "decoded-by-0.1.0.json").read_text())


@pytest.mark.parametrize("name", DECODED)
def test_recordings_decode_as_in_the_first_release(name):
    """The digests are of that release's `decode --format json`. It did not know FSFB/2."""
    records = captures.read(ROOT / name if name.startswith("captures") else shared(name))
    lines = [json_line(record, "en") + "\n" for record in records if not record.layer("fsfb2")]
    assert sha256("".join(lines).encode()).hexdigest() == DECODED[name]


@pytest.mark.parametrize("commands", [("decode", "check"), ("info", "changes")])
def test_a_small_capture_does_not_load_the_compiler(commands):
    """Two at a time, since a process adds up all that it reads."""
    program = (
        "import sys; from railgram.cli.main import railgram\n"
        f"for command in {commands}:\n"
        "    try: railgram([command, 'captures/samples/line.pcapng'])\n"
        "    except SystemExit: pass\n"
        "print('numba' in sys.modules)"
    )
    output = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True, cwd=ROOT
    ).stdout
    assert "rssp" in output.lower() and output.endswith("False\n")


def test_an_empty_file_between_two_networks_does_not_keep_them_apart(tmp_path):
    frames = simulated()[:300]
    one, other = (write(tmp_path / f"{n}.pcapng", [f for f in frames if (f.data[26] == 192) == n]) for n in (0, 1))
    (empty := tmp_path / "newest.pcapng").touch()
    together = [record.time_ns for record in captures.read(one, other)]
    assert [record.time_ns for record in captures.read(one, empty, other)] == together


@pytest.mark.parametrize("reset", [False, True])
def test_ports_reused_and_the_syn_missed(tmp_path, reset):
    payloads = [r.layers[0].data for r in records_of(simulated()) if r.layers[0].codec == "ats-ats"][:1] * 5
    first, second = (TcpConnection(ONE, OTHER, client_sequence=start) for start in (900_000, 1000))
    sent, _ = first.open(), second.open()
    for connection in (first, second):
        sent += [frame for payload in payloads for frame in connection.send(ONE, payload)]
        sent += connection.close(ONE) if reset else []
    assert_same_records(path := write(tmp_path / "a.pcapng", in_line(sent)))
    assert len(list(captures.read(path))) == 10
