"""A device's standby unit (备机): whether it is there, keeps its cycle, and takes over when it must."""

from __future__ import annotations

from collections.abc import Callable
from math import inf

from railgram.analysis.links import events
from railgram.analysis.links.events import Ending, Event
from railgram.analysis.links.frames import Moment
from railgram.analysis.links.link import Link, Standby, StandbyCount
from railgram.analysis.links.rows import LinkRow
from railgram.support.kernels import inner

_FEWEST_FRAMES, _FEWEST_MISSED, _SILENT_CYCLES = 4, 5, 3
_MOST_MISSED_PERCENT = 1


@inner
def standby_lags(link: LinkRow) -> bool:
    return link.standby_silent == 0 and link.heard < inf and link.heard - link.standby_heard > link.network_limit


class Units:
    def __init__(self, emit: Callable[[Event], None]) -> None:
        self._emit = emit

    def carried(self, link: Link, count: StandbyCount, name: str, at: Moment, *, is_copy: bool) -> None:
        """A valid frame of a standby unit. A copy may be from before its unit took over."""
        link.row.standby += 1
        is_known = link.standby is not None and link.standby.count is count
        if is_copy and not is_known:
            return
        if link.standby and link.standby.noticed:
            self._emit(events.StandbyBack(at, link, name, link.row.standby_heard))
        self._end_silence(link, at.time, "resumed")
        if not is_known:
            link.standby = link.standbys.setdefault(name, Standby(name, count))
            link.end_plans()
        link.row.standby_heard = at.time

    def made_active(self, link: Link, name: str, former: str, at: Moment) -> bool:
        """Returns whether that unit was the standby. The `former` active unit is then due to take its place."""
        if not (link.standby and link.standby.name == name):
            return False
        self._end_silence(link, at.time, "resumed")
        link.standby, link.row.standby_heard = Standby(former, None), min(link.heard, at.time)
        return True

    def look(self, link: Link) -> None:
        row, standby = link.row, link.standby
        if standby is None or not standby_lags(row):
            return
        limit = max(row.network_limit, row.shortest_timeout, _SILENT_CYCLES * (standby.count or link).interval())
        if standby.count and standby.count.frames < _FEWEST_FRAMES:
            row.standby_heard = inf
        elif row.heard - row.standby_heard > limit:
            row.standby_silent, standby.noticed = 1, Moment.of(row.standby_heard + limit, row.heard_frame)
            self._emit(events.StandbySilent(standby.noticed, link, standby.name, row.standby_heard))

    def after_silence(self, link: Link, time: float) -> None:
        """The active unit was not heard either, so the standby's silence counts only from here."""
        if not link.row.standby_silent and time - link.row.standby_heard > link.row.network_limit:
            link.row.standby_heard = time

    def judge_takeover(self, outage: events.Outage) -> None:
        link, since, until = outage.link, outage.since, outage.until
        row, standby = link.row, link.standby
        if standby and standby.count and row.standby > 2 and since + outage.timeout <= row.standby_heard < inf:
            frozen_at = standby.count.stands_at((since + row.standby_heard) / 2)
            last = until if until - row.standby_heard < row.network_limit else row.standby_heard
            ending = outage.ending if last == until else "resumed"
            self._emit(events.NoTakeover(outage.at, link, standby.name, since, last, ending, frozen_at))

    def finish(self, link: Link, ending: Ending) -> None:
        self.look(link)
        self._end_silence(link, link.last, ending)
        for standby in link.standbys.values():
            sent = standby.count.frames if standby.count else 0
            due, own = sent + standby.missed, standby.missed - link.deleted + link.deleted_in_silences
            if standby.first_missed and own >= _FEWEST_MISSED and 100 * own > _MOST_MISSED_PERCENT * due:
                self._emit(events.StandbyGaps(standby.first_missed, link, standby.name, standby.missed, due))
        if link.standby and not link.receiver and link.last - link.first.time > link.timeout:
            self._emit(events.Fault(link.first, link, "unit.standby_only", {"unit": link.standby.name}))

    def _end_silence(self, link: Link, until: float, ending: Ending) -> None:
        if (standby := link.standby) and (at := standby.noticed):
            standby.noticed, link.row.standby_silent = None, 0
            self._emit(events.StandbyOutage(at, link, standby.name, link.row.standby_heard, until, ending))
