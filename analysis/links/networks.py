"""The networks of a link, and telling network A from network B when no site file does."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from ipaddress import ip_address
from string import ascii_uppercase
from typing import NamedTuple

from railgram.analysis.links.frames import Flow, Moment
from railgram.analysis.links.rows import NetworkRow
from railgram.support.datagrams import is_ip

_MAX_FLOWS = 64


class Stretch(NamedTuple):
    start: float
    end: float


class Unit(NamedTuple):
    """One of a sender's two units (主备), in the role that it has in some frames."""

    name: str
    is_standby: bool


class Network:
    """One link's share of one network."""

    __slots__ = (
        *("_earlier_retransmissions", "dropped", "first", "flows", "name", "noticed", "outages", "place", "row"),
        *("slot", "standby_only", "units"),
    )

    def __init__(self, row: NetworkRow, slot: int, place: Hashable, first: Moment) -> None:
        self.row, self.slot, self.place, self.first = row, slot, place, first
        self.name = ""
        """The site file's, or else a letter by rising subnet, which can change when another network is seen."""
        self.flows: list[Flow] = []
        self.noticed: Moment | None = None
        """Where it was first seen to be down, while it is."""
        self.outages: list[Stretch] = []
        self.units: dict[str, set[str]] = {}
        """The sender's units that use it, where its frames name them, each with the addresses that it sends from."""
        self.standby_only = True
        self.dropped = 0.0
        """How many of the frames that it lacks the capture's own drops may account for."""
        self._earlier_retransmissions = 0
        row.heard = first.time

    @property
    def heard(self) -> float:
        """When it last carried a frame, valid or not."""
        return self.row.heard

    @property
    def retransmissions(self) -> int:
        return self._earlier_retransmissions + sum(flow.tcp.retransmissions for flow in self.flows)

    def takes(self, flow: Flow, place: Hashable) -> bool:
        """The two units of a device are on one network if each talks to the same peer from the same subnet."""
        if flow.route.network or self.flows[0].route.network:
            return flow.route.network == self.flows[0].route.network
        return place == self.place and any(
            any(a == b for a, b in pairs) and all(_subnet(a) == _subnet(b) for a, b in pairs)
            for pairs in (list(zip(flow.addresses, known.addresses, strict=True)) for known in self.flows)
        )

    def takes_other_unit(self, flow: Flow, place: Hashable, unit: str) -> bool:
        """A unit may send from a subnet of its own, and still reach the peer on this network."""
        known = self.flows[0]
        alike = place == self.place and _subnet(flow.addresses[1]) == _subnet(known.addresses[1])
        return alike and bool(self.units) and unit not in self.units and not flow.route.network

    def add(self, flow: Flow, unit: Unit | None) -> None:
        if unit and len(addresses := self.units.setdefault(unit.name, set())) < _MAX_FLOWS:
            addresses.add(flow.addresses[0])
        if flow not in self.flows:
            self.flows.append(flow)
            if len(self.flows) > _MAX_FLOWS:
                self._earlier_retransmissions += self.flows.pop(1).tcp.retransmissions


def name_networks(networks: Sequence[Network]) -> None:
    """Letters go to a link's subnets in rising order, or to its address pairs if all share one subnet."""
    for network in networks:
        network.name = network.flows[0].route.network or "standby"
    networks = [network for network in networks if not network.standby_only] or networks
    networks = sorted(networks, key=lambda network: str(network.place))
    flows, letters = [network.flows[0] for network in networks], list(ascii_uppercase[: len(networks)])
    if len(flows) > 1 and all(flow.source for flow in flows):
        groups = [_group(flow, subnet=True) for flow in flows]
        if len(set(groups)) == 1:
            groups = [_group(flow, subnet=False) for flow in flows]
        order = sorted(set(groups))
        names = [f.route.network or letters[order.index(group)] for f, group in zip(flows, groups, strict=True)]
        letters = names if len(set(names)) == len(names) else letters
    for network, flow, letter in zip(networks, flows, letters, strict=True):
        network.name = flow.route.network or letter


def _group(flow: Flow, *, subnet: bool) -> tuple[int, ...]:
    addresses = map(ip_address, filter(is_ip, flow.addresses))
    numbers = (int(address) >> ((8 if address.version == 4 else 64) if subnet else 0) for address in addresses)
    return (*numbers, *flow.route.vlans)


def _subnet(address: str) -> str:
    return address.rpartition("." if "." in address else ":")[0]
