"""The steps of a layout. This is the whole vocabulary that a derived reader has to know.

Declarations make them through `railgram.schema.fields`. Readers get them from `Schema.layout`, with options put in.
"""

from __future__ import annotations

import struct
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from construct.lib import integer2bits, swapbytesinbits

from railgram.schema.expressions import TRUE, ZERO, Node, evaluate
from railgram.schema.values import Code, Crc, Legal
from railgram.support.findings import Severity, Text

MessageClass = type[Any]
"""A subclass of `Message`, which is made of steps and so cannot be named here."""

UNSET_NAME = Text("default", "默认值")
_AS_DIGITS = bytes.maketrans(b"\0\1", b"01")


class Refinement(NamedTuple):
    """Changes that a subclass makes to an inherited number. Readers never see it."""

    changes: Mapping[str, Any]


@dataclass(eq=False, repr=False, kw_only=True)
class Step:
    name: str = ""
    zh: str = ""
    when: Node = TRUE
    clause: str = ""

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name}>"


@dataclass(eq=False, repr=False, kw_only=True)
class Field(Step):
    """A step that is an attribute of the message."""

    implied: bool = False
    """Declared with `default=...`: it need not be given, though it names no value. Only editors and `help` care."""

    @property
    def docs(self) -> str:
        """Its Chinese name, and the unit of its raw value."""
        number = self.item if isinstance(self, Repeat) else self
        if not isinstance(number, Number) or not number.unit:
            return self.zh
        scale = "" if number.scale == 1 else f"{number.scale:.6g} "
        return f"{self.zh} ({scale}{number.unit})".strip()

    @property
    def extent(self) -> Node | None:
        """How many items or granules it has. None for a number or a record, and for what takes all that is left."""
        return self.count if isinstance(self, Repeat) else self.size if isinstance(self, Opaque) else None

    @property
    def record_type(self) -> MessageClass | None:
        """The class of the record or records that it holds, if it holds any."""
        return self.item if isinstance(self, Nested | Repeat) and not isinstance(self.item, Number) else None


@dataclass(eq=False, repr=False, kw_only=True)
class Number(Field):
    bits: int
    legal: Any = None
    severity: Severity = "error"
    codes: type[Code] | None = None
    names: Mapping[int, Text] = field(default_factory=dict)
    unset: int | None = None
    """The legal value that means "not known" or "not fitted"; the standards call it the default."""
    default: int | None = None
    unit: str = ""
    scale: float = 1
    hex: bool = False
    kind: str = ""
    """What the number identifies, such as `device` or `section`, so that a site file can name it."""
    signed: bool = False
    floating: bool = False
    """Its 32 bits are an IEEE 754 single. Its raw value is still those bits, so that it encodes as it came."""
    flags: bool = False
    """Each bit means something by itself, and a site file can name them."""
    little: bool = False
    note: str = ""

    @cached_property
    def limits(self) -> tuple[int, int]:
        """The lowest and highest value that the bits can hold."""
        return (-(1 << self.bits - 1), (1 << self.bits - 1) - 1) if self.signed else (0, (1 << self.bits) - 1)

    @cached_property
    def allowed(self) -> Legal | None:
        """The legal values, or None if all are."""
        legal = self.codes if self.legal is None else self.legal
        if legal is None:
            return None
        allowed = Legal(legal, () if self.unset is None else self.unset)
        return None if allowed.spans == (self.limits,) else allowed

    @cached_property
    def members(self) -> dict[int, Code]:
        return {int(code): code for code in self.codes or () if self.allowed is None or code in self.allowed}

    @cached_property
    def labels(self) -> dict[int, Text]:
        """Every value that has a name."""
        unset = {} if self.unset is None else {self.unset: UNSET_NAME}
        return unset | {value: code.label for value, code in self.members.items()} | dict(self.names)

    @cached_property
    def fallback(self) -> int | None:
        """What is written when no value is given; None if one must be."""
        named = [code for code in self.members.values() if code.name == "DEFAULT"]
        only = list(self.allowed.values()) if self.allowed and self.allowed.size == 1 else []
        value = next((v for v in (self.default, self.unset, *named, *only) if v is not None), None)
        return None if value is None else self.members.get(value, value)

    def quantity(self, value: int) -> float:
        """What a raw value stands for, in `unit`."""
        return float(struct.unpack(">f", value.to_bytes(4))[0]) if self.floating else value * self.scale

    @property
    def swapped(self) -> bool:
        """Whether its lowest byte comes first."""
        return self.little and self.bits > 8

    def from_bits(self, bits: bytes) -> int:
        """The value of construct's bit string, which has a byte for each bit."""
        ordered: bytes = swapbytesinbits(bits) if self.swapped else bits
        value = int(ordered.translate(_AS_DIGITS), 2)
        return value - (ordered[0] << len(ordered)) if self.signed else value

    def to_bits(self, value: int) -> bytes:
        bits: bytes = integer2bits(value, self.bits, self.signed)
        return bytes(swapbytesinbits(bits)) if self.swapped else bits


class Reserved(Number):
    """Never checked, kept for re-encoding, and shown only when it is not the default."""


class Derived(Number):
    """A number that the encoder computes."""


class Count(Derived):
    """The size of a later `Repeat` or `Opaque` of the same record."""


@dataclass(eq=False, repr=False, kw_only=True)
class Length(Derived):
    """`(value - plus) * granule` bits follow this field, up to the matching `EndOfLength`."""

    granule: int = 8
    plus: int = 0
    leaves: int = 0
    """Bits that must remain after what this covers."""


@dataclass(eq=False, repr=False, kw_only=True)
class EndOfLength(Step):
    length: Length


@dataclass(eq=False, repr=False, kw_only=True)
class Checksum(Derived):
    """Covers the record up to this field, less `start` bytes at the beginning and `gap` bytes at the end."""

    crc: Crc
    checked: Node = TRUE
    start: int = 0
    gap: Node = ZERO

    def covered(self, record_start: int, own_start: int, values: Mapping[str, Any]) -> slice:
        """The bytes, from where its record and it start, in bits, and the fields before it."""
        stop = own_start // 8 - evaluate(self.gap, values)
        return slice(min(record_start // 8 + self.start, stop), stop)


@dataclass(eq=False, repr=False, kw_only=True)
class Opaque(Field):
    size: Node | None = None
    """In granules. None: all that is left, less the fixed fields that follow."""
    granule: int = 8
    default: bytes | None = None
    text: bool = False
    fill: int | None = None
    """0 or 1: this is filler, and is None while every bit has that value."""
    note: str = ""


@dataclass(eq=False, repr=False, kw_only=True)
class Nested(Field):
    item: MessageClass


@dataclass(eq=False, repr=False, kw_only=True)
class Repeat(Field):
    item: Number | MessageClass
    count: Node | None = None
    """None: until `until`, or else until the bits run out, less the fixed fields that follow."""
    until: MessageClass | None = None
    at_most: int | None = None
    counted_by: str = ""
    """A `Count` that must agree with a list that runs to the end."""
    packed: bool = False
    """Item 1 takes the lowest bits of a byte. Spare slots hold `spare`; anything else is kept as `padding`."""
    spare: int = 1
    every: float = 0
    """The items are the samples of a curve, so many seconds apart."""


class Variants(Step):
    """Where a subclass's fields go, chosen mainly by field `name`. In the layout of a base class only."""


class NoVariant(Step):
    """No subclass fits, and field `name` is at fault. In the layout of an `unknown_variant` only."""


@dataclass(eq=False, repr=False, kw_only=True)
class Check(Step):
    """A rule across fields. Field `name` is at fault if it fails."""

    code: str
    text: Text
    severity: Severity = "error"


@dataclass(eq=False, repr=False, kw_only=True)
class Rule(Check):
    test: Node


@dataclass(eq=False, repr=False, kw_only=True)
class Apart(Check):
    """A rule on which values of field `name` the records of the list `among` may mix.

    With groups, no two records may be from different groups. Without, no value may come twice.
    """

    among: str
    groups: tuple[frozenset[int], ...] = ()

    def offender(self, values: list[int]) -> int | None:
        """The index of the first record that breaks the rule."""
        seen: set[int] = set()
        for index, value in enumerate(values):
            if self.groups:
                seen.update(number for number, group in enumerate(self.groups) if value in group)
                if len(seen) > 1:
                    return index
            elif value in seen:
                return index
            else:
                seen.add(value)
        return None
