"""The fields of protocols that `changes` has no words for: a project's layouts, and families that a package adds."""

from collections.abc import Iterable, Iterator

from railgram.analysis.changes.differences import Comparer
from railgram.schema import Message, Schema
from railgram.schema.codec import SchemaCodec
from railgram.schema.family import Family


def class_name(codec: str, schema: Schema[Message], kind: type[Message]) -> str:
    return codec if kind is schema.root else f"{codec}_{kind.message_name}"


def declared_comparers(families: Iterable[Family]) -> Iterator[tuple[type[Message], str, Comparer]]:
    """For each type of frame on their links: its data class, and what compares all but the fields of `[link]`."""
    for family in families:
        if family.link and not family.payload and isinstance(family.codec, SchemaCodec):
            schema, link = family.codec.schema({}), family.link
            numbering = {link.source, link.destination, link.sequence, link.echo}
            for kind in schema.layouts.concrete(schema.root):
                yield kind, class_name(family.name, schema, kind), Comparer(kind, numbering.__contains__)
