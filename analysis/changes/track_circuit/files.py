"""Events in a file of decoded ZPW-2000 communication records."""

import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from io import BufferedReader
from math import isfinite
from operator import attrgetter
from typing import Any, NamedTuple
from unicodedata import normalize

from railgram.analysis.changes.engine import Engine
from railgram.analysis.changes.knowledge import Knowledge
from railgram.analysis.changes.model import Event, Key, Value
from railgram.analysis.changes.track_circuit.rows import Row, rows
from railgram.analysis.changes.track_circuit.sorting import sorted_by
from railgram.analysis.changes.track_circuit.times import DateOrder, TimeReader
from railgram.analysis.changes.track_circuit.vocabulary import (
    CAN_LINK_KEY,
    CLASSES,
    NULLABLE,
    TrackCircuitVocabulary,
    column,
    is_fault,
    is_legal,
    is_packet_error,
    is_reported,
    meaning,
)
from railgram.support.findings import InputError
from railgram.support.userfiles import FilePath, did_you_mean, display_name, looks_like_text, text_lines

_MOST_WARNINGS = 20
_SETTLE_EVERY = 200
_LONGEST_CELL = 200
_STARTS_WITH_HOUR = re.compile(r"\D*\d\d?[:：时]")


class Record(NamedTuple):
    time: float
    system: str
    data_class: str
    key: Key
    values: list[tuple[str, Value]]
    source: Mapping[str, Any]


@dataclass
class RecordFiles:
    """Reads files as one log. A bad row is counted, passed to `warn` and left out; the rest is still read."""

    vocabulary: TrackCircuitVocabulary
    warn: Callable[[str], None]
    date_order: DateOrder | None = None
    empty_is_null: bool = False
    progress: Callable[[int], None] = lambda count: None
    good_rows: int = 0
    bad_rows: int = 0
    _said: set[str] = field(default_factory=set)

    def events(self, paths: Sequence[FilePath], knowledge: Knowledge) -> Iterator[Event]:
        engine = Engine(knowledge, self.vocabulary, is_fault, is_packet_error)
        records = (record for path in paths for record in self._read(path, labelled=len(paths) > 1))
        for count, record in enumerate(sorted_by(records, attrgetter("time")), 1):
            time, system, data_class, key, values, source = record
            engine.add(engine.differences(time, data_class, key, values, source, system))
            if count % _SETTLE_EVERY == 0:
                yield from engine.settle(time)
        yield from engine.finish()
        for limit in engine.limits_hit:
            self.warn(limit)

    def _read(self, path: FilePath, *, labelled: bool) -> Iterator[Record]:
        name = display_name(path)
        times = TimeReader(self.date_order)
        good_before, bad_before = self.good_rows, self.bad_rows
        with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as stream:
            if isinstance(stream, BufferedReader):
                _refuse_binary(stream.peek(4096), name)
            wanted = "the columns time (时间戳) and class (数据类型)"
            for row in rows(text_lines(stream, name), name, _is_header, wanted):
                try:
                    record = self._record(row, name, times)
                except InputError as error:
                    raise InputError(f"{name}, line {row.line}: {error}") from None
                except ValueError as error:
                    self.bad_rows += 1
                    if self.bad_rows <= _MOST_WARNINGS:
                        self.warn(f"{name}, line {row.line} is left out: {error}")
                else:
                    self.good_rows += 1
                    self.progress(self.good_rows)
                    yield record._replace(source={"file": name, **record.source}) if labelled else record
        if self.good_rows == good_before and self.bad_rows > bad_before:
            raise InputError(f"{name}: none of its {self.bad_rows - bad_before} rows is a record")
        if self.bad_rows > max(_MOST_WARNINGS, bad_before):
            self.warn(f"{name}: {self.bad_rows - bad_before} rows in all are left out")
        if times.lacks_seconds:
            self.warn(f"{name}: some times have no seconds, so changes up to a minute apart may be grouped wrongly")
        self.vocabulary.zone = times.zone or self.vocabulary.zone
        self.vocabulary.has_no_dates |= times.has_no_dates

    def _once(self, kind: str, message: str) -> None:
        if kind not in self._said and len(self._said) < _MOST_WARNINGS:
            self._said.add(kind)
            self.warn(message)

    def _cells(self, row: Row, name: str) -> dict[str, str]:
        """The text of each known column that the row fills."""
        cells: dict[str, str] = {}
        for heading, value in row.cells.items():
            known = column(heading[:_LONGEST_CELL])
            if not known:
                if value not in ("", None):
                    self._once(heading, f"{name}: column {heading[:40]!r} is kept with each record, but not compared")
            elif (
                isinstance(value, list | dict)
                or len(text := normalize("NFC", str(value)).strip("\0").strip()) > _LONGEST_CELL
            ):
                raise ValueError(f"{known} must be one number or a short text")
            elif value is None:
                if known in NULLABLE:
                    cells[known] = "null"
            elif is_reported(text) and (known in NULLABLE or text.lower() != "null"):
                first = cells.setdefault(known, text)
                if first != text and meaning(known, first) != meaning(known, text):
                    raise ValueError(f"two columns give the {known}: {first!r} and {text!r}")
        return cells

    def _record(self, row: Row, name: str, times: TimeReader) -> Record:
        if row.problem:
            raise ValueError(row.problem)
        cells = self._cells(row, name)
        written = cells.get("time") or cells.get("date")
        if not written or "class" not in cells:
            raise ValueError(f"it has no {'class' if written else 'time'}")
        if "date" in cells and _STARTS_WITH_HOUR.match(written):
            written = f"{cells['date']} {written}"
        try:
            time = times.seconds(written, commas_separate=row.commas_separate)
        except InputError:
            raise
        except ValueError as error:
            raise ValueError(f"time {written!r}: {error}") from None

        data_class = str(meaning("class", cells["class"]))
        if data_class not in CLASSES:
            raise ValueError(f"class {data_class!r} is unknown; {did_you_mean(data_class, CLASSES)}")
        _, key_names, fields = CLASSES[data_class]
        if data_class == "link":
            if "peer" not in cells:
                raise ValueError("a link record needs a peer: can, transmitter or receiver")
            key_names = CAN_LINK_KEY if meaning("peer", cells["peer"]) == "can" else key_names
        if "section" in key_names and "section" not in cells:
            raise ValueError("it has no section")
        if self.empty_is_null:
            cells = {known: "null" for heading in row.cells if (known := column(heading)) in NULLABLE and known} | cells
        values = [(part, meaning(part, cells[part])) for part in fields if part in cells]
        for part, value in values:
            if not is_legal(part, value):
                self._once(
                    f"{part} {value}", f"{name}, line {row.line}: {cells[part]!r} is no legal {part}; it is kept"
                )
        return Record(
            time,
            str(meaning("system", cells.get("system", "A"))),
            data_class,
            tuple((part, meaning(part, cells[part])) for part in key_names if part in cells),
            values,
            {"line": row.line, "record": {k: _as_json(v) for k, v in row.cells.items() if v != ""}},
        )


def _as_json(value: object) -> object:
    """Python reads NaN and any depth from JSON, which other programs refuse."""
    plain = value is None or isinstance(value, str | int) or (isinstance(value, float) and isfinite(value))
    return value if plain else str(value)


def _is_header(headings: list[str]) -> bool:
    columns = {column(heading[:_LONGEST_CELL]) for heading in headings}
    return "class" in columns and not columns.isdisjoint(("time", "date"))


def _refuse_binary(head: bytes, name: str) -> None:
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{name}: this is a workbook or an archive; save the sheet as CSV")
    if not looks_like_text(head):
        raise InputError(f"{name}: not a text file. This reads decoded records in CSV or JSON Lines, not CAN frames")
