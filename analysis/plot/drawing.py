"""A plot's charts on a figure. Needs the `plot` extra."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from itertools import cycle, product
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator
from numpy.typing import NDArray

from railgram.analysis.plot.running import Plot
from railgram.support.charts import Chart, Panel
from railgram.support.escaping import printable
from railgram.support.findings import Language, Text
from railgram.support.local_time import local, zone_label
from railgram.support.pictures import COLOURS, text_width
from railgram.support.thinning import Floats

_Dashes = Literal["-", "--", ":", "-."]
_Style = tuple[str, _Dashes]
"""A colour and its dashes."""
_WIDTH_INCHES, _AXIS_INCHES, _TITLE_INCHES = 14, 0.55, 0.35
_NUMBERS_INCHES, _STATE_INCHES, _LANE_INCHES, _LEGEND_ROW_INCHES, _NOTE_INCHES = 2.6, 0.22, 0.2, 0.165, 0.19
_SMALL_POINTS, _NOTE_POINTS = 8, 9
_MOST_NAMED_LANES = 60
_LEGEND_ROWS, _LEGEND_COLUMNS, _LONGEST_LABEL = 24, 2, 60
_TONES = {"error": "#c62828", "warning": "#d98c00", "info": "#1565c0"}
_USUAL_STATE = "#c9ced6"
_PALE_TONES = {"error": "#ebb4b4", "warning": "#f2d7a6", "info": "#adc9e9"}
_DASHES: tuple[_Dashes, ...] = ("-", "--", ":", "-.")
_STYLES = tuple((colour, dashes) for dashes, colour in product(_DASHES, COLOURS))
_TICK_SECONDS = (
    0.01,
    0.02,
    0.05,
    0.1,
    0.2,
    0.5,
    1,
    2,
    5,
    10,
    15,
    30,
    *(60 * n for n in (1, 2, 5, 10, 15, 30, 60, 120)),
)
_MOST_TICKS, _DAY_S = 14, 86400
_TIME = Text("time ({zone}), from {date}", "时间（{zone}），起始日期 {date}")
_SECONDS = Text("seconds", "时间（s）")
_MORE = Text("and {} more", "另有{}条")


def draw(figure: Figure, plot: Plot, title: str, lang: Language) -> None:
    notes = [line for note in plot.notes for line in _wrapped(note)]
    heights = [
        sum(map(_inches, chart.panels)) + _TITLE_INCHES * len(chart.panels) + _AXIS_INCHES for chart in plot.charts
    ]
    heights += [_NOTE_INCHES * len(notes) + 0.1] * bool(notes)
    figure.set_size_inches(_WIDTH_INCHES, sum(heights) + _TITLE_INCHES)
    figure.suptitle(_short(title, 150), fontsize=12)
    parts = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
    for chart, part in zip(plot.charts, parts, strict=False):
        _chart(part, chart, lang)
    if notes:
        parts[-1].text(0.01, 1, "\n".join(notes), va="top", fontsize=_NOTE_POINTS, color="#333333", linespacing=1.45)


def _inches(panel: Panel) -> float:
    if panel.rows:
        return _LANE_INCHES * (min(len(panel.rows), _MOST_NAMED_LANES) + 1.5)
    names = len({series.name for series in panel.series})
    own = max(len(panel.names) * _STATE_INCHES, min(0.45 + 0.12 * names, 1.6)) if panel.names else _NUMBERS_INCHES
    return max(own, min(names, _LEGEND_ROWS) * _LEGEND_ROW_INCHES)


def _chart(figure: SubFigure, chart: Chart, lang: Language) -> None:
    column = figure.subplots(len(chart.panels), sharex=True, squeeze=False, height_ratios=[*map(_inches, chart.panels)])
    styles: dict[str, _Style] = {}
    for axes, panel in zip(column[:, 0], chart.panels, strict=True):
        axes.set_title(_short(panel.title, 150), loc="left", fontsize=10, pad=4)
        axes.grid(alpha=0.25)
        axes.tick_params(labelsize=9)
        if panel.rows and panel.series:
            _state_lanes(axes, panel, lang)
        elif panel.rows:
            _finding_lanes(axes, panel)
        else:
            _choose_styles(panel, styles)
            _series(axes, panel, styles, lang)
        for mark in chart.marks:
            axes.axvline(mark.time, color=_TONES[mark.tone], linewidth=0.9, linestyle=(0, (4, 3)), alpha=0.8, zorder=1)
    if chart.dated and chart.span:
        _time_axis(column[-1, 0], *chart.span, lang)
        _number_rules(column[0, 0], chart)
    else:
        column[-1, 0].set(xlabel=_SECONDS.say(lang), xlim=(0, None))


def _choose_styles(panel: Panel, styles: dict[str, _Style]) -> None:
    """A name keeps the style that it has had, unless another in this panel has that. Solid lines are used first."""
    names = dict.fromkeys(series.name for series in panel.series)
    holders = {styles[name]: name for name in names if name in styles}
    earlier = set(styles.values())
    free = sorted((each for each in _STYLES if each not in holders), key=lambda each: (each[1] != "-", each in earlier))
    styles.update(zip((name for name in names if name not in holders.values()), cycle(free or _STYLES), strict=False))


def _number_rules(axes: Axes, chart: Chart) -> None:
    """Numbers that would cover each other are left to the rule alone."""
    left, right = axes.get_xlim()
    free = -np.inf
    for mark in sorted(chart.marks):
        if mark.time >= free:
            box = {"boxstyle": "round,pad=0.2", "color": _TONES[mark.tone]}
            axes.text(
                mark.time, -1, mark.label, color="white", fontsize=_SMALL_POINTS, bbox=box, ha="center", va="center"
            )
            free = mark.time + (right - left) / 60


def _state_lanes(axes: Axes, panel: Panel, lang: Language) -> None:
    bars: dict[str, list[Floats]] = defaultdict(list)
    for series in panel.series:
        times, lanes = np.array(series.times), np.array(series.values, np.float64)
        bars[series.name].append(np.array([lanes, times, np.append(times[1:], times[-1])])[:, np.isfinite(lanes)])
    thickness = 0.75 * 72 * _inches(panel) / (len(panel.rows) + 1)
    length = max(each.times[-1] for each in panel.series) - min(each.times[0] for each in panel.series)
    usual = {series.name: (_USUAL_STATE, _DASHES[0]) for series in panel.series if series.tone == "plain"}
    styles = dict(zip((name for name in bars if name not in usual), _STYLES[1:], strict=False)) | usual
    for name, parts in bars.items():
        lanes, starts, ends = np.concatenate(parts, axis=1)
        axes.hlines(lanes, starts, ends, colors=styles[name][0], linewidth=thickness, zorder=2)
        # A state stays in sight however briefly it held.
        brief = (ends - starts < length / 1000) & (name not in usual)
        axes.plot(starts[brief], lanes[brief], "|", color=styles[name][0], markersize=thickness, markeredgewidth=0.7)
    named = range(0, len(panel.rows), -(-len(panel.rows) // _MOST_NAMED_LANES))
    axes.set_yticks(named, [_short(panel.rows[lane]) for lane in named], fontsize=_SMALL_POINTS)
    axes.set_ylim(len(panel.rows), -1)
    _legend(axes, list(bars), styles, lang)


def _finding_lanes(axes: Axes, panel: Panel) -> None:
    for tone, colour in reversed(_TONES.items()):
        if bands := [(band.value, band.start, band.end) for band in panel.bands if band.tone == tone]:
            lanes, starts, ends = np.array(bands).T
            axes.hlines(lanes, starts, ends, colors=_PALE_TONES[tone], linewidth=8, zorder=1)
        if marks := [(mark.time, mark.value) for mark in panel.marks if mark.tone == tone]:
            axes.plot(*np.array(marks).T, "D", color=colour, markersize=4.5)
    axes.set_yticks(range(len(panel.rows)), panel.rows)
    axes.set_ylim(len(panel.rows) - 0.3, -1.7)


def _series(axes: Axes, panel: Panel, styles: dict[str, _Style], lang: Language) -> None:
    names = list(dict.fromkeys(series.name for series in panel.series))
    # Senders in the same state would hide each other, so each has a height of its own within it.
    spread = min(0.12, 0.6 / len(names)) * bool(panel.names)
    for series in panel.series:
        times, values = np.array(series.times), np.array(series.values, np.float64)
        values -= (names.index(series.name) - (len(names) - 1) / 2) * spread
        colour, dashes = styles[series.name]
        steps = "steps-post" if series.shape == "step" else "default"
        if series.dashed:
            axes.plot(times, values, "--", color=colour, drawstyle=steps, linewidth=0.8, alpha=0.5, zorder=1.9)
        else:
            axes.plot(times, values, dashes, color=colour, drawstyle=steps, linewidth=1.3)
        if (alone := _too_short_to_see(times, values)).any():
            axes.plot(times[alone], values[alone], ".", color=colour, markersize=4)
    if panel.names:
        axes.set_yticks(list(panel.names), [_short(name) for name in panel.names.values()])
        axes.grid(visible=False, axis="y")
        for place in list(panel.names)[::2]:
            axes.axhspan(place - 0.5, place + 0.5, color="#f0f2f5", zorder=0)
        axes.set_ylim(min(panel.names) - 0.5, max(panel.names) + 0.5)
    else:
        axes.set_ylabel(panel.unit)
        axes.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=not panel.unit))
        axes.ticklabel_format(axis="y", style="plain", useOffset=False)
        if axes.dataLim.height == 0:
            axes.set_ylim(axes.dataLim.y0 - 2, axes.dataLim.y0 + 2)
        axes.set_ylim(0 if panel.from_zero and axes.dataLim.y0 >= 0 else None)
    if any(names):
        _legend(axes, names, styles, lang)


def _too_short_to_see(times: Floats, values: Floats) -> NDArray[np.bool_]:
    """The first point of each stretch between two gaps that would be a pixel or less."""
    edges = np.flatnonzero(np.diff(np.concatenate([[False], np.isfinite(values), [False]])))
    starts, lasts = edges[::2], edges[1::2] - 1
    alone = np.zeros(len(times), bool)
    alone[starts[times[lasts] - times[starts] <= (times[-1] - times[0]) / 1000]] = True
    return alone


def _legend(axes: Axes, names: Sequence[str], styles: dict[str, _Style], lang: Language) -> None:
    room = _LEGEND_ROWS * _LEGEND_COLUMNS
    shown = names if len(names) <= room else names[: room - 1]
    keys = [Line2D([], [], color=styles[name][0], linestyle=styles[name][1]) for name in shown]
    labels = [_short(name) for name in shown]
    if len(shown) < len(names):
        keys.append(Line2D([], [], linestyle="none"))
        labels.append(_MORE.say(lang).format(len(names) - len(shown)))
    legend = axes.legend(
        *(keys, [""] * len(keys)),
        loc="upper left",
        bbox_to_anchor=(1.005, 1),
        ncols=-(-len(keys) // _LEGEND_ROWS),
        fontsize=_SMALL_POINTS,
        labelspacing=0.25,
        borderaxespad=0,
        borderpad=0,
        frameon=False,
    )
    # Set afterwards, since a legend leaves out a label that starts with an underscore.
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)


def _time_axis(axes: Axes, start: float, end: float, lang: Language) -> None:
    """It keeps the offset from UTC that it starts with, and says which that is."""
    first = local(datetime.fromtimestamp(0, UTC) + timedelta(seconds=start))
    offset, length = first.utcoffset() or timedelta(), max(end - start, 0.1)
    step = next((each for each in _TICK_SECONDS if length / each <= _MOST_TICKS), None)
    step = step or (6 * 3600 if length < 3 * _DAY_S else _DAY_S * np.ceil(length / _DAY_S / _MOST_TICKS))
    form = "%m-%d\n%H:%M" if length > _DAY_S else "%H:%M" if step >= 60 else "%H:%M:%S" if step >= 1 else "%H:%M:%S.%f"

    def label(seconds: float, _: int | None) -> str:
        return (datetime(1970, 1, 1) + offset + timedelta(seconds=round(seconds, 3))).strftime(form)[:11]

    axes.set_xlim(start - length / 100, start + length * 1.01)
    axes.xaxis.set_major_locator(MultipleLocator(step, -offset.total_seconds() % step))
    axes.xaxis.set_major_formatter(FuncFormatter(label))
    axes.set_xlabel(_TIME.filled(zone=zone_label(start), date=first.date()).say(lang))


def _short(text: str, most: int = _LONGEST_LABEL) -> str:
    text = printable(text)
    return text if len(text) <= most else f"{text[: most - 1]}…"


def _wrapped(note: str) -> Iterator[str]:
    line = ""
    for word in re.findall(r"[!-~]{1,80} ?|.", note):
        if text_width(line + word, _NOTE_POINTS) > _WIDTH_INCHES * 72 * 1.02:
            yield line
            line = "    "
        line += word
    yield line
