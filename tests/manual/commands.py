"""The command reference, from the commands' own help."""

from collections import Counter

import click

from railgram.cli import declare
from railgram.cli.main import railgram
from railgram.support.findings import COMMA, Text
from tests.manual.markdown import document, escaped, table

SHARED_BY = 5
"""An option that so many commands have is described once."""

_TITLE = Text("Command reference", "命令参考")
_SHARED = Text("Shared options", "通用选项")
_ALSO = Text("Shared options: {flags}.", "通用选项：{flags}。")
_HEADING = (Text("option", "选项"), Text("meaning", "含义"))
_DEFAULT, _REQUIRED = Text(" Default: `{value}`.", "默认为 `{value}`。"), Text(" Required.", "必须给出。")


def commands(command=railgram, name="railgram"):
    yield name, command
    if isinstance(command, click.Group):
        context = click.Context(command)
        for inner in command.list_commands(context):
            yield from commands(command.get_command(context, inner), f"{name} {inner}")


def _options(command):
    """The flag, the usage and the meaning of each."""
    context = click.Context(command)
    for option in command.params:
        if isinstance(option, declare.Option) and not option.hidden:
            value = "" if option.is_flag or option.count else f" {option.make_metavar(context)}"
            meaning = option.about.then(_REQUIRED) if option.required else option.about
            if option.show_default:
                meaning = meaning.then(_DEFAULT.filled(value=option.default))
            yield max(option.opts, key=len), f"`{', '.join(option.opts + option.secondary_opts)}{value}`", meaning


def _table(options, lang):
    rows = [(usage, escaped(meaning.say(lang))) for _, usage, meaning in options]
    return rows and table([cell.say(lang) for cell in _HEADING], rows)


def _section(name, command, shared, lang):
    options = list(_options(command))
    flags = [f"`{option[0]}`" for option in options if option in shared]
    usage = " ".join([name, *command.collect_usage_pieces(click.Context(command))])
    yield from (f"{'##' if name.count(' ') < 2 else '###'} {name}", f"`{usage}`")
    for paragraph in command.about.say(lang).split("\n\n"):
        yield f"```text{paragraph[1:]}\n```" if paragraph.startswith("\b") else escaped(paragraph)
    yield "\n".join(["```sh", *command.examples, "```"])
    yield _table([option for option in options if option not in shared], lang)
    yield flags and _ALSO.filled(flags=COMMA.join(flags)).say(lang)


def page(lang):
    uses = Counter(option for _, command in commands() for option in _options(command))
    # Only a flag's commonest meaning is shared, so that its name says which is meant.
    commonest = {option[0]: option for option, count in reversed(uses.most_common()) if count >= SHARED_BY}
    shared = sorted(commonest.values())
    sections = [block for name, command in commands() for block in _section(name, command, shared, lang)]
    return document(_TITLE.say(lang), *sections, f"## {_SHARED.say(lang)}", _table(shared, lang))
