"""click's decorators and usage errors, for words that are written as `Text`."""

import re
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import click

from railgram.cli.language import language, say
from railgram.support.findings import Text

_Decorated = TypeVar("_Decorated", bound=Callable[..., Any])


class Option(click.Option):
    def __init__(self, *flags: Any, about: Text, **settings: Any) -> None:
        settings["help"] = about.en
        super().__init__(*flags, **settings)
        self.about = about

    def get_help_record(self, ctx: click.Context) -> tuple[str, str] | None:
        self.help = say(self.about)
        return super().get_help_record(ctx)


class _Context(click.Context):
    def make_formatter(self) -> click.HelpFormatter:
        if language() == "en":
            return super().make_formatter()
        from railgram.cli.click_chinese import Formatter

        return Formatter(width=self.terminal_width, max_width=self.max_content_width)


class Command(click.Command):
    context_class = _Context

    def __init__(self, *name: Any, about: Text, examples: Sequence[str], **settings: Any) -> None:
        super().__init__(*name, **settings)
        self.about, self.examples = about, examples
        self._word_help()

    def get_help_option_names(self, ctx: click.Context) -> list[str]:
        """Not a setting of the context, since click keeps those of the first context that it meets."""
        return ["-h", "--help"]

    def _word_help(self) -> None:
        heading = Text("Example:" if len(self.examples) == 1 else "Examples:", "示例：")
        self.help = "\n  ".join([f"{say(self.about)}\n\n\b\n{say(heading)}", *self.examples])

    def format_help_text(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        self._word_help()
        super().format_help_text(ctx, formatter)

    def get_short_help_str(self, limit: int = 45) -> str:
        """The whole first sentence, since half of one says little."""
        return re.split(r"(?<=\.)\s|(?<=。)", say(self.about))[0]


class Group(Command, click.Group):
    def subcommand(self, name: str, *, help: Text, examples: Sequence[str]) -> Callable[[Callable[..., Any]], Any]:
        return self.command(name, cls=Command, about=help, examples=examples)


def option(*flags: str, help: Text, **settings: Any) -> Callable[[_Decorated], _Decorated]:
    return click.option(*flags, cls=Option, about=help, **settings)


def together(*options: Callable[[Any], Any]) -> Callable[[_Decorated], _Decorated]:
    """One decorator for several options. Help lists them in this order."""

    def decorate(function: _Decorated) -> _Decorated:
        for each in reversed(options):
            function = each(function)
        return function

    return decorate


def command(
    name: str, *, help: Text, examples: Sequence[str], **settings: Any
) -> Callable[[Callable[..., Any]], Command]:
    """The first sentence of `help` stands in the list of commands. The rest also says what the arguments are."""
    return click.command(name, cls=Command, about=help, examples=examples, **settings)


def group(
    name: str, *, help: Text, examples: Sequence[str], cls: type[Group] = Group, **settings: Any
) -> Callable[[Callable[..., Any]], Group]:
    return click.group(name, cls=cls, about=help, examples=examples, **settings)


class UsageError(click.UsageError):
    def __init__(self, message: Text) -> None:
        super().__init__(say(message))


class BadParameter(click.BadParameter):
    def __init__(self, message: Text, param_hint: str | None = None) -> None:
        super().__init__(say(message), param_hint=param_hint)
