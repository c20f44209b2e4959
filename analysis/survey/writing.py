"""A survey as the text of a site file. Only what cannot change a verdict is set; the rest is offered in comments."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from railgram.analysis.survey.devices import Seen, in_order
from railgram.analysis.survey.surveying import Survey
from railgram.captures.device_names import renamed
from railgram.captures.devices import DEVICE_KINDS, RSSP2_ID_MASK, Device
from railgram.schema.wording import json_text
from railgram.support.escaping import printable
from railgram.support.findings import InputError, Language, Text
from railgram.support.outputs import is_untouched, sealed, text_output
from railgram.support.typed_text import fold_name
from railgram.support.userfiles import FilePath

_SEAL, _NAMED_SEAL = "# railgram site init: ", "# railgram site init --names: "
_DIGITS = {"device": 8, "rssp1_address": 4, "rssp2_id": 6}
_MOST_PORTS = 40
_EDITED = Text(
    "it has been edited, or is not from site init, so it is kept; give another name, or --force to replace it",
    "该文件已被修改，或不是由site init生成的，因此未覆盖；请换一个文件名，或加--force覆盖",
)
_HAS_NAMES = Text(
    "it has names from a table, so it is kept; give --names again, or --force to replace it",
    "该文件含有取自名称表的设备名，因此未覆盖；请再次给出--names，或加--force覆盖",
)
_OPENING = Text(
    "The site file for {sources}.\n"
    "Give each device the name that you know it by, and then add --site and this file to any command.\n"
    "A setting after # is not in force. Remove the # to use it.",
    "{sources} 的现场配置文件。\n"
    "请把各设备的名称改为现场使用的名称，之后在任何命令后加上 --site 和本文件即可。\n"
    "以 # 开头的设置未生效，去掉 # 即可启用。",
)
_TOP = Text(
    '# name = "Line 1"\n'
    '# names = "devices.csv"    # a table of device names, in CSV or a workbook\n'
    '# map = "sections.csv"     # the on-board map, or a table of sections',
    '# name = "1号线"\n'
    '# names = "devices.csv"    # 设备名称表，CSV或工作簿\n'
    '# map = "sections.csv"     # 车载电子地图，或区段表',
)
_PROFILE = Text(
    "The traffic shows this profile. Set it to have packets of the other one reported as faults.",
    "从通信内容推断出的协议配置。启用后，不符合该配置的消息包会报告为故障。",
)
_OTHER_PROFILES = Text("These links show the other profile.", "以下链路使用另一种协议配置。")
_DEVICES = Text(
    "Devices. Add name_zh for a second name, which --lang zh shows.",
    "设备。如需中英文两个名称，可另加 name_zh，使用 --lang zh 时显示。",
)
_UNIT = Text("unit {unit} sends from {addresses}", "{unit}机的发送地址：{addresses}")
_DOUBTFUL = Text("something else in the capture uses this number too", "抓包文件中另有设备使用该编号")
_NETWORKS = Text("Networks, by where frames come from. You may rename them.", "网络，按帧的来源区分。可以改名。")
_MISFIT = Text(
    "Networks. They are not set, since these subnets do not sort the frames of every link as its traffic does.",
    "网络。按这些子网划分与部分链路的实际情况不符，因此未启用。",
)
_PORTS = Text(
    "Ports. Protocols are found by content on any port. An entry forces a codec on all that its ports carry.",
    "端口。协议按内容识别，与端口无关。启用某一项后，这些端口上的所有数据都按该协议解码。",
)
_MORE_PORTS = Text("and {count} more", "另有{count}个")
_UNKNOWN = Text("No known protocol was found on these ports: {ports}", "以下端口上没有发现已知协议：{ports}")
_CLOSING = Text(
    "Sections' names, timers and the RSSP-II key cannot be seen in a capture. These lines are examples.\n"
    '[sections]\n0x1001 = "T101"\n[timers]\nzc_vobc_timeout = 6    # seconds\n[keys]\nkmac = "48 hex digits"',
    "区段名称、定时器和RSSP-II密钥无法从抓包文件得知。以下为示例。\n"
    '[sections]\n0x1001 = "T101"\n[timers]\nzc_vobc_timeout = 6    # 秒\n[keys]\nkmac = "48位十六进制数"',
)


def refuse_edited(path: FilePath, *, named: bool) -> None:
    """Names from a table give way only to names from a table."""
    if not os.path.isfile(path) or is_untouched(path, "", _SEAL):
        return
    if not is_untouched(path, "", _NAMED_SEAL):
        raise InputError(_EDITED.at(os.fspath(path)))
    if not named:
        raise InputError(_HAS_NAMES.at(os.fspath(path)))


def write_site(path: FilePath, lines: Iterable[str], inputs: Sequence[FilePath], *, force: bool, named: bool) -> None:
    """Its last line is a checksum, by which a later run knows whether someone has edited it."""
    with text_output(path, inputs) as file:
        file.write(sealed("\n".join(lines) + "\n", _NAMED_SEAL if named else _SEAL))
        if not force:
            refuse_edited(path, named=named)


class Draft:
    def __init__(self, survey: Survey, listed: Sequence[Device], lang: Language) -> None:
        """`listed` are the devices of a table of names."""
        self._survey, self._lang = survey, lang
        found = [seen.device for seen in survey.devices]
        self.devices, self.unused = renamed(found, listed)
        self.named = len(listed) - len(self.unused)
        # A name from the table may be what another device has been called so far.
        taken = {fold_name(name) for each in set(listed) - set(self.unused) for name in (each.name, each.name_zh)}
        for place, (before, after) in enumerate(zip(found, self.devices, strict=True)):
            if before is after and fold_name(after.name) in taken:
                self.devices[place] = replace(after, name=f"{after.name} #{place + 1}")

    def lines(self, sources: Sequence[str]) -> Iterator[str]:
        yield from self._comment(_OPENING.filled(sources=printable(", ".join(sources)[:200])))
        yield from ("", "format = 1", *_TOP.say(self._lang).split("\n"))
        usual = next((profile for profile, _ in Counter(self._survey.profiles.values()).most_common(1)), None)
        if usual:
            yield from ("", *self._comment(_PROFILE), f'# profile = "{usual}"')
        yield from ("", *self._comment(_DEVICES))
        for seen, device in zip(self._survey.devices, self.devices, strict=True):
            yield from ("", *self._device(seen, device))
        yield from self._networks()
        yield from self._ports()
        if others := {ends: profile for ends, profile in self._survey.profiles.items() if profile != usual}:
            yield from ("", *self._comment(_OTHER_PROFILES))
        for (one, other), profile in others.items():
            yield from ("# [[links]]", f"# between = [0x{one:08X}, 0x{other:08X}]", f'# profile = "{profile}"')
        yield from ("", *self._comment(_CLOSING))

    def _comment(self, text: Text) -> list[str]:
        return [f"# {line}" for line in text.say(self._lang).split("\n")]

    def _device(self, seen: Seen, device: Device) -> Iterator[str]:
        yield f"[[devices]]    # {printable(', '.join(sorted(seen.protocols)))}"
        yield f"name = {_quoted(device.name)}"
        yield from [f"name_zh = {_quoted(device.name_zh)}"] * bool(device.name_zh)
        yield from [f"role = {_quoted(device.role)}"] * bool(device.role)
        for kind, number in seen.numbers.items():
            line = f"{DEVICE_KINDS[kind]} = 0x{number:0{_DIGITS[kind]}X}"
            if kind in seen.doubtful:
                yield f"# {line}    # {_DOUBTFUL.say(self._lang)}"
            elif kind != "rssp2_id" or seen.doubtful or number != seen.numbers.get("device", -1) & RSSP2_ID_MASK:
                yield line
        yield from [f"addresses = {json_text(in_order(seen.addresses))}"] * bool(seen.addresses)
        for unit, addresses in sorted(seen.units.items()):
            yield from self._comment(_UNIT.filled(unit=unit, addresses=", ".join(in_order(addresses)) or "-"))

    def _networks(self) -> Iterator[str]:
        key, values, fits = self._survey.networks
        if values:
            yield from ("", *self._comment(_NETWORKS if fits else _MISFIT))
            names = {name: name if name.isascii() and name.isalnum() else _quoted(name) for name in values}
            lines = ["[networks]", *(f"{names[name]} = {{ {key} = {json_text(own)} }}" for name, own in values.items())]
            yield from (line if fits else f"# {line}" for line in lines)

    def _ports(self) -> Iterator[str]:
        if self._survey.ports:
            yield from ("", *self._comment(_PORTS))
        for (codec, transport), ports in self._survey.ports.items():
            more = _MORE_PORTS.filled(count=len(ports) - _MOST_PORTS).say(self._lang)
            yield "# [[ports]]"
            yield f"# port = {ports[:_MOST_PORTS]}" + f"    # {more}" * (len(ports) > _MOST_PORTS)
            yield from (f'# transport = "{transport}"', f"# codec = {_quoted(codec)}")
        if unknown := [f"{transport.upper()} {port}" for transport, port in self._survey.unknown_ports]:
            yield from ("", *self._comment(_UNKNOWN.filled(ports=", ".join(unknown))))


def _quoted(text: str) -> str:
    """As a TOML string, which unlike JSON has no pairs of surrogates."""
    return '"' + "".join(c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08X}" for c in text) + '"'
