"""Flags that mean the same on many commands. Nothing heavy is imported here."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
_Command = TypeVar("_Command", bound=Callable[..., Any])

lang_option = click.option(
    "--lang", type=click.Choice(["en", "zh"]), default="en", help="Language of names and findings."
)
site_option = click.option(
    "--site", metavar="FILE", help="TOML file of names, networks, ports, keys, timers and profiles."
)
allow_remote_option = click.option(
    "--allow-remote", is_flag=True, help="Use addresses beyond loopback. This can stop real trains."
)


class Formats(click.Choice[str]):
    """The choices of a `--format`. `line` and `text` both mean "for people", so either will do for the other."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        synonym = {"line": "text", "text": "line"}.get(value)
        return super().convert(synonym if synonym in self.choices else value, param, ctx)


def format_option(name: str, for_people: str = "text") -> Callable[[_Command], _Command]:
    return click.option(
        "--format", name, type=Formats([for_people, "json"]), default=for_people, help="For people or for scripts."
    )
