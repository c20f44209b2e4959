"""Codec options that hold beyond one layer: for every packet, and for a port."""

from __future__ import annotations

from functools import cache
from typing import Any

from scapy.config import conf

from railgram.captures.registry import families
from railgram.schema.codec import Options

conf.contribs.setdefault("railgram", {})
PORT_OPTIONS: dict[tuple[str, int], Options] = {}
"""By the name of the transport's layer, and port."""


@cache
def _option_names() -> frozenset[str]:
    return frozenset(name for family in families() if not family.weak for name in family.codec.option_names)


@cache
def key_names() -> frozenset[str]:
    return frozenset(name for family in families() for name in family.codec.key_names)


def is_option(name: str) -> bool:
    return name in _option_names()


def options_under(layer: Any) -> Options:
    """For what this layer, or the UDP or TCP below it, carries."""
    while layer is not None and type(layer).__name__ not in ("UDP", "TCP"):
        layer = layer.underlayer
    ports = () if layer is None else (layer.fields.get("sport"), layer.fields.get("dport"))
    bound = [PORT_OPTIONS.get((type(layer).__name__, port), {}) for port in ports if isinstance(port, int)]
    return {name: value for options in (conf.contribs["railgram"], *bound) for name, value in options.items()}
