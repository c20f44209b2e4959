"""Brakes for how a train moved: too fast, backwards, or past its obstacle point."""

from __future__ import annotations

from itertools import pairwise, takewhile
from typing import NamedTuple

from railgram.analysis.line.history import HOLE_S, Said
from railgram.analysis.line.limits import NO_RESTRICTION, broken_limit
from railgram.analysis.line.track import Point, distance, has_passed
from railgram.analysis.line.trains import KMH_PER_CMS, Report, front_of, front_runs_up, is_braking, rear_of, runs_up
from railgram.analysis.rules.causes.case import LAG_S, Case
from railgram.analysis.rules.causes.evidence import Chain, Root, Step, kmh
from railgram.protocols.cbtc.ats_vobc import TrainInfo
from railgram.protocols.cbtc.codes import DrivingMode, WheelDirection
from railgram.protocols.cbtc.zc_vobc import Tsr
from railgram.support.findings import Text
from railgram.telegrams.line_map.routes import Routes

GENTLE_BRAKING = 50
"""In cm/s². A curve to a point that asks less than this of a train has not begun."""
_HARD_BRAKING = 150
_LEAST_MARGIN_KMH, _GREATEST_MARGIN_KMH = 1, 10
"""A project sets its emergency brake speed about so far above a speed limit."""
_REACTION_S = 0.75
"""DBJ50/T-432-2022 4.1.11-7."""
_ROLLBACK_CM = 50
_STEEPEST_ROLLING = 65
"""In cm/s²: a gradient of 60 ‰, and a little more."""
_REVERSING_CMS = 5 / KMH_PER_CMS
"""The usual limit. The standard leaves it to the project."""
_SLOWER_THAN_ANY_LIMIT_CMS = 3 / KMH_PER_CMS

_OVER = Text("at {speed} it was over its emergency brake speed of {limit}", "速度 {speed} 超过紧急制动触发速度 {limit}")
_REACHING = Text(
    "at {speed} it was about to reach its emergency brake speed of {limit}",
    "速度 {speed} 即将达到紧急制动触发速度 {limit}",
)
_TSR = Text("its authority listed a temporary restriction of {limit} km/h", "移动授权中列有 {limit} km/h 的临时限速")
_OVER_TSR = Text(
    "it ran at {speed} in a temporary restriction of {limit} km/h", "列车在 {limit} km/h 的临时限速区内以 {speed} 运行"
)
_NEARING_TSR = Text(
    "{over}, on its approach to a temporary restriction of {limit} km/h", "接近 {limit} km/h 的临时限速区时，{over}"
)
_OVER_MAP = Text(
    "it ran at {speed} at {place}, where the map's limit is {limit} km/h",
    "列车在 {place} 以 {speed} 运行，地图中该处限速为 {limit} km/h",
)
_OBSTACLE = Text("its authority had an obstacle point at {point}", "移动授权的障碍点位于 {point}")
_PASSED = Text("its front passed the obstacle point at {point}", "车头越过位于 {point} 的障碍点")
_BACKWARD = Text("its wheels began to turn backward, in mode {mode}", "车轮开始向后转动，驾驶模式为{mode}")
_ROLLED = Text("it rolled back by {metres:.1f} m; the limit is 0.5 m", "列车倒溜 {metres:.1f} m；限值为 0.5 m")
_REVERSED = Text(
    "it reversed too far or too fast: {metres:.1f} m, at up to {speed}",
    "列车退行过远或过快：{metres:.1f} m，最高 {speed}",
)


class Excess(NamedTuple):
    """The train came to be over its emergency brake speed, after `after`."""

    after: float
    report: Said[TrainInfo]
    step: Step


def falls_abruptly(before: Said[TrainInfo], after: Said[TrainInfo]) -> bool:
    """Whether the emergency brake speed fell by more than it does along a braking curve."""
    return before.what.ebi_speed - after.what.ebi_speed > _HARD_BRAKING * (after.time - before.time + 0.3)


def excess(case: Case, within: float) -> Excess | None:
    """The start of the last time that it was, if that was just before the brake."""
    over = [_over(case, *pair) for pair in zip([*case.limits[:1], *case.limits], case.limits, strict=False)]
    last = max((number for number, step in enumerate(over) if step), default=-1)
    if last < 0 or case.limits[last].time < case.clear - LAG_S:
        return None
    first = last - sum(1 for _ in takewhile(bool, over[:last][::-1]))
    report, step = case.limits[first], over[first]
    after = case.limits[first - 1].time if first else report.time - LAG_S
    was_seen = report.time - after <= HOLE_S
    return Excess(after, report, step) if step and was_seen and case.is_timely(after, report.time, within) else None


def _over(case: Case, before: Said[TrainInfo], info: Said[TrainInfo]) -> Step | None:
    """By the first report that shows the brake, the train may have slowed, so its peak before that counts."""
    speed, limit, gain = info.what.speed, info.what.ebi_speed, 0
    if is_braking(info.what):
        speed = max([speed, *(each.what.speed for each in case.reports if case.clear <= each.time <= info.time)])
        earlier = [each.what.speed for each in case.course[-3:-1]]
        gain = earlier[-1] - earlier[0] if earlier else 0
        if (
            before.time < case.reported < info.time
            and before.what.ebi_speed > limit
            and not falls_abruptly(before, info)
        ):
            # Along a braking curve, the limit was still higher when the brake came on.
            limit += round((before.what.ebi_speed - limit) * (info.time - case.reported) / (info.time - before.time))
    if speed + max(gain, 0) < limit or not speed:
        return None
    return Step(
        info.at, (_OVER if speed >= limit else _REACHING).filled(speed=kmh(speed), limit=kmh(limit)), speed < limit
    )


def overspeed(case: Case, within: float) -> Chain | None:
    if case.last_running.wheel_direction == WheelDirection.BACKWARD:
        return None
    over = excess(case, within)
    if chain := _in_restriction(case, over, within):
        return chain
    mapped = _over_the_map(case)
    if over is None or not over.report.what.ebi_speed:
        # One that has long run so was allowed to.
        is_new = mapped and case.course[0].at < mapped.at and mapped.time >= case.clear - within
        if mapped and is_new and not case.limits:
            return Chain(min(case.clear, mapped.time), mapped.time, mapped.what, [Step(mapped.at, mapped.what)])
        return None
    chain = Chain(over.after, over.report.time, over.step.text, [over.step])
    if mapped:
        chain.steps = sorted([Step(mapped.at, mapped.what), over.step], key=lambda step: step.at)
    before = [each for each in case.limits if each.time <= over.after][-1:]
    if nearing := _nearing_restriction(case, over) or _new_restriction(case, over, within):
        limit = nearing.what.tsr_speed
        chain.steps.insert(0, Step(nearing.at, _TSR.filled(limit=limit)))
        chain.root, chain.summary = Root("tsr", limit), _NEARING_TSR.filled(over=over.step.text, limit=limit)
    elif before and is_braking(over.report.what) and falls_abruptly(before[0], over.report):
        return None  # A train that brakes may drop to a slower mode, and then its limit falls because of the brake.
    return chain


def _over_the_map(case: Case) -> Said[Text] | None:
    """The first of its last reports that were all well over the map's limit."""
    site, found = case.line.site, None
    if not site.map:
        return None
    routes = Routes(site.map)
    for at, link, report in reversed(case.course):
        limit, front = broken_limit(routes, report), front_of(report)
        if front and limit is not None:
            found = Said(at, link, _OVER_MAP.filled(speed=kmh(report.speed), place=site.place(*front), limit=limit))
        elif not is_braking(report):
            break
    return found


def _restrictions(case: Case) -> list[Said[Tsr]]:
    """Those of its last authority, the slowest first, each dated at the first authority that listed its speed."""
    firsts = {tsr.tsr_speed: each for each in reversed(case.controls) for tsr in each.what.tsrs}
    tsrs = sorted(case.controls[-1].what.tsrs if case.controls else [], key=lambda tsr: tsr.tsr_speed)
    return [Said(*firsts[tsr.tsr_speed][:2], tsr) for tsr in tsrs if tsr.tsr_speed != NO_RESTRICTION]


def _start(tsr: Tsr) -> Point:
    return Point(tsr.tsr_start_section, tsr.tsr_start_offset)


def _is_inside(case: Case, tsr: Tsr, report: Report) -> bool | None:
    """It holds from when the front has passed its start until the rear has passed its end."""
    front, rear, start, track = front_of(report), rear_of(report), _start(tsr), case.line.track
    if rear and has_passed(track, rear, Point(tsr.tsr_end_section, tsr.tsr_end_offset), runs_up(report)):
        return False
    if front and (passed := has_passed(track, front, start, front_runs_up(track, report))) is not None:
        return passed
    return start.section in (rear and rear.section, case.controls[-1].what.ma_start_section) or None


def _sets_the_limit(tsr: Tsr, ebi_speed: int) -> bool:
    return -1 <= ebi_speed * KMH_PER_CMS - tsr.tsr_speed <= _GREATEST_MARGIN_KMH


def may_be_restricted(case: Case, before: Said[TrainInfo], after: Said[TrainInfo]) -> bool:
    """Whether a restriction can explain that the brake speed fell between these reports."""
    is_new = (each.time > max(case.controls[0].time, before.time - LAG_S) for each in _restrictions(case))
    return any(is_new) or any(_sets_the_limit(each.what, after.what.ebi_speed) for each in _restrictions(case))


def _in_restriction(case: Case, over: Excess | None, within: float) -> Chain | None:
    for listed in _restrictions(case):
        tsr, course = listed.what, [each for each in case.course if each.time >= listed.time]
        peak = max(course[-2:], key=lambda each: each.what.speed, default=None)
        if peak is None or peak.what.speed * KMH_PER_CMS <= tsr.tsr_speed - 1:
            continue
        inside = _is_inside(case, tsr, course[-1].what)
        given = over.report if over else next((each for each in case.limits[::-1] if each.time <= case.clear), None)
        if given and _sets_the_limit(tsr, given.what.ebi_speed):
            # Where the place of the restriction is not known, a brake speed that stays at its value shows it.
            steady = [each.what.ebi_speed for each in case.limits if each.time < given.time][-1:]
            broke_it = over is not None and (inside or (inside is None and steady == [given.what.ebi_speed]))
        else:
            # The brake speed that a train reports need not allow for it. One that has long run so was allowed to.
            earlier = [each.what for each in course if each.time <= case.clear - within][-1:]
            is_new = not earlier or earlier[0].speed < peak.what.speed or not _is_inside(case, tsr, earlier[0])
            is_far_over = peak.what.speed * KMH_PER_CMS > tsr.tsr_speed + _LEAST_MARGIN_KMH
            broke_it = bool(inside) and is_far_over and is_new and over is None
        if broke_it:
            text = _OVER_TSR.filled(speed=kmh(peak.what.speed), limit=tsr.tsr_speed)
            steps = [Step(listed.at, _TSR.filled(limit=tsr.tsr_speed)), Step(peak.at, text, inferred=not inside)]
            return Chain(over.after if over else case.clear, peak.time, text, steps, Root("tsr", tsr.tsr_speed))
    return None


def _new_restriction(case: Case, over: Excess, within: float) -> Said[Tsr] | None:
    """The only one that had just joined its authority, when its brake speed fell at once and the end stayed."""
    new = [each for each in _restrictions(case) if max(case.controls[0].time, over.after - within) < each.time]
    before = [each for each in case.limits if new and each.time <= new[0].time][-1:]
    if len(new) != 1 or not before or not falls_abruptly(before[0], over.report):
        return None
    stayed = before[0].what.protection_section == over.report.what.protection_section
    return new[0] if stayed and new[0].what.tsr_speed <= over.report.what.ebi_speed * KMH_PER_CMS else None


def _nearing_restriction(case: Case, over: Excess) -> Said[Tsr] | None:
    """One whose braking curve the train was on: its brake speed was falling, and no stop lay as near."""
    info, track = over.report.what, case.line.track
    front, end = front_of(info), Point.of(info.protection_section, info.protection_offset)
    before = [each.what.ebi_speed for each in case.limits if each.time <= over.after][-1:]
    if front is None or not before or before[0] <= info.ebi_speed:
        return None
    upwards = front_runs_up(track, info)
    to_end = distance(track, front, end, upwards) if end else None
    if to_end is not None and to_end <= info.ebi_speed**2 / (2 * GENTLE_BRAKING):
        return None
    for listed in _restrictions(case):
        limit, ahead = listed.what.tsr_speed / KMH_PER_CMS, distance(track, front, _start(listed.what), upwards)
        reach = (info.ebi_speed**2 - limit**2) / (2 * GENTLE_BRAKING) + 2 * info.speed
        if limit <= info.ebi_speed and ahead is not None and 0 <= ahead <= reach:
            return listed
    return None


def obstacle_passed(case: Case, within: float) -> Chain | None:
    """DBJ50/T-432-2022 commentary on 7.5.3-2, item 4 2)."""
    given = [each for each in case.authorities if each.what.obstacle and each.time >= case.clear - within]
    if not given or not (obstacle := given[-1].what.obstacle):
        return None

    def is_past(said: Said[Report]) -> bool:
        front, track = front_of(said.what), case.line.track
        return bool(front and has_passed(track, front, obstacle, front_runs_up(track, said.what)))

    past = list(takewhile(is_past, case.course[::-1]))
    if not past or len(past) == len(case.course):
        return None
    first = next(each for each in case.authorities if each.what.obstacle == obstacle)
    point = case.line.site.place(*obstacle)
    after, by = (max(each.time, first.time) for each in (case.course[-len(past) - 1], past[-1]))
    steps = [Step(first.at, _OBSTACLE.filled(point=point)), Step(past[-1].at, _PASSED.filled(point=point))]
    return Chain(after, by, steps[-1].text, steps) if case.is_timely(after, by, within) else None


class _Backward(NamedTuple):
    reports: list[Said[Report]]
    """From the last one before it moved."""

    @classmethod
    def of(cls, case: Case) -> _Backward | None:
        course = case.course if case.course[-1].what.speed else case.course[:-1]
        moving = takewhile(
            lambda each: each.what.wheel_direction == WheelDirection.BACKWARD and each.what.speed, course[::-1]
        )
        count = sum(1 for _ in moving)
        return cls(course[-count - 1 :]) if count else None

    def covered(self, until: float) -> float:
        """In cm."""
        pairs = ((a, b) for a, b in pairwise(self.reports) if b.time <= until)
        return sum((a.what.speed + b.what.speed) / 2 * (b.time - a.time) for a, b in pairs)

    @property
    def peak(self) -> int:
        return max(each.what.speed for each in self.reports[1:] or self.reports)

    @property
    def gain(self) -> float:
        """In cm/s², as if it had been even from the start."""
        fastest = max(self.reports, key=lambda each: each.what.speed)
        return self.peak**2 / (2 * max(self.covered(fastest.time), 1))

    def chain(self, case: Case, sentence: Text) -> Chain:
        first, last = self.reports[min(1, len(self.reports) - 1)], self.reports[-1]
        text = sentence.filled(metres=self.covered(last.time) / 100, speed=kmh(self.peak))
        began = Step(first.at, _BACKWARD.filled(mode=first.what.driving_mode.label))
        return Chain(case.clear - _REACTION_S, last.time, text, [began, Step(last.at, text, inferred=True)])


def _was_reversing(case: Case, run: _Backward) -> bool | None:
    """The handle's position is not sent. But a train that was let run well past 0.5 m was not taken to roll back."""
    allowed = run.covered(case.clear - _REACTION_S)
    mode = case.last_running.driving_mode
    if allowed > 3 * _ROLLBACK_CM:
        return True
    if run.peak >= _REVERSING_CMS:  # No gradient makes a train that fast so soon, but only a driver can reverse.
        return None if mode == DrivingMode.AM else True
    if mode == DrivingMode.AM:
        return False
    is_slow = run.gain <= _STEEPEST_ROLLING or run.peak < _SLOWER_THAN_ANY_LIMIT_CMS
    return False if allowed <= 2 * _ROLLBACK_CM and is_slow else None


def rolled_back(case: Case, within: float) -> Chain | None:
    """DBJ50/T-432-2022 6.3.1-9 2)."""
    run = _Backward.of(case)
    if run and _was_reversing(case, run) is False and run.covered(case.reported) >= 0.7 * _ROLLBACK_CM:
        return run.chain(case, _ROLLED)
    return None


def reversed_too_far(case: Case, within: float) -> Chain | None:
    """DBJ50/T-432-2022 6.3.1-9 1)."""
    run = _Backward.of(case)
    return run.chain(case, _REVERSED) if run and _was_reversing(case, run) else None
