"""Faults of a recording, put into captures that others made. A frame is its time in seconds and its bytes."""

import gzip
from functools import cache
from random import Random

import dpkt

from tests.check.building import Outcome
from tests.support import shared


@cache
def frames_of(name):
    path = shared(name)
    with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as file:
        return [(float(time), data) for time, data in dpkt.pcap.UniversalReader(file)]


def paused(frames, at, seconds):
    return [frame for frame in frames if not at < frame[0] - frames[0][0] < at + seconds]


def dropping(frames, share, seed=0):
    chance = Random(seed).random
    return [frame for frame in frames if chance() >= share]


def stepped(frames, at, seconds):
    return [(time + seconds * (time - frames[0][0] > at), data) for time, data in frames]


def with_wild_time(frames, place, seconds):
    return [(time + seconds * (n == place), data) for n, (time, data) in enumerate(frames)]


def by_network(frames):
    """For Ethernet and IPv4, with a /16 for each network."""
    networks = {}
    for time, data in frames:
        if isinstance(packet := dpkt.ethernet.Ethernet(data).data, dpkt.ip.IP):
            networks.setdefault(packet.src[:2], []).append((time, data))
    return sorted(networks.values(), key=len)[-2:]


def written(folder, *files):
    paths = [folder / f"{number}.pcap" for number in range(len(files))]
    for path, frames in zip(paths, files, strict=True):
        with path.open("wb") as file:
            dpkt.pcap.Writer(file, snaplen=65535).writepkts(frames)
    return paths


def outcome_of(folder, *files):
    return Outcome(*written(folder, *files))
