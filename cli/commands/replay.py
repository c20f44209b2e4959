"""`railgram replay`."""

from typing import Any

import click

from railgram.captures import Site
from railgram.captures.io.gathering import input_files
from railgram.cli import declare
from railgram.cli.commands._bench import BenchOptions, bench_options
from railgram.cli.options import site_option
from railgram.cli.terminal import warn
from railgram.harness.live.addresses import read_addresses
from railgram.harness.live.recording import Pace, Recording
from railgram.harness.live.replay import Target, prepare_replay
from railgram.harness.scenario import Scenario
from railgram.support.findings import NOTHING, Text
from railgram.support.local_time import choose_zone, chosen_zone

_ADDRESSES = "ADDRESS[,ADDRESS]"


@declare.command(
    "replay",
    help=Text(
        "Play one side's recorded CBTC messages over a fresh safe connection.\n\n"
        "The messages, ids and versions are those of the capture; sequence numbers, echoes and the safety layer "
        "are new. An ADDRESS is HOST:PORT or just PORT, and is never one that the capture holds. RSSP-I (ZC-ZC, "
        "CI-CI) needs both --connect and --listen. The exit status is 1 if the peer stays silent.\n\n"
        "The example needs `railgram peer zc --listen 20001` running.",
        "通过新建的安全连接，回放一侧录下的CBTC消息。\n\n"
        "消息、ID和版本与抓包中的相同；序列号、回传字段和安全层都是新生成的。ADDRESS写作HOST:PORT或只写PORT，"
        "且不能是抓包中出现过的地址。RSSP-I（ZC-ZC、CI-CI）同时需要--connect和--listen。"
        "对端始终无响应时退出码为1。\n\n"
        "运行示例前，请先运行`railgram peer zc --listen 20001`。",
    ),
    examples=["railgram replay line.pcapng --from 0x02020001 --to 0x01010001 --connect 20001"],
)
@click.argument("capture")
@declare.option(
    "--from",
    "source",
    metavar="DEVICE",
    help=Text(
        "The side to play: an id, a site name, or zc, vobc, ci or ats.",
        "要回放的一侧：ID、现场配置文件中的名称，或zc、vobc、ci、ats。",
    ),
)
@declare.option(
    "--to",
    "destination",
    metavar="DEVICE",
    help=Text("Its peer in the capture, if it has several.", "它在抓包中有多个对端时，指定其中一个。"),
)
@declare.option(
    "--connect",
    metavar=_ADDRESSES,
    help=Text("Where the device under test is, on networks A and B.", "被测设备在A网和B网的地址。"),
)
@declare.option(
    "--listen", metavar=_ADDRESSES, help=Text("Where the device under test reaches us.", "被测设备连接我方所用的地址。")
)
@declare.option(
    "--speed",
    type=click.FloatRange(0.01, 100),
    default=1.0,
    help=Text("Times the recorded speed. Default: 1.", "回放速度为录制时的多少倍。默认为1。"),
)
@declare.option(
    "--wait",
    type=click.FloatRange(0, 1e9),
    default=30.0,
    metavar="SECONDS",
    help=Text("Give up on a silent peer. Default: 30.", "对端无响应这么久后放弃。默认为30。"),
)
@site_option
@bench_options
def command(
    capture: str,
    source: str | None,
    destination: str | None,
    connect: str | None,
    listen: str | None,
    speed: float,
    wait: float,
    site: str | None,
    **given: Any,
) -> None:
    options = BenchOptions(**given)
    if not (connect or listen):
        raise declare.UsageError(
            Text(
                "Give --connect ADDRESS, or --listen ADDRESS for a device that connects to us.",
                "请给出--connect ADDRESS；若由设备连接我方，则给出--listen ADDRESS。",
            )
        )
    theirs = read_addresses(connect, allow_remote=options.allow_remote, listen=False) if connect else []
    ours = read_addresses(listen, allow_remote=options.allow_remote, listen=True) if listen else []
    known = Site.load(site)
    choose_zone(chosen_zone() or known.timezone)
    recording = Recording(capture, known, options.profile)
    side = recording.find_side(source, destination)
    line = Scenario.load(options.scenario, profile=side.first.profile)
    target = Target(theirs, ours, options.allow_remote)
    bench, player = prepare_replay(recording, side, line, target, options.journal(line.plan), Pace(speed, wait))
    options.run(bench, *input_files([capture]), site or "", *known.files)
    silence = (
        Text(f"; gave up, since the peer was silent for {wait:g} s", f"；对端{wait:g} s无响应，已放弃")
        if player.gave_up
        else NOTHING
    )
    warn(Text(f"played {player.played:,} packets{silence.en}", f"已回放{player.played:,}个包{silence.zh}"))
    if player.gave_up or not player.played:
        raise SystemExit(1)
