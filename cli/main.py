"""The entry point: finds commands, and turns errors into messages and exit codes."""

import gc
import io
import os
import sys
from contextlib import suppress
from importlib import import_module

import click

from railgram.cli import commands
from railgram.cli.printing import STANDARD_OUTPUT, with_output
from railgram.cli.terminal import printable
from railgram.support.findings import DecodeError, EncodeError, RailgramError
from railgram.support.kernels import ENGINE

_COMPILING = "railgram: compiling its fast loops for this machine. This takes up to half a minute, and only once."


class _LazyGroup(click.Group):
    """Imports only the command that runs, which keeps start-up short."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        names = (os.path.splitext(name) for name in os.listdir(commands.__path__[0]))
        return sorted(stem.replace("_", "-") for stem, suffix in names if suffix == ".py" and stem[0] != "_")

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = import_module(f"{commands.__name__}.{cmd_name.replace('-', '_')}").command
        return with_output(command)

    def invoke(self, ctx: click.Context) -> None:
        try:
            super().invoke(ctx)
        except BrokenPipeError:
            _drop_output()  # The reader has what it wanted.
            ctx.exit(0)
        except click.ClickException as error:
            # click quotes arguments as they were given.
            vars(error)["message"] = printable(error.message, keep_newlines=True)
            raise
        except KeyboardInterrupt:
            ctx.exit(130)
        except (RailgramError, OSError) as error:
            if isinstance(error, OSError) and error.filename == STANDARD_OUTPUT:
                _drop_output()
            click.echo(f"railgram: {printable(_explain(error), keep_newlines=True)}", err=True)
            ctx.exit(1 if isinstance(error, DecodeError | EncodeError) else 2)


def _drop_output() -> None:
    """Without this, Python complains when it flushes at exit."""
    with suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return str(error)


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="railgram")
def railgram() -> None:
    """Decode, diagnose, simulate and test railway and metro signalling.

    \b
    Example:
      railgram decode capture.pcapng

    Exit status: 0 clean; 1 the input has an error; 2 wrong use or unreadable input.
    """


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
    ENGINE.on_first_compile = lambda: click.echo(_COMPILING, err=True)
    # Searching what the imports make for garbage, then and again at exit, takes a tenth of a second each time.
    gc.set_threshold(300_000, 10, 10)
    gc.callbacks.append(_spare_the_imports)
    try:
        railgram(prog_name="railgram")
    finally:
        gc.freeze()
