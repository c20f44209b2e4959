"""An authority that was cut short in front of a train, and a hazard at a platform that it was too late to cut for."""

from __future__ import annotations

from collections.abc import Iterator

from railgram.analysis.line import yard
from railgram.analysis.line.authority import AuthorityEnd, Move
from railgram.analysis.line.history import Said
from railgram.analysis.line.track import distance
from railgram.analysis.line.trains import front_of, front_runs_up
from railgram.analysis.rules.causes import speed
from railgram.analysis.rules.causes.case import LAG_S, Case
from railgram.analysis.rules.causes.cut_roots import commanded_doors, origin_of, turn_step, turn_summary
from railgram.analysis.rules.causes.evidence import Chain, Root, Step, because, kmh
from railgram.support.findings import Text

_LONGEST_S = 15.0
"""A train that cannot get back under its new curve is over it within this."""
_WAVER_CM = 2000
"""A cut by less than this explains a brake only if the brake speed fell with it."""

_SHORTENED = Text("its authority was shortened", "移动授权被缩短")
_NO_ROOT = Text("{cut}; the capture does not show why", "{cut}；抓包中未见其原因")
_CUT = Text("the end of its authority was moved back from {old} to {new}", "移动授权终点由 {old} 回缩至 {new}")
_AHEAD = Text("{cut}: from {old:.0f} m to {new:.0f} m ahead of it", "{cut}：由车头前方 {old:.0f} m 缩短为 {new:.0f} m")
_BEHIND = Text(
    "{cut}: from {old:.0f} m ahead of it to {new:.0f} m behind its front",
    "{cut}：由车头前方 {old:.0f} m 回缩至车头后方 {new:.0f} m",
)
_CUT_BY_SPEED = Text(
    "{cut}: the order of these sections is not known, but its brake speed fell at once",
    "{cut}：这两个区段的先后未知，但紧急制动触发速度随即下降",
)
_CUT_BY_LISTS = Text(
    "{cut}: the order of these sections is not known, but objects dropped out of its lists",
    "{cut}：这两个区段的先后未知，但其列表中有对象消失",
)
_TOO_NEAR = Text("at {speed} it had {metres:.0f} m left", "速度 {speed}，距终点仅 {metres:.0f} m")
_ALONGSIDE = Text("{hazard} while the train was at or near that platform", "列车位于或接近该站台时，{hazard}")


def authority_cut(case: Case, within: float) -> Chain | None:
    """Of several cuts in a row, the latest whose root shows."""
    chains = [chain for move in reversed(list(_moves(case))) if (chain := _chain(case, move, within))]
    return next((chain for chain in chains if chain.root), chains[0] if chains else None)


def _moves(case: Case) -> Iterator[Said[Move]]:
    end = AuthorityEnd(case.line.track)
    for at, link, authority in case.authorities:
        if (move := end.update(authority)) and at.time >= case.clear - _LONGEST_S:
            yield Said(at, link, move)


def _chain(case: Case, said: Said[Move], within: float) -> Chain | None:
    move, site = said.what, case.line.site
    cut = _CUT.filled(old=site.place(*move.old.end), new=site.place(*move.new.end))
    cut = _with_metres_ahead(case, said, cut)
    after = said.time
    steps: list[Step] | None
    if any(each.time >= said.time and each.what.protection_section == move.new.end.section for each in case.limits):
        effect = _over_the_new_curve(case, said, within) or _past_the_new_obstacle(case, said, within)
        if effect is None:
            return None
        after, steps = max(after, effect[0]), [effect[1]]
        cut = cut if move.is_cut else _CUT_BY_SPEED.filled(cut=cut)
    elif (steps := _too_near(case, said, within)) is None:
        return None
    elif not move.is_cut:
        cut = _CUT_BY_LISTS.filled(cut=cut)
    origin = origin_of(case, said)
    if origin is None and not (move.is_cut or steps):
        return None
    steps = [*(origin.steps if origin else ()), Step(said.at, cut, inferred=not move.is_cut), *steps]
    summary = because(_SHORTENED, origin.summary) if origin else _NO_ROOT.filled(cut=_SHORTENED)
    root, follows = (origin.root, origin.follows) if origin else (None, ())
    return Chain(after, after, summary, steps, root, follows, began=said.time)


def _with_metres_ahead(case: Case, said: Said[Move], cut: Text) -> Text:
    reports = [each.what for each in case.reports if each.time <= said.time and front_of(each.what)][-1:]
    if not (case.line.site.map and reports and (front := front_of(reports[0]))):
        return cut
    track, ends = case.line.track, (said.what.old.end, said.what.new.end)
    old, new = (distance(track, front, end, front_runs_up(track, reports[0])) for end in ends)
    if old is None or new is None:
        return cut
    return (_AHEAD if new >= 0 else _BEHIND).filled(cut=cut, old=old / 100, new=abs(new) / 100)


def _over_the_new_curve(case: Case, said: Said[Move], within: float) -> tuple[float, Step] | None:
    move, over = said.what, speed.excess(case, within)
    if over is None or over.report.time < said.time:
        return None
    limits = [each for each in case.limits if each.time <= over.report.time]
    ends = [(each.what.protection_section, each.what.protection_offset) for each in limits]
    # The end may have moved again before the train next reported it.
    later = {each.what.end for each in case.authorities if each.time >= said.time} - {move.old.end}
    taken = next((n for n, each in enumerate(limits) if each.time >= said.time and ends[n] in later), None)
    if not taken:
        return None
    if not (move.is_cut or move.loses_objects) and speed.may_be_restricted(case, limits[taken - 1], limits[taken]):
        return None  # The end may have moved on, just as a restriction brought the brake speed down.
    before, fell = limits[taken - 1], speed.falls_abruptly(limits[taken - 1], limits[taken])
    lost = move.lost(case.line.track)
    is_large = move.is_cut and (lost is None or lost >= _WAVER_CM)
    never_recovered = all(each.what.speed > each.what.recommended_speed for each in limits[taken:])
    follows = over.after <= limits[taken].time + within or never_recovered
    if follows and (fell or (is_large and over.report.what.ebi_speed < before.what.ebi_speed)):
        return over.after, over.step
    return None


def _past_the_new_obstacle(case: Case, said: Said[Move], within: float) -> tuple[float, Step] | None:
    move, passed = said.what, speed.obstacle_passed(case, within)
    if passed and move.is_cut and move.new.obstacle != move.old.obstacle and passed.after <= said.time + within:
        return passed.after, passed.steps[-1]
    return None


def _too_near(case: Case, said: Said[Move], within: float) -> list[Step] | None:
    """Without the brake speed, the cut must come just before the brake, and not be known to leave room."""
    move, report = said.what, case.last_running
    if not (case.was_moving and case.is_timely(said.time, said.time, within) and (move.is_cut or move.loses_objects)):
        return None
    front, track = front_of(report), case.line.track
    left = distance(track, front, move.new.end, front_runs_up(track, report)) if front else None
    if left is None:
        lost = move.lost(track)
        return [] if lost is None or lost >= _WAVER_CM else None
    if left > report.speed**2 / (2 * speed.GENTLE_BRAKING) + 2 * report.speed:
        return None
    text = _TOO_NEAR.filled(speed=kmh(report.speed), metres=max(left, 0) / 100)
    return [Step(case.brake.reported.at, text, inferred=True)]


def platform_hazard(case: Case, within: float) -> Chain | None:
    """The ZC leaves it to a train that is alongside (DBJ50/T-432-2022 commentary on 6.3.2-10 and 7.5.3-2, item 5)."""
    if not case.was_moving or authority_cut(case, within):
        return None
    links = [*filter(None, [case.zc_link]), *case.train.receives_from("CI")]
    turns = [turn for turn in yard.turns(case.history, links) if turn.kind in ("psd", "esb")]
    for turn in turns:
        time = turn.at.time
        # A door that the CI reports reaches the train through its ZC too, which may be the slower way.
        if not case.is_timely(turn.after, time, within) or time > case.reported + LAG_S / 2:
            continue
        given = [each.what for each in case.authorities if each.time <= time][-1:]
        # A platform has doors on two sides at most, and those of later platforms are listed after them.
        nearest = [list(each.psds)[:2] if turn.kind == "psd" else list(each.esbs)[:2] for each in given]
        is_near = turn.link is not case.zc_link or any(turn.id in each for each in nearest)
        if (
            is_near
            and not _was_cut_before(case, turn)
            and not (turn.kind == "psd" and turn.id in commanded_doors(case, time))
        ):
            summary = _ALONGSIDE.filled(hazard=turn_summary(turn.kind, turn.id))
            return Chain(min(turn.after, time), time, summary, [turn_step(turn)], Root(turn.kind, turn.id))
    return None


def _was_cut_before(case: Case, turn: yard.Turn) -> bool:
    """An authority that ends short of the platform shows that the train was not alongside."""
    given = [each.what for each in case.authorities if each.time >= turn.after - LAG_S]
    lists = [each.psds if turn.kind == "psd" else each.esbs for each in given]
    return bool(case.controls and lists) and turn.id in lists[0] and turn.id not in lists[-1]
