"""A damaged datagram that `decode` reports is reported by scapy and the plugin too, even as the first of its flow."""

import pytest
from scapy.all import rdpcap

from railgram import captures
from railgram.dissectors.scapy import bind_site, unbind
from railgram.dissectors.scapy.layer import SchemaLayer
from tests.dissectors.support import columns, datagram, in_rsd, write_frames, write_plugin
from tests.protocols.test_fsfb2 import flipped, wrapped

INNER = in_rsd(b"abcdef")
WHOLE = wrapped(INNER)
PAYLOADS = [
    *(flipped(WHOLE, index) for index in (1, 2, 12, 13, 50)),
    WHOLE[:12] + bytes(2) + WHOLE[14:],
    flipped(INNER, 22),
    flipped(flipped(WHOLE, 2), 13),
    flipped(flipped(WHOLE, 2), 50),
    bytes(30) + INNER,
    wrapped(b"no RSSP-I frame in here"),
]
WANTED = [["fsfb2", "rssp1"]] * 6 + [["rssp1"]] + [[]] * 4


@pytest.fixture
def capture(tmp_path):
    frames = [datagram(payload, source_port=port) for port, payload in enumerate(PAYLOADS, 50100)]
    return write_frames(tmp_path / "damaged.pcapng", frames)


def test_decode(capture):
    assert [[layer.codec for layer in record.layers] for record in captures.read(capture)] == WANTED[:7]


def test_scapy(capture):
    bind_site()
    try:
        found = [[each for each in p.iterpayloads() if isinstance(each, SchemaLayer)] for p in rdpcap(str(capture))]
    finally:
        unbind()
    assert [[layer.family.format.codec.name for layer in packet] for packet in found] == WANTED
    assert all(any(layer.findings for layer in packet) for packet in found[:7])


def test_plugin(capture, tmp_path):
    rows = columns(capture, write_plugin(tmp_path), "frame.protocols", "_ws.expert.severity")
    assert [[name for name in names.split(":") if name in ("fsfb2", "rssp1")] for names, _ in rows] == WANTED
    assert all(severity for _, severity in rows[:7])
