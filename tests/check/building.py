"""Captures built from the standards' tables with `struct` alone. Nothing here uses railgram or its simulator."""

import binascii
import itertools
import json
import random
from struct import pack

from Crypto.Cipher import DES

from tests.support import run

START = 1_700_000_000
NO_ECHO = 0xFFFFFFFF
KMAC = bytes(range(1, 25))
SID, OTHER_SID, PEER_SID = (0x311616DC, 0x07643EDE), (0x44C9650C, 0x7A52840E), (0x59E8250C, 0x4545570E)
DATAVER = (0x281C2114, 0x6A5B0106)
_CRC_POLYNOMIALS, _SYSCHK, _STEP_POLYNOMIALS = (
    (0x100D4E63, 0x8CE56011),
    (0xAE390B5A, 0xC103589C),
    (0x0FC22F87, 0xC3E887E1),
)


def _shift(value, polynomial, bits):
    for _ in range(bits):
        value = (value << 1 & 0xFFFFFFFF) ^ (polynomial if value >> 31 else 0)
    return value


_CRC_TABLES = [[_shift(byte << 24, polynomial, 8) for byte in range(256)] for polynomial in _CRC_POLYNOMIALS]


def _crc32(table, data):
    value = 0
    for byte in data:
        value = (value << 8 & 0xFFFFFFFF) ^ table[value >> 24 ^ byte]
    return int(f"{value:032b}"[::-1], 2)


def with_crc16(frame):
    value = 0
    for byte in frame:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ (0x8810 if value & 1 else 0)
    return frame + pack("<H", value)


class Node:
    """An RSSP-I sender. `seed` is its timestamp at cycle `first`."""

    def __init__(self, address, sid=SID, first=0, seed=None):
        self.address, self.sid, self.first, self._stamps = address, sid, first, [seed or sid]

    def word(self, n):
        while len(self._stamps) <= n - self.first:
            self._stamps.append(
                tuple(_shift(t, p, 32) for t, p in zip(self._stamps[-1], _STEP_POLYNOMIALS, strict=True))
            )
        return [sid ^ stamp for sid, stamp in zip(self.sid, self._stamps[n - self.first], strict=True)]

    def _head(self, role, kind, to, n):
        return pack("<BBHHI", role, kind, self.address, to, n & 0xFFFFFFFF)

    def rsd(self, to, n, data=b"plain data", role=1, unit=0x80, spoil=0):
        svc = [
            w ^ _crc32(table, data) ^ check for w, table, check in zip(self.word(n), _CRC_TABLES, _SYSCHK, strict=True)
        ]
        return with_crc16(self._head(role, unit, to, n) + pack("<HII", len(data) + 8, svc[0] ^ spoil, svc[1]) + data)

    def sse(self, to, n):
        return with_crc16(self._head(1, 0x90, to, n) + pack("<II", *self.word(n)))

    def ssr(self, asker, asked_at, n):
        words = [a ^ b ^ c for a, b, c in zip(asker.word(asked_at), self.word(n), DATAVER, strict=True)]
        return with_crc16(self._head(1, 0x91, asker.address, n) + pack("<IIIB", asked_at, *words, 1))


def message(kind, body=b""):
    return pack(">HHH", len(body) + 4, kind, 0) + body


def gal(interface, source, destination, sequence, cycle_ms, messages, echo=(NO_ECHO, NO_ECHO), version=0x1234):
    head = pack(">HIIIIHIIBH", interface, source, destination, version, sequence, cycle_ms, *echo, 20, len(messages))
    return head + messages


def position(speed=500, braking=False, zc=3, stop_state=0xAA, offset=5000, guarantee=None):
    envelope = pack(">8I", 7, offset + 12200, 7, offset + 12000, 7, offset + 200, 7, offset)
    answer = (
        pack(">B5IB", 0x55, guarantee, 9, 100, 0, NO_ECHO, 0xFF)
        if guarantee
        else pack(">B5IB", 0xFF, NO_ECHO, 0, NO_ECHO, 0, NO_ECHO, 0xFF)
    )
    states = pack(">4BHBHBBI", 0xAA, 0x55, 0xAA, 0xAA if braking else 0x55, speed, 0x55, 100, stop_state, 0xAA, zc)
    return message(0x0202, b"\x55\x55" + envelope + pack(">HHBB", 12000, 200, 1, 1) + answer + states)


def authority(brake=False):
    body = pack(
        ">BB7IB3HBHHBB",
        0x55,
        0xAA,
        NO_ECHO,
        7,
        100,
        9,
        100,
        0,
        NO_ECHO,
        0xFF,
        0,
        0,
        0,
        0xAA,
        0,
        0,
        0x55 if brake else 0xAA,
        0xFF,
    )
    return message(0x0201, pack(">IH", 0, len(body)) + body)


def ats_frame(dual, source, destination, sequence, content=b"", kind=0x020B):
    messages = pack(">HHHH", len(content) + 6, kind, 1, 1) + content if content else b""
    head = pack(
        ">HQHIIBIIBIIBB",
        0xDFDF,
        dual,
        0x9009,
        source,
        destination,
        1,
        NO_ECHO,
        sequence,
        20,
        NO_ECHO,
        NO_ECHO,
        1,
        bool(content),
    )
    return head + messages + b"\xfd\xfd"


def _des(key):
    return DES.new(key, DES.MODE_ECB)


class Session:
    """The packets of one RSSP-II safe connection. Role 0 is the initiator."""

    def __init__(self, ids=(0x020012, 0x010003), kmac=KMAC, seed=0):
        rng = random.Random(seed)
        self.ids, self.ra, self.rb = ids, rng.randbytes(8), rng.randbytes(8)
        k1, k2, k3 = (_des(kmac[n : n + 8]) for n in (0, 8, 16))
        left, right = self.ra[:4] + self.rb[:4], self.ra[4:] + self.rb[4:]
        halves = [k3.encrypt(k2.decrypt(k1.encrypt(half))) for half in (left, right)]
        self._keys = [*halves, k1.encrypt(k2.decrypt(k3.encrypt(left)))]

    def _mac(self, receiver, covered):
        data = self.ids[receiver].to_bytes(3) + covered
        blocks = pack(">H", len(data)) + data + bytes(-(len(data) + 2) % 8)
        last = DES.new(self._keys[0], DES.MODE_CBC, iv=bytes(8)).encrypt(blocks)[-8:]
        return _des(self._keys[2]).encrypt(_des(self._keys[1]).decrypt(last))

    @staticmethod
    def ale(kind, number, body):
        head = pack(">HBBHBB", len(body) + 8, 1, 0x1A, number & 0xFFFF, 1, kind)
        return head + pack(">H", binascii.crc_hqx(head, 0xFFFF)) + body

    def handshake(self):
        """Each with its sender's role."""
        one, two = (number.to_bytes(3) for number in self.ids)
        au2 = b"\x25" + two + b"\x01" + self.ra
        return [
            (0, self.ale(1, 0, b"\x02" + one + b"\x01" + two + b"\x03\x42" + one + b"\x01" + self.rb)),
            (1, self.ale(2, 0, b"\x01" + two + au2 + self._mac(0, au2 + self.rb + one))),
            (0, self.ale(3, 1, b"\x06" + self._mac(1, b"\x06" + self.rb + self.ra))),
            (1, self.ale(3, 1, b"\x13" + self._mac(0, b"\x13"))),
        ]

    def sai(self, role, number, content, transport=None):
        covered = bytes([0x0A + role]) + content[:1] + pack(">H", number & 0xFFFF) + content[1:]
        return self.ale(3, number + 2 if transport is None else transport, covered + self._mac(1 - role, covered))

    def start(self, role, period_ms):
        return self.sai(role, 0, b"\x81" + bytes(12) + pack(">IIH", 0, 1, period_ms))

    def ec(self, role, number, counter, data, transport=None):
        return self.sai(role, number, b"\x86" + bytes(12) + pack(">I", counter & 0xFFFFFFFF) + data, transport)

    def tts(self, role, number, ticks, data):
        return self.sai(role, number, b"\x06" + pack(">III", ticks & 0xFFFFFFFF, 0, 0) + data)

    def disconnect(self, role, number, reason=(0, 0)):
        return self.ale(4, number + 2, bytes([0x10 + role, *reason]))


class Capture:
    """Hosts are numbers; network n is 10.n.0.0/24. Everything is put in order of time when it is written."""

    def __init__(self):
        self.items = []

    def udp(self, time, source, destination, payload, networks=(1, 2), **marks):
        for n in networks:
            self.items.append((time + n / 2000, n, (source, 50000), (destination, 50000), 17, payload, marks))

    def tcp(self, time, source, destination, payload, networks=(1, 2), **marks):
        """Ends are (host, port). Marks: `unseen` leaves a segment out; `again` repeats it so much later; `flags`."""
        for n in networks:
            self.items.append((time + n / 2000, n, source, destination, 6, payload, marks))

    def frames(self, mirrored=False):
        sent, ids, frames = {}, itertools.count(1), []
        for time, n, source, destination, protocol, payload, marks in sorted(self.items, key=lambda item: item[0]):
            ports = pack(">HH", source[1], destination[1])
            if protocol == 17:
                body = ports + pack(">HH", len(payload) + 8, 0) + payload
            else:
                flags, at = marks.get("flags", 0x18), sent.setdefault((n, source, destination), 1000)
                body = (
                    ports
                    + pack(">IIBBHI", at, sent.get((n, destination, source), 1000), 0x50, flags, 8192, 0)
                    + payload
                )
                sent[n, source, destination] += len(payload) + bool(flags & 3)
            for later in [] if marks.get("unseen") else [0, *([marks["again"]] if "again" in marks else [])]:
                ip = pack(">BxHHHBBH", 0x45, 20 + len(body), next(ids) & 0xFFFF, 0, 64, protocol, 0)
                frame = bytes(12) + b"\x08\x00" + ip + bytes([10, n, 0, source[0], 10, n, 0, destination[0]]) + body
                frames += [(time + later + copy / 20000, n, frame) for copy in range(1 + mirrored)]
        return sorted(frames, key=lambda frame: frame[0])

    def write(self, path, keep=lambda time, network: True, mirrored=False, snap=65535):
        with open(path, "wb") as file:
            file.write(pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, snap, 1))
            for time, network, frame in self.frames(mirrored):
                if keep(time, network):
                    stamp = divmod(START * 10**6 + round(time * 1e6), 10**6)
                    file.write(pack("<IIII", *stamp, min(len(frame), snap), len(frame)) + frame[:snap])
        return path


class Outcome:
    def __init__(self, *arguments):
        result = run("check", *arguments, "--format", "json")
        self.status, self.document = result.exit_code, json.loads(result.stdout)
        self.links, self.findings = self.document["links"], self.document["findings"]
        self.faults = [finding for finding in self.findings if finding["severity"] != "info"]
        self.codes = {finding["code"] for finding in self.faults}
        self.notes = {finding["code"] for finding in self.findings} - self.codes
        self.threats = {finding["threat"] for finding in self.findings if "threat" in finding}

    def one(self, code_or_threat):
        (found,) = (f for f in self.findings if code_or_threat in (f["code"], f.get("threat")))
        return found
