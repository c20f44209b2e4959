"""Options that `peer` and `replay` share."""

import time
from typing import NamedTuple

import click

from railgram.captures.site import PROFILES
from railgram.cli import declare
from railgram.cli.options import allow_remote_option, format_option, lang_option
from railgram.cli.terminal import ZoneTeller, printable
from railgram.harness.line.world import Plan
from railgram.harness.live.bench import Bench, run_bench
from railgram.harness.live.journal import Journal
from railgram.support.findings import Language, Text

bench_options = declare.together(
    declare.option(
        "--scenario",
        default="bench",
        metavar="FILE",
        help=Text(
            "The line, ids, key, versions, timers and faults: a scenario file, or a shipped one. Default: bench.",
            "线路、ID、密钥、版本、定时器和故障：场景文件或自带场景。默认为bench。",
        ),
    ),
    declare.option(
        "--profile",
        type=click.Choice(PROFILES, case_sensitive=False),
        help=Text("Replaces the usual profile.", "替代默认的协议配置。"),
    ),
    declare.option(
        "--duration",
        type=click.FloatRange(0, 1e9, min_open=True),
        metavar="SECONDS",
        help=Text("Stop after this.", "运行这么长时间后停止。"),
    ),
    declare.option(
        "--faults-output",
        metavar="FILE.json",
        help=Text("Write the list of what was injected, at the end.", "结束时写出已注入故障的清单。"),
    ),
    format_option("style", "line"),
    lang_option,
    allow_remote_option,
)


class BenchOptions(NamedTuple):
    """Their values."""

    scenario: str
    profile: str | None
    duration: float | None
    faults_output: str | None
    style: str
    lang: Language
    allow_remote: bool

    def journal(self, plan: Plan) -> Journal:
        return Journal(lambda line: click.echo(printable(line)), plan, as_json=self.style == "json", lang=self.lang)

    def run(self, bench: Bench, *inputs: str) -> None:
        if self.style != "json":
            ZoneTeller().before(time.time())
        run_bench(bench, self.duration, self.faults_output, [self.scenario, *inputs])
