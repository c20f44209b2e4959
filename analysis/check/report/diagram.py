"""The time-distance diagram of all trains."""

from __future__ import annotations

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from railgram.analysis.check.report.markup import Writer, note, section
from railgram.analysis.line.axes import Axis, axes, middle_post
from railgram.analysis.line.history import HOLE_S
from railgram.analysis.line.runs import Fix, Run
from railgram.analysis.links.link import SOURCE
from railgram.analysis.links.networks import Stretch
from railgram.support.charts import Chart, Mark, Panel, Series

MAX_AXES, MAX_MARKS = 60, 1000
_TALLEST, _LOWEST, _SECTION_PX, _PAGE_PX = 520, 70, 24, 620
_FASTEST_M_S, _SLACK_M = 150.0, 100.0
_HOUR_S = 3600.0


def diagram_section(writer: Writer) -> str:
    line, say = writer.line, writer.say
    if line.runs is None or not line.runs.of_train or not writer.span:
        return ""
    found = axes(line.runs, line.track, line.site.map)
    shown = sorted(found, key=lambda axis: -len(axis.sections))[:MAX_AXES]
    charts: list[list[Panel]] = [[]]
    for panel in _panels(writer, shown, line.runs.of_train):
        if charts[-1] and sum(each.height + 30 for each in charts[-1]) + panel.height > _PAGE_PX:
            charts.append([])
        charts[-1].append(panel)
    hour = _first_shown(writer, writer.span)
    remarks = note(
        say(
            "Each line is the front of a train, and a red mark is an emergency brake, with the number of its incident.",
            "每条线为一列车的车头位置；红色标记为紧急制动，数字是故障事件的编号。",
        ),
        say("A line breaks where the capture holds no position.", "线条中断处，抓包中没有该列车的位置。"),
        say("It opens on one hour; double-click for the whole capture.", "初始仅显示一小时，双击可查看全部。")
        * bool(hour),
        *_doubts(writer, found),
        say("The runs are thinned to fit the page.", "运行线已抽稀。")
        * any(run.is_thinned for run in line.runs.of_train.values()),
        say("Some trains or parts of the line are left out for want of room.", "部分列车或线路因篇幅所限未绘出。")
        * (line.runs.is_full or len(found) > len(shown)),
    )
    drawn = (
        Chart(panels, bands=writer.pauses, span=writer.span, zoom=hour, group="runs").html(writer.lang)
        for panels in charts
    )
    return section("trains", say("Time and distance", "列车运行图"), remarks + "".join(drawn))


def _first_shown(writer: Writer, span: Stretch) -> Stretch | None:
    """A day's runs would be a solid block, so the hour around the worst incident is shown, or else the first."""
    if span.end - span.start <= 2 * _HOUR_S:
        return None
    middle = writer.result.incidents[0].start if writer.result.incidents else span.start
    start = min(max(middle - _HOUR_S / 2, span.start), span.end - _HOUR_S)
    return Stretch(start, start + _HOUR_S)


def _doubts(writer: Writer, found: Sequence[Axis]) -> Iterator[str]:
    if writer.line.site.map is None:
        yield writer.say(
            "There is no map, so the order and lengths of sections are those that the trains' movements show.",
            "没有线路地图，区段的顺序和长度均由列车的运行得出。",
        )
    elif any(section not in writer.line.site.map.sections for axis in found for section in axis.sections):
        yield writer.say(
            "For sections that the map lacks, the order and lengths are those that the trains' movements show.",
            "线路地图中没有的区段，其顺序和长度由列车的运行得出。",
        )
    if not all(axis.is_to_scale for axis in found):
        yield writer.say(
            "The length of a section with a ? is not known. It is drawn only as far as a train was seen in it.",
            "带 ? 的区段长度未知，只绘到列车在其中出现过的最远处。",
        )
    if len(found) > 1:
        yield writer.say(
            f"No common scale is known for the {len(found)} parts, so each has its own axis.",
            f"{len(found)}段线路没有已知的统一里程，因此各用一条坐标轴。",
        )


def _panels(writer: Writer, shown: Sequence[Axis], runs: Mapping[int, Run]) -> Iterator[Panel]:
    on = {section: axis for axis in shown for section in axis.sections}
    series, marks = defaultdict[Axis, list[Series]](list), defaultdict[Axis, list[Mark]](list)
    for train, run in sorted(runs.items()):
        known = writer.line.trains.get(train)
        name = known.latest.link.end_name(SOURCE, writer.lang) if known else str(train)
        for axis, (times, values) in _lines(run.fixes, on).items():
            series[axis].append(Series(name, times, values))
    for fix, mark in _brakes(writer, runs):
        if home := on.get(fix.front.section):
            marks[home].append(mark._replace(value=_height(home, fix)))
    for number, axis in enumerate(shown, 1):
        title, unit = _scale(writer, axis)
        part = writer.say(f"Part {number}: ", f"第{number}段：") * (len(shown) > 1)
        height = min(max(_SECTION_PX * len(axis.sections), _LOWEST if len(shown) > 1 else 3 * _LOWEST), _TALLEST)
        yield Panel(part + title, series[axis], unit, marks[axis], ticks=_ticks(writer, axis), height=height)


def _scale(writer: Writer, axis: Axis) -> tuple[str, str]:
    if axis.posts is not None:
        return writer.say(f"Kilometre post {axis.posts}", f"公里标 {axis.posts}"), "km"
    if axis.is_to_scale:
        return writer.say("Distance along the track", "沿线距离"), "m"
    return writer.say("Sections, not to scale", "区段（不按比例）"), ""


def _on_scale(axis: Axis, metres: float) -> float:
    return round(metres) if axis.posts is None else round(metres / 1000, 3)


def _height(axis: Axis, fix: Fix) -> float:
    return _on_scale(axis, axis.at(fix.front))


def _lines(fixes: Sequence[Fix], on: Mapping[int, Axis]) -> dict[Axis, tuple[list[float], list[float | None]]]:
    """A line also breaks where it would jump, as it does where a loop is cut open."""
    lines: dict[Axis, tuple[list[float], list[float | None]]] = defaultdict(lambda: ([], []))
    before: Fix | None = None
    for fix in fixes:
        if axis := on.get(fix.front.section):
            times, values = lines[axis]
            if times and not (before and fix.follows and _is_joined(axis, before, fix)):
                times.append(times[-1])
                values.append(None)
            times.append(fix.time)
            values.append(_height(axis, fix))
        before = fix
    return lines


def _is_joined(axis: Axis, before: Fix, fix: Fix) -> bool:
    if before.front.section not in axis.sections:
        return False
    return abs(axis.at(fix.front) - axis.at(before.front)) <= _SLACK_M + _FASTEST_M_S * abs(fix.time - before.time)


def _brakes(writer: Writer, runs: Mapping[int, Run]) -> Iterator[tuple[Fix, Mark]]:
    brakes = [(incident, entry) for incident in writer.result.incidents for entry in incident.brakes]
    for incident, entry in brakes[:MAX_MARKS]:
        train = entry.explanation.train_id if entry.explanation else None
        if train is not None and (run := runs.get(train)):
            place = bisect_left(run.fixes, entry.time, key=lambda fix: fix.time)
            fix = min(run.fixes[max(place - 1, 0) : place + 1], key=lambda each: abs(each.time - entry.time))
            if abs(fix.time - entry.time) <= max(HOLE_S, 2 * run.spacing):
                text, target = writer.result.message(entry), writer.anchors.get(entry, "")
                yield fix, Mark(entry.time, text, label=str(incident.number), target=target)


def _ticks(writer: Writer, axis: Axis) -> dict[float, str]:
    """The stations, if the map has any here, and else where each section starts."""
    mapped = writer.line.site.map.sections if writer.line.site.map else {}
    stations: dict[str, list[float]] = defaultdict(list)
    posts: dict[str, str] = {}
    for number, laid in axis.sections.items():
        if (each := mapped.get(number)) and (each.station or each.platforms):
            name = each.station or writer.say("platform ", "站台 ") + writer.section(number)
            stations[name].append(laid.at(laid.length / 2))
            posts.setdefault(name, middle_post(each))
    if stations:
        return {_on_scale(axis, places[0]): f"{name} {posts[name]}".strip() for name, places in stations.items()}
    return {
        _on_scale(axis, laid.low): writer.section(number) + " ?" * (not laid.is_measured and not axis.is_to_scale)
        for number, laid in axis.sections.items()
    }
