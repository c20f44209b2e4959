"""Gathered lines and curves as the panels of a chart."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from itertools import product
from math import inf
from typing import Literal

import numpy as np

from railgram.analysis.plot.gathering import Curve, Quantity, Track
from railgram.analysis.plot.lines import INVALID, Line
from railgram.analysis.plot.names import FieldName, Leaf
from railgram.analysis.plot.wording import Wording
from railgram.support.charts import Panel, Series
from railgram.support.findings import COMMA, Text
from railgram.support.local_time import local, zone_label
from railgram.support.thinning import Floats

_MOST_NAMED_VALUES = 32
_MOST_ITEM_PANELS = 8
_MOST_STEP_LINES, _MOST_LANE_STATES = 12, 8
_PHASES = "ABC"
_PHASE = Text("phase {}", "{}相")
_ONE_CURVE = Text("at {time} {zone}", "{time}（{zone}）")
_MANY_CURVES = Text(
    "{count} times; the last, at {time} {zone}, is solid", "共{count}次，实线为最后一次 {time}（{zone}）"
)


def line_panels(lines: Mapping[Track, Line], leaves: Mapping[Quantity, Leaf], wording: Wording) -> Iterator[Panel]:
    """One for each field and unit. A few items of a list get a panel each."""
    groups: dict[tuple[FieldName, str, bool], list[Track]] = defaultdict(list)
    for track in lines:
        quantity = track.quantity
        groups[quantity.name, quantity.scale.unit, quantity.scale.is_discrete].append(track)
    for (name, *_), tracks in groups.items():
        leaf, by_item = leaves[tracks[0].quantity], defaultdict[str, list[Track]](list)
        title = wording.title(name, leaf)
        if sum(other is name for other, *_ in groups) > 1:
            title += f" · {leaf.messages[-1].message_title.say(wording.lang)}"
        for track in tracks:
            by_item[" ".join(wording.items(track))].append(track)
        if len(by_item) > _MOST_ITEM_PANELS:
            is_one_sender = len(set(map(wording.sender, tracks))) == 1
            title += f" · {wording.sender(tracks[0])}" * is_one_sender
            names = {t: " · ".join([*[wording.sender(t)] * (not is_one_sender), *wording.items(t)]) for t in tracks}
            yield _panel(title, names, lines, wording)
            continue
        for item in sorted(by_item, key=_in_order):
            names = {track: wording.sender(track) for track in by_item[item]}
            yield _panel(f"{title} · {item}" if item else title, names, lines, wording)


def _panel(title: str, names: Mapping[Track, str], lines: Mapping[Track, Line], wording: Wording) -> Panel:
    tracks = sorted(names, key=lambda track: _in_order(names[track]))
    passes = [(track, *each.points()) for track in tracks for each in lines[track].passes]
    scale = tracks[0].quantity.scale
    places = _state_places(passes, wording) if scale.is_discrete else None
    series, quickest = [], dict[str, Track]()
    for track in sorted(tracks, key=lambda track: lines[track].interval or inf):
        quickest.setdefault(names[track], track)
    for track, times, values in passes:
        if places:
            known, which = np.unique(values, return_inverse=True)
            own = track.quantity.scale
            values = np.array([places[wording.value(own, v)] if v == v else np.nan for v in known.tolist()])[which]
        else:
            values = np.where(values == INVALID, np.nan, values)
        is_second = track.sender.interface != quickest[names[track]].sender.interface
        shape: Literal["step", "line"] = "step" if scale.is_discrete else "line"
        series.append(Series(names[track], times.tolist(), values.tolist(), shape, dashed=is_second))
    series.sort(key=lambda each: (_in_order(each.name), not each.dashed))
    panel = Panel(title, series, wording.unit(scale), height=220)
    if places and len(quickest) > _MOST_STEP_LINES and len(places) <= _MOST_LANE_STATES:
        return _as_lanes(panel, places)
    return replace(panel, names={float(place): name for name, place in places.items()}) if places else panel


def _as_lanes(panel: Panel, places: Mapping[str, int]) -> Panel:
    """Many lines among a few states would hide each other. So each gets a lane, and each state a colour."""
    lanes = {name: lane for lane, name in enumerate(sorted({each.name for each in panel.series}, key=_in_order))}
    series = []
    for (state, place), line in product(places.items(), panel.series):
        if (holds := np.array(line.values) == place).any():
            needed = holds | np.append(False, holds[:-1])
            values = np.where(holds, lanes[line.name], np.nan)[needed].tolist()
            series.append(Series(state, np.array(line.times)[needed].tolist(), values, "step"))
    seconds = defaultdict[str, float](float)
    for each in series:
        seconds[each.name] += np.diff(each.times)[np.isfinite(np.array(each.values[:-1], np.float64))].sum()
    # The usual state is the background, and the rarest is drawn last.
    series.sort(key=lambda each: -seconds[each.name])
    usual = series[0].name if series else ""
    return Panel(panel.title, [s._replace(tone="plain") if s.name == usual else s for s in series], rows=list(lanes))


def _state_places(passes: list[tuple[Track, Floats, Floats]], wording: Wording) -> dict[str, int] | None:
    """By name, since two messages may code one state differently. None if the values are too many to name."""
    values: dict[str, float] = {}
    for track, _, raw in passes:
        scale, known = track.quantity.scale, np.unique(raw[~np.isnan(raw)]).tolist()
        if not scale.is_state and len(known) > _MOST_NAMED_VALUES:
            return None
        for value in (0, 1) if scale.is_bit else known:
            values.setdefault(wording.value(scale, value), value)
    if len(values) > _MOST_NAMED_VALUES and not all(track.quantity.scale.is_state for track, _, _ in passes):
        return None
    return {name: place for place, name in enumerate(sorted(values, key=values.__getitem__))}


def curve_panels(curves: Mapping[Track, list[Curve]], leaves: Mapping[Quantity, Leaf], wording: Wording) -> list[Panel]:
    """One for each item and kind of curve. Earlier curves lie dashed under the last."""
    groups: dict[str, list[Track]] = defaultdict(list)
    for track in curves:
        tags, title = track.quantity.tags, wording.title(track.quantity.name, leaves[track.quantity])
        items = [item for tag, item in zip(tags, wording.items(track), strict=True) if not tag.is_index]
        groups[" · ".join(filter(None, [title, wording.sender(track), COMMA.join(items).say(wording.lang)]))].append(
            track
        )
    panels = []
    for title in sorted(groups, key=_in_order):
        tracks, series = groups[title], list[Series]()
        last = max(curves[track][-1].time for track in tracks)
        for place, track in enumerate(tracks):
            name = _PHASE.say(wording.lang).format(_PHASES[place]) if len(tracks) == len(_PHASES) else f"#{place + 1}"
            for time, values in curves[track]:
                times = (np.arange(len(values)) * track.quantity.every).tolist()
                series.append(Series(name * (len(tracks) > 1), times, values.tolist(), dashed=time < last))
        time_text = f"{local(datetime.fromtimestamp(max(last, 0), UTC)):%Y-%m-%d %H:%M:%S}"
        count = max(len(curves[track]) for track in tracks)
        when = (_MANY_CURVES if count > 1 else _ONE_CURVE).filled(count=count, time=time_text, zone=zone_label(last))
        unit = wording.unit(tracks[0].quantity.scale)
        panels.append(Panel(f"{title} · {when.say(wording.lang)}", series, unit, from_zero=True, height=220))
    return panels


def _in_order(name: str) -> list[tuple[int, str]]:
    """Train 9 comes before train 10, and an active unit before its standby."""
    return [(len(part) * part.isdigit(), part) for part in re.split(r"(0x[0-9A-F]+|[0-9]+)", name.replace(" >", "\t"))]
