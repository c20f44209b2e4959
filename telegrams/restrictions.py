"""The checks on speed restrictions: those that are empty, that no order could ask for, or that overlap."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import combinations, product

from railgram.schema import Finding, Text
from railgram.telegrams import packets, track
from railgram.telegrams.names import finding_at
from railgram.telegrams.packets import Telegram
from railgram.telegrams.packets.ctcs import LOWEST_TSR_SPEED
from railgram.telegrams.schemas import Dialect, schema_of
from railgram.telegrams.track import Feature

_LENGTHS = ("L_TSR", "L_TSRarea", "L_AXLELOAD", "L_PBDSR")
_TEMPORARY = (packets.Ctcs2, packets.TemporaryRestriction)
_RESTRICTING = (*_TEMPORARY, packets.AxleLoadProfile, packets.PermittedBrakingDistance)
_CTCS_2 = "CTCS-2"


def temporary_restrictions(telegram: Telegram, dialect: Dialect, increment: track.Increment) -> list[Feature]:
    return [
        feature
        for feature in track.features(telegram, dialect, increment, only=_TEMPORARY, infill=True)
        if feature.kind == "restriction"
    ]


def _overlap(first: Feature, second: Feature, increment: track.Increment) -> Iterator[Finding]:
    inner, outer = sorted((first, second), key=lambda feature: feature.far - feature.start)
    if max(first.start, second.start) >= min(first.far, second.far):
        return
    if first.infill != second.infill or set(first.sides).isdisjoint(second.sides):
        return
    one, other = (f"{feature.place} ({feature.value:g} km/h)" for feature in (inner, outer))
    if outer.start <= inner.start and inner.far <= outer.far:
        text = Text(f"{one} lies inside {other}", f"{one} 位于 {other} 之内")
    else:
        text = Text(f"{one} overlaps {other}", f"{one} 与 {other} 重叠")
    if _CTCS_2 in (first.packet, second.packet):
        remark = f" (tsr_increment {increment})" * (first.by_increment or second.by_increment)
        yield finding_at("restrictions_overlap", second.path, text.en + remark, text.zh + remark)
    else:
        en, zh = f"{text.en}; ETCS allows that, and the lower speed holds", f"{text.zh}；ETCS 允许重叠，取较低速度"
        yield finding_at("restrictions_overlap", second.path, en, zh, "info")


def overlaps_between(listed: Iterable[list[Feature]], increment: track.Increment) -> Iterator[Finding]:
    """Among the restrictions of several telegrams. Those within one telegram are among its own findings."""
    for ones, others in combinations(listed, 2):
        for first, second in product(ones, others):
            yield from _overlap(first, second, increment)


def _entry_findings(leaves: Iterable[track.Leaf], increment: track.Increment) -> Iterator[Finding]:
    area = None
    for leaf in leaves:
        name = leaf.step.name
        if name in _LENGTHS and not leaf.value:
            en, zh = (
                f"the restriction at {leaf.start or 0:.10g} m has no length",
                f"{leaf.start or 0:.10g} m 处的限速长度为 0",
            )
            if name == "L_TSRarea":
                en, zh = "the packet speaks for no track at all", "临时限速有效区段长度为 0"
            yield finding_at("empty_restriction", leaf.path, en, zh)
        if name == "L_TSRarea":
            area = leaf.metres
        elif name == "L_TSR" and area is not None and leaf.end is not None and leaf.end > area:
            yield finding_at(
                "past_tsr_area",
                leaf.path,
                f"it ends at {leaf.end:.10g} m, past L_TSRarea at {area:.10g} m (tsr_increment {increment})",
                f"限速终点 {leaf.end:.10g} m 超出有效区段 {area:.10g} m（tsr_increment 为 {increment}）",
            )
        elif name == "V_TSR" and not leaf.value:
            yield finding_at(
                "restriction_too_slow", leaf.path, "no train can pass at 0 km/h", "限速为 0 km/h，列车无法通过"
            )
        elif name == "V_TSR" and area is not None and (speed := leaf.value * 5) < LOWEST_TSR_SPEED:
            en = f"{speed} km/h is under the lowest grade of CTCS-2, {LOWEST_TSR_SPEED} km/h"
            zh = f"{speed} km/h 低于 CTCS-2 的最低限速等级 {LOWEST_TSR_SPEED} km/h"
            yield finding_at("restriction_too_slow", leaf.path, en, zh)


def restriction_findings(telegram: Telegram, dialect: Dialect, increment: track.Increment) -> Iterator[Finding]:
    layouts = schema_of(telegram, dialect).layouts
    for index, packet in enumerate(telegram.packets or ()):
        if isinstance(packet, _RESTRICTING):
            yield from _entry_findings(track.leaves(layouts, packet, increment, f"packets[{index}]."), increment)
    for first, second in combinations(temporary_restrictions(telegram, dialect, increment), 2):
        yield from _overlap(first, second, increment)
