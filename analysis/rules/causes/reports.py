"""What the reports to the maintenance system say of a brake. They decide a cause only where the traffic shows none."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from railgram.analysis.display import site_audience
from railgram.analysis.line.devices import end_name
from railgram.analysis.line.history import Said
from railgram.analysis.line.maintenance import Reporter, Spell
from railgram.analysis.line.trains import front_of, is_braking
from railgram.analysis.links.link import SOURCE
from railgram.analysis.rules.causes.case import LAG_S, Case
from railgram.analysis.rules.causes.evidence import Chain, Origin, Root, Step, device_name
from railgram.captures.site import Site
from railgram.protocols import mss
from railgram.protocols.mss.terms import ControlLevel, Flag, LinkState, Redundancy, TrainLink
from railgram.schema.summaries import bit_kind, flag_names
from railgram.support.findings import COMMA, Text
from railgram.support.typed_text import fold_word

REPORT_WAIT_S = 10.0
"""The standard fixes no period for reports."""
NO_SPEED = 0xFFFF
REPORTED = "reported_by_train"
_BEFORE_S, _ZC_BEFORE_S, _ZC_AFTER_S = 2.5, 12.0, 3.0
_BRAKE_CAUSES = "emergency_brake_causes"

_CAUSE_WORDS = {
    "link_timeout": "通信超时 通信中断 车地通信超时 车地通信中断 与ZC通信超时 与ZC通信中断",
    "ordered_by_zc": "ZC命令紧急制动",
    "authority_shortened": "移动授权回缩 MA回缩",
    "platform_hazard": "",
    "overspeed": "超速",
    "onboard_fault": "车载设备故障",
    "position_lost": "位置丢失 定位丢失 丢失定位",
    "integrity_lost": "完整性丢失 列车完整性丢失",
    "doors": "车门未关闭 车门打开",
    "rollback": "后溜 倒溜",
    "reversing": "退行超限",
    "obstacle_passed": "",
    "": "other unknown unexplained reserved 其他 其它 未知 预留",
}
"""Besides its own name, what a site file may call the bit of each cause. The last names no cause."""
_CAUSES = {fold_word(word): cause for cause, words in _CAUSE_WORDS.items() for word in (cause, *words.split())}
_FOLLOW_FROM_A_CUT = ("overspeed", "obstacle_passed", "platform_hazard", "ordered_by_zc")
_ALIKE = {
    "authority_shortened": _FOLLOW_FROM_A_CUT,
    "platform_hazard": ("authority_shortened", "overspeed"),
    "position_lost": ("ordered_by_zc", "onboard_fault"),
    "integrity_lost": ("ordered_by_zc",),
    "onboard_fault": ("position_lost",),
    "rollback": ("reversing",),
    "reversing": ("rollback",),
}
"""For a cause that the traffic shows, what else the train may rightly call it."""

_BRAKE = Text(
    "its maintenance report showed the emergency brake{speed}{causes}", "列车的维护信息显示紧急制动{speed}{causes}"
)
_AT_SPEED = Text(", at {speed} km/h", "，速度 {speed} km/h")
_FOR = Text(", for: {names}", "，原因：{names}")
_GIVES = Text("its maintenance report gives the cause as {names}", "列车的维护信息给出的原因为{names}")
_UNLOCATED = Text("its maintenance report showed its position lost{causes}", "列车的维护信息显示位置丢失{causes}")
_CUT_OFF = Text("its maintenance report showed its link to the ZC faulty", "列车的维护信息显示与ZC的通信故障")
_NO_BRAKE = Text("its maintenance report showed no emergency brake", "列车的维护信息显示未紧急制动")
_ZC_SAYS = Text("the maintenance report of {zc} showed {what}", "{zc}的维护信息显示{what}")
_TRAIN_LINK = Text("its link to the train faulty", "与该列车的通信故障")
_OTHER_LINK = Text("its link to {peer} faulty", "与{peer}的通信故障")
CI_LOST = Text("{zc} lost its interlocking", "{zc}与联锁通信中断")
_CONTRADICTS = Text("{said}; this contradicts the traffic, {traffic}", "{said}；这与通信数据矛盾：{traffic}")
_BRAKE_SEEN = Text("in which it still reported the brake", "列车当时仍报告已紧急制动")
_NO_BRAKE_SEEN = Text("in which it reported no emergency brake", "列车向ZC或ATS报告的是未紧急制动")
_LOCATED = Text("in which it went on giving its position", "列车当时仍在报告位置")
_IN_TOUCH = Text("in which the train and its ZC still heard each other", "列车与ZC当时仍能收到对方的信息")
_OTHER_CAUSE = Text("which shows another cause", "通信数据表明的是另一原因")


class Word(NamedTuple):
    """One thing that a report says."""

    step: Step
    cause: str = ""
    summary: Text | None = None
    root: Root | None = None
    contradicts: bool = False

    def against(self, traffic: Text) -> Word:
        return Word(
            self.step._replace(text=_CONTRADICTS.filled(said=self.step.text, traffic=traffic)), contradicts=True
        )

    def chain(self) -> Chain:
        return Chain(self.step.at.time, self.step.at.time, self.summary or self.step.text, [], self.root)


def deciding(words: list[Word]) -> Word | None:
    """The first that gives a cause. A bit that railgram has no cause for counts only if nothing else does."""
    return min((each for each in words if each.cause), key=lambda each: each.cause == REPORTED, default=None)


def brake_word(spell: Spell, site: Site) -> Word:
    """A bit that the site file does not name decides nothing."""
    at, _, report = spell.first
    speed = "" if report.speed_kmh == NO_SPEED else _AT_SPEED.filled(speed=report.speed_kmh)
    step = Step(at, _BRAKE.filled(speed=speed, causes=_causes(_BRAKE_CAUSES, spell.causes, site)))
    named = _named_causes(spell, site)
    if not named:
        return Word(step)
    names = site.bit_names[bit_kind(_BRAKE_CAUSES)]
    summary, causes = _GIVES.filled(names=COMMA.join(names[bit] for bit in named)), {*named.values()}
    if len(causes) == 1 and causes != {REPORTED}:
        return Word(step, causes.pop(), summary)
    return Word(step, REPORTED, summary, Root("cause_bit", next(iter(named)) if len(named) == 1 else None))


def _named_causes(spell: Spell, site: Site) -> dict[int, str]:
    names = sorted(site.bit_names.get(bit_kind(_BRAKE_CAUSES), {}).items())
    known = (
        (bit, [_CAUSES.get(fold_word(each)) for each in name if each]) for bit, name in names if spell.causes >> bit & 1
    )
    causes = {bit: next((each for each in found if each is not None), REPORTED) for bit, found in known}
    return {bit: cause for bit, cause in causes.items() if cause}


def _causes(field: str, bits: int, site: Site) -> Text | str:
    english, chinese = (flag_names(field, bits, site_audience(site, lang)) for lang in ("en", "zh"))
    return _FOR.filled(names=COMMA.join(map(Text, english, chinese))) if bits else ""


def _losses(reporter: Reporter, site: Site, since: float, until: float) -> Iterator[Word]:
    """A position or a ZC that the train lost between these times."""
    pairs = [pair for news in reporter.news.values() for pair in pairwise(news) if since <= pair[1].time <= until]
    for before, (at, _, report) in ((before.what, said) for before, said in pairs):
        if report.position_lost == Flag.YES != before.position_lost:
            causes = _causes("position_lost_causes", report.position_lost_causes, site)
            yield Word(Step(at, _UNLOCATED.filled(causes=causes)), "position_lost")
        # The code also means "not connected", as to the next ZC.
        is_lost = report.zc_link == TrainLink.FAULTY != before.zc_link and report.zc_id in (0, before.zc_id)
        if is_lost and before.control_level == ControlLevel.CBTC:
            yield Word(Step(at, _CUT_OFF), "link_timeout")


def own_states(spell: Spell, site: Site) -> list[Word]:
    time = spell.first.time
    return list({word.cause: word for word in _losses(spell.reporter, site, time - _BEFORE_S, time)}.values())


def spell_of(reporter: Reporter, clear: float, reported: float) -> Spell | None:
    """That of a brake which came on between these times."""
    spells = (each for each in reporter.spells if each.until >= clear + LAG_S)
    return next((each for each in spells if each.first.time <= reported + REPORT_WAIT_S), None)


def words_of(case: Case, cause: str | None) -> list[Word]:
    """`cause` is what the traffic shows. The `deciding` word may stand in for it."""
    site, reporter = case.line.site, case.reporter
    spell = case.brake.spell or (reporter and spell_of(reporter, case.clear, case.reported))
    states = [*(own_states(spell, site) if spell else ()), *_zc_words(case, cause)]
    words = [_held_to_the_traffic(case, word, cause) for word in states]
    if not spell:
        return [*(_no_brake(case, reporter) if reporter else ()), *words]
    brake, named = brake_word(spell, site), {*_named_causes(spell, site).values()}
    if cause and cause in _CAUSE_WORDS and named and named.isdisjoint((cause, REPORTED, *_ALIKE.get(cause, ()))):
        brake = brake.against(_OTHER_CAUSE)
    elif case.brake.spell and is_denied(case):
        brake = brake._replace(step=brake.against(_NO_BRAKE_SEEN).step, contradicts=True)
    return [brake, *words]


def is_denied(case: Case) -> bool:
    """Whether the train went on telling its ZC or ATS that it had no brake, when only its report showed one."""
    return any(each.time > case.reported + LAG_S / 2 for each in case.reports)


def _no_brake(case: Case, reporter: Reporter) -> Iterator[Word]:
    """A brake may be over before the next report. So one must have come while the traffic still showed it."""
    for at in reporter.link.moments(case.reported + LAG_S, case.reported + REPORT_WAIT_S)[:1]:
        after = case.reports_between(at.time, at.time + LAG_S)
        if after and all(is_braking(each.what) for each in after):
            yield Word(Step(at, _NO_BRAKE)).against(_BRAKE_SEEN)


def _held_to_the_traffic(case: Case, word: Word, cause: str | None) -> Word:
    time = word.step.at.time
    if word.cause == "position_lost" != cause:
        around = case.reports_between(time - _BEFORE_S, time + LAG_S)
        if around and around[-1].time > time and all(front_of(each.what) for each in around):
            return word.against(_LOCATED)
    if word.cause == "link_timeout" != cause and case.zc_links[1:]:
        history = case.history.between(time - _BEFORE_S, time)
        if all(len({each.what.peer_sequence for each in history.packets(link)}) > 2 for link in case.zc_links):
            return word.against(_IN_TOUCH)
    return word


def _zc_news(case: Case, since: float, until: float) -> Iterator[tuple[mss.ZcStatus, Said[mss.ZcStatus]]]:
    """Each report of the train's ZC that brought news, after the one before it."""
    number = case.brake.zc or (case.zc and case.zc.id) or 0
    for before, said in pairwise(case.line.maintenance.zcs.get(number, ())):
        if since <= said.time <= until:
            yield before.what, said


def _zc_step(said: Said[mss.ZcStatus], what: Text) -> Step:
    return Step(said.at, _ZC_SAYS.filled(zc=end_name(said.link, SOURCE), what=what))


def _failed(before: dict[int, LinkState], after: dict[int, LinkState]) -> list[int]:
    return [number for number, state in after.items() if state == LinkState.FAULTY != before.get(number)]


def _failed_cis(before: mss.ZcStatus, after: mss.ZcStatus) -> list[int]:
    return _failed(*({each.ci_id: each.ci_link for each in status.cis} for status in (before, after)))


def _peer_step(case: Case, said: Said[mss.ZcStatus], role: str, number: int) -> Step:
    return _zc_step(said, _OTHER_LINK.filled(peer=device_name(case.line.site, role, number)))


def _zc_words(case: Case, cause: str | None) -> Iterator[Word]:
    """A ZC names a train by its id or by its number."""
    own = {case.brake.train.id, *([case.reporter.number] if case.reporter else [])}
    for before, said in _zc_news(case, case.clear - _ZC_BEFORE_S, case.reported + _ZC_AFTER_S):
        pair = before, said.what
        if (state := said.what.redundancy_state) != before.redundancy_state and isinstance(state, Redundancy):
            root = Root("zc_down", said.what.zc_id) if state == Redundancy.BOTH_FAILED else None
            yield Word(_zc_step(said, state.label), root=root)
        trains = ({each.train_id: each.train_link for each in status.trains} for status in pair)
        if own.intersection(_failed(*trains)) and said.time >= case.clear - _BEFORE_S:
            yield Word(_zc_step(said, _TRAIN_LINK), "link_timeout" if case.was_continuous else "")
        if cause in (None, "authority_shortened", "ordered_by_zc"):
            neighbours = ({each.neighbour_id: each.neighbour_link for each in status.neighbours} for status in pair)
            peers = [("CI", each) for each in _failed_cis(*pair)] + [("ZC", each) for each in _failed(*neighbours)]
            yield from (Word(_peer_step(case, said, *peer)) for peer in peers)


def lost_interlocking(case: Case, cut: float) -> Iterator[Origin]:
    """By the ZC's own report, which may come a period after the cut."""
    for before, said in _zc_news(case, cut - _BEFORE_S, cut + LAG_S):
        if _failed_cis(before, said.what):
            yield Origin(Root("ci_lost"), CI_LOST.filled(zc=end_name(said.link, SOURCE)), [])
