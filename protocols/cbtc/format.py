"""The CBTC interfaces for the tools that make frames: each has an edition for each profile."""

from collections.abc import Iterator
from typing import Any

from railgram.protocols.cbtc.codec import PACKET_TYPES
from railgram.protocols.cbtc.profiles import PROFILES
from railgram.schema import Layer, Message, Schema
from railgram.schema.codec import Options
from railgram.schema.formats import Chapter, Format

_ANY_EXTENSION = {"extension_types": [0xFFFF]}


class _CbtcFormat(Format):
    edition_option = "profile"

    def group_of(self, kind: type[Message]) -> str:
        """Each interface has a module."""
        return kind.__module__.rpartition(".")[2]

    def editions(self, options: Options, fields: Options) -> Iterator[Options]:
        for profile in [options["profile"]] if options.get("profile") else PROFILES:
            yield {**options, "profile": profile}

    def schemas(self) -> list[Schema[Any]]:
        return [self.schema(options) for options in self.editions(_ANY_EXTENSION, {})]

    def _by_profile(self) -> dict[str, Schema[Any]]:
        return {profile: self.schema({"profile": profile}) for profile in PROFILES}


class GalFormat(_CbtcFormat):
    def chapters(self, title: str) -> Iterator[Chapter]:
        return (Chapter(packet.message_title.en, self._by_profile(), packet) for packet in PACKET_TYPES.values())


class AtsFormat(_CbtcFormat):
    layer_name = "ATS"

    def chapters(self, title: str) -> Iterator[Chapter]:
        yield Chapter(title, self._by_profile(), self.schema({}).root)

    def inspect(self, data: bytes, options: Options) -> Layer:
        """A frame says which profile it follows."""
        return self.codec.inspect(data, options)
