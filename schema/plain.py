"""The codec of a protocol that needs nothing but its schema."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from railgram.schema.codec import NO_OPTIONS, Layer, Options, SchemaCodec
from railgram.schema.cutting import Extent, Framing, framed
from railgram.schema.marks import announced_sizes, constants
from railgram.schema.schema import Schema
from railgram.schema.summaries import Summaries
from railgram.schema.values import SchemaError


class PlainCodec(SchemaCodec):
    """It reads no options, and knows its frames by their constants."""

    def __init__(self, schema: Schema[Any], *, payload: str = "", summaries: Summaries | None = None) -> None:
        """`payload` names the field whose bytes are for another codec."""
        self.name = schema.codec  # type: ignore[misc]
        self.payload_field, self._schema = payload, schema
        self.summaries = summaries or Summaries()
        self.signature = constants(schema)

    def framing(self) -> Framing:
        """For a TCP stream, from the constant that a frame starts with and the length that covers it."""
        layout, lengths = self._schema.layouts.layout(self._schema.root), announced_sizes(self._schema)
        opening = next((mark for mark in self.signature if mark.place.start == 0), None)
        if not lengths or opening is None:
            raise SchemaError(f"{self.name} needs a constant first, and a length at a fixed offset; or use `framed`")
        length, rest = lengths[0]
        return framed(Extent(length, opening, plus=rest - length.end, fewest=layout.size[0] // 8))

    def schema(self, options: Options = NO_OPTIONS) -> Schema[Any]:
        return self._schema

    def resembles(self, data: bytes) -> bool:
        return all(mark.fits(data) for mark in self.signature)

    def recognise(self, data: bytes) -> bool:
        return self.resembles(data) and self._schema.accept(data) is not None

    def inspect(self, data: bytes, options: Options) -> Layer:
        message, findings = self._schema.inspect(data)
        return Layer(self, message, data, findings, NO_OPTIONS)

    def payload(self, layer: Layer) -> bytes | None:
        return getattr(layer.message, self.payload_field, None)

    def build(
        self, fields: Mapping[str, Any], options: Options, *, strict: bool, payload: bytes | None = None
    ) -> bytes:
        carried = {self.payload_field: payload} if self.payload_field and payload is not None else {}
        return super().build({**fields, **carried}, options, strict=strict)
