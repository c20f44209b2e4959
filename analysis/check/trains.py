"""Each train: its emergency brakes and why, and the run that the report draws."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf
from typing import TYPE_CHECKING, Any, NamedTuple

from railgram.analysis.check.facts import Fact, with_twins
from railgram.analysis.check.ledger import Clock
from railgram.analysis.check.link import Link, Network
from railgram.protocols.cbtc.codes import BrakeState
from railgram.protocols.cbtc.zc_vobc import TrainControl
from railgram.support.findings import Language, Text

if TYPE_CHECKING:
    from railgram.analysis.changes.knowledge import Knowledge
    from railgram.analysis.changes.model import Event
    from railgram.analysis.check.state import State
    from railgram.captures.records import Record

MAX_POINTS = 1500
_ONE_BRAKE_S = 5.0
_BEFORE_S, _AFTER_S = 25.0, 3.0
_FREE_STORIES, _MESSAGES_A_STORY = 20, 20_000
_MAX_BRAKES_APART = 2000
_BRAKED = Text("{} braked at {}", "{}于 {} 紧急制动")


class Point(NamedTuple):
    time: float
    speed: int
    section: int
    offset: int
    direction: int
    end_section: int
    end_offset: int
    braking: bool


@dataclass(slots=True, eq=False)
class Train:
    links: dict[Link, bool] = field(default_factory=dict)
    """Those on which it reports, and whether it last reported a brake there."""
    braking: bool | None = None
    braked: float = -inf
    moving: bool = False
    stop_state: int | None = None
    told_by: Link | None = None
    zc: int = 0
    authorities: dict[int, tuple[int, int, float]] = field(default_factory=dict)
    points: list[Point] = field(default_factory=list)
    spacing: float = 0.25


class Trains:
    def __init__(self, state: State, *, draw: bool) -> None:
        self._state, self._draw = state, draw
        self.trains: dict[int, Train] = {}
        self._brakes: list[tuple[Train, Link, Fact, bool]] = []
        self._stories = self._count = 0

    def _train(self, number: int) -> Train:
        return self.trains.get(number) or self.trains.setdefault(number, Train())

    def stop_state(self, number: int, now: float) -> int | None:
        """None unless the train is still reporting."""
        train = self.trains.get(number)
        return train.stop_state if train and train.told_by and abs(now - train.told_by.heard) < 1.5 else None

    def authority(self, link: Link, message: TrainControl, fact: Fact) -> None:
        if self._draw:
            zc, number = link.ends["id"]
            self._train(number).authorities[zc] = message.protection_section, message.protection_offset, fact[1]

    def report(self, link: Link, message: Any, fact: Fact) -> None:
        """A train tells several devices the same, each with its own delay. The first to hear of a change counts."""
        train, braking = self._train(link.ends["id"][0]), message.emergency_brake_state == BrakeState.APPLIED
        if train.links.get(link) != braking:
            if braking and train.braking is False and fact[1] - train.braked > _ONE_BRAKE_S:
                train.braked = fact[1]
                self._brakes.append((train, link, fact, train.moving or message.speed > 0))
                self._state.waiting[self] = None
            train.links[link] = train.braking = braking
        train.moving, train.stop_state, train.told_by = message.speed > 0, message.stop_state, link
        if self._draw:
            self._plot(train, message, fact[1])

    def _plot(self, train: Train, message: Any, time: float) -> None:
        """A long run is thinned, but keeps the moments at which a brake came on or off."""
        train.zc = getattr(message, "controlling_zc_id", train.zc)
        points, braking = train.points, bool(train.braking)
        if points and time - points[-1].time < train.spacing and braking == points[-1].braking:
            return
        given = train.authorities.get(train.zc) or max(train.authorities.values(), key=lambda a: a[2], default=None)
        end = (
            given[:2]
            if given
            else (getattr(message, "protection_section", 0), getattr(message, "protection_offset", 0))
        )
        front = message.max_front_section, message.max_front_offset
        points.append(Point(time, message.speed, *front, message.direction, *end, braking))
        if len(points) > MAX_POINTS:
            train.spacing = max(2 * train.spacing, (time - points[0].time) / MAX_POINTS)
            edges = [n for n in range(1, len(points)) if points[n].braking != points[n - 1].braking][: MAX_POINTS // 4]
            points[:] = [points[n] for n in sorted({*range(0, len(points), 2), *edges})]

    def settle(self, now: float) -> bool:
        while self._brakes and now - self._brakes[0][2][1] >= _AFTER_S:
            train, link, fact, moving = self._brakes.pop(0)
            self._count += 1
            story = self._story(train, link, fact)
            apart = self._count if self._count <= _MAX_BRAKES_APART else None
            self._state.ledger.add(
                "train.emergency_brake", link, fact, severity=None if moving else "info", apart=apart, story=story
            )
        return bool(self._brakes)

    def _story(self, train: Train, link: Link, fact: Fact) -> Text:
        """Decoding all that a train said is slow, so a capture that is mostly brakes gets no story for some."""
        messages = sum(each.messages for each in self._state.links.values())
        if self._stories < _FREE_STORIES + messages / _MESSAGES_A_STORY:
            self._stories += 1
            if story := self._explained(link.ends["id"][0], fact):
                return story
        languages: tuple[Language, ...] = ("en", "zh")
        return Text(*(_BRAKED.say(lang).format(link.end_name(0, lang), Clock(fact[1])) for lang in languages))

    @cached_property
    def _knowledge(self) -> Knowledge:
        from railgram.analysis.changes.cbtc.vocabulary import CbtcVocabulary
        from railgram.analysis.changes.knowledge import load_knowledge

        return load_knowledge(CbtcVocabulary(self._state.site))

    def _explained(self, number: int, brake: Fact) -> Text | None:
        """Replay the train's last frames to the engine of `changes`."""
        from railgram.analysis.changes import EventFinder

        links = [link for link in self._state.links.values() if number in link.ends.get("id", ()) and link.recent]
        records = [record for link in links for record in self._records(link, brake[1])]
        finder = EventFinder(self._state.site, self._knowledge)
        events = finder.events(sorted(records, key=lambda record: (record.time_ns, record.frame)))
        brakes = [event for event in events if event.name == "emergency_brake"]
        event = min(brakes, key=lambda event: abs(event.time - brake[1]), default=None)
        if event is None or abs(event.time - brake[1]) > _ONE_BRAKE_S:
            return None
        _backdate(event, [network for link in links if link.roles and "ZC" in link.roles for network in link.networks])
        return Text(finder.wording("en").message(event), finder.wording("zh").message(event))

    def _records(self, link: Link, time: float) -> list[Record]:
        """Its last frames before a silence are kept, and a network that has long been down is made known."""
        facts = with_twins(link.recent)
        start = next((n for n, fact in enumerate(facts) if fact[1] >= time - _BEFORE_S), len(facts))
        if start == len(facts) and not link.cyclic:
            return []
        facts = facts[max(start - 16, 0) :]
        names = {flow: name for network in link.networks for name in [network.name] for flow in network.flows}
        records = [self._state.record(fact) for fact in facts]
        for record, fact in zip(records, facts, strict=True):
            record.network = names.get(fact[2])
        absent = [n for n in link.networks if _down_since(n, facts[0][1]) is not None and n.flows[0].source]
        known = [
            replace(records[0], source=n.flows[0].source, destination=n.flows[0].destination, network=n.name)
            for n in absent
        ]
        return known + records


def _down_since(network: Network, time: float) -> float | None:
    if network.noticed and network.heard <= time:
        return network.heard
    return next((start for start, end in network.outages if start <= time < end), None)


def _backdate(event: Event, networks: list[Network]) -> None:
    """The replay cannot show an outage's start if that was before it."""
    for context in event.context:
        if context.name == "network_down":
            change = context.change
            starts = (_down_since(n, change.time + 1) for n in networks if n.name == change.get("network"))
            change.time = min([change.time, *(start for start in starts if start is not None)])
