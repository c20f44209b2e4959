"""What a command costs, measured from outside it. This needs a Unix; choosing cores needs Linux."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

RAILGRAM = (sys.executable, "-m", "railgram.cli")
Command = Sequence[str | Path]


class Cost(NamedTuple):
    cpu: float
    """Seconds, with start-up and with any process that it waited for."""
    clock: float
    megabytes: float
    """The peak of its largest process."""


def cost(
    command: Command, *, cores: Collection[int] = (), variables: Mapping[str, str] | None = None, faulty: bool = False
) -> Cost:
    """Its output is thrown away. If it fails, so does the benchmark; with `faulty`, it may report an error finding."""
    environment = {**os.environ, **(variables or {})}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    pin = (lambda: os.sched_setaffinity(0, cores)) if cores else None
    with tempfile.TemporaryFile("w+") as errors:
        started = time.monotonic()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=errors, env=environment, preexec_fn=pin)
        _, status, usage = os.wait4(process.pid, 0)
        clock, process.returncode = time.monotonic() - started, os.waitstatus_to_exitcode(status)
        errors.seek(0)
        said = errors.read()
    if process.returncode not in ((0, 1) if faulty else (0,)) or "Traceback" in said:
        sys.exit(f"status {process.returncode}: {' '.join(map(str, command[:8]))}\n{said[-2000:]}")
    return Cost(usage.ru_utime + usage.ru_stime, clock, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3))


def tshark_cost(path: Path) -> Cost:
    """The yardstick: the time, source and payload of each frame, with no signalling decoded."""
    fields = ("frame.time_epoch", "ip.src", "udp.payload", "tcp.payload")
    return cost(["tshark", "-r", path, "-T", "fields", *(word for field in fields for word in ("-e", field))])
