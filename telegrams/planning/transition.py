"""Checking where the balises of a CTCS-2 / CBTC transition area lie.

The rules follow 刘江沙, 郭智清 and 王璐, 高速铁路技术 2024, 15(2): 76-81: a design proposal, not a standard.
Positions are metres, rising from the suburban station toward the metro.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from math import ceil, inf
from typing import Literal, NamedTuple

from railgram.support.findings import Text

TO_METRO, TO_SUBURB = 1, -1
DIRECTION_OF_ROLE = {
    "zc_call": TO_METRO,
    "c2_cbtc_announce": TO_METRO,
    "c2_cbtc_execute": TO_METRO,
    "metro_exit": TO_SUBURB,
    "line_data": TO_SUBURB,
    "cbtc_c2_announce": TO_SUBURB,
    "cbtc_c2_execute": TO_SUBURB,
}
_LOWEST_RESTRICTION = 45


class Stretch(NamedTuple):
    """A speed in km/h, or a gradient in per mille that rises toward the metro."""

    start: float
    end: float
    value: float


class Order(NamedTuple):
    """A temporary restriction, and who gets it from the restriction server."""

    start: float
    end: float
    speed: int
    sent_to: frozenset[str]


class Group(NamedTuple):
    role: str
    position: float
    switchable: bool = False
    number: tuple[int, int] | None = None
    """NID_C and NID_BG."""
    balises: int = 2
    nominal: int = TO_METRO


@dataclass(frozen=True)
class Braking:
    deceleration: float
    """m/s²."""
    reaction_time: float
    distances: Mapping[tuple[float, float], float] = field(default_factory=dict)
    """The project's own figures for (from, to) km/h, which take the place of the formula."""

    def distance(self, high: float, low: float, gradient: float) -> float:
        """Infinite if the gradient outweighs the brake."""
        if (high, low) in self.distances:
            return self.distances[high, low]
        if high <= low:
            return 0
        rate = self.deceleration + 0.00981 * gradient
        if rate <= 0:
            return inf
        return ceil(round(high * self.reaction_time / 3.6 + (high**2 - low**2) / (25.92 * rate), 6))


@dataclass(frozen=True, kw_only=True)
class Layout:
    SF: float
    """The suburban station's reverse home signal, where the zone controller's area ends."""
    X: float
    """The metro station's home signal, where the train control centre's area ends."""
    v_cbtc: float
    speeds: Sequence[Stretch]
    gradients: Sequence[Stretch]
    braking: Braking
    groups: Sequence[Group]
    restrictions: Sequence[Order] = ()
    eoa_c2: float | None = None
    dispatch_boundary: float | None = None
    tsrs_end: float | None = None
    t_register: float | None = None

    def positions(self, role: str) -> list[float]:
        return sorted(group.position for group in self.groups if group.role == role)


class Verdict(NamedTuple):
    rule: str
    status: Literal["pass", "fail", "not checked"]
    message: Text
    margin_m: float | None = None
    """For a rule about a distance: the metres to spare, negative if it falls short."""


class _Outcome(NamedTuple):
    holds: bool | None
    message: Text
    margin_m: float | None = None


class _MissingError(Exception):
    """The layout lacks what a rule is about, so the rule fails."""

    def __init__(self, message: Text) -> None:
        self.message = message


def _metres(value: float) -> str:
    return f"{value:.10g} m"


def _only(layout: Layout, role: str) -> float:
    found = layout.positions(role)
    if len(found) != 1:
        raise _MissingError(
            Text(
                f"needs one {role} group; the layout has {len(found)}",
                f"需要一个 {role} 应答器组，实有 {len(found)} 个",
            )
        )
    return found[0]


def _top_speed(layout: Layout, start: float, end: float) -> float:
    """At a change of speed, the higher one counts."""
    speeds = [stretch.value for stretch in layout.speeds if stretch.start <= end and start <= stretch.end]
    if not speeds:
        raise _MissingError(Text(f"no line speed is given at {_metres(end)}", f"未给出 {_metres(end)} 处的线路速度"))
    return max(speeds)


def _room(what: Text, have: float, need: float) -> _Outcome:
    if need == inf:
        return _Outcome(False, Text(f"{what.en}: the gradient outweighs the brake", f"{what.zh}：下坡过陡，无法制动"))
    margin = round(have - need, 3)
    en, zh = (f"{_metres(margin)} to spare", "富余") if margin >= 0 else (f"{_metres(-margin)} short", "不足")
    return _Outcome(
        margin >= 0,
        Text(
            f"{what.en} needs {_metres(need)} and has {_metres(have)}: {en}",
            f"{what.zh}需要 {_metres(need)}，实有 {_metres(have)}，{zh} {_metres(abs(margin))}",
        ),
        margin,
    )


def _braking_room(layout: Layout, start: float, end: float, direction: int, high: float, low: float) -> _Outcome:
    """Takes the worst gradient on the way, and level track where none is given."""
    first, last = sorted((start, end))
    on_way = [stretch for stretch in layout.gradients if stretch.start < last and first < stretch.end]
    covered = sum(min(stretch.end, last) - max(stretch.start, first) for stretch in on_way) >= last - first
    gradient = min([stretch.value * direction for stretch in on_way] + [0] * (not covered), default=0)
    what = Text(f"braking from {high:g} to {low:g} km/h", f"由 {high:g} km/h 制动至 {low:g} km/h ")
    return _room(what, (end - start) * direction, layout.braking.distance(high, low, gradient))


def _in_order(layout: Layout, lower_role: str, upper_role: str) -> _Outcome:
    lower, upper = _only(layout, lower_role), _only(layout, upper_role)
    chain = f"SF {layout.SF:.10g} <= {lower_role} {lower:.10g} < {upper_role} {upper:.10g} <= X {layout.X:.10g}"
    return _Outcome(layout.SF <= lower < upper <= layout.X, Text(f"needs {chain}", f"要求 {chain}"))


def _zc_calls(layout: Layout) -> _Outcome:
    calls, announcement = layout.positions("zc_call"), _only(layout, "c2_cbtc_announce")
    late = sum(call >= announcement for call in calls)
    return _Outcome(
        len(calls) >= 2 and not late,
        Text(
            f"needs two or more zc_call groups, all before the announcement; has {len(calls)}, {late} too late",
            f"至少需要两个 ZC 呼叫应答器组且都在预告点之前，实有 {len(calls)} 个，其中 {late} 个过晚",
        ),
    )


def _line_data(layout: Layout) -> _Outcome:
    exit_position, announcement = _only(layout, "metro_exit"), _only(layout, "cbtc_c2_announce")
    if not any(group.switchable for group in layout.groups if group.role == "metro_exit"):
        return _Outcome(False, Text("the metro_exit balise must be switchable", "出站口应答器应为有源应答器"))
    if not announcement < exit_position <= layout.X:
        return _Outcome(
            False, Text("metro_exit must lie between the announcement and X", "出站口应答器应在预告点与 X 之间")
        )
    count = sum(announcement < position < exit_position for position in layout.positions("line_data"))
    return _Outcome(
        count >= 1,
        Text(
            f"needs a line_data group between metro_exit and the announcement; has {count}",
            f"出站口与预告点之间至少需要一个线路数据应答器组，实有 {count} 个",
        ),
    )


def _entry_speed(layout: Layout) -> _Outcome:
    execution = _only(layout, "c2_cbtc_execute")
    speed = _top_speed(layout, execution, execution)
    return _Outcome(
        speed <= layout.v_cbtc,
        Text(
            f"CTCS-2 permits {speed:g} km/h where CBTC takes over; CBTC's top speed is {layout.v_cbtc:g} km/h",
            f"执行点处 CTCS-2 允许速度 {speed:g} km/h，CBTC 最高速度 {layout.v_cbtc:g} km/h",
        ),
    )


def _stop_toward_metro(layout: Layout) -> _Outcome:
    end = layout.X if layout.eoa_c2 is None else layout.eoa_c2
    return _braking_room(layout, _only(layout, "c2_cbtc_execute"), end, TO_METRO, layout.v_cbtc, 0)


def _stop_toward_suburb(layout: Layout) -> _Outcome:
    execution = _only(layout, "cbtc_c2_execute")
    return _braking_room(layout, execution, layout.SF, TO_SUBURB, _top_speed(layout, execution, execution), 0)


def _boundaries(layout: Layout) -> _Outcome:
    given = {"dispatch_boundary": layout.dispatch_boundary, "tsrs_end": layout.tsrs_end}
    for name, position in given.items():
        if position is not None and position != layout.X:
            return _Outcome(
                False,
                Text(f"{name} is at {_metres(position)}, not at X", f"{name} 位于 {_metres(position)}，应在 X 处"),
            )
    room = _braking_room(
        layout, _only(layout, "c2_cbtc_execute"), layout.X, TO_METRO, layout.v_cbtc, _LOWEST_RESTRICTION
    )
    if assumed := ", ".join(name for name, position in given.items() if position is None):
        en, zh = room.message
        return room._replace(
            message=Text(f"{en} (not given, taken to be at X: {assumed})", f"{zh}（未给出 {assumed}，按位于 X 处理）")
        )
    return room


def _shared_restrictions(layout: Layout) -> _Outcome:
    shared = [order for order in layout.restrictions if order.start < layout.X and order.end > layout.SF]
    if not shared:
        return _Outcome(None, Text("no restriction lies in the shared area", "共管区域内无临时限速"))
    if lacking := [order for order in shared if not order.sent_to >= {"TCC", "ZC"}]:
        places = ", ".join(f"{order.start:.10g}-{_metres(order.end)}" for order in lacking)
        return _Outcome(
            False, Text(f"not sent to both the TCC and the ZC: {places}", f"未同时发给 TCC 和 ZC：{places}")
        )
    return _Outcome(
        True,
        Text("each restriction in the shared area goes to the TCC and the ZC", "共管区域内的限速均同时发给 TCC 和 ZC"),
    )


def _time_to_register(layout: Layout) -> _Outcome:
    calls = layout.positions("zc_call")
    if layout.t_register is None or not calls:
        return _Outcome(None, Text("needs t_register and a zc_call group", "需要 t_register 和 ZC 呼叫应答器组"))
    announcement = _only(layout, "c2_cbtc_announce")
    speed = _top_speed(layout, *sorted((calls[-1], announcement)))
    what = Text(
        f"registering for {layout.t_register:g} s at {speed:g} km/h",
        f"以 {speed:g} km/h 运行、注册 {layout.t_register:g} s ",
    )
    return _room(what, announcement - calls[-1], round(speed * layout.t_register / 3.6, 3))


_RULES: dict[str, Callable[[Layout], _Outcome]] = {
    "T1": lambda layout: _in_order(layout, "c2_cbtc_announce", "c2_cbtc_execute"),
    "T2": lambda layout: _in_order(layout, "cbtc_c2_execute", "cbtc_c2_announce"),
    "T3": _zc_calls,
    "T4": _line_data,
    "T5": _entry_speed,
    "T6": _stop_toward_metro,
    "T7": _stop_toward_suburb,
    "T8": _boundaries,
    "T9": _shared_restrictions,
    "T10": _time_to_register,
}


def check_layout(layout: Layout) -> Iterator[Verdict]:
    for rule, check in _RULES.items():
        try:
            holds, message, margin = check(layout)
        except _MissingError as missing:
            yield Verdict(rule, "fail", missing.message)
        else:
            yield Verdict(rule, "not checked" if holds is None else "pass" if holds else "fail", message, margin)
