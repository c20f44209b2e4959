"""One sender's frames on one flow, and the copies among them, which need no more thought."""

from __future__ import annotations

from math import nan
from typing import TYPE_CHECKING, Any

from railgram.analysis.check.facts import Fact, Flow
from railgram.analysis.check.link import Network
from railgram.analysis.check.rhythm import NETWORKS

if TYPE_CHECKING:
    from railgram.analysis.check.order import Order


class Lane:
    __slots__ = ("bit", "column", "context", "flow", "joined_at", "last", "link", "network", "order", "origin")

    def __init__(self, order: Order, network: Network, fact: Fact, bit: int) -> None:
        self.origin, self.joined_at = fact[:2], order.top or 0
        self.order, self.link, self.network, self.flow, self.bit = order, order.link, network, fact[2], bit
        self.column = NETWORKS + network.slot
        self.last: int | None = None
        self.context: Any = None

    def is_copy(self, number: int, identity: int, fact: Fact) -> bool:
        """Call for every frame. True if another lane has already brought this very one, as is normal."""
        time, network, link = fact[1], self.network, self.link
        if time - network.heard > link.network_limit:
            link.network_back(network, fact)
        network.heard = time
        link.recent.append(fact)
        arrival = self.order.window.get(number)
        if arrival is None or arrival[1] != identity or arrival[0] & self.bit:
            return False
        arrival[0] |= self.bit
        if arrival[self.column] is nan:
            arrival[self.column] = time
        self.last = number
        return True

    def takes_twin(self, twin: tuple[int, float, Flow]) -> bool:
        """Of the frame that it has just brought. False if the twin must be looked at like any other frame."""
        order, time = self.order, twin[1]
        other = order.lanes.get(twin[2])
        if other is None or other.network is self.network or time - other.network.heard > self.link.network_limit:
            return False
        arrival = order.arrivals[-1]
        arrival[0] |= other.bit
        other.network.heard = arrival[other.column] = time
        other.last = self.last
        return True
