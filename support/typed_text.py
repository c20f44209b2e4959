"""What holds for all text that people type, and when two names are the same."""

import re
from collections.abc import Callable, Collection
from functools import lru_cache
from typing import TypeVar
from unicodedata import normalize

MAX_LINE_BYTES = 1 << 20

_Name = TypeVar("_Name", bound=str)

AS_ASCII = {
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},
    **dict.fromkeys(map(ord, "\u3000\xa0\u2002\u2003\u2007\u2009\u202f\u200b\u200e\u200f\u2060\ufeff"), ord(" ")),
    **dict.fromkeys(map(ord, "‐‑‒–—−"), ord("-")),
    **str.maketrans("“”‘’、【】。", "\"\"'',[]."),
}
"""For `str.translate`: what a Chinese keyboard or a word processor puts in place of ASCII, one character for one."""

_LOOSE_SPACE = re.compile(r"(?<!\d) | (?!\d)")


@lru_cache(maxsize=4096)
def fold_name(name: str) -> str:
    """Equal for two names that differ only in case, width or spaces. `1-3DG`, `1 3DG` and `13DG` stay three names."""
    return _LOOSE_SPACE.sub("", " ".join(normalize("NFKC", name.translate(AS_ASCII)).casefold().split()))


@lru_cache(maxsize=4096)
def fold_word(word: str) -> str:
    """The same for railgram's own words, such as the name of a value, in which `-` and `_` are spaces too."""
    return fold_name(word.translate(AS_ASCII).replace("-", " ").replace("_", " "))


def find_name(typed: str, known: Collection[_Name], fold: Callable[[str], str] = fold_name) -> _Name | None:
    """The known name that is spelled just so, or else the only one that folds to the same."""
    alike = [name for name in known if name == typed] or [name for name in known if fold(name) == fold(typed)]
    return alike[0] if len(set(alike)) == 1 else None
