"""A project's layout as a codec like any other, and finding its bytes inside the standard layers."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from railgram.schema import Layer, Message, Schema
from railgram.schema.codec import Options, Voice
from railgram.schema.expressions import field_names, holds
from railgram.schema.family import Family, LinkFields
from railgram.schema.marks import is_constant
from railgram.schema.message import lineage
from railgram.schema.plain import PlainCodec
from railgram.schema.steps import Derived, Number, Reserved
from railgram.schema.wording import Span, raw_text

if TYPE_CHECKING:
    from railgram.captures.layouts.carriers import Carrier

CARRIED_BY = "carried_by"
"""A layer's note: the place in its packet's `messages` of the message that holds it, or `fragments`."""
_NO_OPTIONS: Options = {}
_FIELDS_IN_A_SUMMARY = 4


class OwnCodec(PlainCodec):
    def __init__(
        self,
        schema: Schema[Any],
        carriers: Sequence[Carrier] = (),
        summaries: Mapping[type[Message], Sequence[str]] | None = None,
        link: LinkFields | None = None,
    ) -> None:
        super().__init__(schema)
        self.carriers = tuple(carriers)
        self.family = Family(self, self.name, signature=self.signature, link=link)
        self._summaries = summaries or {}

    def __repr__(self) -> str:
        return f"<layout {self.name}>"

    def claims(self, records: Sequence[Message], data: bytes) -> bool:
        """Whether `data`, held by the last of `records`, is meant to be this layout. Their packet comes first."""
        for carrier in self.carriers:
            if isinstance(records[-1], carrier.message_type):
                names = field_names(carrier.condition)
                values = {n: getattr(r, n) for n in names for r in records if n in r.declaration.attributes}
                if holds(carrier.condition, values):
                    return self.resembles(data)
        return False

    def summary_fields(self, message_type: type[Message]) -> list[str]:
        """Those that the layout asks for, or else the first few numbers that tell something."""
        bases = lineage(message_type)
        if asked := [name for base in bases for name in self._summaries.get(base, ())]:
            return asked
        chosen = {name for base in bases for name in base.declaration.match}
        return [
            name
            for name, step in self._schema.layouts.layout(message_type).fields.items()
            if isinstance(step, Number)
            and not (isinstance(step, Derived | Reserved) or is_constant(step) or name in chosen)
        ][:_FIELDS_IN_A_SUMMARY]

    def summary(self, layer: Layer, voice: Voice) -> str:
        message = layer.message
        steps, words = self._schema.layouts.layout(type(message)).fields, [message.message_title.say(voice.lang)]
        for name in self.summary_fields(type(message)):
            if (value := getattr(message, name)) is not None:
                meant = self.meaning(layer, Span(name, steps[name], value, 0, 0), voice)
                words.append(f"{voice.say(name, steps[name].zh or name)}={meant or raw_text(steps[name], value)}")
        return " ".join(words)


def claimant(own: Sequence[OwnCodec], records: Sequence[Message], data: bytes) -> OwnCodec | None:
    """The first layout that claims the bytes."""
    return next((codec for codec in own if codec.claims(records, data)), None) if data else None


def private_layers(own: Sequence[OwnCodec], outer: Layer) -> Iterator[Layer]:
    """What a decoded layer holds in the payloads of its messages."""
    packet = outer.message
    if outer.missing or not isinstance(packet, Message) or isinstance(outer.handler, OwnCodec):
        return
    # Joined ATS-ATS fragments are one message with no packet around it.
    joined = outer.codec == "ats-ats-joined"
    for index, message in enumerate([packet] if joined else getattr(packet, "messages", None) or ()):
        data = getattr(message, "payload", None)
        if data and (codec := claimant(own, (packet, message), data)):
            layer = codec.inspect(data, _NO_OPTIONS)
            layer.notes = {CARRIED_BY: "fragments" if joined else index}
            yield layer
