"""Flags that mean the same on many commands. Nothing heavy is imported here."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from railgram.cli import declare
from railgram.cli.language import choose_language, language
from railgram.support.findings import InputError, Language, Text
from railgram.support.local_time import choose_zone

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
_Command = TypeVar("_Command", bound=Callable[..., Any])

_LANGUAGE_HELP = Text(
    "Language of all that people read. RAILGRAM_LANG sets its default.",
    "显示语言。可用环境变量RAILGRAM_LANG设定默认值。",
)
_ZONE_HELP = Text(
    "Zone of times shown and typed: Asia/Shanghai, +08:00, UTC or local. RAILGRAM_TZ sets its default.",
    "显示和输入时间所用的时区：Asia/Shanghai、+08:00、UTC或local（本机时区）。可用环境变量RAILGRAM_TZ设定默认值。",
)


def _take_language(_context: click.Context, _option: click.Parameter, given: Language | None) -> Language:
    if given:
        choose_language(given)
    return language()


def _take_zone(_context: click.Context, _option: click.Parameter, given: str | None) -> None:
    if given is not None:
        try:
            choose_zone(given)
        except InputError as error:
            raise declare.BadParameter(error.text) from None


def _zones(_context: click.Context, _option: click.Parameter, start: str) -> list[str]:
    from zoneinfo import available_timezones

    return sorted(name for name in {"local", "UTC", *available_timezones()} if name.lower().startswith(start.lower()))


def language_option(*, passed: bool, help: Text = _LANGUAGE_HELP) -> Callable[[_Command], _Command]:
    choices = click.Choice(["en", "zh"])
    return declare.option(
        "--lang", type=choices, expose_value=passed, is_eager=True, callback=_take_language, help=help
    )


lang_option = language_option(passed=True)
"""Every command has `--lang`. This one also passes it to the function, as `lang`."""
zone_option = declare.option(
    "--tz",
    metavar="ZONE",
    expose_value=False,
    is_eager=True,
    callback=_take_zone,
    shell_complete=_zones,
    help=_ZONE_HELP,
)
site_option = declare.option(
    "--site",
    metavar="FILE",
    help=Text(
        "TOML file of names, networks, ports, keys, timers and profiles.",
        "现场配置文件（TOML），内含名称、网络、端口、密钥、定时器和协议配置。",
    ),
)
map_option = declare.option(
    "--map",
    "map_file",
    metavar="FILE",
    help=Text(
        "The on-board map, or a table of sections in CSV or a workbook.",
        "车载电子地图，或区段表（CSV或工作簿）。",
    ),
)
allow_remote_option = declare.option(
    "--allow-remote",
    is_flag=True,
    help=Text(
        "Use addresses beyond loopback. This can stop real trains.",
        "允许使用本机环回以外的地址。这可能导致真实列车停车。",
    ),
)


def with_common_options(command: click.Command) -> click.Command:
    """Give `--lang` and `--tz` to the command and to each of its subcommands."""
    for each in command.commands.values() if isinstance(command, click.Group) else ():
        with_common_options(each)
    flags = {flag for parameter in command.params for flag in parameter.opts}
    if "--lang" not in flags:
        language_option(passed=False)(command)
    if "--tz" not in flags:
        zone_option(command)
    return command


class Formats(click.Choice[str]):
    """The choices of a `--format`. `line` and `text` both mean "for people", so either will do for the other."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        synonym = {"line": "text", "text": "line"}.get(value)
        return super().convert(synonym if synonym in self.choices else value, param, ctx)


def format_option(name: str, for_people: str = "text") -> Callable[[_Command], _Command]:
    about = Text("For people or for scripts.", "输出供人阅读，或供脚本处理。")
    return declare.option("--format", name, type=Formats([for_people, "json"]), default=for_people, help=about)
