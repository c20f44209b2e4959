"""One direction between two devices: its networks, and when they or the whole link fall silent."""

from __future__ import annotations

from collections import deque
from collections.abc import Hashable
from itertools import pairwise
from math import inf
from string import ascii_uppercase
from typing import TYPE_CHECKING, Any, NamedTuple

from railgram.analysis.changes.cbtc.networks import Route, name_networks
from railgram.analysis.check.facts import Fact, Flow
from railgram.analysis.check.ledger import Clock, Entry, Place
from railgram.analysis.check.measures import Measures
from railgram.captures.site import Device
from railgram.captures.site import Link as SiteLink
from railgram.protocols.rssp1.config import NETWORK_DOWN_MS, TIMEOUT_MS
from railgram.schema.codec import Voice
from railgram.support.findings import Language, Text

if TYPE_CHECKING:
    from railgram.analysis.check.lane import Lane
    from railgram.analysis.check.packets import Packets
    from railgram.analysis.check.state import State

MAX_NETWORKS = 4
USUAL_TIMEOUT_S = 6.0
DELAY_WARNING_S = 0.5
_MAX_OUTAGES = 1000
_MAX_FLOWS = 64
_FEWEST_FRAMES = 4
_NO_REMARK = Text("", "")
_TO_THE_END = Text(" to the end of the capture", "，直至抓包结束")
_TO_ITS_END = Text(" to the link's end", "，直至链路结束")
_SO_FAR = Text(" so far", "，且仍在持续")
_SAFETY_LAYER = Text(", so RSSP-I lost its alignment", "，RSSP-I因此失去时序同步")


class Silence(NamedTuple):
    start: float
    end: float


class Network:
    __slots__ = (
        "counts",
        "first",
        "flows",
        "heard",
        "link",
        "measures",
        "noticed",
        "origin",
        "outages",
        "place",
        "slot",
    )

    def __init__(self, link: Link, slot: int, place: Hashable, fact: Fact) -> None:
        self.link, self.slot, self.place = link, slot, place
        self.origin: Place = fact[:2]
        self.flows: list[Flow] = []
        self.first = self.heard = fact[1]
        self.noticed: Place | None = None
        """Where it was first seen to be down, while it is."""
        self.outages: list[Silence] = []
        self.measures = Measures()
        self.counts = False
        """It has carried an active unit's data."""

    @property
    def name(self) -> str:
        """The site file's, or else a letter by rising subnet."""
        networks = sorted(self.link.networks, key=lambda network: str(network.place))
        routes = [_route(network.flows[0]) for network in networks]
        names = name_networks([route for route in routes if route.peer_address])
        letters = [names.get(route, "") for route in routes]
        place = networks.index(self)
        return self.flows[0].network or (
            letters[place] if len({*letters} - {""}) == len(letters) else ascii_uppercase[place]
        )

    def takes(self, flow: Flow, place: Hashable) -> bool:
        """The two units of a device are on one network if each talks to the same peer from the same subnet."""
        if flow.network or self.flows[0].network:
            return flow.network == self.flows[0].network
        ends = _addresses(flow)
        return place == self.place and any(
            any(a == b for a, b in pairs) and all(_subnet(a) == _subnet(b) for a, b in pairs)
            for pairs in (list(zip(ends, _addresses(known), strict=True)) for known in self.flows)
        )


def _addresses(flow: Flow) -> tuple[str, str]:
    return (flow.source.address, flow.destination.address) if flow.source and flow.destination else ("", "")


def _route(flow: Flow) -> Route:
    return Route(*_addresses(flow), flow.vlans, flow.network)


def _subnet(address: str) -> str:
    return address.rpartition("." if "." in address else ":")[0]


class Link:
    def __init__(self, state: State, protocol: str, fact: Fact) -> None:
        self.state, self.protocol = state, protocol
        self.first: Place = fact[0], fact[1]
        self.ends: dict[str, tuple[int, int]] = {}
        """Source and destination by each way of numbering devices: `id`, `address` (RSSP-I) and `rssp2_id`."""
        self.roles: tuple[str, str] | None = None
        self.interface: int | None = None
        self.details: dict[str, Any] = {}
        self.reverse: Link | None = None
        self.merged_into: Link | None = None
        self.ignored = False
        self.networks: list[Network] = []
        self.lanes: list[Lane] = []
        """Those over UDP."""
        self.recent: deque[Fact] = deque(maxlen=state.frames_kept)
        self.before_silence: list[Fact] = []
        self.excuses: deque[tuple[float, int | None]] = deque(maxlen=4096)
        """Frames that came but could not be counted, with their number if it can be read."""
        self.late: deque[tuple[float, float, float]] = deque(maxlen=64)
        """From, to, and the greatest lateness."""
        self.followers: dict[Any, None] = {}
        """Each has `flush`, which decides all that is open."""
        self.packets: Packets | None = None
        self.messages = 0
        self.deleted = 0
        self.refused = self.aligning = self.calm_until = -inf
        self.regular = self.sporadic = False
        """Nothing obliges it to send, so silence counts only if it has been regular."""
        self.measures = Measures()
        self.cycle = self._interval = 0.0
        self.silences: list[Silence] = []
        self.heard = inf
        """When its last valid frame came; infinite while no frame is due."""
        self.cyclic = True
        self.broken_off = False
        """Its connection ended for a fault, so the silence that follows counts."""
        self.noticed: Place | None = None
        self.last = fact[1]
        self.set_limits()

    def set_limits(self, timer: str = "link_timeout", default: float | None = None) -> None:
        site, own = self.state.site, self._site_link()
        usual = TIMEOUT_MS / 1000 if self.protocol == "rssp1" else USUAL_TIMEOUT_S
        self.timeout = site.timer(timer, default or usual, own)
        # Under a CBTC interface, RSSP-I's shorter timeout still runs, unless the site file speaks for the link.
        self.patience = (
            min(self.timeout, usual) if self.protocol == "rssp1" and not site.timer(timer, 0, own) else self.timeout
        )
        self.network_limit = site.timer("network_down", NETWORK_DOWN_MS / 1000, own)
        self.delay_warning = site.timer("delay_warning", DELAY_WARNING_S, own)

    def _site_link(self) -> SiteLink | None:
        if not self.state.site.links:
            return None
        ids = self.ends.get("id", (None, None))
        return self.state.site.link(self.device(0) or ids[0], self.device(1) or ids[1])

    def device(self, end: int) -> Device | None:
        site = self.state.site
        lookups = {"id": site.device, "address": site.rssp1_device, "rssp2_id": site.rssp2_device}
        found = (lookup(self.ends[kind][end]) for kind, lookup in lookups.items() if kind in self.ends)
        by_address = (site.device_at(_addresses(network.flows[0])[end]) for network in self.networks)
        return next(filter(None, found), None) or next(filter(None, by_address), None)

    def end_name(self, end: int, lang: Language) -> str:
        if device := self.device(end):
            return device.say(lang)
        if "id" in self.ends:
            role = self.roles[end] if self.roles else ""
            role = Text("train", "列车").say(lang) if role == "VOBC" else role
            return f"{role} {Voice().identify('', self.ends['id'][end])}".strip()
        for kind, digits in (("address", 4), ("rssp2_id", 6)):
            if kind in self.ends:
                return f"0x{self.ends[kind][end]:0{digits}X}"
        flow = self.networks[0].flows[0] if self.networks else None
        return str((flow and (flow.source, flow.destination)[end]) or "?")

    def name(self, lang: Language) -> str:
        return f"{self.end_name(0, lang)} > {self.end_name(1, lang)}"

    def muted(self, entry: Entry) -> bool:
        return self.ignored and entry.code.startswith("link.")

    def network(self, fact: Fact, port: int | None) -> Network:
        """`port` is the one that stays the same when a connection is opened again."""
        flow = fact[2]
        place = flow.vlans, flow.interface, port
        network = next((network for network in self.networks if network.takes(flow, place)), None)
        if network is None and len(self.networks) < MAX_NETWORKS:
            self.networks.append(network := Network(self, len(self.networks), place, fact))
        network = network or self.networks[-1]
        if flow not in network.flows:
            network.flows.append(flow)
            if len(network.flows) > _MAX_FLOWS:
                network.measures.retransmissions += network.flows.pop(1).tcp.retransmissions
        self.state.active[self] = None
        return network

    def carried(self, network: Network, fact: Fact) -> None:
        """Any frame at all, sound or not."""
        if fact[1] - network.heard > self.network_limit:
            self.network_back(network, fact)
        network.heard = fact[1]
        self.recent.append(fact)

    def refuse(self, time: float, number: int | None) -> None:
        """A frame came spoiled, so its number is not missing."""
        self.refused = time
        self.excuses.append((time, number))

    def network_back(self, network: Network, fact: Fact) -> None:
        self.state.active[self] = None
        if (network.noticed or self._is_down(network, fact[1])) and not fact[2].missed(network.heard, fact[1]):
            self._outage(
                network,
                network.noticed or self._first_after(network.heard + self.network_limit, fact),
                fact[1],
                _NO_REMARK,
            )
        network.noticed = None

    def _is_down(self, network: Network, now: float) -> bool:
        """Only the time in which other networks kept up the link's rhythm counts."""
        if len(self.networks) < 2 or not network.counts or self.messages < _FEWEST_FRAMES:
            return False
        times = sorted(
            {fact[1] for fact in self.recent if network.heard < fact[1] <= now and fact[2] not in network.flows}
        )
        interval = self.interval()
        steps = (later - earlier for earlier, later in pairwise([network.heard, *times, now]))
        carried = sum(step for step in steps if step <= max(2.5 * interval, 1.0))
        # With a slow cycle, one lost frame would already be an outage.
        return carried > max(self.network_limit, 2.5 * interval) and len(times) > 1

    def interval(self) -> float:
        """The usual time between two frames."""
        self._interval = max((follower.interval() for follower in self.followers), default=0.0) or self._interval
        return self._interval

    def _outage(self, network: Network, place: Place, end: float, remark: Text) -> None:
        ongoing = remark is _SO_FAR
        if not ongoing and len(network.outages) < _MAX_OUTAGES:
            network.outages.append(Silence(network.heard, end))
        values: dict[str, Any] = {"seconds": end - network.heard, "since": Clock(network.heard), "remark": remark}
        self.state.ledger.add("link.network_down", self, place, network=network, ongoing=ongoing, **values)

    def watch(self, fact: Place) -> None:
        """Called as time passes, so that a silence is placed at the frame where it reached its limit."""
        now = fact[1]
        if now - self.heard <= self.timeout:
            self.noticed = None
        elif not self.noticed:
            self.noticed = fact[0], now
            self._remember()
            self._silent(self.noticed, now, _SO_FAR)
        latest = self.recent[-1][1] if self.recent else now
        due = [network.heard + self.network_limit for network in self.networks if not network.noticed]
        self.calm_until = min([now + self.network_limit, self.heard + self.timeout, *due])
        for network in self.networks:
            silent = latest - network.heard > self.network_limit and now - latest < self.network_limit
            if silent and not network.noticed and self._is_down(network, latest):
                network.noticed = self._first_after(network.heard + self.network_limit)
                self._remember()
                self._outage(network, network.noticed, latest, _SO_FAR)

    def _first_after(self, time: float, otherwise: Place | None = None) -> Place:
        return next((fact for fact in self.recent if fact[1] > time), otherwise or self.first)[:2]

    def _remember(self) -> None:
        """A silence is reported when it ends, by which time the frames before it may be gone from `recent`."""
        for link in (self, self.reverse or self):
            if len(link.before_silence) < 64:
                link.before_silence += list(link.recent)[-16:]

    def resumed(self, fact: Fact) -> None:
        """A valid frame, after a longer wait than `patience`."""
        self._silent(self.noticed or fact, fact[1], _NO_REMARK)
        self.noticed = None

    def release(self, place: Place) -> None:
        """An orderly end, after which no frame is due. A receiver that counts cycles may give up one early."""
        if place[1] - self.heard > max(self.timeout - self.interval(), 0.9 * self.timeout):
            self._silent(self.noticed or place, place[1], _NO_REMARK, reached=True)
        self.heard, self.noticed = inf, None

    def _silent(self, place: Place, end: float, remark: Text, *, reached: bool = False) -> None:
        start, interval = self.heard, self.interval()
        irregular = self.sporadic and self.interface is None and not self.regular
        if not self.cyclic or irregular or (1.5 * interval > self.patience and end - start < 2.5 * interval):
            return
        flows = [flow for network in self.networks for flow in network.flows]
        if any(flow.missed(start, end) for flow in flows) or (self.packets and self.packets.was_heard(start, end)):
            return
        values: dict[str, Any] = {"seconds": end - start, "since": Clock(start), "timeout": self.timeout}
        if end - start <= self.timeout and not reached:
            if start < self.aligning <= end:
                return
            values |= {"severity": "warning", "timeout": self.patience}
            remark = _SAFETY_LAYER
        if remark is not _SO_FAR and len(self.silences) < _MAX_OUTAGES:
            self.silences.append(Silence(start, end))
        self.state.ledger.add("link.timeout", self, place, ongoing=remark is _SO_FAR, remark=remark, **values)

    def rest(self) -> None:
        """Decide all that waits, and free what a link that has long been idle need not hold."""
        self.interval()
        for follower in list(self.followers):
            follower.flush()
        self.last = max((network.heard for network in self.networks), default=self.last)

    def finish(self, end: Place) -> None:
        closes = [flow.tcp.closed(end[1]) for network in self.networks for flow in network.flows[-1:]]
        fins = [closed[0] for closed in closes if closed and closed[1] == "fin" and closed[0] >= self.last]
        if fins and not self.broken_off:
            self.release((end[0], max(fins)) if not self.noticed else (self.noticed[0], max(fins)))
        if end[1] - self.heard > self.timeout and len(self.recent) > _FEWEST_FRAMES:
            self._silent(self.noticed or end, end[1], _TO_THE_END)
        for network in self.networks:
            brief = network.measures.frames < _FEWEST_FRAMES and network.first > self.first[1] + self.network_limit
            if not brief and (network.noticed or self._is_down(network, self.last)):
                remark = _TO_THE_END if end[1] - self.last < self.network_limit else _TO_ITS_END
                self._outage(network, network.noticed or self.recent[-1], self.last, remark)
