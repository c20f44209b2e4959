"""Working out, link by link, which profile a capture's GAL packets follow."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from railgram.captures.bounded import BoundedTable
from railgram.captures.site import Site
from railgram.protocols.cbtc.codec import GAL_CODEC
from railgram.protocols.cbtc.codes import Interface
from railgram.protocols.cbtc.profiles import PROFILES
from railgram.schema import Layer
from railgram.schema.codec import Options

Basis = Literal["given", "inferred", "assumed"]
"""`inferred`: a message fitted only this profile's layout. `assumed`: nothing on the link has told them apart."""

_PACKETS_TO_CHANGE_MIND = 3
_SAME_LAYOUTS = (Interface.ZC_ZC, Interface.CI_CI)
_SIZES = ("_count", "ma_length")
_OTHER: dict[str, str] = dict(zip(PROFILES, reversed(PROFILES), strict=True))


@dataclass(slots=True)
class LinkProfile:
    profile: str
    basis: Basis
    doubts: int = 0


class ProfileChooser:
    def __init__(self, site: Site, options: Options) -> None:
        self._site, self._given = site, options.get("profile")
        own = {name: options[name] for name in GAL_CODEC.option_names if name in options}
        self._options: dict[str, Options] = {profile: {**own, "profile": profile} for profile in PROFILES}
        self._links: BoundedTable[bytes, LinkProfile] = BoundedTable()
        self._last_inferred: str = PROFILES[0]
        GAL_CODEC.schema(options)

    def knows(self, data: bytes) -> bool:
        """Whether a packet between these two devices has been seen before."""
        return data[:10] in self._links

    def link(self, data: bytes) -> LinkProfile:
        """What is known of the link that a packet belongs to; both directions share it."""
        key = data[:10]
        link = self._links.get(key)
        if link is None:
            given = self._given or self._site.profile_for(int.from_bytes(key[2:6]), int.from_bytes(key[6:]))
            link = LinkProfile(given or self._last_inferred, "given" if given else "assumed")
            self._links[key] = self._links[key[:2] + key[6:] + key[2:6]] = link
        return link

    def inspect(self, data: bytes, missing: int = 0) -> Layer:
        link = self.link(data)
        if missing:
            layer = GAL_CODEC.inspect_start(data, missing, self._options[link.profile])
        else:
            layer = GAL_CODEC.inspect(data, self._options[link.profile])
            if link.basis == "assumed":
                layer = self._weigh(link, layer)
            elif link.basis == "inferred" and (link.doubts or layer.findings):
                layer = self._reconsider(link, layer)
        layer.notes = {"profile_basis": link.basis}
        return layer

    def _weigh(self, link: LinkProfile, layer: Layer) -> Layer:
        if layer.valid and layer.message.interface_type in _SAME_LAYOUTS:
            return layer
        other = GAL_CODEC.inspect(layer.data, self._options[_OTHER[link.profile]])
        for chosen, rejected in ((layer, other), (other, layer)):
            if _fits(chosen) and not _fits(rejected):
                self._infer(link, chosen)
                return chosen
        # A guess must not turn into errors that the other profile would not give.
        if other.valid and not layer.valid:
            link.profile = other.options["profile"]
            return other
        return layer

    def _reconsider(self, link: LinkProfile, layer: Layer) -> Layer:
        """One packet of the other layout is a fault on the link; several in a row mean that the link changed."""
        other = GAL_CODEC.inspect(layer.data, self._options[_OTHER[link.profile]])
        if _fits(layer) and not _fits(other):
            link.doubts = 0
        elif _fits(other) and not _fits(layer):
            link.doubts += 1
            if link.doubts >= _PACKETS_TO_CHANGE_MIND:
                self._infer(link, other)
                return other
        return layer

    def _infer(self, link: LinkProfile, layer: Layer) -> None:
        link.profile = self._last_inferred = layer.options["profile"]
        link.basis, link.doubts = "inferred", 0


def _fits(layer: Layer) -> bool:
    """Whether the bytes have this profile's sizes, whatever their values."""
    return not any(f.code == "gal.bad_length" or (f.field or "").endswith(_SIZES) for f in layer.findings)
