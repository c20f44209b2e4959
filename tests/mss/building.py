"""Maintenance frames built from the standard's tables with `struct` and a CRC done bit by bit."""

import zlib
from functools import cache
from itertools import count
from struct import pack

from railgram.captures import Endpoint
from railgram.captures.io.writer import PcapngWriter, udp_frame

TIME = bytes([25, 3, 3, 8, 0, 19])
START_S = 1_740_960_000
SIZES = {
    "mss_yard_bytes": 3,
    "mss_io_bytes": 2,
    "mss_axle_sections": 2,
    "mss_axle_sensors": 3,
    "mss_axle_devices": 1,
    "mss_leu_devices": 2,
}
READINGS = {
    "plain": {},
    "monitor": {"mss_layout": "monitor"},
    "sized": {**SIZES, "mss_crc": "zlib", "mss_report": "short", "mss_vobc_crc": "report"},
}


@cache
def _step(value):
    for _ in range(8):
        value = (value << 1 & 0xFFFFFFFF) ^ (0x04C11DB7 if value >> 31 else 0)
    return value


def mpeg2(data, value=0xFFFFFFFF):
    for byte in data:
        value = (value << 8 & 0xFFFFFFFF) ^ _step((value >> 24 ^ byte) << 24)
    return value


CRCS = {
    "zlib": zlib.crc32,
    "bzip2": lambda data: mpeg2(data) ^ 0xFFFFFFFF,
    "zero-start": lambda data: mpeg2(data, 0),
}
_FROM_LENGTH = (0x40, 0x41, 0x42, 0x50, 0x51, 0x52, 0x53, 0x54, 0x57)


def _sealed(content, first, crc):
    frame = pack(">BH", 0xAA, len(content) + 5) + content + b"\x55"
    return frame + pack(">I", crc(frame[first:]))


def wayside(kind, body, crc=mpeg2, first=None, time=TIME):
    return _sealed(bytes([kind]) + time + body, first or (1 if kind in _FROM_LENGTH else 3), crc)


def monitor(kind, body, station=5, crc=mpeg2, first=1):
    return _sealed(pack(">H", station) + kind + TIME + body, first, crc)


def ack(kind, n):
    return wayside(kind, pack(">I", n))


def zc_status(n, zc=3, redundancy=0xAA, trains=((18, 0xAA),), **how):
    body = pack(">IIBBBBBBIBBBIBIB", zc, n, 1, 0xAA, redundancy, 0xFF, 0xAA, 1, 6, 0xAA, 0, 1, 0x10200, 1, 101, 0xAA)
    return wayside(0x20, body + bytes([len(trains)]) + b"".join(pack(">IB", *train) for train in trains), **how)


def ats_alarms(n, *alarms):
    return wayside(0x51, pack(">IH", n, len(alarms)) + b"".join(pack(">IBH", *alarm) for alarm in alarms) + bytes(10))


def ats_yard(n, state=b"\1\2"):
    return wayside(0x53, pack(">IH", n, len(state)) + state + pack(">HHBHH", 0, 1, 9, 0, 0))


def ats_versions(n):
    return wayside(0x52, pack(">IIHII", n, 4, 1, 41, 0x01020304))


def ats_operations(n):
    return wayside(0x54, pack(">IHHIB", n, 1, 7, 41, 3) + b"\xbe\xef")


def ats_heartbeat():
    return wayside(0x50, bytes(4))


def ci_status(n, ci=6):
    return wayside(0x40, pack(">II", n, ci) + b"\1\2\3\4\5\6")


def axle_status(n, time=TIME):
    body = b"\x70" + time + pack(">IH", n, 5) + b"\1\2\3\4\5" + pack(">HB", 1, 7)
    return pack(">BH", 0xAA, len(body) + 4) + body + b"\xaa"


def power_status(n, alarms=0b00000101):
    module = pack(">BHHHBHB", 1, 1, 2400, 1, 3, 2, 0b10)
    body = pack(">BIHHHBBHBHH", 5, n, 1, 22000, 2, 1, 0, 3, alarms, 1, 2410)
    return wayside(0x30, body + pack(">BBB", 1, 9, 1) + module)


def ups_status(n):
    return wayside(0x33, pack(">BIBBHfHBB", 5, n, 1, 1, 1, 220.5, 9, 0x99, 0x01))


def leu_status(n):
    return wayside(0x80, pack(">BIBIB", 5, n, 1, 2, 0x55) + b"\x0a\x0b" + b"\1" + b"\1\2\3")


def switch_current(n, private=b"", ordinary=False, movement=0, crc=mpeg2):
    body = pack(">IH", n, 2) + TIME + pack(">BBBHHHHI", movement, 1, 1, 3, 450, 120, 0, 1000)
    if ordinary:
        return monitor(b"\x40\x42", body + private, crc=crc)
    content = b"\0\5\x40\x42" + TIME + body
    covered = pack(">H", len(content) + len(private) + 4) + content
    return b"\xaa" + covered + private + pack(">IB", crc(covered), 0x55)


def report(causes=0, zc_link=1):
    """Without its first and last rows."""
    return b"".join(
        [
            pack(">H6sHBBBHHIBHIIB", 0x2001, TIME, 1234, 5, 3, 3, 60, 75, 0, 0, 0, 0, 0, 0),
            pack(">BQBIBIBIBB", 0, 0, 0, 0, causes != 0, causes, 0, 0, 0, 255),
            pack(">IIIIbb6s", 0x10000, 0, 0, 0, -12, 127, b"\xff" * 6),
            pack(">IBIBIBIBIBBBB10x", 3, zc_link, 0xFFFFFFFF, 0xFF, 4, 1, 0xFFFFFFFF, 0xFF, 6, 1, 0, 0, 1),
        ]
    )


def vobc(n, train=18, cab=1, first=15, crc=mpeg2, short=False, other=b"", **state):
    content = b"\xca" + report(**state)
    inner = content[1:] if short else content + pack(">I", crc(content))
    messages = pack(">BH", 202, len(inner)) + inner + (pack(">BH", 7, len(other)) + other if other else b"")
    rest = pack(">BBHBBHIB", 1, 1, train << 2 | cab, 0x20, 1, 1, n, 1 + bool(other)) + messages
    frame = pack(">BH", 0xFF, len(rest) + 4) + rest
    return frame + pack(">I", crc(content if short else frame[first:]))


EVERY_MESSAGE = {
    "vobc": vobc(1),
    "zc_status": zc_status(7),
    "zc_ack": ack(0x21, 7),
    "dsu_status": wayside(0x90, pack(">IIBBBBIBB", 9, 1, 1, 0xAA, 0x55, 1, 0x10000, 0xAA, 0x33)),
    "dsu_ack": ack(0x91, 1),
    "ats_heartbeat": ats_heartbeat(),
    "ats_alarms": ats_alarms(1, (41, 2, 3)),
    "ats_versions": ats_versions(2),
    "ats_yard": ats_yard(3),
    "ats_operations": ats_operations(4),
    "mss_ats_heartbeat": wayside(0x57, bytes(4)),
    "ci_status": ci_status(1),
    "ci_versions": wayside(0x41, pack(">IIHII", 2, 6, 1, 61, 7)),
    "mss_ci_heartbeat": wayside(0x42, bytes(4)),
    "axle_status": axle_status(1),
    "axle_ack": ack(0x78, 1),
    "power_status": power_status(1),
    "ups_status": ups_status(2),
    "power_ack": ack(0x36, 1),
    "ups_ack": ack(0x39, 2),
    "leu_status": leu_status(1),
    "leu_ack": ack(0x88, 1),
    "monitor_heartbeat": monitor(b"\x10", bytes(4)),
    "monitor_alarms": monitor(b"\x20", pack(">IHBB", 1, 1, 0x21, 4) + TIME + b"\xff" * 6 + b"\x55"),
    "track_voltages": monitor(b"\x30\x43", pack(">IHHH", 2, 2, 151, 149)),
    "switch_current": switch_current(3, b"\1\2"),
    "cable_insulation": monitor(b"\x40\x41", pack(">IHH", 4, 8, 2500)),
    "monitor_versions": monitor(b"\x50", pack(">IHHI", 5, 1, 3, 7)),
}

MSS, PEER = "192.0.2.5", "192.0.2.11"


def on_both(sent):
    """The same on a second network, a little later."""
    return [*sent, *((t + 0.03, *(a.replace("192.0.2", "198.51.100") for a in ends), data) for t, *ends, data in sent)]


def capture(path, sent):
    """Of (seconds, source, destination, bytes)."""
    ids = count()
    with open(path, "wb") as stream:
        writer = PcapngWriter(stream, ("A",))
        for seconds, source, destination, data in sorted(sent, key=lambda each: each[0]):
            frame = udp_frame(Endpoint(source, 41000), Endpoint(destination, 41000), data, ip_id=next(ids) % 65536)
            writer.write(START_S * 10**9 + round(seconds * 1e9), frame, 0)
    return path


def from_peer(frames):
    return [(second, PEER, MSS, data) for second, data in enumerate(frames)]
