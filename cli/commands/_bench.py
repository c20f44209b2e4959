"""Options that `peer` and `replay` share."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from railgram.cli.terminal import printable
from railgram.protocols.cbtc.profiles import PROFILES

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
    click.option("--format", "style", type=click.Choice(["line", "json"]), default="line", help="Default: line."),
    click.option("--lang", type=click.Choice(["en", "zh"]), default="en", help="Language of names. Default: en."),
    click.option("--allow-remote", is_flag=True, help="Use addresses beyond loopback. This can stop real trains."),
)


def bench_options(command: _Command) -> _Command:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def print_line(line: str) -> None:
    click.echo(printable(line))
