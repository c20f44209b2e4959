"""Test input, put together with struct and string formatting rather than with the codecs under test."""

import struct
import wave

import numpy as np

from railgram.captures.io.writer import PcapngWriter, udp_frame
from railgram.support.datagrams import Endpoint

CONSOLE, RADIO = Endpoint("192.0.2.1", 4000), Endpoint("192.0.2.2", 5000)
CONSOLE_SIP, RADIO_SIP = Endpoint("192.0.2.1", 5060), Endpoint("192.0.2.2", 5060)
START_NS = 1_700_000_000 * 10**9
LOUD = 32256  # A-law 0xAA


def rtp_bytes(sequence, timestamp, payload=b"\xaa" * 160, payload_type=8, ssrc=7, first=0x80):
    return struct.pack("!BBHII", first, payload_type, sequence & 0xFFFF, timestamp & 0xFFFFFFFF, ssrc) + payload


def sdp_text(host="127.0.0.1", port=4000, formats="8", protocol="RTP/AVP", extra=""):
    session = f"v=0\r\no=- 1 1 IN IP4 {host}\r\ns=-\r\nc=IN IP4 {host}\r\nt=0 0\r\n"
    return f"{session}m=audio {port} {protocol} {formats}\r\n{extra}"


def sip_bytes(start, *, call_id="c1", cseq="1 INVITE", to_tag="", body="", extra="", **parts):
    """`start` is a method or a status line's tail. `parts` may set number, caller, tag, branch, via and contact."""
    number, caller = parts.get("number", "7001"), parts.get("caller", "console")
    line = f"SIP/2.0 {start}" if start[0].isdigit() else f"{start} sip:{number}@127.0.0.1 SIP/2.0"
    branch = parts.get("branch", f"{abs(hash(call_id))}-{cseq.replace(' ', '-')}")
    return (
        f"{line}\r\nVia: SIP/2.0/UDP {parts.get('via', '127.0.0.1:5070')};branch=z9hG4bK{branch}\r\n"
        f"From: <sip:{caller}@127.0.0.1>;tag={parts.get('tag', 'a')}\r\n"
        f"To: <sip:{number}@127.0.0.1>{to_tag and ';tag=' + to_tag}\r\n"
        f"Call-ID: {call_id}\r\nCSeq: {cseq}\r\n"
        f"Contact: {parts.get('contact', '<sip:console@127.0.0.1:5070>')}\r\n{extra}"
        + ("Content-Type: application/sdp\r\n" if body.startswith("v=") else "")
        + f"Content-Length: {len(body.encode())}\r\n\r\n{body}"
    ).encode()


def call_setup(call_id="c1", **media):
    offer, answer = sdp_text(*CONSOLE, **media), sdp_text(*RADIO, **media)
    return [
        (0, CONSOLE_SIP, RADIO_SIP, sip_bytes("INVITE", call_id=call_id, body=offer)),
        (10, RADIO_SIP, CONSOLE_SIP, sip_bytes("200 OK", call_id=call_id, to_tag="b", body=answer)),
        (15, CONSOLE_SIP, RADIO_SIP, sip_bytes("ACK", call_id=call_id, cseq="1 ACK", to_tag="b")),
    ]


def steady(count, start_ms=100, source=CONSOLE, destination=RADIO, **packet):
    return [(start_ms + 20 * n, source, destination, rtp_bytes(n, 160 * n, **packet)) for n in range(count)]


def packets(*entries):
    """Each is the milliseconds, and then the arguments of `rtp_bytes`."""
    return [(ms, CONSOLE, RADIO, rtp_bytes(*fields)) for ms, *fields in entries]


def write_capture(path, datagrams, snap=None):
    """Each datagram is (milliseconds, source, destination, payload)."""
    with open(path, "wb") as stream:
        writer = PcapngWriter(stream)
        for number, (ms, source, destination, payload) in enumerate(datagrams):
            frame = udp_frame(source, destination, payload, ip_id=number)
            writer.write(START_NS + round(ms * 1e6), frame[:snap], wire_length=len(frame))
    return path


def read_wav(path):
    with wave.open(str(path)) as sound:
        assert (sound.getframerate(), sound.getsampwidth()) == (8000, 2)
        samples = np.frombuffer(sound.readframes(sound.getnframes()), "<i2")
        return samples if sound.getnchannels() == 1 else samples.reshape(-1, sound.getnchannels())


def tone(level=5000, count=160):
    return np.resize(np.array([level, -level], np.int16), count)
