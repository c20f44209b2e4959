"""`railgram voice streams` beside `tshark -q -z rtp,streams`, on a simulated capture of 500,000 RTP packets."""

import json
import random
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from railgram.support.datagrams import Endpoint
from tests.voice.making import rtp_bytes, sdp_text, sip_bytes, write_capture

CALLS = 50
PACKETS = 500_000


def datagrams():
    rng, flows = random.Random(1), []
    for call in range(CALLS):
        console, radio = Endpoint(f"192.0.2.{call + 1}", 4000), Endpoint("192.0.2.200", 10000 + 2 * call)
        ends = console._replace(port=5060), radio._replace(port=5060)
        yield 0, *ends, sip_bytes("INVITE", call_id=f"c{call}", body=sdp_text(*console))
        yield 0, *ends[::-1], sip_bytes("200 OK", call_id=f"c{call}", to_tag="b", body=sdp_text(*radio))
        flows += [(console, radio), (radio, console)]
    for count in range(PACKETS):
        tick, flow = divmod(count, len(flows))
        number = tick + tick // 200  # every 201st is lost
        yield 20 * (number + 1) + rng.random(), *flows[flow], rtp_bytes(63000 + number, 160 * number, ssrc=flow + 1)


def cpu_seconds(command):
    """The best of three runs, and the output."""
    seconds = []
    for _ in range(3):
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        output = subprocess.run(command, check=True, capture_output=True, text=True).stdout
        seconds.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
    return min(seconds), output


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = write_capture(Path(folder, "simulated.pcapng"), datagrams())
        ours, lines = cpu_seconds([sys.executable, "-m", "railgram.cli", "voice", "streams", path, "--format", "json"])
        peer, table = cpu_seconds(["tshark", "-r", path, "-q", "-z", "rtp,streams"])
    figures = sorted((stream["packets"], stream["lost"]) for stream in map(json.loads, lines.splitlines()))
    rows = [line.split() for line in table.splitlines() if " g711A " in line]
    assert figures == sorted((int(row[8]), int(row[9])) for row in rows), "the two disagree"
    assert sum(packets for packets, _ in figures) == PACKETS
    print(f"{PACKETS:,} packets in {len(figures)} streams: railgram {ours:.2f} s, tshark {peer:.2f} s of CPU")
    print(f"railgram is {peer / ours:.2f} times as fast")
    sys.exit(ours > peer)


if __name__ == "__main__":
    main()
