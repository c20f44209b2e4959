"""`railgram simulate`."""

import sys

import click

from railgram.cli import declare
from railgram.cli.language import language, say
from railgram.cli.printing import print_text
from railgram.cli.terminal import progress, warn
from railgram.harness.scenario import Scenario, shipped, shipped_table, shipped_text
from railgram.harness.simulator.files import Written, simulate_to_files
from railgram.harness.simulator.run import simulate
from railgram.protocols.cbtc.profiles import PROFILES
from railgram.support.findings import COMMA, Text


def _listed(name: str) -> str:
    table = shipped_table(name)
    return f"{name:16}{say(Text(table['description'], table.get('description_zh', '')))}\n"


@declare.command(
    "simulate",
    help=Text(
        "Run a metro line in virtual time, with any faults, and write its traffic as a capture.\n\n"
        "SCENARIO is a TOML file, or the name of one that comes with railgram. Beside NAME.pcapng go "
        "NAME.site.toml, which names the devices and sections; NAME.map.bin, the on-board map; "
        "NAME.faults.json, which lists what was injected; and "
        "NAME.truth.json, which says why each train braked. A site file that you wrote or edited is kept. "
        "The same seed and language give the same bytes. Nothing is sent on any network.",
        "以虚拟时间仿真一条地铁线路，可注入故障，并把通信写成抓包文件。\n\n"
        "SCENARIO是TOML文件，或railgram自带场景的名称。NAME.pcapng旁边还会生成：NAME.site.toml，"
        "给出设备和区段的名称；NAME.map.bin，车载电子地图；NAME.faults.json，列出注入的故障；"
        "NAME.truth.json，说明每列车制动的原因。"
        "自己编写或修改过的现场配置文件会保留。种子和语言相同则输出完全相同。不会向任何网络发送数据。",
    ),
    examples=[
        "railgram simulate threats --output threats.pcapng",
        "railgram check threats.pcapng --site threats.site.toml",
    ],
)
@click.argument("scenario", required=False)
@declare.option(
    "--output",
    "-o",
    metavar="FILE.pcapng",
    help=Text("The capture; - for standard output.", "输出的抓包文件；-表示标准输出。"),
)
@declare.option("--seed", type=int, help=Text("Replaces the scenario's seed.", "替代场景中的种子。"))
@declare.option(
    "--duration", type=float, metavar="SECONDS", help=Text("Replaces the scenario's duration.", "替代场景中的时长。")
)
@declare.option("--trains", type=int, help=Text("Replaces the scenario's number of trains.", "替代场景中的列车数。"))
@declare.option(
    "--profile",
    type=click.Choice(PROFILES, case_sensitive=False),
    help=Text("Replaces the scenario's profile.", "替代场景中的协议配置。"),
)
@declare.option(
    "--list",
    "listing",
    is_flag=True,
    help=Text("List the scenarios that come with railgram.", "列出railgram自带的场景。"),
)
@declare.option(
    "--show",
    is_flag=True,
    help=Text("Print a scenario that comes with railgram, to copy and change.", "输出一个自带场景，以便复制后修改。"),
)
def command(scenario: str | None, output: str | None, listing: bool, show: bool, **changes: object) -> None:
    if listing:
        print_text("".join(map(_listed, shipped())), output)
        return
    if scenario is None:
        raise declare.UsageError(
            Text(
                "Give a SCENARIO: a TOML file, or one of {names}.", "请给出SCENARIO：TOML文件，或{names}之一。"
            ).filled(names=COMMA.join(shipped()))
        )
    if show:
        print_text(shipped_text(scenario), output)
        return
    if output is None:
        raise declare.UsageError(Text("Missing option '--output' / '-o'.", "缺少选项'--output' / '-o'。"))
    if output == "-" and sys.stdout.isatty():
        raise declare.UsageError(
            Text("A capture is binary; send it to a file or a pipe.", "抓包文件是二进制的；请写入文件或管道。")
        )

    chosen = Scenario.load(scenario, **{key: value for key, value in changes.items() if value is not None})
    with progress(Text("simulating", "仿真"), int(chosen.duration), "s") as update:
        if output == "-":
            run, beside, kept_site = Written(simulate(chosen, sys.stdout.buffer, update, lang=language()), [])
        else:
            run, beside, kept_site = simulate_to_files(chosen, output, [scenario], update, language())
    for fault in run.record["faults"]:
        if not fault["injected"]:
            why = (
                Text("no standby could take over", "没有可接管的备系")
                if fault["kind"] == "changeover"
                else Text("no frame fitted it", "没有符合条件的帧")
            )
            warn(
                Text(
                    f"faults[{fault['number']}] ({fault['kind']}) was not injected: {why.en} before the end",
                    f"faults[{fault['number']}]（{fault['kind']}）未能注入：直到仿真结束都{why.zh}",
                )
            )
    warn(
        Text(
            f"{run.frames:,} frames, {chosen.duration:g} s simulated, faults injected: {len(run.faults)}",
            f"{run.frames:,}帧，仿真{chosen.duration:g} s，注入故障{len(run.faults)}个",
        ).at(output)
    )
    if beside:
        warn(Text("beside it: ", "同时生成：").then(COMMA.join(path.name for path in beside)))
    if kept_site:
        warn(
            Text(
                f"{kept_site} is your own or was edited, so it was kept. It may not fit; delete it to get a new one",
                f"{kept_site}是自己编写或修改过的，已保留。它可能与本次仿真不符；删除后即可重新生成",
            )
        )
