"""Run the targets under atheris, and the sweep, and print a table of what they did: `python -m tests.fuzz`."""

import json
import os
import re
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from random import randrange
from typing import NamedTuple

import click

from tests.fuzz.catalogue import CATALOGUE
from tests.fuzz.target import ROOT
from tests.fuzz.trial import FULL_SHARE

_SWEEP = "sweep"
_SWEEP_SHARES = 4
"""Each job's part of the sweep takes as long as so many targets."""
_ENVIRONMENT = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONHASHSEED": "0", "NUMBA_BOUNDSCHECK": "1"}
_MODES = ("interpreted", "compiled")
"""The kernels first run as Python, where they guide the search, and then as users run them, with bounds checked."""
_COLUMNS = ("target", "inputs", "a second", "in full, a second", "edges", "lines reached", "peak MB", "faults")


class _Plan(NamedTuple):
    output: Path
    seconds: float
    full_share: float
    seed: int


class _Report(NamedTuple):
    text: str
    complaints: list[str]


def _python(log: Path, *arguments: object, kernels: str = _MODES[0]) -> tuple[int, str]:
    """The exit status, and all that was printed."""
    with log.open("wb") as stream, tempfile.TemporaryDirectory(prefix="railgram-fuzz-") as scratch:
        environment = _ENVIRONMENT | {"RAILGRAM_KERNELS": kernels, "TMPDIR": scratch}
        command = [sys.executable, "-m", *map(str, arguments)]
        status = subprocess.call(command, cwd=ROOT, env=environment, stdout=stream, stderr=stream)
    return status, log.read_text("utf-8", "replace")


def _lines_reached(name: str, folder: Path) -> str | None:
    """This also gives the whole check to every input that the search has kept. None if that did not finish."""
    data, report, files = f"--data-file={folder}/coverage.db", folder / "coverage.json", CATALOGUE[name].files
    replay = "--include=" + ",".join(map(str, files)), "-m", "tests.fuzz.replay", name, folder / "corpus"
    # Named again, so that a file which was never imported counts as not reached.
    for step, arguments in (("replay", ("run", data, *replay)), ("coverage", ("json", data, "-o", report, *files))):
        status, _ = _python(folder / f"{step}.log", "coverage", *arguments)
        if status:
            return None
    totals = json.loads(report.read_text("utf-8"))["totals"]
    return f"{totals['percent_covered']:.0f}% of {totals['num_statements']:,}"


def _fuzz(plan: _Plan, name: str) -> _Report:
    folder = plan.output / name
    (folder / "corpus").mkdir(parents=True, exist_ok=True)
    for old in folder.glob("fault-*"):
        old.replace(folder / "corpus" / old.name)
    # Kernels that guide the search are instrumented, and then cannot be compiled in the same process.
    runs = [(mode,) for mode in _MODES] if CATALOGUE[name].kernels else [_MODES]
    options = "--seconds", plan.seconds / len(runs), "--full-share", plan.full_share, "--seed", plan.seed
    totals, edges, peak, complaints = Counter(), 0, 0, []
    for modes in runs:
        status, log = _python(folder / f"{modes[0]}.log", "tests.fuzz.worker", name, folder, *modes, *options)
        edges = max([edges, *map(int, re.findall(r"cov: (\d+)", log))])
        if status:
            complaints.append(f"{name} ended early; see the logs in {folder}")
        else:
            totals.update(figures := json.loads(log.splitlines()[-1]))
            peak = max(peak, figures["mb"])
    lines, faults = _lines_reached(name, folder), sorted(folder.glob("fault-*"))
    if lines is None:
        complaints.append(f"the corpus of {name} was not replayed to its end; see the logs in {folder}")
    rates = (f"{totals[count] / (totals['seconds'] or 1):,.0f}" for count in ("inputs", "in_full"))
    cells = (name, f"{totals['inputs']:,}", *rates, f"{edges:,}", lines or "-", f"{peak:,}", str(len(faults)))
    complaints += [f"to repeat a fault: python -m tests.fuzz.replay {name} {fault}" for fault in faults]
    return _Report(f"| {' | '.join(cells)} |", complaints)


def _sweep(plan: _Plan, job: int) -> _Report:
    """Each job has its own seeds. Every other one has the kernels compiled, as they are for a large file."""
    first, log = plan.seed + job * 1003, plan.output / f"sweep-{job}.log"
    options = "--seed", first, "--seconds", plan.seconds * _SWEEP_SHARES
    status, text = _python(log, "tests.fuzz.sweep", *options, kernels=("", "compiled")[job % 2])
    return _Report(f"sweep from seed {first}: {text.strip().rpartition(chr(10))[2]}", [f"see {log}"] if status else [])


@click.command()
@click.argument("names", metavar="[TARGET|sweep]...", nargs=-1, type=click.Choice([*CATALOGUE, _SWEEP]))
@click.option("--seconds", type=click.FloatRange(1), default=45, show_default=True, help="Of CPU time for a target.")
@click.option("--jobs", type=click.IntRange(1), default=2, show_default=True, help="Processes at a time.")
@click.option(
    "--full-share",
    type=click.FloatRange(0, 1),
    default=FULL_SHARE,
    show_default=True,
    help="Of a wire format's time, for whole checks. At 1, every input gets one.",
)
@click.option("--seed", type=click.IntRange(1), help="By default, a new one.")
@click.option("--output", type=click.Path(path_type=Path), default=ROOT / "build" / "fuzz", help="Corpora and faults.")
def main(names: tuple[str, ...], seconds: float, jobs: int, full_share: float, seed: int | None, output: Path) -> None:
    """Fuzz these targets, or all. A run goes on from the last one's corpus. Exits with 1 if a promise was broken."""
    names = names or (*CATALOGUE, _SWEEP)
    plan = _Plan(output.resolve(), seconds, full_share, seed or randrange(1, 10**6))
    plan.output.mkdir(parents=True, exist_ok=True)
    click.echo(f"| {' | '.join(_COLUMNS)} |\n{'|---' * len(_COLUMNS)}|")
    complaints = []
    with ThreadPoolExecutor(jobs) as pool:
        # The longest go first, so that no core is left idle at the end.
        sweeps = [pool.submit(_sweep, plan, job) for job in range(jobs) if _SWEEP in names]
        targets = [pool.submit(_fuzz, plan, name) for name in names if name != _SWEEP]
        for task in targets + sweeps:
            click.echo("\n" * (task in sweeps) + task.result().text)
            complaints += task.result().complaints
    for complaint in complaints:
        click.echo(complaint, err=True)
    sys.exit(bool(complaints))


if __name__ == "__main__":
    main()
