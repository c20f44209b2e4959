"""Events in a file of decoded ZPW-2000 communication records."""

import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from itertools import chain, islice
from math import isfinite
from operator import attrgetter
from typing import Any, NamedTuple
from unicodedata import normalize

from railgram.analysis.changes.engine import Engine
from railgram.analysis.changes.knowledge import Knowledge
from railgram.analysis.changes.model import Event, Key, Value
from railgram.analysis.changes.track_circuit.sorting import sorted_by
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
from railgram.support.findings import BadValueError, InputError, Text
from railgram.support.foreign_errors import explain
from railgram.support.local_time import chosen_zone
from railgram.support.sheets import Row, read_rows
from railgram.support.typed_text import fold_name
from railgram.support.typed_times import DateOrder, NumberForm, TimeReader
from railgram.support.userfiles import FilePath, did_you_mean, display_name

_MOST_WARNINGS = 20
_SETTLE_EVERY = 200
_LONGEST_CELL = 200
_ROWS_STUDIED = 5000
_MOST_SECTIONS = 100_000
_SAYS_SECONDS = re.compile(r"seconds|[(\[](s|秒)[)\]]")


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
    warn: Callable[[Text], None]
    date_order: DateOrder | None = None
    empty_is_null: bool = False
    progress: Callable[[int], None] = lambda count: None
    time_form: NumberForm | None = None
    good_rows: int = 0
    bad_rows: int = 0
    _said: set[str] = field(default_factory=set)
    _sections: dict[str, str] = field(default_factory=dict)

    def events(self, paths: Sequence[FilePath], knowledge: Knowledge) -> Iterator[Event]:
        engine = Engine(knowledge, self.vocabulary, is_fault, is_packet_error)
        records = (record for path in paths for record in self._read(path, labelled=len(paths) > 1))
        for count, record in enumerate(sorted_by(records, attrgetter("time")), 1):
            time, system, data_class, key, values, source = record
            engine.add(engine.differences(time, data_class, key, values, source, system))
            if count % _SETTLE_EVERY == 0:
                yield from engine.settle(time)
        if not self.good_rows:
            raise InputError(
                Text("no records found under the header", "表头之下没有记录").at(", ".join(map(display_name, paths)))
            )
        yield from engine.finish()
        for limit in engine.limits_hit:
            self.warn(limit)

    def _read(self, path: FilePath, *, labelled: bool) -> Iterator[Record]:
        name = display_name(path)
        times = TimeReader(self.date_order, self.time_form, is_local=chosen_zone() is not None)
        good_before, bad_before = self.good_rows, self.bad_rows
        with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as stream:
            wanted = Text("the columns time (时间戳) and class (数据类型)", "“时间戳”（time）和“数据类型”（class）两列")
            rows = read_rows(stream, name, _is_header, wanted, self.warn)
            first = list(islice(rows, _ROWS_STUDIED))
            if doubt := times.study(_column_of(first, "time"), _column_of(first, "date")):
                self.warn(doubt.at(name))
            for row in chain(first, rows):
                try:
                    record = self._record(row, name, times)
                except InputError as error:
                    raise InputError(error.text.at(row.place_in(name))) from None
                except ValueError as error:
                    self.bad_rows += 1
                    if self.bad_rows <= _MOST_WARNINGS:
                        self.warn(explain(error).at(row.place_in(name).then(Text(" is left out", "已略过"))))
                else:
                    self.good_rows += 1
                    self.progress(self.good_rows)
                    yield record._replace(source={"file": name, **record.source}) if labelled else record
        if self.good_rows == good_before and self.bad_rows > bad_before:
            raise InputError(
                Text(
                    f"none of its {self.bad_rows - bad_before} rows is a record",
                    f"{self.bad_rows - bad_before}行中没有一行是有效记录",
                ).at(name)
            )
        if self.bad_rows > max(_MOST_WARNINGS, bad_before):
            self.warn(
                Text(
                    f"{self.bad_rows - bad_before} rows in all are left out",
                    f"共有{self.bad_rows - bad_before}行被略过",
                ).at(name)
            )
        if times.lacks_seconds:
            self.warn(
                Text(
                    "some times have no seconds, so changes up to a minute apart may be grouped wrongly",
                    "有些时间没有秒，相隔一分钟以内的变化可能被错误归组",
                ).at(name)
            )
        self.vocabulary.written_zone = times.zone or self.vocabulary.written_zone
        self.vocabulary.has_no_dates |= times.has_no_dates

    def _once(self, kind: str, message: Text) -> None:
        if kind not in self._said and len(self._said) < _MOST_WARNINGS:
            self._said.add(kind)
            self.warn(message)

    def _cells(self, row: Row, name: str) -> dict[str, str]:
        """The text of each known column that the row fills."""
        cells: dict[str, str] = {}
        for heading, value in row.cells.items():
            known = column(heading)
            if not known:
                if value not in ("", None):
                    self._once(
                        heading,
                        Text(
                            f"column {heading[:40]!r} is kept with each record, but not compared",
                            f"列{heading[:40]!r}随记录保留，但不参与比较",
                        ).at(name),
                    )
            elif (
                isinstance(value, list | dict)
                or len(text := normalize("NFC", str(value)).strip("\0").strip()) > _LONGEST_CELL
            ):
                raise BadValueError(
                    Text(f"{known} must be one number or a short text", f"{known}应为一个数字或一段短文本")
                )
            elif value is None:
                if known in NULLABLE:
                    cells[known] = "null"
            elif is_reported(text) and (known in NULLABLE or text.lower() != "null"):
                first = cells.setdefault(known, text)
                if first != text and meaning(known, first) != meaning(known, text):
                    raise BadValueError(
                        Text(
                            f"two columns give the {known}: {first!r} and {text!r}",
                            f"有两列都给出了{known}：{first!r}和{text!r}",
                        )
                    )
        return cells

    def _section(self, written: str, name: str) -> str:
        """The first spelling stands for all that differ from it only in case, width or spaces."""
        first = self._sections.get(fold_name(written), written)
        if len(self._sections) < _MOST_SECTIONS:
            self._sections[fold_name(written)] = first
        if first != written and meaning("section", first) != meaning("section", written):
            self._once(
                f"section {written}",
                Text(f"{written!r} is read as the section {first!r}", f"{written!r}按区段{first!r}读取").at(name),
            )
        return first

    def _record(self, row: Row, name: str, times: TimeReader) -> Record:
        if row.problem:
            raise BadValueError(row.problem)
        cells = self._cells(row, name)
        written = cells.get("time") or cells.get("date")
        if not written or "class" not in cells:
            raise BadValueError(
                Text("it has no class", "缺少数据类型") if written else Text("it has no time", "缺少时间")
            )
        try:
            time = times.seconds(
                written, cells.get("date", "") if "time" in cells else "", commas_separate=row.commas_separate
            )
        except InputError:
            raise
        except ValueError as error:
            raise BadValueError(Text(f"time {written!r}: {error}", f"时间{written!r}：{explain(error).zh}")) from None

        data_class = str(meaning("class", cells["class"]))
        if data_class not in CLASSES:
            raise BadValueError(
                Text(f"class {data_class!r} is unknown; ", f"数据类型{data_class!r}未知；").then(
                    did_you_mean(data_class, CLASSES)
                )
            )
        _, key_names, fields = CLASSES[data_class]
        if data_class == "link":
            if "peer" not in cells:
                raise BadValueError(
                    Text(
                        "a link record needs a peer: can, transmitter or receiver",
                        "链路记录需要peer：can、transmitter或receiver",
                    )
                )
            key_names = CAN_LINK_KEY if meaning("peer", cells["peer"]) == "can" else key_names
        if "section" in key_names and "section" not in cells:
            raise BadValueError(Text("it has no section", "缺少区段"))
        if "section" in cells:
            cells["section"] = self._section(cells["section"], name)
        if self.empty_is_null:
            cells = {known: "null" for heading in row.cells if (known := column(heading)) in NULLABLE and known} | cells
        values = [(part, meaning(part, cells[part])) for part in fields if part in cells]
        for part, value in values:
            if not is_legal(part, value):
                text = Text(
                    f"{cells[part]!r} is no legal {part}; it is kept", f"{cells[part]!r}不是合法的{part}；仍予保留"
                )
                self._once(f"{part} {value}", text.at(row.place_in(name)))
        return Record(
            time,
            str(meaning("system", cells.get("system", "A"))),
            data_class,
            tuple((part, meaning(part, cells[part])) for part in key_names if part in cells),
            values,
            {
                **({"sheet": row.sheet} if row.sheet else {}),
                "line": row.line,
                "record": {k: _as_json(v) for k, v in row.cells.items() if v != ""},
            },
        )


def _column_of(rows: list[Row], wanted: str) -> list[str]:
    """The filled cells of a column, unless its heading says that they are seconds."""
    headings = {heading for row in rows for heading in row.cells if column(heading) == wanted}
    headings -= {heading for heading in headings if _SAYS_SECONDS.search(fold_name(heading))}
    return [str(cell) for row in rows for heading in headings if (cell := row.cells.get(heading)) not in ("", None)]


def _as_json(value: object) -> object:
    """Python reads NaN and any depth from JSON, which other programs refuse."""
    plain = value is None or isinstance(value, str | int) or (isinstance(value, float) and isfinite(value))
    return value if plain else str(value)


def _is_header(headings: list[str]) -> bool:
    columns = {column(heading) for heading in headings}
    return "class" in columns and not columns.isdisjoint(("time", "date"))
