"""How a train control centre turns temporary speed restrictions (TSRs) and a route into CTCS-2 entries.

The rules follow 陈滨 and 周小辉, 铁路通信信号工程技术 2023, 20(12): 7-13. Distances are metres ahead of the
sending balise group, and ranges are half open.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import ceil, floor, inf
from typing import Literal, NamedTuple

from railgram.support.findings import EncodeError, Finding, Text

Policy = Literal["current", "proposal"]
Route = Literal["main", "side", "through"]
Mark = Literal["today", "proposal", "ruling"]
Increment = Literal["start", "end"]

_MOST_RESTRICTIONS = 3
_UU_SPEED = 45
_UUS_SPEED = 80
_TOP_SPEED = 305
_TOP_CODED_SPEED = 600
_USUAL_SPEEDS = (45, 80, 120, 160, 200, 250)
_END_RESTRICTION_M = 100
_LONGEST_DISTANCE = 32767

_ONLY_END = Text("with no restriction, the end restriction is the only entry", "无限速时只发送末端限速")
_CUT_AT_END = Text("a restriction is cut where the end restriction starts", "限速在末端限速起点处截断")
_BETWEEN_GRADES = Text("50 to 75 km/h is treated as 45 km/h is", "50 至 75 km/h 的限速按 45 km/h 处理")
_FROM_SCENARIOS = Text("borrowed from the paper's scenarios for a restricted route", "参照论文中进路内有限速的场景")
_SAFE_SIDE = Text("the safe side; the standard may allow more", "取安全侧，标准可能允许更高速度")
_NOTHING_NEAR = Text("the train can brake after the update at the exit", "列车在出站口更新信息后来得及制动")
_NO_PACKET_NAMED = Text("scenario 10 names no packet, so it mirrors 9", "场景 10 未给出信息包，参照场景 9")
_MERGED_AREA = Text(
    "the merged entry runs from the first start to the last end, in an area that ends at area_end, "
    "with no end restriction",
    "合并后的限速自首个起点至最后终点，有效区段到 area_end 为止，且不含末端限速",
)
_TEN_METRES = Text(
    "at 10 m, starts and the area round down and ends up", "10 m 分辨率下起点和有效区段向下取整，终点向上取整"
)
_INCREMENTS = {
    "start": Text("a later D_TSR counts from the previous start", "后续 D_TSR 自前一限速的起点起算"),
    "end": Text("a later D_TSR counts from the previous end", "后续 D_TSR 自前一限速的终点起算"),
}


class Restriction(NamedTuple):
    """One temporary speed restriction, from `start` to `end` in metres."""

    start: float
    end: float
    speed: int
    """km/h."""

    def __str__(self) -> str:
        return f"{self.start:.10g}-{self.end:.10g} m @ {self.speed} km/h"


@dataclass(frozen=True, kw_only=True)
class TsrRequest:
    """A route and the dispatcher's orders. A `main` route needs no `exit_distance`, `L1`, `L2` or `line_speed`."""

    route: Route
    area_end: float
    restrictions: Sequence[Restriction] = ()
    policy: Policy = "current"
    exit_distance: float | None = None
    L1: float | None = None
    """Braking distance from 85 to 45 km/h."""
    L2: float | None = None
    """Braking distance from line speed to 45 km/h."""
    line_speed: int | None = None
    exit_overlap: float = 0
    """Lengthens a whole-route entry past the exit."""
    tsr_increment: Increment = "start"
    Q_DIR: int = 1


class Entry(NamedTuple):
    """One restriction in the packet's own units."""

    D_TSR: int
    L_TSR: int
    V_TSR: int


class TsrPlan(NamedTuple):
    request: TsrRequest
    rule: str
    mark: Mark
    """Where the rule comes from: today's practice, the paper's proposal, or railgram's own ruling."""
    reason: Text
    rulings: tuple[Text, ...]
    """Each choice behind this plan on which the paper is silent."""
    downgrade: bool
    """The signal shows UU (45 km/h) in place of UUS."""
    Q_SCALE: int
    L_TSRarea: int
    entries: tuple[Entry, ...]
    sent: tuple[Restriction, ...]
    """The entries in metres and km/h."""
    extra_metres: float
    """How far a merged entry is stricter than the orders."""
    findings: tuple[Finding, ...]


class _Choice(NamedTuple):
    rule: str
    mark: Mark
    reason: Text
    area: float
    sent: list[Restriction]
    rulings: tuple[Text, ...] = ()
    downgrade: bool = False
    extra_metres: float = 0


def _require(holds: object, field: str, en: str, zh: str) -> None:
    if not holds:
        raise EncodeError(Finding("tsr.refused", "error", f"{field}: {en}", f"{field}：{zh}", field))


def _warning(code: str, restriction: Restriction, en: str, zh: str) -> Finding:
    return Finding(f"tsr.{code}", "warning", f"{restriction} {en}", f"{restriction} {zh}", "restrictions")


def _check_request(request: TsrRequest) -> None:
    for name, choices in (("route", _ROUTES), ("policy", _POLICIES), ("tsr_increment", _INCREMENTS)):
        listed = ", ".join(choices)
        _require(getattr(request, name) in choices, name, f"must be one of {listed}", f"应为 {listed} 之一")
    _require(_END_RESTRICTION_M < request.area_end < inf, "area_end", "must be over 100 m", "应大于 100 m")
    if request.line_speed is not None:
        legal = request.line_speed >= _UUS_SPEED and request.line_speed % 5 == 0
        _require(legal, "line_speed", "must be a multiple of 5, at least 80 km/h", "应为 5 的倍数且不低于 80 km/h")
    if request.L1 is not None and request.L2 is not None:
        _require(0 <= request.L1 <= request.L2, "L1", "must lie between 0 and L2", "应在 0 与 L2 之间")


def _clip(request: TsrRequest, findings: list[Finding]) -> list[Restriction]:
    kept = []
    for given in sorted(Restriction(*given) for given in request.restrictions):
        _require(
            given.start < given.end, "restrictions", f"{given} must start before it ends", f"{given} 起点应小于终点"
        )
        clipped = given._replace(start=max(given.start, 0), end=min(given.end, request.area_end))
        if clipped.start >= clipped.end:
            findings.append(
                _warning("outside", given, "lies outside the area and is not sent", "在管辖范围之外，不发送")
            )
            continue
        _require(
            _UU_SPEED <= given.speed <= _TOP_CODED_SPEED and given.speed % 5 == 0,
            "restrictions",
            f"{given}: the speed must be a multiple of 5 from 45 to 600 km/h",
            f"{given} 的速度应为 45 至 600 km/h 之间 5 的倍数",
        )
        if clipped != given:
            findings.append(_warning("clipped", given, f"is cut to the area: {clipped}", f"按管辖范围截为 {clipped}"))
        if given.speed not in _USUAL_SPEEDS:
            findings.append(_warning("unusual_speed", given, "is not one of the usual grades", "不是常用的限速等级"))
        kept.append(clipped)
    for first, second in pairwise(kept):
        _require(first.end <= second.start, "restrictions", f"{first} overlaps {second}", f"{first} 与 {second} 重叠")
    return kept


def _require_few(count: int) -> None:
    _require(
        count <= _MOST_RESTRICTIONS,
        "restrictions",
        f"{count} count toward the limit of {_MOST_RESTRICTIONS} for one balise",
        f"共 {count} 处限速，一个应答器最多 {_MOST_RESTRICTIONS} 处",
    )


def _main_line(area_end: float, orders: list[Restriction], findings: list[Finding]) -> _Choice:
    _require_few(len(orders))
    last = Restriction(area_end - _END_RESTRICTION_M, area_end, _UU_SPEED)
    cut = [order for order in orders if order.end > last.start]
    findings += [
        _warning(
            "end_restriction",
            order,
            f"gives way to the end restriction, {last}",
            f"与末端限速 {last} 重叠的部分不再单独发送",
        )
        for order in cut
    ]
    sent = [order._replace(end=min(order.end, last.start)) for order in orders if order.start < last.start]
    rulings = (_CUT_AT_END,) if cut else () if orders else (_ONLY_END,)
    reason = Text(
        "main line: each restriction as ordered, then the end restriction", "正线进路：逐条发送限速，再加末端限速"
    )
    return _Choice("M", "today", reason, area_end, [*sent, last], rulings)


class _Station:
    """A `side` or `through` route, and the lowest speed ordered in each of its zones."""

    def __init__(self, request: TsrRequest, orders: list[Restriction]) -> None:
        def needed(name: str) -> float:
            value: float = getattr(request, name)
            _require(value is not None, name, f"a {request.route} route needs it", f"{request.route} 进路需要此项")
            return value

        def lowest(start: float, end: float) -> float:
            return min((order.speed for order in orders if max(order.start, start) < min(order.end, end)), default=inf)

        self.request, self.orders = request, orders
        self.exit, self.l1, l2 = needed("exit_distance"), needed("L1"), needed("L2")
        self.v_max = min(needed("line_speed"), _TOP_SPEED)
        _require(self.exit >= 1, "exit_distance", "must be at least 1 m", "应不小于 1 m")
        _require(
            self.exit + l2 <= request.area_end,
            "area_end",
            f"must reach exit_distance + L2, {self.exit + l2:.10g} m",
            f"应不小于 exit_distance + L2，即 {self.exit + l2:.10g} m",
        )
        # Beyond L1, a whole-route entry at 80 km/h could lie over a slower order.
        _require(0 <= request.exit_overlap <= self.l1, "exit_overlap", "must lie between 0 and L1", "应在 0 与 L1 之间")
        _require_few(sum(order.end > self.exit for order in orders))
        self.v_route = lowest(0, self.exit)
        self.v_l1 = lowest(self.exit, self.exit + self.l1)
        self.v_l2 = lowest(self.exit, self.exit + l2)

    def whole(self, rule: str, speed: float, reason: Text, ruling: Text | None = None) -> _Choice:
        end = self.exit + self.request.exit_overlap
        mark: Mark = "proposal" if rule.startswith("P") and rule != "P0" else "ruling" if ruling else "today"
        rulings = (ruling,) if ruling else ()
        return _Choice(rule, mark, reason, end, [Restriction(0, end, int(speed))], rulings, speed < _UUS_SPEED)


_SLOW_ROUTE = Text("under 80 km/h on the route", "进路内有低于 80 km/h 的限速")
_RESTRICTED_ROUTE = Text("80 km/h or more on the route", "进路内有不低于 80 km/h 的限速")
_SLOW_L1 = Text("under 80 km/h within L1 of the exit", "出站口外 L1 范围内有低于 80 km/h 的限速")


def _current(station: _Station) -> _Choice:
    if station.v_route < _UUS_SPEED:
        return station.whole("C1", _UU_SPEED, _SLOW_ROUTE, _FROM_SCENARIOS)
    if station.v_l1 < _UUS_SPEED:
        return station.whole("C2", _UU_SPEED, _SLOW_L1, _BETWEEN_GRADES if station.v_l1 > _UU_SPEED else None)
    if station.v_route < inf:
        return station.whole("C3", _UUS_SPEED, _RESTRICTED_ROUTE, _FROM_SCENARIOS)
    lowest = Text(f"{station.v_l2} km/h within L2 of the exit", f"出站口外 L2 范围内有 {station.v_l2} km/h 的限速")
    if station.v_l2 < _UUS_SPEED:
        return station.whole("C4", _UUS_SPEED, lowest, _BETWEEN_GRADES if station.v_l2 > _UU_SPEED else None)
    if station.v_l2 == _UUS_SPEED:
        return station.whole("C5", _UUS_SPEED, lowest)
    if station.v_l2 < inf:
        return station.whole("C6", _UUS_SPEED, lowest, _SAFE_SIDE)
    reason = Text("nothing on the route or within L2 of the exit", "进路内及出站口外 L2 范围内均无限速")
    return station.whole("C7", station.v_max, reason, _NOTHING_NEAR)


def _proposal(station: _Station) -> _Choice:
    side, orders = station.request.route == "side", station.orders
    if station.v_route < _UUS_SPEED:
        return station.whole("P1" if side else "P5", _UU_SPEED, _SLOW_ROUTE)
    if station.v_route < inf and station.v_l1 < _UUS_SPEED:
        reason = Text(f"{_RESTRICTED_ROUTE.en}, and {_SLOW_L1.en}", f"{_RESTRICTED_ROUTE.zh}，且{_SLOW_L1.zh}")
        return station.whole("P3" if side else "P7", station.v_l1, reason)
    if station.v_route < inf:
        return station.whole("P2" if side else "P6", _UUS_SPEED, _RESTRICTED_ROUTE)
    if station.exit < station.l1 and station.v_l1 < _UUS_SPEED:
        reason = Text(f"the route is shorter than L1, and {_SLOW_L1.en}", f"进路短于 L1，且{_SLOW_L1.zh}")
        return station.whole("P9" if side else "P10", _UU_SPEED, reason, None if side else _NO_PACKET_NAMED)
    if not orders:
        unlisted = Text("the paper has no scenario without a restriction", "论文未给出无限速的场景")
        return station.whole("P0", station.v_max, Text("no restriction", "无限速"), unlisted)
    merged = Restriction(orders[0].start, orders[-1].end, min(order.speed for order in orders))
    as_ordered = sum(order.end - order.start for order in orders if order.speed == merged.speed)
    reason = Text("the route is clear, so the open line's restrictions are merged", "进路内无限速，区间限速归档合并")
    extra = merged.end - merged.start - as_ordered
    return _Choice(
        "P4" if side else "P8", "proposal", reason, station.request.area_end, [merged], (_MERGED_AREA,), False, extra
    )


_ROUTES = ("main", "side", "through")
_POLICIES = {"current": _current, "proposal": _proposal}


def _without_overlaps(spans: list[Restriction]) -> list[Restriction]:
    """Rounding can make neighbours share 10 m. Counted from the previous end, that must go to the slower one."""
    owned: dict[Restriction, Restriction] = {}
    for start, end in pairwise(sorted({edge for span in spans for edge in span[:2]})):
        if over := [span for span in spans if span.start <= start < span.end]:
            slowest = min(over, key=lambda span: span.speed)
            owned[slowest] = Restriction(owned[slowest].start if slowest in owned else start, end, slowest.speed)
    return list(owned.values()) or spans


def plan_tsr(request: TsrRequest) -> TsrPlan:
    """Choose the rule and the entries. An impossible request raises `EncodeError` with the reason."""
    _check_request(request)
    findings: list[Finding] = []
    orders = _clip(request, findings)
    if request.route == "main":
        choice = _main_line(request.area_end, orders, findings)
    else:
        choice = _POLICIES[request.policy](_Station(request, orders))
    unit = 1 if choice.area <= _LONGEST_DISTANCE else 10
    _require(choice.area <= _LONGEST_DISTANCE * 10, "area_end", "a packet reaches 327670 m at most", "最远为 327670 m")
    area = floor(choice.area / unit)
    spans = [Restriction(floor(start / unit), min(ceil(end / unit), area), speed) for start, end, speed in choice.sent]
    findings += [
        _warning("rounded_away", exact, "lies past the rounded end of the area", "位于取整后的有效区段之外")
        for exact, span in zip(choice.sent, spans, strict=True)
        if span.start == span.end
    ]
    if request.tsr_increment == "end":
        spans = _without_overlaps(spans)
    origins = [0, *(span.end if request.tsr_increment == "end" else span.start for span in spans)]
    rulings = choice.rulings + (_TEN_METRES,) * (unit == 10) + (_INCREMENTS[request.tsr_increment],) * (len(spans) > 1)
    return TsrPlan(
        request=request,
        rule=choice.rule,
        mark=choice.mark,
        reason=choice.reason,
        rulings=rulings,
        downgrade=choice.downgrade,
        Q_SCALE=1 if unit == 1 else 2,
        L_TSRarea=area,
        entries=tuple(
            Entry(int(start - origin), int(end - start), speed // 5)
            for (start, end, speed), origin in zip(spans, origins, strict=False)
        ),
        sent=tuple(Restriction(start * unit, end * unit, speed) for start, end, speed in spans),
        extra_metres=choice.extra_metres,
        findings=tuple(findings),
    )
