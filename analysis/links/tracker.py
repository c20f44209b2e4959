"""The one link tracker, which `check`, `changes` and `info` all read."""

from __future__ import annotations

import gc
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from heapq import merge
from itertools import cycle
from math import inf
from operator import itemgetter
from typing import TYPE_CHECKING

import numpy as np

from railgram.analysis.links.clock import IDLE_S, is_sweep_due, is_tick, pass_time, start_tick
from railgram.analysis.links.context import Context, Waiting
from railgram.analysis.links.events import CapturePaused, ClockSteppedBack, CutBegins, Event, FrameFault, LeadInEnded
from railgram.analysis.links.follower import Counted
from railgram.analysis.links.frames import LinkFrame, Moment, seconds
from railgram.analysis.links.journal import ENTRIES
from railgram.analysis.links.link import Link
from railgram.analysis.links.reach import Refusals, one_way_links
from railgram.analysis.links.recording.judge import RecordingJudge, Verdict
from railgram.analysis.links.routing import Job, Router
from railgram.analysis.links.rows import NONE, LimitError
from railgram.analysis.links.silences import next_overdue
from railgram.analysis.links.watch import Watch
from railgram.captures.batch import Batch, Captured
from railgram.captures.kernels.rows import KEPT, NO_TIME
from railgram.captures.net.tcp import Gap, Notice, Start
from railgram.captures.site import Site
from railgram.schema.codec import NO_OPTIONS, Options
from railgram.support.kernels import ENGINE, Ints

if TYPE_CHECKING:
    from railgram.analysis.links.fast_lane import FastLane
    from railgram.analysis.links.steady import Rows

MAX_LINKS = 8192
HISTORY = 128
_GARBAGE_IS_DUE = cycle([False] * 5 + [True])
"""An old tracker leaves large tables in cycles, but too few objects for Python to start looking for them."""


class LinkTracker:
    """Feed it batches in capture order. Its events do not depend on where one batch ends and the next begins."""

    def __init__(
        self,
        site: Site | None = None,
        options: Options = NO_OPTIONS,
        *,
        watch: Watch | None = None,
        listeners: Sequence[Callable[[Event], None]] = (),
        max_links: int | None = None,
        history: int = HISTORY,
    ) -> None:
        """A listener is called with each event at once, and so finds the links as they were then.

        `options` are the codecs' own, for their keys. `history` is how many frames of a link `recent` gives.
        """
        if next(_GARBAGE_IS_DUE):
            gc.collect()
        self.listeners = list(listeners)
        self.start: float | None = None
        """The time of the first frame of any link."""
        self.on_batch: list[Callable[[Batch, Ints], None]] = []
        """Each is called with every batch, its times corrected, and the number of each row's link or `NONE`."""
        max_links = max_links or MAX_LINKS
        self._events: list[Event] = []
        self._context = Context(site or Site(), options, watch, self._emit, max_links=max_links, history=history)
        self._clock, self._router = self._context.clock, Router(self._context)
        self._clock.next_tick = -inf
        self._fast_lane: FastLane | None = None
        self._recording = RecordingJudge(self._router)
        self._refusals = Refusals(self._recording)
        self._row_links: Ints = np.zeros(0, np.int64)
        self._latest = 0.0

    @property
    def live(self) -> bool:
        """Set it for live input: less is then waited for, and a batch with no rows moves the clock."""
        return self._context.live

    @live.setter
    def live(self, live: bool) -> None:
        self._context.live = live

    @property
    def links(self) -> list[Link]:
        """In the order in which they were first seen."""
        return [link for link in self._context.links if link.networks and not (link.merged_into or link.foreign)]

    @property
    def frames(self) -> int:
        """Of any protocol. A mirror port's duplicates of a link's datagrams are left out."""
        return self._clock.frames

    @property
    def now(self) -> float:
        return max(self._clock.now, self._clock.tick)

    @property
    def end(self) -> Moment:
        """The last frame of any link, and once it has finished, the time at which the capture ends."""
        return Moment.of(max(self._latest, self._clock.now), self._clock.frame)

    @property
    def last_tick(self) -> float:
        return self._clock.tick

    def link(self, number: int) -> Link:
        """By the number that `on_batch` gives."""
        return self._context.links[number]

    def recent(self, link: Link) -> list[LinkFrame]:
        """Its latest frames, the oldest first."""
        return self._context.journal.recent(link)

    def looking_back(self, link: Link) -> Iterator[LinkFrame]:
        """All its frames that the journal still holds, the newest first."""
        return self._context.journal.frames(link, ENTRIES)

    def carried_by(self, at: Moment) -> list[LinkFrame]:
        """The protocol frames of one captured frame, if the journal still holds them."""
        return self._context.journal.carried_by(at)

    @property
    def remembered_since(self) -> float:
        """How far back the journal reaches."""
        return self._context.journal.since

    def latest(self, link: Link) -> Moment:
        return self._context.journal.latest(link)

    def corrected_times(self, captured: Captured) -> Ints:
        """Of the captured frames of a batch that `on_batch` has been told."""
        return self._recording.times_of(captured)

    def call_at_ticks(self, waiting: Waiting) -> None:
        """Have it settled once a second, until it says that it has no more to decide."""
        self._context.waiting[waiting] = None

    def feed(self, batch: Batch) -> list[Event]:
        """After a break in the capture's times, the events wait until a few more seconds have been fed."""
        self._refusals.add(batch)
        for ready in self._recording.feed(batch):
            self._take_batch(ready)
        return self._told()

    def idle(self, time_ns: int) -> list[Event]:
        """No frame of any link has come up to this time."""
        return self.feed(replace(Batch.of([]), now_ns=time_ns, is_idle=True))

    def finish(self) -> list[Event]:
        context = self._context
        for ready in self._recording.finish():
            self._take_batch(ready)
        while self._recording.verdicts:
            self._take_verdict(self._recording.verdicts.popleft())
        context.coverage.end(self.start or 0.0, self._recording.ends())
        self._latest = max((last.time for last in context.coverage.ends.values()), default=self._latest)
        end = self.end
        context.end = end.time or 1e-9
        for _ in range(2):  # A restart that is only now believed hands its frames on.
            self._settle(inf)
            for link in context.links:
                self._rest(link)
        if self._fast_lane:
            self._fast_lane.forget()
        context.tell_tallies()
        for follower in filter(None, self._router.followers.values()):
            follower.finish()
        for each in self._router.batch_followers.values():
            each.finish(end)
        links = self.links
        vital = [link for link in links if link.vital]
        for link in vital:
            context.silences.finish(link, end)
        one_way = () if context.is_full else one_way_links(links)
        for event in (*context.coverage.finish(vital, end), *self._refusals.finish(links), *one_way):
            self._emit(event)
        return self._told()

    def _take_batch(self, batch: Batch) -> None:
        context, first = self._context, 0
        context.coverage.recorders, self._row_links = self._recording.recorders, np.full(len(batch), NONE)
        marks = context.contents.marks(batch) if context.contents and len(batch) else np.zeros(len(batch), np.int64)
        rows = self._fast().rows(batch, marks, self._row_links) if batch.forms and ENGINE.fast_lanes else None
        due = self._router.follow_batch(batch, self._row_links)
        for before, event in merge(self._verdicts(batch), batch.tcp_events, *due, key=itemgetter(0)):
            self._take_rows(batch, rows, marks, first, before)
            first = max(first, before)
            if isinstance(event, Verdict):
                self._take_verdict(event)
            elif callable(event):
                event()
            else:
                self._take_tcp_event(event)
        self._take_rows(batch, rows, marks, first, len(batch))
        for listener in self.on_batch:
            listener(batch, self._row_links)
        if batch.now_ns is not None:
            now = self._latest = seconds(batch.now_ns)
            if (batch.is_idle or (self.live and not len(batch))) and self._clock.started and is_tick(self._clock, now):
                self._tick(Moment.of(now, self._clock.frame))

    def _verdicts(self, batch: Batch) -> list[tuple[int, Verdict | Notice]]:
        """Those that are due in this batch, each with the row or the TCP event that it comes before."""
        verdicts, due = self._recording.verdicts, list[tuple[int, Verdict | Notice]]()
        orders: Ints = np.maximum.accumulate(batch.rows.column("order")[: len(batch) if verdicts else 0])
        while verdicts:
            row = int(np.searchsorted(orders, verdicts[0].order))
            if row == len(batch) and all(each.segment.stamp.order < verdicts[0].order for _, each in batch.tcp_events):
                break
            due.append((row, verdicts.popleft()))
        return due

    def _take_verdict(self, verdict: Verdict) -> None:
        if isinstance(verdict.event, CapturePaused):
            self._context.coverage.add_pause(verdict.event, verdict.recorder)
        elif isinstance(verdict.event, CutBegins):
            self._context.coverage.add_lead_in(verdict.event)
        elif isinstance(verdict.event, LeadInEnded):
            for link in self._context.links:
                link.begin_afresh()
        self._emit(verdict.event)
        if isinstance(verdict.event, ClockSteppedBack):
            self._context.receivers.fill("digest", NONE)
            self._clock.next_tick = -inf

    def _take_tcp_event(self, event: Notice) -> None:
        if (number := self._router.flows.observe(event).link_number) is None:
            return
        link, coverage, time = self._context.links[number], self._context.coverage, seconds(event.time_ns or 0)
        if isinstance(event, Start):
            link.end_plans()
        elif (
            isinstance(event, Gap)
            and event.acknowledged
            and not (event.snapped or coverage.follows_lead_in(link, time))
        ):
            coverage.add_drop(Moment(time, event.segment.stamp.file, event.frame))

    def _emit(self, event: Event) -> None:
        self._events.append(event)
        for listener in self.listeners:
            listener(event)

    def _told(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def _fast(self) -> FastLane:
        if self._fast_lane is None:
            from railgram.analysis.links.fast_lane import FastLane

            self._fast_lane = FastLane(self._context, self._router)
        return self._fast_lane

    def _take_rows(self, batch: Batch, rows: Rows | None, marks: Ints, row: int, last: int) -> None:
        while row < last:
            if rows is None or row in batch.kept:
                self._take_row(batch, rows, marks, row, NONE)
            elif (row := (fast := self._fast()).run(row, last)) < last:
                if fast.stop.needs_tick:
                    self._tick(self._moment(batch, row))
                    continue
                if fast.stop.taken:
                    fast.follow_up(batch, rows, row)
                else:
                    self._take_row(batch, rows, marks, row, fast.stop.key)
            row += 1

    def _moment(self, batch: Batch, row: int) -> Moment:
        entry = batch.rows[row]
        return Moment(self._clock.now if entry.time == NO_TIME else seconds(entry.time), entry.file, entry.frame)

    def _take_row(self, batch: Batch, rows: Rows | None, marks: Ints, row: int, key: int) -> None:
        """The slow lane. With a `key`, the kernel is then given a plan for rows like this one."""
        entry, at = batch.rows[row], self._moment(batch, row)
        route = batch.routes[entry.route]
        jobs = self._router.jobs(batch, row, at, route)
        if not jobs:
            self._clock.frames += 1
            like = batch.kept[row] if entry.form == KEPT else batch.forms[entry.form].example
            for finding in () if self._router.has_batch_follower(like) else like.findings:
                self._emit(FrameFault(at, None, finding))
            return
        if entry.duplicate and route.transport != "tcp":
            return
        for depth, job in enumerate(jobs):
            job.frame.mark = marks.item(row)
            if rows and entry.form != KEPT:
                job.frame.content_digest = rows.contents.item(depth * len(batch) + row)
        link, counted = self._follow(jobs)
        self._row_links[row] = link.number if link else NONE
        if key != NONE and counted and (len(counted) == len(jobs) or counted[0].by.standby):
            self._fast().learn(key, jobs, counted)

    def _follow(self, jobs: list[Job]) -> tuple[Link | None, list[Counted]]:
        """Returns the outer link. What a frame carries is followed only if a receiver would take the frame."""
        context, at, counted = self._context, jobs[0].frame.at, list[Counted]()
        if is_tick(self._clock, at.time):
            self._tick(at)
        link = context.silences.latest_carrier = None
        for follower, _, frame in jobs:
            try:
                found = follower.feed(frame)
            except LimitError:
                context.past_the_limit(at)
                for finding in frame.findings:
                    self._emit(FrameFault(at, None, finding))
                found = None
            link = link or context.silences.latest_carrier
            counted += [found] if found else []
            if found is None or found.by.standby:
                break
        pass_time(self._clock, at.file_and_frame, at.time)
        return link, counted

    def _tick(self, at: Moment) -> None:
        context, clock, now = self._context, self._clock, at.time
        if not clock.started:
            clock.started, clock.swept, self.start = 1, now, now
        context.coverage.start_tick()
        watched, numbers, place = context.silences.watched, context.silences.numbers, -1
        tables = context.link_rows, context.network_rows, numbers
        while (place := next_overdue(*tables, place + 1, len(watched), now)) < len(watched):
            context.silences.look(context.links[numbers.item(place)], at)
        for count in [count for link in watched for count in link.counts] if context.live else ():
            count.measure()
        self._settle(now)
        start_tick(clock, now)
        if is_sweep_due(clock, now):
            clock.swept = now
            self._sweep(now)

    def _settle(self, now: float) -> None:
        context = self._context
        waiting, context.waiting = context.waiting, {}
        still = [each for each in waiting if each.settle(now)]
        context.waiting |= dict.fromkeys(still)

    def _sweep(self, now: float) -> None:
        silences = self._context.silences
        idle = [link for link in silences.watched if now - link.row.latest_time > IDLE_S]
        for link in idle:
            self._rest(link)
        for count in [count for link in silences.watched for count in link.counts]:
            if now - count.latest_time > IDLE_S:
                count.flush()
        if idle:
            silences.stop_watching(idle)

    @staticmethod
    def _rest(link: Link) -> None:
        """Decide all that waits, and free what a link that has long been idle need not hold."""
        link.interval()
        for count in list(link.counts):
            count.flush()
        link.spreads.pack()
