"""Simulated seconds per CPU second, with every frame built and written, beside reading the same capture back."""

import tempfile
from pathlib import Path
from time import process_time

from railgram import captures
from railgram.harness.simulator import Scenario, simulate

DURATION_S = 120
WANTED_TIMES_REAL_TIME = 10


def measure(path, name, **changes):
    scenario = Scenario.load(name, duration=DURATION_S, **changes)
    started = process_time()
    with open(path, "wb") as stream:
        run = simulate(scenario, stream)
    simulating = process_time() - started
    findings = sum(len(record.findings) for record in captures.read(path, site=run.site()))
    reading = process_time() - started - simulating
    trains = len(scenario.plan.fleet["VOBC"])
    print(
        f"{trains:3} trains, {scenario.plan.profile}: {DURATION_S / simulating:6.1f} times real time,"
        f" {run.frames / simulating:7,.0f} frames/s, {simulating / reading:.1f} times the CPU of decoding it,"
        f" {findings} findings"
    )
    return DURATION_S / simulating


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "line.pcapng"
        measure(path, "bench", trains=2, zones=2)
        slowest = min(measure(path, "busy", profile=profile) for profile in ("dbj50", "camet"))
    if slowest < WANTED_TIMES_REAL_TIME:
        raise SystemExit(f"20 trains ran at under {WANTED_TIMES_REAL_TIME} times real time")


if __name__ == "__main__":
    main()
