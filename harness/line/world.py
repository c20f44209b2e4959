"""What devices know of each other without a standard interface: axle counters, doors, routes and the timetable."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal, get_args

from railgram.harness.line.devices import Device, Kind
from railgram.harness.line.track import SECTION, TERMINAL, Stop, Stretch, Track, opposite
from railgram.protocols.cbtc import Profile
from railgram.protocols.cbtc.codes import Direction

OrderKind = Literal["hold", "skip", "restrict", "obstruct"]
ORDER_KINDS: tuple[OrderKind, ...] = get_args(OrderKind)
_DOOR_TRAVEL_MS = 2500


@dataclass(frozen=True, slots=True)
class Order:
    """Something that the operator does at one platform, or on the section before it, for a while."""

    kind: OrderKind
    stop: Stop
    start_ms: int
    end_ms: int
    speed_kmh: int = 0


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
    orders: Sequence[Order]

    def device(self, kind: Kind, number: int) -> Device:
        return self.fleet[kind][number - 1]

    @property
    def devices(self) -> list[Device]:
        return [device for of_a_kind in self.fleet.values() for device in of_a_kind]

    @property
    def lines(self) -> int:
        return len(self.fleet["ATS"])

    def line_of(self, zone: int) -> int:
        """With two lines, trains run through from one to the other half-way."""
        return zone * self.lines // self.track.zones + 1

    def first_stop(self, train: Device) -> Stop:
        """Trains are spread evenly round the line, with train 1 at the last up platform of the first zone."""
        up, down = self.track.stops[Direction.UP][:-1], self.track.stops[Direction.DOWN][:-1]
        first = self.track.stations // self.track.zones - 1
        return (up + down)[(first - (train.number - 1) * 2 * len(up) // len(self.fleet["VOBC"])) % (2 * len(up))]

    def clock(self, now: int) -> datetime:
        return self.start + timedelta(milliseconds=now)


class World:
    """A simulation has one for all devices. A live peer has its own, and so sees only the trains that report to it."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.trains: dict[int, Stretch] = {}
        """Where each train really is, by its id."""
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
        ) or any(
            order.stop.direction == direction and order.stop.start - SECTION == start
            for order in self.orders("obstruct", now)
        )

    def terminal_taken(self, direction: Direction, trains: Mapping[int, Stretch], asker: int) -> bool:
        home, away = self.plan.track.length - TERMINAL, opposite(direction)
        return any(
            (other.direction == direction and other.end > home) or (other.direction == away and other.start < TERMINAL)
            for train, other in trains.items()
            if train != asker
        )

    def orders(self, kind: OrderKind, now: int) -> Iterator[Order]:
        return (order for order in self.plan.orders if order.kind == kind and order.start_ms <= now < order.end_ms)

    def ordered(self, kind: OrderKind, stop: Stop, now: int) -> bool:
        return bool(self.plan.orders) and any(order.stop == stop for order in self.orders(kind, now))

    def set_route(self, train: int, stop: Stop) -> None:
        """Clear a platform's starting signal for a train. It stays clear until the train has gone."""
        if not self.route_set(train, stop):
            self._routes[train] = stop

    def route_set(self, train: int, stop: Stop) -> bool:
        last = self._routes.get(train)
        return last is not None and last.direction == stop.direction and last.start >= stop.start

    def signal_clear(self, stop: Stop) -> bool:
        return any(
            where.direction == stop.direction and where.end <= stop.end and self.route_set(train, stop)
            for train, where in self.trains.items()
        )

    def move_doors(self, psd_id: int, opening: bool, now: int) -> None:
        if self._doors.get(psd_id, (False, 0))[0] != opening:
            self._doors[psd_id] = opening, now

    def doors_locked(self, psd_id: int, now: int) -> bool:
        opening, since = self._doors.get(psd_id, (False, -_DOOR_TRAVEL_MS))
        return not opening and now - since >= _DOOR_TRAVEL_MS

    def trip(self, train: int, direction: Direction) -> int:
        """Which run from end to end a train is on, counted from 1."""
        last, count = self._trips.get(train, (direction, 1))
        self._trips[train] = direction, count + (last != direction)
        return self._trips[train][1]
