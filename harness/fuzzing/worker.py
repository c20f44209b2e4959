"""Answers hex lines for a Python callable, in a process of its own, so that it can hang or die alone."""

import dataclasses
import json
import os
import pickle
import runpy
import sys
import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import reduce
from importlib import import_module
from types import SimpleNamespace
from typing import Any, BinaryIO

LONGEST_ANSWER = 1 << 20


def load(name: str) -> Any:
    """`package.module:name`, `file.py:name`, or a built-in name."""
    place, _, attribute = name.rpartition(":")
    if not place.endswith(".py"):
        return reduce(getattr, attribute.split("."), import_module(place or "builtins"))
    sys.path.insert(0, os.path.dirname(os.path.abspath(place)))
    first, *rest = attribute.split(".")
    if first not in (names := runpy.run_path(place)):
        raise AttributeError(f"{place!r} has no attribute {first!r}")
    return reduce(getattr, rest, names[first])


def _describe(error: BaseException, *, where: bool) -> bytes:
    text = f"{type(error).__name__}: {error}"
    if where and (frames := traceback.extract_tb(error.__traceback__)):
        text += f" ({os.path.basename(frames[-1].filename)}, line {frames[-1].lineno})"
    return " ".join(text.split())[:300].encode(errors="replace")


def _plain(value: Any) -> object:
    """As JSON holds it. Records of the usual kinds keep the names of their fields."""
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, bytes | bytearray | memoryview):
        return value.hex()
    if isinstance(value, Mapping):
        return {str(name): _plain(value[name]) for name in value if not str(name).startswith("_")}
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
    elif hasattr(value, "declaration"):  # one of railgram's messages
        names = value.declaration.attributes
    elif isinstance(value, SimpleNamespace):
        names = list(vars(value))
    else:
        names = getattr(value, "_fields", None) or [name for name, *_ in getattr(value, "_fields_", ())]
    if names:
        return {name: _plain(getattr(value, name)) for name in names}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else str(value)


def _values(result: object) -> bytes:
    """Three dots stand for what cannot be written, which is no fault of the decoder's."""
    with suppress(Exception):
        plain = _plain(result)
        if plain is None or isinstance(plain, dict | list):
            text = json.dumps(plain).encode()
            return text if len(text) < LONGEST_ANSWER - 100 else b"..."
    return b"..."


def serve(function: Callable[[bytes], Any] | str, rejects: Sequence[Any], source: BinaryIO, sink: BinaryIO) -> None:
    """A line that ends in `?` also asks for the fields."""
    try:
        decode = load(function) if isinstance(function, str) else function
        ways = [load(name) if isinstance(name, str) else name for name in rejects]
        refusals = tuple(way for way in ways if way is not None)
        if not callable(decode) or not all(isinstance(r, type) and issubclass(r, BaseException) for r in refusals):
            raise TypeError("wanted a function, and exception classes for its refusals")
    except BaseException as error:
        sink.write(b"crash " + _describe(error, where=False) + b"\n")
        return
    sink.write(b"accept\n")
    for line in source:
        try:
            result = decode(bytes.fromhex(line.rstrip(b"?\n").decode()))
            answer = b"reject" if result is False or (result is None and None in ways) else b"accept"
            if line.endswith(b"?\n") and answer == b"accept" and result is not True:
                answer += b" " + _values(result)
        except refusals as error:
            answer = b"reject " + _describe(error, where=False)
        except BaseException as error:
            answer = b"crash " + _describe(error, where=True)
        sink.write(answer + b"\n")


def _main() -> None:
    source, sink = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what the target prints must not be taken for an answer
    sys.path[:] = pickle.load(source)
    function, rejects = pickle.load(source)
    serve(function, rejects, source, sink)


if __name__ == "__main__":
    _main()
