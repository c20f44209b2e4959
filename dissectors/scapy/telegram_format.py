"""Balise telegrams as a format. Their schema depends on the dialect, the header's version and the length."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import Any

from railgram import telegrams
from railgram.dissectors.scapy.formats import Format
from railgram.schema import Layer, Schema
from railgram.schema.codec import Options
from railgram.telegrams.codec import CODEC
from railgram.telegrams.schemas import DIALECTS, VERSIONS, m_version_of, schema_for
from railgram.telegrams.shaping.code import LONG, SHORT


class _Balise(Format):
    never_fuzzed = ("M_VERSION",)

    def _is_short(self, options: Options) -> bool:
        return options.get("bits") in (SHORT.bits, SHORT.user_bits)

    def schema(self, options: Options) -> Schema[Any]:
        version = options.get("M_VERSION", VERSIONS[0])
        return schema_for(options["dialect"], version, self._is_short(options))

    def candidates(self, options: Options, given: Options) -> Iterator[Options]:
        version = given.get("M_VERSION")
        for dialect in [options["dialect"]] if options.get("dialect") else ("ctcs", "etcs", "cbtc"):
            yield {**options, "dialect": dialect, **({"M_VERSION": version} if isinstance(version, int) else {})}

    def schemas(self) -> list[Schema[Any]]:
        return list(dict.fromkeys(schema_for(d, v) for d in DIALECTS for v in VERSIONS))

    def inspect(self, data: bytes, options: Options) -> Layer:
        return self.codec.inspect(data, options)

    def schema_of(self, layer: Layer) -> Schema[Any]:
        return self.schema({"dialect": "ctcs", **layer.options, "M_VERSION": m_version_of(layer.data)})

    def encode(self, message: Any, options: Options, given: Collection[str]) -> bytes:
        fields = {name: getattr(message, name) for name in message.declaration.attributes}
        telegram = self.schema(options).root(**fields)
        user = telegrams.encode(telegram, dialect=options["dialect"], strict=False, recompute=False)
        return telegrams.shape(user) if options.get("bits") in (LONG.bits, SHORT.bits) else user


BALISE_FORMAT = _Balise(CODEC, "Balise")
