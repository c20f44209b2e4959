"""`export`, `check` and `decode` against `tshark -T fields`, in CPU time, start-up included.

    python -m benchmarks.throughput [FRAMES]            the table of docs/performance.md
    python -m benchmarks.throughput --scale [FRAMES]    ten times as many frames, and two workers

The exit status is 1 if a target is missed. The targets are set for the default of a million frames.
"""

import argparse
import shutil
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.busy_line import KMAC, capture_files
from benchmarks.check import cost
from benchmarks.other_readers import rates

RAILGRAM = [sys.executable, "-m", "railgram.cli"]
MOST_MEGABYTES, MOST_GROWTH = 600, 1.5
MOST_SLOWING = 1.25
"""Of the time a frame, at ten times the size."""
_EXPORT_TARGETS = {"rssp1": 5, "rssp2": 4}
_TRANSPORTS = {"rssp1": "udp", "rssp2": "tcp"}


def export_cost(*arguments):
    """CPU seconds, peak megabytes and seconds on the clock."""
    with tempfile.TemporaryDirectory() as folder:
        started = time.monotonic()
        return *cost([*RAILGRAM, "export", *arguments, "--output", folder]), time.monotonic() - started


def verdict(met, misses, what):
    misses += [] if met else [what]
    return "" if met else "  MISSED"


def table(frames, misses):
    for protocol, transport in _TRANSPORTS.items():
        (small,), (path,) = capture_files(protocol, frames // 10), capture_files(protocol, frames)
        fields = ["-e", "frame.time_epoch", "-e", "ip.src", "-e", f"{transport}.payload"]
        peer, peer_peak = cost(["tshark", "-r", path, "-T", "fields", *fields])
        print(f"{protocol} over {transport}, {frames:,} simulated frames, {path.stat().st_size / 1e6:,.0f} MB")
        print(f"  {'tshark -T fields':24}{peer:6.1f} s{frames / peer:10,.0f}/s{'':14}{peer_peak:6.0f} MB")
        jobs = {
            "export": (lambda source: export_cost(source)[:2], _EXPORT_TARGETS[protocol]),
            "check": (lambda source: cost([*RAILGRAM, "check", source]), 3),
            "decode --format json": (lambda source: cost([*RAILGRAM, "decode", source, "--format", "json"]), 1),
        }
        if protocol == "rssp1":
            jobs["export --format csv"] = lambda source: export_cost(source, "--format", "csv")[:2], 0
            jobs["changes"] = lambda source: cost([*RAILGRAM, "changes", source]), 0
        else:
            jobs["export, checking MACs"] = lambda source: export_cost(source, f"--option=kmac={KMAC.hex()}")[:2], 0
        for name, (job, target) in jobs.items():
            (_, small_peak), (seconds, peak) = job(small), job(path)
            met = peer / seconds >= target and peak < MOST_MEGABYTES and peak / small_peak < MOST_GROWTH
            print(
                f"  {name:24}{seconds:6.1f} s{frames / seconds:10,.0f}/s{peer / seconds:6.1f} x tshark{peak:5.0f} MB"
                f" ({small_peak:.0f} MB for a tenth){verdict(met, misses, f'{name}, {protocol}')}",
                flush=True,
            )
        for name, rate in rates(path) if protocol == "rssp1" else ():
            print(f"  {name:32}{rate:10,.0f}/s{rate * peer / frames:6.2f} x tshark")


def scale(frames, misses):
    (usual,), paths = capture_files("rssp1", frames), capture_files("rssp1", frames * 10, files=10)
    seconds, peak, _ = export_cost(usual)
    print(f"export, {frames:,} frames: {seconds:.1f} s of CPU, {peak:.0f} MB")
    with tempfile.TemporaryDirectory() as folder:
        with open(joined := Path(folder, "joined.pcapng"), "wb") as stream:
            for path in paths:
                with open(path, "rb") as section:
                    shutil.copyfileobj(section, stream)
        large, peak, _ = export_cost(joined)
    met = large / seconds < 10 * MOST_SLOWING and peak < MOST_MEGABYTES
    print(f"ten times as many in one file: {large:.1f} s of CPU, {peak:.0f} MB{verdict(met, misses, 'linear time')}")
    clocks = []
    for jobs in (1, 2):
        seconds, peak, clock = export_cost(*paths, f"--jobs={jobs}")
        clocks.append(clock)
        print(
            f"in ten files, --jobs {jobs}: {clock:.1f} s on the clock, {seconds:.1f} s of CPU, {peak:.0f} MB a process"
        )
    print(f"two workers are {clocks[0] / clocks[1]:.2f} times as fast as one; this needs two idle cores")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("frames", type=int, nargs="?", default=1_000_000)
    parser.add_argument("--scale", action="store_true")
    arguments, misses = parser.parse_args(), []
    (scale if arguments.scale else table)(arguments.frames, misses)
    sys.exit(f"missed: {'; '.join(misses)}" if misses else 0)


if __name__ == "__main__":
    main()
