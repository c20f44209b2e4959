"""What the generators of Python code share: a source buffer, and grouping fields for `struct`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any

from railgram.schema.expressions import TRUE
from railgram.schema.steps import Field, Number, Opaque, Repeat, Step
from railgram.schema.values import SchemaError

STRUCT_CODES = {8: "B", 16: "H", 32: "I", 64: "Q"}


class Source:
    """One function, built line by line, with the objects that it refers to."""

    def __init__(self, name: str, parameters: str) -> None:
        self.lines = [f"def {name}({parameters}):"]
        self._name = name
        self._objects: dict[str, Any] = {}
        self._indent = "    "
        self._numbers = count()

    def add(self, line: str) -> None:
        self.lines.append(self._indent + line)

    @contextmanager
    def block(self, header: str) -> Iterator[None]:
        self.add(header + ":")
        self._indent += "    "
        yield
        self._indent = self._indent[:-4]

    def variable(self, stem: str) -> str:
        return f"{stem}_{next(self._numbers)}"

    def constant(self, value: Any) -> str:
        name = self.variable("constant")
        self._objects[name] = value
        return name

    def compile(self) -> Callable[..., Any]:
        exec(
            compile("\n".join(line for line in self.lines if line.strip()), f"<generated {self._name}>", "exec"),
            self._objects,
        )
        function: Callable[..., Any] = self._objects[self._name]
        return function


def fixed_bits(step: Step) -> int | None:
    """The size of a number or bytes whose size never varies."""
    if isinstance(step, Number):
        return step.bits
    if isinstance(step, Opaque) and step.size and step.size.op == "const":
        return int(step.size.args[0] * step.granule)
    return None


def spare_slots(step: Repeat, items: str, width: int) -> str:
    """Source for the usual value of the bits that a packed list leaves over."""
    return f"(1 << -len({items}) * {width} % 8) - 1" if step.spare else "0"


def runs(steps: Iterable[Step], joins: Callable[[Step], bool]) -> Iterator[list[Step]]:
    """Split steps into runs of fixed-size fields, with the steps that `joins` lets in, and lone other steps."""
    run: list[Step] = []
    for step in steps:
        if (fixed_bits(step) is not None and step.when is TRUE) or (run and joins(step)):
            run.append(step)
            continue
        if run:
            yield run
            run = []
        yield [step]
    if run:
        yield run


def refuse_swapped(fields: Iterable[Field]) -> None:
    """For fields that need not start on a byte."""
    for step in fields:
        if isinstance(step, Number) and step.swapped:
            raise SchemaError(f"{step.name} is little-endian, so it must start on a byte, and not be bit_level")


def byte_groups(fields: list[Field]) -> Iterator[tuple[list[Field], int]]:
    """The smallest groups of fields that fill whole bytes, with their size in bits."""
    group: list[Field] = []
    bits = 0
    for step in fields:
        group.append(step)
        bits += fixed_bits(step) or 0
        if bits % 8 == 0:
            if len(group) > 1:
                refuse_swapped(group)
            yield group, bits
            group, bits = [], 0
    if group:
        raise SchemaError(f"{group[0].name} does not fill whole bytes; declare the schema with bit_level=True")
