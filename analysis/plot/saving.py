"""A plot as a file, of the kind that its name asks for."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from html import escape

import numpy as np

from railgram.analysis.plot.running import Plot
from railgram.support import pictures
from railgram.support.charts import HINT, Chart, Series
from railgram.support.findings import Language, Text
from railgram.support.html_page import page
from railgram.support.outputs import text_output
from railgram.support.thinning import thin
from railgram.support.userfiles import FilePath

FORMATS = (*pictures.FORMATS, "html")
_POINTS_A_PAGE, _LEAST_COLUMNS = 200_000, 300


def save(
    plot: Plot, title: str, path: FilePath, inputs: Sequence[FilePath], lang: Language, warn: Callable[[Text], None]
) -> None:
    if pictures.picture_format(path, FORMATS) == "html":
        with text_output(path, inputs) as file:
            file.write(_page(plot, title, lang))
        return
    from railgram.analysis.plot.drawing import draw

    with pictures.picture(path, inputs, warn) as figure:
        draw(figure, plot, title, lang)


def _page(plot: Plot, title: str, lang: Language) -> str:
    charts = "".join(f"<section>{_lighter(chart).html(lang)}</section>" for chart in plot.charts)
    notes = "".join(f"<p>{escape(note)}</p>" for note in plot.notes)
    body = f'<h1>{escape(title)}</h1><p class="faint">{HINT.say(lang)}</p>{charts}{notes}'
    return page(title, body, lang=lang, charts=True)


def _lighter(chart: Chart) -> Chart:
    """A browser draws fewer points than a picture can hold."""
    points = sum(len(series.times) for panel in chart.panels for series in panel.series)
    if points <= _POINTS_A_PAGE:
        return chart

    def thinned(series: Series, states: bool) -> Series:
        times, values = np.array(series.times), np.array(series.values, np.float64)
        kept = thin(times, values, max(len(times) * _POINTS_A_PAGE // points // 4, _LEAST_COLUMNS), states=states)
        return series._replace(times=times[kept].tolist(), values=values[kept].tolist())

    panels = [replace(each, series=[thinned(one, bool(each.names)) for one in each.series]) for each in chart.panels]
    return replace(chart, panels=panels)
