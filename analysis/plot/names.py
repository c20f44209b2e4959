"""What `--field` names: `speed`, `train_position.speed`, `switch_state[0x1001]`, `alarms.3` or `payload[0].7`."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from railgram.captures.registry import codec_names, family_named
from railgram.captures.site import Site
from railgram.schema import Message, Schema
from railgram.schema.bit_names import PAYLOAD, BitName
from railgram.schema.codec import SchemaCodec
from railgram.schema.family import Family
from railgram.schema.layout import Layouts
from railgram.schema.steps import Field, Nested, Number, Repeat, Reserved
from railgram.support.findings import InputError, Text
from railgram.support.typed_text import AS_ASCII, fold_name, fold_word
from railgram.support.typed_values import to_integer
from railgram.support.userfiles import did_you_mean

_NAME = re.compile(r"(?P<path>.*?)(?:\[(?P<items>[^][]+)\])?(?:\.(?P<bit>[0-9]{1,2}))?")
_PART = re.compile(r"(?P<word>[^][]+)(?:\[(?P<index>[0-9]{1,6})\])?")
_LONGEST = 200
_FORMS = Text(
    "write a field as speed, train_position.speed, switch_state[0x1001] or payload[0].7",
    "字段的写法如 speed、train_position.speed、switch_state[0x1001] 或 payload[0].7",
)
_UNKNOWN = Text("no message has such a field; {hint}", "任何报文中都没有该字段；{hint}")
_NOT_THERE = Text("no message has {name} at that place; try {places}", "该位置没有 {name} 字段；可试 {places}")
_IS_BYTES = Text(
    "it holds bytes; name one as {name}[0], or a bit as {name}[0].7",
    "该字段是字节串；请用 {name}[0] 指定字节，或用 {name}[0].7 指定位",
)
_NO_SUCH_BIT = Text("it has no bit {bit}", "该字段没有第 {bit} 位")
_NO_ITEM = Text(
    "{item} is neither a number nor a name from the site file", "{item} 既不是数字，也不是现场配置文件中的名称"
)


class Level(NamedTuple):
    """One of the records around a field."""

    kind: type[Message]
    holder: Nested | Repeat | None
    """None for a layer's own message."""

    @property
    def is_variant(self) -> bool:
        """Whether its type is one of several, as that of a message is."""
        return self.holder is None or self.holder.item is not self.kind

    @property
    def is_item(self) -> bool:
        """Whether it is one of a list of like things, such as switches."""
        return isinstance(self.holder, Repeat) and not self.is_variant


class Leaf(NamedTuple):
    """A field at one place in a layout."""

    family: Family
    levels: tuple[Level, ...]
    """The outermost first."""
    own: Field
    """As it is declared, which may be a list of numbers."""

    @property
    def step(self) -> Field:
        """What one of its values is."""
        return self.own.item if isinstance(self.own, Repeat) and isinstance(self.own.item, Number) else self.own

    @property
    def number(self) -> Number | None:
        """None if its values are bytes."""
        return step if isinstance(step := self.step, Number) and step.bits <= 64 else None

    @property
    def every(self) -> float:
        """If it is a curve, the seconds between its samples."""
        return self.own.every if isinstance(self.own, Repeat) else 0

    @property
    def messages(self) -> list[type[Message]]:
        """Those around it, the outermost first."""
        return [level.kind for level in self.levels if level.is_variant]

    @property
    def is_listed(self) -> bool:
        return isinstance(self.own, Repeat) or any(level.is_item for level in self.levels)

    @property
    def place(self) -> str:
        """A name that chooses it among the fields that are called the same."""
        last = self.levels[-1]
        return f"{last.holder.name if last.holder and last.is_item else last.kind.message_name}.{self.own.name}"


@lru_cache(maxsize=256)
def leaves(family: Family, schema: Schema[Message]) -> tuple[Leaf, ...]:
    """Every field that a frame of this schema may have."""
    layouts = schema.layouts
    return tuple(
        leaf for kind in layouts.concrete(schema.root) for leaf in _leaves(family, layouts, (Level(kind, None),))
    )


def _leaves(family: Family, layouts: Layouts, levels: tuple[Level, ...]) -> Iterator[Leaf]:
    for step in layouts.layout(levels[-1].kind).fields.values():
        if isinstance(step, Reserved):
            continue
        if not isinstance(step, Nested | Repeat) or isinstance(step.item, Number):
            yield Leaf(family, levels, step)
            continue
        for kind in layouts.concrete(step.item):
            if all(kind is not level.kind for level in levels):
                yield from _leaves(family, layouts, (*levels, Level(kind, step)))


def _all_leaves() -> Iterator[Leaf]:
    for family in map(family_named, codec_names()):
        for schema in family.format(family.codec).schemas() if isinstance(family.codec, SchemaCodec) else ():
            yield from leaves(family, schema)


@dataclass(frozen=True, eq=False)
class FieldName:
    text: str
    """As it was typed."""
    name: str
    within: tuple[str, ...]
    """Codecs, messages and lists that the field must lie in."""
    indexes: tuple[tuple[str, int], ...]
    """Places in those lists."""
    brackets: str
    bit: int | None
    site: Site

    @classmethod
    def parse(cls, text: str, site: Site) -> FieldName:
        """A name that no message can answer is refused here, before anything is read."""
        text = text.translate(AS_ASCII).strip()[:_LONGEST]
        found = _NAME.fullmatch(text)
        words = found["path"].split(".") if found else []
        parts = [part for part in map(_PART.fullmatch, words) if part]
        if not found or len(parts) < len(words) or parts[-1]["index"]:
            raise InputError(_FORMS.at(f"--field {text}"))
        *outer, last = parts
        within = tuple(fold_word(part["word"]) for part in outer)
        indexes = tuple((fold_word(part["word"]), int(part["index"])) for part in outer if part["index"])
        bit = None if found["bit"] is None else int(found["bit"])
        name = cls(text, last["word"].strip(), within, indexes, found["items"] or "", bit, site)
        if not any(map(name.chooses, _all_leaves())):
            raise InputError(name._refusal().at(f"--field {text}"))
        return name

    def chooses(self, leaf: Leaf) -> bool:
        return self._names(leaf) and self._lies_within(leaf) and self._misfit(leaf) is None

    @property
    def bit_name(self) -> BitName | None:
        """What it takes of a field of bytes."""
        return BitName.parse(f"{self.name}[{self.brackets}]" + ("" if self.bit is None else f".{self.bit}"))

    def items(self, kind: str) -> list[int]:
        """The ids or indexes that it takes of a list. `kind` is what the ids identify."""
        names = self.site.number_names().get(kind, {})
        known = {fold_name(word): number for number, name in names.items() for word in name if word}
        numbers = (known.get(fold_name(item), to_integer(item)) for item in self.brackets.split(","))
        return [number for number in numbers if number is not None]

    def _names(self, leaf: Leaf) -> bool:
        name, is_outermost = fold_word(self.name), len(leaf.levels) == 1
        if name == PAYLOAD and is_outermost and leaf.own.name == leaf.family.payload:
            return True
        if name == PAYLOAD and not self.within and not is_outermost:
            return False
        if leaf.every and name in _words(leaf.messages[-1]):
            return True
        return name in (fold_word(leaf.own.name), fold_word(leaf.step.zh))

    def _lies_within(self, leaf: Leaf) -> bool:
        holders = {fold_word(level.holder.name) for level in leaf.levels if level.holder}
        words = {fold_word(leaf.family.name), *holders}.union(*(_words(level.kind) for level in leaf.levels))
        return words.issuperset(self.within) and holders.issuperset(name for name, _ in self.indexes)

    def _misfit(self, leaf: Leaf) -> Text | None:
        if leaf.number is None:
            return None if self.bit_name else _IS_BYTES.filled(name=self.name)
        if self.bit is not None and self.bit >= leaf.number.bits:
            return _NO_SUCH_BIT.filled(bit=self.bit)
        known = {fold_name(word) for names in self.site.number_names().values() for n in names.values() for word in n}
        for item in self.brackets.split(",") if self.brackets else ():
            if to_integer(item) is None and fold_name(item) not in known:
                return _NO_ITEM.filled(item=item)
        return None

    def _refusal(self) -> Text:
        named = [leaf for leaf in _all_leaves() if self._names(leaf)]
        if misfit := next(filter(None, (self._misfit(leaf) for leaf in named if self._lies_within(leaf))), None):
            return misfit
        if named:
            return _NOT_THERE.filled(name=self.name, places=", ".join(list(dict.fromkeys(x.place for x in named))[:5]))
        return _UNKNOWN.filled(hint=nearest(self.name, list(_all_leaves())))


def nearest(name: str, among: Sequence[Leaf]) -> Text:
    """The end of a sentence that says which of these fields may have been meant."""
    names = (leaf.own.name if name.isascii() else leaf.step.zh for leaf in among)
    return did_you_mean(name, dict.fromkeys(filter(None, (*names, PAYLOAD))))


def _words(kind: type[Message]) -> set[str]:
    return set(map(fold_word, (kind.message_name, *kind.message_title)))
