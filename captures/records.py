"""A record: one protocol frame, where and when it was seen, and what is wrong with it."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any

from railgram.captures.packets import Endpoint
from railgram.schema import Finding, Layer
from railgram.schema.findings import Language

FORMAT_VERSION = 1
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(slots=True)
class Record:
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
    """Its name in the site file."""
    duplicate: bool = False
    """A mirror port recorded this very packet twice. A copy on the other network is not a duplicate."""
    file: str | None = None
    """Set when several inputs are read together."""

    def layer(self, codec: str) -> Layer | None:
        return next((layer for layer in self.layers if layer.codec == codec), None)

    @property
    def time(self) -> datetime | None:
        return None if self.time_ns is None else to_datetime(self.time_ns)

    @property
    def has_error(self) -> bool:
        return any(finding.severity == "error" for finding in self.findings)

    def to_json(self, lang: Language = "en") -> dict[str, Any]:
        """What `decode --format json` prints. See docs/records.md."""
        entry = self.json_envelope()
        entry["layers"] = [
            {"codec": layer.codec, "fields": layer.fields} | layer_extras(layer) for layer in self.layers
        ]
        entry["findings"] = [finding.to_json(lang) for finding in self.findings]
        return entry

    def json_envelope(self) -> dict[str, Any]:
        entry: dict[str, Any] = {
            "frame": self.frame,
            "time": utc_text(self.time_ns),
            "source": self.source and str(self.source),
            "destination": self.destination and str(self.destination),
            "format": FORMAT_VERSION,
        }
        for name in ("transport", "vlans", "interface", "network", "duplicate", "file"):
            if value := getattr(self, name):
                entry[name] = list(value) if name == "vlans" else value
        return entry


def layer_extras(layer: Layer) -> dict[str, Any]:
    """The keys of a JSON layer besides `codec` and `fields`."""
    extras: dict[str, Any] = {"options": dict(layer.options)} if layer.options else {}
    if layer.notes:
        extras.update(layer.notes)
    if not layer.valid:
        extras["data"] = layer.data.hex()
    return extras


def to_datetime(time_ns: int) -> datetime | None:
    """None for a time that no calendar holds, as damaged files have."""
    try:
        return _EPOCH + timedelta(microseconds=time_ns // 1000)
    except OverflowError:
        return None


@lru_cache(maxsize=64)
def _second_text(second: int, local: bool) -> str | None:
    moment = to_datetime(second * 10**9)
    try:
        return (moment.astimezone() if local else moment).isoformat()[:19] if moment else None
    except (OverflowError, OSError, ValueError):
        return None


def utc_text(time_ns: int | None) -> str | None:
    """ISO 8601, to the nanosecond."""
    second = None if time_ns is None else _second_text(time_ns // 10**9, False)
    return second and f"{second}.{(time_ns or 0) % 10**9:09}Z"


def local_text(time_ns: int | None) -> str:
    """Date and time in this machine's zone, to the millisecond, as people are shown it."""
    second = None if time_ns is None else _second_text(time_ns // 10**9, True)
    return f"{second.replace('T', ' ')}.{(time_ns or 0) // 10**6 % 1000:03}" if second else "-"
