"""`railgram peer`."""

from typing import Any

import click

from railgram.cli import declare
from railgram.cli.commands._bench import BenchOptions, bench_options
from railgram.harness.live.addresses import peer_addresses, pick_device
from railgram.harness.live.bench import Bench
from railgram.harness.scenario import Scenario
from railgram.support.findings import Text

_ADDRESSES = "[DEVICE=]ADDRESS[,ADDRESS]"


@declare.command(
    "peer",
    help=Text(
        "Stand in for a ZC, train, CI or ATS, and print what it sends and receives.\n\n"
        "ROLE is zc, vobc, ci or ats, or one device of the scenario's line, such as zc2 or train3. An ADDRESS is "
        "HOST:PORT or just PORT; two of them are networks A and B. It runs until Ctrl-C or --duration.\n\n"
        "Run the examples in two terminals.",
        "模拟ZC、列车、CI或ATS，并显示它收发的内容。\n\n"
        "ROLE为zc、vobc、ci或ats，也可以是场景线路中的某个设备，如zc2或train3。ADDRESS写作HOST:PORT或只写PORT；"
        "给出两个时分别对应A网和B网。一直运行到按下Ctrl-C或达到--duration。\n\n"
        "示例中的两条命令请在两个终端中分别运行。",
    ),
    examples=["railgram peer zc --listen 20001,20011", "railgram peer vobc --connect ZC=20001,20011"],
)
@click.argument("role")
@declare.option(
    "--listen",
    multiple=True,
    metavar=_ADDRESSES,
    help=Text("Where trains, or else that neighbour, reach us.", "列车或指定的相邻设备连接我方所用的地址。"),
)
@declare.option(
    "--connect",
    multiple=True,
    metavar=_ADDRESSES,
    help=Text("Where that device is. For a train, by default ZC 1.", "该设备的地址。模拟列车时默认指ZC 1。"),
)
@bench_options
def command(
    role: str,
    listen: tuple[str, ...],
    connect: tuple[str, ...],
    **given: Any,
) -> None:
    options = BenchOptions(**given)
    line = Scenario.load(options.scenario, **({"profile": options.profile} if options.profile else {}))
    device = pick_device(role, line.plan.devices)
    addresses = peer_addresses(device, line.plan.devices, listen, connect, allow_remote=options.allow_remote)
    options.run(Bench.for_device(line, device, addresses, options.journal(line.plan)))
