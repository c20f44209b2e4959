"""The data that the report's charts draw. Its size does not grow with the length of the capture."""

from __future__ import annotations

from collections.abc import Callable
from datetime import UTC, datetime
from itertools import pairwise

from railgram.analysis.check.figures import Json
from railgram.analysis.check.ledger import Entry, link_of
from railgram.analysis.check.result import Result
from railgram.analysis.line.runs import Run, Sample
from railgram.analysis.line.track import Point
from railgram.analysis.line.trains import KMH_PER_CMS, Train
from railgram.analysis.links.link import SOURCE, Link
from railgram.analysis.links.networks import Stretch
from railgram.schema.codec import Voice
from railgram.support.local_time import local

_MAX_STRETCHES, _MAX_MARKS_EACH, _MAX_TRAINS = 100, 20, 200


def chart_data(result: Result, listed: dict[Entry, int]) -> Json:
    """Times are milliseconds from `origin`, which is the local time of day written as if it were UTC."""
    start = result.model.tracker.start or 0.0

    def ms(time: float) -> int:
        return round((time - start) * 1000)

    def stretches(silences: list[Stretch]) -> list[list[int]]:
        longest = sorted(silences, key=lambda silence: silence.start - silence.end)[:_MAX_STRETCHES]
        return [[ms(begin), ms(end)] for begin, end in longest]

    marks: dict[tuple[Link | None, object], list[list[int]]] = {}
    for entry, number in listed.items():
        if entry.severity != "info":
            places = entry.occurrences[:_MAX_MARKS_EACH]
            link = link_of(entry)
            network = entry.network or (link and link.networks and min(link.networks, key=lambda each: each.name))
            marks.setdefault((link, network or None), []).extend([ms(at.time), number] for at in places)
    troubled = {link: rank for rank, link in enumerate(dict.fromkeys(link for link, _ in marks))}
    lanes = [
        {
            "name": f"{link.name(result.lang)}  {network.name}",
            "span": [ms(network.first.time), ms(network.heard)],
            "down": stretches(network.outages),
            "silent": stretches(link.silences),
            "marks": marks.get((link, network), []),
        }
        for link in sorted(result.links, key=lambda link: troubled.get(link, len(marks)))
        for network in sorted(link.networks, key=lambda network: network.name)
    ]
    trains = sorted(result.model.trains.values(), key=lambda train: -train.braked)[:_MAX_TRAINS]
    return {
        "origin": _local_ms(start),
        "lanes": lanes if start else [],
        "findings": [[entry.severity, result.message(entry)] for entry in listed],
        "trains": [_run(result, train, result.model.runs[train.id], start) for train in trains if start],
        "words": {
            "front": result.say("front of the train", "车头"),
            "end": result.say("end of its authority", "移动授权终点"),
            "speed": result.say("speed", "速度"),
            "brake": result.say("emergency brake", "紧急制动"),
            "shown": result.say("The first {} lines are shown; filter for others.", "仅显示前{}行，其余请筛选。"),
        },
    }


def _local_ms(time: float) -> int:
    try:
        return round(local(datetime.fromtimestamp(time, UTC)).replace(tzinfo=UTC).timestamp() * 1000)
    except (OverflowError, OSError, ValueError):
        return 0


def _run(result: Result, train: Train, run: Run, start: float) -> Json:
    samples, site = run.samples, result.model.site
    places = [(each.front, each.upwards) for each in samples] + [(each.end, each.upwards) for each in samples]
    lengths: dict[int, int] = {}
    rising: dict[int, bool] = {}
    for point, upwards in places:
        if point:
            lengths[point.section] = max(lengths.get(point.section, 1), point.offset)
            rising.setdefault(point.section, upwards)
    ranks = {section: rank for rank, section in enumerate(lengths)}
    # A section that was seen only near its start is taken to be as long as most.
    usual = sorted(lengths.values())[len(lengths) // 2] if lengths else 1

    def height(point: Point | None) -> float | None:
        if point is None:
            return None
        share = point.offset / max(lengths[point.section], usual)
        return round(ranks[point.section] + (share if rising[point.section] else 1 - share), 3)

    def column(value: Callable[[Sample], float | None]) -> list[float | None]:
        """With a break wherever the train was not heard."""
        cells: list[float | None] = []
        for before, each in zip([samples[0], *samples], samples, strict=False):
            cells += [None, value(each)] if each.time - before.time > max(4 * run.spacing, 3) else [value(each)]
        return cells

    def speed(sample: Sample) -> float:
        return round(sample.speed * KMH_PER_CMS, 1)

    edges = [each for before, each in pairwise(samples) if each.braking and not before.braking]
    return {
        "name": train.latest.link.end_name(SOURCE, result.lang),
        "time": column(lambda sample: round((sample.time - start) * 1000)),
        "speed": column(speed),
        "front": column(lambda sample: height(sample.front)),
        "end": column(lambda sample: height(sample.end)),
        "brakes": [[round((each.time - start) * 1000), speed(each)] for each in edges],
        "sections": [site.section_name(section, result.lang) or Voice().identify("", section) for section in ranks],
    }
