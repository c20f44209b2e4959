"""The maintenance interfaces as a protocol family."""

from collections.abc import Collection, Iterator
from typing import Any

from railgram.protocols.mss import monitor, vobc, wayside
from railgram.protocols.mss.codec import CODEC, settled
from railgram.protocols.mss.options import CHOICES, EXTENSION_TYPES, SIZES, UNSIZED, schema_for
from railgram.schema import Layer, Schema
from railgram.schema.codec import Options
from railgram.schema.family import Family, Habit, NoteColumn, Origin, Reader, SiteSettings, Tabling
from railgram.schema.formats import Chapter, Format, Trial
from railgram.schema.steps import Number

ALARM_LISTS = {wayside.PowerStatus: "power_alarm", wayside.PowerModule: "module_alarm", wayside.Ups: "ups_alarm"}
"""What a site file calls each list of alarms."""
_FLAGS = {step.name: step.bits for step in vobc.Report.declaration.steps if isinstance(step, Number) and step.flags}
_SIZED: Options = {**dict.fromkeys(SIZES, 1), EXTENSION_TYPES: [0xFF]}


class _MssReader(Reader):
    """It remembers nothing, since each frame shows how it is to be read."""

    def __init__(self, site: SiteSettings, options: Options) -> None:
        super().__init__(site, options)
        self._habits: dict[str, Habit] = {}
        schema_for(options)

    def habit(self, layer: Layer, origin: Origin) -> Habit | None:
        """A kernel that left the last CRC unchecked would not notice the frames in which it does fit."""
        if any(finding.code == "mss.unchecked_crc" for finding in layer.findings):
            return None
        label = repr((layer.options, layer.notes, origin.options))
        return self._habits.setdefault(label, Habit(label))


class _MssFormat(Format):
    edition_option = "mss_layout"

    def editions(self, options: Options, fields: Options) -> Iterator[Options]:
        given = options.get("mss_layout") or ("monitor" if "station_code" in fields else None)
        for layout in [given] if given else CHOICES["mss_layout"]:
            yield {**options, "mss_layout": layout}

    def schemas(self) -> list[Schema[Any]]:
        return [self.schema(edition) for options in ({}, _SIZED) for edition in self.editions(options, {})]

    def chapters(self, title: str) -> Iterator[Chapter]:
        yield Chapter(f"{title} train", {"": self.schema({})}, vobc.VobcFrame)
        yield Chapter(
            f"{title} wayside", {"no sizes": self.schema({}), "sizes of 1": self.schema(_SIZED)}, wayside.WaysideFrame
        )
        yield Chapter(f"{title} monitoring", {"": self.schema({"mss_layout": "monitor"})}, monitor.MonitorFrame)

    def inspect(self, data: bytes, options: Options) -> Layer:
        return self.codec.inspect(data, options)

    def encode(self, message: Any, options: Options, given: Collection[str]) -> bytes:
        return super().encode(message, settled(message, options), given)

    def trial(self, options: Options) -> Trial:
        """A case is judged under one reading, or a spoilt CRC might pass as another."""
        return super().trial({name: values[0] for name, values in CHOICES.items()} | dict(options))


FAMILY = Family(
    CODEC,
    "MSS",
    telling=tuple(unsized.owner for unsized in UNSIZED.values()),
    flags=_FLAGS | dict.fromkeys(ALARM_LISTS.values(), 0xFFFF),
    reader=_MssReader,
    tables=Tabling(messages="messages", notes=(NoteColumn("fitted", "适用的备选解析方式", "fitted"),)),
    format=_MssFormat,
    description="CBTC maintenance support system interfaces",
)
