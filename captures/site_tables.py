"""The entries of a site file, and a reader for each of its tables. `site.Site` puts them together."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network
from itertools import product
from typing import Any, Literal, NamedTuple, TypeVar

from railgram.captures.devices import RSSP2_ID_MASK, Device
from railgram.captures.registry import LAYOUTS, family_names, signalling
from railgram.protocols.profile_names import PROFILES
from railgram.schema.summaries import bit_kind
from railgram.support.findings import InputError, Text
from railgram.support.local_time import parse_zone
from railgram.support.settings import Settings
from railgram.support.typed_text import AS_ASCII, fold_name
from railgram.support.typed_values import UnclearValueError, to_id, to_integer
from railgram.support.userfiles import FilePath, display_name, read_text

Transport = Literal["udp", "tcp"]
_Value = TypeVar("_Value")
_EndReader = Callable[[Settings, str, object], Device]

TRANSPORTS: tuple[Transport, ...] = ("udp", "tcp")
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


def _parse_each(entry: Settings, key: str, parse: Callable[[str], _Value], wanted: Text) -> tuple[_Value, ...]:
    texts, parsed = entry.texts(key), []
    with suppress(ValueError):  # its message shows the value
        for text in texts:
            parsed.append(parse(text.translate(AS_ASCII).strip()))
    if len(parsed) < len(texts):
        raise entry.error(f"{key}[{len(parsed) + 1}]", Text(f"must be {wanted.en}", f"应为{wanted.zh}"))
    return tuple(parsed)


def read_id(table: Settings, key: str, value: object) -> int | None:
    """For a place where something else than an id may stand, so that the caller words the refusal."""
    if to_integer(value) is None and not str(value)[:1].isdigit():
        return None
    try:
        number = to_id(value, 32)
    except UnclearValueError as error:
        raise table.error(key, error.text) from None
    return number if number is not None and 0 <= number <= _ID_MAX else None


def read_timezone(top: Settings) -> str | None:
    if (name := top.text("timezone", None)) is not None:
        try:
            parse_zone(name)
        except InputError as error:
            raise top.error("timezone", error.text) from None
    return name


def read_device(entry: Settings) -> Device:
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


def with_listed_names(devices: list[tuple[Device, Settings]], path: str) -> list[tuple[Device, Settings]]:
    from railgram.captures.device_names import read_device_names, renamed

    own, others = renamed([device for device, _ in devices], read_device_names(path))
    entries = [entry for _, entry in devices] + [Settings({}, path, device.name) for device in others]
    return list(zip([*own, *others], entries, strict=True))


def read_sections(table: Settings) -> dict[int, Text]:
    sections: dict[int, Text] = {}
    for key in table:
        if (section_id := read_id(table, key, key)) is None:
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


def read_bit_names(tables: Settings) -> dict[str, dict[int, Text]]:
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


def read_network(networks: Settings, name: str) -> Network:
    entry = networks.table(name).only("subnets", "vlans", "interfaces")
    subnets = _parse_each(entry, "subnets", lambda text: ip_network(text, strict=False), _A_SUBNET)
    vlans, interfaces = entry.integers("vlans", low=1, high=4095), entry.integers("interfaces", low=0)
    if not (subnets or vlans or interfaces):
        raise entry.error("", Text("give subnets, vlans or interfaces", "请给出subnets、vlans或interfaces"))
    return Network(name, subnets, tuple(vlans), tuple(interfaces))


def beside(top: Settings, key: str, name: str) -> str:
    """The path of a file that the site file names."""
    path = os.path.join(os.path.dirname(str(top.source)), name.strip().replace("\\", "/"))
    if not os.path.isfile(path):
        raise top.error(key, Text(f"there is no file {path[:300]}", f"没有文件{path[:300]}"))
    return path


def read_layout_files(top: Settings, given: Iterable[FilePath]) -> tuple[LayoutFile, ...]:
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
        path = beside(top, f"layouts[{place}]", name)
        paths.setdefault(os.path.realpath(path), path)
    return tuple(map(LayoutFile.read, paths.values()))


def read_ports(top: Settings, has_layouts: bool) -> dict[tuple[Transport, int], PortMap]:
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


def read_timers(table: Settings) -> dict[str, float]:
    return {name: table.number(name, low=0.001, high=86400, unit="s") for name in table.only(*TIMERS)}


def read_link(entry: Settings, read_end: _EndReader, kmac: bytes | None) -> Link:
    entry.only("between", "profile", "timers", "initiator", *_KEY_NAMES)
    ends = [read_end(entry, "between", value) for value in entry.values("between")]
    if len(ends) != 2 or ends[0] == ends[1]:
        raise entry.error(
            "between",
            Text('must name two devices, such as ["ZC 1", "Train 12"]', '应给出两个设备，例如["ZC 1", "Train 12"]'),
        )
    keys = _read_keys(entry, ends, read_end, kmac) if any(key in entry for key in (*_KEY_NAMES, "initiator")) else None
    profile = entry.choice("profile", PROFILES, None)
    timers = entry.table("timers")
    if "mss_silence" in timers:
        raise timers.error(
            "mss_silence", Text("holds for the whole site; put it in [timers]", "对全线生效，请写在[timers]中")
        )
    return Link((ends[0], ends[1]), profile, keys, read_timers(timers))


def _read_keys(entry: Settings, ends: list[Device], read_end: _EndReader, kmac: bytes | None) -> Keys:
    keys = Keys(
        entry.hex_bytes("kmac", kmac, size=24),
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
    initiator = read_end(entry, "initiator", entry.raw["initiator"]) if "initiator" in entry else None
    if initiator is None or initiator not in ends:
        raise entry.error(
            "initiator",
            Text("must say which of the two devices opened the connection", "应指明两个设备中哪一个发起连接"),
        )
    return replace(keys, initiator_id=initiator.rssp2_id, responder_id=ends[ends[0] == initiator].rssp2_id)
