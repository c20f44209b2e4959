"""Telling network A from network B when no site file does."""

from collections.abc import Collection
from ipaddress import ip_address
from string import ascii_uppercase
from typing import NamedTuple


class Route(NamedTuple):
    """The two addresses of a link on one network, and that network's name if the site file gives one."""

    peer_address: str
    own_address: str
    vlans: tuple[int, ...]
    network: str | None

    def __str__(self) -> str:
        return f"{self.own_address} - {self.peer_address}"


def name_networks(routes: Collection[Route]) -> dict[Route, str]:
    """Letters go to a link's subnets in rising order, or to its address pairs if all share one subnet."""
    groups = {route: _group(route, subnet=True) for route in sorted(routes, key=str)}
    if len(set(groups.values())) == 1:
        groups = {route: _group(route, subnet=False) for route in groups}
    order = sorted(set(groups.values()))
    return {route: route.network or ascii_uppercase[order.index(group) % 26] for route, group in groups.items()}


def _group(route: Route, *, subnet: bool) -> tuple[int, ...]:
    addresses = (ip_address(text) for text in (route.peer_address, route.own_address))
    numbers = (int(address) >> ((8 if address.version == 4 else 64) if subnet else 0) for address in addresses)
    return (*numbers, *route.vlans)
