"""The map's speed limit for a train."""

from __future__ import annotations

from railgram.analysis.line.track import SLACK_CM, Point
from railgram.analysis.line.trains import KMH_PER_CMS, Report, runs_up
from railgram.protocols.cbtc.zc_vobc import TrainPosition
from railgram.telegrams.line_map.routes import Routes

NO_RESTRICTION = 0xFF
OVER_A_LIMIT_KMH = 5
"""Projects let a train run about so much faster than a limit before it is braked."""


def broken_limit(routes: Routes, report: Report) -> int | None:
    """The map's limit, if the train is well over it."""
    limit = _limit_under(routes, report)
    return limit if limit is not None and report.speed * KMH_PER_CMS > limit + OVER_A_LIMIT_KMH else None


def _limit_under(routes: Routes, report: Report) -> int | None:
    """The lowest, in km/h, on the track that the train is certain to cover."""
    rear = Point.of(report.max_rear_section, report.max_rear_offset)
    front = Point.of(report.min_front_section, report.min_front_offset)
    if not (rear and front and (route := routes.find(rear.section, front.section, runs_up(report)))):
        return None
    start, end = route.legs[0].along(rear.offset), route.legs[-1].along(front.offset)
    # It may lie over a crossover that the map lacks, and not on what the map has between its two ends.
    is_whole = isinstance(report, TrainPosition) and end - start <= report.train_length + SLACK_CM
    speeds = [
        limit.speed
        for leg in (route.legs if is_whole else (route.legs[0], route.legs[-1]))
        for limit in leg.section.speed_limits
        for near, far in [sorted((leg.along(limit.offset), leg.along(limit.offset + limit.length)))]
        if near < end and far > start
    ]
    return min(speeds, default=None)
