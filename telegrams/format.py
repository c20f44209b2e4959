"""Balise telegrams for the tools that make frames. The schema depends on the dialect, the version and the length."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import Any

from railgram.schema import Layer, Schema
from railgram.schema.codec import Options, choice_option, integer_option
from railgram.schema.formats import Chapter, Format, Trial
from railgram.telegrams import budget
from railgram.telegrams.packets.editions import V1_0, V1_1, V2_0, V2_3, V3_0
from railgram.telegrams.packets.variables import VERSION_NAMES
from railgram.telegrams.schemas import DIALECTS, VERSIONS, m_version_of, schema_for
from railgram.telegrams.shaping import single
from railgram.telegrams.shaping.code import LONG, SHORT


class BaliseFormat(Format):
    edition_option = "dialect"
    edition_fields = ("M_VERSION",)
    trial_options = ("m_version",)
    has_schema = True
    layer_name = "Balise"

    def schema(self, options: Options) -> Schema[Any]:
        is_short = options.get("bits") in (SHORT.bits, SHORT.user_bits)
        return schema_for(options["dialect"], options.get("M_VERSION", V1_0), is_short)

    def schema_of(self, layer: Layer) -> Schema[Any]:
        return self.schema({"dialect": "ctcs", **layer.options, "M_VERSION": m_version_of(layer.data)})

    def editions(self, options: Options, fields: Options) -> Iterator[Options]:
        version = fields.get("M_VERSION")
        for dialect in [options["dialect"]] if options.get("dialect") else ("ctcs", "etcs", "cbtc"):
            yield {**options, "dialect": dialect, **({"M_VERSION": version} if isinstance(version, int) else {})}

    def schemas(self) -> list[Schema[Any]]:
        return list(dict.fromkeys(schema_for(dialect, version) for dialect in DIALECTS for version in VERSIONS))

    def chapters(self, title: str) -> Iterator[Chapter]:
        etcs = {VERSION_NAMES[version].en: schema_for("etcs", version) for version in (V1_1, V2_0, V2_3, V3_0)}
        for dialect in DIALECTS:
            schemas = etcs if dialect == "etcs" else {"": schema_for(dialect)}
            yield Chapter(f"{dialect.upper()} balise", schemas, schema_for(dialect).root)

    def inspect(self, data: bytes, options: Options) -> Layer:
        """The codec chooses the dialect."""
        return self.codec.inspect(data, options)

    def encode(self, message: Any, options: Options, given: Collection[str]) -> bytes:
        fields = {name: getattr(message, name) for name in message.declaration.attributes}
        dialect = choice_option(options, "dialect", *DIALECTS)
        user = budget.write(self.schema(options).root(**fields), dialect, strict=False, recompute=False)
        return single.shape(user) if options.get("bits") in (LONG.bits, SHORT.bits) else user

    def trial(self, options: Options) -> Trial:
        dialect, version = choice_option(options, "dialect", *DIALECTS), integer_option(options, "m_version", 7)
        size = choice_option(options, "bits", LONG.user_bits, SHORT.user_bits)
        schema = schema_for(dialect, V1_0 if version is None else version, short=size == SHORT.user_bits)
        # Another version is no fault: the codec reads it with another schema.
        return Trial(schema, {**self.own_options(options), "dialect": dialect}, size, ("other_version",))
