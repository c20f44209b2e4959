"""Writing files safely: whole or not at all, never over an input, and with no say for untrusted text."""

from __future__ import annotations

import errno
import io
import os
import re
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TextIO

from railgram.support.findings import InputError, Text
from railgram.support.foreign_errors import reason
from railgram.support.typed_text import AS_ASCII
from railgram.support.userfiles import MAX_FILE_BYTES, FilePath, split_choice

_WINDOWS_DEVICE = re.compile(r"(?i)(con|prn|aux|nul|com\w|lpt\w)(\.|$)")
_NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]+)?([eE][+-]?[0-9]+)?")
_BEING_WRITTEN: set[Path] = set()


def refuse_input(path: FilePath, inputs: Iterable[FilePath]) -> None:
    """Raise if `path` is one of the inputs, under any name or link. `-` is the file behind standard input."""
    target = os.path.realpath(path)
    for source in inputs:
        with suppress(OSError, ValueError, AttributeError):
            status = os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(split_choice(os.fspath(source))[0])
            if os.path.isfile(target) and os.path.samestat(os.stat(target), status):
                break
    else:
        return
    raise InputError(
        Text(
            "this is an input, and is never overwritten; choose another output",
            "这是输入文件，不会被覆盖；请另选输出位置",
        ).at(path)
    )


def refuse_held(path: FilePath) -> None:
    """Raise if another program has the file open, as Excel does on Windows, so that it could not be replaced."""
    try:
        if os.path.isfile(path) and os.access(path, os.W_OK):
            open(path, "r+b").close()
    except PermissionError:
        raise _held(path) from None


def _unwritable(path: FilePath, error: OSError) -> InputError:
    return InputError(Text("cannot be written: {why}", "无法写入：{why}").filled(why=reason(error)).at(path))


def _held(path: FilePath) -> InputError:
    return InputError(
        Text(
            "cannot be replaced; close it in the program that has it open, and run again",
            "无法替换；请在打开它的程序中将其关闭，然后重新运行",
        ).at(path)
    )


@contextmanager
def writing(path: FilePath) -> Iterator[None]:
    """A full disk within the block is reported with this name."""
    try:
        yield
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise _unwritable(path, OSError(error.errno, os.strerror(error.errno))) from None


@contextmanager
def output_path(path: FilePath, inputs: Iterable[FilePath] = ()) -> Iterator[Path]:
    """Yield a path to write to, which becomes `path` only if the block ends well. Missing folders are made."""
    refuse_input(path, inputs)
    if os.path.isdir(path) or os.fspath(path).endswith(("/", os.sep)) or not os.fspath(path):
        raise InputError(Text("this is a folder; give the name of a file", "这是文件夹；请给出文件名").at(path))
    if os.path.exists(path) and not os.path.isfile(path):
        # A pipe or a device such as /dev/null must be written to, not replaced.
        with writing(path):
            yield Path(path)
        return
    refuse_held(path)
    target = Path(os.path.realpath(path))
    if target in _BEING_WRITTEN:
        raise InputError(Text("two outputs name the same file", "有两项输出指向同一个文件").at(path))
    partial = target.with_name(f".{target.name[:40]}.{os.urandom(6).hex()}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        partial.touch(exist_ok=False)
    except OSError as error:
        raise _unwritable(path, error) from None
    _BEING_WRITTEN.add(target)
    try:
        with writing(path):
            yield partial
        with suppress(OSError):
            shutil.copymode(target, partial)
        try:
            os.replace(partial, target)
        except PermissionError:
            raise _held(path) from None
    finally:
        _BEING_WRITTEN.discard(target)
        partial.unlink(missing_ok=True)


@contextmanager
def binary_output(path: FilePath, inputs: Iterable[FilePath] = ()) -> Iterator[BinaryIO]:
    """`output_path`, opened for bytes."""
    with output_path(path, inputs) as partial, open(partial, "wb") as stream:
        yield stream


@contextmanager
def text_output(path: FilePath, inputs: Iterable[FilePath] = (), *, encoding: str = "utf-8") -> Iterator[TextIO]:
    """`output_path`, opened for text, with line ends as written. Excel needs `utf-8-sig` to read Chinese in CSV."""
    with (
        binary_output(path, inputs) as stream,
        io.TextIOWrapper(stream, encoding, errors="backslashreplace", newline="") as text,
    ):
        yield text


def sealed(text: str, notice: str) -> str:
    """The text, and a last line of `notice` and a checksum. `is_untouched` then tells if someone has edited it."""
    from hashlib import sha256

    return f"{text}\n{notice}{sha256(text.encode()).hexdigest()[:16]}\n"


def is_untouched(path: FilePath, new_text: str, notice: str) -> bool:
    """Whether replacing the file loses nothing. Release 0.1.0 wrote no checksum, and Git may change line ends."""
    try:
        with open(path, "rb") as file:
            text = file.read(MAX_FILE_BYTES).decode(errors="replace").replace("\r\n", "\n")
    except OSError:
        return False
    return text in (new_text, sealed(text.rpartition(f"\n{notice}")[0], notice))


def safe_name(text: str) -> str:
    """One file name that is legal on every system and stays in its folder, with room left for a suffix.

    If anything had to change, a short hash of the text is added, so different texts keep different names.
    """
    name = re.sub(r"[^\w.-]+", "_", text).encode()[:120].decode(errors="ignore").strip(".-")
    if _WINDOWS_DEVICE.match(name):
        name = "_" + name
    if name and name == text:
        return name
    from hashlib import sha256

    return f"{name or '_'}-{sha256(text.encode(errors='backslashreplace')).hexdigest()[:8]}"


def csv_cell(value: object) -> str:
    """A cell that no spreadsheet takes for a formula. Numbers, negative ones too, stay as they are."""
    text = "" if value is None else str(value)
    could_run = text.startswith(("\t", "\r", "\n")) or text.translate(AS_ASCII).lstrip().startswith(tuple("=+-@"))
    return "'" + text if could_run and not _NUMBER.fullmatch(text) else text
