"""The chart of one train's speed and authority around a fault."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby, pairwise

from railgram.analysis.check.report.markup import Writer, note
from railgram.analysis.line.closeups import CloseUp, Sample
from railgram.analysis.line.history import HOLE_S
from railgram.analysis.line.track import Point, Track, distance
from railgram.analysis.line.trains import KMH_PER_CMS
from railgram.analysis.links.networks import Stretch
from railgram.support.charts import Band, Chart, Mark, Panel, Series

_MOST_PLACES = 8


def speed_chart(writer: Writer, train: int | None, span: Stretch, marks: Sequence[Mark]) -> str:
    say, closeups = writer.say, [] if train is None else writer.exhibits.closeups.of_train.get(train, [])
    by_time = {each.time: each for closeup in closeups for each in closeup.samples}
    samples = [by_time[time] for time in sorted(by_time) if span.start <= time <= span.end]
    if not samples:
        return note(
            say(
                "This report holds no speed or authority of the train for that time.",
                "本报告没有该列车当时的速度和移动授权。",
            )
        )
    speeds = [_series(say("speed", "速度"), samples, lambda each: _kmh(each.speed))._replace(tone="info")]
    if any(each.limit is not None for each in samples):
        limit = _series(say("emergency brake speed", "紧急制动触发速度"), samples, lambda each: _kmh(each.limit))
        speeds.append(limit._replace(tone="warning", dashed=True))
    speed = Panel(say("Speed", "速度"), speeds, "km/h", marks, from_zero=True, height=130)
    authority, remark = _authority(writer, samples, [mark._replace(label="") for mark in marks])
    braking = [Band(*each, say("emergency brake applied", "紧急制动施加中"), "error") for each in _braking(samples)]
    unkept = [Band(*each, say("not kept for this report", "本报告未收录")) for each in _uncovered(span, closeups)]
    chart = Chart([speed, *authority], bands=[*braking, *unkept, *writer.pauses], span=span)
    has_gap = any(after.time - before.time > HOLE_S for before, after in pairwise(samples))
    remarks = note(
        say("Red: the train reported its emergency brake applied.", "红色：列车报告紧急制动施加中。") * bool(braking),
        say("Grey: not kept for this report.", "灰色：本报告未收录。") * bool(unkept),
        say("The lines break where the capture holds no report from the train.", "曲线中断处，抓包中没有该列车的报告。")
        * has_gap,
        remark,
    )
    return f'<div class="together">{chart.html(writer.lang)}{remarks}</div>'


def _kmh(speed: int | None) -> float | None:
    return None if speed is None else round(speed * KMH_PER_CMS, 1)


def _series(name: str, samples: Sequence[Sample], value: Callable[[Sample], float | None]) -> Series:
    times, values = list[float](), list[float | None]()
    for each in samples:
        if times and each.time - times[-1] > HOLE_S:
            times.append(times[-1])
            values.append(None)
        times.append(each.time)
        values.append(value(each))
    return Series(name, times, values)


def _to_go(track: Track, sample: Sample) -> float | None:
    ahead = distance(track, sample.front, sample.end, sample.upwards) if sample.front and sample.end else None
    return None if ahead is None else round(ahead / 100, 1)


def _authority(writer: Writer, samples: Sequence[Sample], marks: Sequence[Mark]) -> tuple[list[Panel], str]:
    """The distance to its end. Where that is not known, the end itself, by name."""
    say, ends = writer.say, list(dict.fromkeys(each.end for each in samples if each.end))
    if not ends:
        return [], say("The capture shows no authority for the train at that time.", "抓包中未见该列车当时的移动授权。")
    to_go = {each: _to_go(writer.line.track, each) for each in samples}
    series = _series("", samples, to_go.get)._replace(tone="good")
    title = say("Distance to the end of its authority", "至移动授权终点的距离")
    panels = [Panel(title, [series], "m", marks, from_zero=True, height=100)]
    if all(to_go[each] is not None for each in samples if each.front and each.end):
        return panels if any(each is not None for each in to_go.values()) else [_ends(writer, samples, ends, marks)], ""
    remark = say(
        "The distance to the end of the authority is left out where the order or length of the sections is not known.",
        "区段的顺序或长度未知之处，不绘出至移动授权终点的距离。",
    )
    return panels * any(each is not None for each in to_go.values()) + [_ends(writer, samples, ends, marks)], remark


def _ends(writer: Writer, samples: Sequence[Sample], ends: Sequence[Point], marks: Sequence[Mark]) -> Panel:
    """Behind another train the end moves all the time, so only its sections can be named."""
    site, by_section = writer.line.site, len(ends) > _MOST_PLACES

    def name(end: Point) -> str:
        return writer.section(end.section) if by_section else site.place(*end).say(writer.lang)

    rows = {text: row for row, text in enumerate(dict.fromkeys(map(name, ends)))}
    series = _series("", samples, lambda each: rows[name(each.end)] if each.end else None)
    title = writer.say("End of its authority, in the order first given", "移动授权终点（按首次出现的顺序排列）")
    names = {float(row): text for text, row in rows.items()}
    return Panel(title, [series._replace(shape="step", tone="good")], marks=marks, names=names)


def _braking(samples: Sequence[Sample]) -> Iterator[Stretch]:
    pairs = groupby(pairwise(samples), lambda pair: pair[0].braking and pair[1].time - pair[0].time <= HOLE_S)
    for run in (list(run) for is_braking, run in pairs if is_braking):
        yield Stretch(run[0][0].time, run[-1][1].time)


def _uncovered(span: Stretch, closeups: Sequence[CloseUp]) -> Iterator[Stretch]:
    reached = span.start
    for start, end in [*sorted(each.stretch for each in closeups), (span.end, span.end)]:
        if min(start, span.end) - reached > 0.5:
            yield Stretch(reached, min(start, span.end))
        reached = max(reached, end)
