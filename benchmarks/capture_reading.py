"""Frames per CPU second from a pcapng file to UDP payloads and to ordered TCP bytes, beside dpkt."""

import tempfile
from pathlib import Path
from time import process_time

import dpkt

from railgram.captures.io.containers import CaptureReader
from railgram.captures.io.writer import PcapngWriter, TcpConnection, udp_frame
from railgram.captures.net.network import NetworkDecoder
from railgram.captures.net.tcp import Chunk, TcpReassembler
from railgram.support.datagrams import Endpoint

FRAMES = 200_000
PAYLOAD = bytes(range(130))
TRAINS = [Endpoint(f"192.0.2.{host}", 50000) for host in range(1, 41)]
WAYSIDE = Endpoint("192.0.2.200", 50001)


def udp_frames():
    return (udp_frame(TRAINS[count % 40], WAYSIDE, PAYLOAD, ip_id=count) for count in range(FRAMES))


def tcp_frames():
    connections = [TcpConnection(train, WAYSIDE) for train in TRAINS]
    return (connections[count % 40].send(TRAINS[count % 40], PAYLOAD)[0] for count in range(FRAMES))


def write(path, frames):
    with open(path, "wb") as stream:
        writer = PcapngWriter(stream)
        for count, frame in enumerate(frames()):
            writer.write(count * 400_000, frame)
    return writer.frames * len(PAYLOAD)


def read_udp(path):
    return sum(len(datagram.payload) for datagram in NetworkDecoder().packets(CaptureReader(path)))


def read_tcp(path):
    reassembler = TcpReassembler()
    segments = NetworkDecoder().packets(CaptureReader(path))
    return sum(len(event.data) for segment in segments for event in reassembler.feed(segment) if type(event) is Chunk)


def read_with_dpkt(path):
    with open(path, "rb") as stream:
        return sum(len(dpkt.ethernet.Ethernet(data).data.data.data) for _, data in dpkt.pcapng.Reader(stream))


def rate(job, *arguments):
    """The best of three runs."""
    seconds = []
    for _ in range(3):
        started = process_time()
        assert job(*arguments) == FRAMES * len(PAYLOAD)
        seconds.append(process_time() - started)
    return FRAMES / min(seconds)


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "simulated.pcapng")
        for name, frames, read in (("UDP", udp_frames, read_udp), ("TCP", tcp_frames, read_tcp)):
            written, ours, peer = rate(write, path, frames), rate(read, path), rate(read_with_dpkt, path)
            print(f"{name}: write {written:,.0f}/s, read {ours:,.0f}/s, dpkt {peer:,.0f}/s, ratio {ours / peer:.1f}")


if __name__ == "__main__":
    main()
