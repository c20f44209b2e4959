"""The text of `Schema.to_json`, written by a kernel from the walk's trail.

Every value is followed by a comma and a space, which a closing bracket takes back.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from railgram.schema.message import PADDING, Message
from railgram.schema.readers.columns.assembler import HIGHEST, LOWEST, Unsupported, as_signed, cell_of
from railgram.schema.readers.columns.marks import Mark, Passed
from railgram.schema.readers.columns.trails import NO_ENTRY, Trail, Walker
from railgram.schema.readers.columns.walk import Cell, read_cell
from railgram.schema.readers.source import fixed_bits
from railgram.schema.schema import Schema
from railgram.schema.steps import Field, Nested, Number, Repeat, Reserved
from railgram.support.kernel_bytes import big, copy_bytes
from railgram.support.kernel_tables import Table
from railgram.support.kernels import Bytes, Row, inner, row

NO_ROOM, NOT_WRITTEN = -1, -2
LONGEST_NUMBER = 20
_SHORT_TEXT = 32
_COMMA, _SPACE, _QUOTE, _MINUS, _DIGIT_0, _LETTER_A = b', "-0a'

# What a piece writes after its text.
_NOTHING = 0
_NUMBER = 1
_HEX = 2  # Of `size` bytes, or of the visit's amount if that is -1.
_CLOSING = 3  # Nothing either, but its text replaces the last comma.
_PADDING = 4  # The spare bits of a list whose items have `size` bits, unless they are those of `default`.
_TOO_WIDE = 5  # A part of a wide reserved field. Only Python can write one that is not its default.


@row
class _Piece(Row):
    action: int
    text: int
    text_size: int
    size: int
    signed: int
    has_default: int
    default: int
    """A reserved field with this value is left out."""


@row
class _Recipe(Row):
    """What to write at one mark."""

    first: int
    stop: int
    item_bits: int
    """If it is not 0, the pieces are written for each item."""
    longest: int
    """The most that the pieces write once, without bytes of varying number."""


class JsonTables(NamedTuple):
    recipes: Table[_Recipe]
    pieces: Table[_Piece]
    cells: Table[Cell]
    """One for each piece."""
    texts: Bytes


class JsonPrograms:
    """Walk with `walker` and an `entry`, and give the trail and `tables` to `write_fields`. One for each thread."""

    def __init__(self) -> None:
        self.walker = Walker()
        self._entries: dict[Schema[Message], int] = {}
        self._recipes: list[_Recipe] = []
        self._pieces: list[_Piece] = []
        self._cells: list[Cell] = []
        self._texts = bytearray()
        self._opening, self._may_join = "", False
        self.tables = self._tables()
        """Replaced whenever a new entry is made."""

    def entry(self, schema: Schema[Message]) -> int:
        if schema not in self._entries:
            self._opening = ""
            self._entries[schema] = self.walker.programs.trail_entry(schema, self._marker) or NO_ENTRY
            self.tables = self._tables()
        return self._entries[schema]

    def _tables(self) -> JsonTables:
        rows = Table.of(_Recipe, self._recipes), Table.of(_Piece, self._pieces), Table.of(Cell, self._cells)
        return JsonTables(*rows, np.frombuffer(self._texts + bytes(_SHORT_TEXT), np.uint8))

    def _marker(self, mark: Mark) -> int | None:
        """Text that needs no data joins the mark before or after it where it can, which shortens the trail."""
        pieces = list(_pieces(mark))
        if self._opening:
            pieces.insert(0, (self._opening, _Piece(_NOTHING), Cell()))
        self._opening = pieces.pop()[0] if mark.before_fields else ""
        joins = mark.follows and self._may_join and all(piece.action in (_NOTHING, _CLOSING) for _, piece, _ in pieces)
        self._may_join = bool(pieces) and mark.passed is not Passed.ITEMS
        if not pieces:
            return None
        if not joins:
            self._recipes.append(_Recipe(len(self._pieces), item_bits=mark.bits * (mark.passed is Passed.ITEMS)))
        for text, piece, cell in pieces:
            self._add(self._recipes[-1], text.encode(), piece, cell)
        return None if joins else len(self._recipes) - 1

    def _add(self, recipe: _Recipe, text: bytes, piece: _Piece, cell: Cell) -> None:
        piece.text, piece.text_size = len(self._texts), len(text)
        self._texts += text
        recipe.longest += len(text) + 2 * max(piece.size, 0) + LONGEST_NUMBER + 3
        always_written = piece.action in (_NOTHING, _NUMBER, _HEX) and not piece.has_default
        if always_written and len(self._pieces) > recipe.first and self._pieces[-1].action == _NOTHING:
            before, _ = self._pieces.pop(), self._cells.pop()
            piece.text, piece.text_size = before.text, before.text_size + len(text)
        self._pieces.append(piece)
        self._cells.append(cell)
        recipe.stop = len(self._pieces)


def _pieces(mark: Mark) -> Iterator[tuple[str, _Piece, Cell]]:
    holder = mark.path[-1].step if mark.path else None
    key = f'"{holder.name}": ' if holder else ""
    in_braces = mark.passed is Passed.ITEMS and mark.message_type is not None
    if mark.passed is Passed.LIST_START:
        yield key + "[", _Piece(_NOTHING), Cell()
    elif mark.passed is Passed.RECORD_START or in_braces:
        yield key * isinstance(holder, Nested) + "{", _Piece(_NOTHING), Cell()
    for step, offset in mark.fields:
        yield from _field(step, offset, mark)
    if mark.passed is Passed.RECORD_END or in_braces:
        yield "}, " if holder else "}", _Piece(_CLOSING), Cell()
    elif mark.passed is Passed.LIST_END:
        yield "], ", _Piece(_CLOSING), Cell()
        if isinstance(holder, Repeat) and holder.packed:
            yield f'"{PADDING}": ', _Piece(_PADDING, size=mark.bits, default=255 * holder.spare), Cell()


def _field(step: Field, offset: int, mark: Mark) -> Iterator[tuple[str, _Piece, Cell]]:
    key, bits = f'"{step.name}": ' if mark.message_type else "", fixed_bits(step)
    if not isinstance(step, Number):
        if offset % 8:
            raise Unsupported(f"{step.name} is not whole bytes")
        yield key + '"', _Piece(_HEX, size=-1 if bits is None else bits // 8), Cell(offset // 8)
    elif isinstance(step, Reserved) and key and step.bits > 64 and step.default == 0:
        for start in range(0, step.bits, 32):
            part = Number(bits=min(32, step.bits - start))
            yield "", _Piece(_TOO_WIDE, has_default=True), cell_of(part, offset + start)
    else:
        cell, piece = cell_of(step, offset, mark.bits), _Piece(_NUMBER, signed=step.signed)
        if isinstance(step, Reserved) and key and step.default is not None:
            piece.has_default, piece.default = True, as_signed(step.default)
        yield key, piece, cell


@inner
def write_number(out: Bytes, to: int, value: int, fewest_digits: int) -> int:
    """In decimal, as an unsigned number of 64 bits. Returns where it ends."""
    half = value >> 1 & HIGHEST
    rest, digits, bound = half // 5, 1, 1
    while bound <= rest and digits < 19:
        digits, bound = digits + 1, bound * 10
    digits = max(digits + (bound <= rest), fewest_digits)
    out[to + digits - 1] = _DIGIT_0 + (half - 5 * rest) * 2 + (value & 1)
    for place in range(to + digits - 2, to - 1, -1):
        tens = rest // 10
        out[place], rest = _DIGIT_0 + rest - 10 * tens, tens
    return to + digits


@inner
def write_fields(tables: JsonTables, trail: Trail, number: int, data: Bytes, out: Bytes, to: int) -> int:
    """Write one input of a trail from `to` on. Returns where the text ends, `NO_ROOM` or `NOT_WRITTEN`."""
    if not trail.whole[number]:
        return NOT_WRITTEN
    recipes, pieces, cells, texts = tables
    for place in range(trail.bounds[number], trail.bounds[number + 1]):
        visit = trail.visits[place]
        recipe, at, amount = recipes[visit.mark], visit.at, visit.amount
        items = amount if recipe.item_bits else 1
        if to + items * recipe.longest + 2 * amount + _SHORT_TEXT > len(out):
            return NO_ROOM
        for item in range(items):
            bit = item * recipe.item_bits
            for which in range(recipe.first, recipe.stop):
                piece, cell = pieces[which], cells[which]
                action, value = piece.action, read_cell(cell, data, at, bit) if cell.mask else 0
                if piece.has_default and value == piece.default:
                    continue
                if action == _TOO_WIDE:
                    return NOT_WRITTEN
                if action == _PADDING:
                    used = amount * piece.size
                    value = big(data, at - 1, 1) >> used % 8
                    if used % 8 == 0 or value == piece.default >> used % 8:
                        continue
                elif action == _CLOSING and out[to - 1] == _SPACE:
                    to -= 2
                copy_bytes(out, to, texts, piece.text, _SHORT_TEXT)  # A copy of fixed size needs no call.
                if piece.text_size > _SHORT_TEXT:
                    copy_bytes(out, to, texts, piece.text, piece.text_size)
                to += piece.text_size
                if action == _NOTHING or action == _CLOSING:  # noqa: SIM109
                    continue
                if action == _HEX:
                    to = write_hex(
                        out, to, data, at + (bit >> 3) + cell.offset, amount if piece.size < 0 else piece.size
                    )
                elif 0 <= value < 10:
                    out[to] = _DIGIT_0 + value
                    to += 1
                else:
                    if piece.signed and value < 0:
                        out[to] = _MINUS
                        to, value = to + 1, value if value == LOWEST else -value
                    to = write_number(out, to, value, 1)
                out[to], out[to + 1] = _COMMA, _SPACE
                to += 2
    return to


@inner
def write_hex(out: Bytes, to: int, data: Bytes, at: int, size: int) -> int:
    """With the closing quote."""
    for place in range(size):
        byte = big(data, at + place, 1)
        high, low = byte >> 4, byte & 15
        out[to + 2 * place] = high + (_DIGIT_0 if high < 10 else _LETTER_A - 10)
        out[to + 2 * place + 1] = low + (_DIGIT_0 if low < 10 else _LETTER_A - 10)
    out[to + 2 * size] = _QUOTE
    return to + 2 * size + 1
