"""Findings grouped into what a person would call one event: a dead device or network, with all that follows from it."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from railgram.analysis.check.ledger import SEVERITIES, Entry, link_of
from railgram.analysis.line.devices import TOGETHER_S, Device, Devices
from railgram.analysis.links.link import DESTINATION, SOURCE, Link
from railgram.analysis.links.networks import Stretch
from railgram.analysis.rules.catalogue import Clock
from railgram.analysis.rules.causes.evidence import Explanation, filled
from railgram.support.findings import Severity, Text

_AFTERMATH_S = 5.0
"""For so long after a link has failed or come back, what else goes wrong on it follows from that."""
_ONE_ROOT_S = 30.0
_SHARED_ROOTS = ("switch", "psd", "esb", "signal", "ci_lost", "zc_down")
_NEVER_FOLLOW = ("masquerade", "insertion")
_NAMED = 3

_DEVICE = Text(
    "{names} fell silent on all its {count} links for {seconds:.1f} s from {since}",
    "{names}自 {since} 起在其全部{count}条链路上静默 {seconds:.1f} s",
)
_DEVICES = Text(
    "{count} devices fell silent together for {seconds:.1f} s from {since}: {names}",
    "{count}台设备自 {since} 起同时静默 {seconds:.1f} s：{names}",
)
_NETWORK = Text(
    "network {network} was down on {count} links{of} for {seconds:.1f} s from {since}",
    "{network}网自 {since} 起在{of}{count}条链路上中断 {seconds:.1f} s",
)
_OF = Text(" of {device}", "{device}的")


@dataclass(eq=False)
class Incident:
    start: float
    end: float
    device: Device | None = None
    summary: Text | None = None
    """None if its first finding says it all."""
    findings: dict[Entry, None] = field(default_factory=dict)
    """In order of time, so that causes come before consequences."""

    @property
    def severity(self) -> Severity:
        return min((entry.severity for entry in self.findings), key=SEVERITIES.index)

    @property
    def brakes(self) -> list[Entry]:
        return [entry for entry in self.findings if entry.explanation and entry.severity != "info"]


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
    links: list[Link]


def incidents(findings: Sequence[Entry], devices: Devices) -> list[Incident]:
    """The worst first. A note joins an incident that it follows from, but makes none of its own."""
    episodes = sorted(_episodes(findings), key=lambda each: (each.start, each.entry.explanation is not None))
    grouping = _Grouping(devices)
    silences = [each for each in episodes if each.entry.code == "link.timeout"]
    covers = [cover for together in _together(silences) for cover in _dead_devices(together, devices)]
    for item in sorted([*covers, *episodes], key=lambda each: each.start):
        if isinstance(item, _Cover):
            grouping.cover(item)
        else:
            grouping.place(item)
    for incident in grouping.incidents:
        _name_a_network(incident, devices)
    return sorted(grouping.incidents, key=_rank)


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
    dead: dict[Device, Stretch] = {}
    for device, silent in sorted(by_sender.items(), key=lambda item: -len(item[1])):
        stretch = Stretch(max(each.start for each in silent.values()), min(each.end for each in silent.values()))
        peers = {devices.at(link, DESTINATION) for link in silent} - dead.keys()
        if len(peers) > 1 and not any(_was_in_use(link, stretch) for link in device.sends if link not in silent):
            dead[device] = stretch
    if not dead:
        return
    own = [episode for device in dead for episode in by_sender[device].values()]
    since, until = max(each.start for each in dead.values()), min(each.end for each in dead.values())
    names = [device.name for device in dead]
    more = ["..."] * (len(names) > _NAMED)
    listed = Text(
        ", ".join([name.en for name in names[:_NAMED]] + more), "、".join([n.zh for n in names[:_NAMED]] + more)
    )
    sentence, count = (_DEVICE, len(own)) if len(dead) == 1 else (_DEVICES, len(dead))
    summary = filled(sentence, names=listed, count=count, seconds=max(until - since, 0), since=Clock(since))
    start, end = min(each.start for each in own), max(each.end for each in own)
    incident = Incident(start, end, next(iter(dead)) if len(dead) == 1 else None, summary)
    links = [link for device in dead for link in device.sends + device.receives]
    yield _Cover(start - TOGETHER_S, end + _AFTERMATH_S, incident, links)


def _was_in_use(link: Link, stretch: Stretch) -> bool:
    """Of a link that has no finding for that time. It may have been silent too, for less than its own timeout."""
    if link.first.time > stretch.end or link.last < stretch.start + 1 or stretch.end - stretch.start < link.timeout:
        return False
    return not any(
        start <= stretch.start + TOGETHER_S and stretch.end - TOGETHER_S <= end for start, end in link.silences
    )


class _Grouping:
    """Takes covers and episodes in order of time."""

    def __init__(self, devices: Devices) -> None:
        self._devices = devices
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
        brake = entry.explanation
        links = brake.follows if brake else [link] if link and entry.threat not in _NEVER_FOLLOW else []
        covers = (self._covers.get(each.merged) for each in links)
        incident = next((cover.incident for cover in covers if cover and start <= cover.end), None)
        if entry.code.startswith("capture.") or (incident is None and entry.severity == "info"):
            incident = None if entry.severity == "info" else self._with_its_like(episode)
        else:
            incident = incident or self._with_its_like(episode)
        if incident is None:
            return
        self.incidents[incident] = incident.findings[entry] = None
        lasts = brake is not None or entry.code == "link.timeout"
        if lasts or incident.summary is None:
            incident.start, incident.end = min(incident.start, start), max(incident.end, end)
        if lasts or (len(incident.findings) == 1 and start == entry.time and not entry.network):
            own = list(brake.zc_links if brake else filter(None, [link, link and link.reverse]))
            self.cover(_Cover(start, (end if lasts else start) + _AFTERMATH_S, incident, own))

    def _with_its_like(self, episode: _Episode) -> Incident:
        start, end, entry, link = episode
        device = self._devices.at(link, SOURCE) if link else None
        kind: Hashable
        if entry.explanation:
            kind, within = _shared_root(entry.explanation) or entry, _ONE_ROOT_S
        else:
            kind = entry.code, entry.network.name if entry.network else device
            within = _AFTERMATH_S if end > start else inf
        incident = self._alike.get(kind)
        if incident is None or start - incident.start > within:
            incident = self._alike[kind] = Incident(start, end, device)
        elif incident.device is not device:
            incident.device = None
        return incident


def _shared_root(brake: Explanation) -> Hashable:
    return brake.root if brake.root and brake.root.kind in _SHARED_ROOTS else None


def _name_a_network(incident: Incident, devices: Devices) -> None:
    first = next(iter(incident.findings))
    links = [link for entry in incident.findings if (link := link_of(entry))]
    if incident.summary or first.code != "link.network_down" or not first.network or len(links) < 2:
        return
    ends = Counter(devices.at(link, end) for link in links for end in (SOURCE, DESTINATION))
    common = [device for device, count in ends.items() if count >= len(links)]
    incident.device = common[0] if len(common) == 1 else None
    of = filled(_OF, device=incident.device.name) if incident.device else ""
    stretch = {"seconds": incident.end - incident.start, "since": Clock(incident.start)}
    incident.summary = filled(_NETWORK, network=first.network.name, count=len(links), of=of, **stretch)
