import io
import random
import subprocess

import pytest

from railgram.captures.io.containers import CaptureReader
from railgram.captures.io.frames import Frame
from railgram.captures.io.writer import PcapngWriter, TcpConnection, udp_frame
from railgram.support.datagrams import Endpoint
from railgram.support.findings import InputError
from tests.support import program

TRAIN, ZC = Endpoint("192.0.2.1", 50000), Endpoint("192.0.2.2", 50001)
START_NS = 1_800_000_000_123_456_789


def capture(frames):
    stream = io.BytesIO()
    writer = PcapngWriter(stream, ("A", "网B"), comment="simulated")
    for count, frame in enumerate(frames):
        assert writer.write(START_NS + count, frame, 1) == count + 1
    return stream.getvalue()


def tshark(frames, *fields):
    checks = [f"-o{layer}.check_checksum:TRUE" for layer in ("ip", "udp", "tcp")]
    command = [program("tshark"), "-r", "-", *checks, "-Tfields", *(f"-e{field}" for field in fields)]
    return [line.split("\t") for line in subprocess.check_output(command, input=capture(frames)).decode().splitlines()]


def test_tshark_accepts_our_datagrams():
    payloads = [random.Random(size).randbytes(size) for size in (*range(40), 1472)] + [b"\xff" * 9]
    frames = [udp_frame(TRAIN, ZC, payload, ip_id=65530 + count, vlan=7) for count, payload in enumerate(payloads)]
    fields = ("ip.checksum.status", "udp.checksum.status", "vlan.id", "frame.interface_name", "frame.time_epoch")
    assert tshark(frames, *fields, "udp.payload") == [
        ["1", "1", "7", "网B", f"1800000000.{123456789 + count}", data.hex()] for count, data in enumerate(payloads)
    ]


def test_tshark_finds_nothing_wrong_with_a_connection():
    connection, data = TcpConnection(TRAIN, ZC, client_sequence=2**32 - 9), random.Random(0).randbytes(3001)
    frames = connection.open() + connection.send(TRAIN, data) + connection.acknowledge(ZC) + connection.close(ZC)
    fields = ("ip.checksum.status", "tcp.checksum.status", "tcp.analysis.flags", "tcp.flags", "tcp.payload")
    rows = tshark(frames + connection.reset(TRAIN), *fields)
    assert {tuple(row[:3]) for row in rows} == {("1", "1", "")}
    assert [int(row[3], 16) for row in rows] == [2, 18, 16, 24, 24, 24, 16, 17, 17, 16, 20]
    assert "".join(row[4] for row in rows) == data.hex()


def test_we_read_what_we_write():
    assert list(CaptureReader(io.BytesIO(capture([b"abc"])))) == [Frame(1, START_NS, 1, 1, b"abc", 3)]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: udp_frame(TRAIN, ZC, bytes(65508)), "do not fit"),
        (lambda: udp_frame(Endpoint("::1", 1), ZC, b""), "IPv4"),
        (lambda: udp_frame(TRAIN, ZC, b"", vlan=4096), "VLAN"),
        (lambda: PcapngWriter(io.BytesIO()).write(0, b"", 1), "no interface 1"),
        (lambda: PcapngWriter(io.BytesIO()).write(-1, b""), "1970"),
    ],
)
def test_what_cannot_be_written_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
