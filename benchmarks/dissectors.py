"""What the plugin costs tshark and the layers cost scapy, in CPU time, and the memory of a long pipe into `decode`."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from time import process_time

from scapy.all import rdpcap

from benchmarks import inputs
from railgram.dissectors.scapy import GAL, bind_site
from railgram.dissectors.wireshark import plugin_source
from railgram.harness.simulator import Scenario, simulate

SCAPY_FRAMES = 2000


def usage(command, stdin=None):
    """The number of lines that a program prints, and what it used."""
    with subprocess.Popen(command, stdin=stdin, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        lines = sum(1 for _ in process.stdout)
        used = os.wait4(process.pid, 0)[2]
    return lines, used


def tshark_rate(capture, *more):
    lines, used = usage(["tshark", "-n", "-r", capture, *more])
    start_up = usage(["tshark", "-n", "-r", capture, "-c", "1", *more])[1]
    return lines / (used.ru_utime + used.ru_stime - start_up.ru_utime - start_up.ru_stime)


def scapy_rate(capture):
    started = process_time()
    packets = rdpcap(str(capture), SCAPY_FRAMES)
    return len(packets) / (process_time() - started), sum(GAL in packet for packet in packets)


def piped_megabytes(frames):
    # A child's peak starts from its parent's size, so a small shell stands between.
    report = "import resource, sys; print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    pipe = 'cat "$1" | "$0" -m railgram.cli decode - >/dev/null'
    code = f"import subprocess, sys; subprocess.run(['sh', '-c', {pipe!r}, sys.executable, sys.argv[1]]); {report}"
    peak = subprocess.check_output([sys.executable, "-c", code, inputs.capture("lists", frames)])
    return int(peak) / (1e6 if sys.platform == "darwin" else 1e3)


def main():
    with tempfile.TemporaryDirectory() as folder:
        capture, plugin = Path(folder, "line.pcapng"), Path(folder, "railgram.lua")
        with open(capture, "wb") as stream:
            simulate(Scenario.load("normal", duration=120), stream)
        plugin.write_text(plugin_source(), encoding="utf-8")
        bare, loaded = tshark_rate(capture), tshark_rate(capture, "-X", f"lua_script:{plugin}")
        print(f"tshark: {bare:,.0f} frames/s bare, {loaded:,.0f} with the plugin ({bare / loaded:.1f} times the CPU)")
        bare = scapy_rate(capture)[0]
        bind_site()
        bound, found = scapy_rate(capture)
        assert found
        print(f"rdpcap: {bare:,.0f} frames/s bare, {bound:,.0f} with the layers ({bare / bound:.1f} times the CPU)")
    for frames in (100_000, 1_000_000):
        print(f"decode - : {piped_megabytes(frames):.0f} MB at most over {frames:,} frames")


if __name__ == "__main__":
    main()
