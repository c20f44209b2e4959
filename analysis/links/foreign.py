"""Frames that are valid in themselves but belong to no link: EN 50159's insertion from a foreign source."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

from railgram.analysis.links.context import Context
from railgram.analysis.links.count import Count
from railgram.analysis.links.events import Fault
from railgram.analysis.links.link import DESTINATION, SOURCE, Link
from railgram.analysis.links.rows import NONE

_FEW_FRAMES = 8
_SETTLED_S = 0.7
_MOST_COMPARED = 64


def judge_foreign(context: Context, counts: Iterable[Count]) -> None:
    """For the counts of one protocol that has no connections, at the end.

    A would-be link is foreign if it breaks in on an established one, and nobody answers it or knows of it.
    """
    links: dict[Link, None] = {}
    for count in counts:
        if count.link.messages:
            links[count.link] = None
            _judge_addresses(context, count)
    by_end: defaultdict[tuple[int, int], list[Link]] = defaultdict(list)
    for link in links:
        for end, number in enumerate(_ends(link)):
            by_end[end, number].append(link)
    for link in links:
        if link.reverse or (link.device(SOURCE) and link.device(DESTINATION) and link.site_link()):
            continue
        source, destination = _ends(link)
        hosts = *by_end[DESTINATION, destination][:_MOST_COMPARED], *by_end[SOURCE, source][:_MOST_COMPARED]
        if host := next((host for host in hosts if _breaks_in(link, host)), None):
            link.foreign = True
            origin = f"{source:#06x} > {destination:#06x} ({link.networks[0].flows[0]})"
            context.emit(Fault(link.first, host, "link.foreign_source", {"origin": origin}, link.messages))


def _ends(link: Link) -> tuple[int, int]:
    return link.addresses.ends if link.addresses else link.ids or (0, 0)


def _breaks_in(link: Link, host: Link) -> bool:
    if host.foreign or not host.first.time + _SETTLED_S < link.first.time <= host.last + host.timeout:
        return False
    same_flow, brief = not {*link.flows}.isdisjoint(host.flows), link.messages <= _FEW_FRAMES
    stopped = link.last + max(2.5 * host.interval(), _SETTLED_S) < host.last
    if _ends(host)[DESTINATION] != _ends(link)[DESTINATION]:
        return same_flow and brief and stopped
    if link.listed_device(SOURCE):
        return False
    unanswered = host.reverse is not None and not brief
    return same_flow or bool(link.listed_device(DESTINATION)) or (brief and stopped) or unanswered


def _judge_addresses(context: Context, count: Count) -> None:
    """A few frames under the link's own address, from an IP address that is not the sender's."""
    link, top = count.link, count.row.top
    lanes = [lane for lane in count.lanes.values() if lane.flow.route.transport == "udp"]
    for lane in lanes:
        flow, last = lane.flow, lane.row.last
        if NONE in (last, top) or lane.first.time < link.first.time + _SETTLED_S:
            continue
        brief = 0 <= last - lane.joined_at + 2 <= _FEW_FRAMES and top - last > _FEW_FRAMES
        usual = (other.flow for other in lanes if other.first < lane.first)
        if brief and any(other.destination == flow.destination and other.source != flow.source for other in usual):
            context.fault("link.foreign_source", link, lane.first, origin=str(flow))
