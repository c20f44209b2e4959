"""`railgram site`."""

import os
import sys

import click

from railgram.cli import declare
from railgram.cli.inputs import Inputs, reading_options
from railgram.cli.printing import print_toml
from railgram.cli.terminal import warn
from railgram.support.findings import COMMA, Text

_WRITTEN = Text("{path} is written. Devices in it: {count}", "已写入{path}，共{count}台设备")
_NAMED = Text("devices named from the table: {named} of {count}", "按名称表命名的设备：{named}台，共{count}台")
_UNUSED = Text(
    "rows that fit no one device of the capture: {names}", "以下各行未能对应到抓包文件中的某一台设备：{names}"
)
_MOST_LISTED = 10


@declare.group(
    "site",
    help=Text("Make a site file.", "生成现场配置文件。"),
    examples=["railgram site init line.pcapng --output line.toml"],
)
def command() -> None:
    pass


@command.subcommand(
    "init",
    help=Text(
        "Write a site file with the devices, units, networks, ports and profiles of a capture, for you to name.\n\n"
        "As it is written, it changes no verdict of check, and it holds no key.",
        "根据抓包文件生成现场配置文件，列出设备、主备机、网络、端口和协议配置，供用户命名。\n\n"
        "生成的文件不会改变check的结论，也不含密钥。",
    ),
    examples=[
        "railgram site init line.pcapng --output line.toml",
        "railgram site init line.pcapng --names devices.xlsx --output line.toml --lang zh",
    ],
)
@click.argument("captures", metavar="CAPTURE...", nargs=-1)
@declare.option(
    "--output",
    "-o",
    metavar="FILE",
    help=Text("The file to write. Without it, the text is printed.", "要写入的文件。不指定时写到标准输出。"),
)
@declare.option(
    "--names",
    metavar="FILE",
    help=Text(
        "A table of names with ids or addresses, in CSV or a workbook.",
        "设备名称表（CSV或工作簿），含名称及编号或地址。",
    ),
)
@declare.option(
    "--force", is_flag=True, help=Text("Replace the file even if it has been edited.", "即使文件已被修改，也将其覆盖。")
)
@reading_options
def init(captures: tuple[str, ...], output: str | None, names: str | None, force: bool, inputs: Inputs) -> None:
    from railgram.analysis.survey.surveying import survey
    from railgram.analysis.survey.writing import Draft, refuse_edited, write_site
    from railgram.captures.device_names import read_device_names
    from railgram.support.outputs import refuse_input

    protected = [*inputs.protected(captures), *filter(None, [names])]
    if output := None if output == "-" else output:
        refuse_input(output, protected)
        if not force:
            refuse_edited(output, named=bool(names))
    listed = read_device_names(names, warn) if names else []
    reading = inputs.open(captures)
    surveyed = survey(reading, inputs.watched(reading, reading.batches(ahead=True)), inputs.lang)
    draft = Draft(surveyed, listed, inputs.lang)
    if status := inputs.status(reading, failed=False):
        sys.exit(status)
    lines = draft.lines([os.path.basename(each) for each in captures or inputs.interfaces])
    if output:
        write_site(output, lines, protected, force=force, named=bool(names))
        warn(_WRITTEN.filled(path=output, count=len(draft.devices)))
    else:
        print_toml(lines)
    if names:
        warn(_NAMED.filled(named=draft.named, count=len(draft.devices)))
    if unused := [device.name for device in draft.unused]:
        warn(_UNUSED.filled(names=COMMA.join(unused[:_MOST_LISTED] + ["..."] * (len(unused) > _MOST_LISTED))))
