"""The fast encoder: Python generated from a byte-aligned layout.

It checks only that values fit their bits. The fast decoder then checks the result, and whatever either gives up on
goes to the reference builder.
"""

from __future__ import annotations

import struct
from collections.abc import Callable
from typing import Any

from railgram.schema.expressions import TRUE, ZERO, Node, field_names, to_python
from railgram.schema.layout import Layouts
from railgram.schema.message import PADDING, Message
from railgram.schema.readers.source import STRUCT_CODES, Source, byte_groups, fixed_bits, runs, spare_slots
from railgram.schema.steps import Checksum, Count, Derived, EndOfLength, Field, Length, Nested, Number, Opaque, Repeat
from railgram.schema.values import Forced

CANNOT_WRITE = (LookupError, TypeError, ValueError, AttributeError, OverflowError, struct.error)
_GIVE_UP = "raise LookupError"

Writer = Callable[[Any], bytes]


class Writers(dict[type[Message], Writer]):
    """The writer of each kind of `base`, generated when first met."""

    def __init__(self, layouts: Layouts, base: type[Message]) -> None:
        self._layouts, self._base = layouts, base

    def __missing__(self, kind: type[Message]) -> Writer:
        if not issubclass(kind, self._base) or self._layouts.layout(kind).abstract or self._layouts.excludes(kind):
            raise LookupError
        self[kind] = _Generator(self._layouts, kind).generate()
        return self[kind]


class _Generator:
    """Pieces of varying size are made first, since the fixed runs before them hold their lengths."""

    def __init__(self, layouts: Layouts, kind: type[Message]) -> None:
        self._layouts, self._layout = layouts, layouts.layout(kind)
        self._source = Source(f"write_{kind.__name__}", "message")
        self._add = self._source.add
        self._locals: dict[str, str] = {}

    def generate(self) -> Writer:
        steps = [step for step in self._layout.steps if isinstance(step, Field | EndOfLength)]
        pieces: list[str | list[Field]] = []
        sizes: dict[Length, list[str]] = {}
        for run in runs(steps, lambda step: False):
            first = run[0]
            if isinstance(first, EndOfLength):
                size = " + ".join(sizes.pop(first.length)) or "0"
                self._add(f"{self._locals[first.length.name]}, spare = divmod(({size}) * 8, {first.length.granule})")
                self._add(f"if spare: {_GIVE_UP}")
                self._add(f"{self._locals[first.length.name]} += {first.length.plus}")
                continue
            fields = [step for step in run if isinstance(step, Field)]
            if fixed_bits(first) is None or first.when is not TRUE:
                pieces.append(self._varying(fields[0]))
                for covered in sizes.values():
                    covered.append(f"len({pieces[-1]})")
                continue
            for group, bits in byte_groups(fields):
                for covered in sizes.values():
                    covered.append(str(bits // 8))
                for step in group:
                    self._load(step)
                    sizes |= {step: []} if isinstance(step, Length) else {}
                # A checksum starts a new run, as it needs the bytes before it.
                if pieces and isinstance(pieces[-1], list) and not isinstance(group[0], Checksum):
                    pieces[-1] += group
                else:
                    pieces.append(list(group))
        self._assemble(pieces)
        return self._source.compile()

    def _assemble(self, pieces: list[str | list[Field]]) -> None:
        written: list[str] = []
        for piece in pieces:
            if isinstance(piece, list) and isinstance(piece[0], Checksum):
                self._add(f"if not {self._test(piece[0].checked)}: {_GIVE_UP}")
                self._add(f"covered = {_joined(written)}")
                self._add(f"{self._locals[piece[0].name]} = {self._checksum(piece[0])}")
                written = ["covered"]
            written.append(
                piece if isinstance(piece, str) else self._packed(piece, [self._locals[s.name] for s in piece])
            )
        self._add(f"return {_joined(written)}")

    def _checksum(self, step: Checksum) -> str:
        gap = to_python(step.gap, self._locals.__getitem__, self._source.constant)
        part = f"[{step.start} : len(covered) - {gap}]" if step.start or step.gap != ZERO else ""
        return f"{self._source.constant(step.crc.compute)}(covered{part})"

    def _test(self, node: Node) -> str:
        present = [f"{self._locals[name]} is not None" for name in field_names(node)]
        return f"({' and '.join([*present, to_python(node, self._locals.__getitem__, self._source.constant)])})"

    def _load(self, step: Field) -> str:
        value = self._locals.setdefault(step.name, self._source.variable(step.name))
        if isinstance(step, Derived):
            self._add(f"if type(message.{step.name}) is {self._source.constant(Forced)}: {_GIVE_UP}")
            if isinstance(step, Count):
                target, factor, extra = self._layout.counted[step.name]
                self._add(f"{value} = (len(message.{target.name} or ()) - {extra}) // {factor}")
            return value
        self._add(f"{value} = message.{step.name}")
        default = step.fallback if isinstance(step, Number) else step.default if isinstance(step, Opaque) else None
        if default is not None or isinstance(step, Repeat):
            self._add(f"if {value} is None: {value} = {self._source.constant([] if default is None else default)}")
        if isinstance(step, Opaque) and step.size:
            size = to_python(step.size, self._locals.__getitem__, self._source.constant)
            self._add(f"if len({value}) != {size}: {_GIVE_UP}")
        return value

    def _varying(self, step: Field) -> str:
        piece = self._source.variable("piece")
        if step.when is TRUE:
            self._content(step, piece)
            return piece
        with self._source.block(f"if {self._test(step.when)}"):
            self._content(step, piece)
        with self._source.block("else"):
            self._add(f"if message.{step.name} is not None: {_GIVE_UP}")
            self._add(f"{self._locals[step.name]}, {piece} = None, b''")
        return piece

    def _content(self, step: Field, piece: str) -> None:
        value = self._load(step)
        if isinstance(step, Number):
            self._add(f"{piece} = {self._packed([step], [value])}")
        elif isinstance(step, Opaque):
            self._add(f"{piece} = {value}")
        elif isinstance(step, Nested):
            self._add(f"{piece} = {self._record(step.item, value)}")
        elif isinstance(step, Repeat) and step.packed:
            self._packed_list(step, value, piece)
        elif isinstance(step, Repeat):
            self._add(f"{piece} = b''")
            with self._source.block(f"for item in {value}"):
                item = (
                    self._packed([step.item], ["item"])
                    if isinstance(step.item, Number)
                    else self._record(step.item, "item")
                )
                self._add(f"{piece} += {item}")

    def _record(self, base: type[Message], value: str) -> str:
        return f"{self._source.constant(Writers(self._layouts, base))}[type({value})]({value})"

    def _packed_list(self, step: Repeat, items: str, piece: str) -> None:
        width = self._layouts.item_size(step.item)[0]
        self._add(f"if message.{PADDING} is not None: {_GIVE_UP}")
        self._add(f"word = {spare_slots(step, items, width)}")
        with self._source.block(f"for item in reversed({items})"):
            if isinstance(step.item, Number):
                item = self._word([step.item], ["item"])
            else:
                self._add(f"if type(item) is not {self._source.constant(step.item)}: {_GIVE_UP}")
                fields = self._layouts.layout(step.item).fields
                item = self._word(list(fields.values()), [f"item.{name}" for name in fields])
            self._add(f"word = word << {width} | {item}")
        self._add(f"{piece} = word.to_bytes((len({items}) * {width} + 7) // 8, 'little')")

    def _word(self, group: list[Field], values: list[str]) -> str:
        """Fields that share bytes, as one integer."""
        word = "0"
        for step, value in zip(group, values, strict=True):
            if not isinstance(step, Number):
                raise LookupError
            self._add(f"if not {step.limits[0]} <= {value} <= {step.limits[1]}: {_GIVE_UP}")
            word = f"({word} << {step.bits} | {value} & {(1 << step.bits) - 1})"
        return word

    def _packed(self, fields: list[Field], values: list[str]) -> str:
        little = any(isinstance(step, Number) and step.little for step in fields)
        codes, arguments, remaining = [], [], iter(values)
        for group, bits in byte_groups(fields):
            own, first = [next(remaining) for _ in group], group[0]
            if len(group) == 1 and isinstance(first, Number) and bits in STRUCT_CODES:
                codes.append(STRUCT_CODES[bits].lower() if first.signed else STRUCT_CODES[bits])
                arguments += own
                continue
            codes.append(f"{bits // 8}s")
            order = "little" if little and len(group) == 1 else "big"
            arguments += (
                own if isinstance(first, Opaque) else [f"{self._word(group, own)}.to_bytes({bits // 8}, {order!r})"]
            )
        layout = struct.Struct(("<" if little else ">") + "".join(codes))
        return f"{self._source.constant(layout.pack)}({', '.join(arguments)})"


def _joined(pieces: list[str]) -> str:
    return f"b''.join(({''.join(piece + ', ' for piece in pieces)}))"
