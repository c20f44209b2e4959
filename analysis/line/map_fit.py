"""Whether a map is that of the line in a capture. One that covers only a part of the line fits."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from railgram.analysis.line.positions import BySection, fields_of
from railgram.analysis.line.track import SLACK_CM
from railgram.analysis.links.frames import Moment
from railgram.captures.batch import Batch
from railgram.captures.kernels.rows import NO_TIME
from railgram.captures.records import Record
from railgram.captures.site import Site
from railgram.protocols.cbtc.ats_vobc import TrainInfo
from railgram.protocols.cbtc.codes import Direction
from railgram.protocols.cbtc.terms import ENVELOPE, NO_ID, NO_OFFSET, position_fields
from railgram.protocols.cbtc.zc_vobc import TrainControl, TrainPosition
from railgram.schema.summaries import Audience
from railgram.support.bounded import BoundedTable
from railgram.support.findings import Finding, Text
from railgram.support.kernels import Ints
from railgram.telegrams.line_map.model import LineMap
from railgram.telegrams.line_map.routes import Routes

MISFIT = "map.misfit"
_SHORTEST_TRAIN_CM, _LONGEST_TRAIN_CM = 10_00, 500_00
_REPORT = (*position_fields(*ENVELOPE), "direction", "train_length")
_CONTROL = (*position_fields("ma_start", "protection"), "ma_direction")

_NOT_USED = Text(
    "the map {name} does not fit this traffic, and is not used: {why}",
    "地图 {name} 与抓包中的数据不符，未予采用：{why}",
)
_OTHER_IDS = Text(
    "it has none of the sections that the traffic names, such as {section}",
    "抓包中出现的区段（如 {section}）均不在其中",
)
_PAST_THE_END = Text(
    "section {section} is {length:g} m long in it, but a position lies {offset:g} m into that section",
    "其中区段 {section} 长 {length:g} m，而抓包中有位置的区段内偏移量为 {offset:g} m",
)
_NO_WAY = Text(
    "it has no way {direction} from {start} to {goal}, {but}", "其中没有从 {start} {direction}至 {goal} 的路径，{but}"
)
_UNDER_A_TRAIN = Text("but a train lay on both", "而有列车同时位于这两个区段")
_IN_AN_AUTHORITY = Text("but an authority ran from one to the other", "而有移动授权由前者延伸至后者")
_OTHER_LENGTH = Text(
    "by it, a train{length} on {start} and {goal} would be {span:g} m long",
    "按该地图计算，位于 {start} 和 {goal} 的列车{length}长度将为 {span:g} m",
)
_OF_LENGTH = Text(" of {metres:g} m", "（实长 {metres:g} m）")
_OTHER_WAY = Text(
    "in section {section}, its operating direction is the opposite of the trains'",
    "区段 {section} 的运营方向与列车报告的相反",
)
_UNIT = Text("{why}; check the unit of its lengths", "{why}；请核对长度的单位")


class Misfit(NamedTuple):
    at: Moment
    finding: Finding


class _Report(NamedTuple):
    """As `_REPORT` lists its fields."""

    front: int
    front_offset: int
    min_front: int
    min_front_offset: int
    rear: int
    rear_offset: int
    min_rear: int
    min_rear_offset: int
    direction: int
    train_length: int
    """0 towards the ATS."""


class MapFit:
    """Give it every batch. The first position that contradicts the map settles it."""

    def __init__(self, line_map: LineMap, site: Site) -> None:
        self._map, self._site, self._routes = line_map, site, Routes(line_map)
        self._lengths = BySection({number: each.length for number, each in line_map.sections.items()}, 0)
        self.misfit: Misfit | None = None
        self.on_the_map = self.off_the_map = 0
        """How many positions of trains and authorities."""
        self._first_off: tuple[Moment, int] | None = None
        self._judged: BoundedTable[tuple[int, ...], None] = BoundedTable()
        self._branching: set[tuple[int, int]] = set()
        """Sections from which trains ran on to track that the map lacks, each with their direction."""

    def feed(self, item: object) -> None:
        """Of what a reading gives, a batch or a record."""
        batch = Batch.of([item]) if isinstance(item, Record) else item
        if self.misfit is None and isinstance(batch, Batch) and (first := min(self._faults(batch), default=None)):
            self._refuse(_moment(batch, first[0]), first[1])

    def finish(self) -> None:
        if self._first_off and not (self.misfit or self.on_the_map):
            at, section = self._first_off
            self._refuse(at, _OTHER_IDS.filled(section=self._name(section)))

    def _refuse(self, at: Moment, why: Text) -> None:
        self.misfit = Misfit(at, Finding(MISFIT, "warning", *_NOT_USED.filled(name=self._map.source, why=why)))

    def _name(self, section: int) -> Text | str:
        return self._site.sections.get(section) or Audience().identify("", section)

    def _faults(self, batch: Batch) -> Iterator[tuple[int, Text]]:
        """Each with its row."""
        for kind in (TrainPosition, TrainInfo):
            rows, values = fields_of(batch, kind, _REPORT)
            yield from self._past_the_ends(batch, rows, values[:-2])
            front, _, _, _, rear, _, _, _, direction, length = values
            for place in self._new(front, rear, direction, length):
                if why := self._under_a_train(_Report(*values[:, place].tolist())):
                    yield rows.item(place), why
        rows, values = fields_of(batch, TrainControl, _CONTROL)
        yield from self._past_the_ends(batch, rows, values[:-1])
        start, _, goal, _, direction = values
        for place in self._new(start, goal, direction) if self._map.is_onboard else ():
            if why := self._in_an_authority(start.item(place), goal.item(place), Direction(direction.item(place))):
                yield rows.item(place), why

    def _new(self, *columns: Ints) -> Iterator[int]:
        """The first place of each combination that has not been judged."""
        mixed = np.zeros(len(columns[0]), np.int64)
        for column in columns:
            mixed = mixed * 0x1_0000_01B3 + column
        for place in np.sort(np.unique(mixed, return_index=True)[1]).tolist():
            if (key := tuple(column.item(place) for column in columns)) not in self._judged:
                self._judged[key] = None
                yield place

    def _past_the_ends(self, batch: Batch, rows: Ints, points: Ints) -> Iterator[tuple[int, Text]]:
        """`points` has a row of sections and a row of offsets for each point of a message."""
        sections, offsets = points[0::2], points[1::2]
        lengths, given = self._lengths[sections], (sections != NO_ID) & (offsets != NO_OFFSET)
        off = given & (lengths == 0)
        self.on_the_map += int((given & ~off).any(axis=0).sum())
        self.off_the_map += int(off.any(axis=0).sum())
        for place, point in np.argwhere(off.T)[: self._first_off is None].tolist():
            self._first_off = _moment(batch, rows.item(place)), sections.item(point, place)
        for place, point in np.argwhere((given & ~off & (offsets > lengths + SLACK_CM)).T)[:1].tolist():
            section, length, offset = (each.item(point, place) for each in (sections, lengths, offsets))
            why = _PAST_THE_END.filled(section=self._name(section), length=length / 100, offset=offset / 100)
            yield rows.item(place), _UNIT.filled(why=why) if offset > 5 * length else why

    def _under_a_train(self, report: _Report) -> Text | None:
        ends = {report.rear, report.front}
        if report.direction == Direction.DEFAULT or NO_ID in ends or NO_OFFSET in report:
            return None
        if not ends <= self._map.sections.keys():
            if report.rear in self._map.sections:
                self._branching.add((report.rear, report.direction))
            return None
        direction, length = Direction(report.direction), report.train_length
        route, open_from = self._routes.search(report.rear, report.front, direction == Direction.UP)
        names = {"start": self._name(report.rear), "goal": self._name(report.front)}
        span = route.span(report.rear_offset, report.front_offset) if route else 0
        if len(ends) == 1:
            return _OTHER_WAY.filled(section=names["start"]) if span <= -_SHORTEST_TRAIN_CM else None
        if route and self._may_be_its_length(span, report):
            return None
        rear = self._map.sections[report.rear]
        is_behind = not route and report.front in rear.end(not rear.map_up(direction == Direction.UP)).sections
        may_leave = open_from is not None and open_from - rear.length <= (length or _LONGEST_TRAIN_CM)
        if not is_behind and (may_leave or (report.rear, report.direction) in self._branching):
            return None  # It may lie over track that the map lacks.
        if route:
            return self._other_length(span, length, names)
        if not length and self._routes.find(report.front, report.rear, direction != Direction.UP):
            return None  # To the ATS it may give its direction at its front, beyond a loop boundary.
        return _NO_WAY.filled(**names, direction=direction.label, but=_UNDER_A_TRAIN)

    def _may_be_its_length(self, span: int, report: _Report) -> bool:
        if not report.train_length:
            return _SHORTEST_TRAIN_CM - SLACK_CM <= span <= _LONGEST_TRAIN_CM + SLACK_CM
        pairs = (report[0:4], report[4:8])
        # A supplier may put the uncertainty anywhere. Where it lies over a joint, that of the other end tells it.
        doubts = [abs(most - least) for section, most, other, least in pairs if section == other]
        return abs(span - report.train_length) <= 2 * max(doubts, default=_SHORTEST_TRAIN_CM) + SLACK_CM

    @staticmethod
    def _other_length(span: int, length: int, names: dict[str, Text | str]) -> Text:
        of_length = _OF_LENGTH.filled(metres=length / 100) if length else ""
        why = _OTHER_LENGTH.filled(**names, length=of_length, span=span / 100)
        return _UNIT.filled(why=why) if span > 3 * _LONGEST_TRAIN_CM else why

    def _in_an_authority(self, start: int, goal: int, direction: Direction) -> Text | None:
        """An authority that is cut may end behind its start."""
        searches = [self._routes.search(start, goal, upwards) for upwards in (True, False)]
        if any(each.route for each in searches) or searches[direction != Direction.UP].open_from is not None:
            return None
        names = {"start": self._name(start), "goal": self._name(goal)}
        return _NO_WAY.filled(**names, direction=direction.label, but=_IN_AN_AUTHORITY)


def _moment(batch: Batch, row: int) -> Moment:
    entry = batch.rows[row]
    return Moment(0.0 if entry.time == NO_TIME else entry.time / 1e9, entry.file, entry.frame)
