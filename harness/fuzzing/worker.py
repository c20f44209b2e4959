"""Answers hex lines for a Python callable, in a process of its own, so that it can hang or die alone."""

import json
import os
import pickle
import runpy
import sys
import traceback
from collections.abc import Callable, Sequence
from functools import reduce
from importlib import import_module
from typing import Any, BinaryIO


def load(name: str) -> Any:
    """`package.module:name`, `file.py:name`, or a built-in name."""
    place, _, attribute = name.rpartition(":")
    if not place.endswith(".py"):
        return reduce(getattr, attribute.split("."), import_module(place or "builtins"))
    sys.path.insert(0, os.path.dirname(os.path.abspath(place)))
    first, *rest = attribute.split(".")
    return reduce(getattr, rest, runpy.run_path(place)[first])


def _describe(error: BaseException, *, where: bool) -> bytes:
    text = f"{type(error).__name__}: {error}"
    if where and (frames := traceback.extract_tb(error.__traceback__)):
        text += f" ({os.path.basename(frames[-1].filename)}, line {frames[-1].lineno})"
    return " ".join(text.split())[:300].encode(errors="replace")


def serve(function: Callable[[bytes], Any] | str, rejects: Sequence[Any], source: BinaryIO, sink: BinaryIO) -> None:
    """A line that ends in `?` also asks for the fields."""
    try:
        decode = load(function) if isinstance(function, str) else function
        refusals = tuple(load(name) if isinstance(name, str) else name for name in rejects)
        if not callable(decode) or not all(isinstance(r, type) and issubclass(r, BaseException) for r in refusals):
            raise TypeError("wanted a function, and exception classes for its refusals")
    except BaseException as error:
        sink.write(b"crash " + _describe(error, where=False) + b"\n")
        return
    sink.write(b"accept\n")
    for line in source:
        try:
            result = decode(bytes.fromhex(line.rstrip(b"?\n").decode()))
            answer = b"reject" if result is False else b"accept"
            if line.endswith(b"?\n") and isinstance(result, dict):
                answer += (
                    b" " + json.dumps(result, default=lambda v: v.hex() if isinstance(v, bytes) else str(v)).encode()
                )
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
