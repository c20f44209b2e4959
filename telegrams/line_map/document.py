"""A map as one JSON document, to read, edit and build again.

Records are nested as a JSON record's `fields` are. A counted list holds the slots in use, and anything but blanks in
the others is under `unused_slots`. The hash of the file shows whether the document has been edited since.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from hashlib import sha256
from ipaddress import IPv4Address
from typing import Any, NamedTuple, cast

from railgram.schema import EncodeError, Forced, InputError, Message, Text
from railgram.schema.wording import json_text
from railgram.support.settings import Settings
from railgram.support.typed_values import to_integer
from railgram.support.userfiles import FilePath, decode_text, display_name, parse_toml_or_json, read_bytes
from railgram.telegrams.line_map import records
from railgram.telegrams.line_map.binary import (
    MapFile,
    cannot_encode,
    encode_map,
    in_record,
    looks_like_map,
    record_path,
)
from railgram.telegrams.line_map.slots import Slots, lists_of, padded
from railgram.telegrams.line_map.tables import COUNTED, CRC32S, FILE_CRC, LINE, STANDARD_CRC32, TABLES, Table

MAX_DOCUMENT_BYTES = 128 << 20
"""Enough for the largest map in UTF-16, as Windows PowerShell saves it."""
_UNUSED = "unused_slots"
_CRC_NAMES = (*(table.crc_name for table in TABLES), FILE_CRC)
_WANTED = Text(
    "wanted the document that railgram map show --format json prints",
    "应为 railgram map show --format json 输出的文档",
)


def to_document(map_file: MapFile, data: bytes) -> dict[str, Any]:
    """`map_file` was read from `data`."""
    document: dict[str, Any] = {"format": 1}
    for table in TABLES:
        fields = [record_fields(table, record) for record in map_file.records(table)]
        document[table.name] = fields[0] if table is LINE else fields
        if table.crc_name in map_file.crcs:
            document[table.crc_name] = map_file.crcs[table.crc_name]
    if FILE_CRC in map_file.crcs:
        document[FILE_CRC] = map_file.crcs[FILE_CRC]
    about = {"crc32": map_file.crc32, "empty_table_crcs": map_file.empty_table_crcs, "rest": map_file.rest.hex()}
    return document | {"file": about | {"sha256": sha256(data).hexdigest()}}


def _counted(table: Table) -> list[Slots]:
    return [slots for slots in lists_of(table.record).values() if slots.counted_by]


def record_fields(table: Table, record: Message) -> dict[str, Any]:
    in_use, unused = {}, {}
    for slots in _counted(table):
        items, count = getattr(record, slots.name), slots.in_use(record)
        in_use[slots.name] = items[:count]
        if junk := {slot: items[slot] for slot in slots.filled(items, count)}:
            plain = (table.schema.to_fields(each) if isinstance(each, Message) else each for each in junk.values())
            unused[slots.name] = dict(zip(map(str, junk), plain, strict=True))
    return table.schema.to_fields(record.replace(**in_use)) | ({_UNUSED: unused} if unused else {})


def document_lines(document: Mapping[str, Any]) -> Iterator[str]:
    """JSON with a line for each field of the line and of a section, and for each other record."""

    def lines(value: object, depth: int, indent: str, head: str, tail: str) -> Iterator[str]:
        if not depth or not value or not isinstance(value, Mapping | list):
            yield f"{indent}{head}{json_text(value)}{tail}"
            return
        opening, closing = "{}" if isinstance(value, Mapping) else "[]"
        yield f"{indent}{head}{opening}"
        entries = list(value.items()) if isinstance(value, Mapping) else [("", item) for item in value]
        for number, (key, item) in enumerate(entries, 1):
            deeper = depth if key == "sections" else depth - 1
            yield from lines(item, deeper, indent + " ", key and f'"{key}": ', "," * (number < len(entries)))
        yield f"{indent}{closing}{tail}"

    return lines(document, 2, "", "", "")


class Built(NamedTuple):
    data: bytes
    is_as_read: bool
    """Whether these are the very bytes that the document was made from."""
    dropped: int = 0
    """How many bytes of that file were never read as records, and are now left out."""


def build_file(path: FilePath, *, recompute: bool = False) -> Built:
    data, name = read_bytes(path, MAX_DOCUMENT_BYTES), display_name(path)
    text = decode_text(data)
    if looks_like_map(data) or not text.lstrip().startswith("{"):
        raise InputError(_WANTED.at(name))
    return build(parse_toml_or_json(text, name), name, recompute=recompute)


def build(document: object, name: str = "input", *, recompute: bool = False) -> Built:
    """An unedited document gives the file that it was made from. Any other gets right counts and CRCs."""
    top = Settings(document, name).check_format()
    top.only(*(table.name for table in TABLES), *_CRC_NAMES, "file", "findings")
    about = top.table("file").only("crc32", "empty_table_crcs", "rest", "sha256")
    if LINE.name not in top:
        raise InputError(_WANTED.at(name))
    given = {table: _records(table, top.raw.get(table.name, [])) for table in TABLES}
    rest = _rest(about)
    map_file = partial(
        MapFile,
        crcs={key: _crc(key, top.raw[key]) for key in _CRC_NAMES if key in top},
        crc32=about.choice("crc32", CRC32S, STANDARD_CRC32),
        empty_table_crcs=about.boolean("empty_table_crcs", False),
        rest=rest,
    )

    def filled(recount: bool) -> MapFile:
        made = {table: [each.whole(recount) for each in entries] for table, entries in given.items()}
        tables: dict[str, Any] = {table.name: made[table] for table in COUNTED}
        return map_file(line=cast("records.Line", made[LINE][0]), **tables)

    if not recompute and "sha256" in about:
        with suppress(EncodeError):
            data = encode_map(filled(recount=False), recompute=False)
            if sha256(data).hexdigest() == about.text("sha256"):
                return Built(data, True)
    return Built(encode_map(filled(recount=True)), False, len(rest))


def _rest(about: Settings) -> bytes:
    try:
        return bytes.fromhex(about.text("rest", ""))
    except ValueError:
        raise cannot_encode("file.rest", Text("must be hex digits, two a byte", "应为十六进制，每字节两位")) from None


def _crc(key: str, value: object) -> int:
    forced = isinstance(value, Mapping) and list(value) == ["forced"]
    number = to_integer(value["forced"] if isinstance(value, Mapping) and forced else value)
    if number is None:
        raise cannot_encode(key, Text("must be a whole number", "应为整数"))
    return Forced(number) if forced else number


class _Entry(NamedTuple):
    table: Table
    record: Message
    unused: dict[tuple[str, int], object]
    """By list and slot."""

    def whole(self, recount: bool) -> Message:
        """With all its slots. A list that has grown takes the place of what was in them."""
        counts: dict[str, int] = {}
        for slots in _counted(self.table):
            assert slots.counted_by
            count = getattr(self.record, slots.counted_by)
            if count is None or (recount and not isinstance(count, Forced)):
                in_use = max(slots.filled(getattr(self.record, slots.name)), default=-1) + 1
                count = max(in_use, counts.get(slots.counted_by, 0))
            counts[slots.counted_by] = count
        record = padded(self.record).replace(**counts)
        for (name, slot), item in self.unused.items():
            if slot >= len(getattr(self.record, name)):
                getattr(record, name)[slot] = item
        return record


def _records(table: Table, given: object) -> list[_Entry]:
    given = [given] if table is LINE else given
    if not isinstance(given, list):
        raise cannot_encode(table.name, Text("must be a list", "应为列表"))
    entries = []
    for index, fields in enumerate(given):
        try:
            entries.append(_entry(table, fields))
        except EncodeError as error:
            raise in_record(error, record_path(table, index)) from None
    return entries


def _entry(table: Table, fields: Any) -> _Entry:
    if not isinstance(fields, Mapping):
        raise cannot_encode("fields", Text("must be a table", "应为字段表"))
    record = table.schema.from_fields({key: _raw(key, value) for key, value in fields.items() if key != _UNUSED})
    unused: dict[tuple[str, int], object] = {}
    sizes = {slots.name: slots.size for slots in _counted(table)}
    lists = fields.get(_UNUSED, {})
    for name, items in lists.items() if isinstance(lists, Mapping) else [("", None)]:
        if not isinstance(items, Mapping) or name not in sizes or not set(items) <= set(map(str, range(sizes[name]))):
            reason = Text("must give items by the name of a list and a slot's number", "应按列表名称和序号给出各项")
            raise cannot_encode(_UNUSED, reason)
        read = getattr(table.schema.from_fields({name: list(items.values())}), name)
        unused |= {(name, int(slot)): item for slot, item in zip(items, read, strict=True)}
    return _Entry(table, record, unused)


def _raw(key: str, value: Any) -> Any:
    """People write a name as text, and an address with dots."""
    if key in ("station_name", "destination_code"):
        return _text_bytes(key, value)
    if isinstance(value, dict):
        return {inner: _raw(inner, each) for inner, each in value.items()}
    if isinstance(value, str) and value.count(".") == 3:
        with suppress(ValueError):
            return int(IPv4Address(value))
    return value


def _text_bytes(key: str, value: object) -> object:
    size = records.NAME_BYTES if key == "station_name" else records.DESTINATION_BYTES
    text = value.get("text") if isinstance(value, Mapping) else value
    if not isinstance(text, str) or (text is value and re.fullmatch(f"[0-9A-Fa-f]{{{size * 2}}}", text)):
        return value
    data = records.name_bytes(text) if key == "station_name" else text.encode("gb18030", "replace").ljust(size, b"\0")
    if len(data) > size:
        reason = Text(f"takes {len(data)} bytes in GB 18030, and there is room for {size}", f"超过了{size}字节")
        raise cannot_encode(key, reason)
    return data
