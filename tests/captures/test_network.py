"""Frames here are built by scapy, not by our writer."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scapy.layers.inet import ICMP, IP, TCP, UDP, IPOption_NOP, fragment
from scapy.layers.inet6 import IPv6, IPv6ExtHdrDestOpt, IPv6ExtHdrFragment, IPv6ExtHdrHopByHop
from scapy.layers.l2 import GRE, Dot1AD, Dot1Q, Ether
from scapy.layers.ppp import PPP, PPPoE
from scapy.layers.vxlan import VXLAN

from railgram.captures.io.frames import Frame
from railgram.captures.kernels.rows import SECOND_NS
from railgram.captures.net import fragments
from railgram.captures.net.network import NetworkDecoder
from railgram.captures.net.packets import Skip
from tests.support import packets_in

ETHER = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02")
OUTER = ETHER / IP(src="198.51.100.1", dst="198.51.100.2")
IPV4 = IP(src="192.0.2.1", dst="192.0.2.2", id=7)
IPV6 = IPv6(src="2001:db8::1", dst="::1")
PORTS = UDP(sport=50000, dport=50001)
INNER = IPV4 / PORTS / b"payload"
WRAPPED = [
    bytes(ETHER / INNER) + b"padding",
    ETHER / Dot1AD(vlan=5) / Dot1Q(vlan=6) / INNER,
    ETHER / PPPoE() / PPP(b"\x00\x21" + bytes(INNER)),
    ETHER / IP(src="192.0.2.1", dst="192.0.2.2", id=7, options=[IPOption_NOP()] * 4) / PORTS / b"payload",
    OUTER / INNER,
    ETHER / IPV6 / INNER,
    OUTER / GRE(chksum_present=1, key_present=1, seqnum_present=1) / INNER,
    OUTER / GRE(proto=0x6558) / ETHER / INNER,
    OUTER / GRE(proto=0x22EB) / (bytes(11) + b"\1" + bytes(8)) / ETHER / INNER,
    OUTER / UDP(sport=9, dport=4789) / VXLAN(flags=8) / ETHER / INNER,
]


def frame(data, *, time_ns=0, link_type=1, interface=0, snap=None):
    return Frame(1, time_ns, link_type, interface, bytes(data)[:snap], len(data))


def decode(*frames):
    network = NetworkDecoder()
    packets = packets_in(frames, network)
    network.finish()
    return packets, network.tally


@pytest.mark.parametrize("index", range(len(WRAPPED)))
def test_the_innermost_datagram_is_found(index):
    (datagram,), tally = decode(frame(WRAPPED[index]))
    assert (str(datagram.source), str(datagram.destination)) == ("192.0.2.1:50000", "192.0.2.2:50001")
    assert (datagram.payload, datagram.ip_id, datagram.snapped, tally.udp_datagrams) == (b"payload", 7, False, 1)
    assert datagram.vlans == ((5, 6) if index == 1 else ())


def test_ipv6_options_and_tcp_fields():
    tcp = TCP(sport=1, dport=2, seq=3, ack=4, flags="FA", options=[("MSS", 9)])
    (segment,), _ = decode(frame(ETHER / IPV6 / IPv6ExtHdrHopByHop() / IPv6ExtHdrDestOpt() / tcp / b"x"))
    assert (str(segment.source), segment.payload) == ("[2001:db8::1]:1", b"x")
    assert (segment.sequence, segment.acknowledgement, segment.flags) == (3, 4, 0x11)


def test_other_traffic_on_the_vxlan_port_is_kept():
    (datagram,), _ = decode(frame(ETHER / IPV4 / UDP(dport=4789) / (b"\x01\x80" * 20)))
    assert datagram.payload == b"\x01\x80" * 20


def test_eight_tunnels_and_no_more():
    packet = INNER
    for _ in range(8):
        packet = IPV4 / packet
    packets, tally = decode(frame(packet, link_type=101), frame(IPV4 / packet, link_type=101))
    assert (len(packets), tally.skipped) == (1, {Skip("too_deep", 8): 1})


def test_each_skipped_frame_has_a_reason():
    packets, tally = decode(
        frame(OUTER / ICMP(type=3) / INNER),
        frame(bytes(12) + b"\x12\x34"),
        frame(b"x", link_type=147),
        frame(ETHER / INNER, snap=30),
        frame(ETHER / IP(src="192.0.2.1", dst="192.0.2.2", ihl=2) / PORTS),
    )
    assert not packets
    assert [skip.text.en for skip in tally.skipped] == [
        "ICMP",
        "Ethernet type 0x1234",
        "link type 147 is not supported",
        "headers cut by snap length",
        "malformed headers",
    ]


def test_a_snapped_datagram_keeps_its_true_length():
    (datagram,), _ = decode(frame(ETHER / INNER, snap=45))
    assert (datagram.payload, datagram.length, datagram.snapped) == (b"pay", 7, True)


def test_mirror_duplicates_are_marked_and_redundant_copies_are_not():
    def marked(first, second, **where):
        return [packet.duplicate for packet in decode(frame(first), frame(second, **where))[0]] == [False, True]

    routed, next_id = INNER.copy(), INNER.copy()
    routed.ttl, next_id.id = 63, 8
    assert marked(ETHER / INNER, ETHER / INNER, time_ns=20_000)
    assert marked(ETHER / INNER, ETHER / Dot1Q(vlan=1) / INNER)
    assert marked(ETHER / Dot1Q(vlan=1) / INNER, ETHER / Dot1Q(vlan=2) / routed)
    assert not marked(ETHER / Dot1Q(vlan=1) / INNER, ETHER / Dot1Q(vlan=2) / INNER)
    assert not marked(ETHER / INNER, ETHER / INNER, interface=1)
    assert not marked(ETHER / INNER, ETHER / INNER, time_ns=2_000_000)
    assert not marked(ETHER / INNER, ETHER / next_id)


BODY = bytes(range(100))
PIECES = [bytes(ETHER / piece) for piece in fragment(IPV4 / PORTS / BODY, 32)]


@given(st.permutations(PIECES))
def test_fragments_in_any_order(pieces):
    assert [packet.payload for packet in decode(*map(frame, pieces))[0]] == [BODY]


def test_the_first_copy_of_a_fragment_wins():
    forged = PIECES[1][:34] + bytes(32)
    assert decode(*map(frame, [*PIECES[:2], forged, *PIECES[2:]]))[0][0].payload == BODY


def test_snapped_and_atomic_fragments():
    (datagram,), _ = decode(*(frame(piece, snap=50) for piece in PIECES))
    assert (datagram.payload, datagram.length) == (BODY[:8], 100)
    assert decode(frame(ETHER / IPV6 / IPv6ExtHdrFragment() / PORTS / b"x"))[0][0].payload == b"x"


@pytest.mark.parametrize(("seconds", "others", "whole"), [(30, 4095, True), (31, 0, False), (0, 4096, False)])
def test_fragments_wait_within_limits(seconds, others, whole):
    crowd = [frame(PIECES[0][:18] + (100 + count).to_bytes(2) + PIECES[0][20:]) for count in range(others)]
    late = [frame(piece, time_ns=seconds * SECOND_NS) for piece in PIECES[1:]]
    packets, tally = decode(frame(PIECES[0]), *crowd, *late)
    assert (len(packets), tally.skipped[Skip("fragments")]) == (whole, others + (0 if whole else len(PIECES)))


def test_fragments_take_bounded_memory(monkeypatch):
    monkeypatch.setattr(fragments, "MAX_HELD_BYTES", 2000)
    rivals = [frame(PIECES[1][:-1] + bytes([count])) for count in range(20)]
    assert not decode(frame(PIECES[0]), *rivals, *map(frame, PIECES[2:]))[0]


@given(
    st.sampled_from([bytes(each) for each in WRAPPED]), st.integers(12, 90), st.binary(max_size=3), st.integers(0, 130)
)
def test_every_damaged_frame_is_accounted_for(data, at, junk, snap):
    packets, tally = decode(frame(data[:at] + junk + data[at + len(junk) :], snap=snap))
    assert len(packets) + tally.skipped.total() == 1


def test_fragments_that_were_recorded_twice_make_two_packets():
    packets, tally = decode(*(frame(piece, interface=n) for piece in PIECES for n in (0, 1)))
    assert ([(each.payload, each.interface) for each in packets], tally.skipped) == ([(BODY, 0), (BODY, 1)], {})
    packets, tally = decode(*(frame(piece) for piece in PIECES for _ in range(2)))
    assert ([each.duplicate for each in packets], tally.skipped) == ([False, True], {})


def test_a_mirror_duplicate_is_marked_though_the_other_network_came_between():
    packets, _ = decode(*(frame(ETHER / INNER, interface=n) for n in (0, 1, 0, 1)))
    assert [packet.duplicate for packet in packets] == [False, False, True, True]


def test_every_skipped_frame_is_told_however_many_reasons_there_are():
    _, tally = decode(*(frame(bytes(12) + bytes([0x12, n])) for n in range(11)))
    assert tally.describe_skipped()[-1].en == "3 frames: other reasons"
