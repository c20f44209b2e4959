"""The telegrams that a file, a folder or an argument holds, each with the place it came from."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from railgram.schema import InputError, Layer
from railgram.schema.codec import Options
from railgram.support.findings import Text
from railgram.support.typed_text import fold_name
from railgram.support.typed_values import to_integer
from railgram.support.userfiles import display_name, split_choice
from railgram.telegrams import files
from railgram.telegrams.codec import CODEC


class Located(NamedTuple):
    place: str
    layer: Layer
    is_legible: bool = True


def _all_of(source: str, options: Options) -> Iterator[Located]:
    is_typed = files.is_typed(source)
    for path, entry in files.read_telegrams(source):
        place = "argument" if is_typed else display_name(path) + f":{entry.line}" * bool(entry.line)
        place += f" ({entry.label})" * bool(entry.label)
        yield Located(place, CODEC.inspect_entry(entry, options), entry.is_legible)


def _names(layer: Layer) -> list[str]:
    return [fold_name(layer.notes[key]) for key in ("name", "balise") if layer.notes and key in layer.notes]


def read(source: str, options: Options) -> Iterator[Located]:
    """A folder is read to any depth. One bad file in it gives a finding, and the others are read.

    `FILE#NAME` picks the telegrams of that name, and `FILE#3` the one that `decode` numbers so.
    """
    path, wanted = split_choice(source)
    if not wanted:
        return _all_of(path, options)
    found = list(_all_of(path, options))
    chosen = [each for each in found if fold_name(wanted) in _names(each.layer)]
    if not (chosen := chosen or [each for place, each in enumerate(found, 1) if place == to_integer(wanted)]):
        raise InputError(
            Text(
                f"holds no telegram {wanted[:80]}; `railgram decode` lists its {len(found)}",
                f"没有报文{wanted[:80]}；`railgram decode`可列出其中的{len(found)}条报文",
            ).at(path)
        )
    return iter(chosen)


def read_one(source: str, options: Options) -> Located:
    """Copies of one telegram count as one."""
    found = (each for each in read(source, options) if each.layer.message is not None or not each.layer.valid)
    if (first := next(found, None)) is None:
        raise InputError(Text("holds no telegram; one is wanted", "其中没有报文；此处需要一条").at(source[:200]))
    for each in found:
        if unread := next((one for one in (first, each) if not one.is_legible), None):
            raise InputError(unread.layer.findings[0].text.at(unread.place))
        if each.layer.data != first.layer.data:
            raise InputError(
                Text(
                    "holds several telegrams; one is wanted, so write FILE#2 or FILE#NAME",
                    "其中有多条报文；此处只需要一条，请写成FILE#2或FILE#NAME",
                ).at(source[:200])
            )
        first = first if each.layer.valid else each
    return first
