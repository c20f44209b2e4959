"""The devices at the ends of a capture's links, as a site file lists them."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from ipaddress import ip_address

from railgram.analysis.links.link import DESTINATION, SOURCE, Link
from railgram.captures.devices import RSSP2_ID_MASK, Device
from railgram.support.datagrams import is_ip
from railgram.support.findings import Language
from railgram.support.typed_text import fold_name

_MOST_ADDRESSES = 32


@dataclass(eq=False)
class Seen:
    """One device."""

    name: str
    role: str = ""
    numbers: dict[str, int] = field(default_factory=dict)
    """By the `kind` of the fields that hold them."""
    doubtful: set[str] = field(default_factory=set)
    """The kinds of those that something else in the capture goes by too, so that they must not be set."""
    addresses: set[str] = field(default_factory=set)
    units: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    """The addresses of each, where its frames name them."""
    protocols: set[str] = field(default_factory=set)

    @property
    def device(self) -> Device:
        numbers = self.numbers
        device_id = numbers.get("device")
        rssp2_id = numbers.get("rssp2_id", None if device_id is None else device_id & RSSP2_ID_MASK)
        rssp1_address = numbers.get("rssp1_address")
        return Device(self.name, "", self.role, device_id, rssp1_address, rssp2_id, in_order(self.addresses))


def in_order(addresses: Iterable[str]) -> tuple[str, ...]:
    return tuple(sorted(filter(is_ip, addresses), key=lambda text: ip_address(text).packed)[:_MOST_ADDRESSES])


def devices_of(
    links: Sequence[Link], intruders: Sequence[Link], hosts: dict[str, set[str]], lang: Language
) -> list[Seen]:
    """`hosts` are the addresses of frames that are on no link, with their protocols."""
    ends = [(link, end) for link in links for end in (SOURCE, DESTINATION)]
    ends.sort(key=lambda each: (not each[0].ids, not each[0].roles, not each[0].addresses))
    devices: list[Seen] = []
    known: dict[tuple[str, object], list[Seen]] = defaultdict(list)
    for link, end in ends:
        numbers, role = _numbers(link, end), link.roles[end] if link.roles else ""
        addresses = {address for flow in link.flows if is_ip(address := flow.addresses[end])}
        keys: Sequence[tuple[str, object]]
        keys = [*numbers.items()][:1] if numbers else [("address", address) for address in sorted(addresses)]
        fitting = (each for key in keys for each in known[key] if role in ("", each.role))
        if (device := next(fitting, None)) is None:
            if not keys:
                continue
            name = link.end_name(end, lang) if numbers or role or link.device(end) else in_order(addresses)[0]
            devices.append(device := Seen(name, role))
        for kind, number in numbers.items():
            if device.numbers.setdefault(kind, number) == number:
                known[kind, number] += [device] * (device not in known[kind, number])
            elif not known[kind, number]:
                # A site file gives a device one number of each kind, so a second needs an entry of its own.
                devices.append(Seen(f"{device.name} (0x{number:04X})", role, {kind: number}, protocols={link.title}))
                known[kind, number].append(devices[-1])
        for address in addresses - device.addresses:
            known["address", address].append(device)
        device.addresses |= addresses
        device.protocols.add(link.title)
        for unit, own in (each for network in link.networks for each in network.units.items() if end == SOURCE):
            device.units[unit] |= own
    others = [address for address in hosts if is_ip(address) and not known["address", address]]
    devices += [Seen(address, addresses={address}, protocols=hosts[address]) for address in others]

    # Were an intruder's source listed, `check` would take it for a device of the site.
    intruding = {key for link in intruders for key in _numbers(link, SOURCE).items() if key[0] != "device"}
    for device in devices:
        device.doubtful = {key[0] for key in device.numbers.items() if key in intruding or len(known[key]) > 1}
    return _told_apart(sorted(devices, key=_rank))


def _numbers(link: Link, end: int) -> dict[str, int]:
    numbers = {"device": link.ids[end]} if link.ids else {}
    return numbers | ({link.addresses.numbering.kind: link.addresses.ends[end]} if link.addresses else {})


def _rank(device: Seen) -> tuple[object, ...]:
    return not device.numbers, not device.role, device.role == "VOBC", device.role, *device.numbers.values()


def _told_apart(devices: list[Seen]) -> list[Seen]:
    """Names must be unique."""
    counts = Counter[str]()
    for place, device in enumerate(devices):
        counts[fold_name(device.name)] += 1
        if (count := counts[fold_name(device.name)]) > 1:
            devices[place] = replace(device, name=f"{device.name} #{count}")
    return devices
