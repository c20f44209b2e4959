"""The site file: what a capture cannot say about itself. Names, networks, ports, keys, profiles and timers."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Iterable, Mapping
from copy import copy
from functools import lru_cache
from typing import Any, TypeVar

from railgram.captures import site_tables
from railgram.captures.devices import DEVICE_KINDS as DEVICE_KINDS
from railgram.captures.devices import RSSP2_ID_MASK
from railgram.captures.devices import Device as Device
from railgram.captures.site_tables import TIMERS as TIMERS
from railgram.captures.site_tables import TRANSPORTS as TRANSPORTS
from railgram.captures.site_tables import Keys as Keys
from railgram.captures.site_tables import LayoutFile as LayoutFile
from railgram.captures.site_tables import Link as Link
from railgram.captures.site_tables import Network as Network
from railgram.captures.site_tables import PortMap as PortMap
from railgram.captures.site_tables import Transport as Transport
from railgram.protocols.profile_names import PROFILES as PROFILES
from railgram.schema.summaries import Audience
from railgram.support.findings import SEMICOLON, Language, Text
from railgram.support.settings import Settings
from railgram.support.typed_text import fold_name
from railgram.support.userfiles import FilePath, did_you_mean, display_name, read_toml
from railgram.telegrams.line_map.model import LineMap, position_words

_Key = TypeVar("_Key", bound=Hashable)
_Value = TypeVar("_Value")

FEATURE_TABLES = ("voice", "events", "causes")
"""Kept as written, for the feature that owns each to check."""
_TABLES = ("devices", "sections", "bit_names", "networks", "ports", "links", "keys", "options", "timers", "layouts")


class Site:
    """`Site()` knows nothing, and every lookup then gives None or the caller's default."""

    def __init__(
        self,
        table: Mapping[str, Any] | None = None,
        source: str = "site",
        layouts: Iterable[FilePath] = (),
        map_file: FilePath | None = None,
    ) -> None:
        """The table's `layouts` and `map` are relative to the folder of `source`. Those given here come before them."""
        top = Settings(table or {}, source).check_format()
        self._top = top.only("name", "profile", "timezone", "map", "names", *_TABLES, *FEATURE_TABLES)
        self.source = source
        self.name = top.text("name", "")
        self.profile: str | None = top.choice("profile", PROFILES, None)
        self.timezone = site_tables.read_timezone(top)
        """What the commands take for `--tz`, if it is not given."""
        self.options = top.table("options").raw
        """Codec options, as for `--option`. The codecs check them."""
        self.timers = site_tables.read_timers(top.table("timers"))
        self.sections = self._own_sections = site_tables.read_sections(top.table("sections"))
        """Names by id: the file's own, or else the map's."""
        self.bit_names = site_tables.read_bit_names(top.table("bit_names"))
        """By `bit_kind` and bit."""
        self.map: LineMap | None = None
        self._map_file = ""
        if map_file is not None or "map" in top:
            self._take_map(site_tables.beside(top, "map", top.text("map")) if map_file is None else map_file)
        self.networks = tuple(site_tables.read_network(top.table("networks"), name) for name in top.table("networks"))
        self.layout_files = site_tables.read_layout_files(top, layouts)
        self.ports = site_tables.read_ports(top, bool(self.layout_files))
        self._kmac: bytes | None = top.table("keys").only("kmac").hex_bytes("kmac", None, size=24)

        devices = [(site_tables.read_device(entry), entry) for entry in top.tables("devices")]
        self._names_file = site_tables.beside(top, "names", top.text("names")) if "names" in top else ""
        devices = site_tables.with_listed_names(devices, self._names_file) if self._names_file else devices
        self.devices = tuple(device for device, _ in devices)
        self._by_name = _index(devices, "name", lambda device: {device.name, device.name_zh or None})
        self._by_folded_name = _unambiguous((fold_name(name), device) for name, device in self._by_name.items() if name)
        self._by_id = _index(devices, "id", lambda device: [device.id])
        self._by_rssp1 = _index(devices, "rssp1_address", lambda device: [device.rssp1_address])
        self._by_rssp2 = _unambiguous((device.rssp2_id, device) for device in self.devices)
        self._by_address = _unambiguous((address, device) for device in self.devices for address in device.addresses)

        links = [(site_tables.read_link(entry, self._read_end, self._kmac), entry) for entry in top.tables("links")]
        self.links = tuple(link for link, _ in links)
        self._links = _index(links, "between", lambda link: [frozenset(end.name for end in link.ends)])
        keyed = [(link, entry) for link, entry in links if link.keys]
        self._keyed = _index(keyed, "between", lambda link: [frozenset(end.rssp2_id for end in link.ends)])
        self.sessions = tuple(link.keys for link in self.links if link.keys and link.keys.initiator_id is not None)
        """Keys of connections whose handshake the capture missed. Their frames carry no ids, so try each."""

    @classmethod
    def load(cls, path: FilePath | None, layouts: Iterable[FilePath] = (), map_file: FilePath | None = None) -> Site:
        """Read a site file, and these layout files and this map too. With no path, the site has only those."""
        if path is None:
            return cls(layouts=layouts, map_file=map_file)
        return cls(read_toml(path), display_name(path), layouts, map_file)

    @property
    def files(self) -> list[str]:
        """Its layouts, its map and its table of names, which no output may replace."""
        return [*(file.name for file in self.layout_files), *filter(None, [self._map_file, self._names_file])]

    def with_map(self, path: FilePath) -> Site:
        """A copy that has this map in place of its own."""
        site = copy(self)
        site._take_map(path)
        return site

    def drop_map(self) -> None:
        """Go on as if no map had been given."""
        self.map, self.sections = None, self._own_sections

    def _take_map(self, path: FilePath) -> None:
        from railgram.telegrams.line_map.reading import read_line_map

        self.map, self._map_file = read_line_map(path), os.fspath(path)
        named = {number: Text.same(each.name) for number, each in self.map.sections.items() if each.name}
        self.sections = named | self._own_sections

    def __repr__(self) -> str:
        return f"<Site {self.name or self.source!r}: {len(self.devices)} devices>"

    def device(self, device_id: int | None) -> Device | None:
        """By the 32-bit id of the CBTC headers."""
        return self._by_id.get(device_id)

    def device_named(self, name: str) -> Device | None:
        """By its name or its Chinese name, in any case, width or spacing that fits only one device."""
        return self._by_name.get(name) or self._by_folded_name.get(fold_name(name))

    def rssp1_device(self, address: int) -> Device | None:
        """The device with this RSSP-I address, or None."""
        return self._by_rssp1.get(address)

    def rssp2_device(self, rssp2_id: int) -> Device | None:
        """The device with this RSSP-II id, whatever its equipment type, or None."""
        return self._by_rssp2.get(rssp2_id & RSSP2_ID_MASK)

    def device_by(self, kind: str, number: int) -> Device | None:
        """By the value of a field of this kind. None too if such fields identify no device."""
        lookups = {"device": self.device, "rssp1_address": self.rssp1_device, "rssp2_id": self.rssp2_device}
        return lookups[kind](number) if kind in lookups else None

    def device_at(self, address: str) -> Device | None:
        """By IP address. None if several devices share it."""
        return self._by_address.get(address)

    def section_name(self, section_id: int, lang: Language = "en") -> str | None:
        """The name that the site gives a track section, or None."""
        name = self.sections.get(section_id)
        return name.say(lang) if name else None

    def place(self, section_id: int, offset: int) -> Text:
        """A position in words, with its kilometre post and station if the map gives them."""
        name = self.sections.get(section_id) or Audience().identify("", section_id)
        return self.map.words(section_id, offset, name) if self.map else position_words(name, offset)

    def number_names(self) -> dict[str, Mapping[int, Text]]:
        """All its names, by the `kind` of the fields whose numbers they stand for."""
        names: dict[str, Mapping[int, Text]] = {"section": self.sections, **self.bit_names}
        for kind in DEVICE_KINDS:
            numbers = [number for device in self.devices if (number := device.number(kind)) is not None]
            names[kind] = {n: Text(device.name, device.name_zh) for n in numbers if (device := self.device_by(kind, n))}
        return names

    def network(self, address: str, vlans: tuple[int, ...] = (), interface: int = 0) -> str | None:
        """The name of the first network that fits."""
        return _network_name(self, address, vlans, interface) if self.networks else None

    def port(self, transport: Transport, source_port: int, destination_port: int) -> PortMap | None:
        """What the site says of the destination port, or else of the source port."""
        return self.ports.get((transport, destination_port)) or self.ports.get((transport, source_port))

    def link(self, one: Device | int | None, other: Device | int | None) -> Link | None:
        """The `[[links]]` entry of two devices or 32-bit ids, in either order."""
        if not self._links or one is None or other is None:
            return None
        ends = (end if isinstance(end, Device) else self._device_or_stand_in(end) for end in (one, other))
        return self._links.get(frozenset(end.name for end in ends))

    def profile_for(self, one: Device | int | None, other: Device | int | None) -> str | None:
        """The CBTC profile of the link between two devices, or else that of the site."""
        link = self.link(one, other)
        return (link and link.profile) or self.profile

    def keys_for(self, one_id: int | None = None, other_id: int | None = None) -> Keys | None:
        """By two RSSP-II ids, in either order: the pair's own keys, or else the default KMAC."""
        link = self._keyed.get(frozenset(None if end is None else end & RSSP2_ID_MASK for end in (one_id, other_id)))
        return link.keys if link else Keys(self._kmac) if self._kmac else None

    def timer(self, name: str, default: float, link: Link | None = None) -> float:
        """Seconds. The link's own value comes first, and `link_timeout` stands in for any `..._timeout`."""
        if name not in TIMERS:
            raise KeyError(f"{name} is not in TIMERS")
        names = (name, "link_timeout") if name.endswith("_timeout") else (name,)
        scopes = (link.timers, self.timers) if link else (self.timers,)
        return next((timers[each] for timers in scopes for each in names if each in timers), default)

    def table(self, name: str) -> Settings:
        """One of FEATURE_TABLES, such as `[voice]`, for its owner to check. Empty if the file has none."""
        return self._top.table(name)

    def raw(self, name: str) -> object:
        """One top-level value as it was written, whatever its type, or None."""
        return self._top.raw.get(name)

    @property
    def content(self) -> Mapping[str, object]:
        """All that the file says, keys included."""
        return self._top.raw

    def _device_or_stand_in(self, device_id: int) -> Device:
        stand_in = Device(f"{device_id:#010x}", id=device_id, rssp2_id=device_id & RSSP2_ID_MASK)
        return self._by_id.get(device_id, stand_in)

    def _read_end(self, entry: Settings, key: str, value: object) -> Device:
        if isinstance(value, str) and (device := self.device_named(value)):
            return device
        if (device_id := site_tables.read_id(entry, key, value)) is None:
            problem = Text("must be a 32-bit id or the name of a device", "应为32位ID或设备名称")
            hint = did_you_mean(str(value), [device.name for device in self.devices])
            raise entry.error(key, SEMICOLON.join([problem, hint]))
        return self._device_or_stand_in(device_id)


@lru_cache(maxsize=4096)
def _network_name(site: Site, address: str, vlans: tuple[int, ...], interface: int) -> str | None:
    return next((network.name for network in site.networks if network.carries(address, vlans, interface)), None)


def _index(
    items: list[tuple[_Value, Settings]], key: str, keys_of: Callable[[_Value], Iterable[_Key]]
) -> dict[_Key, _Value]:
    """A lookup table, refusing two entries that claim the same thing."""
    found: dict[_Key, tuple[_Value, Settings]] = {}
    for item, entry in items:
        for each in keys_of(item):
            if each in found:
                raise entry.error(
                    key, Text(f"the same as in {found[each][1].path}", f"与{found[each][1].path}中的相同")
                )
            if each is not None:
                found[each] = item, entry
    return {each: item for each, (item, _) in found.items()}


def _unambiguous(pairs: Iterable[tuple[_Key, Device]]) -> dict[_Key, Device | None]:
    found: dict[_Key, Device | None] = {}
    for key, device in pairs:
        found[key] = device if found.get(key, device) is device else None
    return found
