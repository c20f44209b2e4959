"""The entry point: finds commands, and turns errors into messages and exit codes."""

import gc
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module

import click

from railgram.cli import commands, declare
from railgram.cli.language import choose_language, language, language_asked, say
from railgram.cli.options import with_common_options
from railgram.cli.printing import STANDARD_OUTPUT, with_output
from railgram.cli.terminal import printable, warn
from railgram.support.findings import DecodeError, EncodeError, InputError, RailgramError, Text
from railgram.support.foreign_errors import explain, reason_with_file
from railgram.support.kernels import ENGINE
from railgram.support.local_time import choose_zone, chosen_zone

_IS_COMPLETING = "_RAILGRAM_COMPLETE"
_COMPILING = Text(
    "compiling its fast loops for this machine. This takes about half a minute, once for each command.",
    "正在为本机编译加速代码，大约需要半分钟，每个命令只需编译一次。",
)


class _LazyGroup(declare.Group):
    """Imports only the command that runs, which keeps start-up short."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        names = (os.path.splitext(name) for name in os.listdir(commands.__path__[0]))
        return sorted(stem.replace("_", "-") for stem, suffix in names if suffix == ".py" and stem[0] != "_")

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = import_module(f"{commands.__name__}.{cmd_name.replace('-', '_')}").command
        command = with_output(with_common_options(command))
        if _IS_COMPLETING in os.environ:
            from railgram.cli.completion import completing_files

            completing_files(command)
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        """Click looks for a near name only among commands that have been imported."""
        names = self.list_commands(ctx)
        if args[0] not in names and not args[0].startswith("-") and not ctx.resilient_parsing:
            from railgram.support.userfiles import did_you_mean

            problem = Text("No such command {name!r}; {hint}", "没有命令{name!r}；{hint}")
            raise declare.UsageError(problem.filled(name=args[0], hint=did_you_mean(args[0], names)))
        return super().resolve_command(ctx, args)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        # Help and usage errors may come before the option is reached.
        choose_language(language_asked(args))
        choose_zone(None)
        ctx.call_on_close(lambda: choose_zone(None))
        with _usage_errors():
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> None:
        try:
            if chosen_zone() is None and (zone := os.environ.get("RAILGRAM_TZ")):
                _choose_default_zone(zone)
            with _usage_errors():
                super().invoke(ctx)
        except BrokenPipeError:
            _drop_output()  # The reader has what it wanted.
            ctx.exit(0)
        except KeyboardInterrupt:
            ctx.exit(130)
        except (RailgramError, OSError) as error:
            if isinstance(error, OSError) and error.filename == STANDARD_OUTPUT:
                _drop_output()
            click.echo(f"railgram: {printable(say(_explain(error)), keep_newlines=True)}", err=True)
            ctx.exit(1 if isinstance(error, DecodeError | EncodeError) else 2)


def _choose_default_zone(zone: str) -> None:
    try:
        choose_zone(zone)
    except InputError as error:
        raise InputError(error.text.at("RAILGRAM_TZ")) from None


@contextmanager
def _usage_errors() -> Iterator[None]:
    try:
        yield
    except click.UsageError as error:
        # click quotes arguments as they were given.
        vars(error)["message"] = printable(error.message, keep_newlines=True)
        if language() == "en" or isinstance(error, click.exceptions.NoArgsIsHelpError):
            raise
        from railgram.cli.click_chinese import error_text

        click.echo(error_text(error), err=True)
        raise click.exceptions.Exit(error.exit_code) from None


def _drop_output() -> None:
    """Without this, Python complains when it flushes at exit."""
    with suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _explain(error: Exception) -> Text:
    if isinstance(error, OSError) and error.filename:
        return reason_with_file(error)
    return explain(error)


@with_common_options
@declare.group(
    "railgram",
    cls=_LazyGroup,
    context_settings={"max_content_width": 110},
    help=Text(
        "Decode, diagnose, simulate and test railway and metro signalling.\n\n"
        "Exit status: 0 clean; 1 the input has an error; 2 wrong use or unreadable input.",
        "铁路与城市轨道交通信号的解码、诊断、仿真和测试。\n\n退出码：0为正常；1为输入中有错误；2为用法有误或输入无法读取。",
    ),
    examples=["railgram decode capture.pcapng"],
)
@click.version_option(package_name="railgram")
def railgram() -> None:
    pass


def _spare_bytecode() -> None:
    """Under `ulimit -f`, Python caches a module cut short and then cannot import it (CPython issue 126606)."""
    if sys.platform != "win32":
        import resource

        sys.dont_write_bytecode |= resource.getrlimit(resource.RLIMIT_FSIZE)[0] != resource.RLIM_INFINITY


def _spare_the_imports(*_: object) -> None:
    """Called before the first search for garbage, when nearly all objects are those that last."""
    gc.callbacks.remove(_spare_the_imports)
    gc.freeze()


def main() -> None:
    _spare_bytecode()
    # Chinese names must survive a pipe on a machine whose locale cannot spell them.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    # No command multiplies large matrices, and the idle threads of NumPy's library would spin at start-up.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    ENGINE.on_first_compile = lambda: warn(_COMPILING)
    # Searching what the imports make for garbage, then and again at exit, takes a tenth of a second each time.
    gc.set_threshold(300_000, 10, 10)
    gc.callbacks.append(_spare_the_imports)
    if _IS_COMPLETING in os.environ:
        import_module("railgram.cli.completion")  # It tells click of PowerShell.
    try:
        railgram(prog_name="railgram")
    finally:
        gc.freeze()
