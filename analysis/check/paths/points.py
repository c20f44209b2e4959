"""Reading the captures of several points, and choosing the one that the verdict rests on."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from os import PathLike

from railgram.analysis.check.paths.legs import Legs, measure
from railgram.analysis.check.paths.sightings import Point, Sightings
from railgram.captures.batch import Batch
from railgram.captures.io.sources import Source
from railgram.captures.reading import Reading
from railgram.support.findings import InputError, Text
from railgram.support.userfiles import FilePath

MAX_POINTS = 8


def compare(
    points: Mapping[str, FilePath | Sequence[FilePath]],
    sources: Sequence[Source],
    read: Callable[[Sequence[Source]], Reading],
    batches: Callable[[Reading], Iterable[Batch]] = Reading.batches,
) -> tuple[Legs, Sequence[Source]]:
    """Also gives what to judge: `sources`, or without any the captures of the point that saw most links."""
    if not 2 <= len(points) <= MAX_POINTS:
        raise InputError(
            Text(
                f"comparing takes the captures of 2 to {MAX_POINTS} points, each with a name of its own",
                f"比较需要2至{MAX_POINTS}个抓包点的抓包文件，且各点名称不同",
            )
        )
    files = {name: [given] if isinstance(given, str | PathLike) else given for name, given in points.items()}
    readings = {name: read(paths) for name, paths in files.items()}
    for name, reading in readings.items():
        if reading.size is None:
            given = ", ".join(map(str, files[name]))
            raise InputError(
                Text(
                    f"point {name}: {given}: no such file. A pipe will not do, since it may be read twice",
                    f"抓包点{name}：{given}：没有这个文件。管道不可用，因为可能需要读取两遍",
                )
            )
    with closing(Sightings()) as sightings:
        for name, reading in readings.items():
            sightings.points.append(Point(name, reading.files, reading.warnings))
            reading.align_clocks = True
            for batch in batches(reading):
                sightings.add(batch)
        widest = max(sightings.points, key=lambda point: len({sightings.flows[flow].ends for flow in point.flows}))
        widest.is_judged = not sources
        return measure(sightings), sources or files[widest.name]
