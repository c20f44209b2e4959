"""A table of sections, in CSV or a workbook, as a `LineMap`. See docs/reference/places.md."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from typing import IO, TypeVar

from railgram.support.findings import InputError, Text
from railgram.support.sheets import Columns, Row, read_rows
from railgram.support.typed_text import AS_ASCII, fold_name, fold_word
from railgram.support.typed_values import Post, UnclearValueError, is_unit, to_id, to_number, to_quantity
from railgram.telegrams.line_map.model import End, LineMap, Section, SpeedLimit

T = TypeVar("T")

MAX_SECTIONS = 50_000
_LONGEST_CM = 0xFFFFFFFE
_POSTS_AGREE_M = 2.0


def _either(firsts: str, lasts: str) -> str:
    """Each of the first words, alone and with each of the last."""
    return f"{firsts} {_pairs(firsts, lasts)}"


def _pairs(firsts: str, lasts: str) -> str:
    return " ".join(first + last for first in firsts.split() for last in lasts.split())


def _neighbour(english: str, chinese: str) -> str:
    named = _either(english, "section neighbour neighbor link track") + " "
    named += _either(chinese, "区段 轨道区段 相邻 相邻区段 邻区段 邻接区段 链接区段 连接区段 链接轨道区段")
    return _either(named, "id name 编号 号 名称")


_SECTION = "section track tracksection 区段 轨道区段 逻辑区段"
_POST = "post kp km chainage mileage kilometrepost kilometerpost kmpost"
_UP, _DOWN = "上行 上行方向 上行侧 右 右侧", "下行 下行方向 下行侧 左 左侧"
_NORMAL, _REVERSE = "定位 直向 直股 正向", "反位 侧向 侧股 弯股"
_COLUMNS = Columns(
    {
        "id": "nidtrack " + _pairs(_SECTION, "id no no. 编号 号 编码"),
        "number": "编号",
        "section": _SECTION,
        "serial": "no no.",
        "name": "sectionname trackname 名称 区段名 区段名称 轨道区段名称 逻辑区段名称",
        "length": "len sectionlength ltrack 长度 区段长度 轨道区段长度 区段长",
        "up": _neighbour("up next right upnormal", f"{_UP} {_pairs(_UP, _NORMAL)} 下一 下一个 后一 后续")
        + " 右邻 上行邻区",
        "down": _neighbour("down previous prev left downnormal", f"{_DOWN} {_pairs(_DOWN, _NORMAL)} 上一 上一个 前一")
        + " 左邻 下行邻区",
        "neighbours": "neighbors adjacent adjacentsections 相邻区段 相邻 邻接区段 邻区段 相邻区段编号 相邻区段id",
        "up_reverse": _neighbour("upreverse nextreverse", _pairs(_UP, _REVERSE)),
        "down_reverse": _neighbour("downreverse previousreverse", _pairs(_DOWN, _REVERSE)),
        "up_switch": "upswitchid " + _either("上行道岔", "id 编号"),
        "down_switch": "downswitchid " + _either("下行道岔", "id 编号"),
        "post": f"{_POST} {_either('start from', _POST)} 公里标 里程 " + _either("起点 起始 始端 开始", "公里标 里程"),
        "end_post": _either("end to", _POST) + " " + _either("终点 终止 终端 结束 末端", "公里标 里程"),
        "station": "stationname 车站 车站名 车站名称 站名 所属车站",
        "speed_limit": "speed limit maxspeed 限速 限速值 线路限速 允许速度 最高速度",
        "operating_up": "operatingdirection 运营上行 运营上行方向",
        "zc": "zcid zc编号 所属zc 所属zc编号",
        "ats": "atsid ats编号 所属ats 所属ats编号",
    }
)
_IDS = ("id", "number", "section", "serial")
"""The first of these columns that a table has gives its ids."""
_LONGEST_TEXT = 80
_AROUND_A_UNIT = re.compile(r"(?i)^[\s_/,(\[]*(?:(?:单位|units?|in\b)[:\s]*)?|[\s)\]]*$")
_UNIT_NOTE = re.compile(r"(?i)(?:单位|units?|in)\s*[:为]?\s*([a-z]+|[厘毫千]?米|公里)")
_HEX = ("hex", "十六进制", "16进制")
_NOTHING = re.compile(r"(?i)[-/\\\s]*|0x0+|0|n/?a|none|null|无|空")
_UNSEEN = re.compile(r"\x1b\[[\d;]*m|[\x00-\x1f\x7f]")
_LIST_MARKS = re.compile(r"[,;|\n]")
_LOOSE_LIST_MARKS = re.compile(r"[/\s]+(?![/\s]*\()")
"""These may also be a part of a name, as in 1/3WG."""
_REMARK = re.compile(r"\s*\([^()]*\)$")
_REVERSE_LEG = re.compile(r"(?i)\([^()]*(?:[反侧弯]|reverse)[^()]*\)$")
_FOOTNOTE = re.compile(r"[^\d:]+\d?:")
_NO_NEIGHBOUR = (0, 0xFFFF, 0xFFFFFFFF)
_DIRECTIONS = dict.fromkeys(("up", "same", "0x55", "上行", "相同", "一致"), True) | dict.fromkeys(
    ("down", "opposite", "0xaa", "下行", "相反"), False
)

_WANTED = Text("a section's id, and its length or its two posts", "区段编号，以及长度或起终点里程")
_SIDE_BY_SIDE = Text(
    "two tables of sections stand side by side; put one below the other, or on a sheet of its own",
    "两张区段表左右并排；请改为上下排列，或分别放在不同的工作表中",
)
_NO_UNIT = Text(
    'its unit is not given; write it in the heading, as in "{heading} ({one})" or "{heading} ({other})"',
    "未给出单位；请在表头中注明，如“{heading}（{one}）”或“{heading}（{other}）”",
)


def read_table(stream: IO[bytes], name: str) -> LineMap:
    """A row that cannot be read refuses the file, since a map with a hole in it would give wrong distances."""
    noted_units: set[str] = set()

    def is_header(cells: list[str]) -> bool:
        columns = Counter(_column(cell)[0] for cell in cells)
        # A heading that is merged over both posts has an empty cell after it.
        is_merged = any(_column(cell)[0] == "post" and not after for cell, after in pairwise(cells))
        has_posts = columns["post"] and (columns["end_post"] or is_merged)
        ids = max(columns[each] for each in _IDS)
        if min(ids, max(columns["length"], columns["end_post"])) > 1:
            raise InputError(_SIDE_BY_SIDE.at(name))
        if ids and (columns["length"] or has_posts):
            return True
        noted_units.update(filter(is_unit, _UNIT_NOTE.findall(" ".join(cells).translate(AS_ASCII))))
        return False

    rows = read_rows(stream, name, is_header, _WANTED, lambda warning: None)
    lines: list[_Line] = []
    headings: dict[str, str] = {}
    for row in rows:
        if row.problem:
            raise InputError(row.problem.at(row.place).at(name))
        line = _Line(row, name, next(iter(noted_units)) if len(noted_units) == 1 else "", headings)
        if not line.text("id") and (lower := _lower_headings(row)):
            headings = lower
        elif not line.is_remark():
            lines.append(line)
        if len(lines) > MAX_SECTIONS:
            limit = Text("more than the limit of {n:,} sections", "区段数量超过上限 {n:,}").filled(n=MAX_SECTIONS)
            raise InputError(limit.at(name))
    if not lines:
        raise InputError(Text("the table has no sections", "表中没有区段").at(name))
    # Other sheets, such as those of gradients and curves, also number their rows and give lengths.
    return LineMap(_sections([line for line in lines if line.names_a_section] or lines), source=name)


@lru_cache(maxsize=1024)
def _column(heading: str) -> tuple[str | None, str]:
    """The column that a heading names, and the unit that it adds."""
    text = heading[:_LONGEST_TEXT].translate(AS_ASCII).strip()
    for split in range(1, len(text) + 1):
        name, rest = text[:split], text[split:]
        unit = fold_name(_AROUND_A_UNIT.sub("", rest))
        if (not rest or is_unit(unit) or unit in _HEX) and not (
            name[-1].isascii() and (name[-1] + rest[:1]).isalpha() and rest
        ):
            # A heading may be in both languages.
            names = name, re.sub(r"[\x00-\x7f]", "", name), re.sub(r"[^\x00-\x7f]", "", name)
            if column := next(filter(None, map(_COLUMNS.of, names)), None):
                return column, unit
    return None, ""


def _lower_headings(row: Row) -> dict[str, str]:
    """The second row of a header whose first has merged cells, by the heading above each."""
    filled = {upper: str(cell).strip("()（）") for upper, cell in row.cells.items() if cell}
    return filled if all(_column(cell)[0] or is_unit(cell) for cell in filled.values()) else {}


class _Line:
    """One row, by railgram's names for its columns."""

    def __init__(self, row: Row, file: str, noted_unit: str, lower_headings: dict[str, str]) -> None:
        self.row, self._file, self._noted_unit = row, file, noted_unit
        self._cells: dict[str, tuple[str, str, str]] = {}
        for heading, cell in row.cells.items():
            (column, unit), lower = _column(heading), lower_headings.get(heading, "")
            lower_column, lower_unit = (None, lower) if is_unit(lower) else _column(lower)
            if column := lower_column or column:
                text = ",".join(map(str, cell)) if isinstance(cell, list) else "" if cell is None else str(cell)
                unit = lower_unit or unit or row.units.get(heading, "")
                self._cells.setdefault(column, (lower if lower_column else heading, unit, text.strip()))
        self.names_a_section = not self._cells.keys().isdisjoint(("id", "section", "up", "down", "neighbours"))
        if stand_in := next((each for each in _IDS if each in self._cells), None):
            self._cells["id"] = self._cells.pop(stand_in)
        if "section" in self._cells:
            self._cells.setdefault("name", self._cells["section"])

    def __contains__(self, column: str) -> bool:
        return column in self._cells

    def text(self, column: str) -> str:
        return self._cells[column][2] if column in self._cells else ""

    def is_remark(self) -> bool:
        """The title of a group, such as 1号线上行, or a note or the signatures under the table."""
        filled = [str(cell).translate(AS_ASCII) for cell in self.row.cells.values() if cell]
        if len(filled) > 1:
            return bool(_FOOTNOTE.match(filled[0])) and to_number(self.text("length")) is None
        number = self.text("id").translate(AS_ASCII)
        return not (number[:1].isdigit() and number.isascii())

    def station(self) -> str:
        """Between stations, the column may say so."""
        name = self.words("station")
        return name if any(self.listed("station")) and not name.endswith("区间") else ""

    def words(self, column: str) -> str:
        return " ".join(_UNSEEN.sub(" ", self.text(column)).split())[:_LONGEST_TEXT]

    def error(self, column: str, problem: Text) -> InputError:
        heading = self._cells[column][0] if column in self._cells else column
        return InputError(problem.at(heading[:60]).at(self.row.place).at(self._file))

    def _read(self, column: str, read: Callable[[str], T | None], wanted: Text, text: str | None = None) -> T:
        text = self.text(column) if text is None else text
        try:
            value = read(text)
        except UnclearValueError as error:
            raise self.error(column, error.text) from None
        if value is None:
            problem = Text('must be {wanted}, not "{text}"', "应为{wanted}，而不是“{text}”")
            raise self.error(column, problem.filled(wanted=wanted, text=text[:40]))
        return value

    def _is_empty(self, column: str) -> bool:
        return bool(_NOTHING.fullmatch(self.text(column).translate(AS_ASCII)))

    def to_id(self, column: str, text: str) -> int | None:
        is_hex = self._cells[column][1] in _HEX and not text.lower().startswith("0x")
        number = to_id(f"0x{text}" if is_hex else text, 32)
        return number if number is not None and 0 < number <= 0xFFFFFFFF else None

    def id(self) -> int:
        wanted = Text("an id, such as 4097 or 0x1001", "编号（如 4097 或 0x1001）")
        return self._read("id", lambda text: self.to_id("id", text), wanted)

    def other_id(self, column: str) -> int:
        """0 for a name, such as ZC1 or W0101, which the traffic does not use."""
        text = self.text(column)
        try:
            return 0 if self._is_empty(column) else self.to_id(column, text) or 0
        except UnclearValueError as error:
            if text[0].isdigit():
                raise self.error(column, error.text) from None
            return 0

    def listed(self, column: str) -> list[str]:
        """An empty place stays, as an empty text."""
        parts = _LIST_MARKS.split(self.text(column).translate(AS_ASCII))
        return ["" if _NOTHING.fullmatch(part.strip()) else part.strip() for part in parts]

    def _amount(self, column: str, text: str, unit: str, assumed: str = "") -> float | None:
        """In `unit`. A bare number has that of its column."""
        heading, given, _ = self._cells[column]
        if (number := to_number(text)) is None:
            return to_quantity(text, unit)
        if not (given or assumed):
            units = {"one": "m", "other": "cm" if column == "length" else "km"}
            raise self.error(column, _NO_UNIT.filled(heading=heading[:60], **units))
        return to_quantity(f"{number:.6f} {given or assumed}", unit)

    def post(self, column: str) -> Post | None:
        def read(text: str) -> Post | None:
            if post := Post.parse(re.sub(r"^[左右]线?", "", _REMARK.sub("", text.translate(AS_ASCII)))):
                return post
            metres = self._amount(column, text, "m", "km" if fold_word(self._cells[column][0]) == "km" else "")
            return None if metres is None else Post("K", metres)

        if self._is_empty(column) and self.text(column) != "0":
            return None
        return self._read(column, read, Text("a kilometre post, such as K12+345", "公里标（如 K12+345）"))

    def span(self) -> float | None:
        """In metres, from its first post to its second."""
        start, end = self.post("post"), self.post("end_post")
        return end.metres - start.metres if start and end and start.series == end.series else None

    def length(self, shown_unit: str) -> int:
        def read(text: str) -> int | None:
            if not text and (span := self.span()):
                metres: float | None = abs(span)
            else:
                metres = self._amount("length", text, "m", shown_unit or self._noted_unit) if text else None
            return round(metres * 100) if metres is not None and 1 <= metres * 100 <= _LONGEST_CM else None

        return self._read("length", read, Text("a length above 0", "大于 0 的长度"))

    def speed_limit(self) -> int | None:
        def read(text: str) -> int | None:
            is_several = len(re.findall(r"[\d.]+", text)) > 1
            speed = None if is_several else self._amount("speed_limit", text, "km/h", "km/h")
            return round(speed) if speed is not None and 1 <= speed <= 500 else None

        wanted = Text("one speed from 1 to 500 km/h", "一个 1 至 500 km/h 的速度")
        return None if self._is_empty("speed_limit") else self._read("speed_limit", read, wanted)

    def operating_up(self) -> bool:
        wanted = Text("same or opposite", "“相同”或“相反”")
        return self._is_empty("operating_up") or self._read(
            "operating_up", lambda text: _DIRECTIONS.get(fold_word(text)), wanted
        )


def _sections(lines: list[_Line]) -> dict[int, Section]:
    unit, sections, by_id = _unit_by_posts(lines), dict[int, Section](), dict[int, _Line]()
    for line in lines:
        number, length, speed = line.id(), line.length(unit), line.speed_limit()
        if (first := by_id.setdefault(number, line)).row.cells != line.row.cells:
            raise line.error("id", Text("the same as in {place}", "与{place}重复").filled(place=first.row.place))
        sections[number] = Section(
            number,
            length,
            line.words("name"),
            operating_up=line.operating_up(),
            post=line.post("post"),
            station=line.station(),
            speed_limits=(SpeedLimit(0, length, speed),) if speed else (),
            zc=line.other_id("zc"),
            ats=line.other_id("ats"),
        )
    return _with_post_directions(_made_mutual(dict(_linked(sections, by_id))), by_id)


def _unit_by_posts(lines: list[_Line]) -> str:
    """The unit of lengths that have none, if nearly every section's two posts are that far apart in it."""
    pairs = [(to_number(line.text("length")), line) for line in lines if "end_post" in line]
    spans = [(length, abs(span)) for length, line in pairs if length and (span := line.span())]
    for unit, size in (("m", 1), ("cm", 0.01)):
        if spans and sum(abs(length * size - span) <= _POSTS_AGREE_M for length, span in spans) >= 0.8 * len(spans):
            return unit
    return ""


class _Neighbours:
    """A neighbour is given by its id or its name. Any other name, such as that of a buffer stop, is off the map."""

    def __init__(self, sections: dict[int, Section]) -> None:
        self._sections = sections
        self._named: dict[str, list[int]] = {}
        for number, section in sections.items():
            self._named.setdefault(fold_name(section.name), []).append(number)

    def of(self, line: _Line, column: str) -> list[int]:
        """The normal leg comes first, unless a remark says otherwise, as in `3G(反位)/2G`."""
        texts: list[str] = []
        for text in filter(None, line.listed(column)):
            parts = [] if fold_name(text) in self._named else _LOOSE_LIST_MARKS.split(text)
            texts += parts if any(self._id(line, column, part) in self._sections for part in parts) else [text]
        texts.sort(key=lambda text: bool(_REVERSE_LEG.search(text)))
        ids = (self._id(line, column, text) for text in texts)
        return [each for each in ids if each in self._sections or each not in _NO_NEIGHBOUR]

    def _id(self, line: _Line, column: str, text: str) -> int:
        if not (text := text if fold_name(text) in self._named else _REMARK.sub("", text)):
            return 0
        named = self._named.get(fold_name(text), [])
        try:
            number = line.to_id(column, text)
        except UnclearValueError as error:
            if not named and text[0].isdigit():
                raise line.error(column, error.text) from None
            number = None
        if number in self._sections or not named:
            return number or 0
        if len(named) > 1:
            problem = Text("several sections are called {name}; give its id", "有多个区段名为 {name}；请填写其编号")
            raise line.error(column, problem.filled(name=text[:40]))
        return named[0]


def _linked(sections: dict[int, Section], lines: dict[int, _Line]) -> Iterator[tuple[int, Section]]:
    neighbours, order = _Neighbours(sections).of, {number: place for place, number in enumerate(sections)}

    def is_above(other: Section, section: Section) -> bool:
        if other.post and section.post and other.post.metres != section.post.metres:
            return other.post.metres > section.post.metres
        return order[other.id] > order[section.id]

    for number, section in sections.items():
        line, ends = lines[number], {}
        unsided = list(map(sections.get, neighbours(line, "neighbours")))
        for side in ("up", "down"):
            given = [*neighbours(line, side), *neighbours(line, f"{side}_reverse")]
            given += [each.id for each in unsided if each and is_above(each, section) == (side == "up")]
            if len(legs := list(dict.fromkeys(given))) > 2 or number in legs:
                problem = Text(
                    "one end of a section has at most two neighbours, and never itself",
                    "区段的一端最多有两个相邻区段，且不能是其自身",
                )
                raise line.error(side if side in line else "neighbours", problem)
            ends[side] = End(*legs)._replace(switch=line.other_id(f"{side}_switch"))
        yield number, replace(section, up=ends["up"], down=ends["down"])


def _made_mutual(sections: dict[int, Section]) -> dict[int, Section]:
    """A table may name each joint from one side only."""
    for section, up in [(section, up) for section in sections.values() for up in (True, False)]:
        for other in filter(None, map(sections.get, section.end(up).sections)):
            if section.id not in other.up.sections + other.down.sections and not (end := other.end(not up)).reverse:
                end = end._replace(reverse=section.id) if end.normal else end._replace(normal=section.id)
                sections[other.id] = replace(other, down=end) if up else replace(other, up=end)
    return sections


def _with_post_directions(sections: dict[int, Section], lines: dict[int, _Line]) -> dict[int, Section]:
    """Posts are shown only where the table shows which way they run."""
    posts = {round(section.post.metres) for section in sections.values() if section.post}
    found = {number: _oriented(section, lines[number], sections, posts) for number, section in sections.items()}
    everywhere = {section.posts_rise for section in found.values()}
    for number, section in found.items():
        if section.posts_rise is None and section.post and "end_post" not in lines[number]:
            near = {found[each].posts_rise for each in section.up.sections + section.down.sections if each in found}
            ways = (near if section.down.normal else everywhere) - {None}
            found[number] = replace(section, posts_rise=ways.pop()) if len(ways) == 1 else section
    return found


def _oriented(section: Section, line: _Line, sections: dict[int, Section], posts: set[int]) -> Section:
    if not (start := section.post):
        return section
    metres, span = section.length / 100, line.span()
    above, below = (sections.get(section.end(up).normal) for up in (True, False))
    rises = {
        (other.post.metres > start.metres) == (other is above)
        for other in (above, below)
        if other and other.post and other.post.series == start.series and other.post.metres != start.metres
    }
    if span is not None:
        if abs(abs(span) - metres) > _POSTS_AGREE_M:
            return section  # It holds a broken chain.
        if rises == {span < 0}:  # Its posts are given from the other end.
            return replace(section, post=line.post("end_post"), posts_rise=span < 0)
        return replace(section, posts_rise=span > 0)
    if above and above.post and abs(abs(above.post.metres - start.metres) - metres) <= _POSTS_AGREE_M:
        return replace(section, posts_rise=above.post.metres > start.metres)
    is_followed = any(round(start.metres + metres) + error in posts for error in (-1, 0, 1))
    return replace(section, posts_rise=True) if is_followed and not (above or below) else section
