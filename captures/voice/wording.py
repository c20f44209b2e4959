"""Times and columns for people."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from unicodedata import east_asian_width

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def iso_time(time_ns: int | None) -> str | None:
    if time_ns is None:
        return None
    try:
        return (_EPOCH + timedelta(microseconds=time_ns // 1000)).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
    except OverflowError:
        return None


def clock_time(time_ns: int | None) -> str:
    """To the millisecond, in UTC."""
    text = iso_time(time_ns)
    return text[:-4].replace("T", " ") if text else "-"


def width(text: str) -> int:
    """In terminal columns."""
    return len(text) if text.isascii() else sum(1 + (east_asian_width(c) in "WF") for c in text)


def columns(rows: Sequence[Sequence[str]], numeric: range = range(0)) -> list[str]:
    """Rows as aligned lines, the `numeric` columns to the right."""
    widths = [max(map(width, column)) for column in zip(*rows, strict=True)]

    def padded(index: int, cell: str) -> str:
        padding = " " * (widths[index] - width(cell))
        return padding + cell if index in numeric else cell + padding

    return ["  ".join(padded(*cell) for cell in enumerate(row)).rstrip() for row in rows]
