"""When a link, or one of its networks, falls silent and comes back. Nothing else decides that."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise, takewhile
from math import inf

import numpy as np

from railgram.analysis.links import events
from railgram.analysis.links.events import Ending, Event
from railgram.analysis.links.frames import Flow, LinkFrame, Moment
from railgram.analysis.links.journal import Journal
from railgram.analysis.links.link import DESTINATION, Link
from railgram.analysis.links.networks import Network, Stretch
from railgram.analysis.links.recording.coverage import Coverage
from railgram.analysis.links.rows import HEARD, MAX_NETWORKS, SILENT, TIMED_OUT, ClockRow, LinkRow, NetworkRow
from railgram.analysis.links.successors import Successors
from railgram.analysis.links.units import Units, standby_lags
from railgram.support.findings import Text
from railgram.support.kernel_tables import Table
from railgram.support.kernels import Ints, inner, kernel

_MAX_OUTAGES = 1000
_FEWEST_FRAMES = 4
_SIZES_VARY = 1.5
_SOON_BACK_S = 120.0
_SILENT_CYCLES, _LONGEST_CYCLE_S = 3, 3.0


@inner
def follows_closely(link: LinkRow, time: float) -> bool:
    """Whether a valid frame at this time ends no silence."""
    return link.silence == HEARD and -inf < time - link.heard <= min(link.network_limit, link.shortest_timeout)


@inner
def _lags(link: LinkRow, network: NetworkRow, now: float) -> bool:
    limit = link.network_limit
    behind = link.latest_time - network.heard > limit and now - link.latest_time < limit
    return behind and network.expected != 0 and network.down == 0


@inner
def is_overdue(links: Table[LinkRow], networks: Table[NetworkRow], number: int, now: float) -> bool:
    """Whether there may be something to tell of this link."""
    link = links[number]
    limit = min(link.network_limit, link.timeout) if link.silence == HEARD else link.timeout
    if now - link.heard > limit and link.silence != TIMED_OUT and link.not_due == 0:
        return True
    for slot in range(MAX_NETWORKS):
        if _lags(link, networks[number * MAX_NETWORKS + slot], now):
            return True
    return standby_lags(link)


@kernel
def next_overdue(
    links: Table[LinkRow], networks: Table[NetworkRow], numbers: Ints, first: int, stop: int, now: float
) -> int:
    """The place of the next such link among `numbers`, or `stop`."""
    while first < stop and not is_overdue(links, networks, numbers[first], now):
        first += 1
    return first


class Silences:
    def __init__(
        self,
        clock: ClockRow,
        journal: Journal,
        coverage: Coverage,
        units: Units,
        emit: Callable[[Event], None],
        max_links: int,
    ) -> None:
        self._clock, self._journal, self._coverage, self._units, self._emit = clock, journal, coverage, units, emit
        self.watched: dict[Link, int] = {}
        """The links that are not at rest, each with its place in `numbers`."""
        self._in_order: list[Link] = []
        self.numbers: Ints = np.zeros(max_links, np.int64)
        """Theirs, for a kernel."""
        self.latest_carrier: Link | None = None
        self.successors = Successors()

    def watch(self, link: Link) -> None:
        if link not in self.watched:
            self.numbers[len(self.watched)] = link.number
            self.watched[link] = len(self.watched)
            self._in_order.append(link)
            self._clock.watched = len(self.watched)

    def stop_watching(self, links: list[Link]) -> None:
        for link in links:
            link.end_plans()
            if (place := self.watched.pop(link, None)) is not None and (last := self._in_order.pop()) is not link:
                self.watched[last], self._in_order[place], self.numbers[place] = place, last, last.number
        self._clock.watched = len(self.watched)

    def carried(self, link: Link, network: Network, frame: LinkFrame) -> None:
        """Any frame at all, valid or not."""
        self.watch(link)
        self.latest_carrier = link
        self._coverage.reach(frame.at)
        if network.noticed or frame.time - network.heard > link.row.network_limit:
            self._network_back(link, network, frame)
        network.row.heard, network.row.heard_frame = frame.time, frame.at.file_and_frame
        link.row.frames += 1
        self._journal.add(link, frame)

    def heard(self, link: Link, at: Moment) -> bool:
        """A new and valid frame. Returns whether it has been told as the end of a silence."""
        row, told = link.row, False
        if not follows_closely(row, at.time):
            since, until = self._recorded(link, at.time)
            if until - since < _SOON_BACK_S or not self._may_have_left(link):
                self._tell(link, at)
                if until - since > row.shortest_timeout:
                    self._outage(link, at, at.time, "resumed")
            if row.silence != HEARD:
                self._emit(events.Resumed(at, link, since))
            elif (link.successor or not link.cyclic) and row.heard_frame:
                self._emit(events.Reopened(at, link, link.receiver.time if link.receiver else at.time))
            told = row.silence != HEARD or not link.cyclic or link.successor is not None
            row.silence, row.not_due, link.noticed, link.successor = HEARD, 0, None, None
            self._units.after_silence(link, at.time)
        row.heard, row.heard_frame, row.refused, row.standby = at.time, at.file_and_frame, 0, 0
        return told

    def release(self, link: Link, at: Moment) -> None:
        """An orderly end, after which no frame is due. A receiver that counts cycles may give up one early."""
        row, (since, until) = link.row, self._recorded(link, at.time)
        if link.successor and until - since > row.timeout:
            self._tell_unseen_end(link)
        elif not link.successor and until - since > max(row.timeout - link.interval(), 0.9 * row.timeout):
            self._outage(link, at, at.time, "released")
        row.heard, row.silence, row.not_due, link.noticed, link.successor = inf, HEARD, 0, None, None

    def look(self, link: Link, at: Moment) -> None:
        """At a tick, so that a silence is placed at about the frame where it reached its limit."""
        row, (since, until) = link.row, self._recorded(link, at.time)
        if until - since > row.timeout and not link.noticed:
            link.noticed = at
        is_due = link.cyclic and link.frames > _FEWEST_FRAMES and self._closed_at(link, at.time) is None
        if is_due and until - since > row.network_limit:
            self._look_for_successor(link, at)
        if is_due and not self._may_have_left(link):
            self._tell(link, at)
        elif link.noticed:
            row.not_due = 1
        for network in link.networks:
            if _lags(row, network.row, at.time) and self._is_down(link, network, row.latest_time):
                self._notice(link, network, link.first, row.latest_time)
        self._units.look(link)

    def finish(self, link: Link, end: Moment) -> None:
        row, last = link.row, link.last
        if (closed := self._closed_at(link, end.time)) is not None:
            self.release(link, (link.noticed or end)._replace(time=closed))
        since, until = self._recorded(link, end.time)
        if link.cyclic and self._may_have_left(link):
            if until - since > row.timeout:
                self._tell_unseen_end(link)
        elif link.frames > _FEWEST_FRAMES:
            self._tell(link, end)
            if until - since > row.timeout:
                self._outage(link, end, end.time, "end_of_capture")
        ending: Ending = "end_of_capture" if end.time - last < row.network_limit else "end_of_link"
        for network in link.networks:
            brief = network.row.frames < _FEWEST_FRAMES and network.first.time > link.first.time + row.network_limit
            if (
                not brief
                and not self._coverage.was_stopped(network)
                and (network.noticed or self._is_down(link, network, last))
            ):
                latest = self._journal.latest(link)
                self._network_outage(link, network, network.noticed or self._down(link, network, latest, last), ending)
        self._units.finish(link, ending)

    def _recorded(self, link: Link, now: float) -> Stretch:
        """Its silence up to now, less the pauses of the capture at either end of that."""
        is_told, until = link.row.silence != HEARD, self._coverage.reached(link.networks, now)
        since = link.silent_since if is_told else link.heard
        for pause in self._coverage.pauses(link.networks, since):
            if not is_told and pause.start - since <= link.row.network_limit:
                since = pause.end
            elif until < pause.end + link.row.network_limit:
                until = min(until, pause.start)
        return Stretch(since, until)

    def _may_have_left(self, link: Link) -> bool:
        """Whether its train has gone on, or its connection may have been closed while the capture was paused."""
        if link.successor:
            return True
        last = max(each.last for each in (link, link.reverse or link))
        pauses = self._coverage.pauses(link.networks, last) if link.row.silence == HEARD else []
        is_connection = bool(pauses) and link.flows[0].route.transport == "tcp"
        return is_connection and pauses[0].start - link.heard <= link.row.network_limit

    def _look_for_successor(self, link: Link, at: Moment) -> None:
        if link.row.silence == HEARD and not link.successor and (successor := self.successors.of(link)):
            link.successor = successor
            self._emit(events.Leaving(at, link))

    def _tell_unseen_end(self, link: Link) -> None:
        at = Moment.of(link.heard, link.row.heard_frame)
        if not (successor := link.successor):
            self._emit(events.Fault(at, link, "capture.ended_in_pause"))
        elif link.roles == successor.roles:
            name = Text(successor.end_name(DESTINATION, "en"), successor.end_name(DESTINATION, "zh"))
            self._emit(events.Fault(at, link, "link.left", {"successor": name}))

    @staticmethod
    def _closed_at(link: Link, now: float) -> float | None:
        """When TCP closed it in good order, if it did."""
        closes = filter(None, (network.flows[-1].tcp.closed(now) for network in link.networks))
        fins = [time for time, reason in closes if reason == "fin" and time >= link.last]
        return max(fins) if fins and not link.broken_off else None

    def _is_explained(self, link: Link, since: float, until: float) -> bool:
        """Nothing was due, or it was only the capture that heard nothing."""
        interval = link.interval()
        irregular = link.sporadic and link.interface is None and not link.regular
        slow = 1.5 * interval > link.row.shortest_timeout and until - since < 2.5 * interval
        if (
            not link.cyclic
            or irregular
            or slow
            or (since == link.heard and self._was_missed(link, link.flows, since, until))
        ):
            return True
        if interval and link.flows and link.flows[0].route.transport == "udp" and until - since < link.timeout:
            copies = round((until - since) / interval - 1) * len(link.networks)
            if self._coverage.was_overloaded(since, until, max(copies, 1)):
                return True
        return bool(link.receiver and link.receiver.was_heard(since, until))

    def _was_missed(self, link: Link, flows: list[Flow], since: float, until: float) -> bool:
        """Whether TCP shows that so much went by unrecorded that what is left of this time is no silence."""
        missed, interval = self._journal.missed(link, flows, since, until), link.interval()
        return missed > 0 and (
            not interval or until - since - (_SIZES_VARY * missed + 1) * interval < link.row.network_limit
        )

    def _tell(self, link: Link, at: Moment, *, reached: bool = False) -> None:
        """Whatever has become true of its silence and has not been told."""
        row, (since, until) = link.row, self._recorded(link, at.time)
        waited = until - since
        reached = reached or waited > row.timeout
        if row.silence == TIMED_OUT or not (reached or (row.silence == HEARD and waited > row.network_limit)):
            return
        limit = max(row.network_limit, _SILENT_CYCLES * min(link.interval() or inf, _LONGEST_CYCLE_S))
        if (waited <= limit and not reached) or self._is_explained(link, since, until):
            return
        if row.silence == HEARD:
            row.silence, link.silent_since, last_valid = SILENT, since, Moment.of(row.heard, row.heard_frame)
            all_silent = self._coverage.is_in_doubt(since, until)
            self._emit(events.Silent(at, link, since, last_valid, row.refused, row.standby, all_silent))
        if reached:
            row.silence = TIMED_OUT
            self._emit(events.TimedOut(link.noticed or at, link, since, row.timeout))

    def _outage(self, link: Link, at: Moment, now: float, ending: Ending) -> None:
        row, (since, until) = link.row, self._recorded(link, now)
        safety_layer_only = until - since <= row.timeout and ending != "released"
        if self._is_explained(link, since, until) or (safety_layer_only and since < link.aligning <= until):
            return
        self._tell(link, at, reached=not safety_layer_only)
        if len(link.silences) < _MAX_OUTAGES:
            link.silences.append(Stretch(since, until))
        timeout = row.shortest_timeout if safety_layer_only else row.timeout
        at, doubt = Moment.of(min(since + timeout, until), row.heard_frame), self._coverage.is_in_doubt(since, until)
        self._emit(outage := events.Outage(at, link, since, until, timeout, ending, safety_layer_only, doubt))
        if not safety_layer_only:
            self._units.judge_takeover(outage)

    def _network_back(self, link: Link, network: Network, frame: LinkFrame) -> None:
        start = self._recorded_from(link, network)
        was_paused = start > network.heard and frame.time - start <= link.row.network_limit
        if not was_paused and not self._was_missed(link, [frame.flow], network.heard, frame.time):
            if not network.noticed and self._is_down(link, network, frame.time):
                self._notice(link, network, frame.at, frame.time)
            if network.noticed:
                self._network_outage(link, network, network.noticed, "resumed", frame.time)
        if network.noticed:
            network.noticed, network.row.down = None, 0
            self._emit(events.NetworkBack(frame.at, link, network, network.heard))

    def _recorded_from(self, link: Link, network: Network) -> float:
        """The start of its silence, less a pause of the capture that began with that."""
        start = network.heard
        for pause in self._coverage.pauses([network], start):
            start = pause.end if pause.start - start <= link.row.network_limit else start
        return start

    def _is_down(self, link: Link, network: Network, now: float) -> bool:
        """Only the time in which other networks kept up the link's rhythm counts."""
        if len(link.networks) < 2 or not network.row.expected or link.messages < _FEWEST_FRAMES:
            return False
        interval, start = link.interval(), self._recorded_from(link, network)
        now = min(self._coverage.waited_for(network, now), link.heard + 2.5 * interval)
        since = takewhile(lambda seen: seen[0].time > start, self._journal.moments(link))
        times = sorted({at.time for at, flow in since if at.time <= now and flow not in network.flows})
        for pause in self._coverage.pauses([network], start):
            times = [time for time in times if not pause.start < time < pause.end]
        if len(times) < 2 or self._coverage.may_have_dropped(start, now, len(times) - 1):
            return False
        steps = (later - earlier for earlier, later in pairwise([start, *times, now]))
        carried = sum(step for step in steps if step <= max(2.5 * interval, 1.0))
        # With a slow cycle, one lost frame would already be an outage.
        return carried > max(link.row.network_limit, 2.5 * interval)

    def _notice(self, link: Link, network: Network, otherwise: Moment, until: float) -> None:
        """It is dated at the link's first frame after the limit."""
        limit = network.heard + link.row.network_limit
        later = list(takewhile(lambda seen: seen[0].time > limit, self._journal.moments(link)))
        self._down(link, network, later[-1][0] if later else otherwise, until)

    def _down(self, link: Link, network: Network, at: Moment, until: float) -> Moment:
        network.noticed, network.row.down = at, 1
        last = Moment.of(network.heard, network.row.heard_frame)
        self._emit(events.NetworkDown(at, link, network, network.heard, until, last))
        return at

    def _network_outage(
        self, link: Link, network: Network, at: Moment, ending: Ending, until: float | None = None
    ) -> None:
        outage = Stretch(network.heard, link.last if until is None else until)
        if len(network.outages) < _MAX_OUTAGES:
            network.outages.append(outage)
        self._emit(events.NetworkOutage(at, link, network, *outage, ending))
