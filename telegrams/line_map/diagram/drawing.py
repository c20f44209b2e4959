"""A line's schematic on a sheet: tracks in the colour of their speed, and what stands along them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from itertools import groupby, pairwise, product
from math import ceil, cos, pi, sin, sqrt
from typing import TYPE_CHECKING

from railgram.support.findings import InputError, Language, Text
from railgram.support.pictures import text_width
from railgram.telegrams.line_map.diagram import ink
from railgram.telegrams.line_map.diagram.ink import POINTS_AN_INCH, Dot, Ink, Label, Pen
from railgram.telegrams.line_map.diagram.lanes import BEND, RAMP, Schematic
from railgram.telegrams.line_map.diagram.placing import Placed
from railgram.telegrams.line_map.diagram.sheet import Band, Point, Sheet
from railgram.telegrams.line_map.model import LineMap, Section, post_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROW_WIDTH, _USUAL_SECTIONS = 1000, 600
_MOST_SQUARE_INCHES, _MOST_INCHES = 12_000, 480
_LONGEST_LABEL = 24
_RULER_STEP_M, _MOST_TICKS_A_SECTION = 500, 40

_NO_SECTIONS = Text("the map has no section to draw", "地图中没有可绘制的区段")
_TOO_LARGE = Text("the map is too large to draw in one picture", "地图过大，无法绘制在一张图中")
_NOT_PLACED = Text(
    "not drawn, as the map lacks their sections: {count} signals, balises or buffer stops",
    "有{count}个信号机、应答器或车挡所在的区段不在地图中，未绘出",
)
_NO_ROOM = Text("labels left out for lack of room: {count}", "有{count}个标注因空间不足而省略")
_SUMMARY = Text(
    "Sections: {sections}, {km:.1f} km of track. Schematic: short sections are widened, and the side of a platform "
    "or a branch is not shown. The scale gives {scale} along the longest track.",
    "共{sections}个区段，轨道总长{km:.1f} km。本图为示意图：短区段已加宽，不表示站台和岔线位于哪一侧。"
    "标尺为最长一股道上的{scale}。",
)
_POSTS, _DISTANCE = Text("kilometre posts", "公里标"), Text("the distance", "距离")


def _around(side: int, gap: float) -> list[Point]:
    """Above (1) or below (-1) if there is room, and else on the other side or further off."""
    rises = (side * gap, -side * gap, side * (gap + 8), -side * (gap + 8), side * (gap + 16))
    return sorted(((x, y) for y in rises for x in (0, 8, -8, 16, -16)), key=lambda at: abs(at[0]) / 2 + abs(at[1]))


def _short(text: str) -> str:
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"


def _speeds(placed: Placed) -> Iterator[tuple[float, float, int | None]]:
    """From left to right. Where pieces overlap, the lowest counts."""
    spans = [
        (*sorted((placed.at(o), placed.at(o + length))), speed) for o, length, speed in placed.section.speed_limits
    ]
    edges = sorted({placed.left, placed.right, *(x for span in spans for x in span[:2])})
    for left, right in pairwise(edges):
        if right - left > 1e-6:
            yield left, right, min((int(speed) for a, b, speed in spans if a < (left + right) / 2 < b), default=None)


class Diagram:
    """Laid out when it is made. `remarks` says what it could not show."""

    def __init__(self, line_map: LineMap, name_of: Callable[[Section], str], faulty: Collection[int] = ()) -> None:
        if not line_map.sections:
            raise InputError(_NO_SECTIONS.at(line_map.source))
        self._map, self._name_of = line_map, name_of
        things = [each.section for kind in (line_map.signals, line_map.balises, line_map.buffer_stops) for each in kind]
        self._things, self._with_signals = Counter(things), {signal.section for signal in line_map.signals}
        self._width = _ROW_WIDTH * sqrt(max(len(line_map.sections) / _USUAL_SECTIONS, 1))
        self.schematic = Schematic(line_map, self._needs, self._width - 4 * BEND)
        self._placed = self.schematic.plan.placed
        self._sheet = self._cut_into_rows()
        height = self._sheet.height / POINTS_AN_INCH
        if height > _MOST_INCHES or height * self._width / POINTS_AN_INCH > _MOST_SQUARE_INCHES:
            raise InputError(_TOO_LARGE.at(line_map.source))
        self.ink = Ink()
        self._has_posts = any(section.post for section in line_map.sections.values())
        for each in self._placed.values():
            if each.section.id in faulty:
                self._along(each, each.left, each.right, ink.FAULTY)
        # Symbols take their room first, and then the labels that matter most.
        parts = (self._stations, self._ends, self._signals, self._sections, self._switches, self._balises, self._tracks)
        wanted = [label for part in (*parts, self._ruler) for label in part()]
        self.ink.labels = [(label, at) for label in wanted if (at := self._find_room(label))]
        counts = {
            _NOT_PLACED: sum(each not in self._placed for each in things),
            _NO_ROOM: len(wanted) - len(self.ink.labels),
        }
        self.remarks = [remark.filled(count=count) for remark, count in counts.items() if count]

    def _needs(self, section: Section) -> float:
        signs = 24 * len(section.speed_limits) * (len(section.speed_limits) > 1)
        name = text_width(_short(self._name_of(section)), ink.NORMAL) + 12 + 14 * (section.id in self._with_signals)
        return max(name, signs, 12 * min(self._things[section.id], 20), 64 * _is_platform(section), 30)

    def _cut_into_rows(self) -> Sheet:
        tracks = self.schematic.tracks
        bands = [Band(t.left, t.right, t.lane) for t in tracks if not t.is_crossover]
        busy = [(each.left, each.right) for each in self._placed.values() if _is_platform(each.section)]
        for track in tracks:
            xs, lanes = track.corners
            busy += [stretch for stretch, ends in zip(pairwise(xs), pairwise(lanes), strict=True) if ends[0] != ends[1]]
        for tips, x, right in self.schematic.bends:
            for start, lane in map(self.schematic.point, tips):
                bands.append(Band(min(start, x - BEND * (not right)), max(start, x + BEND * right), lane))
                busy.append((x - BEND, x + BEND))
        return Sheet(bands, {each.right for each in self._placed.values()}, busy, self._width)

    def _find_room(self, label: Label) -> Point | None:
        width, height = text_width(label.text, label.size) + 2 + 4 * label.is_sign, label.size + 1 + 3 * label.is_sign
        x, y = label.at
        centres = (
            (x + dx + (0 if dy else width / 2 * (1 if dx > 0 else -1)), y + dy + height / 2 * ((dy > 0) - (dy < 0)))
            for dx, dy in label.shifts
        )
        return self._sheet.find_room(width, height, centres)

    def _point(self, placed: Placed, x: float) -> Point:
        lane = self.schematic.track_of[placed.section.id].lane_at(x)
        return self._sheet.point(x, lane, near=(placed.left + placed.right) / 2)

    def _line(self, points: Sequence[Point], pen: Pen) -> None:
        self.ink.lines[pen].append(points)
        if pen not in (ink.PLATFORM, ink.FAULTY):
            self._sheet.take_line(points)

    def _along(self, placed: Placed, left: float, right: float, pen: Pen) -> None:
        for points in self._sheet.lines(self.schematic.track_of[placed.section.id].corners, left, right):
            self._line(points, pen)

    def _dot(self, at: Point, dot: Dot) -> None:
        self.ink.dots[dot].append(at)
        self._sheet.take((at[0] - 3, at[1] - 3, at[0] + 3, at[1] + 3))

    def _stations(self) -> Iterator[Label]:
        """Platforms of one name that lie side by side are named once."""
        platforms = sorted((p for p in self._placed.values() if _is_platform(p.section)), key=lambda p: p.left)
        groups: list[list[Placed]] = []
        latest: dict[str, list[Placed]] = {}
        for each in platforms:
            self._along(each, each.left, each.right, ink.PLATFORM)
            group = latest.get(each.section.station)
            if not group or each.left > max(other.right for other in group) + 1:
                groups.append(group := [])
                latest[each.section.station] = group
            group.append(each)
        for group in (group for group in groups if group[0].section.station):
            middle = (group[0].left + max(each.right for each in group)) / 2
            lane = max(self.schematic.track_of[each.section.id].lane for each in group)
            shifts = [(x, y) for y in (27, 20, 36, -27) for x in (0, 20, -20)]
            yield Label(_short(group[0].section.station), self._sheet.point(middle, lane), shifts, ink.LARGE)

    def _ends(self) -> Iterator[Label]:
        plan = self.schematic.plan
        for tips, x, right in self.schematic.bends:
            ends = [self.schematic.point(tip) for tip in tips]
            for start, lane in ends:
                for points in self._sheet.lines(([x], [lane]), min(start, x), max(start, x)):
                    self._line(points, ink.LOOP)
            (left, low), (_, high) = (self._sheet.point(x, lane, x + (1 if right else -1)) for _, lane in ends)
            turns = (pi * step / 24 for step in range(25))
            reach, radius = (BEND - 2) * (1 if right else -1), (high - low) / 2
            self._line([(left + reach * sin(turn), low + radius * (1 - cos(turn))) for turn in turns], ink.LOOP)
        for stop in (each for each in self._map.buffer_stops if each.section in self._placed):
            placed = self._placed[stop.section]
            x, y = self._point(placed, at := placed.at(stop.offset))
            back = x + (4 if at * 2 > placed.left + placed.right else -4)
            self._line([(back, y + 6), (x, y + 6), (x, y - 6), (back, y - 6)], ink.BUFFER_STOP)
        for tip, beyond in plan.loose:
            name = _short(self._name_of(self._map.sections.get(beyond) or Section(beyond, 0)))
            right = plan.is_right(tip)
            end, gap = self._point(self._placed[tip.section], plan.x(tip)), 6 if right else -6
            yield Label(f"→ {name}" if right else f"{name} ←", end, [(gap, 0), *_around(1, 5)], colour=ink.GREY)

    def _sections(self) -> Iterator[Label]:
        for each in self._placed.values():
            for x, y in (self._point(each, each.left), self._point(each, each.right)):
                self._line([(x, y - 3.5), (x, y + 3.5)], ink.JOINT)
            track = self.schematic.track_of[each.section.id]
            left, right = each.left, each.right
            if not track.is_crossover:
                left = max(left, track.left + RAMP * (False in track.toes))
                right = min(right, track.right - RAMP * (True in track.toes))
            gap = 8.5 if _is_platform(each.section) else 4
            along = [(part * (right - left), gap) for part in (0, 0.12, -0.12, 0.24, -0.24)] * (not track.is_crossover)
            name = _short(self._name_of(each.section))
            yield Label(name, self._point(each, (left + right) / 2), along + _around(1, gap))

    def _signals(self) -> Iterator[Label]:
        """Each stands on the right of the trains that it governs, with its lamp pointing their way."""
        for signal in (each for each in self._map.signals if each.section in self._placed):
            placed = self._placed[signal.section]
            (x, y), way = self._point(placed, placed.at(signal.offset)), 1 if signal.up != placed.flipped else -1
            self._line([(x, y), (x, y - 12 * way), (x + 6 * way, y - 12 * way)], ink.MAST)
            self._dot(lamp := (x + 8 * way, y - 12 * way), ink.SIGNAL)
            yield Label(
                str(signal.id), lamp, [(0, -4 * way), (5 * way, 0), *_around(-way, 4)], ink.SMALL, ink.SIGNAL.colour
            )

    def _switches(self) -> Iterator[Label]:
        for switch in self._map.switches:
            placed = self._placed[switch.toe]
            self._dot(at := self._point(placed, placed.at(placed.section.length * switch.up)), ink.SWITCH)
            if switch.id:
                leg = self._placed.get(switch.reverse)
                lanes = self.schematic.track_of[leg.section.id].corners[1] if leg else [0]
                rises = sum(lanes) / len(lanes) > self.schematic.track_of[switch.toe].lane
                yield Label(str(switch.id), at, _around(-1 if rises else 1, 4.5), ink.SMALL, ink.SWITCH.colour)

    def _tracks(self) -> Iterator[Label]:
        """A sign gives the limit where it changes, and again in each row."""
        for track in self.schematic.tracks:
            pieces = (piece for each in track.sections for piece in _speeds(each))
            for speed, run in groupby(pieces, lambda piece: piece[2]):
                edges = [x for piece in run for x in piece[:2]]
                for points in self._sheet.lines(track.corners, edges[0], edges[-1]):
                    self._line(points, ink.track_pen(speed))
                    if speed is not None:
                        self.ink.speeds.add(speed)
                        yield _speed_sign(speed, points)

    def _balises(self) -> Iterator[Label]:
        for balise in (each for each in self._map.balises if each.section in self._placed):
            placed = self._placed[balise.section]
            x, y = self._point(placed, placed.at(balise.offset))
            self._dot((x, y - 4.5), ink.BALISE)
            shifts = [(dx, dy) for dy in (-8, -15) for dx in (0, 3, -3, 7, -7)] + _around(1, 4)
            yield Label(str(balise.id), (x, y), shifts, ink.SMALL, ink.BROWN)

    def _ruler(self) -> Iterator[Label]:
        longest = max(self.schematic.tracks, key=lambda track: track.right - track.left)
        for row in self._sheet.rows:
            if (start := max(longest.left, row.left)) < (end := min(longest.right, row.right)):
                self._line([(x - row.left, row.bottom + 22) for x in (start, end)], ink.RULER)
        for x, text in _ticks(longest.sections, self._has_posts):
            row = self._sheet.row_at(x)
            at = x - row.left, row.bottom + 22
            self._line([at, (at[0], at[1] + 3)], ink.RULER)
            yield Label(text, at, [(0, -2)], ink.SMALL, ink.GREY)

    def draw(self, figure: Figure, title: str, lang: Language) -> None:
        km = sum(section.length for section in self._map.sections.values()) / 1e5
        summary = _SUMMARY.filled(sections=len(self._placed), km=km, scale=_POSTS if self._has_posts else _DISTANCE)
        self.ink.paint(figure, (self._sheet.width, self._sheet.height), title, summary, lang)


def _is_platform(section: Section) -> bool:
    return bool(section.station or section.platforms)


def _speed_sign(speed: int, points: Sequence[Point]) -> Label:
    """Near the start of the first level stretch, or else anywhere beside the slope."""
    level = next(((a, b) for a, b in pairwise(points) if a[1] == b[1]), None)
    (x0, y0), (x1, y1) = level or (points[0], points[-1])
    if level:
        start = min(12, (x1 - x0) / 2)
        along = [start + x for x in (0, 8, 16, -8, 28, -16) if -8 <= start + x <= x1 - x0 + 8]
        shifts: list[Point] = [(x, y) for y in (-4, 4, 12, -12, 20, -20) for x in along]
    else:
        beside = product((0.5, 0.35, 0.65, 0.2, 0.8), (0, 10, -10, 20, -20), (-4, 4, -12, 12))
        shifts = [(part * (x1 - x0) + x, part * (y1 - y0) + y) for part, x, y in beside]
    return Label(str(speed), (x0, y0), shifts, ink.SMALL, ink.track_pen(speed).colour, is_sign=True)


def _ticks(sections: Iterable[Placed], by_posts: bool) -> Iterator[tuple[float, str]]:
    run = 0.0
    for each in sections:
        section, metres = each.section, each.section.length / 100
        post = section.post_at(section.length * each.flipped) if section.posts_rise is not None else None
        start, run = post.metres if by_posts and post else run, run + metres
        if by_posts and not post:
            continue
        steps = range(ceil(start / _RULER_STEP_M), ceil((start + metres) / _RULER_STEP_M))
        for mark in (step * _RULER_STEP_M for step in steps[:_MOST_TICKS_A_SECTION]):
            text = post_words(post._replace(metres=mark)) if by_posts and post else f"{mark / 1000:g} km"
            yield each.left + (each.right - each.left) * (mark - start) / metres, text
