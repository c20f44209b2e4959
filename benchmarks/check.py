"""`check` against `tshark -T fields` on the simulated busy line, in CPU time: `python -m benchmarks.check [FRAMES]`."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.busy_line import KMAC, capture_files

CHECK = [sys.executable, "-m", "railgram.cli", "check"]


def cost(command):
    """CPU seconds and peak megabytes."""
    # An installed package has its bytecode, and NumPy's idle helper threads would be charged to us.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=environment)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {command[:5]}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def main(frames=1_000_000):
    with tempfile.TemporaryDirectory() as folder:
        for protocol, transport in (("rssp1", "udp"), ("rssp2", "tcp")):
            (small,), (path,) = capture_files(protocol, frames // 10), capture_files(protocol, frames)
            fields = ["-e", "frame.time_epoch", "-e", "ip.src", "-e", f"{transport}.payload"]
            peer, _ = cost(["tshark", "-r", path, "-T", "fields", *fields])
            _, small_peak = cost([*CHECK, small])
            print(f"{protocol}, {frames:,} frames: tshark {peer:.1f} s; a tenth of them peak at {small_peak:.0f} MB")
            jobs = {"check": [], "check --html": ["--html", Path(folder, "report.html")]}
            if protocol == "rssp2":
                jobs["check, with MACs"] = ["--option", f"kmac={KMAC.hex()}"]
            for name, options in jobs.items():
                seconds, peak = cost([*CHECK, path, *options])
                speed = f"{frames / seconds:10,.0f} frames/s{peer / seconds:6.1f} times tshark"
                print(f"  {name:18}{seconds:6.1f} s{speed}{peak:6.0f} MB", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
