"""What differs on the track between two telegrams. One changed distance moves all that is counted from it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from difflib import SequenceMatcher
from itertools import zip_longest
from typing import NamedTuple

from railgram.schema import Layer, Text
from railgram.telegrams import track
from railgram.telegrams.track import Feature

_NAMES = {
    "speed": Text("the line speed of {value:g} km/h", "{value:g} km/h 线路速度"),
    "restriction": Text("the {value:g} km/h restriction", "{value:g} km/h 限速"),
    "gradient": Text("the gradient of {value:+g} ‰", "{value:+g} ‰ 坡度"),
    "section": Text("the track section ({label})", "轨道区段（{label}）"),
    "signal": Text("the signal ({label})", "信号机（{label}）"),
    "link": Text("the linked group {label}", "链接应答器组 {label}"),
    "tsr_area": Text("the TSR area", "临时限速有效区段"),
}
_ITS_LABEL = Text("{label}", "{label}")

_Row = tuple[str, int, bool, str]
"""Features that follow one another: of one packet, direction, reference point and kind."""


def name_of(feature: Feature) -> Text:
    return _NAMES.get(feature.kind, _ITS_LABEL).filled(value=feature.value, label=feature.label)


class TrackChange(NamedTuple):
    """`before` is None for what is new, and `after` for what is gone."""

    before: Feature | None
    after: Feature | None

    @property
    def subject(self) -> Feature:
        feature = self.before or self.after
        assert feature is not None
        return feature

    def text(self, increment: track.Increment) -> Text:
        remarks = [Text("reverse direction", "反向")] * (self.subject.direction == 0)
        remarks += [Text("from the infill group", "自注入参考点起")] * self.subject.infill
        remarks += [Text.same(f"tsr_increment {increment}")] * any(side and side.by_increment for side in self)
        if not remarks:
            return self._sentence()
        return self._sentence().then(
            Text(" ({remarks})", "（{remarks}）").filled(remarks=Text(", ", "，").join(remarks))
        )

    def _sentence(self) -> Text:
        (old, new), name, place = self, name_of(self.subject), self.subject.place
        if old is None:
            return Text(f"{name.en} at {place} is new", f"新增 {place} 处的{name.zh}")
        if new is None:
            return Text(f"{name.en} at {place} is gone", f"删除 {place} 处的{name.zh}")
        if (other := name_of(new)) != name:
            return Text(
                f"{name.en} at {place} became {other.en} at {new.place}",
                f"{place} 处的{name.zh}改为 {new.place} 处的{other.zh}",
            )
        if old.start == new.start or (old.end is not None and old.end == new.end):
            return Text(
                f"{name.en} covers {new.place}, no longer {place}", f"{name.zh}的范围由 {place} 改为 {new.place}"
            )
        return Text(f"{name.en} moved from {place} to {new.place}", f"{name.zh}由 {place} 移至 {new.place}")


def _rows(layer: Layer, increment: track.Increment) -> dict[_Row, list[Feature]]:
    rows: dict[_Row, list[Feature]] = defaultdict(list)
    for feature in track.features(layer.message, layer.options["dialect"], increment, infill=True):
        for side in feature.sides:
            kind = "area" if feature.kind == "point" else feature.kind
            rows[feature.packet, side, feature.infill, kind].append(feature._replace(direction=side))
    return rows


def _without(features: Iterable[Feature], others: Iterable[Feature]) -> list[Feature]:
    """Those that are not among the others, in order along the track."""
    left = sorted(features, key=lambda feature: feature.start)
    for other in others:
        same = (one for one in left if (one.place, name_of(one)) == (other.place, name_of(other)))
        if found := next(same, None):
            left.remove(found)
    return left


def _changes(before: Sequence[Feature], after: Sequence[Feature]) -> Iterator[TrackChange]:
    olds, news = _without(before, after), _without(after, before)
    matcher = SequenceMatcher(None, list(map(name_of, olds)), list(map(name_of, news)), autojunk=False)
    for _, old_start, old_end, new_start, new_end in matcher.get_opcodes():
        yield from (TrackChange(*pair) for pair in zip_longest(olds[old_start:old_end], news[new_start:new_end]))


def track_changes(before: Layer, after: Layer, increment: track.Increment) -> Iterator[TrackChange]:
    """For two valid telegrams."""
    olds, news = _rows(before, increment), _rows(after, increment)
    for row in olds | news:
        yield from _changes(olds.get(row, ()), news.get(row, ()))
