"""Fields whose names scapy has a use for."""

from __future__ import annotations

from typing import Any, Self

from railgram.dissectors.scapy.layer import SchemaLayer


class ShadowingLayer(SchemaLayer):
    """For a record with a field named `time` or `direction`. scapy uses those names only on a capture's top layer."""

    SHADOWED = frozenset({"time", "direction"})

    def __getattribute__(self, attr: str) -> Any:
        if attr in ShadowingLayer.SHADOWED and self.ready_ and attr in self.default_fields:
            return self.getfieldval(attr)
        return super().__getattribute__(attr)

    def __setattr__(self, attr: str, val: Any) -> None:
        if attr in self.SHADOWED and self.ready_ and attr in self.default_fields:
            self.setfieldval(attr, val)
        else:
            super().__setattr__(attr, val)

    def _unshadowed(self, clone: Self, fields: dict[str, Any]) -> Self:
        """scapy has copied its own attributes of those names, which set the fields."""
        for name in self.SHADOWED & clone.fields.keys() - fields.keys():
            del clone.fields[name]
        clone.fields |= {name: self.copy_field_value(name, fields[name]) for name in self.SHADOWED & fields.keys()}
        return clone

    def copy(self) -> Self:
        """A deep copy, which keeps the fields that are named like scapy's own attributes."""
        clone = self._unshadowed(super().copy(), self.fields)
        clone.explicit = self.explicit
        return clone.take_over_(self)

    def clone_with(self, payload: Any = None, **kargs: Any) -> Any:
        """A layer with these fields and this payload, even fields named like scapy's own attributes."""
        clone = self._unshadowed(super().clone_with(payload, **kargs), kargs)
        clone.explicit = 1
        return clone


def scapy_name(name: str) -> str:
    """Any other such name, as a project's own layout may have, gets an underscore after it."""
    taken = any(name in vars(base) for base in SchemaLayer.__mro__) or name in SchemaLayer.__annotations__
    return name + "_" if taken and name not in ShadowingLayer.SHADOWED else name
