"""Where every command's standard output goes: to a terminal, into a pipe, or with `--output` to a file."""

from __future__ import annotations

import errno
import io
import json
import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from functools import wraps
from itertools import chain
from pathlib import PurePath
from typing import TYPE_CHECKING, BinaryIO

import click

from railgram.cli import declare
from railgram.support.findings import Text
from railgram.support.outputs import text_output

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

STANDARD_OUTPUT = "standard output"
OUTPUT_PARAMETER = "printed_to"
_TOML_STRING_OR_COMMENT = re.compile(r'"(?:[^"\\]|\\.)*"|#.*')


class _Pipe(io.BufferedIOBase):
    """Standard output when it is no terminal."""

    def __init__(self, stream: BinaryIO, *, ascii_json: bool) -> None:
        self._stream, self._ascii_json = stream, ascii_json

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._stream.fileno()

    def write(self, data: ReadableBuffer) -> int:
        size = memoryview(data).nbytes
        # PowerShell 5.1 decodes a pipe with the console's code page, and only ASCII survives that.
        if self._ascii_json and not (text := bytes(data)).isascii():
            data = re.sub(r"[^\0-\x7f]+", lambda found: json.dumps(found[0])[1:-1], text.decode()).encode()
        try:
            self._stream.write(data)
        except OSError as error:
            raise _named(error) from None
        return size

    def flush(self) -> None:
        try:
            self._stream.flush()
        except OSError as error:
            raise _named(error) from None


def _named(error: OSError) -> OSError:
    """Windows reports a closed pipe as an invalid argument."""
    return OSError(errno.EPIPE if error.errno == errno.EINVAL else error.errno, error.strerror, STANDARD_OUTPUT)


@contextmanager
def _into_pipe(*, ascii_json: bool) -> Iterator[None]:
    if sys.stdout.isatty() or not isinstance(sys.stdout, io.TextIOWrapper):
        yield
        return
    sys.stdout.flush()
    pipe = _Pipe(sys.stdout.buffer, ascii_json=ascii_json)
    text = io.TextIOWrapper(pipe, "utf-8", "backslashreplace", write_through=sys.stdout.write_through)  # type: ignore[type-var]
    with text, redirect_stdout(text):
        yield


@contextmanager
def _into_file(path: str, inputs: list[str]) -> Iterator[None]:
    """A run that ends with status 1 has printed its whole answer too."""
    verdict = None
    with text_output(path, inputs) as file, redirect_stdout(file):
        try:
            yield
        except (SystemExit, click.exceptions.Exit) as leaving:
            if (leaving.code if isinstance(leaving, SystemExit) else leaving.exit_code) not in (None, 0, 1):
                raise
            verdict = leaving
    if verdict:
        raise verdict


def _words(values: Iterable[object]) -> list[str]:
    values = (tuple(chain(*value.values())) if isinstance(value, dict) else value for value in values)
    words = (each for value in values for each in (value if isinstance(value, tuple) else [value]))
    return [str(word) for word in words if isinstance(word, str | PurePath)]


def _files_behind(command: click.Command, given: dict[str, object], output: str) -> list[str]:
    """Those in the folders and patterns among the arguments, and in the site file. A new output is none of them."""
    if not os.path.exists(output):
        return []
    from railgram.captures.io.gathering import input_files
    from railgram.captures.site import Site

    arguments = (given.get(each.name or "") for each in command.params if isinstance(each, click.Argument))
    site, map_file = (next(iter(_words([given.get(name)])), None) for name in ("site", "map_file"))
    named = Site.load(site, map_file=map_file).files if site and os.path.isfile(site) else []
    return [*input_files(_words(arguments)), *named]


def print_text(text: str, output: str | None) -> None:
    """For what is printed in place of a command's own work, such as a shipped file."""
    with _into_file(output, []) if output and output != "-" else nullcontext():
        click.echo(text, nl=False)


def print_toml(lines: Iterable[str]) -> None:
    """Into a pipe, strings are spelt in ASCII, and a comment shows them as they read."""
    piped = isinstance(getattr(sys.stdout, "buffer", None), _Pipe)
    for line in lines:
        if piped and not line.isascii():
            escaped = _TOML_STRING_OR_COMMENT.sub(_escaped_toml, line)
            # A wrong code page may join the last byte of a comment to the next one, which must not be the line's end.
            line = f"{line} " if escaped == line else f"{escaped}  # {line.strip()} "
        click.echo(line)


def _escaped_toml(found: re.Match[str]) -> str:
    spelt = (c if c.isascii() else f"\\u{ord(c):04x}" if ord(c) < 0x10000 else f"\\U{ord(c):08x}" for c in found[0])
    return found[0] if found[0].startswith("#") else "".join(spelt)


def with_output(command: click.Command) -> click.Command:
    """Give `--output` to the command, or to each of its subcommands, unless it has one of its own."""
    for each in command.commands.values() if isinstance(command, click.Group) else ():
        with_output(each)
    run = command.callback
    if isinstance(command, click.Group) or run is None or hasattr(run, OUTPUT_PARAMETER):
        return command
    options = {flag: parameter.name for parameter in command.params for flag in parameter.opts}
    if "--output" not in options:
        about = Text(
            "Write to this file in UTF-8, whole or not at all, in place of standard output.",
            "以UTF-8写入此文件，不写到标准输出。要么完整写入，要么不写。",
        )
        declare.option("--output", "-o", OUTPUT_PARAMETER, metavar="FILE", is_eager=True, help=about)(command)

    @wraps(run)
    def printing(**given: object) -> None:
        path = given.pop(OUTPUT_PARAMETER, None)
        if isinstance(path, str) and path != "-":
            target = _into_file(path, [*_words(given.values()), *_files_behind(command, given, path)])
        else:
            target = _into_pipe(ascii_json=given.get(options.get("--format") or "") == "json")
        with target:
            run(**given)

    setattr(printing, OUTPUT_PARAMETER, True)
    command.callback = printing
    return command
