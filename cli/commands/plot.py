"""`railgram plot`."""

import os
import sys
from functools import partial

import click

from railgram.cli import declare
from railgram.cli.inputs import Inputs, reading_options, where_option
from railgram.cli.terminal import warn
from railgram.support.findings import Text


@declare.command(
    "plot",
    help=Text(
        "Draw fields over time, with the findings of check marked.\n\n"
        "INPUT is a capture, or a log with times. Each sender gets a line. A list of samples, such as a switch's "
        "current, is drawn as curves.",
        "绘制字段随时间的变化，并标出check发现的问题。\n\n"
        "INPUT是抓包文件或带时间的日志。每个发送方一条线。道岔电流等采样序列绘为曲线。",
    ),
    examples=[
        "railgram plot line.pcapng --field speed --field emergency_brake_state --output speed.png",
        'railgram plot line.pcapng --field "switch_state[0x1001]" --device 0x01010001 --output switch.html',
        'railgram plot bench.pcapng --field "payload[0].7" --where "time = 08:14..08:15" --output bit.svg',
        "railgram plot monitor.pcapng --field switch_current --output throws.png",
    ],
)
@click.argument("sources", metavar="INPUT...", nargs=-1)
@declare.option(
    "--field",
    "fields",
    metavar="NAME",
    multiple=True,
    required=True,
    help=Text(
        "What to draw, such as speed, train_position.speed, switch_state[ID] or payload[0].7. Repeatable.",
        "要绘制的字段，例如speed、train_position.speed、switch_state[编号]或payload[0].7。可多次给出。",
    ),
)
@declare.option(
    "--output",
    "-o",
    metavar="FILE",
    required=True,
    help=Text("A .png, .svg, .pdf or .html file.", "输出文件：.png、.svg、.pdf或.html。"),
)
@declare.option(
    "--device",
    "devices",
    metavar="NAME",
    multiple=True,
    help=Text(
        "Only what this device sends or receives: its name in the site file, its id or its address. Repeatable.",
        "只绘制该设备收发的内容：可写现场配置文件中的名称、设备编号或地址。可多次给出。",
    ),
)
@where_option
@reading_options
def command(
    sources: tuple[str, ...], fields: tuple[str, ...], output: str, devices: tuple[str, ...], inputs: Inputs
) -> None:
    from railgram.analysis.plot.running import plot
    from railgram.analysis.plot.saving import FORMATS, save
    from railgram.analysis.where import device_conditions
    from railgram.support.outputs import refuse_held, refuse_input
    from railgram.support.pictures import picture_format

    picture_format(output, FORMATS)
    refuse_input(output, protected := inputs.protected(sources))
    refuse_held(output)
    inputs.conditions = (*inputs.conditions, *device_conditions(devices))
    inputs.fit_map(sources)
    where, reading = inputs.filter(sources), inputs.open(sources)
    drawn = plot(reading, fields, inputs.lang, where=where, watched=partial(inputs.watched, reading, where=where))
    for omission in drawn.omissions:
        warn(omission)
    save(drawn, ", ".join(map(os.path.basename, sources or inputs.interfaces)), output, protected, inputs.lang, warn)
    sys.exit(int(drawn.has_error))
