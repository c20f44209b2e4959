"""Findings about a map, each with its table, record, field and place in the file."""

from __future__ import annotations

import re
from typing import NamedTuple

from railgram.schema import Finding, Message, Text
from railgram.schema.wording import finding_at, raw_text
from railgram.support.findings import Severity
from railgram.telegrams.line_map.binary import MapFile, extents, record_path
from railgram.telegrams.line_map.records import CODEC, STANDARD
from railgram.telegrams.line_map.tables import TABLE_OF, Table


class Fault(NamedTuple):
    record: Message
    path: str
    """Of the field in the record, such as `speeds[1].offset`."""
    code: str
    reason: Text
    severity: Severity = "error"
    clause: str = ""


def value_at(record: Message, path: str) -> object:
    value: object = record
    for part in re.findall(r"\w+", path):
        value = value[int(part)] if isinstance(value, list) else getattr(value, part)
    return value


def record_name(record: Message) -> Text:
    """Such as `section 0x00000065`."""
    table = TABLE_OF[type(record)]
    key, title = raw_text(table.spans[table.key].step, getattr(record, table.key)), record.message_title
    return Text(f"{title.en} {key}", f"{title.zh} {key}")


class Places:
    """Where each record of a map that was read lies in its file."""

    def __init__(self, map_file: MapFile) -> None:
        self._places: dict[int, tuple[Table, int, int]] = {
            id(record): (table, index, start + index * table.record_bytes)
            for table, start, _ in extents(map_file.line, map_file.empty_table_crcs)
            for index, record in enumerate(map_file.records(table))
        }

    def finding(self, fault: Fault) -> Finding:
        table, index, start = self._places[id(fault.record)]
        span, path = table.spans[fault.path], f"{record_path(table, index)}.{fault.path}"
        value = value_at(fault.record, fault.path)
        span = span._replace(path=path, value=value, start=span.start + start * 8, end=span.end + start * 8)
        clause = fault.clause and f"{STANDARD} {fault.clause}"
        found = finding_at(
            span, f"{CODEC}.{fault.code}", fault.reason, fault.reason.en, severity=fault.severity, clause=clause
        )
        holder = path.rpartition(".")[0] if not path.endswith("]") else path
        subject = Text("{name} ({holder})", "{name}（{holder}）").filled(name=record_name(fault.record), holder=holder)
        message = found.text.at(subject)
        return found._replace(message=message.en, message_zh=message.zh, wanted=None)
