"""What all the followers of one run share."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Protocol

from railgram.analysis.check.facts import Fact, missing_bytes
from railgram.analysis.check.ledger import Ledger
from railgram.analysis.check.link import Link
from railgram.captures.layering import Layering
from railgram.captures.records import Record
from railgram.captures.registry import codec_named, family_named
from railgram.captures.site import Site
from railgram.schema import Layer, Text
from railgram.schema.codec import Options
from railgram.schema.family import Origin

if TYPE_CHECKING:
    from railgram.analysis.check.trains import Trains

MAX_LINKS = 8192


class Waiting(Protocol):
    def settle(self, now: float) -> bool:
        """Decide what can be decided by now, which is infinite at the end. Returns whether more is left."""


class State:
    trains: Trains

    def __init__(self, site: Site, options: Options, frames_kept: int) -> None:
        self.frames_kept = frames_kept
        """Of each link, for looking back."""
        self.site, self.ledger = site, Ledger()
        self.links: dict[Hashable, Link] = {}
        self.active: dict[Link, None] = {}
        self.waiting: dict[Waiting, None] = {}
        self.live = False
        self.end = 0.0
        """The time of the capture's last frame, once that is known."""
        self.layering = Layering(site, options)
        """Its own, since frames are decoded again here out of order."""

    def link(self, key: Hashable, protocol: str, fact: Fact) -> Link:
        """Past the limit, all further links are one, of which nothing is told."""
        if key not in self.links and len(self.links) >= MAX_LINKS:
            self.ledger.add("capture.limit", None, fact, limit=MAX_LINKS, things=Text("links", "链路"))
            key = None
        link = self.links.get(key)
        if link is None:
            link = self.links[key] = Link(self, protocol, fact)
            link.ignored = key is None
        return link

    def merge(self, gone: Link, kept: Link) -> None:
        """`gone` was the same link, seen on another network before anything showed that."""
        if gone is not kept and not gone.ignored:
            gone.merged_into, gone.ignored = kept, True
            self.links = {key: link for key, link in self.links.items() if link is not gone}
            self.active.pop(gone, None)

    def note_capture(self, link: Link | None, fact: Fact) -> None:
        """What the capture lacks is no fault of the link, unless nothing shows that the peer had it."""
        for finding in fact[4]:
            if finding.code.startswith("capture."):
                had = finding.code == "capture.partial_frame" or fact[2].missed(fact[1] - 60, fact[1])
                had = had and finding.code != "capture.snapped"
                self.ledger.adopt(finding._replace(severity="info") if had else finding, link, fact)

    def layers(self, fact: Fact) -> list[Layer]:
        """Decode a frame in full. No MAC is verified: the fact's findings hold that verdict."""
        flow, data = fact[2], fact[3]
        codec, missing = codec_named(flow.codec), missing_bytes(fact) if fact[4] else 0
        if flow.codec == "gal":
            return [self.packet(fact, data, missing)]
        if flow.codec == "ats-ats" and not missing:
            return [codec.inspect(data, self.layering.options)]
        outer = codec.inspect_start(data, missing, {}) if missing else codec.inspect(data, {})
        payload = codec.payload(outer)
        if payload and not missing and codec_named("gal").recognise(payload):
            return [outer, self.packet(fact, payload)]
        return [outer]

    def packet(self, fact: Fact, payload: bytes, missing: int = 0) -> Layer:
        flow = fact[2]
        if self.site.ports and flow.source and flow.destination:
            port = self.site.port("tcp" if flow.transport == "tcp" else "udp", flow.source.port, flow.destination.port)
            if port and port.options:
                return self.layering.layers(
                    family_named("gal"), payload, Origin(missing=missing, options=port.options)
                )[0]
        return self.layering.layers(family_named("gal"), payload, Origin(missing=missing))[0]

    def record(self, fact: Fact) -> Record:
        flow, layers = fact[2], self.layers(fact)
        if any(finding.code.startswith("rssp2.bad_mac") for finding in fact[4]):
            layers[0].findings[:] = [finding for finding in fact[4] if finding.code.startswith("rssp2.")]
        layers[0].notes = None if flow.codec == "rssp2" else layers[0].notes
        where = fact[0], round(fact[1] * 1e6) * 1000, flow.source, flow.destination
        return Record(*where, layers, list(fact[4]), flow.transport, flow.vlans, flow.interface, flow.network)
