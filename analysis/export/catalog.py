"""Which tables there are and what columns they have, derived from the schemas."""

from __future__ import annotations

import json
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import pyarrow as pa

from railgram.captures.layering import Layering
from railgram.captures.registry import families, family_named, is_codec
from railgram.schema import Message, Schema, Text
from railgram.schema.codec import Codec, SchemaCodec
from railgram.schema.family import Family, NoteColumn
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
    "layer": (pa.int32(), "层序号"),
    "messages_index": (pa.int32(), "报文序号"),
}
_KEY = ("record", "file", "frame")
_NEVER_NULL = (*_KEY, "interface", "duplicate", "valid", "type", "layer")
_MESSAGE = (*_KEY, "time", "network", "interface", "valid")
_FRAME = (*_KEY, "time", "time_ns", "source", "destination", "network", "interface", "vlan", "duplicate", "valid")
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
    """The link fields of a packet, which the tables of its messages repeat to save a join."""
    notes: dict[str, NoteColumn] = field(default_factory=dict)
    """Those of `common` that its family has declared."""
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
        common = _COMMON | {name: (TEXT, note.zh) for name, note in self.notes.items()}
        fields = [pa.field(name, common[name][0], nullable=name not in certain) for name in self.common]
        fields += [pa.field(name, pa.int32(), nullable=False) for name in self.indexes]
        fields += [pa.field(name, kind) for name, kind in self.plain.items()]
        about = {name: {"name_zh": common[name][1]} for name in self.common}
        for name, (_, step) in (self.inherited | self.sources).items():
            about[name] = _about(step)
            fields.append(
                pa.field(name, arrow_type(step), metadata={"unit": u} if (u := about[name].get("unit")) else None)
            )
        content = {"format": FORMAT_VERSION, "table": self.name, "name_zh": self.title.zh, "columns": about}
        return pa.schema(fields, {METADATA_KEY: json.dumps(content, ensure_ascii=False)})

    @cached_property
    def types(self) -> dict[str, pa.DataType]:
        return dict(zip(self.schema.names, self.schema.types, strict=True))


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


def table_name(family: Family) -> str:
    return family.name.replace("-", "_")


def link_fields(family: Family) -> tuple[str, ...]:
    return (
        (family.link.source, family.link.destination, family.link.sequence) if family.link else family.tables.repeated
    )


class Catalog:
    """A table has the columns of every edition of its protocol, so that all parts of an export agree."""

    def __init__(self, layering: Layering) -> None:
        self._layering = layering
        self._own = {codec.name: codec.family for codec in layering.own}
        self.tables = {FINDINGS.name: FINDINGS}
        self._places: dict[tuple[str, Path, type[Message] | None], Table] = {}
        self._known: set[tuple[int, type[Message]]] = set()

    def family(self, codec: Codec) -> Family | None:
        """None for what was never on the wire, such as a message that a reader has joined from fragments."""
        return self._own.get(codec.name) or (family_named(codec.name) if is_codec(codec.name) else None)

    def table(self, family: Family, schema: Schema[Any], path: Path, kind: type[Message] | None) -> Table:
        if (family.name, path, kind) not in self._places:
            # Only the interfaces that occur are worked out, since each takes a while.
            self._learn(family, schema, path[0][0] if path else kind)
        return self._places[family.name, path, kind]

    def plain_table(self, family: Family) -> Table:
        """Of a codec that has no schema."""
        columns = {name: pa.int64() if kind is int else pa.string() for name, kind in family.tables.columns.items()}
        title = Text(family.title, family.tables.zh or family.title)
        return self._table(Table(table_name(family), title, list(_FRAME), plain=columns))

    def learn_named(self, words: Collection[str]) -> None:
        """Work out the tables that these lower-case words may name."""
        for family in (*families(), *self._own.values()):
            if not isinstance(family.codec, SchemaCodec):
                self.plain_table(family)
                continue
            schema = family.codec.schema({})
            packets = schema.layouts.concrete(schema.root) if family.tables.messages else ()
            stems = table_name(family).lower(), *(packet.message_name for packet in packets)
            if any(word.startswith(stems) for word in words):
                self._learn(family, schema)

    def _editions(self, family: Family, schema: Schema[Any]) -> list[Schema[Any]]:
        assert isinstance(family.codec, SchemaCodec)
        form = family.format(family.codec)
        if not (editions := [each for each in form.editions({}, {}) if each]):
            return [schema]
        ports = [port.options for port in self._layering.site.ports.values() if port.options]
        settings = [{**self._layering.options, **given} for given in ({}, *ports)]
        schemas = [family.codec.schema({**given, **edition}) for given in settings for edition in editions]
        return schemas + form.further_schemas()

    def _learn(self, family: Family, schema: Schema[Any], only: type[Message] | None = None) -> None:
        # A user's layout can be in one record several times.
        common = [*_FRAME, *(["layer", "messages_index"] if family.name in self._own else [])]
        notes = {note.name: note for note in family.tables.notes}
        for each in self._editions(family, schema):
            typed = ["type"] if each.layouts.layout(each.root).abstract else []
            root = self._table(
                Table(table_name(family), each.root.message_title, [*common, *notes, *typed], notes=notes)
            )
            for kind in _classes(each.layouts, each.root):
                lists = self._fill(root, each.layouts, kind)
                self._places[family.name, (), kind] = root
                if only in (None, kind) and (id(each), kind) not in self._known:
                    self._known.add((id(each), kind))
                    self._lists(family, each.layouts, root, (), kind, lists)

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
        self, family: Family, layouts: Layouts, parent: Table, way: Path, owner: type[Message], lists: list[Source]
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
                self._places[family.name, path, None] = table
                continue
            for kind in _classes(layouts, step.item):
                if not way and name == family.tables.messages:
                    table = self._message_table(family, layouts, owner, kind, indexes)
                else:
                    typed = ["type"] if layouts.layout(step.item).abstract else []
                    table = self._table(Table(f"{parent.name}_{column}", Text(name, step.zh), common + typed, indexes))
                self._places[family.name, path, kind] = table
                self._lists(family, layouts, table, path, kind, self._fill(table, layouts, kind))

    def _message_table(
        self, family: Family, layouts: Layouts, packet: type[Message], kind: type[Message], indexes: list[str]
    ) -> Table:
        """One name can mean different messages on different interfaces, so the interface comes first."""
        named = unknown_variant(kind) if layouts.layout(kind).abstract else kind
        header = layouts.layout(packet).fields
        inherited = {name: Source(name, header[name]) for name in link_fields(family)}
        name = f"{packet.message_name}_{named.message_name}"
        return self._table(Table(name, named.message_title, list(_MESSAGE), indexes, inherited=inherited))

    def _table(self, table: Table) -> Table:
        return self.tables.setdefault(table.name, table)


@lru_cache(maxsize=64)
def field_names(schema: Schema[Message]) -> frozenset[str]:
    """What to decode. A reserved field is among them if it shares its name, and so a column, with another field."""
    names: set[str] = set()
    kinds = [schema.root]
    for base in kinds:
        for kind in _classes(schema.layouts, base):
            layout = schema.layouts.layout(kind)
            # A record of nothing but reserved fields still has its row.
            values = [name for name, step in layout.fields.items() if not isinstance(step, Reserved)]
            names.update(values or layout.fields)
            kinds += [item for item in dict.fromkeys(layout.record_types) if item not in kinds]
    return frozenset(names)


def _classes(layouts: Layouts, base: type[Message]) -> Iterator[type[Message]]:
    """Every class that decoding `base` can give, on damaged input too."""
    if base.declaration.variants:
        for branch in layouts.branches(base):
            yield from _classes(layouts, branch.message_type)
        yield unknown_variant(base)
    yield base
