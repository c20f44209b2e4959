"""A record: one protocol frame, where and when it was seen, and what is wrong with it."""

from __future__ import annotations

import json
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any, NamedTuple

from railgram.schema import Finding, Layer
from railgram.schema.wording import json_text
from railgram.support.datagrams import Endpoint
from railgram.support.findings import Language
from railgram.support.local_time import chosen_zone, local

FORMAT_VERSION = 1
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Route(NamedTuple):
    """All that the records of one direction on one network have in common. Pasted frames have no ends."""

    source: Endpoint | None
    destination: Endpoint | None
    transport: str | None
    vlans: tuple[int, ...]
    interface: int
    network: str | None

    @property
    def key(self) -> int:
        """For a record that no kernel has seen, what stands in for `Entry.route`."""
        return _route_key(self)


@lru_cache(maxsize=4096)
def _route_key(route: Route) -> int:
    from hashlib import blake2b

    return int.from_bytes(blake2b(repr(route).encode(), digest_size=8).digest()) >> 1


@dataclass(slots=True)
class Record:
    """One protocol frame of an input, with its layers and findings, and where and when it was seen."""

    frame: int
    """Wireshark's frame number, or the ordinal of the hex line. Over TCP, the frame that held the last byte."""
    time_ns: int | None
    """Since 1970 UTC."""
    source: Endpoint | None
    destination: Endpoint | None
    layers: list[Layer]
    """The outermost first. Empty only for a line of text that could not be decoded."""
    findings: list[Finding]
    """Those of every layer, in that order, and then the capture's own."""
    transport: str | None = None
    vlans: tuple[int, ...] = ()
    interface: int = 0
    network: str | None = None
    """Its name in the site file, or the LAN of PRP or HSR, or both with a slash between them."""
    duplicate: bool = False
    """A mirror port recorded this very packet twice. A copy on the other network is not a duplicate."""
    file: str | None = None
    """Set when several inputs are read together."""

    def layer(self, codec: str) -> Layer | None:
        """The first layer of this codec, or None."""
        return next((layer for layer in self.layers if layer.codec == codec), None)

    @property
    def time(self) -> datetime | None:
        """When it was captured; None if the input has no times."""
        return None if self.time_ns is None else to_datetime(self.time_ns)

    @property
    def route(self) -> Route:
        """The way that it came: its addresses, transport, VLANs, interface and network."""
        return Route(self.source, self.destination, self.transport, self.vlans, self.interface, self.network)

    @property
    def has_error(self) -> bool:
        """It has a finding of severity `error`."""
        return any(finding.severity == "error" for finding in self.findings)

    def to_json(self, lang: Language = "en") -> dict[str, Any]:
        """What `decode --format json` prints, as plain data. See docs/reference/records.md."""
        entry: dict[str, Any] = json.loads(json_line(self, lang))
        return entry


def json_line(record: Record, lang: Language) -> str:
    """Put together from parts, because `json.dumps` would take longer than decoding does."""
    slots = (record.frame, time_json(record.time_ns), *(layer.handler.fields_json(layer) for layer in record.layers))
    first, *others = json_parts(record, lang)
    return first + "".join([f"{slot}{part}" for slot, part in zip(slots, others, strict=True)])


def json_parts(record: Record, lang: Language) -> list[str]:
    """The text around a record's frame number, its time and each layer's fields."""
    where = _where_json(
        record.source,
        record.destination,
        record.transport,
        record.vlans,
        record.interface,
        record.network,
        record.duplicate,
        record.file,
    )
    parts = ['{"frame": ', ', "time": ', f', {where}, "layers": [']
    for index, layer in enumerate(record.layers):
        parts[-1] += f'{", " * bool(index)}{{"codec": "{layer.codec}", "fields": '
        parts.append(_layer_extras(layer) + "}")
    findings = json_text([finding.to_json(lang) for finding in record.findings]) if record.findings else "[]"
    parts[-1] += f'], "findings": {findings}}}'
    return parts


def time_json(time_ns: int | None) -> str:
    time = utc_text(time_ns)
    return f'"{time}"' if time else "null"


@lru_cache(maxsize=4096)
def _where_json(source: Endpoint | None, destination: Endpoint | None, *optional: Any) -> str:
    always = {
        "source": source and str(source),
        "destination": destination and str(destination),
        "format": FORMAT_VERSION,
    }
    names = ("transport", "vlans", "interface", "network", "duplicate", "file")
    return json_text(always | {name: value for name, value in zip(names, optional, strict=True) if value})[1:-1]


def _layer_extras(layer: Layer) -> str:
    extras = ""
    if layer.options or layer.notes:
        options, notes = tuple(layer.options.items()), tuple(layer.notes.items()) if layer.notes else ()
        try:
            extras = _extras_json(options, notes)
        except TypeError:  # A list among them cannot be a key of the cache.
            extras = _extras_json.__wrapped__(options, notes)
    if not layer.valid:
        extras += f', "data": "{layer.data.hex()}"'
    return extras


@lru_cache(maxsize=256)
def _extras_json(options: tuple[tuple[str, Any], ...], notes: tuple[tuple[str, Any], ...]) -> str:
    return ", " + json_text(({"options": dict(options)} if options else {}) | dict(notes))[1:-1]


def to_datetime(time_ns: int) -> datetime | None:
    """None for a time that no calendar holds, as damaged files have."""
    try:
        return _EPOCH + timedelta(microseconds=time_ns // 1000)
    except OverflowError:
        return None


@lru_cache(maxsize=64)
def _second_text(second: int, for_people: bool, zone: str | None = None) -> str | None:
    """`zone` keeps the texts of one chosen zone from those of another."""
    moment = to_datetime(second * 10**9)
    try:
        return (local(moment) if for_people else moment).isoformat()[:19] if moment else None
    except (OverflowError, OSError, ValueError):
        return None


def utc_text(time_ns: int | None) -> str | None:
    """ISO 8601, to the nanosecond."""
    second = None if time_ns is None else _second_text(time_ns // 10**9, False)
    return second and f"{second}.{(time_ns or 0) % 10**9:09}Z"


def local_text(time_ns: int | None) -> str:
    """Date and time in the chosen zone, to the millisecond, as people are shown it."""
    second = None if time_ns is None else _second_text(time_ns // 10**9, True, chosen_zone())
    return f"{second.replace('T', ' ')}.{(time_ns or 0) // 10**6 % 1000:03}" if second else "-"
