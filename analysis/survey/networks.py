"""The networks of a capture, as conditions that sort its frames just as the link tracker has."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence
from ipaddress import ip_address, ip_network
from typing import NamedTuple

from railgram.analysis.links.frames import Flow
from railgram.analysis.links.link import SOURCE, Link
from railgram.support.datagrams import is_ip


class Networks(NamedTuple):
    key: str
    """`subnets`, `vlans` or `interfaces`."""
    values: dict[str, list[str | int]]
    """By name."""
    fits: bool
    """If not, they would join what the tracker keeps apart, or the reverse."""


def _subnet(flow: Flow) -> str:
    address = ip_address(flow.addresses[SOURCE])
    return str(ip_network((address, 24 if address.version == 4 else 64), strict=False))


_WAYS: tuple[tuple[str, Callable[[Flow], str | int | None]], ...] = (
    ("subnets", _subnet),
    ("vlans", lambda flow: next(filter(None, reversed(flow.route.vlans)), None)),
    ("interfaces", lambda flow: flow.route.interface),
    ("subnets", lambda flow: str(ip_network(flow.addresses[SOURCE]))),
)


def networks_of(links: Sequence[Link]) -> Networks:
    """By the first way that fits every link, or else by subnets."""
    links = [link for link in links if all(is_ip(flow.addresses[SOURCE]) for flow in link.flows)]
    tried = [_told_by(key, value_of, links) for key, value_of in _WAYS]
    return next((each for each in tried if each.fits), tried[0])


def _told_by(key: str, value_of: Callable[[Flow], str | int | None], links: Sequence[Link]) -> Networks:
    # A link with one network calls it A, whichever it is.
    telling = [link for link in links if len(link.networks) > 1] or links
    votes: dict[str | int | None, Counter[str]] = defaultdict(Counter)
    for network in (network for link in telling for network in link.networks):
        for flow in network.flows:
            votes[value_of(flow)][network.name] += 1
    names = {value: counts.most_common(1)[0][0] for value, counts in votes.items()}
    values: dict[str, list[str | int]] = {name: [] for name in sorted(set(names.values()))}
    for value in sorted(names, key=lambda value: (len(str(value)), str(value))):
        values[names[value]] += [] if value is None else [value]
    fits = None not in votes and all(_keeps_apart(link, lambda flow: names.get(value_of(flow))) for link in links)
    return Networks(key, values, fits)


def _keeps_apart(link: Link, name_of: Callable[[Flow], Hashable]) -> bool:
    names = [{name_of(flow) for flow in network.flows} for network in link.networks]
    return all(len(own) == 1 for own in names) and len(set[Hashable]().union(*names)) == len(names)
