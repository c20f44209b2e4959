"""Comparing the values that a decoder returns with those that were sent. They are matched by the fields' names."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from railgram.harness.fuzzing.selection import shortened
from railgram.support.findings import Text

_SHOWN, _DEEPEST = 80, 100
_IGNORED = Text("no values were compared, as --ignore-values asks", "已按--ignore-values的要求，不比较字段值")
_NONE_GIVEN = Text(
    "no values were compared: that needs a dict, or `accept {JSON}`, with the fields' names",
    "未比较任何字段值：被测对象须返回以字段名为键的dict，或应答`accept {JSON}`",
)


class Comparison(NamedTuple):
    """`names` are the fields that were read rightly, unless one `field` was not."""

    names: frozenset[str] = frozenset()
    field: str = ""
    fault: Text | None = None

    @property
    def was_made(self) -> bool:
        return bool(self.names or self.fault)


@dataclass
class ValueTally:
    """How far the values in the legal cases that a decoder accepted were compared."""

    is_ignored: bool = False
    accepted: int = 0
    compared: int = 0
    sent: dict[str, dict[str, bool]] = field(default_factory=dict)
    """For each message, its own fields, and whether each was ever seen to be read rightly."""

    def add(self, comparison: Comparison, message: str = "", sent: Collection[str] = ()) -> None:
        self.accepted += 1
        self.compared += comparison.was_made
        for name in sent:
            fields = self.sent.setdefault(message, {})
            fields[name] = fields.get(name, False) or name in comparison.names

    def unconfirmed(self, message: str) -> list[str]:
        return [name for name, was_right in self.sent[message].items() if not was_right]

    @property
    def all_unconfirmed(self) -> list[str]:
        return [f"{message}/{name}" for message in self.sent for name in self.unconfirmed(message)]

    @property
    def notes(self) -> list[Text]:
        if not self.compared:
            return [_IGNORED if self.is_ignored else _NONE_GIVEN] if self.accepted else []
        counted = Text(
            f"values were compared in {self.compared:,} of the {self.accepted:,} legal cases that were accepted",
            f"在被接受的{self.accepted:,}个合法用例中，{self.compared:,}个比较了字段值",
        )
        return [counted, *([not_confirmed(names)] if (names := self.all_unconfirmed) else [])]


def not_confirmed(names: list[str]) -> Text:
    count, shown = len(names), shortened(names)
    return Text(f"fields whose values were not confirmed ({count}): {shown}", f"未能核实取值的字段（{count}）：{shown}")


def returned(detail: str) -> object:
    """The object or list after `accept`; None if it is anything else."""
    with suppress(ValueError, RecursionError):
        return json.loads(detail) if detail.startswith(("{", "[")) else None
    return None


def compare_returned(sent: object, found: object) -> Comparison:
    """A decoder need not return every field, but those that it returns must have been sent."""
    names = set()
    for name, value, candidates in _matches(sent, found):
        if isinstance(value, list):
            if fault := _wrong_size(name, value, candidates):
                return fault
        elif candidates and _is_comparable(candidates[0], value):
            if not any(_is_same(each, value) for each in candidates):
                return _misread(name, value, candidates[0] if len(candidates) == 1 else candidates)
            names.add(name)
    return Comparison(frozenset(names))


def compare_all(demanded: object, found: object) -> Comparison:
    """Every demanded field must be there. Values without names are taken in order, if they are just as many."""
    wanted, got = list(_leaves(demanded)), list(_leaves(found))
    if not isinstance(found, dict) and not any(leaf.name for leaf in got):
        if not got or len(got) != len(wanted):
            return Comparison()
        got = [leaf._replace(value=other.value) for leaf, other in zip(wanted, got, strict=True)]
    at_path, got_by_name = {leaf.path: leaf for leaf in got}, _by_name(got)
    for name, leaves in _by_name(wanted).items():
        if name not in got_by_name:
            return Comparison(field=name, fault=Text(f"it returned no {name}", f"未返回{name}"))
        is_nested_alike = isinstance(demanded, dict) and all(leaf.path in at_path for leaf in leaves)
        others = [at_path[leaf.path] for leaf in leaves] if is_nested_alike else got_by_name[name]
        if len(others) != len(leaves):
            return _misread(name, [leaf.value for leaf in others], [leaf.value for leaf in leaves])
        for leaf, other in zip(leaves, others, strict=True):
            if not _is_same(leaf.value, other.value):
                return _misread(name, other.value, leaf.value)
    lists = ((name, value, there) for name, value, there in _matches(demanded, found) if isinstance(value, list))
    faults = (_wrong_size(*each) for each in lists)
    return next(filter(None, faults), Comparison(frozenset(leaf.name for leaf in wanted)))


def _matches(sent: object, found: object, name: str = "") -> Iterator[tuple[str, object, list[object]]]:
    """Each value that was found, with those that it may be. A list comes with the items that were sent in it.

    The two are followed for as long as they are nested alike. From there on, any value of the same name will do.
    """
    if isinstance(sent, dict) and isinstance(found, dict):
        for key in sent:
            if key in found:
                yield from _matches(sent[key], found[key], key)
        found = {key: item for key, item in found.items() if key not in sent}
    elif isinstance(sent, list) and isinstance(found, list) and name:
        yield name, found, sent
        for item, other in zip(sent, found, strict=False):
            yield from _matches(item, other, name)
        return
    elif not isinstance(sent, dict | list) and not isinstance(found, dict | list):
        yield name, found, [sent]
        return
    if leaves := list(_leaves(found, name if isinstance(sent, list) else "")):
        there = _by_name(list(_leaves(sent, name)))
        yield from ((leaf.name, leaf.value, [each.value for each in there.get(leaf.name, ())]) for leaf in leaves)


def _wrong_size(name: str, found: list[object], sent: list[object]) -> Comparison | None:
    # A last record of one field may be an end mark, which a decoder need not list.
    is_marked = bool(sent) and isinstance(sent[-1], dict) and len(sent[-1]) == 1
    one, other = len(found), len(sent)
    if one in (other, other - is_marked):
        return None
    return Comparison(field=name, fault=Text(f"{name} has {one} items, not {other}", f"{name}有{one}项，应为{other}"))


def _misread(name: str, found: object, sent: object) -> Comparison:
    one, other = str(found)[:_SHOWN], str(sent)[:_SHOWN]
    return Comparison(field=name, fault=Text(f"read {name} as {one}, not {other}", f"{name}读出{one}，应为{other}"))


def _is_comparable(sent: object, found: object) -> bool:
    """A name, a truth value or a fraction is the decoder's own reading of a number, which nothing here can judge."""
    if isinstance(sent, str):
        return isinstance(found, str) and (_as_bytes(found) is not None or _is_same(sent, found))
    return isinstance(_as_number(found), int) and not isinstance(found, bool)


def _is_same(sent: object, found: object) -> bool:
    """Bytes may come as hex, or as text with or without its padding."""
    if isinstance(sent, str) and isinstance(found, str) and (data := _as_bytes(sent)) is not None:
        return data == _as_bytes(found) or found.encode(errors="replace") in (data, data.strip(b"\0 "))
    return _as_number(sent) == _as_number(found)


def _as_bytes(text: str) -> bytes | None:
    with suppress(ValueError):
        return bytes.fromhex(text)
    return None


def _as_number(value: object) -> object:
    with suppress(ValueError):
        return int(value, 16) if isinstance(value, str) and value[:2] in ("0x", "0X") else value
    return value


class _Leaf(NamedTuple):
    path: tuple[str | int, ...]
    name: str
    value: object


def _by_name(leaves: list[_Leaf]) -> dict[str, list[_Leaf]]:
    found = defaultdict(list)
    for leaf in leaves:
        found[leaf.name].append(leaf)
    return found


def _is_pair(value: object) -> bool:
    return isinstance(value, list) and len(value) == 2 and isinstance(value[0], str) and value[0].isidentifier()


def _leaves(value: object, name: str = "", path: tuple[str | int, ...] = ()) -> Iterator[_Leaf]:
    if len(path) > _DEEPEST:
        return
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _leaves(item, key, (*path, key))
    elif isinstance(value, list):
        has_names = not name and all(map(_is_pair, value))
        for index, item in enumerate(value):
            yield from _leaves(item[1] if has_names else item, item[0] if has_names else name, (*path, index))
    elif value is not None:
        yield _Leaf(path, name, value)
