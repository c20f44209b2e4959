"""What the tools that make frames or list their kinds need beyond a codec: scapy, Wireshark, the fuzzer, the reference.

`Format` itself serves any codec that has one schema. A family with editions, keys or safety words has a subclass.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, ClassVar, NamedTuple

from railgram.schema.codec import Codec, Layer, Options, SchemaCodec
from railgram.schema.message import Message
from railgram.schema.schema import Schema


class Chapter(NamedTuple):
    """One page of the message reference: `start` and all that can be inside it, under each labelled schema."""

    title: str
    schemas: Mapping[str, Schema[Any]]
    start: type[Message]


class Trial(NamedTuple):
    """What fuzz cases are made from."""

    schema: Schema[Any]
    options: Options
    """With the edition filled in."""
    size: int | None = None
    """In bits, for a format that is filled up to a fixed size."""
    excused: tuple[str, ...] = ()
    """Rules of the schema that the codec does not hold a frame to."""
    further: tuple[Schema[Any], ...] = ()
    """Those of the messages that the codec reads under the same options, and that `schema` lacks."""


class Signing(NamedTuple):
    """How to compute the fields that need a key."""

    fields: Mapping[type[Message], Collection[str]]
    sign: Callable[[bytes, Message, Mapping[str, slice]], bytes]
    """Given a frame, the message that it was made from, and where its fields lie. It need not mend checksums."""
    code: str
    """Of the finding for a wrong one."""
    clause: str = ""


class Format:
    edition_option: ClassVar[str] = ""
    """The option that chooses among `editions`, such as `profile`."""
    edition_fields: ClassVar[tuple[str, ...]] = ()
    """Fields that choose the schema, and so are never set at random."""
    trial_options: ClassVar[tuple[str, ...]] = ()
    """Options that only `trial` reads."""
    envelope: ClassVar[Message | None] = None
    """A frame into whose payload fuzz cases can be put."""
    has_common_header: ClassVar[bool] = False
    """Other traffic may have its marker and length, so the plugin reads a whole frame before it takes one."""

    def __init__(self, codec: Codec) -> None:
        self.codec = codec

    @property
    def has_schema(self) -> bool:
        return isinstance(self.codec, SchemaCodec)

    @property
    def layer_name(self) -> str:
        """Of its top layer in scapy."""
        return re.sub(r"\W", "_", self.codec.name.upper())

    def group_of(self, kind: type[Message]) -> str:
        """The name under which scapy users find a message whose own name is not unique."""
        return self.layer_name.lower()

    def schema(self, options: Options) -> Schema[Any]:
        assert isinstance(self.codec, SchemaCodec)
        return self.codec.schema(options)

    def schema_of(self, layer: Layer) -> Schema[Any]:
        return self.schema(layer.options)

    def editions(self, options: Options, fields: Options) -> Iterator[Options]:
        """The options, completed in each way that they leave open. `fields` are those of the frame that are known."""
        yield options

    def readings(self, options: Options) -> Iterator[Options]:
        """The editions, and any other options that the plugin is to try on each frame."""
        return self.editions(options, {})

    def further_schemas(self) -> list[Schema[Any]]:
        """Those with fields that the codec may find in a frame, though no edition has them."""
        return []

    def schemas(self) -> list[Schema[Any]]:
        """Enough of them to meet every class and field."""
        return [*(self.schema(options) for options in self.editions({}, {})), *self.further_schemas()]

    def chapters(self, title: str) -> Iterator[Chapter]:
        schema = self.schema({})
        yield Chapter(title, {"": schema}, schema.root)

    def inspect(self, data: bytes, options: Options) -> Layer:
        """Under the first edition that gives no error, or else the one whose sizes fit."""
        layers = []
        for edition in self.editions(options, {}):
            layers.append(self.codec.inspect(data, edition))
            if layers[-1].valid:
                return layers[-1]
        return min(layers, key=lambda layer: sum(finding.code.endswith("bad_length") for finding in layer.findings))

    def encode(self, message: Any, options: Options, given: Collection[str]) -> bytes:
        """With no check. Derived fields are computed if they are None, and keyed ones unless they are `given`."""
        return bytes(self.schema(options).encode(message, strict=False, recompute=False))

    def own_options(self, options: Options) -> dict[str, Any]:
        return {name: options[name] for name in self.codec.option_names if name in options}

    def trial(self, options: Options) -> Trial:
        edition = next(self.editions(options, {}))
        return Trial(self.schema(edition), edition)

    def signing(self, options: Options) -> Signing | None:
        """None if the options hold no key. Keys that are malformed, or do not go together, are refused."""
        return None
