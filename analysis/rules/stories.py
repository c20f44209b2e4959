"""What led up to a brake, as `changes` tells it from the train's last frames."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from railgram.analysis.links.frames import Moment
from railgram.analysis.links.link import SOURCE, Link
from railgram.analysis.links.networks import Network
from railgram.analysis.links.tracker import LinkTracker
from railgram.analysis.rules.catalogue import Clock
from railgram.captures.records import Record
from railgram.captures.site import Site
from railgram.support.findings import Language, Text

if TYPE_CHECKING:
    from railgram.analysis.changes.knowledge import Knowledge
    from railgram.analysis.changes.model import Event

ONE_BRAKE_S = 5.0
_BEFORE_S = 25.0
_FREE_STORIES, _MESSAGES_A_STORY = 20, 20_000
_BRAKED = Text("{} braked at {}", "{}于 {} 紧急制动")


class Stories:
    def __init__(self, tracker: LinkTracker, site: Site) -> None:
        self._tracker, self._site = tracker, site
        self._told = 0

    def of_brake(self, link: Link, at: Moment) -> Text:
        """Decoding all that a train said is slow, so a capture that is mostly brakes gets no story for some."""
        links = self._tracker.links
        if link.ids and self._told < _FREE_STORIES + sum(each.messages for each in links) / _MESSAGES_A_STORY:
            self._told += 1
            if story := self._replayed([each for each in links if link.ids[SOURCE] in (each.ids or ())], at.time):
                return story
        languages: tuple[Language, ...] = ("en", "zh")
        return Text(*(_BRAKED.say(lang).format(link.end_name(SOURCE, lang), Clock(at.time)) for lang in languages))

    @cached_property
    def _knowledge(self) -> Knowledge:
        from railgram.analysis.changes.cbtc.vocabulary import CbtcVocabulary
        from railgram.analysis.changes.knowledge import load_knowledge

        return load_knowledge(CbtcVocabulary(self._site))

    def _replayed(self, links: list[Link], time: float) -> Text | None:
        from railgram.analysis.changes import EventFinder

        records = [record for link in links for record in self._records(link, time)]
        finder = EventFinder(self._site, self._knowledge)
        events = finder.events(sorted(records, key=lambda record: (record.time_ns, record.frame)))
        brakes = [event for event in events if event.name == "emergency_brake"]
        event = min(brakes, key=lambda event: abs(event.time - time), default=None)
        if event is None or abs(event.time - time) > ONE_BRAKE_S:
            return None
        _backdate(event, [network for link in links if link.roles and "ZC" in link.roles for network in link.networks])
        return Text(finder.wording("en").message(event), finder.wording("zh").message(event))

    def _records(self, link: Link, time: float) -> list[Record]:
        """Its last frames before a silence are kept, and a network that has long been down is made known."""
        frames = self._tracker.recent(link)
        start = next((n for n, frame in enumerate(frames) if frame.time >= time - _BEFORE_S), len(frames))
        if not frames or (start == len(frames) and not link.cyclic):
            return []
        frames = frames[max(start - 16, 0) :]
        names = {flow: network.name for network in link.networks for flow in network.flows}
        records = [replace(frame.record(), network=names.get(frame.flow)) for frame in frames]
        absent = [n for n in link.networks if _down_since(n, frames[0].time) is not None and n.flows[0].source]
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
