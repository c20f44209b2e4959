"""Options that `peer` and `replay` share."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import click

from railgram.captures.site import PROFILES
from railgram.cli.options import allow_remote_option, format_option, lang_option
from railgram.cli.terminal import printable
from railgram.harness.line.world import Plan
from railgram.harness.live.bench import Bench, run_bench
from railgram.harness.live.journal import Journal
from railgram.support.findings import Language

_Command = TypeVar("_Command", bound=Callable[..., Any])

_OPTIONS = (
    click.option(
        "--scenario",
        default="bench",
        metavar="FILE",
        help="The line, ids, key, versions, timers and faults: a scenario file, or a shipped one. Default: bench.",
    ),
    click.option("--profile", type=click.Choice(PROFILES, case_sensitive=False), help="Replaces the usual profile."),
    click.option(
        "--duration", type=click.FloatRange(0, 1e9, min_open=True), metavar="SECONDS", help="Stop after this."
    ),
    click.option("--faults-output", metavar="FILE.json", help="Write the list of what was injected, at the end."),
    format_option("style", "line"),
    lang_option,
    allow_remote_option,
)


def bench_options(command: _Command) -> _Command:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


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
        run_bench(bench, self.duration, self.faults_output, [self.scenario, *inputs])
