"""A root message with its options: the way in to every derived reader."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from typing import IO, TYPE_CHECKING, Any, Generic, TypeVar

from construct import Construct, ConstructError, stream_read_entire, stream_seek, stream_tell, stream_write

from railgram.schema.expressions import TRUE
from railgram.schema.layout import Layouts
from railgram.schema.message import Message
from railgram.schema.readers.builder import Builder
from railgram.schema.readers.extent import read_announced
from railgram.schema.readers.fast import FastDecoder, Noted
from railgram.schema.readers.fast_builder import CANNOT_WRITE, Writers
from railgram.schema.readers.fast_json import JsonWriters
from railgram.schema.readers.mapping import FieldReader, to_fields
from railgram.schema.readers.parser import MAX_FINDINGS, Parsed, Parser
from railgram.schema.steps import Number, Opaque
from railgram.schema.trees import Tree
from railgram.schema.values import Bits
from railgram.schema.wording import Span, broken_rule, illegal_value
from railgram.support.bitstrings import AnyBits, bytes_and_size
from railgram.support.findings import DecodeError, EncodeError, Finding, InputError, Text

M = TypeVar("M", bound=Message)


def first_error(findings: list[Finding]) -> Finding | None:
    return next((finding for finding in findings if finding.severity == "error"), None)


def require_message_class(message: object) -> None:
    """For the first argument of `as_construct`, where an option is an easy mistake."""
    if message is not None and not (isinstance(message, type) and issubclass(message, Message)):
        raise TypeError(f"wanted a class of message, not {message!r}; options are given by name")


class Schema(Construct, Generic[M]):  # type: ignore[misc]
    """A construct that parses to, and builds from, typed messages. Make one for each set of options, and keep it.

    A `bit_level` schema has fields that cross byte borders freely; give it `Bits` if the input is not whole bytes.
    """

    def __init__(self, root: type[M], codec: str, *, bit_level: bool = False, **options: Any) -> None:
        super().__init__()
        self.root, self.codec, self.bit_level, self.options = root, codec, bit_level, options
        self.layouts = Layouts(options)
        self._writers = Writers(self.layouts, root)
        self._json_writers = JsonWriters(self.layouts)
        self._trees: dict[tuple[type[Message], int | None], Tree] = {}

    def as_construct(self, message: type[Message] | None = None, *, size: int | None = None) -> Tree:
        """The layout as a tree of construct's own classes, with fields as in JSON. See docs/reference/construct.md.

        `message` is any one class of message or record, in place of the root. `size` is the number of bits in the
        input of a `bit_level` schema that does not end by itself.
        """
        from railgram.schema.readers.construct_tree import message_tree

        require_message_class(message)
        if size is not None and not self.bit_level:
            raise InputError(
                Text(
                    "only a bit_level schema takes a size; put any other inside construct's FixedSized",
                    "只有bit_level的Schema才能指定size；其他Schema请放在construct的FixedSized中",
                )
            )
        key = message or self.root, size
        if key not in self._trees:
            self._trees[key] = message_tree(self.layouts, self.codec, key[0], bit_level=self.bit_level, size=size)
        return self._trees[key]

    @cached_property
    def accept(self) -> Callable[[AnyBits], M | None]:
        """The fast decoder alone: the message, or None if it has an error."""
        return FastDecoder(self.layouts, self.bit_level, warnings=False).entry(self.root)

    @cached_property
    def _accept_noting(self) -> Callable[[AnyBits, list[Noted]], M | None]:
        return FastDecoder(self.layouts, self.bit_level, warnings=True).entry(self.root)

    def explain(self, data: AnyBits, missing: int = 0) -> Parsed:
        """The reference parser alone: all that can be read, every finding, and where each field lies.

        `missing` bytes followed these, but were not captured; that is no fault of the message.
        """
        content, size = bytes_and_size(data)
        parsed = Parser(self.layouts, self.codec, self.bit_level, bytes(content), size + missing * 8).parse(self.root)
        return parsed._replace(findings=self._cited(parsed.message, parsed.findings))

    def inspect(self, data: AnyBits) -> tuple[M, list[Finding]]:
        """The message, perhaps in part, and its errors and warnings. Never raises for bad data."""
        noted: list[Noted] = []
        message = self._accept_noting(data, noted)
        if message is None:
            parsed: Any = self.explain(data)
            return parsed.message, parsed.findings
        return message, self._word(message, noted) if noted else []

    def decode(self, data: AnyBits) -> M:
        """The message, or a `DecodeError` for the first error in it."""
        message = self.accept(data)
        if message is None:
            parsed: Any = self.explain(data)
            if error := first_error(parsed.findings):
                raise DecodeError(error)
            message = parsed.message
        return message

    def encode(self, message: M, *, strict: bool = True, recompute: bool = True, size: int | None = None) -> bytes:
        """The bytes of a message, with lengths, counts and checksums computed.

        `strict=False` writes what a receiver would reject. `recompute=False` keeps the lengths, counts and checksums
        that are set. A `Forced` value does both for one field. `size` is the number of bits that a filler pads to.
        """
        if recompute and not self.bit_level:
            try:
                data = self._writers[type(message)](message)
                if not strict or self.accept(data) is not None:
                    return data
            except CANNOT_WRITE:
                pass
        return self.build_slowly(message, strict=strict, recompute=recompute, size=size)

    def build_slowly(
        self, message: M, *, strict: bool = True, recompute: bool = True, size: int | None = None
    ) -> bytes:
        """The reference builder alone."""
        builder = Builder(self.layouts, self.codec, self.bit_level, strict=strict, recompute=recompute, size=size)
        bits = builder.build(self.root, message)
        data = bits if self.bit_level else bytes(bits)
        if strict and not builder.forced:
            try:
                self.decode(data)
            except DecodeError as error:
                raise EncodeError(error.finding) from None
        return data

    def is_whole(self, message: Message) -> bool:
        """Whether every field that is always there has been read, in it and in the records inside it."""
        steps = (
            (record, step) for _, record in walk(message) for step in self.layouts.layout(type(record)).fields.values()
        )
        return all(getattr(record, step.name) is not None for record, step in steps if step.when is TRUE)

    def to_fields(self, message: Message) -> dict[str, Any]:
        """The message as plain data: the `fields` of a JSON record."""
        return to_fields(self.layouts, message)

    def to_json(self, message: Message) -> str:
        """`to_fields` of a whole, decoded message, as JSON text."""
        return self._json_writers[type(message)](message)

    def from_fields(self, fields: Mapping[str, Any]) -> M:
        """The reverse of `to_fields`. Names may stand for coded values and for the type of a message."""
        message: Any = FieldReader(self.layouts, self.codec).record(self.root, fields)
        return message  # type: ignore[no-any-return]

    def _word(self, message: Message, noted: list[Noted]) -> list[Finding]:
        prefixes = {id(record): prefix for prefix, record in walk(message)}
        findings = []
        for rule, owner, step, start in noted[:MAX_FINDINGS]:
            value = getattr(owner, step.name)
            bits = step.bits if isinstance(step, Number) else len(value) * 8 if isinstance(step, Opaque) else 0
            bits = value.size if isinstance(value, Bits) else bits
            span = Span(prefixes[id(owner)] + step.name, step, value, start, start + bits)
            findings.append(
                broken_rule(self.codec, span, rule, self.bit_level)
                if rule
                else illegal_value(self.codec, span, self.bit_level)
            )
        return self._cited(message, findings)

    def _cited(self, message: Message, findings: list[Finding]) -> list[Finding]:
        """A record that several messages share has no clause of its own; it takes that of the message around it."""
        if all(finding.clause for finding in findings):
            return findings
        clauses = [(prefix, self.layouts.resolve(record.declaration.clause)) for prefix, record in walk(message)]

        def around(path: str) -> str | None:
            return next((clause for prefix, clause in reversed(clauses) if clause and path.startswith(prefix)), None)

        return [finding._replace(clause=finding.clause or around(finding.path or "")) for finding in findings]

    if TYPE_CHECKING:

        def parse(self, data: bytes | bytearray | memoryview, **contextkw: object) -> M: ...
        def parse_stream(self, stream: IO[bytes], **contextkw: object) -> M: ...

    def _parse(self, stream: IO[bytes], context: object, path: str) -> M:
        """Takes one message from the stream. One that does not tell where it ends takes all that is left."""
        data, size = read_announced(self.layouts, self.root, stream)
        if size is None:
            data = self._read_counted(stream, data, path)
        if self.bit_level:
            size = size or max((span.end for span in self.explain(data).spans), default=0)
            # The bits that fill its last byte are no surplus.
            data = Bits(data, size) if (size + 7) // 8 == len(data) else data
        return self.decode(data)

    def _read_counted(self, stream: IO[bytes], start_of_it: bytes, path: str) -> bytes:
        """A message whose end shows only when all its counts have been read."""
        if not stream.seekable():
            return start_of_it + bytes(stream_read_entire(stream, path))
        start, size = stream_tell(stream, path) - len(start_of_it), -1
        stream_seek(stream, start, 0, path)
        # The tree only finds the end. What is wrong with a message, `decode` says better.
        with suppress(ConstructError):
            self.as_construct().parse_stream(stream)
            size = stream_tell(stream, path) - start
        stream_seek(stream, start, 0, path)
        return stream.read(size)

    def _build(self, obj: M | Mapping[str, Any], stream: IO[bytes], context: object, path: str) -> M:
        message = self.from_fields(_without_notes(obj)) if isinstance(obj, Mapping) else obj
        data = bytes(self.encode(message))
        stream_write(stream, data, len(data), path)
        return message


def _without_notes(value: Any) -> Any:
    """A `Container` that construct has parsed has keys that are no fields, such as `_io`."""
    if isinstance(value, Mapping):
        return {name: _without_notes(value[name]) for name in value if not str(name).startswith("_")}
    return [_without_notes(item) for item in value] if isinstance(value, list) else value


def walk(message: Message, prefix: str = "") -> Iterator[tuple[str, Message]]:
    """A message and every record inside it, each with the start of its fields' paths."""
    yield prefix, message
    for name in message.declaration.attributes:
        value = getattr(message, name)
        if isinstance(value, Message):
            yield from walk(value, f"{prefix}{name}.")
        elif isinstance(value, list) and value and isinstance(value[0], Message):
            for index, item in enumerate(value):
                yield from walk(item, f"{prefix}{name}[{index}].")
