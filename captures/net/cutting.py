"""Packets to protocol frames, still as bytes, in the order in which their records come."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

import numpy as np

from railgram.captures.io.frames import Frames, compacted
from railgram.captures.kernels import streams as kernels
from railgram.captures.kernels.network import flow_of
from railgram.captures.kernels.rows import Entry, stamped
from railgram.captures.kernels.streams import Progress
from railgram.captures.net.lending import Flows, Lending
from railgram.captures.net.network import Packets
from railgram.captures.net.packets import Segment, Tally
from railgram.captures.net.streams import StreamFollowers, StreamFrame
from railgram.captures.net.tcp import Chunk, Close, Event, Notice, Resent, Start, Stream, TcpReassembler
from railgram.captures.records import Route
from railgram.captures.site import Site
from railgram.schema import Finding
from railgram.schema.family import Family
from railgram.support.bounded import BoundedTable
from railgram.support.kernel_tables import Buffer, Table, first_rows
from railgram.support.kernels import ENGINE

MAX_WAITING_FRAMES = 100_000
MAX_WAITING_BYTES = 32 << 20
_MORE_ROOM = 1 << 17

Remark = StreamFrame | Notice


@dataclass(frozen=True, slots=True, eq=False)
class Entries:
    """Protocol frames that have not been decoded yet."""

    rows: Table[Entry]
    data: Buffer
    routes: dict[int, Route]
    remarks: dict[int, Remark]
    """By `Entry.remark`."""
    held_from: int | None = None
    """The `Entry.order` from which rows are still to come, if TCP holds any back."""


class FrameCutter:
    """While TCP holds a segment back, later frames wait with it, unless the input is live."""

    def __init__(
        self, site: Site, family: Family | None, tally: Tally, warn: Callable[[Finding], None], *, live: bool
    ) -> None:
        self._site, self._tally, self._live = site, tally, live
        self._tcp = TcpReassembler(live=live)
        self.followers = StreamFollowers(site, family, tally, warn)
        self._lending = Lending(self._tcp, self.followers)
        self._known_routes: BoundedTable[int, Route] = BoundedTable()
        self._remark_numbers = count(1)
        self._stream_orders: dict[Stream, tuple[int, int]] = {}
        self._at = Table(Progress, 1)
        self._progress = self._at[0]
        self._clock = 0
        self._waiting = self._made = Entries(Table(Entry), Buffer(), {}, {})

    def feed(self, packets: Packets) -> Entries:
        """What is now certain."""
        frames, progress = packets.frames, self._progress
        made = self._begin(frames)
        made.routes.update(self._routes_of(packets))
        progress.place, progress.first_order = 0, packets.first_order
        while True:
            progress.used, (progress.calm_from, progress.calm_until) = made.data.used, self._tcp.calm_times
            stop = kernels.cut(frames.rows, packets.rows, made.data.array, self._lending.lent, self._at, made.rows)
            made.data.used = progress.used
            if stop == kernels.DONE:
                break
            frame = frames.rows[progress.place]
            self._clock = frame.clock
            if stop == kernels.NO_ROOM:
                made.rows.reserve(progress.count + _MORE_ROOM // 8)
                made.data.reserve(len(made.data.array) - made.data.used + _MORE_ROOM)
            elif stop == kernels.TIME_PASSED:
                self._advance(frame.time)
            else:
                self._rare_segment(packets, progress.place)
                progress.place += 1
        self._clock = frames.rows[-1].clock if len(frames) else self._clock
        return self._release()

    def advance(self, time_ns: int) -> Entries:
        """Let time pass with no packet."""
        self._begin(Frames.of([]))
        self._advance(time_ns)
        return self._release()

    def finish(self) -> Entries:
        self._begin(Frames.of([]))
        self._lending.take_all_back()
        self._take(self._tcp.finish())
        return self._release()

    def _begin(self, frames: Frames) -> Entries:
        """Those that wait go first, with their bytes behind the new frames'."""
        waiting, rows = self._waiting, Table(Entry, len(frames) + len(frames) // 8)
        if len(waiting.rows):
            shift = frames.data.append(waiting.data.array[: waiting.data.used])
            rows = waiting.rows.joined(rows)
            for name in ("start", "end"):
                rows.column(name)[: len(waiting.rows)] += shift
        self._progress.count = len(waiting.rows)
        self._made = Entries(rows, frames.data, dict(waiting.routes), dict(waiting.remarks))
        return self._made

    def _routes_of(self, packets: Packets) -> dict[int, Route]:
        keys, routes = packets.rows.column("route"), {}
        places = first_rows(keys)
        for place, key in zip(places.tolist(), keys[places].tolist(), strict=True):
            if route := self._known_routes.get(key):
                routes[key] = route
            elif transport := packets.transport(place):
                source, destination, vlans = packets.ends(place)
                way = vlans, packets.frames.rows[place].interface, packets.lan(place)
                routes[key] = self._named(key, Route(source, destination, transport, *way))
        return routes

    def _named(self, key: int, route: Route) -> Route:
        """So far its network is its LAN, if any. The site's name goes before that, since both LANs may fit it."""
        assert route.source
        names = self._site.network(route.source.address, route.vlans, route.interface), route.network
        route = self._known_routes[key] = route._replace(network="/".join(dict.fromkeys(filter(None, names))) or None)
        return route

    def _advance(self, time_ns: int) -> None:
        if self._tcp.expires_streams_at(time_ns):
            self._lending.take_all_back()
        self._take(self._tcp.advance(time_ns))

    def _rare_segment(self, packets: Packets, place: int) -> None:
        segment, row = packets.packet(place), packets.rows[place]
        assert isinstance(segment, Segment)
        self._lending.take_back(row.flow)
        if self._tcp.is_full:  # The oldest stream is about to be dropped, and may be one that is lent.
            self._lending.take_all_back()
        stream = self._tcp.stream(segment.source, segment.destination)
        before = stream and (stream.retransmissions, stream.last.time_ns or 0)
        self._take(self._tcp.feed(segment))
        if stream and before and stream.retransmissions > before[0]:
            self._tell_resent(stream, segment, (segment.time_ns or 0) - before[1])
        if ENGINE.fast_lanes and not self._tcp.is_full:
            other = flow_of(packets.frames.data.array, row, 1)
            self._lending.lend(Flows(row.flow, other, segment.source, segment.destination))

    def _tell_resent(self, stream: Stream, segment: Segment, waited_ns: int) -> None:
        if waited_ns >= kernels.STALLED_NS and not stream.closed and self.followers.of(stream):
            resent = Resent(stream, segment.frame, segment.time_ns, stream.is_acknowledged(segment), segment)
            self._add(segment, self._progress.first_order + self._progress.place, self._clock, resent)

    def _take(self, events: list[Event]) -> None:
        for event in events:
            order, clock = self._order_of(event)
            if not isinstance(event, Chunk) and (isinstance(event, Start) or self.followers.of(event.stream)):
                self._add(event.segment, order, clock, event)
            for frame in self.followers.follow(event):
                entry = self._add(frame.segment, order, clock, frame if frame.first or frame.findings else None)
                entry.start = self._made.data.append(frame.data)
                entry.end, entry.missing = self._made.data.used, frame.missing
                entry.cut_as, entry.sequence = self.followers.number_of(frame.family), frame.sequence
            if not self.followers.of(event.stream):
                self._stream_orders.pop(event.stream, None)
                if not event.stream.closed:
                    self._tcp.ignore(event.stream)

    def _order_of(self, event: Event) -> tuple[int, int]:
        """Order and clock. Held data goes where it was captured, but never before the segment that filled its hole."""
        stamp, order = event.segment.stamp, (self._progress.first_order + self._progress.place, self._clock)
        if event.segment.length and not isinstance(event, Close):
            order = max((stamp.order, stamp.clock), self._stream_orders.get(event.stream, (0, 0)))
        self._stream_orders[event.stream] = order
        return order

    def _add(self, segment: Segment, order: int, clock: int, remark: Remark | None) -> Entry:
        made, place, key = self._made, self._progress.count, segment.stamp.route
        made.rows.reserve(place + 1)
        made.rows[place] = stamped(segment.frame, segment.time_ns, segment.duplicate, segment.stamp)
        entry, self._progress.count = made.rows[place], place + 1
        entry.order, entry.clock = order, clock
        if key not in made.routes:
            route = Route(segment.source, segment.destination, "tcp", segment.vlans, segment.interface, None)
            made.routes[key] = self._known_routes.get(key) or self._named(key, route)
        if remark:
            entry.remark = next(self._remark_numbers)
            made.remarks[entry.remark] = remark
        return entry

    def _release(self) -> Entries:
        made, self._tally.retransmissions = self._made, self._tcp.retransmissions
        rows = made.rows.take(slice(self._progress.count))
        if (np.diff(orders := rows.column("order")) < 0).any():
            rows = rows.take(np.argsort(orders, kind="stable"))
        held, ready = self._tcp.earliest_held(), len(rows)
        if held is not None and not self._live:
            sizes = np.cumsum((rows.column("end") - rows.column("start"))[::-1])
            most = min(int(np.searchsorted(sizes, MAX_WAITING_BYTES)), MAX_WAITING_FRAMES)
            ready = max(int(np.searchsorted(rows.column("order"), held)), len(rows) - most)
        self._waiting = self._made = _copied(rows.take(slice(ready, None)), made)
        held_from = None if held is None or self._live else max(held, rows[ready - 1].order + 1 if ready else 0)
        return Entries(rows.take(slice(ready)), made.data, made.routes, made.remarks, held_from)


def _copied(rows: Table[Entry], source: Entries) -> Entries:
    """These rows with nothing but their own bytes, routes and remarks."""
    rows, data = compacted(rows, source.data)
    routes = {key: source.routes[key] for key in set(rows.column("route").tolist())}
    return Entries(rows, data, routes, {key: source.remarks[key] for key in rows.column("remark").tolist() if key})
