"""The places in a layout where the walk can leave a trail, from which digests, columns and JSON are made."""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

from railgram.schema.message import Message
from railgram.schema.steps import Field, Nested, Repeat


class Passed(Enum):
    """What the walk has passed, and so what the `at` and `amount` of a `Visit` mean."""

    RECORD_START = auto()
    RECORD_END = auto()
    LIST_START = auto()
    """These three have the position, and an amount of 1."""
    LIST_END = auto()
    """The position after a list of `amount` items."""
    FIELDS = auto()
    """Fields of fixed size, from `at`."""
    BYTES = auto()
    """An opaque field of `amount` bytes."""
    ITEMS = auto()
    """`amount` items of fixed fields, which have no other marks. An empty list may have no visit."""


class Holder(NamedTuple):
    message_type: type[Message]
    step: Nested | Repeat


class Mark(NamedTuple):
    passed: Passed
    path: tuple[Holder, ...]
    """The nested records and lists that lead here, the outermost first. A list's own marks have it last."""
    message_type: type[Message] | None
    """Of the record or the items. None for plain numbers, and around a list."""
    fields: tuple[tuple[Field, int], ...] = ()
    """Each with its bit offset from `at`, or in its item."""
    bits: int = 0
    """The size of those fields together, or of one byte. At the end of a list, that of its smallest item."""
    follows: bool = False
    """It is passed every time that the mark before it is, and only then."""
    before_fields: bool = False
    """Of the start of a record: the mark of its first fields always comes next, at the same position."""


Marker = Callable[[Mark], int | None]
"""Gives the number that the trail is to have for a mark, or None to leave it out."""
