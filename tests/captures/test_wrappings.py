"""Each wrapping against tshark, and what radios, PRP, HSR and ICMP mean for the rows."""

import json
import subprocess
from random import Random
from struct import pack

import pytest
from scapy.layers.dot11 import Dot11, RadioTap
from scapy.layers.inet import ICMP, IP, TCP, fragment
from scapy.layers.inet6 import ICMPv6DestUnreach, IPv6

from railgram import captures
from railgram.captures import Site
from railgram.captures.io.containers import CaptureReader
from railgram.captures.io.writer import TcpConnection
from railgram.captures.net.packets import Skip
from tests.captures import wrappings as w
from tests.captures.test_driver import assert_same_records
from tests.captures.test_network import INNER, IPV4, IPV6, PORTS, decode, frame
from tests.export.making import ONE, OTHER, in_line, over_rssp1, records_of, simulated, write
from tests.support import json_lines, packets_in, program, run, shared

MS = 1_000_000
PACKETS = [IPV4 / PORTS / bytes(range(70)), IPV6 / PORTS / bytes(range(71))]
# What tshark 4.0 has to be told, where it cannot tell by itself.
HINTS = {
    "pseudowire": ("-d", "mpls.label==17,pwethcw"),
    "bare": ("-d", "mpls.label==17,pwethnocw"),
    "capwap-unswapped": ("-o", "capwap.swap_fc:FALSE"),
}


def pcapng(path, frames):
    """Of (link type, bytes), with an interface for each link type."""
    kinds = sorted({kind for kind, _ in frames})
    blocks = [(0x0A0D0D0A, pack("<IHHq", 0x1A2B3C4D, 1, 0, -1)), *((1, pack("<HHI", kind, 0, 0)) for kind in kinds)]
    for number, (kind, data) in enumerate(frames):
        header = pack("<5I", kinds.index(kind), 0, number * 10**6, len(data), len(data))
        blocks.append((6, header + data + bytes(-len(data) % 4)))
    path.write_bytes(b"".join(pack("<II", k, len(b) + 12) + b + pack("<I", len(b) + 12) for k, b in blocks))
    return path


def tshark(path, *arguments):
    command = [program("tshark"), "-n", "-r", path, "-T", "fields", "-E", "occurrence=l", *arguments]
    return [line.split("\t") for line in subprocess.check_output(command, text=True).splitlines()]


@pytest.mark.parametrize("name", w.WRAPPINGS)
def test_the_innermost_datagram_is_found(name):
    for packet in PACKETS:
        link_type, frames = w.wrapped(name, packet)
        (found,), tally = decode(*(frame(data, link_type=link_type) for data in frames))
        assert (found.source, found.destination) == ((packet.src, 50000), (packet.dst, 50001))
        assert (found.payload, found.snapped, tally.skipped) == (packet.load, False, {})


@pytest.mark.parametrize("hint", [None, *HINTS])
def test_tshark_finds_the_same_datagrams(tmp_path, hint):
    names = [name for name in w.WRAPPINGS if next((each for each in HINTS if name.startswith(each)), None) == hint]
    frames, labels = [], []
    for number, name in enumerate(names):
        link_type, pieces = w.wrapped(name, IP(src="192.0.2.1", dst=f"192.0.2.{number + 2}") / PORTS / name.ljust(60))
        frames += [(link_type, piece) for piece in pieces]
        labels += [name] * len(pieces)
    fields = "frame.number", "ip.src", "ip.dst", "udp.srcport", "udp.dstport", "udp.payload"
    options = "-Y", "udp.port == 50001", *HINTS.get(hint, ()), *(word for each in fields for word in ("-e", each))
    theirs = tshark(path := pcapng(tmp_path / "all.pcapng", frames), *options)
    ours = [
        [
            *map(str, (p.frame, p.source.address, p.destination.address, p.source.port, p.destination.port)),
            p.payload.hex(),
        ]
        for p in packets_in(CaptureReader(path))
    ]
    assert [labels[int(line[0]) - 1] for line in theirs] == names
    assert ours == theirs


def test_tshark_finds_the_same_lans_and_subframes(tmp_path):
    ip = bytes(INNER)
    frames = [(w.ETHERNET, wrap(ip, lan)) for wrap in (w.prp, w.hsr) for lan in (0, 1)]
    path = pcapng(tmp_path / "a.pcapng", [*frames, (w.WLAN, w.aggregated(ip, ip + b"x", ip))])
    fields = "-e", "prp.trailer.prp_lan", "-e", "hsr.laneid", "-e", "udp.payload"
    *lans, (_, _, payloads) = tshark(path, "--enable-protocol", "prp", "-E", "occurrence=a", *fields)
    assert [prp + hsr for prp, hsr, _ in lans] == ["10", "11", "0", "1"]
    packets = packets_in(CaptureReader(path))
    assert ",".join(packet.payload.hex() for packet in packets if packet.frame == 5) == payloads


@pytest.mark.parametrize("name", ["gtp-u", "hsr-tag", "mpls-pseudowire", "capwap-wlan", "radiotap", "tzsp"])
def test_wrapped_captures_that_others_made(name):
    records = json_lines(run("decode", shared(f"cases/inputs/{name}.pcap"), "--format", "json"))
    assert sorted(record["layers"][-1]["fields"]["sequence"] for record in records) == sorted([*range(100, 110)] * 2)


def test_a_fault_inside_a_tunnel_is_found():
    result = run("check", shared("cases/inputs/gtp-u-hides-a-fault.pcap"), "--format", "json")
    assert {"link.deletion", "link.timeout"} <= {each["code"] for each in json.loads(result.stdout)["findings"]}


@pytest.mark.parametrize("port", [1701, 2152, 4789, 5247, 6081, 37008])
def test_signalling_on_a_tunnels_port_is_left_alone(port):
    payloads = {layer.data for record in records_of(simulated()[:200]) for layer in record.layers}
    header = bytes(w.ether(0x0800) / IP(src="192.0.2.1", dst="192.0.2.2", proto=17, len=0))
    packets, _ = decode(*(frame(header + pack("!4H", port, port, 0, 0) + data) for data in payloads))
    assert {packet.payload for packet in packets} == payloads


def test_every_damaged_frame_is_accounted_for():
    rng = Random(0)
    for name in w.WRAPPINGS:
        link_type, (data, *_) = w.wrapped(name, INNER)
        cut = [frame(data, link_type=link_type, snap=size) for size in range(len(data))]
        places = [rng.randrange(len(data)) for _ in range(100)]
        spoilt = [frame(data[:at] + rng.randbytes(1) + data[at + 1 :], link_type=link_type) for at in places]
        for frames in (cut, spoilt):
            packets, tally = decode(*frames)
            assert len(packets) + tally.skipped.total() + tally.fragments >= len(frames)
        if "fragments" not in name and not name.startswith(("pseudowire", "bare")):
            assert {skip.reason for skip in decode(*cut)[1].skipped} == {"snapped"}, name


def test_what_a_radio_cannot_give_is_counted():
    ip = bytes(INNER)
    unread = w.wlan(ip, 0x41), w.wlan(ip, 0x05), Dot11(type=0, subtype=8), Dot11(type=1, subtype=13)
    failed = RadioTap(present="Flags", Flags="badFCS") / w.wlan(ip)
    packets, tally = decode(
        *(frame(each, link_type=w.RADIOTAP) for each in [*(RadioTap() / e for e in unread), failed])
    )
    reasons = {"wlan_protected": 1, "wlan_fragment": 1, "wlan_no_data": 2, "wlan_damaged": 1}
    assert (packets, tally.skipped) == ([], {Skip(reason): count for reason, count in reasons.items()})


def test_a_retry_and_a_relayed_frame_are_duplicates():
    def marks(*frames):
        timed = (frame(each, link_type=w.WLAN, time_ns=20 * MS * place) for place, each in enumerate(frames))
        return [packet.duplicate for packet in decode(*timed)[0]]

    ip = bytes(INNER)
    assert marks(w.wlan(ip), w.wlan(ip, 9), w.wlan(ip, 9), w.wlan(ip, 2, 70, w.BASE)) == [False, True, True, True]
    assert marks(w.wlan(ip, 9)) == [False]
    assert marks(w.wlan(ip), w.wlan(ip, number=6)) == [False, False]


def test_a_packet_seen_inside_a_tunnel_and_then_outside_is_a_duplicate():
    inside, outside = w.wrapped("capwap-wlan", INNER)[1][0], w.bridged(bytes(INNER))
    again = bytes(w.capwap(w.swapped(bytes(w.wlan(bytes(INNER), number=6))), 0x100))
    timed = (frame(each, time_ns=20 * MS * place) for place, each in enumerate([inside, outside, again, outside]))
    assert [packet.duplicate for packet in decode(*timed)[0]] == [False, True, False, True]


def on_two_lans(frames, wrap, lost=lambda number, lan: False):
    return [
        each._replace(data=(data := wrap(each.data[14:], lan, number)), wire_length=len(data), interface=0)
        for number, each in enumerate(frames)
        for lan in (0, 1)
        if not lost(number, lan)
    ]


@pytest.mark.parametrize("wrap", [w.prp, w.hsr, lambda *each: w.prp(*each) + b"FCS!"])
def test_each_lan_is_a_network(tmp_path, wrap):
    def codes(path):
        return {each["code"] for each in json.loads(run("check", path, "--format", "json").stdout)["findings"]}

    pair = simulated()[0].data[26:34]
    frames = [f for f in simulated() if f.data[23] == 17 and f.data[26:34] in (pair, pair[4:] + pair[:4])]
    path = write(tmp_path / "a.pcapng", on_two_lans(frames, wrap))
    assert assert_same_records(path) > 0.5
    assert [(r.network, r.duplicate) for r in captures.read(path)] == [("A", False), ("B", False)] * len(frames)
    assert codes(path) == codes(write(tmp_path / "plain.pcapng", frames))
    site = Site({"networks": {"red": {"subnets": ["0.0.0.0/0"]}}})
    assert {record.network for record in captures.read(path, site=site)} == {"red/A", "red/B"}
    failing = on_two_lans(frames, wrap, lambda number, lan: lan and number > len(frames) // 4)
    assert codes(write(tmp_path / "b.pcapng", failing)) - codes(path) == {"link.network_down"}


def test_fragments_on_two_lans():
    pieces = [bytes(piece) for piece in fragment(PACKETS[0], 32)]
    packets, tally = decode(*(frame(w.prp(piece, lan, n)) for n, piece in enumerate(pieces) for lan in (0, 1)))
    assert ([packet.duplicate for packet in packets], tally.skipped) == ([False, False], {})


def test_tcp_takes_each_segment_from_either_lan(tmp_path):
    payloads = [r.layers[0].data for r in records_of(simulated()) if r.layers[0].codec == "ats-ats"][:1] * 9
    connection = TcpConnection(ONE, OTHER)
    sent = in_line([*connection.open(), *(frame for each in payloads for frame in connection.send(ONE, each))])
    path = write(tmp_path / "a.pcapng", on_two_lans(sent, w.prp, lambda number, lan: number % 3 == lan))
    assert_same_records(path)
    records = list(reading := captures.read(path))
    assert (len(records), len({record.route for record in records})) == (9, 1)
    assert (reading.tally.retransmissions, reading.tally.duplicates) == (0, 0)


def test_an_aggregate_gives_a_record_for_each_packet(tmp_path):
    packets = [each.data[14:] for each in over_rssp1([bytes([n]) * n for n in range(1, 8)])]
    frames = [w.aggregated(*packets[:3]), bytes(w.wlan(packets[3])), w.aggregated(*packets[4:])]
    path = pcapng(tmp_path / "a.pcapng", [(w.WLAN, each) for each in frames])
    assert_same_records(path, size=2)
    reading = captures.read(path)
    found = [(record.frame, record.layers[0].data) for record in reading]
    assert found == list(zip([1, 1, 1, 2, 3, 3, 3], (packet[28:] for packet in packets), strict=True))
    assert reading.tally.frames == 3


def unreachable(path):
    for batch in captures.read(path).batches():
        rows, refusals = batch.unreachable
        for row in map(rows.__getitem__, range(len(rows))):
            yield row.frame, refusals[row.refusal], batch.data[row.start : row.end].tobytes()


def test_unreachable_messages_name_the_flow_that_they_quote(tmp_path):
    router = IP(src="198.51.100.9", dst="192.0.2.1")
    packets = [
        router / ICMP(type=3, code=3) / INNER,
        router / ICMP(type=3, code=13) / bytes(IPV4 / TCP(sport=1, dport=2))[:28],
        IPv6(src="::9", dst="::1") / ICMPv6DestUnreach(code=4) / IPV6 / PORTS / b"x",
        router / ICMP(type=11) / INNER,
        router / ICMP(type=3) / bytes(INNER)[:22],
        router / ICMP(type=3) / fragment(PACKETS[0], 32)[1],
    ]
    path = pcapng(tmp_path / "a.pcapng", [(101, bytes(each)) for each in packets])
    assert [
        (n, r.reporter, r.meaning.en, r.transport, str(r.destination), data) for n, r, data in unreachable(path)
    ] == [
        (1, "198.51.100.9", "port unreachable", "udp", "192.0.2.2:50001", b"payload"),
        (2, "198.51.100.9", "forbidden by a filter", "tcp", "192.0.2.2:2", b""),
        (3, "::9", "port unreachable", "udp", "[::1]:50001", b"x"),
    ]


def test_unreachable_messages_of_a_real_bench_are_tsharks():
    path = shared("samples/bench/six-nodes-long.pcapng")
    fields = "frame.number", "icmp.code", "ip.dst", "udp.dstport"
    theirs = tshark(path, "-Y", "icmp.type == 3 && udp", *(word for each in fields for word in ("-e", each)))
    assert len(theirs) > 100
    assert [[*map(str, (n, refusal.code, *refusal.destination))] for n, refusal, _ in unreachable(path)] == theirs
