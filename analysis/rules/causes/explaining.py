"""From a brake to its explanation."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from math import inf

from railgram.analysis.line.devices import end_name
from railgram.analysis.line.history import HOLE_S, Said
from railgram.analysis.line.maintenance import Spell
from railgram.analysis.line.model import Line
from railgram.analysis.line.trains import KMH_PER_CMS, Brake, Train, front_of, is_braking
from railgram.analysis.links import events
from railgram.analysis.links.link import SOURCE
from railgram.analysis.rules.catalogue import Clock
from railgram.analysis.rules.causes.book import UNEXPLAINED, Cause, load_causes
from railgram.analysis.rules.causes.case import LAG_S, Case
from railgram.analysis.rules.causes.evidence import Chain, Explanation, Step, device_name, kmh
from railgram.analysis.rules.causes.reports import (
    NO_SPEED,
    REPORT_WAIT_S,
    brake_word,
    deciding,
    is_denied,
    own_states,
    spell_of,
    words_of,
)
from railgram.captures.site import Site
from railgram.protocols.cbtc import zc_zc
from railgram.protocols.cbtc.codes import BrakeState
from railgram.support.bounded import BoundedTable
from railgram.support.findings import Text

_WAIT_S = 3.0
"""For slower links, and for TCP to show how a connection ended."""
_ONE_REPORT_S = 0.1
"""Its copies on the two networks come within this."""
_NO_REASON = (0, 0xFF)
_MOST_AT_ONCE = 256

_BRAKED = Text("{train} braked at {time}: {why}", "{train}于 {time} 紧急制动：{why}")
_BRAKED_IN_GAP = Text(
    "{train} braked between {clear} and {time}: {why}", "{train}于 {clear} 至 {time} 之间紧急制动：{why}"
)
_AT_A_STAND = Text(
    "{train} applied its emergency brake at a stand at {time}", "{train}于 {time} 在停稳状态下施加紧急制动"
)
_AT_A_STAND_FOR = Text("{braked}: {why}", "{braked}：{why}")
_BRAKED_BY = Text("{train} had braked by {time}: {why}", "{train}于 {time} 之前已紧急制动：{why}")
_TIME_AND_PLACE = Text("{time}, at {place}", "{time} 在 {place}")
_NOT_SEEN = Text("the capture lacks its reports from just before", "抓包中缺少该列车此前的报告")
_ONLY_REPORTED = Text("only its maintenance report shows this, and not why", "仅见于其维护信息，原因不明")
_UNTIED = Text(
    "{message}; nothing ties this train number to a train on the CBTC links",
    "{message}；无法确定该列车编号对应CBTC链路上的哪列车",
)
_CONTRADICTED = Text("{message}; a maintenance report contradicts the traffic", "{message}；维护信息与通信数据矛盾")
_NO_LINKS = Text("its own links are not in the capture", "抓包不含该列车自身的链路")
_RELAYED = Text(
    "{zc} told its neighbour that {train} had its emergency brake applied, at {speed}",
    "{zc}告知相邻ZC：{train}已施加紧急制动，速度 {speed}",
)
_NOTHING = Text("nothing in the capture shows why", "抓包中未见原因")
_REPORTS = Text("{train} reported its emergency brake applied, at {speed}", "{train}报告已施加紧急制动，速度 {speed}")
_REASON = Text("it gave reason {reason:#04x}, which its owner defines", "列车给出的原因为 {reason:#04x}（由业主定义）")


class Explainer:
    """A listener to the line's tracker. It tells each brake a moment later, once the other links have shown it too."""

    def __init__(self, line: Line, tell: Callable[[Explanation], None], note: Callable[[events.Fault], None]) -> None:
        self._line, self._tell, own = line, tell, line.site.table("causes")
        self._causes = load_causes(own) if own.raw else []
        """A mistake in the user's rules is told at once. Without any, most captures never need the rules."""
        self._note = note
        self._unreported: deque[Explanation] = deque(maxlen=_MOST_AT_ONCE)
        """The latest brakes of trains that are tied to no reports."""
        self._waiting: list[Brake] = []
        self._spells: deque[Spell] = deque()
        self._relayed: BoundedTable[int, float] = BoundedTable()
        self._reported: BoundedTable[int, float] = BoundedTable()
        """Both by train: when it had a brake that was told though its own links had not shown it."""
        line.maintenance.on_spell = self._wait_for_the_traffic
        line.on_brake, line.on_relayed_brake = self._wait, self._relay

    def take(self, event: events.Event) -> None:
        if isinstance(event, events.ClockSteppedBack):
            self.settle(inf)
        self._line.take(event)

    def _wait(self, brake: Brake) -> None:
        self._waiting.append(brake)
        self._line.tracker.call_at_ticks(self)

    def _relay(self, said: Said[zc_zc.Train]) -> None:
        at, link, train = said
        self._relayed[train.train_id] = at.time
        name = device_name(self._line.site, "VOBC", train.train_id)
        step = Step(at, _RELAYED.filled(zc=end_name(link, SOURCE), train=name, speed=kmh(train.speed)))
        message = _BRAKED_BY.filled(train=name, time=Clock(at.time), why=_NO_LINKS)
        self._announce(
            Explanation(train.train_id, at, link, True, UNEXPLAINED, None, message, (step,), at.time, (), ())
        )

    def _announce(self, brake: Explanation) -> None:
        if brake.train_id is not None and not self._line.maintenance.reporter_of(brake.train_id):
            self._unreported.append(brake)
        self._tell(brake)

    def settle(self, now: float) -> bool:
        due = [
            each for each in self._waiting if now - each.reported.time >= _WAIT_S and not self._awaits_report(each, now)
        ]
        self._waiting = [each for each in self._waiting if each not in due] if due else self._waiting
        for brake in due:
            if not self._was_told(brake):
                self._explain(brake)
        while self._spells and now - self._spells[0].first.time >= REPORT_WAIT_S:
            self._judge(self._spells.popleft())
        return bool(self._waiting or self._spells)

    def _explain(self, brake: Brake) -> Case:
        line = self._line
        self._causes = self._causes or load_causes(line.site.table("causes"))
        unmapped = explain(Case(line.without_map(), brake), self._causes) if line.site.map else None
        self._announce(replace(explain(case := Case(line, brake), self._causes), unmapped=unmapped))
        return case

    def _awaits_report(self, brake: Brake, now: float) -> bool:
        time, reporter = brake.reported.time, self._line.maintenance.reporter_of(brake.train.id)
        return bool(reporter and now - time < REPORT_WAIT_S + LAG_S and not spell_of(reporter, time - LAG_S, time))

    def _was_told(self, brake: Brake) -> bool:
        """A train that was cut off tells its ZC of a brake long after its maintenance report has."""
        if (told := self._reported.pop(brake.train.id, None)) is None:
            return False
        devices, time = self._line.devices, brake.reported.time
        silences = (each for link in devices.at(brake.reported.link, SOURCE).sends for each in devices.silences(link))
        return any(each.since <= told + LAG_S and time - REPORT_WAIT_S <= each.until for each in silences)

    def _wait_for_the_traffic(self, spell: Spell) -> None:
        """A train that stood braked when the capture began has not braked in it."""
        if spell.after < inf or spell.first.what.speed_kmh not in (0, NO_SPEED):
            self._spells.append(spell)
            self._line.tracker.call_at_ticks(self)

    def _judge(self, spell: Spell) -> None:
        """A brake that only a maintenance report shows."""
        ids, time = self._line.maintenance.ids_of(spell.reporter), spell.first.time
        trains = sorted(filter(None, map(self._line.trains.get, ids)), key=lambda each: each.latest.at)
        since = max(time - REPORT_WAIT_S, spell.after - LAG_S if spell.after < inf else -inf)
        shown = [each for each in trains if each.braked >= since or (each.braking and each.latest.link.last >= since)]
        if shown or any(self._relayed.get(each, -inf) >= since for each in ids):
            return
        if not trains or trains[-1].latest.link.first.time > time:
            brake = _by_its_report(spell, min(ids, default=None), self._line.site)
            if ids or not self._may_be_known(spell, brake):
                self._tell(brake)
        elif not is_denied(self._explain(_as_brake(spell, trains[-1]))):
            self._reported[trains[-1].id] = time

    def _may_be_known(self, spell: Spell, untied: Explanation) -> bool:
        """Each brake that the traffic has shown can stand for one such report, which is then only a note."""
        near = (each for each in self._unreported if -LAG_S <= untied.at.time - each.at.time <= REPORT_WAIT_S)
        known = next((each for each in near if each.moving or not spell.first.what.speed_kmh), None)
        if known:
            self._unreported.remove(known)
            said = brake_word(spell, self._line.site).step.text
            self._note(events.Fault(untied.at, untied.link, "mss.untied_brake", {"said": said}, apart=said))
        return known is not None


def _as_brake(spell: Spell, train: Train) -> Brake:
    at, _, report = spell.first
    last = train.latest.what
    speed = last.speed if report.speed_kmh == NO_SPEED else round(report.speed_kmh / KMH_PER_CMS)
    state = last.replace(emergency_brake_state=BrakeState.APPLIED, speed=speed)
    return Brake(train, Said(at, train.latest.link, state), last, train.zc, spell)


def _by_its_report(spell: Spell, train_id: int | None, site: Site) -> Explanation:
    at, link, report = spell.first
    words = [brake_word(spell, site), *own_states(spell, site)]
    word = deciding(words)
    why = word.chain().summary if word else _ONLY_REPORTED
    # After a gap in its reports, it may have come to a stand long after it braked.
    was_heard = spell.after < inf and spell.reporter.link.moments(at.time - REPORT_WAIT_S, at.time - _ONE_REPORT_S)
    moving = bool(report.speed_kmh) or not was_heard
    values = {"train": end_name(link, SOURCE), "time": Clock(at.time), "why": why}
    message = (_BRAKED_BY if moving else _AT_A_STAND).filled(**values)
    message = _AT_A_STAND_FOR.filled(braked=message, why=why) if word and not moving else message
    message = _UNTIED.filled(message=message) if train_id is None else message
    cause, root = (word.cause, word.root) if word else (UNEXPLAINED, None)
    steps = tuple(sorted((each.step for each in words), key=lambda step: step.at))
    return Explanation(train_id, at, link, moving, cause, root, message, steps, at.time, (), (), spell.reporter.number)


def explain(case: Case, causes: Sequence[Cause]) -> Explanation:
    causes = () if case.is_unseen else causes
    found = [(cause.name, chain) for cause in causes if (chain := cause.test(case, cause.within))]
    # What is certain to have come after another cause only followed from that, or changed nothing.
    first_by = min((chain.by for _, chain in found), default=inf)
    nothing = UNEXPLAINED, Chain(case.clear, case.reported, _NOTHING, [])
    name, chain = next((each for each in found if each[1].after <= first_by), nothing)
    words = words_of(case, None if name == UNEXPLAINED else name)
    if name == UNEXPLAINED and (word := deciding(words)):
        name, chain = word.cause, word.chain()
    if name == "link_timeout" and not chain.root:
        chain.root = next((each.root for each in words if each.root and each.root.kind == "zc_down"), None)
    spell, (at, link, _) = case.brake.spell, case.brake.reported
    latest = max((step.at.time for step in chain.steps), default=-inf)
    evidence = [*chain.steps, *(() if spell else _brake_steps(case, latest))]
    for word in reversed(words):
        evidence.insert(sum(step.at < word.step.at for step in evidence), word.step)
    message = _message(case, name, chain)
    message = _CONTRADICTED.filled(message=message) if any(word.contradicts for word in words) else message
    return Explanation(
        *(case.brake.train.id, at, spell.first.link if spell else link, case.was_moving, name, chain.root, message),
        evidence=tuple(evidence),
        began=min(chain.by if chain.began is None else chain.began, at.time),
        follows=chain.follows,
        zc_links=case.zc_links,
        train_number=case.reporter.number if case.reporter else None,
    )


def _message(case: Case, name: str, chain: Chain) -> Text:
    site, front = case.line.site, front_of(case.brake.reported.what)
    time = Text.same(f"{Clock(case.reported)}")
    is_there = not (case.brake.spell or case.is_unseen) and case.reported - case.clear <= HOLE_S
    if site.map and front and front.section in site.map.sections and is_there:
        time = _TIME_AND_PLACE.filled(time=time, place=site.place(*front))
    words = {"train": case.train.name, "time": time, "clear": Clock(case.clear), "why": chain.summary}
    if case.is_unseen:
        return _BRAKED_BY.filled(**words | {"why": _NOT_SEEN if name == UNEXPLAINED else chain.summary})
    if case.was_moving:
        return (_BRAKED_IN_GAP if case.reported - case.clear > HOLE_S else _BRAKED).filled(**words)
    braked = _AT_A_STAND.filled(**words)
    return braked if name == UNEXPLAINED else _AT_A_STAND_FOR.filled(braked=braked, why=chain.summary)


def _brake_steps(case: Case, latest: float) -> Iterator[Step]:
    """Where a slower link showed the cause, the brake is shown by a report that is no earlier."""
    braking = [each for each in case.reports if each.at >= case.brake.reported.at and is_braking(each.what)]
    at, _, report = next((each for each in braking if each.time >= latest), case.brake.reported)
    yield Step(at, _REPORTS.filled(train=case.train.name, speed=kmh(report.speed)))
    reasons = (each for each in case.infos if at.time <= each.time <= at.time + LAG_S and is_braking(each.what))
    if (given := next(reasons, None)) and given.what.emergency_brake_reason not in _NO_REASON:
        yield Step(given.at, _REASON.filled(reason=given.what.emergency_brake_reason))
