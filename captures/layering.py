"""One frame's bytes to its layers: the codec's own, then what it carries."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING

from railgram.captures.bounded import BoundedTable
from railgram.captures.codecs import check_option_names, codec_named
from railgram.captures.layouts.codec import private_layers
from railgram.captures.layouts.loading import own_codecs
from railgram.captures.site import Site
from railgram.schema import InputError, Layer
from railgram.schema.codec import Codec, Options, SchemaCodec

if TYPE_CHECKING:
    from railgram.captures.profiles import ProfileChooser
    from railgram.captures.sessions import SessionTracker
    from railgram.protocols.cbtc.ats_stream import FragmentJoiner

_NO_OPTIONS: Options = {}
_MAX_JOINERS = 128


class Layering:
    """Holds what must be remembered between frames: profiles, session keys and fragments."""

    def __init__(self, site: Site, options: Options) -> None:
        self.site, self.options = site, {**site.options, **options}
        for given in (self.options, *(port.options for port in site.ports.values())):
            check_option_names(given)
        if any(port.codec == "rssp2" and port.options.keys() & {"kmac", "ksmac"} for port in site.ports.values()):
            raise InputError(
                f"{site.source}: a key belongs under [keys] or in a [[links]] entry, not in a port's options"
            )
        self.own = own_codecs(site)
        self._joiners: BoundedTable[Hashable, FragmentJoiner] = BoundedTable(_MAX_JOINERS)

    @cached_property
    def profiles(self) -> ProfileChooser:
        from railgram.captures.profiles import ProfileChooser

        return ProfileChooser(self.site, self.options)

    @cached_property
    def sessions(self) -> SessionTracker:
        from railgram.captures.sessions import SessionTracker

        return SessionTracker(self.site, self.options)

    def layers(
        self,
        codec: Codec,
        data: bytes,
        source: Hashable = None,
        destination: Hashable = None,
        missing: int = 0,
        port_options: Options = _NO_OPTIONS,
    ) -> list[Layer]:
        """`missing` bytes were cut off by the capture."""
        layers = self._standard_layers(codec, data, source, destination, missing, port_options)
        if self.own:
            # User data that is a GAL packet is nothing else.
            outer = layers[1:] if layers[-1].codec == "gal" and len(layers) > 1 else layers
            layers += [inner for layer in outer for inner in private_layers(self.own, layer)]
        return layers

    def interrupt(self, codec: str, source: Hashable, destination: Hashable, *, new_stream: bool) -> None:
        """The next frame does not follow the last one between these endpoints."""
        if codec == "ats-ats":
            self._joiners.pop((source, destination), None)
        elif codec == "rssp2" and new_stream:
            self.sessions.open_stream(frozenset((source, destination)), source)

    def _standard_layers(
        self, codec: Codec, data: bytes, source: Hashable, destination: Hashable, missing: int, port_options: Options
    ) -> list[Layer]:
        if codec.name == "gal":
            return [self._gal(data, missing, port_options)]
        options: Options = {**self.options, **port_options} if port_options else self.options
        if codec.name == "rssp2":
            options = _NO_OPTIONS
        layer = codec.inspect_start(data, missing, options) if missing else codec.inspect(data, options)
        if codec.name == "rssp2":
            self.sessions.follow(layer, frozenset((source, destination)))
        elif codec.name == "ats-ats" and layer.valid:
            return [layer, *self._join(layer, (source, destination))]
        payload = codec.payload(layer)
        return [layer, *self._carried(layer, payload, port_options)] if payload else [layer]

    def _gal(self, data: bytes, missing: int, port_options: Options) -> Layer:
        if not port_options:
            return self.profiles.inspect(data, missing)
        gal, options = codec_named("gal"), {"profile": self.profiles.link(data).profile, **self.options, **port_options}
        return gal.inspect_start(data, missing, options) if missing else gal.inspect(data, options)

    def _carried(self, outer: Layer, payload: bytes, port_options: Options) -> list[Layer]:
        """User data that is no GAL packet stays bytes, and is no error."""
        gal = codec_named("gal")
        if outer.codec not in ("rssp1", "rssp2") or not gal.resembles(payload):
            return []
        if outer.missing:
            return [self._gal(payload, _payload_missing(outer), port_options)]
        # With a wrong length, only a link already known to carry GAL tells a bad packet from private data.
        if not gal.recognise(payload) and not self.profiles.knows(payload):
            return []
        if outer.findings:
            # The CBTC standards allow packets that outgrow RSSP-I's usual limit.
            outer.findings[:] = [finding for finding in outer.findings if finding.code != "rssp1.long_frame"]
        return [self._gal(payload, 0, port_options)]

    def _join(self, frame: Layer, flow: Hashable) -> list[Layer]:
        from railgram.protocols.cbtc.ats_ats import Fragment
        from railgram.protocols.cbtc.ats_stream import FragmentJoiner

        joined: list[Layer] = []
        for message in frame.message.messages:
            if isinstance(message, Fragment):
                # Frames from a file of hex have no connection, only a sender.
                key = frame.message.source_id if flow == (None, None) else flow
                joiner = self._joiners[key] = self._joiners.get(key) or FragmentJoiner()
                layers, findings = joiner.feed(message, frame.options)
                joined += layers
                frame.findings += findings
        return joined


def _payload_missing(outer: Layer) -> int:
    assert isinstance(outer.handler, SchemaCodec)
    span = outer.handler.schema(outer.options).explain(outer.data, outer.missing).span("user_data")
    return max(span.end // 8 - len(outer.data), 0) if span else 0
