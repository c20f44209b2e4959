"""scapy layers, made from the schemas. See docs/scapy.md.

Each message is found under its protocol or interface, as `zc_vobc.TrainControl`, and under its bare name if no other
has that name.
"""

from functools import cache
from types import SimpleNamespace
from typing import Any

from railgram.support.extras import require_extra

require_extra("scapy", "scapy")

from scapy.layers.rtp import RTP  # noqa: E402

from railgram.dissectors.scapy.binding import bind, bind_site, layer_for, unbind  # noqa: E402
from railgram.dissectors.scapy.families import group_of  # noqa: E402
from railgram.dissectors.scapy.sip import SIP  # noqa: E402

__all__ = ["ATS", "GAL", "RSSP1", "RSSP2", "RTP", "SIP", "Balise", "bind", "bind_site", "layer_for", "unbind"]

RSSP1, RSSP2, GAL, ATS, Balise = map(layer_for, ("rssp1", "rssp2", "gal", "ats-ats", "balise"))


@cache
def _groups() -> dict[str, dict[str, Any]]:
    groups: dict[str, dict[str, Any]] = {}
    for top in (RSSP1, RSSP2, GAL, ATS, Balise):
        for layer in top.family.layers():
            groups.setdefault(group_of(layer.message_type_), {}).setdefault(layer.__name__, layer)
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
