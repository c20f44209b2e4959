"""The filter fields of one codec. A name that several messages use is one field, wide enough for all of them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from railgram.schema import Text
from railgram.schema.steps import Number

Kind = Literal["number", "bytes", "status", "record"]


@dataclass(eq=False)
class Filter:
    kind: Kind
    name: str
    about: dict[str, None] = field(default_factory=dict)
    numbers: list[tuple[Number, Mapping[int, Text]]] = field(default_factory=list)

    def _agreed(self, attribute: str) -> Any:
        values = {getattr(step, attribute) for step, _ in self.numbers}
        return values.pop() if len(values) == 1 else None

    def _type(self) -> str:
        if not self.numbers:
            return {"bytes": "bytes", "status": "uint8", "record": "none"}[self.kind]
        signed = any(step.signed for step, _ in self.numbers)
        bits = max(step.bits + (signed and not step.signed) for step, _ in self.numbers)
        return "u" * (not signed) + f"int{next((size for size in (8, 16, 24, 32) if bits <= size), 64)}"

    def _names(self) -> dict[int, str]:
        """Wireshark has one name a value for columns and filters. The tree shows the one that applies."""
        names: dict[int, dict[str, None]] = {}
        for _, labels in self.numbers:
            for value, label in labels.items():
                names.setdefault(value, {})[label.en] = None
        return {value: " / ".join(found) for value, found in sorted(names.items()) if 0 <= value < 1 << 32}

    def spec(self, codec: str, name: str) -> dict[str, Any]:
        kind = self._type()
        return {
            "filter": f"{codec}.{name}",
            "name": self.name,
            "about": "; ".join(filter(None, self.about)) or None,
            "type": kind,
            "status": self.kind == "status",
            "names": self._names() or None,
            "hex": bool(self._agreed("hex")) and kind.startswith("u"),
            "unit": (self._agreed("scale") == 1 and self._agreed("unit")) or None,
            "identifies": self._agreed("kind") or None,
        }


class Filters:
    def __init__(self, codec: str) -> None:
        self._codec = codec
        self._filters: dict[tuple[Kind, str], Filter] = {}
        self._places: dict[tuple[Kind, str], int] = {}

    def add(self, kind: Kind, name: str, zh: str, number: tuple[Number, Mapping[int, Text]] | None = None) -> int:
        """The field's place among `specs`, counted from 1."""
        found = self._filters.setdefault((kind, name), Filter(kind, name))
        found.about[zh] = None
        found.numbers += [number] if number else []
        return self._places.setdefault((kind, name), len(self._filters))

    def specs(self, reserved_names: set[str]) -> list[dict[str, Any]]:
        """One filter name has one type. So where kinds clash, a number keeps the name and the other gets a suffix."""
        taken, names = set(reserved_names), {}
        for kind in ("number", "bytes", "status", "record"):
            own = [found for found in self._filters.values() if found.kind == kind]
            for found in own:
                names[found] = f"{found.name}_{kind}" if found.name.lower() in taken else found.name
            taken |= {names[found].lower() for found in own}
        return [found.spec(self._codec, names[found]) for found in self._filters.values()]
