"""The rows of a query as plain values, for printing."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from datetime import timedelta
from decimal import Decimal
from functools import partial

import numpy as np
import pyarrow as pa

from railgram.captures.records import utc_text

_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 1000, "ns": 1}
_YEARS_1_TO_9999 = range(-62_135_510_400, 253_402_214_400)
"""In seconds since 1970, less a day at each end for any time zone."""
TimeText = Callable[[int], str | None]


def plain_rows(pieces: Iterable[pa.RecordBatch], time_text: TimeText) -> Iterator[tuple[object, ...]]:
    """Only what JSON has: bytes become hex, an instant goes through `time_text`, and an interval is in seconds."""
    for piece in pieces:
        yield from zip(*(_values(column, time_text) for column in piece.columns), strict=True)


def _values(column: pa.Array, time_text: TimeText) -> list[object]:
    kind = column.type
    if pa.types.is_integer(kind) or pa.types.is_string(kind):
        return list(column.to_pylist())
    if pa.types.is_timestamp(kind) or pa.types.is_date32(kind) or pa.types.is_time64(kind):
        # Python's own times need a time-zone database, and hold neither nanoseconds nor all of SQL's years.
        convert: Callable[..., object] = partial(_moment, kind, time_text)
        column = column.view(pa.int32() if kind.bit_width == 32 else pa.int64())
    elif getattr(kind, "type_name", "") in ("bignum", "varint"):
        convert = _big_number
    elif isinstance(kind, pa.BaseExtensionType):
        return _values(column.storage, time_text)
    elif pa.types.is_union(kind):
        members = [_values(column.field(number), time_text) for number in range(kind.num_fields)]
        return [members[kind.type_codes.index(cell.type_code)][row] for row, cell in enumerate(column)]
    elif pa.types.is_nested(kind):
        cells = zip(_nested(column, time_text), column.is_valid().to_pylist(), strict=True)
        return [cell if valid else None for cell, valid in cells]
    else:
        convert = _scalar
    return [None if value is None else convert(value) for value in column.to_pylist()]


def _nested(column: pa.Array, time_text: TimeText) -> list[object]:
    kind, rows = column.type, range(len(column))
    if pa.types.is_struct(kind):
        members = {field.name: _values(column.field(number), time_text) for number, field in enumerate(kind)}
        return [{name: values[row] for name, values in members.items()} for row in rows]
    if pa.types.is_fixed_size_list(kind):
        offsets = [(column.offset + row) * kind.list_size for row in range(len(column) + 1)]
    else:
        offsets = column.offsets.to_pylist()
    if pa.types.is_map(kind):
        keys, items = (_values(column.values.field(number), time_text) for number in (0, 1))
        return [{str(keys[n]): items[n] for n in range(offsets[row], offsets[row + 1])} for row in rows]
    items = _values(column.values, time_text)
    return [items[offsets[row] : offsets[row + 1]] for row in rows]


def _moment(kind: pa.DataType, time_text: TimeText, count: int) -> str | None:
    if abs(count) >= (1 << kind.bit_width - 1) - 1:
        return "infinity" if count > 0 else "-infinity"
    if pa.types.is_date32(kind):
        return str(np.datetime64(count, "D"))
    seconds, fraction = divmod(count * _NANOSECONDS[kind.unit], 10**9)
    if pa.types.is_time64(kind):
        digits = f".{fraction:09}".removesuffix("000") if fraction else ""
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{digits}"
    if seconds not in _YEARS_1_TO_9999:
        return f"{np.datetime64(seconds, 's')}.{fraction:09}{'Z' if kind.tz else ''}"
    moment = seconds * 10**9 + fraction
    return time_text(moment) if kind.tz else (utc_text(moment) or "").removesuffix("Z")


def _big_number(data: bytes) -> str:
    """DuckDB's integer of any size has three bytes of header, and if it is negative, all its bits are inverted."""
    size = Decimal(int.from_bytes(data[3:] if data[0] & 0x80 else bytes(255 - byte for byte in data[3:])))
    return str(size) if data[0] & 0x80 else f"-{size}"


def _scalar(value: object) -> object:
    match value:
        case pa.MonthDayNano():
            return (value.months * 30 + value.days) * 86400 + value.nanoseconds / 1e9
        case timedelta():
            return value.total_seconds()
        case bytes():
            return value.hex()
        case Decimal():
            return int(value) if value.as_tuple().exponent == 0 else float(value)
        case float():
            return value if math.isfinite(value) else None
    return value if isinstance(value, int | str) else str(value)
