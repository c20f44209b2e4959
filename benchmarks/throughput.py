"""Each command that reads a capture, against `tshark -T fields` in the same run, for docs/about/performance.md.

The exit status is 1 if a target is missed. Start-up is included, so the targets are set for a million frames.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import NamedTuple

from benchmarks.inputs import FOLDER, INPUTS, capture, rotated
from benchmarks.measuring import RAILGRAM, Cost, cost, tshark_cost
from benchmarks.other_readers import rates
from benchmarks.wayside import links_in_turn
from railgram.harness.simulator import TEST_KMAC

MOST_MEGABYTES = 600
MOST_GROWTH = 1.25
"""Of the peak memory, and of the time for each frame, link or file, when there are ten times as many."""
MOST_COMPILE_SECONDS = 30
SECOND_CORE_AIM = 1.6
_NOISE_SECONDS = 0.3
_SMALL, _TINY = 20_000, 8000
"""Frames. Each is enough to load the compiled kernels."""


class Job(NamedTuple):
    """The target and the aim are in times tshark's speed."""

    arguments: str
    target: float
    aim: float
    target_on_lists: float | None = None
    inputs: Collection[str] = tuple(INPUTS)


JOBS = {
    "check": Job("check", 10, 25),
    "info": Job("info", 10, 25),
    "where": Job("decode --where sequence={sequence}", 10, 25),
    "export": Job("export --output {output}", 8, 15, target_on_lists=4),
    "changes": Job("changes", 5, 12),
    "macs": Job("check --option kmac={kmac}", 3, 8, inputs=("line", "rssp2")),
    "json": Job("decode --format json", 2, 4, target_on_lists=1),
}


@dataclass
class Bench:
    frames: int
    folder: Path
    inputs: Sequence[str]
    jobs: Sequence[str]
    misses: list[str] = field(default_factory=list)

    def table(self) -> None:
        for name in self.inputs:
            path = capture(name, self.frames, self.folder)
            peer = tshark_cost(path)
            print(f"{name}: {self.frames:,} simulated frames, {path.stat().st_size / 1e6:,.0f} MB")
            print(f"  {'job':8}{'CPU s':>7}{'x tshark':>10}{'target':>8}{'aim':>5}{'peak MB':>9}")
            print(f"  {'tshark':8}{peer.cpu:7.2f}{'':23}{peer.megabytes:9.0f}")
            for job in self._warm_jobs(name):
                _, target, aim, target_on_lists, _ = JOBS[job]
                target = target_on_lists if name == "lists" and target_on_lists else target
                ours = self._run(job, name, [path])
                ratio = peer.cpu / ours.cpu
                figures = f"  {job:8}{ours.cpu:7.2f}{ratio:10.1f}{target:8}{aim:5}{ours.megabytes:9.0f}"
                self._judge(figures, ratio >= target and ours.megabytes < MOST_MEGABYTES, f"{job} on {name}")

    def cores(self) -> None:
        cores = sorted(os.sched_getaffinity(0))[:2] if sys.platform == "linux" else []
        if len(cores) < 2:
            print("second core: not measured, as that needs Linux and two cores")
            return
        print(f"second core: seconds on the clock with one core and with two; the aim is {SECOND_CORE_AIM} times")
        for name in self.inputs:
            path = capture(name, self.frames, self.folder)
            for job in self._warm_jobs(name, among=("check", "export")):
                one, two = (self._run(job, name, [path], cores=cores[:count]).clock for count in (1, 2))
                self._judge(f"  {job:8}{name:6}{one:7.2f}{two:7.2f}{one / two:7.2f} times", two < one, f"cores, {job}")

    def compile(self) -> None:
        name = self.inputs[0]
        print(f"first compile: seconds on the clock for {_SMALL:,} frames of {name}, with an empty cache and again")
        for job in self._jobs(name):
            with tempfile.TemporaryDirectory() as empty:
                small, variables = [capture(name, _SMALL, self.folder)], {"NUMBA_CACHE_DIR": empty}
                first, second = (self._run(job, name, small, variables=variables) for _ in range(2))
            figures = f"  {job:8}{first.clock:7.1f}{second.clock:7.1f}{first.megabytes:7.0f} MB"
            self._judge(figures, first.clock - second.clock < MOST_COMPILE_SECONDS, f"first compile of {job}")

    def others(self) -> None:
        print("other libraries, getting only the time, source and payload of each frame of lists")
        for library, rate in rates(capture("lists", self.frames, self.folder)):
            print(f"  {library:8}{rate:10,.0f} frames a CPU second")

    def long(self) -> None:
        for name in self.inputs:
            short, long = ([capture(name, size, self.folder)] for size in (self.frames, 10 * self.frames))
            self._compare(f"{name}, {self.frames:,} frames and ten times as many", name, short, long, flat=True)

    def links(self) -> None:
        """Each link has 100 frames, so the work is ten times as much. Then it falls silent, which is an error."""
        few, many = (rotated("turns", links_in_turn(25), 100 * links, 1, self.folder) for links in (1000, 10_000))
        self._compare("1,000 links in turn and 10,000", "lists", few, many, faulty=True)

    def files(self) -> None:
        """Each file has 200 frames, so the work is ten times as much."""
        few, many = (rotated("lists", INPUTS["lists"](), 200 * files, files, self.folder) for files in (200, 2000))
        self._compare("200 files and 2,000", "lists", few, many)

    def _compare(
        self, title: str, name: str, less: list[Path], more: list[Path], *, flat: bool = False, faulty: bool = False
    ) -> None:
        print(f"{title}: CPU s for each, their ratio without start-up, and peak MB")
        for job in self._warm_jobs(name):
            start_up = self._run(job, name, [capture(name, _TINY, self.folder)]).cpu
            one, ten = (self._run(job, name, paths, faulty=faulty) for paths in (less, more))
            ratio = (ten.cpu - start_up) / max(one.cpu - start_up, _NOISE_SECONDS)
            limit = min(MOST_MEGABYTES, one.megabytes * MOST_GROWTH) if flat else MOST_MEGABYTES
            figures = f"  {job:8}{one.cpu:7.2f}{ten.cpu:8.2f}{ratio:6.1f}{one.megabytes:7.0f}{ten.megabytes:7.0f}"
            self._judge(figures, ratio < 10 * MOST_GROWTH and ten.megabytes < limit, f"{job} on {title}")

    def _jobs(self, name: str, among: Collection[str] = JOBS) -> list[str]:
        return [job for job in self.jobs if job in among and name in JOBS[job].inputs]

    def _warm_jobs(self, name: str, among: Collection[str] = JOBS) -> list[str]:
        """Each has run once, so that its kernels are in the cache."""
        jobs = self._jobs(name, among)
        for job in jobs:
            self._run(job, name, [capture(name, _SMALL, self.folder)])
        return jobs

    def _run(
        self,
        job: str,
        name: str,
        paths: list[Path],
        cores: Collection[int] = (),
        variables: Mapping[str, str] | None = None,
        faulty: bool = False,
    ) -> Cost:
        sequence = _a_sequence(capture(name, _TINY, self.folder))
        with tempfile.TemporaryDirectory(dir=self.folder) as output:
            values = {"output": output, "kmac": TEST_KMAC, "sequence": sequence}
            arguments = [word.format(**values) for word in JOBS[job].arguments.split()]
            return cost([*RAILGRAM, *arguments, *paths], cores=cores, variables=variables, faulty=faulty)

    def _judge(self, figures: str, met: bool, what: str) -> None:
        print(figures if met else f"{figures}  MISSED", flush=True)
        self.misses += [] if met else [what]


@cache
def _a_sequence(path: Path) -> int:
    """Of a GAL packet in the capture. A device uses each number for one cycle, so few frames have it."""
    lines = subprocess.check_output([*RAILGRAM, "decode", "--format", "json", path], stderr=subprocess.DEVNULL)
    layers = (layer for line in reversed(lines.splitlines()) for layer in json.loads(line)["layers"])
    return next(layer["fields"]["sequence"] for layer in layers if layer["codec"] == "gal")


USUAL_PARTS, SCALE_PARTS = ("table", "cores", "compile", "others"), ("long", "links", "files")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=1_000_000)
    parser.add_argument("--folder", type=Path, default=FOLDER, help="where the inputs are made once and kept")
    parser.add_argument("--inputs", nargs="+", choices=INPUTS, default=list(INPUTS))
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=list(JOBS))
    parts = parser.add_mutually_exclusive_group()
    parts.add_argument("--parts", nargs="+", choices=USUAL_PARTS + SCALE_PARTS, default=USUAL_PARTS)
    parts.add_argument("--scale", action="store_true", help="ten times the frames (long), the links and the files")
    given = parser.parse_args()
    bench = Bench(given.frames, given.folder, given.inputs, given.jobs)
    for part in SCALE_PARTS if given.scale else given.parts:
        getattr(bench, part)()
    sys.exit(f"missed: {'; '.join(bench.misses)}" if bench.misses else 0)


if __name__ == "__main__":
    main()
