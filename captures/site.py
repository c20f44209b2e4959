"""The site file: what a capture cannot say about itself. Names, networks, ports, keys, profiles and timers."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field, replace
from functools import lru_cache
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network
from itertools import product
from typing import Any, Literal, NamedTuple, TypeVar

from railgram.captures.devices import DEVICE_KINDS as DEVICE_KINDS
from railgram.captures.devices import RSSP2_ID_MASK
from railgram.captures.devices import Device as Device
from railgram.captures.registry import LAYOUTS, family_names, signalling
from railgram.protocols.profile_names import PROFILES as PROFILES
from railgram.schema.summaries import Audience, bit_kind
from railgram.support.findings import SEMICOLON, InputError, Language, Text
from railgram.support.local_time import parse_zone
from railgram.support.settings import Settings
from railgram.support.typed_text import AS_ASCII, fold_name
from railgram.support.typed_values import UnclearValueError, to_id, to_integer
from railgram.support.userfiles import FilePath, did_you_mean, display_name, read_text, read_toml
from railgram.telegrams.line_map.model import LineMap, position_words

Transport = Literal["udp", "tcp"]
_Key = TypeVar("_Key", bound=Hashable)
_Value = TypeVar("_Value")

TRANSPORTS: tuple[Transport, ...] = ("udp", "tcp")
FEATURE_TABLES = ("voice", "events", "causes")
"""Kept as written, for the feature that owns each to check."""
TIMERS = {
    "link_timeout": "silence after which a link is lost, where no timer below applies",
    "zc_vobc_timeout": "the same, between ZC and VOBC",
    "ats_vobc_timeout": "the same, between ATS and VOBC",
    "vobc_ci_timeout": "the same, between VOBC and CI",
    "zc_zc_timeout": "the same, between two ZCs",
    "ci_ci_timeout": "the same, between two CIs",
    "ats_ats_timeout": "the same, between two ATSs",
    "network_down": "silence on one network, while the other carries the link, after which it is down",
    "mss_silence": "silence after which a link to the maintenance system is down; `link_timeout` does not apply",
    "delay_warning": "lateness of a frame that earns a warning",
}
"""Every name that `[timers]` may hold. The defaults are with the code that applies them."""

_TABLES = ("devices", "sections", "bit_names", "networks", "ports", "links", "keys", "options", "timers", "layouts")
_MAX_LAYOUT_FILES = 256
_AN_ADDRESS = Text('an IP address, such as "192.0.2.1"', 'IP地址，例如"192.0.2.1"')
_A_SUBNET = Text('a subnet, such as "192.0.2.0/24"', '子网，例如"192.0.2.0/24"')
_ID_MAX = 0xFFFFFFFF
_KEY_NAMES = ("kmac", "ksmac", "RA", "RB")


@dataclass(frozen=True, slots=True)
class Network:
    name: str
    subnets: tuple[IPv4Network | IPv6Network, ...] = ()
    vlans: tuple[int, ...] = ()
    interfaces: tuple[int, ...] = ()

    def carries(self, address: str, vlans: tuple[int, ...], interface: int) -> bool:
        """Each kind of condition that is given must hold."""
        return (
            (not self.subnets or any(ip_address(address) in subnet for subnet in self.subnets))
            and (not self.vlans or any(vlan in self.vlans for vlan in vlans))
            and (not self.interfaces or interface in self.interfaces)
        )


@dataclass(frozen=True, slots=True)
class PortMap:
    codec: str
    prefix: int = 0
    """Bytes that come before the codec's own in each datagram."""
    options: Mapping[str, Any] = field(default_factory=dict, repr=False)


@dataclass(frozen=True, slots=True)
class Keys:
    """What checks one RSSP-II connection's MACs. All but `kmac` serve a capture that missed the handshake."""

    kmac: bytes | None = field(default=None, repr=False)
    ksmac: bytes | None = field(default=None, repr=False)
    RA: bytes | None = field(default=None, repr=False)
    RB: bytes | None = field(default=None, repr=False)
    initiator_id: int | None = None
    responder_id: int | None = None


@dataclass(frozen=True, slots=True)
class Link:
    """Settings for the traffic between two devices, in both directions."""

    ends: tuple[Device, Device]
    profile: str | None = None
    keys: Keys | None = None
    timers: Mapping[str, float] = field(default_factory=dict)


class LayoutFile(NamedTuple):
    """Kept as text, so that a site can be sent to another process or machine."""

    name: str
    text: str

    @classmethod
    def read(cls, path: FilePath) -> LayoutFile:
        return cls(display_name(path), read_text(path))

    @property
    def is_python(self) -> bool:
        return self.name.lower().endswith(".py")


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
        self.timezone = _read_timezone(top)
        """What the commands take for `--tz`, if it is not given."""
        self.options = top.table("options").raw
        """Codec options, as for `--option`. The codecs check them."""
        self.timers = _read_timers(top.table("timers"))
        self.sections = self._own_sections = _read_sections(top.table("sections"))
        """Names by id: the file's own, or else the map's."""
        self.bit_names = _read_bit_names(top.table("bit_names"))
        """By `bit_kind` and bit."""
        self.map: LineMap | None = None
        self._map_file = ""
        if map_file is not None or "map" in top:
            self._take_map(_beside(top, "map", top.text("map")) if map_file is None else map_file)
        self.networks = tuple(_read_network(top.table("networks"), name) for name in top.table("networks"))
        self.layout_files = _read_layout_files(top, layouts)
        self.ports = _read_ports(top, bool(self.layout_files))
        self._kmac: bytes | None = top.table("keys").only("kmac").hex_bytes("kmac", None, size=24)

        devices = [(_read_device(entry), entry) for entry in top.tables("devices")]
        self._names_file = _beside(top, "names", top.text("names")) if "names" in top else ""
        devices = _with_listed_names(devices, self._names_file) if self._names_file else devices
        self.devices = tuple(device for device, _ in devices)
        self._by_name = _index(devices, "name", lambda device: {device.name, device.name_zh or None})
        self._by_folded_name = _unambiguous((fold_name(name), device) for name, device in self._by_name.items() if name)
        self._by_id = _index(devices, "id", lambda device: [device.id])
        self._by_rssp1 = _index(devices, "rssp1_address", lambda device: [device.rssp1_address])
        self._by_rssp2 = _unambiguous((device.rssp2_id, device) for device in self.devices)
        self._by_address = _unambiguous((address, device) for device in self.devices for address in device.addresses)

        links = [(self._read_link(entry), entry) for entry in top.tables("links")]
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
        if (device_id := _read_id(entry, key, value)) is None:
            problem = Text("must be a 32-bit id or the name of a device", "应为32位ID或设备名称")
            hint = did_you_mean(str(value), [device.name for device in self.devices])
            raise entry.error(key, SEMICOLON.join([problem, hint]))
        return self._device_or_stand_in(device_id)

    def _read_link(self, entry: Settings) -> Link:
        entry.only("between", "profile", "timers", "initiator", *_KEY_NAMES)
        ends = [self._read_end(entry, "between", value) for value in entry.values("between")]
        if len(ends) != 2 or ends[0] == ends[1]:
            raise entry.error(
                "between",
                Text('must name two devices, such as ["ZC 1", "Train 12"]', '应给出两个设备，例如["ZC 1", "Train 12"]'),
            )
        keys = self._read_keys(entry, ends) if any(key in entry for key in (*_KEY_NAMES, "initiator")) else None
        profile = entry.choice("profile", PROFILES, None)
        return Link((ends[0], ends[1]), profile, keys, _read_timers(entry.table("timers")))

    def _read_keys(self, entry: Settings, ends: list[Device]) -> Keys:
        keys = Keys(
            entry.hex_bytes("kmac", self._kmac, size=24),
            entry.hex_bytes("ksmac", None, size=24),
            entry.hex_bytes("RA", None, size=8),
            entry.hex_bytes("RB", None, size=8),
        )
        if any(end.rssp2_id is None for end in ends):
            raise entry.error(
                "between",
                Text(
                    "keys are found by id, so both devices need an id or an rssp2_id",
                    "密钥按ID查找，因此两个设备都需要id或rssp2_id",
                ),
            )
        if (keys.RA or keys.RB) and not (keys.RA and keys.RB and keys.kmac):
            raise entry.error(
                "",
                Text(
                    "RA and RB go together, and need a kmac here or under [keys]",
                    "RA和RB须同时给出，并且此处或[keys]下须有kmac",
                ),
            )
        if not keys.RA and not keys.ksmac:
            if "initiator" in entry:
                raise entry.error(
                    "initiator",
                    Text("is of use only with RA and RB, or with ksmac", "只有与RA和RB或与ksmac一起给出时才有用"),
                )
            return keys
        initiator = self._read_end(entry, "initiator", entry.raw["initiator"]) if "initiator" in entry else None
        if initiator is None or initiator not in ends:
            raise entry.error(
                "initiator",
                Text("must say which of the two devices opened the connection", "应指明两个设备中哪一个发起连接"),
            )
        return replace(keys, initiator_id=initiator.rssp2_id, responder_id=ends[ends[0] == initiator].rssp2_id)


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


def _parse_each(entry: Settings, key: str, parse: Callable[[str], _Value], wanted: Text) -> tuple[_Value, ...]:
    texts, parsed = entry.texts(key), []
    with suppress(ValueError):  # its message shows the value
        for text in texts:
            parsed.append(parse(text.translate(AS_ASCII).strip()))
    if len(parsed) < len(texts):
        raise entry.error(f"{key}[{len(parsed) + 1}]", Text(f"must be {wanted.en}", f"应为{wanted.zh}"))
    return tuple(parsed)


def _read_id(table: Settings, key: str, value: object) -> int | None:
    """For a place where something else than an id may stand, so that the caller words the refusal."""
    if to_integer(value) is None and not str(value)[:1].isdigit():
        return None
    try:
        number = to_id(value, 32)
    except UnclearValueError as error:
        raise table.error(key, error.text) from None
    return number if number is not None and 0 <= number <= _ID_MAX else None


def _read_timezone(top: Settings) -> str | None:
    if (name := top.text("timezone", None)) is not None:
        try:
            parse_zone(name)
        except InputError as error:
            raise top.error("timezone", error.text) from None
    return name


def _read_device(entry: Settings) -> Device:
    entry.only("name", "name_zh", "role", "id", "rssp1_address", "rssp2_id", "addresses", "train_number")
    if not (name := entry.text("name").strip()):
        raise entry.error("name", Text("must not be empty", "不能为空"))
    device_id = entry.identifier("id", None)
    rssp2_id = entry.identifier("rssp2_id", device_id)
    return Device(
        name,
        entry.text("name_zh", "").strip(),
        entry.text("role", "").translate(AS_ASCII).strip().upper(),
        device_id,
        entry.identifier("rssp1_address", None, bits=16),
        None if rssp2_id is None else rssp2_id & RSSP2_ID_MASK,
        tuple(map(str, _parse_each(entry, "addresses", ip_address, _AN_ADDRESS))),
        entry.integer("train_number", None, low=0, high=4095),
    )


def _with_listed_names(devices: list[tuple[Device, Settings]], path: str) -> list[tuple[Device, Settings]]:
    from railgram.captures.device_names import read_device_names, renamed

    own, others = renamed([device for device, _ in devices], read_device_names(path))
    entries = [entry for _, entry in devices] + [Settings({}, path, device.name) for device in others]
    return list(zip([*own, *others], entries, strict=True))


def _read_sections(table: Settings) -> dict[int, Text]:
    sections: dict[int, Text] = {}
    for key in table:
        if (section_id := _read_id(table, key, key)) is None:
            raise table.error(
                key,
                Text(
                    'write the 32-bit id first and then the name, such as 0x1001 = "T101"',
                    '先写32位ID，再写名称，例如0x1001 = "T101"',
                ),
            )
        if section_id in sections:
            raise table.error(key, Text("this id already has a name", "此ID已有名称"))
        sections[section_id] = _read_name(table, key)
    return sections


def _read_name(table: Settings, key: str) -> Text:
    if not isinstance(table.raw[key], Mapping):
        return Text(table.text(key), "")
    names = table.table(key).only("name", "name_zh")
    return Text(names.text("name"), names.text("name_zh", ""))


def _read_bit_names(tables: Settings) -> dict[str, dict[int, Text]]:
    widths = {name: bits for family in (signalling() if tables.raw else ()) for name, bits in family.flags.items()}
    found: dict[str, dict[int, Text]] = {}
    for name in tables.only(*widths):
        table, names, last = tables.table(name), found.setdefault(bit_kind(name), {}), widths[name] - 1
        for key in table:
            if (bit := to_integer(key)) is None or not 0 <= bit <= last:
                reason = Text(
                    f'write the number of the bit, from 0 to {last}, and then its name, such as 3 = "overspeed"',
                    f'请先写位号（0至{last}），再写名称，例如 3 = "超速"',
                )
                raise table.error(key, reason)
            if bit in names:
                raise table.error(key, Text("this bit already has a name", "该位已有名称"))
            names[bit] = _read_name(table, key)
    return found


def _read_network(networks: Settings, name: str) -> Network:
    entry = networks.table(name).only("subnets", "vlans", "interfaces")
    subnets = _parse_each(entry, "subnets", lambda text: ip_network(text, strict=False), _A_SUBNET)
    vlans, interfaces = entry.integers("vlans", low=1, high=4095), entry.integers("interfaces", low=0)
    if not (subnets or vlans or interfaces):
        raise entry.error("", Text("give subnets, vlans or interfaces", "请给出subnets、vlans或interfaces"))
    return Network(name, subnets, tuple(vlans), tuple(interfaces))


def _beside(top: Settings, key: str, name: str) -> str:
    """The path of a file that the site file names."""
    path = os.path.join(os.path.dirname(str(top.source)), name.strip().replace("\\", "/"))
    if not os.path.isfile(path):
        raise top.error(key, Text(f"there is no file {path[:300]}", f"没有文件{path[:300]}"))
    return path


def _read_layout_files(top: Settings, given: Iterable[FilePath]) -> tuple[LayoutFile, ...]:
    listed = top.texts("layouts")
    if len(listed) > _MAX_LAYOUT_FILES:
        raise top.error(
            "layouts", Text(f"more than the limit of {_MAX_LAYOUT_FILES} files", f"超过{_MAX_LAYOUT_FILES}个文件的上限")
        )
    paths = {os.path.realpath(path): path for path in given}
    for place, name in enumerate(listed, 1):
        if LayoutFile(name.strip(), "").is_python:
            raise top.error(
                f"layouts[{place}]",
                Text(
                    "a site file never runs code; give a Python file with --layout",
                    "现场配置文件不会运行代码；Python文件请用--layout给出",
                ),
            )
        path = _beside(top, f"layouts[{place}]", name)
        paths.setdefault(os.path.realpath(path), path)
    return tuple(map(LayoutFile.read, paths.values()))


def _read_ports(top: Settings, has_layouts: bool) -> dict[tuple[Transport, int], PortMap]:
    ports: dict[tuple[Transport, int], PortMap] = {}
    for entry in top.tables("ports"):
        port_map = _read_port_map(entry, has_layouts)
        transports = _read_transports(entry, port_map)
        if not (numbers := entry.integers("port", low=1, high=65535)):
            problem = Text("missing; give a port number or a list of them", "缺少此项；请给出端口号或端口号列表")
            raise entry.error("port", problem)
        for number, transport in product(numbers, transports):
            if ports.setdefault((transport, number), port_map) is not port_map:
                name = transport.upper()
                raise entry.error(
                    "port", Text(f"{name} port {number} is mapped twice", f"{name}端口{number}被重复指定")
                )
    return ports


def _read_port_map(entry: Settings, has_layouts: bool) -> PortMap:
    entry.only("port", "transport", "codec", "prefix", "options")
    # A project's own layouts are codecs too, and `own_codecs` checks their names.
    codec = fold_name(entry.text("codec")) if has_layouts or LAYOUTS else entry.choice("codec", family_names())
    port_map = PortMap(codec, entry.integer("prefix", 0, low=0, high=65535), entry.table("options").raw)
    if port_map.options.keys() & {"kmac", "ksmac"}:
        problem = Text(
            "a key belongs under [keys] or in a [[links]] entry, not in a port's options",
            "密钥应写在[keys]下或[[links]]项中，不能写在端口的options中",
        )
        raise entry.error("options", problem)
    return port_map


def _read_transports(entry: Settings, port_map: PortMap) -> tuple[Transport, ...]:
    transport = entry.choice("transport", TRANSPORTS, "udp" if port_map.prefix else None)
    if port_map.prefix and transport == "tcp":
        problem = Text(
            "is for UDP only, since a TCP stream has no datagrams to count from",
            "仅适用于UDP：前缀从数据报的开头算起，而TCP流不分数据报",
        )
        raise entry.error("prefix", problem)
    return tuple(each for each in TRANSPORTS if transport in (None, each))


def _read_timers(table: Settings) -> dict[str, float]:
    return {name: table.number(name, low=0.001, high=86400, unit="s") for name in table.only(*TIMERS)}
