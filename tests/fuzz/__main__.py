"""Run the targets under atheris and print a table of what they did: `python -m tests.fuzz [TARGET...]`."""

import json
import os
import re
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import click

from tests.fuzz.caps import MEMORY_MB
from tests.fuzz.catalogue import CATALOGUE, load
from tests.fuzz.target import ROOT

STUCK_SECONDS = 120
"""For a loop in C, which the worker's own CPU timer cannot interrupt."""
_ENVIRONMENT = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONHASHSEED": "0", "NUMBA_BOUNDSCHECK": "1"}
_MODES = ("interpreted", "compiled")
"""The kernels first run as Python, where they guide the search, and then as users run them, with bounds checked."""


def _python(log: Path, *arguments: object, mode: str = _MODES[0]) -> tuple[int, float]:
    """The exit status and the CPU seconds."""
    with log.open("wb") as stream:
        command = [sys.executable, "-m", *map(str, arguments)]
        process = subprocess.Popen(
            command, cwd=ROOT, env=_ENVIRONMENT | {"RAILGRAM_KERNELS": mode}, stdout=stream, stderr=stream
        )
        _, process.returncode, usage = os.wait4(process.pid, 0)
    return process.returncode, usage.ru_utime + usage.ru_stime


def _lines_reached(name: str, folder: Path) -> str:
    data, report = f"--data-file={folder}/coverage.db", folder / "coverage.json"
    files = "--include=" + ",".join(map(str, CATALOGUE[name].files))
    _python(folder / "replay.log", "coverage", "run", data, files, "-m", "tests.fuzz.replay", name, folder / "corpus")
    _python(folder / "coverage.log", "coverage", "json", data, "-o", report)
    totals = json.loads(report.read_text("utf-8"))["totals"]
    return f"{totals['percent_covered']:.0f}% of {totals['num_statements']:,}"


def _fuzz(output: Path, seconds: int, seed: int, name: str) -> bool:
    folder = output / name
    for old in folder.glob("fault-*"):
        old.rename(folder / "corpus" / old.name)
    caps = f"-rss_limit_mb={MEMORY_MB}", f"-timeout={STUCK_SECONDS}", f"-report_slow_units={STUCK_SECONDS}"
    flags = f"-max_total_time={-(-seconds // len(_MODES))}", f"-seed={seed}", "-print_final_stats=1", *caps
    runs = [_python(folder / f"{mode}.log", "tests.fuzz.worker", name, folder, *flags, mode=mode) for mode in _MODES]
    status, cpu_seconds = any(status for status, _ in runs), sum(seconds for _, seconds in runs)
    logs = [(folder / f"{mode}.log").read_text("utf-8", "replace") for mode in _MODES]
    faults = sorted(folder.glob("fault-*"))

    def figure(pattern: str, combine: Callable[[list[int]], int]) -> str:
        return f"{combine([int((re.findall(pattern, log) or [0])[-1]) for log in logs]):,}"

    figures = figure(r"executed_units: +(\d+)", sum), f"{cpu_seconds:.0f}", figure(r"cov: (\d+)", max)
    figures += _lines_reached(name, folder), figure(r"peak_rss_mb: +(\d+)", max)
    click.echo("| " + " | ".join((name, *figures, str(len(faults)))) + " |")
    for fault in faults:
        click.echo(f"to repeat a fault: python -m tests.fuzz.replay {name} {fault}", err=True)
    if status:
        click.echo(f"{name} ended early; see the logs in {folder}", err=True)
    return not (faults or status)


@click.command()
@click.argument("names", metavar="[TARGET]...", nargs=-1, type=click.Choice(list(CATALOGUE)))
@click.option("--seconds", type=click.IntRange(1), default=300, show_default=True, help="For each target.")
@click.option("--jobs", type=click.IntRange(1), default=2, show_default=True, help="Targets at a time.")
@click.option("--seed", type=click.IntRange(0), default=0, help="By default, a new one.")
@click.option("--output", type=click.Path(path_type=Path), default=ROOT / "build" / "fuzz", help="Corpora and faults.")
def main(names: tuple[str, ...], seconds: int, jobs: int, seed: int, output: Path) -> None:
    """Fuzz these targets, or all. A run goes on from the last one's corpus. Exits with 1 if a promise was broken."""
    names, output = names or tuple(CATALOGUE), output.resolve()
    for name in names:
        (output / name / "corpus").mkdir(parents=True, exist_ok=True)
        for number, data in enumerate(load(name).seeds()):
            (output / name / "corpus" / f"seed-{number}").write_bytes(data)
    click.echo("| target | executions | CPU s | edges | lines reached | peak MB | faults |\n" + "|---" * 7 + "|")
    with ThreadPoolExecutor(jobs) as pool:
        sys.exit(not all(list(pool.map(partial(_fuzz, output, seconds, seed), names))))


if __name__ == "__main__":
    main()
