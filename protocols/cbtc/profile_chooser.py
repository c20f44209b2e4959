"""Working out, link by link, which profile a capture's GAL packets follow."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from railgram.protocols.cbtc.codec import GAL_CODEC
from railgram.protocols.cbtc.codes import Interface
from railgram.protocols.cbtc.profiles import PROFILES
from railgram.schema import Layer
from railgram.schema.codec import Codec, Options
from railgram.schema.family import Habit, Memory, Origin, Reader, SiteSettings, Tolerances
from railgram.schema.marks import place_of
from railgram.support.bounded import BoundedTable

IDENTITY = tuple(place_of(GAL_CODEC.schema({}), name) for name in ("interface_type", "source_id", "destination_id"))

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
    habits: dict[str | None, Habit] = field(default_factory=dict)
    """By the profile that a packet must fit as well."""

    def end_habits(self) -> None:
        while self.habits:
            self.habits.popitem()[1].end()


class ProfileChooser(Reader):
    def __init__(self, site: SiteSettings, options: Options) -> None:
        super().__init__(site, options)
        own = {name: options[name] for name in GAL_CODEC.option_names if name in options}
        self._options: dict[str, Options] = {profile: {**own, "profile": profile} for profile in PROFILES}
        self._links: BoundedTable[tuple[int, ...], LinkProfile] = BoundedTable()
        self._last_inferred: str = PROFILES[0]
        self._contested = False
        """Since `recall`, a packet has come that might have been read otherwise, had more been known of its link."""
        GAL_CODEC.schema(options)

    def claims(self, codec: Codec, payload: bytes, origin: Origin) -> bool:
        """With a wrong length, only a link already known to carry GAL tells a bad packet from private data."""
        known = origin.missing or codec.recognise(payload) or _link_key(payload) in self._links
        self._contested |= not known
        return codec.resembles(payload) and bool(known)

    def link(self, data: bytes) -> LinkProfile:
        """What is known of the link that a packet belongs to; both directions share it."""
        return self._link(_link_key(data))

    def _link(self, key: tuple[int, ...]) -> LinkProfile:
        link = self._links.get(key)
        if link is None:
            given = self.options.get("profile") or self.site.profile_for(*key[1:])
            link = LinkProfile(given or self._last_inferred, "given" if given else "assumed")
            self._links[key] = link
        return link

    def read(self, codec: Codec, data: bytes, origin: Origin) -> list[Layer]:
        link = self.link(data)
        if origin.options:
            given = {"profile": link.profile, **self.options, **origin.options}
            return super().read(codec, data, origin._replace(options=given))
        before = link.profile, link.basis, link.doubts
        if origin.missing:
            layer = codec.inspect_start(data, origin.missing, self._options[link.profile])
        else:
            layer = codec.inspect(data, self._options[link.profile])
            if link.basis == "assumed":
                layer = self._weigh(link, layer)
            elif link.basis == "inferred" and (link.doubts or layer.findings):
                layer = self._reconsider(link, layer)
        if before != (link.profile, link.basis, link.doubts):
            link.end_habits()
        self._contested |= link.profile != before[0] or link.doubts > 0
        layer.notes = {"profile_basis": link.basis}
        return [layer]

    def habit(self, layer: Layer, origin: Origin) -> Habit | None:
        link = self.link(layer.data)
        if link.doubts or not _fits(layer) or (link.basis == "assumed" and not layer.valid):
            return None
        weighed = link.basis == "assumed" and layer.message.interface_type not in _SAME_LAYOUTS
        rival = _OTHER[link.profile] if weighed else None
        if rival not in link.habits:
            link.habits[rival] = Habit(link.basis, self._options.get(rival or ""))
        return link.habits[rival]

    def memory(self) -> Memory:
        """A link's doubts are a subject of their own, so that a later assumption never overwrites an inference."""
        memory: Memory = {("last",): (self._last_inferred,) if self._last_inferred != PROFILES[0] else ()}
        for key, link in self._links.items():
            memory["profile", *map(str, key)] = (link.profile,)
            if link.basis == "inferred":
                memory["doubts", *map(str, key)] = (str(link.doubts),)
        return memory

    def recall(self, memory: Memory) -> None:
        for (subject, *key), words in memory.items():
            if subject == "last":
                self._last_inferred = words[0] if words else PROFILES[0]
            elif (link := self._link(tuple(map(int, key)))).basis != "given":
                link.end_habits()
                if subject == "profile":
                    link.profile = words[0]
                else:
                    link.basis, link.doubts = "inferred", int(words[0])
        self._contested = False

    def tolerances(self) -> Tolerances | None:
        """How sure it was of a profile makes no difference, while all links have it and no packet speaks against it."""
        profile = self._last_inferred
        chosen = {key: link for key, link in self._links.items() if link.basis != "given"}
        if self._contested or any(link.profile != profile or link.doubts for link in chosen.values()):
            return None
        tolerances: Tolerances = {("last",): [self.memory()["last",]]}
        for key in chosen:
            tolerances["profile", *map(str, key)] = [(), (profile,)]
            tolerances["doubts", *map(str, key)] = [(), ("0",)]
        return tolerances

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
        self._contested |= other.valid and not layer.valid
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


def _link_key(data: bytes) -> tuple[int, ...]:
    interface, *ends = (place.read(data) for place in IDENTITY)
    return interface, *sorted(ends)


def _fits(layer: Layer) -> bool:
    """Whether the bytes have this profile's sizes, whatever their values."""
    return not any(f.code == "gal.bad_length" or (f.field or "").endswith(_SIZES) for f in layer.findings)
