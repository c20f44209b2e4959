"""A balise group's view of the line, drawn along distance. Needs the `plot` extra."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from railgram.support.findings import NOTHING, SEMICOLON, InputError, Language, Text
from railgram.support.pictures import text_width
from railgram.support.typed_text import fold_name
from railgram.telegrams import audit, track
from railgram.telegrams.sources import Located
from railgram.telegrams.track import Feature

_BLUE, _RED, _GREEN, _ORANGE, _GREY = "#1f5fa8", "#c62828", "#2e7d5b", "#c77700", "#555555"
_CARRIER_COLOURS = ("#bdbdbd", "#7fa6d6", "#b39ddb", "#80c7b7", "#d7b98a")
_WIDTH_INCHES = 14
_LABEL_POINTS = 8
_ROW_INCHES = 0.55
_SEVERAL = Text(
    "a balise has several telegrams; the last is drawn, and FILE#2 or FILE#NAME picks another",
    "同一应答器有多条报文，只绘出最后一条；可用 文件#2 或 文件#名称 选择",
)


class _Placed(NamedTuple):
    """A feature on the axis, where the reverse direction runs to the left."""

    start: float
    end: float
    feature: Feature


class _Lane:
    """One panel. Its labels are stacked so that they do not cover each other."""

    def __init__(self, axes: Axes, lang: Language) -> None:
        self.axes, self.lang = axes, lang
        left, right = axes.get_xlim()
        self._metres_a_point = (right - left) / (_WIDTH_INCHES * 0.9 * 72)
        self._taken: list[tuple[int, float, float]] = []
        self.inches = 0.0
        """The height that its rows need."""

    def _width(self, text: str) -> float:
        return (text_width(text, _LABEL_POINTS) + 0.6 * _LABEL_POINTS) * self._metres_a_point

    def inside(self, x: float, text: str) -> float:
        left, right = self.axes.get_xlim()
        half = self._width(text) / 2
        return min(max(x, left + half), right - half)

    def free_row(self, x: float, text: str, start: float | None = None, end: float | None = None) -> int:
        half = self._width(text) / 2
        edges = [x - half, x + half, *(edge for edge in (start, end) if edge is not None)]
        left, right = min(edges), max(edges)
        blocked = {row for row, low, high in self._taken if low < right and left < high}
        row = min(set(range(len(blocked) + 1)) - blocked)
        self._taken.append((row, left, right))
        return row

    def fit(self, rows: int) -> None:
        """Make room for so many rows of marks."""
        self.axes.set(ylim=(-0.3, rows), yticks=[])
        self.inches = rows * _ROW_INCHES

    def label(self, x: float, y: float, text: str, colour: str, rise: float = 3) -> None:
        self.axes.annotate(
            text,
            (x, y),
            xytext=(0, rise),
            textcoords="offset points",
            ha="center",
            va="bottom" if rise > 0 else "top",
            color=colour,
            fontsize=_LABEL_POINTS,
        )


def _steps(lane: _Lane, steps: Sequence[_Placed], colour: str, template: str) -> None:
    levels = {(step.end, step.feature.direction): step.feature.value for step in steps}
    for start, end, feature in steps:
        lane.axes.plot([start, end], [feature.value] * 2, "--" if feature.end is None else "-", color=colour)
        lane.axes.fill_between([start, end], feature.value, color=colour, alpha=0.1, linewidth=0)
        if (before := levels.get((start, feature.direction))) is not None:
            lane.axes.plot([start, start], [before, feature.value], color=colour)
        text, middle = template.format(feature.value), (start + end) / 2
        rise = 3 + 9 * lane.free_row(middle, text)
        lane.label(middle, feature.value, text, colour, rise if feature.value >= 0 else -rise)


def _speeds(lane: _Lane, placed: Sequence[_Placed]) -> None:
    _steps(lane, [item for item in placed if item.feature.kind == "speed"], _BLUE, "{:g}")
    restrictions = [item for item in placed if item.feature.kind == "restriction"]
    for start, end, feature in restrictions:
        lane.axes.fill_between([start, end], feature.value, facecolor="none", edgecolor=_RED, hatch="////")
        lane.axes.plot([start, start, end, end], [0, feature.value, feature.value, 0], color=_RED, linewidth=1)
    lane.axes.set_ylim(0, max(item.feature.value for item in placed) * 1.25 + 10)


def _restrictions(lane: _Lane, placed: Sequence[_Placed]) -> None:
    """At the scale of a line a restriction is a few pixels long, so its ends are written out."""
    rows = [0]
    for start, end, feature in sorted(placed, key=lambda item: item.feature.kind != "tsr_area"):
        text, colour = feature.label.say(lane.lang), _GREY
        if feature.kind == "restriction":
            text, colour = f"{text} km/h", _RED
        text += f"\n{feature.place}"
        middle = lane.inside((start + end) / 2, text)
        rows.append(row := lane.free_row(middle, text, start, end))
        lane.axes.plot([start, end], [row, row], "|-", color=colour, linewidth=2, markersize=9)
        lane.label(middle, row, text, colour, 6)
    lane.fit(max(rows) + 1)


def _gradients(lane: _Lane, placed: Sequence[_Placed]) -> None:
    _steps(lane, placed, _GREEN, "{:+g}")
    lane.axes.axhline(0, color=_GREY, linewidth=0.6)
    steepest = max(abs(item.feature.value) for item in placed) * 1.5 + 1
    lane.axes.set_ylim(-steepest, steepest)


def _sections(lane: _Lane, placed: Sequence[_Placed]) -> None:
    below, deepest, highest = _Lane(lane.axes, lane.lang), 0, 0
    for start, end, feature in placed:
        text = feature.label.say(lane.lang)
        if feature.kind == "signal":
            row = lane.free_row(lane.inside(start, text), text)
            highest = max(highest, row)
            lane.axes.plot([start, start], [0, 0.6 + row * 0.6], color=_GREY, marker="o", markevery=[1], markersize=3)
            lane.label(lane.inside(start, text), 0.6 + row * 0.6, text, "black")
            continue
        colour = _CARRIER_COLOURS[int(feature.value) % len(_CARRIER_COLOURS)]
        lane.axes.barh(0, end - start, height=0.4, left=start, color=colour, edgecolor="white")
        text = f"{text}\n{abs(end - start):.10g} m"
        row = below.free_row((start + end) / 2, text)
        deepest = max(deepest, row)
        lane.label((start + end) / 2, -0.2 - row * 1.1, text, _GREY, -3)
    lane.axes.set(ylim=(-1.5 - deepest * 1.1, 1.4 + highest * 0.6), yticks=[])


def _marks(lane: _Lane, placed: Sequence[_Placed]) -> None:
    rows = [0]
    for start, end, feature in placed:
        text = feature.label.say(lane.lang)
        if feature.kind == "link":
            text += f"\n{feature.start:.10g} m"
        middle = lane.inside((start + end) / 2, text)
        rows.append(row := lane.free_row(middle, text, start, end))
        if feature.kind == "link":
            lane.axes.plot(start, row, "^", color=_BLUE, markersize=8)
        else:
            lane.axes.plot([start, end], [row, row], "|-", color=_ORANGE, linewidth=3, markersize=9)
        lane.label(middle, row, text, "black", 6)
    lane.fit(max(rows) + 1)


class _Panel(NamedTuple):
    title: Text
    kinds: tuple[str, ...]
    draw: Callable[[_Lane, Sequence[_Placed]], None]
    inches: float


_PANELS = (
    _Panel(Text("speed, km/h", "速度 km/h"), ("speed", "restriction"), _speeds, 2.2),
    _Panel(Text("restrictions", "限速"), ("restriction", "tsr_area"), _restrictions, 1.3),
    _Panel(Text("gradient, ‰", "坡度 ‰"), ("gradient",), _gradients, 1.6),
    _Panel(Text("track sections", "轨道区段"), ("section", "signal"), _sections, 1.7),
    _Panel(Text("areas and orders", "区段与命令"), ("area", "point"), _marks, 1.5),
    _Panel(Text("linked groups", "链接应答器组"), ("link",), _marks, 1.3),
)
_DISTANCE = Text(
    "metres from the group  (← reverse direction | nominal direction →)", "距应答器组的距离 m（← 反向 | 正向 →）"
)


def _place(features: Sequence[Feature]) -> list[_Placed]:
    """What has no end is drawn a little past everything else."""
    reach = max(max(feature.start, feature.end or 0) for feature in features) * 1.05 + 50
    return [
        _Placed(
            feature.start * sign,
            (reach if feature.end is None else feature.end) * sign,
            feature._replace(direction=side),
        )
        for feature in features
        for side, sign in ((0, -1), (1, 1))
        if side in feature.sides
    ]


class Picture(NamedTuple):
    title: str
    features: list[Feature]
    remarks: list[Text]


def picture_of(located: Sequence[Located], name: str | None, increment: track.Increment) -> Picture:
    """What the valid telegrams of the only group, or of the named one, place along the track."""
    groups: dict[audit.GroupId, audit.Group] = {}
    for item in located:
        audit.join_group(groups, item)
    chosen = [group for group in groups.values() if name is None or fold_name(name) == group.name]
    if len(chosen) != 1:
        listed = ", ".join(group.name for group in list(groups.values())[:20])
        raise InputError(
            Text(f"choose a group with --group: {listed}", f"请用--group选择一个应答器组：{listed}")
            if groups
            else Text("the input holds no telegram", "输入中没有报文")
        )
    group, remarks = chosen[0], []
    message, title = group.message(), f"{group.dialect.upper()} {group.name}"
    features = [feature for telegram in message for feature in track.features(telegram, group.dialect, increment)]
    if not features:
        hint = SEMICOLON.then(_SEVERAL) if group.switched else NOTHING
        raise InputError(
            Text(
                f"nothing to draw: no packet of {group.name} places anything along the track{hint.en}",
                f"没有可画的内容：{group.name}的信息包都不含沿线位置{hint.zh}",
            )
        )
    directed = [pair for telegram in message for pair in track.infill_flags(telegram)]
    if group.assumed:
        remarks.append(
            Text(
                f"nothing shows the dialect, so it is drawn as {group.dialect}; --dialect chooses",
                f"无法确定制式，按 {group.dialect} 绘制；可用 --dialect 指定",
            )
        )
    if any(feature.by_increment for feature in features):
        title += f"  (tsr_increment {increment})"
    if any(infill for _, infill in directed):
        remarks.append(
            Text("infill packets count from another group, and are not drawn", "注入信息以其他应答器组为参考点，未绘出")
        )
    if group.switched:
        remarks.append(_SEVERAL)
    return Picture(title, features, remarks)


def draw(picture: Picture, figure: Figure, lang: Language) -> None:
    placed = _place(picture.features)
    panels = [panel for panel in _PANELS if any(item.feature.kind in panel.kinds for item in placed)]
    edges = [0, *(edge for item in placed for edge in item[:2])]
    margin = (max(edges) - min(edges)) * 0.03 + 10
    heights = []
    grid = figure.add_gridspec(len(panels))
    column = grid.subplots(sharex=True, squeeze=False)[:, 0]
    for panel, axes in zip(panels, column, strict=True):
        axes.set(xlim=(min(edges) - margin, max(edges) + margin), ylabel=panel.title.say(lang))
        axes.grid(axis="x", alpha=0.25)
        axes.axvline(0, color="black", linewidth=0.8)
        panel.draw(lane := _Lane(axes, lang), [item for item in placed if item.feature.kind in panel.kinds])
        heights.append(max(panel.inches, lane.inches))
    grid.set_height_ratios(heights)
    figure.set_size_inches(_WIDTH_INCHES, sum(heights) + 1)
    column[-1].set_xlabel(_DISTANCE.say(lang))
    column[-1].xaxis.set_major_formatter(FuncFormatter(lambda metres, _: f"{abs(metres):g}"))
    figure.suptitle(picture.title)
