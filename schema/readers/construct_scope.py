"""What the functions in a construct tree know of the record that is being parsed or built.

A record is one flat `Struct`, as it is one flat object in JSON, so a length cannot wrap the fields that it covers.
Where it ends is kept here instead, in construct's context.
"""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import IO, Any, NoReturn

from construct import ConstructError, SizeofError, StreamError, stream_read, stream_seek, stream_tell
from construct.lib import bytes2bits

from railgram.schema.message import Message
from railgram.schema.steps import Number

SCOPE = "_railgram_scope"
Context = Mapping[str, Any]


def is_absent(value: object) -> bool:
    """construct-editor puts an object of its own in the place of None."""
    return value is None or type(value).__name__ == "NoneWithGuiMetadata"


def mend_for_editor(value: object, context: Context) -> None:
    """Does nothing, unless construct-editor has parsed this record or list of records.

    To draw a `Switch` it asks the key function again, with the context from around the record, which all the items of
    a list share. So it is given the record's own, which it has noted further in.
    """
    for record in value if isinstance(value, list) else [value]:
        if isinstance(record, dict) and (outermost := dict.get(record, "__construct_editor_metadata__")):
            inner = outermost
            while inner := inner["child_gui_metadata"]:
                outermost["context"] = inner["context"]


class _Values(ChainMap[str, Any]):
    def __getitem__(self, name: str) -> Any:
        value = super().__getitem__(name)
        return None if is_absent(value) else value


@dataclass
class Scope:
    """Positions count bits from the start of `stream`, which holds `unit` bits in each of its bytes."""

    stream: IO[bytes]
    unit: int
    building: bool
    kind: type[Message]
    outer: Scope | None = None
    measuring: bool = False
    """The fields are being built only to learn the value of a length."""
    ends: list[int | None] = field(default_factory=list)
    """Of the lengths that are open, the innermost last. None if one is not known yet."""
    start: int = 0
    values: ChainMap[str, Any] = field(default_factory=_Values)
    """The fields of this record so far, and of those around it. When building, also the given ones that follow."""

    def __post_init__(self) -> None:
        self.start = self.position

    @property
    def path(self) -> str:
        before = self.outer.path if self.outer else "(building)" if self.building else "(parsing)"
        return f"{before} -> {self.kind.__name__}"

    @property
    def position(self) -> int:
        return int(stream_tell(self.stream, None)) * self.unit

    @property
    def end(self) -> int | None:
        """Where the innermost length ends, if there is one."""
        return self.ends[-1] if self.ends else self.outer.end if self.outer else None

    def left(self, tail: int) -> int:
        """The bits from here to the end of the length or else of the stream, less those that must follow."""
        position, end = self.position, self.end
        if end is None:
            stream_seek(self.stream, 0, 2, self.path)
            end = self.position
            stream_seek(self.stream, position // self.unit, 0, self.path)
        return max(end - position - tail, 0)

    def enter(self, fields: Context) -> None:
        """`fields` is the context of the record's `Struct`, which construct fills as it goes."""
        own: Any = fields
        self.values = _Values(own, *(self.outer.values.maps if self.outer else ()))

    def bits(self, first: int, last: int) -> bytes:
        """A stretch of the stream, as a byte for each bit. The stream stays where it is."""
        position, skipped = self.position, first % self.unit
        stream_seek(self.stream, first // self.unit, 0, self.path)
        try:
            data = stream_read(self.stream, -(-(skipped + last - first) // self.unit), self.path)
        finally:
            stream_seek(self.stream, position // self.unit, 0, self.path)
        return bytes(data if self.unit == 1 else bytes2bits(data)[skipped : skipped + last - first])

    def peek(self, step: Number, offset: int) -> int | None:
        """A number of this record that has not been read yet; None if the input ends before it."""
        first = self.start + offset
        if self.end is not None and first + step.bits > self.end:
            return None
        try:
            return step.from_bits(self.bits(first, first + step.bits))
        except ConstructError:
            if not self.stream.seekable():
                self.fail(StreamError, step.name, "must be read ahead, but the stream cannot seek; use the Schema")
            return None

    def fail(self, error: type[ConstructError], name: str, reason: str) -> NoReturn:
        raise error(f"{name} {reason}", path=f"{self.path} -> {name}")


def noted(context: Context, key: str) -> Any:
    """What this context, or the nearest around it, holds under a key."""
    if context["_sizing"]:
        raise SizeofError("the size depends on the content")
    while key not in context:
        context = context["_"]
    return context[key]


def scope_of(context: Context) -> Scope:
    scope: Scope = noted(context, SCOPE)
    return scope


def scoped(function: Callable[..., Any], *arguments: Any) -> Callable[[Context], Any]:
    """One of construct's context functions, from a function of the scope and these arguments."""
    return lambda context: function(scope_of(context), *arguments)
