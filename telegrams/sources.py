"""The telegrams that a file, a folder or an argument holds, each with the place it came from."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from railgram.schema import EncodeError, Finding, InputError, Layer
from railgram.schema.codec import Options
from railgram.support.userfiles import display_name
from railgram.telegrams import authoring, files
from railgram.telegrams.codec import CODEC

_TELEGRAM_SUFFIXES = ("", ".toml", ".txt", ".hex", ".b64", ".bin", ".dat", ".tlg", ".tgm")


class Located(NamedTuple):
    place: str
    layer: Layer


def _unread(place: str, finding: Finding) -> Located:
    return Located(place, Layer(CODEC, None, b"", [finding], {}))


def _of_file(source: str, options: Options) -> Iterator[Located]:
    name = "argument" if files.is_typed(source) else display_name(source)
    if source.lower().endswith(".toml"):
        try:
            user, description = authoring.build_file(source, strict=False)
            yield Located(name, CODEC.inspect(user, {**options, "dialect": description.dialect}))
        except EncodeError as error:
            yield _unread(name, error.finding)
        return
    for frame in files.read_telegrams(source):
        place = name if files.is_typed(source) else f"{name}:{frame.line}"
        yield _unread(place, frame.finding) if frame.finding else Located(place, CODEC.inspect(frame.data, options))


def read(source: str, options: Options) -> Iterator[Located]:
    """A folder is read to any depth. One bad file in it gives a finding, and the others are read."""
    if not os.path.isdir(source):
        yield from _of_file(source, options)
        return
    for path in sorted(Path(source).rglob("*")):
        if not path.is_file() or any(part.startswith(".") for part in path.relative_to(source).parts):
            continue
        if path.suffix.lower() not in _TELEGRAM_SUFFIXES:
            yield _unread(
                str(path),
                Finding(
                    "balise.skipped", "info", "skipped: not a telegram file's ending", "扩展名不是报文文件，已跳过"
                ),
            )
            continue
        try:
            yield from _of_file(str(path), options)
        except (InputError, OSError) as error:
            yield _unread(str(path), Finding("balise.unreadable", "error", str(error)))


def read_one(source: str, options: Options) -> Located:
    found = read(source, options)
    first, second = next(found, None), next(found, None)
    if first is None or second is not None:
        raise InputError(f"{source[:60]}: holds {'several telegrams' if first else 'no telegram'}; one is wanted")
    return first
