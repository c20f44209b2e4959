"""One frame's bytes to its layers: the family's own, then what that carries."""

from __future__ import annotations

from typing import NamedTuple, TypeVar, cast

from railgram.captures.layouts.codec import claimant, private_layers
from railgram.captures.layouts.loading import own_codecs
from railgram.captures.registry import carried_by, check_option_names, families
from railgram.captures.site import Site
from railgram.schema import Layer, Message
from railgram.schema.codec import Options, SchemaCodec
from railgram.schema.family import Family, Origin, Reader

R = TypeVar("R", bound=Reader)
PASTED = Origin()


class Decoded(NamedTuple):
    layers: list[Layer]
    nested: list[Family]
    """The family of each of the first layers, as far as each is the payload of the one before."""


class Layering:
    """Holds each family's reader, and so all that is remembered between frames: profiles, keys and fragments."""

    def __init__(self, site: Site, options: Options) -> None:
        self.site, self.options = site, {**site.options, **options}
        for given in (self.options, *(port.options for port in site.ports.values())):
            check_option_names(given)
        self.own = own_codecs(site)
        self.readers: dict[type[Reader], Reader] = {}
        """Those that have been needed so far."""
        # A reader refuses a malformed option, which must not pass merely because its family is not in the input.
        for family in families() if self.options else ():
            if not self.options.keys().isdisjoint(family.codec.option_names):
                self.reader(family.reader)

    def reader(self, kind: type[R]) -> R:
        if kind not in self.readers:
            self.readers[kind] = kind(self.site, self.options)
        return cast(R, self.readers[kind])

    def layers(self, family: Family, data: bytes, origin: Origin = PASTED) -> list[Layer]:
        return self.decode(family, data, origin).layers

    def decode(self, family: Family, data: bytes, origin: Origin) -> Decoded:
        layers, nested = self.reader(family.reader).read(family.codec, data, origin), [family]
        while len(layers) == len(nested) and (payload := layers[-1].handler.payload(layers[-1])):
            outer = layers[-1]
            if outer.missing:
                origin = origin._replace(missing=_missing_of_payload(outer, nested[-1].payload))
            inner = self._carried(nested[-1], outer, payload, origin)
            if inner is None:
                break
            if outer.findings and not outer.missing:
                outer.findings[:] = [finding for finding in outer.findings if finding.code not in inner.lifts]
            layers += self.reader(inner.reader).read(inner.codec, payload, origin)
            nested.append(inner)
        if self.own:
            layers += [inner for layer in layers[len(nested) - 1 :] for inner in private_layers(self.own, layer)]
        return Decoded(layers, nested)

    def _carried(self, carrier: Family, outer: Layer, payload: bytes, origin: Origin) -> Family | None:
        """A payload that nothing claims stays bytes, and is no error."""
        for family in carried_by(carrier):
            if carrier.carries or (
                family.is_signed(payload) and self.reader(family.reader).claims(family.codec, payload, origin)
            ):
                return family
        if self.own and isinstance(outer.message, Message) and not outer.missing:
            layout = claimant(self.own, (outer.message,), payload)
            return layout.family if layout else None
        return None


def _missing_of_payload(outer: Layer, field: str) -> int:
    assert isinstance(outer.handler, SchemaCodec)
    span = outer.handler.schema(outer.options).explain(outer.data, outer.missing).span(field)
    return max(span.end // 8 - len(outer.data), 0) if span else 0
