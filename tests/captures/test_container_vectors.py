"""Public captures from many tools, against figures that tshark gave."""

import subprocess
from hashlib import sha256

import pytest

from railgram.captures.io.containers import CaptureReader
from railgram.captures.net.network import NetworkDecoder
from railgram.captures.net.packets import Segment, Skip
from railgram.captures.net.tcp import Chunk, Gap, TcpReassembler
from railgram.support.datagrams import Datagram
from railgram.support.findings import InputError
from tests.support import packets_in, program, shared, shared_json

VECTORS = shared_json("vectors/containers.json")
NOT_FIGURES = {"what", "sha256", "note", "tcp_streams", "tshark_records"}


def seconds(frame):
    return frame.time_ns is not None and "{}.{:09}".format(*divmod(frame.time_ns, 10**9))


def streams(segments):
    reassembler, found = TcpReassembler(), {}
    for event in [event for segment in segments for event in reassembler.feed(segment)] + reassembler.finish():
        if isinstance(event, Chunk | Gap):
            found.setdefault(event.stream, []).append(event)
    for stream, events in found.items():
        data = b"".join(event.data for event in events if isinstance(event, Chunk))
        missing = sum(event.size for event in events if isinstance(event, Gap))
        yield str(stream.source), str(stream.destination), len(data), missing, sha256(data).hexdigest()


@pytest.mark.parametrize("name", VECTORS["files"])
def test_public_capture(name):
    wanted, path = VECTORS["files"][name], shared(VECTORS["base"] + name)
    if "reject" in wanted:
        with pytest.raises(InputError, match=r"snoop.*file format.*editcap"):
            CaptureReader(path)
        return
    capture, network = CaptureReader(path), NetworkDecoder()
    frames = list(capture)
    packets = packets_in(frames, network)
    datagrams = [packet for packet in packets if isinstance(packet, Datagram)]
    segments = [packet for packet in packets if isinstance(packet, Segment)]
    found = {
        "link_types": sorted({frame.link_type for frame in frames}),
        "frames": network.tally.frames,
        "captured_bytes": network.tally.captured_bytes,
        "snapped_frames": network.tally.snapped_frames,
        "file_cut_short": capture.warning is not None,
        "first_time": frames and seconds(frames[0]),
        "last_time": frames and seconds(frames[-1]),
        "udp_datagrams": network.tally.udp_datagrams,
        "udp_payload_bytes": sum(datagram.length for datagram in datagrams),
        "udp_payload_sha256": sha256(b"".join(datagram.payload for datagram in datagrams)).hexdigest(),
        "tcp_segments": network.tally.tcp_segments,
        "tcp_payload_bytes": sum(segment.length for segment in segments),
        "icmp_packets": network.tally.skipped[Skip("ip_protocol", 1)],
    }
    figures = wanted.keys() - NOT_FIGURES
    if float(wanted.get("last_time") or 0) * 1e9 >= 2**63:  # A time beyond the year 2262 is no time.
        wanted = wanted | {"last_time": False}
    assert {key: found[key] for key in figures} == {key: wanted[key] for key in figures}
    assert capture.bytes_read == capture.size == path.stat().st_size
    if "tcp_streams" in wanted:
        keys = ("src", "dst", "bytes", "missing_bytes", "sha256")
        assert sorted(streams(segments)) == sorted(tuple(each[key] for key in keys) for each in wanted["tcp_streams"])


@pytest.mark.parametrize("name", [name for name, wanted in VECTORS["files"].items() if "tshark_records" in wanted])
def test_frame_numbers_step_over_custom_blocks_as_in_wireshark(name):
    path = shared(VECTORS["base"] + name)
    command = [program("tshark"), "-r", path, "-T", "fields", "-e", "frame.number", "-e", "ip.version"]
    rows = [line.split() for line in subprocess.check_output(command, text=True).splitlines()]
    assert len(rows) == VECTORS["files"][name]["tshark_records"]
    assert [frame.number for frame in CaptureReader(path)] == [int(row[0]) for row in rows if row[1:]]
