"""The site file that names what is in a simulated capture."""

import json

from railgram.harness.points import NETWORKS
from railgram.harness.scenario import Scenario
from railgram.harness.simulator.maintenance import BRAKE_CAUSES, DEVICE_FAULTS
from railgram.harness.simulator.network import SUBNETS, address
from railgram.support.findings import Language, Text

_HEAD = Text(
    "# Names for a simulated capture: give this file to --site.\n"
    "# It holds no key. To have MACs verified, add a [keys] table with the scenario's kmac.\n"
    'format = 1\nname = "Simulated line"\n',
    "# 仿真抓包文件中各设备和区段的名称：请用--site指定此文件。\n"
    "# 其中不含密钥。如需校验MAC，请添加[keys]表并写入场景的kmac。\n"
    'format = 1\nname = "仿真线路"\n',
)


def _maintenance_lines() -> list[str]:
    lines = []
    for field, names in (("emergency_brake_causes", BRAKE_CAUSES), ("device_faults", DEVICE_FAULTS)):
        lines += ["", f"[bit_names.{field}]"]
        lines += [f'{bit} = {{ name = "{en}", name_zh = "{zh}" }}' for bit, (en, zh) in enumerate(names.values())]
    return lines


def site_text(scenario: Scenario, map_name: str = "", lang: Language = "en") -> str:
    lines = [_HEAD.say(lang) + f'profile = "{scenario.plan.profile}"']
    if map_name and map_name.isprintable():
        lines.append(f"map = {json.dumps(map_name, ensure_ascii=False)}")
    lines += ["", "[networks]"]
    lines += [f'{name} = {{ subnets = ["{subnet}0/24"] }}' for name, subnet in zip(NETWORKS, SUBNETS, strict=True)]
    if scenario.wiring.timers:
        lines += ["", "[timers]", *(f"{name} = {seconds}" for name, seconds in scenario.wiring.timers.items())]
    for device in scenario.plan.devices:
        lines += ["", "[[devices]]", f'name = "{device.name}"', f'name_zh = "{device.name_zh}"']
        lines += [f'role = "{device.kind}"', f"id = 0x{device.id:08X}"]
        if device.kind in ("ZC", "CI"):
            lines.append(f"rssp1_address = 0x{scenario.wiring.rssp1_node(device).address:04X}")
        units = range(scenario.plan.units(device))
        addresses = (f'"{address(device, network, unit)}"' for unit in units for network in range(len(NETWORKS)))
        lines.append(f"addresses = [{', '.join(addresses)}]")
    lines += _maintenance_lines() if scenario.maintenance else []
    lines += ["", "[sections]"]
    for section, (name, name_zh) in scenario.plan.track.section_names().items():
        names = f'"{name}"' if name == name_zh else f'{{ name = "{name}", name_zh = "{name_zh}" }}'
        lines.append(f"0x{section:04X} = {names}")
    return "\n".join(lines) + "\n"
