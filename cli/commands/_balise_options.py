"""Options and output that several `railgram balise` commands share."""

from collections.abc import Iterable
from typing import Any, NoReturn

import click

from railgram.cli.terminal import json_text, printable, warn
from railgram.support.findings import Finding, Language


def echo_lines(lines: Iterable[str], *, err: bool = False) -> None:
    for line in lines:
        click.echo(printable(line), err=err)


def echo_json(record: dict[str, Any]) -> None:
    click.echo(json_text(record))


def refuse(finding: Finding, output_format: str, lang: Language) -> NoReturn:
    if output_format == "json":
        echo_json({"findings": [finding.to_json(lang)]})
    warn(finding.say(lang))
    raise click.exceptions.Exit(1)
