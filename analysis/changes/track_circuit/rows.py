"""Rows of a CSV or JSON Lines file, as maintainers and spreadsheets save them."""

import csv
import json
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import Any, NamedTuple

from railgram.support.findings import InputError
from railgram.support.userfiles import MAX_FILE_BYTES, parse_toml_or_json

_DELIMITERS = ",;\t|，；"
_HEADER_WITHIN = 100
_CELL_LINES = 20
_TOTAL = re.compile(r"(?i)total\b|合计|总计|共 ?\d+ ?条")


class Row(NamedTuple):
    """One record by column name, or the reason why the line has none."""

    line: int
    cells: dict[str, Any]
    problem: str = ""
    commas_separate: bool = False


def rows(lines: Iterable[str], name: str, is_header: Callable[[list[str]], bool], wanted: str) -> Iterator[Row]:
    """Titles above the header, comments and empty rows are passed over. `wanted` describes the header."""
    numbered = ((number, line) for number, line in enumerate(lines, 1) if line.strip())
    for number, line in islice(numbered, _HEADER_WITHIN):
        if re.match(r"\s*\[\s*(\{|$)", line) or line.strip() == "{":
            return _json_document(chain([line], (text for _, text in numbered)), name)
        if line.lstrip().startswith("{"):
            return _json_lines(chain([(number, line)], numbered))
        for delimiter in _DELIMITERS:
            if delimiter in line and is_header(header := _split(line, delimiter) or []):
                return _table(numbered, header, delimiter)
    raise InputError(f"{name}: no records found; expected JSON Lines, or CSV with a header row that has {wanted}")


def _is_comment(line: str) -> bool:
    return bool(re.match(r"\s*(#(?![A-Z/0]+[!?]|N/A)|//|```)", line))  # but #REF! is a cell


def _json_lines(numbered: Iterable[tuple[int, str]]) -> Iterator[Row]:
    for number, line in numbered:
        if _is_comment(line):
            continue
        try:
            yield _json_row(number, json.loads(line.strip().rstrip(",")))
        except json.JSONDecodeError as error:
            yield Row(number, {}, f"not valid JSON at column {error.colno}: {error.msg}")
        except (ValueError, RecursionError):
            yield Row(number, {}, "not valid JSON: nested too deeply, or a number with too many digits")


def _json_row(number: int, value: object) -> Row:
    return Row(number, value) if isinstance(value, dict) else Row(number, {}, "not a JSON object")


def _json_document(lines: Iterable[str], name: str) -> Iterator[Row]:
    """One array of records, which are then numbered in place of lines."""
    kept, size = [], 0
    for line in lines:
        kept.append(line)
        if (size := size + len(line) + 1) > MAX_FILE_BYTES:
            raise InputError(f"{name}: a JSON array is limited to 16 MiB; save it as JSON Lines, which has no limit")
    document = parse_toml_or_json("\n".join(kept), name)
    for number, value in enumerate(document if isinstance(document, list) else [document], 1):
        yield _json_row(number, value)


def _split(line: str, delimiter: str) -> list[str] | None:
    """The cells, or None if a quotation is left open."""
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        # An open quotation swallows the second, empty line.
        parsed = list(csv.reader([line + "\n", "\n"], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return None
    return [cell.strip() for cell in parsed[0]] if len(parsed) == 2 else None


def _table(numbered: Iterator[tuple[int, str]], header: list[str], delimiter: str) -> Iterator[Row]:
    first = {name: place for place, name in reversed(list(enumerate(header)))}
    names = [name if name and first[name] == place else f"{name} ({place + 1})" for place, name in enumerate(header)]
    ahead: deque[tuple[int, str]] = deque()
    while entry := (ahead.popleft() if ahead else next(numbered, None)):
        number, line = entry
        if _is_comment(line):
            continue
        cells = _split(line, delimiter)
        if cells is None:
            # A cell may hold line breaks, but a stray quotation mark must not swallow the rows after it.
            ahead.extend(islice(numbered, _CELL_LINES - len(ahead)))
            for count, (_, more) in enumerate(ahead, 1):
                line += "\n" + more
                if more.count(delimiter) >= len(header) - 1 or (cells := _split(line, delimiter)):
                    ahead = deque(islice(ahead, count if cells else 0, None))
                    break
        if cells is None:
            yield Row(number, {}, "a quotation mark is not closed, or a cell is too long")
        elif any(cells[len(header) :]):
            yield Row(number, {}, f"{len(cells)} cells under a header of {len(header)}")
        elif any(cells) and cells != header and not _TOTAL.match(cells[0]):
            yield Row(number, dict(zip(names, cells, strict=False)), commas_separate=delimiter == ",")
