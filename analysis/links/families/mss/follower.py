"""Puts each batch's maintenance frames on their links, and hands them to the rules as columns."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np

from railgram.analysis.display import site_audience
from railgram.analysis.links.batch_follower import BatchFollower
from railgram.analysis.links.context import Context
from railgram.analysis.links.events import Fault, FrameFault, Reported
from railgram.analysis.links.families.mss.frames import Columns, Due, Groups, History, Latest
from railgram.analysis.links.families.mss.numbering import Acknowledgements, Sequences
from railgram.analysis.links.families.mss.senders import KINDS, MaintenanceLink, Purpose, Senders
from railgram.analysis.links.families.mss.silences import Silences
from railgram.analysis.links.families.mss.states import REPORTING, Known, is_watched
from railgram.analysis.links.frames import FILE_BITS, Flow, Flows, LinkFrame, Moment, Shape
from railgram.analysis.links.link import Link
from railgram.analysis.links.networks import Network
from railgram.analysis.links.rows import NONE, LimitError
from railgram.captures.batch import Batch
from railgram.captures.kernels.rows import KEPT, NO_TIME
from railgram.captures.records import Record
from railgram.protocols.mss.codec import CODEC
from railgram.schema import Layer, Message, Schema
from railgram.schema.marks import place_of
from railgram.schema.readers.columns.digests import Digester
from railgram.schema.readers.columns.slices import Slices
from railgram.support.kernels import Floats, Ints

_TAIL_BYTES, _DIGEST_MASK = 6, (1 << 52) - 1
_COPY_S, _COPY_REACH = 5.0, 64
_MAX_LANES = 1 << 16
_CAB = "cab"


@dataclass(slots=True)
class _Lane:
    number: int
    path: int
    link: MaintenanceLink
    network: Network
    network_number: int
    purpose: Purpose
    said: _Said


@dataclass(slots=True)
class _Said:
    """By one sender in frames of one type, on whichever network they came first."""

    known: Known
    lane: int = NONE
    time: float = 0.0


class MaintenanceFollower(BatchFollower):
    def __init__(self, context: Context, flows: Flows) -> None:
        self._context, self._flows, self._senders = context, flows, Senders(context)
        self._history = history = History()
        self._silences, self._sequences = Silences(context, history), Sequences(context, history)
        self._acknowledgements = Acknowledgements(context, history)
        self._audiences = site_audience(context.site, "en"), site_audience(context.site, "zh")
        self._lanes: dict[tuple[Link, Flow, int | None, type[Message]], _Lane] = {}
        self._numbered: list[_Lane] = []
        self._paths: dict[tuple[Link, Flow, int | None], int] = {}
        self._said: dict[tuple[Link, int | None, type[Message]], _Said] = {}
        self._digesters: dict[Schema[Message], Digester] = {}
        self._digests, self._was_new, self._unequal = Latest(), Latest(), count()
        self._now = 0.0

    def feed(self, batch: Batch, rows: Ints, links: Ints) -> list[Due]:
        nanoseconds = batch.rows.column("time")
        times = np.where(nanoseconds == NO_TIME, 0, nanoseconds // 1000 / 1e6)
        places = batch.rows.column("file") << FILE_BITS | batch.rows.column("frame")
        is_copy = batch.rows.column("duplicate")[rows] != 0
        self._context.clock.frames -= int(is_copy.sum())
        lanes, numbers, tails, digests = self._read(batch, rows[~is_copy], links, times, places)
        rows = np.flatnonzero(lanes != NONE)
        distinct, which = np.unique(lanes[rows], return_inverse=True)
        known = [self._numbered[number] for number in distinct.tolist()]
        of_lanes = np.array([(each.network_number, each.path, each.number, each.purpose) for each in known], np.int64)
        by_row = of_lanes.reshape(-1, 4)[which].T
        frames = Columns._make((rows, times[rows], places[rows], links[rows], *by_row, numbers[rows]))

        now = batch.now_ns // 1000 / 1e6 if batch.now_ns else times.item(-1) if len(times) else self._now
        self._history.add(frames, self._now)
        self._now, by_lane = now, Groups(frames.lane)
        due = list(self._silences.feed(frames, Groups(frames.link), np.maximum.accumulate(times), now))
        due += self._news(batch, frames, by_lane, digests[rows]) if self._context.contents else ()
        due.append((len(batch), partial(self._settle, frames, by_lane, tails[rows])))
        return sorted(due, key=lambda each: each[0])

    def finish(self, end: Moment) -> None:
        self._sequences.settle(self._now, at_end=True)
        self._acknowledgements.finish()
        self._silences.finish([link for link in self._context.links if isinstance(link, MaintenanceLink)], end)

    def _settle(self, frames: Columns, by_lane: Groups, tails: Ints) -> None:
        """After the batch, when its pauses are known."""
        for number, last, size in by_lane.ends():
            lane, row = self._numbered[number], self._numbered[number].network.row
            row.frames, lane.link.merged.row.frames = row.frames + size, lane.link.merged.frames + size
            if frames.time[last] >= row.heard:
                row.heard, row.heard_frame = frames.time[last], frames.frame[last]
            lane.link.row.messages = max(network.row.frames for network in lane.link.networks)
        self._sequences.feed(frames, tails)
        self._sequences.settle(self._now)
        self._acknowledgements.feed(frames, self._now)
        self._silences.settle(frames, self._now)

    def _read(self, batch: Batch, rows: Ints, links: Ints, times: Floats, places: Ints) -> Ints:
        """For every row of the batch: its lane or `NONE`, its number, its last bytes, and the digest of its states."""
        columns = np.full((4, len(batch)), NONE)
        lanes, numbers, tails, digests = columns
        groups = list(self._alike(batch, rows, numbers, tails, digests))
        # What the MSS sends names no peer, so the peers' own frames go first.
        groups.sort(
            key=lambda group: (getattr(KINDS.get(type(group[1].layers[0].message)), "from_mss", 0), group[0][0])
        )
        for alike, like, owner, cab in groups:
            first = alike.item(0)
            at, route = Moment.of(times.item(first), places.item(first)), batch.routes[batch.rows[first].route]
            flow = self._flows.flow(CODEC.name, route)
            lane = self._lane(like.layers[0], owner, cab, flow, at, len(alike))
            link = lane.link if lane else self._senders.last_on(flow)
            lanes[alike], links[alike] = lane.number if lane else NONE, link.number if link else NONE
            if link and not lane:
                link.row.frames += len(alike)
            for finding in like.findings:
                # No train stops for a bad maintenance frame.
                told = finding._replace(severity="warning") if finding.severity == "error" else finding
                threat = "corruption" if finding.code.endswith(".bad_checksum") else None
                self._context.emit(FrameFault(at, link, told, threat, len(alike)))
        return columns

    def _alike(
        self, batch: Batch, rows: Ints, numbers: Ints, tails: Ints, digests: Ints
    ) -> Iterator[tuple[Ints, Record, int | None, int | None]]:
        """Rows of one form, route and sender, with a record like them, and the sender's number and cab."""
        forms = batch.rows.column("form")[rows]
        for row in rows[forms == KEPT].tolist():
            layer = batch.kept[row].layers[0]
            kind = KINDS.get(type(layer.message))
            number = getattr(layer.message, kind.number, None) if kind else None
            numbers[row], digests[row] = NONE if number is None else number, next(self._unequal)
            tails[row] = int.from_bytes(layer.data[-_TAIL_BYTES:]) if not layer.missing else -2 - digests[row]
            sender = (getattr(layer.message, name, None) for name in (kind.owner if kind else "", _CAB))
            yield np.array([row]), batch.kept[row], next(sender), next(sender)
        for form in np.unique(forms[forms != KEPT]).tolist():
            own, like, schema = rows[forms == form], batch.forms[form].example, batch.forms[form].layers[0].schema
            message_type = type(like.layers[0].message)
            kind, fields = KINDS.get(message_type), schema.layouts.layout(message_type).fields
            owners, cabs, numbers[own] = (
                batch.numbers(own, 0, place_of(schema, name, message_type))
                if name in fields
                else np.full(len(own), NONE)
                for name in (kind.owner if kind else "", _CAB, kind.number if kind else "")
            )
            starts, ends = batch.spans[own, 0].T
            tails[own] = sum(batch.data[ends - 1 - n].astype(np.int64) << 8 * n for n in range(_TAIL_BYTES))
            if self._context.contents and message_type in REPORTING and like.layers[0].valid:
                if schema not in self._digesters:
                    self._digesters[schema] = Digester(schema, is_watched)
                digests[own] = self._digesters[schema].digests(Slices(batch.data, starts, ends)).inputs & _DIGEST_MASK
            routes = np.unique(batch.rows.column("route")[own], return_inverse=True)[1]
            senders = Groups(routes << 36 | (owners + 1) << 3 | cabs + 1)
            for alike in np.split(senders.order, senders.firsts[1:]):
                owner, cab = (None if each[alike[0]] == NONE else each.item(alike[0]) for each in (owners, cabs))
                yield own[alike], like, owner, cab

    def _lane(
        self, layer: Layer, owner: int | None, cab: int | None, flow: Flow, at: Moment, size: int
    ) -> _Lane | None:
        """None for a damaged frame, or one of a project's own type."""
        message_type = type(layer.message)
        kind = KINDS.get(message_type)
        if kind is None or any(finding.severity == "error" for finding in layer.findings):
            return None
        if layer.missing and kind.number and getattr(layer.message, kind.number) is None:
            return None
        try:
            link = self._senders.link(kind, owner, flow, at)
            if (key := (link, flow, cab, message_type)) not in self._lanes and len(self._lanes) >= _MAX_LANES:
                raise LimitError
        except LimitError:
            self._context.past_the_limit(at, size)
            return None
        if key not in self._lanes:
            link.history = self._history
            network = self._context.network(link, LinkFrame(at, flow, Shape((), ()), [b""]), flow.server_port)
            network.row.heard_frame = network.row.heard_frame or at.file_and_frame
            path = self._paths.setdefault((link, flow, cab), len(self._paths))
            said = self._said.setdefault((link, cab, message_type), _Said(Known()))
            number = self._silences.networks.number(link, network, flow)
            self._lanes[key] = _Lane(len(self._numbered), path, link, network, number, kind.purpose, said)
            self._numbered.append(self._lanes[key])
        return self._lanes[key]

    def _news(self, batch: Batch, frames: Columns, by_lane: Groups, digests: Ints) -> Iterator[Due]:
        """The frame after a change is looked at too, since it shows that a list which came in parts was complete."""
        is_new = (self._digests.before(by_lane, digests) != digests) & (digests != NONE)
        for place in np.flatnonzero(is_new | (self._was_new.before(by_lane, is_new) == 1)).tolist():
            row, lane = frames.row.item(place), self._numbered[frames.lane[place]]
            yield row, partial(self._look_at, batch, row, lane, frames.at(place), frames.number.item(place))

    def _look_at(self, batch: Batch, row: int, lane: _Lane, at: Moment, number: int) -> None:
        said, latest = lane.said, lane.said.known.number
        is_behind = latest is not None and 0 <= latest - number < _COPY_REACH and abs(at.time - said.time) < _COPY_S
        if is_behind and lane.number != said.lane:
            return
        layer = batch.record(row).layers[0]
        if layer.valid and type(layer.message) in REPORTING:
            said.lane, said.time = lane.number, at.time
            layouts = CODEC.schema(layer.options).layouts
            if (changes := said.known.take(layouts, layer.message, len(layer.data), self._audiences)) is not None:
                self._tell(Reported(at, lane.link, layer.message, tuple(changes)))

    def _tell(self, event: Reported) -> None:
        self._context.emit(event)
        for change in event.changed:
            if change.news == "fault" and change.of_equipment:
                values = {"what": change.what, "state": change.new, "field": change.field}
                self._context.emit(Fault(event.at, event.link, "mss.reported_fault", values, apart=change.what))
