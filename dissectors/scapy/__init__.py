"""scapy layers, made from the schemas. See docs/reference/scapy.md.

Each family has a top layer, such as `RSSP1` or `GAL`. Each message is found under its protocol or interface, as
`zc_vobc.TrainControl`, and under its bare name if no other has that name.
"""

from functools import cache
from types import SimpleNamespace
from typing import Any

from railgram.support.extras import require_extra

require_extra("scapy", "scapy")

from railgram.captures import registry  # noqa: E402
from railgram.dissectors.scapy.binding import bind, bind_site, has_schema_layers, layer_for, unbind  # noqa: E402
from railgram.dissectors.scapy.voice import LAYERS  # noqa: E402

_SCHEMA_TOPS = [layer_for(family.name) for family in registry.families() if has_schema_layers(family)]
_TOPS = {top.__name__: top for top in (*_SCHEMA_TOPS, *LAYERS.values())}
globals().update(_TOPS)

__all__ = ["bind", "bind_site", "layer_for", "unbind"]
__all__ += list(_TOPS)


@cache
def _groups() -> dict[str, dict[str, Any]]:
    groups: dict[str, dict[str, Any]] = {}
    for top in _SCHEMA_TOPS:
        for layer in top.family.layers():
            groups.setdefault(top.family.format.group_of(layer.message_type_), {}).setdefault(layer.__name__, layer)
    return groups


def __getattr__(name: str) -> Any:
    groups = {} if name.startswith("_") else _groups()
    if name in groups:
        return SimpleNamespace(**groups[name])
    homes = [group for group, layers in groups.items() if name in layers]
    if len(homes) != 1:
        hint = "; write " + " or ".join(f"{home}.{name}" for home in homes) if homes else ""
        raise AttributeError(f"module {__name__!r} has no single layer named {name!r}{hint}")
    return groups[homes[0]][name]
