"""What the layers need of each codec: its schemas, how to tell its options, and where one frame ends."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from functools import lru_cache
from typing import Any

from railgram.protocols import rssp1, rssp2
from railgram.protocols.cbtc import ats_stream
from railgram.protocols.cbtc.codec import ATS_CODEC, GAL_CODEC
from railgram.protocols.cbtc.profiles import PROFILES
from railgram.protocols.rssp1.codec import CODEC as RSSP1_CODEC
from railgram.protocols.rssp2 import stream
from railgram.protocols.rssp2.codec import CODEC as RSSP2_CODEC
from railgram.schema import Layer, Message, Schema
from railgram.schema.codec import Codec, Options, SchemaCodec
from railgram.schema.cutting import Framing


class Format:
    """Serves a project's own layout as it is."""

    never_fuzzed: tuple[str, ...] = ()
    """Fields that choose the schema."""

    def __init__(self, codec: Codec, layer_name: str, framing: Framing | None = None) -> None:
        self.codec, self.layer_name, self.framing = codec, layer_name, framing

    def schema(self, options: Options) -> Schema[Any]:
        assert isinstance(self.codec, SchemaCodec)
        return self.codec.schema(options)

    def candidates(self, options: Options, given: Options) -> Iterator[Options]:
        """The options, completed in each way that they leave open. `given` are the fields set on the top layer."""
        yield options

    def schemas(self) -> list[Schema[Any]]:
        """Enough of them to meet every class and field."""
        return [self.schema(options) for options in self.candidates({}, {})]

    def inspect(self, data: bytes, options: Options) -> Layer:
        """Under the first of the candidates that gives no error, or else the one whose sizes fit."""
        layers = []
        for candidate in self.candidates(options, {}):
            layers.append(self.codec.inspect(data, candidate))
            if layers[-1].valid:
                return layers[-1]
        return min(layers, key=lambda layer: sum(finding.code.endswith("bad_length") for finding in layer.findings))

    def schema_of(self, layer: Layer) -> Schema[Any]:
        return self.schema(layer.options)

    def encode(self, message: Any, options: Options, given: Collection[str]) -> bytes:
        return bytes(self.schema(options).encode(message, strict=False, recompute=False))

    def keys(self, options: Options) -> dict[str, Any]:
        return {name: options[name] for name in self.codec.option_names if name in options}


class _Rssp1(Format):
    def encode(self, message: Any, options: Options, given: Collection[str]) -> bytes:
        if keys := self.keys(options):
            words = [name for name in message.declaration.attributes if name.endswith(("_1", "_2"))]
            message = message.replace(**{name: None for name in words if name not in given})
        return rssp1.encode(message, strict=False, recompute=False, **keys)


class _Rssp2(Format):
    def encode(self, message: Any, options: Options, given: Collection[str]) -> bytes:
        if (keys := self.keys(options)) and "MAC" in message.declaration.attributes and "MAC" not in given:
            message = message.replace(MAC=None)
        return rssp2.encode(message, strict=False, recompute=False, **keys)


class _Cbtc(Format):
    def candidates(self, options: Options, given: Options) -> Iterator[Options]:
        for profile in [options["profile"]] if options.get("profile") else PROFILES:
            yield {**options, "profile": profile}

    def schemas(self) -> list[Schema[Any]]:
        return [self.schema(options) for options in self.candidates({"extension_types": [0xFFFF]}, {})]


class _Ats(_Cbtc):
    def inspect(self, data: bytes, options: Options) -> Layer:
        """A frame says which profile it follows."""
        return self.codec.inspect(data, options)


@lru_cache(maxsize=1024)
def part_schema(whole: Schema[Any], kind: type[Message]) -> Schema[Any]:
    """For a message or record that stands alone, outside its packet."""
    return Schema(kind, whole.codec, bit_level=whole.bit_level, **whole.options)


RSSP1_FORMAT = _Rssp1(RSSP1_CODEC, "RSSP1")
RSSP2_FORMAT = _Rssp2(RSSP2_CODEC, "RSSP2", stream.FRAMING)
GAL_FORMAT = _Cbtc(GAL_CODEC, "GAL")
ATS_FORMAT = _Ats(ATS_CODEC, "ATS", ats_stream.FRAMING)
