"""What a diagram is made of, and how it is painted. Sizes and places are in points."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING, NamedTuple

from railgram.support.findings import Language, Text
from railgram.telegrams.line_map.diagram.sheet import Point

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

POINTS_AN_INCH = 72
SMALL, NORMAL, LARGE = 6, 7, 10.5
BLACK, GREY, RED, BROWN = "#222222", "#777777", "#c62828", "#8a6700"
_MARGIN, _HEAD, _NARROWEST = 60, 66, 860
_SPEED_COLOURS = {30: "#d55e00", 50: "#e69f00", 70: "#009e73", 90: "#0072b2"}
"""Each is for limits below its speed, in km/h."""
_FASTEST_COLOUR = "#27306b"
_BRACKET = ((3, 5), (-1, 5), (-1, -5), (3, -5), (3, -4), (0, -4), (0, 4), (3, 4), (3, 5))


class Pen(NamedTuple):
    colour: str
    width: float
    name: Text | None = None
    """For the legend."""


class Dot(NamedTuple):
    colour: str
    marker: str
    size: float
    name: Text


class Label(NamedTuple):
    text: str
    at: Point
    shifts: Sequence[Point]
    """Where its nearer edge may stand, from `at`, the best first."""
    size: float = NORMAL
    colour: str = BLACK
    is_sign: bool = False


PLATFORM = Pen("#cfe3f3", 15, Text("platform", "站台"))
FAULTY = Pen("#ffd0cc", 24, Text("section with an error", "有错误的区段"))
LOOP = Pen("#999999", 2.4, Text("loop boundary", "灯泡线边界"))
BUFFER_STOP = Pen(RED, 1.8, Text("buffer stop", "车挡"))
JOINT, MAST, RULER = Pen(BLACK, 0.8), Pen(RED, 1), Pen("#aaaaaa", 0.6)
SIGNAL = Dot(RED, "o", 5.5, Text("signal", "信号机"))
BALISE = Dot("#f2b705", "^", 5.5, Text("balise", "应答器"))
SWITCH = Dot("#6a3d9a", "D", 4.2, Text("switch", "道岔"))


def track_pen(speed: int | None) -> Pen:
    if speed is None:
        return Pen(BLACK, 2.4)
    return Pen(next((colour for below, colour in _SPEED_COLOURS.items() if speed < below), _FASTEST_COLOUR), 2.4)


def _dots(dot: Dot, points: Sequence[Point], label: str = "") -> Line2D:
    from matplotlib.lines import Line2D

    xs, ys = [x for x, _ in points], [y for _, y in points]
    return Line2D(xs, ys, lw=0, marker=dot.marker, ms=dot.size, color=dot.colour, mec=BLACK, mew=0.3, label=label)


class Ink:
    def __init__(self) -> None:
        self.lines: dict[Pen, list[Sequence[Point]]] = defaultdict(list)
        self.dots: dict[Dot, list[Point]] = defaultdict(list)
        self.labels: list[tuple[Label, Point]] = []
        """Each with its centre."""
        self.speeds: set[int] = set()

    def paint(self, figure: Figure, size: Point, title: str, summary: Text, lang: Language) -> None:
        from matplotlib.collections import LineCollection

        width, height = max(size[0], _NARROWEST) + 2 * _MARGIN, size[1] + _HEAD
        figure.set_layout_engine("none")
        figure.set_size_inches(width / POINTS_AN_INCH, height / POINTS_AN_INCH)
        axes = figure.add_axes((0, 0, 1, 1), xlim=(-_MARGIN, width - _MARGIN), ylim=(_HEAD - height, _HEAD))
        axes.set_axis_off()
        for pen in sorted(self.lines, key=lambda pen: -pen.width):
            axes.add_collection(LineCollection(self.lines[pen], colors=pen.colour, linewidths=pen.width))
        for dot, points in self.dots.items():
            axes.add_line(_dots(dot, points))
        for label, (x, y) in self.labels:
            colour = BLACK if label.is_sign else label.colour
            text = axes.text(x, y, label.text, size=label.size, color=colour, ha="center", va="center_baseline")
            if label.is_sign:
                text.set_bbox({"boxstyle": "round,pad=0.22", "fc": "white", "ec": label.colour, "lw": 0.8})
        axes.text(0, _HEAD - 24, title, size=14, color=BLACK)
        axes.text(0, _HEAD - 39, summary.say(lang), size=8, color=GREY)
        if keys := self._legend(lang):
            legend = axes.legend(handles=keys, loc="upper left", ncols=len(keys), frameon=False, fontsize=8)
            legend.set_bbox_to_anchor((-6, _HEAD - 42), axes.transData)

    def _legend(self, lang: Language) -> list[Line2D]:
        """Of what is drawn only."""
        from matplotlib.lines import Line2D

        keys = []
        for pen, run in groupby(sorted(self.speeds), track_pen):
            first, *others = run
            limits = f"{first}–{others[-1]}" if others else str(first)
            keys.append(Line2D([], [], color=pen.colour, lw=pen.width, label=f"{limits} km/h"))
        for pen in self.lines:
            if pen.name:
                key = Line2D([], [], color=pen.colour, lw=min(pen.width, 8), label=pen.name.say(lang))
                if pen == BUFFER_STOP:
                    key.set(linewidth=0, marker=_BRACKET, markersize=9)
                keys.append(key)
        return keys + [_dots(dot, [], dot.name.say(lang)) for dot in self.dots]
