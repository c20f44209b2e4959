"""How fast other Python libraries get the time, address and UDP payload out of a capture, decoding no signalling."""

import os
from itertools import islice


def _dpkt(path, frames):
    import dpkt

    with open(path, "rb") as stream:
        packets = ((time, dpkt.ethernet.Ethernet(data).data) for time, data in dpkt.pcapng.Reader(stream))
        return [(time, ip.src, len(ip.data.data)) for time, ip in islice(packets, frames)]


def _scapy(path, frames):
    from scapy.layers.inet import IP, UDP
    from scapy.utils import PcapReader

    with PcapReader(str(path)) as reader:
        return [(packet.time, packet[IP].src, len(packet[UDP].payload)) for packet in islice(reader, frames)]


def _pyshark(path, frames):
    import pyshark

    with pyshark.FileCapture(str(path), keep_packets=False, custom_parameters=["-c", str(frames)]) as capture:
        return [(packet.sniff_timestamp, packet.ip.src, len(packet.udp.payload)) for packet in capture]


# Each gets as many frames as it reads in a few seconds.
_READERS = {"dpkt": (_dpkt, 200_000), "scapy": (_scapy, 20_000), "pyshark": (_pyshark, 5_000)}


def rates(path):
    """Frames per CPU second by library, with any process that it starts and without its imports."""
    for name, (read, frames) in _READERS.items():
        read(path, 1)
        started = sum(os.times()[:4])
        count = len(read(path, frames))
        yield name, count / (sum(os.times()[:4]) - started)
