"""When one network of a maintenance link is silent while another carries it."""

from __future__ import annotations

from math import inf

import numpy as np

from railgram.analysis.links.context import Context
from railgram.analysis.links.events import Ending, NetworkOutage
from railgram.analysis.links.families.mss.frames import Columns, Groups, Latest
from railgram.analysis.links.frames import Flow, Moment
from railgram.analysis.links.link import SOURCE, Link
from railgram.analysis.links.networks import Network, Stretch
from railgram.support.kernels import Floats

_FEWEST_FRAMES = 4
"""No wait counts for more than this share of the limit, so a silence of the whole link is not blamed on a network."""
_MAX_OUTAGES = 1000


class NetworkSilences:
    """Each link has a clock that runs while any network carries it. A network is down if it misses the link's limit."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._numbers: dict[tuple[Link, Network], int] = {}
        self._networks: list[tuple[Link, Network]] = []
        self._carried = np.zeros(len(context.link_rows))
        """By link, its clock."""
        self._clocks, self._times, self._frames = Latest(), Latest(), Latest()
        """By network, at its last frame."""

    def number(self, link: Link, network: Network, flow: Flow) -> int:
        """A train reports to two MSSs near a boundary, but from one address, which is on one network."""
        alike = (each for each in link.networks if any(_same_outlet(flow, known) for known in each.flows))
        if (key := (link, next(alike, network))) not in self._numbers:
            self._numbers[key] = len(self._networks)
            self._networks.append(key)
        return self._numbers[key]

    def feed(self, frames: Columns, waits: Floats, limits: Floats) -> None:
        """For each frame: the time since its link's frame before, and the limit if one is known yet."""
        steps = np.where(limits < inf, np.clip(np.nan_to_num(waits), 0, limits / _FEWEST_FRAMES), 0)
        clocks = self._carried[frames.link] + Groups(frames.link).running_sums(steps)
        np.maximum.at(self._carried, frames.link, clocks)
        groups = Groups(frames.network)
        missed = clocks - self._clocks.before(groups, clocks)
        since, last = self._times.before(groups, frames.time), self._frames.before(groups, frames.frame)
        for place in np.flatnonzero(missed.round(3) > limits).tolist():
            heard = Moment.of(since.item(place), int(last[place]))
            self._tell(frames.network.item(place), heard, frames.time.item(place), "resumed")

    def finish(self) -> None:
        for number, (link, network) in enumerate(self._networks):
            missed = round(self._carried[link.number] - self._clocks.values[number], 3)
            if missed > link.timeout and not self._context.coverage.was_stopped(network):
                heard = Moment.of(self._times.values.item(number), int(self._frames.values[number]))
                self._tell(number, heard, link.last, "end_of_link")

    def _tell(self, number: int, heard: Moment, until: float, ending: Ending) -> None:
        link, network = self._networks[number]
        if link.merged_into or self._context.coverage.recorded([network], heard.time, until) <= link.timeout:
            return
        if len(network.outages) < _MAX_OUTAGES:
            network.outages.append(Stretch(heard.time, until))
        at = heard._replace(time=heard.time + link.timeout)
        self._context.emit(NetworkOutage(at, link, network, heard.time, until, ending))


def _same_outlet(one: Flow, other: Flow) -> bool:
    first, second = ((flow.addresses[SOURCE], flow.route.vlans, flow.route.interface) for flow in (one, other))
    return first == second
