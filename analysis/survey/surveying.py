"""Reading a capture for its devices, networks, ports and profiles."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from railgram.analysis.links import events
from railgram.analysis.links.link import Link
from railgram.analysis.links.rows import NONE
from railgram.analysis.links.tracker import LinkTracker
from railgram.analysis.survey.devices import Seen, devices_of
from railgram.analysis.survey.networks import Networks, networks_of
from railgram.captures.batch import Batch
from railgram.captures.reading import Reading
from railgram.captures.registry import family_named, is_codec
from railgram.support.findings import Language
from railgram.support.kernels import Ints

_MOST_HOSTS, _MOST_UNKNOWN_PORTS = 1000, 10


class Survey(NamedTuple):
    devices: list[Seen]
    networks: Networks
    ports: dict[tuple[str, str], list[int]]
    """By codec and transport."""
    unknown_ports: list[tuple[str, int]]
    """With their transports, the busiest first."""
    profiles: dict[tuple[int, ...], str]
    """By the ids of two devices, where their packets have shown it."""


def survey(reading: Reading, batches: Iterable[Batch], lang: Language) -> Survey:
    """`batches` must be that reading's, and not yet begun."""
    seen, hosts = list[Link](), defaultdict[str, set[str]](set)

    def note_link(event: events.Event) -> None:
        if isinstance(event, events.Seen):
            seen.append(event.link)

    def note_hosts(batch: Batch, links: Ints) -> None:
        """Voice has no links."""
        rows = np.flatnonzero(links == NONE)
        for row in rows[np.unique(batch.rows.column("route")[rows], return_index=True)[1]].tolist():
            record = batch.record(row)
            codec = record.layers[0].codec if record.layers and not record.has_error else ""
            for end in filter(None, (record.source, record.destination)):
                if is_codec(codec) and not record.duplicate and len(hosts) < _MOST_HOSTS:
                    hosts[end.address].add(family_named(codec).title)

    reading.align_clocks = True
    tracker = LinkTracker(reading.site, reading.layering.options, listeners=[note_link])
    tracker.on_batch.append(note_hosts)
    for batch in batches:
        tracker.feed(batch)
    tracker.finish()
    links, intruders = tracker.links, [link for link in seen if link.foreign]
    for address in (address for link in intruders for flow in link.flows for address in flow.addresses):
        hosts.pop(address, None)
    shown = (link for link in links if link.profile_basis != "assumed")
    return Survey(
        devices_of(links, intruders, hosts, lang),
        networks_of([*links, *intruders]),
        _ports(links),
        [key for key, _ in reading.tally.undecoded.most_common(_MOST_UNKNOWN_PORTS) if key[1]],
        {tuple(sorted(link.ids)): link.profile for link in shown if link.ids and link.profile},
    )


def _ports(links: Sequence[Link]) -> dict[tuple[str, str], list[int]]:
    """Where the start of a connection was missed, its server's port is taken to be the one that more others share."""
    flows = [(link.protocol, flow) for link in links for flow in link.flows]
    uses = Counter(end.port for _, flow in flows for end in (flow.source, flow.destination) if end)
    ports: dict[tuple[str, str], set[int]] = defaultdict(set)
    for protocol, flow in flows:
        if (port := flow.server_port) and port > 0 and flow.source and flow.destination and flow.route.transport:
            if flow.route.transport == "tcp" and flow.tcp.initiator is None:
                port = max(port, flow.source.port, flow.destination.port, key=uses.__getitem__)
            ports[protocol, flow.route.transport].add(port)
    return {key: sorted(numbers) for key, numbers in sorted(ports.items())}
