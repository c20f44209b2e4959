"""Lists in CSV or a workbook: a telegram in each row, with its name, or with both its user bits and its shaping."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, groupby, repeat
from operator import attrgetter
from typing import IO, NamedTuple

from railgram.support.log_lines import read_log_line
from railgram.support.sheets import DELIMITERS, Columns, csv_rows, is_filler
from railgram.support.workbooks import workbook_rows
from railgram.telegrams.file_forms import bare
from railgram.telegrams.file_forms.entries import TELEGRAM_BYTES, Entry, NoTelegramError, is_plausible, paired

_COLUMNS = Columns(
    {
        "name": "名称 应答器名称 报文名称 应答器 balise balise_name label",
        "number": "id 编号 应答器编号 balise_id balise_number",
        "telegram": "报文 报文内容 报文数据 hex data 用户位 用户报文 用户数据 user user_hex user_bits user_data "
        "整形报文 shaped shaped_hex",
    }
)
_SHORTEST_CELL = 36
_FEWEST_DIGITS = 70
"""A shorter run of hex that is no telegram may be a checksum."""
_ROWS_PROBED = 120
_COMMENT = re.compile(r"^\s*+#.*|(?<=[\w=+/]{16})\s*+#.*|\s(?:#|//)\s.*")


class Shape(NamedTuple):
    delimiter: str
    width: int


def _telegram(cell: str) -> bytes | None:
    data = bare.entry_of(cell, 0).data if len(cell) >= _SHORTEST_CELL else b""
    return data if len(data) in TELEGRAM_BYTES else None


def shape_of(lines: list[str]) -> Shape | None:
    """None unless the first telegram of these lines has other cells beside it, or a heading above it."""
    lines = [_COMMENT.sub("", line) for line in lines[:_ROWS_PROBED]]
    first, data = next(((at, data) for at, line in enumerate(lines) if (data := _telegram(line))), (len(lines), None))
    if data and any(_COLUMNS.of(line.strip('"')) == "telegram" for line in lines[:first]):
        return Shape(DELIMITERS[0], 1)
    return _with_cells(lines[: first + 1])


def _with_cells(lines: list[str]) -> Shape | None:
    for delimiter in DELIMITERS:
        with suppress(csv.Error):
            for cells in csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True):
                if sum(map(bool, cells)) > 1 and any(map(_telegram, cells)):
                    return Shape(delimiter, len(cells))
    return None


def is_list(rows: Iterable[list[str]]) -> bool:
    """Whether a table has a telegram and is no log, which has a time in each row and may hold any protocol's frames."""
    for cells in rows:
        if found := [data for data in map(_telegram, cells) if data and is_plausible(data)]:
            return len(found) > 1 or not read_log_line(",".join(cells))
    return False


def _is_damaged_telegram(cell: str) -> bool:
    plain = "".join(cell.split())
    digits = len(re.findall("[0-9A-Fa-f]", plain))
    is_base64 = len(plain) >= 100 and re.fullmatch("[A-Za-z0-9+/=]+", cell)
    return bool(is_base64) or (digits >= _FEWEST_DIGITS and digits > len(plain) * 0.8)


def _read_row(line: int, cells: list[str], columns: list[str | None]) -> tuple[list[Entry], str, str]:
    """Its telegrams, their name, and the text that may state their balise's number."""
    found, others = [], []
    for cell, column in zip(cells, chain(columns, repeat(None)), strict=False):
        entry = bare.entry_of(cell, line) if len(cell) >= _SHORTEST_CELL else None
        if entry and (len(entry.data) in TELEGRAM_BYTES or column == "telegram" or _is_damaged_telegram(cell)):
            found.append(entry)
        elif cell and column != "telegram":
            others.append((column, cell))
    first_in, texts = dict(reversed(others)), [cell for _, cell in others]
    name = first_in.get("name") or first_in.get("number") or min(texts, key=str.isdigit, default="")
    return found, name, first_in.get("number", name)


def _entries(rows: Iterable[tuple[int, list[str] | None]]) -> Iterator[Entry]:
    columns: list[str | None] = []
    begun = False
    for line, cells in rows:
        if cells is None:
            yield Entry.unread(line, "bad_row", "a quotation mark is not closed", "引号未闭合")
            continue
        if is_filler(cells) and not any(map(_telegram, cells)):
            continue
        found, name, number = _read_row(line, cells, columns)
        if found:
            begun = True
            yield from (entry._replace(name=name, number=number) for entry in paired(found))
        elif {"name", "telegram"} & set(headings := list(map(_COLUMNS.of, cells))) and (
            not begun or headings == columns or "telegram" in headings
        ):
            columns, begun = headings, begun or "telegram" in headings
        elif begun or any(len(cell) >= _SHORTEST_CELL and bare.entry_of(cell, line).data for cell in cells):
            en, zh = "no cell has 104, 27, 128 or 43 bytes of a telegram", "没有长度为 104、27、128 或 43 字节的报文"
            yield Entry.unread(line, "no_telegram", en, zh, name)


def entries(lines: Iterable[str], shape: Shape) -> Iterator[Entry]:
    numbered = ((number, line) for number, line in enumerate(lines, 1) if line.strip())
    return _entries(csv_rows(numbered, shape.width, shape.delimiter))


def workbook_entries(stream: IO[bytes], name: str) -> Iterator[Entry]:
    """A sheet with no telegram at all is about something else. An entry's name starts with that of its sheet."""
    sheets = {
        sheet: found
        for sheet, rows in groupby(workbook_rows(stream, name), attrgetter("sheet"))
        if (found := list(_entries((row.number, row.cells) for row in rows)))
    }
    if not sheets:
        raise NoTelegramError(name, "a workbook with no telegram in any cell", "工作簿的单元格中没有报文")
    for sheet, found in sheets.items():
        yield from (entry._replace(name=f"{sheet} {entry.name}") if len(sheets) > 1 else entry for entry in found)
