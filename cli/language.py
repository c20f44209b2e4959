"""The language of this run. It is English unless the user asks, whatever the locale."""

import os
from collections.abc import Sequence
from itertools import takewhile

from railgram.support.findings import Language, Text

_chosen: Language = "en"


def language() -> Language:
    return _chosen


def say(text: Text) -> str:
    return text.say(_chosen)


def choose_language(lang: Language) -> None:
    global _chosen
    _chosen = lang


def language_asked(arguments: Sequence[str]) -> Language:
    """The last `--lang` wherever it stands, or else `RAILGRAM_LANG`, which may be a locale's name such as zh_CN."""
    asked = os.environ.get("RAILGRAM_LANG", "")
    words = list(takewhile("--".__ne__, arguments))
    for before, word in zip(["", *words], words, strict=False):
        if before == "--lang" or word.startswith("--lang="):
            asked = word.removeprefix("--lang=")
    return "zh" if asked.strip().lower().startswith("zh") else "en"
