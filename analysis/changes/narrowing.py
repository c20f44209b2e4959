"""`changes --where`: events are found in the whole capture, and then only those that the filter covers are shown."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

from railgram.analysis.changes.cbtc.vocabulary import ends_of
from railgram.analysis.changes.model import Change, Event, Key
from railgram.analysis.links import events as told
from railgram.analysis.links.link import Link
from railgram.analysis.links.tracker import LinkTracker
from railgram.analysis.where import Filter
from railgram.analysis.where.scope import Scope, Subject
from railgram.support.bounded import BoundedTable

_ENDS = ("train", "device", "peer")


def _ends(key: Key) -> Key:
    return tuple(part for part in key if part[0] in _ENDS)


class Narrowing:
    """An event is shown whole, with its context, if the filter covers any of it."""

    def __init__(self, where: Filter, tracker: LinkTracker) -> None:
        self._scope = Scope(where, tracker)
        self._by_ends: dict[Key, set[Link]] = defaultdict(set)
        self._by_frame: BoundedTable[int, Link] = BoundedTable()
        """For maintenance links, whose changes name the equipment that they are about."""
        self._unlisted: set[Link] = set()
        tracker.listeners.append(self._take)

    def chosen(self, events: Iterable[Event]) -> list[Event]:
        for link in [link for link in self._unlisted if link.flows]:
            self._unlisted.remove(link)
            ends = _ends(ends_of(link).key)
            for key in (ends, ends[:1]):
                self._by_ends[key].add(link)
        return [event for event in events if self._scope.covers(self._subject(event))]

    def _take(self, event: told.Event) -> None:
        if isinstance(event, told.Seen | told.Identified):
            self._unlisted.add(event.link)
        elif isinstance(event, told.LinkEvent) and not event.link.vital:
            self._by_frame[event.at.frame] = event.link

    def _subject(self, event: Event) -> Subject:
        changes = [event.trigger, *event.changes]
        links = {link for change in changes for link in self._links(change)}
        times, frames = [change.time for change in changes], [change.source.get("frame", 0) for change in changes]
        train = next((number for change in changes if isinstance(number := change.get("train"), int)), None)
        return Subject(list(links) or None, min(times), max(times), frames, event.severity, None, train)

    def _links(self, change: Change) -> Iterable[Link]:
        own = self._by_frame.get(change.source.get("frame", 0))
        return self._by_ends.get(_ends(change.key)) or ([own] if own else [])
