"""The devices at the ends of links, and when each link was silent or closed."""

from __future__ import annotations

from collections import defaultdict, deque
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from railgram.analysis.links import events
from railgram.analysis.links.frames import Moment
from railgram.analysis.links.link import DESTINATION, SOURCE, Link
from railgram.analysis.links.networks import Network
from railgram.support.findings import Text

TOGETHER_S = 3.0
"""Links that one failure stops fall silent within this: each has its own cycle, and TCP sends on for a moment."""
_QUIET_S = 1.25
_KEPT, _MAX_STOPS = 8, 100


@dataclass(eq=False)
class Device:
    """Its links have its networks and its standby unit."""

    role: str
    """VOBC, ZC, CI or ATS; for a link that carries no CBTC packets, its protocol's title."""
    id: int | None
    sends: list[Link] = field(default_factory=list)
    receives: list[Link] = field(default_factory=list)
    stops: deque[float] = field(default_factory=lambda: deque(maxlen=_MAX_STOPS))
    """When it fell silent on all its links."""

    @property
    def name(self) -> Text:
        link, end = (self.sends[0], SOURCE) if self.sends else (self.receives[0], DESTINATION)
        return end_name(link, end)

    def sends_to(self, role: str) -> list[Link]:
        return [link for link in self.sends if link.roles and link.roles[DESTINATION] == role]

    def receives_from(self, role: str) -> list[Link]:
        return [link for link in self.receives if link.roles and link.roles[SOURCE] == role]

    def is_quiet(self, now: float) -> bool:
        """Whether no link has had a valid frame from it for more than any cycle."""
        return all(link.heard == inf or now - link.heard > _QUIET_S for link in self.sends)


def end_name(link: Link, end: int) -> Text:
    return Text(link.end_name(end, "en"), link.end_name(end, "zh"))


@dataclass(slots=True, eq=False)
class Silence:
    """Of one direction."""

    link: Link
    since: float
    last_valid: Moment
    until: float = inf
    confirmed: bool = False
    """It reached the timeout, and the tracker still stood by that when it was over."""

    def covers(self, start: float, end: float) -> bool:
        return self.since <= start and end <= self.until


class _Key(NamedTuple):
    """Numbers alone would not do: a ZC and a CI may have the same."""

    role: str
    id: int | None
    address: str = ""


class Devices:
    def __init__(self) -> None:
        self._devices: dict[_Key, Device] = {}
        self._ends: dict[Link, tuple[Device, Device]] = {}
        self._unplaced: dict[Link, None] = {}
        """Links that are new, or whose packets have shown more of who their ends are."""
        self._silences: dict[Link, deque[Silence]] = defaultdict(lambda: deque(maxlen=_KEPT))
        self._releases: dict[Link, deque[events.Released]] = defaultdict(lambda: deque(maxlen=_KEPT))
        self._network_losses: dict[Network, tuple[events.NetworkDown, float]] = {}
        """The latest of each, with the time at which it ended."""

    def find(self, role: str, number: int) -> Device | None:
        self._place()
        return self._devices.get(_Key(role, number))

    def at(self, link: Link, end: int) -> Device:
        if (link := link.merged) not in self._ends:
            self._unplaced[link] = None
        self._place()
        return self._ends[link][end]

    def all(self) -> list[Device]:
        self._place()
        return [device for device in self._devices.values() if device.sends or device.receives]

    def silences(self, link: Link) -> list[Silence]:
        """Its last few."""
        return list(self._silences.get(link, ()))

    def silence_over(self, link: Link, start: float, end: float) -> Silence | None:
        return next((silence for silence in self.silences(link) if silence.covers(start, end)), None)

    def releases(self, link: Link) -> list[events.Released]:
        """The last few times that its sender ended the connection."""
        return list(self._releases.get(link, ()))

    def networks_down(self, link: Link, start: float, end: float) -> list[events.NetworkDown]:
        """Those of its networks that were down for all that time."""
        losses = filter(None, map(self._network_losses.get, link.networks))
        return [down for down, until in losses if down.since <= start and end <= until]

    def take(self, event: events.Event) -> None:
        match event:
            case events.Seen() | events.Identified() | events.Merged() if event.link.vital:
                self._unplaced[event.link] = None
            case events.Silent():
                self._silences[event.link].append(Silence(event.link, event.since, event.last_valid))
                self._look_at(self.at(event.link, SOURCE), event.since, event.time)
            case events.Outage() if silence := self._open(event.link):
                silence.confirmed = True
            case events.Resumed() | events.Reopened() if silence := self._open(event.link):
                silence.until = event.time
                too_long = event.time - silence.since > event.link.timeout
                if too_long and not silence.confirmed and isinstance(event, events.Resumed):
                    self._silences[event.link].pop()  # The tracker has found that only the capture lacked the frames.
            case events.Released():
                self._releases[event.link].append(event)
            case events.NetworkDown():
                self._network_losses[event.network] = event, inf
            case events.NetworkBack() if loss := self._network_losses.get(event.network):
                self._network_losses[event.network] = loss[0], event.time
            case events.ClockSteppedBack():
                self._silences.clear()
                self._releases.clear()

    @staticmethod
    def _look_at(device: Device, since: float, now: float) -> None:
        is_known = device.stops and abs(since - device.stops[-1]) <= TOGETHER_S
        if not is_known and device.is_quiet(now):
            device.stops.append(since)

    def _open(self, link: Link) -> Silence | None:
        silences = self._silences.get(link)
        return silences[-1] if silences and silences[-1].until == inf else None

    def _place(self) -> None:
        while self._unplaced:
            del self._unplaced[link := next(iter(self._unplaced))]
            if known := self._ends.pop(link, None):
                known[SOURCE].sends.remove(link)
                known[DESTINATION].receives.remove(link)
            if not link.merged_into:
                sender, receiver = self._ends[link] = self._device(link, SOURCE), self._device(link, DESTINATION)
                sender.sends.append(link)
                receiver.receives.append(link)

    def _device(self, link: Link, end: int) -> Device:
        if link.ids:
            key = _Key(link.roles[end] if link.roles else link.title, link.ids[end])
        elif link.addresses:
            key = _Key(link.title, link.addresses.ends[end])
        else:
            key = _Key(link.title, None, link.flows[0].addresses[end] if link.flows else "")
        return self._devices.get(key) or self._devices.setdefault(key, Device(key.role, key.id))
