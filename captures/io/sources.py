"""Whatever the user points at: captures, files of hex, raw frames, hex arguments and pipes."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO, TypeGuard

from railgram.captures.io.feeds import Feed
from railgram.captures.io.formats import is_capture
from railgram.captures.io.members import Member, PlainFile
from railgram.support.findings import InputError, Text
from railgram.support.folders import matching
from railgram.support.foreign_errors import reason
from railgram.support.hextext import HexError, parse_hex
from railgram.support.pipes import can_seek
from railgram.support.userfiles import FilePath

Source = FilePath | IO[bytes] | bytes | Feed | Member | PlainFile
"""A path or a pattern, `-` for standard input, a binary stream, the bytes of one frame, or an `Interface` or
`ViaTshark`. The last two are what `gather` finds; a `Member` is a capture in an archive."""

_LOOSE_BYTES = re.compile(r"(0x)?([0-9a-f]{2}){1,4},?", re.IGNORECASE)


class HalfByte(bytes):
    """Typed with an odd number of digits."""


def argument_sources(arguments: Sequence[str]) -> list[Source]:
    """Bytes that were pasted without quotes, and so came apart, are one frame."""
    if len(arguments) > 1 and all(_LOOSE_BYTES.fullmatch(a) and not os.path.exists(a) for a in arguments):
        arguments = [" ".join(arguments)]
    return [_argument_source(argument) for argument in arguments]


def _argument_source(argument: str) -> Source:
    """A file if there is one of that name, and otherwise hex or base64."""
    if argument == "-" or os.path.exists(argument) or matching(argument) != [argument]:
        return argument
    try:
        try:
            data = parse_hex(argument)
        except HexError:
            data = HalfByte(parse_hex(argument, odd=True))
    except HexError as error:
        shown = argument if len(argument) <= 200 else argument[:40] + "..."
        raise InputError(
            Text(
                f"no such file, and not hex or base64 ({error})",
                f"没有这个文件，也不是十六进制或base64（{error.text.zh}）",
            ).at(shown)
        ) from None
    if not data:
        raise InputError(Text("an argument holds no bytes", "有一个参数不含任何字节"))
    return data


def source_name(source: Source) -> str:
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else os.fspath(source)
    return str(getattr(source, "name", "input"))


def is_file(source: Source) -> TypeGuard[FilePath]:
    return isinstance(source, str | os.PathLike) and source != "-" and os.path.isfile(source)


def source_size(source: Source) -> int | None:
    """None unless it is a file, which can be read again."""
    source = source.file if isinstance(source, PlainFile) else source
    return source.size if isinstance(source, Member) else os.path.getsize(source) if is_file(source) else None


def not_a_capture(name: str) -> InputError:
    return InputError(
        Text("not a capture in the pcap or pcapng file format", "不是pcap或pcapng格式的抓包文件").at(name)
    )


def is_capture_file(source: Source) -> TypeGuard[FilePath | Member]:
    if not is_file(source):
        return isinstance(source, Member)
    with opened_source(source) as stream:
        return is_capture(stream.read(512))


def _standard_input() -> IO[bytes]:
    """A pipe is read with no buffer, whose lock a thread that waits for input would hold at exit."""
    stream = sys.stdin.buffer
    return stream if can_seek(stream) else getattr(stream, "raw", stream)


@contextmanager
def opened_source(source: FilePath | IO[bytes]) -> Iterator[IO[bytes]]:
    if not isinstance(source, str | os.PathLike):
        yield source
    elif source == "-":
        yield _standard_input()
    else:
        try:
            stream = open(source, "rb", buffering=-1 if os.path.isfile(source) else 0)  # noqa: SIM115
        except OSError as error:
            raise InputError(reason(error).at(source_name(source))) from None
        with stream:
            yield stream
