"""The map: two tracks of equal sections, joined at each end by a switch and a turn-back track.

A place is given as a direction and the centimetres run in that direction from the start of the line, so that one piece
of logic serves both tracks. On the wire it becomes a section and an offset.
"""

from dataclasses import dataclass
from random import Random
from typing import NamedTuple

from railgram.protocols.cbtc.codes import Direction

SECTION = 200_00
TRAIN_LENGTH = 120_00
CARS = 6
OVERLAP_AREA = 2 * SECTION
"""On each side of a ZC boundary."""
TERMINAL = 2 * SECTION
"""The turn-back track and the switch before it, which both directions share."""
DIRECTIONS = (Direction.UP, Direction.DOWN)
SECTION_ORDERS = ("rising", "falling", "shuffled")

_TERMINAL_SECTIONS, _SECTIONS_A_STATION = 2, 5
_STOP_MARGIN = (SECTION - TRAIN_LENGTH) // 2
_TRACK_IDS = {Direction.UP: 0x1000, Direction.DOWN: 0x2000}
_SHARED_IDS, _PLATFORM_IDS, _SIGNAL_IDS, _PSD_IDS, _ESB_IDS, _SWITCH_IDS, _BOUNDARY_IDS = range(0x3000, 0xA000, 0x1000)
_LEG_IDS = 0xA000


def opposite(direction: Direction) -> Direction:
    return Direction.DOWN if direction == Direction.UP else Direction.UP


class Stretch(NamedTuple):
    direction: Direction
    start: int
    end: int


@dataclass(frozen=True, slots=True)
class Stop:
    """A platform, or with `station` 0 the turn-back track. It fills one section."""

    direction: Direction
    station: int
    zone: int
    start: int

    @property
    def end(self) -> int:
        """Where its starting signal, or the buffer stop, stands."""
        return self.start + SECTION

    @property
    def mark(self) -> int:
        """Where the front of a train should come to rest."""
        return self.end - _STOP_MARGIN

    @property
    def crossover(self) -> int:
        """Where the section starts that holds the station's switch, on a line that has them."""
        return self.end + SECTION

    @property
    def _number(self) -> int:
        return (0x100 if self.direction == Direction.UP else 0x200) + self.station

    @property
    def platform_id(self) -> int:
        return _PLATFORM_IDS + self._number

    @property
    def signal_id(self) -> int:
        """A turn-back track's signal is the one that guards the way in."""
        return _SIGNAL_IDS + self._number

    @property
    def psd_id(self) -> int:
        return _PSD_IDS + self._number

    @property
    def esb_id(self) -> int:
        return _ESB_IDS + self._number

    @property
    def switch_id(self) -> int:
        return _SWITCH_IDS + self._number

    @property
    def leg_id(self) -> int:
        """The section on the reverse leg of that switch. Only the on-board map has it: no route leads there."""
        return _LEG_IDS + self._number


class Track:
    """Zones count from 0 in the up direction, and stations from 1. Each zone has one ZC and one CI."""

    def __init__(
        self,
        zones: int,
        stations_a_zone: int,
        *,
        crossovers: bool = False,
        section_order: str = "rising",
        seed: int = 0,
    ) -> None:
        self.section_order = section_order
        self.zones, self.stations = zones, zones * stations_a_zone
        self._zone_length = stations_a_zone * _SECTIONS_A_STATION * SECTION
        self.length = zones * self._zone_length + 2 * TERMINAL
        self._count = self.length // SECTION
        self.stops = {direction: self._lay_stops(direction) for direction in DIRECTIONS}
        self.crossovers = {d: self.stops[d][:-1] if crossovers else [] for d in DIRECTIONS}
        """The platforms that have a switch beyond them."""
        self._section_ids = self._number_sections(seed)
        self._section_starts = {d: {id_: n * SECTION for n, id_ in enumerate(self._section_ids[d])} for d in DIRECTIONS}

    def _lay_stops(self, direction: Direction) -> list[Stop]:
        stops = []
        for n in range(self.stations):
            start = TERMINAL + (n * _SECTIONS_A_STATION + _SECTIONS_A_STATION // 2) * SECTION
            station = n + 1 if direction == Direction.UP else self.stations - n
            stops.append(Stop(direction, station, self.zone_at(direction, start), start))
        return [*stops, Stop(direction, 0, self.zone_at(direction, self.length), self.length - SECTION)]

    def _number_sections(self, seed: int) -> dict[Direction, list[int]]:
        rising = {d: [self._rising_id(d, n) for n in range(self._count)] for d in DIRECTIONS}
        if self.section_order == "falling":
            return {direction: ids[::-1] for direction, ids in rising.items()}
        if self.section_order == "rising":
            return rising
        every, chance = sorted({id_ for ids in rising.values() for id_ in ids}), Random(f"sections {seed}").random
        dealt = dict(zip(every, sorted(every, key=lambda _: chance()), strict=True))
        return {direction: [dealt[id_] for id_ in ids] for direction, ids in rising.items()}

    def _from_the_west(self, direction: Direction, nth: int) -> int:
        return nth if direction == Direction.UP else self._count - 1 - nth

    def _rising_id(self, direction: Direction, nth: int) -> int:
        index = self._from_the_west(direction, nth)
        shared = not _TERMINAL_SECTIONS <= index < self._count - _TERMINAL_SECTIONS
        return (_SHARED_IDS if shared else _TRACK_IDS[direction]) + index

    def zone_at(self, direction: Direction, place: int) -> int:
        nth = min(max((place - TERMINAL) // self._zone_length, 0), self.zones - 1)
        return nth if direction == Direction.UP else self.zones - 1 - nth

    def zone_stretch(self, direction: Direction, zone: int) -> Stretch:
        nth = zone if direction == Direction.UP else self.zones - 1 - zone
        start = TERMINAL + nth * self._zone_length if nth else 0
        return Stretch(
            direction, start, TERMINAL + (nth + 1) * self._zone_length if nth < self.zones - 1 else self.length
        )

    def zone_after(self, direction: Direction, zone: int) -> int | None:
        after = zone + 1 if direction == Direction.UP else zone - 1
        return after if 0 <= after < self.zones else None

    def boundary_id(self, direction: Direction, one_zone: int, other_zone: int) -> int:
        return _BOUNDARY_IDS + (0x100 if direction == Direction.UP else 0x200) + max(one_zone, other_zone)

    def switch_id(self, direction: Direction) -> int:
        """Of the terminal that this direction leads to."""
        return _SWITCH_IDS + (2 if direction == Direction.UP else 1)

    def next_stop(self, direction: Direction, place: int) -> Stop:
        """The first whose section is not yet behind this place."""
        stops = self.stops[direction]
        return next((stop for stop in stops if place < stop.end), stops[-1])

    def platform(self, direction: Direction, station: int) -> Stop:
        return next(stop for stop in self.stops[direction] if stop.station == station)

    def point(self, direction: Direction, place: int, *, ending: bool = False) -> tuple[int, int]:
        """A section and an offset. Where two sections meet, `ending` chooses the one that ends there."""
        nth = min(max((place - ending) // SECTION, 0), self._count - 1)
        run = place - nth * SECTION
        return self._section_ids[direction][nth], run if direction == Direction.UP else SECTION - run

    def place(self, direction: Direction, section: int, offset: int) -> int | None:
        """The reverse of `point`. None if the point is not on this direction's track."""
        start = self._section_starts.get(direction, {}).get(section)
        if start is None or offset > SECTION:
            return None
        return start + (offset if direction == Direction.UP else SECTION - offset)

    def section_names(self) -> dict[int, tuple[str, str]]:
        """In English and Chinese."""
        names: dict[int, tuple[str, str]] = {}
        for direction in DIRECTIONS:
            letter, side = ("U", "上行") if direction == Direction.UP else ("D", "下行")
            ids = self._section_ids[direction]
            for nth in range(_TERMINAL_SECTIONS, self._count - _TERMINAL_SECTIONS):
                name = f"{letter}{self._from_the_west(direction, nth):02}"
                names[ids[nth]] = name, name
            for stop in self.stops[direction][:-1]:
                names[ids[stop.start // SECTION]] = (
                    f"Station {stop.station} {direction}",
                    f"{stop.station}号站{side}站台",
                )
            for stop in self.crossovers[direction]:
                names[stop.leg_id] = (f"X{letter}{stop.station}",) * 2
            end, end_zh = ("East", "东端") if direction == Direction.UP else ("West", "西端")
            names[ids[-2]] = f"{end} switch", f"{end_zh}道岔区段"
            names[ids[-1]] = f"{end} turn-back", f"{end_zh}折返线"
        return dict(sorted(names.items()))
