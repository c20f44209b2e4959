"""Applies a scenario's faults to frames on their way out, and keeps the record of what it did.

Times are seconds from the start. There is no clock or socket here.
"""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from math import inf
from random import Random

from railgram.harness.faults.content import Editor
from railgram.harness.faults.fault import SPOILED_CONTENT, Fault, Route
from railgram.harness.faults.wrappers import Wrapper, wrapper_for
from railgram.harness.line.devices import Device
from railgram.harness.wiring import Wiring

Delayed = tuple[float, bytes]
Chance = Callable[[], float]

TCP_GIVE_UP_S = 8.0
"""How long TCP goes on sending a segment again."""
_SETTLING_FRAMES = 4
"""A threat waits until a link has carried so many, since only then is there a rhythm to break."""
_REMEMBERED_FRAMES = 64
_REPEAT_AFTER_S, _BEYOND_THE_TIMEOUT_S = 0.05, 1.0
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.3, 2.4
_LATE = ("jitter", "backlog")


@dataclass(slots=True)
class Effect:
    """What one fault has done so far."""

    fault: Fault
    first: float | None = None
    last: float = 0
    frames: int = 0
    routes: list[Route] = field(default_factory=list)
    details: dict[str, str | float] = field(default_factory=dict)

    def note(self, now: float, route: Route | None = None) -> None:
        self.first, self.last = now if self.first is None else self.first, max(now, self.last)
        self.frames += 1
        if route and (link := route._replace(returning=False)) not in self.routes:
            self.routes.append(link)

    def note_restart(self, now: float, device: Device, peers: Iterable[Device], until: float | None = None) -> None:
        """For any fault of a whole device."""
        self.first, self.last = now, self.fault.until if until is None else until
        self.routes += [Route(device, peer) for peer in peers]

    def covers(self, source: Device, destination: Device) -> bool:
        if self.fault.picks_frames:
            return Route(source, destination) in self.routes
        return (source, destination) in self.fault.routes

    def holds(self, now: float) -> bool:
        """A fault of so many frames is over when the last of them is due to arrive."""
        if self.first is None:
            return False
        if self.fault.count == inf:
            return self.fault.at <= now < self.fault.until
        return self.first <= now <= self.last + float(self.details.get("delay_ms", 0)) / 1000


class Injector:
    def __init__(self, faults: Sequence[Fault], wiring: Wiring, seed: int) -> None:
        self.effects = [Effect(fault) for fault in faults]
        self._wiring = wiring
        # Of Random's methods, only random() is promised to give the same numbers in every version of Python.
        self._chance = Random(f"faults {seed}").random
        self._lanes: dict[tuple[Route, int], Lane] = {}
        self._strikes: dict[Route, list[_Strike]] = {}
        self._wrappers: dict[frozenset[object], Wrapper] = {}

    def lane(self, route: Route, network: int) -> "Lane":
        if (route, network) not in self._lanes:
            pair = route.source, route.destination
            effects = [e for e in self.effects if pair in e.fault.routes]
            watched = any(e.fault.picks_frames and {pair, pair[::-1]} & {*e.fault.routes} for e in self.effects)
            wrapper = (
                self._wrappers.setdefault(frozenset(pair), wrapper_for(route, self._wiring.kmac)) if watched else None
            )
            if wrapper and route not in self._strikes:
                picking = [e for e in effects if e.fault.picks_frames and not route.returning]
                self._strikes[route] = [_Strike(e, route, wrapper, self._wiring, self._chance) for e in picking]
            strikes = [s for s in self._strikes.get(route, ()) if network in s.fault.networks]
            conditions = [e for e in effects if not e.fault.picks_frames and network in e.fault.networks]
            self._lanes[route, network] = Lane(route, network, wrapper, strikes, conditions, self._chance)
        return self._lanes[route, network]


class Lane:
    """One direction of one link on one network."""

    def __init__(
        self,
        route: Route,
        network: int,
        wrapper: Wrapper | None,
        strikes: list["_Strike"],
        conditions: list[Effect],
        chance: Chance,
    ) -> None:
        self.route, self.network = route, network
        self._wrapper, self._strikes, self._chance = wrapper, strikes, chance
        self._jitters = [effect for effect in conditions if effect.fault.kind in _LATE]
        self._losses = [effect for effect in conditions if effect.fault.kind not in _LATE]
        self._clear_at = 0.0

    def tamper(self, frame: bytes, now: float, *, outgoing: bool = True) -> list[Delayed]:
        """What goes on in place of a whole frame, in order. Frames are picked only on their way out."""
        frames = [(0.0, frame)]
        if self._wrapper:
            self._wrapper.observe(frame)
        elif not self._jitters:
            return frames
        for strike in self._strikes if outgoing else ():
            frames = [(d + more, out) for d, each in frames for more, out in strike.apply(each, self.network, now)]
        jitter = 0.0
        for effect in self._jitters:
            if effect.fault.at <= now < effect.fault.until:
                share = self._chance() if effect.fault.kind == "jitter" else now - effect.fault.at
                jitter += share * (effect.fault.amount or 0)
                effect.note(now, self.route)
        # A frame that is held up holds up those behind it, or a delay would be a resequencing too.
        for place, (delay, each) in enumerate(frames):
            self._clear_at = max(self._clear_at, now + delay + jitter)
            frames[place] = self._clear_at - now, each
        return frames

    def lost(self, now: float) -> str | None:
        """The kind of fault that swallows a frame sent now, if one does."""
        for effect in self._losses:
            fault = effect.fault
            if fault.at <= now < fault.until and (fault.amount is None or self._chance() < fault.amount):
                effect.note(now, self.route)
                return fault.kind
        return None

    def attempts(self, now: float, give_up: float) -> tuple[list[tuple[float, str]], float | None]:
        """TCP's tries to send a segment: when and why each failed, and when one gets through, if before `give_up`."""
        failed: list[tuple[float, str]] = []
        wait = _FIRST_RETRY_S
        while kind := self._losses and self.lost(now):
            failed.append((now, kind))
            now, wait = now + wait, min(2 * wait, _LONGEST_RETRY_S)
            if now >= give_up:
                return failed, None
        return failed, now


class _Strike:
    """A fault that picks frames, on one route. A frame is judged once, so that its copies fare alike."""

    def __init__(self, effect: Effect, route: Route, wrapper: Wrapper, wiring: Wiring, chance: Chance) -> None:
        self.fault, self._effect, self._route, self._wrapper = effect.fault, effect, route, wrapper
        self._editor, self._chance = Editor(route, wiring.profile), chance
        self._delay = self.fault.amount or wiring.timeout_ms(route.interface) / 1000 + _BEYOND_THE_TIMEOUT_S
        self._picked: dict[bytes, float | None] = {}  # with a chance each, for the bit to corrupt
        self._run = 0
        self._earlier: dict[int, deque[bytes]] = {}
        self._held: dict[int, bytes] = {}

    def apply(self, frame: bytes, network: int, now: float) -> list[Delayed]:
        if self._wrapper.is_keep_alive(frame):
            return [(0, frame)]
        payload, identity = self._wrapper.payload(frame), self._wrapper.identity(frame)
        if payload is None:
            self._run = 0
            self._held.pop(network, None)
            self._earlier.pop(network, None)
            return [(0, frame)]
        if identity not in self._picked:
            self._run += 1
            self._picked[identity] = self._chance() if self._picks(payload, now) else None
            if len(self._picked) > _REMEMBERED_FRAMES:
                del self._picked[next(iter(self._picked))]
        earlier = self._earlier.setdefault(network, deque(maxlen=_SETTLING_FRAMES))
        earlier.append(frame)
        if (chance := self._picked[identity]) is None:
            return [(0, frame), (0, self._held.pop(network))] if network in self._held else [(0, frame)]
        match self.fault.kind:
            case "repetition":
                return [(0, frame), (_REPEAT_AFTER_S, earlier[0] if self.fault.variant == "older" else frame)]
            case "insertion":
                return [(0, frame), (_REPEAT_AFTER_S, self._inserted(frame, payload))]
            case "resequencing":
                self._held[network] = frame
            case "corruption":
                return [(0, self._wrapper.corrupt(frame, self.fault.variant, chance))]
            case "masquerade":
                return [(0, self._wrapper.impersonate(frame))]
            case "delay":
                self._effect.details["delay_ms"] = round(self._delay * 1000)
                return [(self._delay, frame)]
            case "illegal_field" | "version_mismatch" if spoiled := self._editor.spoil(payload, self.fault):
                self._effect.details |= {"field": spoiled.field, "value": spoiled.value}
                return [(0, self._wrapper.with_payload(frame, spoiled.payload))]
        return []

    def _picks(self, payload: bytes, now: float) -> bool:
        fault, effect = self.fault, self._effect
        if not fault.at <= now < fault.until or effect.frames >= fault.count or not self._editor.is_sound(payload):
            return False
        if effect.routes not in ([], [self._route]):
            return False
        if fault.kind in SPOILED_CONTENT:
            fits = self._editor.spoil(payload, fault) is not None
        else:
            just_picked = next(reversed(self._picked.values()), None) is not None
            fits = (effect.frames > 0 or self._run > _SETTLING_FRAMES) and not (
                fault.kind == "resequencing" and just_picked
            )
        if fits:
            effect.note(now, self._route)
        return fits

    def _inserted(self, frame: bytes, payload: bytes) -> bytes:
        if self.fault.variant == "foreign_source":
            return self._wrapper.from_foreign_source(frame, self._editor.with_other_source)
        return self._wrapper.with_payload(frame, self._editor.with_other_content(payload))
