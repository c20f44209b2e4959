"""Rows of a table in CSV, a workbook or JSON Lines, as maintainers and spreadsheets save them."""

import csv
import json
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache
from itertools import chain, groupby, islice, product
from operator import attrgetter
from typing import IO, NamedTuple

from railgram.support.findings import COMMA, InputError, Text, file_name
from railgram.support.foreign_errors import translated
from railgram.support.typed_text import fold_word
from railgram.support.typed_values import is_unit
from railgram.support.userfiles import MAX_FILE_BYTES, looks_like_text, parse_toml_or_json, peek, text_lines
from railgram.support.workbooks import may_be_workbook, workbook_rows

DELIMITERS = ",;\t|，；"

_HEADER_WITHIN = 100
_CELL_LINES = 20
_LONGEST_HEADING = 200
_TOTAL = re.compile(r"(?i)total\b|合计|总计|共 ?\d+ ?条")
_NO_VALUE = re.compile(r"(?i)[-—–=/:\s]*|(?:yyyy|dd|mm|hh)[ymdhsf0:/.\- ]+|units?|单位|text")
_BRACKETS = "()[]（）"

_NOT_A_TABLE = Text(
    "not a text file or a workbook; expected a table that has {wanted}", "不是文本文件或工作簿；应为含有{wanted}的表格"
)
_NO_HEADER = Text(
    "no records found; expected JSON Lines, or CSV with a header row that has {wanted}",
    "未找到记录；应为JSON Lines，或表头含有{wanted}的CSV",
)
_NO_SHEET = Text(
    "no records found; no sheet has a header row with {wanted}", "未找到记录；没有哪个工作表的表头含有{wanted}"
)
_UNREAD_SHEETS = Text("sheets without the header row are not read: {sheets}", "以下工作表没有表头，未读取：{sheets}")
_BAD_JSON = Text("not valid JSON at column {column}: {why}", "第{column}列处不是有效的JSON：{why}")
_OUTSIZE_JSON = Text(
    "not valid JSON: nested too deeply, or a number with too many digits", "不是有效的JSON：嵌套过深，或数字位数过多"
)
_LONG_ARRAY = Text(
    "a JSON array is limited to 16 MiB; save it as JSON Lines, which has no limit",
    "JSON数组的大小上限为16 MiB；请另存为没有大小限制的JSON Lines",
)
_OPEN_QUOTATION = Text("a quotation mark is not closed, or a cell is too long", "引号未闭合，或单元格过长")
_TOO_WIDE = Text("{cells} cells under a header of {header}", "表头有{header}列，该行却有{cells}个单元格")


class Row(NamedTuple):
    """One record by the file's own headings, or the reason why the line has none."""

    line: int
    cells: dict[str, object]
    """Text, except in JSON."""
    problem: Text | None = None
    commas_separate: bool = False
    sheet: str = ""
    units: Mapping[str, str] = {}
    """By heading, what a row of units under the header gives."""

    @property
    def place(self) -> Text:
        if self.sheet:
            return Text(f"sheet {self.sheet}, row {self.line}", f"工作表{self.sheet}第{self.line}行")
        return Text(f"line {self.line}", f"第{self.line}行")

    def place_in(self, file: str) -> Text:
        return file_name(file).then(Text(", ", "，"), self.place)


class Columns:
    """The columns that a table may have, each with its other headings between spaces: `{"id": "编号 number"}`."""

    def __init__(self, headings: Mapping[str, str]) -> None:
        self._names = {_heading(each): name for name, more in headings.items() for each in (name, *more.split())}

    def of(self, heading: str) -> str | None:
        """The column that a heading names, in any case, width or spacing, and whatever unit it adds."""
        return self._names.get(_heading(heading[:_LONGEST_HEADING]))


@lru_cache(maxsize=1024)
def _heading(text: str) -> str:
    return re.sub(r"\([^()]*\)$|\[[^][]*\]$|hz$", "", fold_word(text).replace("/", ""))


def read_rows(
    stream: IO[bytes], name: str, is_header: Callable[[list[str]], bool], wanted: Text, warn: Callable[[Text], None]
) -> Iterator[Row]:
    """Titles above the header, a row of units, comments and empty rows are passed over. `wanted` describes the header.

    Of a workbook, every sheet that has the header is read, and the others are named to `warn`.
    """
    head, stream = peek(stream)
    if may_be_workbook(head):
        return _workbook(stream, name, is_header, wanted, warn)
    if not looks_like_text(head):
        raise InputError(_NOT_A_TABLE.filled(wanted=wanted).at(name))
    numbered = ((number, line) for number, line in enumerate(text_lines(stream, name), 1) if line.strip())
    unclosed: list[str] = []
    for number, line in islice(numbered, _HEADER_WITHIN):
        if re.match(r"\s*\[\s*(\{|$)", line) or line.strip() == "{":
            return _json_document(chain([line], (text for _, text in numbered)), name)
        if line.lstrip().startswith("{"):
            return _json_lines(chain([(number, line)], numbered))
        # A heading may hold line breaks, as one with its unit on a second line does.
        whole = "\n".join([*unclosed, line])
        unclosed = [*unclosed[-_CELL_LINES:], line] if whole.count('"') % 2 else []
        for text, delimiter in product(dict.fromkeys((whole, line)), DELIMITERS):
            if delimiter in text and is_header(header := split_cells(text, delimiter) or []):
                return _table(header, csv_rows(numbered, len(header), delimiter), commas=delimiter == ",")
    raise InputError(_NO_HEADER.filled(wanted=wanted).at(name))


def _workbook(
    stream: IO[bytes], name: str, is_header: Callable[[list[str]], bool], wanted: Text, warn: Callable[[Text], None]
) -> Iterator[Row]:
    found, others = False, []
    for sheet, group in groupby(workbook_rows(stream, name), attrgetter("sheet")):
        rows = ((row.number, row.cells) for row in group)
        if header := next((cells for _, cells in islice(rows, _HEADER_WITHIN) if is_header(cells)), None):
            found = True
            yield from _table(header, rows, sheet=sheet)
        else:
            others.append(sheet)
    if not found:
        raise InputError(_NO_SHEET.filled(wanted=wanted).at(name))
    if others:
        warn(_UNREAD_SHEETS.filled(sheets=COMMA.join(others[:20])).at(name))


def _is_comment(line: str) -> bool:
    return bool(re.match(r"\s*(#(?![A-Z/0]+[!?]|N/A)|//|```)", line))  # but #REF! is a cell


def _json_lines(numbered: Iterable[tuple[int, str]]) -> Iterator[Row]:
    for number, line in numbered:
        if _is_comment(line):
            continue
        try:
            yield _json_row(number, json.loads(line.strip().rstrip(",")))
        except json.JSONDecodeError as error:
            yield Row(number, {}, _BAD_JSON.filled(column=error.colno, why=translated(error.msg)))
        except (ValueError, RecursionError):
            yield Row(number, {}, _OUTSIZE_JSON)


def _json_row(number: int, value: object) -> Row:
    return Row(number, value) if isinstance(value, dict) else Row(number, {}, Text("not a JSON object", "不是JSON对象"))


def _json_document(lines: Iterable[str], name: str) -> Iterator[Row]:
    """One array of records, which are then numbered in place of lines."""
    kept, size = [], 0
    for line in lines:
        kept.append(line)
        if (size := size + len(line) + 1) > MAX_FILE_BYTES:
            raise InputError(_LONG_ARRAY.at(name))
    document = parse_toml_or_json("\n".join(kept), name)
    for number, value in enumerate(document if isinstance(document, list) else [document], 1):
        yield _json_row(number, value)


def split_cells(line: str, delimiter: str) -> list[str] | None:
    """The cells, or None if a quotation is left open."""
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        # An open quotation swallows the second, empty line.
        parsed = list(csv.reader([line + "\n", "\n"], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return None
    return [cell.strip() for cell in parsed[0]] if len(parsed) == 2 else None


def csv_rows(numbered: Iterator[tuple[int, str]], width: int, delimiter: str) -> Iterator[tuple[int, list[str] | None]]:
    """The cells of each row, with its first line. None for a row whose quotation is never closed."""
    ahead: deque[tuple[int, str]] = deque()
    while entry := (ahead.popleft() if ahead else next(numbered, None)):
        number, line = entry
        if _is_comment(line):
            continue
        cells = split_cells(line, delimiter)
        if cells is None:
            # A cell may hold line breaks, but a stray quotation mark must not swallow the rows after it.
            ahead.extend(islice(numbered, _CELL_LINES - len(ahead)))
            for count, (_, more) in enumerate(ahead, 1):
                line += "\n" + more
                if more.count(delimiter) >= width - 1 or (cells := split_cells(line, delimiter)):
                    ahead = deque(islice(ahead, count if cells else 0, None))
                    break
        yield number, cells


def _table(
    header: list[str], rows: Iterable[tuple[int, list[str] | None]], *, commas: bool = False, sheet: str = ""
) -> Iterator[Row]:
    first = {name: place for place, name in reversed(list(enumerate(header)))}
    names = [name if name and first[name] == place else f"{name} ({place + 1})" for place, name in enumerate(header)]
    units: dict[str, str] = {}
    for number, cells in rows:
        if cells is None:
            yield Row(number, {}, _OPEN_QUOTATION)
        elif any(cells[len(header) :]):
            yield Row(number, {}, _TOO_WIDE.filled(cells=len(cells), header=len(header)), sheet=sheet)
        elif cells != header and not is_filler(cells):
            # A workbook leaves out the empty cells at a row's end.
            filled = cells + [""] * (len(names) - len(cells)) if sheet else cells
            yield Row(number, dict(zip(names, filled, strict=False)), None, commas, sheet, units)
        elif not units:
            bare = (cell.strip(_BRACKETS) for cell in cells)
            units = {name: cell for name, cell in zip(names, bare, strict=False) if is_unit(cell)}


def is_filler(cells: list[str]) -> bool:
    """Whether a row is empty, holds only units or dashes, or gives a total."""
    return all(map(_says_nothing, cells)) or bool(_TOTAL.match(cells[0]))


def _says_nothing(cell: str) -> bool:
    """Empty, a dash or a unit."""
    bare = cell.strip(_BRACKETS)
    return bool(_NO_VALUE.fullmatch(bare)) or is_unit(bare)
