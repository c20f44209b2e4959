"""The life of one link: which packets are new, and when a network, a direction or the whole link falls silent."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from railgram.analysis.changes.cbtc.fields import Pace
from railgram.analysis.changes.cbtc.networks import Route, name_networks
from railgram.analysis.changes.model import Change, Key, Place, Value
from railgram.protocols.cbtc.terms import NO_SEQUENCE

MAX_BACKDATING_S = 15.0
"""Silence is known only after it has lasted, but is reported from its start, which is at most this long before."""
_LONGEST_CYCLE_S = 3.0
_MAX_ROUTES = 16


class Limits(NamedTuple):
    silence: float
    timeout: float


@dataclass(slots=True)
class _Path:
    """One direction of one route."""

    heard: float
    place: Place
    missed: float = 0.0
    """For how long other networks have carried the direction since."""
    down: bool = False


@dataclass(slots=True, eq=False)
class Side:
    """What one end of a link sends."""

    name: str
    heard: float | None = None
    """When its last new and valid packet came."""
    place: Place = field(default_factory=dict)
    sequence: int = -1
    cycle: float = 0.0
    rejected: int = 0
    standby_frames: int = 0
    silent: bool = False
    behind_since: float | None = None
    stale_since: float | None = None
    last_copy: float = 0.0
    paths: dict[Route, _Path] = field(default_factory=dict)
    messages: dict[object, Any] = field(default_factory=dict)
    pace: Pace = field(default_factory=Pace)


class Link:
    """Both directions and all networks between two devices. `own` is the train, if one of them is."""

    def __init__(self, key: Key, own: str, peer: str, limits: Limits, report: Callable[[Change], None]) -> None:
        self.key = key
        self.own, self.peer = Side(own), Side(peer)
        self.leaving = False
        """The link is being closed in good order, so its silence will be no news."""
        self.released = False
        self.silent_since: float | None = None
        self.lapsed = False
        self._limits = limits
        self._report = report
        self._traffic = "flowing"
        self._lost = False
        self._flowing_since = 0.0
        self._down_since: dict[str, float] = {}
        self._networks: dict[Route, str] = {}

    @property
    def patience(self) -> float:
        """How long a silence may last before it is one."""
        return max(self._limits.silence, 3 * self.own.cycle, 3 * self.peer.cycle)

    def other(self, side: Side) -> Side:
        return self.peer if side is self.own else self.own

    def accept(self, side: Side, time: float, place: Place, sequence: int, cycle: float | None) -> bool:
        """Whether a packet is new. A lower number is a late copy, unless it lasts: then the sender has restarted."""
        if side.heard is not None:
            if sequence == side.sequence or (sequence < side.sequence and time - side.heard <= self.patience / 2):
                side.rejected += time - side.heard > self.patience / 2
                return False
            if cycle is None and time > side.heard:
                interval = time - side.heard
                cycle = side.cycle + (min(interval, 2 * side.cycle) - side.cycle) / 8 if side.cycle else interval
        side.cycle = min(cycle or side.cycle, _LONGEST_CYCLE_S)
        if side.silent:
            self._resume(side, time, place)
        side.heard, side.place, side.sequence = time, place, sequence
        side.rejected = side.standby_frames = 0
        return True

    def carried(self, side: Side, route: Route, time: float, place: Place) -> None:
        """Note a valid packet on one route, new or not."""
        step = min(time - side.last_copy, 2 * side.cycle or _LONGEST_CYCLE_S)
        side.last_copy = time
        path = side.paths.get(route)
        if path is None:
            if len(side.paths) >= _MAX_ROUTES:
                return
            path = side.paths[route] = _Path(time, place, down=True)
            self._networks = name_networks({*self.own.paths, *self.peer.paths})
        turned = path.down
        path.heard, path.place, path.missed, path.down = time, place, 0.0, False
        for other in side.paths.values():
            if other is not path and step > 0 and not other.down:
                other.missed += step
                if other.missed > self.patience and not self.leaving:
                    other.down = turned = True
        if turned:
            self._review_networks(time, place)

    def _review_networks(self, time: float, place: Place) -> None:
        """A network is down when, in one direction, none of its routes carries anything."""
        for name in dict.fromkeys(self._networks.values()):
            routes = [route for route, network in self._networks.items() if network == name]
            directions = [[side.paths[r] for r in routes if r in side.paths] for side in (self.own, self.peer)]
            dead = [path for paths in directions if all(path.down for path in paths) for path in paths]
            about, details = (("network", name),), {"addresses": str(routes[0])}
            if dead and name not in self._down_since:
                last = max(dead, key=lambda path: path.heard)
                self._down_since[name] = since = max(last.heard, time - MAX_BACKDATING_S)
                self._change(since, last.place, "network", "state", "up", "down", about, more=details)
            elif not dead and name in self._down_since:
                held = time - self._down_since.pop(name)
                self._change(time, place, "network", "state", "down", "up", about, held, more=details)

    def echoed(self, side: Side, echo: int, time: float, place: Place) -> None:
        """An echo that falls behind shows packets lost or held up beyond the place of capture."""
        other = self.other(side)
        if echo == NO_SEQUENCE or other.heard is None or self.silent_since is not None or self.leaving:
            return
        lag = (other.sequence - echo) * other.cycle
        about = (("sender", side.name),)
        if lag <= self.patience / 2 + side.cycle + other.cycle:
            if side.stale_since is not None:
                self._change(time, place, "link", "hearing", "stale", "current", about, time - side.stale_since, side)
            side.behind_since = side.stale_since = None
        elif side.behind_since is None:
            side.behind_since = time
        elif side.stale_since is None and time - side.behind_since > self.patience * 0.75:
            side.stale_since = since = max(time - min(lag, MAX_BACKDATING_S), self._flowing_since)
            self._change(since, place, "link", "hearing", "current", "stale", about, None, side)

    def release(self, side: Side, time: float, place: Place, reason: Value) -> None:
        if not self.released and not self.leaving:
            # This is how a train leaves an ATS, which has no deregistration.
            orderly = (
                ("role", "ATS") in self.key and side is self.own and reason == "0/0" and not self.quiet_sides(time)
            )
            state = "closed" if orderly else "released"
            self._change(time, place, "link", "connection", None, state, (), None, side, {"reason": reason})
        self.released = True

    def quiet_sides(self, now: float, share: float = 1.0) -> list[Side]:
        sides = (self.own, self.peer)
        return [
            side for side in sides if side.heard is not None and side.cycle and now - side.heard > self.patience * share
        ]

    def watch(self, now: float, last_captured: float) -> None:
        """Call as time passes. `last_captured` is the time of the last frame of any link."""
        if self.silent_since is None and self.quiet_sides(now):
            quiet = self.quiet_sides(now, 0.5)
            whole = len(quiet) == sum(side.heard is not None for side in (self.own, self.peer))
            first = min(quiet, key=lambda side: side.heard or 0.0)
            self.silent_since = since = first.heard or 0.0
            self._traffic = "silent" if whole else "own_silent" if first is self.own else "peer_silent"
            for side in quiet:
                side.silent = True
            blind = now - last_captured > self.patience / 2
            remark = "rejected" if any(side.rejected > 1 for side in quiet) else "blind" if blind else None
            remark = remark or ("standby" if any(side.standby_frames > 2 for side in quiet) else None)
            self._change(
                since, first.place, "link", "traffic", "flowing", self._traffic, (), None, first, {"remark": remark}
            )
        if self.silent_since is not None and not self._lost and now - self.silent_since >= self._limits.timeout:
            self._lost = True
            first = self.peer if self.peer.silent else self.own
            timeout = self._limits.timeout
            self._change(self.silent_since + timeout, first.place, "link", "state", "up", "lost", (), timeout, first)

    def streams(self) -> list[tuple[str, Key, tuple[str, ...]]]:
        """The streams and fields in which this link may have left a state."""
        networks = [("network", (*self.key, ("network", name)), ("state",)) for name in self._down_since]
        hearing = [("link", (*self.key, ("sender", side.name)), ("hearing",)) for side in (self.own, self.peer)]
        return [("link", self.key, ("traffic", "state")), *networks, *hearing]

    def _resume(self, side: Side, time: float, place: Place) -> None:
        held = time - (self.silent_since or 0.0)
        self._change(time, place, "link", "traffic", self._traffic, "flowing", (), held, side)
        if self._lost:
            self._change(time, place, "link", "state", "lost", "up", (), held - self._limits.timeout, side)
        self.silent_since, self._traffic, self._flowing_since = None, "flowing", time
        self._lost = self.released = self.lapsed = False
        # The other direction gets a fresh allowance, since two ends never come back at the same instant.
        for each in (self.own, self.peer):
            each.silent, each.behind_since = False, None
            if each.heard is not None and time - each.heard > self.patience / 2:
                each.heard, each.sequence = time, -1
            for path in each.paths.values():
                path.heard, path.missed = (path.heard, path.missed) if path.down else (time, 0.0)

    def _change(
        self,
        time: float,
        place: Place,
        data_class: str,
        name: str,
        old: Value,
        new: Value,
        about: Key,
        held: float | None = None,
        side: Side | None = None,
        more: Mapping[str, Value] | None = None,
    ) -> None:
        networks = len(set(self._networks.values()))
        details: dict[str, Value] = {"own": self.own.name}
        if side:
            count = "two" if networks == 2 else "many" if networks > 2 else "one"
            details |= {"sender": side.name, "receiver": self.other(side).name, "networks": count, "remark": None}
        details |= more or {}
        key = (*self.key, *about)
        self._report(Change(time, "", data_class, key, name, old, new, place, held, details=details))
