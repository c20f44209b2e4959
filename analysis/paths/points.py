"""Reading the captures of several points, and choosing the one that the verdict rests on."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import closing

from railgram.analysis.paths.legs import Legs, measure
from railgram.analysis.paths.sightings import Point, Sightings
from railgram.captures.batch import Batch
from railgram.captures.reading import Reading
from railgram.support.findings import InputError

MAX_POINTS = 8


def compare(readings: Mapping[str, Reading], batches: Callable[[Reading], Iterable[Batch]] = Reading.batches) -> Legs:
    """`readings` are by the name of their point, and have not been iterated."""
    if not 2 <= len(readings) <= MAX_POINTS:
        raise InputError(f"comparing takes the captures of 2 to {MAX_POINTS} points, each with a name of its own")
    with closing(Sightings()) as sightings:
        for name, reading in readings.items():
            if reading.size is None:
                raise InputError(f"point {name}: give a file, since it may have to be read twice")
            sightings.points.append(Point(name, reading.files))
            for batch in batches(reading):
                sightings.add(batch)
            sightings.points[-1].links = len({sightings.flows[flow].ends for flow in sightings.points[-1].flows})
        return measure(sightings)


def widest(legs: Legs) -> Point:
    """The point that saw most links, or of those the first."""
    return max(legs.points, key=lambda point: point.links)
