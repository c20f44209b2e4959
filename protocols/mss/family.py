"""The maintenance interfaces as a protocol family."""

from collections.abc import Collection, Iterator
from typing import Any

from railgram.protocols.mss import monitor, vobc, wayside
from railgram.protocols.mss.codec import CODEC, settled, settled_for_fields
from railgram.protocols.mss.options import CHOICES, EXTENSION_TYPES, SIZES, UNSIZED, schema_for
from railgram.schema import Layer, Schema
from railgram.schema.codec import Options
from railgram.schema.family import Family, Habit, NoteColumn, Origin, Reader, SiteSettings, Tabling
from railgram.schema.formats import Chapter, Format, Trial
from railgram.schema.steps import Number

ALARM_LISTS = {wayside.PowerStatus: "power_alarm", wayside.PowerModule: "module_alarm", wayside.Ups: "ups_alarm"}
"""What a site file calls each list of alarms."""
_FLAGS = {step.name: step.bits for step in vobc.Report.declaration.steps if isinstance(step, Number) and step.flags}
_OTHER_LAYOUTS: Options = {"mss_report": "short", "mss_vobc_crc": "report", "mss_trailer": "ordinary"}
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
    has_common_header = True

    def editions(self, options: Options, fields: Options) -> Iterator[Options]:
        shown = settled_for_fields({name: value for name, value in fields.items() if value not in (None, [])}, options)
        sizes = {name: shown[name] for name in SIZES if name in shown}
        for layout in [options["mss_layout"]] if options.get("mss_layout") else CHOICES["mss_layout"]:
            yield {**options, **sizes, "mss_layout": layout}

    def readings(self, options: Options) -> Iterator[Options]:
        """The other layouts, but not the other CRCs: each would add a copy of every table to the plugin."""
        yield from self.editions(options, {})
        yield from self.editions({**_OTHER_LAYOUTS, **options}, {})

    def further_schemas(self) -> list[Schema[Any]]:
        return [self.schema(_SIZED)]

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
        """A case is judged under one CRC and trailer, or a spoilt one might pass as another."""
        fixed = {name: values[0] for name, values in CHOICES.items() if name != "mss_layout"} | dict(options)
        first, *further = map(self.schema, self.editions(fixed, {}))
        return Trial(first, fixed, further=tuple(further))


FAMILY = Family(
    CODEC,
    "MSS",
    telling=tuple(unsized.owner for unsized in UNSIZED.values()),
    flags=_FLAGS | dict.fromkeys(ALARM_LISTS.values(), 0xFFFF),
    reader=_MssReader,
    tables=Tabling(
        messages="messages",
        repeated=("train_number", "cab", "sequence"),
        notes=(NoteColumn("fitted", "适用的备选解析方式", "fitted"),),
    ),
    format=_MssFormat,
    description="CBTC maintenance support system interfaces",
)
