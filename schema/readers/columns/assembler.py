"""The walk's tables while they are written: instructions, jumps, registers, sets and cells."""

from __future__ import annotations

from array import array
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from railgram.schema.readers.columns import walk
from railgram.schema.readers.columns.walk import Cell, Instruction, Tables, Visit
from railgram.schema.steps import Number
from railgram.support.kernel_tables import Table

LOWEST, HIGHEST = -(1 << 63), (1 << 63) - 1
_MOST_FLAGS = 1024
_MOST_INSTRUCTIONS = 200_000

Spans = tuple[tuple[int, int], ...]
Label = list[Instruction]
"""The instructions that jump to a place further on."""


class Unsupported(Exception):
    """The walk cannot read this schema, so the other readers must. They give the same results, more slowly.

    The usual causes are a `bit_level` schema, a `matches` pattern that needs more than a table of states, a number
    that spreads over more than eight bytes, and a rule on a packed list that names a field outside the item.
    """


class Set(NamedTuple):
    low: int
    high: int
    table: int


def as_signed(value: int) -> int:
    """An unsigned number of 64 bits as a register holds it."""
    return value - (1 << 64) if value > HIGHEST else value


def cell_of(step: Number, offset: int, item_bits: int = 0) -> Cell:
    """For a number at this bit offset, perhaps in an item of a list. Every value is legal, and goes nowhere."""
    offset += -item_bits % 8  # The first item of a packed list takes the lowest bits.
    if offset % 8 + step.bits > 64 or (step.swapped and offset % 8):
        raise Unsupported(f"{step.name} is too wide")
    shift = 0 if step.swapped else 64 - offset % 8 - step.bits
    sign = 1 << step.bits - 1 if step.signed and step.bits < 64 else 0
    return Cell(offset // 8, step.swapped, shift, as_signed((1 << step.bits) - 1), sign, 0, LOWEST, HIGHEST)


class Assembler:
    def __init__(self) -> None:
        self.code = [Instruction(walk.GIVE_UP)]
        """So an instruction that is given no place to jump to gives up."""
        self.forks = 0
        """Counts the places where the code branches or joins."""
        self._reads: list[tuple[Instruction, list[Cell]]] = []
        self._written_code, self._written_cells = bytearray(), bytearray()
        self._lookup, self._words, self._registers = bytearray(1), array("q", [walk.ZERO]), array("q", [0, 1, 0, 0, 0])
        self._constants = {0: walk.ZERO, 1: walk.ONE}
        self._sets: dict[Spans, Set] = {}
        self._places: dict[bytes | tuple[bytes], int] = {}
        self._finished = self._cells = 0

    def emit(self, code: int, to: Label | None = None, **cells: int) -> Instruction:
        if len(self.code) >= _MOST_INSTRUCTIONS:
            raise Unsupported("too many instructions")
        self.code.append(instruction := Instruction(code, **cells))
        if to is not None:
            to.append(instruction)
            self.forks += 1
        return instruction

    def loop(self) -> int:
        """A place to jump back to."""
        self.forks += 1
        return len(self.code)

    def place(self, label: Label) -> None:
        self.forks += bool(label)
        for instruction in label:
            instruction.jump = len(self.code)

    def read(self, count: int, size: int, cells: list[Cell], indexes: int = 0, mark: int = 0) -> int:
        """Returns the register of the start. `cells` may grow until `tables` is called."""
        code = walk.FIELDS if count == walk.ONE else walk.ITEMS
        instruction = self.emit(code, result=self.registers(), left=count, size=size, indexes=indexes, mark=mark)
        self._reads.append((instruction, cells))
        return instruction.result

    def fuse(self, first: int, count: int) -> bool:
        """If the code from `first` on reads a count and passes over so many items, make it do that `count` times."""
        if [instruction.code for instruction in self.code[first:]] != [walk.FIELDS, walk.ITEMS]:
            return False
        (head, cells), (items, checked) = self._reads[-2:]
        if head is not self.code[first] or checked or len(cells) != 1 or cells[0].result != items.left:
            return False
        (cell,) = cells
        noted = not cell.vital and (cell.low, cell.high, cell.table) != (LOWEST, HIGHEST, 0)
        if noted or cell.sign or not 0 < cell.mask < 1 << 32:
            return False
        head.code, head.left = walk.COUNTED, count
        return True

    def registers(self, count: int = 1) -> int:
        self._registers.frombytes(bytes(8 * count))
        return len(self._registers) - count

    def constant(self, value: int) -> int:
        if value not in self._constants:
            self._constants[value] = len(self._registers)
            self._registers.append(value)
        return self._constants[value]

    def lookup(self, content: bytes) -> int:
        if content not in self._places:
            self._places[content] = len(self._lookup)
            self._lookup += content
        return self._places[content]

    def words(self, values: Iterable[int] | bytes) -> int:
        content = array("q", values).tobytes()
        if (content,) not in self._places:
            self._places[content,] = len(self._words)
            self._words.frombytes(content)
        return self._places[content,]

    def set_of(self, spans: Spans, limits: tuple[int, int]) -> Set:
        """For a value that is known to keep within `limits`."""
        spans = tuple((max(a, limits[0]), min(b, limits[1])) for a, b in spans if a <= limits[1] and b >= limits[0])
        if spans not in self._sets:
            lower = [(first, min(last, HIGHEST)) for first, last in spans if first <= HIGHEST]
            upper = [(as_signed(max(first, HIGHEST + 1)), as_signed(last)) for first, last in spans if last > HIGHEST]
            self._sets[spans] = self._new_set(upper + lower)
        return self._sets[spans]

    def _new_set(self, spans: list[tuple[int, int]]) -> Set:
        if not spans:
            return Set(1, 0, 0)
        low, high = spans[0][0], spans[-1][1]
        if len(spans) == 1:
            return Set(low, high, 0)
        if high - low >= _MOST_FLAGS or max(-low, high) > walk.MOST_ITEMS:
            return Set(low, high, -self.words(bound for span in spans for bound in span))
        flags = bytearray(high - low + 1)
        for first, last in spans:
            flags[first - low : last - low + 1] = b"\1" * (last - first + 1)
        return Set(low, high, self.lookup(bytes(flags)))

    def tables(self) -> Tables:
        for instruction, cells in self._reads:
            instruction.low, instruction.high = self._cells, self._cells + len(cells)
            self._cells += len(cells)
            self._written_cells += b"".join(map(bytes, cells))
        self._written_code += b"".join(map(bytes, self.code[self._finished :]))
        self._reads, self._finished = [], len(self.code)
        return Tables(
            Table(Instruction, np.frombuffer(self._written_code.copy(), Table(Instruction).array.dtype)),
            Table(Cell, np.frombuffer(self._written_cells.copy(), Table(Cell).array.dtype)),
            # Spare bytes, since a read near the end of an array takes longer.
            np.frombuffer(self._lookup + bytes(8), np.uint8),
            np.array(self._words, np.int64),
            np.array(self._registers, np.int64),
            Table(Visit),
        )
