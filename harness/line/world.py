"""What devices know of each other without a standard interface: axle counters, doors, routes and the timetable."""

from collections import defaultdict, deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from railgram.harness.line.devices import Device, Kind
from railgram.harness.line.events import Brake, Event, EventKind, Root, Start
from railgram.harness.line.track import SECTION, TERMINAL, Stop, Stretch, Track, opposite
from railgram.protocols.cbtc import Profile
from railgram.protocols.cbtc.codes import Direction, SwitchPosition

_DOOR_TRAVEL_MS = 2500
_REMEMBERED_CUTS = 32


@dataclass(frozen=True, slots=True)
class Plan:
    """A line and its service. Times are milliseconds from `start`."""

    track: Track
    profile: Profile
    start: datetime
    fleet: Mapping[Kind, Sequence[Device]]
    trips: int | None
    dwell_s: int
    speed_kmh: int
    ma_lifetime_ms: int
    brake_on_disconnect: bool
    events: Sequence[Event]
    starts: Mapping[Device, Start]
    standby: Collection[Device]
    """Those that have two units."""

    def device(self, kind: Kind, number: int) -> Device:
        return self.fleet[kind][number - 1]

    @property
    def devices(self) -> list[Device]:
        return [device for of_a_kind in self.fleet.values() for device in of_a_kind]

    @property
    def lines(self) -> int:
        return len(self.fleet["ATS"])

    def units(self, device: Device) -> int:
        return 2 if device in self.standby else 1

    def line_of(self, zone: int) -> int:
        """With two lines, trains run through from one to the other half-way."""
        return zone * self.lines // self.track.zones + 1

    def start_of(self, train: Device) -> Start:
        """By default trains are spread evenly round the line, with train 1 at the last up platform of zone 1."""
        if train in self.starts:
            return self.starts[train]
        up, down = self.track.stops[Direction.UP][:-1], self.track.stops[Direction.DOWN][:-1]
        first = self.track.stations // self.track.zones - 1
        nth = first - (train.number - 1) * 2 * len(up) // len(self.fleet["VOBC"])
        return Start((up + down)[nth % (2 * len(up))])

    def clock(self, now: int) -> datetime:
        return self.start + timedelta(milliseconds=now)


class World:
    """A simulation has one for all devices. A live peer has its own, and so sees only the trains that report to it."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.trains: dict[int, Stretch] = {}
        """Where each train really is, by its id."""
        self.brakes: list[Brake] = []
        self._events: dict[Stop | Device, list[Event]] = {}
        for event in plan.events:
            self._events.setdefault(event.subject, []).append(event)
        self._platforms = {stop.psd_id: stop for stops in plan.track.stops.values() for stop in stops}
        self._cuts: dict[int, deque[tuple[int, Root | None]]] = defaultdict(lambda: deque(maxlen=_REMEMBERED_CUTS))
        self._routes: dict[int, Stop] = {}
        self._doors: dict[int, tuple[bool, int]] = {}
        self._trips: dict[int, tuple[Direction, int]] = {}

    def detected(self) -> dict[int, Stretch]:
        """The whole sections that each train occupies."""
        return {
            train: Stretch(direction, rear // SECTION * SECTION, (front // SECTION + 1) * SECTION)
            for train, (direction, rear, front) in self.trains.items()
        }

    def occupied(self, direction: Direction, start: int, now: int) -> bool:
        """Of the section that starts there."""
        return any(
            d == direction and rear < start + SECTION and front >= start for d, rear, front in self.trains.values()
        ) or any(stop.start - SECTION == start for stop, _ in self.on_track("obstruct", direction, now))

    def terminal_taken(self, direction: Direction, trains: Mapping[int, Stretch], asker: int) -> bool:
        home, away = self.plan.track.length - TERMINAL, opposite(direction)
        return any(
            (other.direction == direction and other.end > home) or (other.direction == away and other.start < TERMINAL)
            for train, other in trains.items()
            if train != asker
        )

    def events_of(self, subject: Stop | Device, now: int) -> list[Event]:
        return [event for event in self._events.get(subject, ()) if event.start_ms <= now < event.end_ms]

    def event(self, kind: EventKind, subject: Stop | Device, now: int) -> Event | None:
        for event in self._events.get(subject, ()) if self._events else ():
            if event.kind == kind and event.start_ms <= now < event.end_ms:
                return event
        return None

    def on_track(self, kind: EventKind, direction: Direction, now: int) -> Iterator[tuple[Stop, Event]]:
        """The events of one kind that hold now at any platform of one direction."""
        for subject in self._events:
            if isinstance(subject, Stop) and subject.direction == direction:
                yield from ((subject, event) for event in self.events_of(subject, now) if event.kind == kind)

    def note_cut(self, train: int, end: int, root: Root | None) -> None:
        """A ZC has ended a train's MA there, for a reason that the MA does not carry."""
        self._cuts[train].appendleft((end, root))

    def why_cut(self, train: int, end: int | None = None) -> Root | None:
        return next((root for place, root in self._cuts[train] if root and end in (None, place)), None)

    def set_route(self, train: int, stop: Stop) -> None:
        """Clear a platform's starting signal for a train. It stays clear until the train has gone."""
        if not self.route_set(train, stop):
            self._routes[train] = stop

    def route_set(self, train: int, stop: Stop) -> bool:
        last = self._routes.get(train)
        return last is not None and last.direction == stop.direction and last.start >= stop.start

    def may_pass(self, train: int, stop: Stop, now: int) -> bool:
        return self.route_set(train, stop) and not self.event("signal", stop, now)

    def signal_clear(self, stop: Stop, now: int) -> bool:
        return any(
            where.direction == stop.direction and where.end <= stop.end and self.may_pass(train, stop, now)
            for train, where in self.trains.items()
        )

    def switch_position(self, stop: Stop, now: int) -> SwitchPosition:
        """Of the crossover beyond a platform. No route leads over one."""
        return SwitchPosition.NEITHER if self.event("switch", stop, now) else SwitchPosition.NORMAL

    def move_doors(self, psd_id: int, opening: bool, now: int) -> None:
        if self._doors.get(psd_id, (False, 0))[0] != opening:
            self._doors[psd_id] = opening, now

    def doors_locked(self, psd_id: int, now: int) -> bool:
        opening, since = self._doors.get(psd_id, (False, -_DOOR_TRAVEL_MS))
        return not opening and now - since >= _DOOR_TRAVEL_MS and not self.event("psd", self._platforms[psd_id], now)

    def trip(self, train: int, direction: Direction) -> int:
        """Which run from end to end a train is on, counted from 1."""
        last, count = self._trips.get(train, (direction, 1))
        self._trips[train] = direction, count + (last != direction)
        return self._trips[train][1]
