"""The telegrams that a file, a folder or an argument holds, each with the place it came from."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import NamedTuple

from railgram.schema import InputError, Layer
from railgram.schema.codec import Options
from railgram.support.typed_text import fold_name
from railgram.support.typed_values import to_integer
from railgram.support.userfiles import display_name
from railgram.telegrams import files
from railgram.telegrams.codec import CODEC


class Located(NamedTuple):
    place: str
    layer: Layer


def read(source: str, options: Options) -> Iterator[Located]:
    """A folder is read to any depth. One bad file in it gives a finding, and the others are read."""
    is_typed = files.is_typed(source)
    for path, entry in files.read_telegrams(source):
        place = "argument" if is_typed else display_name(path) + f":{entry.line}" * bool(entry.line)
        yield Located(place + f" ({entry.label})" * bool(entry.label), CODEC.inspect_entry(entry, options))


def read_one(source: str, options: Options) -> Located:
    """`FILE#NAME` or `FILE#3` picks one of a file's telegrams. Copies of one telegram count as one."""
    path, mark, wanted = source.rpartition("#")
    if not mark or os.path.exists(source) or not os.path.exists(path):
        path, wanted = source, ""
    found = (each for each in read(path, options) if each.layer.message is not None or not each.layer.valid)
    if (ordinal := to_integer(wanted)) is not None:
        found = (each for place, each in enumerate(found, 1) if place == ordinal)
    elif wanted:
        found = (each for each in found if fold_name(wanted) in map(fold_name, _names(each.layer)))
    if (first := next(found, None)) is None:
        raise InputError(f"{source[:200]}: holds no {'such ' * bool(wanted)}telegram; one is wanted")
    if any(each.layer.data != first.layer.data or not each.layer.valid for each in found):
        raise InputError(f"{source[:200]}: holds several telegrams; one is wanted, so write FILE#2 or FILE#NAME")
    return first


def _names(layer: Layer) -> list[str]:
    return [layer.notes[key] for key in ("name", "balise") if layer.notes and key in layer.notes]
