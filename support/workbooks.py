"""The cells of an Excel workbook (.xlsx or .xls), as the text that a CSV file of it would hold at best."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from typing import IO, NamedTuple

from railgram.support.findings import InputError, Text

MAX_WORKBOOK_BYTES = 64 << 20
MAX_UNPACKED_BYTES = 512 << 20
MAX_CELLS = 20_000_000

_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MOST_ROWS = 1 << 20


class SheetRow(NamedTuple):
    sheet: str
    number: int
    cells: list[str]


def may_be_workbook(head: bytes) -> bool:
    """Other archives and Word files start in the same way; reading them says so."""
    return head.startswith((_ZIP, _COMPOUND_FILE))


def is_workbook(head: bytes) -> bool:
    """For where an archive may come too: the first members of a workbook have these names."""
    marks = (b"[Content_Types].xml", b"xl/workbook", b"xl/worksheets/", b"docProps/", b"_rels/.rels")
    return head.startswith(_COMPOUND_FILE) or (head.startswith(_ZIP) and any(mark in head[:1024] for mark in marks))


def workbook_rows(stream: IO[bytes], name: str) -> Iterator[SheetRow]:
    """Each row that is not empty, sheet by sheet. A formula gives the value that was saved with it."""
    content = stream.read(MAX_WORKBOOK_BYTES + 1)
    if len(content) > MAX_WORKBOOK_BYTES:
        raise InputError(
            Text(
                "a workbook is limited to 64 MiB; save the sheet as CSV, which has no limit",
                "工作簿不能超过64 MiB；请把工作表另存为没有大小限制的CSV",
            ).at(name)
        )
    cells = 0
    try:
        for row in _xlsx_rows(content, name) if content.startswith(_ZIP) else _xls_rows(content):
            if (cells := cells + len(row.cells) + 1) > MAX_CELLS or row.number > _MOST_ROWS:
                raise InputError(
                    Text(
                        f"more than the limit of {MAX_CELLS:,} cells; save the sheet as CSV",
                        f"超过{MAX_CELLS:,}个单元格的上限；请把工作表另存为CSV",
                    ).at(name)
                )
            if any(row.cells):
                yield row
    except InputError:
        raise
    except Exception:  # the two libraries raise errors of a dozen kinds for a damaged file
        raise InputError(
            Text(
                "not an Excel workbook, or one that is damaged or has a password; save the sheet as CSV",
                "不是Excel工作簿，或已损坏、设有密码；请把工作表另存为CSV",
            ).at(name)
        ) from None


def workbook_lines(stream: IO[bytes], name: str) -> Iterator[str]:
    """The same as lines with tabs between the cells. A row of the first sheet is the line of its own number."""
    count = 0
    for row in workbook_rows(stream, name):
        yield from [""] * (row.number - count - 1)
        yield "\t".join(" ".join(cell.split()) for cell in row.cells)
        count = row.number


def _xlsx_rows(content: bytes, name: str) -> Iterator[SheetRow]:
    from zipfile import ZipFile

    from openpyxl import load_workbook

    if sum(member.file_size for member in ZipFile(io.BytesIO(content)).infolist()) > MAX_UNPACKED_BYTES:
        raise InputError(
            Text(
                "unpacks to more than the limit of 512 MiB; save the sheet as CSV",
                "解压后超过512 MiB的上限；请把工作表另存为CSV",
            ).at(name)
        )
    with warnings.catch_warnings(action="ignore"):
        book = load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    for sheet in book.worksheets:
        # Some programs state a wrong size, which would hide rows.
        sheet.reset_dimensions()
        for number, row in enumerate(sheet.iter_rows(), 1):
            yield SheetRow(sheet.title, number, [_text(cell.value, cell.number_format) for cell in row])


def _xls_rows(content: bytes) -> Iterator[SheetRow]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True, on_demand=True)

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    for sheet in book:
        for number, row in enumerate(sheet.get_rows(), 1):
            yield SheetRow(sheet.name, number, [_text(value(cell)) for cell in row])


def _text(value: object, number_format: str | None = None) -> str:
    if isinstance(value, datetime | time):
        return str(value).removesuffix("000" if value.microsecond else "")
    if isinstance(value, timedelta):
        return f"{value.total_seconds()} s"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    if type(value) is int and number_format and not number_format.strip("0"):
        return f"{value:0{min(len(number_format), 20)}}"
    return "" if value is None else str(value).strip()
