"""Finding a layer by name, as `packet["GAL"]` and `sprintf` do. scapy knows only the name of the layer's own class."""

from __future__ import annotations

import re
from typing import Any

from scapy.packet import Packet

_DIRECTIVE = re.compile(r"%[%()]|%(?P<style>[^%,]*,)?(?P<layer>\w+)(?::(?P<number>\d+))?\.(?P<field>\w+)%|%[^%]*%")
_AS_TEXT = str.maketrans({"%": "%%", "{": "%(", "}": "%)"})


class NamedLayer(Packet):
    """It also answers to the names of its base classes, and `sprintf` reaches the records inside it."""

    def _class_named(self, name: Any) -> Any:
        bases = type(self).__mro__[: type(self).__mro__.index(NamedLayer)]
        return next((base for base in bases if base.__name__ == name), name)

    def haslayer(self, cls: Any, _subclass: bool | None = None) -> int:
        """As scapy's, but a layer also answers to the names of its base classes."""
        return self._class_named(cls) is not cls or super().haslayer(cls, _subclass)

    def getlayer(self, cls: Any, nb: int = 1, _track: Any = None, _subclass: bool | None = None, **flt: Any) -> Any:
        """As scapy's, but a layer also answers to the names of its base classes."""
        name, _, field = cls.partition(".") if isinstance(cls, str) else (cls, "", "")
        if (kind := self._class_named(name)) is name:
            return super().getlayer(cls, nb, _track, _subclass, **flt)
        found = super().getlayer(kind, nb, _track, True, **flt)
        return found.getfieldval(field) if field and found is not None else found

    def sprintf(self, fmt: str, relax: int = 1) -> str:
        """As scapy's, but a layer also answers to the names of its base classes."""

        def filled(directive: re.Match[str]) -> str:
            layer = directive["layer"] and self.getlayer(directive["layer"], int(directive["number"] or 1))
            if not isinstance(layer, NamedLayer):
                return directive[0]
            return Packet.sprintf(layer, f"%{directive['style'] or ''}{directive['field']}%", relax).translate(_AS_TEXT)

        return super().sprintf(_DIRECTIVE.sub(filled, fmt), relax)
