"""When a sender has fallen silent, and what it owes when it is back (T/CAMET 04011.7 x.1.2 and x.1.3).

The standard fixes no timeout, so each link's limit is the site file's, or else is learnt from its periodic frames.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from math import inf

import numpy as np

from railgram.analysis.links.context import Context
from railgram.analysis.links.events import Fault, ReportsEnding, ReportsResumed, ReportsStopped
from railgram.analysis.links.families.mss.frames import Columns, Due, Groups, History, Latest
from railgram.analysis.links.families.mss.networks import NetworkSilences
from railgram.analysis.links.families.mss.senders import MSS, TRAIN, Purpose
from railgram.analysis.links.frames import Moment
from railgram.analysis.links.link import SOURCE, Link
from railgram.analysis.links.networks import Stretch
from railgram.support.kernels import Floats

_SHORTEST_LIMIT_S, _PERIODS = 10.0, 4
_TOGETHER_S = 0.02
"""Frames closer than this are copies, or parts of one cycle."""
_FEWEST_WAITS, _SHORTEST_LEARNING_S = 12, 5.0
_PERIODIC = (Purpose.STATUS, Purpose.CYCLE, Purpose.HEARTBEAT)
_WITH_HEARTBEATS = ("ATS", "monitor")
_HEARTBEAT_WAIT_S, _VERSIONS_WAIT_S = 120.0, 30.0
_MAX_OUTAGES = 1000


class Silences:
    def __init__(self, context: Context, history: History) -> None:
        self._context, self._history = context, history
        self._given = context.site.timer("mss_silence", 0.0)
        self._times, self._frames = Latest(), Latest()
        self._waits: dict[int, list[float]] = defaultdict(list)
        """Between the frames of each link whose limit is not known yet."""
        self._limits, self._known_from = np.full(len(context.link_rows), inf), np.full(len(context.link_rows), inf)
        self._noticed: set[int] = set()
        """The links that were past their limit at the end of the last batch."""
        self._stopped: dict[Link, bool] = {}
        """Those whose silence has been told, each with whether nothing else was recorded either."""
        self._beating: set[int] = set()
        self._back: list[tuple[Link, float, Moment]] = []
        self._latest = 0.0
        self.networks = NetworkSilences(context)
        self._batch_waits: Floats = np.zeros(0)

    def feed(self, frames: Columns, links: Groups, times: Floats, now: float) -> Iterator[Due]:
        """`times` are those of all the batch's rows, and never fall."""
        since, last = self._times.before(links, frames.time), self._frames.before(links, frames.frame)
        self._beating.update(np.unique(frames.link[frames.purpose == Purpose.HEARTBEAT]).tolist())
        self._batch_waits = frames.time - since
        self._learn(frames, self._batch_waits)
        ended = (frames.time - since > self._limits[frames.link]) & (since >= self._known_from[frames.link])
        for place in np.flatnonzero(ended).tolist():
            number, row, heard = frames.link.item(place), frames.row.item(place), since.item(place)
            if number not in self._noticed:
                due, tell = self._notice(number, Moment.of(heard, int(last[place])), times)
                yield min(due, row), tell
            self._noticed.discard(number)
            yield row, partial(self._end, self._context.links[number], heard, frames.at(place))
        known = min(len(self._times.values), len(self._limits))
        overdue = np.flatnonzero(now - self._times.values[:known] > self._limits[:known]).tolist()
        yield from (
            self._notice(number, self._last(number), times) for number in overdue if number not in self._noticed
        )
        self._noticed, self._latest = set(overdue), times.item(-1) if len(times) else self._latest

    def _last(self, number: int) -> Moment:
        return Moment.of(self._times.values.item(number), int(self._frames.values[number]))

    def _learn(self, frames: Columns, waits: Floats) -> None:
        telling = np.isin(frames.purpose, _PERIODIC) & (self._limits[frames.link] == inf)
        places = np.flatnonzero(telling & ((waits > _TOGETHER_S) | bool(self._given)))
        for place, number in zip(places.tolist(), frames.link[places].tolist(), strict=True):
            if self._limits[number] == inf and (limit := self._given or self._limit(number, waits.item(place))):
                self._limits[number] = self._context.links[number].row.timeout = limit
                self._known_from[number] = frames.time[place]

    def _limit(self, number: int, wait: float) -> float:
        """The longest wait may have been an outage, and the shorter ones may lie within a cycle. 0 while not known."""
        waits = self._waits[number]
        waits.append(wait)
        if len(waits) < _FEWEST_WAITS or sum(waits) - max(waits) < _SHORTEST_LEARNING_S:
            return 0.0
        period = self._context.links[number].cycle = sorted(self._waits.pop(number))[-2]
        return round(max(_SHORTEST_LIMIT_S, _PERIODS * period), 1)

    def _notice(self, number: int, last: Moment, times: Floats) -> Due:
        limit = self._limits.item(number)
        row = int(times.searchsorted(last.time + limit, "right"))
        all_silent = (times.item(row - 1) if row else self._latest) < last.time + limit / 2
        return row, partial(self._stop, self._context.links[number], last, all_silent)

    def _recorded(self, link: Link, since: float, until: float) -> float:
        """For how much of this time the capture is known to have run."""
        coverage = self._context.coverage
        return coverage.recorded(link.networks, since, coverage.reached(link.networks, until))

    def _stop(self, link: Link, last: Moment, all_silent: bool) -> None:
        until = last.time + link.timeout
        if not link.merged_into and self._recorded(link, last.time, until) > link.timeout / 2:
            self._stopped[link] = all_silent
            self._context.emit(ReportsStopped(last._replace(time=until), link, last.time))

    def _end(self, link: Link, since: float, at: Moment, *, resumed: bool = True) -> None:
        all_silent = self._stopped.pop(link, None)
        if all_silent is None and (link.merged_into or self._recorded(link, since, at.time) <= link.timeout):
            return
        if len(link.silences) < _MAX_OUTAGES:
            link.silences.append(Stretch(since, at.time))
        may_be_off = not resumed and link.roles == (TRAIN, MSS)
        ending: ReportsEnding = "resumed" if resumed else "switched_off" if may_be_off else "end_of_capture"
        self._context.emit(ReportsResumed(at, link, since, ending, bool(all_silent)))
        if resumed and link.roles and link.roles[SOURCE] in _WITH_HEARTBEATS:
            self._back.append((link, since, at))

    def settle(self, frames: Columns, now: float) -> None:
        """After the batch that was last fed, when its pauses are known."""
        limits = np.where(frames.time > self._known_from[frames.link], self._limits[frames.link], inf)
        self.networks.feed(frames, self._batch_waits, limits)
        self._look_for_versions(now)

    def _look_for_versions(self, now: float) -> None:
        """After a silence, the ATS and the monitoring system must send their versions."""
        waiting = [each for each in self._back if abs(now - each[2].time) <= _VERSIONS_WAIT_S]
        for link, since, at in (each for each in self._back if each not in waiting):
            sent = self._history.between(link.number, at.time, at.time + _VERSIONS_WAIT_S)
            if Purpose.VERSIONS not in sent.purpose:
                values = {"silence": at.time - since, "wait": _VERSIONS_WAIT_S}
                self._context.emit(Fault(at, link, "mss.no_versions", values, 1, "warning" if self._given else None))
        self._back = waiting

    def finish(self, links: list[Link], end: Moment) -> None:
        self.networks.finish()
        for link in links:
            if link.number in self._noticed:
                last = self._last(link.number)
                self._end(link, last.time, last._replace(time=end.time), resumed=False)
            beats = link.number in self._beating or not (link.roles and link.roles[SOURCE] in _WITH_HEARTBEATS)
            if not beats and not link.merged_into and (seconds := link.last - link.first.time) > _HEARTBEAT_WAIT_S:
                self._context.fault("mss.no_heartbeat", link, link.first, seconds=seconds)
