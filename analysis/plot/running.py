"""From an input to its charts."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from railgram.analysis.check.running import check
from railgram.analysis.plot.gathering import MAX_CURVES, MAX_LINES, Gathering, Track
from railgram.analysis.plot.marks import marks_of
from railgram.analysis.plot.names import FieldName, nearest
from railgram.analysis.plot.panels import curve_panels, line_panels
from railgram.analysis.plot.wording import Wording
from railgram.analysis.where import Filter
from railgram.captures.batch import Batch
from railgram.captures.reading import Reading
from railgram.support.charts import Chart
from railgram.support.findings import COMMA, InputError, Language, Text
from railgram.support.short_names import ShortNames

MAX_FIELDS = 16
MAX_CURVE_PANELS = 12
_TOO_MANY_FIELDS = Text(f"one plot takes at most {MAX_FIELDS} fields", f"一张图最多绘制{MAX_FIELDS}个字段")
_NO_TIMES = Text("the input has no times, so nothing can be drawn over time", "输入中没有时间，无法按时间绘图")
_NO_FRAMES = Text("no frame was decoded, so there is nothing to draw", "没有可解码的帧，无法绘图")
_NONE_CHOSEN = Text("no frame fits the devices and conditions that were given", "没有符合所给设备和条件的帧")
_NO_FIELD = Text("no frame has this field; {hint}", "没有任何帧含有该字段；{hint}")
_NO_VALUE = Text(
    "no frame has a value there; without the brackets, every item of a list is drawn",
    "没有任何帧在该位置有值；去掉方括号可绘出列表中的所有项",
)
_NO_VALUE_AT_ALL = Text("no valid frame has a value for it", "没有任何完好的帧带有该值")
_BLANKS = {
    "default": Text("default values that are not drawn: {count:,}", "{count:,}个默认值未绘出"),
    "invalid": Text("invalid values that are not drawn: {count:,}", "{count:,}个非法值未绘出"),
}
_LISTED = Text(
    "fields of this name inside lists are not drawn; ask for {places}", "列表中也有该字段，可用 {places} 绘制"
)
_TOO_MANY_LINES = Text(
    f"only the first {MAX_LINES} lines are drawn; choose with --device, or with an id in brackets",
    f"只绘出前{MAX_LINES}条线；请用 --device 或方括号中的编号筛选",
)
_TOO_MANY_CURVES = Text(
    f"{{count:,}} older curves are left out; a panel keeps {MAX_CURVES}: the longest, the highest and the latest",
    f"{{count:,}}条较早的曲线未绘出；每幅图保留最长、最高和最近的曲线，共{MAX_CURVES}次",
)
_TOO_MANY_PANELS = Text(
    "{count:,} more panels of curves are left out; choose with an id in brackets, or with --where",
    "另有{count:,}幅曲线图未绘出；请用方括号中的编号或 --where 筛选",
)
_DASHED = Text(
    "A dashed line beside a train's own is the same field on a slower link.",
    "列车曲线旁的虚线为该车在较慢链路上报告的同一字段。",
)
_DAMAGED = Text("damaged frames that are not drawn: {count:,}", "{count:,}个损坏的帧未绘出")
_UNTIMED = Text("frames without a time that are not drawn: {count:,}", "{count:,}帧没有时间，未绘出")


class Plot(NamedTuple):
    charts: list[Chart]
    notes: list[str]
    """What is printed under them."""
    omissions: list[Text]
    """What was left out, for whoever asked for the plot."""
    has_error: bool


def plot(
    reading: Reading,
    fields: Sequence[str],
    lang: Language = "en",
    *,
    where: Filter | None = None,
    watched: Callable[[Iterable[Batch]], Iterable[Batch]] = iter,
) -> Plot:
    """Read once, for both the fields and the findings. `watched` may show the progress."""
    if len(fields := list(dict.fromkeys(fields))) > MAX_FIELDS:
        raise InputError(_TOO_MANY_FIELDS)
    names = [FieldName.parse(field, reading.site) for field in fields]
    gathered = Gathering(names, reading.site, where)
    reading.align_clocks = True
    result = check(reading, lang, batches=watched(reading.batches(ahead=True)), where=where, follower=gathered.follow)
    if gathered.start > gathered.end:
        raise InputError(_NO_TIMES if gathered.untimed else _NONE_CHOSEN if where and reading.decoded else _NO_FRAMES)

    tracks = {name: _drawn(name, gathered) for name in names}
    omissions = [text.at(name.text) for name in names for text in _omissions(name, tracks[name], gathered)]
    omissions += [_DAMAGED.filled(count=gathered.frames.damaged)] * bool(gathered.frames.damaged)
    omissions += [_UNTIMED.filled(count=gathered.untimed)] * bool(gathered.untimed)
    if not any(tracks.values()):
        raise InputError(Text("\n", "\n").join(omissions))

    wording, charts, notes = Wording(result.model.site, lang), list[Chart](), list[str]()
    if lines := {track: gathered.lines[track] for own in tracks.values() for track in own if track in gathered.lines}:
        short = result.without_folders(ShortNames(reading.names))
        strip, rules, span, notes = marks_of(short, float(gathered.start), float(gathered.end))
        charts.append(Chart([*filter(None, [strip]), *line_panels(lines, gathered.leaves, wording)], rules, span=span))
        notes += [_DASHED.say(lang)] * any(series.dashed for panel in charts[0].panels for series in panel.series)
    if curves := curve_panels(gathered.curves, gathered.leaves, wording):
        charts.append(Chart(curves[:MAX_CURVE_PANELS], dated=False))
        omissions += [_TOO_MANY_PANELS.filled(count=len(curves) - MAX_CURVE_PANELS)] * (len(curves) > MAX_CURVE_PANELS)
    notes += [text.say(lang) for text in (*omissions, *([where.note] if where else []))]
    omissions += [text for name in names for text in _namesakes(name, tracks[name], gathered)]
    return Plot(charts, notes, omissions, gathered.has_error)


def _drawn(name: FieldName, gathered: Gathering) -> list[Track]:
    """A plain name means what senders say themselves, if there is any, and not its namesakes inside lists."""
    tracks = [track for track in (*gathered.lines, *gathered.curves) if track.quantity.name is name]
    return [track for track in tracks if not track.quantity.is_listed or track.quantity.every] or tracks


def _namesakes(name: FieldName, drawn: list[Track], gathered: Gathering) -> Iterator[Text]:
    quantities = {track.quantity for track in drawn}
    others = (leaf for each, leaf in gathered.leaves.items() if each.name is name and each not in quantities)
    if places := sorted({leaf.place for leaf in others}):
        yield _LISTED.filled(places=COMMA.join(places)).at(name.text)


def _omissions(name: FieldName, drawn: list[Track], gathered: Gathering) -> Iterator[Text]:
    tally, seen = gathered.tallies[name], list(gathered.frames.seen)
    if not drawn and not any(map(name.chooses, seen)):
        yield _NO_FIELD.filled(hint=nearest(name.name, seen))
    elif not drawn:
        yield _NO_VALUE if name.brackets and not name.bit_name else _NO_VALUE_AT_ALL
    quantities = {track.quantity for track in drawn}
    if any(quantity.is_listed in tally.beyond_limit for quantity in quantities):
        yield _TOO_MANY_LINES
    if tally.curves_left_out:
        yield _TOO_MANY_CURVES.filled(count=tally.curves_left_out)
    blanks = sum((gathered.blanks[quantity] for quantity in quantities), start=Counter[str]())
    yield from (_BLANKS[kind].filled(count=count) for kind, count in sorted(blanks.items()))
