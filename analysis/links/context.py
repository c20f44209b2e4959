"""What all the followers of one input share."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from itertools import count
from typing import Protocol, TypeVar

from railgram.analysis.links.arrivals import ArrivalPool
from railgram.analysis.links.events import Event, Fault, FrameFault, Merged, Seen, Value
from railgram.analysis.links.frames import LinkFrame, Moment
from railgram.analysis.links.journal import Journal
from railgram.analysis.links.link import Link
from railgram.analysis.links.networks import Network, Unit, name_networks
from railgram.analysis.links.recording.coverage import Coverage
from railgram.analysis.links.rhythm import Measured, Scratch
from railgram.analysis.links.rows import (
    MAX_NETWORKS,
    ClockRow,
    CountRow,
    LaneRow,
    LimitError,
    LinkRow,
    NetworkRow,
    Pool,
    ReceiverRow,
    WordRow,
)
from railgram.analysis.links.safety_words import WordTables
from railgram.analysis.links.silences import Silences
from railgram.analysis.links.units import Units
from railgram.analysis.links.watch import Contents, Watch
from railgram.captures.site import Site
from railgram.schema import Finding
from railgram.schema.codec import Options
from railgram.schema.family import Family
from railgram.support.findings import Text
from railgram.support.kernel_tables import Table
from railgram.support.kernels import prepared

TOLD_ONE_BY_ONE = 100
"""How often a link's frames have one finding before it is only counted."""
_ROWS_FOR_EACH_LINK, _FEWEST_ROWS = 4, 1 << 17
_LINKS = Text("links", "链路")
L = TypeVar("L", bound=Link)


class Waiting(Protocol):
    def settle(self, now: float) -> bool:
        """Decide what can be decided by now, which is infinite at the end. Returns whether more is left."""


@dataclass(slots=True)
class Tally:
    """How often the frames of one link have had one finding."""

    latest_told: FrameFault
    count: int = 0


class Context:
    def __init__(
        self,
        site: Site,
        options: Options,
        watch: Watch | None,
        emit: Callable[[Event], None],
        *,
        max_links: int,
        history: int,
    ) -> None:
        self.site, self.options, self.emit = site, options, emit
        self.contents = Contents(watch) if watch else None
        self.payloads = watch.payloads if watch else None
        self.live = self.is_full = False
        self.end = 0.0
        """The time of the capture's last frame, once that is known."""
        self.links: list[Link] = []
        """By number."""
        self.waiting: dict[Waiting, None] = {}
        """Each is settled at every tick, until it has no more to decide."""
        self.exchanges = count(1)
        self.clocks = Table(ClockRow, 1)
        self.clock = self.clocks[0]
        self.link_rows, self.network_rows = Table(LinkRow, max_links), Table(NetworkRow, max_links * MAX_NETWORKS)
        size = max(_ROWS_FOR_EACH_LINK * max_links, _FEWEST_ROWS)
        self.counts, self.lanes = Pool(CountRow, size), Pool(LaneRow, 4 * size)
        self.receivers, self.words = Pool(ReceiverRow, size), Pool(WordRow, size)
        self.arrivals, self.scratch = ArrivalPool(), Scratch.blank()
        self.word_tables = WordTables.blank()
        self.journal = Journal(history)
        self.coverage, self.units = Coverage(self.network_rows, self.links, self.journal), Units(emit)
        self.silences = Silences(self.clock, self.journal, self.coverage, self.units, emit, max_links)
        self._measured: tuple[object, tuple[Measured, Scratch]] | None = None
        self._tallies: dict[Hashable, Tally] = {}

    def measured(self) -> tuple[Measured, Scratch]:
        """What the kernel for the figures works on."""
        pool = self.arrivals
        if self._measured is None or self._measured[0] is not pool.seen:
            tables = Measured(self.counts.table, self.network_rows, pool.table, pool.seen)
            self._measured = pool.seen, (prepared(tables), prepared(self.scratch))
        return self._measured[1]

    def make_room(self, links: int) -> None:
        if len(self.links) + links > len(self.link_rows):
            raise LimitError

    def past_the_limit(self, at: Moment, frames: int = 1) -> None:
        self.is_full = True
        self.emit(Fault(at, None, "capture.limit", {"limit": len(self.link_rows), "things": _LINKS}, frames))

    def new_link(self, family: Family, timeout: float, at: Moment) -> Link:
        return self.new_link_of(Link, family, timeout, at)

    def new_link_of(self, kind: type[L], family: Family, timeout: float, at: Moment) -> L:
        self.make_room(1)
        number = len(self.links)
        self.links.append(link := kind(self.site, self.link_rows[number], number, family, timeout, at))
        return link

    def merge(self, gone: Link, kept: Link, at: Moment) -> None:
        """`gone` was the same link, seen on another network before anything showed that."""
        if gone is not kept and not gone.merged_into:
            gone.merged_into = kept
            kept.row.frames += gone.frames
            self.silences.stop_watching([gone])
            self.emit(Merged(at, gone, kept))

    def network(self, link: Link, frame: LinkFrame, port: int | None, unit: Unit | None = None) -> Network:
        """`port` is the one that stays the same when a connection is opened again."""
        flow, networks = frame.flow, link.networks
        place = flow.route.vlans, flow.route.interface, port
        network = next((network for network in networks if network.takes(flow, place)), None)
        if network is None and unit:
            network = next((each for each in networks if each.takes_other_unit(flow, place, unit.name)), None)
        if is_new := network is None and len(networks) < MAX_NETWORKS:
            row = self.network_rows[link.number * MAX_NETWORKS + len(networks)]
            networks.append(network := Network(row, len(networks), place, frame.at))
        network = network or networks[-1]
        network.add(flow, unit)
        if (now_active := network.standby_only and not (unit.is_standby if unit else network.units)) or is_new:
            network.standby_only &= not now_active
            name_networks(networks)
        if is_new and len(networks) == 1:
            self.emit(Seen(frame.at, link))
        flow.tcp.link_number = link.number if flow.route.transport == "tcp" else None
        return network

    def fault(self, code: str, link: Link | None, at: Moment, /, **values: Value) -> None:
        self.emit(Fault(at, link, code, values))

    def note_capture(self, link: Link | None, frame: LinkFrame) -> None:
        """What the capture lacks is no fault of the link, unless nothing shows that the peer had it."""
        for finding in frame.findings:
            if finding.code.startswith("capture."):
                had = finding.code == "capture.partial_frame" or frame.flow.missed(frame.time - 60, frame.time) > 0
                had = had and finding.code != "capture.snapped"
                was_cut = finding.code != "capture.snapped" and self.coverage.follows_lead_in(link, frame.time)
                if not (was_cut or (had and self.coverage.follows_pause(frame.time))):
                    self.emit(FrameFault(frame.at, link, finding._replace(severity="info") if had else finding))

    def tally(self, link: Link, finding: Finding) -> Tally | None:
        return self._tallies.get((link, finding.code, finding.field, finding.severity))

    def note(self, link: Link, finding: Finding, at: Moment, threat: str | None) -> None:
        """A finding in a frame that counts."""
        event, tally = FrameFault(at, link, finding, threat), self.tally(link, finding)
        if tally is None:
            tally = self._tallies[link, finding.code, finding.field, finding.severity] = Tally(event)
        tally.count += 1
        if tally.count <= TOLD_ONE_BY_ONE:
            tally.latest_told = event
            self.emit(event)

    def tell_tallies(self) -> None:
        for tally in self._tallies.values():
            if (untold := tally.count - TOLD_ONE_BY_ONE) > 0:
                told = tally.latest_told
                self.emit(FrameFault(told.at, told.link, told.finding, told.threat, untold))
