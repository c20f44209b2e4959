"""From a brake to its explanation."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from math import inf

from railgram.analysis.line.devices import end_name
from railgram.analysis.line.history import HOLE_S, Said
from railgram.analysis.line.model import Line
from railgram.analysis.line.trains import Brake, front_of, is_braking
from railgram.analysis.links import events
from railgram.analysis.links.link import SOURCE
from railgram.analysis.rules.catalogue import Clock
from railgram.analysis.rules.causes.book import UNEXPLAINED, Cause, load_causes
from railgram.analysis.rules.causes.case import LAG_S, Case
from railgram.analysis.rules.causes.evidence import Chain, Explanation, Step, identify, kmh
from railgram.protocols.cbtc import zc_zc
from railgram.support.findings import Text

_WAIT_S = 3.0
"""For slower links, and for TCP to show how a connection ended."""
_NO_REASON = (0, 0xFF)

_BRAKED = Text("{train} braked at {time}: {why}", "{train}于 {time} 紧急制动：{why}")
_BRAKED_IN_GAP = Text(
    "{train} braked between {clear} and {time}: {why}", "{train}于 {clear} 至 {time} 之间紧急制动：{why}"
)
_AT_A_STAND = Text(
    "{train} applied its emergency brake at a stand at {time}", "{train}于 {time} 在停稳状态下施加紧急制动"
)
_AT_A_STAND_FOR = Text("{braked}: {why}", "{braked}：{why}")
_BRAKED_BY = Text("{train} had braked by {time}: {why}", "{train}于 {time} 之前已紧急制动：{why}")
_TIME_AND_PLACE = Text("{time}, at {place}", "{time}（车头位于 {place}）")
_NOT_SEEN = Text("the capture lacks its reports from just before", "抓包中缺少该列车此前的报告")
_NO_LINKS = Text("its own links are not in the capture", "抓包不含该列车自身的链路")
_TRAIN = Text("train {id}", "列车 {id}")
_RELAYED = Text(
    "{zc} told its neighbour that {train} had its emergency brake applied, at {speed}",
    "{zc}告知相邻ZC：{train}已施加紧急制动，速度 {speed}",
)
_NOTHING = Text("nothing in the capture shows why", "抓包中未见原因")
_REPORTS = Text("{train} reported its emergency brake applied, at {speed}", "{train}报告已施加紧急制动，速度 {speed}")
_REASON = Text("it gave reason {reason:#04x}, which its owner defines", "列车给出的原因为 {reason:#04x}（由业主定义）")


class Explainer:
    """A listener to the line's tracker. It tells each brake a moment later, once the other links have shown it too."""

    def __init__(self, line: Line, tell: Callable[[Explanation], None]) -> None:
        self._line, self._tell, own = line, tell, line.site.table("causes")
        self._causes = load_causes(own) if own.raw else []
        """A mistake in the user's rules is told at once. Without any, most captures never need the rules."""
        self._waiting: deque[Brake] = deque()
        line.on_brake, line.on_relayed_brake = self._wait, self._relay

    def take(self, event: events.Event) -> None:
        if isinstance(event, events.ClockSteppedBack):
            self.settle(inf)
        self._line.take(event)

    def _wait(self, brake: Brake) -> None:
        self._causes = self._causes or load_causes(self._line.site.table("causes"))
        self._waiting.append(brake)
        self._line.tracker.call_at_ticks(self)

    def _relay(self, said: Said[zc_zc.Train]) -> None:
        at, link, train = said
        device = self._line.site.device(train.train_id)
        name = Text(device.say("en"), device.say("zh")) if device else _TRAIN.filled(id=identify(train.train_id))
        step = Step(at, _RELAYED.filled(zc=end_name(link, SOURCE), train=name, speed=kmh(train.speed)))
        message = _BRAKED_BY.filled(train=name, time=Clock(at.time), why=_NO_LINKS)
        self._tell(Explanation(train.train_id, at, link, True, UNEXPLAINED, None, message, (step,), at.time, (), ()))

    def settle(self, now: float) -> bool:
        while self._waiting and now - self._waiting[0].reported.time >= _WAIT_S:
            line, brake = self._line, self._waiting.popleft()
            unmapped = explain(Case(line.without_map(), brake), self._causes) if line.site.map else None
            self._tell(replace(explain(Case(line, brake), self._causes), unmapped=unmapped))
        return bool(self._waiting)


def explain(case: Case, causes: Sequence[Cause]) -> Explanation:
    causes = () if case.is_unseen else causes
    found = [(cause.name, chain) for cause in causes if (chain := cause.test(case, cause.within))]
    # What is certain to have come after another cause only followed from that, or changed nothing.
    first_by = min((chain.by for _, chain in found), default=inf)
    nothing = UNEXPLAINED, Chain(case.clear, case.reported, _NOTHING, [])
    name, chain = next((each for each in found if each[1].after <= first_by), nothing)
    at, link, _ = case.brake.reported
    evidence = (*chain.steps, *_brake_steps(case, max((step.at.time for step in chain.steps), default=-inf)))
    return Explanation(
        *(case.brake.train.id, at, link, case.was_moving, name, chain.root, _message(case, name, chain), evidence),
        began=min(chain.by if chain.began is None else chain.began, at.time),
        follows=chain.follows,
        zc_links=case.zc_links,
    )


def _message(case: Case, name: str, chain: Chain) -> Text:
    site, front = case.line.site, front_of(case.brake.reported.what)
    time = Text.same(f"{Clock(case.reported)}")
    if site.map and front and front.section in site.map.sections:
        time = _TIME_AND_PLACE.filled(time=time, place=site.place(*front))
    words = {"train": case.train.name, "time": time, "clear": Clock(case.clear), "why": chain.summary}
    if case.is_unseen:
        return _BRAKED_BY.filled(**words | {"why": _NOT_SEEN})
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
