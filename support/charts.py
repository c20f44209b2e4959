"""Charts over time for HTML pages. This declares them, and `charts.js` draws them as SVG, with hover and zoom.

Times are seconds since 1970 UTC. Any text may come from a capture: it is only ever shown as text.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from math import isfinite
from typing import Literal, NamedTuple

from railgram.support.findings import Language, Text
from railgram.support.html_page import json_script
from railgram.support.local_time import local, zone_label

Tone = Literal["error", "warning", "info", "good", "plain"]

HINT = Text(
    "Point at a chart to read it, drag across it to zoom, and double-click to see all of it again.",
    "鼠标悬停可读数，横向拖动可放大，双击恢复全图。",
)
_RESET = Text("Show all", "恢复全图")
_LAST_DATE_S = 3e10


class Series(NamedTuple):
    """In order of time. A value of None or NaN starts a gap, and a step lasts until the next time."""

    name: str
    times: Sequence[float]
    values: Sequence[float | None]
    shape: Literal["line", "step", "dots"] = "line"
    tone: Tone | None = None
    """Without one, each name in a chart gets a colour of its own."""
    dashed: bool = False


class Mark(NamedTuple):
    """A moment: a point if it has a value, or else a rule from top to bottom."""

    time: float
    text: str
    """Shown on hover."""
    tone: Tone = "error"
    value: float | None = None
    label: str = ""
    """A few characters that are always shown."""
    target: str = ""
    """The id of the element that a click opens."""
    hollow: bool = False
    series: str = ""
    """It is hidden with the series of this name, and has its colour unless it is an error or a warning."""


class Band(NamedTuple):
    """A stretch of time: a bar if it has a value, or else a shade from top to bottom."""

    start: float
    end: float
    text: str = ""
    tone: Tone = "plain"
    value: float | None = None


@dataclass(frozen=True)
class Panel:
    """One vertical scale. Give at most one of `names`, `rows` and `ticks`."""

    title: str = ""
    series: Sequence[Series] = ()
    unit: str = ""
    marks: Sequence[Mark] = ()
    bands: Sequence[Band] = ()
    names: Mapping[float, str] = field(default_factory=dict)
    """The values are states. Those that occur are evenly spaced, and one that has no name shows its number."""
    rows: Sequence[str] = ()
    """The values are indexes into these lanes, which run from the top down."""
    ticks: Mapping[float, str] = field(default_factory=dict)
    """Places on a true scale. With no `unit`, the numbers mean nothing to a reader, and only these are shown."""
    key: Mapping[Tone, str] = field(default_factory=dict)
    """What bars of each tone mean."""
    from_zero: bool = False
    height: int = 150
    """In pixels. States and lanes take what they need."""


@dataclass(frozen=True)
class Chart:
    """Panels above one time axis, which stays in view. Put `html()` in a page that has `charts`."""

    panels: Sequence[Panel]
    marks: Sequence[Mark] = ()
    bands: Sequence[Band] = ()
    """Like `marks`, these go across every panel."""
    span: tuple[float, float] | None = None
    """By default, all that it holds."""
    zoom: tuple[float, float] | None = None
    """The part of that which is shown at first."""
    group: str = ""
    """The charts of one group zoom together."""
    zone: str | None = None
    """For a log's own clock readings, given as if they were UTC: the name of its zone, which may be empty."""
    dated: bool = True
    """If not, the axis counts seconds."""

    def html(self, lang: Language = "en") -> str:
        start, end = self.span or (min(self._times(), default=0.0), max(self._times(), default=0.0))
        origin = round(start * 1000)
        dated = self.dated and max(-start, end) < _LAST_DATE_S
        spec = {
            "origin": origin + (_offset_ms(start) if dated and self.zone is None else 0),
            "dated": dated,
            "zone": zone_label(start) if self.zone is None else self.zone,
            "length": round(end * 1000) - origin,
            "zoom": self.zoom and [round(time * 1000) - origin for time in self.zoom],
            "group": self.group,
            "reset": _RESET.say(lang),
            "panels": [self._panel(panel, origin) for panel in self.panels],
        }
        return f'<figure class="chart">{json_script(spec)}</figure>'

    def _times(self) -> Iterator[float]:
        parts: list[Chart | Panel] = [self, *self.panels]
        for part in parts:
            yield from (mark.time for mark in part.marks)
            yield from (time for band in part.bands for time in (band.start, band.end))
        for series in (series for panel in self.panels for series in panel.series if len(series.times)):
            yield from (float(series.times[0]), float(series.times[-1]))

    def _panel(self, panel: Panel, origin: int) -> dict[str, object]:
        states = _states(panel) if panel.names else {}

        def x(time: float) -> int:
            return round(float(time) * 1000) - origin

        def y(value: float | None) -> float | None:
            if value is None or not isfinite(value):
                return None
            number = float(states.get(value, value))
            return int(number) if number.is_integer() else float(f"{number:.12g}")

        labels = [panel.names.get(state, f"{state:.15g}") for state in states]
        ticks = enumerate(labels or panel.rows) if labels or panel.rows else sorted(panel.ticks.items())
        return {
            "title": panel.title,
            "unit": panel.unit,
            "scale": "states" if states else "rows" if panel.rows else "numbers",
            "ticks": list(ticks),
            "key": dict(panel.key),
            "fromZero": panel.from_zero,
            "height": panel.height,
            "series": [
                {**each._asdict(), "times": list(map(x, each.times)), "values": list(map(y, each.values))}
                for each in panel.series
            ],
            "marks": [
                _set_only({**mark._asdict(), "time": x(mark.time), "value": y(mark.value)})
                for mark in (*self.marks, *panel.marks)
            ],
            "bands": [
                _set_only({**band._asdict(), "start": x(band.start), "end": x(band.end), "value": y(band.value)})
                for band in (*self.bands, *panel.bands)
            ],
        }


def _states(panel: Panel) -> dict[float, int]:
    """Each value that occurs, with its place on the scale."""
    values = {value for series in panel.series for value in series.values} | {mark.value for mark in panel.marks}
    known = sorted(value for value in values if value is not None and isfinite(value))
    return {value: place for place, value in enumerate(known)}


def _set_only(entry: Mapping[str, object]) -> dict[str, object]:
    return {name: value for name, value in entry.items() if value is not None and value is not False and value != ""}


def _offset_ms(time: float) -> int:
    """An axis keeps the offset from UTC that it starts with, and says which that is."""
    offset = local(datetime.fromtimestamp(max(time, 0), UTC)).utcoffset()
    return round(offset.total_seconds() * 1000) if offset else 0
