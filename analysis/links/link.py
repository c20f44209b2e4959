"""A link: one protocol in one direction between two devices, with all its networks and both units together."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from math import inf
from typing import NamedTuple, Protocol

from railgram.analysis.links.frames import Flow, Moment
from railgram.analysis.links.networks import Network, Stretch
from railgram.analysis.links.rows import NONE, LinkRow
from railgram.analysis.links.spreads import Spreads
from railgram.captures.site import Device, Site
from railgram.captures.site import Link as SiteLink
from railgram.schema.family import Family
from railgram.schema.summaries import Audience
from railgram.support.findings import Language, Text

SOURCE, DESTINATION = 0, 1
NETWORK_DOWN_S = 2.0
DELAY_WARNING_S = 0.5
_TRAIN = Text("train", "列车")


class Numbering(NamedTuple):
    """How a safety layer numbers devices."""

    name: str
    """As in the JSON keys `source_NAME` and `destination_NAME`."""
    digits: int
    kind: str
    """That of the fields which hold such numbers, as `Site.device_by` takes it."""


class Addresses(NamedTuple):
    numbering: Numbering
    ends: tuple[int, int]


class Lateness(NamedTuple):
    start: float
    end: float
    worst: float


class Uncounted(NamedTuple):
    """A frame that came but could not be counted, so that its number is not missing."""

    time: float
    number: int | None


class Counting(Protocol):
    """What a link needs of a count of its frames."""

    def interval(self) -> float: ...
    def measure(self) -> None: ...
    def flush(self) -> None: ...
    def restart(self) -> None: ...
    @property
    def latest_time(self) -> float: ...


class StandbyCount(Counting, Protocol):
    @property
    def frames(self) -> int: ...
    def stands_at(self, since: float) -> int | None: ...


@dataclass(eq=False, slots=True)
class Standby:
    """A unit while it is the standby. No receiver acts on its frames, so they are not among the link's messages."""

    name: str
    count: StandbyCount | None
    """None for a unit that has handed over, and has not been heard since."""
    missed: int = 0
    """Cycles that it left out, outside its silences."""
    first_missed: Moment | None = None
    noticed: Moment | None = None
    """Where it was found silent, while it is."""


class Receiving(Protocol):
    """What a link needs of the receiver that its latest valid frame went to."""

    @property
    def began(self) -> float: ...
    @property
    def time(self) -> float: ...
    def was_heard(self, start: float, end: float) -> bool: ...


class Link:
    vital = True
    """False if no train depends on it. A batch follower takes such a link, and none of its findings is an error."""

    def __init__(self, site: Site, row: LinkRow, number: int, family: Family, timeout: float, first: Moment) -> None:
        self.row, self.number, self.first = row, number, first
        self.protocol, self.title = family.name, family.title
        """Those of the family that is followed."""
        self.addresses: Addresses | None = None
        """Source and destination as its safety layer numbers them."""
        self.ids: tuple[int, int] | None = None
        """Source and destination as its packets name them."""
        self.roles: tuple[str, str] | None = None
        self.interface: int | None = None
        self.interface_name: str | None = None
        self.profile: str | None = None
        self.profile_basis: str | None = None
        """Like `profile`, that of its latest packet."""
        self.details: dict[str, str | list[int] | None] = {}
        """What else its family has learnt, by JSON key."""
        self.reverse: Link | None = None
        self.merged_into: Link | None = None
        self.foreign = False
        """It has proved to be an intruder on another link, and no link of its own."""
        self.networks: list[Network] = []
        self.deleted = self.deleted_in_silences = 0
        """Numbers that no network carried, and how many of those fell into an outage."""
        self.standby: Standby | None = None
        self.standbys: dict[str, Standby] = {}
        """Each unit that has been that, by name."""
        self.cycle = 0.0
        self.stride = 1
        """For how many cycles the active unit sends one frame."""
        self.spreads = Spreads()
        self.silences: list[Stretch] = []
        self.silent_since = inf
        """The start of the silence that was last told."""
        self.noticed: Moment | None = None
        """Where it was first seen to have timed out, while it has."""
        self.successor: Link | None = None
        """While it is silent: the link with the next ATS or CI, if its train seems to have gone on to that."""
        self.cyclic = True
        """False once it is being closed in good order, after which its silence is no news."""
        self.broken_off = False
        """Its connection ended for a fault, so the silence that follows counts."""
        self.sporadic = self.regular = False
        """Nothing obliges a sporadic link to send, so its silence counts only if it has been regular."""
        self.expects_answer = True
        self.copies_all = True
        """Each message goes on every network, so one that a network lacks was lost."""
        self.counts: dict[Counting, None] = {}
        self.receiver: Receiving | None = None
        self.uncounted: deque[Uncounted] = deque(maxlen=4096)
        self.late: deque[Lateness] = deque(maxlen=64)
        self.last_spoiled = self.aligning = -inf
        """When a frame last came spoiled, and when the ends last aligned their counters."""
        self.site, self._own_timeout, self._interval = site, timeout, 0.0
        row.heard, row.latest, row.latest_time, row.first = inf, NONE, first.time, first.time
        row.standby_heard = inf
        self.set_limits()

    def __repr__(self) -> str:
        return f"<{self.protocol} link {self.name('en')}>"

    @property
    def timeout(self) -> float:
        return self.row.timeout

    @property
    def heard(self) -> float:
        """When its last valid frame came; infinite while no frame is due."""
        return self.row.heard

    @property
    def frames(self) -> int:
        """Copies and damaged frames too, but not a mirror port's duplicates."""
        return self.row.frames

    @property
    def messages(self) -> int:
        """The active unit's new frames."""
        return self.row.messages

    @property
    def last(self) -> float:
        """When any frame of it last came."""
        return max((network.heard for network in self.networks), default=self.first.time)

    @property
    def flows(self) -> list[Flow]:
        return [flow for network in self.networks for flow in network.flows]

    @property
    def merged(self) -> Link:
        """Itself, unless it has proved to be another link seen on a second network."""
        return self.merged_into.merged if self.merged_into else self

    def interval(self) -> float:
        """The usual time between two frames."""
        self._interval = max((count.interval() for count in self.counts), default=0.0) or self._interval
        return self._interval

    def set_limits(self, timer: str = "link_timeout", default: float | None = None) -> None:
        site, own, row = self.site, self.site_link(), self.row
        row.timeout = row.shortest_timeout = site.timer(timer, default or self._own_timeout, own)
        # The safety layer's own timeout still runs under an application, unless the site file speaks for the link.
        if not site.timer(timer, 0, own):
            row.shortest_timeout = min(row.timeout, self._own_timeout)
        row.network_limit = site.timer("network_down", NETWORK_DOWN_S, own)
        row.delay_warning = site.timer("delay_warning", DELAY_WARNING_S, own)

    def end_plans(self) -> None:
        """Something has changed that the kernel takes for granted, so the slow lane must see the next frames."""
        self.row.generation += 1

    def begin_afresh(self) -> None:
        """As at the start of a capture, no number and no frame is due. Who its ends are stays known."""
        self.end_plans()
        for count in list(self.counts):
            count.restart()
        self.row.heard = inf

    def note_spoiled(self, time: float, number: int | None) -> None:
        self.last_spoiled = time
        self.row.refused += 1
        self.uncounted.append(Uncounted(time, number))

    def site_link(self) -> SiteLink | None:
        if not self.site.links:
            return None
        source, destination = self.ids or (None, None)
        return self.site.link(self.device(SOURCE) or source, self.device(DESTINATION) or destination)

    def listed_device(self, end: int) -> Device | None:
        """The site file's, by the number that the followed protocol itself gives that end."""
        if self.addresses:
            return self.site.device_by(self.addresses.numbering.kind, self.addresses.ends[end])
        return self.site.device(self.ids[end]) if self.ids else None

    def device(self, end: int) -> Device | None:
        by_address = (self.site.device_at(network.flows[0].addresses[end]) for network in self.networks)
        by_id = self.site.device(self.ids[end]) if self.ids else None
        return by_id or self.listed_device(end) or next(filter(None, by_address), None)

    def end_name(self, end: int, lang: Language) -> str:
        if device := self.device(end):
            return device.say(lang)
        if self.ids:
            role = self.roles[end] if self.roles else ""
            return f"{_TRAIN.say(lang) if role == 'VOBC' else role} {Audience().identify('', self.ids[end])}".strip()
        if self.addresses:
            return f"0x{self.addresses.ends[end]:0{self.addresses.numbering.digits}X}"
        flow = self.networks[0].flows[0] if self.networks else None
        return str((flow and (flow.source, flow.destination)[end]) or "?")

    def name(self, lang: Language) -> str:
        return f"{self.end_name(SOURCE, lang)} > {self.end_name(DESTINATION, lang)}"
