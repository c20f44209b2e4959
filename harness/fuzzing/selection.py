"""What `--only` picks from a list of names, and what it leaves out."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from fnmatch import fnmatchcase
from typing import NamedTuple

from railgram.support.findings import SEMICOLON, InputError, Text
from railgram.support.userfiles import did_you_mean

_SHOWN_NAMES = 12


class LeftOut(NamedTuple):
    """`number` of the `total` tests were not chosen. `names` are the messages, or live checks, of which none was."""

    number: int
    total: int
    names: list[str]

    @property
    def text(self) -> Text:
        en = f"--only leaves out {self.number:,} of {self.total:,} tests"
        zh = f"--only略去了{self.total:,}项测试中的{self.number:,}项"
        shown = shortened(self.names)
        return Text(f"{en}; not tested at all: {shown}", f"{zh}，完全未测：{shown}") if self.names else Text(en, zh)


def shortened(names: list[str]) -> str:
    return ", ".join(names[:_SHOWN_NAMES]) + ", ..." * (len(names) > _SHOWN_NAMES)


def as_list(given: Iterable[str]) -> list[str]:
    """One string is one item."""
    return [given] if isinstance(given, str) else list(given)


def selected(names: Collection[str], only: Collection[str]) -> list[str]:
    """A pattern is a shell wildcard. One with no wildcard may match any run of a name's parts."""
    only = as_list(only or ())
    if only and set(only) <= set(names):
        return list(dict.fromkeys(only))
    for pattern in only:
        if not any(_fits(name, pattern) for name in names):
            parts = dict.fromkeys(part for name in names for part in name.split("/"))
            raise InputError(
                Text(f"no case fits {pattern[:200]!r}", f"没有符合{pattern[:200]!r}的用例").then(
                    SEMICOLON, did_you_mean(pattern, parts)
                )
            )
    return [name for name in names if not only or any(_fits(name, pattern) for pattern in only)]


def _fits(name: str, pattern: str) -> bool:
    parts = f"/{name}/" + re.sub(r"-\d+$", "/", f"/{name}")  # a second rule of one code is CODE-2
    return f"/{pattern}/" in parts or f".{pattern}/" in parts or fnmatchcase(name, pattern)


def left_out(names: Collection[str], chosen: Collection[str], first: Collection[str] = ()) -> LeftOut | None:
    """`first` are the messages that a user would most likely take to be tested too."""
    if len(chosen) == len(names):
        return None
    tried = {name.partition("/")[0] for name in chosen}
    missed = [message for message in dict.fromkeys(name.partition("/")[0] for name in names) if message not in tried]
    return LeftOut(len(names) - len(chosen), len(names), sorted(missed, key=lambda message: message not in first))
