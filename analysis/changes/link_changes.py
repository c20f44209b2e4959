"""The link tracker's events as changes of the data classes `link`, `network` and `unit`.

The tracker judges each direction by itself. All that is decided here is which of its events people would call one.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from railgram.analysis.changes.engine import Engine
from railgram.analysis.changes.model import Change, Key, Place, Value
from railgram.analysis.changes.pairs import Pair, Seen, Side
from railgram.analysis.changes.timers import Timers
from railgram.analysis.links import events
from railgram.analysis.links.frames import Moment
from railgram.analysis.links.link import Link
from railgram.analysis.links.networks import Network

MAX_BACKDATING_S = 15.0
"""A change is reported from its start, which may be this long before the tracker tells of it."""
_TOGETHER_S = 1.0
"""Two directions that fall silent within this, or within a cycle and a half, did so together."""
_RETURN_S = 2.0
"""The two directions never fail or come back at the same instant, so the second is waited for this long."""
_LAPSE_S = 300.0
"""After this long, a lost link no longer explains what its train does."""
_OVER_S = 2.0
"""A link that is being closed is over once it has been quiet for so long."""


@dataclass(eq=False)
class _Silence:
    """Of one direction, or of both if they began together."""

    first: Seen
    key: Key
    remark: str | None
    starts: dict[Side, Seen]
    """The last valid frame of each direction that the tracker holds to be silent."""
    both: bool
    """The other direction had stopped too, though the tracker may not have said so yet."""
    told: str | None = None
    timed_out: list[tuple[Seen, float]] = field(default_factory=list)
    """Each direction whose timeout has run out: when it did, and how long it is."""
    confirmed: list[Link] = field(default_factory=list)
    """The directions whose timeout the tracker still stood by when it was over."""
    lost: Seen | None = None
    """The latest timeout that has been told."""
    back: Seen | None = None
    """The first frame after it, while the other direction may yet follow."""


@dataclass(eq=False)
class _NetworkLoss:
    """In one direction or in both. It is dated from the last frame that it carried either way."""

    name: str
    first: Seen
    network: Network
    directions: list[Network]
    told: bool = False


@dataclass(eq=False)
class _State:
    """Of one pair."""

    silences: list[_Silence] = field(default_factory=list)
    down: dict[str, _NetworkLoss] = field(default_factory=dict)
    stale: dict[str, float] = field(default_factory=dict)
    """By sender."""
    flowing_since: float = 0.0
    leaving: float | None = None
    """Since when it is being closed in good order."""
    released: bool = False


class LinkChanges:
    """`on_end(pair, time)` is called when what a pair's packets said no longer holds."""

    def __init__(
        self,
        engine: Engine,
        timers: Timers,
        place: Callable[[Moment], Place],
        on_end: Callable[[Pair, float], None],
    ) -> None:
        self._engine, self._timers, self._place, self._on_end = engine, timers, place, on_end
        self._states: dict[Pair, _State] = defaultdict(_State)

    def take(self, event: events.LinkEvent, seen: Seen) -> None:
        state = self._states[seen.side.pair]
        match event:
            case events.Silent():
                self._silent(state, event, seen)
            case events.TimedOut():
                self._timed_out(state, event, seen)
            case events.Outage() if silence := _silence_of(state, seen.side):
                silence.confirmed.append(seen.side.link)
            case events.Resumed():
                self._resumed(state, seen)
            case events.NetworkDown():
                self._network_down(state, event, seen)
            case events.NetworkBack():
                self._network_back(state, event.network, seen)
            case events.EchoStale() | events.EchoCurrent():
                self._echo(state, event, seen)
            case events.Released():
                self._released(state, event, seen)
            case events.TookOver() | events.StandbySilent() | events.StandbyBack():
                self._unit(event, seen)
            case events.Leaving():
                self._leave(state, seen)
            case events.Reopened():
                self._resumed(state, seen)
                if state.leaving is not None and (over := max(event.since, state.leaving) + _OVER_S) < seen.time:
                    self._end(seen.side.pair, over)

    def finish(self) -> None:
        for state in self._states.values():
            for loss in state.down.values():
                self._tell_network(loss)
            for silence in list(state.silences):
                self._tell(silence)
                if silence.back:
                    self._over(state, silence, silence.back)

    def _silent(self, state: _State, event: events.Silent, seen: Seen) -> None:
        side, reverse = seen.side, seen.side.link.reverse
        together = min(max(_TOGETHER_S, 1.5 * side.link.interval()), _RETURN_S * 2)
        first = Seen(side, event.since, self._place(event.last_valid))
        remark = "rejected" if event.refused > 1 else "blind" if event.all_silent else None
        remark = remark or ("standby" if event.standby > 2 else None)
        for silence in state.silences:
            if not silence.back and abs(event.since - silence.first.time) <= together:
                silence.starts[side] = first
                if not silence.told:
                    silence.first = min(silence.first, first, key=lambda each: each.time)
                    silence.remark = remark if remark == "rejected" else silence.remark or remark
                return
        taken = any(silence.key == side.pair.key for silence in state.silences)
        key = (*side.pair.key, ("sender", side.name)) if taken else side.pair.key
        both = reverse is not None and abs(reverse.heard - event.since) <= together
        state.silences.append(silence := _Silence(first, key, remark, {side: first}, both))
        self._timers.at(seen.time + 2 * together, partial(self._settle, silence))
        self._timers.at(event.since + _LAPSE_S, partial(self._lapse_if_silent, state, silence))

    def _settle(self, silence: _Silence) -> None:
        """By now the tracker would have told of the other direction."""
        silence.both = False
        self._tell_silent(silence)

    def _tell(self, silence: _Silence) -> None:
        """Whatever has not been told of it yet."""
        self._tell_silent(silence)
        self._tell_lost(silence)

    def _tell_silent(self, silence: _Silence) -> None:
        if not silence.told and silence.starts:
            silence.told = "silent" if silence.both or len(silence.starts) > 1 else _one_way(silence.first.side)
            self._change(silence.first, silence.key, "traffic", "flowing", silence.told, remark=silence.remark)

    def _tell_lost(self, silence: _Silence) -> None:
        """The train's own timeout is the one that brakes it. So it is preferred, and is told even after its peer's."""
        if not silence.timed_out:
            return
        seen, timeout = min(silence.timed_out, key=lambda each: (each[0].side.is_own, each[0].time))
        side = seen.side
        if silence.lost is None or (silence.lost.side.is_own and not side.is_own):
            silence.lost = seen
            brakes = not side.is_own and side.pair.key[0][0] == "train" and ("role", "ZC") in side.pair.key
            self._change(seen, silence.key, "state", "up", "lost", timeout, remark="must_brake" if brakes else None)

    def _timed_out(self, state: _State, event: events.TimedOut, seen: Seen) -> None:
        if silence := _silence_of(state, seen.side):
            last_valid = silence.starts.get(seen.side, silence.first).place
            silence.timed_out.append((Seen(seen.side, event.since + event.timeout, last_valid), event.timeout))
            self._timers.at(seen.time + _RETURN_S, partial(self._tell, silence))

    def _resumed(self, state: _State, seen: Seen) -> None:
        state.released, state.flowing_since = False, seen.time
        if (silence := _silence_of(state, seen.side)) is None:
            return
        # It is dropped if the tracker has thought better of it: when the frames that it held back prove to be a
        # restarted count, or when the first ones after a pause show that only the capture was missing them.
        link, timed_out = seen.side.link, silence.timed_out
        if link not in silence.confirmed:
            silence.timed_out = [each for each in timed_out if each[0].side.link is not link]
        lasted = len(silence.timed_out) == len(timed_out) and seen.time - silence.first.time > link.row.network_limit
        if lasted or link in silence.confirmed:
            self._tell(silence)
        silence.starts = {side: start for side, start in silence.starts.items() if side.link is not link}
        if not silence.starts:
            self._over(state, silence, silence.back or seen)
        elif not silence.told:
            silence.first, silence.both = next(iter(silence.starts.values())), False
        elif not silence.back:
            silence.back = seen
            self._timers.at(seen.time + _RETURN_S, partial(self._stays_silent, silence))

    def _stays_silent(self, silence: _Silence) -> None:
        if silence.back and silence.starts:
            seen, silence.back = silence.back._replace(side=next(iter(silence.starts))), None
            before, silence.told = silence.told, _one_way(seen.side)
            self._change(seen, silence.key, "traffic", before, silence.told, seen.time - silence.first.time)

    def _over(self, state: _State, silence: _Silence, seen: Seen) -> None:
        state.silences.remove(silence)
        if silence.told:
            self._change(seen, silence.key, "traffic", silence.told, "flowing", seen.time - silence.first.time)
        if silence.lost is not None:
            self._change(seen, silence.key, "state", "lost", "up", seen.time - silence.lost.time)

    def _network_down(self, state: _State, event: events.NetworkDown, seen: Seen) -> None:
        first = Seen(seen.side, max(event.since, seen.time - MAX_BACKDATING_S), self._place(event.last))
        name = event.network.name
        if (loss := state.down.get(name)) is None:
            loss = state.down[name] = _NetworkLoss(name, first, event.network, [])
            self._timers.at(seen.time + _RETURN_S, partial(self._tell_network, loss))
        elif not loss.told and first.time > loss.first.time:
            loss.first, loss.network = first, event.network
        loss.directions.append(event.network)

    def _tell_network(self, loss: _NetworkLoss) -> None:
        if not loss.told:
            loss.told = True
            self._network(loss.first, loss.name, loss.network, "up", "down")

    def _network_back(self, state: _State, network: Network, seen: Seen) -> None:
        for loss in [loss for loss in state.down.values() if network in loss.directions]:
            self._tell_network(loss)
            loss.directions.remove(network)
            if not loss.directions:
                del state.down[loss.name]
                self._network(seen, loss.name, network, "down", "up", seen.time - loss.first.time)

    def _network(self, seen: Seen, name: str, network: Network, old: str, new: str, held: float | None = None) -> None:
        pair, addresses = seen.side.pair, network.flows[0].addresses
        details = {"own": pair.own, "addresses": " - ".join(addresses if seen.side.is_own else reversed(addresses))}
        key = (*pair.key, ("network", name))
        self._engine.add([Change(seen.time, "", "network", key, "state", old, new, seen.place, held, details=details)])

    def _echo(self, state: _State, event: events.EchoStale | events.EchoCurrent, seen: Seen) -> None:
        sender = seen.side.name
        key = (*seen.side.pair.key, ("sender", sender))
        if isinstance(event, events.EchoStale):
            since = state.stale[sender] = max(event.since, seen.time - MAX_BACKDATING_S, state.flowing_since)
            self._change(seen._replace(time=since), key, "hearing", "current", "stale")
        elif sender in state.stale:
            self._change(seen, key, "hearing", "stale", "current", seen.time - state.stale.pop(sender))

    def _unit(self, event: events.TookOver | events.StandbySilent | events.StandbyBack, seen: Seen) -> None:
        side, time, place = seen
        key, details = (*side.pair.key, ("sender", side.name)), {"receiver": side.receiver, "unit": event.unit}
        held = None
        if isinstance(event, events.TookOver):
            name, old, new = "active", event.former, event.unit
        elif isinstance(event, events.StandbySilent):
            name, old, new, time = "standby", "sending", "silent", max(event.since, time - MAX_BACKDATING_S)
        else:
            name, old, new, held = "standby", "silent", "sending", time - event.since
        self._engine.add([Change(time, "", "unit", key, name, old, new, place, held, details=details)])

    def _released(self, state: _State, event: events.Released, seen: Seen) -> None:
        if not state.released and state.leaving is None:
            # This is how a train leaves an ATS, which has no deregistration.
            left = event.orderly and seen.side.is_own and ("role", "ATS") in seen.side.pair.key and not state.silences
            new = "closed" if left else "released"
            self._change(seen, seen.side.pair.key, "connection", None, new, reason=event.code)
        state.released = True
        if event.orderly:
            self._leave(state, seen)

    def _leave(self, state: _State, seen: Seen) -> None:
        if state.leaving is None:
            state.leaving = seen.time
            self._timers.at(seen.time + _OVER_S, partial(self._end_if_quiet, state, seen.side.pair, seen.time))

    def _end_if_quiet(self, state: _State, pair: Pair, since: float) -> None:
        last = max(link.last for link in pair.links)
        if self._states.get(pair) is not state:
            return
        if last <= since:
            self._end(pair, since + _OVER_S)
        elif all(link.cyclic for link in pair.links):
            state.leaving, state.released = None, False
        else:
            self._timers.at(last + _OVER_S, partial(self._end_if_quiet, state, pair, last))

    def _end(self, pair: Pair, time: float) -> None:
        state = self._states[pair]
        self._lapse(state, pair, time)
        self._states[pair] = _State(state.silences)

    def _lapse_if_silent(self, state: _State, silence: _Silence) -> None:
        reverse = silence.first.side.link.reverse
        if silence in state.silences and (silence.told == "silent" or not (reverse and reverse.messages)):
            self._lapse(state, silence.first.side.pair, silence.first.time + _LAPSE_S)

    def _lapse(self, state: _State, pair: Pair, time: float) -> None:
        for key in (pair.key, *((*pair.key, ("sender", name)) for name in (pair.own, pair.peer))):
            self._engine.lapse(time, "link", key, ("traffic", "state", "hearing"))
        for name in state.down:
            self._engine.lapse(time, "network", (*pair.key, ("network", name)), ("state",))
        self._on_end(pair, time)

    def _change(
        self, seen: Seen, key: Key, name: str, old: Value, new: Value, held: float | None = None, **more: Value
    ) -> None:
        side = seen.side
        details = {"own": side.pair.own, "sender": side.name, "receiver": side.receiver}
        facts = {**details, "networks": _how_many(side.pair.links), "remark": None, **more}
        self._engine.add([Change(seen.time, "", "link", key, name, old, new, seen.place, held, details=facts)])


def _silence_of(state: _State, side: Side) -> _Silence | None:
    return next((each for each in state.silences if any(one.link is side.link for one in each.starts)), None)


def _one_way(side: Side) -> str:
    return "own_silent" if side.is_own else "peer_silent"


def _how_many(links: list[Link]) -> str:
    networks = len({network.name for link in links for network in link.networks})
    return "two" if networks == 2 else "many" if networks > 2 else "one"
