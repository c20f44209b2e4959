"""The devices of a line, and which of them talk to each other."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

from railgram.support.findings import SEMICOLON, Text
from railgram.support.settings import Settings
from railgram.support.typed_text import fold_name
from railgram.support.userfiles import did_you_mean

Kind = Literal["ZC", "VOBC", "CI", "ATS"]
KINDS: tuple[Kind, ...] = get_args(Kind)

INTERFACES: dict[str, tuple[Kind, Kind]] = {
    "zc-vobc": ("ZC", "VOBC"),
    "ats-vobc": ("ATS", "VOBC"),
    "vobc-ci": ("VOBC", "CI"),
    "zc-zc": ("ZC", "ZC"),
    "ci-ci": ("CI", "CI"),
    "ats-ats": ("ATS", "ATS"),
}
_INTERFACE_OF = {pair: name for name, ends in INTERFACES.items() for pair in (ends, ends[::-1])}

# The top byte of an id is the RSSP-II equipment type (T/CAMET 04010.3 table 20). But DBJ50 table 7.1.4-1 wants 3
# there for an ATS. The next byte keeps the 24-bit RSSP-II ids apart.
_ID_BASES = {"ZC": 0x0101_0000, "VOBC": 0x0202_0000, "CI": 0x0606_0000, "ATS": 0x0304_0000}
_NAMES = {"ZC": ("ZC", "区域控制器"), "VOBC": ("Train", "列车"), "CI": ("CI", "联锁"), "ATS": ("ATS", "ATS")}


@dataclass(frozen=True, slots=True, eq=False)
class Device:
    """Each exists once, in the plan, and is compared by identity."""

    kind: Kind
    number: int
    """From 1. ZC n and CI n have zone n - 1, and ATS n has line n."""
    id: int

    @property
    def name(self) -> str:
        return f"{_NAMES[self.kind][0]} {self.number}"

    @property
    def name_zh(self) -> str:
        return f"{_NAMES[self.kind][1]}{self.number}"

    def answers_to(self, name: str) -> bool:
        """Its own name or its kind's, in any case and spacing: `ZC 1`, `zc1`, `train`, `VOBC 3`."""
        words = (self.kind, *_NAMES[self.kind])
        return fold_name(name) in {fold_name(f"{word}{number}") for word in words for number in ("", self.number)}


def usual_device(kind: Kind, number: int) -> Device:
    return Device(kind, number, _ID_BASES[kind] + number)


def interface_of(one: Device, other: Device) -> str:
    """For two devices that are known to have a link."""
    return _INTERFACE_OF[one.kind, other.kind]


def interface_between(one: Device, other: Device) -> str | None:
    """None if the two have no link. Wayside devices of one kind talk to their neighbours only."""
    if one.kind == other.kind and abs(one.number - other.number) != 1:
        return None
    return _INTERFACE_OF.get((one.kind, other.kind))


def named_device(settings: Settings, key: str, name: str, devices: Sequence[Device]) -> Device:
    device, *others = named_devices(settings, key, name, devices)
    if others:
        raise settings.error(key, Text(f"name one device, such as {device.name}", f"请指定一个设备，例如{device.name}"))
    return device


def named_devices(settings: Settings, key: str, name: str, devices: Sequence[Device]) -> list[Device]:
    """The devices that a name in a scenario stands for; at least one."""
    if found := [device for device in devices if device.answers_to(name)]:
        return found
    raise settings.error(
        key,
        Text("the line has no such device", "线路上没有这个设备").then(
            SEMICOLON, did_you_mean(name, [device.name for device in devices])
        ),
    )
