"""What railgram has to say about its input, and the errors that carry it."""

from __future__ import annotations

import re
from collections.abc import Iterable
from os import PathLike
from typing import Any, Literal, NamedTuple

from construct import ConstructError

Severity = Literal["error", "warning", "info"]
Language = Literal["en", "zh"]


class Text(NamedTuple):
    """One name or sentence in both languages."""

    en: str
    zh: str

    def say(self, lang: Language) -> str:
        """In that language, or else in English."""
        return self.zh if lang == "zh" and self.zh else self.en

    def filled(self, /, **values: object) -> Text:
        """With its placeholders replaced. A value may be a `Text` too."""

        def said(lang: Language) -> str:
            words = {name: value.say(lang) if isinstance(value, Text) else value for name, value in values.items()}
            return self.say(lang).format_map(words)

        return Text(said("en"), said("zh"))

    @classmethod
    def same(cls, words: str) -> Text:
        """For what no language changes, such as a file's name."""
        return cls(words, words)

    def then(self, *more: Text | str) -> Text:
        """With more words straight after it."""
        return NOTHING.join([self, *more])

    def at(self, place: Text | str | PathLike[str]) -> Text:
        """After the file, line or key that it is about."""
        place = place if isinstance(place, Text) else file_name(str(place))
        return Text(f"{place.en}: {self.en}", f"{place.say('zh')}：{self.say('zh')}")

    def join(self, parts: Iterable[Text | str]) -> Text:
        """As `str.join`, in both languages."""
        texts = [part if isinstance(part, Text) else Text.same(part) for part in parts]
        return Text(self.en.join(text.en for text in texts), self.zh.join(text.say("zh") for text in texts))


COMMA = Text(", ", "、")
SEMICOLON = Text("; ", "；")
OR = Text(" or ", "或")
NOTHING = Text("", "")
_STREAMS = {"standard input": "标准输入", "standard output": "标准输出", "the input": "输入", "argument": "命令行参数"}
_A_STREAM = rf"(?:^|(?<=, ))(?:{'|'.join(_STREAMS)})(?=(?::\d+)?(?: \(.*\))?$)"
"""The place of a telegram may have its group before that, and its line and label after it."""


def file_name(name: str) -> Text:
    """A file's name as it is, or the words that stand in for one."""
    return Text(name, re.sub(_A_STREAM, lambda found: _STREAMS[found[0]], name))


class Finding(NamedTuple):
    """One thing that is wrong or worth knowing. `code` is stable; the wording is not."""

    code: str
    severity: Severity
    message: str
    message_zh: str = ""
    field: str | None = None
    path: str | None = None
    """Where the field is, such as `messages[0].psds[1].psd_state`."""
    bits: tuple[int, int] | None = None
    """First bit and the bit after the last, counted from the start of the codec's input."""
    found: int | str | None = None
    wanted: str | None = None
    clause: str | None = None

    @property
    def offset(self) -> int | None:
        """The byte in which the field starts."""
        return None if self.bits is None else self.bits[0] // 8

    @property
    def text(self) -> Text:
        """The message in both languages."""
        return Text(self.message, self.message_zh or self.message)

    def say(self, lang: Language = "en") -> str:
        """The message in that language, or else in English."""
        return self.text.say(lang)

    def to_json(self, lang: Language = "en") -> dict[str, Any]:
        """As the commands print it."""
        entry = {
            "code": self.code,
            "severity": self.severity,
            "field": self.field,
            "message": self.say(lang),
            "path": self.path,
            "offset": self.offset,
            "bits": self.bits and list(self.bits),
            "found": self.found,
            "wanted": self.wanted,
            "clause": self.clause,
        }
        return {key: value for key, value in entry.items() if value is not None or key == "field"}


class RailgramError(Exception):
    """Base of every error that railgram raises on purpose. `text` has it in both languages, and `str` in English."""

    def __init__(self, *args: Text | Finding) -> None:
        # The type keeps plain English out of railgram itself. A user's program may give what any exception takes.
        super().__init__(*(each.en if isinstance(each, Text) else each for each in args))
        self._message = args[0] if args else None

    @property
    def text(self) -> Text:
        """What is wrong, in both languages."""
        message = getattr(self, "_message", None)  # A user's subclass need not call `__init__`.
        if isinstance(message, Finding):
            return message.text
        return message if isinstance(message, Text) else Text.same(str(self))

    def __reduce__(self) -> tuple[object, ...]:
        # Subclasses take other arguments than they keep, so `__init__` cannot be called again.
        return _restored, (type(self), self.args), vars(self)


def _restored(kind: type[RailgramError], arguments: tuple[object, ...]) -> RailgramError:
    error = kind.__new__(kind)
    error.args = arguments
    return error


class InputError(RailgramError, ValueError):
    """A file, option or argument that cannot be used at all. The command line exits with 2."""


class BadValueError(RailgramError, ValueError):
    """One value that cannot be used. Whoever catches it says where it stood, and may go on with the rest."""


class _FindingError(RailgramError, ValueError, ConstructError):  # type: ignore[misc]
    """It is one of construct's errors too, so that a schema can fail inside `Select`, `Peek` and their like."""

    def __init__(self, finding: Finding) -> None:
        super().__init__(finding)
        self.finding = finding
        self.field = finding.field
        self.path = finding.path
        self.offset = finding.offset
        self.found = finding.found
        self.wanted = finding.wanted
        self.rule = finding.code
        self.clause = finding.clause

    def __str__(self) -> str:
        return self.finding.message


class DecodeError(_FindingError):
    """Bytes that break a rule of their format."""


class EncodeError(_FindingError):
    """A message that cannot be written, or that a receiver would reject."""
