"""A train leaves an ATS or a CI by going on to the next, and the capture need not show it say goodbye."""

from __future__ import annotations

from collections import defaultdict, deque

from railgram.analysis.links.link import DESTINATION, SOURCE, Link

_MOST_PEERS = 8


class Successors:
    def __init__(self) -> None:
        self._uplinks: defaultdict[tuple[int, str], deque[Link]] = defaultdict(lambda: deque(maxlen=_MOST_PEERS))
        """By train, and by the role of the peer."""

    def add(self, link: Link) -> None:
        """Its roles have become known."""
        if key := _key(link):
            self._uplinks[key].append(link)

    def of(self, link: Link) -> Link | None:
        """For either direction of a silent link: the train's link with the next peer, if it seems to have gone there.

        It has not if the peer was the first to fall silent.
        """
        uplink = link if _key(link) else link.reverse
        if uplink is None or (key := _key(uplink)) is None or uplink.broken_off:
            return None
        if uplink.reverse and uplink.reverse.frames and uplink.reverse.last < uplink.last - 1.5 * _cycle(uplink):
            return None
        went_on = uplink.last + uplink.row.network_limit / 2
        others = (each for each in self._uplinks[key] if each.ids != uplink.ids)
        return next((each for each in others if each.cyclic and each.last > went_on), None)


def _key(link: Link) -> tuple[int, str] | None:
    if link.ids and link.roles in (("VOBC", "ATS"), ("VOBC", "CI")):
        return link.ids[SOURCE], link.roles[DESTINATION]
    return None


def _cycle(link: Link) -> float:
    return max(each.interval() for each in (link, link.reverse or link))
