"""Which captured frames a cut wants."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from railgram.analysis.cut.clock import CorrectedClock
from railgram.analysis.cut.frame_keys import FrameSet, Mask, frame_keys
from railgram.captures.kernels.rows import SECOND_NS, FrameRow
from railgram.captures.net.network import Packets
from railgram.captures.net.unreachable import unreachable_in
from railgram.captures.records import Route
from railgram.support.kernel_tables import Table

Hosts = frozenset[str]
"""The two addresses between which a link runs on one network."""
_PARTS_NS = 35 * SECOND_NS
"""No fragment or segment is awaited for longer."""
_PARTS_FRAMES = 4096


class Window(NamedTuple):
    """In corrected times. `anchor` is the key of a frame in it."""

    clock: CorrectedClock
    start_ns: int
    end_ns: int
    anchor: int

    def has(self, frames: Table[FrameRow], earlier_ns: int = 0) -> Mask:
        return self.clock.within(frames, self.start_ns - earlier_ns, self.end_ns, self.anchor)


@dataclass
class Wanted:
    """The frames that meet all of the first three that are given, and the lead-in."""

    chosen: FrameSet | None = None
    window: Window | None = None
    hosts: Collection[Hosts] | None = None
    lead_in: FrameSet = field(default_factory=FrameSet)

    def near(self, frames: Table[FrameRow]) -> Mask:
        if self.window is None:
            return np.ones(len(frames), bool)
        near = self.window.has(frames, _PARTS_NS)
        for place in np.flatnonzero(self.lead_in.has(frame_keys(frames))).tolist():
            near[max(place - _PARTS_FRAMES, 0) : place + 1] = True
        return near

    def before_window(self, frames: Table[FrameRow]) -> int:
        """How many come before the first that is in the window."""
        return int(np.append(self.window.has(frames), True).argmax()) if self.window else 0

    def wanted(self, packets: Packets, routes: dict[int, Route]) -> Mask:
        frames = packets.frames.rows
        wanted = np.ones(len(frames), bool) if self.window is None else self.window.has(frames)
        if self.chosen is not None:
            wanted &= self.chosen.has(frame_keys(frames))
        if self.hosts is not None:
            wanted &= _between(self.hosts, packets, routes)
        return wanted | self.lead_in.has(frame_keys(frames))


def _between(hosts: Collection[Hosts], packets: Packets, routes: dict[int, Route]) -> Mask:
    """With the spare copies of PRP, which have no route, and with ICMP's word that a packet was not delivered."""
    own = [key for key, (one, other, *_) in routes.items() if one and other and {one.address, other.address} in hosts]
    flows, (messages, refusals) = packets.rows.column("flow"), unreachable_in(packets)
    between = np.isin(flows, flows[np.isin(packets.rows.column("route"), own)])
    about = [key for key, each in refusals.items() if {each.source.address, each.destination.address} in hosts]
    between[messages.column("order")[np.isin(messages.column("refusal"), about)] - packets.first_order] = True
    return between
