"""The values that fields hold, and the sets they are checked against."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from railgram.support.bitstrings import AnyBits, bytes_and_size, to_bitstring
from railgram.support.findings import Text

if TYPE_CHECKING:
    import bitstring


class SchemaError(TypeError):
    """A mistake in a declaration, not in the data."""


class Code(IntEnum):
    """A coded value: equal to its number, printed as its name. Declare members as `UP = 0x55, "上行"`.

    An English label may follow, and after it any former labels, which users' files may still hold.
    """

    label: Text
    spellings: tuple[str, ...]
    """All that a user may write for it."""

    def __new__(cls, value: int, zh: str = "", en: str = "", *former: str) -> Self:
        member = int.__new__(cls, value)
        member._value_ = value
        return member

    def __init__(self, value: int, zh: str = "", en: str = "", *former: str) -> None:
        self.label = Text(en or self.name.lower().replace("_", " "), zh)
        self.spellings = (self.name.lower(), *filter(None, self.label), *former)

    def __str__(self) -> str:
        return self.label.en

    def __format__(self, format_spec: str) -> str:
        return format(int(self), format_spec) if format_spec[-1:].isalpha() else format(str(self), format_spec)


class Forced(int):
    """A value to write as it is, even if it is illegal or would normally be computed."""

    def __repr__(self) -> str:
        return f"Forced({int(self)})"


class Bits(bytes):
    """Any number of bits, left-aligned and padded with zeros to whole bytes."""

    size: int

    def __new__(cls, data: AnyBits = b"", size: int | None = None) -> Self:
        """From bytes, other `Bits` or any `bitstring` object. `size` is by default all of its bits."""
        if size is None:
            data, size = bytes_and_size(data)
        elif not isinstance(data, bytes):
            data, whole = bytes_and_size(data)
            if size < whole:
                return cls.from_int(int.from_bytes(data) >> len(data) * 8 - size, size)
        bits = super().__new__(cls, data)
        bits.size = size
        return bits

    def to_bitstring(self) -> bitstring.Bits:
        """The same bits, without the padding."""
        return to_bitstring(self, self.size)

    @classmethod
    def from_int(cls, value: int, size: int) -> Self:
        """The lowest `size` bits of a number, the highest first."""
        return cls((value << -size % 8).to_bytes((size + 7) // 8), size)


def span(first: int, last: int) -> range:
    """An inclusive range, as the standards print them."""
    return range(first, last + 1)


class Legal:
    """A set of integers, held as sorted inclusive spans."""

    __slots__ = ("spans",)

    def __init__(self, *values: int | range | Legal | Iterable[Any]) -> None:
        merged: list[tuple[int, int]] = []
        for first, last in sorted(_spans(values)):
            if merged and first <= merged[-1][1] + 1:
                merged[-1] = (merged[-1][0], max(last, merged[-1][1]))
            else:
                merged.append((first, last))
        self.spans = tuple(merged)

    def __contains__(self, value: int) -> bool:
        for first, last in self.spans:
            if value <= last:
                return first <= value
        return False

    @property
    def size(self) -> int:
        return sum(last - first + 1 for first, last in self.spans)

    def values(self) -> Iterable[int]:
        return (value for first, last in self.spans for value in span(first, last))

    def __repr__(self) -> str:
        return ", ".join(str(first) if first == last else f"{first}..{last}" for first, last in self.spans)


def _spans(value: Any) -> Iterable[tuple[int, int]]:
    if isinstance(value, int):
        return [(int(value), int(value))]
    if isinstance(value, range) and value.step == 1:
        return [(value.start, value.stop - 1)] if value else []
    if isinstance(value, Legal):
        return value.spans
    return [found for item in value for found in _spans(item)]


class Choice(NamedTuple):
    option: str
    cases: Mapping[Any, Any]


def choose(option: str, cases: Mapping[Any, Any]) -> Any:
    """Stands for any argument of a field or rule that depends on a codec option."""
    return Choice(option, cases)


@dataclass(frozen=True)
class Crc:
    """A CRC by its parameters, so that every derived reader can compute it. `polynomial` omits the top term."""

    bits: int
    polynomial: int
    initial: int = 0
    reflected: bool = False
    final: int = 0
    """XORed into the result."""

    @cached_property
    def compute(self) -> Callable[[bytes], int]:
        """The function from bytes to their CRC."""
        import crcmod

        function: Callable[[bytes], int] = crcmod.mkCrcFun(
            1 << self.bits | self.polynomial, initCrc=self.initial ^ self.final, rev=self.reflected, xorOut=self.final
        )
        return function
