"""Frames that are sound in themselves but belong to no link: EN 50159's insertion from a foreign source."""

from __future__ import annotations

from collections.abc import Iterable

from railgram.analysis.check.link import Link
from railgram.analysis.check.state import State

_FEW_FRAMES = 8
_SETTLED_S = 0.7


def judge_strangers(state: State) -> None:
    """A would-be link is foreign if it breaks in on an established one, and nobody answers it or knows of it."""
    kinds = {"rssp1": "address", "gal": "id"}
    links = [link for link in state.links.values() if link.protocol in kinds and link.messages and not link.ignored]
    by_end: dict[tuple[str, int, int], list[Link]] = {}
    for link in links:
        for end, number in enumerate(link.ends[kinds[link.protocol]]):
            by_end.setdefault((link.protocol, end, number), []).append(link)
        _judge_addresses(link)
    for link in links:
        source, destination = link.ends[kinds[link.protocol]]
        if link.reverse or (link.device(0) and link.device(1) and state.site.link(link.device(0), link.device(1))):
            continue
        hosts = (*by_end[link.protocol, 1, destination][:64], *by_end[link.protocol, 0, source][:64])
        host = next(
            (host for host in hosts if _breaks_in(link, host, host.ends[kinds[link.protocol]][1] == destination)), None
        )
        if host:
            stranger = f"{source:#06x} > {destination:#06x} ({link.networks[0].flows[0]})"
            link.ignored = True
            state.ledger.entries = {key: entry for key, entry in state.ledger.entries.items() if entry.link is not link}
            state.ledger.add("link.foreign_source", host, link.first, count=link.messages, stranger=stranger)


def _flows(link: Link) -> Iterable[object]:
    return {flow for network in link.networks for flow in network.flows}


def _breaks_in(link: Link, host: Link, same_receiver: bool) -> bool:
    if host.ignored or not host.first[1] + _SETTLED_S < link.first[1] <= host.last + host.timeout:
        return False
    same_flow, brief = bool({*_flows(link)} & {*_flows(host)}), link.messages <= _FEW_FRAMES
    stopped = link.last + max(2.5 * host.interval(), _SETTLED_S) < host.last
    if not same_receiver:
        return same_flow and brief and stopped
    known = link.state.site.rssp1_device if link.protocol == "rssp1" else link.state.site.device
    source, destination = link.ends["address" if link.protocol == "rssp1" else "id"]
    if known(source):
        return False
    return (
        same_flow
        or bool(known(destination))
        or (brief and stopped)
        or (host.reverse is not None and link.messages > _FEW_FRAMES)
    )


def _judge_addresses(link: Link) -> None:
    """A few frames under the link's own address, from an IP address that is not the sender's."""
    for lane in link.lanes:
        flow, order = lane.flow, lane.order
        if lane.last is None or order.top is None or lane.origin[1] < link.first[1] + _SETTLED_S:
            continue
        brief = 0 <= lane.last - lane.joined_at + 2 <= _FEW_FRAMES and order.top - lane.last > _FEW_FRAMES
        usual = (other for other in link.lanes if other.order is order and other.origin < lane.origin)
        if brief and any(o.flow.destination == flow.destination and o.flow.source != flow.source for o in usual):
            link.state.ledger.add("link.foreign_source", link, lane.origin, stranger=str(flow))
