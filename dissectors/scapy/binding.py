"""Telling scapy where our layers are. Nothing is bound until it is asked for."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from typing import Any, Literal

from scapy.config import conf
from scapy.fields import XStrFixedLenField
from scapy.layers.inet import TCP, UDP
from scapy.packet import Packet, bind_layers, bind_top_down

from railgram.captures.layouts.loading import own_codecs
from railgram.captures.registry import check_option_names, family_named, signalling
from railgram.captures.site import Site
from railgram.dissectors.scapy import settings, streams, voice
from railgram.dissectors.scapy.families import bound_sites, layers_of
from railgram.dissectors.scapy.layer import SchemaLayer
from railgram.schema import InputError
from railgram.schema.codec import Codec
from railgram.schema.family import Family
from railgram.support.findings import Text
from railgram.support.userfiles import FilePath

_TRANSPORTS: dict[str, type[Packet]] = {"udp": UDP, "tcp": TCP}
_UDP_HEADER_BYTES = 8
_guesses: list[tuple[type[Packet], Any]] = []
_overloaded: set[type[Packet]] = set()
_by_content: dict[type[Packet], Family] = {}


def has_schema_layers(family: Family) -> bool:
    return not family.weak and family.format(family.codec).has_schema


def _layer_of(family: Family) -> type[Packet] | None:
    return layers_of(family).root if has_schema_layers(family) else voice.LAYERS.get(family.name)


def _found_by_content() -> dict[type[Packet], Family]:
    families = (*signalling(), *map(family_named, voice.FOUND_BY_CONTENT))
    return {layer: family for family in families if (layer := _layer_of(family))}


def layer_for(codec: str | Codec) -> type[Packet]:
    """The top layer of a codec, or of one of the project's layouts that has been loaded or registered."""
    family = family_named(codec if isinstance(codec, str) else codec.name)
    if (layer := _layer_of(family)) is None:
        raise InputError(
            Text(
                f"{family.name} has no layer of railgram's; scapy may have its own",
                f"railgram没有{family.name}的协议层；scapy可能自带",
            )
        )
    return layer


@cache
def _behind_prefix(layer: type[Packet], size: int) -> type[Packet]:
    make: Any = type(Packet)
    prefix: type[Packet] = make("Prefix", (Packet,), {"fields_desc": [XStrFixedLenField("prefix", bytes(size), size)]})
    bind_layers(prefix, layer)
    return prefix


def bind(
    layer: type[Packet],
    port: int | Iterable[int] | None = None,
    *,
    transport: Literal["udp", "tcp"] | None = None,
    prefix: int = 0,
    **options: Any,
) -> None:
    """Dissect what goes to or from these ports as `layer`. With no port, find it by content on every unbound port.

    `prefix` bytes come before the layer in each datagram. `options` are codec options for these ports.
    """
    check_option_names(options)
    if transport is not None and transport not in _TRANSPORTS:
        raise InputError(Text("transport must be udp or tcp", "transport应为udp或tcp"))
    layer = layer.family.root if issubclass(layer, SchemaLayer) else layer
    if port is None:
        family = _found_by_content().get(layer)
        if family is None or transport or prefix or options:
            raise InputError(
                Text(
                    f"{layer.__name__} needs a port, as do transport, prefix and options",
                    f"{layer.__name__}需要指定端口；给出transport、prefix或选项时也是如此",
                )
            )
        _by_content[layer] = family
        for lower in _TRANSPORTS.values():
            lower.default_payload_class = _guess_by_content  # type: ignore[method-assign]
        return
    ports = [port] if isinstance(port, int) else list(port)
    if not ports or not all(isinstance(number, int) and 0 < number <= 0xFFFF for number in ports):
        raise InputError(Text("a port is a number from 1 to 65535", "端口应为1至65535的数字"))
    upper = _behind_prefix(layer, prefix) if prefix else layer
    only_udp = prefix or layer in voice.ONLY_OVER_UDP
    for lower in [_TRANSPORTS[transport]] if transport else [UDP] if only_udp else _TRANSPORTS.values():
        guesses = [({end: number}, upper) for number in ports for end in ("dport", "sport")]
        # In front, so that a site's use of a port comes before scapy's.
        lower.payload_guess = [*guesses, *lower.payload_guess]
        _guesses.extend((lower, guess) for guess in guesses)
        bind_top_down(lower, upper, sport=ports[0], dport=ports[0])
        _overloaded.add(upper)
        settings.PORT_OPTIONS.update({(lower.__name__, number): options for number in ports})


def _guess_by_content(self: Packet, payload: bytes) -> type[Packet]:
    # The classes that ICMP errors quote inherit this, and a quote would show as a duplicate.
    if type(self) not in _TRANSPORTS.values():
        return conf.raw_layer
    if type(self) is TCP:
        return _recognised(payload) or _UndecidedStream
    size = max((self.len or 0) - _UDP_HEADER_BYTES, len(payload))
    damaged = (layer for layer, family in _by_content.items() if family.codec.is_likely(payload, size))
    return _recognised(payload) or next(damaged, conf.raw_layer)


def _recognised(data: bytes) -> type[Packet] | None:
    return next((layer for layer, family in _by_content.items() if _starts_with_frame(family, data)), None)


def _starts_with_frame(family: Family, data: bytes) -> bool:
    size = (family.framing and family.framing.size_at(data, 0)) or len(data)
    return family.codec.recognise(data[:size]) or (size > len(data) and family.codec.resembles(data))


class _UndecidedStream(Packet):
    """TCPSession chooses a class at the SYN, before there is content to go by."""

    @classmethod
    def dispatch_hook(cls, *_: Any, **__: Any) -> type[Packet]:
        return conf.raw_layer

    @classmethod
    def tcp_reassemble(cls, data: bytes, metadata: dict[str, Any], session: dict[str, Any]) -> Packet | None:
        layer = session[streams.SESSION_LAYER] = _recognised(data) or session.get(streams.SESSION_LAYER)
        found: Packet | None = layer.tcp_reassemble(data, metadata, session) if layer else conf.raw_layer(data)
        return found


def bind_site(site: Site | FilePath | None = None) -> None:
    """Find signalling and SIP on any port, as `decode` does, and take ports, options and layouts from a site file."""
    site = site if isinstance(site, Site) else Site.load(site)
    own_codecs(site)
    bound_sites.append(site)
    for layer in _found_by_content():
        bind(layer)
    conf.contribs["railgram"].update({"profile": site.profile} if site.profile else {}, **site.options)
    for (transport, number), port in site.ports.items():
        if mapped := _layer_of(family_named(port.codec)):
            bind(mapped, number, transport=transport, prefix=port.prefix, **port.options)


def unbind() -> None:
    """Undo every `bind` and `bind_site`."""
    for lower in _TRANSPORTS.values():
        ours = {id(guess) for _, guess in _guesses}
        lower.payload_guess = [guess for guess in lower.payload_guess if id(guess) not in ours]
        if vars(lower).get("default_payload_class") is _guess_by_content:
            del lower.default_payload_class
        for upper in _overloaded:
            upper._overload_fields.pop(lower, None)
    for table in (_guesses, _overloaded, _by_content, settings.PORT_OPTIONS, conf.contribs["railgram"]):
        table.clear()
    del bound_sites[1:]
