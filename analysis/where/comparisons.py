"""What a condition asks of one value."""

from __future__ import annotations

import operator
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from math import floor, isfinite

import numpy as np
from numpy.typing import NDArray

from railgram.schema import Code
from railgram.schema.steps import Number
from railgram.schema.wording import TEXT_ENCODINGS, readable_text
from railgram.support.typed_text import fold_word

ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
Mask = NDArray[np.bool_]


class Comparison(ABC):
    bounds: Sequence[float] | None = ()
    """Between two of these, it says the same of all numbers that have no name. None if it looks at a value's text."""

    @abstractmethod
    def accepts(self, value: object) -> bool: ...

    def accepts_numbers(self, numbers: NDArray[np.integer], step: Number | None = None) -> Mask:
        """`accepts` for a column of a field. It is asked once for each stretch of numbers that get one answer."""
        members = step.members if step else {}
        if self.bounds is None:
            starts = np.unique(numbers)
        else:
            low, high = int(numbers.min()), int(numbers.max())
            turns = {floor(bound) + beyond for bound in (*self.bounds, *members) for beyond in (0, 1)}
            starts = np.array([low, *sorted(turn for turn in turns if low < turn <= high)], numbers.dtype)
        answers = np.array([self.accepts(members.get(start, start)) for start in starts.tolist()], bool)
        return answers[np.searchsorted(starts, numbers, "right") - 1]


def _finite(numbers: Iterable[float | None]) -> list[float]:
    return [number for number in numbers if isinstance(number, int) or (number is not None and isfinite(number))]


class Anything(Comparison):
    def accepts(self, value: object) -> bool:
        return True


class Unlike(Comparison):
    def __init__(self, other: Comparison) -> None:
        self._other, self.bounds = other, other.bounds

    def accepts(self, value: object) -> bool:
        return not self._other.accepts(value)


class Beyond(Comparison):
    def __init__(self, sign: str, bound: float) -> None:
        self._order, self._bound, self.bounds = ORDERS[sign], bound, _finite([bound])

    def accepts(self, value: object) -> bool:
        return isinstance(value, int | float) and self._order(value, self._bound)


class Between(Comparison):
    def __init__(self, low: float, high: float) -> None:
        self._low, self._high, self.bounds = low, high, _finite([low, high])

    def accepts(self, value: object) -> bool:
        return isinstance(value, int | float) and self._low <= value <= self._high


class OneOf(Comparison):
    """Each wanted value is given as it was written, and as the number that it stands for, if any."""

    def __init__(self, wanted: Sequence[tuple[str, float | None]]) -> None:
        self._texts = {text for text, _ in wanted}
        self._hex = {text.lower().removeprefix("0x") for text in self._texts}
        # Most bytes are no text, and decoding them to find that out is slow.
        self._encoded = {text.encode(encoding, "replace") for text in self._texts for encoding in TEXT_ENCODINGS}
        self._names = set(map(fold_word, self._texts))
        self._code_names = {fold_word(text) for text, number in wanted if number is None}
        self._numbers = [number for _, number in wanted if number is not None]
        self.bounds = _finite(self._numbers)

    def accepts(self, value: object) -> bool:
        if isinstance(value, bytes):
            may_be_text = any(map(value.__contains__, self._encoded))
            return value.hex() in self._hex or (may_be_text and (readable_text(value) or "").strip() in self._texts)
        if isinstance(value, Code) and not self._code_names.isdisjoint(map(fold_word, value.spellings)):
            return True
        return fold_word(value) in self._names if isinstance(value, str) else value in self._numbers


class Containing(Comparison):
    bounds = None

    def __init__(self, text: str) -> None:
        self._text = text.lower()

    def accepts(self, value: object) -> bool:
        if isinstance(value, bytes):
            return self._text in value.hex() or self._text in (readable_text(value) or "").lower()
        return self._text in str(value).lower()
