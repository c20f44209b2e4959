"""Findings grouped into what a person would call one event: a dead device or network, with all that follows from it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from railgram.analysis.check.ledger import SEVERITIES, Entry, link_of
from railgram.analysis.line.devices import TOGETHER_S, Device, Devices
from railgram.analysis.links.link import DESTINATION, SOURCE, Link
from railgram.analysis.links.networks import Stretch
from railgram.analysis.rules.catalogue import BY_THE_MAP, Clock
from railgram.analysis.rules.causes.evidence import Explanation
from railgram.support.findings import Severity, Text

_AFTERMATH_S = 5.0
"""For so long after a link has failed or come back, what else goes wrong on it follows from that."""
_ONE_ROOT_S = 30.0
"""Brakes within this of each other are one incident if they share a root of these kinds."""
_SHARED_ROOTS = ("switch", "psd", "esb", "signal", "ci_lost", "zc_down")
_NEVER_FOLLOW = ("masquerade", "insertion")
_STANDING = ("link.refused", "link.one_way", "unit.standby_only")
_HARMLESS = ("capture.", "unit.", "train.", BY_THE_MAP)
"""Nothing else on their link follows from these."""
_NAMED = 3

_DEVICE = Text("{names} fell silent on all its links at {since}", "{names}于 {since} 在其全部链路上静默")
_DEVICES = Text("{count} devices fell silent together at {since}: {names}", "{count}台设备于 {since} 同时静默：{names}")
_NETWORK = Text(
    "network {network} was down on {count} links{of}, within {seconds:.1f} s from {since}",
    "自 {since} 起的 {seconds:.1f} s 内，{network}网在{of}{count}条链路上中断",
)
_OF = Text(" of {device}", "{device}的")


@dataclass(eq=False)
class Incident:
    start: float
    end: float
    device: Device | None = None
    summary: Text | None = None
    """None if its lead says what happened."""
    occurrences: dict[Entry, Stretch] = field(default_factory=dict)
    """Each finding's first in this incident. One that comes again and again is in several incidents."""
    number: int = 0
    """From 1, the worst first. `cut --incident` takes it, and `--where` does not change it."""

    @property
    def findings(self) -> list[Entry]:
        """Causes before consequences."""
        return sorted(self.occurrences, key=lambda entry: self.occurrences[entry][entry.explanation is not None])

    @property
    def lead(self) -> Entry:
        """Its first finding, worded for the time that it has here."""
        first = self.findings[0]
        return first.during(self.occurrences[first])

    @property
    def severity(self) -> Severity:
        return min((entry.severity for entry in self.occurrences), key=SEVERITIES.index)

    @property
    def brakes(self) -> list[Entry]:
        """Of moving trains."""
        return [entry for entry in self.occurrences if entry.explanation and entry.explanation.moving]


class _Episode(NamedTuple):
    """One occurrence of a finding."""

    start: float
    end: float
    entry: Entry
    link: Link | None


class _Cover(NamedTuple):
    """An incident explains what goes wrong on these links between these times."""

    start: float
    end: float
    incident: Incident
    links: Sequence[Link]


def incidents(findings: Sequence[Entry], devices: Devices, vital_links: Callable[[Link], list[Link]]) -> list[Incident]:
    """The worst first. A note joins an incident that it follows from, but makes none of its own."""
    episodes = sorted(_episodes(findings), key=lambda each: (each.start, each.entry.explanation is not None))
    grouping = _Grouping(devices, vital_links)
    silences = [each for each in episodes if each.entry.code == "link.timeout"]
    covers = [cover for together in _together(silences) for cover in _dead_devices(together, devices)]
    items: list[_Cover | _Episode] = [*covers, *episodes]
    for item in sorted(items, key=lambda each: each.start):
        if isinstance(item, _Cover):
            grouping.cover(item)
        else:
            grouping.place(item)
    for incident in grouping.incidents:
        if incident.summary is None:
            _find_its_device(incident, devices)
    ranked = sorted(grouping.incidents, key=_rank)
    for number, incident in enumerate(ranked, 1):
        incident.number = number
    return ranked


def _rank(incident: Incident) -> tuple[int, bool, float]:
    return SEVERITIES.index(incident.severity), not incident.brakes, incident.start


def _episodes(findings: Iterable[Entry]) -> Iterator[_Episode]:
    for entry in findings:
        for start, end in entry.stretches:
            yield _Episode(start, end, entry, link_of(entry))


def _together(episodes: list[_Episode]) -> Iterator[list[_Episode]]:
    group: list[_Episode] = []
    for episode in episodes:
        if group and episode.start - group[0].start > TOGETHER_S:
            yield group
            group = []
        group.append(episode)
    yield group


def _dead_devices(silences: list[_Episode], devices: Devices) -> Iterator[_Cover]:
    """A device is taken to be at fault if it stopped sending to several others, and went on sending to none."""
    by_sender: dict[Device, dict[Link, _Episode]] = defaultdict(dict)
    for episode in silences:
        if episode.link:
            by_sender[devices.at(episode.link, SOURCE)][episode.link] = episode
    dead: dict[Device, float] = {}
    for device, silent in sorted(by_sender.items(), key=lambda item: -len(item[1])):
        since = max(each.start for each in silent.values())
        peers = {devices.at(link, DESTINATION) for link in silent} - dead.keys()
        if len(peers) > 1 and any(abs(stop - since) <= TOGETHER_S for stop in device.stops):
            dead[device] = since
    if not dead:
        return
    own = [episode for device in dead for episode in by_sender[device].values()]
    names = [device.name for device in dead]
    more = ["..."] * (len(names) > _NAMED)
    listed = Text(
        ", ".join([name.en for name in names[:_NAMED]] + more), "、".join([n.zh for n in names[:_NAMED]] + more)
    )
    sentence = _DEVICE if len(dead) == 1 else _DEVICES
    summary = sentence.filled(names=listed, count=len(dead), since=Clock(max(dead.values())))
    start, end = min(each.start for each in own), max(each.end for each in own)
    incident = Incident(start, end, next(iter(dead)) if len(dead) == 1 else None, summary)
    links = [link for device in dead for link in device.sends + device.receives]
    yield _Cover(start - TOGETHER_S, end + _AFTERMATH_S, incident, links)


class _Grouping:
    """Takes covers and episodes in order of time."""

    def __init__(self, devices: Devices, vital_links: Callable[[Link], list[Link]]) -> None:
        self._devices, self._vital_links = devices, vital_links
        self.incidents: dict[Incident, None] = {}
        self._covers: dict[Link, _Cover] = {}
        self._alike: dict[Hashable, Incident] = {}
        """The latest incident that each kind of finding has begun."""

    def cover(self, cover: _Cover) -> None:
        for link in cover.links:
            known = self._covers.get(link)
            if not (known and known.incident is cover.incident and known.end > cover.end):
                self._covers[link] = cover

    def place(self, episode: _Episode) -> None:
        start, end, entry, link = episode
        incident = self._followed(episode) or (self._with_its_like(episode) if entry.severity != "info" else None)
        if incident is None:
            return
        self.incidents[incident] = None
        incident.occurrences.setdefault(entry, Stretch(start, end))
        lasts = entry.explanation is not None or entry.code == "link.timeout"
        if lasts or incident.summary is None:
            incident.start, incident.end = min(incident.start, start), max(incident.end, end)
        # Only what begins an incident draws it out, or else all of a link's troubles would be one.
        begins = start - incident.start <= TOGETHER_S and not (entry.network or entry.code.startswith(_HARMLESS))
        if entry.explanation:
            self.cover(_Cover(start, end + _AFTERMATH_S, incident, entry.explanation.zc_links))
        elif link and (lasts or (begins and not _was_always_so(episode))):
            self.cover(_Cover(start, (end if lasts else start) + _AFTERMATH_S, incident, [link, link.reverse or link]))

    def _followed(self, episode: _Episode) -> Incident | None:
        start, _, entry, link = episode
        if entry.code.startswith("capture.") or entry.threat in _NEVER_FOLLOW or _was_always_so(episode):
            return None
        links: Iterable[Link] = entry.explanation.follows if entry.explanation else filter(None, [link])
        if link and not link.vital and episode.end > start:  # A device's reports stop when it is itself cut off.
            links = [link, *self._vital_links(link)]
        covers = (self._covers.get(each.merged) for each in links)
        return next((cover.incident for cover in covers if cover and start <= cover.end), None)

    def _with_its_like(self, episode: _Episode) -> Incident:
        """What strikes several links at once is one incident, and so is a fault that one sender repeats."""
        start, end, entry, link = episode
        window = _AFTERMATH_S if end > start else inf
        windows: dict[Hashable, float]
        if entry.explanation:
            windows = {_shared_root(entry.explanation) or entry: _ONE_ROOT_S}
        elif entry.network or link is None:
            windows = {(entry.code, entry.network and entry.network.name): window}
        else:
            windows = {(entry.code, self._devices.at(link, SOURCE)): window, entry.code: TOGETHER_S}
        known = ((self._alike.get(kind), within) for kind, within in windows.items())
        incident = next((each for each, within in known if each and start - each.start <= within), None)
        incident = incident or Incident(start, end)
        self._alike |= dict.fromkeys(windows, incident)
        return incident


def _was_always_so(episode: _Episode) -> bool:
    return episode.entry.code in _STANDING and bool(episode.link and episode.start - episode.link.first.time < 1)


def _shared_root(brake: Explanation) -> Hashable:
    return brake.root if brake.root and brake.root.kind in _SHARED_ROOTS else None


def _find_its_device(incident: Incident, devices: Devices) -> None:
    """The one that all its links have in common. Of a single pair, that is the sender of its first finding."""
    first, *_ = findings = incident.findings
    links = [link for entry in findings if (link := link_of(entry)) and (entry is first or not entry.explanation)]
    common = [devices.at(links[0], end) for end in (SOURCE, DESTINATION)] if links else []
    for link in links:
        common = [device for device in common if device in (devices.at(link, SOURCE), devices.at(link, DESTINATION))]
    is_relayed = first.explanation and common and common[0].id != first.explanation.train_id
    incident.device = common[0] if common and not is_relayed else None
    if first.code == "link.network_down" and first.network and len(links) > 1:
        of = _OF.filled(device=common[0].name) if len(common) == 1 else ""
        stretch = {"seconds": incident.end - incident.start, "since": Clock(incident.start)}
        incident.summary = _NETWORK.filled(network=first.network.name, count=len(links), of=of, **stretch)
