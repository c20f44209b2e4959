"""A project's layout as a codec like any other, and finding its bytes inside the standard layers."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from railgram.captures.layouts.carriers import MESSAGES, PAYLOAD, Carrier
from railgram.captures.registry import is_codec
from railgram.schema import Layer, Message, Schema
from railgram.schema.codec import NO_OPTIONS
from railgram.schema.expressions import field_names, holds
from railgram.schema.family import Family, LinkFields
from railgram.schema.formats import Format
from railgram.schema.marks import announced_sizes, is_constant
from railgram.schema.message import lineage, unknown_variant
from railgram.schema.plain import PlainCodec
from railgram.schema.steps import Derived, Field, Number, Opaque, Reserved
from railgram.schema.summaries import Phrase, Summaries
from railgram.support.findings import SEMICOLON, Text
from railgram.support.settings import Settings
from railgram.support.userfiles import did_you_mean

CARRIED_BY = "carried_by"
"""A layer's note: the place in its packet's `messages` of the message that holds it, or `fragments`."""
_FIELDS_IN_A_SUMMARY = 4


class _OwnFormat(Format):
    @property
    def layer_name(self) -> str:
        return self.schema({}).root.__name__


class OwnCodec(PlainCodec):
    def __init__(
        self,
        schema: Schema[Any],
        carriers: Sequence[Carrier] = (),
        summaries: Mapping[type[Message], Sequence[str]] | None = None,
        link: LinkFields | None = None,
    ) -> None:
        kinds, asked = schema.layouts.concrete(schema.root), summaries or {}
        phrases = {kind: _phrases(schema, kind, asked) for kind in (*kinds, *_unknown(schema.root))}
        super().__init__(schema, summaries=Summaries(phrases))
        self.carriers = tuple(carriers)
        self.family = Family(self, self.name, signature=self.signature, link=link, format=_OwnFormat)

    def __repr__(self) -> str:
        return f"<layout {self.name}>"

    def announced_size(self, start: bytes) -> int:
        schema = self.schema(NO_OPTIONS)
        fewest, most = schema.layouts.layout(schema.root).size
        sizes = (place.read(start) + rest for place, rest in announced_sizes(schema) if place.end <= len(start))
        return next(sizes, fewest // 8 if fewest == most else 0) if self.family.is_signed(start) else 0

    def claims(self, records: Sequence[Message], data: bytes) -> bool:
        """Whether `data`, held by the last of `records`, is meant to be this layout. Their packet comes first."""
        for carrier in self.carriers:
            if isinstance(records[-1], carrier.message_type):
                names = field_names(carrier.condition)
                values = {n: getattr(r, n) for n in names for r in records if n in r.declaration.attributes}
                if holds(carrier.condition, values):
                    return self.resembles(data)
        return False


def check_summary(table: Settings, fields: Mapping[str, Field], summary: Sequence[str]) -> None:
    """Refuse a name that a one-line summary cannot show."""
    shown = [name for name, step in fields.items() if isinstance(step, Number | Opaque)]
    for name in summary:
        if name not in shown:
            problem = Text(f"{name[:64]} is not one of its fields", f"{name[:64]}不是此消息的字段")
            raise table.error("summary", problem.then(SEMICOLON, did_you_mean(name, shown)))


def _unknown(root: type[Message]) -> list[type[Message]]:
    return [unknown_variant(root)] if root.declaration.variants else []


def _phrases(schema: Schema[Any], kind: type[Message], asked: Mapping[type[Message], Sequence[str]]) -> list[Phrase]:
    """Of the fields that the layout asks for, or else of the first few numbers that tell something."""
    bases, steps = lineage(kind), schema.layouts.layout(kind).fields
    choosing = {name for base in bases for name in base.declaration.match}
    telling = [
        name
        for name, step in steps.items()
        if isinstance(step, Number)
        and not (isinstance(step, Derived | Reserved) or is_constant(step) or name in choosing)
    ]
    names = [name for base in bases for name in asked.get(base, ())] or telling[:_FIELDS_IN_A_SUMMARY]
    # A brace in the user's own words must not open a slot.
    chinese = {name: steps[name].zh.replace("{", "(").replace("}", ")") or name for name in names}
    return [Phrase(f"{name}={{{name}}}", f"{chinese[name]}={{{name}}}") for name in names]


def claimant(own: Sequence[OwnCodec], records: Sequence[Message], data: bytes) -> OwnCodec | None:
    """The first layout that claims the bytes."""
    return next((codec for codec in own if codec.claims(records, data)), None) if data else None


def private_layers(own: Sequence[OwnCodec], outer: Layer) -> Iterator[Layer]:
    """What a decoded layer holds in the payloads of its messages."""
    packet = outer.message
    if outer.missing or not isinstance(packet, Message) or isinstance(outer.handler, OwnCodec):
        return
    # A layer of no registered codec is one message, joined from fragments, with no packet around it.
    joined = not is_codec(outer.codec)
    for index, message in enumerate([packet] if joined else getattr(packet, MESSAGES, None) or ()):
        data = getattr(message, PAYLOAD, None)
        if data and (codec := claimant(own, (packet, message), data)):
            layer = codec.inspect(data, NO_OPTIONS)
            layer.notes = {CARRIED_BY: "fragments" if joined else index}
            yield layer
