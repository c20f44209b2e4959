"""Telling scapy where our layers are. Nothing is bound until it is asked for."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from typing import Any, Literal

from scapy.config import conf
from scapy.fields import XStrFixedLenField
from scapy.layers.inet import TCP, UDP
from scapy.layers.rtp import RTP
from scapy.packet import Packet, bind_layers, bind_top_down

from railgram.captures import Site
from railgram.captures.layouts.codec import OwnCodec
from railgram.captures.layouts.loading import own_codecs
from railgram.captures.registry import check_option_names, codec_named, signalling
from railgram.dissectors.scapy import formats, settings
from railgram.dissectors.scapy.families import Family, bound_sites, family_of, own_family
from railgram.dissectors.scapy.layer import SchemaLayer
from railgram.dissectors.scapy.sip import SIP
from railgram.schema import InputError
from railgram.schema.codec import Codec
from railgram.support.userfiles import FilePath

_TRANSPORTS: dict[str, type[Packet]] = {"udp": UDP, "tcp": TCP}
_FORMATS = (formats.RSSP1_FORMAT, formats.RSSP2_FORMAT, formats.GAL_FORMAT, formats.ATS_FORMAT)
_guesses: list[tuple[type[Packet], Any]] = []
_overloaded: set[type[Packet]] = set()
_by_content: dict[type[Packet], Codec] = {}


def family_named(name: str) -> Family:
    codec = codec_named(name)
    if isinstance(codec, OwnCodec):
        return own_family(codec)
    if name == "balise":
        from railgram.dissectors.scapy.telegram_format import BALISE_FORMAT

        return family_of(BALISE_FORMAT)
    form = next((form for form in _FORMATS if form.codec is codec), None)
    if form is None:
        raise InputError(f"{name} has no layer of railgram's; scapy has its own")
    return family_of(form)


def layer_for(codec: str | Codec) -> Any:
    """The top layer of a codec, or of one of the project's layouts that has been loaded or registered."""
    name = codec if isinstance(codec, str) else codec.name
    return {"sip": SIP, "rtp": RTP}.get(name) or family_named(name).root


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
        raise InputError("transport must be udp or tcp")
    layer = layer.family.root if issubclass(layer, SchemaLayer) else layer
    if port is None:
        codec = (
            layer.family.format.codec
            if issubclass(layer, SchemaLayer)
            else codec_named("sip")
            if layer is SIP
            else None
        )
        if (
            codec is None
            or codec.name not in (*(family.name for family in signalling()), "sip")
            or transport
            or prefix
            or options
        ):
            raise InputError(f"{layer.__name__} needs a port, as do transport, prefix and options")
        _by_content[layer] = codec
        for lower in _TRANSPORTS.values():
            lower.default_payload_class = _guess_by_content  # type: ignore[method-assign]
        return
    ports = [port] if isinstance(port, int) else list(port)
    if not ports or not all(isinstance(number, int) and 0 < number <= 0xFFFF for number in ports):
        raise InputError("a port is a number from 1 to 65535")
    upper = _behind_prefix(layer, prefix) if prefix else layer
    for lower in [_TRANSPORTS[transport]] if transport else [UDP] if prefix or layer is RTP else _TRANSPORTS.values():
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
    return _recognised(payload) or (_UndecidedStream if type(self) is TCP else conf.raw_layer)


def _recognised(data: bytes) -> type[Packet] | None:
    return next((layer for layer, codec in _by_content.items() if codec.recognise(data)), None)


class _UndecidedStream(Packet):
    """TCPSession chooses a class at the SYN, before there is content to go by."""

    @classmethod
    def dispatch_hook(cls, *_: Any, **__: Any) -> type[Packet]:
        return conf.raw_layer

    @classmethod
    def tcp_reassemble(cls, data: bytes, metadata: dict[str, Any], session: dict[str, Any]) -> Packet | None:
        layer = session["railgram_layer"] = _recognised(data) or session.get("railgram_layer")
        found: Packet | None = layer.tcp_reassemble(data, metadata, session) if layer else conf.raw_layer(data)
        return found


def bind_site(site: Site | FilePath | None = None) -> None:
    """Find RSSP, CBTC and SIP on any port, as `decode` does, and take ports, options and layouts from a site file."""
    site = site if isinstance(site, Site) else Site.load(site)
    own_codecs(site)
    bound_sites.append(site)
    for name in (*(family.name for family in signalling()), "sip"):
        bind(layer_for(name))
    conf.contribs["railgram"].update({"profile": site.profile} if site.profile else {}, **site.options)
    for (transport, number), port in site.ports.items():
        if port.codec != "rtcp":
            bind(layer_for(port.codec), number, transport=transport, prefix=port.prefix, **port.options)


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
