"""30 live calls on one core, on loopback: `python -m benchmarks.voice_gateway [CALLS [SECONDS]]` (Linux).

The calls are groups of two consoles that both talk all the time, so every call is decoded, mixed, detected,
recorded and sent 50 packets a second. A packet is late if the kernel stamps it more than one frame after its slot.
"""

import json
import os
import socket
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from railgram.protocols.voice import sip
from tests.voice.making import rtp_bytes, sdp_text, sip_bytes

FRAME_S = 0.02
SO_TIMESTAMPNS = 35


class Console:
    def __init__(self, number, gateway):
        self.signalling, self.media = socket.socket(type=socket.SOCK_DGRAM), socket.socket(type=socket.SOCK_DGRAM)
        for each in (self.signalling, self.media):
            each.bind(("127.0.0.1", 0))
        self.signalling.settimeout(10)
        self.media.setblocking(False)
        self.media.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        here = f"127.0.0.1:{self.signalling.getsockname()[1]}"
        parts = {"call_id": f"c{number}", "number": number // 2, "via": here, "contact": f"<sip:{here}>"}
        self.signalling.sendto(sip_bytes("INVITE", body=sdp_text(*self.media.getsockname()), **parts), gateway)
        while (answer := sip.decode(self.signalling.recv(2000))).status < 200:
            pass
        self.signalling.sendto(sip_bytes("ACK", cseq="1 ACK", to_tag=answer.to_party.tag, **parts), gateway)
        self.destination = ("127.0.0.1", answer.session.audio.port)
        self.offsets = []

    def talk(self, frame):
        self.media.sendto(rtp_bytes(frame, 160 * frame, b"\xaa\x2a" * 80), self.destination)

    def listen(self):
        while True:
            try:
                packet, [(_, _, stamp)], _, _ = self.media.recvmsg(2000, 64)
            except BlockingIOError:
                return
            seconds, nanoseconds = struct.unpack("ll", stamp)
            self.offsets.append(seconds + nanoseconds / 1e9 - struct.unpack_from("!I", packet, 4)[0] / 8000)


def converse(consoles, frames):
    started = time.monotonic()
    for frame in range(frames + 25):
        time.sleep(max(started + frame * FRAME_S - time.monotonic(), 0))
        for console in consoles:
            if frame < frames:
                console.talk(frame)
            if frame % 25 == 24:
                console.listen()


def main(calls=30, seconds=30):
    frames = round(seconds / FRAME_S)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "site.toml").write_text('[[voice.calls]]\nnumber = "*"\ntype = "group"\n')
        options = ["--listen", "127.0.0.1:0", "--format", "json", "--output", folder, "--site", f"{folder}/site.toml"]
        command = [sys.executable, "-m", "railgram.cli", "voice", "gateway", *options]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as gateway:
            try:
                os.sched_setaffinity(gateway.pid, {max(os.sched_getaffinity(0))})
                port = int(json.loads(gateway.stdout.readline())["address"].partition(":")[2])
                consoles = [Console(number, ("127.0.0.1", port)) for number in range(calls)]
                converse(consoles, frames)
            finally:
                gateway.terminate()
            events = [json.loads(line) for line in gateway.stdout]
    delays = []
    for console in consoles:
        earliest = min(console.offsets)
        delays += [offset - earliest for offset in console.offsets]
    late_out, missing = sum(delay > FRAME_S for delay in delays), calls * frames - len(delays)
    late_in = sum(event["late"] for event in events if event["event"] == "ended")
    print(f"{calls} calls for {seconds} s: {len(delays):,} packets heard, {missing} missing, {late_out} late")
    print(f"worst delay {1000 * max(delays):.1f} ms; {late_in} reached the mixer late")
    print(f"the gateway used {events[-1]['cpu_s'] / seconds:.0%} of one core")
    sys.exit(bool(late_out or late_in or missing))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
