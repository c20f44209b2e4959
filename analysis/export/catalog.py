"""Which tables there are and what columns they have, derived from the schemas."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import pyarrow as pa

from railgram.captures.layering import Layering
from railgram.captures.layouts.codec import OwnCodec
from railgram.protocols.cbtc.codec import ATS_CODEC, GAL_CODEC
from railgram.protocols.cbtc.profiles import PROFILES
from railgram.protocols.voice.rows import SIP_COLUMNS
from railgram.schema import Message, Schema, Text
from railgram.schema.codec import SchemaCodec
from railgram.schema.layout import Layouts
from railgram.schema.message import unknown_variant
from railgram.schema.readers.columns.blocks import Path
from railgram.schema.steps import Field, Nested, Number, Opaque, Repeat, Reserved

FORMAT_VERSION = 1
METADATA_KEY = "railgram"
TEXT = pa.dictionary(pa.int32(), pa.string())

_COMMON: dict[str, tuple[Any, str]] = {
    "record": (pa.int64(), "记录号"),
    "file": (TEXT, "文件"),
    "frame": (pa.int64(), "帧号"),
    # Many readers have few functions for a zoned time in nanoseconds, or none.
    "time": (pa.timestamp("us", "UTC"), "时间"),
    "time_ns": (pa.int64(), "时间（纳秒）"),
    "source": (TEXT, "源"),
    "destination": (TEXT, "目的"),
    "network": (TEXT, "网络"),
    "interface": (pa.int32(), "抓包接口"),
    "vlan": (pa.int32(), "VLAN"),
    "duplicate": (pa.bool_(), "镜像重复"),
    "valid": (pa.bool_(), "有效"),
    "type": (TEXT, "类型"),
    "profile": (TEXT, "规范"),
    "mac_check": (TEXT, "MAC验证"),
    "layer": (pa.int32(), "层序号"),
    "messages_index": (pa.int32(), "报文序号"),
}
_KEY = ("record", "file", "frame")
_NEVER_NULL = (*_KEY, "interface", "duplicate", "valid", "type", "layer")
_MESSAGE = (*_KEY, "time", "network", "interface", "valid")
_FRAME = (*_KEY, "time", "time_ns", "source", "destination", "network", "interface", "vlan", "duplicate", "valid")
_BY_CODEC = {"rssp2": ("mac_check",), "gal": ("profile",)}
INHERITED = ("source_id", "destination_id", "sequence")
"""The fields of a CBTC header that the tables of its messages repeat, to save a join."""
FINDING_COLUMNS = ("code", "severity", "field", "path", "offset", "found", "wanted", "clause", "message", "message_zh")


class Source(NamedTuple):
    """What fills a column: a block's field, and the step that describes it."""

    name: str
    step: Field


@dataclass
class Table:
    name: str
    title: Text
    common: list[str]
    indexes: list[str] = field(default_factory=list)
    """The columns that hold a record's place in each list around it."""
    sources: dict[str, Source] = field(default_factory=dict)
    inherited: dict[str, Source] = field(default_factory=dict)
    plain: dict[str, Any] = field(default_factory=dict)
    """Columns that no schema declares, with their types."""

    def add(self, name: str, step: Field) -> None:
        """Profiles and variants that have a field of the same name share a column, if it is of the same kind."""
        for column, (known_name, known) in self.sources.items():
            if known_name == name and _is_bytes(known) == _is_bytes(step):
                if isinstance(step, Number) and isinstance(known, Number) and step.limits[1] > known.limits[1]:
                    self.sources[column] = Source(name, step)
                return
        column = name.replace(".", "_")
        # SQL ignores the case of names.
        while column.lower() in (
            taken.lower() for taken in (*self.common, *self.indexes, *self.inherited, *self.sources)
        ):
            column += "_field"
        self.sources[column] = Source(name, step)

    @cached_property
    def schema(self) -> pa.Schema:
        certain = _NEVER_NULL if self is not FINDINGS else ()
        fields = [pa.field(name, _COMMON[name][0], nullable=name not in certain) for name in self.common]
        fields += [pa.field(name, pa.int32(), nullable=False) for name in self.indexes]
        fields += [pa.field(name, kind) for name, kind in self.plain.items()]
        about = {name: {"name_zh": _COMMON[name][1]} for name in self.common}
        for name, (_, step) in (self.inherited | self.sources).items():
            about[name] = _about(step)
            fields.append(
                pa.field(name, arrow_type(step), metadata={"unit": u} if (u := about[name].get("unit")) else None)
            )
        content = {"format": FORMAT_VERSION, "table": self.name, "name_zh": self.title.zh, "columns": about}
        return pa.schema(fields, {METADATA_KEY: json.dumps(content, ensure_ascii=False)})


def _is_bytes(step: Field) -> bool:
    return not isinstance(step, Number) or step.bits > 64


def arrow_type(step: Field) -> Any:
    """Signed wherever it fits, since the difference of two unsigned values overflows in SQL and in pandas."""
    if not isinstance(step, Number) or step.bits > 64:
        return TEXT if isinstance(step, Opaque) and step.text else pa.binary()
    return pa.int32() if step.limits[1] < 1 << 24 else pa.int64() if step.limits[1] < 1 << 63 else pa.uint64()


def _about(step: Field) -> dict[str, Any]:
    about: dict[str, Any] = {"name_zh": step.zh}
    if isinstance(step, Number):
        about |= {"unit": step.unit, "scale": step.scale} if step.unit else {}
        about |= {"codes": {int(value): list(text) for value, text in step.labels.items()}} if step.labels else {}
    return about


FINDINGS = Table(
    "findings",
    Text("findings", "问题"),
    [*_KEY, "time", "source", "destination", "network", "interface"],
    plain={name: pa.int64() if name == "offset" else TEXT for name in FINDING_COLUMNS},
)
SIP = Table(
    "sip",
    Text("SIP", "SIP消息"),
    list(_FRAME),
    plain={name: pa.int64() if kind is int else pa.string() for name, kind in SIP_COLUMNS.items()},
)
BALISE = Table("balise", Text("balise", "应答器报文"), list(_FRAME), plain={"fields": pa.string()})


class Catalog:
    """A table has the columns of every profile, so that all parts of an export agree."""

    def __init__(self, layering: Layering) -> None:
        self._layering = layering
        self.tables = {table.name: table for table in (FINDINGS, SIP, BALISE)}
        self._places: dict[tuple[str, Path, type[Message] | None], Table] = {}
        self._known: set[tuple[int, type[Message]]] = set()

    def table(self, codec: SchemaCodec, schema: Schema[Any], path: Path, kind: type[Message] | None) -> Table:
        if (codec.name, path, kind) not in self._places:
            # Only the interfaces that occur are worked out, since each takes a while.
            self.learn(codec, schema, path[0][0] if path else kind)
        return self._places[codec.name, path, kind]

    def learn(self, codec: SchemaCodec, schema: Schema[Any], only: type[Message] | None = None) -> None:
        schemas = [schema]
        if codec in (GAL_CODEC, ATS_CODEC):
            ports = [port.options for port in self._layering.site.ports.values() if port.options]
            settings = [{**self._layering.options, **given} for given in ({}, *ports)]
            schemas = [codec.schema({**options, "profile": name}) for options in settings for name in PROFILES]
        common = [*_FRAME, *_BY_CODEC.get(codec.name, ())]
        common += ["layer", "messages_index"] if isinstance(codec, OwnCodec) else []
        name = codec.name.replace("-", "_")
        for each in schemas:
            typed = ["type"] if each.layouts.layout(each.root).abstract else []
            root = self.tables.setdefault(name, Table(name, each.root.message_title, common + typed))
            for kind in _classes(each.layouts, each.root):
                lists = self._fill(root, each.layouts, kind)
                self._places[codec.name, (), kind] = root
                if only in (None, kind) and (id(each), kind) not in self._known:
                    self._known.add((id(each), kind))
                    self._lists(codec, each.layouts, root, (), kind, lists)

    def _fill(self, table: Table, layouts: Layouts, kind: type[Message], prefix: str = "") -> list[Source]:
        """Add a record's fields, and return its lists."""
        lists = []
        for name, step in layouts.layout(kind).fields.items():
            if isinstance(step, Nested) and not layouts.layout(step.item).abstract:
                lists += self._fill(table, layouts, step.item, f"{prefix}{name}.")
            elif isinstance(step, Nested | Repeat):
                lists.append(Source(prefix + name, step))
            elif not isinstance(step, Reserved):
                table.add(prefix + name, step)
        return lists

    def _lists(
        self, codec: SchemaCodec, layouts: Layouts, parent: Table, way: Path, owner: type[Message], lists: list[Source]
    ) -> None:
        for name, step in lists:
            assert isinstance(step, Nested | Repeat)
            path, column = (*way, (owner, name)), name.replace(".", "_")
            indexes = [
                *parent.indexes,
                f"{column}_index" + "_inner" * (f"{column}_index" in parent.indexes + parent.common),
            ]
            common = [*_KEY, *(["layer"] if "layer" in parent.common else [])]
            if isinstance(step.item, Number):
                table = self._table(Table(f"{parent.name}_{column}", Text(name, step.zh), common, indexes))
                table.add(step.name, step.item)
                self._places[codec.name, path, None] = table
                continue
            for kind in _classes(layouts, step.item):
                if not way and codec in (GAL_CODEC, ATS_CODEC):
                    table = self._message_table(layouts, owner, kind, indexes)
                else:
                    typed = ["type"] if layouts.layout(step.item).abstract else []
                    table = self._table(Table(f"{parent.name}_{column}", Text(name, step.zh), common + typed, indexes))
                self._places[codec.name, path, kind] = table
                self._lists(codec, layouts, table, path, kind, self._fill(table, layouts, kind))

    def _message_table(self, layouts: Layouts, packet: type[Message], kind: type[Message], indexes: list[str]) -> Table:
        """One name can mean different messages on different interfaces, so the interface comes first."""
        named = unknown_variant(kind) if layouts.layout(kind).abstract else kind
        header = layouts.layout(packet).fields
        inherited = {name: Source(name, header[name]) for name in INHERITED}
        name = f"{packet.message_name}_{named.message_name}"
        return self._table(Table(name, named.message_title, list(_MESSAGE), indexes, inherited=inherited))

    def _table(self, table: Table) -> Table:
        return self.tables.setdefault(table.name, table)


def _classes(layouts: Layouts, base: type[Message]) -> Iterator[type[Message]]:
    """Every class that decoding `base` can give, on damaged input too."""
    if base.declaration.variants:
        for branch in layouts.branches(base):
            yield from _classes(layouts, branch.message_type)
        yield unknown_variant(base)
    yield base
