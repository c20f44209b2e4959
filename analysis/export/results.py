"""The rows of a query as plain values, for printing."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from datetime import date, time, timedelta
from decimal import Decimal
from typing import Any

import pyarrow as pa

from railgram.captures.records import utc_text

_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 1000, "ns": 1}
TimeText = Callable[[int], str | None]


def plain_rows(pieces: Iterable[pa.RecordBatch], time_text: TimeText) -> Iterator[tuple[Any, ...]]:
    """Only what JSON has: bytes become hex, an instant goes through `time_text`, and an interval is in seconds."""
    for piece in pieces:
        yield from zip(*(_column(column, time_text) for column in piece.columns), strict=True)


def _column(column: pa.Array, time_text: TimeText) -> list[Any]:
    kind = column.type
    if pa.types.is_integer(kind) or pa.types.is_string(kind):
        return list(column.to_pylist())
    return [_value(value, kind, time_text) for value in column.view(_without_instants(kind)).to_pylist()]


def _without_instants(kind: Any) -> Any:
    """Python's own times need a time-zone database, and cannot hold nanoseconds."""
    if pa.types.is_timestamp(kind):
        return pa.int64()
    if pa.types.is_list(kind):
        return pa.list_(_without_instants(kind.value_type))
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(_without_instants(field.type)) for field in kind])
    return kind


def _value(value: Any, kind: Any, time_text: TimeText) -> Any:
    if value is None:
        return None
    if pa.types.is_timestamp(kind):
        moment = value * _NANOSECONDS[kind.unit]
        return time_text(moment) if kind.tz else _naive_text(moment)
    if pa.types.is_map(kind):
        return {str(key): _value(item, kind.item_type, time_text) for key, item in value}
    if pa.types.is_struct(kind):
        return {field.name: _value(value[field.name], field.type, time_text) for field in kind}
    match value:
        case list():
            return [_value(item, kind.value_type, time_text) for item in value]
        case pa.MonthDayNano():
            return (value.months * 30 + value.days) * 86400 + value.nanoseconds / 1e9
        case timedelta():
            return value.total_seconds()
        case bytes():
            return value.hex()
        case Decimal():
            return int(value) if kind.scale == 0 else float(value)
        case float():
            return value if math.isfinite(value) else None
        case date() | time():
            return value.isoformat()
    return value if isinstance(value, int | str) else str(value)


def _naive_text(moment: int) -> str | None:
    text = utc_text(moment)
    return text and text.removesuffix("Z")
