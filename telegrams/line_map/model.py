"""A line as analysis sees it, from either the on-board map or a table of sections. Lengths and offsets are in cm.

Up is the map's: the direction in which a section's offsets rise (T/CAMET 04010.3-2018 4.2.2). Trains and ZCs give
operating directions, which `Section.map_up` converts.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from railgram.support.findings import Text
from railgram.support.typed_values import Post

_CM = 100
_MAX_SECTIONS_BETWEEN_STATIONS = 100

_WITH_MORE = Text("{plain} ({more})", "{plain}（{more}）")
_BETWEEN = Text("between {below} and {above}", "{below}至{above}区间")
_OUTSIDE = Text("{metres:.0f} m from {station}", "距{station} {metres:.0f} m")


class End(NamedTuple):
    """What lies beyond one end of a section. An id of 0 is none, and one that the map lacks is outside it."""

    normal: int = 0
    """The next section; at a facing switch, its normal leg."""
    reverse: int = 0
    switch: int = 0
    """The id of that facing switch. A table need not give it."""

    @property
    def sections(self) -> tuple[int, ...]:
        return tuple(filter(None, (self.normal, self.reverse)))


class SpeedLimit(NamedTuple):
    offset: int
    length: int
    speed: int
    """In km/h."""


class Stop(NamedTuple):
    """Where the first passenger door of a train that runs this way stands."""

    offset: int
    up: bool


@dataclass(frozen=True, slots=True)
class Section:
    id: int
    length: int
    name: str = ""
    """The on-board map has none."""
    up: End = End()
    down: End = End()
    operating_up: bool = True
    """Whether the operating up direction is the map's."""
    post: Post | None = None
    """The kilometre post at offset 0."""
    posts_rise: bool | None = None
    """Whether posts rise with the offset; None if that is not known."""
    station: str = ""
    platforms: tuple[int, ...] = ()
    psds: tuple[int, ...] = ()
    esbs: tuple[int, ...] = ()
    stops: tuple[Stop, ...] = ()
    speed_limits: tuple[SpeedLimit, ...] = ()
    zc: int = 0
    takeover_zcs: tuple[int, ...] = ()
    """The neighbours whose overlap area holds this section."""
    ats: int = 0
    takeover_atss: tuple[int, ...] = ()

    def end(self, up: bool) -> End:
        return self.up if up else self.down

    def map_up(self, operating_up: bool) -> bool:
        """Converts a direction either way."""
        return operating_up == self.operating_up

    def post_at(self, offset: int) -> Post | None:
        if self.post is None or (self.posts_rise is None and offset):
            return None
        metres = self.post.metres + (offset if self.posts_rise else -offset) / _CM
        return self.post._replace(metres=metres) if metres >= 0 else None


class Signal(NamedTuple):
    id: int
    section: int
    offset: int
    up: bool
    """The direction of the trains that it governs."""


class Balise(NamedTuple):
    line: int
    id: int
    section: int
    offset: int
    version: int = 0
    signal: int = 0


class BufferStop(NamedTuple):
    id: int
    section: int
    offset: int


class Switch(NamedTuple):
    id: int
    """0 if the map does not give it."""
    toe: int
    """The section before it."""
    up: bool
    """The end of that section at which it lies."""
    normal: int
    reverse: int


@dataclass(frozen=True)
class LineMap:
    sections: Mapping[int, Section]
    signals: tuple[Signal, ...] = ()
    balises: tuple[Balise, ...] = ()
    buffer_stops: tuple[BufferStop, ...] = ()
    turnback_areas: tuple[tuple[int, ...], ...] = ()
    """The sections of each."""
    max_speed: int | None = None
    """In km/h."""
    line_id: int | None = None
    version: str = ""
    source: str = ""
    """The name of its file."""
    is_onboard: bool = False
    """The on-board map lists every switch, door, button and turn-back area of its sections, and a table need not."""

    @classmethod
    def of(cls, sections: Iterable[Section]) -> LineMap:
        return cls({section.id: section for section in sections})

    @cached_property
    def switches(self) -> tuple[Switch, ...]:
        ends = ((section, up, section.end(up)) for section in self.sections.values() for up in (True, False))
        return tuple(Switch(end.switch, at.id, up, end.normal, end.reverse) for at, up, end in ends if end.reverse)

    def onward(self, section: Section, up: bool) -> list[tuple[Section, bool]]:
        """The map's sections beyond that end, the normal leg first, each with the direction in which one runs on.

        That flips at a loop boundary, where two like ends meet (5.3.5.8).
        """
        beyond = filter(None, map(self.sections.get, section.end(up).sections))
        return [(each, up != _meet_alike(section, each, up)) for each in beyond]

    def words(self, section_id: int, offset: int, name: Text | str = "") -> Text:
        """A position, such as `T12+35 m (K3+235, Xinhua)`. `name` is the section's, if not the map's."""
        section = self.sections.get(section_id)
        plain = position_words(name or (section and section.name) or str(section_id), offset)
        if section is None or offset > section.length:
            return plain
        post = section.post_at(offset)
        more = [each for each in (post and post_words(post), self._whereabouts(section, offset)) if each]
        return _WITH_MORE.filled(plain=plain, more=Text(", ", "，").join(more)) if more else plain

    def _whereabouts(self, section: Section, offset: int) -> Text | str:
        if section.station or not self._has_stations:
            return section.station
        (below, to_below), (above, to_above) = (self._next_station(section, up) for up in (False, True))
        if below and above and below != above:
            return _BETWEEN.filled(below=below, above=above)
        ways = ((to_below + offset, below), (to_above + section.length - offset, above))
        cm, station = min((way for way in ways if way[1]), default=(0, ""))
        return station and _OUTSIDE.filled(station=station, metres=cm / _CM)

    @cached_property
    def _has_stations(self) -> bool:
        return any(section.station for section in self.sections.values())

    def _next_station(self, section: Section, up: bool) -> tuple[str, int]:
        """Along the normal legs, with the length of the sections in between."""
        between = 0
        for _ in range(_MAX_SECTIONS_BETWEEN_STATIONS):
            if not (onward := self.onward(section, up)):
                break
            section, up = onward[0]
            if section.station:
                return section.station, between
            between += section.length
        return "", 0


def _meet_alike(section: Section, beyond: Section, up: bool) -> bool:
    return section.id in beyond.end(up).sections and section.id not in beyond.end(not up).sections


def position_words(section: Text | str, offset: int) -> Text:
    """A position where no map says more."""
    return Text("{section}+{metres:g} m", "{section}+{metres:g} m").filled(section=section, metres=offset / _CM)


def post_words(post: Post) -> str:
    kilometres, metres = divmod(round(post.metres), 1000)
    return f"{post.series}{kilometres}+{metres:03}"
