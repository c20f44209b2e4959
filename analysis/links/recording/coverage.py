"""What the recording does not cover, so that the line is not blamed for it: its pauses, its ends and its drops."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from itertools import islice
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from railgram.analysis.links.events import CaptureDrops, CapturePaused, CutBegins, Event, FileEnded
from railgram.analysis.links.frames import FILE_BITS, Moment
from railgram.analysis.links.journal import Journal
from railgram.analysis.links.link import Link
from railgram.analysis.links.networks import Network, Stretch
from railgram.analysis.links.rows import MAX_NETWORKS, NetworkRow
from railgram.support.kernel_tables import Table
from railgram.support.kernels import Ints

_MOST_PAUSES, _MOST_DROPS = 64, 4096
_FEWEST_DROPS, _MOST_UNPROVEN = 3, 100
_LONGEST_WAIT_S = 10.0
_NEAR_S, _LONGEST_BURST_S, _MOST_BY_CHANCE = 15.0, 2.0, 4
_LINKS_SAMPLED, _LEAST_CHANCE = 32, 1e-4


class Pause(NamedTuple):
    start: float
    end: float
    recorder: int | None
    """None if nothing at all was recorded."""
    proven: bool


class Coverage:
    """A recorder is a machine that captured. There are several only if their files hold different addresses."""

    def __init__(self, networks: Table[NetworkRow], links: list[Link], journal: Journal) -> None:
        self.recorders: Ints = np.zeros(1, np.int64)
        """By file."""
        self.ends: dict[int, Moment] = {}
        """Each recorder's last frame, once `end` has been called."""
        self._stopped: set[int] = set()
        self._networks, self._links, self._journal = networks, links, journal
        self._pauses: deque[Pause] = deque(maxlen=_MOST_PAUSES)
        self._reached: dict[int, float] = {}
        self._drops: deque[float] = deque(maxlen=_MOST_DROPS)
        self._first_drop: Moment | None = None
        self._dropped = self._witnesses = 0
        self._lead_in_until = -inf

    def add_pause(self, event: CapturePaused, recorder: int) -> None:
        self._pauses.append(Pause(event.since, event.until, None if event.whole else recorder, bool(event.proof)))

    def add_lead_in(self, event: CutBegins) -> None:
        self._pauses.append(Pause(min(event.time, event.until) - 1, event.until, None, True))
        self._lead_in_until = event.until

    def follows_lead_in(self, link: Link | None, time: float) -> bool:
        """Whether what a stream lacks before this time is what `cut` has left out."""
        until = self._lead_in_until
        return time <= until + _LONGEST_BURST_S or bool(
            link and any(-inf < each.heard < until for each in link.networks)
        )

    def pauses(self, networks: list[Network], since: float) -> list[Pause]:
        """Those that are proven, ended after this time, and left none of these networks recorded."""
        if not self._pauses or self._pauses[-1].end <= since:
            return []
        own = {self.recorder_of(network) for network in networks if not network.noticed or len(networks) == 1}
        return [
            each
            for each in self._pauses
            if each.proven and each.end > since and (each.recorder is None or own <= {each.recorder})
        ]

    def recorded(self, networks: list[Network], since: float, until: float) -> float:
        """This time, less such pauses."""
        pauses = (each for each in self.pauses(networks, since) if each.start < until)
        return until - since - sum(min(each.end, until) - max(each.start, since) for each in pauses)

    def unrecorded(self, network: Network) -> list[Stretch]:
        return [Stretch(each.start, each.end) for each in self.pauses([network], -inf)]

    def is_in_doubt(self, since: float, until: float) -> bool:
        """Whether most of this time may have been a pause."""
        doubtful = (each for each in self._pauses if not each.proven and each.recorder is None)
        return any(2 * (min(each.end, until) - max(each.start, since)) > until - since for each in doubtful)

    def follows_pause(self, time: float) -> bool:
        return any(each.proven and each.start <= time <= each.end + _LONGEST_BURST_S for each in self._pauses)

    def recorder_of(self, network: Network) -> int:
        file = network.row.heard_frame >> FILE_BITS
        return int(self.recorders.item(file)) if file < len(self.recorders) else 0

    def start_tick(self) -> None:
        self._reached.clear()

    def reach(self, at: Moment) -> None:
        """A frame shows that its recorder runs, before its network's row does."""
        if self._has_several():
            recorder = self.recorders.item(at.file)
            self._reached[recorder] = max(self._reach(recorder), at.time)

    def reached(self, networks: list[Network], now: float) -> float:
        """Up to when the recorders of these networks are known to have run. A file that is silent may have paused."""
        if not self._has_several():
            return now
        return min(now, max((self._reach(self.recorder_of(network)) for network in networks), default=now))

    def waited_for(self, network: Network, now: float) -> float:
        """As `reached`, but a file that stays silent is at last taken to show that its network is down."""
        reached = self.reached([network], now)
        return now if self.ends or now - reached > _LONGEST_WAIT_S else reached

    def _has_several(self) -> bool:
        return len(self.recorders) > 1 and bool(self.recorders.any())

    def _reach(self, recorder: int) -> float:
        if recorder in self.ends:
            return self.ends[recorder].time
        if recorder not in self._reached:
            rows = self._networks.array[: len(self._links) * MAX_NETWORKS]
            own = self.recorders[rows["heard_frame"] >> FILE_BITS] == recorder
            self._reached[recorder] = float(rows["heard"][own].max(initial=0.0))
        return self._reached[recorder]

    def end(self, start: float, ends: dict[int, Moment]) -> None:
        """Two machines are never stopped at once. One that ends in the last quarter is taken to have been stopped."""
        self.ends, last = ends, max((each.time for each in ends.values()), default=start)
        early = (recorder for recorder, each in ends.items() if 0 < last - each.time < (last - start) / 4)
        self._stopped = set(early)

    def was_stopped(self, network: Network) -> bool:
        """Whether it was heard until its recording was stopped."""
        recorder = self.recorder_of(network)
        return recorder in self._stopped and self.ends[recorder].time - network.heard < _LONGEST_BURST_S

    def add_drop(self, at: Moment, frames: int = 1) -> None:
        """Frames that arrived, and that the capture lacks."""
        if not self.follows_pause(at.time):
            self._drops.append(at.time)
            self._first_drop = min(self._first_drop or at, at)
            self._dropped, self._witnesses = self._dropped + frames, self._witnesses + 1

    def may_have_dropped(self, since: float, until: float, frames: int) -> bool:
        """Whether it was dropping so many at that time that these may be among them."""
        if self._witnesses < _FEWEST_DROPS:
            return False
        near = [time for time in self._drops if since - _NEAR_S <= time <= until + _NEAR_S]
        if len(near) > 1 and frames <= _MOST_BY_CHANCE:
            return True
        is_brief = until - since < _LONGEST_BURST_S
        return (is_brief and self._was_dropping(since, until)) or self.was_overloaded(since, until, frames)

    def was_overloaded(self, since: float, until: float, frames: int) -> bool:
        """Whether TCP shows that it dropped so large a share just then that so many in a row are no surprise."""
        if not self._was_dropping(since, until):
            return False
        live = (link for link in self._links if link.first.time < since < link.last and link.interval())
        sample = list(islice((link for link in live if link.flows[0].route.transport == "tcp"), _LINKS_SAMPLED))
        missed = (self._journal.missed(link, link.flows[-1:], since, until) * link.interval() for link in sample)
        share = sum(min(seconds / (until + 1 - since), 1.0) for seconds in missed) / max(len(sample), 1)
        return share**frames >= _LEAST_CHANCE

    def _was_dropping(self, since: float, until: float) -> bool:
        return sum(since <= time <= until + 1 for time in self._drops) >= _FEWEST_DROPS

    def finish(self, links: list[Link], end: Moment) -> Iterator[Event]:
        for recorder in {self.recorder_of(network) for link in links for network in link.networks}:
            if (last := self.ends.get(recorder)) and end.time - last.time > _LONGEST_BURST_S:
                yield FileEnded(last, end.time, recorder in self._stopped)
        if self._witnesses >= _FEWEST_DROPS and self._first_drop:
            yield self._share_drops([network for link in links for network in link.networks], self._first_drop)

    def _share_drops(self, networks: list[Network], first: Moment) -> CaptureDrops:
        """They are taken to strike all flows alike. Only on TCP does each one show; elsewhere there is the loss."""
        on_tcp = [network for network in networks if network.flows[0].route.transport == "tcp"]
        frames, lost = (sum(getattr(each.row, cell) for each in on_tcp or networks) for cell in ("frames", "lost"))
        dropped = max(self._dropped, lost if not on_tcp and lost < _MOST_UNPROVEN * self._dropped else 0)
        share = dropped / (frames + dropped)
        for network in networks:
            expected = share * (network.row.frames + network.row.lost)
            network.dropped = 1.5 * expected + 3 * sqrt(expected)
        return CaptureDrops(first, self._dropped, 100 * share)
