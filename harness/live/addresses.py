"""Where a live device listens and what it connects to. Every address passes the loopback guard here, first of all."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

from railgram.harness.line.devices import Device, interface_between
from railgram.harness.loopback import Address, checked_address
from railgram.harness.points import NETWORKS
from railgram.support.findings import SEMICOLON, InputError, Text
from railgram.support.typed_text import AS_ASCII
from railgram.support.userfiles import did_you_mean


@dataclass(frozen=True)
class Addresses:
    """Each list holds one address for each network in use."""

    allow_remote: bool
    for_trains: list[Address] = field(default_factory=list)
    listen: dict[Device, list[Address]] = field(default_factory=dict)
    connect: dict[Device, list[Address]] = field(default_factory=dict)
    shunned: Collection[str] = ()
    """Hosts that get no answer if they call."""


def read_addresses(text: str, *, allow_remote: bool, listen: bool) -> list[Address]:
    parts = text.translate(AS_ASCII).split(",")
    if len(parts) > len(NETWORKS):
        raise InputError(
            Text(
                f"{text!r}: give one address, or two for networks A and B",
                f"{text!r}：请给出一个地址，或A、B两网各一个",
            )
        )
    return [checked_address(part, allow_remote=allow_remote, listen=listen) for part in parts]


def pick_device(name: str, devices: Sequence[Device]) -> Device:
    """The name of a kind alone stands for the first of that kind."""
    for device in devices:
        if device.answers_to(name):
            return device
    problem = Text(
        f"{name!r} is not a device that fits here, on the line of this --scenario",
        f"在此--scenario的线路上，{name!r}不是此处可用的设备",
    )
    raise InputError(problem.then(SEMICOLON, did_you_mean(name, [device.name for device in devices])))


def peer_addresses(
    device: Device, devices: Sequence[Device], listen: Iterable[str], connect: Iterable[str], *, allow_remote: bool
) -> Addresses:
    """From `[DEVICE=]ADDRESS[,ADDRESS]` texts."""
    addresses = Addresses(allow_remote)
    is_train = device.kind == "VOBC"
    peers = [peer for peer in devices if interface_between(device, peer) and peer.kind != "VOBC"]
    for option, texts, table in (("--listen", listen, addresses.listen), ("--connect", connect, addresses.connect)):
        for text in texts:
            name, _, places = text.translate(AS_ASCII).rpartition("=")
            found = read_addresses(places, allow_remote=allow_remote, listen=option == "--listen")
            if is_train and option == "--listen":
                raise InputError(
                    Text(
                        "a train opens its own connections and listens for none; use --connect ZC=ADDRESS",
                        "列车主动发起连接，不监听端口；请用--connect ZC=ADDRESS",
                    )
                )
            if not name and option == "--listen" and not addresses.for_trains:
                addresses.for_trains.extend(found)
            elif not name and not is_train:
                raise InputError(
                    Text(
                        f"{option} {text}: say which neighbour this is for, as in {device.kind}2={places}",
                        f"{option} {text}：请指明对应哪个相邻设备，例如{device.kind}2={places}",
                    )
                )
            elif table.setdefault(pick_device(name or "ZC", peers), found) is not found:
                raise InputError(Text(f"{option} names {name or 'ZC'} twice", f"{option}两次指定了{name or 'ZC'}"))
    if not (addresses.for_trains or addresses.listen or addresses.connect):
        needed = "--connect ZC=ADDRESS" if is_train else "--listen ADDRESS"
        raise InputError(Text(f"{device.name} needs {needed}", f"{device.name}需要{needed}"))
    check_pairs(device, addresses)
    return addresses


def check_pairs(device: Device, addresses: Addresses) -> None:
    for peer in {**addresses.listen, **addresses.connect}:
        is_rssp1 = peer.kind == device.kind != "ATS"
        if is_rssp1 and len(addresses.listen.get(peer, ())) != len(addresses.connect.get(peer, ())):
            raise InputError(
                Text(
                    f"RSSP-I to {peer.name} needs --listen and --connect, with as many addresses in each",
                    f"与{peer.name}的RSSP-I通信需要--listen和--connect，且两者的地址数相同",
                )
            )
